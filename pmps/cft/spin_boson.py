"""A second free boson, the neutral theory of Halperin's (m, m′, n) states.

With a = m − n, b = m′ − n and D = a + b, the two Ψ are :e^{iaφ/√D}: and :e^{−ibφ/√D}:. A field is
the boson's charge σ/√D, of weight σ²/2D. Its spin is σ, and its place in the cycle σ modulo D.

As they stand, the two electrons have the mutual sign (−1)^n. Where that isn't their own (−1)^m, the
down electron gets a Klein factor, which changes sign with every up electron.
"""

from fractions import Fraction
from math import gcd

import numpy as np

from pmps.arrays import Floats
from pmps.cft.boson import fock, partitions, vertex_matrix
from pmps.cft.characters import partition_counts
from pmps.cft.family import Field
from pmps.cft.spin_family import DOWN, UP, SpinFamily, SpinField


class SpinBosonFamily(SpinFamily):
    """The cycle through the spin `first_spin`."""

    central_charge = Fraction(1)

    def __init__(self, m: int, mp: int, n: int, first_spin: int) -> None:
        self.up_step, self.down_step = up_step, down_step = m - n, mp - n
        self.needs_klein, self.independent = up_step % 2 == 1, n == 0
        self.steps, self.first_spin = (up_step, -down_step), first_spin
        self.flip = up_step + down_step
        places = range(self.flip // gcd(up_step, down_step))
        self.classes = [(first_spin + place * up_step) % self.flip for place in places]
        self.fields = [
            Field(f"s{own}" if own else "1", self.weight(min(own, self.flip - own)))
            for own in self.classes
        ]

    def weight(self, spin: int) -> Fraction:
        """That of a spin's lowest state."""
        return Fraction(spin**2, 2 * self.flip)

    def klein_sign(self, spin: int, species: int) -> int:
        """The Klein factor of an electron that leaves this spin."""
        return -1 if self.needs_klein and species == DOWN and spin // self.steps[UP] % 2 else 1

    def lowest_level(self, place: int, spin: int) -> int:
        return int(self.weight(spin) - self.fields[place].weight)

    def spin_dimensions(self, place: int, spin: int, depth: int) -> list[int]:
        return list(partition_counts(depth))

    def psi(self, place: int, spin: int, species: int, depths: tuple[int, int]) -> Floats:
        columns, rows = (range(depth + 1) for depth in depths)
        beta = self.steps[species] / self.flip**0.5
        return self.klein_sign(spin, species) * vertex_matrix(beta, rows, columns)

    def conjugate(self, place: int, spin: int, depth: int) -> tuple[SpinField, Floats] | None:
        if -spin % self.flip not in self.classes:
            return None
        return SpinField(self.classes.index(-spin % self.flip), -spin), fock(depth).parities

    def exact_psi(self, spin: int, species: int, target: int, source: int) -> np.ndarray:
        from pmps.cft.exact_boson import vertex_block
        from pmps.cft.verma import rational

        # Each quantum is scaled by the step, so that both species act on one basis.
        step = Fraction(self.steps[species])
        rows, columns = (
            np.array([rational(step ** (way * len(parts))) for parts in partitions(level)])
            for level, way in ((target, 1), (source, -1))
        )
        block: np.ndarray = rows[:, None] * vertex_block(step**2 / self.flip, target, source)
        return self.klein_sign(spin, species) * block * columns


def spin_boson_families(m: int, mp: int, n: int) -> list[SpinBosonFamily]:
    """All cycles, the vacuum's first. Each starts on its smallest spin."""
    count = gcd(m - n, mp - n)
    firsts = (own if 2 * own <= count else own - count for own in range(count))
    return [SpinBosonFamily(m, mp, n, first) for first in firsts]
