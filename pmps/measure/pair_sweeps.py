"""Measuring the pair table, out to the distance at which its rows have decayed."""

from collections.abc import Iterator
from itertools import count
from math import exp
from typing import Any, NamedTuple

import numpy as np

from pmps.arrays import Floats
from pmps.log import log
from pmps.measure.expectations import Environments, Expectations, Operator
from pmps.measure.pair_table import Channel, PairRange, PairTable, Reach, channels
from pmps.transfer.environments import InfiniteEnvironments

# The fixed point's rounding drifts by about this much with each orbital.
_NOISE_PER_ORBITAL = 1e-13
_REMAINDER_ALLOWED = 1e-9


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


def pair_table(environments: Environments, pairs: PairRange) -> PairTable:
    """The real parts, by one sweep for each channel, i and s. The occupations are all orbitals'."""
    (orbitals, starts, reach, _), state = pairs, environments.state
    size, periodic = len(starts), bool(environments.period)
    end = orbitals.stop + (2 * size + 2 * reach.hop + 1) * periodic
    values = Expectations(environments, orbitals, range(orbitals.start + 1, end + 1))
    occupations = values.occupations(orbitals)
    rows = {own: _rows(values, occupations, own, pairs) for own in channels(state.species)}
    every_row = [own for hops in rows.values() for by_start in hops for own in by_start]
    gaps, tables = max(reach.gap + 1, *(len(own.connected) for own in every_row)), {}
    for channel, hops in rows.items():
        tables[channel] = table = np.zeros((size, reach.hop + 1, gaps))
        for i, by_hop in enumerate(zip(*hops)):
            t = np.arange(gaps if periodic else len(by_hop[0].connected))
            table[i, 0, t] = _uncorrelated(occupations, channel, starts[i] - orbitals.start, t)
            for s, own in enumerate(by_hop):
                table[i, s, : len(own.connected)] += own.connected
        if state.fermionic and channel.first == channel.last:
            table[:, :, 0] = 0
    # Each pair counts from both of its ends.
    remainder = 2 * sum(own.remainder for own in every_row) / occupations.sum()
    return PairTable(tables, occupations, periodic, state.fermionic, remainder)


def _uncorrelated(occupations: Floats, channel: Channel, i: int, t: Any) -> Any:
    """The entry of s = 0, if the two orbitals were independent."""
    last = occupations[channel.last, (i + t) % occupations.shape[1]]
    return occupations[channel.first, i] * last * (not channel.flips)


def _rows(
    values: Expectations, occupations: Floats, channel: Channel, pairs: PairRange
) -> list[list[_Row]]:
    """One channel's, by s and then by i."""
    environments, start, reach = values.environments, pairs.orbitals.start, pairs.reach
    checkpoint = environments.run.checkpoint
    excluded = environments.state.fermionic and channel.first == channel.last

    def connected(i: int, s: int, closings: "_Closings") -> Iterator[float]:
        def uncorrelated(t: int) -> float:
            return 0.0 if s else float(_uncorrelated(occupations, channel, i - start, t))

        yield (0.0 if excluded else values.value(pair_hop(i, s, 0, channel)).real) - uncorrelated(0)
        side = values.cross(values.before[i], pair_hop(i, s, 1, channel), range(i, i + s + 1))
        for t in count(1):
            yield values.close(side, closings.at(i + s + t)).real - uncorrelated(t)
            side = values.cross(side, [], range(i + s + t, i + s + t + 1))

    def row(i: int, s: int, closings: "_Closings") -> _Row:
        if environments.period:
            # A hop enters every curve and the Coulomb energy with this Gaussian.
            weight = exp(-environments.geometry.tau * s**2 / 2)
            return _until_decayed(connected(i, s, closings), reach, environments.period, s, weight)
        length = max(min(pairs.gap(s) + 1, pairs.orbitals.stop - i - 2 * s), 0)
        return _Row(np.fromiter(connected(i, s, closings), float, length), 0.0)

    name = f"{environments.name} connected pairs from {start}, {tuple(reach)}"
    name += "" if channel == Channel() else f", {tuple(channel)}"
    name += f", {pairs.rows}, {pairs.gaps}" if pairs.gaps else ""
    saved = (checkpoint.recall(name) or {"hops": []})["hops"]
    hops = [[_Row(*own) for own in rows] for rows in saved]
    for s in range(len(hops), reach.hop + 1):
        log.debug("pair correlations: sweep %d of %d", s + 1, reach.hop + 1)
        closings = _Closings(values, s, channel)
        hops.append([row(i, s, closings) for i in pairs.rows])
        if checkpoint.due() or s == reach.hop:
            checkpoint.save(name, {"hops": hops})
    return hops


def pair_hop(i: int, s: int, t: int, channel: Channel) -> list[Operator]:
    """The product whose value is the table's entry [i, s, t]."""
    first, last, flips = channel
    near, far = (last, first) if flips else (first, last)
    return [
        Operator(1, i, first),
        Operator(1, i + 2 * s + t, last),
        Operator(-1, i + s + t, far),
        Operator(-1, i + s, near),
    ]


class _Closings:
    """The right half of a pair hop as an environment, built once for each distinct orbital."""

    def __init__(self, values: Expectations, s: int, channel: Channel) -> None:
        self._values, self._s, self._channel = values, s, channel
        self._built: dict[int, tuple[int, Any]] = {}

    def at(self, j: int) -> Any:
        environments, s = self._values.environments, self._s
        key = j % environments.period if environments.period else j
        if key not in self._built:
            behind, hop = self._values.behind[j + s + 1], pair_hop(j - s - 1, s, 1, self._channel)
            self._built[key] = j, self._values.cross(behind, hop, range(j, j + s + 1), True)
        home, closing = self._built[key]
        if isinstance(environments, InfiniteEnvironments):
            return closing.scaled((home - j) // environments.period * environments.leading_log())
        return closing
