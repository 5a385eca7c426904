"""The distributed eigensolver: SLEPc on a PETSc shell matrix or an assembled one."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from pmps.arrays import Floats
from pmps.errors import ComputationError, InputError
from pmps.linalg.eigen import (
    DAVIDSON,
    INNER_STEPS,
    KRYLOV_BASIS,
    KRYLOV_SCHUR,
    SLEPC,
    SLEPC_BASIS,
    Answer,
    Apply,
    Eigenproblem,
    Solver,
)
from pmps.linalg.slepc_guide import Guide
from pmps.linalg.vectors import Vectors
from pmps.parallel.petsc import load_petsc
from pmps.parallel.ranks import Ranks
from pmps.parallel.threads import Threads

_MOST_RESTARTS = 300
_LARGEST_INT32 = 2**31 - 1
_NEED_ROOM = ("_nev", "_minv", "_plusk", "_blocksize", "_initial_size")
_SLEPC_PREFIXES = ("-eps_", "-st_", "-bv_", "-ds_", "-rg_")
_POWER, _MOST_POWERS = "power iteration", 60
_WRONG_ORDER = 58  # how SLEPc 3.18's Davidson ends when nothing has converged
# How Krylov-Schur ends on Ritz values that are all rounding, and on a norm that underflows.
# Bad options give the same codes.
_BREAKDOWNS = (76, 95)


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

    name = SLEPC
    uses_petsc = True

    def __init__(self, ranks: Ranks, threads: Threads, options: Sequence[str] = ()) -> None:
        super().__init__(ranks, threads)
        self._flags = _pairs(options)
        self._errors: list[BaseException] = []
        # PETSc starts only for a call that has something to solve. Collective.
        self._loaded: Callable[[], tuple[Any, Any]] = cache(partial(load_petsc, ranks))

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

    @property
    def options(self) -> Mapping[str, str | None]:
        """Ours, over those that PETSc has from its variable, its files or a script. Collective."""
        # PETSc ignores the case of names.
        held = {f"-{name.lower()}": value for name, value in self.petsc.Options().getAll().items()}
        return {name: held[name] for name in held if name.startswith(_SLEPC_PREFIXES)} | self._flags

    @contextmanager
    def _flags_in_force(self) -> Iterator[None]:
        """PETSc's options belong to the process, so leaving restores them."""
        database = self.petsc.Options()
        with ExitStack() as restore:
            for name, value in self._flags.items():
                if database.hasName(name):
                    restore.callback(database.setValue, name, database.getString(name, "") or None)
                else:
                    restore.callback(database.delValue, name)
                database.setValue(name, value)
            yield

    @contextmanager
    def _eps(self, matrix: Any, which: Any, tolerance: float) -> Iterator[Any]:
        """An EPS for a matrix. Leaving frees both, at the same time on every rank."""
        with ExitStack() as cleanup:
            cleanup.callback(matrix.destroy)
            eps = self.slepc.EPS().create(self.comm)
            cleanup.callback(self._destroy, eps)
            cleanup.enter_context(self._flags_in_force())
            eps.setOperators(matrix)
            eps.setProblemType(self.slepc.EPS.ProblemType.NHEP)
            eps.setWhichEigenpairs(which)
            eps.setTolerances(tolerance, _MOST_RESTARTS)
            try:
                yield eps
            except (self.petsc.Error, SystemError) as raised:
                # Some releases of slepc4py wrap PETSc's error in a SystemError.
                error: Any = raised.__cause__ if isinstance(raised, SystemError) else raised
                if not isinstance(error, self.petsc.Error):
                    raise
                broke_down = error.ierr in _BREAKDOWNS and not self.options
                if not self._errors and error.ierr != _WRONG_ORDER and not broke_down:
                    kind = InputError if self.options else ComputationError
                    lines = [line.split("] ", 1)[-1] for line in str(error).splitlines()]
                    cause = "; ".join(line for line in lines[1:] if "() at " not in line)
                    raise kind(
                        f"SLEPc stopped: {cause or lines[0]}. Check any -eps_… options, also in "
                        "PETSC_OPTIONS and .petscrc"
                    ) from error
            if self._errors:
                raise self._errors.pop()

    def _destroy(self, eps: Any) -> None:
        """After an error within a solve, SLEPc fails here too, which would hide the cause.

        Recent bindings wrap that error in a SystemError.
        """
        with suppress(self.petsc.Error, SystemError):
            eps.destroy()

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
        # SLEPc may keep its whole basis as one vector, whose length must be an integer too.
        if not self.can_count(vector.getSize() * (eps.getDimensions()[1] + 2)):
            eps.getBV().setType(self.slepc.BV.Type.VECS)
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

    def can_count(self, count: int) -> bool:
        return count <= _LARGEST_INT32 or np.dtype(self.petsc.IntType).itemsize > 4

    def leading(self, problem: Eigenproblem) -> Answer:
        chosen = self.options.get("-eps_type")
        if not problem.precondition or chosen not in (None, "gd", "jd"):
            answer = self._leading(problem, chosen or KRYLOV_SCHUR)
            if answer.vector is None and not chosen:
                # On a thin cylinder, the Krylov space may end after one vector.
                return self._leading(replace(problem, most_applications=_MOST_POWERS), _POWER)
            return answer
        # Jacobi-Davidson has inner iterations of its own.
        guide = Guide(problem, Vectors(self.ranks, self.threads), inner_solves=chosen != "jd")
        answer = self._leading(replace(problem, apply=guide.apply), chosen or DAVIDSON, guide)
        if answer.vector is None and guide.applications == 1:
            # SLEPc's Davidson fails on a start that has converged already.
            return self._leading(replace(problem, start=guide.ritz, most_applications=3), _POWER)
        if answer.vector is not None and answer.converged:
            # One plain step clears the corrections' noise out of the smallest Schmidt weights.
            problem.apply(answer.vector, answer.vector)
        return answer

    def _leading(self, problem: Eigenproblem, method: str, guide: Guide | None = None) -> Answer:
        length, paused, vector = len(problem.start), False, None
        which = self.slepc.EPS.Which.LARGEST_REAL
        with self._eps(self._shell(problem.apply, length), which, problem.tolerance) as eps:
            if guide:
                self._use_davidson(eps, guide)
                # Every other iteration is a restart, and the rest take several applications.
                iterations = problem.most_applications // 3
            elif method == _POWER:
                eps.setType(self.slepc.EPS.Type.POWER)
                eps.setWhichEigenpairs(self.slepc.EPS.Which.LARGEST_MAGNITUDE)
                iterations = problem.most_applications
            else:
                self._set_basis(eps, KRYLOV_BASIS)
                iterations = 2 * problem.most_applications // KRYLOV_BASIS
            eps.setTolerances(problem.tolerance, max(iterations, 1))

            def monitor(_: Any, iteration: int, found: int, values: Any, errors: Any) -> None:
                nonlocal paused
                if len(errors) and not self._errors:
                    problem.report(float(errors[0]))
                    if guide:
                        guide.note(values[0].real, float(errors[0]))
                        guide.inner_solves &= not found  # they know only the leading pair
                if self._errors or (not found and not paused and problem.pause()):
                    # SLEPc hands over converged vectors only, so the next one is declared so.
                    paused = True
                    eps.setTolerances(1e100, eps.getTolerances()[1])

            eps.setMonitor(monitor)
            self._solve(eps, problem.start)
            vector = self._eigenvector(eps, 0, length)[0] if eps.getConverged() else None
        return Answer(vector, vector is not None and not paused, method, self.name)

    def _set_basis(self, eps: Any, basis: int) -> None:
        """Options that ask for more vectors get the room that they need."""
        asked = (value or "" for name, value in self.options.items() if name.endswith(_NEED_ROOM))
        eps.setDimensions(1, basis + 2 * sum(map(int, filter(str.isdecimal, asked))))

    def _use_davidson(self, eps: Any, guide: Guide) -> None:
        eps.setType(self.options.get("-eps_type") or self.slepc.EPS.Type.GD)
        # It restarts one short of the basis's size, and can't converge on a single vector.
        basis = SLEPC_BASIS if guide.inner_solves else 2 * SLEPC_BASIS
        self._set_basis(eps, basis)
        for method in ("GD", "JD"):
            getattr(eps, f"set{method}InitialSize")(1)
            getattr(eps, f"set{method}Restart")(basis // 2, 0)
        eps.setEigenvalueComparison(guide.compare)
        eps.setWhichEigenpairs(self.slepc.EPS.Which.USER)
        eps.getST().setType(self.slepc.ST.Type.PRECOND)
        # Without a matrix of its own, the ST would drop the preconditioner.
        eps.getST().setPreconditionerMat(eps.getOperators()[0])
        if not guide.inner_solves:  # the coarse solve isn't linear, which few methods allow
            eps.getST().getKSP().setType(self.petsc.KSP.Type.FGMRES)
            eps.getST().getKSP().setTolerances(max_it=INNER_STEPS)
        preconditioner = eps.getST().getKSP().getPC()
        preconditioner.setType(self.petsc.PC.Type.PYTHON)
        preconditioner.setPythonContext(_Callback(guide.precondition, self._errors, self.ranks))

    def dominant(
        self, apply: Apply, start: Floats, count: int, tolerance: float, basis: int
    ) -> list[Floats]:
        which = self.slepc.EPS.Which.LARGEST_MAGNITUDE
        spanning: list[Floats] = []
        with self._eps(self._shell(apply, len(start)), which, tolerance) as eps:
            eps.setDimensions(count, basis)
            self._solve(eps, start)
            while len(spanning) < min(eps.getConverged(), count):
                parts = self._eigenvector(eps, len(spanning), len(start))
                spanning += parts if eps.getEigenvalue(len(spanning)).imag else parts[:1]
        return spanning

    def sparse(self, entries: Any) -> Any:
        rows, size = entries.tocsr(), entries.shape[0]
        parts = [rows[slice(*self._rows_of(rank, size))] for rank in range(self.ranks.size)]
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
            pairs[word.lower()] = None
        elif pairs:
            pairs[next(reversed(pairs))] = word
        else:
            raise InputError(f"SLEPc's options start with a name such as -eps_ncv, not {word!r}")
    return pairs
