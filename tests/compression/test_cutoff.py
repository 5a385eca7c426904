"""Keeping only the Schmidt states above a cutoff, against the solver that keeps them all."""

import json
import random
from dataclasses import replace
from math import log

import error_coverage
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from inside import method_of

import pmps
from pmps import Options, System
from pmps.compression import crossing, row
from pmps.linalg.subspace import leading_directions
from pmps.methods.cutoff import CompressedFixedPoints
from pmps.states.lookup import find_state

MOORE_READ = System("moore-read", perimeter=14, p_max=9)


def cut(system, cutoff=1e-12):
    return replace(system, cutoff=cutoff)


@given(st.integers(1, 60), st.floats(0.1, 3), st.floats(1, 12), st.integers(0, 99))
def test_the_leading_directions_hold_all_that_is_well_above_the_threshold(
    size, decay, digits, seed
):
    vectors = np.linalg.qr(np.random.default_rng(seed).standard_normal((size, size)))[0]
    values, threshold = np.exp(-decay * np.arange(size)), 10**-digits
    factor = vectors * np.sqrt(values)
    kept = leading_directions(factor @ factor.T, threshold, 2)
    assert kept.T @ kept == pytest.approx(np.eye(kept.shape[1]), abs=1e-10)
    assert np.linalg.norm(factor - kept @ (kept.T @ factor), 2) ** 2 < 30 * threshold
    assert kept.shape[1] <= np.count_nonzero(values > threshold / 10) + 2


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(len(error_coverage.STATES)))
def test_every_state_has_the_entropy_of_the_full_solver(seed):
    dice, (name, filling) = random.Random(seed), error_coverage.STATES[seed]
    state = find_state(name, filling)
    sector, perimeter = dice.choice(state.sectors).name, dice.uniform(5, 20)
    system = System(name, filling=filling, sector=sector, perimeter=perimeter, p_max=20)
    sizes, largest = method_of(system).sizes, 120 if state.fermionic else 40
    system = replace(system, p_max=max(p for p in range(21) if sizes.dimension(0, p) <= largest))
    full = pmps.oes(system).entropy
    assert pmps.oes(cut(system)).entropy == pytest.approx(full, abs=3e-6)
    # At the same P_max, the cutoff's part of the error must do alone.
    coarse = pmps.oes(cut(system, 1e-6))
    assert (
        abs(coarse.entropy - full) <= coarse.run.get("lost_to_cutoff", 0) * (1 - log(1e-6)) + 1e-10
    )


@pytest.mark.slow
def test_single_precision_meets_the_reference():
    spectrum = pmps.oes(System("moore-read", perimeter=25, p_max=13, cutoff=1e-12))
    assert spectrum.entropy == pytest.approx(4.379088605650, abs=3e-7)
    assert spectrum.run["residual"] < 1e-10 and spectrum.run["largest_block"] < 250


@pytest.mark.slow
def test_the_errors_cover_both_truncations():
    cases = [c for seed in range(1000, 1012) for c in error_coverage.judge(seed, 0.2, "cutoff")]
    count, covered, *_ = error_coverage.statistics(cases)
    assert count > 20 and covered == 1


def test_a_spectrum_ends_at_the_cutoff():
    full, kept = pmps.oes(MOORE_READ), pmps.oes(cut(MOORE_READ, 1e-7))
    assert kept.floor == pytest.approx(-log(1e-7)) and kept.xi.max() < kept.floor
    assert len(kept.xi) == pytest.approx(np.count_nonzero(full.xi < kept.floor), abs=4)
    assert kept.xi[:20] == pytest.approx(full.xi[:20], abs=1e-3)
    assert kept.block_character.tolist() == full.block_character.tolist()
    assert kept.block_complete.sum() < full.block_complete.sum()
    assert kept.parameters["cutoff"] == 1e-7 and "cutoff" not in full.parameters


HOP = [("create", 0), ("create", 3), ("annihilate", 2), ("annihilate", 1)]


