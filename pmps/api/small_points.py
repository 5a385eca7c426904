"""Points too small for the ranks to share are dealt out in rounds, one to each rank.

A round is a stretch of neighbours, so the points that are finished are always a series' first ones.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from math import inf
from typing import NamedTuple, Self

from pmps.api.system import Options
from pmps.linalg.scipy_solver import ScipySolver
from pmps.methods.base import Method
from pmps.methods.cost import OLD_NODES, Machine
from pmps.parallel.ranks import Ranks
from pmps.run import Run

# A rank that works alone writes no checkpoint and heeds no signal, so it mustn't take long.
_LONGEST_SECONDS = 20.0
# What a point takes besides its arithmetic, on any number of ranks: its graph, plans and result.
_FIXED_SECONDS = 0.05


def may_work_alone(options: Options) -> bool:
    """A lone rank takes pmps's own solver, so not if SLEPc is asked for."""
    return options.solver != "slepc" and not options.slepc_options


def one_rank_of(machine: Machine) -> Machine:
    """With its own threads and memory."""
    return replace(machine, ranks=1, slepc=False)


class Prices(NamedTuple):
    """A point's seconds on usual cores. It takes for ever `alone` if it isn't small."""

    alone: float = inf
    together: float = 0.0

    @classmethod
    def of(cls, method: Method, machine: Machine) -> Self:
        """Those of the method that it will end with."""
        lone, alone = one_rank_of(machine), inf
        # With a cutoff, where "auto" ends depends on its start, and so on the point before.
        model = method.model
        is_chained = model.asked_p_max == "auto" and model.cutoff and not model.finite
        if machine.ranks > 1 and not is_chained and method.is_within(lone):
            alone = _FIXED_SECONDS + method.job_seconds(lone) / OLD_NODES
        fits = method.cost(machine).memory < inf
        together = _FIXED_SECONDS + method.job_seconds(machine) / OLD_NODES if fits else inf
        return cls(alone if alone <= _LONGEST_SECONDS else inf, together)


def rounds(prices: Iterable[Prices], ranks: int) -> Iterator[range]:
    """The points' indices. A round grows while it is quicker than all ranks on one after another.

    On a round of one point, all ranks work together.
    """
    start, taken = 0, list[Prices]()
    for own in prices:
        grown = [*taken, own]
        slowest = max(point.alone for point in grown)
        pays = slowest < inf and slowest <= sum(point.together for point in grown)
        if taken and not (pays and len(grown) <= ranks):
            yield range(start, start := start + len(taken))
            grown = [own]
        taken = grown
    yield range(start, start + len(taken))


@contextmanager
def working_alone(run: Run) -> Iterator[Run]:
    """This rank's part of a run, without its checkpoint. Not collective."""
    ranks = Ranks()
    ranks.threads = run.threads
    alone = Run(
        ranks=ranks,
        threads=run.threads,
        kernel=run.kernel,
        solver=ScipySolver(ranks, run.threads),
        memory_limit=run.memory_limit,
        hours_limit=run.hours_limit,
        assembled=run.assembled,
        skips_rungs=run.skips_rungs,
    )
    run.workspace.release()
    try:
        yield alone
    finally:
        alone.workspace.release()
