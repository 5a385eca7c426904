import json
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import NO_RUNGS

import pmps
from pmps import Options, System
from pmps.cft.spin_boson import SpinBosonFamily
from pmps.results.base import to_document

TWO_LAYERS = "halperin:m=3,n=0"


@settings(max_examples=25)
@given(n=st.integers(0, 3), more=st.integers(1, 3), unequal=st.integers(0, 2))
@pytest.mark.slow
def test_there_are_det_k_sectors(n, more, unequal):
    m, mp = n + more, n + more + 2 * unequal
    found = pmps.info(System(f"halperin:m={m},mp={mp},n={n}", p_max=0))
    assert len(set(found.sector)) == len(found.sector) == m * mp - n * n
    assert Fraction(found.parameters["filling"]) == Fraction(m + mp - 2 * n, m * mp - n * n)
    assert found.parameters["statistics"] == ("fermions" if m % 2 else "bosons")
    system = System(found.parameters["state"], root=found.root[-1], perimeter=3, p_max=2)
    assert pmps.oes(system).parameters["sector"] == found.sector[-1]


@pytest.mark.slow
def test_330_is_two_laughlin_states():
    one, two = System("laughlin", perimeter=7, p_max=9), System(TWO_LAYERS, perimeter=7, p_max=9)
    assert pmps.oes(two).entropy == pytest.approx(2 * pmps.oes(one).entropy, abs=1e-8)
    real_space = pmps.rses(two)
    assert abs(real_space.entropy - 2 * pmps.rses(one).entropy) < real_space.entropy_error < 0.02
    lengths = (pmps.transfer_matrix(own, eigenvalues=2).correlation_length for own in (one, two))
    assert next(lengths) == pytest.approx(next(lengths), abs=1e-5)
    one, two = (System(own.state, perimeter=7, p_max=6, options=NO_RUNGS) for own in (one, two))
    layer, both = pmps.correlations(one), pmps.correlations(two)
    assert both.pair_correlation_by_species[1, 1] == pytest.approx(layer.pair_correlation, abs=1e-6)
    assert both.structure_factor_by_species[0, 1] == pytest.approx(0, abs=1e-6)
    assert both.structure_factor == pytest.approx(layer.structure_factor, abs=1e-6)
    assert pmps.energy(two, layer_distance=100) == pytest.approx(pmps.energy(one), abs=1e-7)
    assert pmps.dispersion(two, layer_distance=100).minimum[1] == pytest.approx(
        pmps.dispersion(one).minimum[1], abs=1e-5
    )


@pytest.mark.slow
def test_a_quasihole_of_330_is_laughlins():
    one, two = (
        System(state, perimeter=6, p_max=4, quasiholes=[(0.3, 0)], options=NO_RUNGS)
        for state in ("laughlin", TWO_LAYERS)
    )
    layer, both = pmps.density(one), pmps.density(two)
    assert both.occupations_by_species[0] == pytest.approx(layer.occupations, abs=2e-4)
    assert both.quasihole_charge[0] == pytest.approx(1 / 3, abs=1e-3)
    assert pmps.energy(two, {3: 1}, interlayer=[0]) == pytest.approx(
        pmps.energy(one, {3: 1}), abs=2e-3
    )


@pytest.mark.slow
def test_the_exchange_phase_is_the_inverse_of_k():
    found = pmps.braid(
        System("halperin:m=2,n=1", perimeter=10, p_max=5, options=NO_RUNGS), separation=5
    )
    assert found.predicted_phase[0] == pytest.approx(2 / 3)
    assert found.phase[0] == pytest.approx(2 / 3, abs=0.05)


@pytest.mark.parametrize("cut", [pmps.oes, pmps.rses, pmps.pes])
@pytest.mark.parametrize("state", ["halperin:m=3,n=2", "halperin:m=2,n=1", "haldane-rezayi"])
@pytest.mark.sampled
def test_a_singlets_spectrum_falls_into_multiplets(state, cut):
    found = cut(System(state, perimeter=11, p_max=5))
    levels = {
        s: found.xi[(found.charge == 0) & (found.spin == s) & (found.momentum <= 3)]
        for s in (-1, 0, 1)
    }
    assert len(levels[1]) and levels[1] == pytest.approx(levels[-1], abs=1e-6)
    assert np.abs(levels[1][:, None] - levels[0]).min(axis=1).max() < 1e-6


