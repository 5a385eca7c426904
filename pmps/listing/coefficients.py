"""The coefficients of a droplet: all of them, or one.

Listing meets in the middle. Each distinct first half of a configuration gives one bond state, and
each second half one row; their products, taken level by level, are the coefficients.

Fermions of two species are in the order of their modes here. Results have all up ones first.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from pmps.arrays import Floats, Ints
from pmps.listing.electrons import Electrons
from pmps.listing.wave_function import FockSpace, WaveFunction, log_factorials
from pmps.mps.geometry import Cylinder, Geometry
from pmps.states.droplet import STATION, Droplet


def half_states(
    electrons: Electrons, levels: Ints, start: np.ndarray, backward: bool
) -> tuple[dict[int, np.ndarray], Ints]:
    """What the first halves of the configurations, or their second ones, make of a matrix `start`.

    The `levels` are stations, which tell the species too. For each it gives an array [state, half,
    column of the start]; and each row's half.
    """
    particles = levels.shape[1] - 1
    steps = range(particles // 2, particles)[::-1] if backward else range(particles // 2)
    states = {int(levels[0, -1 if backward else 0]): start[:, None, :]}
    columns = np.zeros(len(levels), int)
    width = int(levels.max()) + 1
    for placed in steps:
        old, new = levels[:, placed + backward], levels[:, placed + (not backward)]
        moves, inverse = np.unique((new * width + old) * len(levels) + columns, return_inverse=True)
        kinds, parents = np.divmod(moves, len(levels))
        parts: dict[int, list[np.ndarray]] = {}
        for first, stop in pairwise(np.flatnonzero(np.diff(kinds, prepend=-1, append=-1))):
            target, source = divmod(int(kinds[first]), width)
            ends = (target, source) if backward else (source, target)
            chosen = states[source][:, parents[first:stop]]
            moved = electrons.apply(placed, *ends, chosen.reshape(len(chosen), -1), backward)
            parts.setdefault(target, []).append(moved.reshape(-1, *chosen.shape[1:]))
        states = {level: np.hstack(parts.pop(level)) for level in list(parts)}
        targets = kinds // width
        columns = (np.arange(len(moves)) - np.searchsorted(targets, targets))[inverse]
    return states, columns


def grouping_signs(space: FockSpace, configurations: Ints) -> Ints:
    """The signs, relative to the first row's, of moving all up fermions to one side."""
    signs = space.grouping_signs(configurations)
    relative: Ints = signs * signs[0]
    return relative


def coefficients(electrons: Electrons, configurations: Ints) -> np.ndarray:
    """The monomial or Slater coefficient of each row, relative to the first."""
    particles = electrons.droplet.particles
    levels, middle = electrons.droplet.stations(configurations), particles // 2
    left, left_columns = half_states(electrons, levels, np.array([[electrons.one]]), False)
    right, right_columns = half_states(electrons, levels, electrons.edge()[:, None], True)
    values = np.full(len(levels), electrons.one)
    for level in left:
        here = levels[:, middle] == level
        products = electrons.products(left[level][:, :, 0], right[level][:, :, 0])
        values[here] = products[left_columns[here], right_columns[here]]
    ratios: np.ndarray = values / values[0]
    return ratios


def coefficient(electrons: Electrons, modes: Sequence[int]) -> Any:
    """One configuration's coefficient relative to the root's, in time linear in the particles."""
    droplet, edge = electrons.droplet, electrons.edge()[:, None]
    value, root = (
        electrons.products(edge, electrons.state(stations)[:, None])[0, 0]
        for stations in droplet.stations(np.array([modes, droplet.modes])).tolist()
    )
    signs = grouping_signs(FockSpace.of(droplet), np.array([droplet.modes, modes]))
    return value / root * int(signs[1])


def log_normalisations(geometry: Geometry, droplet: Droplet, configurations: Ints) -> Floats:
    """The log of what turns coefficients into amplitudes of Fock states, relative to the root's."""
    orbitals, root = configurations // droplet.state.species, np.array([droplet.positions])
    if isinstance(geometry, Cylinder):
        logs = geometry.tau / 2 * (orbitals.astype(np.int64) ** 2 - root**2).sum(axis=1)
    else:
        weights = np.array([geometry.log_weight(j) for j in range(droplet.orbitals)])
        logs = (weights[orbitals] - weights[root]).sum(axis=1)
    total: Floats = (
        logs - (log_factorials(configurations) - log_factorials(np.array([droplet.modes]))) / 2
    )
    return total


def wave_function(
    geometry: Geometry, droplet: Droplet, configurations: Ints, values: Floats
) -> WaveFunction:
    """The normalised state of these coefficients in unnormalised orbitals."""
    bare = WaveFunction.of(FockSpace.of(droplet), configurations, values)
    logs = bare.logs + log_normalisations(geometry, droplet, bare.configurations)
    return replace(bare, logs=logs).normalised()


def level_weights(droplet: Droplet, state: WaveFunction, p_max: int) -> dict[int, Floats]:
    """After each particle, the probability of each level, where a bond follows."""
    levels, weights = droplet.stations(state.configurations), np.exp(2 * state.logs)
    levels %= STATION
    on_bond = np.diff(state.orbitals, axis=1, append=droplet.orbitals) > 0
    return {
        placed: np.bincount(levels[here, placed], weights[here], p_max + 1).astype(float)
        for placed, here in enumerate(on_bond.T, 1)
    }
