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
from typing import Any, NamedTuple

import numpy as np

from pmps.arrays import Ints
from pmps.parallel.tiles import Layout, Shape, panel_count, panel_owners, stored_mask

# An entry of a source table is 8 × the tile's index, plus these flags. _kernel.c knows them too.
TRANSPOSED, SYMMETRISED, IN_SCRATCH = 1, 2, 4


class Term(NamedTuple):
    """One product A X Bᵀ. The factors are opaque here; None is the identity."""

    source: Hashable
    target: Hashable
    left: Any
    right: Any


class Task(NamedTuple):
    """Apply `factor` to some panels, one for each row of the two tables.

    `targets` holds tile indices, and −1 for the tiles below the diagonal, which are skipped.
    `term` picks the scale; −1 means 1. With `add`, the result is added to the target.
    """

    factor: Any
    sources: Ints
    targets: Ints
    term: int
    add: bool


class _Mail:
    """Tiles to or from other ranks, in the order on which both ends agree."""

    def __init__(self, ranks: int) -> None:
        self._ranks = ranks
        self._peers: list[Ints] = [np.zeros(0, np.int64)]
        self._labels: list[Ints] = [np.zeros(0, np.int64)]
        self.count = 0

    def post(self, peers: Ints, labels: Ints) -> slice:
        """Add tiles, labelled alike at both ends. The slice finds them in `order()`'s slots."""
        self._peers.append(peers)
        self._labels.append(labels)
        self.count += len(peers)
        return slice(self.count - len(peers), self.count)

    def order(self) -> tuple[Ints, tuple[Ints, Ints]]:
        """Each posted tile's slot in the buffer, and MPI's (counts, starts) for it."""
        peers = np.concatenate(self._peers)
        slots = np.empty(self.count, np.int64)
        slots[np.lexsort((np.concatenate(self._labels), peers))] = np.arange(self.count)
        counts = np.bincount(peers, minlength=self._ranks)
        return slots, (counts, np.cumsum(counts) - counts)


@dataclass(frozen=True)
class Exchange:
    """An all-to-all within the scratch tiles, from those at the start to those at `landing`."""

    send: tuple[Ints, Ints]
    receive: tuple[Ints, Ints]
    landing: int


