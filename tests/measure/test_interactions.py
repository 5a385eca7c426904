from itertools import product
from math import comb, pi, sqrt

import numpy as np
import oracles
import pytest
from scipy import integrate
from scipy.special import eval_laguerre

import pmps
from pmps import System
from pmps.measure.interactions import Coulomb
from pmps.mps.geometry import Disk, Sphere

LAYERS = [
    {"landau_level": 1},
    {"landau_level": 3},
    {"thickness": 2.5},
    {"gate_distance": 2.0},
    {"thickness": 1.0, "gate_distance": 0.7, "landau_level": 1},
]


def planar(m, landau_level=0, thickness=0.0, gate_distance=None):
    """V_m, with the well's form factor in closed form."""

    def integrand(q):
        x = max(q * thickness, 1e-2)
        well = (
            3 * x + 8 * pi**2 / x - 32 * pi**4 * -np.expm1(-x) / (x**2 * (x**2 + 4 * pi**2))
        ) / (x**2 + 4 * pi**2)
        if q * thickness < 1e-2:
            well = (
                1
                - q * thickness * (1 / 3 - 5 / (4 * pi**2))
                + (q * thickness) ** 2 * (1 / 12 - 0.5 / pi**2)
            )
        edge = 1 / np.sinc(q * thickness / (2j * pi)).real * (1 + (q * thickness / (2 * pi)) ** 2)
        image = np.exp(-2 * q * gate_distance) / edge**2 if gate_distance else 0
        return (
            (well - image)
            * eval_laguerre(landau_level, q * q / 2) ** 2
            * eval_laguerre(m, q * q)
            * np.exp(-q * q)
        )

    return integrate.quad(integrand, 0, 12, limit=300)[0]


@pytest.mark.parametrize("layer", LAYERS)
def test_pseudopotentials_of_the_disk_and_of_a_large_sphere(layer):
    expected = [planar(m, **layer) for m in range(6)]
    on_disk = Coulomb(**layer).pseudopotentials(Disk(10))
    assert [on_disk[m] for m in range(6)] == pytest.approx(expected, abs=1e-7)
    on_spheres = [Coulomb(**layer).pseudopotentials(Sphere(n)) for n in (400, 800)]
    assert [2 * on_spheres[1][m] - on_spheres[0][m] for m in range(6)] == pytest.approx(
        expected, abs=2e-4
    )


