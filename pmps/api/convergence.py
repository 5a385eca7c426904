"""P_max = "auto": ever finer truncations, each by the cheaper method, until the error is small."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import ceil
from typing import Any, Generic

from pmps.api.measurement import Goal, Headline
from pmps.api.model import Model
from pmps.api.planning import core_seconds, objection, plan_solve
from pmps.api.remembered import Remembered
from pmps.constants import SMALLEST_CUTOFF
from pmps.errors import TooFewStatesError, TooLargeError
from pmps.log import log
from pmps.measure.truncation import Truncation
from pmps.naming import named
from pmps.results.base import SomeResult
from pmps.run import Run

_LEVELS_TO_FIND_A_SECTOR = 12
# With a cutoff a level costs little, so several are added at once: this share of those that the
# weights' present decay asks for, since it steepens.
_LONGEST_LEAP, _LEAP_SHARE = 6, 0.8
# The exact solver goes on while a level takes it less than these seconds, or this share of a run
# with a cutoff. Each further level would double that.
_QUICK_SECONDS, _SHARE_WORTH_TRYING = 3.0, 0.2
# The weight that a cutoff W is expected to lose, over W times the columns on a bond.
_LOST_BY_COLUMN = 6.0
_CUTOFFS = [float(f"1e-{digits}") for digits in range(6, 17)]


@dataclass(frozen=True)
class Judged(Generic[SomeResult]):
    """A result, and the truncation from which its errors follow."""

    result: SomeResult
    truncation: Truncation


def converge(
    run: Run,
    model: Model,
    measurement: Goal[SomeResult],
    tolerance: float,
    evaluate: Callable[[Model], Judged[SomeResult]],
) -> SomeResult:
    """Refine the model until the result's error is within the tolerance, or can't get there.

    Each step is judged by its own error, so values that agree by accident mean nothing.
    """
    best: SomeResult | None = None
    entry = f"levels tried for {request_name(model, measurement, tolerance)}"
    step, earlier = replace(model, **run.checkpoint.recall(entry) or {}), None
    while True:
        try:
            judged = evaluate(replace(step, remembered=Remembered()))
        except TooFewStatesError:
            if step.p_max >= _LEVELS_TO_FIND_A_SECTOR:
                raise
            step = step.at(step.p_max + 1)
            continue
        except TooLargeError as error:
            if best is None:
                raise
            return _gave_up(best, tolerance, f"since time or memory ends: {error}")
        best, headline = judged.result, measurement.headline(judged.result)
        assert headline is not None
        if earlier:
            run.checkpoint.forget(earlier.chain_name)
        run.checkpoint.save(entry, {"p_max": step.p_max, "cutoff": step.cutoff})
        reached = f"P_max = {step.p_max}" + (f", cutoff {step.cutoff:g}" if step.cutoff else "")
        log.info("%s: %s has an error of %.1e", reached, headline.name, headline.error)
        if best.run.get("converged") is False and headline.error > tolerance:
            return _gave_up(best, tolerance, "since memory ends")
        if headline.error <= tolerance:
            return replace(best, run={**best.run, "converged": True})
        if not step.cutoff and judged.truncation.lost < 1e-4 * tolerance**1.5:
            return _gave_up(best, tolerance, "and a higher P_max won't lower what is left")
        earlier = step
        step = _next_step(run, step, measurement, judged.truncation, headline, tolerance)
        if step.name == earlier.name or (earlier.cutoff and _spent(judged.truncation, step)):
            cure = f"; lower or drop {named('cutoff')}" if step.asked_cutoff else ""
            return _gave_up(best, tolerance, f"and a higher P_max won't lower what is left{cure}")


def request_name(model: Model, measurement: Goal[Any], tolerance: float) -> str:
    """Names a checkpoint's entry that depends on every argument."""
    return f"{measurement!r} to {tolerance!r} on {model.parameters()}"


def _spent(truncation: Truncation, following: Model) -> bool:
    """Whether a step would only add levels that have no weight."""
    return following.cutoff == truncation.cutoff and truncation.lost_to_levels < SMALLEST_CUTOFF


def _next_step(
    run: Run,
    model: Model,
    measurement: Goal[Any],
    truncation: Truncation,
    headline: Headline,
    tolerance: float,
) -> Model:
    """The model to try after one whose headline's error is above the tolerance."""
    excess, power = headline.error / tolerance, headline.cutoff_power
    exact = model.at(model.p_max + 1)
    if not model.cutoff and (model.droplet or run.assembled or not measurement.takes_cutoff):
        return exact

    def fits(candidate: Model) -> bool:
        return objection(run, candidate, measurement.plan) is None

    def seconds(candidate: Model) -> float:
        return core_seconds(measurement.plan(candidate, plan_solve(run, candidate)))

    if not model.cutoff and fits(exact) and seconds(exact) < _QUICK_SECONDS:
        return exact
    levels, cutoff = truncation.to_gain(1.5 * excess, power)
    if model.asked_cutoff:
        if truncation.is_mostly_cutoff(power, margin=10):
            return model
        levels, cutoff = max(levels, 1), model.asked_cutoff
    goal = model.p_max + min(ceil(_LEAP_SHARE * levels), _LONGEST_LEAP)
    cutoff = cutoff or _first_cutoff(model.at(goal), (truncation.lost / excess / 3) ** (1 / power))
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


def _first_cutoff(model: Model, lost: float) -> float:
    """The coarsest one that should lose no more than this weight."""
    for cutoff in _CUTOFFS:
        columns = sum(model.with_cutoff(cutoff).widths().values()) / len(model.graph.orbitals)
        if _LOST_BY_COLUMN * columns * cutoff <= lost:
            return cutoff
    return SMALLEST_CUTOFF


def _gave_up(result: SomeResult, tolerance: float, reason: str) -> SomeResult:
    warning = f"the result is not converged to {tolerance:g}, {reason}"
    return replace(
        result, warnings=(*result.warnings, warning), run={**result.run, "converged": False}
    )
