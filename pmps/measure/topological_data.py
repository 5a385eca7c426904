"""The shift, the central charge, and the sectors' spins and quantum dimensions, from orbital cuts.

On a wide cylinder, a sector a has the mean momentum and the entropy

    K_a = ν·(S − 1)·L²/16π² + (c − ν)/24 − h_a,    S_a = S_vacuum + ln d_a,

where K counts from the root's, and from a symmetric cut. The corrections oscillate in L and decay.
So a value is read at the widest perimeter, and its error is its swing over the last oscillation.
"""

from dataclasses import dataclass
from math import pi
from typing import NamedTuple

import numpy as np

from pmps.arrays import Floats
from pmps.measure.area_law import FitRange
from pmps.measure.cut_momenta import root_momentum
from pmps.states.lookup import default_sector
from pmps.states.state import State

FEWEST_PERIMETERS = 3
_SWING_FACTOR = 1.6


class Settled(NamedTuple):
    """A value at the widest perimeter, its error, and its `course` over all perimeters."""

    value: Floats
    error: Floats
    course: Floats


def perimeters_to_add(perimeters: Floats, needs: FitRange) -> list[int]:
    """Whole ones that would give the last oscillation enough points."""
    have = perimeters.tolist()
    widest = max([*have, np.ceil(needs.thinnest + needs.span)])
    added = [] if widest in have else [int(widest)]
    for share in (1.0, 0.5):
        low, high = (widest - needs.span * own * share for own in (1.6, 0.7))
        high = min(high, widest - 1)
        if not any(max(low, widest - 1.6 * needs.span) <= own <= high for own in have + added):
            added.append(round((low + high) / 2))
    while len(set(have + added)) < FEWEST_PERIMETERS:
        added.append(max(n for n in range(int(widest)) if n not in have + added))
    return sorted(added)


@dataclass(frozen=True)
class CutData:
    """`entropy` and `momentum` have a row for each of the ascending `perimeters`, and a column for
    each sector. `error` is the truncation's, for each row."""

    state: State
    perimeters: Floats
    entropy: Floats
    momentum: Floats
    error: Floats

    @property
    def _vacuum(self) -> int:
        return self.state.sectors.index(default_sector(self.state))

    @property
    def _last_oscillation(self) -> slice:
        start = self.perimeters[-1] - FitRange(sum(self.state.gaps(0))).span
        first = np.flatnonzero(self.perimeters <= start).max(initial=0)
        return slice(min(int(first), len(self.perimeters) - FEWEST_PERIMETERS), None)

    def _settled(self, course: Floats, error_factor: Floats | float) -> Settled:
        swing = np.abs(course[self._last_oscillation] - course[-1]).max(axis=0)
        # The vacuum's own numbers have no error, even where the others' are unknown.
        by_truncation = error_factor * np.where(error_factor, self.error[-1], 0.0)
        return Settled(course[-1], _SWING_FACTOR * swing + by_truncation, course)

    @property
    def _not_vacuum(self) -> Floats:
        return 1.0 - np.eye(len(self.state.sectors))[self._vacuum]

    def spins(self) -> Settled:
        """h_a, for each sector."""
        return self._settled(self.momentum[:, [self._vacuum]] - self.momentum, 2 * self._not_vacuum)

    def quantum_dimensions(self) -> Settled:
        """d_a, for each sector."""
        course = np.exp(self.entropy - self.entropy[:, [self._vacuum]])
        return self._settled(course, 2 * course[-1] * self._not_vacuum)

    @property
    def _areas(self) -> Floats:
        """The factor of S − 1 in K."""
        return float(self.state.filling) * self.perimeters**2 / (16 * pi**2)

    def vacuum_momentum(self) -> Floats:
        """K for each perimeter, as a mean over the cuts of the vacuum's unit cell.

        They are one state, so their momenta differ by those of their roots. The mean cancels the
        density wave.
        """
        vacuum = default_sector(self.state)
        offset, cell = float(vacuum.charge), self.state.cell(0)
        roots = np.mean([root_momentum(sector.root, offset) for sector in cell])
        own = root_momentum(vacuum.root, offset) + float(self.state.filling) * offset**2 / 2
        momentum: Floats = self.momentum[:, : len(cell)].mean(axis=1) + roots - own
        return momentum

    def shift(self) -> tuple[float, float]:
        """S and its error, from the slope of K. Weighting the sectors by d² cancels most swings."""
        weights, last = self.quantum_dimensions().value ** 2, self._last_oscillation
        momentum, areas = (self.momentum @ weights / weights.sum())[last], self._areas[last]
        inverse = np.linalg.pinv(np.column_stack([areas, np.ones(len(areas))]))[0]
        slope = inverse @ momentum
        swing = np.abs(np.diff(momentum) / np.diff(areas) - slope).max()
        # A few points may lie on one flank of a swing, whose height the sectors' spread tells.
        spread = self.spins().error.max() / np.ptp(areas)
        return float(1 + slope), float(
            _SWING_FACTOR * swing + spread + np.abs(inverse) @ self.error[last]
        )

    def central_charge(self, shift: float, shift_error: float) -> Settled:
        """c, from what is left of K without the shift's term."""
        course = 24 * (self.vacuum_momentum() - (shift - 1) * self._areas) + float(
            self.state.filling
        )
        settled = self._settled(course, 24.0)
        return settled._replace(error=settled.error + 24 * self._areas[-1] * shift_error)
