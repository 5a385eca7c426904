"""The energy that quasiholes add to the infinite cylinder.

Every pair's energy is booked on its first orbital, and summed under a smooth window round the
quasiholes. The same sum in the ground state is taken off: in the left one's up to the quasiholes'
centre, and in the right one's from there on.

The Coulomb energy has the ground state's uniform background. A net charge's images would make it
infinite, so the potential is 1/r + Σ_{n≠0} (1/|r + nL| − 1/|nL|), which is 1/r at short distances.
A thickness or a gate changes each particle's energy with its own images, and that counts too.
"""

from collections.abc import Sequence
from math import ceil
from typing import NamedTuple

import numpy as np

from pmps.arrays import Floats, Ints
from pmps.measure.energy import direct_elements
from pmps.measure.interactions import Coulomb, Hamiltonian, Interaction
from pmps.measure.pair_table import PairRange, PairTable, Reach, longest_kept_hop
from pmps.measure.quasihole_shapes import smooth_step, smoothing_width
from pmps.mps.geometry import Cylinder
from pmps.states.species import by_species
from pmps.states.state import State

# In magnetic lengths: from a quasihole to the window's edge, that edge's least width, and its shift
# for the error; the longest distance of a pair, and the length over which pairs decorrelate.
_MARGIN, _NARROWEST_EDGE, _EDGE_SHIFT = 4.0, 1.6, 1.5
_LONGEST_GAP, _DECAY_LENGTH = 24.0, 2.0
_WIDTHS_TO_VANISH, _NEGLIGIBLE = 4.5, 1e-8


class _Elements(NamedTuple):
    """What an entry [s, t] of the pair table counts, for one interaction.

    A Coulomb interaction also has a `mean_field` by distance, and each particle's own `images`.
    """

    weights: Floats | None
    direct: Floats
    exchange: Floats
    mean_field: Floats | None = None
    images: float = 0.0


def _elements(
    geometry: Cylinder, interaction: Interaction, hops: int, longest: int
) -> tuple[Floats, Floats]:
    s, t, every = np.arange(hops + 1)[:, None], np.arange(longest + 1), np.arange(2 * longest)
    elements = direct_elements(geometry, interaction, every, every)
    counts = np.where(s, 2, 1) * np.where(t, 1, 0.5)
    counts[0, 0] /= 2
    return counts * elements[s, s + t], counts * elements[s + t, s]


