"""Python values of any size between ranks. A plain pickled message ends at 2 GB.

mpi4py's pkl5 has no such limit and doesn't copy arrays, but its version 3 has few collectives.
"""

import pickle
from collections.abc import Sequence
from typing import Any

_LARGEST_IN_ONE_ROUND = 2**22
"""Bytes over all ranks. Larger values go out one rank at a time."""


def _unlimited(comm: Any) -> Any:
    from mpi4py.util import pkl5

    return pkl5.Intracomm(comm)


def _is_small(value: Any, limit: int) -> bool:
    arrays: list[pickle.PickleBuffer] = []
    rest = pickle.dumps(value, protocol=5, buffer_callback=arrays.append)
    return len(rest) + sum(memoryview(array).nbytes for array in arrays) <= limit


def gather_everywhere(comm: Any, value: Any) -> list[Any]:
    """Every rank's value, on every rank."""
    small = _is_small(value, _LARGEST_IN_ONE_ROUND // comm.size)
    values = []
    for rank, sent in enumerate(comm.allgather([value] if small else None)):
        values.append(sent[0] if sent else _unlimited(comm).bcast(value, root=rank))
    return values


def exchange(comm: Any, parts: Sequence[Any]) -> list[Any]:
    """Send each rank its part, and return the parts that all ranks had for this one."""
    received = list(parts)
    for step in range(1, comm.size):
        target, source = (comm.rank + step) % comm.size, (comm.rank - step) % comm.size
        received[source] = _unlimited(comm).sendrecv(parts[target], target, source=source)
    return received
