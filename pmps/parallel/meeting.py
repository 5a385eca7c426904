"""How a call begins and ends on several ranks: all must come, and all must ask for the same.

Ranks that work on different requests would add up each other's numbers, and get a wrong result
that looks right.
"""

import hashlib
import math
import secrets
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from typing import Any, NamedTuple

from pmps.errors import InputError
from pmps.log import log, speaking
from pmps.naming import either
from pmps.parallel.communicators import abort_on_uncaught_errors
from pmps.parallel.locks import ForkSafeLock, LockTable
from pmps.parallel.ranks import Ranks

_SECONDS_BEFORE_NOTICE = 10.0
# How long a mismatch may be put down to threads that call in another order on each rank.
_PATIENCE_OF_MAIN_THREAD, _PATIENCE_OF_OTHERS = 3.0, 60.0
_LONGEST_VALUE_SHOWN = 60

mpi_turn = ForkSafeLock()
"""Held through a call that uses MPI or PETSc, which serve one thread at a time."""

REFUSAL = "the fault in the arguments"
"""Stands in a request for arguments that were refused."""

_doors = LockTable()


class _Arrival(NamedTuple):
    digest: bytes
    has_turn: bool
    has_threads: bool
    out_of_patience: bool


@contextmanager
def meeting(comm: Any, call: str, arguments: Mapping[str, object]) -> Iterator[Ranks]:
    """The communicator's ranks, once all have made this call with these arguments.

    A rank that leaves the block with an error doesn't leave the others waiting.
    """
    if comm is None:
        with speaking(True):
            yield Ranks()
        return
    _check_thread_level()
    request = {"the call": call} | {name: repr(value) for name, value in arguments.items()}
    with _agreed(comm, request) as ranks, speaking(ranks.rank == 0):
        try:
            yield ranks
        except BaseException as error:
            ranks.leave_together(error)
            raise


def _check_thread_level() -> None:
    from mpi4py import MPI

    if MPI.Query_thread() < MPI.THREAD_SERIALIZED and not MPI.Is_thread_main():
        raise InputError(
            "MPI was initialised for one thread only. Call pmps from that thread, or start MPI "
            "with MPI.Init_thread(MPI.THREAD_SERIALIZED)"
        )


@contextmanager
def _agreed(comm: Any, request: Mapping[str, str]) -> Iterator[Ranks]:
    """Meet in rounds, until the same call has the turn on every rank.

    On each rank, one thread at a time stands at a communicator's door. One whose request isn't
    rank 0's gives its place to another. Only the call that has the turn copies its communicator,
    since two copies at once can deadlock Open MPI.
    """
    from mpi4py import MPI

    digest, deadline = hashlib.sha256(repr(request).encode()).digest(), math.inf
    in_main = threading.current_thread() is threading.main_thread()
    patience = _PATIENCE_OF_MAIN_THREAD if in_main else _PATIENCE_OF_OTHERS
    # Only at the highest level may a thread talk to MPI while another one has the turn.
    door = _doors[comm.py2f()] if MPI.Query_thread() == MPI.THREAD_MULTIPLE else mpi_turn
    while True:
        with door:
            follows_rank_0 = True
            while follows_rank_0:
                _wait_for_all(comm, request["the call"])
                # Of two calls that each have the turn on some ranks, chance lets one have all.
                chance = secrets.randbelow(100) / 5000
                with mpi_turn.if_free(chance) as has_turn:
                    late = time.monotonic() > deadline
                    own = _Arrival(digest, has_turn, threading.active_count() > 1, late)
                    arrivals = comm.allgather(own)
                    if any(arrival.digest != digest for arrival in arrivals):
                        threads = any(arrival.has_threads for arrival in arrivals)
                        if arrivals[0].out_of_patience or not threads:
                            raise _disagreement(comm.allgather(request))
                        deadline = min(deadline, time.monotonic() + patience)
                    elif all(arrival.has_turn for arrival in arrivals):
                        with closing(Ranks(comm)) as ranks:
                            yield ranks
                        return
                follows_rank_0 = digest == arrivals[0].digest
                time.sleep(chance)
        time.sleep(0.002)


def _wait_for_all(comm: Any, call: str) -> None:
    if comm.size == 1:
        return
    abort_on_uncaught_errors()
    barrier, began, notice = comm.Ibarrier(), time.monotonic(), _SECONDS_BEFORE_NOTICE
    while not barrier.Test():
        waited = time.monotonic() - began
        time.sleep(min(waited / 20, 0.01))
        if waited > notice:
            notice *= 6
            cure = either(
                "To work on one rank alone, pass options=pmps.Options(comm=MPI.COMM_SELF)",
                "Start the same pmps command on every rank",
            )
            log.warning(
                "rank %d of %d has waited %.0f s for the other ranks to call %s too. %s",
                *(comm.rank, comm.size, waited, call, cure),
            )


def _disagreement(requests: list[Mapping[str, str]]) -> InputError:
    first = requests[0]
    rank, other = next((rank, own) for rank, own in enumerate(requests) if own != first)
    names = [name for name in {**first, **other} if first.get(name) != other.get(name)]
    differences = []
    for name in ["the call"] if "the call" in names else [REFUSAL] if REFUSAL in names else names:
        ours, theirs = _brief(first.get(name, "not given"), other.get(name, "not given"))
        differences.append(f"{name} is {ours} on rank 0 and {theirs} on rank {rank}")
    cure = either(
        "To give each rank its own, pass options=pmps.Options(comm=MPI.COMM_SELF), or a split "
        "communicator for each group",
        "Start different commands as separate jobs, or take 'pmps scan' for a range",
    )
    return InputError(
        f"the ranks work on one request together, but theirs differ: {'; '.join(differences)}. "
        f"{cure}"
    )


def _brief(ours: str, theirs: str) -> Iterator[str]:
    """Long values are shown from shortly before the place where they part."""
    same = next((i for i, (a, b) in enumerate(zip(ours, theirs)) if a != b), len(ours))
    start = max(same - _LONGEST_VALUE_SHOWN // 2, 0)
    stop = start + _LONGEST_VALUE_SHOWN
    return ("…" * (start > 0) + v[start:stop] + "…" * (len(v) > stop) for v in (ours, theirs))
