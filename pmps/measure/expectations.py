"""Expectation values of products of creation and annihilation operators.

A fermion's operator carries the Jordan-Wigner sign (−1)^m of every orbital before its own, so a
product of them is a product of operators on single orbitals. Within an orbital, up comes before
down.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from pmps.arrays import Floats, Ints
from pmps.states.species import ONE, by_species
from pmps.transfer.environments import Environments
from pmps.transfer.operator import Local
from pmps.transfer.overlap_matrix import OverlapMatrix, contract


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


class Expectations:
    """Expectation values of operators that start on a bond of `left` and end on one of `right`."""

    def __init__(
        self, environments: Environments, left: Iterable[int], right: Iterable[int]
    ) -> None:
        self.environments, self._fermionic = (
            environments,
            environments.chain.graph.bonds.state.fermionic,
        )
        right = list(right)
        left = [*left, right[len(right) // 2]]
        before, behind = environments.at(
            left, right, {*left} & {*right} | {*environments.bonds_felt_from(min(left), max(right))}
        )
        self.before, self.behind = dict(zip(left, before)), dict(zip(right, behind))
        self._norm = contract(before[-1], self.behind[left[-1]])

    def cross(
        self,
        side: OverlapMatrix,
        operators: Sequence[Operator],
        orbitals: range,
        backward: bool = False,
    ) -> OverlapMatrix:
        """Move an environment across some orbitals, with the operators' parts on them."""
        for j in reversed(orbitals) if backward else orbitals:
            local = on_orbital(operators, j, self._fermionic)
            side = self.environments.transfer.advance(side, j, backward, local)
        self.environments.run.checkpoint.poll()
        return side

    def close(self, before: OverlapMatrix, behind: OverlapMatrix) -> float:
        """The normalised value where two environments meet."""
        return contract(before, behind).over(self._norm)

    def occupations(self, orbitals: range) -> Floats:
        """⟨n_j⟩, with a row for each species."""
        species = range(self.environments.chain.graph.bonds.state.species)
        return np.array([[self.value(number(j, s)) for j in orbitals] for s in species])

    def value(self, operators: Sequence[Operator]) -> float:
        """⟨product⟩."""
        sites = [own.orbital for own in operators]
        start, stop = min(sites), max(sites) + 1
        # Moving a particle makes an environment unsymmetric, and both must be stored alike.
        moving = [j for j in sites if on_orbital(operators, j, self._fermionic).shift]
        middle = min(moving, default=stop - 1) + 1
        before = self.cross(self.before[start], operators, range(start, middle))
        return self.close(
            before, self.cross(self.behind[stop], operators, range(middle, stop), True)
        )


def conserves(operators: Sequence[Operator]) -> bool:
    """Whether a product keeps each species' number and the momentum. Any other's value is 0."""
    momentum = sum(own.change * own.orbital for own in operators)
    return keeps_particles(operators) and not momentum


def keeps_particles(operators: Sequence[Operator]) -> bool:
    """Whether it keeps each species' number."""
    return not sum(own.change * ONE[own.species] for own in operators)


def expectation(environments: Environments, products: Sequence[Sequence[Operator]]) -> float:
    """The sum of some ⟨product⟩ that conserve, by sweeps from their first orbital to their last."""
    sites = [own.orbital for own in products[0]]
    return sum(map(Expectations(environments, [min(sites)], [max(sites) + 1]).value, products))


def occupations(environments: Environments, orbitals: range) -> Floats:
    """⟨n_j⟩, with a row for each species."""
    values = Expectations(environments, orbitals, range(orbitals.start + 1, orbitals.stop + 1))
    return values.occupations(orbitals)
