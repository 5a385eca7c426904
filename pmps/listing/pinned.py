"""The amplitudes of a droplet with quasiholes. They are complex, and span many momenta.

Listing meets in the middle: each half of a configuration gives one column of bond states.
"""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, logsumexp

from pmps.arrays import Complexes, Floats, Ints, Numbers, Strings
from pmps.listing.configurations import as_text
from pmps.mps.sizes import Sizes
from pmps.pinned.chain import PinnedChain
from pmps.pinned.graph import PinnedGraph
from pmps.pinned.sides import places_of
from pmps.states.species import by_species, particles_in

# Rounding leaves about 1e-14 of an exact zero, relative to the vectors that went into it.
_NOISE = 1e-12
# The leading amplitude is the first with this share of the largest, so that ties are harmless.
_LEADING_SHARE = 0.9
_BYTES_BY_CONFIGURATION, _BYTES_BY_ORBITAL, _BYTES_BY_HALF_STATE = 250, 22, 50


class _Halves(NamedTuple):
    """Those that end with one n: a row of occupations, a unit column and a log for each."""

    occupations: Ints
    columns: Complexes
    logs: Floats


def _normalised(occupations: Ints, columns: Numbers, logs: Floats, noise: float) -> _Halves:
    lengths = np.linalg.norm(columns, axis=0)
    kept = lengths > noise
    return _Halves(
        occupations[kept],
        columns[:, kept] / lengths[kept],
        (logs + np.log(lengths.clip(1e-300)))[kept],
    )


def _through_clusters(
    chain: PinnedChain, halves: dict[int, _Halves], bond: int, backward: bool
) -> dict[int, _Halves]:
    for passage in chain.graph.passages(bond)[:: -1 if backward else 1]:
        passed = {}
        for electrons, (occupations, columns, logs) in halves.items():
            levels = passage.before[electrons], passage.behind[electrons]
            old, new = levels[:: -1 if backward else 1]
            insertion = chain.insertions[passage.cluster]
            columns, log = insertion.apply(electrons, (old, new), columns, backward)
            passed[electrons] = _normalised(occupations, columns, logs + log, 1e-150)
        halves = {electrons: own for electrons, own in passed.items() if len(own.logs)}
    return halves


def _across(
    chain: PinnedChain, halves: dict[int, _Halves], j: int, backward: bool
) -> dict[int, _Halves]:
    graph, segment = chain.graph, chain.graph.segment(j + 1)
    entering = graph.passages(j)[-1].behind if graph.passages(j) else graph.levels(j)
    near, far = (entering, graph.levels(j + 1))[:: -1 if backward else 1]
    parts = defaultdict(list)
    for (electrons, m), moves in chain.moves(j, backward).items():
        if electrons not in halves:
            continue
        own, target = halves[electrons], electrons - m if backward else electrons + m
        old, new = (
            places_of(levels[n], partial(chain.dimension, segment, n))
            for levels, n in ((near, electrons), (far, target))
        )
        moved = np.zeros((max(place.stop for place in new.values()), len(own.logs)), complex)
        sizes = np.zeros(len(own.logs))
        for level, move in moves.by_level.items():
            columns = move.weight * own.columns[old[level]]
            sizes += np.linalg.norm(columns, axis=0)
            moved[new[move.level]] = chain.multiply(move.block, columns) if move.block else columns
        sizes[sizes == 0] = 1
        occupations = np.insert(own.occupations, 0 if backward else own.occupations.shape[1], m, 1)
        logs = own.logs + moves.log + np.log(sizes)
        parts[target].append(_normalised(occupations, moved / sizes, logs, _NOISE))
    joined = {
        electrons: _Halves(
            *(np.concatenate(own, axis) for own, axis in zip(zip(*pieces), (0, 1, 0)))
        )
        for electrons, pieces in parts.items()
    }
    return {electrons: own for electrons, own in joined.items() if len(own.logs)}


