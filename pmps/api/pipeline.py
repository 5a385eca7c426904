"""The one way down for a measurement: method → cost → state → measurement → result."""

from dataclasses import replace
from functools import partial
from math import inf, isfinite
from typing import Any, Generic, NamedTuple

from pmps.api.combinations import rules_for
from pmps.api.command import Measurement
from pmps.api.errors_from_rungs import Rung, with_errors, within_range
from pmps.errors import ComputationError, TooFewStatesError
from pmps.log import log, quietly
from pmps.measure.truncation import Truncation
from pmps.methods.base import Ket, Method
from pmps.methods.choice import admit, choose
from pmps.methods.cost import Machine
from pmps.methods.cutoff import cutoff_that_loses
from pmps.methods.model import Model
from pmps.methods.verdict import Settings, Verdict
from pmps.mps.sizes import HIGHEST_LEVEL, Sizes
from pmps.results.base import SomeResult
from pmps.results.estimate import Estimate
from pmps.run import Run
from pmps.transfer.norms import lost_in_rounding

# A plain run surely fits in so much for each entry of its largest block, which saves its graph.
_MOST_BYTES_BY_ENTRY, _MOST_IDLE_BYTES = 2e4, 5e8

Known = dict[tuple[Any, ...], Rung]
"""What earlier steps of one request have measured, by their methods' precision."""


class Outcome(NamedTuple, Generic[SomeResult]):
    """A finished result, and the truncation from which its errors follow."""

    result: SomeResult
    truncation: Truncation | None


def method_for(model: Model, measurement: Measurement[Any], machine: Machine) -> Method:
    """The one that serves a measurement on a model."""
    if model.cutoff and not takes_cutoff(model, measurement):
        model = replace(model, cutoff=None, asked_cutoff=None)
    needs = replace(measurement.needs(model), tolerance=measurement.allowed_error)
    return choose(model, needs, machine)


def takes_cutoff(model: Model, measurement: Measurement[Any]) -> bool:
    """Whether the table of what combines has nothing against one."""
    surfaces = ("finite", "droplet" if model.is_droplet else "torus")
    features = {measurement.name, "cutoff", *(surfaces if model.finite else ["infinite"])}
    features |= {"quasiholes"} if model.pins else set()
    return not any("cutoff" in rule.when for rule in rules_for(features))


def may_cut(model: Model, measurement: Measurement[Any], machine: Machine) -> bool:
    """Whether pmps may offer a cutoff, or choose one."""
    is_barred = machine.assembled and not model.finite
    return measurement.may_choose_cutoff and not is_barred and takes_cutoff(model, measurement)


def evaluate(
    run: Run, method: Method, measurement: Measurement[SomeResult], known: Known | None = None
) -> Outcome[SomeResult]:
    """Admit, prepare and measure one state, and its rungs unless they are `known`. Collective."""
    machine, known = Machine.of(run), {} if known is None else known
    admit(method, machine, may_cut(method.model, measurement, machine))
    ket = method.prepare(run)
    # The rungs come first, so that they are gone before the state takes its memory.
    rungs = None if run.skips_rungs else _rungs(ket, measurement, known)
    result, truncation = _measured(ket, measurement, ket.model)
    if truncation and not ket.model.cutoff:
        known[method.precision] = result, truncation
    if truncation and measurement.has_rungs:
        result = with_errors(result, truncation, rungs, measurement.finished_errors(ket))
    headline = measurement.headline(result)
    affordable = partial(_affordable, method.model, measurement, machine)
    headline = headline and headline._replace(
        cutoff_power=measurement.cutoff_power, affordable=affordable
    )
    facts, warning = ket.verdict(headline, truncation) if truncation else Verdict({})
    shortfalls = [own.shortfall for own in (ket, *ket.partners.values()) if own.shortfall]
    stopped = {"converged": False} if shortfalls else {}
    result = replace(
        within_range(result),
        run={**run.summary(), **ket.summary(), **result.run, **facts, **stopped},
        warnings=(*filter(None, [warning]), *shortfalls, *result.warnings),
    )
    return Outcome(result, truncation)


def _affordable(
    model: Model, measurement: Measurement[Any], machine: Machine, wanted: Settings
) -> Settings | None:
    """Those settings if they fit, or else the same with a cutoff that loses about as little."""
    model = replace(model, p_max=wanted.p_max, asked_p_max=wanted.p_max, cutoff=wanted.cutoff)

    def fits(own: Model) -> bool:
        return method_for(own, measurement, machine).is_within(machine)

    is_plain = not (model.finite or model.pins or wanted.p_max > HIGHEST_LEVEL)
    top = Sizes(model.family, wanted.p_max).dimension(0, wanted.p_max) if is_plain else inf
    if _MOST_BYTES_BY_ENTRY * top**2 < machine.memory - _MOST_IDLE_BYTES or fits(model):
        return wanted
    if wanted.cutoff or not may_cut(model, measurement, machine):
        return None
    cutoff = cutoff_that_loses(wanted.lost ** (1 / measurement.cutoff_power), model)
    return wanted._replace(cutoff=cutoff) if fits(model.with_cutoff(cutoff)) else None


def _measured(ket: Ket, measurement: Measurement[SomeResult], asked: Model) -> Outcome[SomeResult]:
    result, truncation = measurement.measure(ket)
    if isinstance(result, Estimate) and not isfinite(abs(complex(result))):
        raise lost_in_rounding(f"the {measurement.name} is {result.value}")
    parameters = {"command": measurement.name} | ket.model.parameters()
    parameters |= {**measurement.parameters(asked), **result.parameters}
    return Outcome(replace(result, parameters=parameters), truncation)


def _rungs(ket: Ket, measurement: Measurement[Any], known: Known) -> list[Rung]:
    """A truncation may be too low to have the number at all, and then the rungs end."""
    found: list[Rung] = []
    kets = ket.rungs() if measurement.has_rungs else iter(())
    try:
        while True:
            with quietly():
                if (rung := next(kets, None)) is None:
                    return found
            if ket.method.rises and not rung.model.cutoff and rung.method.precision in known:
                found.append(known[rung.method.precision])
                continue
            log.info("measuring at P_max = %d, for the errors", rung.model.p_max)
            with quietly():
                result, truncation = _measured(rung, measurement, ket.model)
            assert truncation
            found.append((result, truncation))
            del rung  # before the next one takes its memory
    except (TooFewStatesError, ComputationError) as error:
        log.debug("no lower rung: %s", error)
        return found
