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

from pmps.errors import InputError
from pmps.naming import named
from pmps.states.lookup import default_sector, sector_named
from pmps.states.patterns import (
    LONGEST_PATTERN,
    Pattern,
    format_pattern,
    parse_pattern,
    pattern_of,
    positions_of,
)
from pmps.states.state import State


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
    root: Pattern

    @cached_property
    def positions(self) -> tuple[int, ...]:
        """The orbitals of the root's particles."""
        return positions_of(self.root)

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
    def edge_level(self) -> int:
        """The level of the right edge state; 0 unless there are quasiholes or edge modes."""
        return sum(self.positions) - sum(self.densest)

    def field_after(self, particles: int) -> int:
        """The neutral field on a bond with this many particles before it."""
        return (self.field + particles) % len(self.state.families[self.family].fields)

    @cached_property
    def exact_level(self) -> int:
        """The highest level on any bond: the P_max at which the state is exact."""
        return self._highest_level(gap_at_cut=1)

    @cached_property
    def top_level(self) -> int:
        """The highest level after any particle. For bosons it may lie inside an orbital."""
        return self._highest_level(gap_at_cut=int(self.state.fermionic))

    def _highest_level(self, gap_at_cut: int) -> int:
        """Pack the first i particles as far right as the others and the total momentum allow."""
        spacing, total = int(self.state.fermionic), sum(self.positions)
        highest = self.edge_level
        for i, base in enumerate(accumulate(self.densest[:-1]), 1):
            rest = self.particles - i
            left_spread, right_spread = (spacing * n * (n - 1) // 2 for n in (i, rest))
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


def find_droplet(
    state: State, particles: int | None, root: str | Sequence[int] | None, sector: str | None
) -> Droplet:
    """The droplet with this root, or else the densest one with this many particles."""
    chosen = None if sector is None else sector_named(state, sector)
    if root is None:
        start = chosen or default_sector(state)
        return _densest_droplet(state, start.family, start.field, particles or 0)
    pattern = parse_pattern(root)
    positions = positions_of(pattern)
    if not positions:
        raise InputError("the root holds no particle; give a pattern such as 1001001")
    if particles not in (None, len(positions)):
        raise InputError(
            f"the root {format_pattern(pattern)} holds {len(positions)} particles, but "
            f"{named('particles')} is {particles}. With {named('particles')}, the root is the "
            "whole pattern"
        )
    _check_exclusion(state, positions)
    families = range(len(state.families)) if chosen is None else [chosen.family]
    droplets = [
        Droplet(state, family, field, pattern)
        for family in families
        for field in range(len(state.families[family].fields))
    ]
    fitting = [d for d in droplets if all(a >= b for a, b in zip(positions, d.densest))]
    if not fitting:
        raise InputError(
            f"the root {format_pattern(pattern)} is denser than the sector {sector} allows; leave "
            f"out {named('sector')}, or take another root"
        )
    # Without Jacks, edges of different families are different states: then the vacuum's is meant.
    return min(fitting, key=lambda d: (0 if state.jack else d.family, d.edge_level))


def _densest_droplet(state: State, family: int, field: int, particles: int) -> Droplet:
    cycle = len(state.families[family].fields)
    if particles < 1 or particles % cycle:
        below = max(particles // cycle, 0) * cycle
        nearest = f"{below} or {below + cycle}" if below else str(cycle)
        raise InputError(
            f"{state.describe()} has no densest droplet of {particles} particles in this sector: "
            f"the nearest particle number is {nearest}"
            + (f". Other numbers need their own {named('root')}" if particles > 0 else "")
        )
    if particles * state.q > LONGEST_PATTERN:
        raise InputError(
            f"a droplet may have at most {LONGEST_PATTERN:,} orbitals; leave out "
            f"{named('particles')} for the infinite cylinder"
        )
    positions = densest_positions(state, family, field, 0, particles)
    return Droplet(state, family, field, pattern_of(positions, positions[-1] + 1))


def _check_exclusion(state: State, positions: Sequence[int]) -> None:
    for most, width in ((1, state.closest), (state.cluster, int(state.cluster * state.q))):
        for first, last in zip(positions, positions[most:]):
            if last - first < width:
                where = (
                    f"orbital {first} holds"
                    if first == last
                    else f"orbitals {first} to {last} hold"
                )
                raise InputError(
                    f"the root breaks the exclusion rule of {state.describe()}: {where} "
                    f"{sum(first <= p <= last for p in positions)} particles (counting orbitals "
                    f"from 0), but any {width} in a row may hold at most {most}"
                )
