"""Errors come from how a number moves with the truncation, and users can see that."""

import json
from dataclasses import replace

import error_coverage
import numpy as np
import pytest
from samples import assert_same

import pmps
from pmps import Options, System

SMALL = System("laughlin", perimeter=15, p_max=6)
KINDS = {
    "infinite": SMALL,
    "bosons": System("moore-read", filling=1, perimeter=11, p_max=5),
    "two species": System("halperin:m=3,n=2", perimeter=12, p_max=4),
    "droplet": System("laughlin", particles=6, geometry="disk", p_max=7),
    "quasihole": replace(SMALL, perimeter=11, p_max=5, quasiholes=[(0.3, 0.2)]),
    "torus": System("laughlin", particles=4, geometry="torus", p_max=4, aspect_ratio=0.7),
}


def without_rungs(system):
    return replace(system, options=Options(skip_rungs=True))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.sampled
def test_a_rung_is_what_a_run_at_its_p_max_gives(kind):
    found = pmps.density(system := KINDS[kind])
    assert [rung.parameters["p_max"] for rung in found.rungs] == [system.p_max - b for b in (2, 4)]
    for rung in found.rungs:
        alone = pmps.density(without_rungs(replace(system, p_max=rung.parameters["p_max"])))
        assert rung.occupations == pytest.approx(alone.occupations, abs=1e-9)
        assert rung.occupations_error is None
    finer = pmps.density(replace(system, p_max=system.p_max + 3))
    assert 1e-10 < np.abs(found.occupations - finer.occupations).max() < found.occupations_error


def test_the_rule():
    found = pmps.energy(SMALL, {3: 1.0}, with_error=True)
    shares = [found.run["lost_weight"] / rung.run["lost_weight"] for rung in found.rungs]
    moved = [abs(found.value - rung.value) for rung in found.rungs]
    expected = 3 * max(moved[0] * shares[0] ** 0.55, moved[1] * shares[1] ** 0.85)
    expected *= 1 + 2 * found.run["lost_weight"]
    assert found.error == pytest.approx(expected, abs=1e-10) and expected > 1e-8


def test_a_pseudopotential_energy_on_a_wide_cylinder():
    rough = pmps.energy(System("laughlin", perimeter=20, p_max=8), {3: 1.0}, with_error=True)
    assert 1e-3 < abs(rough.value - 0.97971) < rough.error < 0.02


def test_a_cutoff_has_a_rung_of_its_own():
    system = System("laughlin", perimeter=11, p_max=12, cutoff=1e-7)
    found = pmps.energy(system, {3: 1.0}, with_error=True)
    rungs = [(rung.parameters["p_max"], rung.parameters["cutoff"]) for rung in found.rungs]
    assert np.array(rungs) == pytest.approx(np.array([(10, 1e-6), (8, 1e-5), (12, 1e-5)]))
    true = abs(found.value - pmps.energy(replace(system, cutoff=None), {3: 1.0}))
    assert 1e-8 < true < found.error < 100 * true


def test_reliable_levels_are_those_that_have_stopped_moving():
    rough, fine = (pmps.oes(System("moore-read", perimeter=18, p_max=p)) for p in (10, 13))
    reliable = 0
    for momentum in range(8):
        ours, theirs = (
            own.xi[(own.charge == 0) & (own.momentum == momentum)] for own in (rough, fine)
        )
        block = (rough.block_charge == 0) & (rough.block_momentum == momentum)
        reliable += (count := np.count_nonzero(ours < rough.block_truncation_floor[block]))
        assert ours[:count] == pytest.approx(theirs[:count], abs=0.1)
    assert 40 < reliable < np.count_nonzero(rough.charge == 0)
    truths = fine.by_charge()
    for charge, errors in rough.by_charge_error().items():
        assert (np.abs(np.subtract(rough.by_charge()[charge], truths[charge])) < errors).all()


def test_the_difference_of_two_estimates_has_a_bar_of_its_own():
    def energies(p_max):
        system = replace(SMALL, p_max=p_max)
        return [pmps.energy(system, thickness=own, with_error=True) for own in (1.0, 1.1)]

    (first, second), (fine, finer) = energies(6), energies(10)
    difference = first - second
    assert abs(difference.value - (fine.value - finer.value)) < difference.error < first.error / 2
    assert "thickness 1.1" in repr(difference) and len(difference.rungs) == 2
    assert (first - fine).error == first.error + fine.error


def test_a_hopeless_truncation_has_no_bar_beyond_the_range(cli):
    system = System("laughlin", perimeter=20, p_max=1)
    found, energy = pmps.density(system), pmps.energy(system, with_error=True)
    assert 0.3 < found.occupations_error <= 1 and "nothing can be said" in found.warnings[0]
    assert energy.error == np.inf and "± unknown" in repr(energy)
    assert (
        json.loads(cli("energy laughlin --perimeter 20 --pmax 1 --json")[1])["energy_error"] is None
    )


