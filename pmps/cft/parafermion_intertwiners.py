"""Quasihole fields of Z_k parafermions, from the Ward identity of SU(2)_k.

The field (λ, μ) is the component μ of the primary of spin λ/2, with its boson stripped off. With
the modes Z of charged_spaces.py, and d_j the coefficients of (1 − t)^(μ/k):

    Σ_j d_j (Z_{n−j} φ_μ − φ_μ Z_{n+j}) = ½·√((λ − μ)(λ + μ + 2)) · φ_{μ+2},

and the same for Z† with −μ. Each space is spanned by modes on its source, so this gives the rows of
φ from those of lower spaces. The first row follows from the ket's sources in the same way.
"""

from collections.abc import Callable
from functools import cache, partial
from math import sqrt

import numpy as np

from pmps.arrays import Floats
from pmps.cft.characters import lowest_grade, su2_fuses
from pmps.cft.charged_spaces import ChargedSpaces, States
from pmps.cft.intertwiners import FieldOf, Intertwiners, PsiOf
from pmps.cft.module import binomial_series
from pmps.cft.parafermion import ParafermionFamily
from pmps.parallel.ranks import Ranks


def _label(field: FieldOf) -> tuple[int, int]:
    """(l, m), with −k ≤ m < k."""
    assert isinstance(field.family, ParafermionFamily)
    k = field.family.k
    return field.family.spin, (field.family.charges[field.position] + k) % (2 * k) - k


class _Multiplet:
    """All components of the primary of spin `spin`/2, between two modules."""

    def __init__(self, ket: ChargedSpaces, spin: int, bra: ChargedSpaces) -> None:
        self._ket, self._spin, self._bra = ket, spin, bra
        self.rows: Callable[[int, int, int], Floats] = cache(self._rows)
        self._first_row: Callable[[int, int], Floats] = cache(self._first_row_on)

    def _terms(self, component: int, step: int) -> tuple[Floats, float]:
        """The d_j and the right side's factor, for modes that add `step` to the charge."""
        signed, length = component * step // 2, self._ket.top + self._bra.top + 2
        ladder = sqrt((self._spin - signed) * (self._spin + signed + 2)) / 2
        return binomial_series(signed / self._ket.k, length), ladder

    def _first_row_on(self, m: int, grade: int) -> Floats:
        """⟨highest weight|φ|m, grade⟩."""
        ket, component = self._ket, self._bra.spin - m
        own = ket.place(States(m, range(grade, grade + 1)))
        if (m, grade) == (ket.spin, 0):
            return np.ones(1)
        if abs(component) > self._spin or own.stop == own.start:
            return np.zeros(own.stop - own.start)
        source = ket.source(m, grade)
        series, ladder = self._terms(component, m - source.charge)
        modes = ket.modes(m, source.charge)[:, ket.place(source)]
        lower = np.hstack([[], *(series[grade - g] * self._first_row(m, g) for g in range(grade))])
        known = lower @ modes[: own.start]
        if ladder:
            known += ladder * np.hstack([self._first_row(source.charge, g) for g in source.grades])
        return -_undone(modes[own].T, known)

    def _rows(self, component: int, m: int, grade: int) -> Floats:
        """⟨m, grade|φ_component| on all of the ket's states of the charge that fits."""
        ket, bra, charge = self._ket, self._bra, m - component
        own = bra.place(States(m, range(grade, grade + 1)))
        if own.stop == own.start or charge not in ket.starts or not ket.starts[charge][-1]:
            return np.zeros((own.stop - own.start, ket.starts.get(charge, [0])[-1]))
        if (m, grade) == (bra.spin, 0):
            return np.hstack([self._first_row(charge, g) for g in range(ket.top + 1)])[None]
        source = bra.source(m, grade)
        step = source.charge - m
        series, ladder = self._terms(component, step)
        passed, known = ket.modes(charge + step, charge), []
        for g in source.grades:
            # The ket is lowered by at least as much as the bra.
            count = ket.starts[charge + step][max(ket.top + 1 - (grade - g), 0)]
            j = ket.grades[charge] - (grade - g) - ket.grades[charge + step][:count, None]
            weighted = np.where(j < 0, 0.0, series[j]) * passed[:count]
            known.append(self.rows(component, source.charge, g)[:, :count] @ weighted)
            if ladder:
                known[-1] += ladder * self.rows(component + step, source.charge, g)
        modes, total = bra.modes(source.charge, m)[bra.place(source)], np.vstack(known)
        for g in range(grade):
            lower = bra.place(States(m, range(g, g + 1)))
            total -= series[grade - g] * modes[:, lower] @ self.rows(component, m, g)
        return _undone(modes[:, own], total)


def _undone(images: Floats, known: Floats) -> Floats:
    """X from images·X = known. A space's basis makes the columns of its images orthogonal."""
    solution: Floats = (images / (images**2).sum(axis=0)).T @ known
    return solution


class ParafermionIntertwiners(Intertwiners):
    """The field (l, m) is also (l, m + 2k) and (k − l, m + k)."""

    def __init__(self, k: int) -> None:
        self._k = k
        self._spaces = cache(partial(ChargedSpaces, k))

    def _component(self, quasihole: FieldOf) -> tuple[int, int]:
        """(λ, μ) with |μ| ≤ λ."""
        spin, m = _label(quasihole)
        return (spin, m) if abs(m) <= spin else (self._k - spin, m - self._k * int(np.sign(m)))

    def _bra_spin(self, ket: FieldOf, quasihole: FieldOf, bra: FieldOf) -> int | None:
        """The module in which the quasihole takes the ket's charge to the bra, if there is one."""
        k, (old, m), (new, target) = self._k, _label(ket), _label(bra)
        spin, component = self._component(quasihole)
        found = {0: new, k: k - new}.get((m + component - target) % (2 * k))
        return found if found is not None and su2_fuses(k, old, spin, found) else None

    def fuses(self, ket: FieldOf, quasihole: FieldOf, bra: FieldOf) -> bool:
        return self._bra_spin(ket, quasihole, bra) is not None

    def candidates(
        self,
        ket: FieldOf,
        quasihole: FieldOf,
        bra: FieldOf,
        level: int,
        psi_of: PsiOf,
        world: Ranks,
    ) -> Callable[[], list[Floats]]:
        k, (old, m), (spin, component) = self._k, _label(ket), self._component(quasihole)
        new = self._bra_spin(ket, quasihole, bra)
        assert new is not None
        # Charges near 0 have the lowest grades.
        m = min((m - 2 * k, m, m + 2 * k), key=lambda own: abs(2 * own + component))
        spaces, rotations = [], []
        for field, module, charge in ((ket, old, m), (bra, new, m + component)):
            top = level + max(lowest_grade(k, module, charge + step) for step in (-2, 0, 2))
            spaces.append(own := self._spaces(module, top, world))
            ours = own.between_fields(charge - 2, level), own.between_fields(charge, level)
            psi, position = psi_of(field.family), field.position
            assert isinstance(field.family, ParafermionFamily)
            theirs = psi[position - 1], psi[position]
            rotations.append(field.family.rotation(position, level, ours, theirs, world))
        multiplet = _Multiplet(spaces[0], spin, spaces[1])
        lowest = lowest_grade(k, new, m + component)
        grades = range(lowest, lowest + level + 1)

        def finish() -> list[Floats]:
            matrix = np.vstack([multiplet.rows(component, m + component, own) for own in grades])
            return [rotations[1].times(rotations[0].times(matrix.T).T)]

        return finish
