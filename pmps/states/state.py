"""A model state, and what follows from its fields' weights alone: statistics, roots and sectors.

The electron is V = Ψ · :e^{i√q φ}: with q = 1/ν. A bond's *charge* x is √q times its U(1) charge:
it falls by 1 with each orbital, and rises by q with each electron.
"""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from numbers import Number
from typing import Any

import numpy as np

from pmps.arguments import fraction, instance_of, several, switch, text
from pmps.cft.family import Family
from pmps.cft.spin_family import FieldGraph, SpinFamily
from pmps.errors import InputError
from pmps.parallel.ranks import Ranks
from pmps.states.patterns import Pattern, parse_pattern
from pmps.states.species import ONE, format_contents, has_letters, parse_letters, particles_in

_TELLING_LEVEL = 4


@dataclass(frozen=True)
class Sector:
    """A topological sector, which is also a cut of the root's unit cell.

    `cut` counts the orbitals from the family's first cut. `field` and `charge` label the bond of
    the root at the cut, and `contents` is the unit cell that starts there.
    """

    name: str
    family: int
    cut: int
    contents: Pattern
    field: int
    charge: Fraction

    @property
    def root(self) -> Pattern:
        """The unit cell's occupations, of both species together."""
        return tuple(map(particles_in, self.contents))


@dataclass(frozen=True, eq=False)
class State:
    """A model state of your own: a neutral conformal field theory at a filling.

    The sectors, the root patterns and the statistics all follow from the fields' weights.

    Parameters
    ----------
    name : str
        For tables and files.
    filling : str or Fraction
        The electron is Ψ·:exp(iφ/√filling):, where Ψ is the theory's neutral field.
    families : sequence of Family
        The vacuum's comes first, and its first field is the identity.
    jack : bool
        Set it if the state's zero modes are Jack polynomials. An excited root then names the Jack
        of that root.

    Examples
    --------
    >>> family = pmps.MinimalModel(3, 4).simple_current_family((1, 1), ("1", "psi"))
    >>> pmps.info(pmps.System(pmps.State("my pfaffian", "1/2", [family]))).root.tolist()
    ['1100', '1001', '0011', '0110']
    """

    name: str
    filling: Fraction
    families: Sequence[Family] = field(repr=False)
    jack: bool = False

    def __post_init__(self) -> None:
        families = several("families", self.families, 10**6)
        plain_values = {
            "name": text("name", self.name),
            "filling": fraction("filling", self.filling),
            "families": tuple(instance_of("each family", family, Family) for family in families),
            "jack": switch("jack", self.jack),
        }
        for name, value in plain_values.items():
            object.__setattr__(self, name, value)
        if self.filling <= 0 or not self.families:
            raise InputError(f"{self.name} needs a positive filling and at least one family")
        if len({isinstance(family, SpinFamily) for family in self.families}) > 1:
            raise InputError(f"the families of {self.name} must all have one species, or all two")
        for family in range(len(self.families)):
            least = self._gaps(0)[0] if self.species == 1 else 0
            if any(gap.denominator != 1 or gap < least for gap in self._gaps(family)):
                raise InputError(
                    f"{self.name} at filling {self.filling} has no polynomial wave function: its "
                    "electrons would lie a fractional number of orbitals apart. Check the filling "
                    "and the fields' weights"
                )
        if self.closest < 0:
            raise InputError(
                f"{self.name} is singular at filling {self.filling}; lower the filling"
            )

    @property
    def q(self) -> Fraction:
        """The inverse filling."""
        return 1 / self.filling

    @property
    def cluster(self) -> int:
        """k: how many Ψ fuse to the identity."""
        return len(self.families[0].fields)

    @property
    def species(self) -> int:
        """How many kinds of particles it has."""
        return 2 if isinstance(self.families[0], SpinFamily) else 1

    def graph(self, family: int) -> FieldGraph:
        """Where the electrons take a family's fields."""
        return FieldGraph(self.families[family])

    @cached_property
    def closest(self) -> int:
        """The power with which the wave function vanishes as two up particles meet."""
        graph = self.graph(0)
        one, two = (graph.lowest(graph.moved(0, particles, 0)) for particles in (1, 2))
        return self.gaps(0)[0] + two - 2 * one

    @property
    def fermionic(self) -> bool:
        """Whether the particles are fermions."""
        return self.closest % 2 == 1

    @property
    def shares_orbitals(self) -> bool:
        """Whether an orbital can hold more than one particle."""
        return self.species > 1 or not self.fermionic

    def emission_charge(self, family: int, field: int) -> Fraction:
        """The charge at which an electron leaves the level as it is: P' = P + this − x."""
        fields = self.families[family].fields
        here, after = fields[field % len(fields)], fields[(field + 1) % len(fields)]
        return here.weight - after.weight - (self.q - 1) / 2

    def _gaps(self, family: int) -> list[Fraction]:
        return [
            self.emission_charge(family, field) + self.q - self.emission_charge(family, field + 1)
            for field in range(len(self.families[family].fields))
        ]

    def gaps(self, family: int) -> list[int]:
        """In the root, the orbitals from the electron that leaves each field to the next one."""
        return [int(gap) for gap in self._gaps(family)]

    def cell(self, family: int) -> list[Sector]:
        """A family's sectors, in the order of their cuts."""
        return [sector for sector in self.sectors if sector.family == family]

    @cached_property
    def sectors(self) -> tuple[Sector, ...]:
        """All topological sectors. Their number is the degeneracy on the torus."""
        return tuple(
            sector for family in range(len(self.families)) for sector in self._find_cell(family)
        )

    def _find_cell(self, family: int) -> list[Sector]:
        fields, gaps = self.families[family].fields, self.gaps(family)
        graph = self.graph(family)
        current = next(field for field in range(len(gaps)) if gaps[field - 1])
        charge = self.emission_charge(family, current)
        bonds, root = [], []
        for _ in range(sum(gaps)):
            bonds.append((current, charge))
            root.append(0)
            while charge == self.emission_charge(family, current):
                root[-1] += ONE[graph.root_species(current)]
                current, charge = (current + 1) % len(fields), charge + self.q
            charge -= 1
        roots = [tuple(root[cut:] + root[:cut]) for cut in range(len(root))]

        def centre(field: int) -> int:
            """The most symmetric of the cuts on which the root has this field."""
            cuts = [cut for cut, bond in enumerate(bonds) if bond[0] == field]
            return min(cuts, key=lambda cut: (abs(bonds[cut][1]), roots[cut][0] > 0, -cut))

        def name(cut: int, field: int) -> str:
            shift = int(bonds[centre(field)][1] - bonds[cut][1])
            return fields[field].name + (f"{shift:+d}" if shift else "")

        return [
            Sector(name(cut, field), family, cut, roots[cut], field, charge)
            for cut, (field, charge) in enumerate(bonds)
        ]

    def describe(self) -> str:
        """The name and the filling, for messages."""
        return f"{self.name} at filling {self.filling}"

    def written(self, contents: Pattern) -> str:
        """A pattern as text."""
        return format_contents(contents, self.species)

    def read(self, pattern: str | Sequence[Any]) -> Pattern:
        """The contents of a user's pattern, which must have this state's number of species."""
        if self.species == 2:
            return parse_letters(pattern)
        if has_letters(pattern):
            raise InputError(
                f"u, d and X are for two species, and {self.name} has one; write each orbital's "
                "occupation, as in 0110"
            )
        return parse_pattern(pattern)

    def list_sectors(self) -> str:
        """The sectors with their roots, for messages."""
        return ", ".join(f"{self.written(s.contents)} ({s.name})" for s in self.sectors)


