"""The torus's shape, flux, images and labels, against plane geometry and brute force."""

from collections import defaultdict
from dataclasses import replace
from math import cos, pi, sin, sqrt

import numpy as np
import pytest
import torus_oracles as oracles
from oracles import apply_operators

import pmps
from pmps import System


def torus(particles, **more):
    return System("laughlin", geometry="torus", particles=particles, **more)


def test_a_slanted_torus_has_the_sides_and_the_area_that_were_asked_for():
    side = sqrt(2 * pi * 6 / (1.5 * sin(0.3 * pi)))
    for given in ({"aspect_ratio": 1.5}, {"perimeter": side}):
        found = pmps.amplitudes(torus(2, angle=0.3, **given)).parameters
        assert (found["perimeter"], found["aspect_ratio"]) == pytest.approx((side, 1.5))


def test_a_rectangle_with_flux_has_a_zero_mode():
    found = pmps.amplitudes(torus(3, flux=0.3))
    basis = oracles.basis(3, 9, found.parameters["momentum"], True)
    conditions = oracles.cluster_conditions(basis, found.parameters, 9, 2, True)
    assert np.abs(conditions @ oracles.as_vector(found, basis)).max() < 1e-8


def test_one_particle_near_a_gate_has_the_energy_of_a_lattice_of_dipoles():
    """The sum converges as it stands, and a smooth cut lets the background cancel its tail."""
    gate, side, cut = 1.5, sqrt(6 * pi / sin(0.4 * pi)), 60.0
    a, b = np.mgrid[-90:91, -90:91]
    r = side * np.hypot(a + b * cos(0.4 * pi), b * sin(0.4 * pi))
    r, line = r[r > 0], np.linspace(0, 5 * cut, 300_001)
    images = ((1 / r - 1 / np.hypot(r, 2 * gate)) * np.exp(-((r / cut) ** 4))).sum()
    rings = (1 - line / np.hypot(line, 2 * gate)) * np.exp(-((line / cut) ** 4))
    background = (rings.sum() - rings[0] / 2) * line[1] / 3
    assert pmps.energy(torus(1, angle=0.4), gate_distance=gate) == pytest.approx(
        (images - background) / 2, abs=1e-6
    )


def test_each_orbital_level_has_the_charge_and_the_momentum_of_its_block():
    system, cut, blocks = torus(3, root="100", aspect_ratio=1.2), 4, defaultdict(dict)
    for pattern, value in pmps.amplitudes(system).as_dict().items():
        inside = [j for j in range(cut) if pattern[j] == "1"]
        # The root has two particles before the cut.
        blocks[len(inside) - 2, sum(inside) % 9][pattern[:cut], pattern[cut:]] = value
    found = pmps.oes(system, cut=cut)
    for (charge, momentum), entries in blocks.items():
        rows, columns = (sorted(set(own)) for own in zip(*entries))
        matrix = [[entries.get((row, column), 0) for column in columns] for row in rows]
        weights = np.linalg.svd(matrix, compute_uv=False) ** 2
        here = (found.charge == charge) & (found.momentum == momentum)
        assert np.exp(-found.xi[here]) == pytest.approx(weights[weights > 1e-15], abs=1e-9)


@pytest.mark.parametrize(("filling", "fermionic"), [("1/3", True), ("1/2", False)])
def test_a_product_of_operators_against_the_listed_amplitudes(filling, fermionic):
    system = pmps.System(
        "laughlin", filling=filling, particles=3, geometry="torus", angle=0.4, flux=0.2
    )
    state = {tuple(map(int, key)): own for key, own in pmps.amplitudes(system).as_dict().items()}
    size, wrapped = len(next(iter(state))), []
    for first, second, third in np.random.default_rng(3).integers(size, size=(12, 3)).tolist():
        operators = [(1, first), (1, second), (-1, third), (-1, (first + second - third) % size)]
        moved = apply_operators(state, operators, fermionic)
        expected = sum(np.conj(state.get(key, 0)) * own for key, own in moved.items())
        named = [("create" if change > 0 else "annihilate", j) for change, j in operators]
        assert pmps.expectation(system, named) == pytest.approx(expected, abs=1e-12)
        wrapped += [abs(expected)] * (not 0 <= first + second - third < size)
    assert max(wrapped) > 1e-3  # the momentum is kept only modulo the orbitals


def test_bosons_whose_families_have_no_sector_of_their_first_field():
    system = pmps.System("read-rezayi", filling="3/2", particles=3, geometry="torus")
    assert (
        pmps.amplitudes(system).as_dict() == pmps.amplitudes(replace(system, sector="1")).as_dict()
    )
