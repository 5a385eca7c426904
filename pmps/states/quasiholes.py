"""A state's types of quasiholes, how they fuse, and the channels of several.

A quasihole is a neutral field times a vertex operator that adds the *flux* s to a bond's charge x.
An electron at z then sees (z − w)^{s − a}, with a = h_Ψ + h_σ − h_{Ψ×σ}. So s is a, or a whole
number more, and the quasihole lacks ν·s electrons.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from math import floor

from pmps.cft.intertwiners import FieldOf, Intertwiners
from pmps.cft.parafermion import ParafermionFamily
from pmps.cft.parafermion_intertwiners import ParafermionIntertwiners
from pmps.cft.spin_boson import SpinBosonFamily
from pmps.cft.spin_family import DOWN, UP
from pmps.cft.virasoro import VirasoroFamily
from pmps.cft.virasoro_intertwiners import VirasoroIntertwiners
from pmps.errors import InputError
from pmps.naming import named
from pmps.states.lookup import GREEK
from pmps.states.species import SPECIES
from pmps.states.state import State

_MOST_LISTED = 24

Path = tuple[FieldOf, ...]
"""The neutral field before the first quasihole and after each, if no electron came between."""


@dataclass(frozen=True)
class QuasiholeType:
    """`power` is a, and `flux` is s. `charge` counts the missing electrons.

    A vertex operator has no neutral field but a boson's. With two species, `spin` is what it adds
    to the bond's, and `zeros` are the powers of z − w that an up and a down electron see.
    """

    name: str
    field: FieldOf
    power: Fraction
    flux: Fraction
    charge: Fraction
    abelian: bool
    is_vertex_operator: bool
    spin: int = 0
    zeros: tuple[int, int] = (0, 0)


def intertwiners_of(state: State) -> Intertwiners | None:
    """None for a theory whose only quasiholes are whole flux quanta."""
    vacuum = state.families[0]
    if not all(isinstance(family, type(vacuum)) for family in state.families):
        return None
    if isinstance(vacuum, VirasoroFamily):
        return VirasoroIntertwiners(vacuum.model)
    return ParafermionIntertwiners(vacuum.k) if isinstance(vacuum, ParafermionFamily) else None


class Fusion:
    """The quasiholes of one state."""

    def __init__(self, state: State) -> None:
        self.state, self._rules = state, intertwiners_of(state)
        self.fields = [FieldOf(own, i) for own in state.families for i in range(len(own.fields))]
        offered = self.fields if self._rules else self.fields[:1]
        self.types = sorted(map(self._type, offered), key=lambda kind: kind.flux)

    def _type(self, field: FieldOf, extra_flux: int = 0) -> QuasiholeType:
        identity = self.fields[0]
        power = identity.after(1).weight + field.weight - field.after(1).weight
        flux = power + max(floor(-power) + 1, 0) + extra_flux
        return QuasiholeType(
            name=field.name + f"+{extra_flux}" * bool(extra_flux),
            field=field,
            power=power,
            flux=flux,
            charge=flux * self.state.filling,
            abelian=field.family is identity.family,
            is_vertex_operator=field == identity,
            zeros=(int(flux), int(flux)),
        )

    def _with_flux(self, kind: QuasiholeType, extra: int) -> QuasiholeType:
        return self._type(kind.field, extra)

    @property
    def has_elementary(self) -> bool:
        """Whether the first of the `types` is the state's elementary quasihole."""
        return bool(self._rules) or len(self.fields) == 1

    def exchange_phase(self, kind: QuasiholeType, channel: FieldOf) -> Fraction:
        """The CFT's, over π, for two of one kind that fuse to this channel."""
        return channel.weight - 2 * kind.field.weight + kind.flux * kind.charge

    def type_named(self, name: str | None) -> QuasiholeType:
        """None is the elementary one, of the smallest charge. `sigma+1` has one more flux."""
        if name is None and self.has_elementary:
            return self.types[0]
        if name is None:
            raise InputError(
                f"pmps has no matrix elements for the elementary quasihole of {self.state.name}. "
                "Only a whole flux can be pinned: give its type, as in 1@0,0"
            )
        base, plus, extra = _spelled(name).partition("+")
        for kind in self.types:
            if _spelled(kind.name) == base and (not plus or re.fullmatch("[0-9]", extra)):
                return self._with_flux(kind, int(extra or 0))
        listed = _some([f"{kind.name} (charge {kind.charge})" for kind in self.types])
        raise InputError(
            f"{self.state.describe()} has no quasihole of the type {name!r}. It has {listed}; "
            f"append +1 … +9 for more flux quanta"
        )

    def products(self, field: FieldOf, kind: QuasiholeType) -> list[FieldOf]:
        """field × kind."""
        if kind.is_vertex_operator:
            return [field]
        assert self._rules

        def spacing(own: FieldOf) -> Fraction:
            return own.weight - own.after(1).weight

        # The electrons behind it must still fall on whole orbitals.
        whole = (f for f in self.fields if (spacing(field) + kind.flux - spacing(f)) % 1 == 0)
        return [result for result in whole if self._rules.fuses(field, kind.field, result)]

    def paths(self, start: FieldOf, kinds: Sequence[QuasiholeType]) -> list[Path]:
        """All ways of fusing these, one after another."""
        paths: list[Path] = [(start,)]
        for kind in kinds:
            paths = [(*path, result) for path in paths for result in self.products(path[-1], kind)]
        return paths


