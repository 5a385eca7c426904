"""What every computation with the transfer operator runs on."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import cached_property, lru_cache, partial

import numpy as np

from pmps.arrays import Floats
from pmps.mps.kernel import Kernel, aligned
from pmps.parallel.eigen import Solver, Vectors
from pmps.parallel.tiles import TILE_AREA, Layout, Shape
from pmps.parallel.world import World
from pmps.transfer.journal import Journal
from pmps.transfer.step import Step

_STEPS_KEPT = 256


@dataclass(eq=False)
class Engine:
    """The ranks, the kernel, the eigensolver and the checkpoint, with plans and work space."""

    world: World
    kernel: Kernel
    make_solver: Callable[[], Solver]
    assembled: bool = False
    journal: Journal = field(default_factory=Journal)

    def __post_init__(self) -> None:
        self.vectors = Vectors(self.world, self.kernel.team)
        self._buffers: dict[str, Floats] = {}
        # Equal layouts are one object, so that a long sweep finds its steps again.
        self.layout: Callable[[tuple[tuple[Hashable, Shape], ...]], Layout] = lru_cache(
            2 * _STEPS_KEPT
        )(lambda shapes: Layout(dict(shapes), self.world))
        self.step: Callable[..., Step] = lru_cache(_STEPS_KEPT)(partial(Step, self))

    @cached_property
    def solver(self) -> Solver:
        """The eigensolver, loaded when it is first needed."""
        return self.make_solver()

    def buffer(self, name: str, size: int, dtype: np.dtype) -> Floats:
        """A work vector that the next caller with this name will overwrite, in either precision."""
        # Room for doubles costs nothing until it is used, and growing would leave holes behind.
        if name not in self._buffers or len(self._buffers[name]) < size:
            self._buffers.pop(name, None)
            self._buffers[name] = aligned(size)
        return self._buffers[name].view(dtype)[:size]

    def scratch(self, tiles: int, dtype: np.dtype) -> Floats:
        """Work space for the middle of a step, with one row for each tile."""
        return self.buffer("scratch", tiles * TILE_AREA, dtype).reshape(tiles, TILE_AREA)

    def release(self) -> None:
        """Free the work space."""
        self._buffers.clear()
