"""Spectra and observables of finite droplets, against the explicit wave function."""

from fractions import Fraction as F
from functools import cache
from itertools import combinations
from math import pi

import numpy as np
import oracles
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import eval_legendre

import pmps
from pmps import System

PERIMETER = 8
CASES = {
    "laughlin": ("laughlin", "1/3", lambda: oracles.laughlin(4, 3)),
    "gaffnian": (
        "gaffnian",
        "2/5",
        lambda: oracles.times_vandermonde(oracles.jack((3, 3, 0, 0), F(-3, 2)), 1),
    ),
    "bosonic moore-read": ("moore-read", "1", lambda: oracles.pfaffian(6, 1)),
    "bosonic gaffnian": ("gaffnian", "2/3", lambda: oracles.jack((6, 6, 3, 3, 0, 0), F(-3, 2))),
    "quasihole": (
        "laughlin",
        "1/3",
        lambda: oracles.times_vandermonde(oracles.jack((7, 5, 2, 0), -2), 1),
    ),
}
every_case = pytest.mark.parametrize("case", CASES)
every_surface = pytest.mark.parametrize("geometry", ["cylinder", "sphere", "disk"])


@cache
def droplet(case, geometry):
    """The system, its surface, its first-quantised tensor and its Fock amplitudes."""
    name, filling, make = CASES[case]
    state = make()
    root = max(oracles.by_pattern(state), key=oracles.exponents_of)
    perimeter = PERIMETER if geometry == "cylinder" else None
    system = System(
        name,
        filling=filling,
        root=root,
        particles=len(max(state)),
        geometry=geometry,
        perimeter=perimeter,
    )
    surface = None if geometry == "annulus" else oracles.Surface(geometry, len(root), perimeter)
    norms = surface.norms if surface else np.ones(len(root))
    return (
        system,
        surface,
        oracles.tensor(state, "bosonic" not in case, norms),
        oracles.fock_state(state, norms),
    )


def assert_levels(found, weights):
    """Level by level: all that brute force resolves are there, and nothing else."""
    weights = np.sort(weights)[::-1]
    assert np.count_nonzero(weights > 1e-15) <= len(found) <= np.count_nonzero(weights > 1e-31)
    assert np.exp(-found) == pytest.approx(weights[: len(found)], rel=1e-9, abs=1e-14)
    assert found[found < 12] == pytest.approx(
        -np.log(weights[: np.count_nonzero(found < 12)]), abs=1e-9
    )


def assert_region(spectrum, psi, shares):
    for count, weights in oracles.region_weights(psi, shares).items():
        assert_levels(
            spectrum.xi[spectrum.charge == count - spectrum.parameters["root_na"]], weights
        )


@every_case
@pytest.mark.parametrize("geometry", ["cylinder", "sphere", "disk", "annulus"])
@pytest.mark.sampled
def test_orbital_and_particle_spectra(case, geometry):
    system, _, psi, _ = droplet(case, geometry)
    for cut in range(1, len(psi)):
        inside = np.arange(len(psi)) < cut
        assert_region(pmps.oes(system, cut=cut), psi, np.array([inside, ~inside], float))
    for na in range(1, psi.ndim):
        assert_levels(
            pmps.pes(system, na=na).xi, oracles.split_weights(psi, na, np.ones((2, len(psi))))
        )


@every_case
@every_surface
def test_real_space_spectra(case, geometry):
    system, surface, psi, _ = droplet(case, geometry)
    spectrum = pmps.rses(system)
    assert not spectrum.truncated
    assert_region(spectrum, psi, surface.shares())


@pytest.mark.parametrize(
    ("case", "geometry"),
    [
        ("laughlin", "cylinder"),
        ("gaffnian", "sphere"),
        ("bosonic moore-read", "disk"),
        ("quasihole", "sphere"),
    ],
)
@pytest.mark.sampled
def test_the_mps_gives_the_low_momenta_of_the_listed_spectra(case, geometry):
    from dataclasses import replace

    system = droplet(case, geometry)[0]
    for measure in (pmps.pes, pmps.rses):
        whole, low = measure(system), measure(replace(system, p_max=14), method="mps")
        assert low.truncated and not whole.truncated
        for charge, momentum in ((0, 0), (0, 2), (0, 3), (-1, 2), (1, 1)):
            ours, theirs = (
                s.xi[(s.charge == charge) & (s.momentum == momentum)] for s in (low, whole)
            )
            assert ours == pytest.approx(theirs, abs=1e-9)


def test_reference_entropies():
    """From DiagHam's manual, and by brute force on six particles."""
    small = System("laughlin", particles=4, root="010010010010", perimeter=10)
    assert pmps.oes(small, cut=6).entropy == pytest.approx(0.91994333151389, abs=1e-12)
    sphere = System("laughlin", particles=6, geometry="sphere")
    assert pmps.oes(sphere, cut=8).entropy == pytest.approx(2.227679312045, abs=1e-11)
    assert pmps.pes(sphere, na=3).entropy == pytest.approx(5.141646694707, abs=1e-11)
    assert pmps.rses(System("laughlin", particles=6, perimeter=10)).entropy == pytest.approx(
        1.427268478924, abs=1e-11
    )


