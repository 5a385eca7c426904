"""Counting and listing the configurations that are squeezed from a droplet's root.

A configuration is its particles' modes, which for one species are their orbitals. After i particles
it has a *shift*, the last one's distance from the densest pattern, and a level, which is the sum of
the shifts so far.
"""

from collections.abc import Iterator
from itertools import islice, product
from math import comb

import numpy as np

from pmps.arrays import Floats, Ints
from pmps.listing.wave_function import FockSpace
from pmps.mps.bonds import Bonds
from pmps.mps.sizes import HIGHEST_LEVEL
from pmps.states.droplet import Droplet
from pmps.states.species import ONE, format_contents

_MOST_PARTICLES_COUNTED = 60


def _completions(droplet: Droplet, p_max: int, top: int) -> Iterator[Floats]:
    """From the last particle back: the ways to finish, by [top + shift, level] after it."""
    floors, densest = droplet.root_levels, droplet.densest
    shifts, levels = np.arange(-top, top + 1)[:, None], np.arange(top + 1)
    table = np.zeros((2 * top + 1, top + 1))
    table[:, droplet.edge_level] = 1
    yield table
    for i in reversed(range(droplet.particles - 1)):
        landing = levels + shifts
        onward = np.take_along_axis(table, landing.clip(0, top), axis=1)
        onward[(landing < 0) | (landing > top)] = 0
        onward = np.vstack([np.zeros(top + 1), onward, np.zeros(top + 1)])
        same_orbital = np.arange(1, 2 * top + 2) - (densest[i + 1] - densest[i])
        further = np.cumsum(onward[::-1], axis=0)[::-1][(same_orbital + 1).clip(0)]
        table = further * (levels <= p_max)
        if droplet.state.shares_orbitals:
            table += onward[same_orbital.clip(0)]
        table[:, : floors[i + 1]] = 0
        yield table


def count_configurations(droplet: Droplet, bonds: Bonds) -> tuple[float, bool]:
    """The number of configurations, and whether that is all and not just a lower bound.

    With two species, a large droplet's is too high.
    """
    top = min(bonds.ceiling, droplet.top_level)
    if droplet.downs and droplet.particles <= _MOST_PARTICLES_COUNTED and top <= HIGHEST_LEVEL:
        return _count_of_two_species(droplet, bonds.p_max, top), True
    affordable = max(int((2e7 / droplet.particles) ** 0.5), droplet.edge_level)
    counted = min(top, affordable)
    with np.errstate(over="ignore", invalid="ignore"):
        for table in _completions(droplet, bonds.p_max, counted):
            np.minimum(table, 1e290, out=table)
    total = float(np.trace(table[counted:]))
    complete = counted == top and total < 1e290
    if droplet.downs:
        ways = comb(droplet.particles, min(droplet.downs, droplet.particles - droplet.downs, 60))
        total = min(total * min(ways, 1e18), _fock_dimension(droplet))
    return total, complete


def _count_of_two_species(droplet: Droplet, p_max: int, top: int) -> float:
    """By the ways to [the last particle's mode, downs, level]."""
    levels, lowest = np.arange(top + 1), droplet.lowest_levels()
    ways = np.zeros((2 * droplet.orbitals, droplet.downs + 1, top + 1))
    for i, densest in enumerate(droplet.densest):
        below, following = np.cumsum(ways * (levels <= p_max), axis=0), np.zeros_like(ways)
        orbitals = range(max(densest - top, 0), min(densest + top + 1, droplet.orbitals))
        for j, own in product(orbitals, range(2)):
            before = ways[2 * j : 2 * j + own + 1 - droplet.state.fermionic].sum(axis=0)
            before += below[2 * j - 1] if j else 0
            before[0, 0] += not i
            sources = levels[(levels + j - densest >= 0) & (levels + j - densest <= top)]
            following[2 * j + own, own:, sources + j - densest] = before[
                : len(before) - own, sources
            ].T
        floors = np.maximum(lowest[i + 1], droplet.root_levels[i + 1])
        ways = following * (levels >= floors[:, None])
    return float(ways[:, -1, droplet.edge_level].sum())


