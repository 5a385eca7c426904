"""What follows from a result's error: the warning, and the advice."""

from collections.abc import Callable, Mapping
from math import inf
from typing import Any, NamedTuple

from pmps.measure.truncation import CUTOFF_POWER, Truncation
from pmps.methods.model import Model
from pmps.naming import named

_GOOD_ENOUGH, _NOTICEABLE_LOSS = 1e-9, 1e-2
_HIGHEST_ADVICE = 45


class Settings(NamedTuple):
    """A truncation that should lose only this weight."""

    p_max: int
    cutoff: float | None
    lost: float


class Headline(NamedTuple):
    """The number by whose error a result is judged. An error above `noticeable` gets a warning.

    The pipeline fills in its measurement's `cutoff_power`, and how to make settings `affordable`.
    """

    name: str
    error: float | None
    noticeable: float
    cutoff_power: float = CUTOFF_POWER
    affordable: Callable[[Settings], Settings | None] = lambda wanted: wanted

    def is_noticeable(self, truncation: Truncation) -> bool:
        """Without rungs, all there is to go by is the lost weight."""
        if self.error is None:
            return truncation.shortfall > _NOTICEABLE_LOSS
        return self.error > self.noticeable

    def in_words(self) -> str:
        """What a warning says of it."""
        if self.error is None or self.error == inf:
            return f"nothing can be said of the error of {self.name}"
        return f"{self.name} may be off by {self.error:.1e}"


class Verdict(NamedTuple):
    """The `facts` that a result records under `run`, and a warning if one is due."""

    facts: Mapping[str, Any]
    warning: str | None = None


def verdict_on_levels(
    headline: Headline | None, truncation: Truncation, model: Model, exact_p_max: int | None
) -> Verdict:
    """The truncation's weights, and better settings."""
    facts: dict[str, Any] = {"top_level_weight": truncation.top, "lost_weight": truncation.lost}
    if truncation.cutoff:
        facts["lost_to_cutoff"] = truncation.lost_to_cutoff
    if not headline or truncation.lost <= _GOOD_ENOUGH / 1000:
        return Verdict(facts)
    if headline.error is None or headline.error > _GOOD_ENOUGH:
        facts |= _better(model, truncation, headline, exact_p_max)
    if not headline.is_noticeable(truncation):
        return Verdict(facts)
    cause = f"P_max = {model.p_max} is too small"
    if truncation.is_mostly_cutoff(headline.cutoff_power):
        cause = f"the cutoff {truncation.cutoff:g} is too coarse"
    warning = f"{cause}: {headline.in_words()}. {advice(facts, model)}"
    return Verdict(facts | {"too_small": True}, warning)


def _better(
    model: Model, truncation: Truncation, headline: Headline, exact_p_max: int | None
) -> dict[str, Any]:
    """The P_max and the cutoff that should make the error small, if they are in reach."""
    if headline.error is None and not headline.is_noticeable(truncation):
        return {}
    error = truncation.lost if headline.error in (None, inf) else headline.error or 0.0
    target = min(error / 100, headline.noticeable / 10)
    levels, cutoff = truncation.to_gain(error / target, headline.cutoff_power)
    p_max, is_exact = model.p_max + levels, False
    if exact_p_max is not None and p_max >= exact_p_max > model.p_max:
        p_max, is_exact = exact_p_max, not cutoff
    if p_max > _HIGHEST_ADVICE or (not levels and cutoff == truncation.cutoff):
        return {}
    lost = min(truncation.lost, 1.0) / (error / target)
    if not (settings := headline.affordable(Settings(p_max, cutoff, lost))):
        return {}
    target = 0.0 if is_exact and not settings.cutoff else target
    better = {"better_p_max": settings.p_max, "better_error": target}
    return better | ({"better_cutoff": settings.cutoff} if settings.cutoff else {})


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
