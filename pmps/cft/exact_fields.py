"""Ψ in rational arithmetic for each kind of family, in the descendant basis."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from math import isqrt

from flint import fmpq

from pmps.cft.algebra import Mode, Virasoro
from pmps.cft.family import ExactField, RationalMatrix
from pmps.cft.verma import Grade, Rational, Verma, Word, rational, rational_matrix
from pmps.errors import InputError
from pmps.naming import named


def three_point(bra: Verma, ket: Verma, weight: Fraction) -> Callable[[Word, Word], Rational]:
    """⟨word'|Ψ(1)|word⟩ for a Virasoro primary Ψ of this weight, with 1 between the primaries."""
    h, gap = rational(weight), rational(bra.ground["L"] - ket.ground["L"])

    @cache
    def element(left: Word, right: Word) -> Rational:
        if not left and not right:
            return fmpq(1)
        if not left:
            n, rest = -right[0].twice // 2, right[1:]
            return (n * h - gap + _level(rest)) * element((), rest)
        m, rest = -left[0].twice // 2, left[1:]
        total = (m * h + gap + _level(rest) - _level(right)) * element(rest, right)
        for word, factor in ket.act(Mode("L", 2 * m), right).items():
            total += factor * element(rest, word)
        return total

    return element


def _level(word: Word) -> int:
    return -sum(mode.twice for mode in word) // 2


class ExactPrimary(ExactField):
    """Ψ in a Virasoro family, by the paper's recursion on descendants.

    `weights[f]` are those of field f's primaries, and `couplings` is the family's.
    """

    def __init__(
        self,
        algebra: Virasoro,
        psi_weight: Fraction,
        weights: Sequence[Sequence[Fraction]],
        couplings: Sequence[Sequence[Sequence[Fraction]]],
        first: int,
    ) -> None:
        self.weights, self.couplings, self.first = weights, couplings, first
        self.modules = [[Verma(algebra, {"L": h}, {"L": -2}) for h in parts] for parts in weights]
        self._three_point = cache(lambda bra, ket: three_point(bra, ket, psi_weight))

    def _parts(self, step: int, level: int) -> list[tuple[int, Verma, Grade]]:
        """The primaries that have states on a level of a step: index, module and grade."""
        field = (self.first + step) % len(self.modules)
        shifts = [int(weight - self.weights[field][0]) for weight in self.weights[field]]
        return [
            (index, module, (2 * (level - shift), 0))
            for index, (module, shift) in enumerate(zip(self.modules[field], shifts))
            if level >= shift and module.basis((2 * (level - shift), 0))
        ]

    def dimension(self, step: int, level: int) -> int:
        return sum(len(module.basis(grade)) for _, module, grade in self._parts(step, level))

    def _coupling(self, step: int, bra: int, ket: int) -> Rational:
        """A structure constant, with the primaries rescaled so that it is rational."""
        count = len(self.modules)
        here, after = (self.couplings[(self.first + step + i) % count] for i in (0, 1))

        def square(b: int, a: int) -> Fraction:
            return abs(here[b][a] * here[0][a] / after[0][b])

        ratio = square(bra, ket) / square(0, 0)
        root = Fraction(isqrt(ratio.numerator), isqrt(ratio.denominator))
        if root**2 != ratio:
            raise InputError(f"this theory's amplitudes are irrational; drop {named('exact')}")
        return rational(root if here[bra][ket] > 0 else -root)

    def block(self, step: int, target: int, source: int) -> RationalMatrix:
        rows, width = [], self.dimension(step, source)
        for b, bra, grade in self._parts(step + 1, target):
            kets = [
                (self._coupling(step, b, a), self._three_point(bra, ket), ket.basis(ket_grade))
                for a, ket, ket_grade in self._parts(step, source)
            ]
            overlaps = [
                [
                    factor * element(left, right)
                    for factor, element, basis in kets
                    for right in basis
                ]
                for left in bra.basis(grade)
            ]
            rows += bra.coordinates(rational_matrix(overlaps, width), grade).table()
        return rational_matrix(rows, width)


@dataclass(frozen=True)
class ExactMode(ExactField):
    """Ψ where its modes are the algebra's of one `kind`, so that its matrix elements are overlaps.

    `grade` gives the module's grade for a step and a level.
    """

    module: Verma
    kind: str
    grade: Callable[[int, int], Grade]
    boson_charge: Fraction = Fraction(0)

    def dimension(self, step: int, level: int) -> int:
        return len(self.module.basis(self.grade(step, level)))

    def block(self, step: int, target: int, source: int) -> RationalMatrix:
        start, end = self.grade(step, source), self.grade(step + 1, target)
        return self.module.mode_block(Mode(self.kind, start[0] - end[0]), start)
