"""The environments of a compressed chain."""

import time
import zlib
from abc import abstractmethod
from collections.abc import Callable
from math import inf
from typing import Any, NamedTuple

import numpy as np

from pmps.arrays import Floats
from pmps.compression.factors import Factors
from pmps.compression.open_chain import Surroundings
from pmps.compression.projection import CellCompression, Compression
from pmps.mps.bonds import Node
from pmps.parallel.pieces import SharedJobs
from pmps.run import Run
from pmps.transfer.environments import InfiniteEnvironments, TiledEnvironments
from pmps.transfer.fixed_point import FixedPoint
from pmps.transfer.overlap_matrix import OverlapMatrix, contract
from pmps.transfer.schmidt import factorise


class Compressed(NamedTuple):
    """A compression, the time that it took, and a checksum of its tensors."""

    compression: Compression
    seconds: float
    checksum: str


def compressed_by(run: Run, compress: Callable[[], Compression]) -> Compressed:
    """Time a compression. Collective."""
    began = time.perf_counter()
    compression = compress()
    own = sum(zlib.crc32(tensor.data) for tensor in compression.chain.tensors.values())
    checksum = f"{sum(run.ranks.collect(own)):x}"
    return Compressed(compression, time.perf_counter() - began, checksum)


class OfCompression(TiledEnvironments):
    """Its overlap matrices have a row for each kept state."""

    def adopt(self, compressed: Compressed) -> None:
        """Before the solve, whose chain this is."""
        self.compressed, self.compression = compressed, compressed.compression
        self.cut_away = self.compression.cut_away

    @abstractmethod
    def surroundings(self, start: int, stop: int) -> Surroundings:
        """Those of the exact chain's orbitals between two bonds. Collective."""

    def summary(self) -> dict[str, Any]:
        chain = self.chain
        bonds = [list(map(chain.dimension, own.sources)) for own in chain.graph.orbitals]
        return super().summary() | {
            "seconds_compressing": self.compressed.seconds,
            "states_kept": max(map(sum, bonds)),
            "largest_block": max(map(max, bonds)),
        }


class CompressedEnvironments(OfCompression, InfiniteEnvironments):
    """Those of the infinite cylinder."""

    compression: CellCompression

    def __init__(
        self, run: Run, compressed: Compressed, name: str, fixed_point: Callable[[bool], FixedPoint]
    ) -> None:
        self.adopt(compressed)
        super().__init__(run, self.compression.chain, name, fixed_point)

    def surroundings(self, start: int, stop: int) -> Surroundings:
        (before, across), (behind,) = self.at([start, stop], [stop])
        norm = contract(across, behind)
        ends = self._as_factors(before, False), self._as_factors(behind, True)
        return Surroundings((), (), ends, float(np.log(norm.value)) + norm.log)

    def schmidt_factors(self, bond: int, backward: bool) -> Factors:
        """The kept states before a bond, or `backward` behind it, a column each. Collective."""
        schmidt = self.compression.chain.schmidt
        logs = dict.fromkeys(self.chain.graph.nodes(bond), 0.0)
        return self._in_exact_chain(logs, lambda node: np.diag(np.sqrt(schmidt[node])), backward)

    def _as_factors(self, side: OverlapMatrix, backward: bool) -> Factors:
        logs = {node: log for (node, _), log in zip(side.layout.shapes, side.logs.tolist())}
        return self._in_exact_chain(
            logs, lambda node: factorise(side.matrix.held((node, node)).copy()).rows, backward
        )

    def _in_exact_chain(
        self, logs: dict[Node, float], rows_of: Callable[[Node], Floats], backward: bool
    ) -> Factors:
        """R = e^log·rowsᵀ·rows, or with `backward` such an L, on the exact chain's states."""
        basis, ranks = (
            self.compression.behind if backward else self.compression.before,
            self.run.ranks,
        )
        costs = {
            n: self.compression.exact.dimension(n) * self.chain.dimension(n) ** 2 for n in logs
        }
        shared = SharedJobs(
            ranks, costs, {node: self.compression.chain.holder(node) for node in logs}
        )
        pieces = shared.fetch(basis.side.factors.pieces, basis.side.keys)
        mixing = shared.fetch(basis.mixing, lambda node: [node])

        def work(node: Node) -> tuple[Floats, float]:
            rows = rows_of(node)
            columns = basis.side.columns(node, pieces, float) @ (
                mixing[node][:, : len(rows.T)] @ rows.T
            )
            if not (norm := float(np.linalg.norm(columns))):
                return columns, -inf
            return columns / norm, basis.logs[node] + logs[node] / 2 + float(np.log(norm))

        return Factors.of(ranks, {n: own for n, own in shared.run(work).items() if own[1] > -inf})

    def summary(self) -> dict[str, Any]:
        return super().summary() | {"cells_swept": self.compression.cells}
