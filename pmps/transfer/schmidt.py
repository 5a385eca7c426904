"""Schmidt weights of one node from its two overlap matrices, and the floor that rounding sets.

The weights are the eigenvalues of R·L. With pivoted Cholesky factors R = UᵀU and L = VᵀV they are
the squared singular values of U·Vᵀ. What the factorisation leaves over shows each matrix's noise,
and no weight below noise(R)·‖L‖ + ‖R‖·noise(L) can be told from zero.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpstrf

from pmps.arrays import Floats

_EPSILON = float(np.finfo(float).eps)
_SAFETY = 10.0


class Factor(NamedTuple):
    """matrix ≈ rowsᵀ·rows, up to `noise` in norm."""

    rows: Floats
    norm: float
    noise: float


def factorise(matrix: Floats) -> Factor:
    """The pivoted Cholesky factor of a positive matrix, as far as it stands above rounding."""
    diagonal, norm = matrix.diagonal().copy(), float(np.sqrt(np.einsum("ij,ij", matrix, matrix)))
    if not diagonal.max() > 0:
        return Factor(np.zeros((0, len(matrix))), norm, norm)
    # The transpose is the same matrix in Fortran's order, which LAPACK can overwrite.
    lower, pivots, rank, _ = dpstrf(matrix.T, _EPSILON * diagonal.max(), lower=1, overwrite_a=1)
    rows = np.take(np.triu(lower.T[:rank]), np.argsort(pivots), axis=1)
    deficit = float((np.einsum("ij,ij->j", rows, rows) - diagonal).max())
    return Factor(rows, norm, _EPSILON * norm + max(deficit, 0.0))


def floor_of(left: Factor, right: Factor) -> float:
    """The smallest weight that can be trusted."""
    return _SAFETY * (left.noise * right.norm + left.norm * right.noise)


def weights_of(left: Factor, right: Factor) -> Floats:
    """All weights above the floor, descending."""
    product = left.rows @ right.rows.T
    if not product.size:
        return np.zeros(0)
    product = product @ product.T if len(product) <= product.shape[1] else product.T @ product
    weights = np.linalg.eigvalsh(product)[::-1]
    return weights[weights > floor_of(left, right)]
