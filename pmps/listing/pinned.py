"""The amplitudes of a droplet with quasiholes. They are complex, and span many momenta.

Listing meets on a bond: each half of a configuration gives one bond state. That has one level until
it meets a cluster, and then many, so the states are kept level by level.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pmps.arrays import Complexes, Floats, Ints, Numbers, Strings
from pmps.listing.configurations import as_patterns
from pmps.listing.wave_function import MIXED, FockSpace, WaveFunction, log_factorials
from pmps.pinned.chain import PinnedChain
from pmps.pinned.graph import Passage
from pmps.pinned.insertion import Insertion
from pmps.pinned.sides import places_of
from pmps.states.species import modes_of, particles_in

# Rounding leaves about 1e-14 of an exact zero, relative to the vectors that went into it.
_NOISE = 1e-12
# The leading amplitude is the first with this share of the largest, so that ties are harmless.
_LEADING_SHARE = 0.9
_NUMBERS_AT_ONCE = 2e6


class _Part(NamedTuple):
    """The halves that have states of one level, and a column for each."""

    members: Ints
    columns: Numbers


class _Halves(NamedTuple):
    """Those that end with one n: a row of modes and a log for each, and their unit states."""

    modes: Ints
    logs: Floats
    by_level: dict[int, _Part]


def _normalised(halves: _Halves, noise: Floats | float) -> _Halves:
    """Without the states that are no longer than their noise."""
    squares = np.zeros(len(halves.logs))
    for members, columns in halves.by_level.values():
        squares[members] += np.linalg.norm(columns, axis=0) ** 2
    kept = (lengths := np.sqrt(squares)) > noise
    places, by_level = np.cumsum(kept) - 1, {}
    for level, (members, columns) in halves.by_level.items():
        if len(own := members[kept[members]]):
            by_level[level] = _Part(places[own], columns[:, kept[members]] / lengths[own])
    return _Halves(halves.modes[kept], halves.logs[kept] + np.log(lengths[kept]), by_level)


def _joined(pieces: list[_Halves]) -> _Halves:
    """It uses them up."""
    starts, by_level = np.cumsum([0, *(len(own.logs) for own in pieces)]), {}
    for level in sorted({level for own in pieces for level in own.by_level}):
        parts = [
            (s, own.by_level.pop(level)) for s, own in zip(starts, pieces) if level in own.by_level
        ]
        members = np.concatenate([start + own.members for start, own in parts])
        by_level[level] = _Part(members, np.hstack([own.columns for _, own in parts]))
    modes, logs, _ = zip(*pieces)
    return _Halves(np.concatenate(modes), np.concatenate(logs), by_level)


def _gathered(pieces: dict[int, list[_Halves]]) -> dict[int, _Halves]:
    joined = {electrons: _joined(own) for electrons, own in pieces.items() if own}
    return {electrons: own for electrons, own in joined.items() if len(own.logs)}


def _inserted(
    chain: PinnedChain,
    insertion: Insertion,
    passage: Passage,
    electrons: int,
    halves: _Halves,
    backward: bool,
) -> Iterator[_Halves]:
    """A few at a time, in the order of their top levels, since low ones are far cheaper."""
    segment = passage.cluster + (not backward)
    levels = (passage.before if backward else passage.behind)[electrons]
    new = places_of(levels, lambda level: chain.dimension(segment, electrons, level))
    tops = np.zeros(len(halves.logs), int)
    for level in sorted(halves.by_level):
        tops[halves.by_level[level].members] = level
    width = max(int(_NUMBERS_AT_ONCE / new[levels[-1]].stop), 1)
    for chosen in np.split(np.argsort(tops, kind="stable"), range(width, len(tops), width)):
        chosen, old, blocks = np.sort(chosen), [], []
        for level, (members, columns) in sorted(halves.by_level.items()):
            _, places, own = np.intersect1d(chosen, members, True, return_indices=True)
            if len(own):
                old.append(level)
                blocks.append(np.zeros((len(columns), len(chosen)), columns.dtype))
                blocks[-1][:, places] = columns[:, own]
        passed, log = insertion.apply(electrons, (old, levels), np.vstack(blocks), backward)
        by_level = {level: _Part(np.arange(len(chosen)), passed[own]) for level, own in new.items()}
        yield _normalised(
            _Halves(halves.modes[chosen], halves.logs[chosen] + log, by_level), 1e-150
        )


def _through_clusters(
    chain: PinnedChain,
    insertions: Sequence[Insertion],
    halves: dict[int, _Halves],
    bond: int,
    backward: bool,
) -> dict[int, _Halves]:
    for passage in chain.graph.passages(bond)[:: -1 if backward else 1]:
        own = chain, insertions[passage.cluster], passage
        halves = _gathered(
            {n: list(_inserted(*own, n, halves.pop(n), backward)) for n in [*halves]}
        )
    return halves


def _across(
    chain: PinnedChain, halves: dict[int, _Halves], j: int, backward: bool
) -> dict[int, _Halves]:
    """It uses them up."""
    species, pieces = chain.graph.arrangement.state.species, defaultdict(list)
    for electrons in list(halves):
        own = halves.pop(electrons)
        for (n, m), moves in chain.moves(j, backward).items():
            if n != electrons:
                continue
            sizes, by_level = np.zeros(len(own.logs)), {}
            for level in own.by_level.keys() & moves.by_level.keys():
                move, (members, columns) = moves.by_level[level], own.by_level[level]
                columns = move.weight * columns
                sizes[members] += np.linalg.norm(columns, axis=0)
                moved = chain.multiply(move.block, columns) if move.block else columns
                by_level[move.level] = _Part(members, moved)
            added = species * j + np.array(modes_of((m,), species), np.int32)
            parts = own.modes, np.tile(added, (len(sizes), 1))
            logs = own.logs + moves.log
            piece = _Halves(np.hstack(parts[:: -1 if backward else 1]), logs, by_level)
            pieces[n - m if backward else n + m].append(_normalised(piece, _NOISE * sizes))
    return _gathered(pieces)


def _products(first: _Halves, second: _Halves) -> tuple[Ints, Numbers, Floats]:
    """The whole configurations whose amplitudes aren't zero, with those as phases and logs."""
    shape = len(first.logs), len(second.logs)
    products, scales = np.zeros(shape, complex), np.zeros(shape)
    for level in first.by_level.keys() & second.by_level.keys():
        left, right = first.by_level[level], second.by_level[level]
        here = np.ix_(left.members, right.members)
        products[here] += left.columns.T @ right.columns
        scales[here] += np.abs(left.columns.T) @ np.abs(right.columns)
    rows, columns = np.nonzero(np.abs(products) > _NOISE * scales)
    sizes = np.abs(values := products[rows, columns])
    logs = first.logs[rows] + second.logs[columns] + np.log(sizes)
    return np.hstack([first.modes[rows], second.modes[columns]]), values / sizes, logs


