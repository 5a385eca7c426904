"""The distributed eigensolver: SLEPc on a PETSc shell matrix or an assembled one."""

import ctypes
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from typing import Any

import numpy as np

from pmps.arrays import Floats
from pmps.errors import ComputationError, InputError
from pmps.linalg.davidson import early_iterations
from pmps.linalg.eigen import (
    DAVIDSON,
    FINISHING_BASIS,
    KRYLOV_BASIS,
    KRYLOV_SCHUR,
    Answer,
    Apply,
    Eigenproblem,
    Solver,
    davidson_basis,
    suits_slepcs_davidson,
)
from pmps.linalg.vectors import Vectors
from pmps.parallel.petsc import load_petsc
from pmps.parallel.ranks import Ranks
from pmps.parallel.threads import Threads

_MOST_RESTARTS = 300
_LEFT_TO_DAVIDSON = 100.0  # the last factor of the residual, which a short basis gains quickly
_POWER = "power iteration"
_WRONG_ORDER = 58  # how SLEPc 3.18's Davidson ends when nothing has converged


class _Callback:
    """The context of a shell matrix or a shell preconditioner.

    An error must not cross PETSc's C code, so it is kept in `errors` and raised afterwards.
    """

    def __init__(self, action: Apply, errors: list[BaseException], ranks: Ranks) -> None:
        self._action, self._errors, self._ranks = action, errors, ranks

    def mult(self, _: Any, source: Any, target: Any) -> None:
        try:
            if not self._errors:
                self._action(source.array_r, target.array_w)
        except BaseException as error:
            self._errors.append(error)
            self._ranks.leave_together(error)
        if self._errors:
            target.zeroEntries()

    apply = mult


