"""The Schmidt weights in the middle of a finite chain, by sweeping its factors back and forth.

Each sweep ranks a bond's directions by the factors that the sweep before has left there, so those
are kept on all bonds. They may be coarse. Only the last sweep into the middle, from each end, has
the cutoff that was asked for, and it keeps nothing behind it.
"""

from collections.abc import Iterator, Sequence
from math import inf, log
from typing import NamedTuple

import numpy as np

from pmps.arrays import Floats
from pmps.compression.crossing import Arrival, Arrivals, Crossing, precision
from pmps.compression.factors import NO_FACTORS, Factors, OtherSide, load_factors, save_factors
from pmps.errors import ComputationError
from pmps.log import log as logger
from pmps.mps.bonds import Node
from pmps.mps.chain import Chain
from pmps.naming import named
from pmps.parallel.pieces import SharedJobs
from pmps.parallel.resources import format_bytes
from pmps.run import Run

_COARSER, _COARSEST = 1e3, 1e-4
_SCOUTING_MARGIN, SCOUTS_KEPT = 16, 3
# A node is dropped if its two factors' norms allow it no more than this share of the cutoff.
_NEGLIGIBLE = 1e-4
# The last sweeps' rounding enters the weights as it is, and not squared.
SMALLEST_CUTOFF_IN_SINGLE = 1e-11


class _Move(NamedTuple):
    """Across one link. A `cutoff` of inf scouts: it only finds each node's scale."""

    link: int
    backward: bool
    cutoff: float
    last: bool = False


def _moves(links: int, middle: int, cutoff: float) -> Iterator[_Move]:
    coarse = min(_COARSER * cutoff, max(cutoff, _COARSEST))
    yield from (_Move(link, False, inf) for link in range(links - 1))
    yield from (_Move(link, True, coarse) for link in range(links - 1, 0, -1))
    yield from (_Move(link, False, cutoff, True) for link in range(middle))
    yield from (_Move(link, False, coarse) for link in range(middle, links - 1))
    yield from (_Move(link, True, cutoff, True) for link in range(links - 1, middle, -1))


def reversed_arrivals(arrivals: Arrivals) -> Arrivals:
    """The same edges, for a sweep in the other direction."""
    turned: Arrivals = {}
    for node, parts in arrivals.items():
        for origin, block, log_weight in parts:
            turned.setdefault(origin, []).append(Arrival(node, block, log_weight))
    return turned


class OpenChain(NamedTuple):
    """`links[k]` leads from bond k to bond k + 1, and the first and last have the factors `ends`.

    The link `middle` only renames and scales nodes. The state's squared norm is e^log_norm.
    """

    chain: Chain
    links: Sequence[Arrivals]
    middle: int
    ends: tuple[Factors, Factors]
    log_norm: float


def middle_weights(
    run: Run, line: OpenChain, cutoff: float, name: str, held_bytes: float
) -> dict[Node, Floats]:
    """The Schmidt weights of each node behind the middle link. Collective.

    `held_bytes` is what this rank holds besides.
    """
    checkpoint, links = run.checkpoint, line.links
    sides, done = [line.ends[0], *[NO_FACTORS] * (len(links) - 1), line.ends[1]], 0
    if saved := checkpoint.recall(name):
        sides, done = load_factors(checkpoint, name), saved["done"]
    room = run.memory_limit - held_bytes
    moves = list(_moves(len(links), line.middle, cutoff))
    for position, move in enumerate(moves[done:], done + 1):
        near, far = (move.link + 1, move.link) if move.backward else (move.link, move.link + 1)
        sides[far] = _moved(run, line, move, sides[near], sides[far], cutoff)
        if move.last and move.link != line.middle:
            sides[near] = NO_FACTORS
        elif move.cutoff == inf and near:
            sides[near] = sides[near].first_columns(SCOUTS_KEPT)
        logger.debug("sweeping: orbital %d of %d", position, len(moves))
        # A move holds its new factors, and copies of those that it is made from.
        cramped = run.ranks.any(_own_bytes(sides) + 3 * _own_bytes([sides[far]]) > room)
        if checkpoint.due() or cramped:
            save_factors(checkpoint, name, {"done": position}, sides)
        if cramped:
            coarser = float(f"{min(100 * cutoff, 0.1):.0e}")
            raise ComputationError(
                f"the real-space cut outgrew the {format_bytes(run.memory_limit)} of memory on a "
                f"rank. Go on with more memory or nodes, or take {named('cutoff', coarser)}"
            )
    return _meet(run, line, sides[line.middle], sides[line.middle + 1])


def _own_bytes(sides: list[Factors]) -> int:
    """A piece that passes an orbital unchanged lies on both of its bonds."""
    return sum({id(p): p.nbytes for side in sides for p in side.pieces.own.values()}.values())


def _moved(
    run: Run, line: OpenChain, move: _Move, near: Factors, opposite: Factors, cutoff: float
) -> Factors:
    """The far bond's factors."""
    chain, arrivals = line.chain, line.links[move.link]
    arrivals = reversed_arrivals(arrivals) if move.backward else arrivals
    if move.cutoff == inf:
        scouting = Crossing(run, chain, move.backward, precision(run, chain, 1.0), _SCOUTING_MARGIN)
        return scouting.cross(near, arrivals, OtherSide(NO_FACTORS), inf)[0]
    exact = move.last and cutoff < SMALLEST_CUTOFF_IN_SINGLE
    dtype = np.float64 if exact else precision(run, chain, move.cutoff)
    # The middle link narrows the fine factors that arrive there.
    crossing = Crossing(run, chain, move.backward, dtype, prunes=move.link != line.middle)
    arrivals = {node: parts for node, parts in arrivals.items() if node in opposite.logs}
    new, _ = crossing.cross(near, arrivals, OtherSide(opposite), log(move.cutoff) + line.log_norm)
    least = log(_NEGLIGIBLE * cutoff) + line.log_norm
    faint = {node for node, own in new.logs.items() if 2 * (own + opposite.logs[node]) < least}
    return new.replacing(faint, NO_FACTORS)


def _meet(run: Run, line: OpenChain, before: Factors, behind: Factors) -> dict[Node, Floats]:
    links = {
        node: link
        for node, (link,) in line.links[line.middle].items()
        if behind.width(node) and before.width(link.origin)
    }
    costs = {
        node: behind.width(node) * before.width(link.origin) * line.chain.dimension(node)
        for node, link in links.items()
    }
    shared = SharedJobs(run.ranks, costs)
    ours = shared.fetch(before.pieces, lambda node: [links[node].origin])
    theirs = shared.fetch(behind.pieces, lambda node: [node])

    def work(node: Node) -> Floats:
        origin, _, log_weight = links[node]
        overlaps = theirs[node].astype(float).T @ ours[origin].astype(float)
        scale = before.logs[origin] + log_weight + behind.logs[node] - line.log_norm / 2
        weights: Floats = (np.exp(scale) * np.linalg.svd(overlaps, compute_uv=False)) ** 2
        return weights

    parts = run.ranks.collect(shared.run(work))
    return {node: parts[owner][node] for node, owner in shared.owners.items()}
