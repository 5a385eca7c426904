"""Y_target = Σ scale · A X_source Bᵀ, where each block and each factor lies whole on one rank.

The factors stay where they are. X goes to the holder of A, A·X to the holder of B, and the product
to the holder of Y. Where two of these are one rank, nothing is sent.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pmps.arrays import Floats
from pmps.linalg.products import Term
from pmps.linalg.tiles import TILE, BlockMatrix, Layout
from pmps.parallel.pieces import Pieces, SharedJobs

_STRIPE = 8 * TILE


class Held(NamedTuple):
    """A dense factor. `matrix` is None on all ranks but its holder."""

    holder: int
    matrix: Floats | None

    def like(self, other: Floats) -> Floats:
        """The matrix, in another's precision."""
        assert self.matrix is not None
        return self.matrix.astype(other.dtype, copy=False)


class HeldProducts:
    """One sum of products, whose terms' factors are `Held`."""

    scratch_tiles = 0

    def __init__(self, source: Layout, target: Layout, terms: Sequence[Term]) -> None:
        self._source, self._target, self._terms = source, target, terms
        self._ranks, costs = source.ranks, {}
        for i, term in enumerate(terms):
            old, new = source.shapes[term.source], target.shapes[term.target]
            costs[i] = new.rows * old.columns * (old.rows + new.columns)
        self._lefts = {i: term.left.holder for i, term in enumerate(terms)}
        self._rights = {i: term.right.holder for i, term in enumerate(terms)}
        self._apart = {i: rank for i, rank in self._rights.items() if rank != self._lefts[i]}
        self._first = SharedJobs(self._ranks, costs, self._lefts)
        self._second = SharedJobs(self._ranks, {i: costs[i] for i in self._apart}, self._apart)

    def apply(self, source: Floats, target: Floats, scales: Floats) -> None:
        """Write the sum for the flat tiles `source` into `target`. Collective."""
        terms, matrix = self._terms, BlockMatrix(self._source, source)
        holders = {term.source: self._source.shapes[term.source].holder for term in terms}
        own = {key: matrix.held(key) for key, rank in holders.items() if rank == self._ranks.rank}
        blocks = self._move(own, holders, [(terms[i].source, r) for i, r in self._lefts.items()])

        def start(i: int) -> Floats:
            block = blocks[terms[i].source]
            half = terms[i].left.like(block) @ block
            half *= scales[i]
            return half if i in self._apart else self._finish(i, half)

        products = self._first.run(start)
        own.clear()
        blocks.clear()
        halves = self._move(products, self._lefts, list(self._apart.items()))
        products |= self._second.run(lambda i: self._finish(i, halves[i]))
        takers = [(i, self._target.shapes[term.target].holder) for i, term in enumerate(terms)]
        parts = defaultdict(list)
        for i, product in sorted(self._move(products, self._rights, takers).items()):
            parts[terms[i].target].append(product)
        result = BlockMatrix(self._target, target)
        for key in self._target.shapes:
            if key in parts:
                result.fill(key, sum(parts[key][1:], parts[key][0]))
            else:
                result.tiles[self._target.span(key)] = 0

    def _move(
        self, own: Mapping[Any, Floats], holders: Mapping[Any, Any], orders: list[tuple[Any, Any]]
    ) -> dict[Any, Floats]:
        return Pieces({}, holders, own).fetch(self._ranks, orders)

    def _finish(self, i: int, half: Floats) -> Floats:
        """half · Bᵀ. Of a symmetric one, the tiles below the diagonal aren't needed."""
        right = self._terms[i].right.like(half)
        if not self._target.shapes[self._terms[i].target].symmetric:
            return half @ right.T
        product = np.zeros((len(half), len(right)), half.dtype)
        for top in range(0, len(half), _STRIPE):
            product[top : top + _STRIPE, top:] = half[top : top + _STRIPE] @ right[top:].T
        return product
