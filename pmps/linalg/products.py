"""The plan for Y_target = Σ scale · A X_source Bᵀ on tiled block matrices, for one rank.

1. The owner of row panel I of X fetches the tiles of that row which other ranks store.
2. First pass: it applies B to the row's transpose, which gives T[:, I] = B Xᵀ[:, I].
3. One all-to-all sends tile (J, I) of T to the owner of column panel J of Y.
4. Second pass: that rank applies A, which gives Y[:, J] = A Tᵀ[:, J]; for a symmetric Y, only
   down to the diagonal.

A pass reads and writes tiles where they lie, through tables, so nothing is transposed in memory.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from pmps.arrays import Ints
from pmps.linalg.tiles import Layout, Shape, own_panels, panel_count, panel_owners, stored_mask

# An entry of a source table is 8 × the tile's index, plus these flags. _kernel.c knows them too.
TRANSPOSED, SYMMETRISED, IN_SCRATCH = 1, 2, 4
_MISSING = -(2**50)


class Term(NamedTuple):
    """One product A X Bᵀ. The factors are opaque here; None is the identity."""

    source: Hashable
    target: Hashable
    left: Any
    right: Any


class Task(NamedTuple):
    """Apply `factor` to some panels, one for each row of the two tables.

    `targets` holds tile indices, negative for the tiles below the diagonal, which are skipped.
    `term` picks the scale; −1 means 1. With `add`, the result is added to the target.
    """

    factor: Any
    sources: Ints
    targets: Ints
    term: int = -1
    add: bool = False


class _Mail:
    """Tiles to or from other ranks, in the order on which both ends agree."""

    def __init__(self, ranks: int) -> None:
        self._ranks = ranks
        self._peers: list[Ints] = [np.zeros(0, np.int64)]
        self._labels: list[Ints] = [np.zeros(0, np.int64)]
        self.count = 0

    def post(self, peers: Ints, labels: Ints) -> slice:
        """Add one block's tiles, labelled alike at both ends; the slice finds their slots."""
        self._peers.append(peers)
        self._labels.append(labels)
        self.count += len(peers)
        return slice(self.count - len(peers), self.count)

    def order(self) -> tuple[Ints, tuple[Ints, Ints]]:
        """Each posted tile's slot in the buffer, and MPI's (counts, starts) for it."""
        peers = np.concatenate(self._peers)
        slots = np.empty(self.count, np.int64)
        blocks = np.repeat(np.arange(len(self._labels)), [len(part) for part in self._labels])
        slots[np.lexsort((np.concatenate(self._labels), blocks, peers))] = np.arange(self.count)
        counts = np.bincount(peers, minlength=self._ranks)
        return slots, (counts, np.cumsum(counts) - counts)


@dataclass(frozen=True)
class AllToAll:
    """An all-to-all within the scratch tiles, from the first ones to `landing` … `end`."""

    send: tuple[Ints, Ints]
    receive: tuple[Ints, Ints]
    landing: int
    end: int


class _Share(NamedTuple):
    """One rank's tables for a block, counted from the block's first tile. Missing is negative.

    `stored` lists the tiles of its column panels, and `rows` the transposes of its row panels, as
    far as it stores them itself.
    """

    stored: Ints
    rows: Ints


@lru_cache(maxsize=1024)
def _share(shape: Shape, rank: int, ranks: int) -> _Share:
    rows, columns = (own_panels(size, rank, ranks) for size in (shape.rows, shape.columns))
    mask = stored_mask(shape, columns)
    stored = np.full(mask.shape, _MISSING)
    stored[mask] = np.arange(np.count_nonzero(mask))
    table = np.full((len(rows), panel_count(shape.columns)), _MISSING)
    table[:, columns] = 8 * stored[:, rows].T + TRANSPOSED
    if shape.symmetric:
        table = np.where(mask, 8 * stored, table)
        # Both halves of a diagonal tile are stored; averaging them keeps X symmetric.
        table[np.arange(len(rows)), rows] += SYMMETRISED
    return _Share(stored, table)


class _Route(NamedTuple):
    """The tiles of one product T that a rank makes, and those that it takes from other ranks."""

    panels: int
    made: Ints
    taken: Ints
    foreign: np.ndarray
    leaving: tuple[Ints, Ints]
    arriving: tuple[Ints, Ints]


@lru_cache(maxsize=1024)
def _route(height: int, width: int, rank: int, ranks: int) -> _Route:
    makers, takers = panel_owners(height, ranks), panel_owners(width, ranks)
    made, taken = own_panels(height, rank, ranks), own_panels(width, rank, ranks)
    foreign = np.flatnonzero(makers != rank)
    leaving = (
        np.tile(takers, len(made)),
        (np.arange(len(takers)) * len(makers) + made[:, None]).ravel(),
    )
    arriving = (
        np.tile(makers[foreign], len(taken)),
        (taken[:, None] * len(makers) + foreign).ravel(),
    )
    return _Route(len(takers), made, taken, makers != rank, leaving, arriving)


