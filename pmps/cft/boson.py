"""The free boson: its states, and the two halves of the vertex operator :e^{iβφ(1)}:.

States are partitions, in an orthonormal basis, numbered by ascending level. The vertex operator
is creation(+β) · annihilation(−β), where annihilation(β) = exp(β Σ a_j / j), and creation is its
transpose.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from math import comb, factorial
from typing import Any

import numpy as np

from pmps.arrays import Floats, Ints, Numbers
from pmps.cft.characters import partition_counts
from pmps.cft.family import level_starts

ROW_TERM = np.dtype([("row", np.int32), ("source", np.int32), ("factor", np.float64)])
_LARGEST_DENSE = 200


@cache
def partitions(level: int, largest: int | None = None) -> tuple[tuple[int, ...], ...]:
    """The partitions of `level`, with parts in descending order and none above `largest`."""
    if level == 0:
        return ((),)
    return tuple(
        (first, *rest)
        for first in range(min(largest or level, level), 0, -1)
        for rest in partitions(level - first, first)
    )


@dataclass(frozen=True)
class Fock:
    """All partitions up to a level. `grown[j, μ]` is μ with one more part j, or −1 if too high."""

    starts: Ints
    levels: Ints
    quanta: Ints
    grown: Ints

    @cached_property
    def parities(self) -> Floats:
        """(−1)^(number of parts): what charge conjugation does to each state."""
        return 1.0 - 2.0 * (self.quanta.sum(axis=1) % 2)


@cache
def fock(level: int) -> Fock:
    """The boson's states up to a level. Those of a lower level are the first of these."""
    counts = partition_counts(level)
    quanta = np.zeros((sum(counts), level + 1), np.uint8)
    for row, parts in enumerate(parts for n in range(level + 1) for parts in partitions(n)):
        for part in set(parts):
            quanta[row, part] = parts.count(part)
    starts = np.array(level_starts(counts))
    # Mixed-radix codes, in Python's integers since they pass 64 bits near level 30.
    radices = np.cumprod([1, 1, *(level // j + 1 for j in range(1, level))], dtype=object)
    codes = (quanta.astype(object) @ radices[: level + 1]).tolist()
    row_of = {code: row for row, code in enumerate(codes)}
    grown = np.full((level + 1, len(quanta)), -1)
    for j in range(1, level + 1):
        low_enough = codes[: starts[level - j + 1]]
        grown[j, : len(low_enough)] = [row_of[code + radices[j]] for code in low_enough]
    return Fock(starts, np.repeat(np.arange(level + 1), counts), quanta.astype(int), grown)


@lru_cache(maxsize=16)
def row_program(top: int, beta: float, creating: bool) -> tuple[np.ndarray, Ints]:
    """Half a vertex operator as in-place terms, row += factor · source, for each level up to `top`.

    Annihilation takes a vector v₀ on that level to the parts v_r that lie r levels lower, by
    Newton's identity r·v_r = β Σ_j a_j v_{r−j}. That is about three terms a row. Creation is the
    transpose, and gathers the levels below into that one. Each row's terms stand together, in
    the order in which they must run. Returns all terms, and where each level's list starts.
    """
    space = fock(top)
    mode, low = np.nonzero(space.grown >= 0)
    high = space.grown[mode, low]
    if creating:
        # Rows with equally many terms go together, which keeps the kernel's branches predictable.
        order = np.lexsort((high, np.bincount(high, minlength=1)[high], space.levels[high]))
    else:
        order = np.lexsort((mode, low, -space.levels[low]))
    mode, low, high = mode[order], low[order], high[order]
    terms = np.empty(len(low), ROW_TERM)
    terms["row"], terms["source"] = (high, low) if creating else (low, high)
    terms["factor"] = beta * np.sqrt(mode * space.quanta[high, mode])
    lists = []
    for level in range(top + 1):
        wanted = space.levels[high] <= level
        lists.append(terms[wanted])
        lists[-1]["factor"] /= level - space.levels[low[wanted]]
    return np.concatenate(lists), np.array(level_starts([len(part) for part in lists]))


def vertex_matrix(beta: float, rows: range, columns: range) -> Floats:
    """⟨μ'| :e^{iβφ(1)}: |μ⟩, dense, between all states of the levels `rows` and `columns`.

    It is the closed form, and shares no step with `row_program`, against which it is tested.
    """
    top = max(rows[-1], columns[-1])
    space = fock(top)
    left = space.quanta[space.starts[rows[0]] : space.starts[rows[-1] + 1]]
    right = space.quanta[space.starts[columns[0]] : space.starts[columns[-1] + 1]]
    matrix = np.ones((len(left), len(right)))
    for j in range(1, top + 1):
        matrix *= _mode_matrix(beta / j**0.5, top // j)[left[:, j]][:, right[:, j]]
    return matrix


class LoweringExponential:
    """exp(Σ_j strengths[j − 1]·a_j/√j), on all states up to the level len(strengths).

    It takes a partition only to those with some of its parts, so it is sparse.
    """

    def __init__(self, strengths: Numbers) -> None:
        self.dtype, self._strengths = strengths.dtype, strengths
        self.up_to: Callable[[int], Any] = cache(self._up_to)

    def _up_to(self, level: int) -> Any:
        """Its matrix on the states up to a level: dense if that is small, and else SciPy's."""
        from scipy.sparse import csr_array

        rows, columns, removed = _removals(level)
        strengths = self._strengths[:level] / np.sqrt(np.arange(1, level + 1))
        values = np.ones(len(rows), self.dtype)
        for mode, strength in enumerate(strengths, 1):
            left = fock(level).quanta[rows, mode]
            values *= _removal(strength, level // mode)[left, left + removed[:, mode]]
        matrix = csr_array((values, (rows, columns)))
        return matrix.toarray() if matrix.shape[0] <= _LARGEST_DENSE else matrix


@lru_cache(maxsize=64)
def _removals(level: int) -> tuple[Ints, Ints, Ints]:
    """Each partition and one that contains it, up to a level; and the parts between them."""
    space = fock(level)
    rows = columns = np.arange(space.starts[-1])
    for j in range(1, level + 1):
        found = [(rows, columns)]
        while len(found[-1][0]):
            grown = space.grown[j, found[-1][1]]
            found.append((found[-1][0][grown >= 0], grown[grown >= 0]))
        rows, columns = map(np.concatenate, zip(*found))
    return rows, columns, (space.quanta[columns] - space.quanta[rows]).astype(np.int8)


def _removal(strength: complex, most: int) -> Numbers:
    """⟨m'| e^{s·a} |m⟩ for one oscillator, up to `most` quanta."""
    removal = np.zeros((most + 1, most + 1), np.result_type(strength))
    for m in range(most + 1):
        for r in range(m + 1):
            removal[m - r, m] = strength**r * (comb(m, r) / factorial(r)) ** 0.5
    return removal


@lru_cache(maxsize=1024)
def _mode_matrix(strength: float, most: int) -> Floats:
    """⟨m'| e^{s·a†} e^{−s·a} |m⟩ for one oscillator."""
    removal, signs = _removal(strength, most), (-1.0) ** np.arange(most + 1)
    matrix: Floats = removal.T @ (signs[:, None] * removal * signs)
    return matrix
