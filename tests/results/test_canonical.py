"""The canonical form, compression, the TeNPy export, and a theory of the user's own."""

from collections import defaultdict
from fractions import Fraction

import numpy as np
import oracles
import pytest

import pmps
from pmps import System

SYSTEMS = [
    System("moore-read", root="1100", perimeter=12, p_max=5),
    System("gaffnian", filling="2/3", perimeter=9, p_max=4),
    System("read-rezayi:k=4", perimeter=12, p_max=3),
    System("gaffnian", particles=6, geometry="sphere"),
    System("laughlin", filling="1/2", root="10100101", geometry="disk"),
]


@pytest.mark.parametrize("system", SYSTEMS)
def test_the_form_is_canonical_and_keeps_the_quantum_numbers(system):
    form = pmps.canonical_form(system)
    for j, tensor in enumerate(form.tensors):
        right, left = defaultdict(int), defaultdict(int)
        for (m, a, b), block in tensor.items():
            weighted = form.schmidt[j][a][:, None] * block
            right[a] += weighted @ weighted.T
            left[b] += weighted.T @ weighted
            assert b.charge - a.charge == m - form.root[j]
        for sums, values in ((right, form.schmidt[j]), (left, form.schmidt[j + 1])):
            for label, total in sums.items():
                assert total == pytest.approx(np.diag(values[label] ** 2), abs=1e-10)


@pytest.mark.parametrize("system", SYSTEMS)
def test_tenpy_finds_our_entropy_and_occupations(system):
    form = pmps.canonical_form(system)
    state = pmps.to_tenpy(form)
    state.test_sanity()
    assert state.expectation_value("N") == pytest.approx(pmps.density(system).occupations, abs=1e-9)
    # TeNPy works the Schmidt values out afresh from the tensors.
    state.canonical_form()
    cut = None if form.infinite else 3
    assert state.entanglement_entropy(bonds=[cut or 0])[0] == pytest.approx(
        pmps.oes(system, cut=cut).entropy, abs=1e-8
    )


@pytest.mark.parametrize(
    "system",
    [
        System("laughlin", perimeter=9, p_max=5),
        System("moore-read", perimeter=9, p_max=4, root="10"),
        System("moore-read", filling=1, perimeter=6, p_max=4),
        System("laughlin", root="1001001001", geometry="sphere"),
    ],
)
@pytest.mark.sampled
def test_tenpy_conserves_momentum(system):
    form = pmps.canonical_form(system)
    state = pmps.to_tenpy(form, conserve_momentum=True)
    state.test_sanity()
    assert state.chinfo.names == ["N", "dipole"] and pmps.to_tenpy(form).chinfo.qnumber == 1
    # On an infinite chain, this hop crosses into the next unit cells.
    create, annihilate = ("Cd", "C") if form.fermionic else ("Bd", "B")
    hop = state.expectation_value_term([(create, 1), (create, 6), (annihilate, 4), (annihilate, 3)])
    expected = pmps.expectation(
        system, [("create", 1), ("create", 6), ("annihilate", 4), ("annihilate", 3)]
    )
    assert abs(expected) > 1e-7 and hop == pytest.approx(expected, abs=1e-10)
    sectors = state.entanglement_spectrum(by_charge=True)[0 if form.infinite else 3]
    assert len(sectors) == len(form.schmidt[0 if form.infinite else 4])


def test_compression_reports_what_it_discards():
    system = System("laughlin", perimeter=14, p_max=8)
    form, weights = pmps.canonical_form(system), np.exp(-pmps.oes(system).xi)
    small = form.compress(cutoff=1e-5)
    assert small.bond_dimensions[0] == np.count_nonzero(weights > 1e-5) < form.bond_dimensions[0]
    assert small.discarded[0] == pytest.approx(weights[weights <= 1e-5].sum(), rel=1e-6)
    assert set(form.compress(max_dimension=7).bond_dimensions) == {7}
    fidelity = abs(pmps.to_tenpy(small).overlap(pmps.to_tenpy(form), understood_infinite=True))
    assert 1 - 10 * sum(small.discarded) < fidelity < 1


class Haffnian(pmps.Family):
    """Ψ = i∂φ of a second boson, whose states with even and odd quanta are the two fields."""

    fields = (pmps.Field("even", Fraction(0)), pmps.Field("odd", Fraction(1)))

    def states(self, field, level):
        from pmps.cft.boson import partitions

        return [[p for p in partitions(n + field) if len(p) % 2 == field] for n in range(level + 1)]

    def dimensions(self, field, level):
        return [len(states) for states in self.states(field, level)]

    def matrix_elements(self, level, world):
        def element(a, b):
            long, short = sorted((a, b), key=len, reverse=True)
            j = sum(long) - sum(short)
            return (j * long.count(j)) ** 0.5 if sorted((*short, j)) == sorted(long) else 0

        even, odd = ([p for part in self.states(f, level) for p in part] for f in (0, 1))
        psi = np.array([[element(a, b) for b in even] for a in odd])
        return pmps.MatrixElements([psi, psi.T])


def test_a_users_own_theory_runs_through_every_function():
    state = pmps.State("=haffnian $x$", Fraction(1, 2), [Haffnian()])
    expected = defaultdict(int)
    for pairing in ([(0, 1), (2, 3)], [(0, 2), (1, 3)], [(0, 3), (1, 2)]):
        pairs = [pair for pair in oracles.all_pairs(4, 2) if pair not in pairing]
        for key, value in oracles.descending_part(
            oracles.times_differences({(0,) * 4: 1}, pairs)
        ).items():
            expected[key] += value
    expected = {k: float(v) for k, v in oracles.by_pattern(expected).items() if v}
    assert pmps.amplitudes(System(state, particles=4)).as_dict() == pytest.approx(expected)
    system = System(state, perimeter=7, p_max=3)
    for measure in (
        pmps.oes,
        pmps.rses,
        pmps.pes,
        pmps.transfer_matrix,
        pmps.density,
        pmps.correlations,
        pmps.info,
    ):
        assert "=haffnian $x$" in repr(measure(system))
    assert pmps.density(system).occupations.mean() == pytest.approx(0.5)
    assert pmps.scan("oes", system, p_maxes=[2, 3]).value[1] == pytest.approx(
        pmps.oes(system).entropy
    )
    with pytest.raises(pmps.InputError, match="exact arithmetic"):
        pmps.amplitudes(System(state, particles=4), exact=True)
