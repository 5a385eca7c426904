"""Energies per particle, from the pair table.

Pseudopotentials mean H = Σ_m V_m Σ_pairs P_m, with P_m the projector on relative angular
momentum m. Coulomb energies are in units of e²/εℓ.
"""

from collections.abc import Mapping
from math import ceil, comb, exp, lgamma, pi, sqrt

import numpy as np
from scipy.linalg import eigh_tridiagonal
from scipy.special import i0e, roots_legendre, zeta

from pmps.arrays import Floats, Ints
from pmps.measure.expectations import PairTable
from pmps.measure.real_space import ORBITAL_REACH, connected, transfers
from pmps.mps.geometry import Cylinder, Geometry, Sphere


def pair_range(geometry: Cylinder, highest: int) -> int:
    """The separation in orbitals beyond which pseudopotentials up to V_highest have no effect."""
    return ceil(sqrt(2) * (sqrt(2 * highest + 1) + ORBITAL_REACH) / geometry.spacing)


def _hermite_functions(highest: int, x: Floats) -> Floats:
    rows = [np.zeros_like(x), np.exp(-(x**2) / 2) / pi**0.25]
    for m in range(highest):
        rows.append(sqrt(2 / (m + 1)) * x * rows[-1] - sqrt(m / (m + 1)) * rows[-2])
    return np.array(rows[1:])


def _relative_states(geometry: Geometry, total: int, highest: int) -> tuple[Ints, Floats]:
    """For two particles on the orbitals a and total − a: those a, and a row ⟨a|m⟩ for each m."""
    if isinstance(geometry, Cylinder):
        reach = pair_range(geometry, highest) // 2 + 1
        a = np.arange(total // 2 - reach, total // 2 + reach + 2)
        step = sqrt(2) * geometry.spacing
        return a, sqrt(step) * _hermite_functions(highest, step * (a - total / 2))
    if isinstance(geometry, Sphere):
        flux = geometry.orbitals - 1
        a = np.arange(max(total - flux, 0), min(total, flux) + 1)
        b = total - a
        # −2 L₁·L₂, which grows with m.
        diagonal = -2.0 * (a - flux / 2) * (b - flux / 2)
        hopping = -np.sqrt((a + 1.0) * (flux - a) * b * (flux - b + 1))
    else:
        a = np.arange(total + 1)
        diagonal, hopping = np.zeros(len(a)), -np.sqrt((a + 1.0) * (total - a))
    states = eigh_tridiagonal(diagonal, hopping[:-1])[1].T if len(a) > 1 else np.ones((1, 1))
    return a, states[: highest + 1]


def pseudopotential_energy(
    geometry: Geometry, table: PairTable, potentials: Mapping[int, float]
) -> float:
    """⟨H⟩/N."""
    count, energy = len(table.occupations), 0.0
    strengths = np.array([potentials.get(m, 0.0) for m in range(max(potentials) + 1)])
    for total in range(2 * count if table.periodic else 2 * count - 1):
        a, states = _relative_states(geometry, total, max(potentials))
        pairs = table(a[:, None], total - a[:, None], total - a)
        energy += np.einsum("m,ma,ad,md", strengths[: len(states)], states, pairs, states) / 2
    return float(energy / table.occupations.sum())


def coulomb_energy(geometry: Geometry, table: PairTable) -> float:
    """⟨H⟩/N with the background of the cylinder or the sphere; the disk has none."""
    if isinstance(geometry, Cylinder):
        return _cylinder_coulomb(geometry, table)
    flux = len(table.occupations) - 1
    if not isinstance(geometry, Sphere):
        potentials = {m: exp(lgamma(m + 0.5) - lgamma(m + 1)) / 2 for m in range(2 * flux + 1)}
        return pseudopotential_energy(geometry, table, potentials)
    # The chord distance's pseudopotentials (Fano, Ortolani and Colombo).
    norm = comb(2 * flux + 2, flux + 1) ** 2
    potentials = {
        m: 2
        * comb(2 * m, m)
        * comb(4 * flux - 2 * m + 2, 2 * flux - m + 1)
        / norm
        / geometry.radius
        for m in range(flux + 1)
    }
    background = float(table.occupations.sum()) / (2 * geometry.radius)
    return pseudopotential_energy(geometry, table, potentials) - background


def _cylinder_coulomb(geometry: Cylinder, table: PairTable) -> float:
    """E/N = (1/2L) Σ_ky ∫ dkx/2π · (2π/k) S(k), less the self-energy of a point charge.

    With S = 1 − e^{−k²/2} + e^{−k²/2}·ŝ, the first part is the filled level's energy, plus that of
    each electron's images round the cylinder.
    """
    perimeter, spacing = geometry.perimeter, geometry.spacing
    _, hops, gaps = table.values.shape
    far = ceil(400 / perimeter)
    r = perimeter * np.arange(1, far + 1)
    images = (1 / r - sqrt(pi / 2) * i0e(r**2 / 4)).sum() - zeta(3, far + 1) / (2 * perimeter**3)
    gap = np.arange(-gaps - hops, gaps + hops + 1)
    nodes, weights = roots_legendre(300 + int(4 * spacing * gap[-1]))
    kx, weights = 4.5 * (nodes + 1), 9 * weights  # from 0 to 9, and doubled for the negative half
    cosines = np.cos(np.outer(kx, spacing * gap))
    total = weights @ (np.exp(-(kx**2) / 2) / kx * ((cosines - 1) @ connected(table, gap)))
    for hop in range(1, ceil(ORBITAL_REACH / spacing) + 1):
        k = np.hypot(kx, spacing * hop)
        guiding = 1 + cosines @ transfers(table, np.array([hop]), gap)
        total += 2 * weights @ (np.exp(-(k**2) / 2) / k * guiding)
    if table.periodic:
        # The density wave's Bragg peaks, which a uniform background doesn't cancel.
        count = len(table.occupations)
        order = np.arange(1, ceil(2 * count * spacing) + 1)
        k, waves = 2 * pi * order / (count * spacing), np.fft.fft(table.occupations)[order % count]
        strengths = np.abs(waves) ** 2 * 2 * pi / (count * spacing * table.occupations.sum())
        total += 2 * strengths @ (np.exp(-(k**2) / 2) / k)
    return float(images - sqrt(pi / 8) + total / (2 * perimeter))
