"""The transfer operator of a whole unit cell, as a linear operator on one bond's flat tiles."""

import time
from collections.abc import Callable

import numpy as np

from pmps.arrays import Floats
from pmps.errors import ComputationError
from pmps.linalg.tiles import Layout
from pmps.naming import named
from pmps.transfer.operator import Transfer
from pmps.transfer.step import OrbitalBlocks, Step


class Cell:
    """E from bond `start` round to the same bond; `layout(bond)` gives the pairs on each bond."""

    def __init__(
        self, transfer: Transfer, layout: Callable[[int], Layout], start: int, backward: bool
    ) -> None:
        self._workspace = transfer.run.workspace
        self.layout = layout(start)
        self.applications, self.seconds = 0, 0.0
        self._steps, self._scales = [], []
        ket, bra, length = transfer.ket, transfer.bra, transfer.period
        for j in (
            range(start - 1, start - 1 - length, -1) if backward else range(start, start + length)
        ):
            source, target = (layout(j + 1), layout(j)) if backward else (layout(j), layout(j + 1))
            ket_side = OrbitalBlocks(ket, ket.graph.orbital(j))
            bra_side = OrbitalBlocks(bra, bra.graph.orbital(j + transfer.offset))
            step = Step(transfer.run, source, ket_side, bra_side, backward, target=target)
            logs = ket.log_weights(j)[step.ket_edges]
            logs = logs + bra.log_weights(j + transfer.offset)[step.bra_edges]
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
        self._workspace.scratch(max(step.scratch_tiles for step in self._steps), source.dtype)
        for position, (step, scales) in enumerate(zip(self._steps, self._scales), 1):
            if position < len(self._steps):
                target = self._workspace.buffer(
                    f"layer {position % 2}", step.target.size, source.dtype
                )
            else:
                target = result
            step.apply(source, target, scales)
            source = target
        self.seconds += time.perf_counter()
