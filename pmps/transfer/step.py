"""One orbital of the transfer operator: X ↦ Σ scale · C^m X (C^m')ᵀ.

X is a block matrix whose keys are pairs (ket node, bra node). Forwards it holds the overlaps of
the states left of a bond; backwards, with transposed blocks, those of the states right of it.
"""

from collections.abc import Iterable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pmps.arrays import Floats
from pmps.mps.blocks import Blocks
from pmps.mps.bonds import Edge, Node
from pmps.mps.graph import Orbital
from pmps.mps.kernel import Block
from pmps.parallel.sandwich import Exchange, Sandwich, Term
from pmps.parallel.tiles import TILE_AREA, Layout, Shape

if TYPE_CHECKING:
    from pmps.transfer.engine import Engine

Pair = tuple[Node, Node]


class Side(NamedTuple):
    """The ket's or the bra's half of a step."""

    blocks: Blocks
    orbital: Orbital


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
        engine: "Engine",
        source: Layout,
        ket: Side,
        bra: Side,
        backward: bool,
        shift: int = 0,
        target: Layout | None = None,
    ) -> None:
        self._engine, self.source = engine, source
        far_end = (lambda edge: edge.source) if backward else (lambda edge: edge.target)
        found = []
        for pair in source.shapes:
            kets = ket.orbital.attached[backward].get(pair[0], {})
            bras = bra.orbital.attached[backward].get(pair[1], {})
            for occupation, i in kets.items():
                if (j := bras.get(occupation + shift)) is not None:
                    reached = far_end(ket.orbital.edges[i]), far_end(bra.orbital.edges[j])
                    if target is None or reached in target.shapes:
                        found.append((pair, reached, i, j))
        if target is None:
            symmetric = shift == 0 and any(shape.symmetric for shape in source.shapes.values())
            pairs = {reached for _, reached, _, _ in found}
            target = engine.layout(pair_shapes(pairs, ket.blocks, bra.blocks, symmetric))
        self.target = target
        self.sources = np.array([source.index[term[0]] for term in found], int)
        self.targets = np.array([target.index[term[1]] for term in found], int)
        self.ket_edges = np.array([term[2] for term in found], int)
        self.bra_edges = np.array([term[3] for term in found], int)

        factors = []
        for side, indices in ((ket, self.ket_edges), (bra, self.bra_edges)):
            edges = [side.orbital.edges[index] for index in indices]
            side.blocks.prepare(edge.block for edge in edges if edge.block)
            factors.append([_factor(side.blocks, edge, backward) for edge in edges])
        plan = Sandwich(source, target, [Term(*t[:2], *pair) for t, *pair in zip(found, *factors)])
        self._first = engine.kernel.prepare(plan.first_pass)
        self._second = engine.kernel.prepare(plan.second_pass)
        self._row_tiles, self._unwritten = plan.row_tiles, plan.unwritten
        self._exchanges = plan.row_exchange, plan.product_exchange
        self.scratch_tiles = plan.scratch_tiles

    def apply(self, source: Floats, target: Floats, scales: Floats) -> None:
        """Write the step's action on the flat tiles `source` into `target`. Collective."""
        scratch = self._engine.scratch(self.scratch_tiles, source.dtype)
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
        self._engine.world.all_to_all(outgoing, exchange.send, incoming, exchange.receive)


def _factor(blocks: Blocks, edge: Edge, backward: bool) -> Block | None:
    return blocks.block(edge.block, backward) if edge.block else None
