"""The coefficients of a droplet: all of them, or one.

Listing meets in the middle. Each distinct first half of a configuration gives one bond state, and
each second half one row; their products, taken level by level, are the coefficients.

Fermions of two species are in the order of their modes here. Results have all up ones first.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from pmps.arrays import Floats, Ints, Numbers
from pmps.listing.electrons import Electrons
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


def grouping_signs(droplet: Droplet, configurations: Ints) -> Ints:
    """The signs, relative to the first row's, of moving all up fermions to one side."""
    if not (droplet.downs and droplet.state.fermionic):
        return np.ones(len(configurations), np.int8)
    swaps = (configurations % 2) @ np.arange(droplet.particles)
    signs: Ints = 1 - 2 * ((swaps - swaps[0]) % 2)
    return signs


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
    return value / root * int(grouping_signs(droplet, np.array([droplet.modes, modes]))[1])


def log_factorials(configurations: Ints) -> Floats:
    """ln Π_j m_j! for each row of ascending modes."""
    total, run = np.zeros(len(configurations)), np.ones(len(configurations))
    for before, after in pairwise(configurations.T):
        run = np.where(before == after, run + 1, 1)
        total += np.log(run)
    return total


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


@dataclass(frozen=True)
class WaveFunction:
    """A normalised state. Amplitudes can underflow, so each is a sign or a phase, and a log."""

    droplet: Droplet
    configurations: Ints
    signs: Numbers
    logs: Floats

    @classmethod
    def of(
        cls, geometry: Geometry, droplet: Droplet, configurations: Ints, values: Floats
    ) -> "WaveFunction":
        """From the nonzero coefficients in unnormalised orbitals."""
        logs = np.log(np.abs(values)) + log_normalisations(geometry, droplet, configurations)
        norm = logs.max() + np.log(np.exp(2 * (logs - logs.max())).sum()) / 2
        return cls(droplet, configurations, np.sign(values), logs - norm)

    @property
    def amplitudes(self) -> Numbers:
        """The amplitude of each Fock state."""
        return self.signs * np.exp(self.logs)

    @property
    def orbitals(self) -> Ints:
        """Those of each configuration's particles."""
        return self.configurations // self.droplet.state.species

    def occupations(self) -> Floats:
        """⟨n_j⟩, with a row for each species."""
        species, weights = self.droplet.state.species, np.exp(2 * self.logs)
        modes = species * self.droplet.orbitals
        counts = [np.bincount(own, weights, modes) for own in self.configurations.T]
        by_species: Floats = np.sum(counts, axis=0).reshape(-1, species).T
        return by_species

    def level_weights(self, p_max: int) -> dict[int, Floats]:
        """After each particle, the probability of each level, where a bond follows."""
        levels, weights = self.droplet.stations(self.configurations), np.exp(2 * self.logs)
        levels %= STATION
        on_bond = np.diff(self.orbitals, axis=1, append=self.droplet.orbitals) > 0
        return {
            placed: np.bincount(levels[here, placed], weights[here], p_max + 1).astype(float)
            for placed, here in enumerate(on_bond.T, 1)
        }
