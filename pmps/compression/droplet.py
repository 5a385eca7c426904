"""A droplet with only the Schmidt states above a cutoff, and its environments."""

from dataclasses import dataclass

import numpy as np

from pmps.arrays import Floats
from pmps.compression.crossing import arrivals_across, largest_node
from pmps.compression.environments import Compressed, OfCompression
from pmps.compression.factors import Factors
from pmps.compression.finite import compress_row
from pmps.compression.open_chain import Surroundings
from pmps.compression.projection import Compression, holders_of
from pmps.compression.row import Link, Row
from pmps.mps.bonds import Edge, Node, PlacedNode
from pmps.mps.chain import Chain
from pmps.mps.compressed import CompressedChain
from pmps.parallel.ranks import Ranks
from pmps.run import Run
from pmps.transfer.cost import IDLE_BYTES
from pmps.transfer.environments import DropletEnvironments


@dataclass(frozen=True, eq=False)
class DropletCompression(Compression):
    """The exact chain ends in the state `edge`, and then has the squared norm e^log_norm."""

    edge: Floats
    log_norm: float


def edge_factors(ranks: Ranks, node: Node, state: Floats) -> Factors:
    """Those of a bond with one state. Collective."""
    norm = float(np.linalg.norm(state))
    own = {node: (state[:, None] / norm, float(np.log(norm)))}
    return Factors.of(ranks, {} if ranks.rank else own)


def _links(chain: Chain, orbitals: range) -> list[Link]:
    graph = chain.graph
    return [
        Link(chain.blocks, arrivals_across(graph.orbital(j), chain.log_weights(j), False))
        for j in orbitals
    ]


def _ends(ranks: Ranks, chain: Chain, edge: Floats) -> tuple[Factors, Factors]:
    first, last = (chain.graph.root_node(bond) for bond in (0, len(chain.graph.orbitals)))
    return edge_factors(ranks, first, np.ones(1)), edge_factors(ranks, last, edge)


def compress_droplet(
    run: Run, chain: Chain, edge: Floats, cutoff: float, name: str
) -> DropletCompression:
    """Sweep, or resume the sweeps that are saved under `name`. Collective."""
    graph, ranks = chain.graph, run.ranks
    links, ends = _links(chain, range(len(graph.orbitals))), _ends(ranks, chain, edge)
    row = Row(links, ends, largest_node(chain.blocks.sizes, graph.orbitals), "the droplet's states")
    one: Floats = np.ones(1)
    first, last = (dict.fromkeys(end.logs, one) for end in ends)
    small = compress_row(run, row, (first, last), cutoff, name, IDLE_BYTES)
    schmidt: dict[Node, Floats] = {
        PlacedNode.of(node, bond): own
        for bond, values in enumerate(small.schmidt)
        for node, own in values.items()
    }
    placed = graph.restricted_to(schmidt)
    holders = holders_of(placed, {node: len(own) for node, own in schmidt.items()}, ranks.size)
    tensors: dict[Edge, Floats] = {}
    for orbital in placed.orbitals:
        made = small.tensors.pop(0)
        keys = {edge: (Node(*edge.source[:3]), Node(*edge.target[:3])) for edge in orbital.edges}
        orders = ((key, holders[edge.target]) for edge, key in keys.items() if key in made.shapes)
        own = made.fetch(ranks, orders)
        for own_edge, key in keys.items():
            if holders[own_edge.target] == ranks.rank:
                shape = len(schmidt[own_edge.target]), len(schmidt[own_edge.source])
                tensors[own_edge] = own[key] if key in own else np.zeros(shape)
    compressed = CompressedChain(
        placed, chain.blocks, chain.geometry, schmidt, holders, tensors, None
    )
    return DropletCompression(compressed, chain, small.cut_away, edge, small.log_norm)


class CompressedDropletEnvironments(OfCompression, DropletEnvironments):
    """Its `edge` is the one kept state of the last bond."""

    compression: DropletCompression

    def __init__(self, run: Run, compressed: Compressed, name: str) -> None:
        self.adopt(compressed)
        super().__init__(run, self.compression.chain, name, np.ones(1))

    def surroundings(self, start: int, stop: int) -> Surroundings:
        exact, edge = self.compression.exact, self.compression.edge
        self.around(start, stop)  # for the level weights
        before, behind = range(start), range(stop, len(exact.graph.orbitals))
        ends = _ends(self.run.ranks, exact, edge)
        return Surroundings(
            _links(exact, before), _links(exact, behind), ends, self.compression.log_norm
        )
