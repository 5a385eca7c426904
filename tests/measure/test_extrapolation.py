"""A scan's limits: the formulas on made-up curves, and their errors against known limits."""

from math import log, sqrt

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from samples import assert_same

import pmps
from pmps import System
from pmps.measure import extrapolation as forms
from pmps.measure.area_law import FitRange
from pmps.measure.extrapolation import density_correction, extrapolate

COULOMB_ENERGY, GAMMA = -0.40973, log(sqrt(3))  # of Laughlin 1/3
# Its energies on spheres of 3 to 9 particles, and round cylinders of L = 9 to 18.
SPHERES = [-0.503780, -0.474815, -0.459402, -0.449954, -0.443521, -0.438864, -0.435337]
CYLINDERS = [-0.410900, -0.410426, -0.410129, -0.410056, -0.410021, -0.409968, -0.409920, -0.409887, -0.409862, -0.409846]  # fmt: skip
FORMS = [forms.IN_PARTICLES, forms.SETTLING, forms.WITH_IMAGES, forms.AREA_LAW]


@given(st.sampled_from(FORMS), st.integers(0, 99))
def test_a_curve_of_the_form_gives_its_limit_within_the_points_errors(form, seed):
    random, sizes = np.random.default_rng(seed), np.arange(10.0, 18)
    values = 0.7 + sum(random.normal() * sizes**power for power in form.powers) + 0 * sizes
    exact = extrapolate(form, sizes, values, 0 * sizes, span=4)
    assert exact.value == pytest.approx(0.7) and sizes[exact.used].tolist() == [13, 14, 15, 16, 17]
    assert exact.curve(sizes) == pytest.approx(values)
    # Errors that all go one way, as a truncation's do, show in no swing.
    shifted = extrapolate(form, sizes, values + 1, 1 + 0 * sizes, span=4)
    assert abs(shifted.value - 0.7) <= shifted.error + 1e-9


def test_too_few_or_too_close_points_give_nothing():
    for sizes in ([], [10, 13, 16], np.linspace(10, 13, 20), [10, 10.01, 14, 14.01]):
        sizes = np.array(sizes, float)
        assert extrapolate(forms.SETTLING, sizes, sizes, sizes, span=4) is None


def test_the_error_is_twice_the_swing():
    found = extrapolate(forms.SETTLING, np.arange(4.0), np.array([1, 3, 2, 2.0]), np.zeros(4))
    assert (found.value, found.error) == pytest.approx((2, 2))


def test_laughlins_energy_from_spheres_and_from_cylinders():
    counts, lengths = np.arange(3.0, 10), np.arange(9.0, 19)
    corrected = density_correction(counts, 1 / 3, 3) * SPHERES
    # On every other sphere, all stretches of three agree on a wrong limit.
    for own in (slice(4), slice(5), slice(6), slice(7), slice(0, 7, 2)):
        found = extrapolate(forms.IN_PARTICLES, counts[own], corrected[own], 0 * counts[own])
        assert abs(found.value - COULOMB_ENERGY) < found.error < 1e-2
    assert found.error < 3e-3
    found = extrapolate(forms.WITH_IMAGES, lengths, np.array(CYLINDERS), 0 * lengths, span=3.9)
    assert abs(found.value - COULOMB_ENERGY) < found.error < 1e-4


def test_the_wave_needs_many_wide_and_dense_points():
    needs = FitRange(3)
    assert needs.shows_wave(np.arange(9.0, 17))
    for lengths in (np.arange(9.0, 16), np.linspace(9, 13, 9), np.arange(9.0, 33, 3)):
        assert not needs.shows_wave(lengths)


@pytest.mark.slow
def test_a_limit_for_each_curve_is_printed_drawn_and_saved(tmp_path):
    over = {"particles": range(3, 8), "thickness": [0, 2]}
    scan = pmps.scan("energy", System("laughlin"), over=over)
    thin, thick = scan.extrapolations
    assert thin["at"] == {"thickness": 0} and scan.extrapolated is None
    assert (
        abs(thin["value"] - COULOMB_ENERGY) < thin["error"] < 5e-3 < thick["value"] - thin["value"]
    )
    (size, first), *_, (_, last) = thin["curve"]
    assert (size, first) == pytest.approx((4, SPHERES[1]), abs=1e-4)
    assert last == pytest.approx(thin["value"], abs=1e-4)
    assert "thickness = 2: energy per particle for N → ∞" in repr(scan)
    labels = scan.plot(Figure().add_subplot()).get_legend_handles_labels()[1]
    assert sum("fit" in label for label in labels) == 2
    for ending in ("h5", "csv", "json"):
        scan.save(path := tmp_path / f"a.{ending}")
        assert_same(pmps.load(path), scan)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "over", "form", "limit", "widest"),
    [
        ("energy", {"perimeter": range(11, 16)}, "L³", COULOMB_ENERGY, 1e-3),
        ("transfer", {"perimeter": range(13, 18)}, "constant", 1.380, 0.05),
        ("correlations", {"perimeter": range(9, 14)}, "constant", 1 / 4, 0.03),
        ("oes", {"perimeter": range(19, 24)}, "c/L", GAMMA, 0.4),
        ("rses", {"perimeter": range(9, 17)}, "wave", GAMMA, 0.012),
        ("rses", {"particles": range(3, 8)}, "equator", GAMMA, 2),
    ],
)
def test_known_limits_lie_within_the_errors(command, over, form, limit, widest):
    system = System("laughlin", p_max="auto" if "perimeter" in over else None)
    scan = pmps.scan(command, system, over=over, tolerance=1e-5 if command == "energy" else 1e-3)
    assert abs(scan.extrapolated - limit) < scan.extrapolated_error < widest
    (fit,) = scan.extrapolations
    assert form in fit["form"] and scan.not_extrapolated is None
    assert fit["curve"][0][1] == pytest.approx(scan.value[fit["points"][0]], rel=0.05)
    assert scan.topological_entropy == (scan.extrapolated if limit == GAMMA else None)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "system", "over", "reason"),
    [
        ("energy", System("laughlin"), {"particles": [2, 3, 4]}, "needs 4 converged"),
        ("energy", System("laughlin", p_max=1), {"particles": range(5, 9)}, "needs 4 converged"),
        ("energy", System("laughlin", geometry="disk"), {"particles": range(2, 6)}, "edges"),
        ("energy", System("laughlin", quasiholes=[(1, 0)]), {"particles": [2, 3]}, "quasiholes"),
        ("energy", System("mr", sector="sigma"), {"particles": [2, 4]}, "hold quasiholes"),
        ("oes", System("laughlin", particles=3), {"perimeter": [4, 5]}, "shape"),
        ("transfer", System("gaffnian", p_max=2), {"perimeter": [5, 6]}, "gapless"),
        ("density", System("laughlin", p_max=2), {"perimeter": [5, 6]}, "no law"),
    ],
)
def test_no_limit_comes_with_a_reason(command, system, over, reason):
    scan = pmps.scan(command, system, over=over)
    assert scan.extrapolated is None and not scan.extrapolations
    assert reason in scan.not_extrapolated and reason in repr(scan)
