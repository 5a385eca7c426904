"""The last look at a result, which is returned only if it has what must be true of it."""

from dataclasses import replace
from math import isfinite
from typing import Any

from pmps.api.model import Model
from pmps.measure.sum_rules import occupation_fault, overlap_fault
from pmps.results.correlations import Correlations
from pmps.results.density import Density
from pmps.results.estimate import Estimate
from pmps.results.quasihole_density import QuasiholeDensity
from pmps.transfer.norms import lost_in_rounding


def checked_result(model: Model, command: str, result: Any) -> Any:
    """The result, with errors that are no smaller than its faults."""
    if isinstance(result, Density | Correlations):
        is_whole = model.droplet or not isinstance(result, QuasiholeDensity)
        particles = sum(model.place.root) if is_whole else None
        fault = occupation_fault(model.state, result.occupations, particles)
        error = max(result.occupations_error or 0.0, fault)
        return replace(result, occupations=result.occupations.clip(0), occupations_error=error)
    if isinstance(result, Estimate) and not isfinite(abs(complex(result))):
        raise lost_in_rounding(f"the {command} is {result.value}")
    if command == "overlap":
        fault, value = overlap_fault(result.value), min(max(result.value, -1.0), 1.0)
        return replace(result, value=value, error=max(result.error, fault))
    return result
