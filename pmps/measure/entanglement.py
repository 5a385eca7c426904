"""The orbital and the real-space entanglement spectrum, from the MPS."""

import numpy as np

from pmps.log import log
from pmps.measure.spectrum import Weights, spectrum_of, split_weights
from pmps.measure.window import Window, window_weights
from pmps.mps.geometry import Geometry
from pmps.results.spectrum import Spectrum
from pmps.transfer.canonical import label_of
from pmps.transfer.environments import TiledEnvironments

# An orbital with less than this on the far side of the cut is taken to lie on the near side.
NEGLIGIBLE_SHARE = 1e-20


def orbital_spectrum(environments: TiledEnvironments, bond: int, truncated: bool) -> Spectrum:
    """The spectrum of the orbitals before a bond."""
    return spectrum_of(orbital_weights(environments, bond), truncated)


def orbital_weights(environments: TiledEnvironments, bond: int) -> list[Weights]:
    """The Schmidt weights of each node on a bond."""
    graph = environments.chain.graph
    before, behind = environments.around(bond, bond)
    log.info("computing the spectrum")
    meeting = [(node, node, label_of(graph, bond, node)) for node in graph.nodes(bond)]
    return split_weights(environments.run, before, behind, meeting, environments.images_on(bond))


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


def real_space_spectrum(environments: TiledEnvironments, window: Window, cut: float) -> Spectrum:
    """The spectrum of the region before a line that lies `cut` orbitals in."""
    shares = environments.chain.geometry.shares(np.arange(window.start, window.stop), cut)
    ends = environments.around(window.start, window.stop)
    return spectrum_of(window_weights(environments, window, shares, ends), truncated=True)
