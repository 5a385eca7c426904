"""Block-diagonal matrices, cut into square tiles and dealt out over the ranks.

A block's columns fall into panels of TILE columns, and each panel has one owner. A rank stores
its panels one after another, each as its tiles from the top down, each tile by rows. A symmetric
block keeps only the tiles on and above the diagonal. Edge tiles are padded with zeros.

Owners depend on the block's size alone, so blocks of equal size are added without communication.
A block may instead name a holder, which then owns all of its panels.
"""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from pmps.arrays import Floats, Ints
from pmps.parallel.ranks import Ranks

TILE = 16
TILE_AREA = TILE * TILE
TILE_BYTES = 8 * TILE_AREA
_PANELS_KEPT_WHOLE = 3
_GOLDEN_RATIO = (5**0.5 - 1) / 2


class Shape(NamedTuple):
    """A block's size, and whether only its upper half is stored."""

    rows: int
    columns: int
    symmetric: bool
    holder: int | None = None

    def owners(self, ranks: int) -> Ints:
        """The rank that owns each column panel."""
        if self.holder is None:
            return panel_owners(self.columns, ranks)
        return np.full(panel_count(self.columns), self.holder)

    @property
    def tiles(self) -> int:
        """The number of tiles stored, over all ranks."""
        down, across = panel_count(self.rows), panel_count(self.columns)
        return across * (across + 1) // 2 if self.symmetric else down * across


