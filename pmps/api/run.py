"""One call's surroundings: ranks, threads, kernel, solver and checkpoint, and its summary."""

import logging
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from pmps.api.model import Model
from pmps.api.system import Options, System
from pmps.arrays import Floats
from pmps.cft.family import MatrixElements
from pmps.errors import InputError
from pmps.measure.results import Result
from pmps.mps.blocks import Blocks
from pmps.mps.chain import Chain
from pmps.mps.electrons import FloatElectrons
from pmps.mps.kernel import choose_kernel
from pmps.parallel.eigen import Solver
from pmps.parallel.resources import allocation, peak_memory
from pmps.parallel.signals import stop_requests
from pmps.parallel.team import Team, blas_threads
from pmps.parallel.world import World, current_world
from pmps.transfer.cost import Demand, Machine
from pmps.transfer.engine import Engine
from pmps.transfer.halves import FiniteHalves, Halves, InfiniteHalves
from pmps.transfer.journal import Journal

log = logging.getLogger("pmps")

SomeResult = TypeVar("SomeResult", bound=Result)

_HEAVIEST_TOP_LEVELS = 1e-3


def _uses_slepc(options: Options, world: World) -> bool:
    wanted = world.size > 1 or bool(options.slepc_options)
    if options.solver == "scipy" and wanted:
        raise InputError("--solver scipy runs in one process and takes no -eps_… options; drop it")
    return (
        options.solver == "slepc" or wanted or (options.solver == "auto" and world.comm is not None)
    )


def _make_solver(options: Options, world: World, team: Team) -> Solver:
    if _uses_slepc(options, world):
        from pmps.parallel.slepc_solver import SlepcSolver

        return SlepcSolver(world, team, options.slepc_options)
    from pmps.parallel.scipy_solver import ScipySolver

    return ScipySolver(world, team)


def _to_arrays(elements: MatrixElements) -> dict[str, Floats]:
    arrays = {f"psi{field}": np.asarray(psi, float) for field, psi in enumerate(elements.psi)}
    for field, (partner, signs) in enumerate(elements.mirror or ()):
        arrays[f"mirror{field}"] = np.append(float(partner), signs)
    return arrays | {"residual": np.array([elements.residual])}


def _from_arrays(arrays: Mapping[str, Floats]) -> MatrixElements:
    psi = [array for name, array in arrays.items() if name.startswith("psi")]
    mirror = [
        (int(array[0]), array[1:]) for name, array in arrays.items() if name.startswith("mirror")
    ]
    return MatrixElements(psi, mirror or None, float(arrays["residual"][0]))


def plain_demand(model: Model) -> Demand:
    """What an orbital spectrum holds."""
    return Demand()


