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
    geometry: Geometry, by_species: Floats, periodic: bool, truncated: bool
) -> Density:
    """ρ = Σ_j ⟨n_j⟩ |φ_j|², from a row of occupations for each species."""
    positions: Floats = np.zeros(0)
    density: Floats = np.zeros((len(by_species), 0))
    if geometry.has_real_space:
        count = by_species.shape[1]
        start, stop = geometry.extent(count, periodic)
        positions = np.linspace(start, stop, _point_count(stop - start))
        orbitals = nearby_orbitals(geometry, count, periodic, stop)
        density = (
            by_species[:, orbitals % count] @ geometry.orbital_values(orbitals, positions).T ** 2
        )
    return Density(
        occupations=by_species.sum(axis=0),
        position=positions,
        density=density.sum(axis=0),
        truncated=truncated,
        occupations_by_species=by_species if len(by_species) > 1 else None,
        density_by_species=density if len(by_species) > 1 else None,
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
