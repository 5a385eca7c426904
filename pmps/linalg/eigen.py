"""What the eigensolvers are asked and answer. Vectors are this rank's part, as NumPy arrays."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pmps.arrays import Floats, Ints
from pmps.errors import InputError
from pmps.linalg.tiles import TILE_AREA
from pmps.linalg.vectors import Vectors
from pmps.parallel.ranks import Ranks
from pmps.parallel.threads import Threads

Apply = Callable[[Floats, Floats], None]
"""Writes an operator's action on the first vector into the second."""

KRYLOV_BASIS, WIDE_KRYLOV_BASIS, SLEPC_BASIS, INNER_STEPS = 14, 22, 4, 6
DAVIDSON, KRYLOV_SCHUR = "preconditioned Davidson", "Krylov-Schur"
LEAN, SCIPY, SLEPC = "pmps", "SciPy", "SLEPc"
"""The solvers' names. The first is our own Davidson."""

# How far the eigenvalue may rise in one iteration: this many residuals, and at least this share.
_LEEWAY, _LEAST_LEEWAY = 10.0, 0.02


def highest_credible(value: float, residual: float) -> float:
    """The operator is far from normal, so some Ritz values lie way above all eigenvalues."""
    return value + abs(value) * max(_LEAST_LEEWAY, _LEEWAY * residual)


def davidson_basis(vector_bytes: int, single: bool = False) -> int:
    """The vectors in Davidson's basis. With their images, they are most of a run's memory."""
    return 7 if single or vector_bytes < 4e8 else 5


@dataclass(frozen=True)
class Preconditioner:
    """Leaves a residual as it is, but for some of its tiles, which `solve` replaces."""

    tiles: Ints
    solve: Callable[[Floats], Floats]

    def changed(self, residual: Floats) -> Floats:
        """The new numbers in those tiles."""
        return self.solve(residual.reshape(-1, TILE_AREA)[self.tiles].ravel())

    def insert(self, changed: Floats, vector: Floats) -> None:
        """Write such numbers into a vector."""
        vector.reshape(-1, TILE_AREA)[self.tiles] = changed.reshape(-1, TILE_AREA)

    def apply(self, residual: Floats, correction: Floats, vectors: Vectors) -> None:
        """Both steps at once."""
        vectors.copy(residual, correction)
        self.insert(self.changed(residual), correction)


@dataclass(frozen=True, kw_only=True)
class Eigenproblem:
    """Find the eigenvector of largest real part, to this relative residual.

    With a preconditioner the method is generalised Davidson, and without one Krylov-Schur or
    Arnoldi. The solver asks `pause` between iterations, on all ranks alike; once it says yes, the
    solver returns the best vector it has. `vector_bytes` is a vector's size over all ranks.
    `single` says that the operator and the preconditioner take single precision too, and are
    faster in it. The solver may overwrite `start`.
    """

    apply: Apply
    start: Floats
    tolerance: float
    most_applications: int
    precondition: Preconditioner | None = None
    vector_bytes: int = 0
    pause: Callable[[], bool] = lambda: False
    report: Callable[[float], None] = lambda residual: None
    single: bool = False


@dataclass(frozen=True)
class Answer:
    """The vector is None where the solver gave up without one. Not all tell the value.

    `solver` names the one that did the work, which may not be the one that was asked.
    """

    vector: Floats | None
    converged: bool
    method: str
    solver: str
    value: float = np.nan


class Solver(ABC):
    """An eigensolver library."""

    name: str
    uses_petsc = False

    def __init__(self, ranks: Ranks, threads: Threads) -> None:
        self.ranks, self.threads = ranks, threads

    @property
    def options(self) -> Mapping[str, str | None]:
        """The user's options for the library. Collective."""
        return {}

    def can_count(self, count: int) -> bool:
        """Whether the library's integers reach this far. Collective."""
        return True

    @abstractmethod
    def leading(self, problem: Eigenproblem) -> Answer:
        """The leading eigenvector."""

    @abstractmethod
    def dominant(
        self, apply: Apply, start: Floats, count: int, tolerance: float, basis: int
    ) -> list[Floats]:
        """Real vectors that span the converged ones of the `count` largest in modulus.

        `basis` is the size of the Krylov space.
        """

    @abstractmethod
    def sparse(self, entries: Any) -> Any:
        """The library's sparse matrix, which is the sum of every rank's SciPy matrix `entries`."""

    def save(self, matrices: list[Any], path: str) -> None:
        """Write matrices from `sparse` to one file, in PETSc's binary format."""
        raise InputError("saving operators needs PETSc; run under mpirun, or with solver='slepc'")

    @abstractmethod
    def whole(self, matrix: Any) -> Any:
        """A SciPy copy, on every rank, of a matrix from `sparse`."""

    @abstractmethod
    def leading_of_rows(
        self, size: int, rows: Callable[[int, int], Any], start: Floats, tolerance: float
    ) -> Floats | None:
        """The leading eigenvector, whole on every rank, of the matrix with these sparse rows."""
