"""Gives a result all its errors: those of its truncation from its rungs, on top of the others.

A measurement leaves in each error what isn't from the truncation, or nothing.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pmps.measure.other_errors import least_error
from pmps.measure.spectrum_errors import with_reliable_levels
from pmps.measure.truncation import Truncation
from pmps.results.base import (
    Result,
    SomeResult,
    judged_values,
    movements,
    truncation_errors,
    widest_errors,
)
from pmps.results.rungs import gain
from pmps.results.spectrum import Spectrum

Rung = tuple[Result, Truncation]

_UNMOVED, _MORE = 1e-12, 1.5


def with_errors(
    result: SomeResult,
    truncation: Truncation,
    rungs: Sequence[Rung] | None,
    finished: Collection[str] = (),
) -> SomeResult:
    """The `rungs` are None if they were skipped. The `finished` errors need none."""
    kept = () if truncation.exact else tuple(_as_rungs(result, truncation, rungs or ()))
    from_rungs = truncation_errors(result, kept)
    moved = [movements(result, rung) for rung in kept]
    errors: dict[str, Any] = {}
    others = {}
    for name, values in judged_values(result).items():
        own, least = getattr(result, name), least_error(values, truncation)
        if name in finished:
            others[name] = least
            continue
        other = (0.0 if own is None else own) + least
        others[name] = float(np.max(other, initial=0.0))
        if truncation.exact:
            error = other
        elif rungs is None or truncation.says_nothing:
            error = other + np.inf
        else:
            error = other + from_rungs[name]
            if kept and not np.ndim(own):
                if all(each[name] < _UNMOVED for each in moved):
                    # On a thin cylinder, what is lost may have left no trace on any rung.
                    error += truncation.shortfall
                elif not own:
                    # An error that only the nearest rung has tells of a number that is new.
                    error += kept[0].run["gain"] * (getattr(rungs[0][0], name) or 0.0)
        is_skipped = rungs is None and not truncation.exact
        errors[name] = error if np.ndim(own) else None if is_skipped else float(error)
    facts: dict[str, Any] = {"other_errors": others}
    if not truncation.exact and (rungs is None or truncation.says_nothing):
        facts["errors_unknown"] = "rungs skipped" if rungs is None else "too much is lost"
    result = replace(result, **errors, rungs=kept, run={**result.run, **facts})
    if isinstance(result, Spectrum) and not truncation.exact:
        return with_reliable_levels(result, truncation)  # type: ignore[return-value]
    return result


def within_range(result: SomeResult) -> SomeResult:
    """No error reaches further than its number could be off."""
    if result.run.get("errors_unknown") == "rungs skipped":
        return result
    errors: dict[str, Any] = {}
    for name, widest in widest_errors(result).items():
        if (own := getattr(result, name)) is not None:
            errors[name] = np.minimum(own, widest) if np.ndim(own) else float(min(own, widest))
    return replace(result, **errors)


def _as_rungs(result: Result, truncation: Truncation, rungs: Sequence[Rung]) -> Iterator[Result]:
    """They have no errors of their own. One with the result's P_max tests the cutoff alone."""
    for position, (rung, own) in enumerate(rungs):
        unknown: dict[str, Any] = {
            name: np.full_like(error, np.inf) if np.ndim(error := getattr(rung, name)) else None
            for name in judged_values(rung)
        }
        has_levels = rung.parameters["p_max"] == result.parameters["p_max"]
        # A partner's levels, or a cluster's series, may still end earlier.
        lacks_more = own.remainder or own.lost_to_levels > _MORE * truncation.lost_to_levels
        if own.cutoff and has_levels and not lacks_more:
            factor = gain(truncation.lost_to_cutoff, own.lost_to_cutoff, is_lower=False)
        else:
            factor = gain(truncation.shortfall, own.shortfall, is_lower=position > 0)
        facts = {"lost_weight": own.shortfall, "gain": factor}
        yield replace(rung, **unknown, run=facts, warnings=())
