"""All two-body expectation values, out to the distance at which they have decayed."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from math import exp
from typing import Any, NamedTuple

import numpy as np

from pmps.arrays import Floats, Ints
from pmps.log import log
from pmps.measure.expectations import Expectations, Operator
from pmps.transfer.environments import Environments, InfiniteEnvironments
from pmps.transfer.overlap_matrix import OverlapMatrix

# The fixed point's rounding drifts by about this much with each orbital.
_NOISE_PER_ORBITAL = 1e-13
_REMAINDER_ALLOWED = 1e-9


class Reach(NamedTuple):
    """The table's size, in orbitals. Rows that haven't decayed by `gap` go on to `widest_gap`."""

    hop: int
    gap: int
    widest_gap: int | None = None


@dataclass(frozen=True)
class PairTable:
    """All two-body expectation values, which momentum conservation reduces to

        values[i, s, t] = ⟨c†_i c†_{i+2s+t} c_{i+s+t} c_{i+s}⟩.

    i counts from the first orbital of the droplet, or of the unit cell. Beyond the table, the
    orbitals are uncorrelated. `remainder` estimates what that leaves out of a sum over all
    distances, for each particle.
    """

    values: Floats
    occupations: Floats
    periodic: bool
    fermionic: bool
    remainder: float = 0.0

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


def transfers(table: PairTable, hop: Ints, gap: Ints) -> Floats:
    """Σ_a ⟨c†_a c†_{a+gap−hop} c_{a+gap} c_{a−hop}⟩ / N: the pairs `gap` apart that swap `hop`."""
    total: Any = sum(table(a, a + gap - hop, a + gap) for a in range(len(table.occupations)))
    result: Floats = total / table.occupations.sum()
    return result


def connected(table: PairTable, gap: Ints) -> Floats:
    """Σ_a ⟨δn_a δn_{a+gap}⟩ / N."""
    a = np.arange(len(table.occupations))[:, None]
    mean = (table.occupation(a) * table.occupation(a + gap)).sum(axis=0) / table.occupations.sum()
    result: Floats = transfers(table, np.zeros(1, int), gap) + (gap == 0) - mean
    return result


class _Row(NamedTuple):
    """The connected values of one i and s by t, and an estimate of the sum of all later ones."""

    connected: Floats
    remainder: float


def _until_decayed(
    values: Iterator[float], reach: Reach, period: int, hop: int, weight: float
) -> _Row:
    """Follow a row of the infinite cylinder. Its rest counts with this `weight`.

    Correlations oscillate, so their decay is read from the peaks of the last two stretches, each
    a quarter of the row.
    """
    row: list[float] = []
    while True:
        row += [next(values) for _ in range(period)]
        stretch = max(period + 1, len(row) // 4)
        if len(row) > 2 * period + hop + 1:
            earlier, last = (np.abs(row[-n * stretch :][:stretch]).max() for n in (2, 1))
            if last < _NOISE_PER_ORBITAL * len(row):
                return _Row(np.array(row), float(weight * last * stretch))
            if len(row) > reach.gap:
                if reach.widest_gap is None:
                    return _Row(np.array(row), 0.0)
                ratio = min(last / max(earlier, last), 0.99)
                remainder = weight * last * stretch * ratio / (1 - ratio)
                if remainder < _REMAINDER_ALLOWED or len(row) > reach.widest_gap:
                    return _Row(np.array(row), float(remainder))


def pair_table(environments: Environments, start: int, reach: Reach) -> PairTable:
    """The table whose i counts from orbital `start`: one sweep for each i and s."""
    chain, checkpoint = environments.chain, environments.run.checkpoint
    size, periodic, fermionic = (
        len(chain.graph.orbitals),
        chain.graph.periodic,
        chain.graph.bonds.state.fermionic,
    )
    end = start + (3 * size + 2 * reach.hop + 1 if periodic else size)
    values = Expectations(environments, range(start, start + size), range(start + 1, end + 1))
    occupations = np.array([values.value([(1, j), (-1, j)]) for j in range(start, start + size)])

    def connected(i: int, s: int, closings: "_Closings") -> Iterator[float]:
        def uncorrelated(t: int) -> float:
            return 0.0 if s else occupations[i - start] * occupations[(i + t - start) % size]

        yield (0.0 if fermionic else values.value(pair_hop(i, s, 0))) - uncorrelated(0)
        side = values.cross(values.before[i], pair_hop(i, s, 1), range(i, i + s + 1))
        for t in count(1):
            yield values.close(side, closings.at(i + s + t)) - uncorrelated(t)
            side = values.cross(side, [], range(i + s + t, i + s + t + 1))

    def row(i: int, s: int, closings: "_Closings") -> _Row:
        if periodic:
            # A hop enters every curve and the Coulomb energy with this Gaussian.
            weight = exp(-chain.geometry.tau * s**2 / 2)
            return _until_decayed(connected(i, s, closings), reach, size, s, weight)
        length = max(min(reach.gap + 1, end - i - 2 * s), 0)
        return _Row(np.fromiter(connected(i, s, closings), float, length), 0.0)

    name = f"{environments.name} connected pairs from {start}, {tuple(reach)}"
    saved = (checkpoint.recall(name) or {"hops": []})["hops"]
    hops = [[_Row(*own) for own in rows] for rows in saved]
    for s in range(len(hops), reach.hop + 1):
        log.debug("pair correlations: sweep %d of %d", s + 1, reach.hop + 1)
        closings = _Closings(values, s)
        hops.append([row(i, s, closings) for i in range(start, start + size)])
        if checkpoint.due() or s == reach.hop:
            checkpoint.save(name, {"hops": hops})
    gaps = max(reach.gap + 1, *(len(own.connected) for rows in hops for own in rows))
    table = np.zeros((size, reach.hop + 1, gaps))
    for i, (first, *others) in enumerate(zip(*hops)):
        length = gaps if periodic else len(first.connected)
        table[i, 0, :length] = occupations[i] * occupations[(i + np.arange(length)) % size]
        for s, own in enumerate((first, *others)):
            table[i, s, : len(own.connected)] += own.connected
    if fermionic:
        table[:, :, 0] = 0
    # Each pair counts from both of its ends.
    remainder = 2 * sum(own.remainder for rows in hops for own in rows) / occupations.sum()
    return PairTable(table, occupations, periodic, fermionic, remainder)


def pair_hop(i: int, s: int, t: int) -> list[Operator]:
    """The product whose value is the table's entry [i, s, t]."""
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
            behind, hop = self._values.behind[j + s + 1], pair_hop(j - s - 1, s, 1)
            self._built[key] = j, self._values.cross(behind, hop, range(j, j + s + 1), True)
        home, closing = self._built[key]
        if isinstance(environments, InfiniteEnvironments):
            return closing.scaled((home - j) // environments.period * environments.leading_log())
        return closing
