"""The leading eigenvalues of a unit cell's operator, each as often as it occurs.

A Krylov space holds one vector of each eigenspace only. So what was found is projected out, and
the search repeats from a new start until it finds nothing more that is large enough.

A large operator is searched a few levels down first, where that costs little. The vectors found
there give the start. Symmetries keep the level, so they show there too: if the same eigenvalues
appear on both levels, and are simple on the lower one, the search need not repeat.

On a thin cylinder, one eigenvalue may exceed the rest by more than a float's digits. A Krylov
space then ends after one vector, and the libraries break down or return noise. Plain powers of
the operator converge within a few steps just there, so they are tried first.
"""

from functools import partial

import numpy as np

from pmps.arrays import Floats
from pmps.linalg.eigen import KRYLOV_BASIS, WIDE_KRYLOV_BASIS
from pmps.linalg.ritz import ZERO, Eigenvalue, analyse
from pmps.linalg.tiles import BlockMatrix, Layout
from pmps.log import log
from pmps.run import Run
from pmps.transfer.cell import Cell

TOLERANCE = 1e-11
_SCOUTING_TOLERANCE, _COARSE_TOLERANCE = 1e-6, 1e-7
_ROUNDING = 1e-14  # relative to the block's largest eigenvalue
_MOST_ROUNDS, _MOST_POWERS = 20, 60
_UNDERFLOW = 1e-150  # a shorter vector's squared norm may be 0
# The lower level's extra eigenvalues, and the share of noise that lets ours have other ones.
_COARSE_EXTRA, _NOISE_IN_START = 2, 1e-3
# Relative distances: of one eigenvalue between the levels, and of two that are told apart.
_SAME_EIGENVALUE, _DISTINCT = 0.1, 1e-3


def entry_mask(layout: Layout) -> Floats:
    """1 on the entries of the blocks, and 0 on their padding."""
    mask = BlockMatrix(layout, np.ones(layout.size))
    for key, shape in layout.shapes.items():
        mask.multiply_entries(key, np.ones(shape.rows), np.ones(shape.columns))
    return mask.data


def leading_eigenvalues(
    run: Run, cell: Cell, count: int, coarse: Cell | None
) -> list[Eigenvalue] | None:
    """At least `count` of them, or None if they don't converge. `coarse` is the lower level."""
    search = _Deflation(run, cell, TOLERANCE)
    if coarse is None:
        return search.leading(count)
    below = _Deflation(run, coarse, _COARSE_TOLERANCE)
    if not (expected := below.leading(count + _COARSE_EXTRA)):
        return search.leading(count)
    start = BlockMatrix(coarse.layout, below.leading_part(count)).moved_to(cell.layout).data
    noise = search.random_vector()
    start += _NOISE_IN_START / (run.vectors.norm(noise) or 1.0) * noise
    del noise
    return search.leading(count, start, expected)


def steep_eigenvalues(run: Run, cell: Cell, count: int) -> list[Eigenvalue] | None:
    """The same by powers of the operator, which converge if the moduli lie far apart."""
    return _Deflation(run, cell, TOLERANCE).leading_by_powers(count)


def _are_simple(found: list[Eigenvalue], coarse: list[Eigenvalue]) -> bool:
    """Whether each has its own partner on the lower level, where no two are alike."""
    ours, theirs = (np.array([own.value for own in part]) for part in (found, coarse))
    if not ours.all() or not theirs.all():
        return False
    among = np.abs(theirs[:, None] / theirs - 1) + np.eye(len(theirs))
    # Truncation changes the norm, and so all eigenvalues by one factor.
    between = np.abs(ours[:, None] / theirs * abs(theirs[0] / ours[0]) - 1)
    return bool(
        among.min() > _DISTINCT
        and between.min(axis=1).max() < _SAME_EIGENVALUE
        and len(set(between.argmin(axis=1))) == len(ours)
    )