@pytest.mark.parametrize("state", ["halperin:m=3,n=2", "halperin:m=3,n=1", "halperin:m=2,n=1"])
@pytest.mark.slow
def test_the_counting_is_that_of_two_bosons(state):
    assert pmps.oes(System(state, perimeter=18, p_max=8)).counting(0, spin=0)[:4] == [1, 2, 5, 10]


def test_a_singlets_spin_flips_decay_as_its_spin_density():
    found = pmps.transfer_matrix(System("halperin:m=3,n=2", perimeter=10, p_max=5), eigenvalues=3)
    flips, others = (
        abs(found.eigenvalue[(found.bra == "1") & (found.spin_difference == s)]) for s in (1, 0)
    )
    assert np.abs(others - flips[0]).min() < 1e-8


@pytest.mark.slow
@pytest.mark.parametrize("state", ["halperin:m=3,n=1", "halperin:m=3,mp=5,n=1", "haldane-rezayi"])
def test_the_infinite_cylinder_is_a_long_droplets_middle(state):
    size = {"perimeter": 5, "p_max": 3}
    long = System(state, particles=120, sector="1", **size)
    root = pmps.oes(long).parameters["root"]
    infinite = System(
        state, root=root[28 * 2 : 28 * 2 + len(pmps.info(System(state, p_max=0)).root[0])], **size
    )
    assert pmps.oes(infinite).entropy == pytest.approx(pmps.oes(long, cut=56).entropy, abs=1e-7)
    # Each is a zero mode of its short-range interaction.
    exact = System(state, perimeter=5, p_max=7, options=NO_RUNGS)
    within, between = ([0, 1], [0, 1]) if "rezayi" in state else ([0, 1], [1])
    assert pmps.energy(exact, within, interlayer=between) == pytest.approx(0, abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("state", ["halperin:m=3,n=2", "halperin:m=2,mp=4,n=1", "haldane-rezayi"])
def test_a_cutoff_and_other_solvers_agree(state):
    size = {"perimeter": 8, "p_max": 4}
    for cut in (pmps.oes, pmps.rses):
        whole, kept = cut(System(state, **size)), cut(System(state, cutoff=1e-11, **size))
        assert kept.entropy == pytest.approx(whole.entropy, abs=1e-5)
    small = {"perimeter": 6, "p_max": 2}
    other = System(state, options=Options(operator="assembled", kernel="dense"), **small)
    assert pmps.oes(other).entropy == pytest.approx(
        pmps.oes(System(state, **small)).entropy, abs=1e-8
    )


@pytest.mark.slow
@pytest.mark.parametrize("state", ["halperin:m=3,n=2", "halperin:m=3,n=1", "halperin:m=2,n=1"])
def test_the_error_covers_the_truncation(state):
    exact = pmps.oes(System(state, perimeter=12, p_max=9))
    for p_max in range(2, 7):
        rough = pmps.oes(System(state, perimeter=12, p_max=p_max))
        assert abs(rough.entropy - exact.entropy) < rough.entropy_error


@pytest.mark.slow
def test_topological_data():
    found = pmps.topology(System("halperin:m=2,n=1"), (9, 11, 13))
    assert abs(found.shift - 2) < found.shift_error < 0.1
    assert abs(found.central_charge - 2) < found.central_charge_error < 0.2
    assert np.all(abs(found.spin - found.predicted_spin) <= found.spin_error)
    assert sorted(found.predicted_spin) == pytest.approx([0, 1 / 3, 1 / 3])


@pytest.mark.parametrize("momentum", [False, True])
@pytest.mark.parametrize(
    "system",
    [System("halperin:m=3,mp=5,n=1", perimeter=7, p_max=3), System("haldane-rezayi", particles=4)],
)
def test_tenpy_has_our_signs(system, momentum):
    state = pmps.to_tenpy(pmps.canonical_form(system), conserve_momentum=momentum)
    state.test_sanity()
    expected = pmps.expectation(
        system,
        [
            ("create", 0, "up"),
            ("create", 3, "down"),
            ("annihilate", 1, "down"),
            ("annihilate", 2, "up"),
        ],
    )
    found = state.expectation_value_term([("Cdu", 0), ("Cdd", 3), ("Cd", 1), ("Cu", 2)])
    assert abs(expected) > 1e-6 and found == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(
    "command",
    [
        "oes",
        "oes --quasihole 0,0",
        "transfer",
        "density",
        "correlations",
        "amplitudes --particles 4",
        "info",
    ],
)
@pytest.mark.slow
def test_files_and_checkpoints(cli, tmp_path, command):
    name, *flags = command.split()
    for ending in ("h5", "csv", "json"):
        words = [
            name,
            "halperin:m=2,n=1",
            *flags,
            "--perimeter",
            "5",
            "--pmax",
            "2",
            "--json",
            "-o",
            f"a.{ending}",
            "--checkpoint",
            "c",
        ]
        code, output, errors = cli(words)
        assert code == 0, errors
        assert json.loads(
            json.dumps(to_document(pmps.load(tmp_path / f"a.{ending}")))
        ) == json.loads(output)
    assert cli("plot a.json")[0] == 0


class FreeSpin(pmps.SpinFamily):
    """A user's theory: no neutral states at all, but one for each of two spins."""

    fields = (pmps.Field("1", 0),)
    steps = (1, -1)

    def lowest_level(self, place, spin):
        return spin**2

    def spin_dimensions(self, place, spin, depth):
        return [1] + [0] * depth

    def psi(self, place, spin, species, depths):
        return np.ones((1, 1))


def test_a_family_that_does_not_close_is_refused():
    with pytest.raises(pmps.InputError, match="don't come back"):
        pmps.State("mine", "1/3", [FreeSpin()])


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("command", "key"),
    [
        ("oes halperin:m=3,n=2 --perimeter 12 --pmax 7", "entropy"),
        ("rses haldane-rezayi --perimeter 7 --pmax 4 --cutoff 1e-11", "entropy"),
        ("oes halperin:m=3,n=1 --perimeter 8 --pmax 4 --quasihole 0,0", "entropy"),
        ("transfer halperin:m=2,n=1 --perimeter 8 --pmax 4", "correlation_length"),
    ],
)
def test_ranks_agree(shell, command, key):
    assert shell.json(command, ranks=3)[key] == pytest.approx(shell.json(command)[key], abs=1e-7)