@pytest.mark.parametrize(
    ("name", "n", "na", "k", "width"), [("laughlin", 8, 3, 1, 3), ("moore-read", 10, 4, 2, 4)]
)
def test_the_particle_spectrum_counts_quasihole_states(name, n, na, k, width):
    spectrum = pmps.pes(System(name, particles=n, geometry="sphere"), na=na)
    orbitals = range(len(spectrum.parameters["root"]))
    momenta = [
        sum(c) for c in combinations(orbitals, na) if all(b - a >= width for a, b in zip(c, c[k:]))
    ]
    assert (
        spectrum.counting()[: max(momenta) - min(momenta) + 1]
        == np.bincount(momenta)[min(momenta) :].tolist()
    )
    assert len(spectrum.xi) == len(momenta)


def test_a_droplet_too_large_to_list_says_that_it_is_truncated():
    spectrum = pmps.pes(System("laughlin", particles=50))
    assert spectrum.truncated and spectrum.counting()[:7] == [1, 1, 2, 3, 5, 7, 11]
    assert any("truncated" in warning for warning in spectrum.warnings)


@every_case
@every_surface
@pytest.mark.sampled
def test_densities_and_correlations(case, geometry):
    system, surface, psi, _ = droplet(case, geometry)
    pairs, n = oracles.two_body(psi), psi.ndim
    occupations = np.einsum("abba->a", pairs) / (n - 1)
    density, curves = pmps.density(system), pmps.correlations(system)
    assert density.occupations == pytest.approx(occupations, abs=1e-10)
    assert density.density == pytest.approx(
        surface.values(density.position) ** 2 @ occupations, abs=1e-10
    )
    assert curves.occupation_correlations == pytest.approx(
        np.einsum("abba->ab", pairs) + np.diag(occupations), abs=1e-10
    )
    origin = sum(surface.ends) / 2 if geometry == "cylinder" else 0
    values = surface.values(origin + curves.distance)
    assert curves.propagator == pytest.approx(values @ (values[0] * occupations), abs=1e-10)
    mean = n / (2 * pi * (len(psi) - (geometry == "sphere")))
    pair = np.einsum(
        "a,xb,xc,d,abcd->x", values[0], values, values, values[0], pairs, optimize=True
    )
    assert curves.pair_correlation == pytest.approx(pair / mean**2, abs=1e-9)

    nodes, weights = np.polynomial.legendre.leggauss(200)
    x = surface.ends[0] + (nodes + 1) / 2 * (surface.ends[1] - surface.ends[0])
    weights, values = (
        weights / 2 * (surface.ends[1] - surface.ends[0]) * surface.girth(x),
        surface.values(x),
    )
    angles, hop = np.arange(128) * 2 * pi / 128, np.subtract.outer(*[np.arange(len(psi))] * 2)
    for i in (1, 3) if geometry == "sphere" else (10, 30):
        k = curves.wavenumber[i]
        wave = np.exp(1j * k * x)[:, None] + 0 * angles
        if geometry == "disk":
            wave = np.exp(1j * k * np.outer(x, np.cos(angles)))
        if geometry == "sphere":
            wave = (2 * i + 1) ** 0.5 * eval_legendre(i, np.cos(x / surface.radius))[
                :, None
            ] + 0 * angles
        one, square = (
            np.einsum("x,xa,xd,xad->ad", weights, values, values, np.fft.fft(f)[:, hop] / 128)
            for f in (wave, abs(wave) ** 2)
        )
        variance = np.einsum("ad,cb,abcd", one, one.conj(), pairs) + np.diag(square) @ occupations
        variance -= abs(np.diag(one) @ occupations) ** 2
        assert curves.structure_factor[i] == pytest.approx(variance.real / n, abs=1e-9)


@cache
def six_moore_read_fermions():
    return oracles.fock_state(oracles.pfaffian(6, 2), oracles.Surface("disk", 10).norms)


@given(st.sampled_from(["laughlin", "bosonic moore-read", "quasihole", "large blocks"]), st.data())
def test_any_product_of_operators(case, data):
    if case == "large blocks":
        system, state = System("mr", particles=6, geometry="disk"), six_moore_read_fermions()
    else:
        system, _, _, state = droplet(case, "disk")
    # Moving particles from one configuration to another makes values that aren't all zero.
    old, new = (data.draw(st.sampled_from(sorted(state))) for _ in range(2))
    moves = [
        (np.sign(b - a), j) for j, (a, b) in enumerate(zip(old, new)) for _ in range(abs(b - a))
    ]
    j = data.draw(st.integers(0, len(old) - 1))
    operators = data.draw(st.permutations([*moves, (1, j), (-1, j)]))
    image = oracles.apply_operators(state, operators, "bosonic" not in case)
    expected = sum(state.get(key, 0) * value for key, value in image.items())
    named = [("create" if change > 0 else "annihilate", j) for change, j in operators]
    assert pmps.expectation(system, named) == pytest.approx(expected, abs=1e-10)


