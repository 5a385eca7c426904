"""An MPS: a graph, its blocks, and the geometry's weight on each edge.

The matrix of orbital j for m particles is C^m = Σ_edges e^{log_weight} · block. All weights are
relative to the root's, which keeps them of order 1.
"""

from dataclasses import dataclass
from math import lgamma

import numpy as np

from pmps.arrays import Floats
from pmps.mps.blocks import Blocks
from pmps.mps.bonds import Edge, Node
from pmps.mps.geometry import Geometry
from pmps.mps.graph import Graph, Orbital
from pmps.run import Run
from pmps.states.species import by_species


@dataclass(frozen=True, eq=False)
class Chain:
    """A finite or an infinite MPS, without its edge states."""

    graph: Graph
    blocks: Blocks
    geometry: Geometry

    def dimension(self, node: Node) -> int:
        """The number of states of a node."""
        return self.blocks.sizes.dimension(node.field, node.level)

    def holder(self, node: Node) -> int | None:
        """The rank that holds a node's overlap matrices whole, or None if all share them."""
        return None

    def applied(self, edge: Edge, columns: Floats, run: Run) -> Floats:
        """An edge's block times columns that all ranks have. Collective."""
        return self.blocks.multiply(edge.block, False, columns, run) if edge.block else columns

    def has_mirror(self) -> bool:
        """Whether `conjugate` and `mirror_signs` work."""
        return self.blocks.has_mirror()

    def conjugate(self, node: Node) -> Node:
        """A node's image under charge conjugation."""
        field, _ = self.blocks.mirror(node.field, 0)
        return Node(field, -node.charge, node.level)

    def mirror_signs(self, node: Node) -> Floats:
        """The sign of each of a node's states under charge conjugation."""
        _, signs = self.blocks.mirror(node.field, node.level)
        return signs

    def log_weights(self, j: int, orbital: Orbital | None = None) -> Floats:
        """The log of each edge's factor across orbital j, or across a stand-in for it."""
        orbital = orbital or self.graph.orbital(j)
        root, energy = self.graph.root_edge(j), self.graph.bonds.energy
        root_energy = (energy(root.source) + energy(root.target)) / 2
        return edge_log_weights(self.geometry, j, orbital, root_energy, root.occupation)


def edge_log_weights(
    geometry: Geometry, j: int, orbital: Orbital, energy: float = 0.0, occupation: int = 0
) -> Floats:
    """The log of each edge's factor across orbital j, relative to a typical L₀ and occupation."""
    occupations = orbital.occupations
    factorials = np.array([lgamma(m + 1) for m in range(occupations.max(initial=0) + 1)])
    ups, downs = by_species(orbital.contents)
    logs: Floats = (
        geometry.tau * (energy - orbital.energies)
        + geometry.log_weight(j) * (occupations - occupation)
        - (factorials[ups] + factorials[downs]) / 2
    )
    return logs
