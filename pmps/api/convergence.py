"""P_max = "auto": ever finer truncations, each by the cheaper method, until the error is small."""

from dataclasses import replace
from math import ceil, inf
from typing import Any, NamedTuple

from pmps.api.command import Measurement
from pmps.api.pipeline import Known, evaluate, may_cut, method_for
from pmps.compression.widths import REAL_SPACE_STRETCH
from pmps.constants import SMALLEST_CUTOFF
from pmps.declarations import given
from pmps.errors import InputError, TooFewStatesError, TooLargeError
from pmps.log import log
from pmps.measure.truncation import Truncation, level_that_loses
from pmps.methods.base import Method
from pmps.methods.choice import admit
from pmps.methods.cost import Machine
from pmps.methods.cutoff import cutoff_that_loses
from pmps.methods.listed import MODEST_BYTES
from pmps.methods.model import Model
from pmps.methods.remembered import Remembered
from pmps.naming import named
from pmps.results.base import SomeResult
from pmps.run import Run

_LEVELS_TO_FIND_A_SECTOR = 12
_UNKNOWN_ERROR = 100.0  # stands for an infinite one, in choosing the next step
# With a cutoff a level costs little, so several are added at once: this share of those that the
# weights' present decay asks for, since it steepens.
_LONGEST_LEAP, _LEAP_SHARE = 6, 0.8
# The exact solver goes on while a level takes it less than these seconds, or this share of a run
# with a cutoff. Each further level would double that.
_QUICK_SECONDS, _SHARE_WORTH_TRYING = 3.0, 0.2
# A usual error over the weight that is lost; and the lost weight above which a result says nothing.
_ERROR_BY_LOST, _ALL_LOST = 20.0, 0.5
_SURELY_AFFORDABLE_LEVEL, _COARSEST_CUTOFF = 15, 1e-6

RIGHT_TO = 1e-8
"""The error that a droplet without a P_max may have."""
# All steps of "auto" with their rungs, over the last; the seconds that a real-space cut may take to
# get there unasked; and what the levels may lose, over a cutoff.
_WHOLE_WAY, _LONGEST_UNASKED, _LOST_BY_CUTOFF = 5.0, 60.0, 1e3


def measure(run: Run, model: Model, measurement: Measurement[SomeResult]) -> SomeResult:
    """The result at the P_max that was asked for, or at the one that meets the tolerance."""
    machine = Machine.of(run)
    model, tolerance = tuned(model, measurement, machine)
    method = method_for(model, measurement, machine)
    if model.asked_p_max != "auto" or not method.rises:
        return evaluate(run, method, measurement).result
    check_in_reach(model, measurement, machine)
    return converge(run, model.at(model.lowest_p_max), measurement, tolerance)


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
    modest = replace(machine, memory=min(machine.memory, MODEST_BYTES))
    if method.needs.line and method.rises:  # which is exact at no P_max, and has a usual one
        is_cheap = _core_seconds(last, machine) < _LONGEST_UNASKED
        return rising if is_cheap and _fits(last, modest) else asked
    if not _fits(last, machine):  # then it is that which is refused, if anything
        too_large = replace(last.model, asked_p_max=last.model.p_max)
        return asked if _fits(method, machine) else asked._replace(model=too_large)
    is_leaner = any(_fits(last, own) and not _fits(method, own) for own in (modest, machine))
    is_faster = _WHOLE_WAY * _core_seconds(last, machine) < _core_seconds(method, machine)
    return rising if is_leaner or is_faster else asked


def _fits(method: Method, machine: Machine) -> bool:
    return not method.cost(machine).objection(machine)


def _is_quick(method: Method, machine: Machine) -> bool:
    modest = replace(machine, memory=min(machine.memory, MODEST_BYTES))
    return _fits(method, modest) and method.cost(modest).core_seconds < _QUICK_SECONDS


def _stretch(method: Method) -> float:
    """A real-space cut has the levels of a longer orbital one."""
    return float(REAL_SPACE_STRETCH**0.5) if method.needs.line else 1.0


