"""The method behind a system, for tests that look inside."""

from pmps.api.resolve import model_of
from pmps.methods.choice import choose
from pmps.methods.cost import Machine
from pmps.methods.needs import Needs


def method_of(system):
    return choose(model_of(system), Needs(), Machine())
