"""An irreducible highest-weight module in floats, built level by level with no null vectors.

A level is spanned by a few generators acting on the levels below. The Gram matrix of that
spanning set follows from one commutator and from matrices already known. Its eigenvectors, as
many as the character says, are an orthonormal basis, with norms ±1.

Levels are counted in halves here (`twice`), and split by fermion parity where that is defined.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from pmps.arrays import Floats
from pmps.cft.algebra import Algebra, Mode
from pmps.errors import ComputationError
from pmps.naming import named

_LARGEST_NULL_RATIO = 1e-3


class Level(NamedTuple):
    """Twice the descendant level, and the fermion parity."""

    twice: int
    parity: int = 0


@dataclass(frozen=True)
class Basis:
    """A level's orthonormal states: for each generator, their coefficients on its images."""

    signs: Floats
    coefficients: dict[Mode, Floats]


def orthonormalise(gram: Floats, rank: int) -> tuple[Floats, Floats]:
    """The signs of the norms, and as columns the coefficients of `rank` orthonormal vectors."""
    values, vectors = np.linalg.eigh(gram)
    order = np.argsort(-np.abs(values))
    kept, null = order[:rank], order[rank:]
    if len(kept) < rank or (
        rank and len(null) and abs(values[null[0]]) > _LARGEST_NULL_RATIO * abs(values[kept[-1]])
    ):
        raise ComputationError(
            f"a Gram matrix doesn't have the rank {rank} that the character gives: rounding has "
            f"overtaken the recursion, or the theory is inconsistent. Lower {named('p_max')}"
        )
    return np.sign(values[kept]), vectors[:, kept] / np.sqrt(np.abs(values[kept]))


class Module:
    """The module over a state of weight `weight`, with the given dimensions at each level.

    `generators` are raising modes that span it. In a module without fermion parity, G₀ acts on
    the lowest state as the number `ground_mode`.
    """

    def __init__(
        self,
        algebra: Algebra,
        weight: Fraction,
        generators: Sequence[Mode],
        dimensions: Mapping[Level, int],
        ground_mode: float | None = None,
    ) -> None:
        self.algebra, self.weight, self.ground_mode = algebra, weight, ground_mode
        self.bases = {Level(0): Basis(np.ones(1), {})}
        self._matrices: dict[tuple[Mode, Level], Floats] = {}
        for level in sorted(dimensions):
            if level.twice and dimensions[level]:
                self._add_level(level, dimensions[level], generators)

    def signs(self, level: Level) -> Floats:
        """The norms, ±1, of a level's states."""
        return self.bases[level].signs if level in self.bases else np.zeros(0)

    def moved(self, mode: Mode, level: Level) -> Level:
        """The level to which a mode takes the states of `level`."""
        flips = self.algebra.is_fermionic(mode.kind) and self.ground_mode is None
        return Level(level.twice - mode.twice, level.parity ^ flips)

    def matrix(self, mode: Mode, level: Level) -> Floats:
        """The mode as a map of coordinates, from `level` to `moved(mode, level)`."""
        if (mode, level) not in self._matrices:
            self._matrices[mode, level] = self._compute(mode, level)
        return self._matrices[mode, level]

    def _compute(self, mode: Mode, level: Level) -> Floats:
        target = self.moved(mode, level)
        rows, columns = self.signs(target), self.signs(level)
        if not len(rows) or not len(columns):
            return np.zeros((len(rows), len(columns)))
        if mode == Mode("L", 0):
            return float(self.weight + Fraction(level.twice, 2)) * np.eye(len(rows))
        if mode.twice < 0:
            return rows[:, None] * self.matrix(self.algebra.adjoint(mode), target).T * columns
        if level.twice == 0:
            return np.full((1, 1), self.ground_mode)
        parts = self.bases[level].coefficients.items()
        return sum((self._after(mode, raiser, level) @ part for raiser, part in parts), np.zeros(1))

    def _after(self, mode: Mode, raiser: Mode, level: Level) -> Floats:
        """mode · raiser on the level from which `raiser` reaches `level`, by commuting them."""
        start = self.moved(self.algebra.adjoint(raiser), level)
        swapped = self.matrix(raiser, self.moved(mode, start)) @ self.matrix(mode, start)
        return self.algebra.swap_sign(mode, raiser) * swapped + self._bracket(mode, raiser, start)

    def _bracket(self, x: Mode, y: Mode, level: Level) -> Floats:
        modes, central = self.algebra.bracket(x, y)
        ((factor, mode),) = modes
        total = float(factor) * self.matrix(mode, level)
        return total + float(central) * np.eye(len(total)) if central else total

    def _add_level(self, level: Level, dimension: int, generators: Sequence[Mode]) -> None:
        lowering = {x: self.algebra.adjoint(x) for x in generators}
        signs = {x: self.signs(self.moved(lowering[x], level)) for x in generators}
        used = [x for x in generators if len(signs[x])]
        images = [np.hstack([self._after(lowering[x], y, level) for y in used]) for x in used]
        gram = np.vstack([signs[x][:, None] * image for x, image in zip(used, images)])
        norms, coefficients = orthonormalise(gram, dimension)
        parts = np.split(coefficients, np.cumsum([len(signs[x]) for x in used])[:-1])
        self.bases[level] = Basis(norms, dict(zip(used, parts)))
        for x, image in zip(used, images):
            self._matrices[lowering[x], level] = image @ coefficients

    def residual(self, x: Mode, y: Mode, level: Level) -> float:
        """The relative error of XY = ±YX + [X, Y} on a level."""
        product = self.matrix(x, self.moved(y, level)) @ self.matrix(y, level)
        swapped = self.matrix(y, self.moved(x, level)) @ self.matrix(x, level)
        bracket = self._bracket(x, y, level)
        return relative_error(product, self.algebra.swap_sign(x, y) * swapped, bracket)


def relative_error(total: Floats, *terms: Floats) -> float:
    """How far `total` is from the sum of the terms, relative to the largest entry of any."""
    largest = max(float(np.abs(part).max(initial=1.0)) for part in (total, *terms))
    return float(np.abs(total - sum(terms)).max(initial=0.0)) / largest
