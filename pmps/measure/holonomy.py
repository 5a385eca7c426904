"""What an exchange does to a set of states, from their overlaps along the path.

Each step projects onto the states at the next point, and the last one back onto the first. The
product doesn't depend on the basis or the phases on the way, so no monodromy need be known.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise
from math import pi, sin

import numpy as np
from scipy.linalg import fractional_matrix_power, polar

from pmps.arrays import Complexes
from pmps.errors import ComputationError, TooFewStatesError
from pmps.naming import named

# Below this, rounding and truncation would decide a step's phase.
_SMALLEST_OVERLAP, _FLATTEST_BASIS = 1e-6, 1e-9
_NEXT_ORDER = 0.15

Overlaps = Callable[[int, int], Complexes]
"""[a, b] is ⟨a at the first point|b at the second⟩."""


def holonomy(overlaps: Overlaps, points: Sequence[int], mixing: bool) -> Complexes:
    """The unitary matrix of the loop through these points, in the orthonormalised first basis.

    Without `mixing` there is one state, whose norm needn't be known.
    """

    def orthonormal(point: int) -> Complexes:
        if not mixing:
            return np.ones((1, 1), complex)
        gram = overlaps(point, point)
        norms = np.sqrt(gram.diagonal().real)
        gram = gram / np.outer(norms, norms)
        if not np.linalg.eigvalsh(gram)[0] > _FLATTEST_BASIS:
            raise ComputationError(
                "the channels' states are nearly the same, so they span no basis; take a larger "
                "separation"
            )
        basis: Complexes = fractional_matrix_power(gram, -0.5) / norms[:, None]
        return basis

    product = np.eye(len(orthonormal(points[0])), dtype=complex)
    for here, following in pairwise([*points, points[0]]):
        step = orthonormal(following).conj().T @ overlaps(following, here) @ orthonormal(here)
        unitary, size = polar(step)
        if not np.linalg.eigvalsh(size)[0] > _SMALLEST_OVERLAP * mixing:
            raise TooFewStatesError(
                f"two states along the path don't overlap; raise {named('p_max')}"
            )
        product = unitary @ product
    return product


def exchange_matrix(
    overlaps: Overlaps, steps: int, diameter: float, charge: float, mixing: bool
) -> tuple[Complexes, float]:
    """An exchange in so many steps, less its Aharonov-Bohm phase; and the error from the steps.

    Overlaps follow straight lines, so the flux is that through a polygon. Half as many steps have
    four times the error, which is thus taken off.
    """

    def in_steps(count: int) -> Complexes:
        area = count * (diameter / 2) ** 2 * sin(pi / count)
        loop = holonomy(overlaps, range(0, steps, steps // count), mixing)
        return loop * complex(np.exp(1j * charge * area))

    fine, coarse = in_steps(steps), in_steps(steps // 2)
    correction = (fine - coarse) / 3
    # The correction may vanish by chance, and then leaves the next order.
    error = float(np.linalg.norm(correction, 2)) + _NEXT_ORDER * (pi / steps) ** 4
    return polar(fine + correction)[0], error
