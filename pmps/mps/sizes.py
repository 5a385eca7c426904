"""Dimensions of nodes and costs of blocks, from characters alone."""

from collections.abc import Callable, Iterator
from functools import cache
from itertools import accumulate, pairwise, product
from math import prod
from typing import NamedTuple

from pmps.cft.characters import partition_counts
from pmps.cft.family import Family
from pmps.cft.spin_family import FieldGraph

# One block of a Laughlin state takes 24 TB here; no size above it is worth working out.
HIGHEST_LEVEL = 64
# The kernel's time for a boson's row term and for a row copy, in multiply-adds of GEMM.
_ROW_TERM_COST, _COPY_COST = 2.5, 2.0


class BlockKey(NamedTuple):
    """The block of V₀^m that starts from a field and passes through these m+1 levels.

    The last `downs` of its electrons are of the second species.
    """

    field: int
    levels: tuple[int, ...]
    downs: int = 0


class Link(NamedTuple):
    """One electron of a block: its matrix among the family's `psi`, and its two ends."""

    psi: int
    source: int
    target: int
    before: int
    after: int


class Sizes:
    """The sizes of one family's nodes up to a level."""

    def __init__(self, family: Family, level: int) -> None:
        self.level, self.graph = level, FieldGraph(family)
        self.neutral = [
            [int(count) for count in family.dimensions(field, level)]
            for field in range(self.graph.count(level))
        ]
        self.fitting = [list(accumulate(counts)) for counts in self.neutral]
        self._partitions = partition_counts(level)
        below = list(accumulate(self._partitions))
        row_terms = [sum(below[:n]) for n in range(level + 1)]
        self._dimensions = [self._with_boson(counts, self._partitions) for counts in self.neutral]
        self._boson_work = [self._with_boson(counts, row_terms) for counts in self.neutral]
        self._factored: Callable[[BlockKey], tuple[int, float]] = cache(self._count_factored)

    def _with_boson(self, neutral: list[int], boson: list[int] | tuple[int, ...]) -> list[int]:
        return [
            sum(neutral[n] * boson[level - n] for n in range(level + 1))
            for level in range(self.level + 1)
        ]

    def dimension(self, field: int, level: int) -> int:
        """The number of states of a node."""
        return self._dimensions[field][level] if field < len(self._dimensions) else 0

    def links(self, key: BlockKey) -> Iterator[Link]:
        """A block's electrons, in the order in which they act."""
        field, graph, first_down = key.field, self.graph, len(key.levels) - 1 - key.downs
        for position, levels in enumerate(pairwise(key.levels)):
            species = int(position >= first_down)
            following = graph.after(field, species)
            yield Link(graph.species * field + species, field, following, *levels)
            field = following

    def psi_shapes(self) -> list[tuple[int, int]]:
        """Those of the family's matrices of Ψ."""
        graph, tops = self.graph, dict(enumerate(fitting[-1] for fitting in self.fitting))
        links = product(tops, range(graph.species))
        return [(tops.get(graph.after(*link), 0), tops[link[0]]) for link in links]

    def shape(self, key: BlockKey) -> tuple[int, int]:
        """A block's rows and columns."""
        last = self.graph.moved(key.field, len(key.levels) - 1, key.downs)
        return self.dimension(last, key.levels[-1]), self.dimension(key.field, key.levels[0])

    def _count_factored(self, key: BlockKey) -> tuple[int, float]:
        """For each column of a block in factors: its multiply-adds, and the time that they take."""
        row_terms = copies = products = 0
        for _, ours, theirs, before, after in self.links(key):
            row_terms += self._boson_work[ours][before] + self._boson_work[theirs][after]
            for n in range(min(before, after) + 1):
                inputs = self._partitions[n] * self.fitting[ours][before - n]
                copies += inputs
                products += inputs * self.fitting[theirs][after - n]
        return products + row_terms, products + _ROW_TERM_COST * row_terms + _COPY_COST * copies

    def is_dense(self, key: BlockKey) -> bool:
        """Whether the block is quicker to apply as a plain matrix."""
        return prod(self.shape(key)) <= self._factored(key)[1]

    def cost(self, key: BlockKey) -> float:
        """The time for each column of the quicker form, in multiply-adds of GEMM."""
        return min(prod(self.shape(key)), self._factored(key)[1])

    def multiply_adds(self, key: BlockKey) -> int:
        """The arithmetic for each column of the quicker form."""
        return prod(self.shape(key)) if self.is_dense(key) else self._factored(key)[0]
