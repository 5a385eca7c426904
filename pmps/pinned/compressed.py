"""A chain with quasiholes that keeps only the Schmidt states above a cutoff.

Its core is compressed as a row. Beyond that, the infinite cylinder has the ground states' own
compressed cells, whose states are the row's ends. Every rank holds all tensors.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import cache

import numpy as np

from pmps.arrays import Floats, Numbers
from pmps.compression.crossing import Tensors, largest_node
from pmps.compression.droplet import edge_factors
from pmps.compression.environments import CompressedEnvironments
from pmps.compression.factors import Factors
from pmps.compression.finite import Values, compress_row
from pmps.compression.row import Row
from pmps.mps.bonds import Node
from pmps.pinned.chain import Move, Moves, PinnedChain
from pmps.pinned.graph import Passage
from pmps.pinned.sides import LevelBlocks, dense, places_of
from pmps.pinned.sites import ClusterSite, sites_of
from pmps.transfer.cost import IDLE_BYTES

Grounds = tuple[CompressedEnvironments, CompressedEnvironments] | None
"""The infinite cylinder to the left and to the right."""


def _ends(exact: PinnedChain, grounds: Grounds) -> Iterator[tuple[Factors, Values]]:
    """The row's first and last bond."""
    graph, arrangement = exact.graph, exact.graph.arrangement
    if not grounds:
        first = graph.node(0, 0, arrangement.first_electrons, 0)
        last = graph.node(-1, graph.stop, arrangement.last_electrons, arrangement.last_level)
        for node, state in ((first, np.ones(1)), (last, exact.edge)):
            yield edge_factors(exact.run.ranks, node, state), {node: np.ones(1)}
        return
    for end, bond in ((0, graph.start), (-1, graph.stop)):
        factors = grounds[end].schmidt_factors(graph.cell_bond(end, bond), backward=bool(end))
        yield factors, {node: grounds[end].compression.chain.schmidt[node] for node in factors.logs}


class CompressedPinnedChain(PinnedChain):
    """`name` is that of its sweeps' entry in the checkpoint, if they keep one. Collective.

    `schmidt` and `cut_away` are those of the state averaged over its clusters' angles.
    """

    def __init__(
        self, exact: PinnedChain, grounds: Grounds, cutoff: float, name: str | None
    ) -> None:
        run, graph = exact.run, exact.graph
        super().__init__(run, graph, exact.geometry, exact.blocks, (), {}, None)
        self._grounds, self._cell = grounds, cache(self._tensors_of_cell)
        sites, (first, last) = sites_of(exact), _ends(exact, grounds)
        largest = max(
            largest_node(exact.blocks[graph.segment(j + 1)].sizes, [graph.orbital(j)])
            for j in range(graph.start, graph.stop)
        )
        row = Row(sites, (first[0], last[0]), largest, "the states round the quasiholes")
        held = IDLE_BYTES + sum(own.compression.own_bytes for own in grounds or ())
        small = compress_row(run, row, (first[1], last[1]), cutoff, name, held)
        self.schmidt, self.cut_away, self.remainder = small.schmidt, small.cut_away, small.remainder
        self._orbitals: list[Tensors] = []
        self._clusters: dict[int, dict[int, LevelBlocks]] = {}
        self.bytes = 0
        for site in sites:
            parts = run.ranks.collect(small.tensors.pop(0).own)
            tensors = {key: tensor for part in parts for key, tensor in part.items()}
            self.bytes += sum(tensor.nbytes for tensor in tensors.values())
            if isinstance(site, ClusterSite):
                self._clusters[site.passage.cluster] = self._by_electrons(site, tensors)
            else:
                self._orbitals.append(tensors)

    def _by_electrons(self, site: ClusterSite, tensors: Tensors) -> dict[int, LevelBlocks]:
        """A cluster's tensors by their n, and then by the levels behind and before it."""
        found = defaultdict[int, LevelBlocks](dict)
        for (source, target), tensor in tensors.items():
            electrons = self.graph.electrons(site.passage.cluster, site.bond, source)
            found[electrons][target.level, source.level] = tensor
        return found

    def _tensors_of_cell(self, end: int, j: int) -> Tensors:
        """Those of a ground state's orbital. Collective."""
        assert self._grounds
        chain = self._grounds[end].compression.chain
        edges = (edge for edge in chain.graph.orbital(j).edges if edge in chain.tensors)
        own = {(edge.source, edge.target): chain.tensors[edge] for edge in edges}
        return {key: tensor for part in self.run.ranks.collect(own) for key, tensor in part.items()}

    def _moves(self, j: int, backward: bool) -> dict[tuple[int, int], Moves]:
        graph, segment = self.graph, self.graph.segment(j + 1)
        if graph.start <= j < graph.stop:
            tensors = self._orbitals[j - graph.start]
        else:
            tensors = self._cell(end := -(j >= graph.stop), graph.cell_bond(end, j))
        moves = defaultdict[tuple[int, int], Moves](lambda: Moves({}, 0.0))
        for (source, target), tensor in sorted(tensors.items()):
            before = graph.electrons(segment, j, source)
            behind = graph.electrons(segment, j + 1, target)
            near, far = (target, source) if backward else (source, target)
            by_level = moves[behind if backward else before, behind - before].by_level
            by_level[near.level] = Move(far.level, tensor.T if backward else tensor, 1.0)
        return dict(moves)

    def inserted(
        self, passage: Passage, electrons: int, blocks: LevelBlocks, backward: bool
    ) -> tuple[LevelBlocks, float]:
        tensors = self._clusters[passage.cluster].get(electrons, {})
        if backward:
            tensors = {(near, far): tensor.T for (far, near), tensor in tensors.items()}
        rows = _places({far: len(tensor) for (far, _), tensor in tensors.items()})
        columns = _places({near: tensor.shape[1] for (_, near), tensor in tensors.items()})
        by_other = defaultdict[int, dict[int, Numbers]](dict)
        for (level, other), block in blocks.items():
            if level in columns:
                by_other[other][level] = block
        if not by_other:
            return {}, 0.0
        matrix, found = dense(tensors, rows, columns), LevelBlocks()
        for other, own in by_other.items():
            # Only the levels that it has, which in a string are few.
            places = {level: at for level, at in columns.items() if min(own) <= level <= max(own)}
            start, stop = columns[min(own)].start, columns[max(own)].stop
            width = next(iter(own.values())).shape[1]
            stacked = [
                own.get(p, np.zeros((at.stop - at.start, width))) for p, at in places.items()
            ]
            product = matrix[:, start:stop] @ np.concatenate(stacked)
            found |= {(level, other): product[place] for level, place in rows.items()}
        return found, 0.0

    def level_weights(self) -> list[Floats]:
        """The probability of each level, on each bond of the core."""
        count = self.graph.bonds[0].p_max + 1
        return [_by_level(values, count) for values in self.schmidt]


def _places(sizes: dict[int, int]) -> dict[int, slice]:
    return places_of(sorted(sizes), sizes.__getitem__)


def _by_level(values: Mapping[Node, Floats], count: int) -> Floats:
    weights = [own @ own for own in values.values()]
    return np.bincount([node.level for node in values], weights, count).astype(float)
