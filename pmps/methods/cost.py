"""What a method will take, and what there is. These are the only speeds that pmps assumes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import inf
from typing import Self

from pmps.naming import named
from pmps.parallel.resources import format_bytes
from pmps.run import Run

# A usual core, the bookkeeping of crossing one orbital, and a usual network.
FLOPS_PER_CORE, SECONDS_PER_STEP, BYTES_PER_SECOND = 1.8e10, 1e-4, 1.3e9
# A run is refused only if fast cores would be too slow, and a job's time holds on old nodes too.
FAST_CORES, OLD_NODES = 3.0, 10.0

MODEST_BYTES = 3.5e9
"""Where there is a choice, what stays within this memory is preferred to what is faster."""

_ALL_MEMORY_THERE_IS = 1e18


@dataclass(frozen=True, kw_only=True)
class Machine:
    """`memory` is in bytes on each rank. With `factored`, the kernel needn't form its blocks.

    `assembled` asks for the transfer matrix as a sparse one, and `can_count` says whether the
    solver's indices reach a number.
    """

    ranks: int = 1
    threads: int = 1
    memory: float = inf
    hours: float = inf
    slepc: bool = False
    factored: bool = True
    assembled: bool = False
    can_count: Callable[[int], bool] = lambda _: True

    @classmethod
    def of(cls, run: Run) -> Self:
        """That of a call."""
        return cls(
            ranks=run.ranks.size,
            threads=run.most_threads,
            memory=run.memory_limit,
            hours=run.hours_limit,
            slepc=run.solver.uses_petsc,
            factored=run.kernel.applies_factors,
            assembled=run.assembled,
            can_count=run.solver.can_count,
        )

    @property
    def cores(self) -> int:
        """Those of all ranks."""
        return self.ranks * self.threads

    @property
    def modest(self) -> Self:
        """The same, with no more than a modest memory."""
        return replace(self, memory=min(self.memory, MODEST_BYTES))


@dataclass(frozen=True, kw_only=True)
class Cost:
    """`memory` is the peak of the most loaded rank, of which the finished state keeps `held`.

    SLEPc takes `slepc_memory` more where it fits; elsewhere the lean solver stands in. `steps` are
    the orbitals that are crossed one after another, and more ranks don't speed up those or the
    `lone_flops`. A request that is plainly too large gets just a `lower_bound`, since its graph
    would be slow to build.
    """

    memory: float
    slepc_memory: float = 0.0
    held: float = 0.0
    flops: float = 0.0
    lone_flops: float = 0.0
    steps: float = 0.0
    largest_index: int = 0
    lower_bound: bool = False

    @property
    def core_seconds(self) -> float:
        """The arithmetic's time on one usual core."""
        return self.flops / FLOPS_PER_CORE

    @property
    def lone_seconds(self) -> float:
        """The time that no number of cores saves."""
        return self.lone_flops / FLOPS_PER_CORE + self.steps * SECONDS_PER_STEP

    def memory_within(self, limit: float) -> float:
        """The peak with the solver that a run under this limit takes."""
        roomy = self.memory + self.slepc_memory
        return roomy if roomy <= limit else self.memory

    def beside(self, other: "Cost") -> "Cost":
        """That of two states which are held at once."""
        memory, roomy = (
            max(
                a.memory + slepc * a.slepc_memory + b.held
                for a, b in ((self, other), (other, self))
            )
            for slepc in (False, True)
        )
        return Cost(
            memory=memory,
            slepc_memory=roomy - memory if memory < inf else 0.0,
            held=self.held + other.held,
            flops=self.flops + other.flops,
            lone_flops=self.lone_flops + other.lone_flops,
            steps=self.steps + other.steps,
            largest_index=max(self.largest_index, other.largest_index),
            lower_bound=self.lower_bound or other.lower_bound,
        )

    def repeated(self, times: float) -> "Cost":
        """That of so many runs, one after another."""
        work = {name: times * getattr(self, name) for name in ("flops", "lone_flops", "steps")}
        return replace(self, **work)

    def objection(self, machine: Machine, spare: float = 0.0) -> str | None:
        """What it needs and can't have, if anything, with a share of the memory to `spare`."""
        if self.memory > _ALL_MEMORY_THERE_IS:
            return "more memory than any machine has"
        if self.memory > (1 - spare) * machine.memory:
            return (
                f"{'more than' if self.lower_bound else 'about'} {format_bytes(self.memory)} of "
                f"memory on a rank, and {format_bytes(machine.memory)} is available"
            )
        if not machine.can_count(count := self.largest_index):
            return f"indices up to {count:,}, which takes a PETSc built with --with-64-bit-indices"
        seconds = self.core_seconds / (FAST_CORES * machine.cores) + self.lone_seconds
        if (hours := seconds / 3600) > machine.hours:
            shown = f"{hours:,.0f}" if hours > 10 else f"{hours:.2g}"
            return f"at least {shown} hours, and {named('max_hours')} allows {machine.hours:g}"
        return None
