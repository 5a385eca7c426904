"""P_max = "auto": ever finer truncations, each by the cheaper method, until the error is small."""

from dataclasses import replace
from math import ceil, inf
from typing import Any

from pmps.api.command import Measurement
from pmps.api.foresight import QUICK_SECONDS, check_in_reach, core_seconds, tuned
from pmps.api.pipeline import Known, evaluate, may_cut, method_for
from pmps.constants import SMALLEST_CUTOFF
from pmps.errors import TooFewStatesError, TooLargeError
from pmps.log import log
from pmps.measure.truncation import Truncation
from pmps.methods.cost import Machine
from pmps.methods.cutoff import cutoff_that_loses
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
# The exact solver goes on while a level is quick, or takes it less than this share of a run with a
# cutoff. Each further level would double that.
_SHARE_WORTH_TRYING = 0.2


def measure(run: Run, model: Model, measurement: Measurement[SomeResult]) -> SomeResult:
    """The result at the P_max that was asked for, or at the one that meets the tolerance."""
    machine = Machine.of(run)
    asked, (model, tolerance) = model, tuned(model, measurement, machine)
    method = method_for(model, measurement, machine)
    if model.asked_p_max != "auto" or not method.rises:
        try:
            return evaluate(run, method, measurement).result
        except TooLargeError as error:
            if model is asked or asked.cutoff:
                raise
            raise TooLargeError(f"to be right to {tolerance:g}, {error}") from None
    check_in_reach(model, measurement, machine)
    return converge(run, model.at(model.lowest_p_max), measurement, tolerance)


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
        return method_for(candidate, measurement, machine).is_within(machine)

    def seconds(candidate: Model) -> float:
        return core_seconds(method_for(candidate, measurement, machine), machine)

    if not model.cutoff and fits(exact) and seconds(exact) < QUICK_SECONDS:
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


def _gave_up(result: SomeResult, tolerance: float, reason: str) -> SomeResult:
    warning = f"the result is not converged to {tolerance:g}, {reason}"
    return replace(
        result, warnings=(*result.warnings, warning), run={**result.run, "converged": False}
    )
