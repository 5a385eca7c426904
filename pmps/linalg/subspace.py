"""The directions in which a positive matrix is large, in a third of the time of its eigenvectors.

Pivoted Cholesky gives G ≈ FᵀF, with ever shorter rows of F. Orthonormalised in that order, they
are close to the eigenvectors, and what is left of each row's square is close to its eigenvalue.
This is Stewart's QLP decomposition.
"""

import numpy as np
import scipy.linalg
from scipy.linalg import lapack

from pmps.arrays import Floats

# A pivot may be this much smaller than the eigenvalue that it stands for.
_PIVOT_SHORTFALL = 30.0
# Pivots always reach the first share of the largest, and never pass the second, which is rounding.
_SHALLOWEST, _DEEPEST = 1e-3, 1e-16


def leading_directions(gram: Floats, threshold: float, margin: int) -> Floats:
    """Orthonormal columns for the eigenvalues above `threshold`, and up to `margin` more.

    `gram` must not be zero, and is overwritten.
    """
    largest = gram.diagonal().max()
    smallest = max(min(threshold / _PIVOT_SHORTFALL, _SHALLOWEST * largest), _DEEPEST * largest)
    # The transpose is the same matrix in Fortran's order, which LAPACK can overwrite.
    lower, pivots, rank, _ = lapack.dpstrf(gram.T, smallest, lower=1, overwrite_a=1)
    scales = lower.diagonal()[:rank].copy()
    rows = np.triu(lower.T[:rank])
    rows /= scales[:, None]
    # With a unit diagonal and no larger entry, the rows are far enough from dependent for this.
    triangle = np.linalg.cholesky(rows @ rows.T)
    count = min(np.count_nonzero((triangle.diagonal() * scales) ** 2 > threshold) + margin, rank)
    columns = scipy.linalg.blas.dtrsm(
        1.0, triangle[:count, :count].T, rows[:count].T, side=1, overwrite_b=1
    )
    directions: Floats = columns[np.argsort(pivots)]
    return directions
