"""The eigenvalues of a projected operator, with their errors and multiplicities."""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from pmps.arrays import Complexes, Floats


class Eigenvalue(NamedTuple):
    """An eigenvalue, with its absolute residual and error.

    One that can't be told from zero is 0. `jordan` says that it lacks eigenvectors.
    """

    value: complex
    residual: float
    error: float
    multiplicity: int = 1
    jordan: bool = False


ZERO = Eigenvalue(value=0j, residual=0.0, error=0.0)


def analyse(matrix: Floats, leak: Floats | None) -> list[Eigenvalue]:
    """The eigenvalues of the operator projected on an orthonormal basis, by descending modulus.

    `leak` is the Gram matrix of what the projection loses. Rounding splits a Jordan block into a
    ring of eigenvalues with large error bounds, whose mean is accurate: so eigenvalues that lie
    within each other's errors are one, with a multiplicity.
    """
    # For entries beyond 1e±138, SciPy's eig may return its own rescaled matrix's eigenvalues.
    scale = float(np.ldexp(1.0, np.frexp(np.abs(matrix).max())[1]))
    matrix = matrix / scale
    values, left, right = scipy.linalg.eig(matrix, left=True)
    residuals = np.linalg.norm(matrix @ right - right * values, axis=0)
    if leak is not None:
        residuals += np.sqrt(np.abs(np.einsum("ij,ij->j", right.conj(), leak @ right))) / scale
    noise = np.maximum(residuals, np.finfo(float).eps * np.linalg.norm(matrix))
    errors = noise / np.maximum(np.abs(np.einsum("ij,ij->j", left.conj(), right)), 1e-100)
    found = []
    for members in _clusters(values, errors):
        mean, error = complex(values[members].mean()), float(errors[members].min())
        jordan = len(members) > 1 and np.linalg.svd(right[:, members], compute_uv=False)[-1] < 1e-4
        if len(members) > 1:
            error = float(np.abs(values[members] - mean).max() + noise[members].max())
        mean = 0j if abs(mean) <= error else complex(mean.real) if abs(mean.imag) <= error else mean
        residual = float(residuals[members].max())
        own = Eigenvalue(scale * mean, scale * residual, scale * error, len(members), bool(jordan))
        found += [own] * len(members)
    return sorted(found, key=lambda e: (-abs(e.value), -e.value.real, -e.value.imag))


def _clusters(values: Complexes, errors: Floats) -> list[np.ndarray]:
    from scipy.sparse import csgraph

    reach = 10 * errors + 1e-10 * np.abs(values)
    close = np.abs(values[:, None] - values) <= np.minimum(reach[:, None], reach)
    count, labels = csgraph.connected_components(close, directed=False)
    return [np.flatnonzero(labels == label) for label in range(count)]
