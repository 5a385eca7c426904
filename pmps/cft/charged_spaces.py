"""Z_k parafermions, as the U(1) primaries of an SU(2)_k module. No structure constant is needed.

With its boson stripped off, the current J⁺ leaves modes Z_n that take the space of charge m and
grade g to (m+2, g−n); they are the modes of Ψ, and Z† lowers the charge. They obey the relations of
Lepowsky and Wilson, with c_j and d_j the coefficients of (1 − t)^(−2/k) and (1 − t)^(2/k):

    Σ_j c_j (Z_{a−j} Z†_{b+j} − Z†_{b−j} Z_{a+j}) = (m + k·a) δ_{a+b,0}
    Σ_j d_j (Z_{a−j} Z_{b+j} − Z_{b−j} Z_{a+j}) = 0

Spaces are built by ascending grade. Each is spanned by the images of one neighbouring charge, its
*source*. The first relation gives the Gram matrix of those images, and the second gives the modes
towards the other neighbour. An *outer* space, |m| ≥ l, is spanned from the lower grades of its
inner neighbour, so those of one grade are independent jobs. The others need the same grade of the
charge above, and come one after another.
"""

from functools import partial
from itertools import product
from math import isqrt
from typing import NamedTuple

import numpy as np

from pmps.arrays import Floats
from pmps.cft.characters import lowest_grade, parafermion_character
from pmps.cft.family import level_starts
from pmps.cft.module import DIAGONALISING, binomial_series, orthonormalise, relative_error
from pmps.parallel.ranks import Ranks
from pmps.parallel.waves import WaveJob, run_wave


def charges_up_to(k: int, spin: int, top: int) -> range:
    """All that have states up to the grade `top`, descending."""
    reach = spin + 2 * isqrt(k * top) + 8
    return range(reach, -reach - 1, -2)


def states_by_grade(k: int, spin: int, m: int, top: int) -> list[int]:
    """The number of states of charge m on each grade."""
    lowest = min(lowest_grade(k, spin, m), top + 1)
    return [0] * lowest + (parafermion_character(k, spin, m, top - lowest) if lowest <= top else [])


class States(NamedTuple):
    """The states of one charge on some grades."""

    charge: int
    grades: range


class _ChargedSpace(NamedTuple):
    """One charge and grade, the states whose images span it, and the other neighbour's."""

    charge: int
    grade: int
    source: States
    onward: States

    @property
    def own(self) -> States:
        return States(self.charge, range(self.grade, self.grade + 1))


