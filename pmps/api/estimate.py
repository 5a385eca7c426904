"""A command's memory and time on some number of ranks, for sizing a job."""

from collections.abc import Callable
from dataclasses import replace

from pmps.api.cuts import OrbitalCut, ParticleCut, RealSpaceCut
from pmps.api.model import HIGHEST_LEVEL
from pmps.api.observables import every_orbital
from pmps.api.run import Run, fixed_model
from pmps.api.system import System
from pmps.api.transfer_matrix import Search
from pmps.transfer.cost import cell_plan

# Slow on purpose, so that a job's time limit holds on old nodes too.
_FLOPS_PER_CORE = 7e9
_BYTES_PER_SECOND = 5e8
# The unit cells (or sweeps of a droplet) that each command is worth, rounded up generously.
_CELLS = {"oes": 70, "rses": 250, "pes": 150, "density": 80, "transfer": 1500, "correlations": 4000}


def estimate(system: System, command: str) -> Callable[[int, int], tuple[float, float]]:
    """A function from ranks and threads to the bytes on a rank and the seconds."""
    model, run = fixed_model(system), Run(system)
    if model.bonds.ceiling > HIGHEST_LEVEL or model.surface is None:
        run.admit(model)  # always refuses, and says why
    demand = {
        "rses": RealSpaceCut().demand,
        "pes": ParticleCut().demand,
        "transfer": Search().demand,
        "density": every_orbital(2),
        "correlations": every_orbital(4),
    }.get(command, OrbitalCut().demand)
    largest = max(
        model.sizes.dimension(field, model.p_max) for field in range(len(model.bonds.fields))
    )

    def cost(ranks: int, threads: int) -> tuple[float, float]:
        machine = replace(run.machine, ranks=ranks, threads=threads, slepc=ranks > 1)
        plan = cell_plan(model.graph, model.sizes, ranks)
        cell = (
            plan.total_flops / (ranks * threads * plan.balance * _FLOPS_PER_CORE)
            + plan.bytes_sent / _BYTES_PER_SECOND
        )
        return model.memory(machine, demand), _CELLS.get(
            command, 70
        ) * cell + 2 * largest**3 / _FLOPS_PER_CORE

    return cost
