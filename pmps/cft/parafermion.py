"""Z_k parafermions, as the U(1) primaries of an SU(2)_k module. No structure constant is needed.

With its boson stripped off, the current J⁺ leaves modes Z_n that take the space of charge m and
grade g to (m+2, g−n); they are the modes of Ψ, and Z† lowers the charge. They obey the relations of
Lepowsky and Wilson, with c_j and d_j the coefficients of (1 − t)^(−2/k) and (1 − t)^(2/k):

    Σ_j c_j (Z_{a−j} Z†_{b+j} − Z†_{b−j} Z_{a+j}) = (m + k·a) δ_{a+b,0}
    Σ_j d_j (Z_{a−j} Z_{b+j} − Z_{b−j} Z_{a+j}) = 0

Spaces are built by ascending grade and descending charge. Each is spanned by the images of one
neighbouring charge. The first relation gives the Gram matrix of those images, and the second
gives the modes towards the other neighbour.
"""

from collections.abc import Sequence
from itertools import pairwise
from math import isqrt
from typing import TYPE_CHECKING

import numpy as np

from pmps.arrays import Floats
from pmps.cft.characters import lowest_grade, parafermion_character, parafermion_weight
from pmps.cft.family import Family, Field, MatrixElements, level_starts
from pmps.cft.module import orthonormalise, relative_error
from pmps.parallel.ranks import Ranks

if TYPE_CHECKING:
    from pmps.cft.verma import ExactField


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

    def dimensions(self, field: int, level: int) -> list[int]:
        return parafermion_character(self.k, self.spin, self.charges[field], level)

    def matrix_elements(self, level: int, world: Ranks) -> MatrixElements:
        return world.on_root(lambda: self._matrix_elements(level))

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
            sum(_by_grade(self.k, self.spin, m, top)) for m in _charges(self.k, self.spin, top)
        ]
        return 8.0 * (sum(a * b for a, b in pairwise(sizes)) + 5 * max(sizes) ** 2)

    def _matrix_elements(self, level: int) -> MatrixElements:
        count, (first, low, high, top) = len(self.fields), self._cycle(level)
        module = _ChargedSpaces(self.k, self.spin, top)
        links = {m: module.between_fields(m, level) for m in range(low - 2, high + 2, 2)}
        # Both ends of the cycle are one field in two bases: find the rotation between them.
        below, above = (self.dimensions((first + step) % count, level) for step in (-1, 1))
        rotation, mismatch = _intertwiner(
            _round_trips(links[high - 2], below) + _round_trips(links[high].T, above),
            _round_trips(links[low - 2], below) + _round_trips(links[low].T, above),
            level_starts(self.dimensions(first, level)),
        )
        links[high - 2] = rotation @ links[high - 2]
        psi = [links[low + 2 * ((field - first) % count)] for field in range(count)]
        return MatrixElements(psi, None, max(mismatch, module.residual))

    def exact_field(self, first: int, steps: int) -> "ExactField":
        from pmps.cft.exact_fields import ExactCurrent

        return ExactCurrent(self.k, self.spin, self.charges, first, steps)


def _round_trips(modes: Floats, dimensions: list[int]) -> list[Floats]:
    """Operators Z w(level) Zᵀ, which visit a neighbour with these dimensions and come back.

    They don't depend on the neighbour's basis. The weights w are arbitrary, but not constant,
    since the commutation relations make the plain sum over levels nearly trivial.
    """
    levels = np.repeat(np.arange(len(dimensions)), dimensions)
    return [(modes * np.cos(frequency * levels)) @ modes.T for frequency in (0.7, 2.1)]


def _intertwiner(
    ours: list[Floats], theirs: list[Floats], starts: list[int]
) -> tuple[Floats, float]:
    """The level-preserving rotation J with J·ours·Jᵀ = theirs for each operator, and its error."""
    pairs = list(zip(ours, theirs))
    rotation = np.zeros((starts[-1], starts[-1]))
    rotation[0, 0] = 1.0
    for start, stop in pairwise(starts[1:]):
        if stop > start:
            lower = rotation[:start, :start]
            overlap = sum(b[start:stop, :start] @ lower @ a[start:stop, :start].T for a, b in pairs)
            left, _, right = np.linalg.svd(overlap)
            rotation[start:stop, start:stop] = left @ right
    return rotation, max(relative_error(rotation @ a, b @ rotation) for a, b in pairs)


