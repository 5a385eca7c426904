"""What follows from a result's error: the warning, the advice, and P_max = "auto"."""

from collections.abc import Callable
from dataclasses import replace
from itertools import count

from pmps.api.measurement import Headline, Measurement
from pmps.api.model import Model
from pmps.api.remembered import Remembered
from pmps.errors import TooFewStatesError, TooLargeError
from pmps.log import log
from pmps.measure.truncation import Truncation
from pmps.naming import named
from pmps.results.base import SomeResult
from pmps.run import Run

_GOOD_ENOUGH = 1e-9
_HIGHEST_ADVICE = 45
_LEVELS_TO_FIND_A_SECTOR = 12


def with_verdict(
    result: SomeResult, headline: Headline | None, model: Model, truncation: Truncation
) -> SomeResult:
    """The result with the truncation's weights, a better P_max, and a warning if one is due."""
    facts: dict[str, object] = {"top_level_weight": truncation.top, "lost_weight": truncation.lost}
    if truncation.cutoff:
        facts["lost_to_cutoff"] = truncation.lost_to_cutoff
    warnings = result.warnings
    if headline and headline.error > _GOOD_ENOUGH and truncation.lost > _GOOD_ENOUGH / 1000:
        target = min(headline.error / 100, headline.noticeable / 10)
        better = model.p_max + truncation.levels_to_gain(headline.error / target)
        if model.exact_p_max is not None and better >= model.exact_p_max > model.p_max:
            better, target = model.exact_p_max, 0.0
        if better <= _HIGHEST_ADVICE:
            facts |= {"better_p_max": better, "better_error": target}
        if headline.error > headline.noticeable:
            facts["too_small"] = True
            warning = (
                f"P_max = {model.p_max} is too small: {headline.name} may be off by "
                f"{headline.error:.1e}. "
            )
            warnings = (warning + advice(facts.get("better_p_max"), model), *warnings)
    return replace(result, run={**result.run, **facts}, warnings=warnings)


def advice(better_p_max: object, model: Model) -> str:
    """What to do about a P_max that is too small."""
    if better_p_max is None:
        size = named("perimeter" if model.parameters()["perimeter"] else "particles")
        return f"The one that it needs is out of reach; lower {size}"
    return f"Take {named('p_max', better_p_max)}, or {named('p_max', 'auto')}"


def converge(
    run: Run,
    model: Model,
    measurement: Measurement[SomeResult],
    tolerance: float,
    evaluate: Callable[[Model], SomeResult],
) -> SomeResult:
    """Raise the model's P_max until the result's error is within the tolerance, or can't get there.

    Each step is judged by its own error, so values that agree by accident mean nothing.
    """
    best: SomeResult | None = None
    entry = f"levels tried for {measurement.command}, {model.at(0).name}"
    first = (run.checkpoint.recall(entry) or {"p_max": model.p_max})["p_max"]
    for p_max in count(first):
        step = replace(model, p_max=p_max, remembered=Remembered())
        try:
            best = evaluate(step)
        except TooFewStatesError:
            if p_max >= _LEVELS_TO_FIND_A_SECTOR:
                raise
            continue
        except TooLargeError as error:
            if best is None:
                raise
            return _gave_up(best, tolerance, f"since time or memory ends: {error}")
        if p_max:
            run.checkpoint.forget(model.at(p_max - 1).name)
        run.checkpoint.save(entry, {"p_max": p_max})
        headline = measurement.headline(best)
        assert headline is not None
        log.info("P_max = %d: %s has an error of %.1e", p_max, headline.name, headline.error)
        if headline.error <= tolerance:
            return replace(best, run={**best.run, "converged": True})
        if best.run["lost_weight"] < 1e-4 * tolerance**1.5:
            return _gave_up(best, tolerance, "and a higher P_max won't lower what is left")
    raise AssertionError


def _gave_up(result: SomeResult, tolerance: float, reason: str) -> SomeResult:
    warning = f"the result is not converged to {tolerance:g}, {reason}"
    return replace(
        result, warnings=(*result.warnings, warning), run={**result.run, "converged": False}
    )
