"""Points on a surface, as complex numbers of the two coordinates that users give.

Those are (x, y) on the cylinder and the disk, and the angles (θ, φ) on the sphere. Each point lies
at some place on the geometry's *line*, turned by an *angle*: orbital j there is
φ_j(line)·e^{ij·angle}.
"""

from abc import ABC, abstractmethod
from math import inf, log, pi, sqrt

import numpy as np

from pmps.arrays import Complexes, Floats
from pmps.errors import InputError
from pmps.mps.geometry import Cylinder, Disk, Geometry, Sphere

_POLE = 1e4  # stands for the infinite |ln z| of a pole
_FARTHEST = 2000.0
_MAP_STEP, _MOST_MAP_POINTS = 0.2, 300


def _steps(start: float, stop: float, scale: float = 1.0) -> Floats:
    count = round(np.clip(scale * (stop - start) / _MAP_STEP, 60, _MOST_MAP_POINTS))
    return np.linspace(start, stop, count + 1)


class Chart(ABC):
    """`orbitals` are a droplet's, and None on the infinite cylinder."""

    def __init__(self, geometry: Geometry, orbitals: int | None) -> None:
        self.geometry, self.orbitals = geometry, orbitals

    def point(self, x: float, y: float) -> complex:
        """Refuses what isn't on the surface."""
        if max(abs(x), abs(y)) > _FARTHEST:
            raise InputError(
                f"the position {x:g},{y:g} is off the surface; keep both numbers within "
                f"±{_FARTHEST:g} magnetic lengths"
            )
        return complex(x, y)

    @abstractmethod
    def polar(self, points: Complexes) -> tuple[Floats, Floats]:
        """The places on the line, and the angles."""

    @abstractmethod
    def log_modulus(self, line: float) -> float:
        """ln |z|, in the scale of z that the geometry's weights have."""

    @abstractmethod
    def orbitals_before(self, line: float) -> float:
        """The flux between the start of the line and this place."""

    def distance(self, first: complex, second: complex) -> float:
        """The shortest one, on the surface."""
        return abs(first - second)

    def around(self, centre: complex, offsets: Complexes) -> Complexes:
        """The points at the distances and in the directions of these offsets."""
        return centre + offsets

    def centre(self, points: Complexes, weights: Floats) -> complex:
        """The weighted mean of some nearby points."""
        return complex(np.average(points, weights=weights))

    def area_within(self, radii: Floats) -> Floats:
        """The area of circles."""
        return pi * radii**2

    def circumference(self, radii: Floats) -> Floats:
        """The length of circles."""
        return 2 * pi * radii

    @abstractmethod
    def room(self, centre: complex) -> float:
        """The distance from a point to the droplet's edge, or to its own image."""

    @property
    def farthest(self) -> float:
        """The largest distance between two points."""
        return inf

    def bulk_density(self, filling: float, shift: float) -> float:
        """Of the state without quasiholes."""
        return filling / (2 * pi)

    @abstractmethod
    def map_axes(self, start: float, stop: float) -> tuple[Floats, Floats]:
        """The two coordinates of a map that shows this stretch of the line."""


class CylinderChart(Chart):
    """z = e^{2π(x + iy)/L}."""

    geometry: Cylinder

    def polar(self, points: Complexes) -> tuple[Floats, Floats]:
        return points.real, points.imag * self.geometry.spacing

    def log_modulus(self, line: float) -> float:
        return line * self.geometry.spacing

    def orbitals_before(self, line: float) -> float:
        return line / self.geometry.spacing

    def nearest_image(self, points: Complexes, near: complex) -> Complexes:
        """The points, moved round the cylinder as close as they get to another."""
        length = self.geometry.perimeter
        return points - 1j * length * np.round((points - near).imag / length)

    def distance(self, first: complex, second: complex) -> float:
        return float(abs(self.nearest_image(np.array(first), second) - second))

    def centre(self, points: Complexes, weights: Floats) -> complex:
        return super().centre(self.nearest_image(points, points[0]), weights)

    def room_along(self, centre: complex) -> float:
        """The same along the axis alone."""
        if self.orbitals is None:
            return inf
        return min(centre.real, self.orbitals * self.geometry.spacing - centre.real)

    def room(self, centre: complex) -> float:
        return min(self.room_along(centre), self.geometry.perimeter)

    def map_axes(self, start: float, stop: float) -> tuple[Floats, Floats]:
        half = self.geometry.perimeter / 2
        return _steps(start, stop), _steps(-half, half)


