"""The torus's correlations, cuts and mixtures, against integrals in real space."""

from math import pi

import listed_oracles as brute
import numpy as np
import oracles
import pytest

import pmps
from pmps import Options, System
from pmps.io.file_checkpoint import FileCheckpoint
from pmps.listing.torus import traces
from pmps.mps.torus import Torus

SLANTED = {"aspect_ratio": 1.3, "angle": 0.4, "flux": 0.3}
slow = pytest.mark.slow
CASES = [
    pytest.param("laughlin", 3, SLANTED),
    pytest.param("moore-read", 4, {"filling": "1", **SLANTED}, marks=slow),
    pytest.param("moore-read", 4, {}, marks=slow),
    pytest.param("laughlin", 2, {"filling": "1/2", "angle": 0.6, "flux": 0.2}, marks=slow),
]


def torus(state, particles, **more):
    return System(state, geometry="torus", particles=particles, **more)


def written_out(system):
    amplitudes = pmps.amplitudes(system)
    psi, species = brute.tensor_of(amplitudes), 1 + ("species" in amplitudes.parameters)
    return psi, brute.TorusGrid(amplitudes.parameters, len(psi) // species)


@pytest.mark.parametrize(("state", "particles", "shape"), CASES)
def test_correlations(state, particles, shape):
    psi, grid = written_out(system := torus(state, particles, **shape))
    found, unit = pmps.correlations(system), np.eye(len(psi))
    assert found.pair_correlation[70] == pytest.approx(
        grid.pair_correlation(psi, found.distance[70], 0), abs=1e-8
    )
    x, on_map = grid.length * 11 / 40, found.pair_correlation_map
    y = grid.slant * x + grid.perimeter * 7 / 40
    assert on_map[11, 7] == pytest.approx(grid.pair_correlation(psi, x, y), abs=1e-8)
    assert on_map[0] == pytest.approx(on_map[-1]) and on_map[:, 0] == pytest.approx(on_map[:, -1])
    for i, k in enumerate(found.wavevector):
        assert found.wavenumber[i] == pytest.approx(np.hypot(*k))
        assert found.structure_factor[i] == pytest.approx(
            brute.variance(wave := grid.wave(*k), unit, psi), abs=1e-8
        )
        assert found.guiding_centre_structure_factor[i] == pytest.approx(
            brute.variance(wave * np.exp(k @ k / 4), unit, psi), abs=1e-7
        )
    numbers = [brute.one_body(np.diag(own), psi) for own in unit]
    products = np.array([[np.vdot(a, b).real for a in numbers] for b in numbers])
    assert found.occupation_correlations == pytest.approx(products, abs=1e-8)
    y, start = grid.perimeter * np.arange(23) / 23, -pi / grid.perimeter
    here, there = (grid.values(start + r + 0 * y, y) for r in (0, found.distance[30]))
    propagator = (here.conj() * there).mean(axis=0) @ found.occupations
    assert found.propagator[30] == pytest.approx(propagator, abs=1e-8)


@slow
def test_two_species():
    psi, grid = written_out(system := torus("halperin:m=3,n=1", 4, **SLANTED))
    found = pmps.correlations(system)
    for i, k in enumerate(found.wavevector[:12]):
        up, down = (np.kron(grid.wave(*k), np.diag(own)) for own in np.eye(2))
        whole = brute.variance(up + down, np.eye(len(psi)), psi)
        alike = brute.variance(up, np.kron(np.eye(grid.orbitals), np.diag([1, 0])), psi)
        assert found.structure_factor[i] == pytest.approx(whole, abs=1e-8)
        assert found.structure_factor_by_species[0, 0, i] == pytest.approx(alike, abs=1e-8)
        assert found.structure_factor_by_species[..., i].sum() == pytest.approx(whole, abs=1e-8)
    first, second = grid.on_grid, grid.values(grid.x + found.distance[50], grid.y)
    mixed = brute.pair_density(psi, np.kron(first, [1, 0]), np.kron(second, [0, 1])).mean()
    assert found.pair_correlation_by_species[0, 1, 50] == pytest.approx(
        mixed * (grid.area / 2) ** 2, abs=1e-8
    )


@slow
@pytest.mark.parametrize(("state", "particles", "shape"), CASES)
def test_dispersion(state, particles, shape):
    psi, grid = written_out(system := torus(state, particles, **shape))
    potentials = [0.5, 1, 0.3, 0.7]
    laguerre = np.polynomial.Laguerre(potentials)
    hamiltonian = grid.hamiltonian(lambda q: 4 * pi * laguerre(q**2))
    found = pmps.dispersion(system, potentials)
    expected = [
        brute.single_mode_energy(psi, hamiltonian, grid.wave(k, 0)) for k in found.wavenumber
    ]
    assert len(expected) and found.energy == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize(("state", "particles", "shape"), CASES)
def test_the_strip(state, particles, shape):
    psi, grid = written_out(system := torus(state, particles, **shape))
    shares = grid.strip(0, 3), grid.strip(3, len(psi))
    found = pmps.rses(system, cut=3)
    for count, weights in oracles.region_weights(psi, shares).items():
        ours = np.exp(-found.xi[found.charge + found.parameters["root_na"] == count])
        assert ours[ours > 1e-9] == pytest.approx(weights[weights > 1e-9], abs=1e-9)


@pytest.mark.parametrize(("state", "particles", "shape"), CASES[:3])
def test_expectation_values_and_single_amplitudes(state, particles, shape):
    system = torus(state, particles, **shape)
    listed = pmps.amplitudes(system)
    psi, (root, *_, last) = brute.tensor_of(listed), listed.configuration
    unit, top = np.eye(len(psi)), len(psi) - 1
    found, expected = [], []
    for j in range(1, min(top, 5)):  # each changes the momentum by the number of orbitals
        hop = [("create", j + 1), ("create", top), ("annihilate", j), ("annihilate", 0)]
        found.append(pmps.expectation(system, hop))
        moves = np.outer(unit[j + 1], unit[0]), np.outer(unit[top], unit[j])
        expected.append(brute.pair_value(*moves, psi))
    assert found == pytest.approx(expected, abs=1e-9) and np.abs(found).max() > 1e-4
    ratio = listed.amplitude[-1] / listed.amplitude[0]
    assert pmps.amplitude(system, last) == pytest.approx(ratio, abs=1e-12)
    assert pmps.amplitude(system, root) == pytest.approx(1)
    assert pmps.amplitude(system, last[-1] + last[:-1]) == 0 or particles == len(root)


@slow
@pytest.mark.parametrize(
    ("state", "particles", "shape"),
    [
        ("laughlin", 4, SLANTED),
        ("moore-read", 4, SLANTED),
        ("moore-read", 4, {"filling": "1"}),
        ("moore-read", 2, {"filling": "1"}),
        ("halperin:m=3,n=1", 4, {}),
    ],
)
def test_the_mixture_is_the_projector_on_all_ground_states(state, particles, shape):
    names = pmps.info(System(state, filling=shape.get("filling"), p_max=0)).sector
    tensors = [written_out(torus(state, particles, sector=own, **shape))[0] for own in names]
    weights = brute.mixture_weights(tensors, particles // 2)
    found = pmps.pes(torus(state, particles, **shape), all_sectors=True)
    assert np.exp(-found.xi) == pytest.approx(weights[weights > 1e-14], abs=1e-9)


@pytest.mark.parametrize(
    ("state", "filling", "particles", "rule", "states"),
    [
        ("laughlin", "1/3", 4, (1, 3), 3),
        pytest.param("laughlin", "1/3", 6, (1, 3), 3, marks=slow),
        pytest.param("moore-read", "1", 8, (2, 2), 3, marks=slow),
        pytest.param("read-rezayi", "3/2", 9, (3, 2), 4, marks=slow),
    ],
)
def test_the_mixture_counts_admissible_patterns(state, filling, particles, rule, states):
    found = pmps.pes(torus(state, particles, filling=filling), all_sectors=True)
    orbitals = len(found.parameters["root"])
    assert found.counting() == brute.admissible_on_a_ring(particles // 2, orbitals, *rule)
    assert f"mixture of all {states} ground states" in repr(found)


@slow
@pytest.mark.parametrize("shape", [{}, SLANTED])
def test_a_stopped_run_resumes(tmp_path, monkeypatch, shape):
    system = torus("laughlin", 5, options=Options(checkpoint=tmp_path / "c"), **shape)
    calls, stop, original = [], [np.inf], traces._traces
    monkeypatch.setattr(traces, "_traces", lambda *own: calls.append(0) or original(*own))
    monkeypatch.setattr(FileCheckpoint, "signalled", lambda _: len(calls) > stop[0])
    whole = pmps.energy(torus("laughlin", 5, **shape))
    needed, stop[0] = len(calls), 1.5 * len(calls)
    with pytest.raises(pmps.Interrupted):
        pmps.energy(system)
    assert len(calls) < 2 * needed
    stop[0] = np.inf
    for _ in range(2):
        assert pmps.energy(system) == pytest.approx(whole, abs=1e-12)
        assert len(calls) == 2 * needed


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("amplitudes laughlin --particles 6 --aspect-ratio 0.1", "take --aspect-ratio 10"),
        ("pes laughlin --particles 4 --all-sectors --root 010", "drop --root and --sector"),
        ("rses laughlin --particles 4 --window 2", "has no window"),
        ("rses laughlin --particles 11", "Lower --particles"),
    ],
)
def test_refusals(cli, command, message):
    code, _, errors = cli(f"{command} --geometry torus --memory 8GB")
    assert code == 2 and message in errors


@slow
def test_the_cure_for_a_thin_torus_is_the_same_torus():
    thin = {"aspect_ratio": 0.6, "angle": 0.3}
    ratio, angle = Torus(Torus.perimeter_for(9, *thin.values()), 9, 0.3).upright()
    turned = torus("laughlin", 3, aspect_ratio=ratio, angle=angle)
    assert ratio >= 1
    assert pmps.energy(turned) == pytest.approx(pmps.energy(torus("laughlin", 3, **thin)), abs=1e-8)
