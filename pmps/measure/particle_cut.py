"""The low momenta of the particle entanglement spectrum, from the MPS.

Both parts cross the window with full weight. A configuration of A that reaches far into B's side
has a huge norm, and so has one of B that reaches into A's, yet the two never occur together: their
vectors are exactly orthogonal. At high momenta, and on thin cylinders, overlap matrices lose the
spectrum in that cancellation. Graded vectors then take over.
"""

from dataclasses import replace
from itertools import takewhile
from math import ceil, comb, log

import numpy as np

from pmps.measure.graded_cut import graded_bytes, graded_weights
from pmps.measure.spectrum import Weights, spectrum_of
from pmps.measure.window import Window, window_weights
from pmps.mps.graph import Graph
from pmps.results.spectrum import Spectrum
from pmps.transfer.environments import TiledEnvironments
from pmps.transfer.overlap_matrix import contract

# Overlap matrices give an honest floor up to this much cancellation. Beyond it, their error was
# measured to grow more slowly than this power of the rest.
_HARMLESS_CANCELLATION, _GROWTH = 1e4, 0.8
# Floors relative to a block's heaviest level: good, acceptable where better is slow, and useless.
_GOOD_FLOOR, _ACCEPTABLE_FLOOR, _USELESS_FLOOR = 1e-12, 1e-5, 1e-3
_QUICK_BLOCK = 150


def particle_window(graph: Graph, bond: int, charge: int) -> Window:
    """A window wide enough that no particle of a low momentum sector could leave it."""
    bonds = graph.bonds
    cell = ceil(len(bonds.fields) * bonds.state.q)
    return Window.around(graph, bond, bonds.ceiling + (abs(charge) + 2) * cell, charge)


def _with_honest_floor(block: Weights) -> Weights:
    """The floor of overlap matrices knows their last rounding, and not that of the way there."""
    if not len(block.values):
        return block
    excess = max(block.bound / block.values[0] / _HARMLESS_CANCELLATION, 1.0)
    floor = block.floor * excess**_GROWTH
    return block._replace(values=block.values[block.values > floor], floor=floor)


def _relative_floor(block: Weights) -> float:
    return block.floor / float(block.values[0]) if len(block.values) else np.inf


def particle_spectrum(
    environments: TiledEnvironments, window: Window, split: tuple[int, int] | None
) -> Spectrum:
    """The sectors of low momentum. With `split`, which is (N, N_A), they get their true weights."""
    chain, felt = environments.chain, environments.bonds_felt_from(window.centre, window.centre)
    (before, across), (behind,) = environments.at([window.start, window.stop], [window.stop], felt)
    norm, ones = contract(across, behind), np.ones(window.stop - window.start)
    blocks = window_weights(environments, window, (ones, ones), (before, behind))
    blocks = list(map(_with_honest_floor, blocks))
    quick = max(block.character for block in blocks) <= _QUICK_BLOCK
    poor = max(map(_relative_floor, blocks)) > (_GOOD_FLOOR if quick else _ACCEPTABLE_FLOOR)
    if poor and graded_bytes(chain, window) < environments.run.memory_limit / 2:
        blocks += graded_weights(environments, window, (before, behind))
    best = {block.label: block for block in sorted(blocks, key=_relative_floor, reverse=True)}
    blocks = [best[label] for label in sorted(best)]
    # A block whose heaviest level is barely resolved says nothing, and nor do those after it.
    resolved = list(takewhile(lambda block: _relative_floor(block) < _USELESS_FLOOR, blocks))
    if lost := blocks[len(resolved) :]:
        resolved = [block for block in resolved if block.label.momentum < lost[0].label.momentum]
    log_norm = log(norm.value) + norm.log + log(comb(*split)) if split else None
    spectrum = spectrum_of(resolved, True, log_norm, partial=True)
    if len(resolved) == len(blocks):
        return spectrum
    warning = (
        f"the momenta from {blocks[len(resolved)].label.momentum} on are lost in rounding, and "
        "left out"
    )
    return replace(spectrum, warnings=(warning,))
