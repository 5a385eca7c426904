"""Trimmed graphs of an MPS: the infinite cylinder's unit cell, and a finite droplet.

Bond j lies before orbital j. Equal orbitals are one object, so that what is derived from one is
built once, and a long droplet takes no more memory than a short one.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from math import inf
from operator import attrgetter

import numpy as np

from pmps.arrays import Floats, Ints
from pmps.errors import TooFewStatesError
from pmps.mps.bonds import Bonds, Edge, Node, PlacedNode, boson_ceiling, usual_ceiling
from pmps.naming import named
from pmps.states.droplet import Droplet
from pmps.states.species import by_species, particles_in

Layer = frozenset[Node]

Squeezed = Callable[[int, Layer], Layer]
"""Of some nodes on a bond, those that a configuration squeezed from the root can pass."""

_HIGHEST_UNCAPPED_LEVEL = 20


def _any_node(_: int, nodes: Layer) -> Layer:
    return nodes


def squeezed_from(droplet: Droplet, bonds: Bonds) -> Squeezed:
    """No n particles of a squeezed configuration have a lower level than the root's first n.

    A root with quasiholes or edge modes has no weight on the other nodes, but only because terms
    cancel in its edge state. On a cylinder those terms are exponentially large, and their rounding
    would outweigh the state.
    """
    if not droplet.edge_level:
        return _any_node
    start = bonds.node(droplet.field, droplet.charge).charge
    floors = dict(enumerate(droplet.root_levels))

    def squeezed(bond: int, nodes: Layer) -> Layer:
        def floor(node: Node) -> float:
            return floors.get((node.charge - start + bond * bonds.unit) // bonds.electron, inf)

        return frozenset(node for node in nodes if node.level >= floor(node))

    return squeezed


class Orbital:
    """The edges across one orbital."""

    def __init__(self, bonds: Bonds, edges: Iterable[Edge]) -> None:
        self.bonds = bonds
        self.edges = sorted(edges, key=attrgetter("source", "target", "content"))
        self.sources = tuple(sorted({edge.source for edge in self.edges}))
        self.targets = tuple(sorted({edge.target for edge in self.edges}))

    @classmethod
    def between(cls, bonds: Bonds, sources: Iterable[Node], targets: Layer) -> "Orbital":
        """All edges from the first set of nodes to the second."""
        edges = (edge for node in sources for edge in bonds.edges_from(node))
        return cls(bonds, (edge for edge in edges if edge.target in targets))

    @cached_property
    def contents(self) -> Ints:
        """Each edge's particles, by species."""
        return np.array([edge.content for edge in self.edges], int)

    @cached_property
    def occupations(self) -> Ints:
        """Each edge's number of particles."""
        occupations: Ints = particles_in(self.contents)
        return occupations

    @cached_property
    def energies(self) -> Floats:
        """The mean of L₀ over each edge's two ends."""
        energy = self.bonds.energy
        return np.array([energy(edge.source) + energy(edge.target) for edge in self.edges]) / 2

    @cached_property
    def attached(self) -> tuple[dict[Node, dict[int, int]], dict[Node, dict[int, int]]]:
        """For each source, and for each target: its edges' indices by content."""
        sides: tuple[dict[Node, dict[int, int]], ...] = defaultdict(dict), defaultdict(dict)
        for index, edge in enumerate(self.edges):
            sides[0][edge.source][edge.content] = index
            sides[1][edge.target][edge.content] = index
        return dict(sides[0]), dict(sides[1])


