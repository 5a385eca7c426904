"""The configurations of a ring's momentum, and the levels through which they pass.

Let d be the root's orbitals, continued by d_{l+N} = d_l + N_φ. A configuration λ has the *winding*
n = (Σλ − Σd)/N_φ: so many more particles than in the root lie before the seam. Its particle l then
raises the level by λ_l − d_{l+n}, and after all N the level is back where it started.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from pmps.arrays import Floats, Ints
from pmps.listing.configurations import with_root_first
from pmps.states.droplet import STATION
from pmps.states.ring import Ring


def _completions(ring: Ring) -> Floats:
    """[p, d, m, k]: the ways to put p particles, d of them down, on the modes from m on, with the
    momentum k. The last d stands for −1."""
    species = ring.state.species
    modes = species * ring.orbitals
    ways = np.zeros((ring.particles + 1, ring.downs + 2, modes + 2, ring.orbitals))
    ways[0, 0, :, 0] = 1
    for p, mode in product(range(1, ring.particles + 1), reversed(range(modes))):
        rest = ways[p - 1, np.arange(ring.downs + 1) - mode % species, mode + ring.state.fermionic]
        ways[p, :-1, mode] = ways[p, :-1, mode + 1] + np.roll(rest, mode // species, axis=1)
    return ways


def count_configurations(ring: Ring) -> float:
    """The dimension of the ring's momentum sector."""
    return float(_completions(ring)[-1, ring.downs, 0, ring.momentum])


def list_configurations(ring: Ring) -> Ints:
    """All of them as rows of ascending modes: the root, and then the others in order."""
    possible, gap = _completions(ring) > 0, int(ring.state.fermionic)
    found, modes = np.zeros((1, 0), np.int16), np.arange(ring.state.species * ring.orbitals)
    orbitals, species = np.divmod(modes, ring.state.species)
    lacking, downs, first = np.array([ring.momentum]), np.array([ring.downs]), np.zeros(1, int)
    every_down, every_momentum = np.ix_(range(ring.downs + 1), range(ring.orbitals), [0])[:2]
    for rest in reversed(range(ring.particles)):
        leaves = possible[
            rest, every_down - species, modes + gap, (every_momentum - orbitals) % ring.orbitals
        ]
        parent, choice = np.nonzero(leaves[downs, lacking] & (modes >= first[:, None]))
        found = np.column_stack([found[parent], choice.astype(np.int16)])
        lacking, first = (lacking[parent] - orbitals[choice]) % ring.orbitals, choice + gap
        downs = downs[parent] - species[choice]
    return with_root_first(found, ring)


class Loops(NamedTuple):
    """The distinct closed paths through the levels. Shifted configurations share one.

    A row of `stations` starts and ends on its lowest level, 0, and on the row's `field`. There, the
    path has the `exponent` Σ(λ² − d²)/2. Each configuration has a `loop` and a `winding`.
    """

    field: Ints
    stations: Ints
    exponent: Floats
    loop: Ints
    winding: Ints


def loops_of(ring: Ring, configurations: Ints) -> Loops:
    """Those of some configurations."""
    count, slots = ring.particles, np.arange(ring.particles)
    root, cycle = np.array(ring.positions), len(ring.state.families[ring.family].fields)

    def root_orbitals(first: Ints) -> Ints:
        turns, within = np.divmod(np.arange(-count, 3 * count), count)
        continued = (root[within] + turns * ring.orbitals).astype(np.int16)
        windows: Ints = np.lib.stride_tricks.sliding_window_view(continued, count)[first + count]
        return windows

    configurations, species = np.divmod(configurations, ring.state.species)
    winding = (configurations.sum(axis=1, dtype=int) - root.sum()) // ring.orbitals
    after = np.cumsum(configurations - root_orbitals(winding), axis=1, dtype=np.int16)
    after -= after.min(axis=1, keepdims=True)
    last = _lowest_place(after)
    turn = (last[:, None] + 1 + slots) % count
    turned = np.take_along_axis(after, turn, axis=1)
    if ring.downs:
        turned += STATION * np.cumsum(
            np.take_along_axis(species, turn, axis=1), axis=1, dtype=np.int16
        )
    first = (winding + last + 1) % count
    rows = np.column_stack([((ring.field + first) % cycle).astype(np.int16), turned])
    order = np.lexsort(rows.T[::-1])
    is_new = np.r_[True, np.diff(rows[order], axis=0).any(axis=1)]
    loop, distinct = np.empty(len(rows), int), order[is_new]
    loop[order] = np.cumsum(is_new) - 1
    stations = np.pad(turned[distinct], ((0, 0), (1, 0))).astype(int)
    rises = np.diff(stations % STATION if ring.downs else stations, axis=1)
    exponent = (rises * (root_orbitals(first[distinct]) + rises / 2)).sum(axis=1)
    return Loops(rows[distinct, 0], stations, exponent, loop, winding)


def _lowest_place(levels: Ints) -> Ints:
    """A zero of each row. A hash decides ties, so that turned copies of a row mostly agree."""
    count = levels.shape[1]
    multipliers = np.random.default_rng(0).random(count)
    hashes = levels @ np.array([np.roll(multipliers, k) for k in range(count)], np.float32).T
    places: Ints = np.where(levels == 0, hashes, np.inf).argmin(axis=1)
    return places
