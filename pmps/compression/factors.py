"""An overlap matrix as R = A·Aᵀ on each node, where A has d rows and few columns."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from pmps.arrays import Floats
from pmps.io.checkpoint import Checkpoint
from pmps.mps.bonds import Node
from pmps.mps.chain import Chain
from pmps.parallel.pieces import Pieces
from pmps.parallel.ranks import Ranks


@dataclass(frozen=True, eq=False)
class Factors:
    """A node's A is e^{logs[node]} times its piece, whose norm is 1. Other nodes have R = 0."""

    pieces: Pieces[Node]
    logs: Mapping[Node, float]

    @classmethod
    def of(cls, ranks: Ranks, own: Mapping[Node, tuple[Floats, float]]) -> "Factors":
        """From each rank's pieces and their logs. Collective."""
        parts = ranks.collect({node: log for node, (_, log) in own.items()})
        pieces = Pieces.of(ranks, {node: piece for node, (piece, _) in own.items()})
        return cls(pieces, {node: parts[rank][node] for node, rank in pieces.holders.items()})

    def width(self, node: Node) -> int:
        """The number of a node's columns."""
        return self.pieces.shapes[node][1] if node in self.logs else 0

    def scaled(self, log: float) -> "Factors":
        """Every A times e^log."""
        return Factors(self.pieces, {node: own + log for node, own in self.logs.items()})

    def first_columns(self, count: int) -> "Factors":
        """Only so many columns of each piece. The logs still tell the norms of the whole."""
        shapes = {
            node: (rows, min(width, count)) for node, (rows, width) in self.pieces.shapes.items()
        }
        own = {node: piece[:, :count].copy() for node, piece in self.pieces.own.items()}
        return Factors(Pieces(shapes, self.pieces.holders, own), self.logs)

    def replacing(self, nodes: Collection[Node], new: "Factors") -> "Factors":
        """Without these nodes, and with the new ones."""
        kept = self.pieces.without(nodes)
        logs = {node: self.logs[node] for node in kept.shapes}
        return Factors(kept | new.pieces, logs | dict(new.logs))


NO_FACTORS = Factors(Pieces({}, {}, {}), {})


def save_factors(
    checkpoint: Checkpoint,
    name: str,
    values: Mapping[str, object],
    sides: list[Factors],
    others: Pieces[str] | None = None,
) -> None:
    """Write some sets of factors as one entry, and any `others` with them. Collective."""
    pieces: Pieces[str] = others or Pieces({}, {}, {})
    for side, factors in enumerate(sides):
        pieces |= factors.pieces.renamed({node: _name(side, node) for node in factors.logs})
    logs = [[[*node, log] for node, log in factors.logs.items()] for factors in sides]
    checkpoint.save(name, {**values, "logs": logs}, pieces)


def load_factors(checkpoint: Checkpoint, name: str) -> tuple[list[Factors], Pieces[str]]:
    """What `save_factors` wrote, on any number of ranks. Collective."""
    saved, pieces, sides = checkpoint.recall(name), checkpoint.load_pieces(name), []
    assert saved
    for side, rows in enumerate(saved["logs"]):
        logs = {Node(*row[:-1]): row[-1] for row in rows}
        sides.append(Factors(pieces.renamed({_name(side, node): node for node in logs}), logs))
    factors = {_name(side, node) for side, own in enumerate(sides) for node in own.logs}
    return sides, pieces.without(factors)


def _name(side: int, node: Node) -> str:
    return "_".join(map(str, (side, *node)))


@dataclass(frozen=True, eq=False)
class OtherSide:
    """The factors B of the bond's other side. With a `mirror` they are the images of `factors`."""

    factors: Factors
    mirror: Chain | None = None

    def key(self, node: Node) -> Node:
        """Where a node's B is found among the factors."""
        return self.mirror.conjugate(node) if self.mirror else node

    def keys(self, node: Node) -> list[Node]:
        """The same, or nothing if the node has no B."""
        return [self.key(node)] if self.width(node) else []

    def width(self, node: Node) -> int:
        """The number of B's columns."""
        return self.factors.width(self.key(node))

    def log(self, node: Node) -> float:
        """The log of B's norm."""
        return self.factors.logs[self.key(node)]

    def columns(self, node: Node, fetched: Mapping[Node, Floats], dtype: type) -> Floats:
        """B, with the norm 1, from the pieces that this rank has fetched."""
        piece = fetched[self.key(node)]
        if self.mirror is None:
            return piece.astype(dtype, copy=False)
        return np.multiply(piece, self.mirror.mirror_signs(node)[:, None], dtype=dtype)
