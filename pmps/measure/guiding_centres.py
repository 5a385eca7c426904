"""The guiding centres' structure factor ŝ, and the single-mode energy of their density waves.

A wave along the cylinder's axis, or a multipole about the sphere's, is ρ = Σ_j w_j·n_j. Then

    ŝ = ⟨δρ† δρ⟩ / N,    f = ⟨[ρ†, [H, ρ]]⟩ / 2N,    and the wave's energy is f / ŝ.

A term of H that changes ρ by Δ adds −|Δ|²/2 times its own expectation value to f.
"""

from math import ceil, factorial

import numpy as np

from pmps.arrays import Floats
from pmps.measure.energy import direct_elements, pair_terms
from pmps.measure.interactions import Interaction
from pmps.measure.multipoles import multipole_weights
from pmps.measure.pair_table import PairTable, connected, transfers
from pmps.mps.geometry import Cylinder, Sphere

_ROUNDED_AWAY = 1e-15


def cylinder_structure_factor(geometry: Cylinder, table: PairTable, k: Floats) -> Floats:
    """ŝ along the axis."""
    gap = np.arange(1 - table.values.shape[2], table.values.shape[2])
    factor: Floats = np.cos(np.outer(k, geometry.spacing * gap)) @ connected(table, gap)
    return factor


def small_k_coefficient(geometry: Cylinder, table: PairTable, power: int) -> tuple[float, float]:
    """That of k^power in ŝ on the infinite cylinder, and what the table's end may leave out."""
    gap = np.arange(1, table.values.shape[2])
    values = connected(table, gap)
    factors = 2 * (geometry.spacing * gap) ** power / factorial(power)
    counted = np.flatnonzero(np.abs(values) > _ROUNDED_AWAY).max(initial=0) + 1
    terms = (-1) ** (power // 2) * (factors * values)[:counted]
    # The partial sums oscillate as they settle.
    last_sums = np.cumsum(terms[::-1][: counted // 5 + 1])
    return float(terms.sum()), 2 * float(np.abs(last_sums).max())


def _sphere_waves(orbitals: int) -> Floats:
    """[order, j], with a mean square of 1, as a plane wave has."""
    waves: Floats = np.sqrt(orbitals) * multipole_weights(orbitals)
    return waves


def sphere_structure_factor(table: PairTable) -> Floats:
    """ŝ for each multipole order."""
    n, j = table.occupations, np.arange(len(table.occupations))
    covariance = table(j[:, None], j, j) + np.diag(table.occupation(j))
    covariance -= table.uncorrelated(j[:, None], j)
    waves = _sphere_waves(len(n))
    factor: Floats = np.einsum("li,ij,lj->l", waves, covariance, waves) / n.sum()
    return factor


def cylinder_oscillator_strength(
    geometry: Cylinder, table: PairTable, interaction: Interaction, k: Floats
) -> Floats:
    """f along the axis."""
    _, tabulated, gaps = table.values.shape
    hop = np.arange(1, ceil(interaction.reach / geometry.spacing) + 1)
    gap = np.arange(-gaps - tabulated, gaps + tabulated + 1)
    elements = direct_elements(geometry, interaction, hop, np.arange(gap[-1] + 1))[:, np.abs(gap)]
    terms = elements * np.array([transfers(table, own, gap) for own in hop.tolist()])
    by_hop, by_gap = (np.sin(np.outer(k, geometry.spacing * own) / 2) ** 2 for own in (hop, gap))
    strength: Floats = -8 * np.einsum("kh,hg,kg->k", by_hop, terms, by_gap, optimize=True)
    return strength


def sphere_oscillator_strength(
    sphere: Sphere, table: PairTable, interaction: Interaction
) -> Floats:
    """f for each multipole order."""
    waves, strength = _sphere_waves(sphere.orbitals), np.zeros(sphere.orbitals)
    for a, b, terms in pair_terms(sphere, table, interaction):
        of_pair = waves[:, a] + waves[:, b]
        strength -= np.tensordot((of_pair[:, :, None] - of_pair[:, None]) ** 2, terms) / 2
    per_particle: Floats = strength / table.occupations.sum()
    return per_particle
