"""Moving factors across one orbital, and dropping the directions that don't matter.

A node's new factor A′ is the blocks applied to its sources' factors, side by side. A unit vector v
of its columns has the Schmidt weight |BᵀA′v|², if B is the factor of the bond's other side. But B
has lost its own weak directions, and a Schmidt state that is missing on both sides would never be
found. So L = B·Bᵀ + η stands in for the other side, with η the size of what B has lost:

    keep the v with  vᵀ·A′ᵀ(B·Bᵀ + η)A′·v > threshold,  where η = ½·√threshold·|B|/|A′|.

That keeps about a fifth more columns than there are Schmidt states above the threshold.

A factor's columns stand for orthonormal states of its side. So the kept v are an MPS's tensors too:
they take the states of one bond to those of the next.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from math import exp, inf, log, sqrt
from typing import NamedTuple

import numpy as np

from pmps.arrays import Flags, Floats, Numbers
from pmps.compression.factors import Factors, OtherSide
from pmps.linalg.subspace import leading_directions
from pmps.linalg.tiles import TILE, panel_count
from pmps.mps.blocks import Blocks
from pmps.mps.bonds import Node
from pmps.mps.graph import Orbital
from pmps.mps.sizes import BlockKey, Sizes
from pmps.parallel.pieces import SharedJobs
from pmps.run import Run

_UNSEEN = 0.5
# Every node keeps a few weak directions, which tell its scale, and from which others can grow.
MARGIN = 4
_SMALLEST_CUTOFF_IN_SINGLE, _LARGEST_NODE_IN_DOUBLE = 1e-12, 600
_FAINTEST_ARRIVAL = -30.0  # in the log of the amplitude, beside a node's strongest one
_SMALLEST_SQUARE = 1e-30
# A crossing that prunes drops a column with this share of the threshold, and appends this share of
# new columns to the old ones as they are.
_NEGLIGIBLE_COLUMN, _FEW_COLUMNS = 0.1, 0.08
# The same share for a crossing that sifts, and its most over the threshold. What that drops is no
# Schmidt state, so its amplitude must stay near the weight that the cutoff loses.
_FAINT_COLUMN, _FAINT_BY_THRESHOLD = 1e-3, 1e4
# In the time of a multiply-add in a single-precision product: the kernel's, the decomposition's
# for each cubed column, the passes over memory for each number, and Python's for each node.
_KERNEL_COST, _DECOMPOSITION_COST, _COPY_COST, _NODE_COST = 2.0, 2.2, 100.0, 8e6


class Arrival(NamedTuple):
    """An edge, seen from the node at which the sweep arrives."""

    origin: Node
    block: BlockKey | None
    log_weight: float


Arrivals = dict[Node, list[Arrival]]
Tensors = dict[tuple[Node, Node], Numbers]
"""By a near and a far node: the matrix with a row for each of the far one's states."""


def arrivals_across(orbital: Orbital, log_weights: Floats, backward: bool) -> Arrivals:
    """An orbital's edges by their far ends. Those of weight 0 are left out."""
    arrivals: Arrivals = {}
    for edge, log_weight in zip(orbital.edges, log_weights.tolist()):
        origin, node = (edge.target, edge.source) if backward else (edge.source, edge.target)
        if log_weight > -inf:
            arrivals.setdefault(node, []).append(Arrival(origin, edge.block, log_weight))
    return arrivals


def pays_in_single(largest_node: int, cutoff: float) -> bool:
    """The factors only span the kept states, so their rounding enters a result squared."""
    return largest_node > _LARGEST_NODE_IN_DOUBLE and cutoff >= _SMALLEST_CUTOFF_IN_SINGLE


def largest_node(sizes: Sizes, orbitals: Iterable[Orbital]) -> int:
    """Its dimension."""
    return max(sizes.dimension(n.field, n.level) for own in set(orbitals) for n in own.sources)


def precision(run: Run, largest: int, cutoff: float) -> type:
    """The type of the factors' numbers, given the `largest` node's dimension."""
    return (
        np.float32 if run.kernel.gains_by_single and pays_in_single(largest, cutoff) else np.float64
    )