class SlepcSolver(Solver):
    """PETSc's matrices and SLEPc's eigensolvers. `options` are their own, such as -eps_monitor."""

    name = "SLEPc"
    uses_petsc = True

    def __init__(self, ranks: Ranks, threads: Threads, options: Sequence[str] = ()) -> None:
        super().__init__(ranks, threads)
        self._options = _pairs(options)
        self._errors: list[BaseException] = []
        self._modules: tuple[Any, Any] | None = None

    def _loaded(self) -> tuple[Any, Any]:
        """PETSc starts only for a call that has something to solve. Collective."""
        self._modules = self._modules or load_petsc(self.ranks)
        return self._modules

    @property
    def petsc(self) -> Any:
        return self._loaded()[0]

    @property
    def slepc(self) -> Any:
        return self._loaded()[1]

    @property
    def comm(self) -> Any:
        """The call's communicator, of which PETSc makes its own copy."""
        return self.petsc.COMM_SELF if self.ranks.comm is None else self.ranks.comm

    @contextmanager
    def _eps(self, matrix: Any, which: Any, tolerance: float) -> Iterator[Any]:
        """An EPS for a matrix. Leaving frees both, at the same time on every rank."""
        database = self.petsc.Options()
        with ExitStack() as cleanup:
            cleanup.callback(matrix.destroy)
            eps = self.slepc.EPS().create(self.comm)
            cleanup.callback(eps.destroy)
            for name, value in self._options.items():
                database.setValue(name, value)
                cleanup.callback(database.delValue, name)
            eps.setOperators(matrix)
            eps.setProblemType(self.slepc.EPS.ProblemType.NHEP)
            eps.setWhichEigenpairs(which)
            eps.setTolerances(tolerance, _MOST_RESTARTS)
            try:
                yield eps
            except self.petsc.Error as error:
                if not self._errors and error.ierr != _WRONG_ORDER:
                    kind = InputError if self._options else ComputationError
                    lines = [line.split("] ", 1)[-1] for line in str(error).splitlines()]
                    cause = "; ".join(line for line in lines[1:] if "() at " not in line)
                    raise kind(
                        f"SLEPc stopped: {cause or lines[0]}. Check any -eps_… options"
                    ) from error
            if self._errors:
                raise self._errors.pop()

    def _shell(self, apply: Apply, length: int) -> Any:
        sizes = (length, int(self.ranks.sum(float(length))))
        context = _Callback(apply, self._errors, self.ranks)
        matrix = self.petsc.Mat().createPython((sizes, sizes), context, self.comm)
        matrix.setUp()
        return matrix

    def _solve(self, eps: Any, start: Floats) -> None:
        vector = self.petsc.Vec().createWithArray(start, comm=self.comm)
        eps.setInitialSpace([vector])
        eps.setFromOptions()
        eps.solve()
        vector.destroy()

    def _eigenvector(self, eps: Any, index: int, length: int) -> tuple[Floats, Floats]:
        """The real and the imaginary part. NumPy's zeros take no memory until they are written."""
        parts = np.zeros(length), np.zeros(length)
        real, imaginary = (self.petsc.Vec().createWithArray(p, comm=self.comm) for p in parts)
        eps.getEigenvector(index, real, imaginary if eps.getEigenvalue(index).imag else None)
        real.destroy()
        imaginary.destroy()
        return parts

    def leading(self, problem: Eigenproblem) -> Answer:
        if not problem.precondition:
            return self._leading(problem, KRYLOV_SCHUR)
        short = suits_slepcs_davidson(problem.vector_bytes)
        if self._options or (short and not problem.single):
            return self._davidson(problem, davidson_basis(problem.vector_bytes))
        rough = replace(problem, tolerance=(_LEFT_TO_DAVIDSON if short else 1) * problem.tolerance)
        early = early_iterations(rough, Vectors(self.ranks, self.threads))
        if not early.converged:
            return early
        # SLEPc's Davidson fails on a start that has converged already, or nearly so.
        if early.residual > 3 * problem.tolerance:
            return self._davidson(problem, FINISHING_BASIS)
        last = self._leading(problem, _POWER)
        return replace(last, method=f"{early.method}, then {last.method}")

    def _davidson(self, problem: Eigenproblem, basis: int) -> Answer:
        answer = self._leading(problem, DAVIDSON, basis)
        if answer.vector is not None and answer.converged:
            # One plain step clears the corrections' noise out of the smallest Schmidt weights.
            problem.apply(answer.vector, answer.vector)
        return answer

    def _leading(self, problem: Eigenproblem, method: str, basis: int = 0) -> Answer:
        """SLEPc's own solve. `basis` is for its Davidson, and an -eps_type overrules it."""
        length, paused, vector = len(problem.start), False, None
        method = self._options.get("-eps_type") or method
        which = self.slepc.EPS.Which.LARGEST_REAL
        with self._eps(self._shell(problem.apply, length), which, problem.tolerance) as eps:
            eps.setTolerances(problem.tolerance, problem.most_applications)
            if method == DAVIDSON:
                self._use_davidson(eps, problem, basis)
            elif method == _POWER:
                eps.setType(self.slepc.EPS.Type.POWER)
                eps.setWhichEigenpairs(self.slepc.EPS.Which.LARGEST_MAGNITUDE)
            else:
                eps.setDimensions(1, KRYLOV_BASIS)
                restarts = max(2 * problem.most_applications // KRYLOV_BASIS, 1)
                eps.setTolerances(problem.tolerance, restarts)

            def monitor(_: Any, iteration: int, found: int, values: Any, errors: Any) -> None:
                nonlocal paused
                if len(errors) and not self._errors:
                    problem.report(float(errors[0]))
                if self._errors or (not found and not paused and problem.pause()):
                    # SLEPc hands over converged vectors only, so the next one is declared so.
                    paused = True
                    eps.setTolerances(1e100, eps.getTolerances()[1])

            eps.setMonitor(monitor)
            self._solve(eps, problem.start)
            vector = self._eigenvector(eps, 0, length)[0] if eps.getConverged() else None
        return Answer(vector, vector is not None and not paused, method)

    def _use_davidson(self, eps: Any, problem: Eigenproblem, basis: int) -> None:
        vectors = Vectors(self.ranks, self.threads)
        start_norm = vectors.norm(problem.start)

        def precondition(source: Floats, target: Floats) -> None:
            # SLEPc also preconditions the Ritz vector, and projects the correction along the
            # result. That must be the Ritz vector itself, or convergence takes twice as long.
            # Residuals are orthogonal to it, and it stays close to the start.
            overlap = vectors.overlaps(problem.start[None], source)[0]
            if problem.precondition and abs(overlap) < 0.7 * start_norm * vectors.norm(source):
                problem.precondition(source, target)
            else:
                target[:] = source

        eps.setType(self.slepc.EPS.Type.GD)
        eps.setDimensions(1, basis, basis)
        eps.setGDInitialSize(1)
        eps.setGDRestart(basis // 2, 0)
        # Told to find the largest real part, SLEPc's Davidson insists on a harmonic extraction,
        # which takes a third basis and converges more slowly. The same order, given as the user's
        # own, gets plain Ritz vectors. slepc4py 3.18 has no wrapper for that call.
        with suppress(OSError, AttributeError):  # a static build hides it; harmonic works too
            library = ctypes.CDLL(self.slepc.__file__)
            library.EPSSetEigenvalueComparison(
                ctypes.c_void_p(eps.handle), library.SlepcCompareLargestReal, None
            )
        eps.getST().setType(self.slepc.ST.Type.PRECOND)
        # Without a matrix of its own, the ST would drop the preconditioner.
        eps.getST().setPreconditionerMat(eps.getOperators()[0])
        preconditioner = eps.getST().getKSP().getPC()
        preconditioner.setType(self.petsc.PC.Type.PYTHON)
        preconditioner.setPythonContext(_Callback(precondition, self._errors, self.ranks))

    def dominant(self, apply: Apply, start: Floats, count: int, tolerance: float) -> list[Floats]:
        which = self.slepc.EPS.Which.LARGEST_MAGNITUDE
        spanning: list[Floats] = []
        with self._eps(self._shell(apply, len(start)), which, tolerance) as eps:
            eps.setDimensions(count, max(2 * count + 1, count + KRYLOV_BASIS))
            self._solve(eps, start)
            while len(spanning) < min(eps.getConverged(), count):
                parts = self._eigenvector(eps, len(spanning), len(start))
                spanning += parts if eps.getEigenvalue(len(spanning)).imag else parts[:1]
        return spanning

    def sparse(self, shape: tuple[int, int], entries: Any) -> Any:
        rows = entries.tocsr()
        parts = [rows[slice(*self._rows_of(rank, shape[0]))] for rank in range(self.ranks.size)]
        own, *others = self.ranks.deal(parts)
        return self._from_rows(sum(others, own), self.petsc.Mat.Type.MPIAIJ)

    def _rows_of(self, rank: int, size: int) -> tuple[int, int]:
        return size * rank // self.ranks.size, size * (rank + 1) // self.ranks.size

    def _from_rows(self, own: Any, kind: str) -> Any:
        """A square PETSc matrix, from this rank's rows as a SciPy CSR matrix."""
        matrix, integer = self.petsc.Mat().create(self.comm), self.petsc.IntType
        matrix.setSizes((own.shape, own.shape))
        matrix.setType(kind)
        own.sort_indices()
        matrix.setPreallocationCSR(
            (own.indptr.astype(integer), own.indices.astype(integer), own.data)
        )
        return matrix

    def save(self, matrices: list[Any], path: str) -> None:
        self.petsc.Options().setValue("-viewer_binary_skip_info", None)
        viewer = self.petsc.Viewer().createBinary(path, "w", self.comm)
        for matrix in matrices:
            matrix.view(viewer)
        viewer.destroy()

    def whole(self, matrix: Any) -> Any:
        import scipy.sparse

        starts, columns, values = matrix.getValuesCSR()
        shape = len(starts) - 1, matrix.getSize()[1]
        own = scipy.sparse.csr_array((values, columns, starts), shape=shape)
        return scipy.sparse.vstack(self.ranks.collect(own), format="csr")

    def leading_of_rows(
        self, size: int, rows: Callable[[int, int], Any], start: Floats, tolerance: float
    ) -> Floats | None:
        first, stop = self._rows_of(self.ranks.rank, size)
        matrix = self._from_rows(rows(first, stop), self.petsc.Mat.Type.AIJ)
        vector = None
        with self._eps(matrix, self.slepc.EPS.Which.LARGEST_REAL, tolerance) as eps:
            self._solve(eps, start[first:stop].copy())
            vector = self._eigenvector(eps, 0, stop - first)[0] if eps.getConverged() else None
        return None if vector is None else np.concatenate(self.ranks.collect(vector))


def _pairs(options: Sequence[str]) -> dict[str, str | None]:
    """['-eps_monitor', '-eps_ncv', '30'] as names and values."""
    pairs: dict[str, str | None] = {}
    for word in options:
        if word[:1] == "-" and word[1:2].isalpha():
            pairs[word] = None
        elif pairs:
            pairs[next(reversed(pairs))] = word
        else:
            raise InputError(f"SLEPc's options start with a name such as -eps_ncv, not {word!r}")
    return pairs
