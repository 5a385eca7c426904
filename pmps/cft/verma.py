"""Verma modules in rational arithmetic, in the basis of descendants.

A descendant is a *word* of raising modes in a fixed order, acting on the highest-weight state.
Null vectors go by keeping a largest set of words whose Gram matrix is regular. Nothing here is
shared with the float recursion but the commutators.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from fractions import Fraction
from functools import cache
from typing import Any

from flint import fmpq, fmpq_mat

from pmps.cft.algebra import Algebra, Mode
from pmps.cft.family import RationalMatrix

Word = tuple[Mode, ...]
Grade = tuple[int, int]
"""Twice the level, and the sum of the modes' charges."""

Rational = Any


def rational(value: Fraction | int) -> Rational:
    """The same number as flint's type."""
    return fmpq(value.numerator, value.denominator)


def rational_matrix(rows: Sequence[Sequence[Rational]], columns: int) -> RationalMatrix:
    """A flint matrix from its rows; the width is given since there may be none."""
    return fmpq_mat(len(rows), columns, [entry for row in rows for entry in row])


def pivot_columns(matrix: RationalMatrix) -> tuple[list[list[Rational]], list[int]]:
    """The nonzero rows of the reduced echelon form, and the column of each one's pivot."""
    reduced, rank = matrix.rref()
    rows = reduced.table()[:rank]
    return rows, [next(column for column, entry in enumerate(row) if entry) for row in rows]


def _order(mode: Mode) -> tuple[int, str]:
    """Words start with their highest modes, so zero modes act first."""
    return mode.twice, mode.kind


class Verma:
    """The Verma module over a state on which the zero modes have the values `ground`.

    `lowest_modes` gives for each kind of mode twice the index of its first raising mode.
    `charges` gives what each kind adds to a conserved charge, modulo `modulus` if that is set.
    A raising zero mode annihilates the state once it has acted `most_zero_modes` times.
    """

    def __init__(
        self,
        algebra: Algebra,
        ground: Mapping[str, Fraction],
        lowest_modes: Mapping[str, int],
        charges: Mapping[str, int] | None = None,
        modulus: int | None = None,
        most_zero_modes: int = 0,
    ) -> None:
        self.algebra, self.ground, self.lowest_modes = algebra, ground, lowest_modes
        self.charges, self.modulus = charges or {}, modulus
        self.most_zero_modes = most_zero_modes
        self.act: Callable[[Mode, Word], dict[Word, Rational]] = cache(self._act)
        self.words: Callable[[Grade], dict[Word, int]] = cache(self._words)
        self.gram: Callable[[Grade], list[list[Rational]]] = cache(self._gram)
        self.basis: Callable[[Grade], list[Word]] = cache(self._basis)
        self._inverse_gram = cache(self._invert_gram)

    def moved(self, mode: Mode, grade: Grade) -> Grade:
        """The grade to which a mode takes the states of `grade`."""
        charge = grade[1] + self.charges.get(mode.kind, 0)
        return grade[0] - mode.twice, charge % self.modulus if self.modulus else charge

    def _act(self, mode: Mode, word: Word) -> dict[Word, Rational]:
        """mode · word, as a sum of ordered words."""
        raises = mode.twice <= self.lowest_modes[mode.kind]
        if raises and not mode.twice and word == (mode,) * self.most_zero_modes:
            return {}
        if not word:
            value = self.ground.get(mode.kind, 0) if mode.twice == 0 else 0
            return {(mode,): fmpq(1)} if raises else {(): rational(value)} if value else {}
        first, rest = word[0], word[1:]
        is_square = mode == first and self.algebra.is_fermionic(mode.kind)
        if raises and _order(mode) <= _order(first) and not is_square:
            return {(mode, *word): fmpq(1)}
        total: dict[Word, Rational] = defaultdict(fmpq)
        modes, central = self.algebra.bracket(mode, first)
        share = fmpq(1, 2) if is_square else fmpq(1)
        total[rest] += share * rational(central)
        for factor, bracket_mode in modes:
            for result, value in self.act(bracket_mode, rest).items():
                total[result] += share * rational(factor) * value
        if not is_square:
            for inner, factor in self.act(mode, rest).items():
                for result, value in self.act(first, inner).items():
                    total[result] += self.algebra.swap_sign(mode, first) * factor * value
        return {result: value for result, value in total.items() if value}

    def _words(self, grade: Grade) -> dict[Word, int]:
        """The ordered words of a grade, each with its position."""
        every = (
            Mode(kind, twice)
            for kind, lowest in self.lowest_modes.items()
            for twice in range(lowest, -grade[0] - 1, -2)
        )
        modes = sorted(every, key=_order)

        def extend(start: int, reached: Grade, zero_modes: int) -> Iterator[Word]:
            if reached == grade:
                yield ()
            for position, mode in enumerate(modes[start:], start):
                further, zeros = self.moved(mode, reached), zero_modes + (not mode.twice)
                if further[0] <= grade[0] and zeros <= self.most_zero_modes:
                    following = position + self.algebra.is_fermionic(mode.kind)
                    yield from ((mode, *rest) for rest in extend(following, further, zeros))

        return {word: position for position, word in enumerate(extend(0, (0, 0), 0))}

    def _mode_matrix(self, mode: Mode, words: Sequence[Word], target: Grade) -> RationalMatrix:
        rows = self.words(target)
        matrix = fmpq_mat(len(rows), len(words))
        for column, word in enumerate(words):
            for result, value in self.act(mode, word).items():
                matrix[rows[result], column] = value
        return matrix

    def _gram_rows(self, words: Sequence[Word], grade: Grade) -> RationalMatrix:
        gram, positions = self.gram(grade), self.words(grade)
        return rational_matrix([gram[positions[word]] for word in words], len(positions))

    def _gram(self, grade: Grade) -> list[list[Rational]]:
        """⟨X·rest|word⟩ = ⟨rest|X†·word⟩ for all words of a grade."""
        if grade == (0, 0):
            return [[fmpq(1)]]
        words = list(self.words(grade))
        rows = []
        for first in dict.fromkeys(word[0] for word in words):
            lowering = self.algebra.adjoint(first)
            lower = self.moved(lowering, grade)
            rests = self._gram_rows([word[1:] for word in words if word[0] == first], lower)
            rows += (rests * self._mode_matrix(lowering, words, lower)).table()
        return rows

    def _basis(self, grade: Grade) -> list[Word]:
        words = list(self.words(grade))
        return [words[column] for column in pivot_columns(self._gram_rows(words, grade))[1]]

    def _invert_gram(self, grade: Grade) -> RationalMatrix:
        kept = [self.words(grade)[word] for word in self.basis(grade)]
        gram = self.gram(grade)
        return rational_matrix([[gram[i][j] for j in kept] for i in kept], len(kept)).inv()

    def coordinates(self, overlaps: RationalMatrix, grade: Grade) -> RationalMatrix:
        """The coordinates of states, given as columns their overlaps with a grade's basis."""
        return self._inverse_gram(grade) * overlaps

    def mode_block(self, mode: Mode, grade: Grade) -> RationalMatrix:
        """A mode as a map of coordinates in the irreducible module, from `grade`."""
        target = self.moved(mode, grade)
        images = self._mode_matrix(mode, self.basis(grade), target)
        return self.coordinates(self._gram_rows(self.basis(target), target) * images, target)
