"""Transfer-matrix spectra, and observables on the infinite cylinder."""

from fractions import Fraction as F
from itertools import pairwise
from math import pi, sqrt

import numpy as np
import pytest
from inside import method_of

import pmps
from pmps import System
from pmps.linalg.ritz import ZERO, analyse
from pmps.transfer import eigenvalues, krylov


@pytest.mark.slow
def test_reference_correlation_lengths():
    assert pmps.transfer_matrix(
        System("laughlin", perimeter=20, p_max=14)
    ).correlation_length == pytest.approx(1.3799, abs=1e-4)
    sigma = pmps.transfer_matrix(System("mr", root="01", perimeter=20, p_max=11), eigenvalues=2)
    assert sigma.correlation_length == pytest.approx(2.6548, abs=1e-4)
    system = System("mr", perimeter=20, p_max=12)
    default = pmps.transfer_matrix(system, eigenvalues=2)
    assert (default.bra[default.longest], default.momentum_difference[default.longest]) == (
        "psi",
        0.5,
    )
    assert default.correlation_length == pytest.approx(2.6402, abs=1e-4)
    assert default.length[default.bra == "1"][1] == pytest.approx(1.5897, abs=1e-4)
    for bra, difference, length in (("psi", "3/2", 2.3914), ("1", 1, 1.4315)):
        found = pmps.transfer_matrix(system, bra=bra, momentum_difference=difference, eigenvalues=1)
        assert found.correlation_length == pytest.approx(length, abs=1e-4)


def dense_cell(system):
    """The C^m of each orbital from the cut on, and each bond state's charge and L₀."""
    method = method_of(system)
    nodes = [(j, n) for j, orbital in enumerate(method.graph.orbitals) for n in orbital.sources]
    states = [(j, n) for j, n in nodes for _ in range(method.sizes.dimension(n.field, n.level))]
    period = len(method.graph.orbitals)
    layers = [
        [i for i, (j, _) in enumerate(states) if j == (method.origin + t) % period]
        for t in range(period + 1)
    ]
    matrices = [matrix.toarray() for matrix in pmps.operators(system)]
    labels = [
        (F(n.charge, method.bonds.electron), method.bonds.fields[n.field].weight + n.level)
        for _, n in (states[i] for i in layers[0])
    ]
    return [[c[np.ix_(b, a)] for c in matrices] for a, b in pairwise(layers)], labels


def dense_sectors(ket, bra):
    (kets, rows), (bras, columns) = dense_cell(ket), dense_cell(bra)
    cell = np.eye(len(rows) * len(columns))
    for a, b in zip(kets, bras):
        cell = sum(np.kron(c, d) for c, d in zip(a, b)) @ cell
    sectors = {}
    for index, (a, b) in enumerate((a, b) for a in rows for b in columns):
        sectors.setdefault((a[0] - b[0], a[1] - b[1]), []).append(index)
    return cell, sectors


@pytest.mark.parametrize(
    ("name", "filling", "ket", "bra", "p_max"),
    [
        ("laughlin", None, "1", "1", 3),
        ("mr", None, "1", "psi", 3),
        ("gaffnian", None, "sigma", "sigma", 2),
        ("rr", None, "1", "epsilon", 2),
        ("laughlin", "1/2", "1", "1", 1),
    ],
)
@pytest.mark.sampled
def test_every_sector_against_the_dense_matrix(name, filling, ket, bra, p_max):
    systems = [
        System(name, filling=filling, sector=s, perimeter=14, p_max=p_max) for s in (ket, bra)
    ]
    norm = np.sqrt(
        np.prod([np.abs(np.linalg.eigvals(dense_sectors(s, s)[0])).max() for s in systems])
    )
    cell, sectors = dense_sectors(*systems)
    for (charge, momentum), indices in sectors.items():
        found = pmps.transfer_matrix(
            systems[0],
            bra=bra,
            charge_difference=charge,
            momentum_difference=momentum,
            eigenvalues=len(indices),
        )
        ours = found.eigenvalue**found.period
        if charge:
            assert (
                not ours.any() and not np.linalg.matrix_power(cell, 64)[:, indices].any()
                if momentum == 0
                else not ours.any()
            )
            continue
        block = cell[np.ix_(indices, indices)] / norm
        # Traces of powers fix all eigenvalues with their multiplicities, Jordan blocks or not.
        for power in range(1, 7):
            assert (ours**power).sum() == pytest.approx(
                np.trace(np.linalg.matrix_power(block, power)), abs=1e-9
            )
        assert len(ours) == len(indices)


@pytest.mark.parametrize(("perimeter", "p_max"), [(0.5, 5), (0.7, 6), (1, 2)])
def test_bosonic_moore_read_on_the_thinnest_cylinders(perimeter, p_max):
    """Only the roots 20 and 02 are left. The ψ between them decays as e^(−2πx·h/L), h = 1/2."""
    found = pmps.transfer_matrix(System("mr", filling="1", perimeter=perimeter, p_max=p_max))
    assert found.correlation_length == pytest.approx(perimeter / pi, rel=1e-12)