class HalperinFusion(Fusion):
    """The quasiholes Π(z − w) of the up and of the down particles, and a whole flux."""

    has_elementary = True

    def __init__(self, state: State) -> None:
        super().__init__(state)
        graph = state.graph(0)
        self._steps, self._flip = graph.steps, graph.flip
        own = [self._of_zeros(name, zeros) for name, zeros in zip(SPECIES, ((1, 0), (0, 1)))]
        self.types = [*sorted(own, key=lambda kind: kind.flux), *self.types]

    def _of_spin(self, spin: int) -> FieldOf:
        def spin_of(field: FieldOf) -> int:
            assert isinstance(field.family, SpinBosonFamily)
            return field.family.classes[field.position]

        return next(own for own in self.fields if spin_of(own) == spin % self._flip)

    def _of_zeros(self, name: str, zeros: tuple[int, int]) -> QuasiholeType:
        spin = zeros[UP] - zeros[DOWN]
        flux = zeros[UP] - Fraction(spin * self._steps[UP], self._flip)
        return QuasiholeType(
            name=name,
            field=self._of_spin(spin),
            power=Fraction(0),
            flux=flux,
            charge=flux * self.state.filling,
            abelian=True,
            is_vertex_operator=True,
            spin=spin,
            zeros=zeros,
        )

    def _with_flux(self, kind: QuasiholeType, extra: int) -> QuasiholeType:
        zeros = kind.zeros[UP] + extra, kind.zeros[DOWN] + extra
        return self._of_zeros(kind.name + f"+{extra}" * bool(extra), zeros)

    def products(self, field: FieldOf, kind: QuasiholeType) -> list[FieldOf]:
        assert isinstance(field.family, SpinBosonFamily)
        return [self._of_spin(field.family.classes[field.position] + kind.spin)]

    def exchange_phase(self, kind: QuasiholeType, channel: FieldOf) -> Fraction:
        return Fraction(kind.spin**2, self._flip) + kind.flux * kind.charge


def fusion_of(state: State) -> Fusion:
    """A state's quasiholes."""
    is_halperin = all(isinstance(family, SpinBosonFamily) for family in state.families)
    return HalperinFusion(state) if is_halperin else Fusion(state)


def channel_names(paths: Sequence[Path]) -> list[str]:
    """Each path's fields where the paths differ; for a single one, its last field."""
    varying = [i for i, fields in enumerate(zip(*paths)) if len(set(fields)) > 1] or [-1]
    return [",".join(path[i].name for i in varying) for path in paths]


def choose_channel(paths: Sequence[Path], channel: str | None) -> int:
    """The index of the path of this name, or with all these fields; by default the first."""
    if channel is None:
        return 0
    names = channel_names(paths)
    for spellings in (names, [",".join(field.name for field in path[1:]) for path in paths]):
        if _spelled(channel) in (known := list(map(_spelled, spellings))):
            return known.index(_spelled(channel))
    raise InputError(
        f"these quasiholes have no fusion channel {channel!r}; take {named('channel')} from "
        f"{_some([repr(name) for name in names])}"
    )


def _spelled(name: str) -> str:
    return name.lower().replace(" ", "").translate(str.maketrans(GREEK))


def _some(names: Sequence[str]) -> str:
    return ", ".join(names[:_MOST_LISTED]) + ", …" * (len(names) > _MOST_LISTED)
