"""A system's environments on any bond: the overlap matrices R before it and L behind it.

They are scaled so that moving R across an orbital gives the next R, and likewise L. Their
contraction, the squared norm of the state, is therefore the same on every bond.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from pmps.arrays import Floats
from pmps.errors import ConvergenceError
from pmps.linalg.tiles import BlockMatrix
from pmps.log import log
from pmps.mps.bonds import Node
from pmps.mps.chain import Chain
from pmps.mps.geometry import Geometry
from pmps.mps.graph import Graph
from pmps.naming import named
from pmps.run import Run
from pmps.transfer.cut_away import CutAway
from pmps.transfer.fixed_point import FixedPoint
from pmps.transfer.mirror import Image, Mirror
from pmps.transfer.norms import norm_spread
from pmps.transfer.operator import Local, Transfer
from pmps.transfer.overlap_matrix import (
    OverlapMatrix,
    Scalar,
    contract,
    contract_by_block,
    diagonal_layout,
)
from pmps.transfer.sweep import sweep

Sides = tuple[list[OverlapMatrix], list[OverlapMatrix]]

_BONDS_ON_THE_WAY = 5
_BLOCK_BY_TOLERANCE, _LOOSEST_IN_A_BLOCK = 1e5, 1e-3
_MOST_POLISHING_CELLS = 200


class TiledEnvironments(ABC):
    """The environments of a chain. `name` sets its entries in the checkpoint apart.

    `level_weights[bond][P]` is the probability of level P on the bonds that `at` has watched. The
    weight of the highest levels shows how much the truncation has taken away. `rounding` is the
    relative spread of a droplet's norm over those bonds; a fixed point has its residual instead.
    """

    period: int | None = None
    cut_away: CutAway | None = None
    rounding = 0.0

    def __init__(self, run: Run, chain: Chain, name: str) -> None:
        self.run, self.chain, self.name = run, chain, name
        self.state, self.geometry = chain.graph.bonds.state, chain.geometry
        self.transfer = Transfer(run, chain, chain)
        self.level_weights: dict[int, Floats] = {}

    @abstractmethod
    def at(self, left: Iterable[int], right: Iterable[int], watched: Iterable[int] = ()) -> Sides:
        """R on the bonds `left` and L on the bonds `right`. Ask for all that is needed at once.

        A droplet notes the level weights on the `watched` bonds, and a unit cell on all.
        """

    def sides(self, left: Sequence[int], right: Sequence[int]) -> Sides:
        """The same, with the level weights of the bonds that tell on an operator between them."""
        return self.at(
            left, right, {*left} & {*right} | {*self.bonds_felt_from(min(left), max(right))}
        )

    def advance(
        self, side: OverlapMatrix, j: int, backward: bool, operator: Local
    ) -> OverlapMatrix:
        """Move across orbital j, with an operator on it. Collective."""
        return self.transfer.advance(side, j, backward, operator)

    def close(self, before: OverlapMatrix, behind: OverlapMatrix) -> Scalar:
        """Tr(R·L). Collective."""
        return contract(before, behind)

    def around(self, start: int, stop: int) -> tuple[OverlapMatrix, OverlapMatrix]:
        """R on one bond and L on another."""
        (before,), (behind,) = self.at([start], [stop], self.bonds_felt_from(start, stop))
        return before, behind

    def weigh_levels(self) -> None:
        """See that there are some `level_weights`. Collective."""
        if not self.level_weights:
            middle = (self.chain.graph.filled.start + self.chain.graph.filled.stop) // 2
            self.at([], [], self.bonds_felt_from(middle, middle))

    def bonds_felt_from(self, start: int, stop: int) -> list[int]:
        """The bonds whose truncation tells on a measurement between these two."""
        return []

    def images_on(self, bond: int) -> dict[Node, Image]:
        """The nodes whose L is known to be the mirror image of an R on the same bond."""
        return {}

    def summary(self) -> dict[str, Any]:
        """What a result records of the solve."""
        return {}

    def _watch(self, bond: int, before: OverlapMatrix, behind: OverlapMatrix) -> float:
        """Note the level weights. Gives the norm's log, or −inf if it isn't positive."""
        signs, sizes = contract_by_block(before, behind)
        levels = [node.level for node, _ in before.layout.shapes]
        weights = np.bincount(
            levels, signs * np.exp(sizes - sizes.max()), self.chain.graph.bonds.p_max + 1
        )
        total = float(weights.sum())
        self.level_weights[bond] = np.abs(weights / (total or 1.0))
        return float(sizes.max() + np.log(total)) if total > 0 else -np.inf


class DropletEnvironments(TiledEnvironments):
    """A droplet, swept in from its two edges. `edge` is the right edge state, as a row."""

    def __init__(self, run: Run, chain: Chain, name: str, edge: Floats) -> None:
        super().__init__(run, chain, name)
        self.edge, self._log_norms = edge, list[float]()

    def at(self, left: Iterable[int], right: Iterable[int], watched: Iterable[int] = ()) -> Sides:
        left, right, watched = list(left), list(right), set(watched) - set(self.level_weights)
        behind, before = dict(self._sweep({*right, *watched}, backward=True)), {}
        wanted_before, wanted_behind = set(left), set(right)
        for bond, environment in self._sweep({*left, *watched}, backward=False):
            if bond in watched:
                self._log_norms.append(self._watch(bond, environment, behind[bond]))
                self.rounding = norm_spread(self._log_norms)
            if bond in wanted_before:
                before[bond] = environment
            if bond not in wanted_behind:
                behind.pop(bond, None)
        return [before[bond] for bond in left], [behind[bond] for bond in right]

    def bonds_felt_from(self, start: int, stop: int) -> list[int]:
        return telling_bonds(self.chain.graph, self.chain.geometry, (start + stop) // 2)

    def _sweep(self, bonds: set[int], backward: bool) -> Iterator[tuple[int, OverlapMatrix]]:
        """The environments on these bonds, in the order in which the sweep passes them."""
        if not bonds:
            return
        graph, step = self.chain.graph, -1 if backward else 1
        end = len(graph.orbitals) if backward else 0
        matrix = BlockMatrix.zeros(diagonal_layout(self.run, self.chain, graph.nodes(end)))
        state = self.edge if backward else np.ones(1)
        matrix.fill((graph.root_node(end),) * 2, np.outer(state, state))
        move = partial(self.transfer.advance, backward=backward)
        first, last = sorted((min(bonds), max(bonds)), reverse=backward)
        name, way = f"{self.name} from {end} to {first}", range(end, first + step, step)
        environment = sweep(self.transfer, name, OverlapMatrix.of(matrix), way, move, graph.nodes)
        yield first, environment
        for bond in range(first + step, last + step, step):
            environment = move(environment, min(bond, bond - step))
            if bond in bonds:
                yield bond, environment
            self.run.checkpoint.poll()


def telling_bonds(graph: Graph, geometry: Geometry, bond: int) -> list[int]:
    """A droplet's truncation tells on a bond from the unit cell around it, and from wider places.

    Those have far more weight on high levels, which makes up for their distance. A few will do.
    """
    filled, cell = graph.filled, graph.bonds.cell
    nearest = min(max(bond, filled.start), filled.stop)
    widest = geometry.widest(filled, nearest)
    between = np.linspace(nearest, widest, _BONDS_ON_THE_WAY).round().astype(int).tolist()
    cells = (centre + j - cell // 2 for centre in (nearest, widest) for j in range(cell + 1))
    return sorted({j for j in (*cells, *between) if 0 <= j <= len(graph.orbitals)})


@dataclass(frozen=True)
class _Cycle:
    """A fixed point on some bonds of one unit cell, and ln λ."""

    layers: dict[int, OverlapMatrix]
    log_value: float


class InfiniteEnvironments(TiledEnvironments):
    """The infinite cylinder. `fixed_point(backward)` finds R, or with True L, on one bond."""

    def __init__(
        self, run: Run, chain: Chain, name: str, fixed_point: Callable[[bool], FixedPoint]
    ) -> None:
        super().__init__(run, chain, name)
        self.period: int = len(chain.graph.orbitals)
        self._mirror = Mirror.of(chain)
        directions = (False,) if self._mirror else (False, True)
        self.fixed_points = {backward: fixed_point(backward) for backward in directions}
        self.residual = 0.0
        self._log_value: float | None = None

    def leading_log(self) -> float:
        """ln λ of the leading eigenvalue, for one unit cell."""
        if self._log_value is None:
            self.at([], [])
        assert self._log_value is not None
        return self._log_value

    def at(self, left: Iterable[int], right: Iterable[int], watched: Iterable[int] = ()) -> Sides:
        left, right = list(left), list(right)
        unwatched = set(range(self.period)) - set(self.level_weights)
        if self._mirror is None:
            forward = self._cycle({*left, *unwatched}, False)

            def watch(bond: int, behind: OverlapMatrix) -> None:
                if bond in unwatched:
                    self._watch(bond, self._on(forward, bond, False), behind)

            backward = self._cycle(set(right), True, watch)
        else:
            axis, reflect = self._mirror.axis, self._mirror.reflect
            forward = self._cycle({*left, *unwatched, *(axis - bond for bond in right)}, False)
            wanted = {bond % self.period for bond in right}
            images: dict[int, OverlapMatrix] = {}
            for j in sorted(wanted) + sorted(unwatched - wanted):
                twin = (axis - j) % self.period
                if j in wanted or twin not in self.level_weights:
                    image = reflect(self._on(forward, axis - j, False), self.run)
                    images |= {j: image} if j in wanted else {}
                    if j not in self.level_weights:
                        self._watch(j, self._on(forward, j, False), image)
                        self.level_weights[twin] = self.level_weights[j]
            backward = _Cycle(images, forward.log_value)
        before = [self._on(forward, bond, False) for bond in left]
        return before, [self._on(backward, bond, True) for bond in right]

    def images_on(self, bond: int) -> dict[Node, Image]:
        return self._mirror.images_on(bond) if self._mirror else {}

    def summary(self) -> dict[str, Any]:
        points = self.fixed_points.values()
        return {
            "solver": self.fixed_points[False].solver,
            "solver_reason": self.fixed_points[False].solver_reason,
            "method": self.fixed_points[False].method,
            "unit_cells": sum(point.cells for point in points),
            "seconds_solving": sum(point.seconds for point in points),
            "seconds_applying": sum(point.seconds_applying for point in points),
            "residual": self.residual,
        }

    def _on(self, cycle: _Cycle, bond: int, backward: bool) -> OverlapMatrix:
        """Each unit cell further along multiplies a fixed point by λ."""
        home = next(home for home in cycle.layers if (bond - home) % self.period == 0)
        cells = (bond - home) // self.period
        return cycle.layers[home].scaled((-cells if backward else cells) * cycle.log_value)

    def _cycle(
        self,
        bonds: set[int],
        backward: bool,
        visit: Callable[[int, OverlapMatrix], None] = lambda *_: None,
    ) -> _Cycle:
        """Take the fixed point round the cell, until every block has converged on its own scale.

        The solver's residual says nothing about blocks far smaller than the largest, which on a
        thin cylinder are most. There, each turn gains many digits.
        """
        point = self.fixed_points[backward]
        in_a_block = min(_BLOCK_BY_TOLERANCE * point.tolerance, _LOOSEST_IN_A_BLOCK)
        wanted = {bond % self.period for bond in bonds}
        start = OverlapMatrix.of(point.matrix(self.run))
        for _ in range(_MOST_POLISHING_CELLS):
            layers, environment, bond = {}, start, point.bond
            for _ in range(self.period):
                environment = self.transfer.advance(environment, bond - backward, backward)
                bond += -1 if backward else 1
                visit(bond % self.period, environment)
                if bond % self.period in wanted:
                    layers[bond] = environment
            log_value, residual, worst = _compare(start, environment)
            log.debug("checking: residual %.1e, in the worst block %.1e", residual, worst)
            if worst <= in_a_block and residual <= 10 * point.tolerance:
                self.run.workspace.release()
                self.residual, self._log_value = max(self.residual, residual), log_value
                return _Cycle(layers, log_value)
            start = environment.scaled(-log_value)
            self.run.checkpoint.poll()
        raise ConvergenceError(
            f"the fixed point didn't converge: its residual is {residual:.1e}, and {worst:.1e} in "
            f"the worst block. Drop any -eps_… options, or lower {named('p_max')}"
        )


def _compare(old: OverlapMatrix, new: OverlapMatrix) -> tuple[float, float, float]:
    """ln λ, ‖new/λ − old‖/‖old‖, and the largest such ratio within one block."""
    overlap, square = contract(old, new), contract(old, old)
    if not overlap.value > 0:
        raise ConvergenceError("the solver's vector is no fixed point; drop any -eps_… options")
    log_value = float(np.log(overlap.value / square.value) + overlap.log - square.log)
    new = new.scaled(-log_value)
    scales = np.maximum(old.log_norms, new.log_norms)
    scales[np.isinf(scales)] = -1e300
    difference = new.flattened(np.maximum(scales, new.logs - 300))
    np.subtract(difference.data, old.flattened(scales).data, out=difference.data)
    changes = difference.norms()
    weights = np.exp(scales - scales.max())
    residual = np.linalg.norm(changes * weights) / np.linalg.norm(weights)
    return log_value, float(residual), float(changes.max())