class ExcessEnergy:
    """The stretch that is measured, and what each entry of its pair table counts."""

    def __init__(
        self, state: State, geometry: Cylinder, hamiltonian: Hamiltonian, places: Floats, p_max: int
    ) -> None:
        cell, self._spacing = state.sectors[0].contents, geometry.spacing
        self._fillings = np.array(by_species(sum(cell))[: state.species])[:, None] / len(cell)
        self._width = max(_NARROWEST_EDGE, smoothing_width(state, geometry))
        self._centre = (places.min() + places.max()) / 2
        self._edge = float(np.ptp(places)) / 2 + max(_MARGIN + 3 * self._width, 5.5 * self._width)
        self.rows = self._within(self._edge + _WIDTHS_TO_VANISH * self._width)
        longest = ceil(_LONGEST_GAP / self._spacing)
        if not hamiltonian.is_coulomb:
            highest = max(max(own.pseudopotentials(geometry)) for own in hamiltonian.interactions)
            longest = geometry.pair_range(highest)
        hops, sign = longest_kept_hop(state, longest // 2, p_max), (-1) ** state.fermionic
        pairs = [_elements(geometry, own, hops, longest) for own in hamiltonian.interactions]
        felt = np.abs(pairs).sum(axis=(0, 1))
        felt *= np.exp(
            -np.arange(longest + 1) * self._spacing / _DECAY_LENGTH * hamiltonian.is_coulomb
        )
        counted = np.flip(np.maximum.accumulate(np.flip(felt > _NEGLIGIBLE * felt.max()), axis=1))
        gaps = counted.sum(axis=1) - 1
        self.gaps: Ints = np.maximum(gaps[: np.flatnonzero(gaps >= 0).max(initial=0) + 1], 1)
        kept = np.s_[: len(self.gaps), : self.gaps.max() + 1]
        # The mean field is long-ranged, so the charges that it sees have a wider window.
        self._outer_edge = self._edge + 2 * _WIDTHS_TO_VANISH * self._width
        reach = (
            _WIDTHS_TO_VANISH * self._width + (self.gaps.max() + 2 * len(self.gaps)) * self._spacing
        )
        self.orbitals = self._within(self._outer_edge + reach)
        reach_of_table = Reach(len(self.gaps) - 1, int(self.gaps.max()))
        self.pairs = PairRange(self.orbitals, self.rows, reach_of_table, tuple(self.gaps.tolist()))
        self._is_coulomb, self._parts = hamiltonian.is_coulomb, []
        for (weights, own), (direct, exchange) in zip(hamiltonian.terms(state.species), pairs):
            part = _Elements(weights, (direct * counted)[kept], sign * (exchange * counted)[kept])
            if isinstance(own, Coulomb):
                field = direct_elements(
                    geometry, own, np.zeros(1, int), np.arange(len(self.orbitals))
                )[0]
                part = part._replace(mean_field=field, images=own.image_energy(geometry.perimeter))
            self._parts.append(part)

    def _within(self, distance: float) -> range:
        ends = (self._centre - distance, self._centre + distance)
        return range(*(round(end / self._spacing) for end in ends))

    def _places(self, orbitals: range) -> Floats:
        return (np.array(orbitals) + 0.5) * self._spacing - self._centre

    def _terms(self, table: PairTable) -> Floats:
        """Each entry's energy, from a table of the `rows` with all `orbitals`' occupations."""
        terms: Floats = np.sum([self._part(table, own) for own in self._parts], axis=0)
        return terms

    def _part(self, table: PairTable, part: _Elements) -> Floats:
        """The mean field's energy is taken out of s = 0, and booked on t = 0."""
        table = table if part.weights is None else table.weighted(part.weights)
        terms = table.values * part.direct + table.exchanged * part.exchange
        if part.mean_field is not None:
            i, t = np.array(self.rows)[:, None] - self.orbitals.start, np.arange(self.gaps[0] + 1)
            terms[:, 0, t] -= (
                part.mean_field[t] * np.where(t, 1, 0.5) * table.uncorrelated(i, i + t)
            )
            charges, here = table.by_species - self._fillings, i[:, 0]
            seen = smooth_step(np.abs(self._places(self.orbitals)) - self._outer_edge, self._width)
            potentials = (seen * charges) @ part.mean_field[np.abs(i - np.arange(len(seen)))].T
            terms[:, 0, 0] += (charges[:, here] * (table.weights @ potentials)).sum(axis=0) / 2
            terms[:, 0, 0] += part.images * table.occupation(here)
        return terms

    def _ground_terms(self, ground: PairTable) -> Floats:
        rows = np.array(self.rows) % len(ground.values)
        tables = {
            key: own[rows, :, : self.pairs.reach.gap + 1] for key, own in ground.by_channel.items()
        }
        occupations = ground.species_on(np.array(self.orbitals)).T
        return self._terms(PairTable(tables, occupations, False, ground.fermionic))

    def measure(self, table: PairTable, grounds: Sequence[PairTable]) -> tuple[float, float]:
        """From the table of the `pairs`, and those of the ground states to the left and right.

        Gives the energy, and an estimate of what the window and the longest gap leave out.
        """
        terms = self._terms(table)
        places, (s, t) = self._places(self.rows), np.indices(terms.shape[1:])
        left = smooth_step(places[:, None, None] + (s + t / 2) * self._spacing, self._width)
        terms -= left * self._ground_terms(grounds[0])
        terms -= (1 - left) * self._ground_terms(grounds[-1])
        whole, narrower = (
            np.tensordot(smooth_step(np.abs(places) - edge, self._width), terms, 1)
            for edge in (self._edge, self._edge - _EDGE_SHIFT)
        )
        farthest = whole[t > 0.8 * self.gaps[:, None]].sum() if self._is_coulomb else 0
        return float(whole.sum()), float(abs((whole - narrower).sum()) + abs(farthest))
