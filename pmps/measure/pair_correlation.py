"""Pair correlations and structure factors, from the pair table, along the line of density.py."""

from dataclasses import replace
from math import pi

import numpy as np
from scipy.special import eval_genlaguerre, eval_legendre, gammaln, xlogy

from pmps.arrays import Floats, Ints
from pmps.measure.density import CURVE_POINTS, nearby_orbitals
from pmps.measure.guiding_centres import cylinder_structure_factor, sphere_structure_factor
from pmps.measure.pair_table import Channel, PairTable, transfers
from pmps.measure.torus_pairs import Lattice, TorusTable
from pmps.mps.geometry import ORBITAL_REACH, Cylinder, Disk, Geometry, Sphere
from pmps.results.correlations import Correlations

_LONGEST_DISTANCE = 12.0
_WAVES, _HIGHEST_WAVENUMBER, _MAP_POINTS = 101, 5.0, 41
_SPECIES_PAIRS = np.array([[[1, 0], [0, 0]], [[0, 0.5], [0.5, 0]], [[0, 0], [0, 1]]])


def curves_bytes(geometry: Geometry, count: int, gaps: int, periodic: bool) -> float:
    """The memory of `correlation_curves`. Looking up the table takes a dozen arrays at once."""
    numbers = 14.0 * count * gaps
    if isinstance(geometry, Cylinder):
        near = 2 * ORBITAL_REACH / geometry.spacing
        both_ends = 1 if periodic else min(near, count)
        numbers += (
            4 * CURVE_POINTS * both_ends * (2 * near if periodic else count) + 4 * _WAVES * gaps
        )
    elif isinstance(geometry, Disk):
        numbers += 5 * _WAVES * count**2
    return 8 * numbers


def correlation_curves(geometry: Geometry, table: PairTable, truncated: bool) -> Correlations:
    """All curves of `Correlations`."""
    count = len(table.occupations)
    i = np.arange(count)[:, None]
    j = i + np.arange(table.values.shape[2]) if table.periodic else i.T
    products = table(i, j, j) + table.occupation(i) * (i == j)
    nothing: Floats = np.zeros(0)
    distance = pair = propagator = wavenumber = structure = guiding = nothing
    if isinstance(table, TorusTable):
        distance, pair, propagator = _along_the_torus(table)
        wavenumber, structure, guiding = _on_the_lattice(table)
    elif geometry.has_real_space:
        distance, pair, propagator = _from_reference_point(geometry, table)
        wavenumber, structure, guiding = _structure_factors(geometry, table)
    curves = Correlations(
        occupations=table.occupations,
        occupation_correlations=products,
        distance=distance,
        pair_correlation=pair,
        propagator=propagator,
        wavenumber=wavenumber,
        structure_factor=structure,
        guiding_centre_structure_factor=guiding,
        truncated=truncated,
    )
    if table.chosen_weights is not None:
        return curves
    if isinstance(table, TorusTable):
        curves = _in_both_directions(curves, table)
    if len(table.by_species) == 1:
        return curves
    parts = [correlation_curves(geometry, table.weighted(own), truncated) for own in _SPECIES_PAIRS]
    by_pair = np.array([[0, 1], [1, 2]])
    return replace(
        curves,
        occupations_by_species=table.by_species,
        occupation_correlations_by_species=_products_by_species(table, i, j),
        pair_correlation_by_species=np.array([own.pair_correlation for own in parts])[by_pair],
        structure_factor_by_species=np.array([own.structure_factor for own in parts])[by_pair],
    )


def _products_by_species(table: PairTable, i: Ints, j: Ints) -> Floats:
    """⟨n_iα n_jβ⟩, by α, β, i and the column of j."""
    products = np.zeros((2, 2, *np.broadcast(i, j).shape))
    for first, last in np.ndindex(2, 2):
        ahead, behind = (
            table.by_channel[Channel(*own)][:, 0] for own in ((first, last), (last, first))
        )
        products[first, last] = np.where(
            j >= i, ahead[i, abs(j - i)], behind[j % len(behind), abs(j - i)]
        )
        products[first, last] += table.by_species[first, i] * (i == j) * (first == last)
    return products


def _from_reference_point(geometry: Geometry, table: PairTable) -> tuple[Floats, Floats, Floats]:
    """g(r) and ⟨ψ†(0) ψ(r)⟩, from the cut, the cylinder's middle, the pole or the origin."""
    count = len(table.occupations)
    origin, stop = geometry.extent(count, table.periodic)
    if isinstance(geometry, Cylinder):
        origin, stop = (0.0, _LONGEST_DISTANCE) if table.periodic else ((origin + stop) / 2, stop)
    distance = np.linspace(0, stop - origin, CURVE_POINTS)
    orbitals = nearby_orbitals(geometry, count, table.periodic, stop)
    values = geometry.orbital_values(orbitals, origin + distance)
    propagator = values @ (values[0] * table.occupation(orbitals))
    if isinstance(geometry, Cylinder) and table.periodic:
        return distance, _averaged_pair_correlation(geometry, table, distance), propagator
    pair = np.zeros(len(distance))
    b, d = orbitals[:, None], orbitals[values[0] > 1e-12 * values[0].max()]
    for a in d:
        c = a + b - d
        terms = table(a, b, c) * values[0, a] * values[0, d] * ((c >= 0) & (c < count))
        pair += np.einsum("xb,bd,xbd->x", values, terms, values[:, c.clip(0, count - 1)])
    density = table.occupations.sum() / geometry.area(count)
    return distance, pair / density**2 / (table.pair_share or 1.0), propagator


