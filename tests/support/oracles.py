"""Brute force that shares no code with pmps: explicit polynomials and wave-function tensors.

A state is a dict from descending exponents to the coefficient of that monomial.
"""

import math
from collections import Counter, defaultdict
from fractions import Fraction
from functools import cache
from itertools import accumulate, combinations, combinations_with_replacement, permutations

import numpy as np
from scipy import integrate


def times_differences(polynomial, pairs):
    """The polynomial, over all monomials, times Π (z_i − z_j)."""
    for i, j in pairs:
        product = defaultdict(int)
        for exponents, value in polynomial.items():
            for k, sign in ((i, 1), (j, -1)):
                product[(*exponents[:k], exponents[k] + 1, *exponents[k + 1 :])] += sign * value
        polynomial = {key: value for key, value in product.items() if value}
    return polynomial


def all_pairs(n, power=1):
    return list(combinations(range(n), 2)) * power


def descending_part(polynomial):
    return {k: v for k, v in polynomial.items() if list(k) == sorted(k, reverse=True)}


def parity(sequence):
    return (-1) ** sum(a < b for a, b in combinations(sequence, 2))


def laughlin(n, q):
    return descending_part(times_differences({(0,) * n: 1}, all_pairs(n, q)))


def pfaffian(n, q):
    """Pf(1/z_ij) Π z_ij^q: one pairing, summed over all permutations."""
    pairs = all_pairs(n, q)
    for i in range(0, n, 2):
        pairs.remove((i, i + 1))
    state, fermionic = defaultdict(int), q % 2 == 0
    for exponents, value in times_differences({(0,) * n: 1}, pairs).items():
        repeats = math.prod(map(math.factorial, Counter(exponents).values()))
        weight = parity(exponents) * (repeats == 1) if fermionic else repeats
        state[tuple(sorted(exponents, reverse=True))] += weight * value
    return {key: value for key, value in state.items() if value}


def times_vandermonde(bosons, power):
    spread = {p: value for key, value in bosons.items() for p in set(permutations(key))}
    return descending_part(times_differences(spread, all_pairs(len(next(iter(bosons))), power)))


def dominates(root, other):
    return sum(root) == sum(other) and all(
        a >= b for a, b in zip(accumulate(root), accumulate(other))
    )


def jack(root, alpha):
    """By the Laplace-Beltrami recursion, a hair away from α, where no denominator vanishes."""
    alpha = Fraction(alpha) + Fraction(1, 10**40)

    def eigenvalue(partition):
        return sum(p * (p - 1 - 2 * i / alpha) for i, p in enumerate(partition))

    state = {root: Fraction(1)}
    for mu in combinations_with_replacement(range(root[0], -1, -1), len(root)):
        if mu != root and dominates(root, mu):
            total = 0
            for i, j in combinations(range(len(mu)), 2):
                for step in range(1, mu[j] + 1):
                    nu = (*mu[:i], mu[i] + step, *mu[i + 1 : j], mu[j] - step, *mu[j + 1 :])
                    total += (nu[i] - nu[j]) * state.get(tuple(sorted(nu, reverse=True)), 0)
            state[mu] = 2 / alpha * total / (eigenvalue(root) - eigenvalue(mu))
    rounded = {key: value.limit_denominator(10**12) for key, value in state.items()}
    return {key: value for key, value in rounded.items() if value}


def supercurrent_state(n, q, c, h=Fraction(0), ramond=False):
    """Π z_ij^q ⟨h|G(z_1) … G(z_n)|h⟩ for even n, from the OPE's anticommutators alone."""

    @cache
    def vev(word):
        if not word:
            return Fraction(1)
        if word[0][1] < 0 or word[-1][1] > 0:
            return Fraction(0)
        if word[-1] == ("L", 0):
            return h * vev(word[:-1])
        for i in range(len(word) - 1):
            (x, r), (y, s) = word[i : i + 2]
            head, tail = word[:i], word[i + 2 :]
            if word[i] == word[i + 1] == ("G", 0):
                return vev((*head, ("L", r), *tail)) - c / 24 * vev(head + tail)
            if (r, x) > (s, y):
                swapped = vev((*head, word[i + 1], word[i], *tail))
                if x != y:
                    return swapped + (r / 2 - s if x == "L" else r - s / 2) * vev(
                        (*head, ("G", r + s), *tail)
                    )
                merged, rest = vev((*head, ("L", r + s), *tail)), vev(head + tail) * (r + s == 0)
                if x == "L":
                    return swapped + (r - s) * merged + c / 12 * (r**3 - r) * rest
                return -swapped + 2 * merged + c / 3 * (r * r - Fraction(1, 4)) * rest
        return Fraction(0)

    jastrow = times_differences({(0,) * n: 1}, all_pairs(n, q))
    # The power of each z that makes the correlator a polynomial with no common factor.
    shift = Fraction(3, 2) if ramond else Fraction(bool(h))
    total, state = q * n * (n - 1) // 2 - Fraction(3 * n, 2) + n * shift, {}
    for mu in combinations_with_replacement(range(q * (n - 1) + 2, -1, -1), n):
        if sum(mu) == total:
            modes = (
                (value, tuple(("G", e + shift - m - Fraction(3, 2)) for e, m in zip(exponents, mu)))
                for exponents, value in jastrow.items()
            )
            state[mu] = sum(value * vev(word) for value, word in modes)
    return {key: value for key, value in state.items() if value}


