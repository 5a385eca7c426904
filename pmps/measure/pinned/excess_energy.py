"""The energy that quasiholes add to the infinite cylinder.

Every pair's energy is booked on its first orbital, and summed under a smooth window round the
quasiholes. The same sum in the ground state is taken off: in the left one's up to the quasiholes'
centre, and in the right one's from there on.

The Coulomb energy has the ground state's uniform background. A net charge's images would make it
infinite, so the potential is 1/r + Σ_{n≠0} (1/|r + nL| − 1/|nL|), which is 1/r at short distances.
"""

from math import ceil
from typing import NamedTuple

import numpy as np

from pmps.arrays import Floats, Ints
from pmps.measure.energy import direct_elements
from pmps.measure.interactions import Coulomb, Interaction
from pmps.measure.pair_table import Reach, pair_table
from pmps.measure.pinned.products import Pairs
from pmps.measure.pinned.shapes import smooth_step, smoothing_width
from pmps.mps.geometry import Cylinder
from pmps.pinned.environments import PinnedEnvironments
from pmps.states.state import State

# In magnetic lengths: from a quasihole to the window's edge, that edge's least width, and its shift
# for the error; the longest distance of a pair, and the length over which pairs decorrelate.
_MARGIN, _NARROWEST_EDGE, _EDGE_SHIFT = 4.0, 1.6, 1.5
_LONGEST_GAP, _DECAY_LENGTH = 24.0, 2.0
_WIDTHS_TO_VANISH, _NEGLIGIBLE = 4.5, 1e-8


class ExcessEnergy:
    """The stretch that is measured, and what each entry of its pair table counts."""

    def __init__(
        self,
        state: State,
        geometry: Cylinder,
        interaction: Interaction,
        places: Floats,
        p_max: int,
    ) -> None:
        self._filling, self._spacing = float(state.filling), geometry.spacing
        self._width = max(_NARROWEST_EDGE, smoothing_width(state, geometry))
        self._centre = (places.min() + places.max()) / 2
        self._edge = float(np.ptp(places)) / 2 + max(_MARGIN + 3 * self._width, 5.5 * self._width)
        self.rows = self._within(self._edge + _WIDTHS_TO_VANISH * self._width)
        longest = ceil(_LONGEST_GAP / self._spacing)
        if is_short := not isinstance(interaction, Coulomb):
            longest = geometry.pair_range(max(interaction.pseudopotentials(geometry)))
        hops = min(longest // 2, p_max) if state.fermionic else longest // 2
        s, t, every = np.arange(hops + 1)[:, None], np.arange(longest + 1), np.arange(2 * longest)
        direct = direct_elements(geometry, interaction, every, every)
        kernel = direct[s, s + t] + (-1) ** state.fermionic * direct[s + t, s]
        kernel *= np.where(s, 2, 1) * np.where(t, 1, 0.5 * (not state.fermionic))
        kernel[0, 0] /= 2
        felt = np.abs(kernel) * (1 if is_short else np.exp(-t * self._spacing / _DECAY_LENGTH))
        counted = np.flip(np.maximum.accumulate(np.flip(felt > _NEGLIGIBLE * felt.max()), axis=1))
        gaps = counted.sum(axis=1) - 1
        self.gaps: Ints = np.maximum(gaps[: np.flatnonzero(gaps >= 0).max(initial=0) + 1], 1)
        self._kernel = (kernel * counted)[: len(self.gaps), : self.gaps.max() + 1]
        # The mean field is long-ranged, so the charges that it sees have a wider window.
        self._outer_edge = self._edge + 2 * _WIDTHS_TO_VANISH * self._width
        reach = (
            _WIDTHS_TO_VANISH * self._width + (self.gaps.max() + 2 * len(self.gaps)) * self._spacing
        )
        self.orbitals = self._within(self._outer_edge + reach)
        self._mean_field = None
        if not is_short:
            distances = np.arange(len(self.orbitals))
            self._mean_field = direct_elements(geometry, interaction, np.zeros(1, int), distances)[
                0
            ]

    def _within(self, distance: float) -> range:
        ends = (self._centre - distance, self._centre + distance)
        return range(*(round(end / self._spacing) for end in ends))

    def _places(self, orbitals: range) -> Floats:
        return (np.array(orbitals) + 0.5) * self._spacing - self._centre

    def _terms(self, table: Floats, occupations: Floats) -> Floats:
        """Each entry's energy. The mean field's is taken out of s = 0, and booked on t = 0."""
        terms = table * self._kernel
        if self._mean_field is not None:
            i, t = np.array(self.rows)[:, None] - self.orbitals.start, np.arange(self.gaps[0] + 1)
            plain = self._mean_field[t] * np.where(t, 1, 0.5) * occupations[i] * occupations[i + t]
            terms[:, 0, t] -= plain
            charges = occupations - self._filling
            seen = smooth_step(np.abs(self._places(self.orbitals)) - self._outer_edge, self._width)
            potential = self._mean_field[np.abs(i - np.arange(len(charges)))] @ (seen * charges)
            terms[:, 0, 0] += charges[i[:, 0]] * potential / 2
        return terms

    def _ground_terms(self, environments: PinnedEnvironments, end: int) -> Floats:
        assert environments.far
        start = environments.chain.graph.cell_bond(end, 0)
        reach = Reach(len(self.gaps) - 1, int(self.gaps.max()))
        ground = pair_table(environments.far[end].ground, start, reach)
        table = ground.values[np.array(self.rows) % len(ground.values), :, : reach.gap + 1]
        return self._terms(table, ground.occupation(np.array(self.orbitals)))

    def measure(self, environments: PinnedEnvironments) -> "Energy":
        """Collective."""
        pairs = Pairs(environments, self.orbitals)
        terms = self._terms(pairs.table(self.rows, self.gaps), pairs.occupations())
        places, (s, t) = self._places(self.rows), np.indices(self._kernel.shape)
        left = smooth_step(places[:, None, None] + (s + t / 2) * self._spacing, self._width)
        terms -= left * self._ground_terms(environments, 0)
        terms -= (1 - left) * self._ground_terms(environments, -1)
        whole, narrower = (
            np.tensordot(smooth_step(np.abs(places) - edge, self._width), terms, 1)
            for edge in (self._edge, self._edge - _EDGE_SHIFT)
        )
        farthest = whole[t > 0.8 * self.gaps[:, None]].sum() if self._mean_field is not None else 0
        return Energy(float(whole.sum()), float(abs((whole - narrower).sum()) + abs(farthest)))


class Energy(NamedTuple):
    """`remainder` estimates what the window and the longest gap leave out."""

    value: float
    remainder: float
