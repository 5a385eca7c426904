"""Counting and listing the configurations that are squeezed from a droplet's root.

A configuration is its particles' orbitals. After i particles it has a *shift*, the last one's
distance from the densest pattern, and a level, which is the sum of the shifts so far.
"""

from collections.abc import Iterator

import numpy as np

from pmps.arrays import Floats, Ints
from pmps.mps.bonds import Bonds
from pmps.states.droplet import Droplet
from pmps.states.patterns import format_pattern


def _completions(droplet: Droplet, p_max: int, top: int) -> Iterator[Floats]:
    """From the last particle back: the ways to finish, by [top + shift, level] after it."""
    floors, densest = droplet.levels(droplet.positions), droplet.densest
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
        if not droplet.state.fermionic:
            table += onward[same_orbital.clip(0)]
        table[:, : floors[i + 1]] = 0
        yield table


def count_configurations(droplet: Droplet, bonds: Bonds) -> tuple[float, bool]:
    """The number of configurations, and whether that is exact and not just a lower bound."""
    top = min(bonds.ceiling, droplet.top_level)
    affordable = max(int((2e7 / droplet.particles) ** 0.5), droplet.edge_level)
    counted = min(top, affordable)
    with np.errstate(over="ignore", invalid="ignore"):
        for table in _completions(droplet, bonds.p_max, counted):
            np.minimum(table, 1e290, out=table)
    total = float(np.trace(table[counted:]))
    return total, counted == top and total < 1e290


def list_configurations(droplet: Droplet, bonds: Bonds) -> Ints:
    """All configurations, a row each, the root first."""
    top = min(bonds.ceiling, droplet.top_level)
    tables = list(_completions(droplet, bonds.p_max, top))[::-1]
    found, levels = np.zeros((1, 0), np.int32), np.zeros(1, int)
    for i, table in enumerate(tables):
        parents, choices = [], []
        for shift in range(-top, top + 1):
            position, landing = droplet.densest[i] + shift, levels + shift
            fits = (
                (landing >= 0) & (landing <= top) & (table[top + shift, landing.clip(0, top)] > 0)
            )
            if i:
                apart = (position > found[:, -1]) & (levels <= bonds.p_max)
                fits &= apart | ((position == found[:, -1]) & (not droplet.state.fermionic))
            parents.append(np.flatnonzero(fits))
            choices.append(np.full(len(parents[-1]), position, np.int32))
        parent, choice = np.concatenate(parents), np.concatenate(choices)
        found = np.column_stack([found[parent], choice])
        levels = levels[parent] + choice - droplet.densest[i]
    return found[np.lexsort(found.T[::-1])]


def as_patterns(configurations: Ints, orbitals: int) -> np.ndarray:
    """Each row as an occupation pattern, in text."""
    occupations = np.zeros((len(configurations), orbitals), np.uint16)
    for column in configurations.T:
        occupations[np.arange(len(column)), column] += 1
    return as_text(occupations)


def as_text(occupations: np.ndarray) -> np.ndarray:
    """Each row of occupations as a pattern."""
    if occupations.max() > 9:
        return np.array([format_pattern(row) for row in occupations.tolist()])
    return (occupations + ord("0")).astype(np.uint32).view(f"U{occupations.shape[1]}")[:, 0]
