"""What sweeps across quasiholes need, worked out from the graph before any block exists."""

from functools import cache
from typing import NamedTuple

import numpy as np

from pmps.cft.characters import partition_counts
from pmps.mps.sizes import Sizes
from pmps.pinned.graph import PinnedGraph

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


def sweep_cost(graph: PinnedGraph, effort: Effort, ranks: int, threads: int) -> tuple[float, float]:
    """The bytes on a rank and the plain steps of a measurement, with those of its environments.

    A side has the mean size of the core's bonds, on its most loaded rank. A diagonal one hasn't
    met a cluster, so it is real.
    """
    arrangement, p_max = graph.arrangement, graph.bonds[0].p_max
    sizes = cache(lambda family: Sizes(family, p_max))
    is_complex = any(log.imag for cluster in arrangement.clusters for log in cluster.logs)
    entry = 16.0 if is_complex else 8.0
    layers = [(graph.segment(j), graph.levels(j)) for j in range(graph.start, graph.stop + 1)]
    for bond in {cluster.bond for cluster in arrangement.clusters}:
        layers += [(passage.cluster + 1, passage.behind) for passage in graph.passages(bond)]
    diagonal, mixed = np.zeros((2, len(layers), ranks))
    largest = 1
    for layer, (segment, levels) in enumerate(layers):
        own_sizes = sizes(arrangement.segments[segment].field.family)
        for electrons, own in levels.items():
            field = arrangement.field(segment, electrons)
            dimensions = [own_sizes.dimension(field, level) for level in own]
            diagonal[layer, electrons % ranks] += sum(size**2 for size in dimensions)
            mixed[layer, electrons % ranks] += sum(dimensions) ** 2
            largest = max(largest, sum(dimensions) ** 2)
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
