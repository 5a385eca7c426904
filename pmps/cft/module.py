"""An irreducible highest-weight module in floats, built level by level with no null vectors.

A level is spanned by a few generators acting on the levels below. The Gram matrix of that
spanning set follows from one commutator and from matrices already known. Its eigenvectors, as
many as the character says, are an orthonormal basis, with norms ±1.

Levels are counted in halves here (`twice`), and split by fermion parity where that is defined.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from typing import NamedTuple

import numpy as np

from pmps.arrays import Floats
from pmps.cft.algebra import Algebra, Mode
from pmps.errors import ComputationError
from pmps.naming import named
from pmps.parallel.waves import WaveJob

_LARGEST_NULL_RATIO = 1e-3
DIAGONALISING = 3.0
"""What `orthonormalise` costs, in products of two matrices of the Gram matrix's size."""


class Level(NamedTuple):
    """Twice the descendant level, and the fermion parity."""

    twice: int
    parity: int = 0


@dataclass(frozen=True)
class LevelBasis:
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
    the lowest state as the number `ground_mode`. It starts with that state alone, and grows by the
    jobs of `basis_jobs`.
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
        self.bases = {Level(0): LevelBasis(np.ones(1), {})}
        self._matrices: dict[tuple[Mode, Level], Floats] = {}
        self._generators = generators
        self.dimensions = {level: count for level, count in sorted(dimensions.items()) if count}

    def basis_jobs(self, twice: int) -> list[WaveJob]:
        """The jobs that add the levels at this height. All lower ones must be there."""
        return [
            WaveJob(
                (DIAGONALISING + 1) * float(self._spanning(level)) ** 3,
                partial(self._new_level, level),
                partial(self._add_level, level),
            )
            for level in self.dimensions
            if level.twice == twice > 0
        ]

    def matrix_job(self, mode: Mode, level: Level) -> WaveJob:
        """A job that gives all ranks a lowering mode's matrix."""
        target, size = (len(self.signs(part)) for part in (self.moved(mode, level), level))
        return WaveJob(
            float(target * self._spanning(level) * (size + target)),
            partial(self.matrix, mode, level),
            partial(self._matrices.__setitem__, (mode, level)),
        )

    def _spanning(self, level: Level) -> int:
        """The size of the set that spans a level."""
        starts = (self.moved(self.algebra.adjoint(x), level) for x in self._generators)
        return sum(self.dimensions.get(start, 0) for start in starts)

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

    def _new_level(self, level: Level) -> tuple[LevelBasis, dict[Mode, Floats]]:
        """A level's basis, and the matrices of the generators' adjoints on it."""
        lowering = {x: self.algebra.adjoint(x) for x in self._generators}
        signs = {x: self.signs(self.moved(lowering[x], level)) for x in lowering}
        used = [x for x in lowering if len(signs[x])]
        images = [np.hstack([self._after(lowering[x], y, level) for y in used]) for x in used]
        gram = np.vstack([signs[x][:, None] * image for x, image in zip(used, images)])
        norms, coefficients = orthonormalise(gram, self.dimensions[level])
        coefficients = np.ascontiguousarray(coefficients)
        parts = np.split(coefficients, np.cumsum([len(signs[x]) for x in used])[:-1])
        matrices: dict[Mode, Floats] = {
            lowering[x]: image @ coefficients for x, image in zip(used, images)
        }
        return LevelBasis(norms, dict(zip(used, parts))), matrices

    def _add_level(self, level: Level, new: tuple[LevelBasis, dict[Mode, Floats]]) -> None:
        self.bases[level], matrices = new
        self._matrices |= {(mode, level): matrix for mode, matrix in matrices.items()}

    def residual(self, x: Mode, y: Mode, level: Level) -> float:
        """The relative error of XY = ±YX + [X, Y} on a level."""
        product = self.matrix(x, self.moved(y, level)) @ self.matrix(y, level)
        swapped = self.matrix(y, self.moved(x, level)) @ self.matrix(x, level)
        bracket = self._bracket(x, y, level)
        return relative_error(product, self.algebra.swap_sign(x, y) * swapped, bracket)


def binomial_series(exponent: float, length: int) -> Floats:
    """The first coefficients of (1 − t)^exponent."""
    j = np.arange(1, length)
    return np.concatenate(([1.0], np.cumprod((j - 1 - exponent) / j)))


def relative_error(total: Floats, *terms: Floats) -> float:
    """How far `total` is from the sum of the terms, relative to the largest entry of any."""
    largest = max(float(np.abs(part).max(initial=1.0)) for part in (total, *terms))
    return float(np.abs(total - sum(terms)).max(initial=0.0)) / largest
