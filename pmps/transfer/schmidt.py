"""Schmidt weights of one node from its two overlap matrices, and the floor that rounding sets.

The weights are the eigenvalues of R·L. With pivoted Cholesky factors R = UᵀU and L = VᵀV they are
those of U·L·Uᵀ and of V·R·Vᵀ, which are graded, so that even tiny ones come out well. What the
factorisation leaves over shows each matrix's noise. Adding the noise to L in one form, and taking
it from R in the other, brackets every weight; one whose bracket is wide is not reported.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from pmps.arrays import Floats

_EPSILON = float(np.finfo(float).eps)
_SAFETY = 5.0
_WIDEST_BRACKET = 0.1
# Pivots much nearer to the noise than this would magnify it.
_SMALLEST_PIVOT = 16 * _EPSILON
# A long sweep leaves this much in an exact null space. Two such errors can pass for a level.
_SWEPT_NOISE = 7e-14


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
    lower, pivots, rank, _ = lapack.dpstrf(
        matrix.T, _SMALLEST_PIVOT * diagonal.max(), lower=1, overwrite_a=1
    )
    rows = np.take(np.triu(lower.T[:rank]), np.argsort(pivots), axis=1)
    left_over = float(np.abs(np.einsum("ij,ij->j", rows, rows) - diagonal).max())
    return Factor(rows, norm, _SAFETY * (_EPSILON * norm + left_over))


def worst_floor(left: Factor, right: Factor) -> float:
    """The most that noise can change any weight."""
    return left.noise * right.norm + left.norm * right.noise


def _squared(rows: Floats) -> Floats:
    return rows @ rows.T


def _shifted_weights(product: Floats, rows: Floats, shift: float) -> Floats:
    gram, noise = _squared(product), _squared(rows)
    noise *= shift
    gram += noise
    del noise
    return np.linalg.eigvalsh(gram)[::-1]


def resolved_weights(left: Factor, right: Factor) -> tuple[Floats, float]:
    """The weights that stand clear of the noise, descending, and the floor below them."""
    product = left.rows @ right.rows.T
    count = min(product.shape)
    if not count:
        return np.zeros(0), worst_floor(left, right)
    upper = _shifted_weights(product, left.rows, right.noise)[:count]
    lower = _shifted_weights(product.T, right.rows, -left.noise)[:count]
    return _bracketed(upper, lower, left, right)


def mirrored_weights(left: Factor, signs: Floats) -> tuple[Floats, float]:
    """The same where the right matrix is signs · left · signs, so that both forms share parts."""
    if not len(left.rows):
        return np.zeros(0), worst_floor(left, left)
    even, odd = (_squared(np.compress(sign * signs > 0, left.rows, axis=1)) for sign in (1, -1))
    noise = even + odd
    noise *= left.noise
    even -= odd
    del odd
    gram = _squared(even)
    upper = np.linalg.eigvalsh(np.add(gram, noise, out=even))[::-1]
    lower = np.linalg.eigvalsh(np.subtract(gram, noise, out=even))[::-1]
    return _bracketed(upper, lower, left, left)


def _bracketed(upper: Floats, lower: Floats, left: Factor, right: Factor) -> tuple[Floats, float]:
    weights, widths = (upper + lower) / 2, np.abs(upper - lower)
    resolved = int(np.argmin(np.append(widths < _WIDEST_BRACKET * lower, False)))
    if not resolved:
        return np.zeros(0), worst_floor(left, right)
    last = resolved - 1
    floor = max(widths[last] / _WIDEST_BRACKET, _EPSILON * weights[last], *upper[resolved:][:1])
    floor = max(floor, _SWEPT_NOISE**2 * left.norm * right.norm)
    return weights[:resolved][weights[:resolved] > floor], float(floor)
