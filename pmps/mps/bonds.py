"""The bond space as a graph: nodes (field, charge, level), and the edges that B^m makes."""

from collections.abc import Callable
from fractions import Fraction
from functools import cache
from math import lcm
from typing import NamedTuple

from pmps.cft.family import Field
from pmps.mps.sizes import BlockKey
from pmps.states.species import content_of
from pmps.states.state import State


class Node(NamedTuple):
    """A block of bond states. With two species, `field` tells the spin too.

    `charge` is x in whole multiples of 1 / `Bonds.unit`.
    """

    field: int
    charge: int
    level: int


class PlacedNode(Node):
    """A node that knows its bond. Along a droplet, a cutoff leaves it other states on each."""

    def __new__(cls, field: int, charge: int, level: int, bond: int) -> "PlacedNode":
        return tuple.__new__(cls, (field, charge, level, bond))

    def __repr__(self) -> str:
        return f"PlacedNode{tuple(self)}"

    @classmethod
    def of(cls, node: Node, bond: int) -> "PlacedNode":
        """A node on this bond."""
        return cls(node.field, node.charge, node.level, bond)


class Edge(NamedTuple):
    """A nonzero block of B^m. `block` is None for m = 0, where it is the identity.

    `content` is m, with the species told apart as in states/species.py.
    """

    source: Node
    target: Node
    content: int
    block: BlockKey | None

    @property
    def occupation(self) -> int:
        """The number of particles."""
        return len(self.block.levels) - 1 if self.block else 0


def boson_ceiling(p_max: int) -> int:
    """How high the level may rise between the bosons of one orbital, in a large system.

    Any number of bosons can gather on one orbital while every bond keeps a low level, so an
    infinite system must stop somewhere. What this drops weighs as little as a P_max this high.
    """
    return max(p_max + 4, 12)


def usual_ceiling(state: State, p_max: int) -> int:
    """The same for any state. Between two fermions, it is as high as the level can rise."""
    if not state.fermionic:
        return boson_ceiling(p_max)
    widest = max(max(state.gaps(family)) for family in range(len(state.families)))
    return p_max + widest // 2 * (state.species - 1)


class Bonds:
    """The nodes of one family up to P_max, and their edges.

    Between the particles of one orbital, the level may pass P_max, up to `ceiling`.
    """

    def __init__(self, state: State, family: int, p_max: int, ceiling: int | None = None) -> None:
        self.state, self.family, self.p_max = state, family, p_max
        self.ceiling = usual_ceiling(state, p_max) if ceiling is None else ceiling
        self.fields, self.graph = state.families[family].fields, state.graph(family)
        emissions = [state.emission_charge(family, field) for field in range(len(self.fields))]
        self.unit = lcm(state.q.denominator, *(charge.denominator for charge in emissions))
        self.electron = int(state.q * self.unit)
        self.cell = sum(state.gaps(family))  # the orbitals of a unit cell
        self._emissions = [int(charge * self.unit) for charge in emissions]
        self._weights = [float(field.weight) for field in self.fields]
        self._exclusive = int(state.fermionic)
        self.edges_from: Callable[[Node], list[Edge]] = cache(self._edges_from)
        self.sources_of: Callable[[Node], list[Node]] = cache(self._sources_of)

    def node(self, field: int, charge: Fraction, level: int = 0) -> Node:
        """The node with the charge x."""
        return Node(field, int(charge * self.unit), level)

    def field_of(self, node: Node) -> Field:
        """Its place's name and weight."""
        return self.fields[node.field % self.graph.cycle]

    def energy(self, node: Node) -> float:
        """L₀ = h + P + x²/2q."""
        charge_energy = node.charge**2 / (2 * self.unit * self.electron)
        return self._weights[node.field % self.graph.cycle] + node.level + charge_energy

    def rise(self, field: int, charge: int) -> int:
        """What one particle, leaving this field and charge, adds to the level."""
        return (self._emissions[field % self.graph.cycle] - charge) // self.unit

    def is_stalled(self, node: Node) -> bool:
        """Whether no particle can ever follow, since empty orbitals only make the rise steeper."""
        return node.level + self.rise(node.field, node.charge) > self.ceiling

    def shifted(self, node: Node, orbitals: int) -> Node:
        """Where a node is after this many empty orbitals."""
        return Node(node.field, node.charge - orbitals * self.unit, node.level)

    def _vanishes(self, key: BlockKey) -> bool:
        """Whether its electrons, in another order, would pass a level without states."""
        ups = len(key.levels) - 1 - key.downs
        return any(
            key.levels[up + down] < self.graph.lowest(self.graph.moved(key.field, up + down, down))
            for down in range(1, key.downs + 1)
            for up in range(ups)
        )

    def _edges_from(self, node: Node) -> list[Edge]:
        edges, graph = [Edge(node, self.shifted(node, 1), 0, None)], self.graph
        # Each way is an orbital's first particles: the field after them, their levels and downs,
        # and the first species that may follow.
        ways: list[tuple[int, tuple[int, ...], int, int]] = [(node.field, (node.level,), 0, 0)]
        for field, levels, downs, first in ways:
            charge = node.charge + (len(levels) - 1) * self.electron
            level = levels[-1] + self.rise(field, charge)
            for species in range(first, graph.species):
                if graph.lowest(after := graph.after(field, species)) <= level <= self.ceiling:
                    key = BlockKey(node.field, (*levels, level), downs + species)
                    if self._vanishes(key):
                        continue
                    ways.append((after, key.levels, key.downs, species + self._exclusive))
                    if level <= self.p_max:
                        target = Node(after, charge + self.electron - self.unit, level)
                        edges.append(Edge(node, target, content_of(len(levels), key.downs), key))
        return edges

    def _sources_of(self, node: Node) -> list[Node]:
        """The nodes with an edge to this one. The particles between fix their charge and level."""
        sources, particles = [self.shifted(node, -1)], 0
        charge, level = node.charge + self.unit, node.level
        while True:
            particles, charge = particles + 1, charge - self.electron
            level -= self.rise(node.field - particles, charge)
            if not 0 <= level <= self.ceiling:
                return sources
            for downs in range(particles * (self.graph.species - 1) + 1):
                source = Node(self.graph.moved(node.field, -particles, -downs), charge, level)
                exists = self.graph.lowest(source.field) <= level <= self.p_max
                if exists and any(edge.target == node for edge in self.edges_from(source)):
                    sources.append(source)
