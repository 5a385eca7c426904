"""A finite state as a list of amplitudes. It knows nothing of where they came from.

A *configuration* is a row of ascending modes, and stands for the Fock state whose creation
operators are in that order.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from math import comb
from typing import Self

import numpy as np

from pmps.arrays import Floats, Ints, Numbers
from pmps.states.droplet import Droplet

MIXED = 1
"""The `modulus` of a state that has no momentum."""


@dataclass(frozen=True)
class FockSpace:
    """So many particles on so many orbitals, whose momentum is fixed up to any `modulus`."""

    orbitals: int
    particles: int
    species: int
    fermionic: bool
    modulus: int | None = None

    @classmethod
    def of(cls, droplet: Droplet, modulus: int | None = None) -> Self:
        """That in which a root lies."""
        state = droplet.state
        return cls(droplet.orbitals, droplet.particles, state.species, state.fermionic, modulus)

    @property
    def modes(self) -> int:
        """Their number."""
        return self.species * self.orbitals

    def dimension(self, particles: int) -> int:
        """The states of so many particles, whatever their momentum and spin."""
        return comb(self.modes + (0 if self.fermionic else max(particles - 1, 0)), particles)

    def conserved(self, momenta: Ints) -> Ints:
        """What is left of some momenta as a quantum number."""
        return momenta if self.modulus is None else momenta % self.modulus

    @cached_property
    def mode_keys(self) -> Ints:
        """A configuration's key is the sum of its modes', so an operator adds a constant to it.

        They are digits if 64 bits hold those. Otherwise they are a hash, under which a million
        configurations all stay apart but for a chance of 3e-8.
        """
        base = 2 if self.fermionic else self.particles + 1
        if base**self.modes <= 2**64:
            return np.array([base**mode for mode in range(self.modes)], np.uint64)
        return np.random.default_rng(0).integers(2**64, size=self.modes, dtype=np.uint64)

    def keys(self, configurations: Ints) -> Ints:
        """That of each row, which may have fewer particles."""
        keys = np.zeros(len(configurations), np.uint64)
        for column in configurations.T:
            keys += self.mode_keys[column]
        return keys

    def counts(self, configurations: Ints) -> Ints:
        """[mode, configuration]: the occupations."""
        rows, kind = np.arange(len(configurations)), np.min_scalar_type(self.particles)
        counts = np.zeros((self.modes, len(rows)), kind)
        for column in configurations.T:
            counts[column, rows] += 1
        return counts

    def grouping_signs(self, configurations: Ints) -> Ints:
        """The signs of moving all up fermions to the left, up to one that all rows share."""
        odd = np.zeros(len(configurations), np.int8)
        if self.fermionic and self.species > 1:
            odd += (configurations[:, 1::2] % 2).sum(axis=1, dtype=np.int8) % 2
        return 1 - 2 * odd


def log_factorials(configurations: Ints) -> Floats:
    """ln Π_j m_j! for each row of ascending modes."""
    total, run = np.zeros(len(configurations)), np.ones(len(configurations))
    for before, after in pairwise(configurations.T):
        run = np.where(before == after, run + 1, 1)
        total += np.log(run)
    return total


@dataclass(frozen=True)
class WaveFunction:
    """Amplitudes can underflow, so each is a sign or a phase, and a log. None is zero."""

    space: FockSpace
    configurations: Ints
    signs: Numbers
    logs: Floats

    @classmethod
    def of(cls, space: FockSpace, configurations: Ints, values: Numbers) -> Self:
        """From plain amplitudes, of which some may be zero."""
        kept = values != 0
        sizes = np.abs(values[kept])
        return cls(space, configurations[kept], values[kept] / sizes, np.log(sizes))

    @property
    def log_norm(self) -> float:
        """Measurements take it to be 0."""
        peak = self.logs.max(initial=-np.inf)
        return float(peak + np.log(np.exp(2 * (self.logs - peak)).sum() or 1.0) / 2)

    def normalised(self) -> Self:
        """The same with the norm 1."""
        return replace(self, logs=self.logs - self.log_norm)

    @property
    def amplitudes(self) -> Numbers:
        """The amplitude of each Fock state."""
        return self.signs * np.exp(self.logs)

    @property
    def orbitals(self) -> Ints:
        """Those of each configuration's particles."""
        return self.configurations // self.space.species

    def occupations(self) -> Floats:
        """⟨n_j⟩, with a row for each species."""
        weights = np.exp(2 * self.logs)
        counts = [np.bincount(own, weights, self.space.modes) for own in self.configurations.T]
        by_species: Floats = np.sum(counts, axis=0).reshape(-1, self.space.species).T
        return by_species
