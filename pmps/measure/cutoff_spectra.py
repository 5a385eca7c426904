"""The orbital and the real-space spectrum, where only the states above a cutoff are kept."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import log

import numpy as np

from pmps.arrays import Floats
from pmps.compression.crossing import Arrival, arrivals_across, largest_node
from pmps.compression.environments import OfCompression
from pmps.compression.open_chain import middle_weights
from pmps.compression.row import COARSER_IN_A_WINDOW, Link, Row
from pmps.measure.entanglement import orbital_weights
from pmps.measure.spectrum import Weights, spectrum_of
from pmps.measure.window import Window
from pmps.mps.chain import Chain
from pmps.results.canonical_form import AnyLabel
from pmps.results.spectrum import Spectrum
from pmps.transfer.canonical import label_of
from pmps.transfer.cost import IDLE_BYTES
from pmps.transfer.cut_away import CutAway

_ROUNDING = 1e-30


def compressed_orbital_spectrum(environments: OfCompression, bond: int) -> Spectrum:
    """The spectrum of the orbitals before a bond."""
    exact, cutoff = environments.compression.exact, environments.compression.cut_away.cutoff
    characters = {
        label_of(exact.graph, bond, n): exact.dimension(n) for n in exact.graph.nodes(bond)
    }
    return _down_to(cutoff, orbital_weights(environments, bond), characters)


def compressed_real_space_spectrum(
    environments: OfCompression, window: Window, cut: float
) -> tuple[Spectrum, CutAway]:
    """The spectrum of the region before a line, and what the cutoff has taken from it.

    The window's two parts make one row: what lies before, A's orbitals, B's, and what lies behind.
    """
    exact, cut_away = environments.compression.exact, environments.compression.cut_away
    shares = exact.geometry.shares(np.arange(window.start, window.stop), cut)
    around = environments.surroundings(window.start, window.stop)
    part_b = window.orbitals[1]
    nodes = part_b[0].sources if part_b else exact.graph.nodes(window.stop)
    empty = window.log_empty_crossing(exact, nodes).tolist()
    junction = {n: [Arrival(window.partner(n), None, -own)] for n, own in zip(nodes, empty)}
    before = [*around.before, *_links(exact, window, 0, shares[0])]
    links = [*before, Link(exact.blocks, junction), *_links(exact, window, 1, shares[1])]
    largest = largest_node(exact.blocks.sizes, exact.graph.orbitals)
    row = Row([*links, *around.behind], around.ends, largest, "the real-space cut")
    name = f"{environments.name} window {window.start}:{window.stop}"
    if exact.graph.periodic:
        row = row._replace(coarser=COARSER_IN_A_WINDOW)
    else:
        name += f" cut at {cut:g}"
    held = IDLE_BYTES + environments.compression.own_bytes
    weights = middle_weights(
        environments.run, row, len(before), around.log_norm, cut_away.cutoff, name, held
    )
    blocks = [
        Weights(window.label(node), 0, own[own > _ROUNDING], _ROUNDING, 0.0)
        for node, own in weights.items()
    ]
    cut_away = cut_away.including(spectrum_of(blocks, truncated=True).weights)
    characters = {window.label(node): exact.dimension(node) for node in nodes}
    return _down_to(cut_away.cutoff, blocks, characters), cut_away


def _links(chain: Chain, window: Window, part: int, shares: Floats) -> list[Link]:
    """One part's orbitals, where each particle has the amplitude √share."""
    links = []
    for j, orbital, share in zip(range(window.start, window.stop), window.orbitals[part], shares):
        with np.errstate(divide="ignore"):
            split = np.log(share ** orbital.occupations.astype(float)) / 2
        arrivals = arrivals_across(orbital, chain.log_weights(j, orbital) + split, False)
        links.append(Link(chain.blocks, arrivals))
    return links


def _down_to(
    cutoff: float, blocks: Sequence[Weights], characters: Mapping[AnyLabel, int]
) -> Spectrum:
    """The levels above the cutoff, in all of the exact chain's blocks, even the empty ones."""
    every = {label: Weights(label, 0, np.zeros(0), 1.0, -np.inf) for label in sorted(characters)}
    every |= {block.label: block for block in blocks}
    blocks = [block._replace(character=characters[label]) for label, block in every.items()]
    spectrum = spectrum_of(blocks, truncated=True, deepest=-log(cutoff))
    return replace(spectrum, xi=spectrum.xi + np.logaddexp.reduce(-spectrum.xi))
