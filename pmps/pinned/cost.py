"""What sweeps across quasiholes need, worked out from the graph before any block exists."""

from collections import Counter
from collections.abc import Callable, Collection, Mapping
from typing import NamedTuple

import numpy as np

from pmps.arrays import Floats
from pmps.cft.characters import partition_counts
from pmps.mps.bonds import Node
from pmps.mps.sizes import Sizes
from pmps.pinned.graph import PinnedGraph
from pmps.pinned.sides import holder

BYTES_PER_EDGE = 150
"""Of the graph round the quasiholes, over the edges of the ground state's orbitals."""

# Crossing a cluster holds so many of the widest sides; and each further thread its largest part.
_WIDEST_SIDES, _WORK_ARRAYS = 4.5, 4
# With a cutoff: the tensors of an orbital, in diagonal sides; and what crossing a cluster takes for
# each state that one column reaches.
_EDGES, _BYTES_BY_WAY = 1.3, 14.0
_BOSON_NUMBERS = 600  # in a cluster's sparse matrices, for each partition


class Effort(NamedTuple):
    """The sides that a measurement holds at once, and the orbitals that it crosses.

    Each is *mixed* in the levels, or *diagonal*. `other_bytes` are on every rank.
    """

    mixed_sides: float = 0
    diagonal_sides: float = 0
    mixed_steps: float = 0
    diagonal_steps: float = 0
    other_bytes: float = 0


Layer = tuple[int, list[tuple[int, Node]]]
States = Callable[[int, Collection[Node]], Mapping[Node, int]]
"""The number of states on each of a segment's nodes on one bond."""


def layers_of(graph: PinnedGraph) -> list[Layer]:
    """The core's bonds, and those behind its clusters: the segment, and each node with its n."""
    places = [(graph.segment(j), j, graph.levels(j)) for j in range(graph.start, graph.stop + 1)]
    for bond in {cluster.bond for cluster in graph.arrangement.clusters}:
        places += [(own.cluster + 1, bond, own.behind) for own in graph.passages(bond)]
    return [
        (segment, [(n, graph.node(segment, bond, n, p)) for n in levels for p in levels[n]])
        for segment, bond, levels in places
    ]


def _entries(layers: list[Layer], states: States, ranks: int) -> tuple[Floats, Floats, int]:
    """Those of a diagonal side and of a mixed one, by layer and rank; and of the largest part."""
    diagonal, mixed = np.zeros((2, len(layers), ranks))
    largest = 1
    for layer, (segment, nodes) in enumerate(layers):
        sizes, totals = states(segment, [node for _, node in nodes]), Counter[int]()
        for electrons, node in nodes:
            totals[electrons] += sizes[node]
        for electrons, node in nodes:
            rank = holder(electrons, node.level, ranks)
            diagonal[layer, rank] += sizes[node] ** 2
            mixed[layer, rank] += sizes[node] * totals[electrons]
        largest = max(largest, max(totals.values()) ** 2)
    return diagonal, mixed, largest


def row_balance(graph: PinnedGraph, states: States, ranks: int) -> float:
    """The mean share of a mixed side, over that of the most loaded rank."""
    _, mixed, _ = _entries(layers_of(graph), states, ranks)
    return float(mixed.mean(axis=1).sum() / mixed.max(axis=1).sum())


def compressed_bytes(
    graph: PinnedGraph, states: States, sizes: Callable[[int], Sizes]
) -> tuple[float, float]:
    """With a cutoff: those of a chain's tensors, and of the sweeps while they cross a cluster."""
    layers = layers_of(graph)
    diagonal, mixed, _ = _entries(layers, states, 1)
    tensors = 8 * _EDGES * diagonal.sum() + 16 * len(graph.arrangement.clusters) * mixed.max()
    ways = 0
    for segment, nodes in layers[graph.stop - graph.start + 1 :]:
        kept, exact = (
            states(segment, [node for _, node in nodes]),
            sizes(graph.bonds[segment].family),
        )
        rows, columns = Counter[int](), Counter[int]()
        for electrons, node in nodes:
            rows[electrons] += exact.dimension(node.field, node.level)
            columns[electrons] += kept[node]
        ways = max(ways, *(rows[n] * columns[n] for n in rows))
    return float(tensors), _BYTES_BY_WAY * ways


def sweep_cost(
    graph: PinnedGraph, states: States, effort: Effort, ranks: int, threads: int
) -> tuple[float, float]:
    """The bytes on a rank and the plain steps of a measurement, with those of its environments.

    A side has the mean size of the core's bonds, on its most loaded rank. A diagonal one hasn't
    met a cluster, so it is real.
    """
    arrangement, p_max, layers = graph.arrangement, graph.bonds[0].p_max, layers_of(graph)
    is_complex = any(log.imag for cluster in arrangement.clusters for log in cluster.logs)
    entry = 16.0 if is_complex else 8.0
    diagonal, mixed, largest = _entries(layers, states, ranks)
    bosons = _BOSON_NUMBERS * len(arrangement.clusters) * sum(partition_counts(p_max))
    fixed = entry * (bosons + _WIDEST_SIDES * mixed.max() + _WORK_ARRAYS * (threads - 1) * largest)
    fixed += 8 * sum(len(cell.orbitals) for cell in graph.cells or ()) * diagonal.sum(axis=1).mean()
    between, core = graph.last - graph.first, graph.stop - graph.start
    own_bytes = fixed + effort.other_bytes
    own_bytes += (between + effort.mixed_sides) * (entry * mixed.mean(axis=0).max())
    own_bytes += (core + effort.diagonal_sides) * (8 * diagonal.mean(axis=0).max())
    mixing = mixed.sum() / diagonal.sum() * entry / 4  # the work of a mixed step, in plain ones
    steps = (2 * between + effort.mixed_steps) * mixing + 2 * core + effort.diagonal_steps
    return own_bytes, steps
