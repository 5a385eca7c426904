"""Families of the N=1 superconformal algebra, where Ψ is the supercurrent G itself.

A module with a fermion parity is a family of two fields, its even and its odd half. A generic
Ramond module has none, since G₀ maps its lowest state to itself, and is a family of one field.
"""

from dataclasses import dataclass
from fractions import Fraction
from math import gcd, isqrt

import numpy as np

from pmps.cft.algebra import Mode, SuperVirasoro
from pmps.cft.characters import null_series, times_boson, times_fermion
from pmps.cft.family import ExactField, Family, Field, MatrixElements
from pmps.cft.module import Level, Module
from pmps.errors import InputError
from pmps.parallel.ranks import Ranks
from pmps.parallel.waves import run_wave


@dataclass(frozen=True)
class SuperMinimalModel:
    """SM(p, p'), whose fields (n|m) are Neveu-Schwarz for even n − m, and Ramond for odd."""

    p: int
    pp: int

    def __post_init__(self) -> None:
        p, pp = self.p, self.pp
        if min(p, pp) < 2 or p == pp or (p - pp) % 2 or gcd(p, (pp - p) // 2) != 1:
            raise InputError(
                f"(p, pp) = ({p}, {pp}) is no superconformal minimal model. Take two odd coprime "
                "numbers such as (3, 5), or two even ones whose halves are coprime with an odd "
                "sum, such as (2, 8) or (4, 6)"
            )

    @classmethod
    def with_central_charge(cls, c: Fraction) -> "SuperMinimalModel | None":
        """The minimal model with this central charge, if there is one."""
        # c = 3/2 − 3(t − 1)²/t with t = p'/p, a quadratic equation for t.
        half_sum = 1 + (Fraction(3, 2) - c) / 6
        square = half_sum**2 - 1
        if half_sum <= 1:
            return None
        root = Fraction(isqrt(square.numerator), isqrt(square.denominator))
        if root**2 != square:
            return None
        ratio = half_sum + root
        doubling = 1 + (ratio.numerator + ratio.denominator) % 2
        p, pp = doubling * ratio.denominator, doubling * ratio.numerator
        return cls(p, pp) if p >= 2 else None

    @property
    def central_charge(self) -> Fraction:
        """c = 3/2 · (1 − 2(p − p')²/pp')."""
        return Fraction(3, 2) - Fraction(3 * (self.p - self.pp) ** 2, self.p * self.pp)

    def weight(self, n: int, m: int) -> Fraction:
        """The conformal weight of the field (n|m)."""
        numerator = (n * self.p - m * self.pp) ** 2 - (self.p - self.pp) ** 2
        return Fraction(numerator, 8 * self.p * self.pp) + Fraction((n - m) % 2, 16)

    def kac_table(self) -> list[tuple[int, int]]:
        """One label for each field, the vacuum first."""
        labels = ((n, m) for m in range(1, self.p) for n in range(1, self.pp))
        return [(n, m) for n, m in labels if (m, n) <= (self.p - m, self.pp - n)]


class SuperFamily(Family):
    """The module (n|m) of a minimal model, or, with no model, the vacuum module at any other c."""

    def __init__(
        self,
        central_charge: Fraction,
        model: SuperMinimalModel | None,
        kac: tuple[int, int],
        names: tuple[str, str],
    ) -> None:
        self.central_charge, self.model, self.kac = central_charge, model, kac
        self.weight = model.weight(*kac) if model else Fraction(0)
        self.ramond = sum(kac) % 2 == 1
        self.ground_square = self.weight - central_charge / 24 if self.ramond else Fraction(0)
        # Twice the level of the lowest even state, and of the lowest odd one.
        self.lowest = [0]
        if not self.ground_square:
            self.lowest.append(2 if self.ramond else 1 if self.weight else 3)
        self.fields = [
            Field(name, self.weight + Fraction(twice, 2)) for name, twice in zip(names, self.lowest)
        ]

    def _level(self, field: int, level: int) -> Level:
        return Level(self.lowest[field] + 2 * level, field)

    def _character(self, top: int) -> dict[Level, int]:
        """The dimensions of the whole module, up to twice-level `top`."""
        if self.model:
            p, pp = self.model.p, self.model.pp
            nulls = null_series(p, pp, *self.kac, Fraction(1, 4 * p * pp), top + 1)
        else:
            # Away from the minimal models, G₋½|0⟩ is the only null (Gorelik and Kac).
            nulls = ([1, -1] + [0] * top)[: top + 1]
        modes = range(2 if self.ramond else 1, top + 1, 2)
        counts = times_boson(times_fermion(nulls, modes), stride=2)
        if self.ground_square:
            return {Level(twice): count for twice, count in enumerate(counts)}
        if not self.ramond:
            return {Level(twice, twice % 2): count for twice, count in enumerate(counts)}
        # G₀ pairs even with odd states on every level but the lowest.
        return {
            Level(twice, parity): (count + 1 - parity) // 2
            for twice, count in enumerate(counts)
            for parity in (0, 1)
        }

    def dimensions(self, field: int, level: int) -> list[int]:
        character = self._character(self._level(field, level).twice)
        return [character[self._level(field, n)] for n in range(level + 1)]

    def matrix_elements(self, level: int, world: Ranks) -> MatrixElements:
        count = len(self.fields)
        if self.ramond:
            # The first two would do; the others keep the Gram matrices well conditioned.
            generators = [Mode(kind, twice) for twice in (-2, -4) for kind in "GL"]
        else:
            generators = [Mode("G", -1), Mode("G", -3)]
        top = self._level(count - 1, level)
        module = Module(
            SuperVirasoro(self.central_charge, Fraction(-1 if self.ground_square < 0 else 1)),
            self.weight,
            generators,
            self._character(top.twice),
            float(abs(self.ground_square)) ** 0.5 if self.ground_square else None,
        )
        _grow(module, self.ramond, world)
        levels = [[self._level(field, n) for n in range(level + 1)] for field in range(count)]
        psi = [
            np.block(
                [
                    [module.matrix(Mode("G", ket.twice - bra.twice), ket) for ket in levels[field]]
                    for bra in levels[(field + 1) % count]
                ]
            )
            for field in range(count)
        ]
        mirror = [
            (field, np.concatenate([module.signs(part) for part in levels[field]]))
            for field in range(count)
        ]
        # Two lowering modes never enter the construction in this order.
        lowering = [module.algebra.adjoint(generator) for generator in generators]
        residual = max(module.residual(x, y, top) for x in lowering for y in lowering)
        return MatrixElements(psi, mirror, residual)

    def exact_field(self, first: int, steps: int) -> ExactField:
        from pmps.cft.exact_fields import ExactMode
        from pmps.cft.verma import Grade, Verma

        count = len(self.fields)
        module = Verma(
            SuperVirasoro(self.central_charge, 1 / (self.ground_square or Fraction(1))),
            ground={"L": self.weight, "G": Fraction(bool(self.ground_square))},
            lowest_modes={"L": -2, "G": -2 if self.ramond else -1},
            charges={"G": 1},
            modulus=count,
        )

        def grade(step: int, level: int) -> Grade:
            return self._level((first + step) % count, level)

        return ExactMode(module, "G", grade)


def _grow(module: Module, ramond: bool, world: Ranks) -> None:
    """Build the levels, and on each the matrices of all lowering modes.

    Both follow from the levels below, so a level's basis runs beside the last one's matrices.
    """
    heights = sorted({level.twice for level in module.dimensions})
    for height, following in zip(heights, [*heights[1:], 0]):
        modes = [Mode("G", twice) for twice in range(1 - ramond, height + 1, 2)]
        modes += [Mode("L", twice) for twice in range(2, height + 1, 2) if following]
        levels = [level for level in module.dimensions if level.twice == height]
        jobs = [module.matrix_job(mode, level) for level in levels for mode in modes]
        run_wave(world, module.basis_jobs(following) + jobs)
