"""The formulas for quasiholes' shapes, energies and braids, against what is known without an MPS."""

from math import pi, sqrt

import numpy as np
import oracles
import pytest
from samples import NO_RUNGS
from scipy.special import factorial

import pmps
from pmps import System


def filled_level(holes, perimeter=11, p_max=8):
    return System("laughlin", filling=1, perimeter=perimeter, p_max=p_max, quasiholes=holes)


def angular_momentum_of_holes(places, fluxes):
    """In the plane's filled level, k fluxes at w empty a coherent state and k − 1 derivatives of it."""
    m = np.arange(40)
    emptied = [
        m**order * (w / sqrt(2)) ** m / np.sqrt(factorial(m))
        for w, flux in zip(places, fluxes)
        for order in range(flux)
    ]
    basis = np.linalg.qr(np.transpose(emptied))[0]
    return m @ (np.abs(basis) ** 2).sum(axis=1)


@pytest.mark.parametrize(
    ("places", "fluxes", "turns"),
    [([-1, 1], [1, 1], 0), ([0.2 - 0.8j, 0.7 + 0.9j], [2, 1], 1)],
    ids=["along the axis", "unequal, and across the seam"],
)
def test_the_spin_of_close_holes_is_their_angular_momentum(places, fluxes, turns):
    """The last hole is given `turns` perimeters further round the cylinder."""
    given = np.array(places) + np.array([0, 11j * turns])
    holes = [({1: "1", 2: "1+1"}[flux], w.real, w.imag) for w, flux in zip(given, fluxes)]
    (group,) = pmps.density(filled_level(holes)).quasiholes
    centre = np.average(places, weights=fluxes)
    assert complex(*group["position"]) == pytest.approx(centre)
    exact = -angular_momentum_of_holes(np.array(places) - centre, fluxes)
    assert group["spin"] == pytest.approx(exact, abs=2e-3)


def test_the_profiles_of_a_hole_in_the_filled_level():
    found = pmps.density(filled_level([(0.7, -2.0)]))
    radial = 1 - np.exp(-(found.radial_distance**2) / 2)
    assert 2 * pi * found.radial_density == pytest.approx(radial, abs=1e-4)
    by_ring = 1 - sqrt(2 * pi) / 11 * np.exp(-((found.position - 0.7) ** 2) / 2)
    assert 2 * pi * found.density == pytest.approx(by_ring, abs=1e-4)


def test_the_radius_counts_excess_and_lack_alike():
    """Laughlin's four particles with a quasihole on the pole, which moves each by one orbital."""
    sphere = oracles.Surface("sphere", 11)
    moved = {tuple(e + 1 for e in key): value for key, value in oracles.laughlin(4, 3).items()}
    occupations = 4 * (oracles.tensor(moved, True, sphere.norms) ** 2).sum(axis=(1, 2, 3))
    r = np.linspace(*sphere.ends, 2001)
    bulk = (4 + 1 / 3) / (4 * pi * sphere.radius**2)
    sizes = np.abs(sphere.values(r) ** 2 @ occupations - bulk) * sphere.girth(r)
    (found,) = pmps.density(System("laughlin", particles=4, quasiholes=[(0, 0)])).quasiholes
    assert found["radius"] == pytest.approx(sqrt(sizes @ r**2 / sizes.sum()), abs=1e-3)


@pytest.mark.slow
def test_four_quasiholes_braid_with_the_phases_of_ising_anyons():
    """Bosonic Moore-Read has R = e^{iπ/8} and e^{5iπ/8}. The Aharonov-Bohm phase is 2.53·π here."""
    system = System("moore-read", filling=1, perimeter=9, p_max=3, options=NO_RUNGS)
    braid = pmps.braid(system, separation=4.5, count=4)
    assert braid.predicted_phase == pytest.approx([1 / 8, 5 / 8])
    assert braid.phase == pytest.approx([1 / 8, 5 / 8], abs=0.1)
    for matrix in braid.braid_matrices:
        phases = np.sort(np.angle(np.linalg.eigvals(matrix))) / pi
        assert phases == pytest.approx([1 / 8, 5 / 8], abs=0.1)


@pytest.mark.parametrize(
    ("state", "kind", "phases"),
    [
        ("moore-read", "sigma", [0, 1 / 2]),
        # For Halperin's states, the diagonal of K⁻¹ = [[5, −1], [−1, 3]] / 14.
        ("halperin:m=3,mp=5,n=1", "up", [5 / 14]),
        ("halperin:m=3,mp=5,n=1", "down", [3 / 14]),
    ],
)
def test_the_predicted_exchange_phases(state, kind, phases):
    system = System(state, perimeter=3, p_max=0)
    braid = pmps.braid(system, separation=0.1, quasihole_type=kind)
    assert braid.predicted_phase == pytest.approx(phases)


@pytest.mark.slow
def test_a_hole_in_a_filled_layer_costs_its_exchange_energy_whatever_a_far_layer_holds():
    system = System("halperin:m=1,mp=3,n=0", perimeter=6, p_max=3, quasiholes=[("up", 0, 0)])
    assert pmps.energy(system, layer_distance=100) == pytest.approx(sqrt(pi / 2), abs=0.02)


def test_a_quasihole_between_two_ground_states_has_the_energy_of_its_mirror_image():
    """…2020 then 1111…, against …1111 then 0202…. On a thin cylinder, those two differ much in energy."""
    size = {"filling": 1, "perimeter": 4, "p_max": 2}
    one, mirrored = (
        pmps.energy(System("moore-read", root=root, quasiholes=[(0, 0)], **size), {0: 1.0})
        for root in ("20", "11")
    )
    assert one == pytest.approx(mirrored, abs=1e-3)


def test_the_steps_of_an_exchange_are_extrapolated_away():
    """Two free holes at ±w have the overlap sinh(w̄′·w). Eight steps alone would miss by 0.004."""
    braid, square = pmps.braid(filled_level((), perimeter=10), separation=1), 0.5**2
    assert braid.phase == pytest.approx([1 + square - square / np.tanh(square)], abs=5e-4)
