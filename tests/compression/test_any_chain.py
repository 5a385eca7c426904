"""The cutoff on droplets and round quasiholes, against the methods that keep all states."""

import json
from dataclasses import replace

import numpy as np
import pytest
from cutoff_coverage import compare, draw_case
from hypothesis import Phase, assume, given, settings
from hypothesis import strategies as st
from samples import NO_RUNGS

import pmps
from pmps import Options, System
from pmps.cft.boson import LoweringExponential, vertex_matrix
from pmps.compression.packing import packed, unpacked
from pmps.mps.bonds import Node
from pmps.parallel.ranks import Ranks


def cut(system, cutoff=1e-12):
    return replace(system, cutoff=cutoff)


def check(seed):
    found = compare(draw_case(seed))
    assert found.distance <= found.error, found
    assert found.cutoff > 1e-12 or found.distance < 1e-5, found


@settings(max_examples=4, phases=[Phase.generate])
@given(st.integers(0, 10**6))
def test_a_droplet_s_value_is_within_its_error_of_that_without_a_cutoff(seed):
    assume(draw_case(3 * seed).quantity != "real-space entropy")
    check(3 * seed)


@pytest.mark.parametrize("seed", [1017, 1047])
def test_bosons_and_an_overlap_with_few_states_near_the_cutoff(seed):
    check(seed)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [*range(1, 9), 5071, 5228, 9065, 12038])
def test_the_same_over_states_surfaces_and_quasiholes(seed):
    check(seed)


def test_a_droplet_keeps_few_states_and_its_spectrum():
    droplet = System("laughlin", particles=16, perimeter=14, p_max=10, options=NO_RUNGS)
    whole, found = pmps.oes(droplet), pmps.oes(cut(droplet, 1e-8))
    assert found.run["states_kept"] < pmps.info(droplet).bond_dimension / 4
    assert found.xi[:15] == pytest.approx(whole.xi[:15], abs=1e-3)
    assert found.xi.max() < -np.log(1e-8) and found.parameters["cutoff"] == 1e-8
    assert 1e-8 < abs(found.entropy - whole.entropy) < 25 * found.run["lost_to_cutoff"]


@pytest.mark.slow
def test_a_wide_droplet_loses_no_more_than_it_tells():
    droplet = System("laughlin", particles=13, geometry="disk", p_max=18, options=NO_RUNGS)
    whole, found = pmps.oes(droplet), pmps.oes(cut(droplet, 1e-9))
    assert abs(found.entropy - whole.entropy) < 2 * found.run["lost_to_cutoff"]


@pytest.mark.slow
def test_a_long_droplet_s_norm_doesn_t_overflow():
    long = System("laughlin", particles=300, perimeter=5, p_max=2, options=NO_RUNGS)
    assert pmps.oes(cut(long)).entropy == pytest.approx(pmps.oes(long).entropy, abs=1e-8)


def test_an_overlap_keeps_its_sign_and_takes_one_cutoff_for_both():
    first, second = (
        System("laughlin", root=own, particles=3, perimeter=9)
        for own in ("1001000001", "1000100010")
    )
    expected = pmps.overlap(first, second)
    found = pmps.overlap(first, cut(second), with_error=True)
    assert found.value == pytest.approx(expected, abs=1e-9) and expected < -0.01
    assert found.parameters["cutoff"] == found.parameters["other"]["cutoff"] == 1e-12


def test_a_droplet_s_canonical_form_holds_the_kept_states():
    droplet = System("moore-read", particles=8, p_max=8)
    whole, found = pmps.canonical_form(droplet), pmps.canonical_form(cut(droplet, 1e-3))
    assert 1 < max(found.bond_dimensions) < max(whole.bond_dimensions)
    assert pmps.canonical_form(cut(droplet)).bond_dimensions == whole.bond_dimensions


