"""Recursions in waves: the jobs of one wave need only the results of earlier waves."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from pmps.parallel.pieces import SharedJobs
from pmps.parallel.ranks import Ranks


class WaveJob(NamedTuple):
    """One rank's thread does `work`, and every rank passes the result to `keep`.

    The cost is in multiply-adds of a matrix product.
    """

    cost: float
    work: Callable[[], Any]
    keep: Callable[[Any], None]


def run_wave(ranks: Ranks, jobs: Sequence[WaveJob]) -> None:
    """Share the jobs over the ranks by cost, and each rank's over its threads. Collective."""
    shared = SharedJobs(ranks, {index: job.cost for index, job in enumerate(jobs)})
    ranks.work_done += shared.own_cost
    parts = ranks.each(lambda: shared.run(lambda index: jobs[index].work()))
    for index, job in enumerate(jobs):
        job.keep(parts[shared.owners[index]].pop(index))
