"""The configurations of a ring's momentum, and the levels through which they pass.

Let d be the root's orbitals, continued by d_{l+N} = d_l + N_φ. A configuration λ has the *winding*
n = (Σλ − Σd)/N_φ: so many more particles than in the root lie before the seam. Its particle l then
raises the level by λ_l − d_{l+n}, and after all N the level is back where it started.
"""

from typing import NamedTuple

import numpy as np

from pmps.arrays import Floats, Ints
from pmps.states.ring import Ring


def _completions(ring: Ring) -> Floats:
    """[p, j, k]: the ways to put p particles on the orbitals from j on, with the momentum k."""
    ways = np.zeros((ring.particles + 1, ring.orbitals + 2, ring.orbitals))
    ways[0, :, 0] = 1
    for p in range(1, ring.particles + 1):
        for j in reversed(range(ring.orbitals)):
            ways[p, j] = ways[p, j + 1] + np.roll(ways[p - 1, j + ring.state.fermionic], j)
    return ways


def count_configurations(ring: Ring) -> float:
    """The dimension of the ring's momentum sector."""
    return float(_completions(ring)[-1, 0, ring.momentum])


def list_configurations(ring: Ring) -> Ints:
    """All of them as rows of ascending orbitals: the root, and then the others in order."""
    possible, gap = _completions(ring) > 0, int(ring.state.fermionic)
    found, orbitals = np.zeros((1, 0), np.int16), np.arange(ring.orbitals)
    lacking, first = np.array([ring.momentum]), np.zeros(1, int)
    for rest in reversed(range(ring.particles)):
        leaves = possible[rest, orbitals + gap, (orbitals[:, None] - orbitals) % ring.orbitals]
        parent, choice = np.nonzero(leaves[lacking] & (orbitals >= first[:, None]))
        found = np.column_stack([found[parent], choice.astype(np.int16)])
        lacking, first = (lacking[parent] - choice) % ring.orbitals, choice + gap
    root = int(np.flatnonzero((found == np.array(ring.positions, np.int16)).all(axis=1))[0])
    found[: root + 1] = np.roll(found[: root + 1], 1, axis=0)
    return found


class Loops(NamedTuple):
    """The distinct closed paths through the levels. Shifted configurations share one.

    A row of `levels` starts and ends on its lowest level, 0, and on the row's `field`. There, the
    path has the `exponent` Σ(λ² − d²)/2. Each configuration has a `loop` and a `winding`.
    """

    field: Ints
    levels: Ints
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

    winding = (configurations.sum(axis=1, dtype=int) - root.sum()) // ring.orbitals
    after = np.cumsum(configurations - root_orbitals(winding), axis=1, dtype=np.int16)
    after -= after.min(axis=1, keepdims=True)
    last = _lowest_place(after)
    turned = np.take_along_axis(after, (last[:, None] + 1 + slots) % count, axis=1)
    first = (winding + last + 1) % count
    rows = np.column_stack([((ring.field + first) % cycle).astype(np.int16), turned])
    order = np.lexsort(rows.T[::-1])
    is_new = np.r_[True, np.diff(rows[order], axis=0).any(axis=1)]
    loop, distinct = np.empty(len(rows), int), order[is_new]
    loop[order] = np.cumsum(is_new) - 1
    levels = np.pad(turned[distinct], ((0, 0), (1, 0))).astype(int)
    rises = np.diff(levels, axis=1)
    exponent = (rises * (root_orbitals(first[distinct]) + rises / 2)).sum(axis=1)
    return Loops(rows[distinct, 0], levels, exponent, loop, winding)


def _lowest_place(levels: Ints) -> Ints:
    """A zero of each row. A hash decides ties, so that turned copies of a row mostly agree."""
    count = levels.shape[1]
    multipliers = np.random.default_rng(0).random(count)
    hashes = levels @ np.array([np.roll(multipliers, k) for k in range(count)], np.float32).T
    places: Ints = np.where(levels == 0, hashes, np.inf).argmin(axis=1)
    return places