def test_a_complex_cluster_keeps_its_phases():
    pair = [(0.3, 1.0), (1.0, 2.5)]
    system = System("moore-read", perimeter=6, p_max=3, quasiholes=pair, options=NO_RUNGS)
    hop = [("create", 0), ("annihilate", 2)]
    expected = pmps.expectation(system, hop)
    assert pmps.expectation(cut(system), hop) == pytest.approx(expected, abs=1e-7)
    assert abs(expected.imag) > 1e-3


@pytest.mark.slow
def test_a_braid():
    system = System("moore-read", perimeter=8, p_max=3, channel="psi", options=NO_RUNGS)
    whole, found = (pmps.braid(own, separation=4.5) for own in (system, cut(system)))
    assert found.phase == pytest.approx(whole.phase, abs=1e-5)


@pytest.mark.slow
def test_the_energy_that_quasiholes_add():
    pair = [(0, 0), (2, 0)]
    system = System("laughlin", perimeter=6, p_max=3, quasiholes=pair, options=NO_RUNGS)
    assert pmps.energy(cut(system)) == pytest.approx(pmps.energy(system), abs=1e-6)


@pytest.mark.slow
def test_a_cluster_s_series_tells_its_remainder():
    square = [(1.5, 0), (0, 1.5), (-1.5, 0), (0, -1.5)]
    disk = System("moore-read", particles=4, geometry="disk", quasiholes=square)
    whole, found = pmps.density(disk), pmps.density(cut(disk))
    assert found.occupations_error == pytest.approx(whole.occupations_error, rel=0.1)
    assert found.rungs[0].run["lost_weight"] == pytest.approx(whole.rungs[0].run["lost_weight"])


@given(st.integers(0, 14), st.floats(-2, 2))
def test_the_sparse_boson_is_half_a_vertex_operator(level, beta):
    halves = (LoweringExponential(np.full(level, own)).up_to(level) for own in (beta, -beta))
    product = next(halves).T @ next(halves)
    expected = vertex_matrix(beta, range(level + 1), range(level + 1))
    assert np.abs(product - expected).max() < 1e-12 * np.abs(expected).max()


def test_tensors_come_back_from_their_arrays():
    ends = [Node(0, -3, 2), Node(1, 5, 0), Node(0, 1, 1)]
    numbers = np.random.default_rng(0).standard_normal((3, 4))
    tensors = {
        0: {(ends[0], ends[1]): numbers.astype(np.float32), (ends[0], ends[2]): numbers * 1j + 1},
        4: {(ends[1], ends[2]): numbers[:1].astype(np.complex64)},
    }
    found = unpacked(packed(Ranks(), tensors))
    np.testing.assert_equal(found, tensors)
    assert found[0][ends[0], ends[1]].dtype == np.float32


class TestWithoutTuning:
    def test_a_long_droplet_converges_by_itself(self):
        long = System("laughlin", particles=30, perimeter=7)
        found, expected = pmps.oes(long), pmps.oes(replace(long, p_max=12))
        assert abs(found.entropy - expected.entropy) <= found.entropy_error <= 1e-8
        assert found.parameters["p_max"] < 12 and not found.warnings

    def test_it_needs_no_rungs(self):
        long = System("laughlin", particles=30, perimeter=5)
        found = pmps.density(replace(long, options=NO_RUNGS))
        assert found.occupations == pytest.approx(pmps.density(long).occupations, abs=1e-8)

    @pytest.mark.slow
    def test_a_tolerance_takes_the_place_of_1e_8(self):
        long = System("laughlin", particles=30, perimeter=10)
        rough, fine = pmps.oes(long, tolerance=1e-2), pmps.oes(long)
        assert fine.entropy_error <= 1e-8 < rough.entropy_error <= 1e-2 and not rough.warnings

    @pytest.mark.slow
    def test_both_states_of_an_overlap_converge(self):
        first, second = (System("laughlin", particles=30, perimeter=own) for own in (6, 7))
        found = pmps.overlap(first, second, with_error=True)
        expected = pmps.overlap(replace(first, p_max=10), replace(second, p_max=10))
        assert abs(found.value - expected) <= found.error <= 1e-8

    @pytest.mark.slow
    def test_a_cutoff_alone_gets_the_levels_that_suit_it(self):
        found = pmps.oes(System("laughlin", particles=40, perimeter=12, cutoff=1e-8))
        assert found.parameters["p_max"] < 15 and found.entropy_error < 1e-3

    @pytest.mark.slow
    def test_a_droplet_out_of_reach_is_refused_with_a_cure_that_fits(self, cli):
        command = "moore-read --particles 24 --memory 4GB"
        code, _, errors = cli(f"oes {command}")
        cure = errors.rpartition("matter: ")[2].removesuffix(" fits\n").replace(" with ", " ")
        assert code == 2 and "--cutoff" in cure
        assert json.loads(cli(f"info {command} {cure} --json")[1])["memory_bytes"] < 4e9