class _Deflation:
    """Holds an orthonormal basis of what it has found, and the operator's images of that."""

    def __init__(self, run: Run, cell: Cell, tolerance: float) -> None:
        self._run, self._cell, self._tolerance = run, cell, tolerance
        self._random = np.random.default_rng(run.ranks.rank)
        self._basis, self._images = np.zeros((2, 0, cell.layout.size))

    def leading(
        self, count: int, start: Floats | None = None, coarse: list[Eigenvalue] | None = None
    ) -> list[Eigenvalue] | None:
        """`coarse` are the eigenvalues of the lower level that gave the `start`."""
        tolerance = self._tolerance
        new = self._dominant(count, tolerance, start, WIDE_KRYLOV_BASIS if coarse else KRYLOV_BASIS)
        for _ in range(_MOST_ROUNDS + count):
            if not new:
                break
            found = self._extend(new)
            rounding = _ROUNDING * max(abs(found[0].value), found[0].error)
            if len(found) < count and abs(found[-1].value) > rounding:
                new = self._dominant(count - len(found), tolerance)
                continue
            converged = all(
                own.residual <= 1e4 * tolerance * abs(found[0].value) for own in found[:count]
            )
            if converged and coarse and len(found) >= count and _are_simple(found, coarse):
                return found
            if not (scouts := self._dominant(1, _SCOUTING_TOLERANCE)):
                return None
            last, rest = found[:count][-1], self._largest_on(scouts)
            # Once the rest is as small as rounding, no search can tell more.
            if rest < max(abs(last.value) * (1 - 1e-3), rounding, 0 if last.value else last.error):
                resolved = [own for own in found if abs(own.value) >= rest]
                bound = max([rest, rounding, *(e.error for e in found[:count] if not e.value)])
                hidden = [ZERO._replace(error=bound)] * (count - len(resolved))
                return resolved + hidden if converged else None
            new = self._dominant(1, tolerance, scouts[0])
        return None

    def leading_by_powers(self, count: int) -> list[Eigenvalue] | None:
        """One at a time, until the rest is smaller or can't be told from rounding."""
        found: list[Eigenvalue] = []
        for _ in range(_MOST_ROUNDS + count):
            rounding = max(_ROUNDING * abs(found[0].value) if found else 0, _UNDERFLOW)
            spanning, rest = self._powers()
            if len(found) >= count and rest < abs(found[count - 1].value) * (1 - 1e-3):
                return found
            if rest < rounding:
                return found + [ZERO._replace(error=rounding)] * (count - len(found))
            if not spanning:
                break
            found = self._extend(spanning)
        return None

    def _powers(self) -> tuple[list[Floats], float]:
        """The leading eigenvector or pair outside the basis, if it converges, and its modulus."""
        vectors, vector = self._run.vectors, self.random_vector()
        vectors.orthonormalise(self._basis, vector)
        growths, change = [], np.inf
        for _ in range(_MOST_POWERS):
            previous, (vector, growth) = vector, self._step(vector)
            growths.append(growth)
            sign = np.sign(vectors.overlaps(previous[None], vector)[0]) or 1.0
            before, change = change, vectors.norm(vector - sign * previous)
            # Go on down to rounding, or this vector's error would pass for the next eigenvalue.
            if before <= change < self._tolerance:
                return [vector], growth
        # A complex pair, or two of opposite signs, keep the vector turning within their plane.
        vectors.orthonormalise(previous[None], vector)
        plane = np.array([previous, vector])
        if vectors.orthonormalise(plane, self._step(vector)[0])[1] < self._tolerance:
            return [previous, vector], self._largest_on([previous, vector])
        return [], max(growths[-_MOST_POWERS // 4 :])

    def _step(self, vector: Floats) -> tuple[Floats, float]:
        """The direction and the length of a vector's image outside the basis."""
        image = np.empty_like(vector)
        self._deflated(vector, image)
        return image, self._run.vectors.orthonormalise(self._basis, image)[1]

    def leading_part(self, count: int) -> Floats:
        """A vector with some of each of the first `count` eigenvectors that were found."""
        values, vectors = np.linalg.eig(self._run.ranks.sum(self._basis @ self._images.T))
        chosen = vectors[:, np.argsort(-np.abs(values))[:count]]
        # All ranks must take the same mixture.
        weights = self._run.ranks.on_root(lambda: chosen.real.sum(axis=1))
        part: Floats = weights @ self._basis
        return part

    def random_vector(self) -> Floats:
        """A vector in the operator's range, outside the basis."""
        vector = entry_mask(self._cell.layout)
        vector *= self._random.standard_normal(len(vector))
        self._deflated(vector, vector)
        return vector

    def _deflated(self, source: Floats, result: Floats) -> None:
        vectors, basis = self._run.vectors, self._basis
        self._cell.apply(source, result)
        log.debug("eigenvalues: %d unit cells", self._cell.applications)
        self._run.checkpoint.poll()
        if len(basis):
            vectors.combine(-vectors.overlaps(basis, result), basis, result, keep=1)

    def _dominant(
        self, count: int, tolerance: float, start: Floats | None = None, spare: int = KRYLOV_BASIS
    ) -> list[Floats]:
        start = self.random_vector() if start is None else start
        basis = max(2 * count + 1, count + spare)
        return self._run.solver.dominant(self._deflated, start, count, tolerance, basis)

    def _extend(self, new: list[Floats]) -> list[Eigenvalue]:
        """Move these vectors into the basis, and give the eigenvalues on all of it."""
        ranks = self._run.ranks
        while new:
            vector = new.pop(0)
            if self._run.vectors.orthonormalise(self._basis, vector)[1] > 1e-9:
                self._basis = np.vstack([self._basis, vector])
                self._cell.apply(vector, vector)
                self._images = np.vstack([self._images, vector])
        projected = ranks.sum(self._basis @ self._images.T)
        residuals = self._images - projected.T @ self._basis
        return ranks.on_root(partial(analyse, projected, ranks.sum(residuals @ residuals.T)))

    def _largest_on(self, spanning: list[Floats]) -> float:
        """The largest modulus of the deflated eigenvalues, on a space that is mapped to itself."""
        basis, images = np.array(spanning), np.empty((len(spanning), len(spanning[0])))
        for row, (vector, image) in enumerate(zip(basis, images)):
            self._run.vectors.orthonormalise(basis[:row], vector)
            self._deflated(vector, image)
        return float(np.abs(np.linalg.eigvals(self._run.ranks.sum(basis @ images.T))).max())
