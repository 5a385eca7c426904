"""The MPS of a state with quasiholes: its graph, with the blocks and insertions on it."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from pmps.arrays import Floats, Numbers
from pmps.linalg.kernel import Block
from pmps.mps.blocks import Blocks
from pmps.mps.chain import edge_log_weights
from pmps.mps.geometry import Geometry
from pmps.pinned.graph import PinnedGraph
from pmps.pinned.insertion import Insertion
from pmps.run import Run


class Move(NamedTuple):
    """An edge, seen from one end: the level at the other, its block, and its relative weight."""

    level: int
    block: Block | None
    weight: float


class Moves(NamedTuple):
    """The edges of one n and occupation, by their level. The weights are times e^log."""

    by_level: dict[int, Move]
    log: float


class PinnedChain:
    """`blocks` are each segment's. A droplet ends in the state `edge`.

    `remainders` estimate what some insertions lack, by the cluster's index.
    """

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

    def multiply(self, block: Block, columns: Numbers) -> Numbers:
        """A block times real or complex columns."""
        real = np.ascontiguousarray(columns).view(float)
        if block.matrix is None:
            return self.run.kernel.multiply(block, real).view(columns.dtype)
        product: Numbers = block.matrix @ real
        return product.view(columns.dtype)

    def dimension(self, segment: int, electrons: int, level: int) -> int:
        """The number of states of a level after n electrons."""
        return self.blocks[segment].sizes.dimension(
            self.graph.arrangement.field(segment, electrons), level
        )

    def energy(self, bond: int, electrons: int) -> float:
        """L₀ of level 0 after n electrons."""
        segment = self.graph.segment(bond)
        return self.graph.bonds[segment].energy(self.graph.node(segment, bond, electrons, 0))
