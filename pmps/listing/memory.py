"""What listing a state and measuring the list take, worked out before it starts.

Times are given as flops. The constants are fits to runs.
"""

from math import comb, inf, pi, sqrt
from typing import NamedTuple

import numpy as np

from pmps.listing.configurations import count_halves
from pmps.listing.wave_function import FockSpace
from pmps.mps.bonds import Bonds
from pmps.mps.sizes import Sizes
from pmps.states.droplet import Droplet

PROGRAM_BYTES = 1e8

_EXACT_BYTES_PER_NUMBER = 100
# In time, for each particle of a configuration, each number of a half state, and a rational one.
_FLOPS_PER_PARTICLE, _FLOPS_PER_NUMBER, _RATIONAL = 1e4, 2e3, 30
_FLOPS_PER_PAIR, _FLOPS_PER_NEUTRAL_ELEMENT = 2.5e3, 7e3
_BYTES_PER_ENTRY, _FLOPS_PER_ENTRY = 76, 3e4
_MOST_DEALT_PARTICLES = 60


class Work(NamedTuple):
    """One stage: its memory beside the list, and its time."""

    bytes: float = 0.0
    flops: float = 0.0


def list_bytes(space: FockSpace, count: float) -> float:
    """The memory of a finished list."""
    return count * (4 * space.particles + 24)


def configurations_work(space: FockSpace, count: float) -> Work:
    """Finding the configurations, and keeping them on the way to a list."""
    return Work(count * (20 * space.particles + 80), _FLOPS_PER_PARTICLE * space.particles * count)


def text_work(space: FockSpace, count: float) -> Work:
    """Writing out the patterns."""
    return Work(count * (16 * space.particles + 4 * space.orbitals + 200), 3e4 * count)


def half_states_work(
    droplet: Droplet, bonds: Bonds, sizes: Sizes, count: float, exact: bool
) -> Work:
    """Finding the coefficients by the MPS's blocks."""
    halves = count_halves(droplet, bonds)
    field = droplet.field_after(droplet.particles // 2) % droplet.graph.cycle
    dimensions = np.array([sizes.dimension(field, level) for level in range(len(halves))], float)
    numbers, rows = float(halves @ dimensions), configurations_work(FockSpace.of(droplet), count)
    flops = rows.flops + _FLOPS_PER_NUMBER * numbers
    if not exact:
        neutral = neutral_work(droplet, sizes)
        return Work(rows.bytes + 8 * 2 * numbers + neutral.bytes, flops + neutral.flops)
    # Exact blocks are all formed: one for each pair of levels that some electron joins.
    entries = len(sizes.psi_shapes()) * float(dimensions.sum()) ** 2 / 2
    rationals = 10 * 8 * 2 * numbers + _EXACT_BYTES_PER_NUMBER * entries
    return Work(rows.bytes + rationals, _RATIONAL * flops)


def neutral_work(droplet: Droplet, sizes: Sizes) -> Work:
    """Building the matrices of Ψ, and keeping them in the kernel's forms."""
    elements = sum(rows * columns for rows, columns in sizes.psi_shapes())
    building = droplet.state.families[droplet.family].construction_bytes(sizes.level)
    return Work(8.0 * 3.5 * elements + building, _FLOPS_PER_NEUTRAL_ELEMENT * elements)


def jack_work(space: FockSpace, count: float) -> Work:
    """Finding the coefficients by the recursion."""
    pairs, rows = count * comb(space.particles, 2), configurations_work(space, count)
    return Work(rows.bytes + 7.0 * pairs, rows.flops + 2 * _FLOPS_PER_PAIR * pairs)


def fluxes_work(space: FockSpace, count: float, fluxes: int) -> Work:
    """Multiplying by so many factors, which give `count` configurations."""
    memory = count * (5 * space.modes + 20 * space.particles + 200)
    return Work(memory, 3e3 * count * space.orbitals * sqrt(fluxes))


def single_coefficient_bytes(sizes: Sizes, exact: bool) -> float:
    """The memory of one coefficient that passes through the highest level."""
    top = sizes.dimension(0, sizes.level)
    if exact:
        return _EXACT_BYTES_PER_NUMBER * 4 * top**2
    return 2e4 * top + 48 * sizes.fitting[0][-1] ** 2


def removals_work(space: FockSpace, count: float, removed: int) -> Work:
    """The matrices of so many particles. For 0, anything that only looks configurations up."""
    entries = count * comb(space.particles, removed)
    at_once = entries * (1.5 / space.orbitals if removed == 2 else 1 / space.species)
    matrices = 16.0 * 6 * space.modes**2 * space.orbitals * (removed == 2)
    index = count * (3 * space.modes + 4 * space.particles + 60)
    return Work(
        index + 80 * at_once + matrices, _FLOPS_PER_PAIR * (entries + count * space.modes / 4)
    )


def _decomposition(rows: float, columns: float, blocks: float, is_complex: bool) -> Work:
    """The singular values of so many blocks. LAPACK takes a copy."""
    flops = 8 * (1 + 2 * is_complex) * rows * columns * min(rows, columns) * blocks
    return Work(8 * 2.2 * (1 + is_complex) * rows * columns, flops)


def orbital_cut_work(space: FockSpace, count: float, is_complex: bool) -> Work:
    """The likeliest block has half of the configurations, if no momentum parts it."""
    momenta = space.modulus or space.orbitals
    side = sqrt(count * 2 / momenta)
    dense = _decomposition(side, side, 2 * momenta, is_complex)
    return Work(
        dense.bytes + count * (_BYTES_PER_ENTRY + 12 * space.particles), dense.flops + 1e4 * count
    )


def dealt_sizes(space: FockSpace, count: float, in_a: int) -> tuple[float, float, float]:
    """With so many particles in A: the entries, and the rows and columns of the largest block."""
    if space.particles > _MOST_DEALT_PARTICLES:
        return inf, inf, inf
    entries, sides = count * comb(space.particles, in_a), []
    for own in (in_a, space.particles - in_a):
        slots = space.modes + (0 if space.fermionic else max(own - 1, 0))
        momenta = sqrt(1 + 2 * pi * own * (slots - own) * (slots + 1) / 12)
        # Without a momentum, the spin alone parts the blocks.
        parts = space.modulus * sqrt(1 + own * (space.species - 1)) if space.modulus else momenta
        sides.append(max(min(space.dimension(own), entries) / parts, 1.0))
    return entries, sides[0], sides[1]


def dealt_work(space: FockSpace, count: float, in_a: int, states: int, is_complex: bool) -> Work:
    """The spectrum of so many particles, in a mixture of so many states."""
    entries, rows, columns = dealt_sizes(space, count, in_a)
    dense = _decomposition(rows, states * columns, space.modulus or space.orbitals, is_complex)
    by_entry = _BYTES_PER_ENTRY + 24 * is_complex
    return Work(
        by_entry * states * entries + dense.bytes, _FLOPS_PER_ENTRY * states * entries + dense.flops
    )
