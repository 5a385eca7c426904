"""Finite droplets: which edge states a root pattern stands for.

The left edge is a primary state. Starting from it, the *densest* pattern keeps the level at 0.
Any other configuration has, after i particles, the level Σ (its orbitals − the densest's). The
root's level after all particles is that of the right edge state.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import accumulate

import numpy as np

from pmps.arrays import Ints
from pmps.cft.spin_family import FieldGraph
from pmps.states.patterns import Pattern, positions_of
from pmps.states.species import downs_in, modes_of, particles_in
from pmps.states.state import State

STATION = 128  # above any level whose states can be built


def densest_positions(
    state: State, family: int, field: int, first: int, particles: int
) -> tuple[int, ...]:
    """The orbitals of the densest pattern that starts from a field, with a particle at `first`."""
    gaps = state.gaps(family)
    steps = (gaps[(field + i) % len(gaps)] for i in range(particles - 1))
    return tuple(accumulate(steps, initial=first))


@dataclass(frozen=True)
class Droplet:
    """A finite state: its root, and the family and field of its left edge."""

    state: State
    family: int
    field: int
    contents: Pattern

    @cached_property
    def root(self) -> Pattern:
        """The root's occupations, of both species together."""
        return tuple(map(particles_in, self.contents))

    @cached_property
    def positions(self) -> tuple[int, ...]:
        """The orbitals of the root's particles."""
        return positions_of(self.root)

    @cached_property
    def modes(self) -> tuple[int, ...]:
        """Their modes, which tell the species too."""
        return modes_of(self.contents, self.state.species)

    @property
    def downs(self) -> int:
        """The number of particles of the second species."""
        return int(downs_in(sum(self.contents)))

    @cached_property
    def graph(self) -> FieldGraph:
        """That of its family's fields."""
        return self.state.graph(self.family)

    @property
    def particles(self) -> int:
        """The number of particles."""
        return len(self.positions)

    @property
    def orbitals(self) -> int:
        """The number of orbitals."""
        return len(self.root)

    @cached_property
    def densest(self) -> tuple[int, ...]:
        """The orbitals of the densest pattern with the same left edge."""
        first = self.positions[0]
        return densest_positions(self.state, self.family, self.field, first, self.particles)

    @property
    def charge(self) -> Fraction:
        """The charge on the bond before the first orbital."""
        return self.state.emission_charge(self.family, self.field) + self.positions[0]

    def levels(self, positions: Sequence[int]) -> tuple[int, ...]:
        """A configuration's level before any particle, and after each."""
        return tuple(accumulate((a - b for a, b in zip(positions, self.densest)), initial=0))

    @property
    def root_levels(self) -> tuple[int, ...]:
        """The root's. No configuration that is squeezed from it has lower ones."""
        return self.levels(self.positions)

    @property
    def edge_level(self) -> int:
        """The level of the right edge state; 0 unless there are quasiholes or edge modes."""
        return sum(self.positions) - sum(self.densest)

    @property
    def is_excited(self) -> bool:
        """Whether the right edge state is a descendant."""
        return self.edge_level > self.graph.lowest(self.field_after(self.particles, self.downs))

    @property
    def right_edge(self) -> tuple[FieldGraph, int]:
        """Its family's graph, and its field."""
        return self.graph, self.field_after(self.particles, self.downs)

    @property
    def spare_orbitals(self) -> list[int]:
        """For each species: by how many orbitals it ends before the other, if it has particles."""
        graph, end = self.right_edge
        present = {mode % self.state.species for mode in self.modes}
        behind = {own: graph.lowest(graph.before(end, own)) for own in present}
        least = min(behind.values())
        return [behind.get(own, least) - least for own in range(self.state.species)]

    def field_after(self, particles: int, downs: int = 0) -> int:
        """The neutral field on a bond with this many particles before it, `downs` among them."""
        return self.graph.moved(self.field, particles, downs)

    def stations(self, modes: Ints | Sequence[int]) -> Ints:
        """A configuration's levels, each plus STATION times the down particles so far.

        Given rows of configurations, it has a row for each.
        """
        rows, species = np.asarray(modes), self.state.species
        rises = rows // species - np.array(self.densest)
        if species > 1:
            rises += STATION * (rows % species)
        return np.insert(np.cumsum(rises, axis=-1), 0, 0, axis=-1)

    def lowest_along(self, modes: Sequence[int]) -> tuple[int, ...]:
        """The lowest level of each field that a configuration passes."""
        downs = accumulate((mode % self.state.species for mode in modes), initial=0)
        return tuple(self.graph.lowest(self.field_after(*counts)) for counts in enumerate(downs))

    def holds(self, modes: Sequence[int], p_max: int) -> bool:
        """Whether a configuration is squeezed from the root, and its levels have states."""
        positions = [mode // self.state.species for mode in modes]
        levels, floors, lowest = self.levels(positions), self.root_levels, self.lowest_along(modes)
        on_bonds = [level for level, a, b in zip(levels[1:], positions, positions[1:]) if a < b]
        return (
            levels[-1] == floors[-1]
            and max(on_bonds, default=0) <= p_max
            and all(level >= max(others) for level, *others in zip(levels, floors, lowest))
        )

    def lowest_levels(self) -> Ints:
        """[particles, downs]: the lowest level of the field after them."""
        counts = range(self.particles + 1), range(self.downs + 1)
        return np.array(
            [[self.graph.lowest(self.field_after(n, d)) for d in counts[1]] for n in counts[0]]
        )

    def spread(self, particles: int) -> int:
        """The least sum of so many particles' distances from the orbital of the first."""
        if not self.state.fermionic:
            return 0
        full, rest = divmod(particles, self.state.species)
        return self.state.species * full * (full - 1) // 2 + rest * full

    @cached_property
    def exact_level(self) -> int:
        """The highest level on any bond: the P_max at which the state is exact."""
        return self._highest_level(gap_at_cut=1)

    @cached_property
    def top_level(self) -> int:
        """The highest level after any particle. It may lie inside an orbital that several share."""
        return self._highest_level(gap_at_cut=int(not self.state.shares_orbitals))

    def _highest_level(self, gap_at_cut: int) -> int:
        """Pack the first i particles as far right as the others and the total momentum allow."""
        total, highest = sum(self.positions), self.edge_level
        for i, base in enumerate(accumulate(self.densest[:-1]), 1):
            rest = self.particles - i
            left_spread, right_spread = self.spread(i), self.spread(rest)
            balance = (total + left_spread - right_spread - rest * gap_at_cut) // self.particles
            for last in (balance, balance + 1):
                room = total - rest * (last + gap_at_cut) - right_spread
                highest = max(highest, min(i * last - left_spread, room) - base)
        return highest

    def admissible_configurations(self) -> Iterator[tuple[int, ...]]:
        """All patterns that obey the exclusion rule, with this left edge and the same momentum."""
        k, closest = self.state.cluster, self.state.closest
        # Excitations sit among the last particles, so the search goes from right to left.
        stack: list[tuple[tuple[int, ...], int]] = [((), self.edge_level)]
        while stack:
            tail, spare = stack.pop()
            i = self.particles - len(tail) - 1
            if spare == 0:
                yield self.densest[: i + 1] + tail
            elif i >= 0:
                room = [self.densest[i] + spare]
                room += [tail[0] - closest] if tail else []
                room += [tail[k - 1] - int(k * self.state.q)] if len(tail) >= k else []
                for position in range(self.densest[i], min(room) + 1):
                    stack.append(((position, *tail), spare - position + self.densest[i]))
