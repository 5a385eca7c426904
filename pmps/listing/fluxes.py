"""A listed droplet times Π_i (z_i − w): a quasihole of a whole flux, which needs no CFT.

It turns each c†_j into r_j·c†_{j+1} − w·c†_j, with r_j the ratio of the two orbitals' norms. Done
from the last orbital down, each step moves particles only to an orbital that has had its turn.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import pi
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from pmps.arrays import Floats, Ints, Numbers
from pmps.listing.configurations import count_configurations
from pmps.listing.wave_function import MIXED, FockSpace, WaveFunction
from pmps.mps.charts import Chart
from pmps.mps.geometry import Cylinder, Geometry
from pmps.mps.graph import droplet_bonds
from pmps.pinned.arrangement import Pin
from pmps.states.droplet import Droplet
from pmps.states.patterns import pattern_of

# Relative to the terms of its sum, rounding leaves far less than this of an exact zero.
_NOISE = 1e-13
_LOG_AT_A_POLE = -9e3


class _Terms(NamedTuple):
    """A row of occupations for each, and its amplitude as a phase and a log."""

    keys: Ints
    counts: Ints
    phases: Numbers
    logs: Floats


def _log_ratio(geometry: Geometry, j: int) -> float:
    """ln r_j."""
    if isinstance(geometry, Cylinder):
        return geometry.tau * (j + 1)
    return geometry.log_weight(j + 1) - geometry.log_weight(j)


def _moved(
    space: FockSpace, terms: _Terms, mode: int, stay: complex, move: float
) -> Iterator[_Terms]:
    """For each number of a mode's particles that may move on. `stay` and `move` are logs."""
    target, most = mode + space.species, int(terms.counts[:, mode].max())
    for t in range(most + 1):
        m, n = (terms.counts[:, own].astype(int) for own in (mode, target))
        logs = t * move + (m - t) * stay.real
        is_open = n == 0 if space.fermionic and t else True
        here = np.flatnonzero((m >= t) & is_open & (logs > _LOG_AT_A_POLE))
        m, n, logs, counts = m[here], n[here], logs[here], terms.counts[here]
        counts[:, mode], counts[:, target] = m - t, n + t
        phases = terms.phases[here] * np.exp(1j * stay.imag * np.arange(most + 1))[m - t]
        if not space.fermionic:
            ln = gammaln(np.arange(1, space.particles + 2))
            logs += (ln[m] - ln[m - t] + ln[n + t] - ln[n]) / 2 - ln[t]
        elif t:
            phases *= 1.0 - 2.0 * counts[:, mode + 1 : target].sum(axis=1)
        step = np.diff(space.mode_keys[[mode, target]]) * np.uint64(t)
        yield _Terms(terms.keys[here] + step, counts, phases, terms.logs[here] + logs)


def _summed(parts: Iterator[_Terms]) -> _Terms:
    """Equal configurations become one."""
    keys, counts, phases, logs = map(np.concatenate, zip(*parts))
    order = np.argsort(keys, kind="stable")
    keys, phases, logs = keys[order], phases[order], logs[order]
    starts = np.flatnonzero(is_new := np.r_[True, keys[1:] != keys[:-1]])
    peaks = np.maximum.reduceat(logs, starts)
    sums = np.add.reduceat(phases * np.exp(logs - peaks[np.cumsum(is_new) - 1]), starts)
    kept = (sizes := np.abs(sums)) > _NOISE
    starts, sizes = starts[kept], sizes[kept]
    return _Terms(
        keys[starts], counts[order[starts]], sums[kept] / sizes, peaks[kept] + np.log(sizes)
    )


def with_fluxes(state: WaveFunction, pins: Sequence[Pin], chart: Chart) -> WaveFunction:
    """Normalised. The state must have the empty orbitals that they fill."""
    space, rows = state.space, state.configurations
    terms = _Terms(space.keys(rows), space.counts(rows).T, state.signs + 0j, state.logs)
    for kind, point in pins:
        (line,), (angle,) = chart.polar(np.array([point]))
        log = chart.log_modulus(line)
        stay = complex(min(log, 0.0), angle + pi)  # both terms are divided by a large |w|
        for species in np.repeat(range(space.species), kind.zeros[: space.species]).tolist():
            for j in reversed(range(space.orbitals - 1)):
                move = _log_ratio(chart.geometry, j) - max(log, 0.0)
                terms = _summed(_moved(space, terms, space.species * j + species, stay, move))
    places, modes = np.nonzero(terms.counts)
    rows = np.repeat(modes.astype(np.int32), terms.counts[places, modes])
    mixed = replace(space, modulus=MIXED)
    found = WaveFunction(mixed, rows.reshape(-1, space.particles), terms.phases, terms.logs)
    return found.normalised()


def count_with_fluxes(droplet: Droplet, fluxes: int) -> float:
    """The configurations of one species. Each momentum's root has moved its last particles."""
    total, from_the_end = 0.0, np.arange(droplet.particles)[::-1]
    for momentum in range(fluxes * droplet.particles + 1):
        moved = droplet.positions + (momentum - fluxes * from_the_end).clip(0, fluxes)
        root = replace(droplet, contents=pattern_of(moved.tolist(), droplet.orbitals))
        total += count_configurations(root, droplet_bonds(root, root.exact_level))[0]
    return total
