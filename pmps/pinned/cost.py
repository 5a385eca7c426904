"""What sweeps across quasiholes need, worked out from the graph before any block exists."""

from collections import Counter
from collections.abc import Callable, Collection, Mapping
from typing import NamedTuple

import numpy as np

from pmps.cft.characters import partition_counts
from pmps.mps.bonds import Node
from pmps.pinned.graph import PinnedGraph
from pmps.pinned.sides import holder

BYTES_PER_EDGE = 150
"""Of the graph round the quasiholes, over the edges of the ground state's orbitals."""

# Crossing a cluster holds so many of the widest sides; and each further thread its largest part.
_WIDEST_SIDES, _WORK_ARRAYS = 4.5, 4


class Effort(NamedTuple):
    """The sides that a measurement holds at once, and the orbitals that it crosses.

    Each is *mixed* in the levels, or *diagonal*. `other_bytes` are on every rank.
    """

    mixed_sides: float = 0
    diagonal_sides: float = 0
    mixed_steps: float = 0
    diagonal_steps: float = 0
    other_bytes: float = 0


States = Callable[[int, Collection[Node]], Mapping[Node, int]]
"""The number of states on each of a segment's nodes on one bond."""


def layers_of(graph: PinnedGraph) -> list[tuple[int, list[tuple[int, Node]]]]:
    """The core's bonds, and those behind its clusters: the segment, and each node with its n."""
    places = [(graph.segment(j), j, graph.levels(j)) for j in range(graph.start, graph.stop + 1)]
    for bond in {cluster.bond for cluster in graph.arrangement.clusters}:
        places += [(own.cluster + 1, bond, own.behind) for own in graph.passages(bond)]
    return [
        (segment, [(n, graph.node(segment, bond, n, p)) for n in levels for p in levels[n]])
        for segment, bond, levels in places
    ]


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
    bosons = 4 * len(arrangement.clusters) * sum(partition_counts(p_max)) ** 2
    fixed = entry * (bosons + _WIDEST_SIDES * mixed.max() + _WORK_ARRAYS * (threads - 1) * largest)
    fixed += 8 * sum(len(cell.orbitals) for cell in graph.cells or ()) * diagonal.sum(axis=1).mean()
    between, core = graph.last - graph.first, graph.stop - graph.start
    own_bytes = fixed + effort.other_bytes
    own_bytes += (between + effort.mixed_sides) * (entry * mixed.mean(axis=0).max())
    own_bytes += (core + effort.diagonal_sides) * (8 * diagonal.mean(axis=0).max())
    mixing = mixed.sum() / diagonal.sum() * entry / 4  # the work of a mixed step, in plain ones
    steps = (2 * between + effort.mixed_steps) * mixing + 2 * core + effort.diagonal_steps
    return own_bytes, steps
