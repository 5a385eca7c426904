"""Families in the Virasoro minimal models M(p, p')."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from math import copysign, gcd, sqrt

import numpy as np

from pmps.arguments import several, whole_number
from pmps.cft.algebra import Mode, Virasoro
from pmps.cft.characters import null_series, times_boson
from pmps.cft.family import ExactField, Family, Field, MatrixElements
from pmps.cft.module import Level, Module
from pmps.cft.ward import Ward
from pmps.errors import InputError
from pmps.parallel.ranks import Ranks
from pmps.parallel.waves import run_wave

Kac = tuple[int, int]


def _label(kac: Kac) -> Kac:
    numbers = [whole_number("each number of kac", n) for n in several("kac", kac, 2)]
    if len(numbers) != 2:
        raise InputError(f"kac must be a pair such as (1, 2), not {kac!r}")
    return numbers[0], numbers[1]


@dataclass(frozen=True)
class MinimalModel:
    """The Virasoro minimal model M(p, p′), from which paired states can be built.

    Parameters
    ----------
    p, pp : int
        Two coprime whole numbers. M(3, 4) is the Ising model.

    Examples
    --------
    >>> family = pmps.MinimalModel(3, 4).simple_current_family((1, 1), ("1", "psi"))
    >>> [str(field.weight) for field in family.fields]
    ['0', '1/2']
    """

    p: int
    pp: int

    def __post_init__(self) -> None:
        for name in ("p", "pp"):
            object.__setattr__(self, name, whole_number(name, getattr(self, name)))
        if min(self.p, self.pp) < 2 or gcd(self.p, self.pp) != 1:
            raise InputError(f"M({self.p},{self.pp}) is no minimal model: take coprime p, p' ≥ 2")

    @property
    def algebra(self) -> Virasoro:
        """The Virasoro algebra at c = 1 − 6(p − p')²/pp'."""
        return Virasoro(1 - Fraction(6 * (self.p - self.pp) ** 2, self.p * self.pp))

    def weight(self, kac: Kac) -> Fraction:
        """The conformal weight of the field (n|m)."""
        n, m = _label(kac)
        if not (0 < n < self.pp and 0 < m < self.p):
            raise InputError(f"({n}|{m}) lies outside the Kac table of M({self.p},{self.pp})")
        numerator = (n * self.p - m * self.pp) ** 2 - (self.p - self.pp) ** 2
        return Fraction(numerator, 4 * self.p * self.pp)

    def character(self, kac: Kac, level: int) -> list[int]:
        """The dimensions of the irreducible module of (n|m), from level 0 to `level`."""
        level = whole_number("level", level, 0)
        unit = Fraction(1, 4 * self.p * self.pp)
        return times_boson(null_series(self.p, self.pp, *_label(kac), unit, level + 1))

    def module(self, kac: Kac, level: int, world: Ranks | None = None) -> Module:
        """That module, in an orthonormal basis. Collective, if a `world` is given."""
        module = self._bare_module(kac, level)
        for n in range(level + 1):
            run_wave(world or Ranks(), module.basis_jobs(2 * n))
        return module

    def _bare_module(self, kac: Kac, level: int) -> Module:
        dimensions = {Level(2 * n): count for n, count in enumerate(self.character(kac, level))}
        # L₋₁ and L₋₂ would do; L₋₃ conditions the Gram matrices, which is worth several digits.
        generators = [Mode("L", -2 * n) for n in (1, 2, 3)]
        return Module(self.algebra, self.weight(kac), generators, dimensions)

    def simple_current_family(self, kac: Kac, names: tuple[str, str]) -> "VirasoroFamily":
        """The field (n|m) and its partner (n|p−m) under the simple current Ψ = (1|p−1)."""
        n, m = _label(kac)
        pair = [(n, m), (n, self.p - m)]
        if self.weight(pair[0]) == self.weight(pair[1]):
            del pair[1]
        fields = {name: [Primary(field)] for name, field in zip(names, pair)}
        return VirasoroFamily(self, (1, self.p - 1), fields, [[[Fraction(1)]] for _ in pair])


@dataclass(frozen=True)
class Primary:
    """A Virasoro primary within a field, and its sign under charge conjugation."""

    kac: Kac
    parity: int = 1


class VirasoroFamily(Family):
    """A cycle of fields, each the sum of Virasoro modules whose weights differ by integers.

    `couplings[f][b][a]` is the structure constant from primary a of field f to primary b of field
    f+1, as its square with its sign, so that it is rational.
    """

    def __init__(
        self,
        model: MinimalModel,
        psi: Kac,
        fields: Mapping[str, Sequence[Primary]],
        couplings: Sequence[Sequence[Sequence[Fraction]]],
    ) -> None:
        self.model, self.couplings = model, couplings
        self.psi_weight = model.weight(psi)
        self.primaries = list(fields.values())
        self.fields = [Field(name, model.weight(parts[0].kac)) for name, parts in fields.items()]

    @property
    def central_charge(self) -> Fraction:
        """That of the neutral theory."""
        return self.model.algebra.central_charge

    def shift(self, field: int, primary: Primary) -> int:
        """The level of a field at which one of its primaries enters."""
        return int(self.model.weight(primary.kac) - self.fields[field].weight)

    def _counts(self, field: int, level: int) -> list[list[int]]:
        """The dimensions of each primary's module, by the field's levels."""
        shifted = (
            [0] * self.shift(field, primary) + self.model.character(primary.kac, level)
            for primary in self.primaries[field]
        )
        return [counts[: level + 1] for counts in shifted]

    def dimensions(self, field: int, level: int) -> list[int]:
        return [sum(counts) for counts in zip(*self._counts(field, level))]

    def places(self, field: int, level: int) -> list[list[slice]]:
        """For each primary and each of its own levels, the states' places within the field."""
        counts = np.array(self._counts(field, level))
        stops = np.cumsum(counts.T).reshape(level + 1, -1).T
        return [
            list(map(slice, ends - sizes, ends))[self.shift(field, primary) :]
            for primary, sizes, ends in zip(self.primaries[field], counts, stops)
        ]

    def matrix_elements(self, level: int, world: Ranks) -> MatrixElements:
        count = len(self.fields)
        places = [self.places(field, level) for field in range(count)]
        sizes = [sum(self.dimensions(field, level)) for field in range(count)]
        tops = {
            primary.kac: len(own) - 1
            for field in range(count)
            for primary, own in zip(self.primaries[field], places[field])
        }
        modules = {kac: self.model._bare_module(kac, max(top, 0)) for kac, top in tops.items()}
        psi = [np.zeros((sizes[(field + 1) % count], sizes[field])) for field in range(count)]
        links: list[Ward] = []
        for field in range(count):
            following = (field + 1) % count
            bras = zip(self.primaries[following], places[following], self.couplings[field])
            for bra, rows, squares in bras:
                for ket, columns, square in zip(self.primaries[field], places[field], squares):
                    if rows and columns:
                        ends = modules[bra.kac], modules[ket.kac]
                        factor = copysign(sqrt(abs(square)), square)
                        ward = Ward(*ends, self.psi_weight, psi[field], rows, columns, factor)
                        links.append(ward)
        # A module's next level is one long job, so it runs beside the blocks of the level below.
        for n in range(level + 1):
            jobs = [job for module in modules.values() for job in module.basis_jobs(2 * n + 2)]
            run_wave(world, jobs + [job for ward in links for job in ward.side_jobs(n)])
            run_wave(world, [job for ward in links for job in ward.closing_jobs(n)])
        mirror = []
        for field in range(count):
            signs = np.zeros(sizes[field])
            for primary, own in zip(self.primaries[field], places[field]):
                for n, place in enumerate(own):
                    signs[place] = primary.parity * modules[primary.kac].signs(Level(2 * n))
            # Conjugation reverses the cycle, about field 0 unless the cycle has two fields.
            mirror.append((-field % count, signs))
        return MatrixElements(psi, mirror, max((w.residual for w in links), default=0.0))

    def exact_field(self, first: int, steps: int) -> ExactField:
        from pmps.cft.exact_fields import ExactPrimary

        weights = [[self.model.weight(part.kac) for part in parts] for parts in self.primaries]
        return ExactPrimary(self.model.algebra, self.psi_weight, weights, self.couplings, first)
