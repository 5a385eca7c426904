"""What must be true of a result at any truncation. Only rounding, or a bug, can break it.

By how much a rule is broken is the least that the result's error can be.
"""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from pmps.arrays import Floats
from pmps.results.correlations import Correlations
from pmps.results.density import Density
from pmps.results.estimate import Estimate
from pmps.states.state import State
from pmps.transfer.norms import INTOLERABLE, UNNOTICED, lost_in_rounding

Occupied = TypeVar("Occupied", Density, Correlations)


def _fault(size: float, scale: float, symptom: str) -> float:
    if not size <= INTOLERABLE * scale:
        raise lost_in_rounding(symptom)
    return size if size > UNNOTICED * scale else 0.0


def occupation_fault(state: State, occupations: Floats, particles: int | None) -> float:
    """None is negative or breaks Pauli's principle, and they add up to the `particles` if given."""
    lowest, highest, total = (float(own(occupations)) for own in (np.min, np.max, np.sum))
    excess = highest - state.species if state.fermionic else 0.0
    outside = _fault(max(-lowest, excess), 1.0, f"the occupations range from {lowest} to {highest}")
    if particles is None:
        return outside
    symptom = f"the occupations add up to {total}, and not to {particles}"
    return max(outside, _fault(abs(total - particles), particles, symptom))


def with_checked_occupations(result: Occupied, state: State, particles: int | None) -> Occupied:
    """The same for a result that has some."""
    fault = occupation_fault(state, result.occupations, particles)
    error = max(result.occupations_error or 0.0, fault)
    return replace(result, occupations=result.occupations.clip(0), occupations_error=error)


def with_checked_overlap(result: Estimate) -> Estimate:
    """Its modulus is at most 1."""
    fault = _fault(abs(result.value) - 1, 1.0, f"two normalised states overlap by {result.value}")
    return replace(
        result, value=np.clip(result.value, -1, 1), error=max(result.error or 0.0, fault)
    )
