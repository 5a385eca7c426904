"""The check before a run: what a request will need, and the refusal of one that doesn't fit."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import product

from pmps.api.model import Model
from pmps.compression import cost as compressed
from pmps.errors import InputError, TooLargeError
from pmps.log import log
from pmps.mps.bonds import Node
from pmps.mps.sizes import HIGHEST_LEVEL, Sizes
from pmps.naming import named
from pmps.parallel.resources import format_bytes
from pmps.run import Run
from pmps.transfer import cost as exact
from pmps.transfer.cost import CellWork, Plan, solver_length, with_solver_that_fits

_LONGEST_MIRRORED_CYCLE = 3
_OFFERED_CUTOFFS = [float(f"1e-{digits}") for digits in range(12, 3, -1)]
# The widths are a guess, so a cutoff that leaves this share of the memory free is preferred.
_ROOM_TO_SPARE = 0.2
_FAST_CORES_GAIN = 4.0

Amend = Callable[[Model, Plan], Plan]
"""Adds a measurement's needs to the plan of the solve."""


def plan_solve(run: Run, model: Model) -> Plan:
    """What solving a model takes, on this run's ranks."""
    plan = Plan(
        graph=model.graph,
        sizes=model.sizes,
        ranks=run.ranks.size,
        threads=run.most_threads,
        slepc=run.solver.uses_petsc,
        factored=run.kernel.applies_factors,
        assembled=run.assembled,
        theory_bytes=model.family.construction_bytes(model.bonds.ceiling),
    )
    if not model.cutoff:
        return plan
    if run.assembled:
        raise InputError(
            f"{named('operator', 'assembled')} is for a small P_max, and {named('cutoff')} for a "
            "large one; drop one of them"
        )
    # Only the blocks can tell whether there is a mirror. Longer cycles of fields seldom have one.
    sides = 1 if len(model.bonds.fields) <= _LONGEST_MIRRORED_CYCLE else 2
    return replace(plan, cutoff=model.cutoff, widths=model.widths(), sides=sides)


def memory_per_rank(plan: Plan) -> float:
    """The peak of the most loaded rank, by the plan's method."""
    return compressed.memory_per_rank(plan) if plan.cutoff else exact.memory_per_rank(plan)


def core_seconds(plan: Plan) -> float:
    """About what a run on the infinite cylinder takes on one usual core, by the plan's method."""
    return compressed.core_seconds(plan) if plan.cutoff else exact.core_seconds(plan)


def cell_work(plan: Plan) -> CellWork:
    """The work of one unit cell, by the plan's method."""
    if plan.cutoff:
        return compressed.cell_work(plan)
    return exact.cell_work(plan.graph, plan.sizes, plan.ranks)


def fits_with(run: Run, model: Model, widths: Mapping[Node, int], sides: int) -> bool:
    """Whether the solve fits in memory, if its factors have these widths."""
    plan = replace(plan_solve(run, model), widths=widths, sides=sides)
    return memory_per_rank(plan) <= run.memory_limit


def why_lean(run: Run, model: Model) -> str | None:
    """Why SLEPc can't find this model's fixed point, if it is the run's solver and can't."""
    if not run.solver.uses_petsc or run.assembled:
        return None
    plan, reason = plan_solve(run, model), None
    if not run.solver.can_count(length := solver_length(plan)):
        reason = f"vectors of {length:,} numbers are too long for this PETSc's 32-bit indices"
    elif with_solver_that_fits(plan, run.memory_limit).lean:
        needed, limit = map(format_bytes, (memory_per_rank(plan), run.memory_limit))
        reason = f"SLEPc would need {needed} on a rank, and {limit} is available"
    if reason and run.solver.options:
        log.warning("the -eps_… options don't reach the fixed point's solve: %s", reason)
    return reason


def objection(run: Run, model: Model, amend: Amend, spare: float = 0.0) -> str | None:
    """What the model needs and can't have, if anything, with a share of the memory to `spare`."""
    available = f"of memory on a rank, and {format_bytes(run.memory_limit)} is available"
    if model.bonds.ceiling > HIGHEST_LEVEL:
        if model.cutoff:
            return f"matrix elements beyond level {HIGHEST_LEVEL}, which no memory holds"
        # One block settles it, which spares the graph of a hopeless request.
        level = min(model.p_max, HIGHEST_LEVEL)
        block = 8.0 * Sizes(model.family, level).dimension(0, level) ** 2
        return f"more than {format_bytes(block)} {available}"
    plan = amend(model, plan_solve(run, model))
    if (needed := memory_per_rank(replace(plan, lean=True))) > (1 - spare) * run.memory_limit:
        return f"about {format_bytes(needed)} {available}"
    if plan.cutoff:
        count = compressed.largest_index(plan)
        seconds = core_seconds(plan) / (_FAST_CORES_GAIN * plan.ranks * plan.threads)
    else:
        count, seconds = exact.largest_index(plan), exact.least_seconds(plan)
    if not run.solver.can_count(count):
        return f"indices up to {count:,}, which takes a PETSc built with --with-64-bit-indices"
    if (hours := seconds / 3600) > run.hours_limit:
        return f"at least {hours:,.0f} hours, and {named('max_hours')} allows {run.hours_limit:g}"
    return None


def admit(
    run: Run, model: Model, amend: Amend = lambda _, plan: plan, takes_cutoff: bool = True
) -> None:
    """Refuse a model that wouldn't fit in memory or would take too long, and say what would do."""
    if (cause := objection(run, model, amend)) is None:
        return
    fits = _largest_p_max(model, lambda lower: objection(run, lower, amend) is None)
    if fits is None:
        size = named("particles") if model.droplet else named("perimeter")
        cure = f"no P_max fits. Take a simpler state, lower {size}"
    else:
        cure = f"the largest P_max that fits is {fits}. Lower {named('p_max')}"
        cure += f" or {named('particles')}" if model.droplet else ""
    cure += f", take {named('operator', 'blocks')}" if run.assembled else ""
    cure += ", or run on more nodes"
    if takes_cutoff and (cutoff := _cutoff_that_fits(run, model, amend)):
        cure += f". Or keep only the Schmidt states that matter: {named('cutoff', cutoff)} fits"
    asked = f" with the cutoff {model.cutoff:g}" if model.cutoff else ""
    raise TooLargeError(f"P_max = {model.p_max}{asked} needs {cause}; {cure}")


def _cutoff_that_fits(run: Run, model: Model, amend: Amend) -> float | None:
    if model.droplet or model.surface is None or run.assembled:
        return None
    for spare, cutoff in product((_ROOM_TO_SPARE, 0.0), _OFFERED_CUTOFFS):
        coarser = cutoff > (model.cutoff or 0.0)
        if coarser and not objection(run, model.with_cutoff(cutoff), amend, spare):
            return cutoff
    return None


def _largest_p_max(model: Model, suits: Callable[[Model], bool]) -> int | None:
    """By bisection, from below in short steps, since a large graph is slow to build."""
    fits, fails = model.lowest_p_max - 1, min(model.p_max, HIGHEST_LEVEL)
    while fails - fits > 1:
        middle = min((fits + fails) // 2, max(fits, 0) + 12)
        fits, fails = (middle, fails) if suits(model.at(middle)) else (fits, middle)
    return fits if fits >= model.lowest_p_max else None
