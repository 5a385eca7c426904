"""The bond space as a graph: nodes (field, charge, level), and the edges that B^m makes."""

from collections.abc import Callable
from fractions import Fraction
from functools import cache
from math import lcm
from typing import NamedTuple

from pmps.mps.sizes import BlockKey
from pmps.states.state import State


class Node(NamedTuple):
    """A block of bond states. `charge` is x in whole multiples of 1 / `Bonds.unit`."""

    field: int
    charge: int
    level: int


class Edge(NamedTuple):
    """A nonzero block of B^m. `block` is None for m = 0, where it is the identity."""

    source: Node
    target: Node
    occupation: int
    block: BlockKey | None


def boson_ceiling(p_max: int) -> int:
    """How high the level may rise between the bosons of one orbital, in a large system.

    Any number of bosons can gather on one orbital while every bond keeps a low level, so an
    infinite system must stop somewhere. What this drops weighs as little as a P_max this high.
    """
    return max(p_max + 4, 12)


class Bonds:
    """The nodes of one family up to P_max, and their edges.

    Between the particles of one orbital, the level may pass P_max, up to `ceiling`.
    """

    def __init__(self, state: State, family: int, p_max: int, ceiling: int | None = None) -> None:
        self.state, self.family, self.p_max = state, family, p_max
        if ceiling is None:
            ceiling = p_max if state.fermionic else boson_ceiling(p_max)
        self.ceiling = ceiling
        self.fields = state.families[family].fields
        emissions = [state.emission_charge(family, field) for field in range(len(self.fields))]
        self.unit = lcm(state.q.denominator, *(charge.denominator for charge in emissions))
        self.electron = int(state.q * self.unit)
        self.cell = sum(state.gaps(family))  # the orbitals of a unit cell
        self._emissions = [int(charge * self.unit) for charge in emissions]
        self._weights = [float(field.weight) for field in self.fields]
        self.edges_from: Callable[[Node], list[Edge]] = cache(self._edges_from)
        self.edges_into: Callable[[Node], list[Edge]] = cache(self._edges_into)

    def node(self, field: int, charge: Fraction, level: int = 0) -> Node:
        """The node with the charge x."""
        return Node(field, int(charge * self.unit), level)

    def energy(self, node: Node) -> float:
        """L₀ = h + P + x²/2q."""
        charge_energy = node.charge**2 / (2 * self.unit * self.electron)
        return self._weights[node.field] + node.level + charge_energy

    def rise(self, field: int, charge: int) -> int:
        """What one particle, leaving this field and charge, adds to the level."""
        return (self._emissions[field] - charge) // self.unit

    def is_stalled(self, node: Node) -> bool:
        """Whether no particle can ever follow, since empty orbitals only make the rise steeper."""
        return node.level + self.rise(node.field, node.charge) > self.ceiling

    def is_unreachable(self, node: Node) -> bool:
        """The mirror image of `is_stalled`: no particle can have come before."""
        charge = node.charge + self.unit - self.electron
        return node.level - self.rise((node.field - 1) % len(self.fields), charge) > self.ceiling

    def shifted(self, node: Node, orbitals: int) -> Node:
        """Where a node is after this many empty orbitals."""
        return Node(node.field, node.charge - orbitals * self.unit, node.level)

    def _edges_from(self, node: Node) -> list[Edge]:
        edges = [Edge(node, self.shifted(node, 1), 0, None)]
        field, charge, levels = node.field, node.charge, [node.level]
        while 0 <= (level := levels[-1] + self.rise(field, charge)) <= self.ceiling:
            field, charge = (field + 1) % len(self.fields), charge + self.electron
            levels.append(level)
            if level <= self.p_max:
                target = Node(field, charge - self.unit, level)
                key = BlockKey(node.field, tuple(levels))
                edges.append(Edge(node, target, len(levels) - 1, key))
            if self.state.fermionic:
                break
        return edges

    def _edges_into(self, node: Node) -> list[Edge]:
        edges = [Edge(self.shifted(node, -1), node, 0, None)]
        field, charge, levels = node.field, node.charge + self.unit, [node.level]
        while True:
            field, charge = (field - 1) % len(self.fields), charge - self.electron
            levels.insert(0, levels[0] - self.rise(field, charge))
            if not 0 <= levels[0] <= self.ceiling:
                return edges
            if levels[0] <= self.p_max:
                key = BlockKey(field, tuple(levels))
                edges.append(Edge(Node(field, charge, levels[0]), node, len(levels) - 1, key))
            if self.state.fermionic:
                return edges
