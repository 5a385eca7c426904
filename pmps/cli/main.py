"""The entry point: it turns every failure into one message and an exit code, on all ranks."""

import atexit
import gc
import logging
import os
import sys
import time
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import TextIO

from pmps.cli.arguments import parse
from pmps.cli.progress import Progress
from pmps.errors import PmpsError
from pmps.parallel.launch import (
    launched_rank,
    launched_ranks,
    skip_absent_fabrics,
    start_blas_on_one_thread,
)
from pmps.parallel.signals import stop_requests


@contextmanager
def _own_stdout() -> Iterator[TextIO]:
    """Standard output for our result alone: what libraries print there goes to standard error."""
    sys.stdout.flush()
    with open(os.dup(1), "w", encoding="utf-8", errors="replace") as ours:
        os.dup2(2, 1)
        try:
            yield ours
        finally:
            os.dup2(ours.fileno(), 1)


def _dispatch(arguments: Namespace, progress: Progress) -> int:
    with ExitStack() as cleanup:
        cleanup.callback(progress.clear)
        out = cleanup.enter_context(_own_stdout())

        def emit(text: str) -> None:
            if launched_rank() == 0:
                progress.clear()
                print(text, file=out, flush=True)

        if getattr(arguments, "checkpoint", None):
            cleanup.enter_context(stop_requests.listening())
        if arguments.command == "doctor":
            from pmps.cli.doctor import doctor

            return doctor(arguments, emit)
        if arguments.command == "job":
            from pmps.cli.job import job

            return job(arguments, emit)
        from pmps.cli.commands import compute, plot

        return plot(arguments, emit) if arguments.command == "plot" else compute(arguments, emit)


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
    words, world = sys.argv[1:] if words is None else words, None
    log, progress = logging.getLogger("pmps"), Progress()
    log.addHandler(progress)
    try:
        if launched_ranks() and "doctor" not in words[:1]:
            from pmps.parallel.world import current_world

            skip_absent_fabrics()
            world = current_world()
        arguments = parse(words or ["--help"])
        log.setLevel(logging.WARNING if getattr(arguments, "quiet", False) else logging.DEBUG)
        return _dispatch(arguments, progress)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        return 0
    except (Exception, KeyboardInterrupt) as error:
        if os.environ.get("PMPS_TRACEBACK"):
            raise
        if world is not None:
            world.leave_together(error)
        message, exit_code = _explain(error)
        if launched_rank() == 0:
            print(f"pmps: {message}", file=sys.stderr, flush=True)
        elif world is None:
            time.sleep(2)  # the launcher ends all ranks with the first, and rank 0 must speak first
        return exit_code
    finally:
        log.removeHandler(progress)