def exponents_of(pattern):
    return tuple(j for j in reversed(range(len(pattern))) for _ in range(int(pattern[j])))


def by_pattern(state, orbitals=None):
    """The state by occupation strings, with the root's coefficient 1."""
    root = max(state)
    orbitals = orbitals or root[0] + 1
    return {
        "".join(str(key.count(j)) for j in range(orbitals)): Fraction(value) / state[root]
        for key, value in state.items()
    }


class Surface:
    """Orbitals z^j on a line through the surface, normalised by numerical integration."""

    def __init__(self, geometry, orbitals, perimeter=None):
        self.geometry, self.orbitals, self.perimeter = geometry, orbitals, perimeter
        self.radius = math.sqrt((orbitals - 1) / 2)
        self.ends = {"sphere": (0, math.pi * self.radius), "disk": (0, 14)}.get(geometry)
        if geometry == "cylinder":
            self.ends = (-9, orbitals * 2 * math.pi / perimeter + 9)
        self.norms = np.sqrt([self._weight(j, self.ends[1]) for j in range(orbitals)])

    def bare(self, j, x):
        if self.geometry == "cylinder":
            x = x - math.pi / self.perimeter
            return np.exp(2 * math.pi * j * x / self.perimeter - x * x / 2)
        if self.geometry == "disk":
            return x**j * np.exp(-x * x / 4)
        angle = x / self.radius / 2
        return np.sin(angle) ** j * np.cos(angle) ** (self.orbitals - 1 - j)

    def girth(self, x):
        if self.geometry == "cylinder":
            return self.perimeter + 0 * x
        return (
            2 * math.pi * (x if self.geometry == "disk" else self.radius * np.sin(x / self.radius))
        )

    def _weight(self, j, stop, start=None):
        start = self.ends[0] if start is None else start
        return integrate.fixed_quad(
            lambda x: self.bare(j, x) ** 2 * self.girth(x), start, stop, n=300
        )[0]

    def values(self, x):
        return (
            np.array([self.bare(j, np.asarray(x, float)) for j in range(self.orbitals)]).T
            / self.norms
        )

    def shares(self):
        """Each orbital's weight before and behind the line that halves the orbitals."""
        line = math.sqrt(self.orbitals) if self.geometry == "disk" else sum(self.ends) / 2
        before = [self._weight(j, line) for j in range(self.orbitals)]
        behind = [self._weight(j, self.ends[1], line) for j in range(self.orbitals)]
        return np.array([before, behind]) / self.norms**2


def tensor(state, fermionic, norms):
    """The normalised first-quantised wave function, with an axis for each particle."""
    n = len(next(iter(state)))
    psi = np.zeros((len(norms),) * n)
    for key, value in state.items():
        for order in set(permutations(key)):
            psi[order] = (
                float(value) * (parity(order) if fermionic else 1) * np.prod(norms[list(key)])
            )
    return psi / np.linalg.norm(psi) * np.sign(psi[max(state)])


def split_weights(psi, count, shares):
    """The Schmidt weights of `count` particles that have these shares of the orbitals."""
    for axis in range(psi.ndim):
        factor = np.sqrt(shares[int(axis >= count)])
        psi = psi * factor.reshape((-1,) + (1,) * (psi.ndim - 1 - axis))
    matrix = psi.reshape(psi.shape[0] ** count, -1)
    matrix = matrix[matrix.any(axis=1)][:, matrix.any(axis=0)]
    return np.linalg.svd(matrix, compute_uv=False) ** 2 if matrix.size else np.zeros(0)


def region_weights(psi, shares):
    """By the number of particles in the region."""
    return {n: math.comb(psi.ndim, n) * split_weights(psi, n, shares) for n in range(psi.ndim + 1)}


def two_body(psi):
    """⟨c†_a c†_b c_c c_d⟩."""
    pairs = psi.reshape(*psi.shape[:2], -1)
    return psi.ndim * (psi.ndim - 1) * np.einsum("abx,dcx->abcd", pairs, pairs, optimize=True)


def fock_state(state, norms):
    """Normalised amplitudes by occupation tuple."""
    amplitudes = {}
    for key, value in state.items():
        occupations = tuple(key.count(j) for j in range(len(norms)))
        repeats = math.prod(map(math.factorial, occupations))
        amplitudes[occupations] = float(value) * np.prod(norms[list(key)]) / math.sqrt(repeats)
    norm = math.hypot(*amplitudes.values()) * np.sign(float(state[max(state)]))
    return {key: value / norm for key, value in amplitudes.items()}


def apply_operators(amplitudes, operators, fermionic):
    """Creation (+1) and annihilation (−1) operators, the last one first."""
    for change, j in reversed(operators):
        moved = {}
        for occupations, value in amplitudes.items():
            new = occupations[j] + change
            if new >= 0 and (new <= 1 or not fermionic):
                sign = (-1) ** sum(occupations[:j]) if fermionic else 1
                key = (*occupations[:j], new, *occupations[j + 1 :])
                moved[key] = sign * math.sqrt(max(new, occupations[j])) * value
        amplitudes = moved
    return amplitudes
