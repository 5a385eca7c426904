"""The ranks of one call. A lone process is one rank, so both cases share every code path.

Every method is collective unless it says otherwise.
"""

import heapq
import sys
import time
import traceback
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

from pmps.arrays import Floats, Ints
from pmps.errors import PmpsError
from pmps.parallel import messages
from pmps.parallel.launch import abort
from pmps.parallel.threads import Threads

Key = TypeVar("Key", bound=Hashable)
Value = TypeVar("Value")

_PATIENCE, _PATIENCE_AFTER_REFUSAL = 5.0, 30.0


def assign(costs: Sequence[float], ranks: int) -> list[int]:
    """A rank for each job: the dearest jobs first, each to the least loaded rank."""
    loads = [(0.0, rank) for rank in range(ranks)]
    owners = [0] * len(costs)
    for job in sorted(range(len(costs)), key=lambda job: -costs[job]):
        load, owners[job] = heapq.heappop(loads)
        heapq.heappush(loads, (load + costs[job], owners[job]))
    return owners


class Ranks:
    """The ranks of an MPI communicator, or with None this process alone.

    Messages travel on private copies of the communicator, where they can't meet the user's.
    `threads` are this rank's own, and `work_done` is the cost of its jobs in `run_wave`.
    """

    def __init__(self, comm: Any = None) -> None:
        self.comm = comm
        self.rank: int = 0 if comm is None else comm.rank
        self.size: int = 1 if comm is None else comm.size
        self.threads = Threads(1)
        self.seconds_waiting = self.work_done = 0.0
        self._row_types: dict[int, Any] = {}
        if self.size > 1:
            # Failures meet apart, so that they never match a normal collective.
            self._messages, self._failures = comm.Dup(), comm.Dup()

    def close(self) -> None:
        """Give MPI's handles back."""
        if self.size > 1:
            for handle in (self._messages, self._failures, *self._row_types.values()):
                handle.Free()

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
            self._messages.Allreduce(own, total)
        return total if np.ndim(values) else float(total[0])

    def any(self, flag: bool) -> bool:
        """Whether the flag is set on some rank."""
        return bool(self.sum(float(flag)))

    def collect(self, value: Value) -> list[Value]:
        """Every rank's value, on every rank."""
        if self.size == 1:
            return [value]
        with self._waiting():
            return messages.gather_everywhere(self._messages, value)

    def deal(self, parts: Sequence[Value]) -> list[Value]:
        """Send each rank its part, and return the parts that all ranks had for this one."""
        if self.size == 1:
            return list(parts)
        with self._waiting():
            return messages.exchange(self._messages, parts)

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
                self._messages.Alltoallv([sent, send, row], [received, receive, row])

    def send(self, rows: Floats, rank: int) -> None:
        """Send the rows of a two-dimensional array to one rank. Not collective."""
        with self._waiting():
            self._messages.Send([rows, len(rows), self._row_type(rows)], rank)

    def receive(self, rows: Floats, rank: int) -> None:
        """The other half of `send`."""
        with self._waiting():
            self._messages.Recv([rows, len(rows), self._row_type(rows)], rank)

    def _row_type(self, rows: Floats) -> Any:
        # Counting rows, not numbers, keeps messages of many gigabytes within MPI's 32-bit counts.
        width = rows.shape[1] * rows.itemsize
        if width not in self._row_types:
            from mpi4py import MPI

            self._row_types[width] = MPI.BYTE.Create_contiguous(width).Commit()
        return self._row_types[width]

    def leave_together(self, error: BaseException) -> None:
        """Called by a rank that failed. Returns if all the others fail too, else ends them all."""
        if self.size == 1:
            return
        expected = isinstance(error, PmpsError)
        meeting = self._failures.Ibarrier()
        # All ranks come to a refusal, each at its own pace. A crash is more often one rank's.
        deadline = time.monotonic() + (_PATIENCE_AFTER_REFUSAL if expected else _PATIENCE)
        while not meeting.Test():
            if time.monotonic() > deadline:
                cause = error if expected else "".join(traceback.format_exception(error))
                try:
                    print(f"pmps: error on rank {self.rank}: {cause}", file=sys.stderr, flush=True)
                finally:
                    abort(self.comm, getattr(error, "exit_code", 1))
            time.sleep(0.005)
