"""The MPS of a state with quasiholes: its graph, with the blocks and insertions on it."""

from collections.abc import Callable, Sequence
from copy import copy
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from pmps.arrays import Floats, Numbers
from pmps.linalg.kernel import Block
from pmps.mps.blocks import Blocks
from pmps.mps.chain import edge_log_weights
from pmps.mps.geometry import Geometry
from pmps.pinned.graph import Passage, PinnedGraph
from pmps.pinned.insertion import Insertion
from pmps.pinned.sides import LevelBlocks, dense, places_of
from pmps.run import Run


class Move(NamedTuple):
    """An edge, seen from one end: the level at the other, its block, and its relative weight."""

    level: int
    block: Block | Floats | None
    weight: float


class Moves(NamedTuple):
    """The edges of one n and occupation, by their level. The weights are times e^log."""

    by_level: dict[int, Move]
    log: float


class PinnedChain:
    """`blocks` are each segment's. A droplet ends in the state `edge`.

    `remainders` estimate what some insertions lack, by the cluster's index. `remainder` is the
    share of the amplitude that is known to be lacking besides.
    """

    remainder = 0.0

    def __init__(
        self,
        run: Run,
        graph: PinnedGraph,
        geometry: Geometry,
        blocks: Sequence[Blocks],
        insertions: Sequence[Insertion],
        remainders: dict[int, Insertion],
        edge: Floats | None,
    ) -> None:
        self.run, self.graph, self.geometry, self.blocks = run, graph, geometry, blocks
        self.insertions, self.remainders = insertions, remainders
        self.edge = np.ones(1) if edge is None else edge
        self.moves: Callable[[int, bool], dict[tuple[int, int], Moves]] = cache(self._moves)

    def _moves(self, j: int, backward: bool) -> dict[tuple[int, int], Moves]:
        """Across orbital j, by the n at the near end and the content."""
        graph, segment, orbital = self.graph, self.graph.segment(j + 1), self.graph.orbital(j)
        groups: dict[tuple[int, int], list[tuple[int, int, Block | None, float]]] = {}
        for edge, log in zip(orbital.edges, edge_log_weights(self.geometry, j, orbital).tolist()):
            near, far = (edge.target, edge.source) if backward else (edge.source, edge.target)
            block = edge.block and self.blocks[segment].block(edge.block, backward, self.run)
            key = graph.electrons(segment, j + backward, near), edge.content
            groups.setdefault(key, []).append((near.level, far.level, block, log))
        moves = {}
        for key, edges in groups.items():
            peak = max(log for *_, log in edges)
            by_level = {
                near: Move(far, block, np.exp(log - peak)) for near, far, block, log in edges
            }
            moves[key] = Moves(by_level, peak)
        return moves

    def multiply(self, block: Block | Floats, columns: Numbers) -> Numbers:
        """A block times real or complex columns."""
        real = np.ascontiguousarray(columns).view(float)
        if isinstance(block, Block) and block.matrix is None:
            return self.run.kernel.multiply(block, real).view(columns.dtype)
        product: Numbers = (block.matrix if isinstance(block, Block) else block) @ real
        return product.view(columns.dtype)

    def inserted(
        self, passage: Passage, electrons: int, blocks: LevelBlocks, backward: bool
    ) -> tuple[LevelBlocks, float]:
        """A cluster, or its transpose, times the blocks of one n; and the log of a scale."""
        ends = [(passage.cluster, passage.before), (passage.cluster + 1, passage.behind)]
        old, new = (
            places_of(levels[electrons], partial(self.dimension, segment, electrons))
            for segment, levels in ends[:: -1 if backward else 1]
        )
        widths = {other: block.shape[1] for (_, other), block in blocks.items()}
        others = places_of(sorted(widths), widths.__getitem__)
        matrix, scale = self.insertions[passage.cluster].apply(
            electrons, (list(old), list(new)), dense(blocks, old, others), backward
        )
        return {(a, b): matrix[new[a], others[b]] for a in new for b in others}, scale

    def with_remainder(self, cluster: int) -> "PinnedChain":
        """The same with a cluster's remainder in its place."""
        changed = copy(self)
        changed.insertions = [
            self.remainders[i] if i == cluster else own for i, own in enumerate(self.insertions)
        ]
        return changed

    def dimension(self, segment: int, electrons: int, level: int) -> int:
        """The number of states of a level after n electrons."""
        return self.blocks[segment].sizes.dimension(
            self.graph.arrangement.field(segment, electrons), level
        )

    def energy(self, bond: int, electrons: int) -> float:
        """L₀ of level 0 after n electrons."""
        segment = self.graph.segment(bond)
        return self.graph.bonds[segment].energy(self.graph.node(segment, bond, electrons, 0))
