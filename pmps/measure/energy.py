"""Energies per particle, from the pair table."""

from collections.abc import Iterator
from math import ceil, log, pi

import numpy as np

from pmps.arrays import Floats, Ints
from pmps.measure.interactions import Coulomb, Hamiltonian, Interaction, gauss_nodes
from pmps.measure.pair_table import PairTable, connected, transfers
from pmps.measure.torus_pairs import TorusTable
from pmps.mps.geometry import Cylinder, Geometry

_ENTRIES_AT_ONCE = 2e6


def energy_bytes(geometry: Geometry, gaps: int, hamiltonian: Hamiltonian) -> float:
    """The memory of an energy beside its table, whose lookup takes a dozen arrays at once."""
    if isinstance(geometry, Cylinder) and hamiltonian.is_coulomb:
        return 8.0 * 30 * (gaps + _ENTRIES_AT_ONCE / 10)
    return 8.0 * 14 * (gaps + 4) ** 2


def parts_of(table: PairTable, hamiltonian: Hamiltonian) -> list[tuple[PairTable, Interaction]]:
    """Each interaction, with the table of the pairs on which it acts."""
    terms = hamiltonian.terms(len(table.by_species))
    return [(table if weights is None else table.weighted(weights), own) for weights, own in terms]


def energy_per_particle(geometry: Geometry, table: PairTable, hamiltonian: Hamiltonian) -> float:
    """⟨H⟩/N. On the cylinder and the sphere, each species has its own Coulomb background."""
    return sum(_energy(geometry, *part) for part in parts_of(table, hamiltonian))


def _energy(geometry: Geometry, table: PairTable, interaction: Interaction) -> float:
    if isinstance(table, TorusTable):
        return table.energy(interaction)
    if isinstance(geometry, Cylinder) and isinstance(interaction, Coulomb):
        return _cylinder_coulomb(geometry, table, interaction)
    particles = float(table.occupations.sum())
    energy = float(sum(terms.sum() for *_, terms in pair_terms(geometry, table, interaction)))
    background = interaction.background_energy(geometry, particles)
    return energy / particles + table.pair_share * background


def pair_terms(
    geometry: Geometry, table: PairTable, interaction: Interaction
) -> Iterator[tuple[Ints, Ints, Floats]]:
    """For each total momentum: the pairs' two orbitals, and the terms of ⟨H⟩ between two pairs."""
    count, potentials = len(table.occupations), interaction.pseudopotentials(geometry)
    strengths = np.array([potentials.get(m, 0.0) for m in range(max(potentials) + 1)])
    for total in range(2 * count if table.periodic else 2 * count - 1):
        a, states = geometry.pair_states(total, max(potentials))
        elements = states.T * strengths[: len(states)] @ states / 2
        yield a, total - a, elements * table(a[:, None], total - a[:, None], total - a)


def direct_elements(geometry: Cylinder, interaction: Interaction, hops: Ints, gaps: Ints) -> Floats:
    """U[m, g]: two particles g orbitals apart swap the momentum m.

    U = (1/L) ∫ dkx/2π · V(k)·cos(kx·g·2π/L),  with ky = m·2π/L, and V with its form factors.
    """
    spacing, length, stop = geometry.spacing, geometry.perimeter, interaction.reach
    kx, weights = gauss_nodes(300 + ceil(stop * spacing * gaps.max() / 2), stop)
    strengths = interaction.projected(np.hypot(kx, spacing * hops[:, None])) * weights / pi / length
    elements: Floats = strengths @ np.cos(np.outer(kx, spacing * gaps))
    if isinstance(interaction, Coulomb):
        # At ky = 0 the integral diverges as the plain interaction's does, which is known.
        net_charge, plain = interaction.layers[1].sum(), Coulomb().projected(kx) @ weights / pi
        on_one_ring = 2 * log(2 * length) + log(2) - np.euler_gamma
        elements[hops == 0] += net_charge * (on_one_ring - plain) / length
    return elements


def _cylinder_coulomb(geometry: Cylinder, table: PairTable, coulomb: Coulomb) -> float:
    """E/N = (1/2L) Σ_ky ∫ dkx/2π · V(k)·S(k), less the self-energy of a point charge.

    With S = 1 − F + F·ŝ, where F is the form factor's square, the first part is the filled level's
    energy, plus that of each electron's images round the cylinder.
    """
    perimeter, spacing = geometry.perimeter, geometry.spacing
    _, tabulated, gaps = table.values.shape
    gap = np.arange(-gaps - tabulated, gaps + tabulated + 1)
    kx, weights = gauss_nodes(300 + int(coulomb.reach * spacing * gap[-1] / 2), coulomb.reach)
    weights /= pi  # doubled for the negative half
    hops = np.arange(1, ceil(coulomb.longest_hop / spacing) + 1)
    along = weights * coulomb.projected(kx)
    kernels = 2 * weights * coulomb.projected(np.hypot(kx, spacing * hops[:, None]))
    total = table.own_share * kernels.sum()
    for part in np.array_split(gap, ceil(len(gap) * len(kx) / _ENTRIES_AT_ONCE)):
        cosines = np.cos(np.outer(kx, spacing * part))
        total += along @ (cosines - 1) @ connected(table, part)
        # A hop beyond the table can only be an exchange, of two particles whose gap is within it.
        for hop, kernel in zip(
            hops if np.abs(part).min() < tabulated else hops[:tabulated], kernels
        ):
            total += kernel @ cosines @ transfers(table, hop, part)
    if table.periodic:
        # The density wave's Bragg peaks, which a uniform background doesn't cancel.
        count = len(table.occupations)
        order = np.arange(1, ceil(coulomb.reach * count * spacing / (2 * pi)) + 1)
        k, waves = 2 * pi * order / (count * spacing), np.fft.fft(table.by_species).T[order % count]
        strengths = (waves @ table.weights * waves.conj()).real.sum(axis=1) / (
            count * spacing * table.occupations.sum()
        )
        total += 2 * strengths @ coulomb.projected(k)
    return float(table.own_share * coulomb.filled_level_energy(perimeter) + total / (2 * perimeter))
