"""Which MPI communicator a call runs on. MPI is imported only under a launcher."""

import sys
import threading
from functools import cache
from types import TracebackType
from typing import Any

from pmps.errors import InputError
from pmps.parallel.launch import (
    MPI_CURE,
    SWITCH,
    abort,
    claim_rank,
    is_child_process,
    own_launch,
    start_mpi,
)

ALONE = "self"
"""Stands for MPI.COMM_SELF, in a process that need not have MPI."""


def _running_mpi() -> Any:
    """mpi4py's module, if this process has it loaded and may call it."""
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi is None or is_child_process() or not mpi.Is_initialized() or mpi.Is_finalized():
        return None
    return mpi


def check_communicator(comm: Any) -> None:
    """Refuse what is no communicator that pmps can work on."""
    if comm is None or (isinstance(comm, str) and comm == ALONE):
        return
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi is None or not isinstance(comm, mpi.Comm) or isinstance(comm, mpi.Intercomm):
        raise InputError(
            f"comm must be an mpi4py communicator of one group, such as MPI.COMM_SELF, not {comm!r}"
        )
    if comm == mpi.COMM_NULL:
        raise InputError(
            "comm is MPI.COMM_NULL: it was freed, or this rank isn't in its group. Call pmps only "
            "on the group's ranks, before you free it"
        )


def portable(comm: Any) -> str | None:
    """What another process can use in a communicator's place: alone, or the default."""
    if comm is None or isinstance(comm, str):
        return comm
    mpi = sys.modules["mpi4py.MPI"]
    alone = comm == mpi.COMM_SELF or (_running_mpi() and comm and comm.size == 1)
    return ALONE if alone else None


def communicator(asked: Any) -> Any:
    """The communicator for `Options.comm`; None if this process works alone and without MPI."""
    if asked is None:
        return None if _in_mpi_pool() else launched_communicator()
    check_communicator(asked)
    if mpi := _running_mpi():
        claim_rank()
        return mpi.COMM_SELF if isinstance(asked, str) else asked
    if portable(asked) == ALONE:
        return None
    raise InputError(
        "comm can't be used here: MPI isn't initialised, is finalised, or belongs to the process "
        "that started this one. Leave out comm to work alone"
    )


def launched_communicator() -> Any:
    """All ranks that the launcher started; None without one, or while MPI isn't running."""
    launch = own_launch()
    if launch is None:
        return None
    alone = f"If this is one process on its own, set {SWITCH}=0"
    try:
        mpi = start_mpi()
    except (ImportError, RuntimeError) as error:
        raise InputError(
            f"{launch.evidence} says that an MPI launcher started pmps, but mpi4py does not load "
            f"({error}); {MPI_CURE}. {alone}"
        ) from error
    if not _running_mpi():
        return None
    size = mpi.COMM_WORLD.size
    if launch.size not in (None, size) or (launch.rank or 0) >= size:
        raise InputError(
            f"{launch.evidence} says that a launcher started several processes, but MPI sees "
            f"{size}: mpi4py was built for another MPI, or srun needs --mpi=pmix or --mpi=pmi2. "
            f"'pmps doctor' names the MPI. {alone}; if MPI's count is right, {SWITCH}=1"
        )
    claim_rank()
    return mpi.COMM_WORLD


def _in_mpi_pool() -> bool:
    """Whether mpi4py.futures runs this code. Its other ranks have tasks of their own."""
    frames = sys._current_frames() if "mpi4py.futures" in sys.modules else {}
    # The pool runs its tasks in the main thread, and a task may start threads of its own.
    frame = frames.get(threading.main_thread().ident or 0)
    while frame and frame.f_globals.get("__package__") != "mpi4py.futures":
        frame = frame.f_back
    return frame is not None


@cache
def abort_on_uncaught_errors() -> None:
    """A script that dies on one rank would leave the others waiting for ever."""
    report = sys.excepthook

    def report_and_abort(
        kind: type[BaseException], error: BaseException, trace: TracebackType | None
    ) -> None:
        try:
            report(kind, error, trace)
            sys.stderr.flush()
        finally:
            if mpi := _running_mpi():
                abort(mpi.COMM_WORLD, 1)

    sys.excepthook = report_and_abort
