"""Brute force on the torus, from its orbitals in real space. It shares no code with pmps."""

from collections import defaultdict
from itertools import combinations, combinations_with_replacement, permutations
from math import factorial, pi, prod, sqrt, tan

import numpy as np


def basis(particles, orbitals, momentum, fermionic):
    choose = combinations if fermionic else combinations_with_replacement
    return [c for c in choose(range(orbitals), particles) if sum(c) % orbitals == momentum]


def as_vector(amplitudes, configurations):
    index = {c: i for i, c in enumerate(configurations)}
    vector = np.zeros(len(index), complex)
    for pattern, value in amplitudes.as_dict().items():
        vector[index[tuple(j for j, n in enumerate(pattern) for _ in range(int(n)))]] = value
    return vector


def holomorphic_orbitals(z, parameters, orbitals, derivative=0):
    """The orbitals of docs/torus.md at z = x + iy, without their Gaussian e^{−x²/2}."""
    step, slant = 2 * pi / parameters["perimeter"], tan(pi * (0.5 - parameters["angle"]))
    m = np.arange(-6, 7)[:, None]
    k = step * (np.arange(orbitals) + m * orbitals)
    logs = k * z - k**2 / 2 * (1 + 1j * slant) + 2j * pi * parameters["flux"] * m
    return (k**derivative * np.exp(logs)).sum(axis=0)


def cluster_conditions(configurations, parameters, orbitals, size, fermionic):
    """A matrix whose kernel is the states that vanish faster than they must as `size` particles meet."""
    rows = defaultdict(lambda: np.zeros(len(configurations), complex))
    random = np.random.default_rng(1)
    for point in range(2):
        z = complex(
            random.uniform(0, 2 * pi * orbitals / parameters["perimeter"]), random.uniform(0, 5)
        )
        table = np.array(
            [holomorphic_orbitals(z, parameters, orbitals, d * fermionic) for d in range(size)]
        )
        for column, c in enumerate(configurations):
            for chosen in combinations(range(len(c)), size):
                rest = tuple(j for i, j in enumerate(c) if i not in chosen)
                block = table[:, [c[i] for i in chosen]]
                if fermionic:
                    rows[point, rest][column] += (-1) ** sum(chosen) * np.linalg.det(block)
                else:
                    rows[point, rest][column] += (
                        block[0].prod() / _bosonic_norm(c) * _bosonic_norm(rest)
                    )
    matrix = np.array(list(rows.values()))
    return matrix / np.linalg.norm(matrix, axis=1, keepdims=True)


def _bosonic_norm(configuration):
    return sqrt(prod(factorial(configuration.count(j)) for j in set(configuration)))


def first_quantised(amplitudes, orbitals, fermionic):
    """The state as a tensor with an index for each particle."""
    particles = amplitudes.parameters["particles"]
    tensor = np.zeros((orbitals,) * particles, complex)
    for pattern, value in amplitudes.as_dict().items():
        c = [j for j, n in enumerate(pattern) for _ in range(int(n))]
        for order in permutations(range(particles)):
            sign = np.linalg.det(np.eye(particles)[list(order)]) if fermionic else 1
            tensor[tuple(c[i] for i in order)] = sign * value * _bosonic_norm(c)
    return tensor / np.linalg.norm(tensor)


def pair_energy(amplitudes, orbitals, fermionic, potential, points=48):
    """⟨Σ_pairs V⟩/N, with the plane waves' matrix elements from sums on a grid in real space."""
    parameters = amplitudes.parameters
    perimeter, slant = parameters["perimeter"], tan(pi * (0.5 - parameters["angle"]))
    length, grid = 2 * pi * orbitals / perimeter, np.arange(points) / points
    x, y = (own.ravel() for own in np.meshgrid(length * grid, perimeter * grid))
    values = np.array([holomorphic_orbitals(z, parameters, orbitals) for z in x + 1j * y])
    values *= np.exp(-(x**2) / 2)[:, None]
    values /= np.linalg.norm(values, axis=0)
    pairs = first_quantised(amplitudes, orbitals, fermionic).reshape(orbitals, orbitals, -1)
    density = np.einsum("abr,cdr->abcd", pairs.conj(), pairs)
    # The second side is the translation under which |φ| repeats.
    moved = abs(
        holomorphic_orbitals(0.3 + length + 1j * (0.2 + slant * length), parameters, orbitals)
    )
    assert np.allclose(
        moved * np.exp(-((0.3 + length) ** 2) / 2),
        abs(holomorphic_orbitals(0.3 + 0.2j, parameters, orbitals)) * np.exp(-0.045),
    )
    energy = 0.0
    for s in range(-16, 17):
        for t in range(-16, 17):
            q_y = 2 * pi * t / perimeter
            q_x = 2 * pi * s / length - q_y * slant
            wave = values.conj().T * np.exp(1j * (q_x * x + q_y * y)) @ values
            energy += potential(np.hypot(q_x, q_y)) * np.einsum(
                "abcd,ac,db", density, wave, wave.conj()
            )
    return energy.real * (parameters["particles"] - 1) / 2 / (length * perimeter)
