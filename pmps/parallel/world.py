"""The ranks of a run. One process is a world of size 1, so both cases share every code path.

Every method is collective unless it says otherwise.
"""

import heapq
import sys
import time
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache
from types import TracebackType
from typing import Any, TypeVar

import numpy as np

from pmps.arrays import Floats, Ints
from pmps.errors import InputError, PmpsError
from pmps.parallel.launch import MPI_CURE, launched_ranks

Key = TypeVar("Key", bound=Hashable)
Value = TypeVar("Value")


def assign(costs: Sequence[float], ranks: int) -> list[int]:
    """A rank for each job: the dearest jobs first, each to the least loaded rank."""
    loads = [(0.0, rank) for rank in range(ranks)]
    owners = [0] * len(costs)
    for job in sorted(range(len(costs)), key=lambda job: -costs[job]):
        load, owners[job] = heapq.heappop(loads)
        heapq.heappush(loads, (load + costs[job], owners[job]))
    return owners


class World:
    """An MPI communicator, or None for one process, with the operations that pmps needs."""

    def __init__(self, comm: Any = None) -> None:
        self.comm = comm
        self.rank: int = 0 if comm is None else comm.rank
        self.size: int = 1 if comm is None else comm.size
        self.seconds_waiting = 0.0
        self._row_types: dict[int, Any] = {}
        # Failures meet on their own communicator, so that they never match a normal collective.
        self._failures = comm.Dup() if self.size > 1 else None

    @contextmanager
    def _waiting(self) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self.seconds_waiting += time.perf_counter() - start

    def sum(self, values: Any) -> Any:
        """The sum over ranks of a float or an array."""
        if self.size == 1:
            return values
        own = np.array(values, dtype=float, ndmin=1)
        total = np.empty_like(own)
        with self._waiting():
            self.comm.Allreduce(own, total)
        return total if np.ndim(values) else float(total[0])

    def any(self, flag: bool) -> bool:
        """Whether the flag is set on some rank."""
        return bool(self.sum(float(flag)))

    def collect(self, value: Value) -> list[Value]:
        """Every rank's value, on every rank."""
        if self.size == 1:
            return [value]
        with self._waiting():
            return list(self.comm.allgather(value))

    def each(self, work: Callable[[], Value]) -> list[Value]:
        """Every rank's result of `work`. A pmps error on any rank is raised on all."""
        try:
            outcome: Any = work()
        except PmpsError as error:
            outcome = error
        outcomes = self.collect(outcome)
        for outcome in outcomes:
            if isinstance(outcome, PmpsError):
                raise outcome
        return outcomes

    def on_root(self, work: Callable[[], Value]) -> Value:
        """Run `work` on rank 0 alone, and give all ranks its result or its error."""
        result: Any = self.each(lambda: work() if self.rank == 0 else None)[0]
        return result

    def share(self, costs: Mapping[Key, float], work: Callable[[Key], Value]) -> dict[Key, Value]:
        """Share out `work(key)` by cost, and give every rank all results."""
        if not costs:
            return {}
        owners = assign(list(costs.values()), self.size)
        own = [key for key, owner in zip(costs, owners) if owner == self.rank]
        parts = self.each(lambda: {key: work(key) for key in own})
        return {key: parts[owner][key] for key, owner in zip(costs, owners)}

    def all_to_all(
        self, sent: Floats, send: tuple[Ints, Ints], received: Floats, receive: tuple[Ints, Ints]
    ) -> None:
        """Swap rows of two-dimensional arrays; `send` and `receive` are (counts, starts)."""
        if self.size > 1:
            row = self._row_type(sent)
            with self._waiting():
                self.comm.Alltoallv([sent, send, row], [received, receive, row])

    def send(self, rows: Floats, rank: int) -> None:
        """Send the rows of a two-dimensional array to one rank. Not collective."""
        with self._waiting():
            self.comm.Send([rows, len(rows), self._row_type(rows)], rank)

    def receive(self, rows: Floats, rank: int) -> None:
        """The other half of `send`."""
        with self._waiting():
            self.comm.Recv([rows, len(rows), self._row_type(rows)], rank)

    def _row_type(self, rows: Floats) -> Any:
        # Counting rows, not numbers, keeps messages of many gigabytes within MPI's 32-bit counts.
        width = rows.shape[1] * rows.itemsize
        if width not in self._row_types:
            from mpi4py import MPI

            self._row_types[width] = MPI.BYTE.Create_contiguous(width).Commit()
        return self._row_types[width]

    def leave_together(self, error: BaseException, patience: float = 5.0) -> None:
        """Called by a rank that failed. Returns if all the others fail too, else ends them all."""
        if self._failures is None:
            return
        meeting = self._failures.Ibarrier()
        deadline = time.monotonic() + patience
        while not meeting.Test():
            if time.monotonic() > deadline:
                cause = error if isinstance(error, PmpsError) else repr(error)
                print(f"pmps: error on rank {self.rank}: {cause}", file=sys.stderr, flush=True)
                self.comm.Abort(getattr(error, "exit_code", 1))
            time.sleep(0.005)


@cache
def current_world() -> World:
    """The ranks that the launcher started. MPI is imported only under a launcher."""
    expected = launched_ranks()
    if expected is None:
        return World()
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise InputError(
            f"started by an MPI launcher, but mpi4py does not load ({error}); {MPI_CURE}"
        ) from error
    if MPI.COMM_WORLD.size != expected:
        raise InputError(
            f"the launcher started {expected} processes, but MPI sees {MPI.COMM_WORLD.size}: "
            "mpi4py was built for another MPI. Use that MPI's mpirun; 'pmps doctor' names it"
        )
    world = World(MPI.COMM_WORLD)
    if world.size > 1:
        _abort_on_uncaught_errors(world)
    return world


def _abort_on_uncaught_errors(world: World) -> None:
    """A script that dies on one rank would leave the others waiting for ever."""
    report = sys.excepthook

    def report_and_abort(
        kind: type[BaseException], error: BaseException, trace: TracebackType | None
    ) -> None:
        report(kind, error, trace)
        sys.stderr.flush()
        world.comm.Abort(1)

    sys.excepthook = report_and_abort
