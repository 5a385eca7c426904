"""Every truncated number comes with an error that covers the truth.

Quoted truths are the project's reference values, exact formulas, or far higher truncations.
"""

import json
from dataclasses import replace
from math import log, pi, sqrt

import error_coverage
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import erfc

import pmps
from pmps import Options, System
from pmps.measure.area_law import FitRange, gamma_with_error

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def too_small(result):
    return any("too small" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("measure", "system", "truth"),
    [
        (pmps.rses, System("laughlin", filling="1", perimeter=30), 6.098724396797),
        (pmps.rses, System("laughlin", perimeter=22), 3.7963),
        (pmps.oes, System("jack:r=11", sector="psi", perimeter=16, p_max=7), 1.8947),
        (pmps.oes, System("laughlin", particles=50, geometry="sphere", p_max=10), 6.997),
        (pmps.oes, System("moore-read", perimeter=25, p_max=10), 4.3851377578),
    ],
)
@pytest.mark.sampled
def test_an_unconverged_entropy_says_so(measure, system, truth):
    spectrum = measure(system)
    assert (
        abs(spectrum.entropy - truth) < spectrum.entropy_error < 50 * abs(spectrum.entropy - truth)
    )
    assert too_small(spectrum) and "NOT CONVERGED" in repr(spectrum)


def test_the_advised_p_max_does_what_it_promises():
    rough = pmps.oes(system := System("laughlin", perimeter=20, p_max=5))
    better = pmps.oes(replace(system, p_max=rough.run["better_p_max"]))
    assert too_small(rough) and not better.warnings
    assert better.entropy_error < 3 * rough.run["better_error"]


def test_a_droplet_that_is_nearly_right_has_no_warning_and_an_exact_one_no_error():
    system = System("laughlin", particles=8, perimeter=8)
    exact, near = pmps.oes(system), pmps.oes(replace(system, p_max=10))
    assert abs(near.entropy - exact.entropy) < near.entropy_error < 1e-10 and not near.warnings
    small = System("moore-read", particles=4, geometry="disk")
    errors = [
        *(measure(small).entropy_error for measure in (pmps.oes, pmps.rses, pmps.pes)),
        *(exact.renyi_error(order) for order in (0, 0.5, 2, np.inf)),
        pmps.density(small).occupations_error,
        pmps.correlations(small).structure_factor_error,
        pmps.amplitudes(small).amplitude_error,
        pmps.energy(small, with_error=True).error,
        pmps.overlap(small, small, with_error=True).error,
        pmps.oes(System("laughlin", filling=1, perimeter=30, p_max=0)).entropy_error,
    ]
    assert errors == [0] * len(errors) and exact.block_complete[exact.block_momentum < 3].all()


@pytest.mark.parametrize("p_max", [3, 7, 11])
@pytest.mark.parametrize("perimeter", [3, 9, 18])
@pytest.mark.sampled
def test_renyi_entropies_of_the_filled_level(perimeter, p_max):
    spectrum = pmps.rses(System("laughlin", filling=1, perimeter=perimeter, p_max=p_max))
    x = (np.arange(60) + 0.5) * 2 * pi / perimeter
    near, far = erfc(-x) / 2, erfc(x) / 2
    truths = {n: 2 * np.log(near**n + far**n).sum() / (1 - n) for n in (0.1, 0.5, 2, 5)}
    for order, truth in (truths | {np.inf: -2 * np.log(near).sum()}).items():
        assert abs(spectrum.renyi(order) - truth) <= spectrum.renyi_error(order)
    assert (
        spectrum.renyi(0) == pytest.approx(log(len(spectrum.xi)))
        and spectrum.renyi_error(0) == np.inf
    )


def test_momenta_that_come_in_steps_on_a_thin_cylinder():
    system = System("superconformal:p=4,pp=6", filling="1/3", sector="ns3_1-1", perimeter=4.8)
    rough, fine = (pmps.rses(replace(system, p_max=p_max)) for p_max in (3, 6))
    assert 5e-8 < abs(rough.entropy - fine.entropy) < rough.entropy_error