class Sandwich:
    """The tables of one sum of products. Building it needs no communication.

    The scratch holds T (and before it, step 1's outgoing tiles), then what arrives from others.
    """

    def __init__(self, source: Layout, target: Layout, terms: Sequence[Term]) -> None:
        self.source, self.target = source, target
        self._rank, self._ranks = source.world.rank, source.world.size
        passing = {
            number: term for number, term in enumerate(terms) if not self._is_plain_sum(term)
        }
        rows = self._plan_rows(list(dict.fromkeys(term.source for term in passing.values())))
        outputs, inputs = self._plan_transposes(passing)
        self.first_pass = [
            Task(term.right, rows[term.source], outputs[number], -1, False)
            for number, term in passing.items()
        ]
        self.second_pass = []
        written: set[Hashable] = set()
        for number, term in enumerate(terms):
            sources = inputs[number] if number in passing else 8 * self._stored(source, term.source)
            targets = self._stored(target, term.target)
            self.second_pass.append(
                Task(term.left, sources, targets, number, term.target in written)
            )
            written.add(term.target)
        self.unwritten = [target.span(key) for key in target.shapes if key not in written]

        # Arrivals lie behind everything else, whose extent is known only now.
        landing = max(self._row_mail[0].count, self._product_mail[0].count)
        for table, arrived in self._arrivals:
            table[arrived] += 8 * landing
        self.row_exchange = Exchange(*self._row_counts, landing)
        self.product_exchange = Exchange(*self._product_counts, landing)
        self.scratch_tiles = landing + max(self._row_mail[1].count, self._product_mail[1].count)
        del self._arrivals, self._row_mail, self._product_mail

    def _is_plain_sum(self, term: Term) -> bool:
        same_shape = self.source.shapes[term.source] == self.target.shapes[term.target]
        return term.left is None and term.right is None and same_shape

    def _own_panels(self, dimension: int) -> Ints:
        return np.flatnonzero(panel_owners(dimension, self._ranks) == self._rank)

    def _stored(self, layout: Layout, key: Hashable) -> Ints:
        """For each own column panel of a block, its tiles' indices."""
        shape = layout.shapes[key]
        mask = stored_mask(shape, self._own_panels(shape.columns))
        table = np.full(mask.shape, -1, np.int64)
        span = layout.span(key)
        table[mask] = np.arange(span.start, span.stop)
        return table

    def _plan_rows(self, keys: list[Hashable]) -> dict[Hashable, Ints]:
        """Step 1. For each block, the table of the transposes of this rank's row panels."""
        outgoing, incoming = self._row_mail = _Mail(self._ranks), _Mail(self._ranks)
        self._arrivals: list[tuple[Ints, np.ndarray]] = []
        tables, sent, awaited = {}, [np.zeros(0, np.int64)], []
        label = 0
        for key in keys:
            shape = self.source.shapes[key]
            tables[key], missing = self._own_rows(key, shape)
            if self._ranks > 1:
                across = panel_count(shape.columns)
                part = self.source.part(key)
                takers = panel_owners(shape.rows, self._ranks)[part.down]
                leaving = np.flatnonzero(takers != self._rank)
                labels = label + part.down[leaving] * across + part.across[leaving]
                outgoing.post(takers[leaving], labels)
                sent.append(self.source.span(key).start + leaving)
                row, column = np.nonzero(missing)
                labels = label + self._own_panels(shape.rows)[row] * across + column
                place = incoming.post(panel_owners(shape.columns, self._ranks)[column], labels)
                awaited.append((tables[key], missing, place))
                label += panel_count(shape.rows) * across
        (leaving_slots, send), (slots, receive) = outgoing.order(), incoming.order()
        self.row_tiles = np.empty(outgoing.count, np.int64)
        self.row_tiles[leaving_slots] = np.concatenate(sent)
        for table, missing, place in awaited:
            table[missing] = 8 * slots[place] + IN_SCRATCH + TRANSPOSED
            self._arrivals.append((table, missing))
        self._row_counts = send, receive
        return tables

    def _own_rows(self, key: Hashable, shape: Shape) -> tuple[Ints, np.ndarray]:
        """The table of step 1 as far as this rank has the tiles, and a mask of the others."""
        stored = self._stored(self.source, key)
        rows, columns = self._own_panels(shape.rows), self._own_panels(shape.columns)
        table = np.full((len(rows), panel_count(shape.columns)), -1, np.int64)
        table[:, columns] = 8 * stored[:, rows].T + TRANSPOSED
        if shape.symmetric:
            table = np.where(stored >= 0, 8 * stored, table)
            # Both halves of a diagonal tile are stored; averaging them keeps X symmetric.
            table[np.arange(len(rows)), rows] += SYMMETRISED
        return table, table < 0

    def _plan_transposes(self, terms: dict[int, Term]) -> tuple[dict[int, Ints], dict[int, Ints]]:
        """Step 3. For each term, where the first pass writes T, and where the second reads Tᵀ."""
        outgoing, incoming = self._product_mail = _Mail(self._ranks), _Mail(self._ranks)
        posted = {}
        label = 0
        for number, term in terms.items():
            height = self.source.shapes[term.source].rows
            width = self.target.shapes[term.target].columns
            makers, takers = panel_owners(height, self._ranks), panel_owners(width, self._ranks)
            made, taken = self._own_panels(height), self._own_panels(width)
            foreign = np.flatnonzero(makers != self._rank)
            labels = label + np.arange(len(takers)) * len(makers) + made[:, None]
            leaving = outgoing.post(np.tile(takers, len(made)), labels.ravel())
            labels = label + taken[:, None] * len(makers) + foreign
            arriving = incoming.post(np.tile(makers[foreign], len(taken)), labels.ravel())
            posted[number] = made, taken, foreign, leaving, arriving, len(takers)
            label += len(makers) * len(takers)
        (leaving_slots, send), (slots, receive) = outgoing.order(), incoming.order()
        send[0][self._rank] = 0  # the tiles that stay are read where the first pass wrote them
        outputs, inputs = {}, {}
        for number, (made, taken, foreign, leaving, arriving, width) in posted.items():
            outputs[number] = leaving_slots[leaving].reshape(len(made), width)
            table = np.empty((len(taken), len(made) + len(foreign)), np.int64)
            table[:, made] = outputs[number][:, taken].T
            table[:, foreign] = slots[arriving].reshape(len(taken), len(foreign))
            inputs[number] = 8 * table + IN_SCRATCH + TRANSPOSED
            arrived = np.zeros(table.shape, bool)
            arrived[:, foreign] = True
            self._arrivals.append((inputs[number], arrived))
        self._product_counts = send, receive
        return outputs, inputs