class ProductPlan:
    """The tables of one sum of products. Building it needs no communication.

    The scratch holds T (and before that, step 1's outgoing tiles), and behind it what arrives.
    """

    def __init__(self, source: Layout, target: Layout, terms: Sequence[Term]) -> None:
        self.source, self.target = source, target
        self._place = source.ranks.rank, source.ranks.size
        passing = {i: term for i, term in enumerate(terms) if not self._is_plain_sum(term)}
        outputs, inputs = self._plan_products(passing)
        rows = self._plan_rows(list(dict.fromkeys(term.source for term in passing.values())))
        self.scratch_tiles = max(self.row_exchange.end, self.product_exchange.end)
        self.first_pass = [
            Task(term.right, rows[term.source], outputs[i]) for i, term in passing.items()
        ]
        self.second_pass = []
        written: set[Hashable] = set()
        for i, term in enumerate(terms):
            sources = inputs[i] if i in passing else 8 * self._stored(source, term.source)
            targets = self._stored(target, term.target)
            self.second_pass.append(
                Task(term.left, sources, targets, term=i, add=term.target in written)
            )
            written.add(term.target)
        self.unwritten = [target.span(key) for key in target.shapes if key not in written]

    def _is_plain_sum(self, term: Term) -> bool:
        same_shape = self.source.shapes[term.source] == self.target.shapes[term.target]
        return term.left is None and term.right is None and same_shape

    def _stored(self, layout: Layout, key: Hashable) -> Ints:
        return _share(layout.shapes[key], *self._place).stored + layout.span(key).start

    def _plan_rows(self, keys: list[Hashable]) -> dict[Hashable, Ints]:
        """Step 1. For each block, the table of the transposes of this rank's row panels."""
        rank, ranks = self._place
        outgoing, incoming = _Mail(ranks), _Mail(ranks)
        tables, sent, awaited = {}, [np.zeros(0, np.int64)], []
        for key in keys:
            shape, start = self.source.shapes[key], self.source.span(key).start
            tables[key] = _share(shape, rank, ranks).rows + 8 * start
            if ranks > 1:
                part, across = self.source.part(key), panel_count(shape.columns)
                takers = panel_owners(shape.rows, ranks)[part.down]
                leaving = np.flatnonzero(takers != rank)
                outgoing.post(takers[leaving], part.down[leaving] * across + part.across[leaving])
                sent.append(start + leaving)
                row, column = missing = np.nonzero(tables[key] < 0)
                labels = own_panels(shape.rows, rank, ranks)[row] * across + column
                place = incoming.post(panel_owners(shape.columns, ranks)[column], labels)
                awaited.append((tables[key], missing, place))
        (leaving_slots, send), (slots, receive) = outgoing.order(), incoming.order()
        self.row_tiles = np.empty(outgoing.count, np.int64)
        self.row_tiles[leaving_slots] = np.concatenate(sent)
        # The first pass reads these arrivals while it writes T.
        landing = max(outgoing.count, self.product_exchange.landing)
        for table, missing, place in awaited:
            table[missing] = 8 * (landing + slots[place]) + IN_SCRATCH + TRANSPOSED
        self.row_exchange = AllToAll(send, receive, landing, landing + incoming.count)
        return tables

    def _plan_products(self, terms: dict[int, Term]) -> tuple[dict[int, Ints], dict[int, Ints]]:
        """Step 3. For each term, where the first pass writes T, and where the second reads Tᵀ."""
        rank, ranks = self._place
        outgoing, incoming, posted = _Mail(ranks), _Mail(ranks), {}
        for i, term in terms.items():
            height = self.source.shapes[term.source].rows
            route = _route(height, self.target.shapes[term.target].columns, rank, ranks)
            posted[i] = route, outgoing.post(*route.leaving), incoming.post(*route.arriving)
        (leaving_slots, send), (slots, receive) = outgoing.order(), incoming.order()
        send[0][rank] = 0  # the tiles that stay are read where the first pass wrote them
        landing, outputs, inputs = outgoing.count, {}, {}
        for i, (route, leaving, arriving) in posted.items():
            outputs[i] = leaving_slots[leaving].reshape(len(route.made), route.panels)
            table = outputs[i].T
            if ranks > 1:
                table = np.empty((len(route.taken), len(route.foreign)), np.int64)
                table[:, route.made] = outputs[i][:, route.taken].T
                arrivals = len(route.taken), len(route.foreign) - len(route.made)
                table[:, route.foreign] = landing + slots[arriving].reshape(arrivals)
            inputs[i] = 8 * table + (IN_SCRATCH + TRANSPOSED)
        self.product_exchange = AllToAll(send, receive, landing, landing + incoming.count)
        return outputs, inputs