def _charges(k: int, spin: int, top: int) -> range:
    """All that have states up to the grade `top`, descending."""
    reach = spin + 2 * isqrt(k * top) + 8
    return range(reach, -reach - 1, -2)


def _by_grade(k: int, spin: int, m: int, top: int) -> list[int]:
    """The number of states of charge m on each grade."""
    lowest = min(lowest_grade(k, spin, m), top + 1)
    return [0] * lowest + (parafermion_character(k, spin, m, top - lowest) if lowest <= top else [])


class _ChargedSpaces:
    """All spaces (m, g) up to a grade. `raising[m]` is Z from charge m to m+2, over all grades."""

    def __init__(self, k: int, spin: int, top: int) -> None:
        self.k, self.spin, self.top = k, spin, top
        charges = _charges(k, spin, top)
        self.starts = {m: level_starts(_by_grade(k, spin, m, top)) for m in charges}
        self.grades = {m: np.repeat(np.arange(top + 1), np.diff(self.starts[m])) for m in charges}
        self.raising = {
            m: np.zeros((self.starts[m + 2][-1], self.starts[m][-1])) for m in charges[1:]
        }
        self.residual = 0.0
        for grade in range(top + 1):
            for m in charges:
                if self.starts[m][grade + 1] > self.starts[m][grade] and (m, grade) != (spin, 0):
                    self._add_space(m, grade)

    def between_fields(self, m: int, level: int) -> Floats:
        """Ψ from charge m to m+2, up to a level above each field's lowest state."""
        rows, columns = (
            self.starts[charge][lowest_grade(self.k, self.spin, charge) + level + 1]
            for charge in (m + 2, m)
        )
        return self.raising[m][:rows, :columns]

    def _modes(self, target: int, source: int) -> Floats:
        """A view of all modes from one charge to its neighbour."""
        return self.raising[source] if target > source else self.raising[target].T

    def _known(self, m: int, charge: int, grade: int) -> int:
        """How many states of charge m precede the space (charge, grade)."""
        return self.starts[m][grade + 1 if m > charge else grade]

    def _series(self, exponent: float) -> Floats:
        """The coefficients of (1 − t)^exponent."""
        j = np.arange(1, self.top + 2)
        return np.concatenate(([1.0], np.cumprod((j - 1 - exponent) / j)))

    def _through(
        self, space: tuple[int, int], bra: int, ket: int, detour: int, exponent: float
    ) -> Floats:
        """⟨bra|Z P Z|ket⟩ with P the projector on `space`, but for the central term.

        It is the j = 0 term of a relation. The other terms pass through lower grades of the same
        charge, or, in the opposite order, through the charge `detour`.
        """
        m, grade = space
        series = self._series(exponent)
        rows, columns = self._known(bra, m, grade), self._known(ket, m, grade)
        lower = self.starts[m][grade]
        weights = series[grade - self.grades[m][:lower]]
        result = (
            -(self._modes(bra, m)[:rows, :lower] * weights) @ self._modes(m, ket)[:lower, :columns]
        )
        for bra_grade in range(grade + 1):
            row = slice(self.starts[bra][bra_grade], min(self.starts[bra][bra_grade + 1], rows))
            for ket_grade in range(grade - bra_grade, grade + 1):
                starts = self.starts[ket]
                column = slice(starts[ket_grade], min(starts[ket_grade + 1], columns))
                if row.stop > row.start and column.stop > column.start:
                    highest = bra_grade + ket_grade - grade
                    stop = self.starts[detour][highest + 1]
                    weights = series[highest - self.grades[detour][:stop]]
                    result[row, column] += (
                        self._modes(bra, detour)[row, :stop] * weights
                    ) @ self._modes(detour, ket)[:stop, column]
        return result

    def _add_space(self, m: int, grade: int) -> None:
        step = 2 if m >= self.spin else -2
        source, other = m - step, m + step
        gram = self._through((m, grade), source, source, source - step, -2 / self.k)
        central = self.k * (grade - self.grades[source][: len(gram)]) - source * step // 2
        gram[np.diag_indices_from(gram)] += central
        own = slice(self.starts[m][grade], self.starts[m][grade + 1])
        _, coefficients = orthonormalise(gram, own.stop - own.start)
        images = gram @ coefficients
        self._modes(source, m)[: len(gram), own] = images
        self.residual = max(self.residual, relative_error(gram, images @ images.T))
        onward = self._through((m, grade), other, source, m, 2 / self.k)
        self._modes(other, m)[: len(onward), own] = onward @ coefficients
