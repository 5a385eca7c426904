"""Which MPS a model has."""

from pmps.methods.base import Method
from pmps.methods.cutoff import CompressedFixedPoints
from pmps.methods.droplet import DropletSweeps
from pmps.methods.infinite import FixedPoints
from pmps.methods.model import Model
from pmps.methods.needs import Needs
from pmps.methods.quasiholes import QuasiholeSweeps


def mps_method(model: Model, needs: Needs) -> Method:
    """That of any surface but the torus."""
    if any(own.pins for own in (model, *needs.partners.values())):
        return QuasiholeSweeps(model, needs)
    if model.finite:
        return DropletSweeps(model, needs)
    return (CompressedFixedPoints if model.cutoff else FixedPoints)(model, needs)
