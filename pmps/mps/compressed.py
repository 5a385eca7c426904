"""An MPS whose nodes hold only the Schmidt states above a cutoff.

Its graph has some of the exact chain's nodes. Every edge has a small dense tensor, the empty
orbital's too, with the geometry's weight in it. It lies on the rank that holds the edge's target.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from pmps.arrays import Floats
from pmps.linalg.held_products import Held
from pmps.mps.bonds import Edge, Node
from pmps.mps.chain import Chain
from pmps.mps.graph import Graph, Orbital
from pmps.run import Run


@dataclass(frozen=True, eq=False)
class CompressedChain(Chain):
    """`schmidt` are each node's Schmidt values as the sweeps found them.

    The gauge is that in which both overlap matrices are close to diag(schmidt). `tensors` are this
    rank's, with a row for each of the target's states. `signs` is None without a mirror.
    """

    schmidt: Mapping[Node, Floats]
    holders: Mapping[Node, int]
    tensors: Mapping[Edge, Floats]
    signs: Mapping[Node, Floats] | None

    def within(self, graph: Graph, cutoff: float) -> "CompressedChain":
        """The same with fewer levels and a coarser cutoff. A cell's root and its image stay."""
        roots = {edge.source for edge in self.graph.root_path} if graph.periodic else set()
        roots |= set(map(self.conjugate, roots)) if self.signs else set()
        counts = {
            node: max(np.count_nonzero(values**2 > cutoff), node in roots)
            for node, values in self.schmidt.items()
        }
        p_max = graph.bonds.p_max
        if graph.periodic:
            nodes = {node for orbital in graph.orbitals for node in orbital.sources}
        else:
            graph, nodes = replace(self.graph, bonds=graph.bonds), set(counts)
        return replace(
            self,
            graph=graph.restricted_to(n for n in nodes if counts.get(n) and n.level <= p_max),
            schmidt={node: own[: counts[node]] for node, own in self.schmidt.items()},
            signs=self.signs and {node: own[: counts[node]] for node, own in self.signs.items()},
            tensors={
                edge: own[: counts[edge.target], : counts[edge.source]]
                for edge, own in self.tensors.items()
            },
        )

    def dimension(self, node: Node) -> int:
        return len(self.schmidt[node])

    def holder(self, node: Node) -> int:
        return self.holders[node]

    def factor(self, edge: Edge, transposed: bool) -> Held:
        """An edge's tensor, for the transfer operator."""
        tensor = self.tensors.get(edge)
        return Held(
            self.holders[edge.target], tensor.T if transposed and tensor is not None else tensor
        )

    def applied(self, edge: Edge, columns: Floats, run: Run) -> Floats:
        own = self.tensors[edge] @ columns if edge in self.tensors else np.zeros(0)
        return run.ranks.collect(own)[self.holders[edge.target]]

    def has_mirror(self) -> bool:
        return self.signs is not None

    def mirror_signs(self, node: Node) -> Floats:
        assert self.signs is not None
        return self.signs[node]

    def log_weights(self, j: int, orbital: Orbital | None = None) -> Floats:
        assert orbital is None
        return np.zeros(len(self.graph.orbital(j).edges))
