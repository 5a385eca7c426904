"""The two halves of a system at any bond: R before it and L behind it.

They are scaled so that moving R across an orbital gives the next R, and likewise L. Their
contraction, the squared norm of the state, is therefore the same on every bond.
"""

import logging
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pmps.arrays import Floats
from pmps.errors import ConvergenceError
from pmps.mps.bonds import Node
from pmps.mps.chain import Chain
from pmps.parallel.tiles import BlockMatrix
from pmps.transfer.engine import Engine
from pmps.transfer.environment import Environment, Transfer, contract, diagonal_layout
from pmps.transfer.fixed_point import TOLERANCE, FixedPoint, find_fixed_point
from pmps.transfer.sweep import sweep

log = logging.getLogger("pmps")

Sides = tuple[list[Environment], list[Environment]]
Mirror = dict[Node, tuple[Node, Floats]]

_BLOCK_TOLERANCE = 1e-6
_MOST_POLISHING_CELLS = 200


class Halves(ABC):
    """The environments of a chain. `name` sets its entries in the checkpoint apart."""

    period: int | None = None
    residual = 0.0
    top_weight = 0.0

    def __init__(self, engine: Engine, chain: Chain, name: str) -> None:
        self.engine, self.chain, self.name = engine, chain, name
        self.transfer = Transfer(engine, chain, chain)

    @abstractmethod
    def at(self, left: Iterable[int], right: Iterable[int]) -> Sides:
        """R on the bonds `left` and L on the bonds `right`. Ask for all that is needed at once."""

    def around(self, start: int, stop: int) -> tuple[Environment, Environment]:
        """R on one bond and L on another."""
        (before,), (behind,) = self.at([start], [stop])
        return before, behind

    def mirror_on(self, bond: int) -> Mirror:
        """Where L on a bond is known to be R's mirror image: each node's partner and signs."""
        return {}

    def note_truncation(self, before: Environment, behind: Environment) -> None:
        """Record the weight of the two highest levels on a bond, which shows if P_max is enough."""
        lowest = self.chain.graph.bonds.p_max - 1
        top = [0.0 if node.level >= lowest else -np.inf for node, _ in before.layout.shapes]
        self.top_weight = contract(before.scaled(np.array(top)), behind).over(
            contract(before, behind)
        )


class FiniteHalves(Halves):
    """A droplet, swept in from its two edges. `edge` is the right edge state, as a row."""

    def __init__(self, engine: Engine, chain: Chain, name: str, edge: Floats) -> None:
        super().__init__(engine, chain, name)
        self.edge = edge

    def at(self, left: Iterable[int], right: Iterable[int]) -> Sides:
        return self._sweep(list(left), backward=False), self._sweep(list(right), backward=True)

    def _sweep(self, bonds: list[int], backward: bool) -> list[Environment]:
        if not bonds:
            return []
        graph, step = self.chain.graph, -1 if backward else 1
        end = len(graph.orbitals) if backward else 0
        matrix = BlockMatrix.zeros(diagonal_layout(self.engine, self.chain, graph.nodes(end)))
        state = self.edge if backward else np.ones(1)
        matrix.fill((graph.root_node(end),) * 2, np.outer(state, state))

        def move(environment: Environment, j: int) -> Environment:
            return self.transfer.advance(environment, j, backward)

        first, last = sorted((min(bonds), max(bonds)), reverse=backward)
        name, way = f"{self.name} from {end} to {first}", range(end, first + step, step)
        environment = sweep(self.transfer, name, Environment.of(matrix), way, move, graph.nodes)
        kept, wanted = {first: environment}, set(bonds)
        for bond in range(first + step, last + step, step):
            environment = move(environment, min(bond, bond - step))
            if bond in wanted:
                kept[bond] = environment
            self.engine.journal.poll()
        return [kept[bond] for bond in bonds]


@dataclass(frozen=True)
class _Cycle:
    """A fixed point on some bonds of one unit cell, and ln λ."""

    layers: dict[int, Environment]
    log_value: float


