"""Entanglement on the infinite cylinder. Quoted figures are the project's reference values."""

import csv
from itertools import combinations
from math import log, pi, sqrt

import numpy as np
import pytest
from paths import DATA
from scipy.special import erfc

import pmps
from pmps import System
from pmps.api.resolve import model_of
from pmps.states.lookup import find_state
from pmps.transfer.environments import InfiniteEnvironments

LINES = (DATA / "diagham_spectra.csv").read_text().splitlines()[1:]


@pytest.mark.parametrize(
    "row", list(csv.DictReader(LINES)), ids=lambda row: f"{row['state']}-{row['root']}"
)
@pytest.mark.sampled
def test_diaghams_spectra(row):
    size = {"perimeter": float(row["perimeter"]), "p_max": int(row["p_max"])}
    spectrum = pmps.oes(System(row["state"], filling=row["filling"], root=row["root"], **size))
    assert spectrum.entropy == pytest.approx(float(row["entropy"]), abs=1e-9)
    assert spectrum.xi[[0, 9, 29]] == pytest.approx(
        [float(row[f"xi{i}"]) for i in (0, 9, 29)], abs=1e-6
    )


def test_the_headline():
    spectrum = pmps.oes(System("moore-read", perimeter=25, p_max=15))
    assert spectrum.entropy == pytest.approx(4.384413462303, abs=1e-9)
    assert spectrum.counting()[:12] == [1, 1, 3, 5, 10, 16, 28, 43, 70, 105, 161, 236]
    assert spectrum.run["method"] == "preconditioned Davidson"
    assert spectrum.run["residual"] < 1e-10 and not spectrum.warnings


def test_moore_read_at_one_quarter():
    system = System("mr", filling="1/4", root="00100100", perimeter=15, p_max=6)
    assert pmps.oes(system).entropy == pytest.approx(2.100285336435, abs=1e-9)


@pytest.mark.parametrize(
    "name", ["laughlin", "moore-read", "gaffnian", "read-rezayi", "superconformal:c=7/10"]
)
def test_level_0_is_the_root_state(name):
    for sector in find_state(name).sectors[::3]:
        system = System(name, sector=sector.name, perimeter=9, p_max=0)
        assert pmps.oes(system).xi == pytest.approx([0], abs=1e-14)
        assert pmps.density(system).occupations == pytest.approx(sector.root, abs=1e-14)


@pytest.mark.parametrize("perimeter", [0.5, 2, 4, 60, 1000])
def test_thin_and_wide_cylinders(perimeter):
    spectrum = pmps.oes(System("moore-read", perimeter=perimeter, p_max=8))
    assert np.isfinite(spectrum.xi).all() and np.exp(-spectrum.xi).sum() == pytest.approx(1)
    assert any("too small" in warning for warning in spectrum.warnings) == (perimeter > 10)


def test_the_first_excited_level_of_a_thin_cylinder():
    """1001 → 0110 across the cut has the amplitude −3·e^{−2τ}."""
    spectrum = pmps.oes(System("laughlin", perimeter=2, p_max=6))
    assert spectrum.xi[1] == pytest.approx(4 * pi**2 - log(9), abs=1e-9)


@pytest.mark.parametrize(
    ("name", "perimeter"), [("moore-read", 6), ("gaffnian", 20), ("laughlin", 40), ("jack:r=6", 14)]
)
@pytest.mark.slow
def test_every_reported_level_survives_other_rounding(name, perimeter):
    """Noise would change with the kernel; levels don't."""
    first, second = (
        pmps.oes(System(name, perimeter=perimeter, p_max=10, options=pmps.Options(kernel=kernel)))
        for kernel in ("auto", "dense")
    )
    for charge, momentum, floor, character in zip(
        first.block_charge, first.block_momentum, second.block_floor, first.block_character
    ):
        ours, theirs = (
            s.xi[(s.charge == charge) & (s.momentum == momentum)] for s in (first, second)
        )
        shared = min(len(ours), len(theirs))
        assert ours[:shared] == pytest.approx(theirs[:shared], abs=0.05)
        assert (ours[shared:] > floor - 0.1).all() and len(ours) <= character


@pytest.mark.parametrize(
    ("name", "root"), [("laughlin", "010"), ("moore-read", "0110"), ("read-rezayi", "01110")]
)
def test_a_symmetric_cut_has_the_spectrum_that_ignores_its_symmetry(monkeypatch, name, root):
    system, mirrors = System(name, root=root, perimeter=16, p_max=7), []
    quick, images_on = pmps.oes(system), InfiniteEnvironments.images_on
    monkeypatch.setattr(
        InfiniteEnvironments, "images_on", lambda *at: mirrors.append(images_on(*at))
    )
    plain = pmps.oes(system)
    assert mirrors[0] and len(quick.xi) >= len(plain.xi)
    for charge, momentum in zip(plain.block_charge, plain.block_momentum):
        ours, theirs = (
            s.xi[(s.charge == charge) & (s.momentum == momentum) & (s.xi < 25)]
            for s in (quick, plain)
        )
        assert ours == pytest.approx(theirs, abs=1e-7)


def test_superconformal_at_minus_21_quarters_is_the_r6_jack():
    for sector in find_state("jack:r=6").sectors[::3]:
        jack, other = (
            pmps.oes(System(name, root=sector.root, perimeter=14, p_max=5)).xi[:30]
            for name in ("jack:r=6", "superconformal:c=-21/4")
        )
        assert other == pytest.approx(jack, abs=1e-8)


