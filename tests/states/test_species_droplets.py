from fractions import Fraction
from math import pi

import numpy as np
import oracles
import pytest
import species_oracles as species
from scipy import integrate
from scipy.special import eval_laguerre

import pmps
from pmps import System

# The state, its up and down particles, whether they are fermions, and its polynomial.
CASES = {
    "331": ({"state": "halperin:m=3,n=1"}, 2, 2, True, lambda: species.halperin(3, 3, 1, 2, 2)),
    "332": ({"state": "halperin:m=3,n=2"}, 2, 2, True, lambda: species.halperin(3, 3, 2, 2, 2)),
    "330": ({"state": "halperin:m=3,n=0"}, 2, 2, True, lambda: species.halperin(3, 3, 0, 2, 2)),
    "221": ({"state": "halperin:m=2,n=1"}, 2, 2, False, lambda: species.halperin(2, 2, 1, 2, 2)),
    "351": ({"state": "halperin:m=3,mp=5,n=1", "sz": 1}, 3, 1, True, lambda: species.halperin(3, 5, 1, 3, 1)),
    "532": ({"state": "halperin:m=5,mp=3,n=2", "sz": 0}, 2, 2, True, lambda: species.halperin(5, 3, 2, 2, 2)),
    "polarised": ({"state": "halperin:m=3,n=2", "sz": -1}, 1, 3, True, lambda: species.halperin(3, 3, 2, 1, 3)),
    "hr": ({"state": "haldane-rezayi"}, 2, 2, True, lambda: species.haldane_rezayi(2)),
}  # fmt: skip
LARGER = {
    "331, 6": ({"state": "halperin:m=3,n=1"}, 3, 3, True, lambda: species.halperin(3, 3, 1, 3, 3)),
    "332, 5": ({"state": "halperin:m=3,n=2", "sz": "1/2"}, 3, 2, True, lambda: species.halperin(3, 3, 2, 3, 2)),
    "221, 6": ({"state": "halperin:m=2,n=1"}, 3, 3, False, lambda: species.halperin(2, 2, 1, 3, 3)),
    "351, 5": ({"state": "halperin:m=3,mp=5,n=1"}, 3, 2, True, lambda: species.halperin(3, 5, 1, 3, 2)),
    "130": ({"state": "halperin:m=1,mp=3,n=0"}, 4, 2, True, lambda: species.halperin(1, 3, 0, 4, 2)),
    "241": ({"state": "halperin:m=2,mp=4,n=1", "sz": -0.5}, 2, 3, False, lambda: species.halperin(2, 4, 1, 2, 3)),
    "hr, 6": ({"state": "haldane-rezayi"}, 3, 3, True, lambda: species.haldane_rezayi(3)),
    "hr bosons": ({"state": "haldane-rezayi", "filling": "1/3"}, 2, 2, False, lambda: species.haldane_rezayi(2, 3)),
}  # fmt: skip


def explicit(case, geometry, holes=(), **more):
    arguments, ups, downs, fermionic, expand = CASES[case]
    polynomial, perimeter = expand(), 7.0 if geometry == "cylinder" else None
    for particles, w in holes:
        polynomial = species.with_hole(polynomial, particles, w)
    surface = oracles.Surface(geometry, max(map(max, polynomial)) + 1, perimeter)
    system = System(
        **arguments, particles=ups + downs, geometry=geometry, perimeter=perimeter, **more
    )
    return system, surface, species.tensor(polynomial, ups, fermionic, surface.norms)


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("case", CASES | LARGER)
@pytest.mark.sampled
def test_amplitudes_are_the_expanded_polynomial(case, exact):
    arguments, ups, downs, _, expand = (CASES | LARGER)[case]
    system, expected = System(**arguments, particles=ups + downs), species.by_pattern(expand(), ups)
    found = pmps.amplitudes(system, exact=exact).as_dict()
    root, last = next(iter(found)), list(found)[-1]
    expected = {key: Fraction(value, expected[root]) for key, value in expected.items()}
    assert found == (
        expected if exact else pytest.approx({key: float(own) for key, own in expected.items()})
    )
    assert pmps.amplitude(system, last, exact=exact) == pytest.approx(expected[last])
    assert pmps.amplitudes(System(**arguments, root=root), exact=exact).as_dict() == found


