"""What must be true of a result at any truncation. Only rounding, or a bug, can break it.

Each check gives by how much its rule is broken, which is then the least that the error can be.
"""

import numpy as np

from pmps.arrays import Floats
from pmps.states.state import State
from pmps.transfer.norms import INTOLERABLE, UNNOTICED, lost_in_rounding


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


def overlap_fault(overlap: float) -> float:
    """Its modulus is at most 1."""
    return _fault(abs(overlap) - 1, 1.0, f"the overlap of two normalised states is {overlap}")
