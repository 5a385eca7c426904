"""Brute force on a first-quantised tensor, for any surface. It shares no code with pmps.

A tensor has an axis for each particle, whose index is species·orbital + the particle's species.
"""

from itertools import permutations
from math import factorial, pi, prod, sqrt, tan

import numpy as np
from oracles import parity
from torus_oracles import holomorphic_orbitals


def tensor_of(amplitudes):
    """From the patterns of a result, in which all up operators stand to the left."""
    parameters, species = amplitudes.parameters, 1 + ("species" in amplitudes.parameters)
    psi = None
    for pattern, value in amplitudes.as_dict().items():
        words = pattern.split(",") if "," in pattern else pattern
        if species == 1:
            modes = [j for j, n in enumerate(words) for _ in range(int(n))]
        else:
            words = [word.replace("X", "ud") for word in words]
            modes = [2 * j + s for s in (0, 1) for j, w in enumerate(words) for _ in range(w.count("ud"[s]))]  # fmt: skip
        if psi is None:
            psi = np.zeros((species * len(words),) * len(modes), complex)
        repeats = sqrt(prod(factorial(modes.count(j)) for j in set(modes)))
        for order in permutations(range(len(modes))):
            sign = parity(order) if parameters["statistics"] == "fermions" else 1
            psi[tuple(modes[i] for i in order)] = sign * value * repeats
    return psi / np.linalg.norm(psi)


def on_particle(matrix, psi, axis):
    return np.moveaxis(np.tensordot(matrix, psi, (1, axis)), 0, axis)


def one_body(matrix, psi):
    """Σ_i matrix_i, applied."""
    return sum(on_particle(matrix, psi, axis) for axis in range(psi.ndim))


def pair_value(first, second, psi):
    """⟨Σ_{i≠j} first_i·second_j⟩."""
    moved = on_particle(first, on_particle(second, psi, 1), 0)
    return psi.ndim * (psi.ndim - 1) * np.vdot(psi, moved)


def variance(matrix, square, psi):
    """⟨δρ† δρ⟩/N for ρ = Σ_i f(r_i), from the matrices of f and of |f|²."""
    total = pair_value(matrix.conj().T, matrix, psi) + np.vdot(psi, one_body(square, psi))
    return (total - abs(np.vdot(psi, one_body(matrix, psi))) ** 2).real / psi.ndim


def pair_density(psi, first, second):
    """ρ₂ at pairs of points, from a row of the orbitals' values for each point."""
    pairs = np.einsum(
        "pa,pb,abx->px", first, second, psi.reshape(*psi.shape[:2], -1), optimize=True
    )
    return psi.ndim * (psi.ndim - 1) * (abs(pairs) ** 2).sum(axis=1)


class TorusGrid:
    """The orbitals on a grid, whose sums are exact integrals of smooth periodic functions."""

    def __init__(self, parameters, orbitals, points=40):
        self.parameters, self.orbitals, self.perimeter = (
            parameters,
            orbitals,
            parameters["perimeter"],
        )
        self.length, self.slant = 2 * pi * orbitals / self.perimeter, tan(pi * (0.5 - parameters["angle"]))  # fmt: skip
        grid = np.arange(points) / points
        self.x, self.y = (own.ravel() for own in np.meshgrid(self.length * grid, self.perimeter * grid))  # fmt: skip
        self.area, self.norms = self.length * self.perimeter, 1.0
        self.norms = np.sqrt((abs(self.values(self.x, self.y)) ** 2).mean(axis=0) * self.area)
        self.on_grid = self.values(self.x, self.y)

    def values(self, x, y):
        rows = [holomorphic_orbitals(z, self.parameters, self.orbitals) for z in x + 1j * y]
        return np.array(rows) * np.exp(-(x**2) / 2)[:, None] / self.norms

    def wave(self, q_x, q_y):
        """The matrix of e^{iq·r}."""
        weighted = self.on_grid.conj().T * np.exp(1j * (q_x * self.x + q_y * self.y))
        return weighted @ self.on_grid * self.area / len(self.x)

    def pair_correlation(self, psi, x, y):
        both = pair_density(psi, self.on_grid, self.values(self.x + x, self.y + y))
        return both.mean() * (self.area / psi.ndim) ** 2

    def strip(self, start, stop):
        """Each orbital's weight between two bonds, which lie half an orbital before their own."""
        nodes, weights = np.polynomial.legendre.leggauss(40)
        width = (stop - start) * self.length / self.orbitals
        xs = (start - 0.5) * self.length / self.orbitals + width * (nodes + 1) / 2
        ys = self.perimeter * np.arange(7) / 7
        rings = [(abs(self.values(x + 0 * ys, ys)) ** 2).mean(axis=0) for x in xs]
        return weights @ np.array(rings) * width / 2 * self.perimeter

    def hamiltonian(self, potential, reach=9.0):
        """[a, b, c, d] = ⟨ab|V|cd⟩."""
        total = np.zeros((self.orbitals,) * 4, complex)
        for s, t in np.ndindex(41, 41):
            q_y = 2 * pi * (t - 20) / self.perimeter
            q_x = 2 * pi * (s - 20) / self.length - q_y * self.slant
            if np.hypot(q_x, q_y) < reach:
                wave = self.wave(q_x, q_y)
                total += potential(np.hypot(q_x, q_y)) * np.einsum("ac,db->abcd", wave, wave.conj())
        return total / self.area


def between(bra, hamiltonian, ket):
    """⟨bra|Σ_pairs V|ket⟩."""
    pairs = ket.ndim * (ket.ndim - 1) / 2
    return pairs * np.vdot(bra, np.tensordot(hamiltonian, ket, 2))


def single_mode_energy(psi, hamiltonian, wave):
    """⟨[ρ†, [H, ρ]]⟩ / 2⟨δρ† δρ⟩."""
    forth, back = one_body(wave, psi), one_body(wave.conj().T, psi)
    commutator = between(forth, hamiltonian, forth) + between(back, hamiltonian, back)
    commutator -= between(one_body(wave.conj().T, forth), hamiltonian, psi)
    commutator -= between(psi, hamiltonian, one_body(wave, back))
    return (commutator / 2 / (np.vdot(forth, forth) - abs(np.vdot(psi, forth)) ** 2)).real


def mixture_weights(tensors, count):
    """The particle spectrum of the projector on their span."""
    rows, sizes, _ = np.linalg.svd(np.array([own.ravel() for own in tensors]).T, False)
    matrices = [row.reshape(len(tensors[0]) ** count, -1) for row in rows.T[sizes > 1e-7]]
    return np.linalg.eigvalsh(sum(own @ own.conj().T for own in matrices))[::-1] / len(matrices)


def admissible_on_a_ring(particles, orbitals, k, r):
    """By momentum: the patterns with at most k particles on any r orbitals in a row."""
    from itertools import combinations_with_replacement

    counts = np.zeros(orbitals, int)
    for chosen in combinations_with_replacement(range(orbitals), particles):
        pattern = np.bincount(chosen, minlength=orbitals)
        counts[sum(chosen) % orbitals] += max(sum(np.roll(pattern, i) for i in range(r))) <= k
    return counts.tolist()
