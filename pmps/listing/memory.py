"""What listing a droplet takes, worked out before it starts."""

import numpy as np

from pmps.listing.configurations import count_halves
from pmps.mps.bonds import Bonds
from pmps.mps.sizes import Sizes
from pmps.states.droplet import Droplet

_EXACT_BYTES_PER_NUMBER = 100
# In time, for each particle of a configuration, each number of a half state, and a rational one.
_FLOPS_PER_PARTICLE, _FLOPS_PER_NUMBER, _RATIONAL = 4e3, 2e3, 30


def configuration_bytes(droplet: Droplet, count: float) -> float:
    """The memory of the configurations themselves, up to their text."""
    return 1e8 + count * (20 * droplet.particles + 4 * droplet.orbitals + 230)


def coefficient_cost(
    droplet: Droplet, bonds: Bonds, sizes: Sizes, count: float, exact: bool
) -> tuple[float, float]:
    """The memory and the flops of finding so many configurations' coefficients."""
    halves = count_halves(droplet, bonds)
    field = droplet.field_after(droplet.particles // 2) % droplet.graph.cycle
    dimensions = np.array([sizes.dimension(field, level) for level in range(len(halves))], float)
    numbers = float(halves @ dimensions)
    flops = _FLOPS_PER_PARTICLE * droplet.particles * count + _FLOPS_PER_NUMBER * numbers
    if not exact:
        return 8 * 2 * numbers, flops
    # Exact blocks are all formed: one for each pair of levels that some electron joins.
    entries = len(sizes.psi_shapes()) * float(dimensions.sum()) ** 2 / 2
    return 10 * 8 * 2 * numbers + _EXACT_BYTES_PER_NUMBER * entries, _RATIONAL * flops


def single_coefficient_bytes(sizes: Sizes, exact: bool) -> float:
    """The memory of one coefficient that passes through the highest level."""
    top = sizes.dimension(0, sizes.level)
    if exact:
        return _EXACT_BYTES_PER_NUMBER * 4 * top**2
    return 2e4 * top + 48 * sizes.fitting[0][-1] ** 2
