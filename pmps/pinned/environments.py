"""The two sides of any bond of a chain with quasiholes, and overlaps of two such chains.

Coming from either end, a side is diagonal in the levels until it meets the first cluster. Those
*inward* sides are kept, and so are the sides behind the bonds between clusters. Any other is swept
to when it is needed. Sides have arbitrary scales, so each measurement divides by its own norm.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from copy import copy
from math import sqrt

import numpy as np

from pmps.arrays import Floats
from pmps.mps.bonds import Node
from pmps.pinned.chain import PinnedChain
from pmps.pinned.graph import PinnedGraph
from pmps.pinned.sides import Part, Side, contract, holder, level_weights
from pmps.pinned.transfer import DIAGONAL, EVERYTHING, Band, PinnedTransfer
from pmps.transfer.environments import InfiniteEnvironments
from pmps.transfer.norms import norm_spread
from pmps.transfer.operator import Local
from pmps.transfer.overlap_matrix import Scalar


class FarSide:
    """The fixed point before, or `backward` behind, each bond of a unit cell, on every rank."""

    def __init__(self, ground: InfiniteEnvironments, backward: bool) -> None:
        self.ground, bonds = ground, range(ground.period)
        sides = ground.at([], bonds)[1] if backward else ground.at(bonds, [])[0]
        self.layers: list[dict[Node, tuple[Floats, float]]] = [
            {
                key[0]: (side.matrix.everywhere(key).copy() / norm, log)
                for key, norm, log in zip(side.layout.shapes, side.norms, side.log_norms)
                if norm
            }
            for side in sides
        ]


Far = tuple[FarSide, FarSide] | None
"""The infinite cylinder's two ends."""


def _edge(transfer: PinnedTransfer, backward: bool) -> Side:
    """A droplet's edge state."""
    ket, bra = transfer.ket.graph.arrangement, transfer.bra.graph.arrangement
    ranks = transfer.run.ranks
    electrons, block = ket.first_electrons, {(0, 0): np.ones((1, 1))}
    if backward:
        edges = np.outer(transfer.ket.edge, transfer.bra.edge)
        electrons, block = ket.last_electrons, {(ket.last_level, bra.last_level): edges}
    ((level, _),) = block
    is_own = holder(electrons, level, ranks.size) == ranks.rank
    parts = {electrons: Part(block, 0.0)} if is_own else {}
    return Side(parts, surplus=bra.first_electrons - ket.first_electrons)


def _end(transfer: PinnedTransfer, far: Far, bond: int, backward: bool) -> Side:
    """The side of a droplet's first or last bond, or of one outside the infinite core."""
    graph, ranks, end = transfer.ket.graph, transfer.run.ranks, -backward
    if far is None:
        edge = _edge(transfer, backward)
        return transfer.through_clusters(edge, bond, True) if backward else edge
    by_electrons: dict[int, dict[int, tuple[Floats, float]]] = {}
    for node, own in far[end].layers[graph.cell_bond(end, bond)].items():
        electrons = graph.electrons(end, bond, node)
        if holder(electrons, node.level, ranks.size) == ranks.rank:
            by_electrons.setdefault(electrons, {})[node.level] = own
    parts = {}
    for electrons, levels in by_electrons.items():
        peak = max(log for _, log in levels.values())
        parts[electrons] = Part(
            {(p, p): np.exp(log - peak) * x for p, (x, log) in levels.items()}, peak
        )
    return Side(parts)


def enclosing(graphs: Sequence[PinnedGraph]) -> tuple[int, int]:
    """The two bonds that enclose all these cores."""
    return min(graph.start for graph in graphs), max(graph.stop for graph in graphs)


def overlap(ket: PinnedChain, bra: PinnedChain, far: Far, ends: tuple[int, int]) -> Scalar:
    """⟨bra|ket⟩, by a sweep between two bonds that enclose both cores. Collective.

    On the infinite cylinder, only overlaps between the same two bonds have the same scale.
    """
    transfer, (start, stop) = PinnedTransfer(ket, bra), ends
    walk = transfer.walk(
        _end(transfer, far, start, False), start, stop, DIAGONAL if far else EVERYTHING
    )
    return contract(last_of(walk), _end(transfer, far, stop, True), ket.run.ranks)


