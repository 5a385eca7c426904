"""A quasihole's structure constants and signs, from its locality with the electron.

With a = h_Ψ + h_σ − h_{Ψ×σ}, the product (z − 1)^a·Ψ(z)·σ(1) has no singularity, so it is the same
in both orders. For a bra of level i, a ket of level j, and the d_l of (1 − t)^a, that says

    Σ_l d_l Ψ[i, m − l]·σ_n[m − l, j] = Σ_l d_l σ_{n+1}[i, m′ − l]·Ψ[m′ − l, j],  m + m′ = i + j +
    δ,

where σ_n acts after n electrons, and δ follows from the weights. Each family's Ψ has an arbitrary
scale, so σ_n returns to a multiple of itself when the fields do.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise, product
from math import ceil, lcm

import numpy as np

from pmps.arrays import Floats
from pmps.cft.family import level_starts
from pmps.cft.intertwiners import FieldOf, PsiOf
from pmps.cft.module import binomial_series, relative_error

_LEVELS_THAT_FIX = 4


def lowest_telling_level(psi_weight: Fraction) -> int:
    """Matrices must reach this level for the relations to fix them."""
    return _LEVELS_THAT_FIX + 1 + ceil(2 * abs(psi_weight))


@dataclass(frozen=True)
class LocalField:
    """σ_n for one period of n. σ_{n+period} is `gain` times σ_n.

    `residual` is the worst error of relations on the highest levels, which weren't used.
    """

    matrices: Sequence[Floats]
    gain: float
    residual: float


class _Relations:
    """Those between σ_n, from `ket` to `bra`, and σ_{n+1}."""

    def __init__(
        self, ket: FieldOf, bra: FieldOf, power: Fraction, level: int, psi_of: PsiOf
    ) -> None:
        self._level, self._series = level, binomial_series(float(power), level + 1)
        self._delta = int(
            power + bra.after(1).weight - bra.weight - ket.after(1).weight + ket.weight
        )
        self._psi_ket, self._psi_bra = (psi_of(side.family)[side.position] for side in (ket, bra))
        self._ket, self._next_ket, self._bra, self._next_bra = (
            [
                slice(*ends)
                for ends in pairwise(level_starts(own.family.dimensions(own.position, level)))
            ]
            for own in (ket, ket.after(1), bra, bra.after(1))
        )

    def between(self, i: int, j: int) -> list[tuple[int, int, int]]:
        """All (i, j, m) that stay within the matrices. A middle level of −1 empties its side."""
        total = i + j + self._delta
        lowest, highest = max(total - self._level, -1), min(total + 1, self._level)
        return [(i, j, m) for m in range(lowest, highest + 1)]

    def left(self, sigma: Floats, i: int, j: int, m: int) -> list[Floats]:
        """The terms in which the quasihole acts first."""
        return self._terms(self._psi_bra[self._next_bra[i]], sigma[:, self._ket[j]], self._bra, m)

    def right(self, sigma: Floats, i: int, j: int, m: int) -> list[Floats]:
        """The terms in which the electron acts first."""
        ends = sigma[self._next_bra[i]], self._psi_ket[:, self._ket[j]]
        return self._terms(*ends, self._next_ket, i + j + self._delta - m)

    def _terms(self, then: Floats, first: Floats, levels: list[slice], top: int) -> list[Floats]:
        pairs = zip(self._series, reversed(levels[: top + 1]))
        nothing = np.zeros((len(then), first.shape[1]))
        return [nothing, *(d * then[:, middle] @ first[middle] for d, middle in pairs)]

    def residual(self, sigma: Floats, following: Floats) -> float:
        """On the highest bras and kets that have any relation."""
        tops = (self._level, self._level // 2, max(self._level - abs(self._delta), 0))
        errors = [0.0]
        for i, j in product(tops, tops):
            for own in self.between(i, j)[-1:] + self.between(i, j)[:1]:
                right = (-term for term in self.right(following, *own))
                terms = [*self.left(sigma, *own), *right]
                errors.append(relative_error(terms[0], *terms[1:]))
        return max(errors)

    def equations(self, ours: list[Floats], following: list[Floats]) -> tuple[Floats, Floats]:
        """Both sides on the low levels, with a column for each candidate."""
        low = range(_LEVELS_THAT_FIX + 1)
        chosen = [own for i, j in product(low, low) for own in self.between(i, j)]

        def side(terms: Callable[..., list[Floats]], candidates: list[Floats]) -> Floats:
            columns = [
                [np.sum(terms(c, *own), axis=0).ravel() for own in chosen] for c in candidates
            ]
            return np.column_stack([np.concatenate(column) for column in columns])

        return side(self.left, ours), side(self.right, following)


def period_of(ket: FieldOf, bra: FieldOf) -> int:
    """The electrons after which both fields are back."""
    return lcm(len(ket.family.fields), len(bra.family.fields))


def make_local(
    ket: FieldOf,
    bra: FieldOf,
    power: Fraction,
    level: int,
    psi_of: PsiOf,
    parts: Sequence[list[Floats]],
) -> LocalField:
    """σ_0 leads from `ket` to `bra`, and `power` is a. σ_n is a sum of the `parts[n]`."""
    factors, matrices, residual = [], [], 0.0
    for n, (ours, following) in enumerate(pairwise([*parts, parts[0]])):
        relations = _Relations(ket.after(n), bra.after(n), power, level, psi_of)
        left, right = relations.equations(ours, following)
        if not n:
            null = np.linalg.svd(np.hstack([left, right]), full_matrices=False)[2][-1, : len(ours)]
            factors.append(null / null[np.abs(null).argmax()])
            matrices.append(np.tensordot(factors[0], ours, 1))
        factors.append(np.linalg.lstsq(right, left @ factors[n], rcond=None)[0])
        matrices.append(np.tensordot(factors[-1], following, 1))
        size = np.abs(factors[n]).max()
        residual = max(residual, relations.residual(matrices[n] / size, matrices[n + 1] / size))
    gain = float(factors[-1] @ factors[0] / (factors[0] @ factors[0]))
    closing = np.abs(factors[-1] / gain - factors[0]).max() if gain else np.inf
    return LocalField(matrices[:-1], gain, max(residual, float(closing)))
