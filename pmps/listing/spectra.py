"""The whole particle and real-space spectra of a droplet that is small enough to list.

Splitting every orbital as c† = a·c†_A + b·c†_B gives each way of dealing a configuration's
particles to A and B an entry of a matrix, whose squared singular values are the weights.
"""

from collections.abc import Iterator
from functools import cache
from itertools import combinations, pairwise
from math import comb, log, pi, sqrt
from typing import NamedTuple

import numpy as np

from pmps.arrays import Floats, Ints, Numbers
from pmps.listing.coefficients import WaveFunction, log_factorials
from pmps.measure.spectrum import Weights, spectrum_of
from pmps.mps.sizes import Sizes
from pmps.results.canonical_form import AnyLabel, Label, SpinLabel
from pmps.results.spectrum import Spectrum
from pmps.states.droplet import Droplet

BYTES_PER_ENTRY, FLOPS_PER_ENTRY = 76, 3e4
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
        slots = droplet.orbitals * droplet.state.species + (
            0 if droplet.state.fermionic else max(count - 1, 0)
        )
        momenta = sqrt(1 + 2 * pi * count * (slots - count) * (slots + 1) / 12)
        largest *= min(comb(slots, count), entries) / momenta
    return entries if entries <= _MOST_ENTRIES and largest <= _LARGEST_MATRIX else np.inf


@cache
def _binomials(i: int, orbitals: int) -> Ints:
    return np.array([comb(j + i, i + 1) % 2**64 for j in range(orbitals)], np.uint64)


def row_numbers(parts: Ints, orbitals: int) -> Ints:
    """A distinct number for each ascending row, by the combinatorial number system."""
    numbers = np.zeros(parts.shape[:-1], np.uint64)
    for i in range(parts.shape[-1]):
        numbers += _binomials(i, orbitals)[parts[..., i]]
    return numbers


class Entries(NamedTuple):
    """Those of the matrix between A and B, with A's momentum and down particles."""

    momenta: Ints
    downs: Ints
    rows: Ints
    columns: Ints
    signs: Numbers
    logs: Floats


def entries_of(droplet: Droplet, parts: list[Ints], signs: Numbers, logs: Floats) -> Entries:
    """An entry for each row of the two `parts`, which are the modes in A and those in B."""
    species = droplet.state.species
    momenta = (parts[0] // species).sum(axis=1, dtype=np.int32)
    downs = (parts[0] % species).sum(axis=1, dtype=np.int8)
    rows, columns = (row_numbers(part, species * droplet.orbitals) for part in parts)
    return Entries(momenta, downs, rows, columns, signs, logs)


def label_of_block(
    droplet: Droplet, count: int, downs: int, charge: int, momentum: int
) -> AnyLabel:
    """That of `count` particles in A."""
    fields = droplet.state.families[droplet.family].fields
    label = Label(charge, momentum, fields[(droplet.field + count) % len(fields)].name)
    return label if droplet.state.species == 1 else SpinLabel(*label, count / 2 - downs)


def dealt(state: WaveFunction, count: int, log_shares: tuple[Floats, Floats]) -> Entries:
    """An entry for each way of dealing `count` of a configuration's particles to A."""
    droplet, everyone = state.droplet, range(state.droplet.particles)
    ways = [(list(a), [i for i in everyone if i not in a]) for a in combinations(everyone, count)]
    species = droplet.state.species
    chunk, found = max(500_000 // len(state.signs), 1), []
    whole = state.logs + log_factorials(state.configurations) / 2
    for start in range(0, len(ways), chunk):
        picks = [np.array(side, int) for side in zip(*ways[start : start + chunk])]
        size = len(picks[0]) * len(whole)
        parts = [state.configurations[:, pick].reshape(size, pick.shape[1]) for pick in picks]
        logs = np.repeat(whole, len(picks[0]))
        for part, shares in zip(parts, log_shares):
            logs += shares[part // species].sum(axis=1) / 2
            logs -= 0 if droplet.state.fermionic else log_factorials(part) / 2
        swaps = picks[0].sum(axis=1) if droplet.state.fermionic else np.zeros(len(picks[0]))
        signs = np.outer(state.signs, 1 - 2 * (swaps % 2)).ravel()
        signs = signs if np.iscomplexobj(signs) else signs.astype(np.float32)
        found.append(entries_of(droplet, parts, signs, logs))
    return Entries(*map(np.concatenate, zip(*found)))


class SchmidtBlock(NamedTuple):
    """The weights of one momentum and spin, and the floor that rounding sets, both times e^log."""

    momentum: int
    downs: int
    values: Floats
    floor: float
    log: float


def schmidt_blocks(entries: Entries) -> Iterator[SchmidtBlock]:
    """The squared singular values."""
    keys = entries.momenta * (int(entries.downs.max()) + 1) - entries.downs
    order = np.argsort(keys, kind="stable")
    for first, stop in pairwise([0, *np.flatnonzero(np.diff(keys[order])) + 1, len(keys)]):
        here = order[first:stop]
        row, column = (
            np.unique(numbers[here], return_inverse=True)[1]
            for numbers in (entries.rows, entries.columns)
        )
        peak = entries.logs[here].max()
        numbers = entries.signs[here] * np.exp(entries.logs[here] - peak)
        matrix = np.zeros((row.max() + 1, column.max() + 1), numbers.dtype)
        # Bosons on one orbital give the same entry several times, so it is set and not summed.
        matrix[row, column] = numbers
        values = np.linalg.svd(matrix, compute_uv=False) ** 2
        floor = _AMPLITUDE_NOISE**2 * values.sum() * sqrt(matrix.size)
        yield SchmidtBlock(
            int(entries.momenta[here[0]]), int(entries.downs[here[0]]), values, floor, 2 * peak
        )


def _weights(
    state: WaveFunction, count: int, log_shares: tuple[Floats, Floats], charge: int
) -> list[Weights]:
    droplet, blocks = state.droplet, list(schmidt_blocks(dealt(state, count, log_shares)))
    family = droplet.state.families[droplet.family]
    lowest = sum(droplet.densest[:count])
    sizes = Sizes(family, blocks[-1].momentum - lowest)
    return [
        Weights(
            label_of_block(droplet, count, downs, charge, momentum - lowest),
            sizes.dimension(droplet.field_after(count, downs), momentum - lowest),
            values[values > floor],
            floor,
            log_scale,
        )
        for momentum, downs, values, floor, log_scale in blocks
    ]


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
