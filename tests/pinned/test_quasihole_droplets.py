"""Droplets with pinned quasiholes, against explicit wave functions."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import oracles
import pytest
import quasihole_oracles as explicit
from hypothesis import given, settings
from hypothesis import strategies as st

import pmps
from pmps import System

RANDOM = np.random.default_rng(16)
FOUR = [(0.3, 0.1), (-0.2, 0.5), (1.0, -0.4), (1.1, 0.9)]
# The series between quasiholes converge quickly if their moduli differ much.
SPREAD = [(0.1, 0.05), (-0.2, 0.35), (1.2, -0.9), (3.0, 4.0)]


def leading(amplitudes):
    """The one that the manual says is positive."""
    return next(value for value in amplitudes if abs(value) >= 0.9 * np.abs(amplitudes).max())


def pointwise_mismatch(system, wave, fermionic):
    """How far the listed polynomial is from a multiple of the wave function."""
    amplitudes = pmps.amplitudes(system).as_dict()
    points = np.exp(
        2j
        * np.pi
        * (np.arange(system.particles) + RANDOM.random((4, system.particles)))
        / system.particles
    )
    ours = np.array([explicit.evaluate(amplitudes, z, fermionic) for z in points])
    ratios = ours / wave(points)
    return np.abs(ratios / ratios[0] - 1).max()


def places(points):
    return [complex(*point[-2:]) for point in points]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("state", "filling", "particles", "points", "wave", "fermionic"),
    [
        ("laughlin", "1/3", 4, FOUR[:3], lambda w: explicit.laughlin(3, w), True),
        ("laughlin", "1/2", 4, FOUR[1:3], lambda w: explicit.laughlin(2, w), False),
        ("laughlin", "1", 5, FOUR, lambda w: explicit.laughlin(1, w), True),
        ("laughlin", "1/3", 3, [("1+1", 0.4, 0.2)], lambda w: explicit.laughlin(3, w * 2), True),
        ("moore-read", "1/2", 6, FOUR[1:3], lambda w: explicit.pfaffian(2, w[:1], w[1:]), True),
        ("moore-read", "1", 6, FOUR[2:], lambda w: explicit.pfaffian(1, w[:1], w[1:]), False),
        ("moore-read", "1/2", 5, FOUR[:2], lambda w: explicit.pfaffian(2, w[:1], w[1:]), True),
        ("moore-read", "1/2", 4, [(0.6, 0.8), (1, 0)], lambda w: explicit.pfaffian(2, w[:1], w[1:]), True),
        ("moore-read", "1/2", 4, [FOUR[0], FOUR[3], ("1", *FOUR[2])], lambda w: explicit.pfaffian(2, w[:1], w[1:2], w[2:]), True),
        ("read-rezayi", "3/2", 6, FOUR[:3], lambda w: explicit.read_rezayi(0, w), False),
        ("read-rezayi", "3/5", 6, SPREAD[1:], lambda w: explicit.read_rezayi(1, w), True),
        ("read-rezayi:k=2", "1", 4, FOUR[:2], lambda w: explicit.read_rezayi(0, w), False),
        ("read-rezayi:k=4", "2", 4, SPREAD, lambda w: explicit.read_rezayi(0, w), False),
    ],
)  # fmt: skip
def test_amplitudes_are_the_polynomials(state, filling, particles, points, wave, fermionic):
    system = System(state, filling=filling, particles=particles, quasiholes=points)
    assert pointwise_mismatch(system, wave(places(points)), fermionic) < 1e-8


def test_the_error_covers_a_series_that_is_cut_short():
    system = System("read-rezayi:k=4", filling="2", particles=4, quasiholes=FOUR)
    state = explicit.coefficients(explicit.read_rezayi(0, places(FOUR)), 4, 2, False)
    result = pmps.amplitudes(system)
    exact = np.array([state[oracles.exponents_of(pattern)] for pattern in result.configuration])
    assert (
        1e-9
        < np.abs(result.amplitude - exact / leading(exact)).max()
        < result.amplitude_error
        < 0.01
    )


@pytest.mark.parametrize(("channel", "sign"), [("1", 1), ("psi", -1)])
@pytest.mark.parametrize(("filling", "q"), [("1/2", 2), ("1", 1)])
@pytest.mark.sampled
def test_the_pfaffian_with_four_quasiholes(filling, q, channel, sign):
    system = System("moore-read", filling=filling, particles=4, quasiholes=FOUR, channel=channel)
    wave = explicit.pfaffian_of_four(q, places(FOUR), sign)
    assert pointwise_mismatch(system, wave, q == 2) < 1e-8


@pytest.mark.slow
@pytest.mark.parametrize(
    ("state", "filling", "particles", "points", "together", "power"),
    [
        ("moore-read", "1", 5, FOUR, 3, 2),
        ("gaffnian", "2/3", 4, FOUR[:2], 3, 3),
        ("gaffnian", "2/3", 4, FOUR, 3, 3),
        ("jack:r=5", "2/5", 4, FOUR[:2], 3, 5),
        ("read-rezayi", "3/2", 4, FOUR, 4, 2),
        ("read-rezayi", "3/2", 4, [FOUR[0], ("epsilon", *FOUR[2])], 4, 2),
    ],
)
def test_every_channel_is_a_zero_mode(state, filling, particles, points, together, power):
    """The parent Hamiltonian asks that k + 1 bosons vanish with this power as they meet."""
    system = System(state, filling=filling, particles=particles, quasiholes=points)
    channels = pmps.amplitudes(system).parameters["channels"]
    for channel in channels:
        result = pmps.amplitudes(replace(system, channel=channel))
        amplitudes, size = result.as_dict(), np.linalg.norm(result.amplitude)
        z = np.exp(2j * np.pi * RANDOM.random(particles))
        shrinking = np.arange(particles) < together
        circle = np.exp(2j * np.pi * np.arange(32) / 32) / 2
        values = [
            explicit.evaluate(amplitudes, np.where(shrinking, 0.7 + t * z, z), False)
            for t in circle
        ]
        taylor = np.abs(np.fft.fft(values)) / 32
        assert taylor[:power].max() < 1e-9 * size < 1e-3 * taylor[power]


@pytest.mark.parametrize(
    ("state", "particles", "south", "root"),
    [
        ("laughlin", 4, [], "01001001001"),
        ("moore-read", 6, [(np.pi, 0)], "10101010101"),
        ("gaffnian", 4, [(np.pi, 0)], "10100101"),
        ("read-rezayi", 6, [("sigma1", np.pi, 0)], "110101101"),
    ],
)
@pytest.mark.slow
def test_quasiholes_at_the_poles_give_a_jack(state, particles, south, root):
    system = System(state, particles=particles, geometry="sphere", quasiholes=[(0, 0), *south])
    ours = pmps.amplitudes(system).as_dict()
    k, r = {"laughlin": (1, 2), "moore-read": (2, 2), "gaffnian": (2, 3), "read-rezayi": (3, 2)}[
        state
    ]
    bosons = tuple(e - i for i, e in zip(range(particles - 1, -1, -1), oracles.exponents_of(root)))
    jack = oracles.times_vandermonde(oracles.jack(bosons, -oracles.Fraction(k + 1, r - 1)), 1)
    exact = oracles.fock_state(jack, oracles.Surface("sphere", len(root)).norms)
    overlap = sum(ours.get("".join(map(str, key)), 0) * value for key, value in exact.items())
    assert abs(overlap) == pytest.approx(1, abs=1e-12)


CASES = {
    "cylinder": ("moore-read", "1/2", [(1.5, 1.0), (3.5, -2.0)], 7.0),
    "far apart": ("moore-read", "1/2", [(0.5, 1.0), (7.5, -2.0)], 5.0),
    "sphere": ("moore-read", "1", [(0.7, 0.3), (2.0, 2.5)], None),
    "disk": ("laughlin", "1/2", [(1.0, -1.5)], None),
    "beyond the ends": ("laughlin", "1/2", [(-3.0, 1.0), (12.0, 0.0)], 6.0),
}


@pytest.fixture(scope="module", params=CASES)
def droplet(request):
    """A system, its explicit Fock amplitudes and first-quantised tensor, and its surface."""
    state, filling, points, perimeter = CASES[request.param]
    geometry = "cylinder" if perimeter else request.param
    system = System(
        state,
        filling=filling,
        particles=4,
        geometry=geometry,
        perimeter=perimeter,
        quasiholes=points,
    )
    w, q = (
        [explicit.z_of(geometry, point, perimeter) for point in points],
        {"1": 1, "1/2": 2}[filling],
    )
    paired = state == "moore-read"
    wave = explicit.pfaffian(q, w[:1], w[1:]) if paired else explicit.laughlin(q, w)
    orbitals, fermionic = 3 * q + 1 + (0 if paired else len(w)), paired and q == 2
    surface = oracles.Surface(geometry, orbitals, perimeter)
    # Circles near the particles keep the Fourier transform's rounding small.
    scale = (surface.norms[-1] / surface.norms[0]) ** (1 / (orbitals - 1))
    state = explicit.coefficients(lambda z: wave(scale * z), 4, orbitals, fermionic)
    largest = max(map(abs, state.values()))
    state = {key: value for key, value in state.items() if abs(value) > 1e-14 * largest}
    norms = surface.norms / scale ** np.arange(orbitals)
    return (
        system,
        explicit.fock_state(state, norms),
        explicit.tensor(state, fermionic, norms),
        surface,
        fermionic,
    )


def test_normalised_amplitudes(droplet):
    system, exact, *_ = droplet
    result = pmps.amplitudes(system)
    ours = {tuple(map(int, key)): value for key, value in result.as_dict().items()}
    phase = sum(np.conj(value) * ours.get(key, 0) for key, value in exact.items())
    assert max(abs(ours.get(key, 0) - phase * value) for key, value in exact.items()) < 1e-7
    assert abs(phase) == pytest.approx(1, abs=1e-12)
    assert leading(result.amplitude) == abs(leading(result.amplitude))


@pytest.mark.slow
def test_quasiholes_that_fill_their_droplet_get_no_precise_charge():
    system = System("laughlin", particles=3, perimeter=8, quasiholes=[(-2, 0), (3, 1), (9, 0)])
    (group,) = pmps.density(system).quasiholes
    assert abs(group["charge"] - 1) <= group["charge_error"]


def test_a_truncation_keeps_the_phase_of_the_amplitudes():
    system = pmps.System("laughlin", particles=5, perimeter=8, quasiholes=[(4, 1), (7, -2)])
    exact, cut = (pmps.amplitudes(replace(system, p_max=p_max)) for p_max in (None, 6))
    kept = cut.as_dict()
    errors = [abs(value - kept.get(key, 0)) for key, value in exact.as_dict().items()]
    assert max(errors) < cut.amplitude_error < 0.1


@pytest.mark.sampled
def test_the_density_map(droplet):
    system, _, psi, surface, _ = droplet
    rows = psi.reshape(len(psi), -1)
    one_body, result = 4 * rows.conj() @ rows.T, pmps.density(system)
    assert result.occupations == pytest.approx(one_body.diagonal().real, abs=1e-8)
    x, y = np.meshgrid(result.map_x[::7], result.map_y[::7], indexing="ij")
    if system.geometry == "disk":
        line, angle = np.hypot(x, y), np.arctan2(y, x)
    else:
        line, angle = (
            (x, 2 * np.pi * y / system.perimeter) if system.perimeter else (x * surface.radius, y)
        )
    waves = surface.values(line.ravel()) * np.exp(1j * np.outer(angle.ravel(), result.orbitals))
    exact = np.einsum("pi,ij,pj->p", waves.conj(), one_body, waves).real
    assert result.density_map[::7, ::7].ravel() == pytest.approx(exact, abs=1e-8)


@pytest.mark.sampled
def test_expectation_values(droplet):
    system, exact, _, _, fermionic = droplet
    names = {1: "create", -1: "annihilate"}
    for product in ([(1, 0), (-1, 3)], [(-1, 1), (1, 2)], [(1, 3), (1, 0), (-1, 2), (-1, 1)]):
        moved = oracles.apply_operators(exact, product, fermionic)
        value = sum(np.conj(exact.get(key, 0)) * own for key, own in moved.items())
        ours = pmps.expectation(system, [(names[change], j) for change, j in product])
        assert isinstance(ours, complex) and ours == pytest.approx(value, abs=1e-8)
    assert isinstance(pmps.expectation(system, [("number", 1)]), float)
    assert pmps.expectation(system, [("create", 1)]) == 0


def test_the_orbital_spectrum(droplet):
    system, exact, *_ = droplet
    for cut in (1, 3):
        halves = [sorted({key[part] for key in exact}) for part in np.s_[:cut, cut:]]
        matrix = np.array([[exact.get(a + b, 0) for b in halves[1]] for a in halves[0]])
        weights = np.linalg.svd(matrix, compute_uv=False) ** 2
        spectrum = pmps.oes(system, cut=cut)
        ours, theirs = (np.pad(own, (0, 99))[:99] for own in (spectrum.weights, weights))
        assert ours == pytest.approx(theirs, abs=1e-8)


@pytest.mark.sampled
def test_energies(droplet):
    system, _, psi, surface, fermionic = droplet
    if system.state == "laughlin":
        assert pmps.energy(system, {0: 1.0}) == pytest.approx(0, abs=1e-9)
    elif not fermionic:
        # V₀ is 4π times the contact interaction; on the sphere, up to the pair state's own norm.
        nodes, weights = np.polynomial.legendre.leggauss(60)
        line = (nodes + 1) / 2 * surface.ends[1]
        values, pairs = surface.values(line), psi.reshape(len(psi), len(psi), -1)
        area = weights * surface.ends[1] / 2 * surface.girth(line)
        j = np.arange(len(psi))
        contact = np.einsum("x,xa,xb,xc,xd->abcd", area, *[values] * 4)
        contact *= np.add.outer(j, j)[:, :, None, None] == np.add.outer(j, j)
        energy = 6 * np.einsum("abx,abcd,cdx", pairs.conj(), contact / contact[0, 0, 0, 0], pairs)
        assert pmps.energy(system, {0: 1.0}) == pytest.approx(energy.real / 4, abs=1e-9)
    else:
        assert pmps.energy(system, {0: 1.0}) == pytest.approx(0, abs=1e-12)
        assert pmps.energy(system, {1: 1.0}) > 1e-3


@pytest.mark.slow
def test_overlaps(droplet):
    system, *_ = droplet
    moved = replace(system, quasiholes=[(x + 0.3, y - 0.5) for x, y in system.quasiholes])
    first, second = (pmps.amplitudes(own).as_dict() for own in (system, moved))
    exact = abs(sum(np.conj(value) * second.get(key, 0) for key, value in first.items()))
    assert pmps.overlap(system, moved) == pytest.approx(exact, abs=1e-8)
    cell = "1100" if system.filling == "1/2" and system.state == "moore-read" else "20"
    root = ((cell if system.state == "moore-read" else "10") * 9)[: len(max(first))]
    root = root[:-1] + "0"
    plain = replace(system, quasiholes=(), root=root)
    jack = pmps.amplitudes(plain).as_dict()
    exact = abs(sum(value * first.get(key, 0) for key, value in jack.items()))
    assert pmps.overlap(plain, system) == pytest.approx(exact, abs=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("shift", [-2, 1])
def test_no_result_depends_on_the_bond_that_carries_the_operator(monkeypatch, shift):
    from pmps.mps.charts import CylinderChart

    systems = [
        System("moore-read", particles=4, perimeter=9, quasiholes=[(2, 1), (3, -2)]),
        System("moore-read", perimeter=7, p_max=9, quasiholes=[(0.3, 1)]),
    ]
    hop = [("create", 0), ("annihilate", 2)]
    usual = [pmps.expectation(system, hop) for system in systems]
    before = CylinderChart.orbitals_before
    monkeypatch.setattr(CylinderChart, "orbitals_before", lambda *own: before(*own) + shift)
    assert [pmps.expectation(replace(system), hop) for system in systems] == pytest.approx(
        usual, abs=1e-7
    )


@settings(max_examples=12)
@given(st.lists(st.tuples(st.floats(-3, 3), st.floats(-3, 3)), min_size=1, max_size=3))
def test_any_places_give_laughlins_polynomial(points):
    system = System("laughlin", filling="1/2", particles=3, quasiholes=points)
    assert pointwise_mismatch(system, explicit.laughlin(2, places(points)), False) < 1e-7


def test_a_truncated_droplets_error_covers_the_truth():
    system = System("moore-read", particles=6, perimeter=11, quasiholes=[(1, 0), (5.5, 2)])
    exact = pmps.density(system)
    results = [pmps.density(replace(system, p_max=p_max)) for p_max in (3, 5)]
    for result in results:
        assert np.abs(result.occupations - exact.occupations).max() < result.occupations_error
        assert np.abs(result.density_map - exact.density_map).max() < result.density_error
    assert all(a.occupations_error > b.occupations_error for a, b in pairwise([*results, exact]))
