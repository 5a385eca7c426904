"""What follows from a result's error: the warning, and the advice."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from pmps.api.measurement import Headline
from pmps.api.model import Model
from pmps.measure.truncation import Truncation
from pmps.naming import named
from pmps.results.base import SomeResult

_GOOD_ENOUGH = 1e-9
_HIGHEST_ADVICE = 45


def with_verdict(
    result: SomeResult, headline: Headline | None, model: Model, truncation: Truncation
) -> SomeResult:
    """The result with the truncation's weights, better settings, and a warning if one is due."""
    facts: dict[str, Any] = {"top_level_weight": truncation.top, "lost_weight": truncation.lost}
    if truncation.cutoff:
        facts["lost_to_cutoff"] = truncation.lost_to_cutoff
    warnings = result.warnings
    if headline and headline.error > _GOOD_ENOUGH and truncation.lost > _GOOD_ENOUGH / 1000:
        target = min(headline.error / 100, headline.noticeable / 10)
        facts |= _better(model, truncation, headline, target)
        if headline.error > headline.noticeable:
            facts["too_small"] = True
            cause = f"P_max = {model.p_max} is too small"
            if truncation.is_mostly_cutoff(headline.cutoff_power):
                cause = f"the cutoff {truncation.cutoff:g} is too coarse"
            warning = f"{cause}: {headline.name} may be off by {headline.error:.1e}. "
            warnings = (warning + advice(facts, model), *warnings)
    return replace(result, run={**result.run, **facts}, warnings=warnings)


def _better(
    model: Model, truncation: Truncation, headline: Headline, target: float
) -> dict[str, Any]:
    """The P_max and the cutoff that should bring the error to the target, if they are in reach."""
    levels, cutoff = truncation.to_gain(headline.error / target, headline.cutoff_power)
    p_max = model.p_max + levels
    if model.exact_p_max is not None and p_max >= model.exact_p_max > model.p_max:
        p_max, target = model.exact_p_max, 0.0
    if p_max > _HIGHEST_ADVICE or (not levels and cutoff == truncation.cutoff):
        return {}
    better = {"better_p_max": p_max, "better_error": target}
    return better | ({"better_cutoff": cutoff} if cutoff else {})


def advice(facts: Mapping[str, Any], model: Model) -> str:
    """What to do about a truncation that is too coarse."""
    if "better_p_max" not in facts:
        size = named("perimeter" if model.parameters()["perimeter"] else "particles")
        return f"The one that it needs is out of reach; lower {size}"
    settings = named("p_max", facts["better_p_max"])
    if "better_cutoff" in facts:
        finer = named("cutoff", facts["better_cutoff"])
        settings = finer if facts["better_p_max"] == model.p_max else f"{settings} and {finer}"
        return f"Take {settings}, or {named('p_max', 'auto')} without a cutoff"
    return f"Take {settings}, or {named('p_max', 'auto')}"
