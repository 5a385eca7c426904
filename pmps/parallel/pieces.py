"""Named matrices that each lie on one rank, and jobs that bring those they need to their rank."""

from collections.abc import Callable, Collection, Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from pmps.arrays import Floats
from pmps.parallel.ranks import Ranks, assign

Key = TypeVar("Key", bound=Hashable)
Value = TypeVar("Value")

_LEAST_COST_FOR_THREADS = 5e7


@dataclass(frozen=True, eq=False)
class Pieces(Generic[Key]):
    """All ranks know every piece's shape and holder. Only the holder has it among its `own`."""

    shapes: Mapping[Key, tuple[int, ...]]
    holders: Mapping[Key, int]
    own: Mapping[Key, Floats]

    @classmethod
    def of(cls, ranks: Ranks, own: Mapping[Any, Floats]) -> "Pieces[Any]":
        """From each rank's pieces, whose keys must be distinct and sortable. Collective."""
        parts = ranks.collect({key: piece.shape for key, piece in own.items()})
        holders = dict(sorted((key, rank) for rank, part in enumerate(parts) for key in part))
        return cls({key: parts[rank][key] for key, rank in holders.items()}, holders, own)

    def __or__(self, other: "Pieces[Key]") -> "Pieces[Key]":
        return Pieces(
            {**self.shapes, **other.shapes},
            {**self.holders, **other.holders},
            {**self.own, **other.own},
        )

    def renamed(self, names: Mapping[Key, Any]) -> "Pieces[Any]":
        """The pieces that have a new name, under it."""
        return Pieces(
            {new: self.shapes[old] for old, new in names.items()},
            {new: self.holders[old] for old, new in names.items()},
            {new: self.own[old] for old, new in names.items() if old in self.own},
        )

    def without(self, keys: Collection[Key]) -> "Pieces[Key]":
        """All other pieces."""
        return self.renamed({key: key for key in self.shapes if key not in keys})

    def fetch(self, ranks: Ranks, orders: Iterable[tuple[Key, int]]) -> dict[Key, Floats]:
        """Send each piece to the rank that is named with it; return this rank's. Collective."""
        parts: list[dict[Key, Floats]] = [{} for _ in range(ranks.size)]
        travels = False
        for key, rank in orders:
            travels |= self.holders[key] != rank
            if self.holders[key] == ranks.rank:
                parts[rank][key] = self.own[key]
        arrived = ranks.deal(parts) if travels else parts
        return {key: piece for part in arrived for key, piece in part.items()}


class SharedJobs(Generic[Key]):
    """Jobs, shared over the ranks by their costs in multiply-adds, and then over the threads."""

    def __init__(
        self, ranks: Ranks, costs: Mapping[Key, float], owners: Mapping[Key, int] | None = None
    ) -> None:
        self._ranks = ranks
        self.owners = owners or dict(zip(costs, assign(list(costs.values()), ranks.size)))
        own = (job for job in costs if self.owners[job] == ranks.rank)
        self._own = sorted(own, key=lambda job: -costs[job])
        self.own_cost = sum(costs[job] for job in self._own)

    def fetch(
        self, pieces: Pieces[Any], needs: Callable[[Key], Iterable[Any]]
    ) -> dict[Any, Floats]:
        """The pieces that this rank's jobs need. Collective."""
        orders = ((key, rank) for job, rank in self.owners.items() for key in needs(job))
        return pieces.fetch(self._ranks, orders)

    def run(self, work: Callable[[Key], Value]) -> dict[Key, Value]:
        """The results of this rank's jobs."""
        if self.own_cost < _LEAST_COST_FOR_THREADS:
            return {job: work(job) for job in self._own}
        results: dict[Key, Value] = {}
        self._ranks.threads.queue(lambda job: results.update({job: work(job)}), self._own)
        return {job: results[job] for job in self._own}
