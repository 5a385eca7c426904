"""The trimmed graph of a chain with quasiholes.

A cluster joins every level of an n to every level of the same n in the next segment. It
acts on its bond just before that bond's orbital, so a bond's nodes are those before its clusters.

The *core* is the stretch that has its own graph: a droplet whole, or the quasiholes with a margin.
Beyond it, the infinite cylinder has the unit cells of the first and the last segment.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from typing import NamedTuple

from pmps.errors import TooFewStatesError
from pmps.mps.bonds import Bonds, Node
from pmps.mps.graph import Graph, Layer, Orbital, Squeezed, layer_of
from pmps.naming import named
from pmps.pinned.arrangement import Arrangement
from pmps.states.species import content_of, particles_in

Levels = dict[int, tuple[int, ...]]
"""The levels of each n."""


class Passage(NamedTuple):
    """A cluster, which leads from the segment of its own index to the next one."""

    cluster: int
    before: Levels
    behind: Levels


class PinnedGraph:
    """`bonds` are each segment's. The infinite cylinder has two outer `cells`, and a `margin`.

    A droplet without quasiholes may keep only the nodes that are `squeezed` from its root.
    """

    def __init__(
        self,
        arrangement: Arrangement,
        bonds: Sequence[Bonds],
        cells: tuple[Graph, Graph] | None = None,
        margin: int = 0,
        squeezed: Squeezed | None = None,
    ) -> None:
        self.arrangement, self.bonds, self.cells = arrangement, bonds, cells
        self._places = [cluster.bond for cluster in arrangement.clusters]
        self._charges = [int(s.charge * own.unit) for s, own in zip(arrangement.segments, bonds)]
        self.first, self.last = min(self._places, default=0), max(self._places, default=0)
        if arrangement.orbitals is None:
            self.start, self.stop = self.first - margin, self.last + margin + 1
        else:
            self.start, self.stop = 0, arrangement.orbitals
        self._orbitals: dict[int, Orbital] = {}
        self._passages: dict[int, list[Passage]] = defaultdict(list)
        self.levels: Callable[[int], Levels] = cache(self._levels_on)
        self._trim(squeezed)

    def segment(self, bond: int) -> int:
        """That of a bond's nodes. Orbital j lies in that of bond j + 1."""
        return sum(place < bond for place in self._places)

    def node(self, segment: int, bond: int, electrons: int, level: int) -> Node:
        """A level after n electrons, as a node of the segment."""
        bonds = self.bonds[segment]
        charge = (
            self._charges[segment] + particles_in(electrons) * bonds.electron - bond * bonds.unit
        )
        return Node(self.arrangement.field(segment, electrons), charge, level)

    def electrons(self, segment: int, bond: int, node: Node) -> int:
        """The inverse of `node`."""
        bonds = self.bonds[segment]
        particles = (node.charge + bond * bonds.unit - self._charges[segment]) // bonds.electron
        if_all_up = self.arrangement.segments[segment].spin + particles * bonds.graph.steps[0]
        electrons: int = content_of(
            particles, (if_all_up - bonds.graph.spin(node.field)) // bonds.graph.flip
        )
        return electrons

    def cell_bond(self, side: int, bond: int) -> int:
        """Where a bond lies in the unit cell of the left side, 0, or of the right one, −1."""
        assert self.cells
        return layer_of(
            self.bonds[side], self.node(side, bond, 0, 0), self.cells[side].root_node(0)
        )

    def orbital(self, j: int) -> Orbital:
        """Orbital j."""
        if j in self._orbitals:
            return self._orbitals[j]
        assert self.cells
        side = 0 if j < self.start else -1
        return self.cells[side].orbital(self.cell_bond(side, j))

    def passages(self, bond: int) -> list[Passage]:
        """The clusters on a bond."""
        return self._passages.get(bond, [])

    def _levels_on(self, bond: int) -> Levels:
        if passages := self.passages(bond):
            return passages[0].before
        nodes = self.orbital(bond - 1).targets if bond >= self.stop else self.orbital(bond).sources
        return self._by_electrons(self.segment(bond), bond, nodes)

    def _by_electrons(self, segment: int, bond: int, nodes: Iterable[Node]) -> Levels:
        levels = defaultdict(list)
        for node in sorted(nodes):
            levels[self.electrons(segment, bond, node)].append(node.level)
        return {electrons: tuple(own) for electrons, own in sorted(levels.items())}

    def _ends(self) -> tuple[Layer, Layer]:
        arrangement = self.arrangement
        if self.cells:
            left = self.cells[0].nodes(self.cell_bond(0, self.start))
            right = self.cells[-1].nodes(self.cell_bond(-1, self.stop))
            return frozenset(left), frozenset(right)
        last = self.node(-1, self.stop, arrangement.last_electrons, arrangement.last_level)
        return frozenset([self.node(0, 0, arrangement.first_electrons, 0)]), frozenset([last])

    def _trim(self, squeezed: Squeezed | None) -> None:
        """Keep the nodes on a path between the two ends."""
        (layer, end), entering, leaving = self._ends(), {}, {}
        clusters = defaultdict(list)
        for index, place in enumerate(self._places):
            clusters[place].append(index)
        # Far from the clusters the layers repeat, and then equal orbitals are one object.
        between = cache(Orbital.between)

        @cache
        def ahead(bonds: Bonds, layer: Layer) -> Layer:
            return frozenset(edge.target for node in layer for edge in bonds.edges_from(node))

        for bond in range(self.start, self.stop + 1):
            for index in clusters[bond]:
                entering[index], top = layer, self.bonds[index].p_max
                layer = frozenset(
                    self.node(index + 1, bond, n, p)
                    for n in self._by_electrons(index, bond, layer)
                    for p in range(self.arrangement.lowest(index + 1, n), top + 1)
                )
            leaving[bond], bonds = layer, self.bonds[self.segment(bond + 1)]
            if bond < self.stop:
                layer = ahead(bonds, layer)
                layer = squeezed(bond + 1, layer) if squeezed else layer
        layer &= end
        for bond in range(self.stop, self.start - 1, -1):
            if bond < self.stop:
                bonds = self.bonds[self.segment(bond + 1)]
                self._orbitals[bond] = between(bonds, leaving[bond], layer)
                layer = frozenset(self._orbitals[bond].sources)
            for index in reversed(clusters[bond]):
                behind = self._by_electrons(index + 1, bond, layer)
                layer = frozenset(
                    n for n in entering[index] if self.electrons(index, bond, n) in behind
                )
                passage = Passage(index, self._by_electrons(index, bond, layer), behind)
                self._passages[bond].insert(0, passage)
        if not layer:
            raise TooFewStatesError(
                f"P_max = {self.bonds[0].p_max} holds no state with these quasiholes; raise "
                f"{named('p_max')}"
            )