class PinnedEnvironments:
    """`level_weights` are those of the core's bonds. `remainder` is the share of the amplitude
    that the series within clusters may still lack, and `rounding` the spread of the norm.
    """

    period = None
    band = EVERYTHING

    def __init__(self, chain: PinnedChain, far: Far, name: str) -> None:
        self.chain, self.far, self.name, self.run = chain, far, name, chain.run
        self.state, self.geometry = chain.graph.arrangement.state, chain.geometry
        self.transfer, graph = PinnedTransfer(chain, chain), chain.graph
        self._kept = []
        for end, backward in ((graph.start, False), (graph.stop, True)):
            side = _end(self.transfer, far, end, backward)
            self._kept.append(dict(self.transfer.walk(side, end, graph.first, EVERYTHING)))
        self.level_weights: list[Floats] = []
        self.remainder, p_max, log_norms = chain.remainder, graph.bonds[0].p_max, []
        for backward, end in ((False, graph.stop), (True, graph.start)):
            for bond, side in self.outward(end, backward, DIAGONAL):
                before, behind = (side, self.inward(bond, not backward))[:: -1 if backward else 1]
                weights, log_norm = level_weights(before, behind, self.run.ranks, p_max)
                self.level_weights.append(weights)
                log_norms.append(log_norm)
                if not backward:
                    self._weigh_remainders(bond, side)
        self.rounding = norm_spread(log_norms)

    def within(self, band: Band) -> "PinnedEnvironments":
        """The same, for operators that meet no other differences of L₀, which makes them cheap."""
        narrowed = copy(self)
        narrowed.band = band
        return narrowed

    def sides(self, left: Sequence[int], right: Sequence[int]) -> tuple[list[Side], list[Side]]:
        """Those before and those behind some bonds, each kind on one scale. Collective."""

        def swept(bonds: Sequence[int], backward: bool) -> list[Side]:
            start, stop = sorted((min(bonds), max(bonds)), reverse=backward)
            walk = self.transfer.walk(self.side(start, backward), start, stop, self.band)
            wanted = set(bonds)
            found = {bond: side for bond, side in walk if bond in wanted}
            return [found[bond] for bond in bonds]

        return swept(left, False), swept(right, True)

    def advance(self, side: Side, j: int, backward: bool, operator: Local) -> Side:
        """Move across orbital j, with an operator on it. Collective."""
        return self.transfer.advance(side, j, backward, operator, self.band)

    def close(self, before: Side, behind: Side) -> Scalar:
        """Tr(R·L). Collective."""
        return contract(before, behind, self.run.ranks)

    def inward(self, bond: int, backward: bool) -> Side:
        """The side before a bond up to the first cluster's, or behind one from there on."""
        kept = self._kept[backward]
        return kept[bond] if bond in kept else _end(self.transfer, self.far, bond, backward)

    def outward(self, stop: int, backward: bool, band: Band) -> Iterator[tuple[int, Side]]:
        """The sides that the others face, from the first cluster's bond to `stop`. Collective."""
        first = self.chain.graph.first
        return self.transfer.walk(self.inward(first, backward), first, stop, band)

    def side(self, bond: int, backward: bool) -> Side:
        """The side before any bond, or `backward` behind it. Collective."""
        first = self.chain.graph.first
        if bond >= first if backward else bond <= first:
            return self.inward(bond, backward)
        return last_of(self.outward(bond, backward, self.band))

    def _weigh_remainders(self, bond: int, before: Side) -> None:
        """Each cluster of a bond in turn is replaced by its series' remainder."""
        passages = self.chain.graph.passages(bond)

        def norm(chain: PinnedChain) -> Scalar:
            side = PinnedTransfer(chain, chain).through_clusters(before, bond, False)
            return contract(side, self._behind_clusters(bond), self.run.ranks)

        for passage in passages:
            if passage.cluster in self.chain.remainders:
                rest = norm(self.chain.with_remainder(passage.cluster))
                self.remainder += sqrt(abs(rest.over(norm(self.chain))))

    def _behind_clusters(self, bond: int) -> Side:
        if self.far is None and bond == self.chain.graph.stop:
            return _edge(self.transfer, True)
        return self.transfer.across(self.inward(bond + 1, True), bond, True)


def last_of(walk: Iterator[tuple[int, Side]]) -> Side:
    """The side at which a walk ends."""
    return deque(walk, maxlen=1)[0][1]
