"""From a system's geometry, perimeter, aspect ratio, angle and flux to its surface."""

from collections.abc import Iterator
from math import pi, sqrt

from pmps.api.system import System, check_perimeter
from pmps.errors import InputError
from pmps.mps.geometry import Cylinder, Disk, Geometry, Sphere
from pmps.mps.torus import Torus
from pmps.naming import named
from pmps.states.droplet import Droplet
from pmps.states.droplet_lookup import usual_edge
from pmps.states.species import SPECIES


def check_shape(system: System) -> None:
    """Refuse what belongs to another surface than this system's, which isn't a torus."""
    if system.geometry == "torus":
        raise InputError(
            "the torus has only amplitudes, overlap, density, energy, oes and pes, without "
            f"quasiholes and without estimates of their cost; take another {named('geometry')}"
        )
    for name in ("angle", "flux"):
        if getattr(system, name) is not None:
            raise InputError(
                f"{named(name)} is for the torus; add {named('geometry', 'torus')}, or drop it"
            )
    on_cylinder = system.geometry in (None, "cylinder") and system.particles is not None
    if system.aspect_ratio is not None and not on_cylinder:
        raise InputError(
            f"{named('aspect_ratio')} is for the torus, and for a droplet of {named('particles')} "
            "on the cylinder; drop it here"
        )


def _perimeter(system: System, of_square: float, ratio_power: float) -> float | None:
    """The given one, or that of the aspect ratio."""
    if system.aspect_ratio is None:
        return system.perimeter
    if system.perimeter is not None:
        raise InputError(
            f"the particle number fixes the area, so {named('perimeter')} and "
            f"{named('aspect_ratio')} each give the other; drop one of them"
        )
    what = f"the perimeter that this {named('aspect_ratio')} gives"
    perimeter: float = check_perimeter(what, of_square * system.aspect_ratio**ratio_power)
    return perimeter


def droplet_surface(system: System, droplet: Droplet) -> tuple[Geometry | None, list[str]]:
    """A droplet's geometry, and notes on what may surprise. A cylinder may lack its perimeter.

    As in DiagHam, a cylinder's aspect ratio is its perimeter over its length.
    """
    check_shape(system)
    orbitals = droplet.orbitals
    perimeter = _perimeter(system, sqrt(2 * pi * orbitals), 0.5)
    cylinder = None if perimeter is None else Cylinder(perimeter)
    name, notes = system.geometry or ("cylinder" if cylinder else "sphere"), []
    if cylinder and name != "cylinder":
        notes.append(f"the {name} has no perimeter, so {named('perimeter')} is ignored")
    if system.cutoff:
        notes.append(
            f"a droplet takes one sweep and keeps all states, so {named('cutoff')} is ignored"
        )
    notes += _on_the_poles(system, droplet) if name == "sphere" else []
    surfaces = {"cylinder": cylinder, "sphere": Sphere(orbitals), "disk": Disk(orbitals)}
    return surfaces.get(name, Geometry()), notes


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


def torus_surface(system: System, orbitals: int) -> Torus:
    """As in DiagHam, its aspect ratio is the other side over the perimeter. The default is 1."""
    angle = system.angle or 0.5
    equal_sides = Torus.perimeter_for(orbitals, 1.0, angle)
    perimeter = _perimeter(system, equal_sides, -0.5) or equal_sides
    return Torus(perimeter, orbitals, angle, system.flux or 0.0)
