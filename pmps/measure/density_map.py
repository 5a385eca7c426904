"""From the one-body matrix to the density's map, its profiles, and the quasiholes' shapes."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pmps.measure.density import CURVE_POINTS
from pmps.measure.one_body import OneBodyMatrix
from pmps.measure.quasihole_shapes import APART, PROFILE_RADIUS, QuasiholeShape, shapes_of
from pmps.mps.charts import Chart
from pmps.pinned.arrangement import Pin
from pmps.results.quasihole_density import QuasiholeDensity
from pmps.states.state import State

MAP_BYTES = 60e6


def with_quasiholes(
    matrices: Sequence[OneBodyMatrix],
    pins: Sequence[Pin],
    state: State,
    chart: Chart,
    truncated: bool,
) -> QuasiholeDensity:
    """The density from each species' matrix. The shapes have the errors of their windows."""
    matrix = OneBodyMatrix(matrices[0].orbitals, np.sum([own.values for own in matrices], axis=0))
    by_species = np.array([own.occupations for own in matrices]) if len(matrices) > 1 else None
    geometry, occupations = chart.geometry, matrix.occupations
    result = QuasiholeDensity(
        orbitals=np.array(matrix.orbitals),
        occupations=occupations,
        occupations_by_species=by_species,
        position=np.zeros(0),
        density=np.zeros(0),
        truncated=truncated,
    )
    if not geometry.has_real_space:
        return result
    places = [pin.point.real for pin in pins]
    shown = min(places) - PROFILE_RADIUS, max(places) + PROFILE_RADIUS
    ends = geometry.extent(chart.orbitals, False) if chart.orbitals else shown
    line, (first, second) = np.linspace(*ends, CURVE_POINTS), chart.map_axes(*ends)
    rings = geometry.orbital_values(result.orbitals, line).T ** 2
    shapes = shapes_of(pins, state, chart, matrix)
    columns: dict[str, Any] = {}
    for name in ("charge", "spin", "radius"):
        values, errors = np.array([getattr(shape, name) for shape in shapes]).T
        columns |= {f"quasihole_{name}": values, f"quasihole_{name}_error": errors}
    return replace(
        result,
        position=line,
        density=occupations @ rings,
        density_by_species=None if by_species is None else by_species @ rings,
        map_x=first,
        map_y=second,
        density_map=matrix.density(chart, first[:, None] + 1j * second),
        quasihole_type=np.array([" × ".join(pins[i].kind.name for i in s.members) for s in shapes]),
        quasihole_position=np.array([(shape.centre.real, shape.centre.imag) for shape in shapes]),
        radial_distance=np.array([shape.radii for shape in shapes]),
        radial_density=np.array([shape.profile for shape in shapes]),
        warnings=tuple(filter(None, (_warning(shape, pins, chart) for shape in shapes))),
        **columns,
    )


def _warning(shape: QuasiholeShape, pins: Sequence[Pin], chart: Chart) -> str | None:
    where = f"the quasihole at {shape.centre.real:.3g},{shape.centre.imag:.3g}"
    spread = max(chart.distance(shape.centre, pins[i].point) for i in shape.members)
    if spread > chart.farthest / 3:
        return (
            "the quasiholes that are reported as one lie all round the sphere, so only their "
            "charge has a meaning; take more particles"
        )
    if chart.room(shape.centre) < 0:
        return (
            f"{where} lies outside the droplet, so it has no shape; move it, or take more particles"
        )
    if shape.room < APART - 1e-9:
        return (
            f"{where} is within {APART:g} magnetic lengths of the droplet's edge or of another, so "
            "its charge, spin and radius are rough; take more particles, or the infinite cylinder"
        )
    return None
