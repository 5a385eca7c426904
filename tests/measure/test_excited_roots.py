"""Droplets whose roots have quasiholes or edge modes, against their listed amplitudes.

The list is made configuration by configuration, so nothing in it cancels, and
tests/listing/test_amplitudes.py holds it to explicit polynomials.
"""

from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from itertools import count

import numpy as np
import oracles
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pmps
from pmps import System
from pmps.measure.sum_rules import occupation_fault
from pmps.mps import graph
from pmps.states.lookup import find_state

# Each with its filling, and the orbitals of its densest root.
STATES = [
    ("laughlin", "1/3", (0, 3, 6, 9)),
    ("laughlin", "1/2", (0, 2, 4, 6)),
    ("moore-read", "1/2", (0, 1, 4, 5)),
    ("moore-read", "1", (0, 0, 2, 2)),
    ("gaffnian", "2/5", (0, 1, 5, 6)),
]
surfaces = st.one_of(
    st.builds(dict, perimeter=st.floats(3, 9)),
    st.builds(dict, perimeter=st.just(3.0)),
    st.builds(dict, geometry=st.sampled_from(["sphere", "disk"])),
)


@st.composite
def excited_droplets(draw):
    """Moving the last particles further out keeps a root admissible."""
    name, filling, densest = draw(st.sampled_from(STATES))
    shifts = sorted(draw(st.lists(st.integers(0, 2), min_size=3, max_size=3).filter(any)))
    positions = np.add(densest, [0, *shifts]) + draw(st.integers(0, 1))
    root = np.bincount(positions, minlength=positions[-1] + 1 + draw(st.integers(0, 1)))
    return System(name, filling=filling, root=root, particles=len(densest), **draw(surfaces))


def fock_state(system):
    listed = pmps.amplitudes(replace(system, geometry=system.geometry or "cylinder"))
    return {tuple(map(int, key)): value for key, value in listed.as_dict().items()}


def occupations_of(state):
    return np.abs(list(state.values())) ** 2 @ np.array(list(state))


def entropy_of(state, cut):
    rows, columns = defaultdict(count().__next__), defaultdict(count().__next__)
    entries = [(rows[key[:cut]], columns[key[cut:]], value) for key, value in state.items()]
    matrix = np.zeros((len(rows), len(columns)), complex)
    for row, column, value in entries:
        matrix[row, column] = value
    weights = np.linalg.svd(matrix, compute_uv=False) ** 2
    return -weights @ np.log(weights + 1e-300)


@given(excited_droplets(), st.data())
def test_every_measurement_agrees_with_the_list(system, data):
    state, orbitals = fock_state(system), len(system.root)
    assert pmps.density(system).occupations == pytest.approx(occupations_of(state), abs=1e-10)
    assert pmps.overlap(system, system) == pytest.approx(1, abs=1e-10)
    cut = data.draw(st.integers(1, orbitals - 1))
    assert pmps.oes(system, cut=cut).entropy == pytest.approx(entropy_of(state, cut), abs=1e-9)
    i = data.draw(st.integers(0, orbitals - 4))
    hop = [(1, i), (1, i + 3), (-1, i + 2), (-1, i + 1)]
    fermionic = pmps.info(system).parameters["statistics"] == "fermions"
    moved = oracles.apply_operators(state, hop, fermionic)
    named = [("create" if change > 0 else "annihilate", j) for change, j in hop]
    assert pmps.expectation(system, named) == pytest.approx(
        sum(value * state.get(key, 0) for key, value in moved.items()), abs=1e-10
    )


@settings(max_examples=15)
@given(excited_droplets())
def test_the_real_space_cut_agrees_with_the_list(system):
    listed = pmps.rses(system, method="listing")
    found = pmps.rses(replace(system, p_max=9), method="mps")
    assert found.entropy == pytest.approx(listed.entropy, abs=found.entropy_error + 1e-9)
    assert found.xi[0] == pytest.approx(listed.xi[0], abs=found.entropy_error + 1e-9)


