"""Products of operators near quasiholes: any one, and the two-body ones of an energy."""

from collections.abc import Sequence
from functools import cache, partial
from typing import Any

import numpy as np

from pmps.arrays import Floats, Ints
from pmps.log import log
from pmps.measure.expectations import Operator, on_orbital
from pmps.measure.pair_table import pair_hop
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
    sites = [orbital for _, orbital in operators]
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
        sites = [orbital for _, orbital in operators]
        span = range(min(sites), max(sites) + 1)
        return self._close(
            self._cross(self._before[span.start], operators, span), self._behind[span.stop]
        )

    def occupations(self) -> Floats:
        """⟨n_j⟩ on all orbitals."""
        return np.array([self._value([(1, j), (-1, j)]) for j in self._orbitals])

    def table(self, rows: range, gaps: Ints) -> Floats:
        """The real parts of `PairTable.values`, for these i, and for each s up to t = gaps[s]."""
        checkpoint = self._environments.run.checkpoint
        name = f"{self._environments.name} pairs from {rows.start}, {gaps.tolist()}"
        blank = {"done": 0, "table": np.zeros((len(rows), len(gaps), gaps.max() + 1))}
        progress: dict[str, Any] = checkpoint.recall(name) or blank
        table: Floats = progress["table"]
        for s in range(progress["done"], len(gaps)):
            log.debug("pair correlations: sweep %d of %d", s + 1, len(gaps))
            self._fill(table[:, s], rows, s, int(gaps[s]))
            if checkpoint.due() or s == len(gaps) - 1:
                checkpoint.save(name, {"done": s + 1, "table": table})
        return table

    def _fill(self, table: Floats, rows: range, s: int, gap: int) -> None:
        fermionic = self._environments.chain.graph.arrangement.state.fermionic

        @cache
        def closing(j: int) -> Side:
            hop = pair_hop(j - s - 1, s, 1)
            return self._cross(self._behind[j + s + 1], hop, range(j, j + s + 1), True)

        for row, i in zip(table, rows):
            widest = min(gap, self._orbitals.stop - 1 - i - 2 * s)
            if widest >= 0 and not fermionic:
                row[0] = self._value(pair_hop(i, s, 0))
            side, crossed = self._before[i], range(i, i + s + 1)
            for t in range(1, widest + 1):
                side = self._cross(side, pair_hop(i, s, t), crossed)
                row[t] = self._close(side, closing(crossed.stop))
                crossed = range(crossed.stop, crossed.stop + 1)