def test_a_number_is_printed_to_two_digits_beyond_its_error():
    found = pmps.Estimate(value=0.123456789, error=2.5e-4, parameters=pmps.oes(SMALL).parameters)
    assert " 0.12346 ± 2.5e-04" in repr(found)


def test_a_tolerance_alone_means_auto_but_not_in_a_scan_or_a_droplet(cli):
    def document(command):
        return json.loads(cli(f"{command} --json --tolerance 1e-4")[1])

    found = document("energy laughlin --perimeter 8")
    assert found["run"]["converged"] and found["parameters"]["p_max"] < 10 and not found["warnings"]
    assert document("scan oes laughlin --perimeter 5:6")["parameters"]["p_max"] == [10]
    assert not document("energy laughlin --particles 3")["energy_error"]
    assert "is ignored" in document("energy laughlin --particles 3 --pmax 1")["warnings"][0]


def test_without_rungs_an_error_is_null(cli):
    def document(command):
        code, out, errors = cli(f"{command} laughlin --perimeter 9 --pmax 6 --skip-rungs --json")
        assert code == 0 and "for the errors" not in errors
        return json.loads(out)

    spectrum = document("oes")
    assert spectrum["entropy_error"] > 0 and spectrum["renyi_error"] == {"2": None}
    assert document("energy")["energy_error"] is None and "rungs" not in spectrum
    assert set(document("energy --dispersion")["energy_error"]) == {None}
    assert cli("energy laughlin --perimeter 9 --pmax auto --skip-rungs")[0] == 2


@pytest.mark.parametrize("ending", ["h5", "csv", "json"])
@pytest.mark.parametrize("system", [SMALL, without_rungs(SMALL), replace(SMALL, p_max=0)])
@pytest.mark.sampled
def test_rungs_and_unknown_errors_come_back_from_files(tmp_path, system, ending):
    for measure in (pmps.rses, pmps.transfer_matrix, pmps.dispersion, pmps.density):
        if measure is pmps.dispersion and not system.p_max:
            continue
        (found := measure(system)).save(path := tmp_path / f"a.{ending}")
        assert_same(pmps.load(path), found)
        assert repr(pmps.load(path)) == repr(found)


def test_the_convergence_is_drawn(cli, tmp_path):
    found = pmps.energy(SMALL, with_error=True)
    (line, *_) = found.plot_convergence().lines
    assert list(line.get_ydata()) == [rung.value for rung in found.rungs]
    assert cli("density laughlin --perimeter 9 --pmax 6 --convergence --plot c.png")[0] == 0
    assert (tmp_path / "c.png").exists()
    with pytest.raises(pmps.InputError, match="no rungs"):
        pmps.oes(System("laughlin", particles=3)).plot_convergence()


def test_a_dilute_state_may_rest_on_one_step_for_all_rungs():
    rough, fine = (System("laughlin", filling="1/5", perimeter=13, p_max=p) for p in (7, 11))
    found = pmps.density(rough)
    assert (
        1e-7
        < np.abs(found.occupations - pmps.density(fine).occupations).max()
        < found.occupations_error
    )
    rough, fine = (
        pmps.oes(System("laughlin", filling="1/4", perimeter=17, p_max=p)) for p in (8, 12)
    )
    (case,) = error_coverage.level_cases(rough, fine, "")
    assert case.true_error < 0.1


def test_every_length_has_its_error_and_its_digits():
    rough, fine = (pmps.transfer_matrix(System("laughlin", perimeter=12, p_max=p)) for p in (6, 10))
    assert (np.abs(rough.length[1:4] - fine.length[1:4]) < rough.length_error[1:4]).all()
    assert rough.length_error[rough.longest] == pytest.approx(rough.correlation_length_error)
    assert repr(fine).count(f"{fine.correlation_length:.11f} ± ") >= 2


@pytest.mark.parametrize("p_max", [3, 4, 5])
def test_a_torus_knows_what_it_lacks(p_max):
    system = System("laughlin", particles=4, geometry="torus", aspect_ratio=0.9)
    rough, fine = pmps.amplitudes(replace(system, p_max=p_max)), pmps.amplitudes(system)
    ((_, true, bar, _),) = error_coverage.comparisons(rough, fine)
    assert true < bar < 50 * true


def test_a_quasihole_at_a_pole_leaves_a_droplet_exact():
    system = System("moore-read", particles=5, geometry="disk", quasiholes=[(0, 0), (2, 0)])
    nearby = replace(system, quasiholes=[(1e-9, 0), (2, 0)])
    found = pmps.energy(system, with_error=True)
    assert found.error < 1e-10 and not found.warnings
    assert found.value == pytest.approx(pmps.energy(nearby), abs=1e-8)