@dataclass(frozen=True, eq=False)
class Graph:
    """The orbitals of a droplet, or of one unit cell, and the root's path through them."""

    bonds: Bonds
    orbitals: Sequence[Orbital]
    root_path: Sequence[Edge]
    periodic: bool
    squeezed: Squeezed = _any_node

    def orbital(self, j: int) -> Orbital:
        """Orbital j."""
        return self.orbitals[j % len(self.orbitals)]

    def root_edge(self, j: int) -> Edge:
        """The root's edge across orbital j."""
        return self.root_path[j % len(self.orbitals)]

    @cached_property
    def filled(self) -> range:
        """The orbitals from the root's first particle to its last; no particle leaves them."""
        occupied = np.flatnonzero([edge.occupation for edge in self.root_path])
        return range(occupied[0], occupied[-1] + 1)

    def _is_last(self, bond: int) -> bool:
        return not self.periodic and bond == len(self.orbitals)

    def nodes(self, bond: int) -> tuple[Node, ...]:
        """The nodes on a bond."""
        return self.orbitals[-1].targets if self._is_last(bond) else self.orbital(bond).sources

    def root_node(self, bond: int) -> Node:
        """The root's node on a bond."""
        return self.root_path[-1].target if self._is_last(bond) else self.root_edge(bond).source

    def root_spin(self, bond: int) -> float:
        """The S_z before a bond. On the infinite cylinder, it counts from the vacuum's."""
        if self.periodic:
            return self.bonds.graph.spin(self.root_node(bond).field) / self.bonds.graph.flip
        ups, downs = by_species(sum(edge.content for edge in self.root_path[:bond]))
        return float(ups - downs) / 2

    def restricted_to(self, kept: Iterable[Node]) -> "Graph":
        """With those of the kept nodes that lie on a loop through the root, or in a droplet on a
        path between its edges. A droplet's kept nodes are placed, and so are the result's.
        """
        if not self.periodic:
            return self._placed(frozenset(kept))
        nodes = _on_loops(self.bonds, self.root_node(0), frozenset(kept).__contains__)
        orbitals = [
            Orbital.between(self.bonds, nodes & set(own.sources), nodes) for own in self.orbitals
        ]
        return replace(self, orbitals=orbitals)

    def _placed(self, kept: Layer) -> "Graph":
        path = [placed_edge(edge, j) for j, edge in enumerate(self.root_path)]
        reached, ahead, orbitals = {path[0].source}, [], []
        for j, orbital in enumerate(self.orbitals):
            edges = (placed_edge(edge, j) for edge in orbital.edges)
            ahead.append([edge for edge in edges if edge.source in reached and edge.target in kept])
            reached = {edge.target for edge in ahead[-1]}
        for own in reversed(ahead):
            orbitals.append(Orbital(self.bonds, (edge for edge in own if edge.target in reached)))
            reached = set(orbitals[-1].sources)
        if not reached:
            raise TooFewStatesError(f"so coarse a cutoff leaves no state; lower {named('cutoff')}")
        return replace(self, orbitals=orbitals[::-1], root_path=path)


def placed_edge(edge: Edge, j: int) -> Edge:
    """That across orbital j."""
    ends = PlacedNode.of(edge.source, j), PlacedNode.of(edge.target, j + 1)
    return Edge(*ends, edge.content, edge.block)


def _follow(bonds: Bonds, node: Node, pattern: Sequence[int]) -> list[Edge]:
    path = []
    for content in pattern:
        path.append(next(e for e in bonds.edges_from(node) if e.content == content))
        node = path[-1].target
    return path


def _reachable(start: Node, neighbours: Callable[[Node], Iterable[Node]]) -> set[Node]:
    """All nodes that repeated steps reach."""
    found, frontier = {start}, [start]
    while frontier:
        new = set(neighbours(frontier.pop())) - found
        found |= new
        frontier += new
    return found


def _on_loops(bonds: Bonds, start: Node, allowed: Callable[[Node], bool]) -> Layer:
    """The nodes on the loops through `start` that pass only allowed ones."""
    ahead = _reachable(start, lambda n: filter(allowed, (e.target for e in bonds.edges_from(n))))
    return frozenset(_reachable(start, lambda n: ahead.intersection(bonds.sources_of(n))))


def layer_of(bonds: Bonds, node: Node, start: Node) -> int:
    """A node's bond in the unit cell that begins at `start`.

    Every k particles add one unit cell to the charge, so the field and the charge fix it.
    """
    particles = (node.field - start.field) % len(bonds.fields)
    return (start.charge + particles * bonds.electron - node.charge) // bonds.unit % bonds.cell


