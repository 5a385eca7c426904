"""What pmps gives SLEPc's Davidson: a preconditioner, and an order for the Ritz values."""

from dataclasses import replace

import numpy as np

from pmps.arrays import Floats
from pmps.linalg.davidson import davidson
from pmps.linalg.eigen import Eigenproblem, highest_credible
from pmps.linalg.gmres import correct
from pmps.linalg.vectors import Vectors

# What one correction aims to gain, by the linear equation and by Davidson's steps. The former
# can't gain much more than the present residual either.
_LINEAR_GAIN, _DAVIDSON_GAIN = 1e-4, 1e-5
# The linear equation serves below this residual, and while each correction gains this much.
# A poor eigenvalue spoils it, and so does another one nearby.
_FAR, _POOR_GAIN, _MOST_DAVIDSON_STEPS = 0.2, 0.2, 30
# The overlap with the last Ritz vector that marks the next one. A residual has none, but the
# other vectors that pass without our inner solves may have some.
_RITZ_AMONG_RESIDUALS, _RITZ_AMONG_ANY = 0.02, 0.7


class Guide:
    """Follows one solve, and keeps its latest Ritz vector in the place of the start.

    With `inner_solves`, the preconditioner solves the correction's equation roughly, and in
    single precision if the problem allows. Without, it is the coarse solve alone.
    """

    def __init__(self, problem: Eigenproblem, vectors: Vectors, inner_solves: bool) -> None:
        self._problem, self._vectors, self.inner_solves = problem, vectors, inner_solves
        self.ritz, self.applications = problem.start, 0
        vectors.orthonormalise(self.ritz[None][:0], self.ritz)
        self._value, self._rise, self._ceiling = 0.0, 0.0, np.inf
        self._linear, self._last_error = True, np.inf

    def apply(self, source: Floats, result: Floats) -> None:
        """The operator. SLEPc applies it to the start first, which tells the eigenvalue."""
        self._problem.apply(source, result)
        if not self.applications:
            self._value = float(self._vectors.overlaps(source[None], result)[0])
        self.applications += 1

    def note(self, value: float, residual: float) -> None:
        """From SLEPc's monitor, which reports a Ritz pair once its correction is in the basis."""
        self._value, self._rise = value + self._rise, 0.0
        self._ceiling = highest_credible(value, residual)

    def precondition(self, source: Floats, target: Floats) -> None:
        """SLEPc passes the Ritz vector first, and then its residual, which is orthogonal to it.

        It projects the correction along what the first call returns. That must be the Ritz
        vector itself, or convergence takes twice as long.
        """
        problem, vectors = self._problem, self._vectors
        norm = vectors.norm(source)
        mark = _RITZ_AMONG_RESIDUALS if self.inner_solves else _RITZ_AMONG_ANY
        if abs(vectors.overlaps(self.ritz[None], source)[0]) > mark * norm:
            vectors.combine(np.array([1 / norm]), source[None], self.ritz)
            vectors.copy(source, target)
        elif self.inner_solves and self._value:
            error = max(norm / abs(self._value), problem.tolerance)
            self._rise = self._solve_roughly(source, error, target) - self._value
        elif problem.precondition:
            problem.precondition.apply(source, target, vectors)

    def _solve_roughly(self, residual: Floats, error: float, out: Floats) -> float:
        """Write the correction, but for a part along the Ritz vector; return its eigenvalue."""
        problem, vectors = self._problem, self._vectors
        self._linear &= error < min(_FAR, _POOR_GAIN * self._last_error)
        self._last_error, goal = error, max(_DAVIDSON_GAIN * error, 0.3 * problem.tolerance)
        if not self._linear:
            vectors.copy(self.ritz, out)
            rough = replace(
                problem, start=out, tolerance=goal, most_applications=_MOST_DAVIDSON_STEPS
            )
            return davidson(rough, vectors, problem.single).value
        gain = max(error, _LINEAR_GAIN, goal / error)
        return correct(
            problem,
            vectors,
            ritz=self.ritz,
            value=self._value,
            residual=residual,
            gain=gain,
            out=out,
        )

    def compare(self, one: complex, other: complex, *_: object) -> int:
        """Negative if the first of two eigenvalues is preferred: the largest credible real part.

        Told to find the largest real part, SLEPc's Davidson would insist on a harmonic extraction,
        which takes a third basis and converges more slowly.
        """
        first, second = ((value.real > self._ceiling, -value.real) for value in (one, other))
        return (first > second) - (first < second)
