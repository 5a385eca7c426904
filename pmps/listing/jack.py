"""All coefficients of a Jack polynomial, by the recursion of states/jack.py. It needs no CFT.

The ν from which one pair squeezes to μ are those that share its other particles, and lie lower. So
each such *remainder* keeps a running sum, and the configurations follow in waves of equal summed
levels. Fermions have the same recursion for their Slater coefficients, with g − 1 in place of g,
and with μ_i − μ_j in place of ν_i − ν_j.
"""

from fractions import Fraction
from itertools import pairwise
from math import comb

import numpy as np

from pmps.arrays import Floats, Ints
from pmps.listing.electrons import bosonic_parent
from pmps.listing.removals import Removals
from pmps.listing.wave_function import FockSpace
from pmps.states.droplet import Droplet

# Relative to the terms of its sum, rounding leaves far less than this of an exact zero.
_NOISE = 1e-12


def regular_coupling(droplet: Droplet) -> Fraction | None:
    """Its g = 1/α, if it is a Jack, or one times a Vandermonde, and no step divides by zero.

    E(root) − E(μ) ≥ 2·Σ_i level_i·(gap_i + g), with the bosonic root's gaps. Within one of its
    orbitals the levels are convex, so that is positive if each gap outweighs its two orbitals.
    """
    if droplet.state.species > 1 or not (found := bosonic_parent(droplet)):
        return None
    parent, alpha = found
    if droplet.state.q - parent.state.q != droplet.state.fermionic:
        return None
    filled = [(j, count) for j, count in enumerate(parent.root) if count]
    is_regular = all(k - j > (m + n) / -alpha for (j, m), (k, n) in pairwise(filled))
    return 1 / alpha if is_regular else None


def _pair_number(first: Ints, second: Ints) -> Ints:
    """That of the particles first < second."""
    first, second = first.astype(np.int32), second.astype(np.int32)
    return second * (second - 1) // 2 + first


def _remainders(space: FockSpace, configurations: Ints) -> tuple[Ints, int]:
    """[pair, configuration]: the number of what is left without the pair; and how many there are.

    Of the bosons on one orbital, only the first ones stand for their pairs.
    """
    removals, count = Removals(space, configurations), 0
    table = np.zeros((comb(space.particles, 2), len(configurations)), np.uint32)
    for pairs in removals.pairs_by_total().values():
        sources, numbers, _ = removals.matched(pairs)
        for (a, b), own, part in zip(
            pairs, sources, np.split(numbers, np.cumsum(list(map(len, sources))))
        ):
            pair = _pair_number(removals.before[a][own], removals.before[b][own] + (a == b))
            table[pair, removals.order[own]] = part.astype(np.uint32) + count
        count += int(numbers.max(initial=-1)) + 1
    return table, count


def jack_coefficients(droplet: Droplet, configurations: Ints, coupling: Fraction) -> Floats:
    """Those of all rows that are squeezed from the first, which is the root."""
    space, g = FockSpace.of(droplet), coupling - droplet.state.fermionic
    depths = configurations @ np.arange(space.particles, 0, -1, dtype=np.int32)
    order = np.argsort(depths, kind="stable")
    rows, depths = configurations[order], depths[order].astype(np.int64) - depths[0]
    squares = np.einsum("ij,ij->i", rows, rows).astype(np.int64)
    # Both sides of the recursion are multiplied by g's denominator, which keeps the gaps whole.
    gaps = g.denominator * (squares[0] - squares) + 2 * g.numerator * depths
    table, count = _remainders(space, rows)
    second, first = np.tril_indices(space.particles, -1)
    signs = 1 - 2 * ((first + second)[:, None] % 2)
    sums, values = np.zeros(count, np.longdouble), np.ones(len(rows), np.longdouble)
    for start, stop in pairwise([*np.flatnonzero(np.diff(depths, prepend=-1)), len(rows)]):
        wave, slots = rows[start:stop].T, table[:, start:stop]
        apart = wave[second] - wave[first]
        taken, given = (signs * apart, signs) if space.fermionic else (1, apart)
        if not space.fermionic:
            places = np.arange(space.particles)[:, None]
            leaders = np.maximum.accumulate(places * (np.diff(wave, axis=0, prepend=-1) > 0))
            pairs = _pair_number(leaders[first], leaders[second] + (apart == 0))
            slots = np.take_along_axis(slots, pairs, axis=0)
        earlier = sums[slots]
        if start:
            total = (terms := taken * earlier).sum(axis=0)
            total[np.abs(total) < _NOISE * np.abs(terms).sum(axis=0)] = 0
            values[start:stop] = 2 * g.numerator * total / gaps[start:stop]
        # Equal pairs of bosons are one ν, and so count once.
        sums[slots] = earlier + given * values[start:stop]
    found = np.empty(len(rows))
    found[order] = values
    return found
