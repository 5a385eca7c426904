"""A finite row of sites as a small MPS.

A last sweep forwards gives its tensors, which project the state on some orthonormal states to the
left of each bond. A sweep back over those alone then finds the Schmidt states among them. With G
the amplitudes between a node's left states and its right ones, and T the tensors that leave a node,

    Σ_T (G′·T)ᵀ·(G′·T) = Z·S²·Zᵀ,    G = S·Zᵀ,    and T becomes S′^{−1/2}·G′·T·Z·S^{−1/2}.

The state comes out with about the norm 1. If quasiholes mix the levels, their tensors count side by
side in that sum: the Schmidt states are those of the state averaged over the quasiholes' angles.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from math import exp, sqrt
from typing import Any

import numpy as np

from pmps.arrays import Floats, Numbers
from pmps.compression.crossing import Tensors
from pmps.compression.factors import Factors
from pmps.compression.row import Move, Row, RowSweeps, first_moves
from pmps.mps.bonds import Node
from pmps.parallel.pieces import Pieces, SharedJobs
from pmps.parallel.ranks import Ranks
from pmps.run import Run
from pmps.transfer.cut_away import CutAway
from pmps.transfer.norms import lost_in_rounding

Values = dict[Node, Floats]
"""Each node's Schmidt values, descending."""

_DECOMPOSITION_COST = 10.0  # multiply-adds of a matrix product, for each cubed column


@dataclass(frozen=True, eq=False)
class SmallRow:
    """Each bond's Schmidt values, and each site's tensors by their source and target.

    The gauge is that in which both overlap matrices are close to diag(schmidt). `log_norm` is that
    of the exact row's squared norm, and `remainder` what its sites' operators may lack.
    """

    schmidt: list[Values]
    tensors: list[Pieces[tuple[Node, Node]]]
    cut_away: CutAway
    log_norm: float
    remainder: float


def compress_row(
    run: Run,
    row: Row,
    ends: tuple[Values, Values],
    cutoff: float,
    name: str | None,
    held_bytes: float,
) -> SmallRow:
    """The columns of the row's end factors are Schmidt states with the values `ends`. Collective.

    `name` and `held_bytes` are as in `RowSweeps.make`.
    """
    count, ranks = len(row.sites), run.ranks
    last = [Move(site, False, cutoff, fine=True, records=True) for site in range(count)]
    sweeps = RowSweeps(run, row, cutoff, finds_norm=True)
    sweeps.make(first_moves(row, cutoff) + last, name, held_bytes)
    amplitudes = _meeting(ranks, sweeps.sides[-1], row.ends[1], sweeps.log_norm)
    schmidt, tensors, cut_away = [ends[1]], [], CutAway(cutoff)
    for site in reversed(range(count)):
        step = _Step(ranks, amplitudes, Pieces.of(ranks, sweeps.tensors.pop(site, {})))
        values = ends[0]
        if site:
            values, weights = step.schmidt_values(cutoff)
            cut_away = cut_away.including(weights)
        tensors.append(step.tensors(values, schmidt[-1]))
        schmidt.append(values)
        amplitudes = step.amplitudes(values)
        run.checkpoint.poll()
    return SmallRow(schmidt[::-1], tensors[::-1], cut_away, sweeps.log_norm, sweeps.remainder)


def _meeting(ranks: Ranks, before: Factors, behind: Factors, log_norm: float) -> Pieces[Node]:
    """G on the last bond."""
    nodes = [node for node in before.logs if behind.width(node)]
    if not nodes or not np.isfinite(log_norm):
        raise lost_in_rounding("the state's norm isn't positive")
    shared = SharedJobs(ranks, {node: float(before.width(node)) for node in nodes})
    ours, theirs = (shared.fetch(own.pieces, lambda node: [node]) for own in (before, behind))

    def work(node: Node) -> Floats:
        scale = exp(before.logs[node] + behind.logs[node] - log_norm / 2)
        return scale * theirs[node].astype(float).T @ ours[node].astype(float)

    return Pieces.of(ranks, shared.run(work))


class _Step:
    """The sweep back across one site, from G on its far bond. Each method is collective."""

    def __init__(self, ranks: Ranks, amplitudes: Pieces[Node], tensors: Pieces[Any]) -> None:
        self._ranks, self._targets = ranks, defaultdict[Node, list[Node]](list)
        costs = defaultdict[Node, float](float)
        for (source, target), (rows, columns) in tensors.shapes.items():
            if target in amplitudes.shapes:
                self._targets[source].append(target)
                costs[source] += columns * (rows**2 + _DECOMPOSITION_COST * columns**2)
        self._shared = shared = SharedJobs(ranks, costs)
        own = shared.fetch(tensors, lambda node: ((node, far) for far in self._targets[node]))
        behind = shared.fetch(amplitudes, self._targets.__getitem__)
        self._products: dict[Node, list[Numbers]] = shared.run(
            lambda node: [behind[far] @ own[node, far] for far in self._targets[node]]
        )
        self._directions: dict[Node, Floats] = {}
        self._scale = 1.0

    def schmidt_values(self, cutoff: float) -> tuple[Values, Floats]:
        """Those of the near bond that are kept, and all its weights. The heaviest always stays."""

        def work(node: Node) -> Floats:
            stacked = np.vstack(self._products[node])
            weights, directions = np.linalg.eigh((stacked.conj().T @ stacked).real)
            self._directions[node] = directions[:, ::-1]
            return weights[::-1].clip(0)

        found = {
            n: w for part in self._ranks.collect(self._shared.run(work)) for n, w in part.items()
        }
        every = np.concatenate([np.zeros(0), *(found[node] for node in sorted(found))])
        if not (total := float(every.sum())) > 0:
            raise lost_in_rounding("the state's norm isn't positive")
        least, self._scale = min(cutoff * total, 0.999 * every.max()), 1 / sqrt(total)
        kept = {node: np.sqrt(own[own > least] / total) for node, own in sorted(found.items())}
        return {node: own for node, own in kept.items() if len(own)}, every / total

    def tensors(self, near: Values, far: Mapping[Node, Floats]) -> Pieces[tuple[Node, Node]]:
        """The site's. Without `schmidt_values`, the near bond keeps the states that it has."""
        tensors: Tensors = {}
        while self._products:
            node, products = self._products.popitem()
            for target, product in zip(self._targets[node], products if node in near else ()):
                if node in self._directions:
                    product = product @ self._directions[node][:, : len(near[node])]
                tensors[node, target] = (
                    self._scale * product / np.sqrt(np.outer(far[target], near[node]))
                )
        return Pieces.of(self._ranks, tensors)

    def amplitudes(self, near: Values) -> Pieces[Node]:
        """G on the near bond."""
        own = {
            node: (directions[:, : len(near[node])] * near[node]).T
            for node, directions in self._directions.items()
            if node in near
        }
        return Pieces.of(self._ranks, own)
