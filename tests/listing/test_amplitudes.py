"""The MPS is the wave function, coefficient by coefficient."""

from collections import defaultdict
from fractions import Fraction as F
from math import sqrt

import numpy as np
import oracles
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pmps
from pmps import System


def check(system, expected):
    assert pmps.amplitudes(system, exact=True).as_dict() == expected
    assert pmps.amplitudes(system).as_dict() == pytest.approx(
        {k: float(v) for k, v in expected.items()}, rel=1e-9
    )


@pytest.mark.parametrize(("n", "q"), [(1, 3), (5, 1), (5, 2), (5, 3), (4, 4), (4, 5)])
def test_the_expanded_laughlin_product(n, q):
    check(
        System("laughlin", filling=F(1, q), particles=n), oracles.by_pattern(oracles.laughlin(n, q))
    )


@pytest.mark.parametrize(("n", "q"), [(6, 1), (6, 2), (4, 3), (4, 4)])
def test_the_expanded_pfaffian(n, q):
    check(
        System("moore-read", filling=F(1, q), particles=n),
        oracles.by_pattern(oracles.pfaffian(n, q)),
    )


JACKS = [
    ("laughlin", 1, 2, "10010101"), ("laughlin", 1, 2, "0100100101"), ("moore-read", 2, 2, "11111"),
    ("moore-read", 2, 2, "201102"), ("moore-read", 2, 2, "1102001"), ("gaffnian", 2, 3, "2002002"),
    ("gaffnian", 2, 3, "110110"), ("gaffnian", 2, 3, "200101001"), ("jack:r=5", 2, 5, "1010010100"),
    ("jack:r=6", 2, 6, "1001001001"), ("read-rezayi", 3, 2, "303"), ("read-rezayi", 3, 2, "2121"),
    ("read-rezayi", 3, 2, "30111"), ("read-rezayi:k=2", 2, 2, "20202"), ("read-rezayi:k=4", 4, 2, "404"),
    ("read-rezayi:k=4", 4, 2, "3131"), ("read-rezayi:k=4", 4, 2, "2222"), ("read-rezayi:k=4", 4, 2, "2112"),
    ("read-rezayi:k=5", 5, 2, "3232"),
]  # fmt: skip


@pytest.mark.slow
@pytest.mark.parametrize(("name", "k", "r", "root"), JACKS)
def test_the_jack_recursion_and_the_vandermonde_factor(name, k, r, root):
    bosons = oracles.jack(oracles.exponents_of(root), F(-(k + 1), r - 1))
    check(System(name, filling=F(k, r), root=root), oracles.by_pattern(bosons, len(root)))
    particles = sum(map(int, root))
    for power in (1, 2) if particles <= 4 and k > 1 else (1,) if particles <= 6 else ():
        expected = oracles.by_pattern(
            oracles.times_vandermonde(bosons, power), len(root) + power * (particles - 1)
        )
        new_root = max(expected, key=oracles.exponents_of)
        check(System(name, filling=1 / (F(r, k) + power), root=new_root), expected)


def test_diaghams_coefficients_for_k_4():
    expected = {
        "1111001111": 1,
        "1110110111": F(-3, 2),
        "1101111011": F(7, 2),
        "1011111101": -14,
        "0111111110": 126,
    }
    check(System("read-rezayi:k=4", particles=8), expected)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("c", "q"), [(F(1, 3), 3), (F(-5), 3), (F(7, 10), 3), (F(40), 3), (F(1, 3), 4)]
)
def test_the_supercurrents_correlator(c, q):
    system = System(f"superconformal:c={c}", filling=F(1, q), particles=4)
    check(system, oracles.by_pattern(oracles.supercurrent_state(4, q, c)))


@pytest.mark.parametrize(
    ("c", "sector", "h", "ramond"),
    [
        (F(7, 10), "ns3_1", F(1, 10), False),
        (F(7, 10), "r2_1", F(3, 80), True),
        (F(-21, 4), "r2_1", F(-3, 32), True),
    ],
)
@pytest.mark.sampled
def test_the_supercurrent_in_other_sectors(c, sector, h, ramond):
    system = System(f"superconformal:c={c}", filling="1/3", particles=4, sector=sector)
    check(system, oracles.by_pattern(oracles.supercurrent_state(4, 3, c, h, ramond)))


