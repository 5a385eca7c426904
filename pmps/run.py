"""What one call computes with: its ranks, threads, buffers, eigensolver and checkpoint.

A call owns all of these from its start to its end, and shares none of them with another call.
"""

import time
from collections.abc import Callable, Hashable, Iterable
from functools import lru_cache
from typing import Any

from pmps.io.checkpoint import Checkpoint
from pmps.linalg.eigen import Solver
from pmps.linalg.kernel import Kernel
from pmps.linalg.tiles import Layout, Shape
from pmps.linalg.vectors import Vectors
from pmps.linalg.workspace import Workspace
from pmps.parallel.ranks import Ranks
from pmps.parallel.resources import peak_memory
from pmps.parallel.threads import Threads

_LAYOUTS_KEPT = 512

Shapes = tuple[tuple[Hashable, Shape], ...]


class Run:
    """`memory_limit` is in bytes on each rank. `assembled` asks for E as a sparse matrix."""

    def __init__(
        self,
        *,
        ranks: Ranks,
        threads: Threads,
        kernel: Kernel,
        solver: Solver,
        memory_limit: float,
        hours_limit: float,
        assembled: bool = False,
        skips_rungs: bool = False,
    ) -> None:
        self.ranks, self.threads, self.kernel, self.solver = ranks, threads, kernel, solver
        self.memory_limit, self.hours_limit = memory_limit, hours_limit
        self.assembled, self.skips_rungs = assembled, skips_rungs
        self.workspace, self.vectors = Workspace(threads), Vectors(ranks, threads)
        # Plans count on the most threads of any rank, so that all ranks come to one verdict.
        self.most_threads = max(ranks.collect(threads.count))
        self.checkpoint = Checkpoint()
        self._began, self._waited = time.perf_counter(), ranks.seconds_waiting
        self._layouts: Callable[[Shapes], Layout] = lru_cache(_LAYOUTS_KEPT)(
            lambda shapes: Layout(dict(shapes), ranks)
        )

    def layout(self, shapes: Iterable[tuple[Hashable, Shape]]) -> Layout:
        """Equal layouts are one object, so that a long sweep finds its steps again."""
        return self._layouts(tuple(shapes))

    def summary(self) -> dict[str, Any]:
        """The time and memory so far. Collective."""
        seconds = time.perf_counter() - self._began
        waited = self.ranks.seconds_waiting - self._waited
        own = {
            "peak_memory_bytes": peak_memory(),
            "seconds_computing": seconds - waited,
            "seconds_waiting": waited,
        }
        if total := self.ranks.sum(self.ranks.work_done):
            own["neutral_share"] = self.ranks.work_done / total
        return {
            "kernel": self.kernel.name,
            "threads": self.threads.count,
            "seconds": seconds,
            "seconds_checkpointing": self.checkpoint.seconds_writing,
            "ranks": self.ranks.collect(own),
        }
