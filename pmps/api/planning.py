"""The check before a run: what a request will need, and the refusal of one that doesn't fit."""

from collections.abc import Callable

from pmps.api.model import Model
from pmps.errors import TooLargeError
from pmps.mps.sizes import HIGHEST_LEVEL, Sizes
from pmps.naming import named
from pmps.parallel.resources import format_bytes
from pmps.run import Run
from pmps.transfer.cost import Plan, memory_per_rank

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
    )


def admit(run: Run, model: Model, amend: Amend = lambda _, plan: plan) -> None:
    """Refuse a model that wouldn't fit in memory, and say what would."""

    def memory(model: Model) -> float:
        if model.bonds.ceiling > HIGHEST_LEVEL:
            return float("inf")
        return memory_per_rank(amend(model, plan_solve(run, model)))

    if (needed := memory(model)) <= run.memory_limit:
        return
    if model.bonds.ceiling > HIGHEST_LEVEL:
        # One block settles it, which spares the graph of a hopeless request.
        level = min(model.p_max, HIGHEST_LEVEL)
        block = 8.0 * Sizes(model.family, level).dimension(0, level) ** 2
        size = f"more than {format_bytes(block)}"
    else:
        size = f"about {format_bytes(needed)}"
    fits = _largest_p_max(model, lambda lower: memory(lower) <= run.memory_limit)
    advice = "no P_max fits" if fits is None else f"the largest P_max that fits is {fits}"
    raise TooLargeError(
        f"P_max = {model.p_max} needs {size} of memory on a rank, and "
        f"{format_bytes(run.memory_limit)} is available; {advice}. Lower {named('p_max')}"
        + (f", take {named('operator', 'blocks')}" if run.assembled else "")
        + ", or run on more nodes"
    )


def _largest_p_max(model: Model, suits: Callable[[Model], bool]) -> int | None:
    """By bisection, from below in short steps, since a large graph is slow to build."""
    fits, fails = model.lowest_p_max - 1, min(model.p_max, HIGHEST_LEVEL)
    while fails - fits > 1:
        middle = min((fits + fails) // 2, max(fits, 0) + 12)
        fits, fails = (middle, fails) if suits(model.at(middle)) else (fits, middle)
    return fits if fits >= model.lowest_p_max else None
