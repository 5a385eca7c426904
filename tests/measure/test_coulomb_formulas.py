"""Coulomb energies of thick, gated and double layers, against integrals and sums in real space."""

from math import factorial, pi, sqrt

import numpy as np
import pytest
from scipy.special import eval_jacobi

import pmps
from pmps import System


def gauss(start, stop, count):
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return start + (nodes + 1) * (stop - start) / 2, weights * (stop - start) / 2


def between_wells(r, thickness, distance):
    """The mean of 1/√(r² + z²) over two square wells' lowest subbands, this far apart."""
    u, weights = gauss(-0.5, 0.5, 24)
    weights = 2 * np.cos(pi * u) ** 2 * weights
    heights = distance + thickness * np.subtract.outer(u, u)
    return 1 / np.hypot(r[:, None, None], heights) @ weights @ weights


@pytest.mark.parametrize(("m", "n"), [(3, 1), (3, 2)])
def test_two_particles_in_two_thick_layers(m, n):
    """Their state is (z − w)^n, so their distance has the distribution r^{2n+1}·e^{−r²/4}."""
    r, weights = gauss(0, 16, 80)
    weights *= r ** (2 * n + 1) * np.exp(-(r**2) / 4) / (2 * 4**n * factorial(n))
    system = System(f"halperin:m={m},n={n}", particles=2, geometry="disk")
    assert 2 * pmps.energy(system, thickness=2.0, layer_distance=2.5) == pytest.approx(
        weights @ between_wells(r, 2.0, 2.5), abs=1e-9
    )


def exchange_energy_on_the_sphere(orbitals, landau_level, potential):
    """Of a filled level, whose density matrix is a Wigner d function of the angle."""
    flux = orbitals - 1 - 2 * landau_level
    angle, weights = gauss(0, pi, 100)
    hole = np.cos(angle / 2) ** flux * eval_jacobi(landau_level, 0, flux, np.cos(angle))
    chord = 2 * sqrt(flux / 2) * np.sin(angle / 2)
    return -orbitals / 4 * (weights * np.sin(angle)) @ (hole**2 * potential(chord))


@pytest.mark.parametrize(
    ("layer", "potential"),
    [
        ({"landau_level": 1}, lambda r: 1 / r),
        ({"landau_level": 2, "gate_distance": 1.5}, lambda r: 1 / r - 1 / np.hypot(r, 3)),
    ],
    ids=["second level", "third level with a gate"],
)
def test_a_filled_level_on_a_small_sphere(layer, potential):
    system = System("laughlin", filling=1, particles=8, geometry="sphere")
    exact = exchange_energy_on_the_sphere(8, layer["landau_level"], potential)
    assert pmps.energy(system, **layer) == pytest.approx(exact, abs=1e-10)


def test_two_filled_layers_on_the_sphere_each_have_their_own_background():
    system = System("halperin:m=1,n=0", particles=8, geometry="sphere")
    exact = exchange_energy_on_the_sphere(4, 0, lambda r: 1 / r)
    assert pmps.energy(system, layer_distance=1.0) == pytest.approx(exact, abs=1e-10)


@pytest.mark.parametrize(("m", "n"), [(3, 2), (5, 4)])
def test_two_fermions_that_share_an_orbital_hop_further_than_p_max(m, n):
    """(z − w)^n has the relative angular momentum n, and is exact at a P_max below n/2."""
    system = System(f"halperin:m={m},n={n}", particles=2, geometry="sphere")
    shares = [2 * pmps.energy(system, [0.0], interlayer={k: 1.0}) for k in range(n + 1)]
    assert shares == pytest.approx([0] * n + [1], abs=1e-12)


@pytest.mark.parametrize(("root", "offset"), [("X00", 0), ("ud0", 1)])
def test_the_density_waves_of_two_layers_interact(root, offset):
    """On a thin cylinder each layer of 330 fills every third orbital, and only Hartree's term joins them."""
    system = System("halperin:m=3,n=0", root=root, perimeter=2.5, p_max=1)
    near, far = (pmps.energy(system, layer_distance=own) for own in (0.5, 100))
    k = 2.5 / 3 * np.arange(1, 20)
    waves = np.cos(k * offset * 2 * pi / 2.5) * np.exp(-0.5 * k - k**2 / 2) / k
    assert near - far == pytest.approx(waves.sum() / 3, abs=1e-6)