@pytest.mark.parametrize(("k", "known"), [(2, "moore-read"), (3, "read-rezayi")])
@pytest.mark.parametrize("power", [0, 1])
@pytest.mark.slow
def test_parafermions_reproduce_the_minimal_models(k, known, power):
    from fractions import Fraction

    from pmps.states.catalogue import parafermion_families

    filling = 1 / (Fraction(2, k) + power)
    state = pmps.State("parafermions", filling, parafermion_families(k))
    for family in range(len(state.families)):
        size = {"root": state.cell(family)[0].root, "perimeter": 12, "p_max": 5}
        ours, theirs = (
            pmps.oes(System(state, **size)),
            pmps.oes(System(known, filling=filling, **size)),
        )
        assert ours.xi[:40] == pytest.approx(theirs.xi[:40], abs=1e-8)


@pytest.mark.parametrize(
    ("name", "filling", "sector", "particles"),
    [
        ("laughlin", None, None, 40),
        ("gaffnian", None, None, 40),
        ("moore-read", "1", None, 80),
        ("read-rezayi:k=4", None, "phi2_2", 160),
    ],
)
@pytest.mark.sampled
def test_a_long_cylinders_middle_is_the_infinite_cylinder(name, filling, sector, particles):
    size = {"filling": filling, "perimeter": 7, "p_max": 4}
    droplet = System(name, particles=particles, sector=sector, **size)
    for measure in (pmps.oes, pmps.rses):
        cut = len(model_of(droplet).place.root) // 2
        root = model_of(droplet).place.root[cut:][
            : len(model_of(System(name, sector=sector, **size)).place.root)
        ]
        assert measure(droplet, cut=cut).xi[:12] == pytest.approx(
            measure(System(name, root=root, **size)).xi[:12], abs=1e-7
        )


@pytest.mark.parametrize(
    ("name", "perimeter", "p_max", "entropy"),
    [
        ("laughlin", 8, 10, 1.0411273836),
        ("laughlin", 12, 13, 1.822098284),
        ("moore-read", 10, 11, 1.9264051),
    ],
)
@pytest.mark.sampled
def test_real_space_entropies(name, perimeter, p_max, entropy):
    assert pmps.rses(System(name, perimeter=perimeter, p_max=p_max)).entropy == pytest.approx(
        entropy, abs=1e-7
    )


def test_the_filled_levels_real_space_spectrum_is_free_fermions():
    spectrum = pmps.rses(System("laughlin", filling="1", perimeter=9, p_max=14))
    shares = erfc((np.arange(-9, 9) + 0.5) * 2 * pi / 9) / 2
    flips = np.abs(np.log(shares / shares[::-1]))
    ground = -np.log(np.maximum(shares, shares[::-1])).sum()
    levels = sorted(ground + sum(some) for n in range(6) for some in combinations(flips, n))
    assert spectrum.xi[:60] == pytest.approx(levels[:60], abs=1e-9)
    assert spectrum.entropy == pytest.approx(-2 * (shares * np.log(shares)).sum(), abs=1e-9)


def test_without_a_window_the_real_space_cut_is_the_orbital_one():
    system = System("gaffnian", perimeter=12, p_max=5)
    assert pmps.rses(system, window=0).xi == pytest.approx(pmps.oes(system).xi, abs=1e-9)


def test_the_infinite_particle_spectrum_is_a_long_droplets():
    infinite = pmps.pes(System("moore-read", perimeter=9, p_max=6))
    finite = pmps.pes(System("moore-read", perimeter=9, p_max=6, particles=80), na=40)
    assert infinite.counting()[:5] == [1, 1, 3, 5, 10] and infinite.truncated
    assert infinite.xi[:20] - infinite.xi[0] == pytest.approx(
        finite.xi[:20] - finite.xi[0], abs=1e-6
    )


def test_entropies_of_a_spectrum():
    spectrum = pmps.oes(System("laughlin", perimeter=12, p_max=6))
    weights = np.exp(-spectrum.xi)
    assert spectrum.renyi(2) == pytest.approx(-log((weights**2).sum()))
    assert spectrum.renyi(np.inf) == pytest.approx(spectrum.xi[0])
    parts = spectrum.by_charge().values()
    assert sum(p * (inner - log(p)) for p, inner in parts) == pytest.approx(spectrum.entropy)


def test_auto_p_max_reaches_its_tolerance():
    spectrum = pmps.rses(System("laughlin", perimeter=8, p_max="auto"), tolerance=1e-5)
    assert abs(spectrum.entropy - 1.0411273836) <= spectrum.entropy_error <= 1e-5


@pytest.mark.slow
def test_laughlins_topological_entropy():
    scan = pmps.scan("rses", System("laughlin", p_max=12), perimeters=[11, 12, 13, 14, 15, 30])
    assert abs(scan.topological_entropy - log(sqrt(3))) < min(scan.topological_entropy_error, 1e-2)
    assert scan.converged.tolist() == [True] * 5 + [False] and "L = 30" in scan.warnings[0]


def test_a_scan_equals_single_runs_and_says_why_it_has_no_fit():
    scan = pmps.scan("rses", System("mr"), perimeters=[14, 18], p_maxes=[3, 4])
    assert scan.topological_entropy is None and "needs 5 converged" in scan.warnings[-1]
    for perimeter, p_max, value in zip(scan.perimeter, scan.p_max, scan.value):
        assert value == pytest.approx(
            pmps.rses(System("mr", perimeter=perimeter, p_max=p_max)).entropy, abs=1e-10
        )
