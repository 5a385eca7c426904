"""Symplectic fermions, the neutral theory of the Haldane-Rezayi state.

The two Ψ are currents χ⁺ and χ⁻ of weight 1, with {χ⁺_m, χ⁻_n} = m·δ_{m+n}, and so ⟨χ⁺χ⁻⟩ = 1/z².
Their zero modes vanish in the ground state's family. A state is the two sets of its filled modes,
and its spin is the difference of their sizes. The modes are scaled by 1/√|m|.
"""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import cache
from itertools import product

import numpy as np

from pmps.arrays import Floats
from pmps.cft.characters import partition_counts
from pmps.cft.family import Field
from pmps.cft.spin_family import DOWN, UP, SpinFamily

Modes = tuple[tuple[int, ...], tuple[int, ...]]
"""The descending modes of χ⁺, which stand to the left of those of χ⁻."""


@cache
def _distinct_parts(total: int, count: int, below: int) -> tuple[tuple[int, ...], ...]:
    if not count:
        return ((),) * (total == 0)
    return tuple(
        (first, *rest)
        for first in range(1, min(total + 1, below))
        for rest in _distinct_parts(total - first, count - 1, first)
    )


def _lowest_weight(spin: int) -> int:
    return abs(spin) * (abs(spin) + 1) // 2


@cache
def _states(spin: int, depth: int) -> tuple[Modes, ...]:
    """Those so many levels above the spin's lowest. Opposite spins have them in the same order."""
    if spin < 0:
        return tuple((down, up) for up, down in _states(-spin, depth))
    weight = _lowest_weight(spin) + depth
    return tuple(
        own
        for downs, share in product(range(depth + 1), range(weight + 1))
        for own in product(
            _distinct_parts(weight - share, downs + spin, weight + 1),
            _distinct_parts(share, downs, weight + 1),
        )
    )


def _up_to(spin: int, depth: int) -> list[Modes]:
    return [own for level in range(depth + 1) for own in _states(spin, level)]


def _moves(
    sources: Sequence[Modes], targets: Sequence[Modes], species: int, highest: int
) -> Iterator[tuple[int, int, int, int, bool]]:
    """Each entry of Ψ: its row, column and sign, its mode, and whether that annihilates."""
    rows = {state: row for row, state in enumerate(targets)}
    for (column, state), side in product(enumerate(sources), (UP, DOWN)):
        own, passed = state[side], len(state[UP]) * side
        for mode in set(range(1, highest + 1)) - set(own) if side == species else own:
            changed = tuple(sorted(set(own) ^ {mode}, reverse=True))
            new = (changed, state[DOWN]) if side == UP else (state[UP], changed)
            if new in rows:
                swaps = passed + sum(other > mode for other in own) + (side == UP != species)
                yield rows[new], column, (-1) ** swaps, mode, side != species


class SymplecticFamily(SpinFamily):
    """The even and the odd states."""

    fields = (Field("1", Fraction(0)), Field("chi", Fraction(1)))
    steps = (1, -1)
    central_charge = Fraction(-2)

    def lowest_level(self, place: int, spin: int) -> int:
        return _lowest_weight(spin) - place

    def spin_dimensions(self, place: int, spin: int, depth: int) -> list[int]:
        # The character is that of a boson, times the alternating series of the filled seas.
        counts, dimensions = partition_counts(depth), [0] * (depth + 1)
        for more in range(depth + 1):
            start = _lowest_weight(abs(spin) + more) - _lowest_weight(spin)
            for level in range(start, depth + 1):
                dimensions[level] += (-1) ** more * counts[level - start]
        return dimensions

    def psi(self, place: int, spin: int, species: int, depths: tuple[int, int]) -> Floats:
        after = spin + self.steps[species]
        sources, targets = _up_to(spin, depths[0]), _up_to(after, depths[1])
        matrix, highest = np.zeros((len(targets), len(sources))), _lowest_weight(after) + depths[1]
        for row, column, sign, mode, _ in _moves(sources, targets, species, highest):
            matrix[row, column] = sign * mode**0.5
        return matrix

    def exact_psi(self, spin: int, species: int, target: int, source: int) -> np.ndarray:
        from flint import fmpq

        after = spin + self.steps[species]
        sources, targets = _states(spin, source), _states(after, target)
        block = np.full((len(targets), len(sources)), fmpq(0))
        highest = _lowest_weight(after) + target
        for row, column, sign, mode, annihilates in _moves(sources, targets, species, highest):
            block[row, column] = fmpq(sign * (mode if annihilates else 1))
        return block