def test_a_narrow_window_is_part_of_the_error():
    system = System("laughlin", perimeter=12, p_max=10)
    for window in (0, 2, 4):
        spectrum = pmps.rses(system, window=window)
        assert abs(spectrum.entropy - 1.822098284) < spectrum.entropy_error


def test_reliable_levels_stay_where_they_are():
    rough, fine = (pmps.oes(System("moore-read", perimeter=20, p_max=p)) for p in (10, 14))
    (case,) = error_coverage.level_cases(rough, fine, "")
    everything = replace(rough, block_truncation_floor=np.full(len(rough.block_floor), np.inf))
    (unguarded,) = error_coverage.level_cases(everything, fine, "")
    assert case.true_error < 0.1 and unguarded.true_error > 1
    here = rough.block_charge == 0
    assert (rough.block_truncation_floor[here][:3] > 30).all()
    complete = np.equal(rough.counting(), [1, 1, 3, 5, 10, 16, 28, 43, 70, 105, 161])
    assert rough.block_complete[here].tolist() == complete.tolist() and not complete.all()


@pytest.mark.parametrize("perimeter", [3, 5, 8, 14])
def test_an_exact_droplets_counting_is_complete_only_if_it_is(perimeter):
    """The ranks don't depend on the surface, and the sphere resolves them all."""
    sphere, thin = (
        pmps.oes(System("laughlin", particles=8, perimeter=size)) for size in (None, perimeter)
    )
    for charge, momentum, complete in zip(
        thin.block_charge, thin.block_momentum, thin.block_complete
    ):
        if complete:
            assert thin.counting(charge)[momentum] == sphere.counting(charge)[momentum]
    assert sphere.block_complete.all() and sphere.xi.max() < 40


@pytest.mark.parametrize(
    ("root", "shape", "cut"),
    [
        ("100" * 6 + "0" * 18, {"geometry": "disk"}, 13),
        ("0" * 20 + "100" * 6, {"perimeter": 16}, 28),
    ],
)
def test_empty_orbitals_hide_no_truncation(root, shape, cut):
    exact = System("laughlin", root=root, particles=root.count("1"), **shape)
    rough = replace(exact, p_max=3)
    spectrum, overlap = pmps.oes(rough, cut=cut), pmps.overlap(rough, exact, with_error=True)
    assert 1e-7 < abs(spectrum.entropy - pmps.oes(exact, cut=cut).entropy) < spectrum.entropy_error
    assert 1e-9 < 1 - overlap.value < overlap.error


@pytest.mark.parametrize(
    ("perimeter", "p_max", "measure"),
    [
        (12, 7, lambda system: pmps.transfer_matrix(system, momentum_difference=5)),
        (7, 3, lambda system: pmps.transfer_matrix(system, momentum_difference=3)),
        (7, 5, lambda system: pmps.transfer_matrix(system, momentum_difference=5)),
        (10, 6, lambda system: pmps.energy(system, {31: 1.0}, with_error=True)),
        (12, 6, lambda system: pmps.energy(system, {61: 1.0}, with_error=True)),
    ],
)
@pytest.mark.sampled
def test_quantities_that_join_distant_levels(perimeter, p_max, measure):
    rough, fine = (measure(System("laughlin", perimeter=perimeter, p_max=p)) for p in (p_max, 11))
    name, true, bar, _ = next(error_coverage.comparisons(rough, fine))
    assert 1e-10 < true < bar, name


def test_no_level_is_missing_among_the_reliable_ones():
    """Blocks of a large charge rise far on the next bonds, so they lose levels first."""
    rough, fine = (pmps.oes(System("laughlin", perimeter=12.8, p_max=p)) for p in (11, 17))
    (case,) = error_coverage.level_cases(rough, fine, "")
    assert case.true_error < 0.1