@settings(max_examples=15)
@given(st.sampled_from(STATES), surfaces, st.integers(1, 3), st.floats(0.1, 0.9), st.floats(-1, 1))
@pytest.mark.slow
def test_the_overlap_with_a_pinned_flux_agrees_with_the_lists(case, surface, moved, x, y):
    """A whole flux is a sum over the roots whose last particles have moved out by one orbital."""
    name, filling, densest = case
    length = (densest[-1] + 2) * 2 * np.pi / surface["perimeter"] if "perimeter" in surface else 3
    plain = System(name, filling=filling, particles=4, **surface)
    pinned = replace(plain, quasiholes=[("1", x * length, y)])
    rooted = replace(plain, root=np.bincount(np.add(densest, np.arange(4) >= 4 - moved)))
    ket, bra = fock_state(pinned), fock_state(rooted)
    assert pmps.density(pinned).occupations == pytest.approx(occupations_of(ket), abs=1e-9)
    expected = abs(sum(value * ket.get(key, 0) for key, value in bra.items()))
    assert pmps.overlap(pinned, rooted) == pytest.approx(expected, abs=1e-9)


@settings(max_examples=15)
@given(
    st.sampled_from(["halperin:m=3,n=1", "halperin:m=3,n=2", "halperin:m=2,n=1", "haldane-rezayi"]),
    surfaces,
    st.sampled_from([-1, 1, 2]),
)
def test_two_species_of_any_spin_agree_with_the_list(name, surface, sz):
    system = System(name, particles=4, sz=sz, **surface)
    listed = pmps.amplitudes(replace(system, geometry=system.geometry or "cylinder")).as_dict()
    orbitals = [key.split(",") if "," in key else key for key in listed]
    counts = [[{"0": 0, "X": 2}.get(word, len(word)) for word in key] for key in orbitals]
    expected = np.array(list(listed.values())) ** 2 @ np.array(counts)
    assert pmps.density(system).occupations == pytest.approx(expected, abs=1e-10)


THIN = System("laughlin", root="10000100100100100", particles=5, perimeter=6)


def test_a_long_droplet_keeps_its_particles():
    root = "100" * 5 + "1000" + "100" * 5 + "1"
    system = System("laughlin", root=root, particles=12, perimeter=8, p_max=12)
    assert pmps.density(system).occupations.sum() == pytest.approx(12, abs=1e-10)


@pytest.mark.parametrize(
    "measure",
    [pmps.density, pmps.energy, lambda s: pmps.oes(s, cut=11), lambda s: pmps.overlap(s, s)],
)
def test_a_state_that_rounding_has_spoilt_gives_no_result(monkeypatch, measure):
    monkeypatch.setattr(graph, "squeezed_from", lambda *_: lambda bond, nodes: nodes)
    with pytest.raises(pmps.ComputationError, match="rounding outweighs"):
        measure(THIN)


def test_what_rounding_has_cost_is_in_the_error(monkeypatch):
    right = {
        L: pmps.density(replace(THIN, perimeter=L)).occupations for L in np.arange(8, 11, 0.25)
    }
    monkeypatch.setattr(graph, "squeezed_from", lambda *_: lambda bond, nodes: nodes)
    felt = 0
    for perimeter, occupations in right.items():
        with suppress(pmps.ComputationError):
            found = pmps.density(replace(THIN, perimeter=perimeter))
            assert found.occupations == pytest.approx(
                occupations, abs=found.occupations_error + 5e-11
            )
            felt += np.abs(found.occupations - occupations).max() > 1e-10
    assert felt


@pytest.mark.parametrize("occupations", [[1.1, 0.9], [-0.1, 1, 1, 0.1], [0.9, 1], [np.nan, 1]])
def test_occupations_that_cannot_be_are_refused(occupations):
    with pytest.raises(pmps.ComputationError, match="the occupations"):
        occupation_fault(find_state("laughlin"), np.array(occupations), 2)
