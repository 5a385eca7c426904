"""Errors from the truncation, and the topological entanglement entropy."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pmps.arrays import Floats

# Levels of even and odd P_max converge differently, so entropies are compared two levels apart.
LEVELS_COMPARED = (4, 2, 0)
FEWEST_POINTS = 3
_ROUNDING = 1e-11
# Corrections to the area law fall by a factor e over about two correlation lengths.
_DECAY_PERIMETER = 6.0


def truncation_error(entropies: Sequence[float]) -> float:
    """How far the last of the entropies at P_max − 4, P_max − 2 and P_max is from the limit.

    It is twice the rest of the geometric series. The steps shrink faster than that in the end.
    """
    earlier, last = np.abs(np.diff(entropies))
    ratio = min(max(last / max(earlier, _ROUNDING), 0.1), 0.9)
    return float(2 * last * ratio / (1 - ratio)) + _ROUNDING


class AreaLaw(NamedTuple):
    """S = slope·L − gamma."""

    slope: float
    gamma: float
    error: float


def fit_area_law(perimeters: Floats, entropies: Floats, errors: Floats) -> AreaLaw:
    """The least-squares line through at least three ascending perimeters.

    The error of γ adds three parts: the points' own errors, all with the worst signs; how far
    the intercepts of neighbouring points scatter about γ; and how far they may yet drift.
    """
    inverse = np.linalg.pinv(np.column_stack([perimeters, -np.ones(len(perimeters))]))
    slope, gamma = inverse @ entropies
    middles = (perimeters[1:] + perimeters[:-1]) / 2
    local = np.diff(entropies) / np.diff(perimeters) * perimeters[1:] - entropies[1:]
    drift = np.abs(np.diff(local) / np.diff(middles))[-2:].max() * _DECAY_PERIMETER
    error = np.abs(inverse[1]) @ errors + np.abs(local - gamma).max() + drift
    return AreaLaw(float(slope), float(gamma), float(error))