@pytest.mark.slow
@pytest.mark.parametrize(
    "measure",
    [
        lambda s: pmps.density(s).occupations,
        lambda s: pmps.correlations(s).structure_factor,
        lambda s: pmps.energy(s, "coulomb"),
        lambda s: pmps.expectation(s, HOP),
        lambda s: pmps.scan("oes", s, perimeters=[8, 9]).value,
        lambda s: pmps.rses(s).entropy,
        lambda s: np.abs(pmps.transfer_matrix(s).eigenvalue[:2]),
        lambda s: pmps.to_tenpy(pmps.canonical_form(s)).entanglement_entropy(),
        lambda s: pmps.to_tenpy(pmps.canonical_form(s)).expectation_value("N"),
    ],
)
@pytest.mark.parametrize(
    "system",
    [System("mr", sector="psi", perimeter=10, p_max=6), System("rr:k=4", perimeter=9, p_max=4)],
)
def test_measurements_equal_the_full_solvers(measure, system):
    assert measure(cut(system, 1e-13)) == pytest.approx(measure(system), abs=1e-7)


@pytest.mark.parametrize(
    ("system", "cutoff"),
    [
        (System("read-rezayi", perimeter=6, p_max=6), 1e-12),
        (System("laughlin", perimeter=3, p_max=5), 1e-16),
        (System("jack:r=11", perimeter=8.9, p_max=6), 1e-13),
    ],
)
def test_a_length_is_within_its_error_where_few_states_are_kept(system, cutoff):
    kept, full = pmps.transfer_matrix(cut(system, cutoff)), pmps.transfer_matrix(system)
    assert abs(kept.correlation_length - full.correlation_length) < kept.correlation_length_error


def test_a_far_hop_that_is_cut_away_is_within_its_error():
    system = System("moore-read", perimeter=7, p_max=7)
    hop = [("create", 0), ("create", 7), ("annihilate", 4), ("annihilate", 3)]
    kept = pmps.expectation(cut(system, 1e-9), hop, with_error=True)
    assert 1e-6 < abs(kept.value - pmps.expectation(system, hop)) < kept.error


@pytest.mark.slow
def test_the_real_space_entropy_of_free_fermions():
    from scipy.special import entr, erfc

    shares = erfc((np.arange(-40, 40) + 0.5) * 2 * np.pi / 12) / 2
    found = pmps.rses(System("laughlin", filling="1", perimeter=12, p_max=14, cutoff=1e-10))
    exact = (entr(shares) + entr(1 - shares)).sum()
    true = abs(found.entropy - exact)
    assert true < 1e-5 and true < found.entropy_error < 100 * true


@pytest.mark.slow
def test_the_overlap_of_two_states():
    first = System("jack:r=6", filling="1/3", perimeter=9, p_max=6)
    second = replace(first, state="superconformal:c=1")
    assert pmps.overlap(cut(first), cut(second)) == pytest.approx(
        pmps.overlap(first, second), abs=1e-7
    )


def test_the_operators_are_smaller_and_have_the_same_leading_eigenvalue():
    def leading(matrices):
        whole = np.random.default_rng(0).random(matrices[0].shape)
        whole = whole @ whole.T
        for _ in range(100):
            whole /= np.trace(whole)
            for _ in range(3):
                whole = sum(c @ (c @ whole).T for c in matrices)
        return np.trace(whole)

    system = System("laughlin", perimeter=10, p_max=7)
    full, kept = pmps.operators(system), pmps.operators(cut(system, 1e-10))
    assert kept[0].shape[0] < full[0].shape[0] / 2
    assert leading(kept) == pytest.approx(leading(full), rel=1e-7)


def test_dense_blocks_do_as_the_kernel():
    dense = replace(cut(MOORE_READ), options=Options(kernel="dense"))
    assert pmps.oes(dense).entropy == pytest.approx(pmps.oes(MOORE_READ).entropy, abs=1e-8)


def test_no_factor_of_a_large_node_is_square(monkeypatch):
    def record(piece, scale, real=crossing._normalised):
        shapes.append(piece.shape)
        return real(piece, scale)

    shapes = []
    monkeypatch.setattr(crossing, "_normalised", record)
    spectrum = pmps.oes(System("moore-read", perimeter=14, p_max=22, cutoff=1e-12))
    assert spectrum.entropy_error < 1e-7
    assert max(columns for _, columns in shapes) < 50 and max(shapes)[0] > 1000


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("oes --cutoff 0", "between 0 and 1"),
        ("oes --cutoff 1", "between 0 and 1"),
        ("oes --cutoff=-1e-9", "between 0 and 1"),
        ("oes --cutoff nan", "--cutoff"),
        ("oes --cutoff 1e-20", "rounding"),
        ("oes --cutoff 1e-9 --operator assembled", "drop one"),
        ("transfer --cutoff 1e-9 --momentum-difference 2", "drop --cutoff"),
        ("pes --cutoff 1e-9", "drop --cutoff"),
    ],
)
def test_bad_input(cli, flags, cause):
    code, _, errors = cli(f"{flags} laughlin --perimeter 10 --pmax 4")
    assert code == 2 and cause in errors