def fingerprint(state: State) -> tuple[object, ...]:
    """What tells a state from another in another process: its names and numbers."""

    def facts(family: Family) -> tuple[object, ...]:
        own = getattr(family, "__dict__", {}).items()
        numbers = {key: value for key, value in own if isinstance(value, Number) and key[0] != "_"}
        return type(family).__name__, tuple(family.fields), numbers

    return state.name, state.filling, state.jack, *map(facts, state.families)


def theory_digest(state: State) -> str:
    """The same in a few letters, and with the low matrix elements, which its code may change."""
    elements = (family.matrix_elements(_TELLING_LEVEL, Ranks()) for family in state.families)
    norms = [f"{np.linalg.norm(psi):.6g}" for own in elements for psi in own.psi]
    return f"{zlib.crc32(repr((fingerprint(state), norms)).encode()):08x}"


def shift(state: State) -> Fraction:
    """The shift S of the ground state on the sphere: twice the electron's conformal weight.

    With two species, it is the mean over the particles.
    """
    vacuum, graph = state.families[0].fields, state.graph(0)
    levels = sum(graph.lowest(graph.after(0, graph.root_species(i))) for i in range(len(vacuum)))
    return state.q + 2 * (vacuum[1 % len(vacuum)].weight + Fraction(levels, len(vacuum)))
