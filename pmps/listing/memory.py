"""The memory that listing takes, worked out before it starts."""

import numpy as np

from pmps.arrays import Ints
from pmps.listing.coefficients import levels_of
from pmps.mps.bonds import Bonds
from pmps.mps.sizes import HIGHEST_LEVEL, Sizes
from pmps.states.droplet import Droplet

_EXACT_BYTES_PER_NUMBER = 100


def configuration_bytes(droplet: Droplet, bonds: Bonds, count: float) -> float:
    """The memory of the configurations themselves, up to their text."""
    if bonds.ceiling > HIGHEST_LEVEL:
        return np.inf
    return 1e8 + count * (40 * droplet.particles + 10 * droplet.orbitals + 250)


def coefficient_bytes(droplet: Droplet, sizes: Sizes, configurations: Ints, exact: bool) -> int:
    """The memory of finding these configurations' coefficients."""
    levels, middle = levels_of(droplet, configurations), droplet.particles // 2
    field, there = droplet.field_after(middle) % droplet.graph.cycle, levels[:, middle]
    dimensions = np.array([sizes.dimension(field, n) for n in range(there.max() + 1)])
    halves = configurations[:, :middle], configurations[:, middle:]
    # Any odd multipliers make a hash that is good enough for counting.
    keys = (half.astype(np.uint64) @ _multipliers(half.shape[1]) for half in halves)
    distinct = (there[np.unique(key, return_index=True)[1]] for key in keys)
    half_states = 8 * 2 * sum(int(dimensions[ends].sum()) for ends in distinct)
    return 10 * half_states + _exact_block_bytes(sizes, levels) if exact else half_states


def _multipliers(count: int) -> Ints:
    return np.random.default_rng(0).integers(2**63, size=count, dtype=np.uint64) | np.uint64(1)


def _exact_block_bytes(sizes: Sizes, levels: Ints) -> int:
    """Exact blocks are all formed: one for each pair of levels that some electron joins."""
    width = sizes.level + 1
    pairs = np.unique(levels[:, :-1] * width + levels[:, 1:]).tolist()
    entries = (
        sizes.dimension(0, pair // width) * sizes.dimension(0, pair % width) for pair in pairs
    )
    return _EXACT_BYTES_PER_NUMBER * len(sizes.psi_shapes()) * sum(entries)


def single_coefficient_bytes(sizes: Sizes, exact: bool) -> float:
    """The memory of one coefficient that passes through the highest level."""
    top = sizes.dimension(0, sizes.level)
    if exact:
        return _EXACT_BYTES_PER_NUMBER * 4 * top**2
    return 2e4 * top + 48 * sizes.fitting[0][-1] ** 2
