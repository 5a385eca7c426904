"""The orbitals that a real-space or a particle cut splits between its two parts.

Both cuts split every orbital, c† = a·c†_A + b·c†_B. Since the electron's modes (anti)commute, the
state is then Σ_β |B_β⟩|A_β⟩: part A is the MPS with a factor a for each particle, and B likewise.
Outside a window, orbitals belong to one part whole. Both parts cross the window, so its background
charge is counted twice, and one empty crossing is divided out.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pmps.arrays import Floats, Ints
from pmps.measure.spectrum import Weights, split_weights
from pmps.mps.bonds import Edge, Node
from pmps.mps.chain import Chain
from pmps.mps.graph import Graph, Orbital, window_orbitals
from pmps.results.canonical_form import AnyLabel
from pmps.states.species import particles_in
from pmps.transfer.canonical import label_of
from pmps.transfer.environments import TiledEnvironments
from pmps.transfer.operator import Local
from pmps.transfer.overlap_matrix import OverlapMatrix
from pmps.transfer.sweep import sweep


@dataclass(frozen=True)
class Window:
    """The orbitals start … stop−1, which are split. Charges count from the root's at `centre`.

    With `charge`, only that sector is kept.
    """

    graph: Graph
    start: int
    centre: int
    stop: int
    charge: int | None = None

    @classmethod
    def around(cls, graph: Graph, centre: int, reach: int, charge: int | None = None) -> "Window":
        """`reach` orbitals on each side of a bond, as far as there are any."""
        start, stop = centre - reach, centre + reach
        if not graph.periodic:
            start, stop = max(start, 0), min(stop, len(graph.orbitals))
        return cls(graph, start, centre, stop, charge)

    def label(self, node: Node) -> AnyLabel:
        """The quantum numbers of a node on which part B starts."""
        moved = self.graph.bonds.shifted(node, self.centre - self.start)
        return label_of(self.graph, self.centre, moved)

    @cached_property
    def orbitals(self) -> tuple[list[Orbital], list[Orbital]]:
        """The window's orbitals for part A and for part B."""
        return window_orbitals(
            self.graph, self.start, self.stop, lambda n: self.charge in (None, self.label(n).charge)
        )

    def partner(self, node: Node) -> Node:
        """The node on which part A ends, for one on which part B starts."""
        return self.graph.bonds.shifted(node, self.stop - self.start)

    def log_empty_crossing(self, chain: Chain, nodes: Sequence[Node]) -> Floats:
        """The log of the amplitude for crossing the whole window empty, from each of these."""
        bonds, total = self.graph.bonds, np.zeros(len(nodes))
        for i, j in enumerate(range(self.start, self.stop)):
            edges = [Edge(bonds.shifted(n, i), bonds.shifted(n, i + 1), 0, None) for n in nodes]
            total += chain.log_weights(j, Orbital(bonds, edges))
        return total


def _weighted(share: float) -> Local:
    def factor(contents: Ints) -> Floats:
        powers: Floats = share ** particles_in(contents).astype(float)
        return powers

    return Local(0, factor)


def _cross(
    environments: TiledEnvironments, window: Window, part: int, shares: Floats, side: OverlapMatrix
) -> OverlapMatrix:
    """Take part A (0) forwards across the window, or part B (1) backwards."""
    orbitals, start = window.orbitals[part], window.start

    def move(environment: OverlapMatrix, j: int) -> OverlapMatrix:
        weight = _weighted(shares[j - start])
        return environments.transfer.advance(
            environment, j, bool(part), weight, orbitals[j - start]
        )

    def nodes(bond: int) -> tuple[Node, ...]:
        return orbitals[bond - start].sources if part else orbitals[bond - start - 1].targets

    bonds = range(start, window.stop + 1)[:: -1 if part else 1]
    name = f"{environments.name} part {'AB'[part]} over {start}:{window.stop}"
    name += f", share {shares.sum():.9g}, charge {window.charge}"
    name += "" if window.charge is None else f" from the root's on bond {window.centre}"
    return sweep(environments.transfer, name, side, bonds, move, nodes)


def window_weights(
    environments: TiledEnvironments,
    window: Window,
    shares: tuple[Floats, Floats],
    ends: tuple[OverlapMatrix, OverlapMatrix],
) -> list[Weights]:
    """Take R before the window and L behind it across, and find the weights where they meet."""
    before, behind = (
        _cross(environments, window, part, shares[part], ends[part]) for part in (0, 1)
    )
    nodes = [node for node, _ in behind.layout.shapes]
    behind = behind.scaled(-2 * window.log_empty_crossing(environments.chain, nodes))
    meeting = [(window.partner(node), node, window.label(node)) for node in nodes]
    environments.run.workspace.release()
    return split_weights(environments.run, before, behind, meeting)