# The seeds from 50000 on that take about a second, whatever their errors.
QUICK_SEEDS = [50000 + n for n in (0, 2, 13, 15, 17, 18, 19, 21, 22, 26, 36, 39, 47, 51, 53, 54)]
QUICK_SEEDS += [50000 + n for n in (56, 58, 59, 62, 65, 67, 70, 71, 73, 75, 76, 83, 84, 85, 86, 88)]


@pytest.mark.slow
def test_a_sample_of_the_coverage():
    cases = [case for seed in QUICK_SEEDS for case in error_coverage.judge(seed, effort=0.8)]
    found = error_coverage.statistics(
        [own for own in cases if own.quantity != error_coverage.LEVELS]
    )
    assert found.cases > 30 and found.covered >= 0.95 and found.worst <= 3


def test_auto_does_not_stop_on_values_that_agree_by_accident():
    system = System("superconformal:p=3,pp=5", sector="psi", perimeter=11, p_max="auto")
    spectrum = pmps.oes(system, tolerance=1e-3)
    assert spectrum.entropy == pytest.approx(0.831048, abs=1e-6) and spectrum.run["converged"]


@pytest.mark.parametrize(
    ("command", "key"),
    [
        ("density laughlin --perimeter 9", "occupations"),
        ("density laughlin --particles 5 --geometry disk", "occupations"),
        ("correlations laughlin --perimeter 7", "structure_factor"),
        ("transfer laughlin --perimeter 8 --eigenvalues 3", "correlation_length"),
        ("energy laughlin --perimeter 9", "energy"),
        ("energy mr --perimeter 7 --interaction 1:1,3:0.5", "energy"),
        ("overlap jack:r=6 superconformal:c=1 --perimeter 9", "overlap"),
    ],
)
@pytest.mark.slow
def test_auto_for_every_command(cli, command, key):
    code, out, _ = cli(f"{command} --pmax auto --tolerance 1e-4 --json")
    auto = json.loads(out)
    fine = json.loads(cli(f"{command} --pmax {auto['parameters']['p_max'] + 3} --json")[1])
    assert (
        code == 0
        and np.abs(np.subtract(auto[key], fine[key])).max() <= auto[f"{key}_error"] <= 1e-4
    )


def test_auto_stops_where_p_max_is_not_the_cause():
    spectrum = pmps.rses(System("laughlin", perimeter=5, p_max="auto"), window=1)
    assert spectrum.run["converged"] is False and "won't lower" in spectrum.warnings[-1]


@pytest.mark.slow
def test_the_topological_entropy_needs_a_wide_window():
    system = System("laughlin", p_max="auto")
    for perimeters in (
        [12, 13, 14],
        [8.5, 9, 9.5],
        np.linspace(12, 13, 6),
        np.linspace(0.5, 4.5, 6),
    ):
        scan = pmps.scan("rses", system, perimeters=perimeters)
        assert scan.topological_entropy is None
        added = json.loads(f"[{scan.warnings[-1].split('add L = ')[1]}]")
    scan = pmps.scan("rses", system, perimeters=[*perimeters, *added])
    assert abs(scan.topological_entropy - log(sqrt(3))) < scan.topological_entropy_error


@pytest.mark.slow
def test_the_bar_of_gamma_covers_every_window():
    cases = error_coverage.gamma_cases("laughlin", "1/3", "1", 15, log(sqrt(3)))
    assert len(cases) > 10 and all(case.true_error < case.estimate for case in cases)


@given(st.integers(1, 13), st.sets(st.floats(0, 15), max_size=6))
def test_the_perimeters_that_a_scan_asks_for_are_enough(cell, offsets):
    needs = FitRange(cell)
    have = np.unique([needs.thinnest + offset for offset in offsets])
    whole = np.union1d(have, needs.missing(have))
    assert not needs.missing(whole) and whole[0] >= needs.thinnest
    assert len(whole) >= 5 and np.ptp(whole) >= needs.span


