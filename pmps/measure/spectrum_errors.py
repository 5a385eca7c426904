"""What the truncation does to a spectrum: its entropy's error, and which levels can be trusted."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from pmps.arrays import Floats
from pmps.measure.truncation import Truncation
from pmps.measure.window import Window
from pmps.results.spectrum import Spectrum, blocks_of_levels

# In ξ. Levels of one block lie closer than this, unless the cylinder is thin.
_EMPTY_STRETCH = 12.0
_NEGLIGIBLE = 1e-20


def level_weights(spectrum: Spectrum, p_max: int) -> Floats:
    """The probability of each momentum."""
    return np.bincount(spectrum.momentum, spectrum.weights, p_max + 1).astype(float)


def root_weight_beyond(window: Window, shares: tuple[Floats, Floats], p_max: int) -> float:
    """The weight that the root alone has on momenta above P_max, for a real-space cut.

    A thin cylinder is nearly its root. There, momenta come in steps of the particles' spacing, and
    the highest levels may be empty although the next one isn't.
    """
    orbitals = range(window.start, window.stop)
    places = np.repeat(
        np.arange(len(orbitals)), [window.graph.root_edge(j).occupation for j in orbitals]
    )
    # By the number of particles so far that went to B, and by A's momentum.
    weights, beyond = {0: np.eye(p_max + 1)[0]}, 0.0
    for i, place in enumerate(places):
        following: dict[int, Floats] = defaultdict(lambda: np.zeros(p_max + 1))
        for skipped, own in weights.items():
            kept = max(p_max + 1 - (place - places[i - skipped]), 0)
            following[skipped][p_max + 1 - kept :] += shares[0][place] * own[:kept]
            following[skipped + 1] += shares[1][place] * own
            beyond += shares[0][place] * own[kept:].sum()
        weights = {skipped: own for skipped, own in following.items() if own.max() > _NEGLIGIBLE}
    return float(beyond)


def with_errors(spectrum: Spectrum, truncation: Truncation, tau: float) -> Spectrum:
    """`tau` is the geometry's (2π/L)², by multiples of which a thin cylinder's levels lie apart.

    A counting is complete if it reaches the character. An exact droplet may have fewer levels, and
    has them all if a long stretch below the floor is empty.
    """
    blocks, owners = spectrum.block_charge, blocks_of_levels(spectrum)
    lowest, highest = np.full(len(blocks), np.inf), np.full(len(blocks), -np.inf)
    np.minimum.at(lowest, owners, spectrum.xi)
    np.maximum.at(highest, owners, spectrum.xi)
    counts = np.bincount(owners, minlength=len(blocks))
    complete = counts == spectrum.block_character
    if truncation.exact:
        spread = np.where(counts, highest - lowest, np.inf)
        stretch = np.maximum(_EMPTY_STRETCH + 12 * tau * spectrum.block_momentum, spread)
        complete |= spectrum.block_floor - highest > stretch
    return replace(
        spectrum,
        entropy_error=truncation.entropy_error(),
        block_truncation_floor=truncation.floors(spectrum.block_momentum, lowest, complete),
        block_complete=complete,
    )