class DiskChart(Chart):
    """z = x + iy. It serves the annulus too, whose orbitals have no place."""

    orbitals: int

    def polar(self, points: Complexes) -> tuple[Floats, Floats]:
        return np.abs(points), np.angle(points)

    def log_modulus(self, line: float) -> float:
        scale = log(self.orbitals) / 2 if isinstance(self.geometry, Disk) else 0.0
        return log(line) - scale if line else -_POLE

    def orbitals_before(self, line: float) -> float:
        if isinstance(self.geometry, Disk):
            return line**2 / 2
        return self.orbitals * line**2 / (1 + line**2)

    def room(self, centre: complex) -> float:
        return sqrt(2 * self.orbitals) - abs(centre)

    def map_axes(self, start: float, stop: float) -> tuple[Floats, Floats]:
        return _steps(-stop, stop), _steps(-stop, stop)


class SphereChart(Chart):
    """z = tan(θ/2)·e^{iφ}."""

    geometry: Sphere
    orbitals: int

    def point(self, x: float, y: float) -> complex:
        # π may have been rounded up.
        if not 0 <= x <= pi + 1e-3:
            raise InputError(
                f"the position {x:g},{y:g} is off the sphere: give the angles θ,φ in radians, with "
                "θ from 0 at the north pole to π at the south pole"
            )
        return super().point(min(x, pi), y)

    def polar(self, points: Complexes) -> tuple[Floats, Floats]:
        return points.real * self.geometry.radius, points.imag

    def log_modulus(self, line: float) -> float:
        half = line / self.geometry.radius / 2
        if not 0 < half < pi / 2 - 1e-15:
            return _POLE if half else -_POLE
        return log(np.tan(half))

    def orbitals_before(self, line: float) -> float:
        return float(self.orbitals * np.sin(line / self.geometry.radius / 2) ** 2)

    @staticmethod
    def _directions(points: Complexes | complex) -> Floats:
        polar, azimuth = points.real, points.imag
        ring = np.sin(polar)
        return np.stack([ring * np.cos(azimuth), ring * np.sin(azimuth), np.cos(polar)], axis=-1)

    @staticmethod
    def _points(directions: Floats) -> Complexes:
        x, y, z = np.moveaxis(directions, -1, 0)
        points: Complexes = np.arctan2(np.hypot(x, y), z) + 1j * np.arctan2(y, x)
        return points

    def distance(self, first: complex, second: complex) -> float:
        chord = np.linalg.norm(self._directions(first) - self._directions(second))
        return float(2 * self.geometry.radius * np.arcsin(min(chord / 2, 1.0)))

    def around(self, centre: complex, offsets: Complexes) -> Complexes:
        south = self._directions(centre + pi / 2)
        east = self._directions(complex(pi / 2, centre.imag + pi / 2))
        frame = np.array([south, east, self._directions(centre)])
        local = np.abs(offsets) / self.geometry.radius + 1j * np.angle(offsets)
        return self._points(self._directions(local) @ frame)

    def centre(self, points: Complexes, weights: Floats) -> complex:
        if len(set(points.tolist())) == 1:
            return complex(points[0])
        return complex(self._points(weights @ self._directions(points)))

    def area_within(self, radii: Floats) -> Floats:
        radius = self.geometry.radius
        areas: Floats = 2 * pi * radius**2 * (1 - np.cos(radii / radius))
        return areas

    def circumference(self, radii: Floats) -> Floats:
        lengths: Floats = 2 * pi * self.geometry.radius * np.sin(radii / self.geometry.radius)
        return lengths

    def room(self, centre: complex) -> float:
        return inf

    @property
    def farthest(self) -> float:
        return pi * self.geometry.radius

    def bulk_density(self, filling: float, shift: float) -> float:
        return filling * (1 + shift / (self.orbitals - 1)) / (2 * pi)

    def map_axes(self, start: float, stop: float) -> tuple[Floats, Floats]:
        return _steps(0, pi, self.geometry.radius), _steps(-pi, pi, self.geometry.radius)


def chart_of(geometry: Geometry, orbitals: int | None) -> Chart:
    """The chart that suits a geometry."""
    kinds: dict[str, type[Chart]] = {"cylinder": CylinderChart, "sphere": SphereChart}
    return kinds.get(geometry.name, DiskChart)(geometry, orbitals)
