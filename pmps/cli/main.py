"""The entry point: it turns every failure into one message and an exit code, on all ranks."""

import atexit
import gc
import logging
import os
import shlex
import signal
import sys
import threading
import time
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack
from typing import TYPE_CHECKING

from pmps.cli.arguments import HelpWanted, parse
from pmps.cli.output import STDERR, Output, divert_late_output, fill_closed_streams, result_output
from pmps.cli.progress import Progress
from pmps.errors import InputError, PmpsError
from pmps.log import log
from pmps.naming import named, naming_flags
from pmps.parallel.launch import (
    find_launch,
    launched_rank,
    promise_one_thread,
    skip_absent_fabrics,
    start_blas_on_one_thread,
)
from pmps.parallel.signals import listening_for_stop

if TYPE_CHECKING:
    from pmps.parallel.ranks import Ranks


def _outlive_the_terminal(cleanup: ExitStack) -> None:
    if threading.current_thread() is threading.main_thread():
        cleanup.callback(signal.signal, signal.SIGHUP, signal.signal(signal.SIGHUP, signal.SIG_IGN))


def _meeting(command: str, request: Mapping[str, object]) -> AbstractContextManager["Ranks"]:
    from pmps.parallel.communicators import launched_communicator
    from pmps.parallel.meeting import meeting

    skip_absent_fabrics()
    return meeting(launched_communicator(), command, request)


def _run(words: Sequence[str], out: Output, cleanup: ExitStack) -> int:
    try:
        arguments = parse(words or ["--help"])
    except InputError:
        # Rank 0 speaks for all, so it must learn of a mistake that only another rank was given.
        with _meeting(f"pmps {shlex.join(words)}", {}):
            raise
    log.setLevel(logging.WARNING if getattr(arguments, "quiet", False) else logging.DEBUG)
    if any(getattr(arguments, name, None) for name in ("output", "plot", "checkpoint")):
        _outlive_the_terminal(cleanup)
    if getattr(arguments, "checkpoint", None):
        cleanup.enter_context(listening_for_stop())
    if arguments.command == "doctor":
        from pmps.cli.doctor import doctor

        return doctor(arguments, out)
    flags = {named(name): value for name, value in vars(arguments).items() if name != "threads"}
    with _meeting(arguments.command, flags) as ranks:
        from pmps.cli.commands import compute, plot

        if arguments.command == "job":
            from pmps.cli.job import job

            return job(arguments, ranks, out)
        return (plot if arguments.command == "plot" else compute)(arguments, ranks, out)


def _explain(error: BaseException) -> tuple[str, int]:
    if isinstance(error, PmpsError):
        return ("" if error.exit_code > 2 else "error: ") + str(error), error.exit_code
    if isinstance(error, KeyboardInterrupt):
        return "interrupted. With --checkpoint PATH, a run can be resumed", 130
    if isinstance(error, MemoryError):
        return "error: out of memory; lower --pmax, or ask for more memory", 1
    return f"error: {error!r}. This is a bug in pmps; PMPS_TRACEBACK=1 shows where", 1


def main(words: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit code."""
    start_blas_on_one_thread()
    gc.set_threshold(100_000)  # graphs and plans are many small objects, none of them garbage
    atexit.register(gc.freeze)  # nor is it worth searching them when the process ends
    fill_closed_streams()
    if words is None:  # the process is ours
        promise_one_thread()
        atexit.register(divert_late_output)
    errors = Output(STDERR, sys.stderr)
    progress = Progress(errors)
    with ExitStack() as cleanup:
        cleanup.enter_context(naming_flags())
        out = cleanup.enter_context(result_output())
        out.before_line = progress.clear
        log.addHandler(progress)
        cleanup.callback(log.removeHandler, progress)
        cleanup.callback(progress.clear)
        try:
            find_launch()  # refuses a mistyped switch
            out.muted = lambda: launched_rank() > 0
            try:
                return _run(sys.argv[1:] if words is None else words, out, cleanup)
            except HelpWanted as wanted:
                out.say(str(wanted))
                return 0
        except (Exception, KeyboardInterrupt) as error:
            if os.environ.get("PMPS_TRACEBACK"):
                raise
            message, exit_code = _explain(error)
            if not out.muted():
                progress.clear()
                errors.say(f"pmps: {message}")
            elif "mpi4py.MPI" not in sys.modules:
                time.sleep(2)  # the launcher ends all ranks with the first, and rank 0 must speak
            return exit_code