def panel_count(dimension: int) -> int:
    """The number of panels that cover a dimension."""
    return -(-dimension // TILE)


@lru_cache(maxsize=4096)
def panel_owners(dimension: int, ranks: int) -> Ints:
    """The rank that owns each panel. A small block goes to one rank whole.

    In a symmetric block a panel costs more the further right it lies, so panels are dealt from
    the right, back and forth over the ranks. The first rank differs from size to size.
    """
    panels = panel_count(dimension)
    first = int(dimension * _GOLDEN_RATIO % 1 * ranks)
    if panels <= _PANELS_KEPT_WHOLE:
        return np.full(panels, first)
    lap, seat = np.divmod(np.arange(panels)[::-1], ranks)
    return (first + np.where(lap % 2, ranks - 1 - seat, seat)) % ranks


@lru_cache(maxsize=4096)
def own_panels(dimension: int, rank: int, ranks: int) -> Ints:
    """The panels that a rank owns."""
    return np.flatnonzero(panel_owners(dimension, ranks) == rank)


class RankTiles(NamedTuple):
    """One rank's tiles of one block, in storage order: their row and column panels."""

    down: Ints
    across: Ints


@lru_cache(maxsize=512)
def part_of(shape: Shape, rank: int, ranks: int) -> RankTiles:
    """The tiles of a block that a rank stores."""
    panels = np.flatnonzero(shape.owners(ranks) == rank)
    across, down = np.nonzero(stored_mask(shape, panels))
    return RankTiles(down, panels[across])


def stored_mask(shape: Shape, panels: Ints) -> np.ndarray:
    """For each of these column panels, which of its tiles are stored."""
    heights = panels + 1 if shape.symmetric else np.full(len(panels), panel_count(shape.rows))
    return np.arange(panel_count(shape.rows)) < heights[:, None]


class Layout:
    """Where the tiles of a set of blocks lie in this rank's vector."""

    def __init__(self, shapes: Mapping[Hashable, Shape], ranks: Ranks) -> None:
        self.shapes: dict[Any, Shape] = dict(shapes)
        self.ranks = ranks
        self.index = {key: position for position, key in enumerate(self.shapes)}
        counts = [len(self.part(key).down) for key in self.shapes]
        self.starts = list(accumulate(counts, initial=0))
        self.tiles = self.starts[-1]
        self.size = self.tiles * TILE_AREA

    def part(self, key: Hashable, rank: int | None = None) -> RankTiles:
        """A rank's tiles of one block; by default this rank's."""
        return part_of(self.shapes[key], self.ranks.rank if rank is None else rank, self.ranks.size)

    def span(self, key: Hashable) -> slice:
        """The range of this rank's tiles that belong to one block."""
        position = self.index[key]
        return slice(self.starts[position], self.starts[position + 1])

    @property
    def unknowns(self) -> int:
        """The number of entries of all blocks, with symmetric ones counted in full."""
        return sum(shape.rows * shape.columns for shape in self.shapes.values())

    @cached_property
    def _block_of_tile(self) -> Ints:
        return np.repeat(np.arange(len(self.shapes)), np.diff(self.starts))

    @cached_property
    def _copies_of_tile(self) -> Floats:
        """2 for a tile that also stands for its mirror image, else 1."""
        copies = np.ones(self.tiles)
        for key, shape in self.shapes.items():
            if shape.symmetric:
                copies[self.span(key)] += np.not_equal(*self.part(key))
        return copies

    def products(self, left: Floats, right: Floats) -> Floats:
        """Σ_ij left_ij·right_ij for each block. Collective."""
        by_tile = np.einsum("ij,ij->i", left.reshape(-1, TILE_AREA), right.reshape(-1, TILE_AREA))
        weighted = by_tile * self._copies_of_tile
        sums: Floats = self.ranks.sum(np.bincount(self._block_of_tile, weighted, len(self.shapes)))
        return sums

    def tiles_of(self, keys: Sequence[Hashable]) -> Ints:
        """This rank's tiles of these blocks, in their order."""
        spans = [np.arange(span.start, span.stop) for span in map(self.span, keys)]
        return np.concatenate([np.zeros(0, np.int64), *spans])


@dataclass(frozen=True)
class BlockMatrix:
    """This rank's part of a block-diagonal matrix, as one flat vector."""

    layout: Layout
    data: Floats

    @classmethod
    def zeros(cls, layout: Layout) -> "BlockMatrix":
        """The zero matrix."""
        return cls(layout, np.zeros(layout.size))

    @property
    def tiles(self) -> Floats:
        """A view with one row for each tile."""
        return self.data.reshape(-1, TILE_AREA)

    def norms(self) -> Floats:
        """Each block's Frobenius norm. Collective."""
        return np.sqrt(self.layout.products(self.data, self.data))

    def moved_to(self, layout: Layout) -> "BlockMatrix":
        """A copy in another layout: blocks that it lacks are dropped, and new ones are zero."""
        keys = [key for key in self.layout.shapes if key in layout.shapes]
        assert all(self.layout.shapes[key] == layout.shapes[key] for key in keys)
        moved = BlockMatrix.zeros(layout)
        moved.tiles[layout.tiles_of(keys)] = self.tiles[self.layout.tiles_of(keys)]
        return moved

    def _own(self, key: Hashable) -> Floats:
        return self.tiles[self.layout.span(key)]

    def fill(self, key: Hashable, block: Floats) -> None:
        """Set a block from a dense copy that every rank has."""
        self._own(key)[:] = _cut(block, self.layout.part(key))

    def held(self, key: Hashable) -> Floats:
        """A dense copy of a block that this rank holds whole."""
        shape, part = self.layout.shapes[key], self.layout.part(key)
        dense = _assemble(shape, [(self._own(key), part)])
        if shape.symmetric:
            # Both halves of a diagonal tile are stored; averaging them keeps the block symmetric.
            for start in range(0, shape.rows, TILE):
                tile = dense[start : start + TILE, start : start + TILE]
                tile[:] = (tile + tile.T) / 2
        return dense

    def multiply_entries(self, key: Hashable, by_row: Floats, by_column: Floats) -> None:
        """block_ij *= by_row_i · by_column_j."""
        part, tiles = self.layout.part(key), self._own(key).reshape(-1, TILE, TILE)
        tiles *= _in_panels(by_row)[part.down, :, None]
        tiles *= _in_panels(by_column)[part.across, None, :]

    def diagonal_tiles(self, key: Hashable) -> Floats:
        """This rank's tiles on the diagonal of a block, of shape (count, TILE, TILE)."""
        return self._own(key)[np.equal(*self.layout.part(key))].reshape(-1, TILE, TILE)

    def _other_holders(self, key: Hashable, rank: int) -> Iterator[tuple[int, RankTiles]]:
        owners = self.layout.shapes[key].owners(self.layout.ranks.size)
        for holder in sorted(set(owners.tolist()) - {rank}):
            yield holder, self.layout.part(key, holder)

    def fetch(self, key: Hashable, rank: int) -> Callable[[], Floats]:
        """Bring a block's tiles to one rank, which may call the result once for the dense block.

        Only this first half is collective.
        """
        ranks, shape = self.layout.ranks, self.layout.shapes[key]
        if ranks.rank != rank:
            if len(self._own(key)):
                ranks.send(self._own(key), rank)
            return lambda: np.zeros((0, 0))
        parts = [(self._own(key), self.layout.part(key))]
        for holder, part in self._other_holders(key, rank):
            parts.append((np.empty((len(part.down), TILE_AREA)), part))
            ranks.receive(parts[-1][0], holder)
        return lambda: _assemble(shape, parts)

    def gather(self, key: Hashable) -> Floats:
        """One block, dense, on rank 0; the others get an empty array. Collective."""
        return self.fetch(key, 0)()

    def everywhere(self, key: Hashable) -> Floats:
        """One block, dense, on every rank. Collective."""
        return self.layout.ranks.collect(self.gather(key))[0]

    def scatter(self, key: Hashable, read: Callable[[], Floats]) -> None:
        """Set a block from a dense copy that `read` makes on rank 0 alone. Collective."""
        ranks = self.layout.ranks
        if ranks.rank == 0:
            block = read()
            self.fill(key, block)
            for holder, part in self._other_holders(key, 0):
                ranks.send(_cut(block, part), holder)
        elif len(self._own(key)):
            ranks.receive(self._own(key), 0)


def _in_panels(vector: Floats) -> Floats:
    return np.concatenate((vector, np.zeros(-len(vector) % TILE))).reshape(-1, TILE)


def _cut(block: Floats, part: RankTiles) -> Floats:
    down, across = map(panel_count, block.shape)
    padded = np.zeros((down * TILE, across * TILE), block.dtype)
    padded[: block.shape[0], : block.shape[1]] = block
    return padded.reshape(down, TILE, across, TILE)[part.down, :, part.across].reshape(
        -1, TILE_AREA
    )


def _assemble(shape: Shape, parts: list[tuple[Floats, RankTiles]]) -> Floats:
    """The dense block. The parts are used up, so that each is freed as soon as it is in."""
    size = panel_count(shape.rows), TILE, panel_count(shape.columns), TILE
    dense = np.empty(size, parts[0][0].dtype)
    while parts:
        tiles, part = parts.pop()
        squares = tiles.reshape(-1, TILE, TILE)
        if shape.symmetric:
            dense[part.across, :, part.down] = squares.transpose(0, 2, 1)
        dense[part.down, :, part.across] = squares
    return dense.reshape(len(dense) * TILE, -1)[: shape.rows, : shape.columns]
