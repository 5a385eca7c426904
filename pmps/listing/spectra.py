"""The whole particle and real-space spectra of a droplet that is small enough to list.

Splitting every orbital as c† = a·c†_A + b·c†_B gives each way of dealing a configuration's
particles to A and B an entry of a matrix, whose squared singular values are the weights.
"""

from collections.abc import Callable, Iterator
from itertools import combinations, pairwise
from math import comb, log, pi, sqrt

import numpy as np

from pmps.arrays import Floats, Ints
from pmps.listing.coefficients import WaveFunction, log_factorials
from pmps.measure.spectrum import Weights, spectrum_of
from pmps.mps.sizes import Sizes
from pmps.results.canonical_form import Label
from pmps.results.spectrum import Spectrum
from pmps.states.droplet import Droplet

BYTES_PER_ENTRY = 70
_MOST_ENTRIES = 4e7
_LARGEST_MATRIX = 3e7
_AMPLITUDE_NOISE = 1e-12


def dealt_entries(droplet: Droplet, configurations: float, particles_in_a: int) -> float:
    """The number of matrix entries; infinite if that, or the largest matrix, is out of reach."""
    if droplet.particles > 60:
        return np.inf
    entries = configurations * comb(droplet.particles, particles_in_a)
    largest = 1.0
    for count in (particles_in_a, droplet.particles - particles_in_a):
        slots = droplet.orbitals + (0 if droplet.state.fermionic else max(count - 1, 0))
        momenta = sqrt(1 + 2 * pi * count * (slots - count) * (slots + 1) / 12)
        largest *= min(comb(slots, count), entries) / momenta
    return entries if entries <= _MOST_ENTRIES and largest <= _LARGEST_MATRIX else np.inf


def _ranks(parts: Ints, orbitals: int) -> Ints:
    """A distinct number for each ascending row, by the combinatorial number system."""
    ranks = np.zeros(parts.shape[:-1], np.uint64)
    for i in range(parts.shape[-1]):
        table = np.array([comb(j + i, i + 1) % 2**64 for j in range(orbitals)], np.uint64)
        ranks += table[parts[..., i]]
    return ranks


def _deal(
    state: WaveFunction, count: int, log_shares: tuple[Floats, Floats]
) -> Iterator[tuple[Ints, Ints, Ints, Floats, Floats]]:
    """For chunks of the ways to deal: A's momentum, both parts' ranks, and the sign and log."""
    droplet, everyone = state.droplet, range(state.droplet.particles)
    ways = [(list(a), [i for i in everyone if i not in a]) for a in combinations(everyone, count)]
    chunk = max(500_000 // len(state.signs), 1)
    whole = state.logs + log_factorials(state.configurations) / 2
    for start in range(0, len(ways), chunk):
        picks = [np.array(side, int) for side in zip(*ways[start : start + chunk])]
        size = len(picks[0]) * len(whole)
        parts = [state.configurations[:, pick].reshape(size, pick.shape[1]) for pick in picks]
        logs = np.repeat(whole, len(picks[0]))
        for part, shares in zip(parts, log_shares):
            logs += shares[part].sum(axis=1) / 2
            logs -= 0 if droplet.state.fermionic else log_factorials(part) / 2
        swaps = picks[0].sum(axis=1) if droplet.state.fermionic else np.zeros(len(picks[0]))
        signs = np.outer(state.signs, 1 - 2 * (swaps % 2)).ravel().astype(np.float32)
        ranks = (_ranks(part, droplet.orbitals) for part in parts)
        yield parts[0].sum(axis=1, dtype=np.int32), next(ranks), next(ranks), signs, logs


def _weights(
    state: WaveFunction, count: int, log_shares: tuple[Floats, Floats], charge: int
) -> list[Weights]:
    droplet = state.droplet
    momenta, rows, columns, signs, logs = map(np.concatenate, zip(*_deal(state, count, log_shares)))
    order = np.argsort(momenta, kind="stable")
    momenta = momenta[order] - sum(droplet.densest[:count])
    family, field = droplet.state.families[droplet.family], droplet.field_after(count)
    character: Callable[[int, int], int] = Sizes(family, int(momenta[-1])).dimension
    found = []
    for first, stop in pairwise(np.flatnonzero(np.diff(momenta, prepend=-1, append=-1))):
        here, momentum = order[first:stop], int(momenta[first])
        row, column = (np.unique(ranks[here], return_inverse=True)[1] for ranks in (rows, columns))
        matrix, peak = np.zeros((row.max() + 1, column.max() + 1)), logs[here].max()
        # Bosons on one orbital give the same entry several times, so it is set and not summed.
        matrix[row, column] = signs[here] * np.exp(logs[here] - peak)
        values = np.linalg.svd(matrix, compute_uv=False) ** 2
        floor = _AMPLITUDE_NOISE**2 * values.sum() * sqrt(matrix.size)
        label = Label(charge, momentum, family.fields[field].name)
        found.append(
            Weights(label, character(field, momentum), values[values > floor], floor, 2 * peak)
        )
    return found


def listed_particle_spectrum(state: WaveFunction, count: int, truncated: bool) -> Spectrum:
    """The spectrum of `count` particles."""
    zeros = np.zeros(state.droplet.orbitals)
    weights = _weights(state, count, (zeros, zeros), 0)
    return spectrum_of(weights, truncated, log(comb(state.droplet.particles, count)))


def listed_real_space_spectrum(
    state: WaveFunction, shares: tuple[Floats, Floats], centre: int, truncated: bool
) -> Spectrum:
    """The spectrum of a region that has these shares of the orbitals."""
    with np.errstate(divide="ignore"):
        logs = np.maximum(np.log(shares[0]), -1e4), np.maximum(np.log(shares[1]), -1e4)
    usual = sum(state.droplet.root[:centre])
    counts = range(state.droplet.particles + 1)
    weights = [block for n in counts for block in _weights(state, n, logs, n - usual)]
    # A share that underflowed leaves blocks of no meaning, far below anything that can be seen.
    return spectrum_of([block for block in weights if block.log > -9e3], truncated, 0.0)
