"""Densities, pair correlations and structure factors, from occupations and the pair table.

Curves run along the cylinder's axis, a meridian of the sphere, or a radius of the disk. Lengths
are in magnetic lengths. On the cylinder, x = 0 is half an orbital before the first.
"""

from math import ceil, pi
from typing import Any

import numpy as np
from scipy.special import eval_genlaguerre, eval_legendre, gammaln, xlogy

from pmps.arrays import Floats, Ints
from pmps.measure.expectations import PairTable
from pmps.measure.results import Correlations, Density
from pmps.mps.geometry import Cylinder, Disk, Geometry, Sphere

# Two orbitals this far apart, in magnetic lengths, overlap by less than 1e-10.
ORBITAL_REACH = 7.0
_POINTS = 241
_LONGEST_DISTANCE = 12.0
_WAVENUMBERS = np.linspace(0, 5, 101)


def orbital_values(geometry: Geometry, orbitals: Ints, positions: Floats) -> Floats:
    """φ_j along the line, where it is real; a row for each position."""
    j, x = orbitals, positions[:, None]
    if isinstance(geometry, Cylinder):
        logs = -((x - (j + 0.5) * geometry.spacing) ** 2) - np.log(geometry.perimeter * pi**0.5)
    elif isinstance(geometry, Sphere):
        flux, south = geometry.orbitals - 1, np.sin(x / geometry.radius / 2) ** 2
        logs = gammaln(flux + 2) - gammaln(j + 1) - gammaln(flux - j + 1) - np.log(2 * pi * flux)
        logs = logs + xlogy(j, south) + xlogy(flux - j, 1 - south)
    else:
        logs = xlogy(j, x**2 / 2) - x**2 / 2 - gammaln(j + 1) - np.log(2 * pi)
    values: Floats = np.exp(logs / 2)
    return values


def _extent(geometry: Geometry, count: int, periodic: bool) -> tuple[float, float]:
    """The stretch of the line that shows the whole droplet, or the unit cell."""
    if isinstance(geometry, Cylinder):
        margin = 0.0 if periodic else 5.0
        return -margin, count * geometry.spacing + margin
    return 0.0, pi * geometry.radius if isinstance(geometry, Sphere) else (2 * count) ** 0.5 + 5


def _nearby(geometry: Geometry, count: int, periodic: bool, stop: float) -> Ints:
    """The orbitals that matter up to the position `stop`."""
    if not (periodic and isinstance(geometry, Cylinder)):
        return np.arange(count)
    return np.arange(
        -ceil(ORBITAL_REACH / geometry.spacing), ceil((stop + ORBITAL_REACH) / geometry.spacing)
    )


def has_real_space(geometry: Geometry) -> bool:
    """Not the annulus, nor a sphere of one orbital, which has no size."""
    return isinstance(geometry, Cylinder | Disk) or (
        isinstance(geometry, Sphere) and geometry.orbitals > 1
    )


def density_profile(
    geometry: Geometry, occupations: Floats, periodic: bool, truncated: bool
) -> Density:
    """ρ = Σ_j ⟨n_j⟩ |φ_j|²."""
    positions: Floats = np.zeros(0)
    density = positions
    if has_real_space(geometry):
        count = len(occupations)
        start, stop = _extent(geometry, count, periodic)
        positions = np.linspace(start, stop, max(_POINTS, min(int(8 * (stop - start)), 4001)))
        orbitals = _nearby(geometry, count, periodic, stop)
        density = orbital_values(geometry, orbitals, positions) ** 2 @ occupations[orbitals % count]
    return Density(
        occupations=occupations, position=positions, density=density, truncated=truncated
    )