def test_a_sector_of_one_eigenvalue_and_rounding():
    system = System("mr", filling="1", sector="sigma", perimeter=1, p_max=5)
    found = pmps.transfer_matrix(system)
    assert list(found.eigenvalue) == [1, 0, 0, 0] and 0 < found.error[1] < 1e-13


@pytest.mark.parametrize("always_dense", [10**6, 0], ids=["dense", "powers"])
def test_a_tiny_eigenvalue_of_a_thin_cylinder(monkeypatch, always_dense):
    """The reference is from powers of the MPS's matrices in mpmath, with 400 digits."""
    monkeypatch.setattr(eigenvalues, "_ALWAYS_DENSE", always_dense)
    system = System("mr", filling="1/3", perimeter=0.6, p_max=3)
    found = pmps.transfer_matrix(system, bra="psi+1", momentum_difference="1/2", eigenvalues=1)
    value = abs(found.eigenvalue[0]) ** found.period
    assert value == pytest.approx(3.9807379519477e-143, rel=1e-10, abs=0)


def test_powers_find_a_complex_pair(monkeypatch):
    system = System("mr", filling="1", sector="sigma", perimeter=1.2, p_max=1)
    cell, sectors = dense_sectors(system, system)
    expected = sorted(np.linalg.eigvals(cell[np.ix_(*[sectors[0, 0]] * 2)]), key=abs)[-3:]
    monkeypatch.setattr(eigenvalues, "_ALWAYS_DENSE", 0)
    monkeypatch.setattr(eigenvalues, "LARGEST_DENSE", 0)
    monkeypatch.setattr(eigenvalues, "leading_eigenvalues", lambda *_: None)
    found = pmps.transfer_matrix(system, eigenvalues=2).eigenvalue
    assert np.sort(found.imag) == pytest.approx(np.sort(np.imag(expected)), rel=1e-6, abs=0)
    assert found.imag.max() > 1e-12


@pytest.mark.parametrize("scale", [1e-250, 1e-143, 1e145])
def test_eigenvalues_of_any_magnitude(scale):
    found = analyse(scale * np.array([[2.0, 1.0], [1.0, 2.0]]), None)
    assert [own.value / scale for own in found] == pytest.approx([3, 1], rel=1e-14)
    assert all(0 < own.error / scale < 1e-14 for own in found)


def test_krylov_finds_what_dense_finds(monkeypatch):
    def spectrum():
        return pmps.transfer_matrix(
            System("gaffnian", sector="sigma", perimeter=16, p_max=4), eigenvalues=7
        )

    krylov = spectrum()
    monkeypatch.setattr(eigenvalues, "_ALWAYS_DENSE", 10**6)
    assert krylov.eigenvalue == pytest.approx(spectrum().eigenvalue, abs=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("system", "repeats"),
    [
        (System("moore-read", perimeter=14, p_max=10), False),
        (System("gaffnian", sector="sigma", perimeter=12, p_max=9), False),
        (System("moore-read", perimeter=34, p_max=10), True),
    ],
)
def test_a_lower_level_changes_no_eigenvalue(monkeypatch, system, repeats):
    def judge(*arguments, real=krylov._are_simple):
        verdicts.append(real(*arguments))
        return verdicts[-1]

    verdicts = []
    monkeypatch.setattr(eigenvalues, "_LARGEST_WITHOUT_COARSE", np.inf)
    plain = pmps.transfer_matrix(system)
    monkeypatch.setattr(eigenvalues, "_LARGEST_WITHOUT_COARSE", 0)
    monkeypatch.setattr(krylov, "_are_simple", judge)
    assert pmps.transfer_matrix(system).eigenvalue == pytest.approx(plain.eigenvalue, abs=1e-9)
    assert verdicts and repeats != all(verdicts)


def test_a_multiplet_on_the_lower_level_makes_the_search_repeat():
    def values(*numbers):
        return [ZERO._replace(value=complex(number)) for number in numbers]

    assert krylov._are_simple(values(2, 1.2), values(1, 0.61, 0.5))
    assert not krylov._are_simple(values(2, 1.2), values(1, 0.61, 0.61))
    assert not krylov._are_simple(values(2, 1.6), values(1, 0.61, 0.5))


def test_degenerate_eigenvalues_and_jordan_blocks_are_counted(run):
    from types import SimpleNamespace

    from pmps.linalg.tiles import Layout, Shape

    random = np.random.default_rng(0)
    normal = np.diag(np.concatenate([[1, 0.8, 0.8, 0.8, 0.6, 0.6], random.uniform(-0.3, 0.3, 250)]))
    normal[4, 5] = 1
    rotation = np.linalg.qr(random.standard_normal((256, 256)))[0]
    matrix = rotation @ normal @ rotation.T
    cell = SimpleNamespace(
        layout=Layout({0: Shape(16, 16, False)}, run.ranks),
        apply=lambda x, y: np.copyto(y, matrix @ x),
        applications=0,
    )
    for found in (krylov.leading_eigenvalues(run, cell, 6, None), eigenvalues._dense(run, cell)):
        assert [e.value for e in found[:6]] == pytest.approx([1, 0.8, 0.8, 0.8, 0.6, 0.6], abs=1e-9)
        assert [(e.multiplicity, e.jordan) for e in found[:6]] == [(1, False)] + [
            (3, False)
        ] * 3 + [(2, True)] * 2


