"""Generalised Davidson and a few steps of GMRES on distributed vectors; SciPy has neither."""

import numpy as np

from pmps.arrays import Floats
from pmps.parallel.eigen import DAVIDSON, Answer, Apply, Request, Vectors, davidson_basis


def davidson(request: Request, vectors: Vectors) -> Answer:
    """The leading eigenvector, from a basis that grows by the preconditioned residual."""
    length, size = len(request.start), davidson_basis(request.vector_bytes)
    basis, images = np.empty((2, size, length))
    residual = np.empty(length)
    projected = np.zeros((size, size))
    basis[0] = request.start
    used, ritz, error = 0, np.ones(0), np.inf
    for _ in range(request.most_applications):
        if not vectors.orthonormalise(basis[:used], basis[used])[1] > 0:
            break
        request.apply(basis[used], images[used])
        projected[used, :used] = vectors.overlaps(images[:used], basis[used])
        used += 1
        projected[:used, used - 1] = vectors.overlaps(basis[:used], images[used - 1])
        if not np.isfinite(projected).all():
            return Answer(None, False, DAVIDSON)
        values, directions = np.linalg.eig(projected[:used, :used])
        order = np.argsort(-values.real)
        value, previous = values[order[0]].real, np.append(ritz, 0.0)
        ritz = directions[:, order[0]].real / np.linalg.norm(directions[:, order[0]].real)
        vectors.combine(ritz, images[:used], residual)
        vectors.combine(-value * ritz, basis[:used], residual, keep=1)
        error = vectors.norm(residual) / abs(value)
        request.report(error)
        if error <= request.tolerance or request.pause():
            break
        if used == size:
            # The last iteration's vector carries what a restart would otherwise forget.
            others = [_real(directions[:, i], values[i]) for i in order[1 : size // 2]]
            rotation = np.linalg.qr(np.column_stack([ritz, previous, *others]))[0]
            used = rotation.shape[1]
            for rows in (basis, images):
                vectors.combine(rotation.T, rows, rows[:used])
            projected[:used, :used] = rotation.T @ projected @ rotation
            ritz = rotation.T @ ritz
        if request.precondition:
            request.precondition(residual, basis[used])
        else:
            basis[used] = residual
    vectors.combine(ritz, basis[: len(ritz)], residual)
    return Answer(residual, error <= request.tolerance, DAVIDSON)


def _real(direction: np.ndarray, value: complex) -> Floats:
    """The two members of a complex pair give the two real vectors that span it."""
    part: Floats = direction.real if value.imag >= 0 else direction.imag
    return part


def deflated_gmres(
    apply: Apply, value: float, null: Floats, right_side: Floats, steps: int, vectors: Vectors
) -> Floats:
    """Some steps towards x with (1 − A/value) x = right_side, all orthogonal to the unit `null`."""
    basis = np.empty((steps + 2, len(null)))
    basis[0], basis[1] = null, right_side
    target = np.zeros(steps + 1)
    target[0] = vectors.orthonormalise(basis[:1], basis[1])[1]
    hessenberg = np.eye(steps + 1, steps)
    for step in range(steps):
        apply(basis[step + 1], basis[step + 2])
        overlaps, norm = vectors.orthonormalise(basis[: step + 2], basis[step + 2])
        hessenberg[: step + 2, step] -= np.append(overlaps[1:], norm) / value
    solution = np.empty(len(null))
    vectors.combine(np.linalg.lstsq(hessenberg, target, rcond=None)[0], basis[1:-1], solution)
    return solution
