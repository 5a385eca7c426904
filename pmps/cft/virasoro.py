"""Families in the Virasoro minimal models M(p, p').

The Ward identity ⟨a'|L_m Ψ(1)|a⟩ = (Δ' − Δ + m·h) ⟨a'|Ψ(1)|a⟩ + ⟨a'|Ψ(1) L_m|a⟩ gives each block
of Ψ between two levels from lower blocks, by peeling one mode off the higher side.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from math import copysign, gcd, sqrt
from typing import TYPE_CHECKING

import numpy as np

from pmps.arguments import several, whole_number
from pmps.arrays import Floats, Ints
from pmps.cft.algebra import Mode, Virasoro
from pmps.cft.characters import null_series, times_boson
from pmps.cft.family import Family, Field, MatrixElements
from pmps.cft.module import Level, Module, relative_error
from pmps.errors import InputError
from pmps.parallel.ranks import Ranks

if TYPE_CHECKING:
    from pmps.cft.verma import ExactField

Kac = tuple[int, int]


def _label(kac: Kac) -> Kac:
    numbers = [whole_number("each number of kac", n) for n in several("kac", kac, 2)]
    if len(numbers) != 2:
        raise InputError(f"kac must be a pair such as (1, 2), not {kac!r}")
    return numbers[0], numbers[1]


@dataclass(frozen=True)
class MinimalModel:
    """M(p, p'), whose fields (n|m) have 1 ≤ n < p' and 1 ≤ m < p."""

    p: int
    pp: int

    def __post_init__(self) -> None:
        for name in ("p", "pp"):
            object.__setattr__(self, name, whole_number(name, getattr(self, name)))
        if min(self.p, self.pp) < 2 or gcd(self.p, self.pp) != 1:
            raise InputError(f"M({self.p},{self.pp}) is no minimal model: take coprime p, p' ≥ 2")

    @property
    def algebra(self) -> Virasoro:
        """The Virasoro algebra at c = 1 − 6(p − p')²/pp'."""
        return Virasoro(1 - Fraction(6 * (self.p - self.pp) ** 2, self.p * self.pp))

    def weight(self, kac: Kac) -> Fraction:
        """The conformal weight of the field (n|m)."""
        n, m = _label(kac)
        if not (0 < n < self.pp and 0 < m < self.p):
            raise InputError(f"({n}|{m}) lies outside the Kac table of M({self.p},{self.pp})")
        numerator = (n * self.p - m * self.pp) ** 2 - (self.p - self.pp) ** 2
        return Fraction(numerator, 4 * self.p * self.pp)

    def character(self, kac: Kac, level: int) -> list[int]:
        """The dimensions of the irreducible module of (n|m), from level 0 to `level`."""
        level = whole_number("level", level, 0)
        unit = Fraction(1, 4 * self.p * self.pp)
        return times_boson(null_series(self.p, self.pp, *_label(kac), unit, level + 1))

    def module(self, kac: Kac, level: int) -> Module:
        """That module, in an orthonormal basis."""
        dimensions = {Level(2 * n): count for n, count in enumerate(self.character(kac, level))}
        # L₋₁ and L₋₂ would do; L₋₃ conditions the Gram matrices, which is worth several digits.
        generators = [Mode("L", -2 * n) for n in (1, 2, 3)]
        return Module(self.algebra, self.weight(kac), generators, dimensions)

    def simple_current_family(self, kac: Kac, names: tuple[str, str]) -> "VirasoroFamily":
        """The field (n|m) and its partner (n|p−m) under the simple current Ψ = (1|p−1)."""
        n, m = _label(kac)
        pair = [(n, m), (n, self.p - m)]
        if self.weight(pair[0]) == self.weight(pair[1]):
            del pair[1]
        fields = {name: [Primary(field)] for name, field in zip(names, pair)}
        return VirasoroFamily(self, (1, self.p - 1), fields, [[[Fraction(1)]] for _ in pair])


@dataclass(frozen=True)
class Primary:
    """A Virasoro primary within a field, and its sign under charge conjugation."""

    kac: Kac
    parity: int = 1


class VirasoroFamily(Family):
    """A cycle of fields, each the sum of Virasoro modules whose weights differ by integers.

    `couplings[f][b][a]` is the structure constant from primary a of field f to primary b of field
    f+1, as its square with its sign, so that it is rational.
    """

    def __init__(
        self,
        model: MinimalModel,
        psi: Kac,
        fields: Mapping[str, Sequence[Primary]],
        couplings: Sequence[Sequence[Sequence[Fraction]]],
    ) -> None:
        self.model, self.couplings = model, couplings
        self.psi_weight = model.weight(psi)
        self.primaries = list(fields.values())
        self.fields = [Field(name, model.weight(parts[0].kac)) for name, parts in fields.items()]

    def shift(self, field: int, primary: Primary) -> int:
        """The level of a field at which one of its primaries enters."""
        return int(self.model.weight(primary.kac) - self.fields[field].weight)

    def _counts(self, field: int, level: int) -> list[list[int]]:
        """The dimensions of each primary's module, by the field's levels."""
        return [
            ([0] * self.shift(field, primary) + self.model.character(primary.kac, level))[
                : level + 1
            ]
            for primary in self.primaries[field]
        ]

    def dimensions(self, field: int, level: int) -> list[int]:
        return [sum(counts) for counts in zip(*self._counts(field, level))]

    def _by_level(self, field: int, level: int) -> Ints:
        """The order that sorts a field's states, listed primary by primary, by level."""
        levels = [np.repeat(np.arange(level + 1), counts) for counts in self._counts(field, level)]
        return np.argsort(np.concatenate(levels), kind="stable")

    def matrix_elements(self, level: int, world: Ranks) -> MatrixElements:
        count = len(self.fields)
        tops = {
            primary.kac: level - self.shift(field, primary)
            for field in range(count)
            for primary in self.primaries[field]
        }
        sizes = {kac: sum(self.model.character(kac, max(top, 0))) for kac, top in tops.items()}
        modules = world.share(sizes, lambda kac: self.model.module(kac, max(tops[kac], 0)))
        costs = {
            (bra.kac, ket.kac): sizes[bra.kac] * sizes[ket.kac]
            for field in range(count)
            for ket in self.primaries[field]
            for bra in self.primaries[(field + 1) % count]
        }
        links = world.share(
            costs,
            lambda pair: _Ward(modules[pair[0]], modules[pair[1]], self.psi_weight).matrix(
                tops[pair[0]], tops[pair[1]]
            ),
        )
        psi, mirror = [], []
        for field in range(count):
            following = (field + 1) % count
            joined = np.block(
                [
                    [
                        copysign(sqrt(abs(square)), square) * links[bra.kac, ket.kac][0]
                        for ket, square in zip(self.primaries[field], squares)
                    ]
                    for bra, squares in zip(self.primaries[following], self.couplings[field])
                ]
            )
            order = self._by_level(field, level)
            psi.append(joined[self._by_level(following, level)][:, order])
            signs = [
                primary.parity * _norm_signs(modules[primary.kac], tops[primary.kac])
                for primary in self.primaries[field]
            ]
            # Conjugation reverses the cycle, about field 0 unless the cycle has two fields.
            mirror.append((-field % count, np.concatenate(signs)[order]))
        return MatrixElements(psi, mirror, max(residual for _, residual in links.values()))

    def exact_field(self, first: int, steps: int) -> "ExactField":
        from pmps.cft.exact_fields import ExactPrimary

        weights = [[self.model.weight(part.kac) for part in parts] for parts in self.primaries]
        return ExactPrimary(self.model.algebra, self.psi_weight, weights, self.couplings, first)


def _norm_signs(module: Module, top: int) -> Floats:
    return np.concatenate([np.zeros(0), *(module.signs(Level(2 * n)) for n in range(top + 1))])


class _Ward:
    """The blocks ⟨bra, level i|Ψ(1)|ket, level j⟩, with ⟨primary|Ψ(1)|primary⟩ = 1."""

    def __init__(self, bra: Module, ket: Module, psi_weight: Fraction) -> None:
        self.bra, self.ket = bra, ket
        self.gap, self.h = float(bra.weight - ket.weight), float(psi_weight)
        self.blocks: dict[tuple[int, int], Floats] = {}

    def matrix(self, bra_top: int, ket_top: int) -> tuple[Floats, float]:
        """Ψ as a map of coordinates, and the worst error of the identities that weren't used."""
        rows, columns = _norm_signs(self.bra, bra_top), _norm_signs(self.ket, ket_top)
        if min(bra_top, ket_top) < 0:
            return np.zeros((len(rows), len(columns))), 0.0
        for i in range(bra_top + 1):
            for j in range(ket_top + 1):
                self.blocks[i, j] = self._peel(i, j)
        joined = np.vstack(
            [np.hstack([self.blocks[i, j] for j in range(ket_top + 1)]) for i in range(bra_top + 1)]
        )
        # Errors only grow with the level, so the two outer rims show the worst of them.
        rim = [(bra_top, j) for j in range(ket_top + 1)] + [(i, ket_top) for i in range(bra_top)]
        residual = max(self._residual(i, j, m) for i, j in rim for m in (1, 2))
        return rows[:, None] * joined, residual

    def _bra_terms(self, i: int, j: int, m: int) -> list[Floats]:
        """The terms of ⟨level i−m|L_m Ψ|level j⟩."""
        terms = [(self.gap + i - m - j + m * self.h) * self.blocks[i - m, j]]
        if j >= m:
            lowering = self.ket.matrix(Mode("L", 2 * m), Level(2 * j))
            terms.append(self.blocks[i - m, j - m] @ lowering)
        return terms

    def _ket_terms(self, i: int, j: int, m: int) -> list[Floats]:
        """The terms of ⟨level i|Ψ L₋ₘ|level j−m⟩."""
        terms = [(m * self.h - self.gap - i + j - m) * self.blocks[i, j - m]]
        if i >= m:
            lowering = self.bra.matrix(Mode("L", 2 * m), Level(2 * i))
            terms.append(lowering.T @ self.blocks[i - m, j - m])
        return terms

    def _peel(self, i: int, j: int) -> Floats:
        block = np.zeros((len(self.bra.signs(Level(2 * i))), len(self.ket.signs(Level(2 * j)))))
        if i == j == 0:
            return block + 1
        if block.size and i >= j:
            for raiser, part in self.bra.bases[Level(2 * i)].coefficients.items():
                block += part.T @ sum(self._bra_terms(i, j, -raiser.twice // 2))
        elif block.size:
            for raiser, part in self.ket.bases[Level(2 * j)].coefficients.items():
                block += sum(self._ket_terms(i, j, -raiser.twice // 2)) @ part
        return block

    def _residual(self, i: int, j: int, m: int) -> float:
        errors = [0.0]
        if i >= m:
            raising = self.bra.matrix(Mode("L", -2 * m), Level(2 * (i - m)))
            errors.append(relative_error(raising.T @ self.blocks[i, j], *self._bra_terms(i, j, m)))
        if j >= m:
            raising = self.ket.matrix(Mode("L", -2 * m), Level(2 * (j - m)))
            errors.append(relative_error(self.blocks[i, j] @ raising, *self._ket_terms(i, j, m)))
        return max(errors)
