"""Generalised Davidson on distributed vectors. SciPy has none, and SLEPc's takes more memory.

Davidson's basis may be in single precision, since it holds only corrections. The eigenvector
stays in double precision, and an exact residual now and then clears what rounding has left.
"""

from math import ceil, log

import numpy as np

from pmps.arrays import Floats
from pmps.linalg.eigen import (
    DAVIDSON,
    LEAN,
    Answer,
    Eigenproblem,
    davidson_basis,
    highest_credible,
)
from pmps.linalg.vectors import Vectors

# The factor by which single precision may shrink an exact residual before the next one is due,
# and the factor beyond which that is no longer worth while.
_BEST_SINGLE_GAIN, _WORST_SINGLE_GAIN = 5e-6, 1e-2


class _Space:
    """An orthonormal basis with its images. `anchor` is the first vector in double precision.

    The first image is stored less `shift` times its vector. That leaves a residual, which is
    small, and so are its rounding errors.
    """

    def __init__(self, problem: Eigenproblem, vectors: Vectors, dtype: type) -> None:
        self._problem, self._vectors = problem, vectors
        self.anchor = problem.start
        self.size = davidson_basis(problem.vector_bytes, dtype is np.float32)
        self._rows: Floats = np.empty((2 * self.size, len(self.anchor)), dtype)
        self.basis, self.images = self._rows[::2], self._rows[1::2]
        self.projected = np.zeros((self.size, self.size))
        self.used, self.shift, self.value, self._ceiling = 1, 0.0, np.nan, np.inf
        self.ritz = self._previous = np.ones(1)
        vectors.orthonormalise(self.anchor[None][:0], self.anchor)

    def renew(self) -> float:
        """Take the first image from the anchor, in double precision, and return its residual.

        The image passes through the last two rows, which must be free.
        """
        vectors, anchor = self._vectors, self.anchor
        image = self._rows[-2:].reshape(-1).view(np.float64)[: len(anchor)]
        self._problem.apply(anchor, image)
        self.shift = vectors.overlaps(anchor[None], image)[0] / vectors.norm(anchor) ** 2
        vectors.combine(np.array([-self.shift]), anchor[None], image, keep=1)
        vectors.copy(anchor, self.basis[0])
        vectors.copy(image, self.images[0])
        self._project_first_image()
        return vectors.norm(self.images[0]) / abs(self.shift) if self.shift else np.nan

    def _project_first_image(self) -> None:
        column = self._vectors.overlaps(self.basis[: self.used], self.images[0])
        column[0] += self.shift
        self.projected[: self.used, 0] = column

    def grow(self) -> bool:
        """Take in the vector in the first free place, unless it adds nothing."""
        vectors, new = self._vectors, self.used
        if not vectors.orthonormalise(self.basis[:new], self.basis[new])[1] > 0:
            return False
        self._problem.apply(self.basis[new], self.images[new])
        self.projected[new, :new] = vectors.overlaps(self.images[:new], self.basis[new])
        self.projected[: new + 1, new] = vectors.overlaps(self.basis[: new + 1], self.images[new])
        self.used, self.ritz = new + 1, np.append(self.ritz, 0.0)
        return True

    def extract(self) -> float:
        """Find the leading Ritz pair, and return its relative residual; NaN if there is none."""
        projected = self.projected[: self.used, : self.used]
        if not np.isfinite(projected).all() or not projected.any():
            return np.nan
        values, directions = np.linalg.eig(projected)
        order = np.lexsort((-values.real, values.real > self._ceiling))
        self._previous, self.value = self.ritz, float(values[order[0]].real)
        self.ritz = directions[:, order[0]].real / np.linalg.norm(directions[:, order[0]].real)
        self._others = [_real(directions[:, i], values[i]) for i in order[1 : self.size // 2]]
        if self.used == self.size:
            self.restart()
        weights = self._image_weights(self.ritz, self.value)
        self._vectors.combine(weights, self._rows[: 2 * self.used], self.residual)
        error = self._vectors.norm(self.residual) / abs(self.value)
        self._ceiling = highest_credible(self.value, error)
        return error

    @property
    def residual(self) -> Floats:
        """Where `extract` leaves the residual."""
        place: Floats = self.images[self.used]
        return place

    def _image_weights(self, direction: Floats, less: float) -> Floats:
        """The weights of the rows in (A − less) · the vector with these components."""
        weights = np.column_stack([-less * direction, direction]).ravel()
        weights[0] = (self.shift - less) * direction[0]
        return weights

    def _move_anchor(self) -> None:
        rest = self.basis[1 : self.used]
        self._vectors.combine(self.ritz[1:], rest, self.anchor, keep=self.ritz[0])

    def restart(self) -> None:
        """Keep a few vectors, of which the Ritz vector is the first."""
        # The last iteration's vector carries what a restart would otherwise forget.
        rotation = np.linalg.qr(np.column_stack([self.ritz, self._previous, *self._others]))[0]
        rotation[:, 0], kept = self.ritz, rotation.shape[1]
        weights = np.zeros((2 * kept, 2 * self.used))
        weights[::2, ::2] = rotation.T
        weights[1::2] = [self._image_weights(direction, 0.0) for direction in rotation.T]
        weights[1] = self._image_weights(self.ritz, self.value)
        self._move_anchor()
        self._vectors.combine(weights, self._rows[: 2 * self.used], self._rows[: 2 * kept])
        projected = self.projected[: self.used, : self.used]
        self.projected[:kept, :kept] = rotation.T @ projected @ rotation
        self._previous, *self._others = (rotation.T @ d for d in (self._previous, *self._others))
        self.used, self.shift, self.ritz = kept, self.value, np.eye(kept)[0]
        # Rotated, this column would keep the rounding of a far larger residual, and stall there.
        self._project_first_image()

    def finish(self) -> Floats:
        """The Ritz vector; in double precision its image, which is free of rounding's noise."""
        self._move_anchor()
        if self._rows.dtype == np.float64:
            self._vectors.combine(np.array([1 / self.value]), self.residual[None], self.anchor, 1)
        return self.anchor


def _next_goal(exact: float, tolerance: float, gain: float) -> float:
    """The end of the first of the fewest equal rounds that lead from `exact` to the tolerance."""
    rounds = ceil(log(tolerance / exact) / log(gain)) if exact > tolerance else 1
    return tolerance if rounds == 1 else exact * (tolerance / exact) ** (1 / rounds)


def davidson(problem: Eigenproblem, vectors: Vectors, single: bool = False) -> Answer:
    """The leading eigenvector, from a basis that grows by the preconditioned residual.

    With `single`, the last residual is an estimate, which a solve in double precision must
    confirm. It gives up early, with the vector so far, where rounding spoils the corrections.
    """
    space = _Space(problem, vectors, np.float32 if single else np.float64)
    tolerance, gain = problem.tolerance, _BEST_SINGLE_GAIN
    exact, error = space.renew(), space.extract()
    for _ in range(1, problem.most_applications):
        problem.report(error)
        if not error > tolerance or problem.pause() or gain > _WORST_SINGLE_GAIN:
            break
        if single and error <= _next_goal(exact, tolerance, gain):
            space.restart()
            before, exact = exact, space.renew()
            if exact > 2 * error:
                gain = max(gain, 2 * exact / before)
            error = space.extract()
            continue
        if problem.precondition:
            problem.precondition.apply(space.residual, space.basis[space.used], vectors)
        else:
            vectors.copy(space.residual, space.basis[space.used])
        if not space.grow():
            break
        error = space.extract()
    vector = space.finish() if np.isfinite(error) else None
    return Answer(vector, error <= tolerance, DAVIDSON, LEAN, space.value)


def lean_solve(problem: Eigenproblem, vectors: Vectors) -> Answer:
    """Davidson in single precision as long as that serves, and then in double, which confirms."""
    if problem.single:
        answer = davidson(problem, vectors, single=True)
        if answer.vector is None or (not answer.converged and problem.pause()):
            return answer
    return davidson(problem, vectors)


def _real(direction: np.ndarray, value: complex) -> Floats:
    """The two members of a complex pair give the two real vectors that span it."""
    part: Floats = direction.real if value.imag >= 0 else direction.imag
    return part
