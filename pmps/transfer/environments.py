"""A system's environments on any bond: the overlap matrices R before it and L behind it.

They are scaled so that moving R across an orbital gives the next R, and likewise L. Their
contraction, the squared norm of the state, is therefore the same on every bond.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pmps.arrays import Floats
from pmps.errors import ConvergenceError
from pmps.linalg.tiles import BlockMatrix
from pmps.log import log
from pmps.mps.bonds import Node
from pmps.mps.chain import Chain
from pmps.naming import named
from pmps.run import Run
from pmps.transfer.fixed_point import TOLERANCE, FixedPoint
from pmps.transfer.mirror import Image, Mirror
from pmps.transfer.operator import Transfer
from pmps.transfer.overlap_matrix import OverlapMatrix, contract, diagonal_layout
from pmps.transfer.sweep import sweep

Sides = tuple[list[OverlapMatrix], list[OverlapMatrix]]

_BLOCK_TOLERANCE = 1e-6
_MOST_POLISHING_CELLS = 200


class Environments(ABC):
    """The environments of a chain. `name` sets its entries in the checkpoint apart."""

    period: int | None = None
    residual = 0.0
    top_weight = 0.0

    def __init__(self, run: Run, chain: Chain, name: str) -> None:
        self.run, self.chain, self.name = run, chain, name
        self.transfer = Transfer(run, chain, chain)

    @abstractmethod
    def at(self, left: Iterable[int], right: Iterable[int]) -> Sides:
        """R on the bonds `left` and L on the bonds `right`. Ask for all that is needed at once."""

    def around(self, start: int, stop: int) -> tuple[OverlapMatrix, OverlapMatrix]:
        """R on one bond and L on another."""
        (before,), (behind,) = self.at([start], [stop])
        return before, behind

    def images_on(self, bond: int) -> dict[Node, Image]:
        """The nodes whose L is known to be the mirror image of an R on the same bond."""
        return {}

    def summary(self) -> dict[str, Any]:
        """What a result records of the solve."""
        return {}

    def note_truncation(self, before: OverlapMatrix, behind: OverlapMatrix) -> None:
        """Record the weight of the two highest levels on a bond, which shows if P_max is enough."""
        lowest = self.chain.graph.bonds.p_max - 1
        top = [0.0 if node.level >= lowest else -np.inf for node, _ in before.layout.shapes]
        self.top_weight = contract(before.scaled(np.array(top)), behind).over(
            contract(before, behind)
        )


class DropletEnvironments(Environments):
    """A droplet, swept in from its two edges. `edge` is the right edge state, as a row."""

    def __init__(self, run: Run, chain: Chain, name: str, edge: Floats) -> None:
        super().__init__(run, chain, name)
        self.edge = edge

    def at(self, left: Iterable[int], right: Iterable[int]) -> Sides:
        return self._sweep(list(left), backward=False), self._sweep(list(right), backward=True)

    def _sweep(self, bonds: list[int], backward: bool) -> list[OverlapMatrix]:
        if not bonds:
            return []
        graph, step = self.chain.graph, -1 if backward else 1
        end = len(graph.orbitals) if backward else 0
        matrix = BlockMatrix.zeros(diagonal_layout(self.run, self.chain, graph.nodes(end)))
        state = self.edge if backward else np.ones(1)
        matrix.fill((graph.root_node(end),) * 2, np.outer(state, state))

        def move(environment: OverlapMatrix, j: int) -> OverlapMatrix:
            return self.transfer.advance(environment, j, backward)

        first, last = sorted((min(bonds), max(bonds)), reverse=backward)
        name, way = f"{self.name} from {end} to {first}", range(end, first + step, step)
        environment = sweep(self.transfer, name, OverlapMatrix.of(matrix), way, move, graph.nodes)
        kept, wanted = {first: environment}, set(bonds)
        for bond in range(first + step, last + step, step):
            environment = move(environment, min(bond, bond - step))
            if bond in wanted:
                kept[bond] = environment
            self.run.checkpoint.poll()
        return [kept[bond] for bond in bonds]


@dataclass(frozen=True)
class _Cycle:
    """A fixed point on some bonds of one unit cell, and ln λ."""

    layers: dict[int, OverlapMatrix]
    log_value: float


class InfiniteEnvironments(Environments):
    """The infinite cylinder. `fixed_point(backward)` finds R, or with True L, on one bond."""

    def __init__(
        self, run: Run, chain: Chain, name: str, fixed_point: Callable[[bool], FixedPoint]
    ) -> None:
        super().__init__(run, chain, name)
        self.period: int = len(chain.graph.orbitals)
        self._mirror = Mirror.of(chain)
        directions = (False,) if self._mirror else (False, True)
        self.fixed_points = {backward: fixed_point(backward) for backward in directions}
        self.log_value: float | None = None

    def leading_log(self) -> float:
        """ln λ of the leading eigenvalue, for one unit cell."""
        return self._cycle(set(), False).log_value if self.log_value is None else self.log_value

    def at(self, left: Iterable[int], right: Iterable[int]) -> Sides:
        left, right = list(left), list(right)
        if self._mirror is None:
            forward, backward = self._cycle(set(left), False), self._cycle(set(right), True)
        else:
            axis, reflect = self._mirror.axis, self._mirror.reflect
            forward = self._cycle({*left, *(axis - bond for bond in right)}, False)
            wanted = {bond % self.period for bond in right}
            images = {j: reflect(self._on(forward, axis - j, False), self.run) for j in wanted}
            backward = _Cycle(images, forward.log_value)
        before = [self._on(forward, bond, False) for bond in left]
        return before, [self._on(backward, bond, True) for bond in right]

    def images_on(self, bond: int) -> dict[Node, Image]:
        return self._mirror.images_on(bond) if self._mirror else {}

    def summary(self) -> dict[str, Any]:
        points = self.fixed_points.values()
        return {
            "solver": self.run.solver.name,
            "method": self.fixed_points[False].method,
            "unit_cells": sum(point.cells for point in points),
            "seconds_solving": sum(point.seconds for point in points),
            "seconds_applying": sum(point.seconds_applying for point in points),
            "residual": self.residual,
            "top_level_weight": self.top_weight,
        }

    def _on(self, cycle: _Cycle, bond: int, backward: bool) -> OverlapMatrix:
        """Each unit cell further along multiplies a fixed point by λ."""
        home = next(home for home in cycle.layers if (bond - home) % self.period == 0)
        cells = (bond - home) // self.period
        return cycle.layers[home].scaled((-cells if backward else cells) * cycle.log_value)

    def _cycle(self, bonds: set[int], backward: bool) -> _Cycle:
        """Take the fixed point round the cell, until every block has converged on its own scale.

        The solver's residual says nothing about blocks far smaller than the largest, which on a
        thin cylinder are most. There, each turn gains many digits.
        """
        point = self.fixed_points[backward]
        wanted = {bond % self.period for bond in bonds}
        start = OverlapMatrix.of(point.matrix(self.run))
        for _ in range(_MOST_POLISHING_CELLS):
            layers, environment, bond = {}, start, point.bond
            for _ in range(self.period):
                environment = self.transfer.advance(environment, bond - backward, backward)
                bond += -1 if backward else 1
                if bond % self.period in wanted:
                    layers[bond] = environment
            log_value, residual, worst = _compare(start, environment)
            log.debug("checking: residual %.1e, in the worst block %.1e", residual, worst)
            if worst <= _BLOCK_TOLERANCE and residual <= 10 * TOLERANCE:
                self.run.workspace.release()
                self.residual, self.log_value = max(self.residual, residual), log_value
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
