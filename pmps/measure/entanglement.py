"""The three entanglement cuts, from the MPS.

The real-space and the particle cut both split every orbital, c† = a·c†_A + b·c†_B. Since the
electron's modes (anti)commute, the state is then Σ_β |B_β⟩|A_β⟩: part A is the MPS with a factor a
for each particle, and B likewise. Outside a window, orbitals belong to one part whole. Both parts
cross the window, so its background charge is counted twice, and one empty crossing is divided out.
"""

from dataclasses import dataclass
from functools import cached_property
from math import ceil, comb, log

import numpy as np

from pmps.arrays import Floats, Ints
from pmps.log import log as logger
from pmps.measure.spectrum import Weights, spectrum_of, split_weights
from pmps.mps.bonds import Edge, Node
from pmps.mps.geometry import Geometry
from pmps.mps.graph import Graph, Orbital, window_orbitals
from pmps.results.canonical_form import Label
from pmps.results.spectrum import Spectrum
from pmps.transfer.canonical import label_of
from pmps.transfer.environments import Environments
from pmps.transfer.operator import Local
from pmps.transfer.overlap_matrix import OverlapMatrix, contract
from pmps.transfer.sweep import sweep

# An orbital with less than this on the far side of the cut is taken to lie on the near side.
NEGLIGIBLE_SHARE = 1e-20


def orbital_spectrum(environments: Environments, bond: int, truncated: bool) -> Spectrum:
    """The spectrum of the orbitals before a bond."""
    graph = environments.chain.graph
    before, behind = environments.around(bond, bond)
    environments.note_truncation(before, behind)
    logger.info("computing the spectrum")
    meeting = [(node, node, label_of(graph, bond, node)) for node in graph.nodes(bond)]
    weights = split_weights(environments.run, before, behind, meeting, environments.images_on(bond))
    return spectrum_of(weights, truncated)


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

    def label(self, node: Node) -> Label:
        """The quantum numbers of a node on which part B starts."""
        moved = self.graph.bonds.shifted(node, self.centre - self.start)
        return label_of(self.graph, self.centre, moved)

    @cached_property
    def orbitals(self) -> tuple[list[Orbital], list[Orbital]]:
        """The window's orbitals for part A and for part B."""
        return window_orbitals(
            self.graph, self.start, self.stop, lambda n: self.charge in (None, self.label(n).charge)
        )


def real_space_reach(geometry: Geometry, cut: float, orbitals: int | None) -> int:
    """How many orbitals on each side of the cut have more than a negligible share across it."""
    reach = 1
    while orbitals is None or reach < orbitals:
        outside = np.array([round(cut) - reach - 1, round(cut) + reach])
        inside = outside if orbitals is None else outside[(outside >= 0) & (outside < orbitals)]
        if np.minimum(*geometry.shares(inside, cut)).max(initial=0) < NEGLIGIBLE_SHARE:
            break
        reach += 1
    return reach


def _weighted(share: float) -> Local:
    def factor(occupations: Ints) -> Floats:
        return share ** occupations.astype(float)

    return Local(0, factor)


def _cross(
    environments: Environments, window: Window, part: int, shares: Floats, side: OverlapMatrix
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
    return sweep(environments.transfer, name, side, bonds, move, nodes)


def _split(
    environments: Environments,
    window: Window,
    shares: tuple[Floats, Floats],
    before: OverlapMatrix,
    behind: OverlapMatrix,
) -> list[Weights]:
    """Take both parts across the window, and find the weights where they meet."""
    chain, bonds = environments.chain, window.graph.bonds
    steps = list(enumerate(range(window.start, window.stop)))
    before, behind = (
        _cross(environments, window, part, shares[part], side)
        for part, side in enumerate((before, behind))
    )
    nodes = [node for node, _ in behind.layout.shapes]
    empty_crossing = np.zeros(len(nodes))
    for i, j in steps:
        edges = [Edge(bonds.shifted(n, i), bonds.shifted(n, i + 1), 0, None) for n in nodes]
        empty_crossing += 2 * chain.log_weights(j, Orbital(bonds, edges))
    meeting = [(bonds.shifted(node, len(steps)), node, window.label(node)) for node in nodes]
    environments.run.workspace.release()
    return split_weights(environments.run, before, behind.scaled(-empty_crossing), meeting)


def _ends(environments: Environments, window: Window) -> tuple[OverlapMatrix, OverlapMatrix, float]:
    """R before the window and L behind it, and the log of the state's squared norm."""
    (before, across), (behind,) = environments.at([window.start, window.stop], [window.stop])
    if window.graph.periodic:
        environments.note_truncation(across, behind)
    norm = contract(across, behind)
    return before, behind, log(norm.value) + norm.log


def real_space_spectrum(environments: Environments, window: Window, cut: float) -> Spectrum:
    """The spectrum of the region before a line that lies `cut` orbitals in."""
    before, behind, _ = _ends(environments, window)
    shares = environments.chain.geometry.shares(np.arange(window.start, window.stop), cut)
    return spectrum_of(_split(environments, window, shares, before, behind), truncated=True)


def particle_window(graph: Graph, bond: int, charge: int) -> Window:
    """A window wide enough that no particle of a low momentum sector could leave it."""
    bonds = graph.bonds
    cell = ceil(len(bonds.fields) * bonds.state.q)
    return Window.around(graph, bond, bonds.ceiling + (abs(charge) + 2) * cell, charge)


def particle_spectrum(
    environments: Environments, window: Window, split: tuple[int, int] | None
) -> Spectrum:
    """The sectors of low momentum. With `split`, which is (N, N_A), they get their true weights."""
    before, behind, log_norm = _ends(environments, window)
    ones = np.ones(window.stop - window.start)
    weights = _split(environments, window, (ones, ones), before, behind)
    return spectrum_of(weights, True, log_norm + log(comb(*split)) if split else None, True)
