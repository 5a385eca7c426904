"""The Schmidt weights in the middle of a row, where the last sweeps from its two ends meet."""

from collections.abc import Sequence
from math import prod
from typing import NamedTuple

import numpy as np

from pmps.arrays import Floats
from pmps.compression.factors import Factors
from pmps.compression.row import Link, Move, Row, RowSweeps, first_moves
from pmps.mps.bonds import Node
from pmps.parallel.pieces import SharedJobs
from pmps.run import Run


class Surroundings(NamedTuple):
    """What lies round some orbitals: the links `before` and `behind` them, and then two factors.

    The state's squared norm is e^log_norm.
    """

    before: Sequence[Link]
    behind: Sequence[Link]
    ends: tuple[Factors, Factors]
    log_norm: float


def _moves(row: Row, middle: int, cutoff: float) -> list[Move]:
    links, moves = len(row.sites), first_moves(row, cutoff)
    moves += [Move(link, False, cutoff, fine=True) for link in range(middle)]
    moves += [Move(link, False, row.coarse_cutoff(cutoff)) for link in range(middle, links - 1)]
    moves += [Move(link, True, cutoff, fine=True) for link in range(links - 1, middle, -1)]
    # The middle link narrows the fine factors that arrive there.
    return [move._replace(prunes=move.site != middle) for move in moves]


def middle_weights(
    run: Run, row: Row, middle: int, log_norm: float, cutoff: float, name: str, held_bytes: float
) -> dict[Node, Floats]:
    """Those of each node behind the link `middle`, which only renames and scales. Collective.

    `held_bytes` is what this rank holds besides.
    """
    sweeps = RowSweeps(run, row, cutoff, log_norm)
    sweeps.make(_moves(row, middle, cutoff), name, held_bytes)
    junction = row.sites[middle]
    assert isinstance(junction, Link)
    return _meet(run, junction, sweeps.sides[middle], sweeps.sides[middle + 1], log_norm)


def _meet(
    run: Run, junction: Link, before: Factors, behind: Factors, log_norm: float
) -> dict[Node, Floats]:
    links = {
        node: link
        for node, (link,) in junction.arrivals.items()
        if behind.width(node) and before.width(link.origin)
    }
    costs = {
        node: before.width(link.origin) * prod(behind.pieces.shapes[node])
        for node, link in links.items()
    }
    shared = SharedJobs(run.ranks, costs)
    ours = shared.fetch(before.pieces, lambda node: [links[node].origin])
    theirs = shared.fetch(behind.pieces, lambda node: [node])

    def work(node: Node) -> Floats:
        origin, _, log_weight = links[node]
        overlaps = theirs[node].astype(float).T @ ours[origin].astype(float)
        scale = before.logs[origin] + log_weight + behind.logs[node] - log_norm / 2
        weights: Floats = (np.exp(scale) * np.linalg.svd(overlaps, compute_uv=False)) ** 2
        return weights

    parts = run.ranks.collect(shared.run(work))
    return {node: parts[owner][node] for node, owner in shared.owners.items()}
