"""A droplet with quasiholes: its orbitals, and the level at which it is exact."""

from dataclasses import dataclass
from fractions import Fraction
from itertools import accumulate

import numpy as np

from pmps.states.droplet import Droplet, densest_positions
from pmps.states.patterns import pattern_of
from pmps.states.state import State


@dataclass(frozen=True)
class PinnedDroplet(Droplet):
    """Its root is the densest pattern, with the extra orbitals left empty at the end.

    The quasiholes lie on the bonds from `first_bond` to `last_bond`.
    """

    first_bond: int = 0
    last_bond: int = 0

    @classmethod
    def of(
        cls, state: State, family: int, field: int, particles: int, flux: Fraction
    ) -> "PinnedDroplet":
        """With quasiholes of this total flux, after which the last field is the first one again."""
        # The last electron leaves its field on the level 0.
        ends = (state.emission_charge(family, own) for own in (field, field - 1))
        last = next(ends) + flux + (particles - 1) * state.q - next(ends)
        positions = densest_positions(state, family, field, 0, particles)
        return cls(state, family, field, pattern_of(positions, int(last) + 1))

    def _highest_level(self, gap_at_cut: int) -> int:
        """Before a quasihole a level counts from the left edge, and behind one from the right."""
        gaps = self.state.gaps(self.family)
        steps = (gaps[(self.field - 2 - i) % len(gaps)] for i in range(self.particles - 1))
        left, right = self.densest, tuple(accumulate(steps, initial=0))
        return max(
            self._highest_from(left, right, self.last_bond, gap_at_cut),
            self._highest_from(right, left, self.orbitals - self.first_bond, gap_at_cut),
        )

    def _highest_from(
        self, near: tuple[int, ...], far: tuple[int, ...], last_bond: int, gap_at_cut: int
    ) -> int:
        """`near` and `far` are the densest patterns, each counted from its own edge.

        The particles before a bond crowd against it, as far as the others and the largest total
        momentum allow.
        """
        spacing, bonds, highest = int(self.state.fermionic), np.arange(last_bond + 1), 0
        most = [0, *accumulate(self.orbitals - 1 - position for position in far)]
        for before, densest in enumerate(accumulate(near), 1):
            rest = self.particles - before
            crowded = before * (bonds - gap_at_cut) - spacing * before * (before - 1) // 2
            others = rest * bonds + spacing * rest * (rest - 1) // 2
            sums = np.minimum(crowded, most[-1] - others)[others <= most[rest]]
            highest = max(highest, int(sums.max(initial=0)) - densest)
        return highest
