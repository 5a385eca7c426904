"""The overlap matrix of everything on one side of a bond: what tensor networks call an environment.

Weights span hundreds of orders of magnitude, so every block carries the log of its own scale.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pmps.arrays import Floats
from pmps.linalg.tiles import BlockMatrix, Layout
from pmps.mps.bonds import Node
from pmps.mps.chain import Chain
from pmps.run import Run
from pmps.transfer.step import pair_shapes

_UNDERFLOW = 1e-140


@dataclass(frozen=True)
class OverlapMatrix:
    """Block b stands for e^{logs[b]} · matrix[b]."""

    matrix: BlockMatrix
    logs: Floats

    @classmethod
    def of(cls, matrix: BlockMatrix) -> "OverlapMatrix":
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

    def scaled(self, log: float | Floats) -> "OverlapMatrix":
        """The same tiles, times e^log."""
        return OverlapMatrix(self.matrix, self.logs + log)

    def flattened(self, logs: float | Floats = 0.0) -> BlockMatrix:
        """A copy of the matrix, rewritten for other scales."""
        factors = np.exp(np.minimum(self.logs - logs, 300.0))
        by_tile = np.repeat(factors, np.diff(self.layout.starts))
        return BlockMatrix(self.layout, (self.matrix.tiles * by_tile[:, None]).ravel())


def diagonal_layout(run: Run, chain: Chain, nodes: tuple[Node, ...]) -> Layout:
    """The layout of an ordinary overlap matrix: one symmetric block for each node."""
    pairs = ((node, node) for node in nodes)
    return run.layout(pair_shapes(pairs, chain, chain, symmetric=True))


class Scalar(NamedTuple):
    """value · e^log. The value is real, or with quasiholes complex."""

    value: Any
    log: float

    def over(self, other: "Scalar") -> Any:
        """The ratio, as a plain number."""
        return self.value / other.value * float(np.exp(self.log - other.log)) if self.value else 0.0


def normalised(overlap: Scalar, first: Scalar, second: Scalar) -> Any:
    """An overlap over the root of its two states' squared norms."""
    return overlap.over(
        Scalar(abs(first.value * second.value) ** 0.5, (first.log + second.log) / 2)
    )


def contract_by_block(left: OverlapMatrix, right: OverlapMatrix) -> tuple[Floats, Floats]:
    """Σ_ab left_ab · right_ab within each of `left`'s blocks: its sign and its log. Collective."""
    if left.layout is right.layout:
        products = left.layout.products(left.matrix.data, right.matrix.data)
        logs = left.logs + right.logs
    else:
        products = left.layout.products(left.matrix.data, right.matrix.moved_to(left.layout).data)
        index: dict[Hashable, int] = right.layout.index
        logs = left.logs + [right.logs[index[k]] if k in index else 0 for k in left.layout.shapes]
    with np.errstate(divide="ignore"):
        return np.sign(products), logs + np.log(np.abs(products))


def contract(left: OverlapMatrix, right: OverlapMatrix) -> Scalar:
    """The sum of those, which closes the chain at a bond. Collective."""
    signs, sizes = contract_by_block(left, right)
    if not (present := np.isfinite(sizes)).any():
        return Scalar(0.0, 0.0)
    peak = float(sizes[present].max())
    return Scalar(float(signs[present] @ np.exp(sizes[present] - peak)), peak)