def _list_amplitudes(chain: PinnedChain) -> tuple[Ints, Complexes, Floats]:
    """The contents of each Fock state, and its amplitude as a phase and a log; not normalised.

    The highest momentum comes first.
    """
    graph, middle = chain.graph, chain.graph.stop // 2
    start = _Halves(np.zeros((1, 0), np.int32), np.ones((1, 1), complex), np.zeros(1))
    left = {graph.arrangement.first_electrons: start}
    for j in range(middle):
        left = _across(chain, _through_clusters(chain, left, j, False), j, False)
    right = _through_clusters(chain, {graph.arrangement.last_electrons: start}, graph.stop, True)
    for j in reversed(range(middle, graph.stop)):
        right = _through_clusters(chain, _across(chain, right, j, True), j, True)
    found = []
    for electrons in left.keys() & right.keys():
        first, second = left[electrons], right[electrons]
        products = first.columns.T @ second.columns
        rows, columns = np.nonzero(
            np.abs(products) > _NOISE * (np.abs(first.columns.T) @ np.abs(second.columns))
        )
        values = products[rows, columns]
        occupations = np.hstack([first.occupations[rows], second.occupations[columns]])
        logs = first.logs[rows] + second.logs[columns] + np.log(np.abs(values))
        found.append((occupations, values / np.abs(values), logs))
    occupations, phases, logs = map(np.concatenate, zip(*found))
    order = np.lexsort([*occupations.T, particles_in(occupations) @ np.arange(graph.stop)])[::-1]
    return occupations[order], phases[order], logs[order]


def normalised_amplitudes(chain: PinnedChain) -> tuple[Strings, Complexes]:
    """The patterns and their amplitudes. The leading one is positive, and on the annulus 1."""
    contents, phases, logs = _list_amplitudes(chain)
    counts, state = by_species(contents), chain.graph.arrangement.state
    if state.fermionic:  # all up fermions go to one side
        phases = phases * (-1) ** (counts[1] * np.cumsum(counts[0], axis=1)).sum(axis=1)
    if is_annulus := chain.geometry.name == "annulus":
        logs = logs + gammaln(np.array(counts) + 1.0).sum(axis=(0, 2)) / 2
    # A small amplitude won't do to fix the phase, since truncation may remove or spoil it.
    leading = int(np.argmax(logs >= logs.max() + np.log(_LEADING_SHARE)))
    logs = logs - (logs[leading] if is_annulus else logsumexp(2 * logs) / 2)
    amplitudes = phases / phases[leading] * np.exp(logs)
    amplitudes[leading] = amplitudes[leading].real
    return as_text(*counts[: state.species]), amplitudes


def listing_bytes(graph: PinnedGraph, sizes: Sizes) -> float:
    """The memory of that."""
    counts = list(_count_beginnings(graph))
    states = sum(sizes.dimension(0, level) for level in range(graph.bonds[0].p_max + 1))
    listed = counts[-1] * (_BYTES_BY_CONFIGURATION + _BYTES_BY_ORBITAL * graph.stop)
    return listed + _BYTES_BY_HALF_STATE * counts[graph.stop // 2] * states


def _count_beginnings(graph: PinnedGraph) -> Iterator[float]:
    """The patterns up to each bond. They are grouped by their n and the levels that they reach."""
    ways = {(graph.arrangement.first_electrons, frozenset([0])): 1.0}
    yield 1.0
    for j in range(graph.stop):
        for passage in graph.passages(j):
            totals = defaultdict[int, float](float)
            for (n, _), count in ways.items():
                totals[n] += count
            ways = {(n, frozenset(passage.behind.get(n, ()))): own for n, own in totals.items()}
        moves = defaultdict[int, dict[int, dict[int, int]]](lambda: defaultdict(dict))
        for edge in graph.orbital(j).edges:
            n = graph.electrons(graph.segment(j + 1), j, edge.source)
            moves[n][edge.content][edge.source.level] = edge.target.level
        following = defaultdict[tuple[int, frozenset[int]], float](float)
        for (n, levels), count in ways.items():
            for content, targets in moves[n].items():
                if reached := frozenset(targets[own] for own in levels & targets.keys()):
                    following[n + content, reached] += count
        ways = following
        yield sum(ways.values())
