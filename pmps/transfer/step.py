"""One orbital of the transfer operator: X ↦ Σ scale · C^m X (C^m')ᵀ.

X is a block matrix whose keys are pairs (ket node, bra node). Forwards it holds the overlaps of
the states left of a bond; backwards, with transposed blocks, those of the states right of it.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from pmps.arrays import Floats, Ints
from pmps.linalg.held_products import Held, HeldProducts
from pmps.linalg.kernel import Block
from pmps.linalg.products import Term
from pmps.linalg.tiled_products import TiledProducts
from pmps.linalg.tiles import Layout, Shape
from pmps.mps.bonds import Node
from pmps.mps.chain import Chain
from pmps.mps.compressed import CompressedChain
from pmps.mps.graph import Orbital
from pmps.run import Run

Pair = tuple[Node, Node]


class OrbitalBlocks(NamedTuple):
    """The ket's or the bra's matrices on one orbital: its edges, and their blocks' chain."""

    chain: Chain
    orbital: Orbital

    def factors(self, indices: Ints, backward: bool, run: Run) -> list[Block | Held | None]:
        """The blocks of these edges, in the form that the products take. Collective."""
        chain, edges = self.chain, [self.orbital.edges[index] for index in indices]
        if isinstance(chain, CompressedChain):
            return [chain.factor(edge, backward) for edge in edges]
        chain.blocks.prepare((edge.block for edge in edges if edge.block), run)
        return [
            chain.blocks.block(edge.block, backward, run) if edge.block else None for edge in edges
        ]


class _Joint(NamedTuple):
    """A ket's and a bra's edge, by their indices, that together take one pair to another."""

    source: Pair
    target: Pair
    ket_edge: int
    bra_edge: int


def pair_shapes(
    pairs: Iterable[Pair], ket: Chain, bra: Chain, symmetric: bool
) -> tuple[tuple[Pair, Shape], ...]:
    """The blocks of X for these pairs, in their fixed order."""
    return tuple(
        ((a, b), Shape(ket.dimension(a), bra.dimension(b), symmetric, ket.holder(a)))
        for a, b in sorted(pairs)
    )


class Step:
    """The terms of one orbital, planned for this rank. The scales come with each application.

    `shift` is the bra's content less the ket's. Without a `target`, the result has the pairs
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
        self.source = source
        far_end = (lambda edge: edge.source) if backward else (lambda edge: edge.target)
        found = []
        for pair in source.shapes:
            kets = ket.orbital.attached[backward].get(pair[0], {})
            bras = bra.orbital.attached[backward].get(pair[1], {})
            for content, i in kets.items():
                if (j := bras.get(content + shift)) is not None:
                    reached = far_end(ket.orbital.edges[i]), far_end(bra.orbital.edges[j])
                    if target is None or reached in target.shapes:
                        found.append(_Joint(pair, reached, i, j))
        if target is None:
            symmetric = shift == 0 and any(shape.symmetric for shape in source.shapes.values())
            pairs = {joint.target for joint in found}
            target = run.layout(pair_shapes(pairs, ket.chain, bra.chain, symmetric))
        self.target = target
        self.sources = np.array([source.index[joint.source] for joint in found], int)
        self.targets = np.array([target.index[joint.target] for joint in found], int)
        self.ket_edges = np.array([joint.ket_edge for joint in found], int)
        self.bra_edges = np.array([joint.bra_edge for joint in found], int)

        lefts = ket.factors(self.ket_edges, backward, run)
        rights = bra.factors(self.bra_edges, backward, run)
        terms = [
            Term(joint.source, joint.target, left, right)
            for joint, left, right in zip(found, lefts, rights)
        ]
        self._products: HeldProducts | TiledProducts
        if isinstance(ket.chain, CompressedChain):
            self._products = HeldProducts(source, target, terms)
        else:
            self._products = TiledProducts(source, target, terms, run.kernel, run.workspace)
        self.scratch_tiles = self._products.scratch_tiles

    def apply(self, source: Floats, target: Floats, scales: Floats) -> None:
        """Write the step's action on the flat tiles `source` into `target`. Collective."""
        self._products.apply(source, target, scales)
