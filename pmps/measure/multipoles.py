"""Multipoles of the density in one Landau level on the sphere, which has n = 2l + 1 orbitals.

Both the 3j and the 6j symbols that they need are orthogonal polynomials. They are found as the
eigenvectors of their recurrences, which is stable at any size.
"""

import numpy as np

from pmps.arrays import Floats


def _polynomials(diagonal: Floats, hopping: Floats) -> Floats:
    """[degree, point], orthonormal, with the points descending and the first row positive."""
    from scipy.linalg import eigh_tridiagonal

    vectors = eigh_tridiagonal(diagonal, hopping)[1][:, ::-1]
    signed: Floats = vectors * np.sign(vectors[0])
    return signed


def multipole_weights(orbitals: int) -> Floats:
    """[k, j]: the multipole of order k along the axis is Σ_j this·n_j, up to its scale."""
    k = np.arange(1.0, orbitals)
    hopping = k * np.sqrt((orbitals**2 - k**2) / (4 * k**2 - 1)) / 2
    return _polynomials(np.zeros(orbitals), hopping)


def sphere_pseudopotentials(multipoles: Floats, landau_level: int) -> Floats:
    """V_m of Σ_k multipoles[k]·P_k(cos γ).

    Projected on the level, each P_k is a polynomial of degree k in L₁·L₂.
    """
    n = len(multipoles)
    k = np.arange(float(n))
    hopping = k[1:] * (n**2 - k[1:] ** 2) / (4 * np.sqrt(4 * k[1:] ** 2 - 1))
    couplings = _polynomials(-k * (k + 1) / 4, hopping)
    forms = n * multipole_weights(n)[:, landau_level] ** 2 / (2 * k + 1) ** 1.5
    values: Floats = (multipoles * forms) @ couplings / couplings[0]
    return values
