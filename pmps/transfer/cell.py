"""The transfer operator of a whole unit cell, as a linear operator on one bond's flat tiles."""

import time
from collections.abc import Callable

import numpy as np

from pmps.arrays import Floats
from pmps.errors import ComputationError
from pmps.linalg.tiles import Layout
from pmps.naming import named
from pmps.transfer.operator import Transfer


class Cell:
    """E from bond `start` round to the same bond; `layout(bond)` gives the pairs on each bond."""

    def __init__(
        self, transfer: Transfer, layout: Callable[[int], Layout], start: int, backward: bool
    ) -> None:
        self._workspace = transfer.run.workspace
        self.layout = layout(start)
        self.applications, self.seconds = 0, 0.0
        self._steps, self._scales = [], []
        length = transfer.period
        way = range(start - 1, start - 1 - length, -1) if backward else range(start, start + length)
        for j in way:
            source, target = (layout(j + 1), layout(j)) if backward else (layout(j), layout(j + 1))
            step, logs = transfer.step(source, target, j, backward)
            if logs.max(initial=0) > 300 / length:
                raise ComputationError(
                    f"the cylinder is too thin: its weights overflow. Raise {named('perimeter')}"
                )
            self._steps.append(step)
            self._scales.append(np.exp(logs))

    def apply(self, source: Floats, result: Floats) -> None:
        """result = E · source; they may be the same vector. Collective."""
        self.applications += 1
        self.seconds -= time.perf_counter()
        if len(self._steps) == 1 and source is result:
            source = source.copy()
        # The largest first, so that the work space is allocated once.
        tiles = max(step.products.scratch_tiles for step in self._steps)
        self._workspace.scratch(tiles, source.dtype)
        for position, (step, scales) in enumerate(zip(self._steps, self._scales), 1):
            target = result
            if position < len(self._steps):
                layer = f"layer {position % 2}"
                target = self._workspace.buffer(layer, step.target.size, source.dtype)
            step.products.apply(source, target, scales)
            source = target
        self.seconds += time.perf_counter()
