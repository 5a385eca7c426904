"""The free boson's vertex operator in rational arithmetic.

The boson's states are the monomials in the power sums p_j. In that basis the vertex operator is
exp(Σ p_j/j) · exp(−q Σ ∂/∂p_j), which is rational, and edge states don't depend on q.
"""

from collections import Counter
from fractions import Fraction
from functools import cache
from math import comb, factorial

import numpy as np
from flint import fmpq

from pmps.cft.boson import partitions
from pmps.cft.verma import rational


@cache
def _quanta(level: int, mode: int) -> np.ndarray:
    return np.array([Counter(parts)[mode] for parts in partitions(level)])


def vertex_block(q: Fraction, after: int, before: int) -> np.ndarray:
    """The vertex operator from the partitions of one level to those of another."""
    block = np.full((len(partitions(after)), len(partitions(before))), fmpq(1))
    for j in range(1, max(after, before) + 1):
        factors = np.empty((after // j + 1, before // j + 1), object)
        for new, old in np.ndindex(factors.shape):
            terms = (
                comb(old, kept) * (-q) ** (old - kept) / (j ** (new - kept) * factorial(new - kept))
                for kept in range(min(old, new) + 1)
            )
            factors[new, old] = rational(sum(terms, Fraction(0)))
        rows, columns = _quanta(after, j), _quanta(before, j)
        changed = np.nonzero(rows[:, None] + columns)
        block[changed] *= factors[rows[changed[0]], columns[changed[1]]]
    return block
