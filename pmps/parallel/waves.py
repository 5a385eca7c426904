"""Recursions in waves: the jobs of one wave need only the results of earlier waves."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from pmps.parallel.ranks import Ranks, assign

_LEAST_COST_FOR_THREADS = 5e7


class Job(NamedTuple):
    """One rank's thread does `work`, and every rank passes the result to `keep`.

    The cost is in multiply-adds of a matrix product.
    """

    cost: float
    work: Callable[[], Any]
    keep: Callable[[Any], None]


def run_wave(ranks: Ranks, jobs: Sequence[Job]) -> None:
    """Share the jobs over the ranks by cost, and each rank's over its threads. Collective."""
    owners = assign([job.cost for job in jobs], ranks.size)
    own = [index for index, owner in enumerate(owners) if owner == ranks.rank]
    own.sort(key=lambda index: -jobs[index].cost)
    cost = sum(jobs[index].cost for index in own)
    ranks.work_done += cost

    def work_on_own() -> dict[int, Any]:
        results: dict[int, Any] = {}

        def work(index: int) -> None:
            results[index] = jobs[index].work()

        if cost >= _LEAST_COST_FOR_THREADS:
            ranks.threads.queue(work, own)
        else:
            for index in own:
                work(index)
        return results

    parts = ranks.each(work_on_own)
    for index, (job, owner) in enumerate(zip(jobs, owners)):
        job.keep(parts[owner].pop(index))
