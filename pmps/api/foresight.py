"""Where a run will end, foreseen from the costs alone; and so which truncation a droplet gets."""

from dataclasses import replace
from typing import Any, NamedTuple

from pmps.api.command import Measurement
from pmps.api.pipeline import may_cut, method_for
from pmps.compression.widths import REAL_SPACE_STRETCH
from pmps.declarations import given
from pmps.errors import InputError, TooLargeError
from pmps.measure.truncation import level_that_loses
from pmps.methods.base import Method
from pmps.methods.choice import admit
from pmps.methods.cost import Machine
from pmps.methods.cutoff import cutoff_that_loses
from pmps.methods.model import Model
from pmps.naming import named

QUICK_SECONDS = 3.0
"""A run this short on one core isn't worth a cheaper method."""
# A usual error over the weight that is lost; and the lost weight above which a result says nothing.
_ERROR_BY_LOST, _ALL_LOST = 20.0, 0.5
_SURELY_AFFORDABLE_LEVEL, _COARSEST_CUTOFF = 15, 1e-6

RIGHT_TO = 1e-8
"""The error that a droplet without a P_max may have."""
# All steps of "auto" with their rungs, over the last; the seconds that a real-space cut may take to
# get there unasked; and what the levels may lose, over a cutoff.
_WHOLE_WAY, _LONGEST_UNASKED, _LOST_BY_CUTOFF = 5.0, 60.0, 1e3


class Tuned(NamedTuple):
    """A model, and the error to which it converges if its P_max is "auto"."""

    model: Model
    tolerance: float


def tuned(model: Model, measurement: Measurement[Any], machine: Machine) -> Tuned:
    """A droplet without a P_max gets the cheapest truncation that is right, which may be none.

    With a cutoff, that is the level at which it loses far less than to the cutoff.
    """
    asked, converges = Tuned(model, measurement.allowed_error), hasattr(measurement, "tolerance")
    if model.asked_p_max is not None or not model.is_droplet or not converges:
        return asked
    method = method_for(model, measurement, machine)
    if _is_quick(method, machine) and not (method.needs.line and method.rises):
        return asked
    if method.model.cutoff:
        enough = _losing(_LOST_BY_CUTOFF * method.model.cutoff, model, _stretch(method)).p_max
        return asked._replace(model=replace(model, p_max=enough, asked_p_max=enough))
    tolerance = measurement.allowed_error if "tolerance" in given(measurement) else RIGHT_TO
    rising = Tuned(replace(model, asked_p_max="auto"), tolerance)
    if not method_for(rising.model.at(model.lowest_p_max), measurement, machine).rises:
        return asked
    last = _last_step(*rising, measurement, machine)
    at_last = rising._replace(model=replace(last.model, asked_p_max=last.model.p_max))
    if measurement.systems()[0].options.skip_rungs:  # then no error tells where to stop
        rising = at_last
    modest = machine.modest
    if method.needs.line and method.rises:  # which is exact at no P_max, and has a usual one
        is_cheap = core_seconds(last, machine) < _LONGEST_UNASKED
        return rising if is_cheap and last.is_within(modest) else asked
    if not last.is_within(machine):  # then it is that which is refused, if anything
        return asked if method.is_within(machine) else at_last
    is_leaner = any(last.is_within(own) and not method.is_within(own) for own in (modest, machine))
    is_faster = _WHOLE_WAY * core_seconds(last, machine) < core_seconds(method, machine)
    return rising if is_leaner or is_faster else asked


def _is_quick(method: Method, machine: Machine) -> bool:
    cost = method.cost(machine.modest)
    return not cost.objection(machine.modest) and cost.core_seconds < QUICK_SECONDS


def _stretch(method: Method) -> float:
    """A real-space cut has the levels of a longer orbital one."""
    return float(REAL_SPACE_STRETCH**0.5) if method.needs.line else 1.0


def core_seconds(method: Method, machine: Machine) -> float:
    """Its arithmetic's time on one core, whether or not it fits."""
    cost = method.cost(replace(machine, memory=float("inf")))
    return cost.core_seconds or float("inf")


def _losing(lost: float, model: Model, stretch: float = 1.0) -> Model:
    """At about the P_max that loses this weight."""
    level = model.lowest_p_max + level_that_loses(lost, model.state, stretch * model.usual_cut)
    is_bounded = model.exact_p_max is not None and stretch == 1
    return model.at(min(level, model.exact_p_max or 0) if is_bounded else level)


def check_in_reach(model: Model, measurement: Measurement[Any], machine: Machine) -> None:
    """Refuse at once a P_max of "auto" that can't get to where a result begins to mean anything."""
    least = _losing(_ALL_LOST, model)
    if least.p_max <= _SURELY_AFFORDABLE_LEVEL:
        return
    if not least.cutoff and may_cut(model, measurement, machine):
        least = least.with_cutoff(_COARSEST_CUTOFF)
    if cause := method_for(least, measurement, machine).cost(machine).objection(machine):
        size = named("particles" if model.finite else "perimeter")
        raise TooLargeError(
            f"this state says nothing below P_max = {least.p_max:,} or so, which needs {cause}; "
            f"lower {size}"
        )


def foreseen(
    model: Model, measurement: Measurement[Any], machine: Machine, margin: float = 1.0
) -> Method:
    """The method of the run's last step. With "auto" that is a guess, good to a few levels.

    It aims at an error that is smaller by the `margin`.
    """
    model, tolerance = tuned(model, measurement, machine) if model.surface else (model, 0.0)
    method = method_for(model, measurement, machine)
    if model.asked_p_max != "auto" or not method.rises:
        return method.foreseen()
    if model.surface is None:
        raise InputError(
            f"where {named('p_max', 'auto')} ends depends on the {named('perimeter')}; add that, "
            "or give a number"
        )
    return _last_step(model, tolerance / margin, measurement, machine)


def _last_step(
    model: Model, tolerance: float, measurement: Measurement[Any], machine: Machine
) -> Method:
    lost = tolerance / _ERROR_BY_LOST
    last = _losing(lost, model, _stretch(method_for(model, measurement, machine)))
    method = method_for(last, measurement, machine)
    if last.cutoff or not may_cut(model, measurement, machine):
        return method
    if core_seconds(method, machine) < QUICK_SECONDS:
        return method
    cut = last.with_cutoff(cutoff_that_loses(lost ** (1 / measurement.cutoff_power), last))
    return min(
        method, method_for(cut, measurement, machine), key=lambda m: core_seconds(m, machine)
    )


def admit_early(
    model: Model, measurement: Measurement[Any], machine: Machine, repeats: int
) -> None:
    """The check before a run, for one that comes late in a series."""
    if (model := tuned(model, measurement, machine).model).asked_p_max == "auto":
        check_in_reach(model, measurement, machine)
    else:
        method = method_for(model, measurement, machine)
        admit(method, machine, may_cut(model, measurement, machine), repeats)
