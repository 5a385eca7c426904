"""What an algebra supplies for pinned quasiholes: its fusion rules, and a field's matrices."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import NamedTuple

from pmps.arrays import Floats
from pmps.cft.family import Family
from pmps.parallel.ranks import Ranks

PsiOf = Callable[[Family], Sequence[Floats]]
"""A family's matrices of Ψ, which fix the basis."""


class FieldOf(NamedTuple):
    """One of a family's fields."""

    family: Family
    position: int

    @property
    def name(self) -> str:
        return self.family.fields[self.position].name

    @property
    def weight(self) -> Fraction:
        return self.family.fields[self.position].weight

    def after(self, electrons: int) -> "FieldOf":
        """The field after fusing so many Ψ."""
        return FieldOf(self.family, (self.position + electrons) % len(self.family.fields))


class Intertwiners(ABC):
    """The fields of one theory, as operators between its families. A call has its own."""

    @abstractmethod
    def fuses(self, ket: FieldOf, quasihole: FieldOf, bra: FieldOf) -> bool:
        """Whether quasihole × ket contains bra, as far as the algebra's own labels tell."""

    @abstractmethod
    def candidates(
        self,
        ket: FieldOf,
        quasihole: FieldOf,
        bra: FieldOf,
        level: int,
        psi_of: PsiOf,
        world: Ranks,
    ) -> Callable[[], list[Floats]]:
        """⟨bra|quasihole(1)|ket⟩ up to a level is a sum of some matrices, whose factors locality
        fixes. All ranks prepare those together, and any one may then finish them by the function.
        """
