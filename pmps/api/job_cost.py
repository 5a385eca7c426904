"""A command's memory and time on some number of ranks, for sizing a job."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any, cast

from pmps.api.bipartitions import OrbitalCut, ParticleCut, RealSpaceCut
from pmps.api.braids import braid_model
from pmps.api.call import open_run
from pmps.api.measurement import Measurement
from pmps.api.model import Model
from pmps.api.observable_measurements import DensityProfile, InteractionEnergy, PairCorrelations
from pmps.api.pinned.amplitudes import AmplitudesWithQuasiholes
from pmps.api.pinned.density import DensityNearQuasiholes
from pmps.api.pinned.exchange import Exchange
from pmps.api.pinned.model import PinnedModel
from pmps.api.pinned.observables import CutNearQuasiholes, EnergyWithQuasiholes
from pmps.api.pinned.overlaps import OverlapOfQuasiholes
from pmps.api.pinned.pipeline import PinnedMeasurement
from pmps.api.planning import admit, cell_work, core_seconds, memory_per_rank, plan_solve
from pmps.api.system import System
from pmps.api.transfer_matrix import EigenvalueSearch
from pmps.mps.sizes import HIGHEST_LEVEL

# Slow on purpose, so that a job's time limit holds on old nodes too.
_FLOPS_PER_CORE = 7e9
_BYTES_PER_SECOND = 5e8
_CUTOFF_MARGIN, _CELLS_WITH_CUTOFF = 6.0, 15
# The unit cells (or sweeps of a droplet) that each command is worth, rounded up generously.
_CELLS = {
    "oes": 70,
    "rses": 250,
    "pes": 150,
    "density": 80,
    "topology": 120,
    "transfer": 1500,
    "correlations": 4000,
    "energy": 4000,
    "overlap": 1500,
}
_MEASUREMENTS: dict[str, Callable[[], Measurement[Any]]] = {
    "rses": RealSpaceCut,
    "pes": ParticleCut,
    "transfer": EigenvalueSearch,
    "density": DensityProfile,
    "energy": InteractionEnergy,
    "correlations": PairCorrelations,
}


_WITH_QUASIHOLES: dict[str, Callable[[], PinnedMeasurement[Any]]] = {
    "oes": CutNearQuasiholes,
    "density": DensityNearQuasiholes,
    "energy": EnergyWithQuasiholes,
    "amplitudes": AmplitudesWithQuasiholes,
}
# A step across quasiholes: the arithmetic over that of a plain one, and the time for its
# bookkeeping.
_PINNED_STEP, _SECONDS_PER_PINNED_STEP = 4.0, 0.01
_RANKS_WITH_SECTORS = 4

Cost = Callable[[int, int, bool], tuple[float, float]]
"""From ranks, threads and `Plan.lean` to the bytes on a rank and the seconds."""


def pinned_job_cost(system: System, command: str, exchange: Exchange | None) -> Cost:
    """That of a command with quasiholes, or of a braid."""
    with open_run("job", system, {"command": command}) as run:
        PinnedModel.fixed(replace(system, channel=None) if exchange else system)
        if exchange:
            model, measurement = braid_model(system, exchange.separation), cast(Any, exchange)
        elif command == "overlap":
            measurement = OverlapOfQuasiholes(model := PinnedModel.of(system))
        elif command in _WITH_QUASIHOLES:
            model, measurement = PinnedModel.of(system), _WITH_QUASIHOLES[command]()
        else:
            Model.of(system)  # always refuses
        measurement.parameters(model)
        if model.bonds.ceiling > HIGHEST_LEVEL:
            admit(run, model)  # always refuses, and says why
        plan = plan_solve(run, model)

    @cache
    def cost(ranks: int, threads: int, lean: bool) -> tuple[float, float]:
        own = replace(plan, ranks=ranks, threads=threads, slepc=ranks > 1, lean=lean)
        own = measurement.plan(model, own)
        orbital = cell_work(own).total_flops / len(own.graph.orbitals) / _FLOPS_PER_CORE
        solving = 2 * _CELLS["oes"] * len(own.graph.orbitals) * orbital / (ranks * threads)
        # Ranks share the sectors, of which only a few are large.
        step = (_PINNED_STEP * orbital + _SECONDS_PER_PINNED_STEP) / min(
            ranks * threads, _RANKS_WITH_SECTORS
        )
        return memory_per_rank(own), solving * own.graph.periodic + own.steps * step

    return cost


def job_cost(system: System, command: str) -> Cost:
    """That of a command without quasiholes."""
    with open_run("job", system, {"command": command}) as run:
        model = Model.fixed(system)
        if model.bonds.ceiling > HIGHEST_LEVEL:
            admit(run, model)  # always refuses, and says why
        model.geometry  # noqa: B018  (refuses a cylinder without a perimeter)
        plan = _MEASUREMENTS.get(command, OrbitalCut)().plan(model, plan_solve(run, model))
    largest = max(
        model.sizes.dimension(field, model.p_max) for field in range(len(model.bonds.fields))
    )

    @cache
    def cost(ranks: int, threads: int, lean: bool) -> tuple[float, float]:
        own = replace(plan, ranks=ranks, threads=threads, slepc=ranks > 1, lean=lean)
        work = cell_work(own)
        if plan.cutoff:
            # Threads share the nodes as ranks do, so they run out of nodes alike.
            cores = ranks * threads * cell_work(replace(own, ranks=ranks * threads)).balance
            sending = _CELLS_WITH_CUTOFF * work.bytes_sent / _BYTES_PER_SECOND
            return memory_per_rank(own), _CUTOFF_MARGIN * core_seconds(own) / cores + sending
        cell = (
            work.total_flops / (ranks * threads * work.balance * _FLOPS_PER_CORE)
            + work.bytes_sent / _BYTES_PER_SECOND
        )
        seconds = _CELLS.get(command, 70) * cell + 2 * largest**3 / _FLOPS_PER_CORE
        return memory_per_rank(own), seconds

    return cost