class InfiniteHalves(Halves):
    """The infinite cylinder, from the fixed points. `guess` is a similar system, already solved."""

    def __init__(
        self, engine: Engine, chain: Chain, name: str, guess: "InfiniteHalves | None" = None
    ) -> None:
        super().__init__(engine, chain, name)
        self.period: int = len(chain.graph.orbitals)
        self._guesses = dict(guess.fixed_points) if guess else {}
        self.fixed_points: dict[bool, FixedPoint] = {}
        self.log_value: float | None = None

    def leading_log(self) -> float:
        """ln λ of the leading eigenvalue, for one unit cell."""
        return self._cycle(set(), False).log_value if self.log_value is None else self.log_value

    def at(self, left: Iterable[int], right: Iterable[int]) -> Sides:
        left, right = list(left), list(right)
        axis = self._mirror_axis
        if axis is None:
            forward, backward = self._cycle(set(left), False), self._cycle(set(right), True)
        else:
            forward = self._cycle({*left, *(axis - bond for bond in right)}, False)
            wanted = {bond % self.period for bond in right}
            images = {j: self._mirrored(self._on(forward, axis - j, False)) for j in wanted}
            backward = _Cycle(images, forward.log_value)
        before = [self._on(forward, bond, False) for bond in left]
        return before, [self._on(backward, bond, True) for bond in right]

    def mirror_on(self, bond: int) -> Mirror:
        if self._mirror_axis is None or (self._mirror_axis - 2 * bond) % self.period:
            return {}
        nodes, blocks = self.chain.graph.nodes(bond), self.chain.blocks
        signs = {node: blocks.mirror(node.field, node.level)[1] for node in nodes}
        partners = {node: self._mirror_node(node) for node in nodes}
        return {
            node: (partner, signs[node])
            for node, partner in partners.items()
            if abs(signs[node] @ signs[partner]) == len(signs[node])
        }

    def _on(self, cycle: _Cycle, bond: int, backward: bool) -> Environment:
        """Each unit cell further along multiplies a fixed point by λ."""
        home = next(home for home in cycle.layers if (bond - home) % self.period == 0)
        cells = (bond - home) // self.period
        return cycle.layers[home].scaled((-cells if backward else cells) * cycle.log_value)

    def _cycle(self, bonds: set[int], backward: bool) -> _Cycle:
        """Take the fixed point round the cell, until every block has converged on its own scale.

        The solver's residual says nothing about blocks far smaller than the largest, which on a
        thin cylinder are most. There, each turn gains many digits.
        """
        if backward not in self.fixed_points:
            name = f"{self.name} {'left' if backward else 'right'} fixed point"
            guess = self._guesses.pop(backward, None)
            found = find_fixed_point(self.engine, self.chain, backward, name, guess)
            self.fixed_points[backward] = found
        point = self.fixed_points[backward]
        wanted = {bond % self.period for bond in bonds}
        start = Environment.of(point.matrix)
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
                self.engine.release()
                self.residual, self.log_value = max(self.residual, residual), log_value
                return _Cycle(layers, log_value)
            start = environment.scaled(-log_value)
            self.engine.journal.poll()
        raise ConvergenceError(
            f"the fixed point didn't converge: its residual is {residual:.1e}, and {worst:.1e} in "
            "the worst block. Drop any -eps_… options, or lower --pmax"
        )

    @cached_property
    def _mirror_axis(self) -> int | None:
        """The sum of two bonds that are each other's mirror image, if the theory has a mirror."""
        graph = self.chain.graph
        if not self.chain.blocks.has_mirror():
            return None
        image = {self._mirror_node(node) for node in graph.nodes(0)}
        return next((j for j in range(self.period) if set(graph.nodes(j)) == image), None)

    def _mirror_node(self, node: Node) -> Node:
        return Node(self.chain.blocks.mirror(node.field, 0)[0], -node.charge, node.level)

    def _mirrored(self, environment: Environment) -> Environment:
        """L = J·R·J, with J the charge conjugation."""
        images = {self._mirror_node(node): node for node, _ in environment.layout.shapes}
        layout = diagonal_layout(self.engine, self.chain, tuple(images))
        originals = [(images[node], images[node]) for node, _ in layout.shapes]
        tiles = environment.matrix.tiles[environment.layout.tiles_of(originals)]
        matrix = BlockMatrix(layout, tiles.ravel())
        for node in images:
            signs = self.chain.blocks.mirror(node.field, node.level)[1]
            matrix.multiply_entries((node, node), signs, signs)
        index = environment.layout.index
        return Environment(matrix, environment.logs[[index[key] for key in originals]])


def _compare(old: Environment, new: Environment) -> tuple[float, float, float]:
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