@pytest.mark.parametrize(
    ("state", "particles", "cut", "entropy"),
    [
        ("m=3,n=1", 4, 3, 1.97086455181),
        ("m=3,n=2", 4, 4, 2.30919864064),
        ("m=3,n=1", 6, 5, 2.88495047612),
    ],
)
def test_reference_entropies(state, particles, cut, entropy):
    assert pmps.oes(
        System(f"halperin:{state}", particles=particles), cut=cut
    ).entropy == pytest.approx(entropy, abs=1e-10)


def check_orbital_spectrum(system, psi, cut):
    found, expected = pmps.oes(system, cut=cut), species.orbital_weights(psi, cut)
    for (ups, downs), weights in expected.items():
        here = (found.charge + found.parameters["root_na"] == ups + downs) & (
            found.spin == (ups - downs) / 2
        )
        assert np.exp(-found.xi[here])[: len(weights)] == pytest.approx(weights, abs=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("geometry", ["sphere", "cylinder", "disk"])
@pytest.mark.parametrize("case", CASES)
def test_the_three_spectra(case, geometry):
    system, surface, psi = explicit(case, geometry)
    check_orbital_spectrum(system, psi, surface.orbitals // 2)
    regions = np.concatenate(
        list(oracles.region_weights(psi, surface.shares().repeat(2, axis=1)).values())
    )
    particles = oracles.split_weights(psi, 2, np.ones((2, len(psi))))
    for cut, expected in ((pmps.rses, regions), (pmps.pes, particles)):
        listed, expected = cut(system), np.sort(expected[expected > 1e-12])[::-1]
        assert np.exp(-listed.xi[: len(expected)]) == pytest.approx(expected, abs=1e-10)
        if geometry == "sphere":
            low = cut(System(**vars(system) | {"p_max": 8}), method="mps")
            for own in {*zip(low.charge, low.momentum, low.spin)} & {
                (0, 1, 0),
                (0, 2, 1),
                (1, 2, 0.5),
            }:
                ours, whole = (
                    s.xi[(s.charge == own[0]) & (s.momentum == own[1]) & (s.spin == own[2])]
                    for s in (low, listed)
                )
                assert ours == pytest.approx(whole, abs=1e-3)


def disk_pseudopotential(m, distance):
    return integrate.quad(
        lambda q: np.exp(-q * distance - q * q) * eval_laguerre(m, q * q), 0, 12, limit=200
    )[0]


def disk_energy(pairs, potentials):
    """From the states (z₁ − z₂)^m·(z₁ + z₂)^M."""
    from math import factorial, sqrt

    orbitals, energy = pairs.shape[-1], 0.0
    for m, centre in np.ndindex(2 * orbitals - 1, 2 * orbitals - 1):
        if m + centre <= 2 * orbitals - 2:
            coefficients = np.convolve(np.poly([1.0] * m), np.poly([-1.0] * centre))
            state = coefficients * [
                sqrt(factorial(a) * factorial(m + centre - a)) for a in range(m + centre + 1)
            ]
            state, matrix = state / np.linalg.norm(state), np.zeros((orbitals, orbitals))
            for a in range(max(m + centre - orbitals + 1, 0), min(m + centre + 1, orbitals)):
                matrix[a, m + centre - a] = state[a]
            energy += potentials(m) * np.einsum("ab,abcd,dc", matrix, pairs, matrix).real / 2
    return energy


def check_disk_energies(system, psi):
    pairs = species.two_body(psi)
    within, between = pairs[0, 0] + pairs[1, 1], pairs[0, 1] + pairs[1, 0]
    expected = disk_energy(within, lambda m: disk_pseudopotential(m, 0)) + disk_energy(
        between, lambda m: disk_pseudopotential(m, 1.5)
    )
    assert pmps.energy(system, layer_distance=1.5) == pytest.approx(expected / 4, abs=1e-9)
    expected = disk_energy(within, lambda m: m == 3) + disk_energy(between, lambda m: 0.5 * (m < 4))
    assert pmps.energy(system, {3: 1}, interlayer=[0.5] * 4) == pytest.approx(
        expected / 4, abs=1e-10
    )


@pytest.mark.parametrize("case", CASES)
@pytest.mark.sampled
def test_observables_by_species(case):
    system, surface, psi = explicit(case, "disk")
    pairs, found = species.two_body(psi), pmps.correlations(system)
    occupations = 4 * (psi**2).sum(axis=(1, 2, 3)).reshape(-1, 2).T
    assert pmps.density(system).occupations_by_species == pytest.approx(occupations, abs=1e-12)
    products = np.einsum("stabba->stab", pairs) + np.einsum(
        "st,sa,ab->stab", np.eye(2), occupations, np.eye(surface.orbitals)
    )
    assert found.occupation_correlations_by_species == pytest.approx(products, abs=1e-12)
    assert found.occupation_correlations == pytest.approx(products.sum(axis=(0, 1)), abs=1e-12)
    here, there = surface.values([0.0])[0], surface.values(found.distance)
    densities = np.einsum("stabcd,a,xb,xc,d->stx", pairs, here, there, there, here, optimize=True)
    means = occupations.sum(axis=1) / (2 * pi * surface.orbitals)
    expected = (densities + densities.transpose(1, 0, 2)) / 2 / np.outer(means, means)[..., None]
    assert found.pair_correlation_by_species == pytest.approx(expected, abs=1e-9)
    assert found.structure_factor_by_species.sum(axis=(0, 1)) == pytest.approx(
        found.structure_factor
    )
    flip = [
        ("create", 1, "up"),
        ("create", 3, "down"),
        ("annihilate", 0, "down"),
        ("annihilate", 4, "up"),
    ]
    if surface.orbitals > 4:
        assert pmps.expectation(system, flip) == pytest.approx(pairs[0, 1, 1, 3, 0, 4], abs=1e-12)
    assert pmps.expectation(system, [("number", 1), ("number", 2, "up")]) == pytest.approx(
        products[:, 0, 1, 2].sum(), abs=1e-12
    )
    check_disk_energies(system, psi)


@pytest.mark.parametrize(
    ("state", "singlet"),
    [
        ("halperin:m=3,n=2", True),
        ("halperin:m=2,n=1", True),
        ("haldane-rezayi", True),
        ("halperin:m=3,n=1", False),
    ],
)
@pytest.mark.sampled
def test_total_spin(state, singlet):
    system = System(state, particles=4)
    orbitals = range(len(pmps.density(system).occupations))
    square = sum(
        pmps.expectation(
            system,
            [
                ("create", i, "down"),
                ("annihilate", i, "up"),
                ("create", j, "up"),
                ("annihilate", j, "down"),
            ],
        )
        * (2 - (i == j))
        for i in orbitals
        for j in orbitals[i:]
    )
    assert (abs(square) < 1e-9) == singlet


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "kinds"),
    [("331", ["up"]), ("332", ["down"]), ("332", ["up", "down"]), ("330", ["up", "up"]), ("221", ["up", "1"]), ("351", ["down"]), ("221", ["up+1"]), ("polarised", ["down"]), ("hr", ["1"])],
)  # fmt: skip
def test_quasiholes(case, kinds):
    ups, points = CASES[case][1], [1.0 + 0.7j, -2.1 + 1.4j]
    sees = {
        "up": [*range(ups)],
        "down": [*range(ups, 4)],
        "1": [*range(4)],
        "up+1": [*range(ups), *range(4)],
    }
    holes = [(sees[kind], w) for kind, w in zip(kinds, points)]
    system, surface, psi = explicit(
        case, "disk", holes, quasiholes=[(kind, w.real, w.imag) for kind, w in zip(kinds, points)]
    )
    check_orbital_spectrum(system, psi, surface.orbitals // 2)
    check_disk_energies(system, psi)
    occupations = 4 * (abs(psi) ** 2).sum(axis=(1, 2, 3)).reshape(-1, 2).T
    assert pmps.density(system).occupations_by_species == pytest.approx(occupations, abs=1e-10)
    polynomial = CASES[case][4]()
    for particles, w in holes:
        polynomial = species.with_hole(polynomial, particles, w)
    expected = species.by_pattern(polynomial, ups)
    found = pmps.amplitudes(System(**vars(system) | {"geometry": "annulus"})).as_dict()
    top = max(found, key=lambda key: abs(found[key]))
    for key in found.keys() | expected.keys():
        assert found.get(key, 0) / found[top] == pytest.approx(
            expected.get(key, 0) / expected[top], abs=1e-9
        )


@pytest.mark.slow
@pytest.mark.parametrize("shape", [{"aspect_ratio": 2, "angle": 0.4, "flux": 0.3}])
@pytest.mark.parametrize(
    ("state", "particles", "m", "n", "degeneracy"),
    [
        ("m=3,n=1", 4, 3, 1, 8),
        ("m=3,n=2", 4, 3, 2, 5),
        ("m=2,n=1", 4, 2, 1, 3),
        ("m=3,n=0", 4, 3, 0, 9),
        ("m=3,mp=5,n=1", 3, 3, 1, 14),
    ],
)
def test_the_torus_has_det_k_zero_modes(state, particles, m, n, degeneracy, shape):
    systems = [
        System(f"halperin:{state}", geometry="torus", particles=particles, sector=name, **shape)
        for name in pmps.info(System(f"halperin:{state}", p_max=0)).sector
    ]
    for system in systems:
        assert pmps.energy(system, [1.0] * m, interlayer=[1.0] * n + [0.0]) == pytest.approx(
            0, abs=1e-12
        )
    assert pmps.energy(systems[0], [0.0], interlayer=[1.0] * (n + 1)) > 1e-2
    states = [pmps.amplitudes(system).as_dict() for system in systems]
    basis = set().union(*states)
    assert (
        np.linalg.matrix_rank([[own.get(key, 0) for key in basis] for own in states], tol=1e-3)
        == degeneracy
    )


@pytest.mark.slow
def test_two_independent_layers_on_the_torus():
    shape = {"geometry": "torus", "angle": 0.45}
    one, two = (
        System("laughlin", particles=3, root="100", **shape),
        System("halperin:m=3,n=0", particles=6, root="X00", **shape),
    )
    layer, both = pmps.amplitudes(one).as_dict(), pmps.amplitudes(two).as_dict()
    for key, value in both.items():
        up, down = (key.translate(str.maketrans("udX", own)) for own in ("101", "011"))
        assert value == pytest.approx(layer.get(up, 0) * layer.get(down, 0), abs=1e-9)
    assert pmps.oes(two).entropy == pytest.approx(2 * pmps.oes(one).entropy, abs=1e-7)
    assert pmps.density(two).occupations_by_species[1] == pytest.approx(
        pmps.density(one).occupations
    )
    assert pmps.energy(two, layer_distance=100) == pytest.approx(pmps.energy(one), abs=1e-9)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("oes halperin:m=1,n=1", "isn't positive"),
        ("oes halperin:m=1,n=3", "isn't positive"),
        ("oes halperin:m=1,mp=5,n=2", "no positive density"),
        ("oes halperin:m=3,mp=4,n=1", "both odd, or both even"),
        ("oes halperin:m=3,n=1 --filling 1/3", "has the filling 1/2"),
        ("oes halperin:m=3,n=1 --particles 4 --sz 0.5", "can't have S_z = 1/2"),
        ("oes halperin:m=3,n=1 --particles 4 --sz 3", "from -2 to 2"),
        ("oes halperin:m=3,n=1 --particles 5", "4 or 6. Other numbers need their own --sz"),
        ("oes halperin:m=3,n=1 --perimeter 8 --sz 0", "is for droplets"),
        ("oes halperin:m=3,n=1 --perimeter 8 --root 0110", "no pattern of two species"),
        ("oes halperin:m=3,n=1 --particles 4 --root ud00u00d", "no densest root"),
        ("oes laughlin --perimeter 8 --root u00", "are for two species"),
        ("oes laughlin --particles 4 --sz 0", "--sz is for states of two species"),
        ("energy laughlin --particles 4 --layer-distance 1", "for states of two species"),
        ("oes haldane-rezayi --particles 4 --geometry torus", "zero modes"),
        ("density haldane-rezayi --particles 4 --quasihole 1,1", "Only a whole flux"),
        ("amplitudes haldane-rezayi --particles 4 -o a.vec", "one species only"),
    ],
)
def test_bad_input(cli, command, message):
    code, _, errors = cli(command)
    assert code == 2 and message in errors
