"""The table of all two-body expectation values, and sums over it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from pmps.arrays import Floats, Ints, Numbers
from pmps.states.state import State


class Reach(NamedTuple):
    """The table's size, in orbitals. Rows that haven't decayed by `gap` go on to `widest_gap`."""

    hop: int
    gap: int
    widest_gap: int | None = None


def longest_kept_hop(state: State, hop: int, p_max: int) -> int:
    """Between its two halves, a hop shifts the level by its length, so P_max limits it.

    That fails if two particles can share an orbital, since then no bond need lie between them.
    """
    return hop if state.shares_orbitals else min(hop, p_max)


class PairRange(NamedTuple):
    """The pairs that start on the orbitals `rows`, within `orbitals` unless the state repeats.

    `gaps` may limit each hop to less than the `reach`.
    """

    orbitals: range
    rows: range
    reach: Reach
    gaps: tuple[int, ...] = ()

    def gap(self, hop: int) -> int:
        """The widest one of a hop."""
        return self.gaps[hop] if self.gaps else self.reach.gap

    def moved(self, by: int) -> "PairRange":
        """The same, so many orbitals further."""
        orbitals, rows = (range(own.start + by, own.stop + by) for own in self[:2])
        return self._replace(orbitals=orbitals, rows=rows)


class Channel(NamedTuple):
    """The species that are created on a hop's first and last orbital.

    With `flips`, each end removes the other end's species, and else its own.
    """

    first: int = 0
    last: int = 0
    flips: bool = False


def channels(species: int) -> list[Channel]:
    """All that conserve each species' number."""
    pairs = list(product(range(species), repeat=2))
    return [Channel(a, b) for a, b in pairs] + [Channel(a, b, True) for a, b in pairs if a != b]


