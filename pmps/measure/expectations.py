"""Expectation values of products of creation and annihilation operators.

A fermion's operator carries the Jordan-Wigner sign (−1)^m of every orbital before its own, so a
product of them is a product of operators on single orbitals. Within an orbital, up comes before
down.
"""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from pmps.arrays import Floats, Ints
from pmps.mps.geometry import Geometry
from pmps.run import Run
from pmps.states.species import ONE, by_species
from pmps.states.state import State
from pmps.transfer.operator import Local
from pmps.transfer.overlap_matrix import Scalar


class Operator(NamedTuple):
    """It creates a particle on an orbital if `change` is +1, and annihilates one if it is −1."""

    change: int
    orbital: int
    species: int = 0


def number(orbital: int, species: int) -> list[Operator]:
    """c†c."""
    return [Operator(1, orbital, species), Operator(-1, orbital, species)]


def on_orbital(operators: Sequence[Operator], j: int, fermionic: bool) -> Local:
    """What a product of operators, the rightmost acting first, does on orbital j."""

    def factor(contents: Ints) -> Floats:
        value, counts = np.ones(len(contents)), list(by_species(contents))
        for change, orbital, species in reversed(operators):
            if fermionic and j <= orbital:
                value *= 1 - 2 * (sum(counts[: species if j == orbital else None]) % 2)
            if orbital == j:
                old, counts[species] = counts[species], counts[species] + change
                value *= np.sqrt(np.maximum(np.maximum(old, counts[species]), 0))
                value *= (counts[species] <= 1) if fermionic else 1
        return value

    here = (own for own in operators if own.orbital == j)
    return Local(sum(own.change * ONE[own.species] for own in here), factor)


class Environments(Protocol):
    """What operators need of an MPS. A *side* is the overlap matrix before or behind a bond.

    It is real tiles, or near quasiholes complex blocks that mix the levels. `name` sets the state's
    entries in the checkpoint apart, and `period` is the unit cell of a state that repeats.
    """

    run: Run
    name: str
    state: State
    geometry: Geometry

    @property
    def period(self) -> int | None: ...

    def sides(self, left: Sequence[int], right: Sequence[int]) -> tuple[list[Any], list[Any]]:
        """Those before the bonds `left`, and those behind the bonds `right`."""

    def advance(self, side: Any, j: int, backward: bool, operator: Local) -> Any:
        """The side beyond orbital j, with an operator on that."""

    def close(self, before: Any, behind: Any) -> Scalar:
        """Tr(R·L), where two sides meet."""


class Expectations:
    """Expectation values of operators that start on a bond of `left` and end on one of `right`."""

    def __init__(
        self, environments: Environments, left: Iterable[int], right: Iterable[int]
    ) -> None:
        self.environments, right = environments, list(right)
        left = [*left, right[len(right) // 2]]
        before, behind = environments.sides(left, right)
        self.before, self.behind = dict(zip(left, before)), dict(zip(right, behind))
        self._norm = environments.close(before[-1], self.behind[left[-1]])

    def cross(
        self, side: Any, operators: Sequence[Operator], orbitals: range, backward: bool = False
    ) -> Any:
        """Move a side across some orbitals, with the operators' parts on them."""
        environments = self.environments
        for j in reversed(orbitals) if backward else orbitals:
            local = on_orbital(operators, j, environments.state.fermionic)
            side = environments.advance(side, j, backward, local)
        environments.run.checkpoint.poll()
        return side

    def close(self, before: Any, behind: Any) -> complex:
        """The normalised value where two sides meet."""
        return complex(self.environments.close(before, behind).over(self._norm))

    def occupations(self, orbitals: range) -> Floats:
        """⟨n_j⟩, with a row for each species."""
        species = range(self.environments.state.species)
        return np.array([[self.value(number(j, s)).real for j in orbitals] for s in species])

    def value(self, operators: Sequence[Operator]) -> complex:
        """⟨product⟩."""
        sites = [own.orbital for own in operators]
        start, stop = min(sites), max(sites) + 1
        # Moving a particle makes an environment unsymmetric, and both must be stored alike.
        moving = [j for j in sites if on_orbital(operators, j, False).shift]
        middle = min(moving, default=stop - 1) + 1
        before = self.cross(self.before[start], operators, range(start, middle))
        return self.close(
            before, self.cross(self.behind[stop], operators, range(middle, stop), True)
        )


def momentum_of(operators: Sequence[Operator]) -> int:
    """What a product adds to the momentum."""
    return sum(own.change * own.orbital for own in operators)


def keeps_particles(operators: Sequence[Operator]) -> bool:
    """Whether it keeps each species' number."""
    return not sum(own.change * ONE[own.species] for own in operators)


def expectation_values(
    environments: Environments, products: Sequence[Sequence[Operator]]
) -> list[complex]:
    """⟨product⟩ of some that keep the particles, each by a sweep over its own orbitals."""
    sites = [[own.orbital for own in product] for product in products]
    starts, stops = sorted(set(map(min, sites))), sorted({max(own) + 1 for own in sites})
    return list(map(Expectations(environments, starts, stops).value, products))
