"""The MPS and its transfer operator as assembled sparse matrices, for small P_max.

The bond space is all layers of the unit cell in a row. The assembled E acts over one orbital on
the diagonal blocks of all layers, so its spectrum is the cell's, with all its roots.
"""

from collections.abc import Iterator
from itertools import accumulate, product
from math import prod
from typing import Any

import numpy as np
import scipy.sparse

from pmps.linalg.tiles import BlockMatrix, Layout
from pmps.mps.bonds import Edge, Node
from pmps.mps.chain import Chain
from pmps.mps.compressed import CompressedChain
from pmps.parallel.ranks import assign
from pmps.run import Run
from pmps.states.species import ONE_DOWN, by_species


def node_spans(chain: Chain, power: int = 1) -> tuple[dict[Node, slice], int]:
    """Where each node's states (or with power 2, its block of X) lie, and the total length."""
    nodes = [node for orbital in chain.graph.orbitals for node in orbital.sources]
    starts = list(accumulate((chain.dimension(node) ** power for node in nodes), initial=0))
    return dict(zip(nodes, map(slice, starts, starts[1:]))), starts[-1]


def _own_blocks(run: Run, chain: Chain, edges: list[Edge]) -> Iterator[tuple[Edge, Any]]:
    """This rank's edges, each with its block as a sparse matrix."""
    if isinstance(chain, CompressedChain):
        yield from ((edge, scipy.sparse.coo_array(own)) for edge, own in chain.tensors.items())
        return
    keys = list(dict.fromkeys(edge.block for edge in edges if edge.block))
    owners = assign([prod(chain.blocks.sizes.shape(key)) for key in keys], run.ranks.size)
    own = {key: chain.blocks.dense(key, run) for key, r in zip(keys, owners) if r == run.ranks.rank}
    for position, edge in enumerate(edges):
        if edge.block in own:
            yield edge, scipy.sparse.coo_array(own[edge.block])
        elif edge.block is None and position % run.ranks.size == run.ranks.rank:
            yield edge, scipy.sparse.identity(chain.dimension(edge.source), format="coo")


def _matrix_places(chain: Chain) -> dict[int, int]:
    """Each content's place among the matrices, with the up particles running fastest."""
    graph = chain.graph
    most = max(1, *(int(np.max(by_species(own.contents))) for own in graph.orbitals))
    counts = product(range(most + 1 if graph.bonds.state.species > 1 else 1), range(most + 1))
    return {ups + ONE_DOWN * downs: place for place, (downs, ups) in enumerate(counts)}


def assemble_matrices(run: Run, chain: Chain) -> list[Any]:
    """C⁰, C¹, … as the solver's sparse matrices. Ranks share out the blocks by their size."""
    spans, size = node_spans(chain)
    weights = {
        edge: weight
        for j, orbital in enumerate(chain.graph.orbitals)
        for edge, weight in zip(orbital.edges, np.exp(chain.log_weights(j)))
    }
    places = _matrix_places(chain)
    parts = [[(np.zeros(0), np.zeros(0, int), np.zeros(0, int))] for _ in places]
    for edge, block in _own_blocks(run, chain, list(weights)):
        top, left = spans[edge.target].start, spans[edge.source].start
        values = weights[edge] * block.data
        parts[places[edge.content]].append((values, top + block.row, left + block.col))
    matrices = []
    while parts:
        values, rows, columns = map(np.concatenate, zip(*parts.pop(0)))
        entries = scipy.sparse.coo_array((values, (rows, columns)), shape=(size, size))
        matrices.append(run.solver.sparse(entries))
    return matrices


def assembled_fixed_point(
    run: Run, chain: Chain, layout: Layout, bond: int, backward: bool, tolerance: float
) -> BlockMatrix | None:
    """The fixed point from E = Σ C^m ⊗ C^m, each rank building its own rows."""
    matrices = [run.solver.whole(matrix) for matrix in assemble_matrices(run, chain)]
    if backward:
        matrices = [matrix.T.tocsr() for matrix in matrices]
    (spans, _), (blocks, size) = node_spans(chain), node_spans(chain, 2)
    places = _matrix_places(chain)
    incoming: dict[Node, list[tuple[int, Node]]] = {node: [] for node in spans}
    for orbital in chain.graph.orbitals:
        for edge in orbital.edges:
            row, column = (edge.source, edge.target) if backward else (edge.target, edge.source)
            incoming[row].append((places[edge.content], column))

    def rows(first: int, stop: int) -> Any:
        bands = [scipy.sparse.csr_array((0, size))]
        for node, span in blocks.items():
            wanted = slice(max(first - span.start, 0), min(stop, span.stop) - span.start)
            if wanted.stop > wanted.start:
                band = scipy.sparse.csr_array((wanted.stop - wanted.start, size))
                for place, other in incoming[node]:
                    factor = matrices[place][spans[node], spans[other]]
                    part = scipy.sparse.kron(factor, factor, "csr")[wanted]
                    shifted = part.data, part.indices + blocks[other].start, part.indptr
                    band = band + scipy.sparse.csr_array(shifted, shape=band.shape)
                bands.append(band)
        return scipy.sparse.vstack(bands, format="csr")

    start = np.zeros(size)
    for j in range(len(chain.graph.orbitals)):
        start[blocks[chain.graph.root_node(j)]] = 1
    # This residual is over one orbital and all layers, which says less than the cell's.
    vector = run.solver.leading_of_rows(size, rows, start, tolerance / 100)
    if vector is None:
        return None
    result = BlockMatrix.zeros(layout)
    for node in chain.graph.nodes(bond):
        block = vector[blocks[node]].reshape(chain.dimension(node), -1)
        result.fill((node, node), (block + block.T) / 2)
    return result
