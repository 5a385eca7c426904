"""The check that a theory's two electrons have the right mutual sign.

With the wrong one, the infinite cylinder's entropies are still right, but energies and overlaps are
not. Between two fields' lowest states, the electrons' correlator is a polynomial of some degree d.
Its term i in one order of the electrons must be ± its term d − i in the other.
"""

from itertools import pairwise

import numpy as np

from pmps.arrays import Floats
from pmps.cft.family import Family, MatrixElements, level_starts
from pmps.cft.module import binomial_series
from pmps.cft.spin_family import DOWN, UP, FieldGraph, SpinFamily
from pmps.errors import InputError
from pmps.parallel.ranks import Ranks
from pmps.states.state import State

# The series cancels ever more digits as it goes on.
_MOST_TERMS, _MISMATCH = 8, 1e-6


def checked_elements(state: State, family: Family, level: int, ranks: Ranks) -> MatrixElements:
    """A family's matrix elements. Collective."""
    elements = family.matrix_elements(level, ranks)
    if isinstance(family, SpinFamily):
        graph = FieldGraph(family)
        for field in range(graph.count(level)):
            if not _are_local(state, family, elements, field, level):
                place, spin = graph.labels(field)
                raise InputError(
                    f"the up and the down electron of {state.name} don't "
                    f"{'anticommute' if state.fermionic else 'commute'} at place {place} and spin "
                    f"{spin}. Check psi: the down one may need a Klein factor, a sign that flips "
                    "with every up electron"
                )
    return elements


def _are_local(
    state: State, family: SpinFamily, elements: MatrixElements, field: int, level: int
) -> bool:
    """Whether the terms agree that the matrices reach, on this field's lowest state."""
    graph = FieldGraph(family)
    middles, end = [graph.after(field, own) for own in (UP, DOWN)], graph.moved(field, 2, 1)
    if any(graph.lowest(own) > level for own in (field, *middles, end)):
        return True

    def weight(own: int) -> float:
        return float(family.fields[own % graph.cycle].weight) + graph.lowest(own)

    def terms(first: int) -> Floats:
        middle = middles[first]
        through = elements.psi[2 * middle + 1 - first][0] * elements.psi[2 * field + first][:, 0]
        starts = level_starts(family.dimensions(middle, level)[graph.lowest(middle) :])
        neutral = [through[low:high].sum() for low, high in pairwise(starts)][:_MOST_TERMS]
        return np.convolve(neutral, binomial_series(float(state.q), len(neutral)))[: len(neutral)]

    degree = round(float(state.q) + weight(field) + weight(end) - sum(map(weight, middles)))
    ups, downs, sign = terms(UP), terms(DOWN), -1 if state.fermionic else 1
    return all(
        abs(ups[i] - sign * downs[degree - i]) <= _MISMATCH * max(np.abs(ups).max(), 1.0)
        for i in range(len(ups))
        if 0 <= degree - i < len(downs)
    )
