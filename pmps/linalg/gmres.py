"""A few steps of GMRES on the equation for an eigenvector's correction: the preconditioners."""

from typing import Any

import numpy as np

from pmps.arrays import Floats
from pmps.linalg.eigen import INNER_STEPS, Apply, Eigenproblem
from pmps.linalg.vectors import Vectors


def deflated_gmres(
    apply: Apply, value: float, null: Floats, right_side: Floats, steps: int, vectors: Vectors
) -> Floats:
    """Some steps towards x with (1 − A/value) x = right_side, all orthogonal to the unit `null`."""
    basis = np.empty((steps + 2, len(null)), right_side.dtype)
    basis[0], basis[1] = null, right_side
    target = np.zeros(steps + 1)
    target[0] = vectors.orthonormalise(basis[:1], basis[1])[1]
    hessenberg = np.eye(steps + 1, steps)
    for step in range(steps):
        apply(basis[step + 1], basis[step + 2])
        overlaps, norm = vectors.orthonormalise(basis[: step + 2], basis[step + 2])
        hessenberg[: step + 2, step] -= np.append(overlaps[1:], norm) / value
    solution = np.empty_like(right_side)
    vectors.combine(np.linalg.lstsq(hessenberg, target, rcond=None)[0], basis[1:-1], solution)
    return solution


def correct(
    problem: Eigenproblem,
    vectors: Vectors,
    *,
    ritz: Floats,
    value: float,
    residual: Floats,
    gain: float,
    out: Floats,
) -> float:
    """Write into `out` a multiple of t with (value − A)·t ≈ residual, orthogonally to `ritz`.

    It stops once the equation's residual has shrunk by `gain`, and returns the eigenvalue that
    ritz + t implies. The coarse solve isn't linear, so this is flexible GMRES, which keeps each
    step's preconditioned vector; here only the few tiles in which it differs.
    """
    coarse = problem.precondition
    dtype: Any = np.float32 if problem.single else np.float64
    assert coarse is not None
    basis = np.empty((INNER_STEPS + 2, len(ritz)), dtype)
    vectors.copy(ritz, basis[0])
    # Scaled first, since the squares of a small residual underflow in single precision.
    size = vectors.norm(residual)
    if not 0 < size < np.inf:
        vectors.copy(residual, out)
        return value
    vectors.combine(np.array([1 / size]), residual[None], basis[1])
    step_vector: Floats = out.view(dtype)[: len(ritz)]
    hessenberg, along_ritz = np.zeros((INNER_STEPS + 1, INNER_STEPS)), np.zeros(INNER_STEPS)
    target, changes = np.eye(INNER_STEPS + 1)[0], []
    for step in range(INNER_STEPS):
        image = basis[step + 2]
        changes.append(coarse.changed(basis[step + 1]))
        vectors.copy(basis[step + 1], step_vector)
        coarse.insert(changes[-1], step_vector)
        problem.apply(step_vector, image)
        vectors.combine(np.ones(1), step_vector[None], image, keep=-1 / value)
        overlaps, norm = vectors.orthonormalise(basis[: step + 2], image)
        along_ritz[step], hessenberg[: step + 2, step] = overlaps[0], [*overlaps[1:], norm]
        if not np.isfinite(hessenberg).all():
            vectors.copy(residual, out)
            return value
        weights = np.linalg.lstsq(hessenberg[:, : step + 1], target, rcond=None)[0]
        if np.linalg.norm(hessenberg[:, : step + 1] @ weights - target) < gain or problem.pause():
            break
    vectors.combine(weights, basis[1 : len(weights) + 1], out)
    coarse.insert(weights.astype(dtype) @ np.array(changes), out)
    return value - size * float(along_ritz[: len(weights)] @ weights)