def crossing_cost(
    sizes: Sizes, node: Node, parts: list[Arrival], width: Callable[[Node], int], opposite: int
) -> float:
    """One node's time, given the `width` of each origin and that of the `opposite` factor."""
    rows, columns = sizes.dimension(node.field, node.level), sum(width(p.origin) for p in parts)
    kernel = sum(
        sizes.cost(p.block) * TILE * panel_count(width(p.origin)) for p in parts if p.block
    )
    return (
        _KERNEL_COST * kernel
        + rows * columns * (columns / 2 + 2 * opposite + _COPY_COST)
        + _DECOMPOSITION_COST * columns**2 * min(columns, 2 * opposite)
        + _NODE_COST
    )


class _NewFactor(NamedTuple):
    """A node's new factor with its log, the log of the node's Schmidt weight, and the kept v."""

    piece: Floats
    log: float
    log_weight: float = -inf
    directions: Floats | None = None


class Crossed(NamedTuple):
    """The far bond's factors, the log of each node's weight there, and this rank's tensors.

    `remainder` is the share of the amplitude that the site's own operator may lack.
    """

    factors: Factors
    log_weights: dict[Node, float]
    tensors: Tensors
    remainder: float = 0.0

    @property
    def log_norm(self) -> float:
        """The log of all nodes' weight."""
        return float(np.logaddexp.reduce([-inf, *self.log_weights.values()]))


class _Other(NamedTuple):
    """A node's B is e^log times these columns. The threshold for its weights is e^log_threshold."""

    columns: Floats
    log: float
    log_threshold: float

    def threshold(self, scale: float) -> float:
        """The threshold for the weights of these columns with those of an A′ / e^scale."""
        return exp(min(max(self.log_threshold - 2 * (scale + self.log), -200.0), 60.0))