@pytest.mark.slow
def test_sums_run_as_far_as_a_near_crystal_needs():
    system = System("laughlin", filling="1/9", perimeter=16, p_max=8)
    curves = pmps.correlations(system)
    assert abs(curves.structure_factor[0]) < 1e-7 and curves.structure_factor.min() > -1e-7
    assert curves.run["sum_rule_residual"] < 1e-7 < curves.structure_factor_error
    assert pmps.energy(system) == pytest.approx(-0.25072, abs=1e-5)


@pytest.mark.slow
def test_what_a_sum_leaves_out_is_part_of_its_error(monkeypatch):
    system = System("laughlin", filling="1/7", perimeter=12, p_max=9)
    whole = pmps.correlations(system)
    monkeypatch.setattr("pmps.api.commands.correlations._LONGEST_RANGE", 30.0)
    cut_short = pmps.correlations(system)
    distance = np.abs(cut_short.structure_factor - whole.structure_factor).max()
    assert 10 * whole.structure_factor_error < distance < cut_short.structure_factor_error


def test_a_broken_sum_rule_is_an_error(monkeypatch):
    from pmps.measure.expectations import Expectations

    close = Expectations.close
    monkeypatch.setattr(Expectations, "close", lambda *sides: 1.001 * close(*sides))
    with pytest.raises(pmps.ComputationError, match="sum rule"):
        pmps.correlations(System("laughlin", particles=3))


@pytest.mark.parametrize(
    "system",
    [
        *(System("laughlin", particles=6, perimeter=size) for size in (2, 7.5, 8, 12)),
        System("laughlin", particles=7, geometry="disk"),
        System("laughlin", particles=8, geometry="sphere"),
        System("moore-read", particles=8, perimeter=7),
        System("moore-read", filling=1, particles=8, perimeter=6, p_max=8),
        System("gaffnian", particles=6, geometry="annulus"),
    ],
)
@pytest.mark.sampled
def test_the_particle_spectrum_is_right_down_to_its_floor(system):
    low, whole = pmps.pes(system, na=3, method="mps"), pmps.pes(replace(system, p_max=None), na=3)
    assert low.floor > 20 and low.block_momentum.max() >= 8
    for momentum, floor in zip(low.block_momentum, low.block_floor):
        ours, theirs = (s.xi[s.momentum == momentum] for s in (low, whole))
        theirs = theirs[theirs < min(floor - 0.1, 45)]
        assert len(ours) >= len(theirs)
        assert (np.abs(ours[: len(theirs)] - theirs) < 1e-9 + 0.1 * np.exp(theirs - floor)).all()


@pytest.mark.parametrize("perimeter", [2, 12])
def test_the_infinite_particle_spectrum_resolves_every_momentum(perimeter):
    spectrum = pmps.pes(System("laughlin", perimeter=perimeter, p_max=9))
    assert spectrum.floor > 25 and min(spectrum.counting()) > 0 and "floor" in repr(spectrum)


def test_transfer_says_what_it_left_out_and_can_search_it_all():
    system = System("read-rezayi", perimeter=16, p_max=6)
    own, everything = (pmps.transfer_matrix(system, all_families=flag) for flag in (False, True))
    assert "family of epsilon" in repr(own) and "all_families=True" in repr(own)
    assert everything.parameters["families_left_out"] == []
    mixed = pmps.transfer_matrix(system, bra="epsilon")
    assert everything.correlation_length == pytest.approx(mixed.correlation_length, abs=1e-8)
    assert abs(mixed.correlation_length - 3.605) < mixed.correlation_length_error


