"""The environments of the infinite cylinder, on the compressed chain."""

import time
import zlib
from collections.abc import Callable
from math import inf
from typing import Any, NamedTuple

import numpy as np

from pmps.arrays import Floats
from pmps.compression.factors import Factors
from pmps.compression.projection import Compression, project
from pmps.compression.sweeps import CellSweeps, Fits
from pmps.log import log
from pmps.mps.bonds import Node
from pmps.mps.chain import Chain
from pmps.parallel.pieces import SharedJobs
from pmps.run import Run
from pmps.transfer.environments import InfiniteEnvironments
from pmps.transfer.fixed_point import FixedPoint
from pmps.transfer.overlap_matrix import OverlapMatrix
from pmps.transfer.schmidt import factorise


class Compressed(NamedTuple):
    """A compression, the time that it took, and a checksum of its tensors."""

    compression: Compression
    seconds: float
    checksum: str


def compress(run: Run, chain: Chain, cutoff: float, name: str, fits: Fits) -> Compressed:
    """Sweep, or resume the sweeps that are saved under `name`, and project. Collective."""
    began = time.perf_counter()
    log.info("finding the states above the cutoff %g", cutoff)
    compression = project(run, chain, CellSweeps(run, chain, cutoff, f"{name} factors").run(fits))
    own = sum(zlib.crc32(tensor.data) for tensor in compression.chain.tensors.values())
    checksum = f"{sum(run.ranks.collect(own)):x}"
    return Compressed(compression, time.perf_counter() - began, checksum)


class CompressedEnvironments(InfiniteEnvironments):
    """Its overlap matrices have a row for each kept state."""

    def __init__(
        self, run: Run, compressed: Compressed, name: str, fixed_point: Callable[[bool], FixedPoint]
    ) -> None:
        self.compressed, self.compression = compressed, compressed.compression
        super().__init__(run, self.compression.chain, name, fixed_point)
        self.cut_away = self.compression.cut_away

    def as_factors(self, side: OverlapMatrix, backward: bool) -> Factors:
        """An R of this chain, or with `backward` an L, on the exact chain's states. Collective."""
        basis, ranks = (
            self.compression.behind if backward else self.compression.before,
            self.run.ranks,
        )
        logs = {node: log for (node, _), log in zip(side.layout.shapes, side.logs.tolist())}
        costs = {
            n: self.compression.exact.dimension(n) * self.chain.dimension(n) ** 2 for n in logs
        }
        shared = SharedJobs(
            ranks, costs, {node: self.compression.chain.holder(node) for node in logs}
        )
        pieces = shared.fetch(basis.side.factors.pieces, basis.side.keys)
        mixing = shared.fetch(basis.mixing, lambda node: [node])

        def work(node: Node) -> tuple[Floats, float]:
            rows = factorise(side.matrix.held((node, node)).copy()).rows
            columns = basis.side.columns(node, pieces, float) @ (
                mixing[node][:, : len(rows.T)] @ rows.T
            )
            if not (norm := float(np.linalg.norm(columns))):
                return columns, -inf
            return columns / norm, basis.logs[node] + logs[node] / 2 + float(np.log(norm))

        return Factors.of(ranks, {n: own for n, own in shared.run(work).items() if own[1] > -inf})

    def summary(self) -> dict[str, Any]:
        chain = self.chain
        bonds = [list(map(chain.dimension, own.sources)) for own in chain.graph.orbitals]
        return super().summary() | {
            "cells_swept": self.compression.cells,
            "seconds_compressing": self.compressed.seconds,
            "states_kept": max(map(sum, bonds)),
            "largest_block": max(map(max, bonds)),
        }
