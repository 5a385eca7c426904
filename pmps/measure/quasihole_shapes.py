"""A quasihole's charge, spin and radius, from the density's deviation δρ from the bulk's.

    Q = −∫ δρ d²r,    J = ∫ (r²/2 − 1)·δρ d²r,    R² = ∫ |δρ|·r³ dr / ∫ |δρ|·r dr.

δρ oscillates as it decays, and a cylinder's density wave doesn't decay at all. So Q and J are taken
under a smooth window, whose edge lies half way to the nearest obstacle: another quasihole, an edge,
or the end of the data. How they change as that edge moves is part of their errors.
"""

from collections.abc import Sequence
from math import inf, pi, sqrt
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.special import erfc

from pmps.arrays import Floats, Numbers
from pmps.measure.one_body import OneBodyMatrix
from pmps.mps.charts import Chart, CylinderChart
from pmps.mps.geometry import Cylinder
from pmps.pinned.arrangement import Pin
from pmps.states.state import State, shift

# All in magnetic lengths. Closer quasiholes, or one closer to an edge, can't be told apart.
APART, PROFILE_RADIUS, _USUAL_ROOM = 8.0, 10.0, 32.0
_ROOM_BY_WIDTH, _EDGE_SHIFTS = 9.0, np.linspace(-1, 1, 5)
# The window damps a density wave of wavenumber k by e^{−(k·width)²/2}.
_WAVES_BY_WIDTH = 5.5
_LEAST_ROOM = 1.0
_ANGLES, _RADII = 96, 161


class QuasiholeShape(NamedTuple):
    """Of one quasihole, or of several `members` that lie close. Each number is (value, error).

    `profile` is the mean density on circles of the `radii`, and `room` the way to an obstacle.
    """

    members: list[int]
    centre: complex
    charge: tuple[float, float]
    spin: tuple[float, float]
    radius: tuple[float, float]
    radii: Floats
    profile: Floats
    room: float


def smooth_step(distances: Floats, width: float) -> Floats:
    """Falls from 1 to 0 at the distance 0."""
    step: Floats = erfc(distances / (sqrt(2) * width)) / 2
    return step


def smoothing_width(state: State, geometry: Cylinder) -> float:
    """That of a step which doesn't see the density wave."""
    return _WAVES_BY_WIDTH * sum(state.gaps(0)) / geometry.perimeter


def room_needed(state: State, geometry: Cylinder) -> float:
    """How far from the quasiholes the infinite cylinder's occupations must be known."""
    return max(_USUAL_ROOM, _ROOM_BY_WIDTH * smoothing_width(state, geometry))


def shapes_of(
    pins: Sequence[Pin], state: State, chart: Chart, matrix: OneBodyMatrix
) -> list[QuasiholeShape]:
    """One for each group of quasiholes that lie close."""
    distances = np.array([[chart.distance(a.point, b.point) for b in pins] for a in pins])
    count, labels = connected_components(distances < APART - 1e-9)
    groups = [np.flatnonzero(labels == label).tolist() for label in range(count)]
    return [_shape(members, pins, state, chart, matrix) for members in groups]


def _shape(
    members: list[int], pins: Sequence[Pin], state: State, chart: Chart, matrix: OneBodyMatrix
) -> QuasiholeShape:
    points = np.array([pins[i].point for i in members])
    fluxes = np.array([float(pins[i].kind.flux) for i in members])
    others = [pin.point for i, pin in enumerate(pins) if i not in members]
    centre = chart.centre(points, fluxes)
    spread = max(chart.distance(centre, point) for point in points)
    # The window's edge lies half way between the outermost member and the obstacle.
    room = min([chart.room(centre), *(chart.distance(centre, other) for other in others)])
    bulk = chart.bulk_density(float(state.filling), float(shift(state)))

    def deviation(radii: Floats) -> Floats:
        circles: Numbers = np.outer(radii, np.exp(2j * pi * (np.arange(_ANGLES) + 0.5) / _ANGLES))
        mean: Floats = matrix.density(chart, chart.around(centre, circles)).mean(axis=1)
        return mean - bulk

    along = 0.0
    if isinstance(chart, CylinderChart):
        gaps = (abs(centre.real - other.real) for other in others)
        along = min([chart.room_along(centre), room_needed(state, chart.geometry) + spread, *gaps])
    if isinstance(chart, CylinderChart) and along >= min(room, APART + spread):
        offsets = chart.nearest_image(points, centre) - centre
        stretch = np.average(offsets**2, weights=fluxes).real
        moments = _along_the_axis(matrix, state, chart.geometry, centre.real, stretch)
        charge, spin = _under_window(*moments, along, float(np.abs(offsets.real).max()))
    else:
        reach = room if chart.farthest < _USUAL_ROOM else min(room, _USUAL_ROOM + spread)
        nodes, weights = np.polynomial.legendre.leggauss(_RADII)
        stop = min(max(reach, 1.0), chart.farthest)
        radii = (nodes + 1) * stop / 2
        missing = -deviation(radii) * chart.circumference(radii) * weights * stop / 2
        spins = missing * (1 - chart.area_within(radii) / (2 * pi))
        charge, spin = _under_window(radii, missing, spins, reach, spread)
    radii = np.linspace(0, min(max(room / 2, 1.0), PROFILE_RADIUS + spread, chart.farthest), _RADII)
    profile = deviation(radii)
    sizes = np.abs(profile) * chart.circumference(radii)
    widths = np.sqrt(np.cumsum(sizes * radii**2)[1:] / np.cumsum(sizes)[1:])
    radius = float(widths[-1]), float(2 * abs(widths[-1] - widths[3 * _RADII // 4]))
    return QuasiholeShape(
        members, centre, charge, spin, radius, radii, profile + bulk, max(room, along)
    )


def _along_the_axis(
    matrix: OneBodyMatrix, state: State, geometry: Cylinder, centre: float, stretch: float
) -> tuple[Floats, Floats, Floats]:
    """Each orbital's distance, and its parts of Q and J.

    x² stands for r²/2, which is right for a round quasihole. A group has the mean x² − y²
    `stretch`.
    """
    distances = np.abs((np.array(matrix.orbitals) + 0.5) * geometry.spacing - centre)
    missing = float(state.filling) - matrix.occupations
    return distances, missing, missing * (0.5 + stretch / 2 - distances**2)


def _under_window(
    distances: Floats, charges: Floats, spins: Floats, room: float, spread: float
) -> list[tuple[float, float]]:
    """Q and J, with what they change by as the window's edge moves."""
    if room == inf:
        return [(float(parts.sum()), 0.0) for parts in (charges, spins)]
    if room - spread < _LEAST_ROOM:  # no window holds the quasiholes and leaves out the obstacle
        near = distances < spread + _LEAST_ROOM
        return [(float(own[near].sum()), max(np.abs(own).sum(), 1.0)) for own in (charges, spins)]
    free = room - spread
    edges = spread + free / 2 + _EDGE_SHIFTS * np.clip(free / 6, 1.0, 2.0)
    windows = smooth_step(distances - edges[:, None], free / _ROOM_BY_WIDTH)
    sums = (windows @ parts for parts in (charges, spins))
    return [(float(own[len(own) // 2]), float(np.ptp(own))) for own in sums]