def list_state(chain: PinnedChain, middle: int, replaced: int | None = None) -> WaveFunction:
    """Not normalised. The halves meet on the bond `middle`.

    A cluster that is `replaced` gives way to the remainder of its series.
    """
    graph, arrangement = chain.graph, chain.graph.arrangement
    insertions = [
        chain.remainders[i] if i == replaced else own for i, own in enumerate(chain.insertions)
    ]

    def edge(electrons: int, level: int) -> dict[int, _Halves]:
        primary = _Part(np.zeros(1, int), np.ones((1, 1)))
        return {electrons: _Halves(np.zeros((1, 0), np.int32), np.zeros(1), {level: primary})}

    left = edge(arrangement.first_electrons, 0)
    for j in range(middle):
        left = _across(chain, _through_clusters(chain, insertions, left, j, False), j, False)
    right = edge(arrangement.last_electrons, arrangement.last_level)
    right = _through_clusters(chain, insertions, right, graph.stop, True)
    for j in reversed(range(middle, graph.stop)):
        right = _through_clusters(chain, insertions, _across(chain, right, j, True), j, True)
    state, particles = (
        arrangement.state,
        particles_in(arrangement.last_electrons - arrangement.first_electrons),
    )
    space = FockSpace(graph.stop, particles, state.species, state.fermionic, MIXED)
    nothing = np.zeros((0, particles), np.int32), np.zeros(0, complex), np.zeros(0)
    found = [_products(left.pop(n), right.pop(n)) for n in sorted(left.keys() & right.keys())]
    return WaveFunction(space, *map(np.concatenate, zip(nothing, *found)))


def patterns_and_amplitudes(state: WaveFunction, on_annulus: bool) -> tuple[Strings, Complexes]:
    """The highest momentum comes first. The leading amplitude is positive, and on the annulus 1."""
    space, rows = state.space, state.configurations
    order = np.lexsort([*space.counts(rows), state.orbitals.sum(axis=1)])[::-1]
    rows, logs = rows[order], state.logs[order]
    phases = state.signs[order] * space.grouping_signs(rows)
    if on_annulus:
        logs += log_factorials(rows) / 2
    # A small amplitude won't do to fix the phase, since truncation may remove or spoil it.
    leading = int(np.argmax(logs >= logs.max() + np.log(_LEADING_SHARE)))
    logs -= logs[leading] if on_annulus else state.log_norm
    amplitudes = phases / phases[leading] * np.exp(logs)
    amplitudes[leading] = amplitudes[leading].real
    return as_patterns(rows, space), amplitudes