def cell_graph(bonds: Bonds) -> Graph:
    """The infinite cylinder: the strongly connected component of the root's nodes, in layers."""
    first = bonds.state.cell(bonds.family)[0]
    start = bonds.node(first.field, first.charge)
    kept = _on_loops(bonds, start, lambda node: not bonds.is_stalled(node))
    layers: list[list[Node]] = [[] for _ in first.root]
    for node in kept:
        layers[layer_of(bonds, node, start)].append(node)
    orbitals_of_cell = [Orbital.between(bonds, layer, kept) for layer in layers]
    return Graph(bonds, orbitals_of_cell, _follow(bonds, start, first.contents), periodic=True)


def droplet_bonds(droplet: Droplet, p_max: int, split: bool = False) -> Bonds:
    """A droplet's bond space. Only a large, truncated droplet of bosons needs their ceiling.

    With `split`, it serves the two parts of a real-space or particle cut, which rise higher.
    """
    ceiling = usual_ceiling(droplet.state, p_max)
    if droplet.state.fermionic:
        ceiling = ceiling if split else min(ceiling, droplet.top_level)
    else:
        uncapped = p_max >= droplet.exact_level or droplet.top_level <= _HIGHEST_UNCAPPED_LEVEL
        ceiling = droplet.top_level if uncapped else min(boson_ceiling(p_max), droplet.top_level)
        ceiling = max(ceiling, split * boson_ceiling(p_max))
    return Bonds(droplet.state, droplet.family, p_max, max(ceiling, p_max))


def droplet_graph(bonds: Bonds, droplet: Droplet) -> Graph:
    """A finite droplet: the nodes on a path between its two edge states."""
    path = _follow(bonds, bonds.node(droplet.field, droplet.charge), droplet.contents)
    end, squeezed = path[-1].target, squeezed_from(droplet, bonds)

    @cache
    def ahead(layer: Layer) -> tuple[Layer, Layer]:
        targets = frozenset(edge.target for node in layer for edge in bonds.edges_from(node))
        stalled = frozenset(filter(bonds.is_stalled, targets))
        return targets - stalled, stalled

    @cache
    def behind(layer: Layer, targets: Layer) -> tuple[Orbital, Layer]:
        orbital = Orbital.between(bonds, layer, targets)
        return orbital, frozenset(orbital.sources)

    layers = [frozenset([path[0].source])]
    for remaining in reversed(range(droplet.orbitals)):
        alive, stalled = ahead(layers[-1])
        alive, finished = squeezed(len(layers), alive), bonds.shifted(end, -remaining)
        layers.append(alive | {finished} if finished in stalled else alive)
    orbitals, targets = [], frozenset([end])
    for layer in reversed(layers[:-1]):
        orbital, targets = behind(layer, targets)
        orbitals.append(orbital)
    return Graph(bonds, orbitals[::-1], path, periodic=False, squeezed=squeezed)


def window_orbitals(
    graph: Graph, start: int, stop: int, keep: Callable[[Node], bool]
) -> tuple[list[Orbital], list[Orbital]]:
    """The orbitals start … stop−1 for the two parts of a cut that splits each of them.

    Part A runs forwards from the nodes of bond `start`, part B backwards from those of bond `stop`,
    untrimmed. They meet where A's last node is B's first after a window of empty orbitals.
    `keep` picks among B's first nodes.
    """
    bonds, width = graph.bonds, stop - start
    ahead, behind = [frozenset(graph.nodes(start))], [frozenset(graph.nodes(stop))]
    for crossed in range(1, width + 1):
        reached = frozenset(e.target for node in ahead[-1] for e in bonds.edges_from(node))
        ahead.append(graph.squeezed(start + crossed, reached))
        reached = frozenset(source for node in behind[-1] for source in bonds.sources_of(node))
        behind.append(graph.squeezed(stop - crossed, reached))
    sources = frozenset(n for n in behind[-1] if bonds.shifted(n, width) in ahead[-1] and keep(n))
    targets = frozenset(bonds.shifted(node, width) for node in sources)
    part_a, part_b = [], []
    for forward, backward in zip(reversed(ahead[:-1]), reversed(behind[:-1])):
        part_a.append(Orbital.between(bonds, forward, targets))
        part_b.append(Orbital.between(bonds, sources, backward))
        targets, sources = frozenset(part_a[-1].sources), frozenset(part_b[-1].targets)
    return part_a[::-1], part_b