@pytest.mark.parametrize("root", ["11000000101", "110000000011", "1010000001001", "11000000100001"])
def test_excited_superconformal_roots_dominate(root):
    found = pmps.amplitudes(System("superconformal:c=1/3", root=root)).as_dict()
    assert found[root] == 1 and len(found) > 10
    # They are zero modes: bosonic, or divided by the Vandermonde, they vanish where three meet.
    size = len(root)
    psi = oracles.tensor(
        {oracles.exponents_of(k): v for k, v in found.items()}, True, np.ones(size)
    )

    def near_a_cluster(distance):
        value = psi
        for z in (distance, -distance, 0.3j * distance, 1.0):
            value = np.tensordot((0.5 + z) ** np.arange(size), value, (0, 0))
        return abs(value)

    assert np.log2(near_a_cluster(0.1) / near_a_cluster(0.05)) == pytest.approx(9, abs=0.3)


@pytest.mark.parametrize(
    ("name", "filling", "n"),
    [
        ("laughlin", None, 7),
        ("gaffnian", None, 8),
        ("moore-read", "1", 8),
        ("read-rezayi:k=4", None, 12),
        ("superconformal:c=2", None, 6),
    ],
)
def test_the_ground_state_on_the_sphere_is_a_singlet(name, filling, n):
    result = pmps.amplitudes(System(name, filling=filling, particles=n, geometry="sphere"))
    state = {tuple(map(int, key)): value for key, value in result.as_dict().items()}
    flux, raised = len(result.configuration[0]) - 1, defaultdict(float)
    for j in range(flux):
        for key, value in oracles.apply_operators(
            state, [(1, j + 1), (-1, j)], filling is None
        ).items():
            raised[key] += sqrt((j + 1) * (flux - j)) * value
    assert np.linalg.norm(result.amplitude) == pytest.approx(1)
    assert np.linalg.norm(list(raised.values())) < 1e-10
    root = oracles.exponents_of(result.configuration[0])
    assert all(oracles.dominates(root, oracles.exponents_of(key)) for key in result.configuration)


def test_v1_annihilates_laughlin_on_the_cylinder():
    result = pmps.amplitudes(System("laughlin", particles=6, perimeter=9))
    state = {tuple(map(int, key)): value for key, value in result.as_dict().items()}
    for total in range(1, 30):
        image = defaultdict(float)
        for a in range(max(total - 15, 0), (total + 1) // 2):
            weight = (total - 2 * a) * np.exp(-((np.pi / 9 * (total - 2 * a)) ** 2))
            for key, value in oracles.apply_operators(
                state, [(-1, a), (-1, total - a)], True
            ).items():
                image[key] += weight * value
        assert np.linalg.norm(list(image.values())) < 1e-12


@pytest.mark.parametrize("geometry", ["cylinder", "sphere", "disk"])
def test_normalisations(geometry):
    system = System("moore-read", filling="1", particles=6, geometry=geometry, perimeter=7)
    expected = oracles.fock_state(oracles.pfaffian(6, 1), oracles.Surface(geometry, 5, 7).norms)
    expected = {"".join(map(str, key)): value for key, value in expected.items()}
    assert pmps.amplitudes(system).as_dict() == pytest.approx(expected, abs=1e-12)
    assert pmps.amplitude(system, "00600") == pytest.approx(expected["00600"] / expected["20202"])


def test_exact_zeros_are_left_out():
    """8 of the 5,302 squeezed configurations vanish, as exact arithmetic confirms."""
    system = System("laughlin", particles=8)
    assert len(pmps.amplitudes(system).amplitude) == 5294
    check(system, pmps.amplitudes(system, exact=True).as_dict())


@pytest.mark.parametrize("q", [2, 3])
@pytest.mark.parametrize("p_max", [0, 1, 3])
def test_truncation_keeps_the_configurations_with_low_bonds(q, p_max):
    def highest_bond(pattern):
        orbitals = sorted(oracles.exponents_of(pattern))
        levels = np.cumsum(np.array(orbitals) - q * np.arange(5))
        return max([0, *levels[:-1][np.diff(orbitals) > 0]])

    whole = oracles.by_pattern(oracles.laughlin(5, q))
    system = System("laughlin", filling=F(1, q), particles=5, p_max=p_max)
    check(system, {key: value for key, value in whole.items() if highest_bond(key) <= p_max})
    assert "truncated" in pmps.amplitudes(system).warnings[0]


@given(st.permutations("1100110011"))
def test_single_amplitudes(pattern):
    expected = oracles.by_pattern(PFAFFIAN).get("".join(pattern), 0)
    assert pmps.amplitude(System("mr", particles=6), "".join(pattern)) == pytest.approx(
        float(expected)
    )


PFAFFIAN = oracles.pfaffian(6, 2)


def test_one_amplitude_of_a_huge_droplet_is_a_product_of_its_parts():
    root = "100" * 999 + "1"
    pattern = "0110" + root[4:1500] + "0011100" + root[1507:]
    system = System("laughlin", particles=1000)
    assert pmps.amplitude(system, pattern) == pytest.approx(-3 * -15)
    assert pmps.amplitude(system, pattern, exact=True) == 45
