"""The density near quasiholes: its map, and their charges, spins and radii."""

from dataclasses import dataclass
from math import ceil, floor, pi, sqrt

import numpy as np

from pmps.api.measurement import Headline
from pmps.api.observable_measurements import NOTICEABLE_ERROR
from pmps.api.pinned.model import PinnedModel
from pmps.api.pinned.pipeline import Effort, PinnedMeasurement
from pmps.api.pinned.solving import Workshop, truncation_of
from pmps.measure.pinned.density import quasihole_density
from pmps.measure.pinned.one_body import one_body_matrix
from pmps.measure.pinned.shapes import PROFILE_RADIUS, room_needed
from pmps.measure.truncation import Truncation
from pmps.mps.geometry import ORBITAL_REACH, Cylinder
from pmps.results.density import Density

_HOPS_BEYOND_MAP, _MAP_BYTES = 3.0, 60e6


def _near(model: PinnedModel, distance: float) -> range:
    """The orbitals within this distance of the quasiholes; all of a droplet."""
    if model.droplet:
        return range(model.droplet.orbitals)
    assert isinstance(model.geometry, Cylinder)
    places = [pin.point.real / model.geometry.spacing for pin in model.pins]
    reach = distance / model.geometry.spacing
    return range(floor(min(places) - reach), ceil(max(places) + reach))


def _orbitals(model: PinnedModel) -> range:
    geometry = model.geometry
    return _near(model, room_needed(model.state, geometry) if isinstance(geometry, Cylinder) else 0)


def _hop(model: PinnedModel) -> int:
    """Orbitals that are further apart don't overlap."""
    geometry, orbitals = model.geometry, model.droplet.orbitals if model.droplet else None
    if not geometry.has_real_space:
        return 0
    hop = ceil(ORBITAL_REACH * geometry.girth(orbitals) / (2 * pi))
    if orbitals is None:
        return hop
    return min(hop, orbitals - 1) if model.truncated else orbitals - 1


@dataclass(frozen=True)
class DensityNearQuasiholes(PinnedMeasurement[Density]):
    """The one-body matrix, and all that follows from it."""

    command = "density"

    def effort(self, model: PinnedModel) -> Effort:
        graph, count, hop = model.pinned_graph, len(_orbitals(model)), _hop(model)
        hopping = len(_near(model, PROFILE_RADIUS + _HOPS_BEYOND_MAP))
        return Effort(
            mixed_sides=sqrt(hopping) + 3 * min(hop, model.p_max + 1),
            diagonal_sides=3 * hop,
            mixed_steps=hopping + 2 * hop * (graph.last - graph.first + 3),
            diagonal_steps=4 * count + hop * hopping,
            other_bytes=_MAP_BYTES,
        )

    def measure(self, model: PinnedModel, workshop: Workshop) -> tuple[Density, Truncation]:
        environments = workshop.environments(model)
        hopping = _near(model, PROFILE_RADIUS + _HOPS_BEYOND_MAP)
        matrices = [
            one_body_matrix(environments, _orbitals(model), hopping, _hop(model), species)
            for species in range(model.state.species)
        ]
        truncation = truncation_of(model, environments)
        places = np.array([pin.point.real for pin in model.pins])
        shown = places.min() - PROFILE_RADIUS, places.max() + PROFILE_RADIUS
        return workshop.run.ranks.on_root(
            lambda: quasihole_density(
                matrices, model.pins, model.state, model.chart, shown, truncation
            )
        ), truncation

    def headline(self, result: Density) -> Headline:
        return Headline("an occupation", result.occupations_error or 0.0, NOTICEABLE_ERROR)
