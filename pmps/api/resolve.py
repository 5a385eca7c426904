"""From a system, as users describe it, to its model. api/combinations.py has passed it by now."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from math import pi, sqrt

from pmps.api.system import System, check_perimeter
from pmps.errors import InputError
from pmps.methods.model import DEFAULT_P_MAX, Model
from pmps.methods.pinning import with_droplet_levels, with_pins
from pmps.methods.remembered import Remembered, remembered_for
from pmps.methods.torus import FIRST_LEVEL
from pmps.mps.geometry import Cylinder, Disk, Geometry, Sphere
from pmps.mps.torus import Torus
from pmps.naming import named
from pmps.pinned.arrangement import Pin
from pmps.pinned.droplets import find_pinned_droplet
from pmps.states.droplet import Droplet
from pmps.states.droplet_lookup import find_droplet, usual_edge
from pmps.states.lookup import find_sector, find_state, sector_named
from pmps.states.quasiholes import QuasiholeType, fusion_of
from pmps.states.ring import find_ring
from pmps.states.species import SPECIES
from pmps.states.state import State


def model_of(system: System) -> Model:
    """The model at the system's P_max, or at the default one."""
    try:
        model = _resolve(system)
    except InputError as error:
        if filling := _filling_of_root(system):
            cure = f"This root belongs to another filling: add {named('filling', filling)}"
            raise InputError(f"{error}. {cure}") from None
        raise
    # A checkpoint must hold the basis that it was made in, so then nothing is carried over.
    remembered = Remembered() if system.options.checkpoint else remembered_for(system)
    return replace(model, asked_p_max=system.p_max, remembered=remembered)


def check_two_species(state: State, what: str) -> None:
    """Refuse something that a state of one species doesn't have."""
    if state.species == 1:
        raise InputError(f"{what} is for states of two species, and {state.name} has one; drop it")


def _filling_of_root(system: System) -> str | None:
    """A higher one at which the system is fine. DiagHam's root files don't name theirs."""
    if system.root is not None and system.filling is None and isinstance(system.state, str):
        for fewer in (1, 2):
            with suppress(InputError, ZeroDivisionError):
                filling = str(1 / (find_state(system.state).q - fewer))
                _resolve(replace(system, filling=filling))
                return filling
    return None


def _resolve(system: System) -> Model:
    state, sz = find_state(system.state, system.filling), None
    if system.sz is not None:
        check_two_species(state, named("sz"))
        sz = Fraction(system.sz)
    kinds = [fusion_of(state).type_named(*own[:-2] or [None]) for own in system.quasiholes]
    if system.geometry == "torus":
        model = _torus(system, state, sz)
    elif system.particles is None and system.geometry in (None, "cylinder"):
        cylinder = None if system.perimeter is None else Cylinder(system.perimeter)
        sector, cutoff = find_sector(state, system.root, system.sector), system.cutoff
        model = Model(state, sector, cylinder, DEFAULT_P_MAX, cutoff, asked_cutoff=cutoff)
    else:
        model = _droplet(system, state, kinds, sz)
    if kinds:
        points = (model.chart.point(*own[-2:]) for own in system.quasiholes)
        model = with_pins(model, list(map(Pin, kinds, points)), system.channel)
        model = with_droplet_levels(model) if model.finite else model
    if not isinstance(asked := system.p_max, int):
        return model
    if asked < model.lowest_p_max:
        raise InputError(
            f"this droplet's edge state has level {model.lowest_p_max}, so {named('p_max')} must "
            "be at least that"
        )
    return model.at(asked if model.exact_p_max is None else min(asked, model.exact_p_max))


def _torus(system: System, state: State, sz: Fraction | None) -> Model:
    """As in DiagHam, its aspect ratio is the other side over the perimeter. The default is 1."""
    ring, angle = find_ring(state, system.particles, system.root, system.sector, sz), system.angle
    equal_sides = Torus.perimeter_for(ring.orbitals, 1.0, angle or 0.5)
    perimeter = _perimeter(system, equal_sides, -0.5) or equal_sides
    torus = Torus(perimeter, ring.orbitals, angle or 0.5, system.flux or 0.0)
    return Model(state, ring, torus, FIRST_LEVEL)


def _droplet(
    system: System, state: State, kinds: list[QuasiholeType], sz: Fraction | None
) -> Model:
    """As in DiagHam, a cylinder's aspect ratio is its perimeter over its length."""
    droplet: Droplet
    if kinds:
        droplet = find_pinned_droplet(state, system.particles, system.sector, kinds, sz)
    elif system.particles is None and system.root is None:
        raise InputError(f"the {system.geometry} holds a finite droplet; give {named('particles')}")
    else:
        droplet = find_droplet(state, system.particles, system.root, system.sector, sz)
    perimeter = _perimeter(system, sqrt(2 * pi * droplet.orbitals), 0.5)
    name = system.geometry or ("sphere" if perimeter is None else "cylinder")
    if kinds and name == "sphere" and droplet.orbitals == 1:
        raise InputError(f"a sphere of one orbital has no size; raise {named('particles')}")
    surfaces = {
        "cylinder": None if perimeter is None else Cylinder(perimeter),
        "sphere": Sphere(droplet.orbitals),
        "disk": Disk(droplet.orbitals),
    }
    notes = list(_on_the_poles(system, droplet)) if name == "sphere" else []
    fields = {field.name for family in state.families for field in family.fields}
    if system.sector is not None and sector_named(state, system.sector).name not in fields:
        notes.append(f"a droplet takes the field of its {named('sector')}; the charge is ignored")
    return Model(
        state,
        droplet,
        surfaces.get(name, Geometry()),
        p_max=droplet.exact_level,
        cutoff=system.cutoff,
        asked_cutoff=system.cutoff,
        lowest_p_max=droplet.edge_level,
        exact_p_max=droplet.exact_level,
        notes=tuple(notes),
    )


def _perimeter(system: System, of_square: float, ratio_power: float) -> float | None:
    """The given one, or that of the aspect ratio."""
    if system.aspect_ratio is None:
        return system.perimeter
    what = f"the perimeter that this {named('aspect_ratio')} gives"
    perimeter: float = check_perimeter(what, of_square * system.aspect_ratio**ratio_power)
    return perimeter


def _on_the_poles(system: System, droplet: Droplet) -> Iterator[str]:
    """A sphere has no edge, so what a droplet's edge holds lies on a pole."""
    for species, fluxes in zip(SPECIES, droplet.spare_orbitals):
        if fluxes:
            yield (
                f"both species feel one flux, so the {species} particles have {fluxes} more "
                "than they fill: the south pole also holds that many quasiholes of theirs. Pin or "
                f"avoid them with {named('quasiholes')} or {named('sz')}"
            )
    if system.quasiholes and (droplet.family, droplet.field) != usual_edge(droplet.state):
        yield f"this {named('sector')} puts quasiholes on both poles, besides the pinned ones"
