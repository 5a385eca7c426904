"""Moving a `Side` across orbitals and clusters, for a ket and a bra with quasiholes."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from math import exp, inf, log
from typing import NamedTuple

import numpy as np

from pmps.arrays import Floats, Numbers
from pmps.linalg.kernel import Block
from pmps.parallel.pieces import SharedJobs
from pmps.pinned.chain import Moves, PinnedChain
from pmps.pinned.graph import Passage
from pmps.pinned.sides import LevelBlocks, Part, Side, dealt, holder, joined
from pmps.states.species import particles_in
from pmps.transfer.operator import Local

Band = tuple[float, float]
"""The lowest and highest difference of L₀, of the ket less the bra, that quasiholes may add.

A measurement that can meet no others names it. It is applied once no cluster lies ahead.
"""
EVERYTHING, DIAGONAL = (-inf, inf), (0.0, 0.0)

Share = Callable[[int], bool]
"""Whether a level is this thread's."""

_COST_BY_ENTRY, _COST_OF_CLUSTER, _FAINTEST = 200, 10, -300.0
_SMALLEST_SHARED = 500_000  # entries of one n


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
                side = self.inserted(side, passage, is_bra, backward)
        return side

    def inserted(self, side: Side, passage: Passage, is_bra: bool, backward: bool) -> Side:
        """With one cluster on the ket or on the bra. Collective."""
        chain, ranks = self.bra if is_bra else self.ket, self.run.ranks
        parts = side.parts
        if not is_bra:  # it mixes the rows, so meanwhile the ranks hold columns
            parts = dealt(parts, lambda n, _, bra: holder(n, bra, ranks.size), ranks)

        def work(key: int, share: Share) -> Part | None:
            part, electrons = parts[key], key + side.surplus * is_bra
            blocks = {
                (b, a) if is_bra else (a, b): block.conj().T if is_bra else block
                for (a, b), block in part.blocks.items()
                if share(a if is_bra else b)
            }
            if electrons not in passage.before or not blocks or not part.largest:
                return None
            blocks, scale = chain.inserted(passage, electrons, blocks, backward)
            if is_bra:
                blocks = {(a, b): block.conj().T for (b, a), block in blocks.items()}
            blocks = {key: np.divide(own, part.largest, order="C") for key, own in blocks.items()}
            return Part(blocks, part.log + log(part.largest) + scale)

        found = self._each({n: _COST_OF_CLUSTER * part.size for n, part in parts.items()}, work)
        if not is_bra:
            parts.clear()  # its own copy, before the next one arrives
            found = dealt(found, lambda n, ket, _: holder(n, ket, ranks.size), ranks)
        return replace(side, parts=found)

    def _each(
        self, sizes: dict[int, int], work: Callable[[int, Share], Part | None]
    ) -> dict[int, Part]:
        """This rank's new parts, on all its threads. Those that are zero are left out."""
        ranks, threads = self.run.ranks, self.run.threads.count
        shares = {n: threads if size > _SMALLEST_SHARED else 1 for n, size in sizes.items()}
        costs = {
            (n, own): _COST_BY_ENTRY * sizes[n] / count
            for n, count in shares.items()
            for own in range(count)
        }

        def job(key: tuple[int, int]) -> Part | None:
            electrons, own = key
            part = work(electrons, lambda level: level // ranks.size % shares[electrons] == own)
            return part if part and part.largest > 1e-140 else None

        done = SharedJobs(ranks, costs, dict.fromkeys(costs, ranks.rank)).run(job)
        parts = defaultdict[int, list[Part]](list)
        for (electrons, _), part in sorted(done.items()):
            parts[electrons] += [part] if part else []
        return {n: own[0] if len(own) == 1 else joined(own) for n, own in parts.items() if own}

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

        def work(electrons: int, share: Share) -> Part:
            lowest, highest = band
            if band != EVERYTHING:
                bond = j + (not backward)
                gap = self.ket.energy(bond, electrons) - self.bra.energy(bond, electrons + surplus)
                lowest, highest = (end + momentum - gap for end in band)
            peak, blocks = max(term.log for term in terms[electrons]), LevelBlocks()
            for term in terms[electrons]:
                if term.log - peak > _FAINTEST:
                    scale = term.sign * exp(term.log - peak) / term.part.largest
                    self._add(term, scale, (lowest - 0.25, highest + 0.25), share, blocks)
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
        # A row goes where the row that it adds to lies. An empty orbital keeps its n and level.
        outgoing: list[dict[tuple[int, int], Part]] = [{} for _ in range(ranks.size)]
        for n, m in ways:
            if n in side.parts and ranks.size == 1:
                outgoing[0][n, m] = side.parts[n]
            elif n in side.parts:
                part, moves = side.parts[n], kets[n, m].by_level
                for key, block in part.blocks.items():
                    if key[0] in moves:
                        rank = holder(n + way * m, moves[key[0]].level, ranks.size)
                        outgoing[rank].setdefault((n, m), Part({}, part.log)).blocks[key] = block
        terms = defaultdict(list)
        for sent in ranks.deal(outgoing):
            for (n, m), part in sent.items():
                if part.largest:
                    ket, bra = kets[n, m], bras[n + side.surplus, m + shift]
                    size = part.log + ket.log + bra.log + log(part.largest * abs(factors[m]))
                    terms[n + way * m].append(_Term(part, ket, bra, np.sign(factors[m]), size))
        return terms

    def _add(self, term: _Term, scale: float, gaps: Band, share: Share, total: LevelBlocks) -> None:
        """total += scale · C·X·C′ᵀ, for the blocks whose two levels differ by one of the `gaps`."""
        kets, bras = term.ket.by_level, term.bra.by_level
        rows: dict[int, dict[int, Numbers]] = defaultdict(dict)
        for (a, b), block in term.part.blocks.items():
            is_moved = a in kets and b in bras and share(kets[a].level)
            if is_moved and gaps[0] < kets[a].level - bras[b].level < gaps[1]:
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
    chain: PinnedChain, block: Block | Floats | None, pieces: dict[int, Numbers]
) -> Iterator[tuple[int, Numbers]]:
    """A block times each piece, in one product."""
    if block is None:
        yield from pieces.items()
        return
    wide = np.concatenate(list(pieces.values()), axis=1)
    product, start = chain.multiply(block, wide), 0
    for key, piece in pieces.items():
        yield key, product[:, start : (start := start + piece.shape[1])]