def test_a_coarse_cutoff_is_blamed_and_its_advice_helps():
    rough = pmps.oes(System("laughlin", perimeter=15, p_max=14, cutoff=1e-3))
    assert "cutoff 0.001 is too coarse" in rough.warnings[0]
    settings = {"p_max": rough.run["better_p_max"], "cutoff": rough.run["better_cutoff"]}
    better = pmps.oes(System("laughlin", perimeter=15, **settings))
    assert not better.warnings and better.entropy_error < 3 * rough.run["better_error"]


def test_a_run_that_is_refused_names_a_cutoff_that_fits(cli):
    command = "oes moore-read --perimeter 14 --pmax 20 --memory 500MB"
    code, _, errors = cli(command)
    assert code == 2 and "--cutoff 1e-12 fits" in errors
    assert cli(f"{command} --cutoff 1e-12")[0] == 0


@pytest.mark.slow
def test_auto_takes_a_cutoff_only_where_it_pays():
    small = System("laughlin", perimeter=12, p_max="auto")
    assert "cutoff" not in pmps.oes(small).parameters
    system = System("mr", perimeter=19, p_max="auto", options=Options(memory_bytes=2e8))
    found = pmps.oes(system, tolerance=1e-6)
    assert found.parameters["cutoff"] and found.run["converged"]
    full = pmps.oes(System("mr", perimeter=19, p_max=15))
    assert abs(found.entropy - full.entropy) < found.entropy_error + full.entropy_error < 1e-5


def test_auto_keeps_a_given_cutoff_and_says_when_it_is_the_limit():
    found = pmps.oes(System("laughlin", perimeter=12, p_max="auto", cutoff=1e-5), tolerance=1e-8)
    assert found.parameters["cutoff"] == 1e-5 and not found.run["converged"]
    assert "lower or drop cutoff" in found.warnings[-1]


def test_a_run_that_outgrows_its_memory_keeps_its_result_and_goes_on_later(cli, monkeypatch):
    command = "oes mr --perimeter 20 --pmax 10 --cutoff 1e-12 --checkpoint c --json"
    with monkeypatch.context() as cramped:
        cramped.setattr(CompressedFixedPoints, "fits", lambda *given: max(given[2].values()) < 60)
        code, out, errors = cli(command)
    first = json.loads(out)
    reached = first["parameters"]["cutoff"]
    assert code == 1 and reached > 1e-12 and f"--cutoff {reached:g}" in errors
    code, out, errors = cli(command)
    second, full = json.loads(out), pmps.oes(System("mr", perimeter=20, p_max=10)).entropy
    assert code == 0 and "resuming" in errors and second["parameters"]["cutoff"] == 1e-12
    assert abs(second["entropy"] - full) < 1e-8 < abs(first["entropy"] - full)
    assert abs(first["entropy"] - full) < first["run"]["lost_to_cutoff"] * (1 - log(reached))


def test_a_real_space_cut_that_outgrows_its_memory_names_a_cutoff(cli, monkeypatch):
    monkeypatch.setattr(row, "_bytes", lambda _: 1e15)
    code, _, errors = cli("rses laughlin --perimeter 8 --pmax 6 --cutoff 1e-10")
    assert code == 1 and "--cutoff 1e-08" in errors


def test_info_and_job_know_the_cutoff(cli):
    system = "moore-read --perimeter 30 --pmax 26"
    full, kept = (json.loads(cli(f"info {system} {w} --json")[1]) for w in ("", "--cutoff 1e-11"))
    assert full["memory_bytes"] > 1e11 and 2e9 < kept["memory_bytes"] < 1e10
    assert kept["states_kept"] == pytest.approx(20_855, rel=0.3)
    code, script, _ = cli(f"job oes {system} --cutoff 1e-11")
    assert code == 0 and "--nodes=1\n" in script and "--cutoff 1e-11" in script


@pytest.mark.parametrize("ending", ["h5", "csv", "json"])
def test_files_keep_the_cutoff(tmp_path, ending):
    for result in (pmps.oes(cut(MOORE_READ, 1e-6)), pmps.info(cut(MOORE_READ, 1e-6))):
        result.save(tmp_path / f"r.{ending}")
        loaded = pmps.load(tmp_path / f"r.{ending}")
        assert loaded.parameters["cutoff"] == 1e-6 and str(loaded) == str(result)
