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

log = logging.getLogger("pmps")

_BLOCK_TOLERANCE = 1e-6
_MOST_POLISHING_CELLS = 200


class Halves(ABC):
    """The environments of a chain. `name` sets its entries in the checkpoint apart."""

    def __init__(self, engine: Engine, chain: Chain, name: str) -> None:
        self.engine, self.chain, self.name = engine, chain, name
        self.transfer = Transfer(engine, chain, chain)

    @abstractmethod
    def at(self, left: Iterable[int], right: Iterable[int]) -> tuple[list[Environment], list[Environment]]:
        """R on the bonds `left` and L on the bonds `right`. Ask for all that is needed at once."""

    def around(self, start: int, stop: int) -> tuple[Environment, Environment]:
        """R on one bond and L on another."""
        (before,), (behind,) = self.at([start], [stop])
        return before, behind


class FiniteHalves(Halves):
    """A droplet, swept in from its two edges. `edge` is the right edge state, as a row."""

    def __init__(self, engine: Engine, chain: Chain, name: str, edge: Floats) -> None:
        super().__init__(engine, chain, name)
        self.edge = edge

    def at(self, left: Iterable[int], right: Iterable[int]) -> tuple[list[Environment], list[Environment]]:
        return self._sweep(list(left), backward=False), self._sweep(list(right), backward=True)

    def _layout_on(self, bond: int) -> BlockMatrix:
        layout = diagonal_layout(self.engine, self.chain, self.chain.graph.nodes(bond))
        return BlockMatrix.zeros(layout)

    def _sweep(self, bonds: list[int], backward: bool) -> list[Environment]:
        if not bonds:
            return []
        journal, length = self.engine.journal, len(self.chain.graph.orbitals)
        first, last = sorted((min(bonds), max(bonds)), reverse=backward)
        name = f"{self.name} {'L' if backward else 'R'} towards {first}"
        saved = journal.recall(name)
        if saved:
            bond = saved["bond"]
            matrix = journal.load(name, self._layout_on(bond).layout)
            environment = Environment(matrix, np.array(saved["logs"]))
        else:
            bond = length if backward else 0
            environment = Environment.of(self._layout_on(bond))
            state = self.edge if backward else np.ones(1)
            environment.matrix.fill(next(iter(environment.layout.shapes)), np.outer(state, state))
        kept, wanted, moved = {}, set(bonds), False
        while True:
            if bond in wanted:
                kept[bond] = environment
            # Only the way to the first wanted bond can be skipped when resuming.
            if moved and len(kept) <= (bond == first) and (bond == first or journal.due()):
                values = {"bond": bond, "logs": environment.logs.tolist()}
                journal.save(name, values, environment.matrix)
            journal.poll()
            if bond == last:
                return [kept[bond] for bond in bonds]
            environment = self.transfer.advance(environment, bond - backward, backward)
            bond, moved = bond + (-1 if backward else 1), True
            log.debug("sweeping: orbital %d of %d", bond, length)


@dataclass(frozen=True)
class _Cycle:
    """A fixed point on some bonds of one unit cell, with ln λ and the relative residual."""

    layers: dict[int, Environment]
    log_value: float
    residual: float


class InfiniteHalves(Halves):
    """The infinite cylinder, from the fixed points. `guess` is a similar system, already solved."""

    def __init__(
        self, engine: Engine, chain: Chain, name: str, guess: "InfiniteHalves | None" = None
    ) -> None:
        super().__init__(engine, chain, name)
        self.period = len(chain.graph.orbitals)
        self._guesses = dict(guess.fixed_points) if guess else {}
        self.fixed_points: dict[bool, FixedPoint] = {}
        self.residual = 0.0
        self.log_value: float | None = None

    def leading_log(self) -> float:
        """ln λ of the leading eigenvalue, for one unit cell."""
        return self._cycle(set(), False).log_value if self.log_value is None else self.log_value

    def at(self, left: Iterable[int], right: Iterable[int]) -> tuple[list[Environment], list[Environment]]:
        left, right = list(left), list(right)
        if self._mirror_axis is None:
            forward, backward = self._cycle(set(left), False), self._cycle(set(right), True)
            behind = [self._on(backward, bond, True) for bond in right]
        else:
            images = [self._mirror_axis - bond for bond in right]
            forward = self._cycle({*left, *images}, False)
            behind = [self._mirrored(self._on(forward, bond, False)) for bond in images]
        return [self._on(forward, bond, False) for bond in left], behind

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
                return _Cycle(layers, log_value, residual)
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
