"""Finding the states to keep on the infinite cylinder, by taking factors round the unit cell.

The sweeps are a power iteration from the root, at first with a coarse cutoff, which is cheap. It
then falls tenfold with each cell. They need only span the right states: the weights come from the
fixed point within them. With a mirror one direction serves both sides.
"""

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from math import inf, log
from typing import Any, NamedTuple

import numpy as np

from pmps.compression.crossing import MARGIN, Crossing, arrivals_across, largest_node, precision
from pmps.compression.factors import Factors, OtherSide, load_factors, save_factors
from pmps.errors import ConvergenceError
from pmps.log import log as logger
from pmps.mps.bonds import Node
from pmps.mps.chain import Chain
from pmps.naming import named
from pmps.run import Run
from pmps.transfer.mirror import Mirror

_FIRST_CUTOFF = 1e-6
_MOST_CELLS = 600
# The sweeps have settled when a cell adds no more than this share of columns, and no node that is
# well above the cutoff changes the log of its weight by more than this.
_SETTLED_GROWTH, _SETTLED_DRIFT, _WELL_ABOVE = 0.03, 0.15, 1000.0
# A node is left empty if it is this many levels above all that have weight, unless it is small.
_LEVELS_AHEAD, _SMALL_NODE = 4, 200
# How the columns may grow in a cell that lowers the cutoff, and in one that keeps it.
_GROWTH_BY_DECADE, _GROWTH_BY_CELL = 1.3, 1.1

Fits = Callable[[Mapping[Node, int], int], bool]
"""Whether a run fits in memory with so many columns on each node, on so many sides."""


class Swept(NamedTuple):
    """The factors of both sides on all nodes of the unit cell, and the cutoff that they serve."""

    before: Factors
    behind: OtherSide
    cutoff: float
    cells: int


def cutoff_stages(cutoff: float) -> list[float]:
    """The cutoffs on the way to this one."""
    coarser = (float(f"{cutoff * 10**decades:.6g}") for decades in range(20, 0, -1))
    return [*(stage for stage in coarser if stage <= _FIRST_CUTOFF), cutoff]


@dataclass
class _Progress:
    """`log_norms` is the log of the total weight on each bond, where the root's factors are 1.

    `crossings` counts those of the present cell, and the `earlier` values are from its start.
    """

    log_norms: list[float]
    stage: int = 0
    cells: int = 0
    crossings: int = 0
    top_level: int = 0
    finished: bool = False
    earlier_columns: int = 0
    log_weights: dict[Node, float] = field(default_factory=dict)
    earlier_log_weights: dict[Node, float] = field(default_factory=dict)

    _BY_NODE = ("log_weights", "earlier_log_weights")

    def to_values(self) -> dict[str, Any]:
        """In the types of JSON."""
        values = dict(vars(self))
        for name in self._BY_NODE:
            values[name] = [[*node, own] for node, own in values[name].items() if own > -inf]
        return values

    @classmethod
    def from_values(cls, values: Mapping[str, Any]) -> "_Progress":
        by_node = {n: {Node(*row[:-1]): row[-1] for row in values[n]} for n in cls._BY_NODE}
        return cls(**copy.deepcopy({**values, **by_node}))


