"""What pmps gives SLEPc's Davidson: a preconditioner, and an order for the Ritz values."""

import numpy as np

from pmps.arrays import Floats
from pmps.linalg.eigen import Eigenproblem, highest_credible
from pmps.linalg.gmres import correct
from pmps.linalg.vectors import Vectors

# A correction can't gain much more than the present residual, nor than single precision holds.
_BEST_GAIN = 1e-4
_SURELY_THE_RITZ_VECTOR = 0.7


class Guide:
    """Follows one solve, and keeps its latest Ritz vector in the place of the start.

    With `inner_solves`, the preconditioner solves the correction's equation roughly, and in
    single precision if the problem allows. Without, it is the coarse solve alone.
    """

    def __init__(self, problem: Eigenproblem, vectors: Vectors, inner_solves: bool) -> None:
        self._problem, self._vectors, self.inner_solves = problem, vectors, inner_solves
        self.ritz, self.applications = problem.start, 0
        vectors.orthonormalise(self.ritz[None][:0], self.ritz)
        self.residual, self._value, self._rise, self._ceiling = np.inf, 0.0, 0.0, np.inf

    def apply(self, source: Floats, result: Floats) -> None:
        """The operator. SLEPc applies it to the start first, which tells the eigenvalue."""
        self._problem.apply(source, result)
        if not self.applications:
            self._value = float(self._vectors.overlaps(source[None], result)[0])
        self.applications += 1

    def note(self, value: float, residual: float) -> None:
        """From SLEPc's monitor, which reports a Ritz pair once its correction is in the basis."""
        self._value, self._rise, self.residual = value + self._rise, 0.0, residual
        self._ceiling = highest_credible(value, residual)

    def precondition(self, source: Floats, target: Floats) -> None:
        """SLEPc passes the Ritz vector first, and then its residual, which is orthogonal to it.

        It projects the correction along what the first call returns. That must be the Ritz
        vector itself, or convergence takes twice as long.
        """
        problem, vectors = self._problem, self._vectors
        norm = vectors.norm(source)
        if abs(vectors.overlaps(self.ritz[None], source)[0]) > _SURELY_THE_RITZ_VECTOR * norm:
            vectors.combine(np.array([1 / norm]), source[None], self.ritz)
            vectors.copy(source, target)
        elif self.inner_solves and self._value > 0:
            error = max(norm / self._value, problem.tolerance)
            gain = max(error, _BEST_GAIN, 0.3 * problem.tolerance / error)
            implied = correct(
                problem,
                vectors,
                ritz=self.ritz,
                value=self._value,
                residual=source,
                gain=gain,
                out=target,
            )
            self._rise = implied - self._value
        elif problem.precondition:
            problem.precondition.apply(source, target, vectors)

    def compare(self, one: complex, other: complex, *_: object) -> int:
        """Negative if the first of two eigenvalues is preferred: the largest credible real part.

        Told to find the largest real part, SLEPc's Davidson would insist on a harmonic extraction,
        which takes a third basis and converges more slowly.
        """
        first, second = ((value.real > self._ceiling, -value.real) for value in (one, other))
        return (first > second) - (first < second)
