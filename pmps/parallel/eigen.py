"""What the eigensolvers are asked and answer. Vectors are this rank's part, as NumPy arrays."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from pmps.arrays import Floats
from pmps.errors import InputError
from pmps.parallel.team import Team
from pmps.parallel.world import World

Apply = Callable[[Floats, Floats], None]
"""Writes an operator's action on the first vector into the second."""

_PIECE, _PIECE_OF_MANY_ROWS = 32768, 8192
KRYLOV_BASIS, FINISHING_BASIS = 14, 4
DAVIDSON, KRYLOV_SCHUR = "preconditioned Davidson", "Krylov-Schur"


def davidson_basis(vector_bytes: int, single: bool = False) -> int:
    """The vectors in Davidson's basis. With their images, they are most of a run's memory."""
    return 7 if single or vector_bytes < 4e8 else 5


def suits_slepcs_davidson(vector_bytes: int) -> bool:
    """Even with a short basis it holds 20 vectors, where ours holds 8, and it is slower."""
    return vector_bytes < 1e7


@dataclass(frozen=True)
class Request:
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

    def __init__(self, world: World, team: Team) -> None:
        self.world, self.team = world, team

    @abstractmethod
    def leading(self, request: Request) -> Answer:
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


def _pieces(part: slice, length: int = _PIECE) -> Iterator[slice]:
    """Short pieces stay in the cache, and need no temporary of a vector's size."""
    for start in range(part.start, part.stop, length):
        yield slice(start, min(start + length, part.stop))


class Vectors:
    """Linear algebra on distributed vectors, on all of a rank's threads."""

    def __init__(self, world: World, team: Team) -> None:
        self.world, self.team = world, team

    def overlaps(self, basis: Floats, vector: Floats) -> Floats:
        """The product of each row of `basis` with the vector."""

        def work(part: slice) -> Floats:
            # A long sum in single precision would lose half of its digits.
            own = np.zeros(len(basis))
            for piece in _pieces(part):
                own += basis[:, piece] @ vector[piece]
            return own

        total: Floats = self.world.sum(sum(self.team.split(work, len(vector))))
        return total

    def norm(self, vector: Floats) -> float:
        """The Euclidean norm."""
        return float(np.sqrt(self.overlaps(vector[None], vector)[0]))

    def copy(self, source: Floats, target: Floats) -> None:
        """target = source, in the target's precision."""
        self.team.split(lambda part: np.copyto(target[part], source[part]), len(source))

    def combine(self, weights: Floats, basis: Floats, out: Floats, keep: float = 0.0) -> None:
        """out = keep·out + weights·basis. `out` may be rows of `basis` itself, or more precise."""
        weights = weights.astype(basis.dtype)

        def work(part: slice) -> None:
            for piece in _pieces(part, _PIECE if out.ndim == 1 else _PIECE_OF_MANY_ROWS):
                total, own = weights @ basis[:, piece], out[..., piece]
                if keep:
                    if keep != 1:
                        own *= keep
                    own += total
                else:
                    own[:] = total

        self.team.split(work, basis.shape[1])

    def orthonormalise(self, basis: Floats, vector: Floats) -> tuple[Floats, float]:
        """Project the orthonormal rows out of `vector`; its old overlaps, and the norm left."""
        overlaps = np.zeros(len(basis))
        norm = 0.0
        for _ in range(2):
            found = self.overlaps(basis, vector)
            self.combine(-found, basis, vector, keep=1)
            overlaps += found
            norm = self.norm(vector)
            if norm > 0.05 * np.linalg.norm(found):  # little cancelled, so once is enough
                break
        if norm:
            self.team.split(lambda part: np.divide(vector[part], norm, vector[part]), len(vector))
        return overlaps, norm