@dataclass(frozen=True)
class PairTable:
    """All two-body expectation values, which momentum conservation reduces to

        by_channel[channel][i, s, t] = ⟨c†_i c†_{i+2s+t} c_{i+s+t} c_{i+s}⟩.

    i counts from the first orbital of the droplet, or of the unit cell. Beyond the table, the
    orbitals are uncorrelated. `remainder` estimates what that leaves out of a sum over all
    distances, for each particle.

    `by_species` are the occupations. A pair of the species α and β counts with the symmetric
    `weights[α, β]`, by default 1.
    """

    by_channel: Mapping[Channel, Floats]
    by_species: Floats
    periodic: bool
    fermionic: bool
    remainder: float = 0.0
    chosen_weights: Floats | None = None

    def weighted(self, weights: Floats) -> "PairTable":
        """The same with other weights."""
        return replace(self, chosen_weights=weights)

    @cached_property
    def weights(self) -> Floats:
        """Those of the pairs of species."""
        all_alike = np.ones((len(self.by_species),) * 2)
        return all_alike if self.chosen_weights is None else self.chosen_weights

    @cached_property
    def occupations(self) -> Floats:
        """⟨n_j⟩ of all species together, whatever the weights."""
        total: Floats = self.by_species.sum(axis=0)
        return total

    @property
    def own_share(self) -> float:
        """The weight of a particle that is paired with itself, as a mean over the particles."""
        return float(self.weights.diagonal() @ self.by_species.sum(axis=1) / self.occupations.sum())

    @property
    def pair_share(self) -> float:
        """The mean weight of two unrelated particles."""
        shares = self.by_species.sum(axis=1) / self.occupations.sum()
        return float(shares @ self.weights @ shares)

    def _summed(self, flips: bool) -> Floats:
        if len(self.by_channel) == 1 and self.chosen_weights is None:
            return self.by_channel[Channel()]
        terms = (
            self.weights[own.first, own.last] * values
            for own, values in self.by_channel.items()
            if own.flips == flips or own.first == own.last
        )
        total: Floats = sum(terms, np.zeros(1))
        return total

    @cached_property
    def values(self) -> Floats:
        """The weighted table, where each particle stays at its own end of the hop."""
        return self._summed(flips=False)

    @cached_property
    def exchanged(self) -> Floats:
        """The same, where the two go to each other's ends, but for the sign of that exchange."""
        return self._summed(flips=True)

    def species_on(self, j: Ints | int) -> Floats:
        """⟨n_j⟩ for any j, with the species as the last axis."""
        count, j = len(self.occupations), np.asarray(j)
        inside = self.periodic | ((j >= 0) & (j < count))
        occupations: Floats = self.by_species.T[j % count] * inside[..., None]
        return occupations

    def occupation(self, j: Ints | int) -> Floats:
        """⟨n_j⟩ for any j, with the weights of particles that are paired with themselves."""
        return self.species_on(j) @ self.weights.diagonal()

    def uncorrelated(self, i: Ints | int, j: Ints | int) -> Floats:
        """The weighted ⟨n_i⟩⟨n_j⟩."""
        products: Floats = (self.species_on(i) @ self.weights * self.species_on(j)).sum(axis=-1)
        return products

    def __call__(self, a: Ints | int, b: Ints, c: Ints) -> Floats:
        """The weighted ⟨c†_aα c†_bβ c_cβ c_dα⟩ with d = a + b − c, for arrays of orbitals."""
        d = a + b - c
        created, removed = np.minimum(a, b), np.minimum(c, d)
        i, s = np.minimum(created, removed), np.abs(created - removed)
        t, exchanges = np.minimum(np.abs(a - b), np.abs(c - d)), (a > b) != (d > c)
        starts, hops, gaps = self.values.shape
        entry = i % starts, s.clip(0, hops - 1), t.clip(0, gaps - 1)
        tabulated, distant = self.values[entry], self.uncorrelated(i, i + t)
        if self.exchanged is not self.values:
            tabulated = np.where(exchanges, self.exchanged[entry], tabulated)
            alike = (self.species_on(i) * self.species_on(i + t)) @ self.weights.diagonal()
            distant = np.where(exchanges, alike, distant)
        tabulated = tabulated * ((s < hops) & (self.periodic | ((i >= 0) & (i < starts))))
        sign = np.where(self.fermionic & exchanges, -1, 1)
        result: Floats = sign * np.where(t < gaps, tabulated, distant * (s == 0))
        return result


def table_of(matrices: Numbers, by_species: Floats, fermionic: bool, reach: Reach) -> PairTable:
    """A finite state's, from matrices[T, α, β, a′, a] = ⟨c†_{a′α} c†_{T−a′,β} c_{T−a,β} c_{aα}⟩.

    It keeps the real parts, since an entry always meets its conjugate with the same factor.
    """
    species, count = by_species.shape
    i, s, t = np.ogrid[:count, : reach.hop + 1, : reach.gap + 1]
    total, inside, tables = (2 * i + 2 * s + t) % len(matrices), i + 2 * s + t < count, {}
    for own in channels(species):
        entries = matrices[total, own.first, own.last, i, (i + s + t * own.flips) % count]
        tables[own] = entries.real * inside * (-1 if fermionic and own.flips else 1)
    return PairTable(tables, by_species, False, fermionic)


def transfers(table: PairTable, hop: Ints | int, gap: Ints) -> Floats:
    """Σ_a ⟨c†_a c†_{a+gap−hop} c_{a+gap} c_{a−hop}⟩ / N: the pairs `gap` apart that swap `hop`."""
    total: Any = sum(table(a, a + gap - hop, a + gap) for a in range(len(table.occupations)))
    result: Floats = total / table.occupations.sum()
    return result


def connected(table: PairTable, gap: Ints) -> Floats:
    """Σ_a ⟨δn_a δn_{a+gap}⟩ / N."""
    a = np.arange(len(table.occupations))[:, None]
    mean = table.uncorrelated(a, a + gap).sum(axis=0) / table.occupations.sum()
    result: Floats = transfers(table, 0, gap) + table.own_share * (gap == 0) - mean
    return result
