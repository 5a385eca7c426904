"""The Schmidt weights of a listed state's three cuts, by their conserved numbers.

Splitting every orbital as c† = a·c†_A + b·c†_B gives each way of dealing a configuration's
particles to A and B an entry of a matrix, whose squared singular values are the weights. An orbital
cut has one way.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations, pairwise
from math import sqrt
from typing import NamedTuple

import numpy as np

from pmps.arrays import Floats, Ints, Numbers
from pmps.listing.wave_function import FockSpace, WaveFunction, log_factorials

_AMPLITUDE_NOISE = 1e-12
# A share that has underflowed gets this log. It leaves blocks of no meaning, far below all others.
_LOG_OF_NO_SHARE = -1e4


class SchmidtBlock(NamedTuple):
    """A's numbers; its weights, and the floor that rounding sets, both times e^log."""

    particles: int
    momentum: int
    downs: int
    values: Floats
    floor: float
    log: float


class _Entries(NamedTuple):
    """Those of the matrix between A and B, with A's momentum and down particles."""

    momenta: Ints
    downs: Ints
    rows: Ints
    columns: Ints
    signs: Numbers
    logs: Floats


def _entries_of(space: FockSpace, parts: list[Ints], signs: Numbers, logs: Floats) -> _Entries:
    """An entry for each row of the two `parts`, which are the modes in A and those in B."""
    momenta = space.conserved((parts[0] // space.species).sum(axis=1, dtype=np.int32))
    downs = (parts[0] % space.species).sum(axis=1, dtype=np.int8)
    return _Entries(momenta, downs, space.keys(parts[0]), space.keys(parts[1]), signs, logs)


def _dealt(state: WaveFunction, count: int, log_shares: Sequence[Floats]) -> Iterator[_Entries]:
    """An entry for each way of dealing `count` of a configuration's particles to A."""
    space, everyone = state.space, range(state.space.particles)
    ways = [(list(a), [i for i in everyone if i not in a]) for a in combinations(everyone, count)]
    chunk = max(500_000 // len(state.signs), 1)
    whole = state.logs + log_factorials(state.configurations) / 2
    for start in range(0, len(ways), chunk):
        picks = [np.array(side, int) for side in zip(*ways[start : start + chunk])]
        size = len(picks[0]) * len(whole)
        parts = [state.configurations[:, pick].reshape(size, pick.shape[1]) for pick in picks]
        logs = np.repeat(whole, len(picks[0]))
        for part, shares in zip(parts, log_shares):
            logs += shares[part // space.species].sum(axis=1) / 2
            logs -= 0 if space.fermionic else log_factorials(part) / 2
        swaps = picks[0].sum(axis=1) if space.fermionic else np.zeros(len(picks[0]))
        signs = np.outer(state.signs, 1 - 2 * (swaps % 2)).ravel()
        signs = signs if np.iscomplexobj(signs) else signs.astype(np.float32)
        yield _entries_of(space, parts, signs, logs)


def _blocks(parts: Sequence[_Entries], count: int) -> Iterator[SchmidtBlock]:
    """Each of the `parts` is one state of a mixture, and so has columns of its own."""
    spins = max(int(own.downs.max()) for own in parts) + 1
    places: dict[int, list[tuple[_Entries, Ints]]] = {}
    for entries in parts:
        order = np.argsort(keys := entries.momenta * spins - entries.downs, kind="stable")
        for first, stop in pairwise([0, *np.flatnonzero(np.diff(keys[order])) + 1, len(keys)]):
            places.setdefault(int(keys[order[first]]), []).append((entries, order[first:stop]))
    for _, members in sorted(places.items()):
        rows = np.unique(np.concatenate([own.rows[here] for own, here in members]))
        peak = max(own.logs[here].max() for own, here in members)
        columns = [np.unique(own.columns[here], return_inverse=True)[1] for own, here in members]
        starts = np.cumsum([0, *(own.max() + 1 for own in columns)])
        kind = np.result_type(float, *(own.signs for own, _ in members))
        matrix = np.zeros((len(rows), starts[-1]), kind)
        for (own, here), column, start in zip(members, columns, starts):
            # Bosons on one orbital give the same entry several times, so it is set and not summed.
            numbers = own.signs[here] * np.exp(own.logs[here] - peak)
            matrix[np.searchsorted(rows, own.rows[here]), start + column] = numbers
        values = np.linalg.svd(matrix, compute_uv=False) ** 2
        floor = _AMPLITUDE_NOISE**2 * values.sum() * sqrt(matrix.size)
        momentum, downs = int(own.momenta[here[0]]), int(own.downs[here[0]])
        yield SchmidtBlock(count, momentum, downs, values, floor, 2 * peak)


def _dealt_blocks(
    states: Sequence[WaveFunction], count: int, log_shares: Sequence[Floats]
) -> Iterator[SchmidtBlock]:
    parts = [_Entries(*map(np.concatenate, zip(*_dealt(own, count, log_shares)))) for own in states]
    return _blocks(parts, count)


def orbital_blocks(state: WaveFunction, cut: int) -> Iterator[SchmidtBlock]:
    """Those of the first `cut` orbitals. They add up to 1."""
    counts = (state.configurations < state.space.species * cut).sum(axis=1)
    for count in np.unique(counts).tolist():
        here = counts == count
        parts = np.split(state.configurations[here], [count], axis=1)
        yield from _blocks(
            [_entries_of(state.space, parts, state.signs[here], state.logs[here])], count
        )


def particle_blocks(states: Sequence[WaveFunction], count: int) -> Iterator[SchmidtBlock]:
    """Those of `count` particles, in a mixture. For each state they add up to C(N, count)."""
    return _dealt_blocks(states, count, [np.zeros(states[0].space.orbitals)] * 2)


def region_blocks(state: WaveFunction, shares: tuple[Floats, Floats]) -> Iterator[SchmidtBlock]:
    """Those of a region that has these shares of the orbitals. They add up to 1."""
    with np.errstate(divide="ignore"):
        logs = [np.maximum(np.log(own), _LOG_OF_NO_SHARE) for own in shares]
    for count in range(state.space.particles + 1):
        blocks = _dealt_blocks([state], count, logs)
        yield from (block for block in blocks if block.log > 0.9 * _LOG_OF_NO_SHARE)
