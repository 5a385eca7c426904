"""Sweeps of factors along a finite row of sites: a droplet, or a window of the infinite cylinder.

Each sweep ranks a bond's directions by the factors that the sweep before has left there, so those
are kept on all bonds. The first only scouts, and the second may be coarse. Only a last sweep has
the cutoff that was asked for, and it keeps no factors behind it.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from math import inf, log
from typing import NamedTuple, Protocol

import numpy as np

from pmps.arrays import Numbers
from pmps.compression.crossing import Arrival, Arrivals, Crossed, Crossing, Tensors, precision
from pmps.compression.factors import NO_FACTORS, Factors, OtherSide, load_factors, save_factors
from pmps.compression.packing import packed, unpacked
from pmps.errors import ComputationError
from pmps.log import log as logger
from pmps.mps.blocks import Blocks
from pmps.naming import named
from pmps.parallel.resources import format_bytes
from pmps.run import Run

# The guiding sweeps' cutoff, over the last one's. Between two fixed points they may be coarser.
_COARSER, COARSER_IN_A_WINDOW, _COARSEST = 30.0, 1e3, 1e-4
_SCOUTING_MARGIN, SCOUTS_KEPT = 16, 3
# A node is dropped if its two factors' norms allow it no more than this share of the cutoff.
_NEGLIGIBLE = 1e-4
# The last sweeps' rounding enters the weights as it is, and not squared.
SMALLEST_CUTOFF_IN_SINGLE = 1e-11


class Site(Protocol):
    """What lies between two bonds: an orbital, a cluster of quasiholes, or a cut's junction."""

    def cross(
        self, crossing: Crossing, near: Factors, opposite: Factors | None, log_threshold: float
    ) -> Crossed:
        """To the nodes of the `opposite` factors, or without those to all. Collective."""


class Link(NamedTuple):
    """A site with a block on each edge. Its `arrivals` are those of a forward sweep."""

    blocks: Blocks
    arrivals: Arrivals

    def cross(
        self, crossing: Crossing, near: Factors, opposite: Factors | None, log_threshold: float
    ) -> Crossed:
        arrivals = _reversed(self.arrivals) if crossing.backward else self.arrivals
        if opposite:
            arrivals = {node: parts for node, parts in arrivals.items() if node in opposite.logs}
        other = OtherSide(opposite or NO_FACTORS)
        return crossing.cross(self.blocks, near, arrivals, other, log_threshold)


def _reversed(arrivals: Arrivals) -> Arrivals:
    turned: Arrivals = {}
    for node, parts in arrivals.items():
        for origin, block, log_weight in parts:
            turned.setdefault(origin, []).append(Arrival(node, block, log_weight))
    return turned


class Row(NamedTuple):
    """`sites[k]` leads from bond k to bond k + 1, and the first and last have the factors `ends`.

    `largest` is the largest node's dimension, and `what` names the row in a message.
    """

    sites: Sequence[Site]
    ends: tuple[Factors, Factors]
    largest: int
    what: str
    coarser: float = _COARSER

    def coarse_cutoff(self, cutoff: float) -> float:
        """That of the sweeps which guide the last."""
        return min(self.coarser * cutoff, max(cutoff, _COARSEST))


class Move(NamedTuple):
    """Across one site. A `cutoff` of inf scouts: it only finds each node's scale.

    A move that is `fine` has the precision of a result, and frees the near factors.
    `prunes` and `records` are as in `Crossing`.
    """

    site: int
    backward: bool
    cutoff: float
    fine: bool = False
    prunes: bool = False
    records: bool = False


def first_moves(row: Row, cutoff: float) -> list[Move]:
    """They leave coarse factors behind every inner bond."""
    sites, coarse = len(row.sites), row.coarse_cutoff(cutoff)
    scouts = [Move(site, False, inf) for site in range(sites - 1)]
    return scouts + [Move(site, True, coarse) for site in range(sites - 1, 0, -1)]


