"""Dimensions of nodes and costs of blocks, from characters alone."""

from collections.abc import Callable
from functools import cache
from itertools import accumulate, pairwise
from math import prod
from typing import NamedTuple

from pmps.cft.characters import partition_counts
from pmps.cft.family import Family

# The kernel's time for a boson's row term and for a row copy, in multiply-adds of GEMM.
_ROW_TERM_COST, _COPY_COST = 2.5, 2.0


class BlockKey(NamedTuple):
    """The block of V₀^m that starts from a field and passes through these m+1 levels."""

    field: int
    levels: tuple[int, ...]


class Sizes:
    """The sizes of one family's nodes up to a level."""

    def __init__(self, family: Family, level: int) -> None:
        self.level = level
        self.neutral = [list(family.dimensions(f, level)) for f in range(len(family.fields))]
        self.fitting = [list(accumulate(counts)) for counts in self.neutral]
        self._partitions = partition_counts(level)
        below = list(accumulate(self._partitions))
        row_terms = [sum(below[:n]) for n in range(level + 1)]
        self._dimensions = [self._with_boson(counts, self._partitions) for counts in self.neutral]
        self._boson_work = [self._with_boson(counts, row_terms) for counts in self.neutral]
        self.factored_cost: Callable[[BlockKey], float] = cache(self._factored_cost)

    def _with_boson(self, neutral: list[int], boson: list[int] | tuple[int, ...]) -> list[int]:
        return [
            sum(neutral[n] * boson[level - n] for n in range(level + 1))
            for level in range(self.level + 1)
        ]

    def dimension(self, field: int, level: int) -> int:
        """The number of states of a node. Fields count round the cycle."""
        return self._dimensions[field % len(self.neutral)][level]

    def shape(self, key: BlockKey) -> tuple[int, int]:
        """A block's rows and columns."""
        last = key.field + len(key.levels) - 1
        return self.dimension(last, key.levels[-1]), self.dimension(key.field, key.levels[0])

    def _factored_cost(self, key: BlockKey) -> float:
        """The cost for each column, in multiply-adds, of applying a block in factors."""
        total = 0.0
        for field, (before, after) in enumerate(pairwise(key.levels), key.field):
            ours, theirs = field % len(self.neutral), (field + 1) % len(self.neutral)
            total += _ROW_TERM_COST * (
                self._boson_work[ours][before] + self._boson_work[theirs][after]
            )
            for n in range(min(before, after) + 1):
                outputs = self.fitting[theirs][after - n] + _COPY_COST
                total += self._partitions[n] * self.fitting[ours][before - n] * outputs
        return total

    def is_dense(self, key: BlockKey) -> bool:
        """Whether the block is quicker to apply as a plain matrix."""
        return prod(self.shape(key)) <= self.factored_cost(key)

    def cost(self, key: BlockKey) -> float:
        """The cost for each column of the quicker form."""
        return min(prod(self.shape(key)), self.factored_cost(key))
