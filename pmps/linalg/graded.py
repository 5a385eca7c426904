"""Sets of vectors whose lengths span far more orders of magnitude than a float has digits.

A Gram matrix of such vectors loses the short ones in the rounding of the long ones. So they are
kept as F = basis · rows, with an orthonormal basis that is built from the longest vectors first.
A vector that lies in the span of longer ones, up to rounding, is taken to lie in it exactly. Then
each row of `rows` is right on its own scale.
"""

from collections.abc import Sequence
from math import log
from typing import NamedTuple

import numpy as np
import scipy.linalg

from pmps.arrays import Floats

# Directions are taken in bands of length, within which ordinary pivoting is safe.
_BAND = 1e-3
_ROUNDING = 2e-16


class Graded(NamedTuple):
    """The columns of e^log · basis · rows. Only F·Fᵀ matters.

    `faintest` is the smallest component, relative to its vector, that was ever told from zero.
    """

    basis: Floats
    rows: Floats
    log: float
    faintest: float = 1.0

    @classmethod
    def of(cls, vectors: Floats, log: float) -> "Graded":
        """From columns of ordinary lengths."""
        return cls(*np.linalg.qr(vectors), log)


def join(parts: Sequence[Graded], zero: float) -> Graded | None:
    """All the parts' vectors, if there are any. The parts' bases need not be orthonormal.

    A component of relative size below `zero` is rounding.
    """
    top = max(part.log for part in parts)
    columns = np.hstack([part.basis for part in parts])
    rows = scipy.linalg.block_diag(*(part.rows * np.exp(part.log - top) for part in parts))
    scales = np.abs(rows).max(axis=1)
    sizes = np.concatenate([np.full(len(p.rows), _lengths(p.basis).max()) for p in parts])
    basis, components = columns[:, :0], np.zeros((0, len(scales)))
    faintest = min(part.faintest for part in parts)
    while basis.shape[1] < len(basis):
        lengths = _lengths(columns)
        alive = (lengths > zero * sizes) & (lengths * scales > 0)
        if not alive.any():
            break
        columns[:, ~alive] = 0
        longest = (lengths * scales)[alive].max()
        band = np.flatnonzero(alive & (lengths * scales > _BAND * longest))
        new, triangle, pivots = scipy.linalg.qr(
            columns[:, band] * (scales[band] / longest), mode="economic", pivoting=True
        )
        taken = np.count_nonzero(np.abs(triangle.diagonal()) > _BAND)
        taken = min(taken, len(basis) - basis.shape[1])
        chosen, new = band[pivots[:taken]], new[:, :taken]
        left = np.abs(triangle.diagonal()[:taken]) * longest / (scales * sizes)[chosen]
        faintest = min(faintest, float(left.min()))
        new = new - basis @ (basis.T @ new)
        found = new.T @ columns
        columns -= new @ found
        found[np.abs(found) < zero * sizes / 100] = 0
        basis, components = np.hstack([basis, new]), np.vstack([components, found])
    if not basis.shape[1]:
        return None
    rows = np.transpose(np.linalg.qr((components @ rows).T, mode="r"))
    largest = float(np.abs(rows).max())
    return Graded(basis, rows / largest, top + log(largest), faintest)


class SingularValues(NamedTuple):
    """Singular values and their error from rounding, both times e^log; `faintest` as above."""

    values: Floats
    error: float
    log: float
    faintest: float


def singular_values(left: Graded, right: Graded, zero: float) -> SingularValues:
    """Those of F_leftᵀ · F_right. Overlaps of the two bases below `zero` are rounding."""
    overlaps = left.basis.T @ right.basis
    kept = np.abs(overlaps) > zero
    noise = max(_ROUNDING * len(left.basis) ** 0.5, np.abs(overlaps[~kept]).max(initial=0))
    values = np.linalg.svd(left.rows.T @ (overlaps * kept) @ right.rows, compute_uv=False)
    # Each overlap's noise meets the two rows' lengths.
    exposed = np.outer(*(np.abs(side.rows).max(axis=1) for side in (left, right)))[kept]
    error = noise * float(scipy.linalg.norm(exposed))
    faintest = min(left.faintest, right.faintest, np.abs(overlaps[kept]).min(initial=1))
    return SingularValues(values, error, left.log + right.log, faintest)


def _lengths(columns: Floats) -> Floats:
    lengths: Floats = np.sqrt(np.einsum("ij,ij->j", columns, columns))
    return lengths