def hops_needed(geometry: Geometry, orbitals: int | None) -> int:
    """How far a pair must hop in the table for the curves to be converged."""
    if isinstance(geometry, Cylinder):
        reach = ceil(ORBITAL_REACH / geometry.spacing)
        return reach if orbitals is None else min(reach, (orbitals - 1) // 2)
    return (geometry.orbitals - 1) // 2 if isinstance(geometry, Disk) else 0


def correlation_curves(geometry: Geometry, table: PairTable, truncated: bool) -> Correlations:
    """All curves of `Correlations`."""
    count = len(table.occupations)
    i = np.arange(count)[:, None]
    j = i + np.arange(table.values.shape[2]) if table.periodic else i.T
    products = table(i, j, j) + table.occupation(i) * (i == j)
    nothing: Floats = np.zeros(0)
    distance = pair = propagator = wavenumber = structure = nothing
    if has_real_space(geometry):
        distance, pair, propagator = _from_reference_point(geometry, table)
        wavenumber, structure = _structure_factor(geometry, table)
    return Correlations(
        occupations=table.occupations,
        occupation_correlations=products,
        distance=distance,
        pair_correlation=pair,
        propagator=propagator,
        wavenumber=wavenumber,
        structure_factor=structure,
        truncated=truncated,
    )


def _from_reference_point(geometry: Geometry, table: PairTable) -> tuple[Floats, Floats, Floats]:
    """g(r) and ⟨ψ†(0) ψ(r)⟩, from the cut, the cylinder's middle, the pole or the origin."""
    count = len(table.occupations)
    origin, stop = _extent(geometry, count, table.periodic)
    if isinstance(geometry, Cylinder):
        origin, stop = (0.0, _LONGEST_DISTANCE) if table.periodic else ((origin + stop) / 2, stop)
    distance = np.linspace(0, stop - origin, _POINTS)
    orbitals = _nearby(geometry, count, table.periodic, stop)
    values = orbital_values(geometry, orbitals, origin + distance)
    propagator = values @ (values[0] * table.occupation(orbitals))
    if isinstance(geometry, Cylinder) and table.periodic:
        return distance, _averaged_pair_correlation(geometry, table, distance), propagator
    pair = np.zeros(len(distance))
    for a in orbitals[values[0] > 1e-12 * values[0].max()]:
        b, d = orbitals[:, None], orbitals[values[0] > 1e-12 * values[0].max()]
        c = a + b - d
        terms = table(a, b, c) * values[0, a] * values[0, d] * ((c >= 0) & (c < count))
        pair += np.einsum("xb,bd,xbd->x", values, terms, values[:, c.clip(0, count - 1)])
    particles = table.occupations.sum()
    area = 2 * pi * (count - 1 if isinstance(geometry, Sphere) else count)
    return distance, pair / (particles / area) ** 2, propagator


def transfers(table: PairTable, hop: Ints, gap: Ints) -> Floats:
    """Σ_a ⟨c†_a c†_{a+gap−hop} c_{a+gap} c_{a−hop}⟩ / N: the pairs `gap` apart that swap `hop`."""
    total: Any = sum(table(a, a + gap - hop, a + gap) for a in range(len(table.occupations)))
    result: Floats = total / table.occupations.sum()
    return result


def connected(table: PairTable, gap: Ints) -> Floats:
    """Σ_a ⟨δn_a δn_{a+gap}⟩ / N."""
    a = np.arange(len(table.occupations))[:, None]
    mean = (table.occupation(a) * table.occupation(a + gap)).sum(axis=0) / table.occupations.sum()
    result: Floats = transfers(table, np.zeros(1, int), gap) + (gap == 0) - mean
    return result


def _averaged_pair_correlation(geometry: Cylinder, table: PairTable, distance: Floats) -> Floats:
    """g along the axis, averaged over the first particle's position in the unit cell."""
    spacing, filling = geometry.spacing, table.occupations.mean()
    gap = _nearby(geometry, 0, True, distance[-1])
    hop = np.arange(1 - table.values.shape[1], table.values.shape[1])
    by_gap = np.exp(-((spacing * hop) ** 2) / 2) @ transfers(table, hop[:, None], gap)
    gaussians = np.exp(-((distance[:, None] - spacing * gap) ** 2) / 2) / np.sqrt(2 * pi)
    pair: Floats = gaussians @ by_gap * spacing / filling
    return pair


def _structure_factor(geometry: Geometry, table: PairTable) -> tuple[Floats, Floats]:
    """S = ⟨δρ_k δρ_{−k}⟩ / N. On the sphere ρ_k is the multipole of order k·R."""
    count, k = len(table.occupations), _WAVENUMBERS
    if isinstance(geometry, Cylinder):
        gap = np.arange(1 - table.values.shape[2], table.values.shape[2])
        guiding = np.cos(np.outer(k, geometry.spacing * gap)) @ connected(table, gap)
        return k, 1 + np.exp(-(k**2) / 2) * (guiding - 1)
    n, j = table.occupations, np.arange(count)
    if isinstance(geometry, Sphere):
        cosines, weights = np.polynomial.legendre.leggauss(2 * count)
        values = orbital_values(geometry, j, geometry.radius * np.arccos(cosines))
        shares = values**2 * weights[:, None] * 2 * pi * geometry.radius**2
        harmonics = np.sqrt(2 * j[:, None] + 1) * eval_legendre(j[:, None], cosines)
        means, pairs = harmonics @ shares, table(j[:, None], j, j) - np.outer(n, n)
        variance = harmonics**2 @ shares @ n + np.einsum("li,ij,lj->l", means, pairs, means)
        return j / geometry.radius, variance / n.sum()
    low, hop, x = np.minimum.outer(j, j), np.abs(j[:, None] - j), k[:, None, None] ** 2 / 2
    sizes = np.exp((gammaln(low + 1) - gammaln(low + hop + 1) + xlogy(hop, x)) / 2 - x)
    form = sizes * eval_genlaguerre(low, hop, x)
    total = -((np.einsum("kjj->kj", form) @ n) ** 2)
    for a in range(count):
        b, d = j[:, None], j
        c = a + b - d
        terms = table(a, b, c) * ((c >= 0) & (c < count))
        total += np.einsum("kd,bd,kbd->k", form[:, a], terms, form[:, b, c.clip(0, count - 1)])
    return k, 1 + total / n.sum()