class Run:
    """Builds what a model needs, once, and reports how it went."""

    def __init__(self, system: System) -> None:
        self._began, options = time.perf_counter(), system.options
        self.world = world = current_world()
        self._waited = world.seconds_waiting
        if world.rank:
            log.disabled = True
        # A checkpoint must hold the basis that it was made in, so then nothing is carried over.
        self._memory = {} if options.checkpoint else system._memory
        share = allocation(world)
        if "engine" not in self._memory:
            team = Team(options.threads or share.threads)
            self._memory["engine"] = Engine(
                world,
                choose_kernel(options.kernel, team),
                partial(_make_solver, options, world, team),
                options.operator == "assembled",
            )
        self.engine: Engine = self._memory["engine"]
        kernel = self.engine.kernel
        self.machine = Machine(
            world.size,
            kernel.team.threads,
            _uses_slepc(options, world),
            kernel.applies_factors,
            self.engine.assembled,
        )
        self.memory_limit = (options.memory_bytes or 0) / world.size or share.memory_bytes
        self._last: Halves | None = None
        self._neutral_residual = 0.0

    def admit(self, model: Model, demand: Callable[[Model], Demand] = plain_demand) -> None:
        """Refuse a model that lacks its perimeter, or wouldn't fit in memory."""
        model.check_memory(self.machine, demand, self.memory_limit)
        log.debug("starting on the %s", model.geometry.name)

    def blocks(self, model: Model) -> Blocks:
        """The blocks of a model's family up to its level. Collective."""
        family, level = model.state.families[model.place.family], model.bonds.ceiling
        name = f"basis of family {model.place.family} to level {level}"
        if (name, model.state.name) not in self._memory:
            log.info("building the matrix elements to level %d; %s", level, self.engine.kernel.name)
            arrays = self.engine.journal.pin(
                name, lambda: _to_arrays(family.matrix_elements(level, self.world))
            )
            self._memory[name, model.state.name] = Blocks(
                model.sizes,
                _from_arrays(arrays),
                float(model.state.q),
                self.engine.kernel,
                self.world,
            )
        blocks: Blocks = self._memory[name, model.state.name]
        self._neutral_residual = max(self._neutral_residual, blocks.elements.residual)
        return blocks

    def new_halves(self, model: Model, blocks: Blocks, guess: Halves | None = None) -> Halves:
        """The environments of a model on these blocks, which may reach a higher level."""
        chain = Chain(model.graph, blocks, model.geometry)
        if model.droplet:
            edge = self.world.on_root(FloatElectrons(model.droplet, blocks).edge)
            self._last = FiniteHalves(self.engine, chain, model.name, edge)
        else:
            similar = guess if isinstance(guess, InfiniteHalves) else None
            self._last = InfiniteHalves(self.engine, chain, model.name, similar)
        return self._last

    def halves(self, model: Model) -> Halves:
        """The environments of a model, which the system keeps for later calls."""
        key = model.name, model.geometry.name, model.droplet and model.droplet.root
        if key not in self._memory:
            self._memory[key] = self.new_halves(model, self.blocks(model))
        halves: Halves = self._memory[key]
        self._last = halves
        return halves

    def summary(self) -> dict[str, Any]:
        """How the run went so far. Collective."""
        seconds, waited = (
            time.perf_counter() - self._began,
            self.world.seconds_waiting - self._waited,
        )
        own = {
            "peak_memory_bytes": peak_memory(),
            "seconds_computing": seconds - waited,
            "seconds_waiting": waited,
        }
        summary = {
            "kernel": self.engine.kernel.name,
            "threads": self.machine.threads,
            "seconds": seconds,
            "seconds_checkpointing": self.engine.journal.seconds_writing,
            "neutral_residual": self._neutral_residual,
            "ranks": self.world.collect(own),
        }
        if isinstance(self._last, InfiniteHalves) and (points := self._last.fixed_points.values()):
            summary |= {
                "solver": "SLEPc" if self.machine.slepc else "SciPy",
                "method": next(iter(points)).method,
                "unit_cells": sum(point.cells for point in points),
                "seconds_solving": sum(point.seconds for point in points),
                "seconds_applying": sum(point.seconds_applying for point in points),
                "residual": self._last.residual,
                "top_level_weight": self._last.top_weight,
            }
        return summary

    def truncation_warnings(self, model: Model) -> list[str]:
        """What the user should know about P_max."""
        if model.droplet and model.truncated:
            return [
                f"the state is truncated at P_max = {model.p_max}; it is exact at "
                f"{model.droplet.exact_level}"
            ]
        weight = self._last.top_weight if self._last and not model.droplet else 0.0
        # The filled level is its own root, so it has nothing to truncate.
        if weight > _HEAVIEST_TOP_LEVELS and not (model.state.fermionic and model.state.q == 1):
            return [
                f"P_max = {model.p_max} is too small for this perimeter: its two highest levels "
                f"carry a weight of {weight:.1e}, and results have errors of at least that order. "
                "Raise --pmax, or lower --perimeter"
            ]
        return []

    def finish(
        self, result: SomeResult, model: Model, command: str, **parameters: Any
    ) -> SomeResult:
        """The result with its parameters, the run's summary and all warnings. Collective."""
        return replace(
            result,
            parameters={"command": command} | model.parameters() | parameters,
            run=self.summary(),
            warnings=(*model.notes, *self.truncation_warnings(model), *result.warnings),
        )


def announce(result: SomeResult) -> SomeResult:
    """Log a result's warnings."""
    for warning in result.warnings:
        log.warning("%s", warning)
    return result


@contextmanager
def running(system: System, identity: Mapping[str, Any]) -> Iterator[Run]:
    """A run, with the system's checkpoint open if it has one. `identity` must match that file's."""
    run, options = Run(system), system.options
    with ExitStack() as cleanup:
        # Our own threads share out the work, each with a BLAS of one thread.
        cleanup.enter_context(blas_threads(1))
        cleanup.callback(run.engine.release)
        if options.checkpoint:
            from pmps.io.checkpoint import Checkpoint

            cleanup.enter_context(stop_requests.listening())
            checkpoint = Checkpoint(
                Path(options.checkpoint), options.checkpoint_every, identity, run.world
            )
            cleanup.callback(checkpoint.close)
            cleanup.callback(setattr, run.engine, "journal", Journal())
            run.engine.journal = checkpoint
        yield run


def fixed_model(system: System) -> Model:
    """The model of a command that has no `--pmax auto`."""
    if system.p_max == "auto":
        raise InputError(
            "--pmax auto converges an entropy, so only oes and rses have it; give a number"
        )
    return Model.of(system)
