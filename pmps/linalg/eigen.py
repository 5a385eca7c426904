"""What the eigensolvers are asked and answer. Vectors are this rank's part, as NumPy arrays."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pmps.arrays import Floats
from pmps.errors import InputError
from pmps.parallel.ranks import Ranks
from pmps.parallel.threads import Threads

Apply = Callable[[Floats, Floats], None]
"""Writes an operator's action on the first vector into the second."""

KRYLOV_BASIS, FINISHING_BASIS = 14, 4
DAVIDSON, KRYLOV_SCHUR = "preconditioned Davidson", "Krylov-Schur"


def davidson_basis(vector_bytes: int, single: bool = False) -> int:
    """The vectors in Davidson's basis. With their images, they are most of a run's memory."""
    return 7 if single or vector_bytes < 4e8 else 5


def suits_slepcs_davidson(vector_bytes: int) -> bool:
    """Even with a short basis it holds 20 vectors, where ours holds 8, and it is slower."""
    return vector_bytes < 1e7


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
    precondition: Apply | None = None
    vector_bytes: int = 0
    pause: Callable[[], bool] = lambda: False
    report: Callable[[float], None] = lambda residual: None
    single: bool = False


@dataclass(frozen=True)
class Answer:
    """The vector is None where the solver gave up without one. Not all tell their residual."""

    vector: Floats | None
    converged: bool
    method: str
    residual: float = np.nan


class Solver(ABC):
    """An eigensolver library."""

    name: str
    uses_petsc = False

    def __init__(self, ranks: Ranks, threads: Threads) -> None:
        self.ranks, self.threads = ranks, threads

    @abstractmethod
    def leading(self, problem: Eigenproblem) -> Answer:
        """The leading eigenvector."""

    @abstractmethod
    def dominant(self, apply: Apply, start: Floats, count: int, tolerance: float) -> list[Floats]:
        """Real vectors that span the converged ones of the `count` largest in modulus."""

    @abstractmethod
    def sparse(self, shape: tuple[int, int], entries: Any) -> Any:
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
