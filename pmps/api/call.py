"""The start and the end of a public call: its ranks meet, and it gets resources of its own."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from dataclasses import fields
from pathlib import Path
from typing import Any

from pmps.api.system import Options, System
from pmps.arguments import instance_of
from pmps.errors import InputError
from pmps.io.checkpoint import Checkpoint
from pmps.linalg.eigen import Solver
from pmps.linalg.kernel import choose_kernel
from pmps.linalg.scipy_solver import ScipySolver
from pmps.linalg.slepc_solver import SlepcSolver
from pmps.naming import named
from pmps.parallel.blas import blas_limit
from pmps.parallel.communicators import communicator
from pmps.parallel.locks import LockTable
from pmps.parallel.meeting import REFUSAL, meeting, mpi_turn
from pmps.parallel.petsc import has_petsc
from pmps.parallel.ranks import Ranks
from pmps.parallel.resources import allocation
from pmps.parallel.signals import listening_for_stop
from pmps.parallel.threads import Threads
from pmps.run import Run
from pmps.states.state import State, fingerprint, theory_digest

_EACH_RANKS_OWN = ("threads", "comm")
_checkpoint_turns = LockTable()


def described(system: System) -> dict[str, object]:
    """What all ranks must agree on, by argument."""
    values = {
        own.name: getattr(holder, own.name)
        for holder in (system, system.options)
        for own in fields(holder)
        if own.name not in ("options", *_EACH_RANKS_OWN)
    }
    if isinstance(system.state, State):
        values["state"] = fingerprint(system.state)
    return values


@contextmanager
def checking_arguments(call: str, system: System) -> Iterator[None]:
    """For the checks before `open_run`: a rank with bad arguments still meets the others."""
    instance_of("system", system, System)
    try:
        yield
    except InputError as error:
        with meeting(communicator(system.options.comm), call, {REFUSAL: str(error)}):
            raise


@contextmanager
def open_run(call: str, system: System, arguments: Mapping[str, object]) -> Iterator[Run]:
    """The resources for a call on a system. Its other `arguments` must be plain values by now."""
    instance_of("system", system, System)
    request = {named(name): value for name, value in (described(system) | dict(arguments)).items()}
    options = system.options
    with ExitStack() as cleanup:
        ranks = cleanup.enter_context(meeting(communicator(options.comm), call, request))
        share = allocation(ranks)
        threads = cleanup.enter_context(closing(Threads(options.threads or share.threads)))
        ranks.threads = threads
        solver = _choose_solver(options, ranks, threads)
        if solver.uses_petsc:
            cleanup.enter_context(mpi_turn)
        # Our own threads share out the work, each with a BLAS of one thread.
        cleanup.enter_context(blas_limit.one_thread())
        if len(set(ranks.each(lambda: choose_kernel(options.kernel).applies_factors))) > 1:
            raise InputError(
                "only some ranks have the compiled kernel; install pmps alike on all nodes, or "
                f"take {named('kernel', 'dense')}"
            )
        run = Run(
            ranks=ranks,
            threads=threads,
            kernel=choose_kernel(options.kernel),
            solver=solver,
            memory_limit=(options.memory_bytes or 0) / ranks.size or share.memory_bytes,
            hours_limit=options.max_hours,
            assembled=options.operator == "assembled",
            skips_rungs=options.skip_rungs,
        )
        cleanup.callback(run.workspace.release)
        yield run


def check_solver(options: Options, ranks: int) -> None:
    """Refuse one that can't use so many ranks."""
    if options.solver == "scipy" and ranks > 1:
        raise InputError(f"{named('solver', 'scipy')} runs in one process; drop it")


def _choose_solver(options: Options, ranks: Ranks, threads: Threads) -> Solver:
    check_solver(options, ranks.size)
    needs_slepc = ranks.size > 1 or (options.solver == "auto" and bool(options.slepc_options))
    lone_rank = options.solver == "auto" and ranks.comm is not None
    if options.solver == "slepc" or needs_slepc or (lone_rank and has_petsc()):
        return SlepcSolver(ranks, threads, options.slepc_options)
    return ScipySolver(ranks, threads)


@contextmanager
def checkpointing(run: Run, system: System, identity: Mapping[str, Any] | None) -> Iterator[None]:
    """Within the block, the run keeps the checkpoint that the system's options name, if any.

    `identity` must match that of an existing file; without one, nothing is kept. Threads that name
    one file take turns.
    """
    if not (options := system.options).checkpoint or identity is None:
        yield
        return
    from pmps.io.file_checkpoint import FileCheckpoint

    if isinstance(state := system.state, State):  # whose name says nothing of its theory
        identity = {**identity, "theory": run.ranks.on_root(lambda: theory_digest(state))}
    path = Path(options.checkpoint)
    with _checkpoint_turns[path.absolute()], listening_for_stop() as stop_request:
        kept = FileCheckpoint(path, options.checkpoint_every, identity, run.ranks, stop_request)
        run.checkpoint = kept
        try:
            yield
        finally:
            kept.close()
            run.checkpoint = Checkpoint()
