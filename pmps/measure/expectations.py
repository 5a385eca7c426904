"""Expectation values of products of creation and annihilation operators.

A fermion's operator carries the Jordan-Wigner sign (−1)^m of every orbital before its own, so a
product of them is a product of operators on single orbitals.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from pmps.arrays import Floats, Ints
from pmps.transfer.environments import Environments
from pmps.transfer.operator import Local
from pmps.transfer.overlap_matrix import OverlapMatrix, contract

Operator = tuple[int, int]
"""(+1, j) creates a particle on orbital j, and (−1, j) annihilates one."""


def on_orbital(operators: Sequence[Operator], j: int, fermionic: bool) -> Local:
    """What a product of operators, the rightmost acting first, does on orbital j."""

    def factor(occupations: Ints) -> Floats:
        value, m = np.ones(len(occupations)), occupations.copy()
        for change, orbital in reversed(operators):
            if orbital == j:
                value *= np.sqrt(np.maximum(np.maximum(m, m + change), 0))
                m += change
                value *= (m <= 1) if fermionic else 1
            elif fermionic and j < orbital:
                value *= 1 - 2 * (m % 2)
        return value

    return Local(sum(change for change, orbital in operators if orbital == j), factor)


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

    def value(self, operators: Sequence[Operator]) -> float:
        """⟨product⟩."""
        sites = [orbital for _, orbital in operators]
        start, stop = min(sites), max(sites) + 1
        # Moving a particle makes an environment unsymmetric, and both must be stored alike.
        moving = [j for j in sites if on_orbital(operators, j, self._fermionic).shift]
        middle = min(moving, default=stop - 1) + 1
        before = self.cross(self.before[start], operators, range(start, middle))
        return self.close(
            before, self.cross(self.behind[stop], operators, range(middle, stop), True)
        )


def conserves(operators: Sequence[Operator]) -> bool:
    """Whether a product keeps the particle number and the momentum. Any other's value is 0."""
    return not sum(change for change, _ in operators) and not sum(c * j for c, j in operators)


def expectation(environments: Environments, operators: Sequence[Operator]) -> float:
    """⟨product⟩ of one that conserves, by a sweep from its first orbital to its last."""
    sites = [orbital for _, orbital in operators]
    return Expectations(environments, [min(sites)], [max(sites) + 1]).value(operators)


def occupations(environments: Environments, orbitals: range) -> Floats:
    """⟨n_j⟩."""
    values = Expectations(environments, orbitals, range(orbitals.start + 1, orbitals.stop + 1))
    return np.array([values.value([(1, j), (-1, j)]) for j in orbitals])