def test_families_with_different_unit_cells():
    system = System("mr", perimeter=12, p_max=5)
    everything = pmps.transfer_matrix(system, all_families=True)
    sigma = pmps.transfer_matrix(replace(system, sector="sigma"))
    assert everything.length[everything.ket == "sigma"][1:] == pytest.approx(sigma.length[1:])


@pytest.mark.parametrize(("perimeter", "p_max"), [(3, 10), (2, 10), (1, 4), (1, 10)])
def test_eigenvalues_below_rounding_are_reported_as_such(perimeter, p_max):
    spectrum = pmps.transfer_matrix(System("laughlin", perimeter=perimeter, p_max=p_max))
    assert spectrum.eigenvalue[-1] == 0 < spectrum.error[-1] and "below rounding" in repr(spectrum)
    # One squeeze has the amplitude −3·e^{−2τ}, and two of them can't be neighbours.
    length = 2 * pi / perimeter * 3 / (4 * (2 * pi / perimeter) ** 2 - log(9))
    assert abs(spectrum.correlation_length - length) < spectrum.correlation_length_error + 1e-4


def test_energy_and_overlap_on_the_command_line(cli, tmp_path):
    energy = json.loads(
        cli("energy laughlin --particles 2 --interaction 0,0,0,0.5 --json -o e.csv")[1]
    )
    assert (energy["energy"], energy["energy_error"]) == (pytest.approx(0.25), 0)
    assert float(pmps.load(tmp_path / "e.csv")) == energy["energy"]
    roots = "100100001", "100010010"
    command = f"overlap laughlin --root {roots[0]} --other-root {roots[1]} --geometry disk --json"
    expected = pmps.overlap(*(System("laughlin", root=root, geometry="disk") for root in roots))
    overlap = json.loads(cli(command)[1])
    assert (overlap["overlap"], overlap["overlap_error"]) == (pytest.approx(expected), 0)
    assert type(expected) is float


@pytest.mark.parametrize(
    ("measure", "system", "cause"),
    [
        (
            pmps.correlations,
            System("laughlin", particles=3000, perimeter=8, p_max=2),
            "GB of memory",
        ),
        (pmps.oes, System("read-rezayi:k=40", perimeter=10, p_max=4), "GB of memory"),
        (pmps.density, System("laughlin", particles=30_000, perimeter=8, p_max=0), "GB of memory"),
    ],
)
def test_the_check_before_a_run_knows_each_commands_memory(measure, system, cause):
    with pytest.raises(pmps.TooLargeError, match=cause):
        measure(replace(system, options=Options(memory_bytes=4e9)))


@pytest.mark.slow
def test_work_that_would_take_days_is_refused(cli):
    code, _, errors = cli("oes laughlin --particles 30000 --perimeter 30 --pmax 34 --memory 9TB")
    assert code == 2 and "hours" in errors and "--max-hours" in errors and "that fits is" in errors
    assert cli("oes mr --perimeter 9 --pmax 3 --max-hours 0")[0] == 2
    assert cli("oes mr --perimeter 9 --pmax 3 --max-hours inf")[0] == 0


def test_a_very_wide_cylinder_is_answered_at_once():
    curves = pmps.correlations(System("laughlin", perimeter=5000, p_max=2))
    assert too_small(curves) and "out of reach" in curves.warnings[0]


def test_a_damped_wave_gives_gamma_where_a_line_fails():
    lengths = np.arange(12.0, 21)
    wave = np.exp(-0.35 * lengths) * np.cos(1.02 * lengths + 0.4)
    noise = 1e-4 * np.random.default_rng(0).uniform(-1, 1, len(lengths))
    entropies = 0.29 * lengths - 1.04 + 2 * wave + noise
    fit, error = gamma_with_error(lengths, entropies, np.full(len(lengths), 1e-4))
    assert abs(fit.gamma - 1.04) < error < 0.01 < abs(np.polyfit(lengths, entropies, 1)[1] + 1.04)
    assert fit.rate == pytest.approx(-0.35 + 1.02j, abs=0.02)
