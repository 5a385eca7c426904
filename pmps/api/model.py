"""A system, resolved: its state, sector or droplet, geometry and graph. No block is built here."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from typing import Any, Self

from pmps.api.remembered import Remembered, remembered_for
from pmps.api.surfaces import check_shape, droplet_surface
from pmps.api.system import System
from pmps.arrays import Floats
from pmps.cft.family import Family
from pmps.compression.widths import expected_widths
from pmps.errors import InputError
from pmps.measure.truncation import Truncation, mean_level
from pmps.mps.bonds import Bonds, Node
from pmps.mps.geometry import Cylinder, Geometry
from pmps.mps.graph import Graph, cell_graph, droplet_bonds, droplet_graph
from pmps.mps.sizes import Sizes
from pmps.naming import named
from pmps.states.droplet import Droplet
from pmps.states.droplet_lookup import find_droplet
from pmps.states.lookup import find_sector, find_state
from pmps.states.species import SPECIES
from pmps.states.state import Sector, State
from pmps.transfer.environments import Environments

DEFAULT_P_MAX = 10


def check_two_species(state: State, what: str) -> None:
    """Refuse something that a state of one species doesn't have."""
    if state.species == 1:
        raise InputError(f"{what} is for states of two species, and {state.name} has one; drop it")


def state_and_sz(system: System) -> tuple[State, Fraction | None]:
    """The system's state, and its S_z if it may have one."""
    state = find_state(system.state, system.filling)
    if system.sz is None:
        return state, None
    check_two_species(state, named("sz"))
    if system.particles is None and system.geometry in (None, "cylinder"):
        raise InputError(f"{named('sz')} is for droplets; give {named('particles')}, or drop it")
    return state, Fraction(system.sz)


