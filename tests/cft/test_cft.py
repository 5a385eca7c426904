"""The neutral theories and the boson, with the paper's worked examples."""

from contextlib import closing
from fractions import Fraction as F
from math import comb, factorial, sqrt

import numpy as np
import pytest
from flint import fmpq_mat
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm

from pmps.cft.algebra import Mode, Virasoro
from pmps.cft.boson import fock, vertex_matrix
from pmps.cft.exact_fields import three_point
from pmps.cft.module import orthonormalise
from pmps.cft.super_virasoro import SuperMinimalModel
from pmps.cft.verma import Verma, rational
from pmps.errors import ComputationError
from pmps.parallel import pieces
from pmps.parallel.ranks import Ranks
from pmps.parallel.threads import Threads
from pmps.states.lookup import find_state

THEORIES = [
    "moore-read", "gaffnian", "jack:r=6", "read-rezayi", "read-rezayi:k=2", "read-rezayi:k=4",
    "superconformal:c=1/3", "superconformal:p=3,pp=5", "superconformal:p=2,pp=8",
    "superconformal:p=4,pp=6",
]  # fmt: skip
fractions = st.fractions(-3, 3, max_denominator=12)


def word(*parts):
    return tuple(Mode("L", -2 * part) for part in parts)


def verma(c, h):
    return Verma(Virasoro(c), {"L": h}, {"L": -2})


@pytest.mark.parametrize("name", THEORIES)
def test_characters_equal_the_exact_ranks_of_the_gram_matrices(name):
    for family in find_state(name).families:
        exact = family.exact_field(0, len(family.fields))
        for field in range(len(family.fields)):
            counts = np.array(family.dimensions(field, 4))
            if exact.boson_charge:
                counts = np.convolve(counts, [1, 1, 2, 3, 5])[:5]
            assert [exact.dimension(field, level) for level in range(5)] == list(counts)


@pytest.mark.parametrize("name", THEORIES)
def test_unused_identities_hold(name):
    level = 8 if "k=" in name else 12
    for family in find_state(name).families:
        assert family.matrix_elements(level, Ranks()).residual < 1e-11


def test_a_wrong_rank_is_noticed():
    with pytest.raises(ComputationError, match="rank 1"):
        orthonormalise(np.diag([2.0, 1.0]), 1)


def test_ising_psi_is_a_free_fermion():
    family = find_state("moore-read").families[0]
    psi = family.matrix_elements(8, Ranks()).psi[0]
    bra, ket = (np.repeat(np.arange(9), family.dimensions(f, 8)) for f in (1, 0))
    for step in range(-3, 4):
        mode = psi * (bra[:, None] - ket == step)
        occupations = np.linalg.eigvalsh(mode.T @ mode)
        assert np.allclose(occupations * (1 - occupations), 0, atol=1e-12) and occupations[-1] > 0.5


@given(fractions, fractions)
def test_the_papers_gram_matrix_at_level_2(c, h):
    module = verma(c, h)
    assert list(module.words((4, 0))) == [word(2), word(1, 1)]
    expected = [[4 * h + c / 2, 6 * h], [6 * h, 4 * h * (2 * h + 1)]]
    assert module.gram((4, 0)) == [[rational(x) for x in row] for row in expected]
    alpha = fmpq_mat([[rational(-F(2, 3) * (2 * h + 1)), 1]])
    norm = (alpha * fmpq_mat(module.gram((4, 0))) * alpha.transpose())[0, 0]
    assert norm == rational(F(2, 9) * (2 * h + 1) * (2 * h * (8 * h - 5) + c * (2 * h + 1)))


def papers_matrix_elements(c, h, a, b):
    """Appendix 'On Matrix Elements For Neutral CFT', with Δ' = a and Δ = b."""
    d = a - b
    return {
        ((1,), ()): h + d,
        ((2,), ()): 2 * h + d,
        ((1, 1), ()): (h + d + 1) * (h + d),
        ((1,), (1,)): (h + d - 1) * (h - d) + 2 * b,
        ((2,), (1,)): (2 * h + d - 1) * (h - d),
        ((1, 1), (1,)): (h + d) * ((h + d - 1) * (h - d) + 4 * b),
        ((2,), (2,)): (2 * h + d - 2) * (2 * h - d) + 4 * b + c / 2,
        ((1, 1), (2,)): (2 * h - d - 2) * (h + d + 1) * (h + d) + 6 * a,
        ((1, 1), (1, 1)): (h + d - 1) * (h - d) * ((h - d - 1) * (h + d) + 4 * a)
        + 2 * (2 * b + 1) * ((h + d - 1) * (h - d) + 2 * b),
    }


@given(fractions, fractions, fractions, fractions)
def test_the_papers_matrix_elements(c, h, a, b):
    element = three_point(verma(c, a), verma(c, b), h)
    for (left, right), value in papers_matrix_elements(c, h, a, b).items():
        assert element(word(*left), word(*right)) == rational(value), (left, right)


def test_the_vertex_operator_has_the_papers_binomials_swapped():
    beta, size = sqrt(3), 60
    lowering = np.diag(np.sqrt(np.arange(1, size)), 1)
    brute = expm(beta * lowering.T) @ expm(-beta * lowering)

    def formula(new, old, swapped):
        total = 0
        for s in range(max(old - new, 0), old + 1):
            r = new - old + s
            binomials = comb(new, r) * comb(old, s) if swapped else comb(new, s) * comb(old, r)
            total += (-1) ** s * beta ** (r + s) * sqrt(binomials / factorial(r) / factorial(s))
        return total

    only_mode_1 = np.flatnonzero(fock(4).quanta[:, 2:].sum(axis=1) == 0)
    ours = vertex_matrix(beta, range(5), range(5))[np.ix_(only_mode_1, only_mode_1)]
    assert np.allclose(ours, brute[:5, :5], atol=1e-9)
    assert np.allclose(ours[:2, :2], [[1, -beta], [beta, 1 - 3]])
    assert np.allclose([[formula(i, j, True) for j in range(5)] for i in range(5)], ours)
    assert formula(1, 0, False) == 0 != ours[1, 0]


@pytest.mark.parametrize(("p", "pp"), [(3, 5), (2, 8), (4, 6), (5, 7), (3, 7), (2, 12)])
def test_a_central_charge_finds_its_minimal_model(p, pp):
    model = SuperMinimalModel(p, pp)
    assert SuperMinimalModel.with_central_charge(model.central_charge) == model
    assert SuperMinimalModel.with_central_charge(model.central_charge + F(1, 1000)) is None


@pytest.mark.parametrize(
    "name", ["read-rezayi", "read-rezayi:k=5", "read-rezayi:k=8", "superconformal:p=3,pp=5"]
)
@pytest.mark.sampled
def test_threads_build_the_same_matrix_elements(monkeypatch, name):
    monkeypatch.setattr(pieces, "_LEAST_COST_FOR_THREADS", 0)
    for family in find_state(name).families:
        with closing(Threads(3)) as threads:
            threaded = Ranks()
            threaded.threads = threads
            ours, theirs = (family.matrix_elements(5, world) for world in (Ranks(), threaded))
        assert ours.residual < 1e-11
        for one, other in zip(ours.psi, theirs.psi, strict=True):
            assert one == pytest.approx(other, abs=1e-10)
