"""What sweeps across quasiholes need, worked out from the graph before any block exists."""

from functools import cache
from typing import NamedTuple

from pmps.cft.characters import partition_counts
from pmps.mps.sizes import Sizes
from pmps.pinned.graph import PinnedGraph

BYTES_PER_EDGE = 150
"""Of the graph round the quasiholes, over the edges of the ground state's orbitals."""

_WORK_ARRAYS = 6


class Effort(NamedTuple):
    """The sides that a measurement holds at once, and the orbitals that it crosses.

    Each is *mixed* in the levels, or *diagonal*. `other_bytes` are on every rank.
    """

    mixed_sides: float = 0
    diagonal_sides: float = 0
    mixed_steps: float = 0
    diagonal_steps: float = 0
    other_bytes: float = 0


class SweepSizes(NamedTuple):
    """The bytes of a side on its most loaded rank: `diagonal` in the levels, or `mixed` in all.

    `fixed` is what a rank holds in any case, and `mixing` the work of a mixed step, in plain ones.
    """

    diagonal: float
    mixed: float
    fixed: float
    mixing: float

    def of(self, graph: PinnedGraph, effort: Effort) -> tuple[float, float]:
        """The bytes and the plain steps of a measurement, with those of its environments."""
        between, core = graph.last - graph.first, graph.stop - graph.start
        own_bytes = self.fixed + effort.other_bytes
        own_bytes += (between + 5 + effort.mixed_sides) * self.mixed
        own_bytes += (core + effort.diagonal_sides) * self.diagonal
        steps = (2 * between + effort.mixed_steps) * self.mixing + 2 * core + effort.diagonal_steps
        return own_bytes, steps


def sweep_sizes(graph: PinnedGraph, ranks: int, threads: int) -> SweepSizes:
    """Those of the widest bond."""
    arrangement, p_max = graph.arrangement, graph.bonds[0].p_max
    sizes = cache(lambda family: Sizes(family, p_max))
    is_complex = any(log.imag for cluster in arrangement.clusters for log in cluster.logs)
    entry = 16.0 if is_complex else 8.0
    layers = [(graph.segment(j), graph.levels(j)) for j in range(graph.start, graph.stop + 1)]
    for bond in {cluster.bond for cluster in arrangement.clusters}:
        layers += [(passage.cluster + 1, passage.behind) for passage in graph.passages(bond)]
    diagonal, mixed, whole_diagonal, whole_mixed, largest = 1, 1, 1, 1, 1
    for segment, levels in layers:
        own_diagonal, own_mixed = [0] * ranks, [0] * ranks
        for electrons, own in levels.items():
            family, field = (
                arrangement.segments[segment].field.family,
                arrangement.field(segment, electrons),
            )
            dimensions = [sizes(family).dimension(field, level) for level in own]
            own_diagonal[electrons % ranks] += sum(size**2 for size in dimensions)
            own_mixed[electrons % ranks] += sum(dimensions) ** 2
            largest = max(largest, sum(dimensions) ** 2)
        diagonal, mixed = max(diagonal, *own_diagonal), max(mixed, *own_mixed)
        whole_diagonal = max(whole_diagonal, sum(own_diagonal))
        whole_mixed = max(whole_mixed, sum(own_mixed))
    bosons = 4 * len(arrangement.clusters) * sum(partition_counts(p_max)) ** 2
    fixed = bosons + _WORK_ARRAYS * threads * largest
    if graph.cells:
        fixed += sum(len(cell.orbitals) for cell in graph.cells) * whole_diagonal
    mixing = whole_mixed / whole_diagonal * entry / 4
    return SweepSizes(entry * diagonal, entry * mixed, entry * fixed, mixing)
