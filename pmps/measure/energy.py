"""Energies per particle, from the pair table.

Pseudopotentials mean H = Σ_m V_m Σ_pairs P_m, with P_m the projector on relative angular
momentum m. Coulomb energies are in units of e²/εℓ.
"""

from collections.abc import Mapping
from math import ceil, pi, sqrt

import numpy as np
from scipy.special import i0e, roots_legendre, zeta

from pmps.measure.pair_correlation import connected, transfers
from pmps.measure.pair_table import PairTable
from pmps.mps.geometry import ORBITAL_REACH, Cylinder, Geometry

_ENTRIES_AT_ONCE = 2e6


def energy_bytes(geometry: Geometry, gaps: int, potentials: Mapping[int, float] | None) -> float:
    """The memory of an energy beside its table, whose lookup takes a dozen arrays at once."""
    if isinstance(geometry, Cylinder) and not potentials:
        return 8.0 * 30 * (gaps + _ENTRIES_AT_ONCE / 10)
    return 8.0 * 14 * (gaps + 4) ** 2


def energy_per_particle(
    geometry: Geometry, table: PairTable, potentials: Mapping[int, float] | None
) -> float:
    """Without `potentials`, the Coulomb energy."""
    if potentials:
        return pseudopotential_energy(geometry, table, potentials)
    return coulomb_energy(geometry, table)


def pseudopotential_energy(
    geometry: Geometry, table: PairTable, potentials: Mapping[int, float]
) -> float:
    """⟨H⟩/N."""
    count, energy = len(table.occupations), 0.0
    strengths = np.array([potentials.get(m, 0.0) for m in range(max(potentials) + 1)])
    for total in range(2 * count if table.periodic else 2 * count - 1):
        a, states = geometry.pair_states(total, max(potentials))
        pairs = table(a[:, None], total - a[:, None], total - a)
        energy += np.einsum("m,ma,ad,md", strengths[: len(states)], states, pairs, states) / 2
    return float(energy / table.occupations.sum())


def coulomb_energy(geometry: Geometry, table: PairTable) -> float:
    """⟨H⟩/N with the background of the cylinder or the sphere; the disk has none."""
    if isinstance(geometry, Cylinder):
        return _cylinder_coulomb(geometry, table)
    particles = float(table.occupations.sum())
    energy = pseudopotential_energy(geometry, table, geometry.coulomb_pseudopotentials())
    return energy + geometry.background_energy(particles)


def _cylinder_coulomb(geometry: Cylinder, table: PairTable) -> float:
    """E/N = (1/2L) Σ_ky ∫ dkx/2π · (2π/k) S(k), less the self-energy of a point charge.

    With S = 1 − e^{−k²/2} + e^{−k²/2}·ŝ, the first part is the filled level's energy, plus that of
    each electron's images round the cylinder.
    """
    perimeter, spacing = geometry.perimeter, geometry.spacing
    _, tabulated, gaps = table.values.shape
    far = ceil(400 / perimeter)
    r = perimeter * np.arange(1, far + 1)
    images = (1 / r - sqrt(pi / 2) * i0e(r**2 / 4)).sum() - zeta(3, far + 1) / (2 * perimeter**3)
    gap = np.arange(-gaps - tabulated, gaps + tabulated + 1)
    nodes, weights = roots_legendre(300 + int(4 * spacing * gap[-1]))
    kx, weights = 4.5 * (nodes + 1), 9 * weights  # from 0 to 9, and doubled for the negative half
    hops = np.arange(1, ceil(ORBITAL_REACH / spacing) + 1)
    k = np.hypot(kx, spacing * hops[:, None])
    along, kernels = weights * np.exp(-(kx**2) / 2) / kx, 2 * weights * np.exp(-(k**2) / 2) / k
    total = kernels.sum()
    for part in np.array_split(gap, ceil(len(gap) * len(kx) / _ENTRIES_AT_ONCE)):
        cosines = np.cos(np.outer(kx, spacing * part))
        total += along @ (cosines - 1) @ connected(table, part)
        # A hop beyond the table can only be an exchange, of two particles whose gap is within it.
        for hop, kernel in zip(
            hops if np.abs(part).min() < tabulated else hops[:tabulated], kernels
        ):
            total += kernel @ cosines @ transfers(table, np.array([hop]), part)
    if table.periodic:
        # The density wave's Bragg peaks, which a uniform background doesn't cancel.
        count = len(table.occupations)
        order = np.arange(1, ceil(2 * count * spacing) + 1)
        k, waves = 2 * pi * order / (count * spacing), np.fft.fft(table.occupations)[order % count]
        strengths = np.abs(waves) ** 2 * 2 * pi / (count * spacing * table.occupations.sum())
        total += 2 * strengths @ (np.exp(-(k**2) / 2) / k)
    return float(images - sqrt(pi / 8) + total / (2 * perimeter))