def test_unconverged_eigenvalues_are_not_reported(monkeypatch):
    from pmps.linalg import scipy_solver

    monkeypatch.setattr(scipy_solver, "_MOST_RESTARTS", 1)
    with pytest.raises(pmps.ConvergenceError, match="didn't converge"):
        options = pmps.Options(skip_rungs=True)
        pmps.transfer_matrix(System("mr", perimeter=25, p_max=9, options=options), eigenvalues=8)


@pytest.mark.parametrize(
    ("name", "filling"),
    [("gaffnian", F(2, 5)), ("read-rezayi", F(3, 2)), ("read-rezayi:k=4", F(2, 3))],
)
def test_the_mean_occupation_is_the_filling(name, filling):
    density = pmps.density(System(name, filling=filling, perimeter=11, p_max=5))
    assert density.occupations.mean() == pytest.approx(filling, abs=1e-11)
    assert 2 * pi * density.density[:-1].mean() == pytest.approx(filling, abs=1e-9)


def test_the_filled_level_is_free_fermions():
    system = System("laughlin", filling="1", perimeter=40, p_max=0)
    curves = pmps.correlations(system)
    assert curves.pair_correlation == pytest.approx(
        1 - np.exp(-(curves.distance**2) / 2), abs=1e-10
    )
    assert curves.propagator == pytest.approx(
        np.exp(-(curves.distance**2) / 4) / (2 * pi), abs=1e-10
    )
    assert curves.structure_factor == pytest.approx(
        1 - np.exp(-(curves.wavenumber**2) / 2), abs=1e-10
    )
    # The images round the cylinder add −ζ(3)/2L³.
    assert pmps.energy(system) == pytest.approx(-sqrt(pi / 8) - 1.2020569 / 2 / 40**3, abs=1e-7)
    assert pmps.energy(system, {1: 1.0}) == pytest.approx(2, abs=1e-9)


def test_laughlins_v1_energy_falls_to_zero():
    energies = [
        pmps.energy(System("laughlin", perimeter=12, p_max=p), {1: 1.0}) for p in (1, 3, 5, 7, 9)
    ]
    assert all(later < earlier / 5 for earlier, later in pairwise(energies))
    assert -1e-13 < energies[-1] < 1e-9


def test_laughlins_coulomb_energy():
    """The literature's value for the plane is −0.4098(2)."""
    assert pmps.energy(System("laughlin", perimeter=16, p_max=9)) == pytest.approx(
        -0.4098, abs=3e-4
    )


@pytest.mark.parametrize(("m", "perimeter", "p_max"), [(2, 11, 9), (3, 16, 12)])
@pytest.mark.sampled
def test_the_structure_factors_fourth_order(m, perimeter, p_max):
    curves = pmps.correlations(
        System("laughlin", filling=F(1, m), perimeter=perimeter, p_max=p_max)
    )
    k, s = curves.wavenumber[1:4], curves.structure_factor[1:4]
    assert np.polyfit(k**2, (s - k**2 / 2) / k**4, 2)[-1] == pytest.approx((m - 2) / 8, abs=5e-3)
    assert curves.pair_correlation[0] == pytest.approx(0, abs=1e-6)


def test_correlations_decay_as_the_diagonal_sector_says():
    system = System("laughlin", perimeter=13, p_max=7)
    curves, spectrum = pmps.correlations(system, distance=70), pmps.transfer_matrix(system)
    n = curves.occupations
    tail = (curves.occupation_correlations[0] - n[0] * n[np.arange(71) % 3])[45::3]
    # Two conjugate modes obey a recurrence of second order, whose roots they are.
    fit = np.linalg.lstsq(np.column_stack([tail[1:-1], tail[:-2]]), tail[2:], rcond=None)[0]
    rate = np.abs(np.roots([1, *-fit])).max() ** (1 / 3)
    assert rate == pytest.approx(abs(spectrum.eigenvalue[1]), rel=2e-3)


def test_the_overlap_per_orbital_is_that_of_long_droplets():
    def overlap(particles):
        sides = (
            System(name, perimeter=9, p_max=4, particles=particles)
            for name in ("jack:r=6", "superconformal:c=-4")
        )
        return pmps.overlap(*sides)

    assert overlap(None) == pytest.approx(abs(overlap(42) / overlap(40)) ** (1 / 8), abs=1e-8)
    assert overlap(None) < 1 - 1e-6


def test_all_families_of_bosons_whose_sectors_all_have_a_charge():
    system = System("read-rezayi", filling="3/2", perimeter=5, p_max=2)
    found = pmps.transfer_matrix(system, all_families=True)
    assert found.parameters["families_left_out"] == [] and len(set(found.ket)) == 2
