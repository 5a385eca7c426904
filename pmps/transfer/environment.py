"""Environments: the overlap matrices of everything on one side of a bond, moved along the chain.

Weights span hundreds of orders of magnitude, so every block carries the log of its own scale.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pmps.arrays import Floats, Ints
from pmps.mps.bonds import Node
from pmps.mps.chain import Chain
from pmps.mps.graph import Orbital
from pmps.parallel.tiles import BlockMatrix, Layout
from pmps.transfer.engine import Engine
from pmps.transfer.step import Side, pair_shapes

# A block this much smaller than what went into it is what rounding left of an exact zero.
_CANCELLED = 1e-13
_UNDERFLOW = 1e-140


class Local(NamedTuple):
    """An operator on one orbital: it takes m particles to m + shift, times factor(m)."""

    shift: int
    factor: Callable[[Ints], Floats]


@dataclass(frozen=True)
class Environment:
    """Block b stands for e^{logs[b]} · matrix[b]."""

    matrix: BlockMatrix
    logs: Floats

    @classmethod
    def of(cls, matrix: BlockMatrix) -> "Environment":
        """The matrix as it is."""
        return cls(matrix, np.zeros(len(matrix.layout.shapes)))

    @property
    def layout(self) -> Layout:
        """The pairs of nodes, and their tiles."""
        return self.matrix.layout

    @cached_property
    def norms(self) -> Floats:
        """The norms of the stored blocks, without their scales. Collective."""
        norms = self.matrix.norms()
        return np.where(norms < _UNDERFLOW, 0.0, norms)

    @property
    def log_norms(self) -> Floats:
        """The log of each block's true norm. Collective."""
        with np.errstate(divide="ignore"):
            return self.logs + np.log(self.norms)

    def scaled(self, log: float | Floats) -> "Environment":
        """The same tiles, times e^log."""
        return Environment(self.matrix, self.logs + log)

    def flattened(self, logs: float | Floats = 0.0) -> BlockMatrix:
        """A copy of the matrix, rewritten for other scales."""
        factors = np.exp(np.minimum(self.logs - logs, 300.0))
        by_tile = np.repeat(factors, np.diff(self.layout.starts))
        return BlockMatrix(self.layout, (self.matrix.tiles * by_tile[:, None]).ravel())


def diagonal_layout(engine: Engine, chain: Chain, nodes: tuple[Node, ...]) -> Layout:
    """The layout of an ordinary overlap matrix: one symmetric block for each node."""
    pairs = ((node, node) for node in nodes)
    return engine.layout(pair_shapes(pairs, chain.blocks, chain.blocks, symmetric=True))


@dataclass(frozen=True)
class Transfer:
    """The transfer operator of a ket and a bra, whose orbital j + `offset` meets the ket's j."""

    engine: Engine
    ket: Chain
    bra: Chain
    offset: int = 0

    def advance(
        self,
        environment: Environment,
        j: int,
        backward: bool = False,
        operator: Local | None = None,
        orbital: Orbital | None = None,
    ) -> Environment:
        """Move across orbital j, with an operator on it. `orbital` stands in for the graph's."""
        ket = Side(self.ket.blocks, orbital or self.ket.graph.orbital(j))
        bra = Side(self.bra.blocks, orbital or self.bra.graph.orbital(j + self.offset))
        shift = operator.shift if operator else 0
        step = self.engine.step(environment.layout, ket, bra, backward, shift, None)
        logs = self.ket.log_weights(j, orbital)[step.ket_edges]
        logs = logs + self.bra.log_weights(j + self.offset, orbital)[step.bra_edges]
        factors = np.ones(len(logs))
        if operator:
            factors = factors * operator.factor(ket.orbital.occupations[step.ket_edges])
        with np.errstate(divide="ignore"):
            sizes = logs + np.log(np.abs(factors)) + environment.log_norms[step.sources]
        peaks = np.full(len(step.target.shapes), -np.inf)
        np.maximum.at(peaks, step.targets, sizes)
        peaks[np.isinf(peaks)] = 0.0
        norms = environment.norms[step.sources]
        scales = np.sign(factors) * np.exp(sizes - peaks[step.targets]) / np.where(norms, norms, 1)
        result = BlockMatrix(step.target, np.empty(step.target.size))
        step.apply(environment.matrix.data, result.data, scales)
        moved = Environment(result, peaks)
        keys = list(step.target.shapes)
        for block in np.flatnonzero((moved.norms > 0) & (moved.norms < _CANCELLED)):
            result.tiles[step.target.span(keys[block])] = moved.norms[block] = 0
        return moved


class Scalar(NamedTuple):
    """value · e^log."""

    value: float
    log: float

    def over(self, other: "Scalar") -> float:
        """The ratio, as a plain number."""
        return float(self.value / other.value * np.exp(self.log - other.log)) if self.value else 0.0


def contract(left: Environment, right: Environment) -> Scalar:
    """Σ_ab left_ab · right_ab, which closes the chain at a bond. Collective."""
    if left.layout is right.layout:
        products = left.layout.products(left.matrix.data, right.matrix.data)
        logs = left.logs + right.logs
    else:
        products = left.layout.products(left.matrix.data, right.matrix.moved_to(left.layout).data)
        index: dict[Hashable, int] = right.layout.index
        logs = left.logs + [right.logs[index[k]] if k in index else 0 for k in left.layout.shapes]
    present = (products != 0) & np.isfinite(logs)
    if not present.any():
        return Scalar(0.0, 0.0)
    sizes = logs[present] + np.log(np.abs(products[present]))
    peak = float(sizes.max())
    return Scalar(float(np.sign(products[present]) @ np.exp(sizes - peak)), peak)
