"""The one way down for a measurement: method → cost → state → measurement → result."""

from dataclasses import replace
from math import isfinite
from typing import Any, Generic, NamedTuple

from pmps.api.combinations import rules_for
from pmps.api.command import Measurement
from pmps.measure.truncation import Truncation
from pmps.methods.base import Method
from pmps.methods.choice import admit, choose
from pmps.methods.cost import Machine
from pmps.methods.model import Model
from pmps.methods.verdict import Verdict
from pmps.results.base import SomeResult
from pmps.results.estimate import Estimate
from pmps.run import Run
from pmps.transfer.norms import lost_in_rounding


class Outcome(NamedTuple, Generic[SomeResult]):
    """A finished result, and the truncation from which its errors follow."""

    result: SomeResult
    truncation: Truncation | None


def method_for(model: Model, measurement: Measurement[Any], machine: Machine) -> Method:
    """The one that serves a measurement on a model."""
    needs = replace(measurement.needs(model), tolerance=measurement.allowed_error)
    return choose(model, needs, machine)


def may_cut(model: Model, measurement: Measurement[Any], machine: Machine) -> bool:
    """Whether pmps may offer a cutoff, or choose one."""
    features = {measurement.name, "cutoff", "finite" if model.finite else "infinite"}
    features |= {"quasiholes"} if model.pins else set()
    return measurement.may_choose_cutoff and not (machine.assembled or rules_for(features))


def evaluate(run: Run, method: Method, measurement: Measurement[SomeResult]) -> Outcome[SomeResult]:
    """Admit, prepare and measure one state. Collective."""
    machine = Machine.of(run)
    admit(method, machine, may_cut(method.model, measurement, machine))
    ket = method.prepare(run)
    result, truncation = measurement.measure(ket)
    if isinstance(result, Estimate) and not isfinite(abs(complex(result))):
        raise lost_in_rounding(f"the {measurement.name} is {result.value}")
    headline = measurement.headline(result)
    headline = headline and headline._replace(cutoff_power=measurement.cutoff_power)
    facts, warning = ket.verdict(headline, truncation) if truncation else Verdict({})
    shortfalls = [own.shortfall for own in (ket, *ket.partners.values()) if own.shortfall]
    parameters = {"command": measurement.name} | ket.model.parameters()
    return Outcome(
        replace(
            result,
            parameters={**parameters, **measurement.parameters(ket.model), **result.parameters},
            run={
                **run.summary(),
                **ket.summary(),
                **result.run,
                **facts,
                **({"converged": False} if shortfalls else {}),
            },
            warnings=(*filter(None, [warning]), *shortfalls, *result.warnings),
        ),
        truncation,
    )
