"""Expectation values of products of creation and annihilation operators.

A fermion's operator carries the Jordan-Wigner sign (−1)^m of every orbital before its own, so a
product of them is a product of operators on single orbitals.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from pmps.arrays import Floats, Ints
from pmps.log import log
from pmps.transfer.environments import Environments, InfiniteEnvironments
from pmps.transfer.operator import Local
from pmps.transfer.overlap_matrix import OverlapMatrix, contract

Operator = tuple[int, int]
"""(+1, j) creates a particle on orbital j, and (−1, j) annihilates one."""

_DECAYED = 1e-13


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
        before, behind = environments.at(left, right)
        self.before, self.behind = dict(zip(left, before)), dict(zip(right, behind))
        self._norm = contract(before[-1], self.behind[left[-1]])
        environments.note_truncation(before[-1], self.behind[left[-1]])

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


def expectation(environments: Environments, operators: Sequence[Operator]) -> float:
    """⟨product⟩, by one sweep from its first orbital to its last."""
    if sum(change for change, _ in operators) or sum(change * j for change, j in operators):
        return 0.0  # it changes the particle number or the momentum
    sites = [orbital for _, orbital in operators]
    return Expectations(environments, [min(sites)], [max(sites) + 1]).value(operators)


def occupations(environments: Environments, orbitals: range) -> Floats:
    """⟨n_j⟩."""
    values = Expectations(environments, orbitals, range(orbitals.start + 1, orbitals.stop + 1))
    return np.array([values.value([(1, j), (-1, j)]) for j in orbitals])


@dataclass(frozen=True)
class PairTable:
    """All two-body expectation values, which momentum conservation reduces to

        values[i, s, t] = ⟨c†_i c†_{i+2s+t} c_{i+s+t} c_{i+s}⟩.

    i counts from the first orbital of the droplet, or of the unit cell. Beyond the table, the
    orbitals are uncorrelated.
    """

    values: Floats
    occupations: Floats
    periodic: bool
    fermionic: bool

    def occupation(self, j: Ints) -> Floats:
        """⟨n_j⟩ for any j."""
        count = len(self.occupations)
        return self.occupations[j % count] * (self.periodic | ((j >= 0) & (j < count)))

    def __call__(self, a: Ints | int, b: Ints, c: Ints) -> Floats:
        """⟨c†_a c†_b c_c c_d⟩ with d = a + b − c, for arrays of orbitals."""
        d = a + b - c
        created, removed = np.minimum(a, b), np.minimum(c, d)
        i, s = np.minimum(created, removed), np.abs(created - removed)
        t = np.minimum(np.abs(a - b), np.abs(c - d))
        starts, hops, gaps = self.values.shape
        tabulated = self.values[i % starts, s.clip(0, hops - 1), t.clip(0, gaps - 1)]
        tabulated = tabulated * ((s < hops) & (self.periodic | ((i >= 0) & (i < starts))))
        distant = self.occupation(i) * self.occupation(i + t) * (s == 0)
        sign = np.where(self.fermionic & ((a > b) != (d > c)), -1, 1)
        result: Floats = sign * np.where(t < gaps, tabulated, distant)
        return result


def pair_table(environments: Environments, start: int, most_hop: int, most_gap: int) -> PairTable:
    """The table up to s = `most_hop` and t = `most_gap`: one sweep for each i and s."""
    graph = environments.chain.graph
    count, periodic = len(graph.orbitals), graph.periodic
    end = start + count + (2 * most_hop + most_gap if periodic else 0)
    values = Expectations(environments, range(start, start + count), range(start + 1, end + 1))
    table = np.zeros((count, most_hop + 1, most_gap + 1))
    checkpoint, name = (
        environments.run.checkpoint,
        f"{environments.name} pairs from {start}, {table.shape}",
    )
    done = (checkpoint.recall(name) or {"hops": []})["hops"]
    for s, rows in enumerate(done):
        table[:, s] = rows
    for s in range(len(done), most_hop + 1):
        log.debug("pair correlations: sweep %d of %d", s + 1, most_hop + 1)
        closings = _Closings(values, s)
        for i in range(start, min(start + count, end - 2 * s)):
            if not graph.bonds.state.fermionic:
                table[i - start, s, 0] = values.value(_pair_hop(i, s, 0))
            side = values.cross(values.before[i], _pair_hop(i, s, 1), range(i, i + s + 1))
            row = table[i - start, s]
            for t in range(1, min(most_gap + 1, end - i - 2 * s)):
                row[t] = values.close(side, closings.at(i + s + t))
                if (
                    s
                    and periodic
                    and t > 2 * count + s
                    and abs(row[t - count : t + 1]).max() < _DECAYED
                ):
                    break
                side = values.cross(side, [], range(i + s + t, i + s + t + 1))
        if checkpoint.due() or s == most_hop:
            checkpoint.save(name, {"hops": table[:, : s + 1].transpose(1, 0, 2).tolist()})
    densities = np.array([values.value([(1, j), (-1, j)]) for j in range(start, start + count)])
    return PairTable(table, densities, periodic, graph.bonds.state.fermionic)


def _pair_hop(i: int, s: int, t: int) -> list[Operator]:
    return [(1, i), (1, i + 2 * s + t), (-1, i + s + t), (-1, i + s)]


class _Closings:
    """The right half of a pair hop as an environment, built once for each distinct orbital."""

    def __init__(self, values: Expectations, s: int) -> None:
        self._values, self._s = values, s
        self._built: dict[int, tuple[int, OverlapMatrix]] = {}

    def at(self, j: int) -> OverlapMatrix:
        environments, s = self._values.environments, self._s
        key = j % environments.period if environments.period else j
        if key not in self._built:
            behind, hop = self._values.behind[j + s + 1], _pair_hop(j - s - 1, s, 1)
            self._built[key] = j, self._values.cross(behind, hop, range(j, j + s + 1), True)
        home, closing = self._built[key]
        if isinstance(environments, InfiniteEnvironments):
            return closing.scaled((home - j) // environments.period * environments.leading_log())
        return closing
