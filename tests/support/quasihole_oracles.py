"""Wave functions with quasiholes, written out with no MPS, and sharing no code with pmps.

Each is a function of an array whose last axis holds the particles' z.
"""

import math
from itertools import combinations, combinations_with_replacement, permutations

import numpy as np
from oracles import parity


def jastrow(z, power):
    return math.prod(
        (z[..., i] - z[..., j]) ** power for i, j in combinations(range(z.shape[-1]), 2)
    )


def fluxes(z, places):
    return math.prod(np.prod(z - w, axis=-1) for w in places)


def laughlin(q, places):
    return lambda z: jastrow(z, q) * fluxes(z, places)


def _pfaffian(entry, indices):
    """With an odd number, one particle stays unpaired."""
    if len(indices) % 2:
        rests = (indices[:k] + indices[k + 1 :] for k in range(len(indices)))
        return sum((-1) ** k * _pfaffian(entry, rest) for k, rest in enumerate(rests))
    if not indices:
        return 1
    first, *rest = indices
    return sum(
        (-1) ** k * entry(first, j) * _pfaffian(entry, rest[:k] + rest[k + 1 :])
        for k, j in enumerate(rest)
    )


def pfaffian(q, first, second, whole=()):
    """Half fluxes at the places `first` and `second`, and whole ones at the others."""

    def wave(z):
        u, v = (math.prod(z - w for w in places) + 0 * z for places in (first, second))

        def entry(i, j):
            return (u[..., i] * v[..., j] + v[..., i] * u[..., j]) / (z[..., i] - z[..., j])

        return _pfaffian(entry, list(range(z.shape[-1]))) * jastrow(z, q) * fluxes(z, whole)

    return wave


def pfaffian_of_four(q, w, sign):
    """The block in which w[0] and w[1] fuse to 1 for sign = 1, and to ψ for −1 (Nayak and Wilczek)."""
    x = (w[0] - w[1]) * (w[2] - w[3]) / ((w[0] - w[2]) * (w[1] - w[3]))
    first, second = pfaffian(q, w[::2], w[1::2]), pfaffian(q, [w[0], w[3]], [w[1], w[2]])
    y = -x / (1 - x)
    return lambda z: second(z) + sign * np.sqrt(1 - y + 0j) * first(z)


def read_rezayi(m, places):
    """One elementary quasihole in each of k bosonic Laughlin states, symmetrised (Cappelli et al.)."""

    def splits(particles, places):
        if not places:
            yield []
            return
        for own in combinations(particles, len(particles) // len(places)):
            rest = [i for i in particles if i not in own]
            yield from ([list(own), *others] for others in splits(rest, places[1:]))

    def wave(z):
        return jastrow(z, m) * sum(
            math.prod(laughlin(2, [w])(z[..., own]) for own, w in zip(split, places))
            for split in splits(list(range(z.shape[-1])), list(places))
        )

    return wave


def coefficients(wave, particles, orbitals, fermionic):
    """By descending exponents, from a Fourier transform. Each particle's circle is turned a little."""
    turns = np.exp(2j * np.pi * np.arange(particles) / particles / orbitals)
    circle = np.exp(2j * np.pi * np.arange(orbitals) / orbitals)
    grid = np.stack(np.meshgrid(*(turn * circle for turn in turns), indexing="ij"), axis=-1)
    table = np.fft.fftn(wave(grid))
    choose = combinations if fermionic else combinations_with_replacement
    return {
        key: table[key] / np.prod(turns ** np.array(key))
        for key in choose(range(orbitals - 1, -1, -1), particles)
    }


def fock_state(state, norms):
    """Normalised complex amplitudes, by occupation tuple."""
    amplitudes = {}
    for key, value in state.items():
        occupations = tuple(key.count(j) for j in range(len(norms)))
        repeats = math.prod(map(math.factorial, occupations))
        amplitudes[occupations] = value * np.prod(norms[list(key)]) / math.sqrt(repeats)
    norm = np.linalg.norm(list(amplitudes.values()))
    return {key: value / norm for key, value in amplitudes.items()}


def tensor(state, fermionic, norms):
    """The normalised first-quantised wave function, with an axis for each particle."""
    psi = np.zeros((len(norms),) * len(next(iter(state))), complex)
    for key, value in state.items():
        for order in set(permutations(key)):
            psi[order] = value * (parity(order) if fermionic else 1) * np.prod(norms[list(key)])
    return psi / np.linalg.norm(psi)


def evaluate(amplitudes, z, fermionic):
    """A polynomial that is given by occupation patterns, at one point."""
    keys = [[j for j in reversed(range(len(p))) for _ in range(int(p[j]))] for p in amplitudes]
    powers = z[None, :, None] ** np.array(keys)[:, None, :]
    values = np.array(list(amplitudes.values()))
    if fermionic:
        return np.linalg.det(powers) @ values
    rows = np.arange(len(z))
    permanents = sum(powers[:, rows, order].prod(axis=1) for order in permutations(rows))
    repeats = [math.prod(math.factorial(int(m)) for m in pattern) for pattern in amplitudes]
    return permanents / repeats @ values


def z_of(geometry, point, perimeter=None):
    """A point as the argument of the orbitals z^j of `oracles.Surface`."""
    x, y = point
    if geometry == "cylinder":
        return np.exp(2 * np.pi * (x - np.pi / perimeter + 1j * y) / perimeter)
    return np.tan(x / 2) * np.exp(1j * y) if geometry == "sphere" else complex(x, y)
