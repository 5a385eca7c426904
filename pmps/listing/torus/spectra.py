"""The orbital and the particle spectrum on the torus.

A level's momentum is the sum of A's orbitals, modulo N_φ. The amplitudes' error bounds that of
every Schmidt value, so weights below its square are left out.
"""

from collections.abc import Iterator
from dataclasses import replace
from math import comb, exp, log, prod

import numpy as np

from pmps.listing.coefficients import WaveFunction
from pmps.listing.spectra import (
    BYTES_PER_ENTRY,
    Entries,
    dealt,
    entries_of,
    label_of_block,
    schmidt_blocks,
)
from pmps.listing.torus.configurations import count_configurations
from pmps.measure.spectrum import Weights, spectrum_of
from pmps.measure.spectrum_errors import with_verdicts
from pmps.measure.truncation import EXACT
from pmps.results.spectrum import Spectrum
from pmps.states.ring import Ring

_HIGHEST_FLOOR = 1e-8


def orbital_spectrum(state: WaveFunction, cut: int, error: float) -> Spectrum:
    """That of the first `cut` orbitals, which have two edges."""
    ring, blocks = state.droplet, list[Weights]()
    counts = (state.orbitals < cut).sum(axis=1)
    for count in np.unique(counts).tolist():
        here = counts == count
        parts = np.split(state.configurations[here], [count], axis=1)
        entries = entries_of(ring, parts, state.signs[here], state.logs[here])
        blocks += _weights(state, entries, count, count - sum(ring.root[:cut]), error**2)
    return _spectrum(blocks, 0.0, error)


def particle_spectrum(state: WaveFunction, count: int, error: float) -> Spectrum:
    """That of `count` particles."""
    zeros, ways = np.zeros(state.droplet.orbitals), comb(state.droplet.particles, count)
    blocks = _weights(state, dealt(state, count, (zeros, zeros)), count, 0, error**2, ways)
    return _spectrum(list(blocks), log(ways), error)


def particle_spectrum_bytes(ring: Ring, count: int) -> float:
    """Its memory: an entry for each way of dealing each configuration, and one dense block."""
    slots = (
        comb(ring.state.species * ring.orbitals + (0 if ring.state.fermionic else n - 1), n)
        / ring.orbitals
        for n in (count, ring.particles - count)
    )
    entries = count_configurations(ring) * comb(ring.particles, count)
    return BYTES_PER_ENTRY * entries + 48 * prod(slots)


def _weights(
    state: WaveFunction, entries: Entries, count: int, charge: int, floor: float, norm: int = 1
) -> Iterator[Weights]:
    ring = state.droplet
    for block in schmidt_blocks(entries._replace(momenta=entries.momenta % ring.orbitals)):
        values = block.values * exp(block.log)
        lowest = max(block.floor * exp(block.log), min(floor, _HIGHEST_FLOOR) * norm, 1e-300)
        label = label_of_block(ring, count, block.downs, charge, block.momentum)
        yield Weights(label, len(values), values[values > lowest], lowest, 0.0)


def _spectrum(blocks: list[Weights], log_norm: float, error: float) -> Spectrum:
    spectrum = spectrum_of(blocks, error > 0, log_norm, partial=True)
    spectrum = with_verdicts(spectrum, EXACT, tau=0.0)
    if not error:
        return spectrum
    assert spectrum.block_complete is not None
    return replace(
        spectrum,
        block_truncation_floor=np.zeros(len(blocks)),
        block_complete=spectrum.block_complete & (error**2 < _HIGHEST_FLOOR),
    )