def test_the_spheres_ground_state_is_uniform():
    density = pmps.density(System("read-rezayi", particles=9, geometry="sphere"))
    assert density.density == pytest.approx(
        np.full(len(density.density), 9 / (2 * pi * 12)), abs=1e-11
    )


def pair_interaction(psi, surface, potential_of_distance):
    """⟨Σ_pairs V⟩/N on the sphere or the disk, by integrating over both particles' positions."""
    nodes, weights = np.polynomial.legendre.leggauss(60)
    stop = min(surface.ends[1], 10) if surface.geometry == "disk" else surface.ends[1]
    x = (nodes + 1) / 2 * stop
    weights, values = weights / 2 * stop * surface.girth(x), surface.values(x)
    cosine = np.cos(np.arange(64) * 2 * pi / 64)
    a, b = x[:, None, None], x[None, :, None]
    if surface.geometry == "disk":
        square = a * a + b * b - 2 * a * b * cosine
    else:
        a, b = a / surface.radius, b / surface.radius
        square = (
            2 * surface.radius**2 * (1 - np.cos(a) * np.cos(b) - np.sin(a) * np.sin(b) * cosine)
        )
    hop = np.subtract.outer(*[np.arange(len(psi))] * 2)
    modes = (np.fft.fft(potential_of_distance(square)).real / 64)[:, :, hop]
    products = weights[:, None, None] * values[:, :, None] * values[:, None, :]
    return (
        np.einsum(
            "xad,xyad,ybc,abcd", products, modes, products, oracles.two_body(psi), optimize=True
        )
        / 2
        / psi.ndim
    )


@pytest.mark.parametrize("case", ["gaffnian", "bosonic moore-read"])
def test_pseudopotential_energies(case):
    """V(r) = e^{−r²/4} has V_m = 2^−(m+1) in the plane, and so on the disk and round the cylinder."""
    potentials = {m: 0.5 ** (m + 1) for m in range(50)}
    system, surface, psi, _ = droplet(case, "disk")
    expected = pair_interaction(psi, surface, lambda square: np.exp(-square / 4))
    assert pmps.energy(system, potentials) == pytest.approx(expected, abs=1e-9)

    system, _, psi, _ = droplet(case, "cylinder")
    a, _, c, d = np.indices((len(psi),) * 4) * 2 * pi / PERIMETER
    elements = np.exp(-1.5 * (a - d) ** 2 - (a - c) ** 2 / 6) * (2 * pi / 3) ** 0.5 * 2 / PERIMETER
    expected = (elements * oracles.two_body(psi)).sum() / 2 / psi.ndim
    assert pmps.energy(system, potentials) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("case", ["laughlin", "bosonic moore-read"])
def test_the_coulomb_energy_on_the_sphere(case):
    """The state is uniform, so one particle may sit on the pole."""
    system, surface, psi, _ = droplet(case, "sphere")
    nodes, weights = np.polynomial.legendre.leggauss(200)
    x = (nodes + 1) / 2 * surface.ends[1]
    pair = (
        surface.values(0)[0] ** 2
        * surface.values(x) ** 2
        @ np.einsum("bb->b", oracles.two_body(psi)[0, :, :, 0])
    )
    chord = 2 * surface.radius * np.sin(x / surface.radius / 2)
    total = (
        2
        * pi
        * surface.radius**2
        * (weights / 2 * surface.ends[1] * surface.girth(x))
        @ (pair / chord)
    )
    assert pmps.energy(system) == pytest.approx(
        (total - psi.ndim**2 / (2 * surface.radius)) / psi.ndim, abs=1e-10
    )


def test_the_coulomb_energy_of_two_particles_on_the_disk():
    """(z₁ − z₂)³ has relative angular momentum 3, whose energy is Γ(7/2)/(2·3!)."""
    energy = pmps.energy(System("laughlin", particles=2, geometry="disk"))
    assert 2 * energy == pytest.approx(15 / 8 * pi**0.5 / 12, abs=1e-12)


@every_surface
@pytest.mark.sampled
def test_overlaps_of_edge_states_and_of_two_states(geometry):
    def side(name, filling, state, orbitals):
        root = max(oracles.by_pattern(state, orbitals), key=oracles.exponents_of)
        system = System(
            name, filling=filling, root=root, particles=4, geometry=geometry, perimeter=PERIMETER
        )
        return system, oracles.tensor(
            state, False, oracles.Surface(geometry, orbitals, PERIMETER).norms
        )

    edges = [
        side("laughlin", "1/2", oracles.jack(root, -2), 9)
        for root in ((8, 4, 2, 0), (7, 5, 2, 0), (7, 4, 2, 0))
    ]
    states = [side("jack:r=6", "1/3", oracles.jack((6, 6, 0, 0), F(-3, 5)), 7)]
    states.append(side("superconformal:c=1/3", "1/3", oracles.supercurrent_state(4, 3, F(1, 3)), 7))
    for (first, psi), (second, phi) in (edges[:2], edges[1:], states):
        assert pmps.overlap(first, second) == pytest.approx((psi * phi).sum(), abs=1e-10)
