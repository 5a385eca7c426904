"""One orbital of the transfer operator: X ↦ Σ scale · C^m X (C^m')ᵀ.

X is a block matrix whose keys are pairs (ket node, bra node). Forwards it holds the overlaps of
the states left of a bond; backwards, with transposed blocks, those of the states right of it.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from pmps.linalg.held_products import Held, HeldProducts
from pmps.linalg.kernel import Block
from pmps.linalg.products import Term
from pmps.linalg.tiled_products import TiledProducts
from pmps.linalg.tiles import Layout, Shape
from pmps.mps.bonds import Edge, Node
from pmps.mps.chain import Chain
from pmps.mps.compressed import CompressedChain
from pmps.mps.graph import Orbital
from pmps.run import Run

Pair = tuple[Node, Node]


def _factors(
    run: Run, chain: Chain, edges: list[Edge], backward: bool
) -> list[Block | Held | None]:
    """The blocks of these edges, in the form that the products take. Collective."""
    if isinstance(chain, CompressedChain):
        return [chain.factor(edge, backward) for edge in edges]
    chain.blocks.prepare((edge.block for edge in edges if edge.block), run)
    return [chain.blocks.block(edge.block, backward, run) if edge.block else None for edge in edges]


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
    """The terms of the ket's and the bra's orbital, whose `products` are planned for this rank.

    `shift` is the bra's content less the ket's. Without a `target`, the result has the pairs
    that some term reaches. The scales come with each application. Building a step is collective.
    """

    def __init__(
        self,
        run: Run,
        ket: Chain,
        bra: Chain,
        orbitals: tuple[Orbital, Orbital],
        source: Layout,
        target: Layout | None,
        backward: bool,
        shift: int,
    ) -> None:
        ours, theirs = orbitals
        far_end = (lambda edge: edge.source) if backward else (lambda edge: edge.target)
        found = []
        for pair in source.shapes:
            kets = ours.attached[backward].get(pair[0], {})
            bras = theirs.attached[backward].get(pair[1], {})
            for content, i in kets.items():
                if (j := bras.get(content + shift)) is not None:
                    reached = far_end(ours.edges[i]), far_end(theirs.edges[j])
                    if target is None or reached in target.shapes:
                        found.append(_Joint(pair, reached, i, j))
        if target is None:
            symmetric = shift == 0 and any(shape.symmetric for shape in source.shapes.values())
            target = run.layout(pair_shapes({joint.target for joint in found}, ket, bra, symmetric))
        self.target = target
        self.sources = np.array([source.index[joint.source] for joint in found], int)
        self.targets = np.array([target.index[joint.target] for joint in found], int)
        self.ket_edges = np.array([joint.ket_edge for joint in found], int)
        self.bra_edges = np.array([joint.bra_edge for joint in found], int)
        self.contents = ours.contents[self.ket_edges]

        lefts = _factors(run, ket, [ours.edges[i] for i in self.ket_edges], backward)
        rights = _factors(run, bra, [theirs.edges[j] for j in self.bra_edges], backward)
        terms = [
            Term(joint.source, joint.target, left, right)
            for joint, left, right in zip(found, lefts, rights)
        ]
        self.products: HeldProducts | TiledProducts
        if isinstance(ket, CompressedChain):
            self.products = HeldProducts(source, target, terms)
        else:
            self.products = TiledProducts(source, target, terms, run.kernel, run.workspace)