@pytest.mark.parametrize(("memory", "has_cutoff"), [(1e11, False), (4e8, True)])
def test_the_advice_fits(memory, has_cutoff):
    options = Options(memory_bytes=memory)
    system = System("moore-read", perimeter=22, p_max=7, options=options)
    facts = pmps.oes(system).run
    better = replace(system, p_max=facts["better_p_max"], cutoff=facts.get("better_cutoff"))
    assert bool(better.cutoff) == has_cutoff and pmps.info(better).memory_bytes < memory


@pytest.mark.parametrize("more", ["", "--quasihole 1,0"])
def test_the_report_names_the_kept_states(cli, more):
    code, out, _ = cli(f"oes laughlin --particles 3 --cutoff 1e-9 {more}")
    assert code == 0 and "cutoff 1e-09" in out and "states on a bond" in out


SPHERE = {"geometry": "sphere", "perimeter": None}


@pytest.mark.sampled
@pytest.mark.parametrize(
    ("first", "change"),
    [
        (System("laughlin", particles=5, perimeter=8, cutoff=1e-6), SPHERE),
        (System("laughlin", particles=4, perimeter=2.3, cutoff=1e-12), SPHERE),
        (
            System("laughlin", perimeter=6, p_max=4, quasiholes=[(0, 0)], cutoff=1e-4),
            {"quasiholes": [(6, 0)]},
        ),
    ],
)
def test_what_one_state_lacks_may_be_heavy_in_the_other(first, change):
    found = pmps.overlap(first, replace(first, **change), with_error=True)
    expected = pmps.overlap(whole := cut(first, None), replace(whole, **change))
    assert 1e-7 < abs(found.value - expected) < found.error < 1e3 * abs(found.value - expected)


@pytest.mark.sampled
@pytest.mark.parametrize(
    "system",
    [
        System("moore-read", filling="1", particles=6, perimeter=7, cutoff=1e-4),
        System("laughlin", perimeter=9, p_max=5, cutoff=1e-3),
        System("moore-read", filling="1", particles=2, cutoff=1e-10),
    ],
)
def test_occupations_with_few_states_near_the_cutoff(system):
    found, expected = pmps.density(system), pmps.density(cut(system, None))
    assert found.occupations == pytest.approx(expected.occupations, abs=found.occupations_error)


@pytest.mark.slow
def test_a_hop_with_few_states_near_the_cutoff():
    disk = System("moore-read", particles=4, geometry="disk", quasiholes=[(0.1, 0), (5.2, 1)])
    hop = [("create", 0), ("annihilate", 2)]
    found = pmps.expectation(cut(disk, 1e-5), hop, with_error=True)
    assert abs(complex(found) - pmps.expectation(disk, hop)) < found.error


def test_a_small_droplet_s_real_space_cut_is_listed_whole():
    droplet = System("gaffnian", particles=4)
    found = pmps.rses(cut(droplet))
    assert found.entropy == pmps.rses(droplet).entropy and "ignored" in found.warnings[0]
