"""How a call begins and ends on several ranks: all must come, and all must ask for the same.

Ranks that work on different requests would add up each other's numbers, and get a wrong result
that looks right.
"""

import hashlib
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from typing import Any, NamedTuple

from pmps.errors import InputError
from pmps.log import log, speaking
from pmps.naming import either
from pmps.parallel.communicators import abort_on_uncaught_errors
from pmps.parallel.locks import ForkSafeLock
from pmps.parallel.ranks import Ranks

_SECONDS_BEFORE_NOTICE = 10.0
_SECONDS_TO_MATCH_THREADS = 5.0
_LONGEST_VALUE_SHOWN = 60

mpi_turn = ForkSafeLock()
"""Held through a call that uses MPI or PETSc, which serve one thread at a time."""


class _Arrival(NamedTuple):
    digest: bytes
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
    """Threads may take their turns in another order on each rank, so rank 0's order is followed."""
    digest, deadline = hashlib.sha256(repr(request).encode()).digest(), None
    while True:
        with mpi_turn, ExitStack() as attempt:
            while True:
                _wait_for_all(comm, request["the call"])
                ranks = attempt.enter_context(closing(Ranks(comm)))
                deadline = deadline or time.monotonic() + _SECONDS_TO_MATCH_THREADS
                arrivals = ranks.collect(
                    _Arrival(digest, threading.active_count() > 1, time.monotonic() > deadline)
                )
                if all(arrival.digest == digest for arrival in arrivals):
                    yield ranks
                    return
                if arrivals[0].out_of_patience or not any(a.has_threads for a in arrivals):
                    raise _disagreement(ranks.collect(request))
                attempt.close()
                if digest != arrivals[0].digest:
                    break
        time.sleep(0.002)  # lets another thread take the turn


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
    differences = [
        f"{name} is {_brief(first.get(name))} on rank 0 and {_brief(other.get(name))} on rank "
        f"{rank}"
        for name in (["the call"] if "the call" in names else names)
    ]
    cure = either(
        "To give each rank its own, pass options=pmps.Options(comm=MPI.COMM_SELF), or a split "
        "communicator for each group",
        "Start different commands as separate jobs, or take 'pmps scan' for a range",
    )
    return InputError(
        f"the ranks work on one request together, but theirs differ: {'; '.join(differences)}. "
        f"{cure}"
    )


def _brief(value: str | None) -> str:
    value = value or "not given"
    return value if len(value) <= _LONGEST_VALUE_SHOWN else value[:_LONGEST_VALUE_SHOWN] + "…"