def count_halves(droplet: Droplet, bonds: Bonds) -> Floats:
    """For each level after the first half of the particles: the distinct halves that meet there.

    With two species, the number may be somewhat too high.
    """
    top = min(bonds.ceiling, droplet.top_level)
    middle, densest = droplet.particles // 2, droplet.densest
    if not middle:
        return np.ones(1)
    later = list(islice(_completions(droplet, bonds.p_max, top), droplet.particles - middle + 1))
    shifts, levels = np.arange(-top, top + 1)[:, None], np.arange(top + 1)
    floors, earlier = droplet.root_levels, (shifts == levels).astype(float)

    def following(table: Floats, i: int) -> Floats:
        """From the ways to [top + shift, level] after particle i − 1, to those after i."""
        nearest = (
            shifts[:, 0] + top + densest[i] - densest[i - 1] - (not droplet.state.shares_orbitals)
        )
        before = np.cumsum(table, axis=0)[nearest.clip(0, 2 * top)] * (nearest >= 0)[:, None]
        source = levels - shifts
        possible = (source >= floors[i]) & (source <= top)
        return np.take_along_axis(before, source.clip(0, top), axis=1) * possible

    for i in range(1, middle):
        earlier = following(earlier, i)
    first = (earlier * (later[-1] > 0)).sum(axis=0)
    second = later[-2] * (following(earlier, middle) > 0)
    total = first + np.bincount((levels - shifts).clip(0, top).ravel(), second.ravel(), top + 1)
    colourings = comb(middle, min(droplet.downs, middle // 2))
    # Pauli's principle forbids most of those: 3 in 4 or more, in the catalogue's states.
    halves: Floats = total * (max(colourings / 3, 1) if droplet.state.fermionic else colourings)
    return halves


def _fock_dimension(droplet: Droplet) -> float:
    """The states of two species that have the root's numbers and its momentum."""
    momentum, fermionic = sum(droplet.positions), droplet.state.fermionic
    if droplet.particles > _MOST_PARTICLES_COUNTED:
        return np.inf
    ways = np.zeros((droplet.particles + 1, momentum + 1))
    ways[0, 0] = 1
    for j in range(min(droplet.orbitals, momentum + 1)):
        for count in range(1, len(ways))[:: -1 if fermionic else 1]:
            ways[count, j:] += ways[count - 1, : momentum + 1 - j]
    return float(ways[droplet.particles - droplet.downs] @ ways[droplet.downs, ::-1])


def list_configurations(droplet: Droplet, bonds: Bonds) -> Ints:
    """All configurations, a row each, the root first."""
    top = min(bonds.ceiling, droplet.top_level)
    tables = list(_completions(droplet, bonds.p_max, top))[::-1]
    species, lowest = droplet.state.species, droplet.lowest_levels()
    found, levels, downs = np.zeros((1, 0), np.int32), np.zeros(1, int), np.zeros(1, int)
    for i, table in enumerate(tables):
        parents, choices = [], []
        first = found[:, -1].min() // species - droplet.densest[i] if i else -top
        shifts = range(max(first, -levels.max(), -top), top - levels.min() + 1)
        for shift, own in product((s for s in shifts if table[top + s].any()), range(species)):
            position, landing = droplet.densest[i] + shift, levels + shift
            mode, missing = species * position + own, droplet.downs - downs - own
            floor = lowest[i + 1, (downs + own).clip(max=droplet.downs)]
            fits = (landing >= floor) & (landing <= top)
            fits &= (missing >= 0) & (missing < droplet.particles - i)
            fits &= table[top + shift, landing.clip(0, top)] > 0
            if i:
                fits &= mode >= found[:, -1] + droplet.state.fermionic
                fits &= (levels <= bonds.p_max) | (position == found[:, -1] // species)
            parents.append(np.flatnonzero(fits))
            choices.append(np.full(len(parents[-1]), mode, np.int32))
        parent, choice = np.concatenate(parents), np.concatenate(choices)
        found = np.column_stack([found[parent], choice])
        levels = levels[parent] + choice // species - droplet.densest[i]
        downs = downs[parent] + choice % species
    return with_root_first(found[np.lexsort(found.T[::-1])], droplet)


def with_root_first(configurations: Ints, droplet: Droplet) -> Ints:
    """In place. The others keep their order."""
    is_root = (configurations == np.array(droplet.modes, configurations.dtype)).all(axis=1)
    up_to_root = configurations[: np.argmax(is_root) + 1]
    up_to_root[:] = np.roll(up_to_root, 1, axis=0)
    return configurations


def as_patterns(configurations: Ints, space: FockSpace) -> np.ndarray:
    """Each row as a pattern, in text."""
    counts = space.counts(configurations).T.astype(np.uint16)
    return as_text(*(counts[:, own :: space.species] for own in range(space.species)))


def as_text(*counts: np.ndarray) -> np.ndarray:
    """From each species' rows of occupations to patterns."""
    if len(counts) == 1:
        is_short, characters = counts[0].max() <= 9, counts[0] + ord("0")
    else:
        is_short = max(own.max() for own in counts) <= 1
        characters = np.array(list(map(ord, "0udX")))[(counts[0] + 2 * counts[1]).clip(max=3)]
    if is_short:
        return np.ascontiguousarray(characters, np.uint32).view(f"U{characters.shape[1]}")[:, 0]
    contents = np.tensordot(ONE[: len(counts)], np.array(counts, int), 1)
    return np.array([format_contents(row, len(counts)) for row in contents.tolist()])