def test_separate_layers_of_unequal_charges_have_no_overlap():
    system = System(TWO_LAYERS, perimeter=8, p_max=4)
    assert pmps.overlap(system, System(TWO_LAYERS, perimeter=8, p_max=4, sector="s2")) == 0
    for asked in ({"bra": "s2"}, {"spin_difference": 1}):
        found = pmps.transfer_matrix(system, eigenvalues=1, **asked)
        assert not found.eigenvalue.any()
        assert "nilpotent" in found.warnings[0]
    searched = pmps.transfer_matrix(System("halperin:m=2,n=0", perimeter=6, p_max=3))
    assert not searched.spin_difference.any()


def test_a_bra_or_a_spin_that_has_no_modes_is_explained():
    system = System("halperin:m=3,n=1", perimeter=8, p_max=3)
    assert "nilpotent" in pmps.transfer_matrix(system, bra="s1").warnings[0]
    with pytest.raises(pmps.InputError, match=r"spin differences that it has are .*0, 1/2, 1"):
        pmps.transfer_matrix(system, spin_difference="0.3")


def own_332(factor):
    class Own(SpinBosonFamily):
        def psi(self, place, spin, species, depths):
            return super().psi(place, spin, species, depths) * factor(spin, species)

    return System(pmps.State("mine", "2/5", [Own(3, 3, 2, 0)]), particles=4, geometry="sphere")


def test_a_theory_with_a_wrong_psi_is_refused():
    right = pmps.energy(System("halperin:m=3,n=2", particles=4, geometry="sphere"))
    assert pmps.energy(own_332(lambda spin, species: 1)) == pytest.approx(right)
    with pytest.raises(pmps.InputError, match=r"don't anticommute.*Klein"):
        pmps.energy(own_332(lambda spin, species: (-1) ** (spin * species % 2)))
    with pytest.raises(pmps.InputError, match="psi must be real"):
        pmps.energy(own_332(lambda spin, species: 1j**species))
