"""The density in real space, from the occupations.

Curves run along the cylinder's axis, a meridian of the sphere, or a radius of the disk. Lengths
are in magnetic lengths. On the cylinder, x = 0 is half an orbital before the first.
"""

from math import ceil

import numpy as np

from pmps.arrays import Floats, Ints
from pmps.mps.geometry import ORBITAL_REACH, Cylinder, Geometry
from pmps.results.density import Density

CURVE_POINTS = 241


def nearby_orbitals(geometry: Geometry, count: int, periodic: bool, stop: float) -> Ints:
    """The orbitals that matter up to the position `stop`."""
    if not (periodic and isinstance(geometry, Cylinder)):
        return np.arange(count)
    return np.arange(
        -ceil(ORBITAL_REACH / geometry.spacing), ceil((stop + ORBITAL_REACH) / geometry.spacing)
    )


def density_profile(
    geometry: Geometry, occupations: Floats, periodic: bool, truncated: bool
) -> Density:
    """ρ = Σ_j ⟨n_j⟩ |φ_j|²."""
    positions: Floats = np.zeros(0)
    density = positions
    if geometry.has_real_space:
        count = len(occupations)
        start, stop = geometry.extent(count, periodic)
        positions = np.linspace(start, stop, _point_count(stop - start))
        orbitals = nearby_orbitals(geometry, count, periodic, stop)
        density = geometry.orbital_values(orbitals, positions) ** 2 @ occupations[orbitals % count]
    return Density(
        occupations=occupations, position=positions, density=density, truncated=truncated
    )


def _point_count(length: float) -> int:
    return max(CURVE_POINTS, min(int(8 * length), 4001))


def profile_bytes(geometry: Geometry, count: int, periodic: bool) -> float:
    """The memory of `density_profile`: a few arrays of every orbital at every point."""
    if not geometry.has_real_space:
        return 0.0
    start, stop = geometry.extent(count, periodic)
    return (
        8.0 * 4 * _point_count(stop - start) * len(nearby_orbitals(geometry, count, periodic, stop))
    )
