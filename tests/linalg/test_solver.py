"""The fixed point's solvers against dense eigenvalues, in both precisions, and their fallback."""

import logging
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from solves import dense_leading_value, small_system, solve

import pmps
from pmps import Options, System
from pmps.io.file_checkpoint import FileCheckpoint
from pmps.linalg.davidson import davidson
from pmps.linalg.eigen import Eigenproblem
from pmps.linalg.kernel import CompiledKernel
from pmps.linalg.scipy_solver import ScipySolver
from pmps.linalg.vectors import Vectors
from pmps.parallel.ranks import Ranks
from pmps.parallel.threads import Threads
from pmps.transfer import fixed_point


@pytest.fixture
def always_precondition(monkeypatch):
    monkeypatch.setattr(fixed_point, "COARSENING", 2)
    monkeypatch.setattr(fixed_point, "_FEWEST_TILES_TO_PRECONDITION", 0)


@pytest.mark.slow
def test_the_solver_finds_the_leading_eigenvector(always_precondition):
    @settings(max_examples=20)
    @given(
        st.sampled_from(
            [
                "laughlin",
                "moore-read",
                "gaffnian",
                "jack:r=5",
                "read-rezayi",
                "superconformal:p=3,pp=7",
            ]
        ),
        st.integers(0, 100),
        st.sampled_from([2, 4, 7, 11, 18, 30, 60]),
        st.integers(3, 4),
    )
    def check(name, sector, perimeter, p_max):
        system = small_system(name, sector, perimeter, p_max)
        assert solve(system)[0] == pytest.approx(dense_leading_value(system), rel=1e-8)

    check()


@pytest.mark.parametrize("fault", ["useless preconditioner", "another eigenvector"])
def test_a_failed_preconditioned_solve_falls_back(always_precondition, monkeypatch, caplog, fault):
    from pmps.linalg import scipy_solver
    from pmps.linalg.eigen import Answer

    def second_eigenvector(problem, vectors, single=False):
        spanning = scipy_solver.ScipySolver(vectors.ranks, vectors.threads).dominant(
            problem.apply, problem.start, 3, 1e-12, 17
        )
        return Answer(max(spanning, key=lambda v: min(v.max(), -v.min())), True, "wrong", "pmps")

    if fault == "another eigenvector":
        monkeypatch.setattr(scipy_solver, "lean_solve", second_eigenvector)
    else:
        monkeypatch.setattr(fixed_point, "deflated_gmres", lambda *arguments: np.nan * arguments[3])
    system = System("gaffnian", perimeter=18, p_max=4)
    with caplog.at_level(logging.INFO, "pmps"):
        value, method = solve(system)
    assert method == "Arnoldi" and "falling back" in caplog.text
    assert value == pytest.approx(dense_leading_value(system), rel=1e-9)


def solver_of(**options):
    run = pmps.oes(System("laughlin", perimeter=9, p_max=4, options=Options(**options))).run
    assert run["solver_reason"] is None
    return run["solver"], run["method"]


def test_the_result_names_the_solver_that_did_the_work(request, monkeypatch):
    assert solver_of() == ("SciPy", "Arnoldi")
    request.getfixturevalue("always_precondition")
    assert solver_of() == ("pmps", "preconditioned Davidson")
    assert solver_of(operator="assembled") == ("SciPy", "assembled operator")
    monkeypatch.setattr(fixed_point, "deflated_gmres", lambda *arguments: np.nan * arguments[3])
    assert solver_of() == ("SciPy", "Arnoldi")


@pytest.mark.parametrize("stored", ["pmps", "SciPy"], ids=["present", "older"])
def test_a_checkpoint_keeps_the_solvers_name(always_precondition, monkeypatch, tmp_path, stored):
    def save(self, name, facts, *rest, real=FileCheckpoint.save):
        real(self, name, facts | {"solver": stored} if "solver" in facts else facts, *rest)

    with monkeypatch.context() as first:
        first.setattr(FileCheckpoint, "save", save)
        solver_of(checkpoint=tmp_path / "c")
    monkeypatch.setattr(fixed_point, "COARSENING", 99)  # a new solve would be ARPACK's
    assert solver_of(checkpoint=tmp_path / "c") == ("pmps", "preconditioned Davidson")


def solve_matrix(matrix, noise):
    """The vector found, and the products taken in each precision. Single ones are this noisy."""
    random, counts = np.random.default_rng(0), {np.float32: 0, np.float64: 0}

    def apply(source, result):
        counts[source.dtype.type] += 1
        result[:] = matrix @ source
        if source.dtype == np.float32:
            result *= 1 + noise * random.standard_normal(len(source))

    problem = Eigenproblem(
        apply=apply,
        start=np.ones(len(matrix)),
        tolerance=1e-11,
        most_applications=80,
        precondition=SimpleNamespace(apply=lambda source, target, _: np.copyto(target, source)),
        single=True,
    )
    answer = ScipySolver(Ranks(), Threads(1)).leading(problem)
    assert answer.converged
    return answer.vector / answer.vector.sum(), counts[np.float32], counts[np.float64]


def positive_matrix(seed):
    matrix = np.random.default_rng(seed).random((60, 60)) ** 12
    values, vectors = np.linalg.eig(matrix)
    leading = vectors[:, np.argmax(values.real)].real
    return matrix, leading / leading.sum()


@given(st.integers(0, 1000), st.sampled_from([0, 1e-5, 1e-3, 0.1]))
def test_single_precision_costs_no_accuracy_however_poor_it_is(seed, noise):
    matrix, expected = positive_matrix(seed)
    assert solve_matrix(matrix, noise)[0] == pytest.approx(expected, abs=1e-11)


def test_double_precision_takes_over_only_where_it_must():
    matrix = positive_matrix(1)[0]
    _, singles, doubles = solve_matrix(matrix, 0)
    assert doubles <= 4 and singles > 12
    assert solve_matrix(matrix, 0.1)[2] > 12


def test_a_spurious_ritz_value_is_not_followed():
    """The eigenvalues are 1 and 0.1, but the first residual's Rayleigh quotient is 10."""
    matrix, residuals = np.array([[1, 0, 0], [0, 0.1, 20], [0, 0, 0.1]]), []
    error = np.linalg.solve(matrix[1:, 1:] - np.eye(2), [1e-5, 1e-5])
    problem = Eigenproblem(
        apply=lambda source, result: np.matmul(matrix, source, result),
        start=np.array([1, *error]),
        tolerance=1e-11,
        most_applications=20,
        report=residuals.append,
    )
    answer = davidson(problem, Vectors(Ranks(), Threads(1)))
    assert abs(answer.vector) == pytest.approx([1, 0, 0], abs=1e-10) and max(residuals) < 1e-3


@pytest.mark.parametrize(("name", "p_max"), [("laughlin", 18), ("read-rezayi", 11)])
@pytest.mark.sampled
def test_single_precision_loses_no_level(monkeypatch, name, p_max):
    """At the floor, any change in rounding moves a few levels in or out."""
    mixed = pmps.oes(System(name, perimeter=20, p_max=p_max))
    monkeypatch.setattr(CompiledKernel, "gains_by_single", False)
    double = pmps.oes(System(name, perimeter=20, p_max=p_max))
    assert mixed.run["method"] == double.run["method"] == "preconditioned Davidson"
    assert mixed.run["unit_cells"] != double.run["unit_cells"]
    assert len(mixed.xi) > 0.99 * len(double.xi)
    assert mixed.xi[:500] == pytest.approx(double.xi[:500], abs=1e-7)
