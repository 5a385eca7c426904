"""One orbital of the transfer operator: X ↦ Σ scale · C^m X (C^m')ᵀ.

X is a block matrix whose keys are pairs (ket node, bra node). Forwards it holds the overlaps of
the states left of a bond; backwards, with transposed blocks, those of the states right of it.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from pmps.arrays import Floats
from pmps.linalg.products import Exchange, ProductPlan, Term
from pmps.linalg.tiles import TILE_AREA, Layout, Shape
from pmps.mps.blocks import Blocks
from pmps.mps.bonds import Node
from pmps.mps.graph import Orbital
from pmps.run import Run

Pair = tuple[Node, Node]


class OrbitalBlocks(NamedTuple):
    """The ket's or the bra's matrices on one orbital: its edges, and their blocks."""

    blocks: Blocks
    orbital: Orbital


class _Joint(NamedTuple):
    """A ket's and a bra's edge, by their indices, that together take one pair to another."""

    source: Pair
    target: Pair
    ket_edge: int
    bra_edge: int


def pair_shapes(
    pairs: Iterable[Pair], ket: Blocks, bra: Blocks, symmetric: bool
) -> tuple[tuple[Pair, Shape], ...]:
    """The blocks of X for these pairs, in their fixed order."""
    rows, columns = ket.sizes.dimension, bra.sizes.dimension
    return tuple(
        ((a, b), Shape(rows(a.field, a.level), columns(b.field, b.level), symmetric))
        for a, b in sorted(pairs)
    )


class Step:
    """The terms of one orbital, planned for this rank. The scales come with each application.

    `shift` is the bra's occupation less the ket's. Without a `target`, the result has the pairs
    that some term reaches. Building a step is collective.
    """

    def __init__(
        self,
        run: Run,
        source: Layout,
        ket: OrbitalBlocks,
        bra: OrbitalBlocks,
        backward: bool,
        shift: int = 0,
        target: Layout | None = None,
    ) -> None:
        self._run, self.source = run, source
        far_end = (lambda edge: edge.source) if backward else (lambda edge: edge.target)
        found = []
        for pair in source.shapes:
            kets = ket.orbital.attached[backward].get(pair[0], {})
            bras = bra.orbital.attached[backward].get(pair[1], {})
            for occupation, i in kets.items():
                if (j := bras.get(occupation + shift)) is not None:
                    reached = far_end(ket.orbital.edges[i]), far_end(bra.orbital.edges[j])
                    if target is None or reached in target.shapes:
                        found.append(_Joint(pair, reached, i, j))
        if target is None:
            symmetric = shift == 0 and any(shape.symmetric for shape in source.shapes.values())
            pairs = {joint.target for joint in found}
            target = run.layout(pair_shapes(pairs, ket.blocks, bra.blocks, symmetric))
        self.target = target
        self.sources = np.array([source.index[joint.source] for joint in found], int)
        self.targets = np.array([target.index[joint.target] for joint in found], int)
        self.ket_edges = np.array([joint.ket_edge for joint in found], int)
        self.bra_edges = np.array([joint.bra_edge for joint in found], int)

        factors = []
        for side, indices in ((ket, self.ket_edges), (bra, self.bra_edges)):
            edges = [side.orbital.edges[index] for index in indices]
            side.blocks.prepare((edge.block for edge in edges if edge.block), run)
            factors.append(
                [
                    side.blocks.block(edge.block, backward, run) if edge.block else None
                    for edge in edges
                ]
            )
        terms = [
            Term(joint.source, joint.target, left, right)
            for joint, left, right in zip(found, *factors)
        ]
        plan = ProductPlan(source, target, terms)
        self._first = run.kernel.prepare(plan.first_pass, run.workspace)
        self._second = run.kernel.prepare(plan.second_pass, run.workspace)
        self._row_tiles, self._unwritten = plan.row_tiles, plan.unwritten
        self._exchanges = plan.row_exchange, plan.product_exchange
        self.scratch_tiles = plan.scratch_tiles

    def apply(self, source: Floats, target: Floats, scales: Floats) -> None:
        """Write the step's action on the flat tiles `source` into `target`. Collective."""
        scratch = self._run.workspace.scratch(self.scratch_tiles, source.dtype)
        if len(self._row_tiles):
            outgoing = scratch[: len(self._row_tiles)]
            np.take(source.reshape(-1, TILE_AREA), self._row_tiles, 0, outgoing, "clip")
        self._exchange(scratch, self._exchanges[0])
        self._first(source, scratch, scratch, scales)
        self._exchange(scratch, self._exchanges[1])
        self._second(source, scratch, target, scales)
        for span in self._unwritten:
            target[span.start * TILE_AREA : span.stop * TILE_AREA] = 0

    def _exchange(self, scratch: Floats, exchange: Exchange) -> None:
        outgoing, incoming = scratch[: exchange.landing], scratch[exchange.landing :]
        self._run.ranks.all_to_all(outgoing, exchange.send, incoming, exchange.receive)