@pytest.mark.parametrize("flux", [3, 12, 150, 1200])
def test_the_sphere_has_the_pseudopotentials_of_fano_ortolani_and_colombo(flux):
    found = Coulomb().pseudopotentials(Sphere(flux + 1))
    for m in {0, 1, flux // 2, flux}:
        ways = comb(2 * m, m) * comb(4 * flux - 2 * m + 2, 2 * flux - m + 1)
        assert found[m] == pytest.approx(
            2 * ways / comb(2 * flux + 2, flux + 1) ** 2 / sqrt(flux / 2), rel=1e-9
        )


@pytest.mark.parametrize("layer", LAYERS)
def test_a_filled_level_has_its_exchange_energy(layer):
    coulomb = Coulomb(**layer)
    exchange = -integrate.quad(lambda q: q * coulomb.projected(np.array(q)) / (4 * pi), 0, 14)[0]
    assert pmps.energy(
        System("laughlin", filling=1, perimeter=150, p_max=0), **layer
    ) == pytest.approx(exchange, abs=2e-4)


@pytest.mark.parametrize("layer", [{"landau_level": 1}, {"thickness": 2.0}, {"gate_distance": 1.5}])
@pytest.mark.sampled
def test_a_long_torus_has_the_energy_of_the_cylinder(layer):
    short, long = (
        pmps.energy(System("laughlin", geometry="torus", particles=n, perimeter=6), **layer)
        for n in (6, 8)
    )
    infinite = pmps.energy(System("laughlin", perimeter=6, p_max=8), **layer)
    # The torus's images add a term in 1/N².
    assert (64 * long - 36 * short) / 28 == pytest.approx(infinite, abs=2e-5)


@pytest.mark.slow
def test_a_quasihole_far_from_a_gate_has_the_energy_of_a_charged_ring():
    system = System("laughlin", perimeter=7, p_max=4, quasiholes=[(0, 0)])
    near, far = (pmps.energy(system, gate_distance=own) for own in (50, 100))
    # The missing third of an electron has no mirror image of its own.
    assert far - near == pytest.approx(np.log(2) / 9 / 7 + (1 / 200 - 1 / 400) / 3, rel=2e-3)


def test_a_multipole_that_vanishes_is_no_wave():
    found = pmps.dispersion(System("laughlin", particles=3))
    assert found.guiding_centre_structure_factor.min() > 1e-3 and found.minimum[1] > 0.1


def angular_momentum(orbitals):
    j = np.arange(orbitals)
    raising = np.diag(np.sqrt((j[:-1] + 1) * (orbitals - 1 - j[:-1])), -1)
    return (raising + raising.T) / 2, (raising - raising.T) / 2j, np.diag(j - (orbitals - 1) / 2)


@pytest.mark.parametrize(
    ("state", "filling", "polynomial"),
    [("laughlin", "1/3", oracles.laughlin(4, 3)), ("moore-read", "1", oracles.pfaffian(4, 1))],
)
def test_the_dispersion_on_the_sphere_by_brute_force(state, filling, polynomial):
    orbitals, potentials = max(polynomial)[0] + 1, [0.9, 0.5, 0.4, 0.3]
    psi = oracles.tensor(polynomial, filling == "1/3", oracles.Surface("sphere", orbitals).norms)
    one = np.eye(orbitals)
    total = [np.kron(own, one) + np.kron(one, own) for own in angular_momentum(orbitals)]
    squares, states = np.linalg.eigh(sum(own @ own for own in total).real)
    relative = np.rint(orbitals - 1 - (np.sqrt(1 + 4 * squares) - 1) / 2).astype(int)
    pair = (states * np.r_[potentials, np.zeros(orbitals)][relative]) @ states.T

    def matrix_element(bra, ket):
        return 6 * np.sum(bra.reshape(len(pair), -1) * (pair @ ket.reshape(len(pair), -1)))

    # A multipole is a polynomial in L_z that is orthogonal to all lower ones.
    multipoles = np.linalg.qr(np.vander(np.linspace(-1, 1, orbitals), increasing=True))[0].T
    expected = []
    for weights in multipoles[2:]:
        rho = np.reshape([sum(own) for own in product(weights, repeat=4)], psi.shape)
        commutator = matrix_element(rho * psi, rho * psi) - matrix_element(psi, rho**2 * psi)
        expected.append(
            (commutator / np.sum((rho * psi) ** 2), np.sum((rho * psi) ** 2) * orbitals / 4)
        )
    system = System(state, filling=filling, particles=4)
    found = pmps.dispersion(system, potentials)
    assert np.c_[found.energy, found.guiding_centre_structure_factor] == pytest.approx(
        np.array(expected), abs=1e-10
    )
    assert pmps.correlations(system).guiding_centre_structure_factor[2:] == pytest.approx(
        found.guiding_centre_structure_factor
    )


def test_the_magnetoroton_follows_from_the_structure_factor_as_in_the_plane():
    # The integral of Girvin, MacDonald and Platzman, for an isotropic state.
    system = System("laughlin", perimeter=16, p_max=10)
    curves, (k, energy, _) = pmps.correlations(system), pmps.dispersion(system).minimum

    def factor(q):
        return np.interp(q, curves.wavenumber, curves.guiding_centre_structure_factor, right=2 / 3)

    q, angle = np.meshgrid(np.linspace(0, 7, 700), np.linspace(0, 2 * pi, 200, endpoint=False))
    change = factor(abs(k + q * np.exp(1j * angle))) - factor(q)
    integrand = np.exp(-(q**2) / 2) * 2 * np.sin(k * q * np.sin(angle) / 2) ** 2 * change
    assert energy == pytest.approx(7 * integrand.mean() / factor(k), abs=1e-3)
    assert 1.2 < k < 1.5


@pytest.mark.parametrize(
    "text",
    [
        "# made by a program\n\nPseudopotentials = 0 1 0 0.25\nName=short\n",
        "\ufeffpseudopotentials=0\t1.0 \\\r\n 0e0 2.5D-1  # V3\r\nOneBodyPotentials = 0 0 0 0",
        "m,V\r\n0,0\r\n1,1.0\r\n2,0\r\n3,0.25\r\n",
        "Pseudopotentials = 0, 1, 0, .25;",
        "# m V\n0 0\n1\t1\n2 0\n3 0.25\n\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_pseudopotential_files_as_people_save_them(tmp_path, text, encoding):
    (tmp_path / "v.dat").write_bytes(text.encode(encoding))
    assert pmps.read_pseudopotential_file(tmp_path / "v.dat") == {0: 0, 1: 1, 2: 0, 3: 0.25}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("\nPseudopotentials = 0 0,5", "line 2: '0,5' is no finite number"),
        ("Pseudopotentials = 0\t1\t\t0.2", "line 1: two tabs"),
        ("Pseudopotentials = 0 nan", "line 1: 'nan'"),
        ("Pseudopotentials = 0 1\n0 0.2", "line 2: '0 0.2' is no 'Key=value'"),
        (
            "Pseudopotentials = 0 1\nThreebodyPseudopotentials = 0 0 0 1",
            "line 2: pmps takes two-body",
        ),
        (
            "Pseudopotentials = 0 1\nPseudopotentials = 1",
            "line 2: Pseudopotentials has another value",
        ),
        ("Pseudopotentials =", "line 1, holds no pseudopotentials"),
        ("1 1\n1 2", "line 2: a table's row"),
        ("", "holds no pseudopotentials"),
    ],
)
def test_a_faulty_pseudopotential_file(cli, tmp_path, text, message):
    (tmp_path / "v.dat").write_text(text)
    code, _, errors = cli("energy laughlin --particles 4 --interaction-file v.dat")
    assert code == 2 and message in errors


def test_the_flags_reach_the_energy(shell):
    (shell.folder / "v.dat").write_text("Pseudopotentials = 0 1 0 0.25")
    system = System("laughlin", particles=4)
    assert shell.json("energy laughlin --particles 4 --interaction-file v.dat")[
        "energy"
    ] == pytest.approx(pmps.energy(system, {3: 0.25}))
    found = shell.json(
        "energy laughlin --particles 4 --dispersion --landau-level 1 --thickness 1 --gate-distance 3"
    )
    assert found["energy"] == pytest.approx(
        pmps.dispersion(system, landau_level=1, thickness=1, gate_distance=3).energy
    )


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--particles 4 --landau-level 5", "raise --particles"),
        ("--particles 4 --thickness -1", "--thickness must be"),
        ("--particles 4 --thickness 2 --gate-distance 0.5", "from 1 to 100"),
        ("--particles 4 --interaction 1:1 --thickness 1", "drop one or the other"),
        ("--particles 4 --geometry disk --dispersion", "needs a uniform state"),
        ("--root 1000100100 --geometry sphere --dispersion", "needs a uniform state"),
        ("--filling 1 --perimeter 8 --dispersion", "filled level"),
    ],
)
def test_bad_input(cli, flags, message):
    code, _, errors = cli(f"energy laughlin {flags}")
    assert code == 2 and message in errors
