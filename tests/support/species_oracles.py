"""Brute force for two species, from the expanded polynomials. It shares no code with pmps.

A polynomial maps the exponents of the up and then the down particles to a coefficient.
"""

from collections import defaultdict
from itertools import combinations, permutations, product

import numpy as np
from oracles import parity, times_differences


def halperin(m, mp, n, ups, downs):
    up, down = range(ups), range(ups, ups + downs)
    pairs = [*combinations(up, 2)] * m + [*combinations(down, 2)] * mp + [*product(up, down)] * n
    return times_differences({(0,) * (ups + downs): 1}, pairs)


def haldane_rezayi(pairs, q=2):
    """det(1/(z_i − w_j)²) times the Jastrow factor."""
    total = defaultdict(int)
    for order in permutations(range(pairs)):
        factors = [*combinations(range(2 * pairs), 2)] * q
        for i, j in 2 * list(enumerate(order)):
            factors.remove((i, pairs + j))
        for key, value in times_differences({(0,) * 2 * pairs: 1}, factors).items():
            total[key] += parity(order) * value
    return {key: value for key, value in total.items() if value}


def with_hole(polynomial, particles, w):
    """Times Π (z_i − w) over these particles."""
    for i in particles:
        moved = defaultdict(complex)
        for key, value in polynomial.items():
            moved[(*key[:i], key[i] + 1, *key[i + 1 :])] += value
            moved[key] -= w * value
        polynomial = moved
    return polynomial


def by_pattern(polynomial, ups):
    """The coefficients whose exponents descend within each species."""
    orbitals, found = max(map(max, polynomial)) + 1, {}
    for key, value in polynomial.items():
        if all(list(part) == sorted(part, reverse=True) for part in (key[:ups], key[ups:])):
            words = [
                "u" * key[:ups].count(j) + "d" * key[ups:].count(j) or "0" for j in range(orbitals)
            ]
            words = ["X" if word == "ud" else word for word in words]
            found[("," if max(map(len, words)) > 1 else "").join(words)] = value
    return found


def tensor(polynomial, ups, fermionic, norms):
    """The normalised wave function, with an axis for each particle. An index is 2·orbital + species."""
    count = len(next(iter(polynomial)))
    one_order = np.zeros((2 * len(norms),) * count, type(next(iter(polynomial.values())) * 1.0))
    for key, value in polynomial.items():
        one_order[tuple(2 * j + (i >= ups) for i, j in enumerate(key))] = value * np.prod(
            norms[list(key)]
        )
    psi = sum(
        parity(order) ** fermionic * one_order.transpose(order)
        for order in permutations(range(count))
    )
    return psi / np.linalg.norm(psi)


def two_body(psi):
    """[α, β, a, b, c, d] = ⟨c†_aα c†_bβ c_cβ c_dα⟩."""
    pairs = psi.reshape(*[len(psi) // 2, 2] * 2, -1)
    return (
        psi.ndim
        * (psi.ndim - 1)
        * np.einsum("asbtx,dsctx->stabcd", pairs.conj(), pairs, optimize=True)
    )


def orbital_weights(psi, cut):
    """The Schmidt weights of the first orbitals, by the numbers of up and down particles there."""
    from math import comb

    found, species = {}, np.arange(len(psi)) % 2
    for count in range(psi.ndim + 1):
        part = psi[(slice(2 * cut),) * count + (slice(2 * cut, None),) * (psi.ndim - count)]
        matrix = part.reshape((2 * cut) ** count, -1)
        downs = np.array([sum(own) for own in product(species[: 2 * cut], repeat=count)])
        for own in set(downs.tolist()):
            block = matrix[downs == own]
            weights = (
                comb(psi.ndim, count)
                * np.linalg.svd(block[block.any(axis=1)][:, block.any(axis=0)], compute_uv=False)
                ** 2
                if block.any()
                else np.zeros(0)
            )
            if (weights > 1e-14).any():
                found[count - own, own] = weights[weights > 1e-14]
    return found
