"""The eigensolver of a single process: SciPy's ARPACK, and Davidson where it can precondition."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pmps.arrays import Floats
from pmps.linalg.davidson import lean_solve
from pmps.linalg.eigen import KRYLOV_BASIS, SCIPY, Answer, Apply, Eigenproblem, Solver
from pmps.linalg.vectors import Vectors

_MOST_RESTARTS = 300
_STAGES = (1e-2, 1e-5, 1e-8)
_LONGEST_VECTOR_IN_ONE_STAGE = 4e6


def _operator(apply: Apply, size: int) -> Any:
    from scipy.sparse import linalg as arpack  # slow to import, and most runs never need it

    def multiply(vector: Floats) -> Floats:
        result = np.empty(size)
        apply(np.ascontiguousarray(vector).reshape(size), result)
        return result

    return arpack.LinearOperator((size, size), multiply, dtype=float)


def _eigenpairs(operator: Any, count: int, start: Floats, **settings: Any) -> tuple[Any, Any]:
    """The eigenpairs that converged, which may be fewer than asked for."""
    from scipy.sparse import linalg as arpack

    try:
        values, vectors = arpack.eigs(operator, count, v0=start, **settings)
    except arpack.ArpackNoConvergence as partial:
        return partial.eigenvalues, partial.eigenvectors
    except arpack.ArpackError:
        return np.zeros(0), np.zeros((len(start), 0))
    return values, vectors


class ScipySolver(Solver):
    """SciPy's sparse matrices and eigensolver."""

    name = SCIPY

    def leading(self, problem: Eigenproblem) -> Answer:
        if problem.precondition:
            return lean_solve(problem, Vectors(self.ranks, self.threads))
        operator = _operator(problem.apply, len(problem.start))
        restarts = max(2 * problem.most_applications // KRYLOV_BASIS, 1)
        # ARPACK keeps its progress to itself, so a long solve goes in stages that can be saved.
        stages = _STAGES if problem.vector_bytes > _LONGEST_VECTOR_IN_ONE_STAGE else ()
        start = problem.start
        for tolerance in (*stages, problem.tolerance):
            vector = self._arnoldi(operator, start, tolerance, restarts)
            if vector is None or tolerance == problem.tolerance:
                break
            problem.report(tolerance)
            if problem.pause():
                return Answer(vector, False, "Arnoldi", self.name)
            start = vector
        return Answer(vector, vector is not None, "Arnoldi", self.name)

    @staticmethod
    def _arnoldi(operator: Any, start: Floats, tolerance: float, restarts: int) -> Floats | None:
        _, vectors = _eigenpairs(
            operator, 1, start, which="LR", tol=tolerance, ncv=KRYLOV_BASIS, maxiter=restarts
        )
        return vectors[:, 0].real.copy() if vectors.shape[1] else None

    def dominant(
        self, apply: Apply, start: Floats, count: int, tolerance: float, basis: int
    ) -> list[Floats]:
        operator = _operator(apply, len(start))
        basis = min(basis, len(start))
        values, vectors = _eigenpairs(
            operator, count, start, which="LM", tol=tolerance, ncv=basis, maxiter=_MOST_RESTARTS
        )
        spanning = []
        for position, (value, vector) in enumerate(zip(values, vectors.T)):
            if not value.imag:
                spanning.append(vector.real.copy())
            elif value.conjugate() not in values[:position]:
                spanning += [vector.real.copy(), vector.imag.copy()]
        return spanning

    def sparse(self, entries: Any) -> Any:
        return entries.tocsr()

    def whole(self, matrix: Any) -> Any:
        return matrix

    def leading_of_rows(
        self, size: int, rows: Callable[[int, int], Any], start: Floats, tolerance: float
    ) -> Floats | None:
        matrix = rows(0, size)
        if size > KRYLOV_BASIS:
            return self._arnoldi(matrix, start, tolerance, _MOST_RESTARTS)
        values, vectors = np.linalg.eig(matrix.toarray())
        return vectors[:, np.argmax(values.real)].real