class CellSweeps:
    """The sweeps for one cutoff, which resume from the checkpoint's entry `name`."""

    def __init__(self, run: Run, chain: Chain, cutoff: float, name: str) -> None:
        self._run, self._chain, self._name = run, chain, name
        self._stages = cutoff_stages(cutoff)
        self._dtype = precision(run, largest_node(chain.blocks.sizes, chain.graph.orbitals), cutoff)
        self._bonds = range(len(chain.graph.orbitals))
        mirror = Mirror.of(chain)
        self._mirrored = mirror is not None and mirror.is_its_own_inverse()
        if saved := run.checkpoint.recall(name):
            self._sides, _ = load_factors(run.checkpoint, name)
            self._progress = _Progress.from_values(saved["progress"])
        else:
            roots = map(chain.graph.root_node, self._bonds) if run.ranks.rank == 0 else ()
            start = Factors.of(run.ranks, {node: (np.ones((1, 1)), 0.0) for node in roots})
            self._sides = [start] if self._mirrored else [start, start]
            self._progress = _Progress([0.0 for _ in self._bonds])

    def run(self, fits: Fits) -> Swept:
        """Sweep until settled at the last cutoff, or until the next cell wouldn't fit."""
        progress, last = self._progress, len(self._stages) - 1
        if progress.finished:
            return self._swept(last)
        reached, growth = last, _GROWTH_BY_DECADE
        while not progress.finished:
            if progress.stage and not fits(self._widths(growth), len(self._sides)):
                # A cutoff takes two cells to fill.
                reached = max(progress.stage - (2 if growth == _GROWTH_BY_DECADE else 1), 0)
                break
            settled, growth = self._cell(self._stages[progress.stage]), _GROWTH_BY_CELL
            if progress.stage == last:
                progress.finished = settled
            elif progress.stage or settled:
                progress.stage, growth = progress.stage + 1, _GROWTH_BY_DECADE
            if progress.cells >= _MOST_CELLS:
                raise ConvergenceError(
                    f"the states above the cutoff didn't settle in {progress.cells} unit cells; "
                    f"drop {named('cutoff')}"
                )
        self._save()
        return self._swept(reached)

    def _swept(self, stage: int) -> Swept:
        return Swept(
            self._sides[0], self._other_side(False), self._stages[stage], self._progress.cells
        )

    def _other_side(self, backward: bool) -> OtherSide:
        if self._mirrored:
            return OtherSide(self._sides[0], self._chain)
        return OtherSide(self._sides[not backward])

    def _widths(self, growth: float = 1.0) -> dict[Node, int]:
        chain, factors = self._chain, self._sides[0]
        return {n: min(round(growth * factors.width(n)), chain.dimension(n)) for n in factors.logs}

    def _cell(self, cutoff: float) -> bool:
        """Go round once in each direction, and say whether that changed little."""
        progress = self._progress
        if not progress.crossings:
            progress.earlier_columns = sum(self._widths().values())
            progress.earlier_log_weights = dict(progress.log_weights)
        way = [(j, False) for j in self._bonds]
        way += [] if self._mirrored else [(j, True) for j in reversed(self._bonds)]
        for j, backward in way[progress.crossings :]:
            self._cross(j, backward, cutoff)
            progress.crossings += 1
            if self._run.checkpoint.due():
                self._save()
        widths = self._widths()
        progress.cells, progress.crossings = progress.cells + 1, 0
        progress.top_level = max(
            node.level
            for node, weight in progress.log_weights.items()
            if weight > log(cutoff) or widths.get(node, 0) > MARGIN or not node.level
        )
        drift = max(
            (
                abs(weight - progress.earlier_log_weights.get(node, -inf))
                for node, weight in progress.log_weights.items()
                if weight > log(min(_WELL_ABOVE * cutoff, 1e-3))
            ),
            default=0.0,
        )
        growth = sum(widths.values()) / progress.earlier_columns - 1
        logger.debug(
            "sweeping: %d unit cells, cutoff %.0e, %s states on a bond",
            progress.cells,
            cutoff,
            f"{sum(widths.values()) // len(self._bonds):,}",
        )
        return growth <= _SETTLED_GROWTH and drift <= _SETTLED_DRIFT

    def _cross(self, j: int, backward: bool, cutoff: float) -> None:
        chain, progress = self._chain, self._progress
        bond = (j if backward else j + 1) % len(self._bonds)
        highest = progress.top_level + max(_LEVELS_AHEAD, chain.graph.bonds.cell)
        arrivals = {
            node: parts
            for node, parts in arrivals_across(
                chain.graph.orbital(j), chain.log_weights(j), backward
            ).items()
            if node.level <= highest or chain.dimension(node) <= _SMALL_NODE
        }
        # The bond's total weight changes little from one cell to the next.
        crossed = Crossing(self._run, backward, self._dtype).cross(
            chain.blocks,
            self._sides[backward],
            arrivals,
            self._other_side(backward),
            log(cutoff) + progress.log_norms[bond],
        )
        new, weights, total = crossed.factors, crossed.log_weights, crossed.log_norm
        nodes, root = set(chain.graph.nodes(bond)), new.logs[chain.graph.root_node(bond)]
        self._sides[backward] = self._sides[backward].replacing(nodes, new.scaled(-root))
        if total > -inf:
            progress.log_norms[bond] = total
            progress.log_weights |= {node: weights.get(node, -inf) - total for node in nodes}

    def _save(self) -> None:
        values = {"progress": self._progress.to_values()}
        save_factors(self._run.checkpoint, self._name, values, self._sides)
