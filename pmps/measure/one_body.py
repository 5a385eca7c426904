"""The one-body matrix ⟨c†_i c_j⟩, which quasiholes make non-diagonal, and its density.

Two sweeps run inwards, and meet on the first cluster's bond. Each carries *strings*: sides with one
operator on them. Until a string meets a cluster it is a single band of levels, and so it is cheap.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice
from math import ceil, sqrt
from typing import NamedTuple

import numpy as np

from pmps.arrays import Complexes, Floats
from pmps.log import log
from pmps.measure.expectations import Operator, on_orbital
from pmps.mps.charts import Chart
from pmps.pinned.environments import PinnedEnvironments
from pmps.pinned.sides import Side, contract
from pmps.pinned.transfer import DIAGONAL, Band

_ENTRIES_AT_ONCE = 1e6


class HopRange(NamedTuple):
    """The diagonal on some `orbitals`, and the entries up to `hop` apart within `hopping`."""

    orbitals: range
    hopping: range = range(0)
    hop: int = 0


@dataclass(frozen=True)
class OneBodyMatrix:
    """values[i − orbitals.start, s] = ⟨c†_i c_{i+s}⟩."""

    orbitals: range
    values: Complexes

    @property
    def occupations(self) -> Floats:
        """⟨n_i⟩."""
        return self.values[:, 0].real.copy()

    def density(self, chart: Chart, points: Complexes) -> Floats:
        """ρ = Σ_ij ⟨c†_i c_j⟩·conj(ψ_i)·ψ_j at some points."""
        lines, angles = chart.polar(points.ravel())
        rings, ring_of = np.unique(lines.round(12), return_inverse=True)
        count, hops = self.values.shape
        waves = np.zeros((len(rings), hops), complex)
        for part in np.array_split(
            np.arange(len(rings)), ceil(len(rings) * count / _ENTRIES_AT_ONCE)
        ):
            shapes = chart.geometry.orbital_values(np.array(self.orbitals), rings[part])
            for s in range(hops):
                products = shapes[:, s:] * shapes[:, : count - s]
                waves[part, s] = products @ self.values[: count - s, s]
        density: Floats = waves[ring_of, 0].real
        for s in range(1, hops):
            density += 2 * (waves[ring_of, s] * np.exp(1j * s * angles)).real
        return density.reshape(points.shape)


def one_body_matrix(
    environments: PinnedEnvironments, hops: HopRange, species: int
) -> OneBodyMatrix:
    """One species' entries. Collective."""
    orbitals, hopping, hop = hops
    run, name = environments.run, f"{environments.name} one-body matrix of species {species}"
    if saved := run.checkpoint.recall(name):
        return OneBodyMatrix(orbitals, saved["values"])
    values = np.zeros((len(orbitals), hop + 1), complex)
    (left, created), (right, removed) = (
        _sweep_inwards(environments, OneBodyMatrix(orbitals, values), hopping, backward, species)
        for backward in (False, True)
    )
    norm = contract(left, right, run.ranks)
    for i, before in created.items():
        for j, behind in removed.items():
            if j - i <= hop:
                values[i - orbitals.start, j - i] = contract(before, behind, run.ranks).over(norm)
    run.checkpoint.save(name, {"values": values})
    return OneBodyMatrix(orbitals, values)


def _sweep_inwards(
    environments: PinnedEnvironments,
    matrix: OneBodyMatrix,
    hopping: range,
    backward: bool,
    species: int,
) -> tuple[Side, dict[int, Side]]:
    """Fill in the entries of one half. Gives its plain side and its strings at the end."""
    graph, ranks, orbitals = environments.chain.graph, environments.run.ranks, matrix.orbitals
    end, hop = orbitals.stop if backward else orbitals.start, matrix.values.shape[1] - 1
    way = range(end - 1, graph.first - 1, -1) if backward else range(end, graph.first)

    def band_on(bond: int) -> Band:
        if not hopping.start <= bond <= hopping.stop:
            return DIAGONAL
        return (-hop, 0) if backward else (0, hop)

    def cross(side: Side, j: int, operators: list[Operator]) -> Side:
        local = on_orbital(operators, j, graph.arrangement.state.fermionic)
        return environments.transfer.advance(side, j, backward, local)

    def hop_between(first: int, second: int) -> list[Operator]:
        return [Operator(1, min(first, second), species), Operator(-1, max(first, second), species)]

    plain, strings = environments.inward(end, backward), dict[int, Side]()
    opposite_sides = islice(_outward_reversed(environments, end, not backward, band_on), 1, None)
    for j, opposite in zip(way, opposite_sides):
        log.debug("density: orbital %d", j)
        onward = j + way.step
        closed = {
            k: cross(side, j, hop_between(k, j)) for k, side in (strings | {j: plain}).items()
        }
        strings |= {j: plain} if j in hopping else {}
        strings = {
            k: cross(side, j, hop_between(k, onward))
            for k, side in strings.items()
            if abs(onward - k) <= hop
        }
        plain = cross(plain, j, [])
        norm = contract(opposite, plain, ranks)
        for k, side in closed.items():
            entry = min(j, k) - orbitals.start, abs(j - k)
            matrix.values[entry] = contract(opposite, side, ranks).over(norm)
        environments.run.checkpoint.poll()
    return plain, strings


def _outward_reversed(
    environments: PinnedEnvironments, end: int, backward: bool, band_on: Callable[[int], Band]
) -> Iterator[Side]:
    """The outward sides, from `end` back to the first cluster.

    They are large, so only every √n-th is kept, and those between are swept to again.
    """
    first, step = environments.chain.graph.first, -1 if backward else 1
    bonds = range(first, end + step, step)
    stride = ceil(sqrt(len(bonds)))

    def walk(side: Side, stretch: range) -> Iterator[Side]:
        yield side
        for bond in stretch[1:]:
            j = min(bond, bond - step)
            yield (side := environments.transfer.advance(side, j, backward, band=band_on(bond)))

    kept = list(islice(walk(environments.inward(first, backward), bonds), 0, None, stride))
    while kept:
        stretch = bonds[(len(kept) - 1) * stride :][:stride]
        sides = list(walk(kept.pop(), stretch))
        while sides:
            yield sides.pop()
