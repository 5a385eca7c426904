"""Products of operators near quasiholes: any one, and the two-body ones of an energy."""

from collections.abc import Sequence
from functools import cache, partial
from typing import Any

import numpy as np

from pmps.arrays import Floats, Ints
from pmps.log import log
from pmps.measure.expectations import Operator, number, on_orbital
from pmps.measure.pair_sweeps import pair_hop
from pmps.measure.pair_table import Channel, PairTable, channels
from pmps.pinned.environments import PinnedEnvironments
from pmps.pinned.sides import Side, contract
from pmps.pinned.transfer import DIAGONAL, EVERYTHING, Band


def _cross(
    environments: PinnedEnvironments,
    band: Band,
    side: Side,
    operators: Sequence[Operator],
    orbitals: range,
    backward: bool = False,
) -> Side:
    """Move a side across some orbitals, with the operators' parts on them."""
    fermionic = environments.chain.graph.arrangement.state.fermionic
    for j in reversed(orbitals) if backward else orbitals:
        local = on_orbital(operators, j, fermionic)
        side = environments.transfer.advance(side, j, backward, local, band)
    environments.run.checkpoint.poll()
    return side


def expectation(environments: PinnedEnvironments, operators: Sequence[Operator]) -> complex:
    """⟨product⟩ of one that keeps the number of particles."""
    sites = [own.orbital for own in operators]
    span, ranks = range(min(sites), max(sites) + 1), environments.run.ranks
    before, behind = environments.side(span.start, False), environments.side(span.stop, True)
    value, norm = (
        contract(_cross(environments, EVERYTHING, before, own, span), behind, ranks)
        for own in (operators, [])
    )
    return value.over(norm)


class Pairs:
    """The values that conserve momentum, on some `orbitals` that enclose the quasiholes."""

    def __init__(self, environments: PinnedEnvironments, orbitals: range) -> None:
        self._environments, self._orbitals = environments, orbitals
        self._cross = partial(_cross, environments, DIAGONAL)
        ends = orbitals.start, orbitals.stop
        self._before, self._behind = (
            dict(
                environments.transfer.walk(environments.inward(start, back), start, stop, DIAGONAL)
            )
            for back, (start, stop) in ((False, ends), (True, ends[::-1]))
        )
        self._norm = contract(self._before[ends[0]], self._behind[ends[0]], environments.run.ranks)

    def _close(self, before: Side, behind: Side) -> float:
        return contract(before, behind, self._environments.run.ranks).over(self._norm).real

    def _value(self, operators: Sequence[Operator]) -> float:
        sites = [own.orbital for own in operators]
        span = range(min(sites), max(sites) + 1)
        return self._close(
            self._cross(self._before[span.start], operators, span), self._behind[span.stop]
        )

    def table(self, rows: range, gaps: Ints) -> PairTable:
        """The real parts, for these i and for each s up to t = gaps[s], with all occupations."""
        state = self._environments.chain.graph.arrangement.state
        occupations = [
            [self._value(number(j, s)) for j in self._orbitals] for s in range(state.species)
        ]
        tables = {own: self._of_channel(rows, gaps, own) for own in channels(state.species)}
        return PairTable(tables, np.array(occupations), False, state.fermionic)

    def _of_channel(self, rows: range, gaps: Ints, channel: Channel) -> Floats:
        checkpoint = self._environments.run.checkpoint
        name = (
            f"{self._environments.name} pairs from {rows.start}, {gaps.tolist()}, {tuple(channel)}"
        )
        blank = {"done": 0, "table": np.zeros((len(rows), len(gaps), gaps.max() + 1))}
        progress: dict[str, Any] = checkpoint.recall(name) or blank
        table: Floats = progress["table"]
        for s in range(progress["done"], len(gaps)):
            log.debug("pair correlations: sweep %d of %d", s + 1, len(gaps))
            self._fill(table[:, s], rows, s, int(gaps[s]), channel)
            if checkpoint.due() or s == len(gaps) - 1:
                checkpoint.save(name, {"done": s + 1, "table": table})
        return table

    def _fill(self, table: Floats, rows: range, s: int, gap: int, channel: Channel) -> None:
        fermionic = self._environments.chain.graph.arrangement.state.fermionic

        @cache
        def closing(j: int) -> Side:
            hop = pair_hop(j - s - 1, s, 1, channel)
            return self._cross(self._behind[j + s + 1], hop, range(j, j + s + 1), True)

        for row, i in zip(table, rows):
            widest = min(gap, self._orbitals.stop - 1 - i - 2 * s)
            if widest >= 0 and not (fermionic and channel.first == channel.last):
                row[0] = self._value(pair_hop(i, s, 0, channel))
            side, crossed = self._before[i], range(i, i + s + 1)
            for t in range(1, widest + 1):
                side = self._cross(side, pair_hop(i, s, t, channel), crossed)
                row[t] = self._close(side, closing(crossed.stop))
                crossed = range(crossed.stop, crossed.stop + 1)