@dataclass
class RowSweeps:
    """The factors on each bond, and this rank's tensors of each site that was recorded.

    The state's squared norm is e^log_norm. Unless that is known, it `finds_norm` as it goes.
    `remainder` sums the sites' own.
    """

    run: Run
    row: Row
    cutoff: float
    log_norm: float = -inf
    finds_norm: bool = False
    remainder: float = 0.0
    sides: list[Factors] = field(default_factory=list)
    tensors: dict[int, Tensors] = field(default_factory=dict)

    def make(self, moves: Sequence[Move], name: str | None, held_bytes: float) -> None:
        """They resume from the checkpoint's entry `name`, if that is given. Collective.

        `held_bytes` is what this rank holds besides.
        """
        run, (first, last), done = self.run, self.row.ends, 0
        self.sides = [first, *[NO_FACTORS] * (len(self.row.sites) - 1), last]
        if name and run.checkpoint.recall(name):
            done = self._load(name)
        recorded = sum(_bytes(own.values()) for own in self.tensors.values())
        stored = [_bytes(side.pieces.own.values()) for side in self.sides]
        for position, move in enumerate(moves[done:], done + 1):
            near, far = self._move(move)
            recorded += _bytes(self.tensors[move.site].values()) if move.records else 0
            # A piece that passes an orbital unchanged lies on both of its bonds.
            passed = {id(piece) for piece in self.sides[near].pieces.own.values()}
            made = self.sides[far].pieces.own.values()
            stored[near] = min(stored[near], _bytes(self.sides[near].pieces.own.values()))
            stored[far] = _bytes(piece for piece in made if id(piece) not in passed)
            logger.debug("sweeping: orbital %d of %d", position, len(moves))
            # A move holds its new factors, and copies of those that it is made from.
            taken = held_bytes + recorded + sum(stored) + 3 * _bytes(made)
            cramped = run.ranks.any(taken > run.memory_limit)
            if not name:
                run.checkpoint.poll()
            elif run.checkpoint.due() or cramped or (move.records and position == len(moves)):
                self._save(name, position)
            if cramped:
                coarser = float(f"{min(100 * self.cutoff, 0.1):.0e}")
                raise ComputationError(
                    f"{self.row.what} outgrew the {format_bytes(run.memory_limit)} of memory on a "
                    f"rank. Go on with more memory or nodes, or take {named('cutoff', coarser)}"
                )

    def _move(self, move: Move) -> tuple[int, int]:
        """Gives the near and the far bond."""
        near, far = (move.site + 1, move.site) if move.backward else (move.site, move.site + 1)
        sides, site = self.sides, self.row.sites[move.site]
        if move.cutoff == inf:
            dtype = precision(self.run, self.row.largest, 1.0)
            scouting = Crossing(self.run, move.backward, dtype, _SCOUTING_MARGIN)
            sides[far] = site.cross(scouting, sides[near], None, inf).factors
            sides[near] = sides[near].first_columns(SCOUTS_KEPT) if near else sides[near]
        else:
            sides[far] = self._crossed(move, site, sides[near], sides[far])
            sides[near] = NO_FACTORS if move.fine else sides[near]
        return near, far

    def _crossed(self, move: Move, site: Site, near: Factors, opposite: Factors) -> Factors:
        dtype = precision(self.run, self.row.largest, move.cutoff)
        if move.fine and self.cutoff < SMALLEST_CUTOFF_IN_SINGLE:
            dtype = np.float64
        crossing = Crossing(self.run, move.backward, dtype, prunes=move.prunes)
        if self.log_norm == -inf:
            self.log_norm = site.cross(crossing, near, opposite, inf).log_norm
        crossing = replace(crossing, records=move.records)
        crossed = site.cross(crossing, near, opposite, log(move.cutoff) + self.log_norm)
        if self.finds_norm and crossed.log_norm > -inf:
            self.log_norm = crossed.log_norm
        new, least = crossed.factors, log(_NEGLIGIBLE * self.cutoff) + self.log_norm
        faint = {node for node, own in new.logs.items() if 2 * (own + opposite.logs[node]) < least}
        if move.records:
            self.remainder += crossed.remainder
            self.tensors[move.site] = {
                k: t for k, t in crossed.tensors.items() if k[1] not in faint
            }
        return new.replacing(faint, NO_FACTORS)

    def _save(self, name: str, done: int) -> None:
        log_norm = None if self.log_norm == -inf else self.log_norm
        values = {"done": done, "log_norm": log_norm, "remainder": self.remainder}
        tensors = packed(self.run.ranks, self.tensors)
        save_factors(self.run.checkpoint, name, values, self.sides, tensors)

    def _load(self, name: str) -> int:
        saved = self.run.checkpoint.recall(name) or {}
        self.sides, others = load_factors(self.run.checkpoint, name)
        self.tensors, self.remainder = unpacked(others), saved.get("remainder", 0.0)
        if saved.get("log_norm") is not None:
            self.log_norm = saved["log_norm"]
        return int(saved["done"])


def _bytes(arrays: Iterable[Numbers]) -> int:
    return sum(array.nbytes for array in arrays)
