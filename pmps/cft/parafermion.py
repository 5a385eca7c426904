"""Families of Z_k parafermions, as cycles of the spaces in charged_spaces.py."""

from collections.abc import Sequence
from fractions import Fraction
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pmps.arrays import Floats
from pmps.cft.algebra import AffineSU2
from pmps.cft.characters import lowest_grade, parafermion_character, parafermion_weight
from pmps.cft.charged_spaces import ChargedSpaces, charges_up_to, states_by_grade
from pmps.cft.family import ExactField, Family, Field, MatrixElements, level_starts
from pmps.cft.module import relative_error
from pmps.parallel.ranks import Ranks
from pmps.parallel.waves import WaveJob, run_wave

Neighbours = tuple[Floats, Floats]
"""Ψ into a field, and out of it."""


class ParafermionFamily(Family):
    """The fields (l, m) of one l, from m = l mod 2 upwards. For l = k/2 the cycle closes early."""

    def __init__(self, k: int, spin: int, names: Sequence[str]) -> None:
        self.k, self.spin = k, spin
        count = k // 2 if 2 * spin == k else k
        self.charges = [spin % 2 + 2 * field for field in range(count)]
        self.fields = [
            Field(name, parafermion_weight(k, spin, charge))
            for name, charge in zip(names, self.charges)
        ]

    @property
    def central_charge(self) -> Fraction:
        """That of the neutral theory."""
        return Fraction(2 * (self.k - 1), self.k + 2)

    def dimensions(self, field: int, level: int) -> list[int]:
        return parafermion_character(self.k, self.spin, self.charges[field], level)

    def _cycle(self, level: int) -> tuple[int, int, int, int]:
        """The first field, the charges at both ends, and the highest grade that they need.

        Charges near 0 have the lowest grades, so the cycle is taken from there.
        """
        first = -(len(self.fields) // 2)
        low = self.spin % 2 + 2 * first
        high = low + 2 * len(self.fields)
        grade = max(lowest_grade(self.k, self.spin, m) for m in (low - 2, high + 2))
        return first, low, high, level + grade

    def construction_bytes(self, level: int) -> float:
        *_, top = self._cycle(level)
        sizes = [
            sum(states_by_grade(self.k, self.spin, m, top))
            for m in charges_up_to(self.k, self.spin, top)
        ]
        return 8.0 * (sum(a * b for a, b in pairwise(sizes)) + 5 * max(sizes) ** 2)

    def matrix_elements(self, level: int, world: Ranks) -> MatrixElements:
        count, (first, low, high, top) = len(self.fields), self._cycle(level)
        module = ChargedSpaces(self.k, self.spin, top, world)
        links = {m: module.between_fields(m, level) for m in range(low - 2, high + 2, 2)}
        # Both ends of the cycle are one field in two bases: find the rotation between them.
        rotation = self.rotation(
            first, level, (links[high - 2], links[high]), (links[low - 2], links[low]), world
        )
        links[high - 2] = rotation.times(links[high - 2])
        psi = [links[low + 2 * ((field - first) % count)] for field in range(count)]
        return MatrixElements(psi, None, max(rotation.mismatch, module.residual))

    def rotation(
        self, field: int, level: int, ours: Neighbours, theirs: Neighbours, world: Ranks
    ) -> "Rotation":
        """From one basis of a field to another, each known by its Ψ."""
        count = len(self.fields)
        below, above = (self.dimensions((field + step) % count, level) for step in (-1, 1))
        our_trips, their_trips = (
            [*_round_trips(entering, below), *_round_trips(leaving.T, above)]
            for entering, leaving in (ours, theirs)
        )
        return Rotation(level_starts(self.dimensions(field, level)), our_trips, their_trips, world)

    def exact_field(self, first: int, steps: int) -> ExactField:
        """The current J⁺ of SU(2)_k: the parafermion together with a boson of q = 2/k."""
        from pmps.cft.exact_fields import ExactMode
        from pmps.cft.verma import Grade, Verma

        module = Verma(
            AffineSU2(self.k),
            ground={"H": Fraction(self.spin)},
            lowest_modes={"E": -2, "H": -2, "F": 0},
            charges={"E": 2, "F": -2},
            most_zero_modes=self.spin,
        )
        # The charge is free modulo the period; near 0 the modules are smallest.
        period = 2 * len(self.charges)
        start = self.charges[first] - period * round((self.charges[first] + steps) / period)

        def grade(step: int, level: int) -> Grade:
            charge = start + 2 * step
            return 2 * (lowest_grade(self.k, self.spin, charge) + level), charge - self.spin

        return ExactMode(module, "E", grade, boson_charge=Fraction(2, self.k))


class _RoundTrip(NamedTuple):
    """The symmetric operator Z·w(level)·Zᵀ, which visits a neighbouring field and comes back."""

    modes: Floats
    weights: Floats

    def rows_up_to_diagonal(self, rows: slice) -> Floats:
        return (self.modes[rows] * self.weights) @ self.modes[: rows.stop].T


def _round_trips(modes: Floats, dimensions: list[int]) -> list[_RoundTrip]:
    """Two of them through a neighbour with these dimensions, on whose basis they don't depend.

    The weights are arbitrary, but not constant, since the commutation relations make the plain sum
    over levels nearly trivial.
    """
    levels = np.repeat(np.arange(len(dimensions)), dimensions)
    return [_RoundTrip(modes, np.cos(frequency * levels)) for frequency in (0.7, 2.1)]


class Rotation:
    """The level-preserving rotation J with J·ours·Jᵀ = theirs for each operator, and its error."""

    def __init__(
        self, starts: list[int], ours: list[_RoundTrip], theirs: list[_RoundTrip], world: Ranks
    ) -> None:
        self._levels = [slice(*ends) for ends in pairwise(starts) if ends[1] > ends[0]]
        self._blocks, self.mismatch = [np.ones((1, 1))], 0.0
        for level in self._levels[1:]:
            self._add_level(level, list(zip(ours, theirs)), world)

    def times(self, matrix: Floats) -> Floats:
        """J · matrix, for as many levels as J and the matrix have."""
        pairs = zip(self._blocks, self._levels)
        return np.vstack(
            [block @ matrix[rows] for block, rows in pairs if rows.stop <= len(matrix)]
        )

    def _add_level(
        self, level: slice, pairs: list[tuple[_RoundTrip, _RoundTrip]], world: Ranks
    ) -> None:
        def join(ours: _RoundTrip, theirs: _RoundTrip) -> tuple[Floats, Floats, Floats]:
            """Both operators' rows, with the lower columns in their basis, and the overlap."""
            a, b = ours.rows_up_to_diagonal(level), theirs.rows_up_to_diagonal(level)
            a[:, : level.start] = self.times(a[:, : level.start].T).T
            return a, b, b[:, : level.start] @ a[:, : level.start].T

        def error(a: Floats, b: Floats) -> float:
            turned = self._blocks[-1] @ a
            turned[:, level] = turned[:, level] @ self._blocks[-1].T
            return relative_error(turned, b)

        size, errors = level.stop - level.start, [self.mismatch]
        joined: list[tuple[Floats, Floats, Floats]] = []
        cost = float(size * size * level.stop)
        run_wave(world, [WaveJob(8 * cost, partial(join, *pair), joined.append) for pair in pairs])
        overlap = np.sum([part for _, _, part in joined], axis=0)
        polar = WaveJob(10.0 * size**3, partial(_nearest_rotation, overlap), self._blocks.append)
        run_wave(world, [polar])
        run_wave(world, [WaveJob(cost, partial(error, a, b), errors.append) for a, b, _ in joined])
        self.mismatch = max(errors)


def _nearest_rotation(matrix: Floats) -> Floats:
    left, _, right = np.linalg.svd(matrix)
    return left @ right
