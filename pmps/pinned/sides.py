"""The overlap matrix of one side of a bond, where quasiholes have mixed the levels.

    X[a, b] = Σ over that side's configurations of ket(a) · conj(bra(b)).

Each n has a `Part`, with a block for each pair of levels. The ranks share those out by n and the
ket's level, so each holds some rows of a part, on a scale of its own.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import exp, inf, log
from operator import itemgetter

import numpy as np

from pmps.arrays import Floats, Numbers
from pmps.parallel.ranks import Ranks
from pmps.transfer.norms import lost_in_rounding
from pmps.transfer.overlap_matrix import Scalar

LevelBlocks = dict[tuple[int, int], Numbers]
Holder = Callable[[int, int, int], int]

_STRIDE = 0.38  # of the ranks, from one n to the next; the golden section repeats last


@dataclass(frozen=True)
class Part:
    """e^log times the blocks, by the ket's and the bra's level."""

    blocks: LevelBlocks
    log: float

    @cached_property
    def largest(self) -> float:
        """About the largest entry."""
        views = (block.ravel("K").view(float) for block in self.blocks.values())
        return float(np.sqrt(sum(np.dot(view, view) for view in views)))

    @property
    def size(self) -> int:
        """The number of entries."""
        return sum(block.size for block in self.blocks.values())


def dense(blocks: LevelBlocks, rows: Mapping[int, slice], columns: Mapping[int, slice]) -> Numbers:
    """The blocks in one matrix, given the places of the levels. Others are left out."""
    shape = [max(place.stop for place in places.values()) for places in (rows, columns)]
    matrix = np.zeros(shape, np.result_type(*{block.dtype for block in blocks.values()}))
    for (ket, bra), block in blocks.items():
        if ket in rows and bra in columns:
            matrix[rows[ket], columns[bra]] = block
    return matrix


def places_of(levels: tuple[int, ...] | list[int], size: Callable[[int], int]) -> dict[int, slice]:
    """Where each level's states lie, one level after another."""
    places, start = {}, 0
    for level in levels:
        places[level] = slice(start, start := start + size(level))
    return places


@dataclass(frozen=True)
class Side:
    """This rank's parts, by the ket's n.

    Operators give the bra a `surplus` of electrons, and the ket `momentum` more L₀ than the bra.
    Any further difference of L₀ is from the quasiholes.
    """

    parts: dict[int, Part]
    surplus: int = 0
    momentum: float = 0.0


def holder(electrons: int, level: int, ranks: int) -> int:
    """The rank of a row. A few neighbouring n have most states, each on a few levels."""
    return (level + round(_STRIDE * ranks) * electrons) % ranks


def dealt(parts: Mapping[int, Part], to: Holder, ranks: Ranks) -> dict[int, Part]:
    """The same blocks, each on the rank that its n and its two levels name. Collective."""
    if ranks.size == 1:
        return dict(parts)
    outgoing: list[dict[int, Part]] = [{} for _ in range(ranks.size)]
    for electrons, part in parts.items():
        for key, block in part.blocks.items():
            own = outgoing[to(electrons, *key)].setdefault(electrons, Part({}, part.log))
            own.blocks[key] = block
    arrived = defaultdict(list)
    for sent in ranks.deal(outgoing):
        for electrons, part in sent.items():
            arrived[electrons].append(part)
    return {electrons: joined(own) for electrons, own in sorted(arrived.items())}


def joined(parts: Sequence[Part]) -> Part:
    """Different blocks of one n, on one scale."""
    peak = max(part.log for part in parts)
    blocks = {
        key: block if part.log == peak else exp(part.log - peak) * block
        for part in parts
        for key, block in part.blocks.items()
    }
    return Part(dict(sorted(blocks.items())), peak)


def _products(before: Side, behind: Side, ranks: Ranks) -> tuple[list[tuple[int, complex]], float]:
    """Each block's Σ before·behind with its ket's level, from all ranks; and their scale's log."""
    own = []
    for electrons, left in before.parts.items():
        if (right := behind.parts.get(electrons)) and left.largest and right.largest:
            scale = 1 / (left.largest * right.largest)
            shared = (key for key in left.blocks if key in right.blocks)
            sums = [
                (k[0], scale * np.einsum("ij,ij", left.blocks[k], right.blocks[k])) for k in shared
            ]
            own.append((electrons, left.log + right.log - log(scale), sums))
    parts = sorted((part for parts in ranks.collect(own) for part in parts), key=itemgetter(0))
    peak = max((own for _, own, sums in parts if sums), default=-inf)
    return [(level, np.exp(own - peak) * v) for _, own, sums in parts for level, v in sums], peak


def contract(before: Side, behind: Side, ranks: Ranks) -> Scalar:
    """Close the chain where two sides meet. Collective."""
    products, peak = _products(before, behind, ranks)
    return Scalar(sum(value for _, value in products), peak if products else 0.0)


def level_weights(before: Side, behind: Side, ranks: Ranks, p_max: int) -> tuple[Floats, float]:
    """How much of the norm passes each of the ket's levels, and the norm's log. Collective.

    Between quasiholes the levels interfere, and each block counts with its modulus.
    """
    products, peak = _products(before, behind, ranks)
    levels, values = map(np.array, zip(*products or [(0, 0j)]))
    if not 0 < (norm := values.sum().real) < inf:
        raise lost_in_rounding("the state's norm isn't positive")
    return np.bincount(levels, np.abs(values), p_max + 1) / norm, peak + log(norm)