class ChargedSpaces:
    """All spaces (m, g) up to a grade. `raising[m]` is Z from charge m to m+2, over all grades."""

    def __init__(self, k: int, spin: int, top: int, world: Ranks) -> None:
        self.k, self.spin, self.top = k, spin, top
        charges = charges_up_to(k, spin, top)
        self.starts = {m: level_starts(states_by_grade(k, spin, m, top)) for m in charges}
        self.grades = {m: np.repeat(np.arange(top + 1), np.diff(self.starts[m])) for m in charges}
        self.raising = {
            m: np.zeros((self.starts[m + 2][-1], self.starts[m][-1])) for m in charges[1:]
        }
        self.residual = 0.0
        # Of the last grade's spaces: their states as combinations of the source's images.
        self._coefficients: dict[int, Floats] = {}
        for grade in range(top + 1):
            self._add_grade(grade, world)

    def between_fields(self, m: int, level: int) -> Floats:
        """Ψ from charge m to m+2, up to a level above each field's lowest state."""
        rows, columns = (
            self.starts[charge][lowest_grade(self.k, self.spin, charge) + level + 1]
            for charge in (m + 2, m)
        )
        return self.raising[m][:rows, :columns]

    def source(self, m: int, grade: int) -> States:
        """The states whose images span a space."""
        if m >= self.spin:
            return States(m - 2, range(grade))
        return States(m + 2, range(grade if m <= -self.spin and grade else grade + 1))

    def _add_grade(self, grade: int, world: Ranks) -> None:
        outer, inner = list[_ChargedSpace](), list[_ChargedSpace]()
        below, so_far = range(grade), range(grade + 1)
        for m, starts in self.starts.items():
            if starts[grade + 1] == starts[grade] or (m, grade) == (self.spin, 0):
                continue
            source = self.source(m, grade)
            is_outer = source.grades == below
            onward = States(2 * m - source.charge, so_far if is_outer else below)
            (outer if is_outer else inner).append(_ChargedSpace(m, grade, source, onward))
        for spaces in (outer, *([space] for space in inner)):
            run_wave(world, [self._basis_job(space) for space in spaces])
            run_wave(world, [job for space in spaces for job in self._onward_jobs(space)])
        # Where the two directions meet, neither has found the modes within this grade.
        meeting = [space for space in outer if space.charge == min(-self.spin, self.spin - 2)]
        run_wave(world, [self._meeting_job(space) for space in meeting])

    def _basis_job(self, space: _ChargedSpace) -> WaveJob:
        def keep(result: tuple[Floats, Floats, float]) -> None:
            self._coefficients[space.charge], images, residual = result
            self._keep(space.source, space.own, images)
            self.residual = max(self.residual, residual)

        cost = (DIAGONALISING + 1.5) * float(self._count(space.source)) ** 3
        return WaveJob(cost, partial(self._basis, space), keep)

    def _basis(self, space: _ChargedSpace) -> tuple[Floats, Floats, float]:
        """A space's coefficients, its modes towards the source, and their error."""
        source, step = space.source.charge, space.charge - space.source.charge
        gram = self._through(space, space.source, source - step, -2 / self.k)
        central = self.k * (space.grade - self.grades[source][: len(gram)]) - source * step // 2
        gram[np.diag_indices_from(gram)] += central
        _, coefficients = orthonormalise(gram, self._count(space.own))
        images = gram @ coefficients
        return coefficients, images, relative_error(gram, images @ images.T)

    def _onward_jobs(self, space: _ChargedSpace) -> list[WaveJob]:
        """The two highest grades of the other neighbour have about half of its states."""
        charge, grades = space.onward
        parts = (States(charge, own) for own in (grades[:-2], grades[-2:]) if own)
        return [self._modes_job(space, bra, space.charge, 2 / self.k) for bra in parts]

    def _meeting_job(self, space: _ChargedSpace) -> WaveJob:
        source = States(space.source.charge, space.own.grades)
        return self._modes_job(space, source, source.charge + 2, -2 / self.k)

    def _modes_job(
        self, space: _ChargedSpace, bra: States, detour: int, exponent: float
    ) -> WaveJob:
        def work() -> Floats:
            return self._through(space, bra, detour, exponent) @ self._coefficients[space.charge]

        cost = float(self._count(bra) * self._count(space.source) ** 2)
        return WaveJob(cost, work, partial(self._keep, bra, space.own))

    def place(self, states: States) -> slice:
        """Where some grades lie among a charge's states."""
        starts = self.starts[states.charge]
        return slice(starts[states.grades.start], starts[states.grades.stop])

    def _count(self, states: States) -> int:
        return int(self.place(states).stop - self.place(states).start)

    def _keep(self, bra: States, ket: States, modes: Floats) -> None:
        self.modes(bra.charge, ket.charge)[self.place(bra), self.place(ket)] = modes

    def modes(self, target: int, source: int) -> Floats:
        """A view of all modes from one charge to its neighbour."""
        return self.raising[source] if target > source else self.raising[target].T

    def _through(self, space: _ChargedSpace, bra: States, detour: int, exponent: float) -> Floats:
        """⟨bra|Z P Z|source⟩ with P the projector on `space`, but for the central term.

        It is the j = 0 term of a relation. The other terms pass through lower grades of the same
        charge, or, in the opposite order, through the charge `detour`.
        """
        m, grade, ket = space.charge, space.grade, space.source
        series = binomial_series(exponent, self.top + 2)
        rows, lower = self.place(bra), self.starts[m][grade]
        weights = -series[grade - self.grades[m][:lower]]
        entering = self.modes(m, ket.charge)[:lower, self.place(ket)]
        result = (self.modes(bra.charge, m)[rows, :lower] * weights) @ entering
        for bra_grade, ket_grade in product(bra.grades, ket.grades):
            row = slice(*self.starts[bra.charge][bra_grade : bra_grade + 2])
            column = slice(*self.starts[ket.charge][ket_grade : ket_grade + 2])
            highest = bra_grade + ket_grade - grade
            if highest >= 0 and row.stop > row.start and column.stop > column.start:
                stop = self.starts[detour][highest + 1]
                weights = series[highest - self.grades[detour][:stop]]
                leaving = self.modes(bra.charge, detour)[row, :stop] * weights
                result[row.start - rows.start : row.stop - rows.start, column] += (
                    leaving @ self.modes(detour, ket.charge)[:stop, column]
                )
        return result