@dataclass(frozen=True, eq=False)
class Model:
    """`place` is a sector of the infinite cylinder, or a droplet.

    `split` is set for the real-space and particle cuts, whose parts reach higher levels than the
    whole state does. `ceiling` overrides how high the level may rise within an orbital.
    `asked_p_max` is the system's own, which may be None or "auto". Likewise `asked_cutoff`, where
    "auto" may choose a `cutoff` by itself.
    """

    state: State
    place: Sector | Droplet
    surface: Geometry | None
    p_max: int
    split: bool = False
    ceiling: int | None = None
    notes: tuple[str, ...] = ()
    asked_p_max: int | str | None = None
    cutoff: float | None = None
    asked_cutoff: float | None = None
    remembered: Remembered = field(default_factory=Remembered)

    @classmethod
    def of(cls, system: System) -> Self:
        """The model at the system's P_max, or at the default one."""
        # A checkpoint must hold the basis that it was made in, so then nothing is carried over.
        remembered = Remembered() if system.options.checkpoint else remembered_for(system)
        try:
            model = cls._resolve(system)
        except InputError as error:
            if filling := cls._filling_of_root(system):
                raise InputError(
                    f"{error}. This root belongs to another filling: add "
                    f"{named('filling', filling)}"
                ) from None
            raise
        return replace(model, asked_p_max=system.p_max, remembered=remembered)

    @classmethod
    def _filling_of_root(cls, system: System) -> str | None:
        """A higher one at which the system is fine. DiagHam's root files don't name theirs."""
        if system.root is not None and system.filling is None and isinstance(system.state, str):
            for fewer in (1, 2):
                with suppress(InputError, ZeroDivisionError):
                    filling = str(1 / (find_state(system.state).q - fewer))
                    cls._resolve(replace(system, filling=filling))
                    return filling
        return None

    @classmethod
    def fixed(cls, system: System) -> Self:
        """The same, for a command that has no error to converge."""
        if system.p_max == "auto":
            raise InputError(
                f"{named('p_max', 'auto')} converges a result's error, and this one has none; give "
                "a number"
            )
        return cls.of(system)

    @classmethod
    def _resolve(cls, system: System) -> Self:
        check_shape(system)
        if system.quasiholes:
            raise InputError(
                "only density, amplitudes, overlap, expectation, energy and oes take pinned "
                f"quasiholes; drop {named('quasiholes')}"
            )
        if system.channel is not None:
            raise InputError(
                f"{named('channel')} is for quasiholes; add {named('quasiholes')}, or drop it"
            )
        state, sz = state_and_sz(system)
        asked = system.p_max if isinstance(system.p_max, int) else None
        cylinder = None if system.perimeter is None else Cylinder(system.perimeter)
        if system.particles is None and system.geometry in (None, "cylinder"):
            sector = find_sector(state, system.root, system.sector)
            p_max, cutoff = DEFAULT_P_MAX if asked is None else asked, system.cutoff
            return cls(state, sector, cylinder, p_max, cutoff=cutoff, asked_cutoff=cutoff)
        if system.particles is None and system.root is None:
            raise InputError(
                f"the {system.geometry} holds a finite droplet; give {named('particles')}"
            )
        droplet = find_droplet(state, system.particles, system.root, system.sector, sz)
        surface, notes = droplet_surface(system, droplet)
        if asked is not None and asked < droplet.edge_level:
            raise InputError(
                f"this root's edge state has level {droplet.edge_level}, so {named('p_max')} must "
                "be at least that"
            )
        p_max = droplet.exact_level if asked is None else min(asked, droplet.exact_level)
        return cls(state, droplet, surface, p_max, notes=tuple(notes))

    def at(self, p_max: int) -> Self:
        """The same at another truncation."""
        return replace(self, p_max=p_max)

    def with_cutoff(self, cutoff: float | None) -> "Model":
        """The same with another cutoff, or with none."""
        return replace(self, cutoff=cutoff)

    def widths(self, stretch: float = 1.0) -> dict[Node, int]:
        """The columns that the cutoff should leave on each node, on a cut stretched so much."""
        assert self.cutoff
        length = stretch * self.geometry.girth(None)
        return expected_widths(self.graph, self.sizes, length, self.cutoff)

    @property
    def droplet(self) -> Droplet | None:
        """The droplet, if the system is finite."""
        return self.place if isinstance(self.place, Droplet) else None

    def infinite_sector(self, what: str) -> Sector:
        """The sector, for something that a droplet doesn't have."""
        if not isinstance(self.place, Sector):
            raise InputError(
                f"{what} is for the infinite cylinder; drop {named('particles')} and "
                f"{named('geometry')}"
            )
        return self.place

    @property
    def family(self) -> Family:
        """The cycle of neutral fields that the bonds run through."""
        return self.state.families[self.place.family]

    @property
    def geometry(self) -> Geometry:
        """The surface. Only `info` can do without a perimeter."""
        if self.surface is None:
            raise InputError(
                "the cylinder needs its perimeter, in magnetic lengths: add "
                f"{named('perimeter', 15)}, say"
            )
        return self.surface

    @property
    def origin(self) -> int:
        """The graph's bond before what users call orbital 0."""
        return self.place.cut if isinstance(self.place, Sector) else 0

    @property
    def truncated(self) -> bool:
        """Whether the MPS only approximates the state."""
        return self.droplet is None or self.p_max < self.droplet.exact_level

    @property
    def cells(self) -> float:
        """A droplet's length in unit cells; 1 for the infinite cylinder."""
        return len(self.place.root) / self.bonds.cell

    @property
    def exact_p_max(self) -> int | None:
        """The P_max from which on the result is exact, if there is one."""
        return self.droplet.exact_level if self.droplet and not self.split else None

    def truncation(self, environments: Environments) -> Truncation:
        """What P_max and the cutoff have taken, as far as the environments have been read."""
        found = self.level_truncation(environments.level_weights).with_cutoff(environments.cut_away)
        return replace(found, rounding=environments.rounding)

    def level_truncation(
        self, level_weights: Mapping[int, Floats], real_space: Floats | None = None
    ) -> Truncation:
        """From the level weights on some bonds, and on a `real_space` cut if there is one."""
        girth = self.geometry.girth(self.droplet.orbitals if self.droplet else None)
        mean = mean_level(self.state, girth, real_space is not None)
        if real_space is not None:
            return Truncation.of([*level_weights.values(), real_space], mean, exact=False)
        exact = self.is_its_root or not self.truncated
        return Truncation.of(level_weights.values(), mean, exact)

    @property
    def is_its_root(self) -> bool:
        """Whether it is the infinite filled level, which has nothing to truncate."""
        return (
            self.state.fermionic and self.state.filling == self.state.species and not self.droplet
        )

    @property
    def lowest_p_max(self) -> int:
        """The lowest truncation that holds the edge states."""
        return self.droplet.edge_level if self.droplet else 0

    @cached_property
    def bonds(self) -> Bonds:
        """The bond space."""
        if self.droplet and self.ceiling is None:
            return droplet_bonds(self.droplet, self.p_max, self.split)
        return Bonds(self.state, self.place.family, self.p_max, self.ceiling)

    @cached_property
    def graph(self) -> Graph:
        """The trimmed graph."""
        return droplet_graph(self.bonds, self.droplet) if self.droplet else cell_graph(self.bonds)

    @cached_property
    def sizes(self) -> Sizes:
        """The nodes' dimensions."""
        return Sizes(self.family, self.bonds.ceiling)

    @property
    def chain_name(self) -> str:
        """Starts the names of this model's entries in a checkpoint.

        A fixed point depends on no more, so all cuts and commands share it.
        """
        perimeter = getattr(self.surface, "perimeter", None)
        levels = f"{self.p_max}/{self.bonds.ceiling}"
        cutoff = f", cutoff {self.cutoff!r}" if self.cutoff else ""
        return f"family {self.place.family}, L {perimeter!r}, levels {levels}{cutoff}:"

    @property
    def name(self) -> str:
        """That of what is measured on this model. A file's `identity` has the rest."""
        is_trimmed = self.droplet and self.droplet.edge_level
        return self.chain_name + (" squeezed:" if is_trimmed else "")

    def parameters(self) -> dict[str, Any]:
        """What a result records of the system."""
        fields = [own.name for own in self.family.fields]
        return {
            "state": self.state.name,
            "filling": str(self.state.filling),
            "statistics": "fermions" if self.state.fermionic else "bosons",
            "geometry": self.surface.name if self.surface else "cylinder",
            "perimeter": getattr(self.surface, "perimeter", None),
            "particles": self.droplet.particles if self.droplet else None,
            "root": self.state.written(self.place.contents),
            "sector": self.place.name
            if isinstance(self.place, Sector)
            else fields[self.place.field],
            "fields": fields,
            "p_max": self.p_max,
        } | self._optional_parameters()

    def _optional_parameters(self) -> dict[str, Any]:
        own: dict[str, Any] = {"cutoff": self.cutoff} if self.cutoff else {}
        if self.state.species > 1:
            own["species"] = list(SPECIES)
            own["sz"] = self.droplet.particles / 2 - self.droplet.downs if self.droplet else None
        return own

    def check_two_species(self, what: str) -> None:
        """Refuse something that a state of one species doesn't have."""
        check_two_species(self.state, what)

    def check_comparable(self, other: "Model") -> None:
        """Refuse an overlap of states in different Hilbert spaces."""
        if self.state.species != other.state.species:
            raise InputError(
                f"{self.state.name} and {other.state.name} have no overlap: one has two species "
                "of particles, and the other has one"
            )
        keys = (
            "filling",
            "statistics",
            "geometry",
            "particles",
            "sz",
            "perimeter",
            "angle",
            "flux",
        )
        ours, theirs = (
            {key: own.parameters().get(key) for key in keys}
            | {"number of orbitals": own.droplet.orbitals if own.droplet else None}
            for own in (self, other)
        )
        for key in ours:
            if ours[key] != theirs[key]:
                raise InputError(
                    f"the two states differ in their {key}: {ours[key]} and {theirs[key]}. An "
                    "overlap needs the same filling, particles and orbitals; pad a root with zeros "
                    "if need be"
                )

    def identity(self) -> dict[str, Any]:
        """What a checkpoint must agree on. All cuts of one unit cell share their fixed point."""
        parameters = self.parameters()
        family = parameters.pop("fields")[0]
        del parameters["statistics"]
        if self.droplet or self.asked_p_max == "auto":
            parameters["p_max"] = self.asked_p_max
        if not self.asked_cutoff:
            parameters.pop("cutoff", None)
        return parameters | ({} if self.droplet else {"root": None, "sector": family})
