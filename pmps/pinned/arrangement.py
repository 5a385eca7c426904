"""Where the quasiholes enter the chain.

They act in the order of |w|, each on a bond near its place. Between two of them, the sum over
levels is a series in w₁/w₂, which converges slowly or not at all if they lie on nearly one ring.
Such neighbours form a *cluster*, which is one operator on one bond, with that series summed inside
it.

The stretches between clusters are *segments*. A bond's states are grouped by the number n of
`electrons` before the bond. n fixes the charge and the neutral field, and is 0 at the family's
first field. With two species, n counts both, as a content does.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import accumulate
from math import copysign, inf, log1p
from typing import NamedTuple

import numpy as np

from pmps.cft.intertwiners import FieldOf
from pmps.cft.spin_family import FieldGraph
from pmps.mps.charts import Chart
from pmps.states.quasiholes import Path, QuasiholeType
from pmps.states.species import downs_in, particles_in
from pmps.states.state import State

# A wider cluster would lie far from some of its quasiholes: in magnetic lengths, and in ln |w|.
_WIDEST_CLUSTER, _WIDEST_LOG = 4.0, 4.0
# Beyond this |ln w|, a quasihole is at the pole to within rounding.
_FAR_LOG = 25.0


class Pin(NamedTuple):
    """A quasihole at a point of the chart."""

    kind: QuasiholeType
    point: complex


@dataclass(frozen=True)
class Cluster:
    """`logs` are the quasiholes' ln w, as seen from the bond. `path` has one field more."""

    bond: int
    kinds: tuple[QuasiholeType, ...]
    logs: tuple[complex, ...]
    path: Path

    def neutral_steps(self) -> list[int]:
        """The quasiholes that change the neutral state."""
        return [i for i, kind in enumerate(self.kinds) if not kind.is_vertex_operator]


class Segment(NamedTuple):
    """The field at n = 0, its spin, and its charge x if the segment reached bond 0."""

    field: FieldOf
    charge: Fraction
    spin: int


@dataclass(frozen=True)
class Arrangement:
    """`first_electrons` is the root's n on bond 0, and `last_electrons` the n of a droplet."""

    state: State
    segments: tuple[Segment, ...]
    clusters: tuple[Cluster, ...]
    first_electrons: int
    orbitals: int | None = None
    last_electrons: int = 0
    last_level: int = 0

    def family(self, segment: int) -> int:
        """A segment's family, as its index."""
        return self.state.families.index(self.segments[segment].field.family)

    @cached_property
    def graphs(self) -> list[FieldGraph]:
        """Those of the segments' fields."""
        return [FieldGraph(segment.field.family) for segment in self.segments]

    def field(self, segment: int, electrons: int) -> int:
        """The field after n electrons, as its number in the segment's family."""
        own, graph = self.segments[segment], self.graphs[segment]
        start = graph.field(own.field.position, own.spin)
        return graph.moved(start, particles_in(electrons), downs_in(electrons))

    def lowest(self, segment: int, electrons: int) -> int:
        """The lowest level after n electrons."""
        return self.graphs[segment].lowest(self.field(segment, electrons))


def in_order(pins: Sequence[Pin], chart: Chart) -> list[Pin]:
    """Along the line. Those on one ring stay as they were given."""
    lines, _ = chart.polar(np.array([pin.point for pin in pins]))
    return [pins[i] for i in np.argsort(lines.round(12), kind="stable")]


def segments_and_clusters(
    pins: Sequence[Pin], path: Path, first: Segment, chart: Chart, narrow: bool
) -> tuple[tuple[Segment, ...], tuple[Cluster, ...]]:
    """For pins in order. `first` is the segment before them.

    A truncated chain needs `narrow` clusters, since a bond far from a quasihole needs high levels.
    """
    lines, angles = (part.tolist() for part in chart.polar(np.array([pin.point for pin in pins])))
    logs = [_tamed(chart.log_modulus(line), chart) for line in lines]
    charges = list(accumulate((pin.kind.flux for pin in pins), initial=first.charge))
    spins = list(accumulate((pin.kind.spin for pin in pins), initial=first.spin))
    segments, clusters = [first], []
    widest = _WIDEST_CLUSTER if narrow else inf
    for members in _split(range(len(pins)), lines, logs, widest):
        weights = [float(pins[i].kind.flux) for i in members]
        bond = round(
            np.average([chart.orbitals_before(lines[i]) for i in members], weights=weights)
        )
        if chart.orbitals:
            bond = min(max(bond, 0), chart.orbitals)
        seen = tuple(complex(logs[i] - chart.geometry.tau * bond, angles[i]) for i in members)
        kinds = tuple(pins[i].kind for i in members)
        clusters.append(Cluster(bond, kinds, seen, path[members.start : members.stop + 1]))
        segments.append(Segment(path[members.stop], charges[members.stop], spins[members.stop]))
    return tuple(segments), tuple(clusters)


def _tamed(log: float, chart: Chart) -> float:
    """Far beyond a droplet's ends only the order matters, and high powers of w would overflow."""
    if not chart.orbitals:
        return log
    inside = min(max(log, -_FAR_LOG), chart.geometry.tau * chart.orbitals + _FAR_LOG)
    return inside + copysign(log1p(abs(log - inside)), log - inside)


def _split(members: range, lines: list[float], logs: list[float], widest: float) -> Iterator[range]:
    """Cut at the widest gaps, until each part is narrow enough."""
    first, last = members[0], members[-1]
    if lines[last] - lines[first] <= widest and logs[last] - logs[first] <= _WIDEST_LOG:
        yield members
        return
    cut = max(members[1:], key=lambda i: logs[i] - logs[i - 1])
    yield from _split(range(first, cut), lines, logs, widest)
    yield from _split(range(cut, last + 1), lines, logs, widest)
