"""Carries out a `ProductPlan`: the kernel's two passes, each after an all-to-all."""

from collections.abc import Sequence

import numpy as np

from pmps.arrays import Floats
from pmps.linalg.kernel import Kernel
from pmps.linalg.products import AllToAll, ProductPlan, Term
from pmps.linalg.tiles import TILE_AREA, Layout
from pmps.linalg.workspace import Workspace


class TiledProducts:
    """One sum of products, whose terms' factors are the kernel's blocks, on every rank."""

    def __init__(
        self,
        source: Layout,
        target: Layout,
        terms: Sequence[Term],
        kernel: Kernel,
        workspace: Workspace,
    ) -> None:
        self._ranks, self._workspace = source.ranks, workspace
        plan = ProductPlan(source, target, terms)
        self._first = kernel.prepare(plan.first_pass, workspace)
        self._second = kernel.prepare(plan.second_pass, workspace)
        self._row_tiles, self._unwritten = plan.row_tiles, plan.unwritten
        self._exchanges = plan.row_exchange, plan.product_exchange
        self.scratch_tiles = plan.scratch_tiles

    def apply(self, source: Floats, target: Floats, scales: Floats) -> None:
        """Write the sum for the flat tiles `source` into `target`. Collective."""
        scratch = self._workspace.scratch(self.scratch_tiles, source.dtype)
        if len(self._row_tiles):
            outgoing = scratch[: len(self._row_tiles)]
            np.take(source.reshape(-1, TILE_AREA), self._row_tiles, 0, outgoing, "clip")
        self._exchange(scratch, self._exchanges[0])
        self._first(source, scratch, scratch, scales)
        self._exchange(scratch, self._exchanges[1])
        self._second(source, scratch, target, scales)
        for span in self._unwritten:
            target[span.start * TILE_AREA : span.stop * TILE_AREA] = 0

    def _exchange(self, scratch: Floats, exchange: AllToAll) -> None:
        outgoing, incoming = scratch[: exchange.landing], scratch[exchange.landing :]
        self._ranks.all_to_all(outgoing, exchange.send, incoming, exchange.receive)
