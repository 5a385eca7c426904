"""What is kept from one call on a System to the next: its blocks and its fixed points.

A System's entries are added, and never changed. They live beside the System, so that it stays a
plain value.
"""

import secrets
import weakref
from collections.abc import Callable, Hashable
from typing import Any, Generic, Protocol, TypeVar

from pmps.parallel.locks import ForkSafeLock
from pmps.parallel.ranks import Ranks

Solution = TypeVar("Solution")


class Matrices(Protocol):
    """A family's `Blocks`, or a `Theory` with quasiholes."""

    @property
    def residual(self) -> float:
        """How well the neutral matrix elements pass their checks."""


Held = TypeVar("Held", bound=Matrices)


class Basis(Generic[Held]):
    """Some blocks, and the fixed points and compressions that are written in their basis.

    The `stamp` is the same on all ranks that built it together.
    """

    def __init__(self, blocks: Held, stamp: str, keeps_all: bool = True) -> None:
        self.blocks, self.stamp, self._keeps_all = blocks, stamp, keeps_all
        self._solutions: dict[str, Any] = {}
        self._latest: dict[Hashable, str] = {}
        self._solving = ForkSafeLock()

    def found(self, name: str) -> Any:
        """A solution, if it is there already."""
        return self._solutions.get(name)

    def solution(
        self, name: str, solve: Callable[[Solution | None], Solution], role: Hashable = None
    ) -> Solution:
        """The first thread to ask solves, and the others wait for it.

        Unless it `keeps_all`, the last solution in the same `role` is used up as the guess.
        """
        with self._solving:
            if name not in self._solutions:
                last = "" if self._keeps_all else self._latest.get(role, "")
                self._solutions[name] = solve(self._solutions.pop(last, None))
                self._latest[role] = name
            found: Solution = self._solutions[name]
            return found


class Remembered:
    """The bases that were built for one system, or for the points of a scan.

    A scan's infinite cylinders share one of these, and so the blocks of its highest `scan_p_max`;
    each starts from the one before. Any other point has its own, from `for_another`.
    """

    def __init__(self, scan_p_max: int | None = None) -> None:
        self.scan_p_max = scan_p_max
        self._bases: dict[Hashable, Basis[Any]] = {}
        self._inherited: dict[Hashable, Basis[Any]] = {}
        self._building = ForkSafeLock()

    def for_another(self) -> "Remembered":
        """For another system of the same state: it may take these blocks, but no solution."""
        other = Remembered()
        other._inherited = {key: Basis(own.blocks, own.stamp) for key, own in self._bases.items()}
        return other

    def basis(self, key: Hashable, ranks: Ranks, build: Callable[[], Held]) -> Basis[Held]:
        """The one that all ranks have, or else a new one. Collective.

        Ranks may hold equal systems with different pasts, such as a used one and its copy.
        """
        with self._building:
            if (place := (key, ranks.rank, ranks.size)) in self._inherited:
                self._bases[place] = self._inherited.pop(place)
            known = self._bases.get(place)
            stamps = set(ranks.collect(known and known.stamp))
            if known is None or len(stamps) > 1:
                self._inherited.clear()  # to make room
                blocks, stamp = build(), ranks.on_root(secrets.token_hex)
                known = self._bases[place] = Basis(blocks, stamp, self.scan_p_max is None)
            return known

    @property
    def neutral_residual(self) -> float:
        """The worst of the neutral matrix elements' residuals."""
        bases = list(self._bases.values())
        return max((basis.blocks.residual for basis in bases), default=0.0)


_BY_SYSTEM: dict[int, Remembered] = {}


def remembered_for(system: object) -> Remembered:
    """What belongs to this very object. It is freed together with the object."""
    new = Remembered()
    known = _BY_SYSTEM.setdefault(id(system), new)
    if known is new:
        weakref.finalize(system, _BY_SYSTEM.pop, id(system))
    return known
