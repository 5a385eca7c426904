"""Moving a `Side` across orbitals and clusters, for a ket and a bra with quasiholes."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from math import exp, inf, log
from typing import NamedTuple

import numpy as np

from pmps.arrays import Numbers
from pmps.linalg.kernel import Block
from pmps.parallel.pieces import SharedJobs
from pmps.pinned.chain import Moves, PinnedChain
from pmps.pinned.graph import Passage
from pmps.pinned.insertion import Insertion
from pmps.pinned.sides import LevelBlocks, Part, Side, holder, places_of
from pmps.states.species import particles_in
from pmps.transfer.operator import Local

Band = tuple[float, float]
"""The lowest and highest difference of L₀, of the ket less the bra, that quasiholes may add.

A measurement that can meet no others names it. It is applied once no cluster lies ahead.
"""
EVERYTHING, DIAGONAL = (-inf, inf), (0.0, 0.0)

_COST_BY_ENTRY, _FAINTEST = 200, -300.0


class _Term(NamedTuple):
    """One occupation's way from an n to the next bond. `log` has all scales in it."""

    part: Part
    ket: Moves
    bra: Moves
    sign: float
    log: float


class PinnedTransfer:
    """The two chains may differ in all but their surface and their number of electrons."""

    def __init__(self, ket: PinnedChain, bra: PinnedChain) -> None:
        self.ket, self.bra, self.run = ket, bra, ket.run
        self._first = min(ket.graph.first, bra.graph.first)
        self._last = max(ket.graph.last, bra.graph.last)

    def walk(self, side: Side, start: int, stop: int, band: Band) -> Iterator[tuple[int, Side]]:
        """The side on each bond from `start`, where it is given, to `stop`. Collective."""
        yield start, side
        backward = stop < start
        for j in range(start - 1, stop - 1, -1) if backward else range(start, stop):
            side = self.advance(side, j, backward, band=band)
            self.run.checkpoint.poll()
            yield j + (not backward), side

    def advance(
        self,
        side: Side,
        j: int,
        backward: bool = False,
        operator: Local | None = None,
        band: Band = EVERYTHING,
    ) -> Side:
        """Across the clusters of bond j and orbital j, with an operator on that. Collective."""
        if backward:
            side = self.across(side, j, True, operator, band if j < self._first else EVERYTHING)
            return self.through_clusters(side, j, True)
        side = self.through_clusters(side, j, False)
        return self.across(side, j, False, operator, band if j >= self._last else EVERYTHING)

    def through_clusters(self, side: Side, bond: int, backward: bool) -> Side:
        """Across a bond's clusters alone."""
        for chain, is_bra in ((self.ket, False), (self.bra, True)):
            for passage in chain.graph.passages(bond)[:: -1 if backward else 1]:
                side = self.inserted(
                    side, passage, chain.insertions[passage.cluster], is_bra, backward
                )
        return side

    def inserted(
        self, side: Side, passage: Passage, insertion: Insertion, is_bra: bool, backward: bool
    ) -> Side:
        """With one insertion on the ket or on the bra."""
        chain = self.bra if is_bra else self.ket
        ends = [(passage.cluster, passage.before), (passage.cluster + 1, passage.behind)]

        def work(key: int) -> Part | None:
            part, electrons = side.parts[key], key + side.surplus * is_bra
            if electrons not in passage.before:
                return None
            if is_bra:
                part = Part({(b, a): block.T for (a, b), block in part.blocks.items()}, part.log)
            old, new = (
                places_of(levels[electrons], partial(chain.dimension, segment, electrons))
                for segment, levels in ends[:: -1 if backward else 1]
            )
            widths = {other: block.shape[1] for (_, other), block in part.blocks.items()}
            others, largest = places_of(sorted(widths), widths.__getitem__), side.parts[key].largest
            matrix = part.dense(old, others, 1 / largest)
            matrix, scale = insertion.apply(
                electrons, (list(old), list(new)), matrix.conj() if is_bra else matrix, backward
            )
            if is_bra:
                matrix, new, others = matrix.conj().T, others, new
            blocks = {(a, b): matrix[new[a], others[b]].copy() for a in new for b in others}
            return Part(blocks, part.log + log(largest) + scale)

        return replace(side, parts=self._each({n: p.size for n, p in side.parts.items()}, work))

    def _each(self, sizes: dict[int, int], work: Callable[[int], Part | None]) -> dict[int, Part]:
        """This rank's new parts, on all its threads. Those that are zero are left out."""

        def nonzero(electrons: int) -> Part | None:
            part = work(electrons)
            return part if part and part.largest > 1e-140 else None

        ranks, costs = self.run.ranks, {n: _COST_BY_ENTRY * size for n, size in sizes.items()}
        parts = SharedJobs(ranks, costs, dict.fromkeys(costs, ranks.rank)).run(nonzero)
        return {electrons: part for electrons, part in sorted(parts.items()) if part}

    def across(
        self,
        side: Side,
        j: int,
        backward: bool,
        operator: Local | None = None,
        band: Band = EVERYTHING,
    ) -> Side:
        """Across orbital j alone. Collective."""
        way, shift = -1 if backward else 1, operator.shift if operator else 0
        surplus = side.surplus + way * shift
        before = side.surplus if backward else surplus
        momentum = side.momentum + way * (particles_in(before) - particles_in(shift) / 2)
        terms = self._terms(side, j, backward, operator)

        def work(electrons: int) -> Part:
            lowest, highest = band
            if band != EVERYTHING:
                bond = j + (not backward)
                gap = self.ket.energy(bond, electrons) - self.bra.energy(bond, electrons + surplus)
                lowest, highest = (end + momentum - gap for end in band)
            peak, blocks = max(term.log for term in terms[electrons]), LevelBlocks()
            for term in terms[electrons]:
                if term.log - peak > _FAINTEST:
                    scale = term.sign * exp(term.log - peak) / term.part.largest
                    self._add(term, scale, (lowest - 0.25, highest + 0.25), blocks)
            return Part(blocks, peak)

        sizes = {electrons: sum(term.part.size for term in own) for electrons, own in terms.items()}
        return Side(self._each(sizes, work), surplus, momentum)

    def _terms(
        self, side: Side, j: int, backward: bool, operator: Local | None
    ) -> dict[int, list[_Term]]:
        """By this rank's n on the far bond, with their sources fetched. Collective."""
        ranks, way = self.run.ranks, -1 if backward else 1
        kets, bras = self.ket.moves(j, backward), self.bra.moves(j, backward)
        contents = np.unique([m for _, m in kets])
        values = operator.factor(contents) if operator else np.ones(len(contents))
        factors = dict(zip(contents.tolist(), values))
        shift = operator.shift if operator else 0
        ways = [(n, m) for n, m in kets if factors[m] and (n + side.surplus, m + shift) in bras]
        outgoing: list[dict[int, Part]] = [{} for _ in range(ranks.size)]
        for n, m in ways:
            if n in side.parts:
                outgoing[holder(n + way * m, ranks)][n] = side.parts[n]
        parts = {n: part for sent in ranks.deal(outgoing) for n, part in sent.items()}
        terms = defaultdict(list)
        for n, m in ways:
            if n in parts and holder(n + way * m, ranks) == ranks.rank:
                ket, bra, part = kets[n, m], bras[n + side.surplus, m + shift], parts[n]
                size = part.log + ket.log + bra.log + log(part.largest * abs(factors[m]))
                terms[n + way * m].append(_Term(part, ket, bra, np.sign(factors[m]), size))
        return terms

    def _add(self, term: _Term, scale: float, gaps: Band, total: LevelBlocks) -> None:
        """total += scale · C·X·C′ᵀ, for the blocks whose two levels differ by one of the `gaps`."""
        kets, bras = term.ket.by_level, term.bra.by_level
        rows: dict[int, dict[int, Numbers]] = defaultdict(dict)
        for (a, b), block in term.part.blocks.items():
            if a in kets and b in bras and gaps[0] < kets[a].level - bras[b].level < gaps[1]:
                rows[a][b] = block
        columns: dict[int, dict[int, Numbers]] = defaultdict(dict)
        for a, row in rows.items():
            for b, block in _applied(self.ket, kets[a].block, row):
                columns[b][a] = block.T
        for b, column in columns.items():
            for a, block in _applied(self.bra, bras[b].block, column):
                key = kets[a].level, bras[b].level
                scaled = np.multiply(block.T, scale * kets[a].weight * bras[b].weight, order="C")
                total[key] = total[key] + scaled if key in total else scaled


def _applied(
    chain: PinnedChain, block: Block | None, pieces: dict[int, Numbers]
) -> Iterator[tuple[int, Numbers]]:
    """A block times each piece, in one product."""
    if block is None:
        yield from pieces.items()
        return
    wide = np.concatenate(list(pieces.values()), axis=1)
    product, start = chain.multiply(block, wide), 0
    for key, piece in pieces.items():
        yield key, product[:, start : (start := start + piece.shape[1])]