@dataclass(frozen=True)
class Crossing:
    """A sweep's way of crossing orbitals. Its factors have the numbers `dtype`.

    One that `prunes` saves work where the orbital is nearly empty, and tells no weights. Only one
    that `records` gives tensors. One that `sifts` drops faint columns first, which pays where very
    many arrive.
    """

    run: Run
    backward: bool
    dtype: type
    margin: int = MARGIN
    prunes: bool = False
    records: bool = False
    sifts: bool = False

    def cross(
        self,
        blocks: Blocks,
        near: Factors,
        arrivals: Arrivals,
        opposite: OtherSide,
        log_threshold: float,
    ) -> Crossed:
        """`blocks` are those of the arrivals, and tell the far nodes' sizes. Collective."""
        ranks, jobs, costs = self.run.ranks, {}, {}
        for node, parts in arrivals.items():
            if parts := _strongest(parts, near):
                jobs[node] = parts
                costs[node] = crossing_cost(
                    blocks.sizes, node, parts, near.width, opposite.width(node)
                )
        shared = SharedJobs(ranks, costs)
        origins = shared.fetch(near.pieces, lambda node: (part.origin for part in jobs[node]))
        others = shared.fetch(opposite.factors.pieces, opposite.keys)

        def work(node: Node) -> _NewFactor | None:
            parts, other = jobs[node], None
            if opposite.width(node):
                columns = opposite.columns(node, others, self.dtype)
                other = _Other(columns, opposite.log(node), log_threshold)
            if other and self.prunes and not all(part.block for part in parts):
                return self._added(blocks, node, parts, origins, other)
            wide, scale = self._side_by_side(blocks, node, parts, origins)
            kept = self._narrowed(wide, scale, other)
            return kept if self.records or not kept else kept._replace(directions=None)

        own = {node: kept for node, kept in shared.run(work).items() if kept}
        weights = ranks.collect({node: kept.log_weight for node, kept in own.items()})
        tensors: Tensors = {}
        for node, kept in own.items():
            if kept.directions is not None:
                ends = np.cumsum([near.width(part.origin) for part in jobs[node]])
                for part, rows in zip(jobs[node], np.split(kept.directions, ends)):
                    tensors[part.origin, node] = rows.T.astype(self.dtype, order="C")
        return Crossed(
            Factors.of(ranks, {node: (kept.piece, kept.log) for node, kept in own.items()}),
            dict(sorted(item for part in weights for item in part.items())),
            tensors,
        )

    def _side_by_side(
        self, blocks: Blocks, node: Node, parts: list[Arrival], origins: dict[Node, Floats]
    ) -> tuple[Floats, float]:
        """A′, as a matrix and the log of its scale."""
        scale = max(part.log_weight for part in parts)
        columns = sum(origins[part.origin].shape[1] for part in parts)
        rows = blocks.sizes.dimension(node.field, node.level)
        wide: Floats = np.empty((rows, columns), self.dtype)
        start = 0
        for origin, key, log_weight in parts:
            piece: Floats = origins[origin].astype(self.dtype, copy=False)
            weight = exp(log_weight - scale)
            place, start = wide[:, start : start + piece.shape[1]], start + piece.shape[1]
            if key:
                block = blocks.block(key, self.backward, self.run)
                self.run.kernel.multiply(block, piece, weight, place)
            else:
                np.multiply(piece, weight, out=place)
        return wide, scale

    def _added(
        self,
        blocks: Blocks,
        node: Node,
        parts: list[Arrival],
        origins: dict[Node, Floats],
        other: _Other,
    ) -> _NewFactor | None:
        """The empty orbital's columns, and those of the other edges that have any weight."""
        (empty,) = (part for part in parts if not part.block)
        old: Floats = origins[empty.origin].astype(self.dtype, copy=False)
        if len(parts) == 1:
            return _NewFactor(old, empty.log_weight)
        occupied = [part for part in parts if part.block]
        new, scale = self._side_by_side(blocks, node, occupied, origins)
        threshold = other.threshold(scale)
        unseen = _UNSEEN * sqrt(threshold) * exp(min(scale - empty.log_weight, 0.0))
        sizes = _squares(other.columns.T @ new) + unseen * _squares(new)
        if not (matter := sizes > _NEGLIGIBLE_COLUMN * threshold).any():
            return _NewFactor(old, empty.log_weight)
        top = max(scale, empty.log_weight)
        wide = np.hstack([old * exp(empty.log_weight - top), new[:, matter] * exp(scale - top)])
        if np.count_nonzero(matter) > _FEW_COLUMNS * old.shape[1]:
            kept = self._narrowed(wide, top, other)
            return kept and kept._replace(directions=None)
        return _normalised(wide, top)

    def _narrowed(self, wide: Floats, scale: float, other: _Other | None) -> _NewFactor | None:
        """Without an `other` side, only the margin is kept."""
        sizes = _squares(wide)
        if not (square := float(sizes.sum())) > _SMALLEST_SQUARE:
            return None
        # From here on, A′ counts as having the norm 1, as B does.
        scale, log_weight = scale + log(square) / 2, -inf
        threshold = other.threshold(scale) if other else 1.0
        unseen, overlaps = _UNSEEN * sqrt(threshold) / square, np.zeros((0, len(sizes)))
        if other:
            overlaps = np.divide(other.columns.T @ wide, sqrt(square), dtype=float)
            if weight := _squares(overlaps).sum():
                log_weight = 2 * (scale + other.log) + log(weight)
        matter: slice | Flags = slice(None)
        if self.sifts:
            sizes = unseen * sizes + _squares(overlaps)
            share = min(_FAINT_COLUMN, _FAINT_BY_THRESHOLD * threshold)
            matter = sizes >= share * min(threshold, sizes.max())
            wide, overlaps = wide[:, matter], overlaps[:, matter]
        gram = (wide.T @ wide).astype(float, copy=False)
        gram *= unseen
        gram += overlaps.T @ overlaps
        kept = leading_directions(gram, threshold, self.margin)[:, : len(wide)]
        directions = np.zeros((len(sizes), kept.shape[1]))
        directions[matter] = kept
        piece = wide @ (kept / sqrt(square)).astype(self.dtype)
        return _normalised(piece, scale)._replace(log_weight=log_weight, directions=directions)


def _squares(columns: Floats) -> Floats:
    squares: Floats = np.einsum("ij,ij->j", columns, columns).astype(float)
    return squares


def _normalised(piece: Floats, scale: float) -> _NewFactor:
    norm = sqrt(_squares(piece).sum())
    piece /= norm
    return _NewFactor(piece, scale + log(norm))


def _strongest(parts: list[Arrival], near: Factors) -> list[Arrival]:
    """The arrivals that aren't lost in rounding, with their origins' norms in their weights."""
    parts = [
        part._replace(log_weight=part.log_weight + near.logs[part.origin])
        for part in parts
        if part.origin in near.logs
    ]
    peak = max((part.log_weight for part in parts), default=0.0)
    return [part for part in parts if part.log_weight > peak + _FAINTEST_ARRIVAL]
