"""The free boson: its states, and the two halves of the vertex operator :e^{iβφ(1)}:.

States are partitions, in an orthonormal basis, numbered by ascending level. The annihilating half
exp(β Σ a_j / j) takes r quanta out of mode j, leaving m, with the factor
(β/√j)^r √(C(m+r, r) / r!). The creating half is its transpose. The vertex operator is
creation(+β) · annihilation(−β).
"""

from dataclasses import dataclass
from functools import cache, lru_cache
from math import comb, factorial

import numpy as np

from pmps.arrays import Floats, Ints
from pmps.cft.characters import partition_counts
from pmps.cft.family import level_starts

SHEAR = np.dtype([("low", np.int32), ("high", np.int32), ("factor", np.float64)])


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

    @property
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


@cache
def _removal_factors(level: int) -> Floats:
    """√(C(m+r, r) / r!), indexed by [m, r]."""
    span = range(level + 1)
    return np.sqrt([[comb(m + r, r) / factorial(r) for r in span] for m in span])


@lru_cache(maxsize=8)
def shears(top: int, beta: float) -> tuple[np.ndarray, Ints]:
    """The annihilating half as in-place row operations, for input at each level up to `top`.

    Returns the operations, and where each input level's list starts. A list begins with mode 1,
    which *sets* each row below the input level from one input row. Every later operation is
    row[low] += factor · row[high]. Run backwards with low and high swapped, it is the transpose.
    """
    space, factors = fock(top), _removal_factors(top)
    # Every (mode j, row, r): in this order, a row is read before it is changed.
    pieces = [np.zeros((4, 0), int)]
    for j in range(1, top + 1):
        high = np.arange(len(space.levels))
        for r in range(1, top // j + 1):
            high = space.grown[j, high[: space.starts[top - j * r + 1]]]
            pieces.append(np.stack(np.broadcast_arrays(j, np.arange(len(high)), r, high)))
    every = np.concatenate(pieces, axis=1)
    # Going level by level keeps the rows in use within the cache.
    mode, low, removed, high = every[:, np.lexsort((every[2], every[1], every[0]))]
    table = np.empty(len(low), SHEAR)
    table["low"], table["high"] = low, high
    table["factor"] = (beta / np.sqrt(mode)) ** removed * factors[space.quanta[low, mode], removed]
    reach = space.levels[high]
    lists = [table[np.where(mode == 1, reach == n, reach <= n)] for n in range(top + 1)]
    return np.concatenate(lists), np.array(level_starts([len(ops) for ops in lists]))


def vertex_matrix(beta: float, rows: range, columns: range) -> Floats:
    """⟨μ'| :e^{iβφ(1)}: |μ⟩, dense, between all states of the levels `rows` and `columns`.

    It is the closed form, and shares no step with `shears`, against which it is tested.
    """
    top = max(rows[-1], columns[-1])
    space = fock(top)
    left = space.quanta[space.starts[rows[0]] : space.starts[rows[-1] + 1]]
    right = space.quanta[space.starts[columns[0]] : space.starts[columns[-1] + 1]]
    matrix = np.ones((len(left), len(right)))
    for j in range(1, top + 1):
        matrix *= _mode_matrix(beta / j**0.5, top // j)[left[:, j]][:, right[:, j]]
    return matrix


@lru_cache(maxsize=1024)
def _mode_matrix(strength: float, most: int) -> Floats:
    """⟨m'| e^{s·a†} e^{−s·a} |m⟩ for one oscillator, up to `most` quanta."""
    left, right = np.triu_indices(most + 1)
    removal = np.zeros((most + 1, most + 1))
    removal[left, right] = strength ** (right - left) * _removal_factors(most)[left, right - left]
    signs = (-1.0) ** np.arange(most + 1)
    return removal.T @ (signs[:, None] * removal * signs)