def _averaged_pair_correlation(geometry: Cylinder, table: PairTable, distance: Floats) -> Floats:
    """g along the axis, averaged over the first particle's position in the unit cell."""
    spacing, filling = geometry.spacing, table.occupations.mean()
    gap = nearby_orbitals(geometry, 0, True, distance[-1])
    reach, tabulated = geometry.longest_hop(None), table.values.shape[1]
    hop = np.arange(-reach, reach + 1)
    weights, by_gap = np.exp(-((spacing * hop) ** 2) / 2), np.zeros(len(gap))
    # A hop beyond the table can only be an exchange, of two particles whose gap is within it.
    direct, close = np.abs(hop) < tabulated, np.abs(gap) < tabulated
    by_gap += weights[direct] @ transfers(table, hop[direct, None], gap)
    by_gap[close] += weights[~direct] @ transfers(table, hop[~direct, None], gap[close])
    gaussians = np.exp(-((distance[:, None] - spacing * gap) ** 2) / 2) / np.sqrt(2 * pi)
    pair: Floats = gaussians @ by_gap * spacing / filling / table.pair_share
    return pair


def _with_form_factor(table: PairTable, k: Floats, guiding: Floats) -> Floats:
    """S from ŝ, in the plane."""
    return table.own_share + np.exp(-(k**2) / 2) * (guiding - table.own_share)


def _along_the_torus(table: TorusTable) -> tuple[Floats, Floats, Floats]:
    """g(r) and ⟨ψ†(0) ψ(r)⟩ along the axis, once round. Both are averaged along the perimeter."""
    torus = table.torus
    distance = np.linspace(0, torus.length, CURVE_POINTS)
    orbitals = nearby_orbitals(torus, torus.orbitals, True, torus.length)
    values = torus.orbital_values(orbitals, distance)
    propagator = values @ (values[0] * table.occupation(orbitals % torus.orbitals))
    return distance, table.pair_correlation(distance, 0 * distance), propagator


def _on_the_lattice(table: TorusTable) -> tuple[Floats, Floats, Floats]:
    """k, S and ŝ."""
    lattice = Lattice.within(table.torus, _HIGHEST_WAVENUMBER).half()
    guiding = table.guiding_centre_structure_factor(lattice)
    return lattice.q, _with_form_factor(table, lattice.q, guiding), guiding


def _in_both_directions(curves: Correlations, table: TorusTable) -> Correlations:
    """With the waves' directions, and g over the whole torus."""
    torus, steps = table.torus, np.linspace(0, 1, _MAP_POINTS)
    lattice, x = Lattice.within(torus, _HIGHEST_WAVENUMBER).half(), torus.length * steps[:, None]
    return replace(
        curves,
        wavevector=np.column_stack([lattice.q_x, lattice.q_y]),
        pair_correlation_map=table.pair_correlation(x, torus.slant * x + torus.perimeter * steps),
    )


def _structure_factors(geometry: Geometry, table: PairTable) -> tuple[Floats, Floats, Floats]:
    """k, S = ⟨δρ_k δρ_{−k}⟩ / N and ŝ, which in the plane is S without the orbitals' form factor.

    On the sphere ρ_k is the multipole of order k·R.
    """
    count, k = len(table.occupations), np.linspace(0, _HIGHEST_WAVENUMBER, _WAVES)
    if isinstance(geometry, Cylinder):
        guiding = cylinder_structure_factor(geometry, table, k)
        return k, _with_form_factor(table, k, guiding), guiding
    n, j = table.occupations, np.arange(count)
    if isinstance(geometry, Sphere):
        cosines, weights = np.polynomial.legendre.leggauss(2 * count)
        values = geometry.orbital_values(j, geometry.radius * np.arccos(cosines))
        shares = values**2 * weights[:, None] * 2 * pi * geometry.radius**2
        harmonics = np.sqrt(2 * j[:, None] + 1) * eval_legendre(j[:, None], cosines)
        means = harmonics @ shares
        pairs = table(j[:, None], j, j) - table.uncorrelated(j[:, None], j)
        variance = harmonics**2 @ shares @ table.occupation(j)
        variance += np.einsum("li,ij,lj->l", means, pairs, means)
        return j / geometry.radius, variance / n.sum(), sphere_structure_factor(table)
    low, hop, x = np.minimum.outer(j, j), np.abs(j[:, None] - j), k[:, None, None] ** 2 / 2
    sizes = np.exp((gammaln(low + 1) - gammaln(low + hop + 1) + xlogy(hop, x)) / 2 - x)
    form = sizes * eval_genlaguerre(low, hop, x)
    waves = np.einsum("kjj->kj", form) @ table.by_species.T
    total = -(waves @ table.weights * waves).sum(axis=1)
    for a in range(count):
        b, d = j[:, None], j
        c = a + b - d
        terms = table(a, b, c) * ((c >= 0) & (c < count))
        total += np.einsum("kd,bd,kbd->k", form[:, a], terms, form[:, b, c.clip(0, count - 1)])
    total /= n.sum()
    return k, table.own_share + total, table.own_share + np.exp(k**2 / 2) * total
