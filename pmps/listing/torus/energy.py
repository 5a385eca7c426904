"""The energy of a listed state on the torus, as a sum over the reciprocal lattice.

    H = (1/2A)·Σ_q V(q)·e^{−q²/2}·Σ_{a,b} e^{2πi·s·(a − b + t)/N_φ}·c†_{a+t} c†_{b−t} c_b c_a,

where q_y = 2π·t/L and q_x = 2π·s/length − q_y·cot θ. V(q) includes a Landau level's form factor.
"""

from itertools import combinations
from math import ceil, pi, prod

import numpy as np
from scipy.sparse import csr_array

from pmps.arrays import Numbers
from pmps.listing.coefficients import WaveFunction, log_factorials
from pmps.listing.spectra import row_numbers
from pmps.measure.interactions import Hamiltonian, Interaction
from pmps.mps.torus import Torus


def pair_matrices(state: WaveFunction, total: int) -> Numbers:
    """[α, β, a′, a] = ⟨c†_{a′α} c†_{total−a′,β} c_{total−a,β} c_{aα}⟩, with orbitals modulo N_φ."""
    ring, configurations, orbitals = state.droplet, state.configurations, state.orbitals
    sign, species, found = -1 if ring.state.fermionic else 1, ring.state.species, []
    shape = species, species, ring.orbitals
    for i, j in combinations(range(ring.particles), 2):
        here = np.flatnonzero((orbitals[:, i] + orbitals[:, j]) % ring.orbitals == total)
        if not len(here):
            continue
        whole = configurations[here]
        rest = np.delete(whole, (i, j), axis=1)
        logs = state.logs[here] + (log_factorials(rest) - log_factorials(whole)) / 2
        values = sign ** (i + j) * state.signs[here] * np.exp(logs)
        rows = row_numbers(rest, species * ring.orbitals)
        for first, second, factor in ((i, j, 1), (j, i, sign)):
            pair = whole[:, first] % species, whole[:, second] % species, orbitals[here, first]
            found.append((rows, np.ravel_multi_index(pair, shape), factor * values))
    if not found:
        return np.zeros((*shape, ring.orbitals))
    rows, columns, values = map(np.concatenate, zip(*found))
    distinct, rows = np.unique(rows, return_inverse=True)
    # Bosons on one orbital add up here, to √(n·(n − 1)) or √(n·n′).
    removed = csr_array((values, (rows, columns)), (len(distinct), prod(shape)))
    products = (removed.conj().T @ removed).toarray().reshape(shape + shape)
    matrices: Numbers = np.einsum("stastb->stab", products)
    return matrices


def _elements(torus: Torus, interaction: Interaction) -> dict[int, Numbers]:
    """For each hop t, the factor of c†_{a+t} c†_{b−t} c_b c_a by (a − b + t) modulo N_φ."""
    count, step, elements = torus.orbitals, 2 * pi / torus.length, {}
    hops, steps = (ceil(interaction.reach / own) for own in (torus.spacing, step))
    for t in range(-hops, hops + 1):
        q_y = t * torus.spacing
        s = np.arange(-steps, steps + 1) + round(q_y * torus.slant / step)
        q = np.hypot(s * step - q_y * torus.slant, q_y)
        waves = np.exp(2j * pi * np.outer(np.arange(count), s) / count)
        elements[t] = waves @ interaction.projected(q) / (4 * pi * count)
    return elements


def energy_per_particle(state: WaveFunction, torus: Torus, hamiltonian: Hamiltonian) -> float:
    """With each particle's energy in the field of its own images and their background."""
    count, species = torus.orbitals, state.droplet.state.species
    terms = [
        (np.ones((species, species)) if weights is None else weights, _elements(torus, own))
        for weights, own in hamiltonian.terms(species)
    ]
    a, energy = np.arange(count), 0.0
    for total in range(count):
        by_species, b = pair_matrices(state, total), (total - a) % count
        for weights, elements in terms:
            pairs = np.tensordot(weights, by_species)
            for t, own in elements.items():
                twist = np.exp(-2j * pi * torus.flux * ((a + t) // count + (b - t) // count))
                energy += (own[(a - b + t) % count] * twist * pairs[(a + t) % count, a]).sum().real
    return energy / state.droplet.particles + hamiltonian.within.madelung_energy(torus)
