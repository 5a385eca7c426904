"""Mode algebras as data: the (anti)commutators of Virasoro, super-Virasoro and affine SU(2)."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple


class Mode(NamedTuple):
    """A mode such as L₋₂. `twice` is twice its index, so that half-integers are whole."""

    kind: str
    twice: int


Bracket = tuple[list[tuple[Fraction, Mode]], Fraction]
"""[X, Y} as a sum of modes with coefficients, and a central term."""


class Algebra(ABC):
    """A Lie superalgebra of modes, with X_n† = X_{−n} unless `adjoint` says otherwise."""

    @abstractmethod
    def bracket(self, x: Mode, y: Mode) -> Bracket:
        """The commutator, or the anticommutator of two fermionic modes."""

    def is_fermionic(self, kind: str) -> bool:
        """Whether modes of this kind anticommute."""
        return False

    def swap_sign(self, x: Mode, y: Mode) -> int:
        """The sign in XY = ±YX + [X, Y}."""
        return -1 if self.is_fermionic(x.kind) and self.is_fermionic(y.kind) else 1

    def adjoint(self, x: Mode) -> Mode:
        """The hermitian conjugate."""
        return Mode(x.kind, -x.twice)


@dataclass(frozen=True)
class Virasoro(Algebra):
    """[L_m, L_n] = (m − n) L_{m+n} + c/12 · m(m² − 1) δ."""

    central_charge: Fraction

    def bracket(self, x: Mode, y: Mode) -> Bracket:
        m, n = x.twice // 2, y.twice // 2
        central = self.central_charge * Fraction(m**3 - m, 12) if m == -n else Fraction(0)
        return [(Fraction(m - n), Mode("L", x.twice + y.twice))], central


@dataclass(frozen=True)
class SuperVirasoro(Virasoro):
    """Adds [L_m, G_r] = (m/2 − r) G_{m+r} and {G_r, G_s} = κ (2 L_{r+s} + c/3 · (r² − ¼) δ).

    The scale κ of G² is free, since it multiplies a wave function as a whole. Choosing it
    makes G₀ real, or rational, on a Ramond ground state.
    """

    scale: Fraction = Fraction(1)

    def is_fermionic(self, kind: str) -> bool:
        return kind == "G"

    def bracket(self, x: Mode, y: Mode) -> Bracket:
        r, s, twice = Fraction(x.twice, 2), Fraction(y.twice, 2), x.twice + y.twice
        if x.kind == y.kind == "L":
            return super().bracket(x, y)
        if x.kind != y.kind:
            return [(r / 2 - s if x.kind == "L" else r - s / 2, Mode("G", twice))], Fraction(0)
        central = self.central_charge / 3 * (r * r - Fraction(1, 4)) if twice == 0 else Fraction(0)
        return [(2 * self.scale, Mode("L", twice))], self.scale * central


@dataclass(frozen=True)
class AffineSU2(Algebra):
    """SU(2)_k: [E_m, F_n] = H_{m+n} + k·m δ, [H, E] = 2E, [H, F] = −2F, [H_m, H_n] = 2k·m δ."""

    k: int

    def adjoint(self, x: Mode) -> Mode:
        return Mode({"E": "F", "F": "E", "H": "H"}[x.kind], -x.twice)

    def bracket(self, x: Mode, y: Mode) -> Bracket:
        pair, twice = x.kind + y.kind, x.twice + y.twice
        structure = {"EF": (1, "H"), "FE": (-1, "H"), "HE": (2, "E"), "EH": (-2, "E")}
        structure |= {"HF": (-2, "F"), "FH": (2, "F")}
        form = {"EF": 1, "FE": 1, "HH": 2}.get(pair, 0) if twice == 0 else 0
        central = Fraction(form * self.k * x.twice, 2)
        if pair not in structure:
            return [], central
        factor, kind = structure[pair]
        return [(Fraction(factor), Mode(kind, twice))], central
