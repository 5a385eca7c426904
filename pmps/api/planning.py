"""The check before a run: what a request will need, and the refusal of one that doesn't fit."""

from collections.abc import Callable
from dataclasses import replace

from pmps.api.model import Model
from pmps.errors import TooLargeError
from pmps.log import log
from pmps.mps.sizes import HIGHEST_LEVEL, Sizes
from pmps.naming import named
from pmps.parallel.resources import format_bytes
from pmps.run import Run
from pmps.transfer.cost import (
    Plan,
    largest_index,
    least_seconds,
    memory_per_rank,
    solver_length,
    with_solver_that_fits,
)

Amend = Callable[[Model, Plan], Plan]
"""Adds a measurement's needs to the plan of the solve."""


def plan_solve(run: Run, model: Model) -> Plan:
    """What solving a model takes, on this run's ranks."""
    return Plan(
        graph=model.graph,
        sizes=model.sizes,
        ranks=run.ranks.size,
        threads=run.most_threads,
        slepc=run.solver.uses_petsc,
        factored=run.kernel.applies_factors,
        assembled=run.assembled,
        theory_bytes=model.family.construction_bytes(model.bonds.ceiling),
    )


def fits_with(run, model, widths):
    return True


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


def admit(run: Run, model: Model, amend: Amend = lambda _, plan: plan) -> None:
    """Refuse a model that wouldn't fit in memory or would take too long, and say what would do."""

    if model.cutoff:
        return  # TEMP

    def objection(model: Model) -> str | None:
        available = f"of memory on a rank, and {format_bytes(run.memory_limit)} is available"
        if model.bonds.ceiling > HIGHEST_LEVEL:
            # One block settles it, which spares the graph of a hopeless request.
            level = min(model.p_max, HIGHEST_LEVEL)
            block = 8.0 * Sizes(model.family, level).dimension(0, level) ** 2
            return f"more than {format_bytes(block)} {available}"
        plan = amend(model, plan_solve(run, model))
        if (needed := memory_per_rank(replace(plan, lean=True))) > run.memory_limit:
            return f"about {format_bytes(needed)} {available}"
        if not run.solver.can_count(count := largest_index(plan)):
            return f"indices up to {count:,}, which takes a PETSc built with --with-64-bit-indices"
        if (hours := least_seconds(plan) / 3600) > run.hours_limit:
            return (
                f"at least {hours:,.0f} hours, and {named('max_hours')} allows {run.hours_limit:g}"
            )
        return None

    if (cause := objection(model)) is None:
        return
    fits = _largest_p_max(model, lambda lower: objection(lower) is None)
    if fits is None:
        size = named("particles") if model.droplet else named("perimeter")
        cure = f"no P_max fits. Take a simpler state, lower {size}"
    else:
        cure = f"the largest P_max that fits is {fits}. Lower {named('p_max')}"
        cure += f" or {named('particles')}" if model.droplet else ""
    cure += f", take {named('operator', 'blocks')}" if run.assembled else ""
    raise TooLargeError(f"P_max = {model.p_max} needs {cause}; {cure}, or run on more nodes")


def _largest_p_max(model: Model, suits: Callable[[Model], bool]) -> int | None:
    """By bisection, from below in short steps, since a large graph is slow to build."""
    fits, fails = model.lowest_p_max - 1, min(model.p_max, HIGHEST_LEVEL)
    while fails - fits > 1:
        middle = min((fits + fails) // 2, max(fits, 0) + 12)
        fits, fails = (middle, fails) if suits(model.at(middle)) else (fits, middle)
    return fits if fits >= model.lowest_p_max else None
