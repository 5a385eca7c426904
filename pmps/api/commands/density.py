"""The occupations and the density."""

from dataclasses import dataclass
from math import ceil, floor, pi

import numpy as np

from pmps.api.command import Converging
from pmps.api.public import public
from pmps.measure.density import density_profile, profile_bytes
from pmps.measure.density_map import MAP_BYTES, with_quasiholes
from pmps.measure.one_body import HopRange
from pmps.measure.other_errors import NOTICEABLE_ERROR
from pmps.measure.quasihole_shapes import PROFILE_RADIUS, room_needed
from pmps.measure.sum_rules import with_checked_occupations
from pmps.measure.truncation import Truncation
from pmps.methods.base import Ket
from pmps.methods.model import Model
from pmps.methods.needs import Needs
from pmps.methods.verdict import Headline
from pmps.mps.geometry import ORBITAL_REACH, Cylinder
from pmps.results.density import Density

_HOPS_BEYOND_MAP = 3.0


def _around_quasiholes(model: Model, distance: float) -> range:
    """The infinite cylinder's orbitals within this distance of them."""
    assert isinstance(model.geometry, Cylinder)
    places = [pin.point.real / model.geometry.spacing for pin in model.pins]
    reach = distance / model.geometry.spacing
    return range(floor(min(places) - reach), ceil(max(places) + reach))


def _hops(model: Model) -> HopRange:
    """Only quasiholes give the one-body matrix entries between orbitals, and then nearby ones."""
    geometry, orbitals = model.geometry, range(len(model.place.root))
    if not model.pins:
        return HopRange(orbitals)
    hop = ceil(ORBITAL_REACH * geometry.girth(model.orbitals) / (2 * pi))
    if model.finite:
        hop = min(hop, len(orbitals) - 1) if model.truncated else len(orbitals) - 1
        return HopRange(orbitals, orbitals, hop * geometry.has_real_space)
    assert isinstance(geometry, Cylinder)
    distances = room_needed(model.state, geometry), PROFILE_RADIUS + _HOPS_BEYOND_MAP
    measured, hopping = (_around_quasiholes(model, own) for own in distances)
    return HopRange(measured, hopping, hop)


@dataclass(frozen=True, kw_only=True)
class DensityProfile(Converging[Density]):
    """The orbitals' occupations, and the density in real space.

    The density runs along the cylinder's axis, a meridian of the sphere, or a radius of the disk.
    The infinite cylinder gives one unit cell.

    Returns
    -------
    Density
        With pinned quasiholes a `QuasiholeDensity`, which has a map and their shapes too.

    Examples
    --------
    >>> pmps.density(pmps.System("laughlin", particles=3)).occupations.round(4)[:2].tolist()
    [0.4286, 0.4286]
    """

    name, gives = "density", Density

    def needs(self, model: Model) -> Needs:
        hops = _hops(model)
        matrices = 16.0 * (2 * model.state.species + 1) * len(hops.orbitals) * (hops.hop + 1)
        curves = profile_bytes(model.geometry, len(model.place.root), not model.finite)
        return Needs(hops=hops, own_bytes=matrices + (MAP_BYTES if model.pins else curves))

    def measure(self, ket: Ket) -> tuple[Density, Truncation]:
        model, matrices = ket.model, ket.one_body(_hops(ket.model))
        truncation, by_species = ket.truncation, np.array([own.occupations for own in matrices])
        if model.pins:
            arguments = matrices, model.pins, model.state, model.chart, not truncation.exact
            result: Density = ket.run.ranks.on_root(lambda: with_quasiholes(*arguments))
        else:
            periodic = not model.finite or model.geometry.name == "torus"
            result = density_profile(model.geometry, by_species, periodic, ket.truncated)
        particles = None if model.pins and not model.finite else sum(model.place.root)
        return with_checked_occupations(result, model.state, particles), truncation

    def headline(self, result: Density) -> Headline:
        return Headline("an occupation", result.occupations_error, NOTICEABLE_ERROR)


density = public(DensityProfile)
