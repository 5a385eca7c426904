"""The topological entanglement entropy γ, from the area law S = slope·L − γ.

The corrections to that law oscillate in L and decay. A few neighbouring perimeters can therefore
lie on a perfect line with the wrong intercept, and so can those of a thin cylinder, whose state is
a crystal with S = 0. Both scales are near L₀, the perimeter at which the unit cell is square.
"""

from dataclasses import dataclass
from itertools import chain, count
from math import ceil, floor, pi, sqrt
from typing import NamedTuple

import numpy as np

from pmps.arrays import Floats

FEWEST_POINTS = 5
# In units of L₀.
_THINNEST, _NARROWEST_SPAN = 2.0, 0.9
_SWING_FACTOR = 1.25


class AreaLaw(NamedTuple):
    """S = slope·L − gamma, and the error of gamma."""

    slope: float
    gamma: float
    error: float


@dataclass(frozen=True)
class FitRange:
    """The perimeters that a fit needs, for a state whose unit cell has so many orbitals."""

    cell: int

    @property
    def thinnest(self) -> float:
        """Below it, the cylinder is too near its crystal."""
        return _THINNEST * sqrt(2 * pi * self.cell)

    @property
    def span(self) -> float:
        """About one oscillation."""
        return _NARROWEST_SPAN * sqrt(2 * pi * self.cell)

    def missing(self, perimeters: Floats) -> list[int]:
        """Whole perimeters to add to these, as small as will do, since those are cheapest."""
        have, added = sorted(perimeters.tolist()), []
        lowest = ceil(self.thinnest)
        downward = range(floor(have[-1]), lowest - 1, -1) if have else range(0)
        upward = count(max(ceil(have[-1]), lowest) if have else lowest)
        for candidate in chain(downward, upward):
            if len(have) >= FEWEST_POINTS and have[-1] - have[0] >= self.span:
                break
            widens = not have or not have[0] <= candidate <= have[-1]
            if candidate not in have and (widens or len(have) < FEWEST_POINTS):
                have = sorted([*have, candidate])
                added.append(candidate)
        return sorted(added)


def fit_area_law(perimeters: Floats, entropies: Floats, errors: Floats) -> AreaLaw:
    """The least-squares line through ascending perimeters that span an oscillation.

    The error of γ adds the points' own errors, all with the worst signs, and how far the
    intercepts of neighbouring points swing about γ.
    """
    inverse = np.linalg.pinv(np.column_stack([perimeters, -np.ones(len(perimeters))]))
    slope, gamma = inverse @ entropies
    local = np.diff(entropies) / np.diff(perimeters) * perimeters[1:] - entropies[1:]
    error = np.abs(inverse[1]) @ errors + _SWING_FACTOR * np.abs(local - gamma).max()
    return AreaLaw(float(slope), float(gamma), float(error))