def converge(
    run: Run, start: Model, measurement: Measurement[SomeResult], tolerance: float | None = None
) -> SomeResult:
    """Refine a model until the result's error is within the tolerance, or can't get there.

    Each step is judged by its own error, so values that agree by accident mean nothing.
    """
    best: SomeResult | None = None
    machine, tolerance, earlier = Machine.of(run), tolerance or measurement.allowed_error, ""
    entry = f"levels tried for {request_name(start, measurement)}"
    step = replace(start, **run.checkpoint.recall(entry) or {})
    known: Known = {}
    while True:
        method = method_for(replace(step, remembered=Remembered()), measurement, machine)
        try:
            result, truncation = evaluate(run, method, measurement, known)
        except TooFewStatesError:
            if step.p_max >= _LEVELS_TO_FIND_A_SECTOR:
                raise
            step = step.at(step.p_max + 1)
            continue
        except TooLargeError as error:
            if best is not None:
                return _gave_up(best, tolerance, f"since time or memory ends: {error}")
            if step.p_max == step.lowest_p_max:
                raise
            step = replace(step, p_max=step.lowest_p_max, cutoff=step.asked_cutoff)
            continue
        best, headline = result, measurement.headline(result)
        assert headline and truncation and headline.error is not None
        if earlier:
            run.checkpoint.forget(earlier)
        run.checkpoint.save(entry, {"p_max": step.p_max, "cutoff": step.cutoff})
        reached = f"P_max = {step.p_max}" + (f", cutoff {step.cutoff:g}" if step.cutoff else "")
        log.info("%s: %s has an error of %.1e", reached, headline.name, headline.error)
        if headline.error <= tolerance:
            return replace(best, run={**best.run, "converged": True})
        if best.run.get("converged") is False:
            return _gave_up(best, tolerance, "since memory ends")
        if not step.cutoff and headline.error < inf and truncation.lost < 1e-4 * tolerance**2:
            return _gave_up(best, tolerance, "and a higher P_max won't lower what is left")
        excess = min(headline.error, _UNKNOWN_ERROR) / tolerance
        following = _next_step(step, measurement, machine, truncation, excess)
        is_spent = step.cutoff and truncation.lost_to_levels < SMALLEST_CUTOFF
        if following.cutoff == step.cutoff and (following.p_max == step.p_max or is_spent):
            cure = f"; lower or drop {named('cutoff')}" if step.asked_cutoff else ""
            return _gave_up(best, tolerance, f"and a higher P_max won't lower what is left{cure}")
        step, earlier = following, method.chain_name


def request_name(model: Model, measurement: Measurement[Any]) -> str:
    """Names a checkpoint's entry that depends on every argument."""
    return f"{measurement!r} on {model.parameters()}"


def _next_step(
    model: Model,
    measurement: Measurement[Any],
    machine: Machine,
    truncation: Truncation,
    excess: float,
) -> Model:
    """The model to try after one whose error is `excess` times the tolerance."""
    exact, power = model.at(model.p_max + 1), measurement.cutoff_power
    if not model.cutoff and not may_cut(model, measurement, machine):
        return exact

    def fits(candidate: Model) -> bool:
        return not method_for(candidate, measurement, machine).cost(machine).objection(machine)

    def seconds(candidate: Model) -> float:
        return _core_seconds(method_for(candidate, measurement, machine), machine)

    if not model.cutoff and fits(exact) and seconds(exact) < _QUICK_SECONDS:
        return exact
    levels, cutoff = truncation.to_gain(1.5 * excess, power)
    if model.asked_cutoff:
        if truncation.is_mostly_cutoff(power, margin=10):
            return model
        levels, cutoff = max(levels, 1), model.asked_cutoff
    goal = model.p_max + min(ceil(_LEAP_SHARE * levels), _LONGEST_LEAP)
    goal = min(goal, method_for(model, measurement, machine).exact_p_max or goal)
    allowed = (truncation.lost / excess / 3) ** (1 / power)
    cutoff = cutoff or cutoff_that_loses(allowed, model.at(goal))
    leaps = [model.at(p).with_cutoff(cutoff) for p in range(goal, min(model.p_max, goal - 1), -1)]
    leap = next(filter(fits, leaps), leaps[-1])
    if model.cutoff:
        return leap
    if not fits(leap):
        return exact
    if not fits(exact):
        return leap
    cheaper = seconds(leap) < seconds(model.at(leap.p_max))
    return leap if cheaper and seconds(exact) > _SHARE_WORTH_TRYING * seconds(leap) else exact


def _core_seconds(method: Method, machine: Machine) -> float:
    cost = method.cost(replace(machine, memory=float("inf")))
    return cost.core_seconds or float("inf")


def _gave_up(result: SomeResult, tolerance: float, reason: str) -> SomeResult:
    warning = f"the result is not converged to {tolerance:g}, {reason}"
    return replace(
        result, warnings=(*result.warnings, warning), run={**result.run, "converged": False}
    )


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
    if _core_seconds(method, machine) < _QUICK_SECONDS:
        return method
    cut = last.with_cutoff(cutoff_that_loses(lost ** (1 / measurement.cutoff_power), last))
    return min(
        method, method_for(cut, measurement, machine), key=lambda m: _core_seconds(m, machine)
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
