"""What the truncation does to a spectrum: its complete blocks, and its reliable levels."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from pmps.arrays import Floats
from pmps.measure.truncation import Truncation
from pmps.measure.window import Window
from pmps.results.rungs import is_dilute
from pmps.results.spectrum import Spectrum, block_keys, blocks_of_levels

# In ξ. Levels of one block lie closer than this, unless the cylinder is thin.
_EMPTY_STRETCH = 12.0
_NEGLIGIBLE, _MOVES_EVERY_LEVEL = 1e-20, 0.02
STILL = 0.1
"""A level that moves by less than this in ξ has stopped."""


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


def with_verdicts(spectrum: Spectrum, truncation: Truncation, tau: float) -> Spectrum:
    """`tau` is the geometry's (2π/L)², by multiples of which a thin cylinder's levels lie apart.

    A counting is complete if it reaches the character. An exact droplet may have fewer levels, and
    has them all if a long stretch below the floor is empty. A truncated spectrum has no reliable
    level, until its rungs show otherwise.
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
        block_truncation_floor=np.full(len(blocks), np.inf if truncation.exact else 0.0),
        block_complete=complete,
    )


def levels_by_block(spectrum: Spectrum) -> dict[tuple[float, ...], Floats]:
    """They ascend. Those of an infinite particle cut, which have no norm, count from the lowest."""
    owners = blocks_of_levels(spectrum)
    xi = spectrum.xi - _origin(spectrum)
    return {key: xi[owners == block] for block, key in enumerate(block_keys(spectrum))}


def _origin(spectrum: Spectrum) -> float:
    if spectrum.parameters["command"] != "pes" or spectrum.parameters["particles"]:
        return 0.0
    return float(spectrum.xi[spectrum.momentum == spectrum.momentum.min()][0])


def with_reliable_levels(spectrum: Spectrum, truncation: Truncation) -> Spectrum:
    """In each block, those below the first that has moved since the nearest rung.

    A block has none if some rung lacks it, or if its charge weighs less than what is lost, since
    its levels may then rest on a step of the staircase.
    In an incomplete block, a missing level may belong anywhere above the ξ of the lost weight,
    and in a dilute state any such level may yet move.
    """
    if not spectrum.rungs or truncation.shortfall > _MOVES_EVERY_LEVEL:
        return spectrum
    rungs, floors = list(map(levels_by_block, spectrum.rungs)), spectrum.block_floor.copy()
    rare = {c for c, (weight, _) in spectrum.by_charge().items() if weight < truncation.shortfall}
    for block, (key, levels) in enumerate(levels_by_block(spectrum).items()):
        on_rung = np.append(rungs[0].get(key, []), np.full(len(levels), np.inf))[: len(levels)]
        if key[0] in rare or not all(len(own.get(key, ())) for own in rungs):
            floors[block] = 0.0
        elif len(moved := levels[np.abs(levels - on_rung) >= STILL]):
            floors[block] = moved[0] + _origin(spectrum) - 1e-9
    if spectrum.block_complete is not None and spectrum.parameters["command"] != "pes":
        unseen = -np.log(truncation.shortfall or 1e-300)
        is_settled = spectrum.block_complete & (not is_dilute(spectrum.parameters))
        floors = np.where(is_settled, floors, floors.clip(max=unseen))
    if outside := spectrum.run.get("entropy_outside_window"):
        floors = floors.clip(max=max(-np.log(outside), 0.0))
    return replace(spectrum, block_truncation_floor=floors)
