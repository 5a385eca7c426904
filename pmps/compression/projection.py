"""From the factors of both sides to the compressed MPS.

With BᵀA = U·S·Vᵀ on each node, S are its Schmidt values. For those above the cutoff, the columns of
A·V/√S and of B·U/√S are dual bases, and a tensor is a block written in them:

    T = (B·U/√S)′ᵀ · C^m · (A·V/√S).

All of this is in double precision. So T is the exact MPS with a projector on each bond, however
roughly the factors were found.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import exp
from typing import Any, NamedTuple, Self

import numpy as np
import scipy.linalg

from pmps.arrays import Floats
from pmps.compression.factors import OtherSide
from pmps.compression.sweeps import Swept
from pmps.linalg.tiles import TILE, panel_count
from pmps.mps.bonds import Edge, Node
from pmps.mps.chain import Chain
from pmps.mps.compressed import CompressedChain
from pmps.mps.graph import Graph, Orbital
from pmps.parallel.pieces import Pieces, SharedJobs
from pmps.parallel.ranks import Ranks, assign
from pmps.run import Run
from pmps.transfer.cut_away import CutAway

_SVD_COST = 14.0  # multiply-adds of a matrix product, for each cubed column
_HEAVY = 0.1  # a weight that only the root has


class SideBasis(NamedTuple):
    """One side's basis on each node: its factor's piece, times `mixing`, times e^logs[node]."""

    side: OtherSide
    mixing: Pieces[Node]
    logs: Mapping[Node, float]


@dataclass(frozen=True, eq=False)
class Compression:
    """The compressed chain, and the exact one that it was made from."""

    chain: CompressedChain
    exact: Chain
    cut_away: CutAway

    def within(self, graph: Graph, factor: float) -> Self:
        """A rung: that of a lower level's graph, with a cutoff that is coarser by this factor.

        On a thin cylinder the weights lie far apart, and then it is coarse enough to drop one.
        """
        weights = {node: values**2 for node, values in self.chain.schmidt.items()}
        least = min(float(own.min()) for own in weights.values())
        cutoff = max(factor * self.cut_away.cutoff, 1.01 * least * (least < _HEAVY))
        cut_away, p_max = CutAway(cutoff), graph.bonds.p_max
        for orbital in (graph if graph.periodic else self.chain.graph).orbitals:
            on_bond = [weights[n] for n in orbital.sources if n in weights and n.level <= p_max]
            cut_away = cut_away.including(np.concatenate([np.zeros(0), *on_bond]))
        return replace(
            self,
            chain=self.chain.within(graph, cutoff),
            exact=replace(self.exact, graph=graph),
            cut_away=cut_away._replace(below=cut_away.below + self.cut_away.below),
        )

    @property
    def own_bytes(self) -> int:
        """What this rank holds of it."""
        return sum(tensor.nbytes for tensor in self.chain.tensors.values())


@dataclass(frozen=True, eq=False)
class CellCompression(Compression):
    """That of the infinite cylinder, with its two dual bases and the cells that were swept."""

    before: SideBasis
    behind: SideBasis
    cells: int

    @property
    def own_bytes(self) -> int:
        held: list[Mapping[Any, Floats]] = [self.chain.tensors]
        for basis in (self.before, self.behind):
            held += [basis.side.factors.pieces.own, basis.mixing.own]
        return sum({id(array): array.nbytes for own in held for array in own.values()}.values())


class _Split(NamedTuple):
    """Two pieces' BᵀA = left · diag(values) · rightᵀ. If symmetric, left = right · `signs`."""

    left: Floats
    values: Floats
    right: Floats
    signs: Floats | None = None


class _Kept(NamedTuple):
    """What all ranks know of a node: its Schmidt values, and its states' signs in a mirror."""

    values: Floats
    signs: Floats


def project(run: Run, chain: Chain, swept: Swept) -> CellCompression:
    """Collective."""
    graph, ranks = chain.graph, run.ranks
    before, behind = swept.before, swept.behind
    kept: dict[Node, _Kept] = {}
    rights: dict[Node, Floats] = {}
    lefts: dict[Node, Floats] = {}
    cut_away = CutAway(swept.cutoff)
    for bond in range(len(graph.orbitals)):
        nodes = [n for n in graph.nodes(bond) if before.width(n) and behind.width(n)]
        if not any(node in kept for node in nodes):  # or else its mirror image has done it
            splits = _split(run, chain, swept, nodes)
            found, weights = _above_cutoff(ranks, chain, swept, bond, splits)
            kept |= found
            cut_away = cut_away.including(weights)
            for node in list(splits):
                _add_mixing(node, splits.pop(node), kept, behind, rights, lefts)
        run.checkpoint.poll()
    small = graph.restricted_to(kept)
    nodes = [node for orbital in small.orbitals for node in orbital.sources]
    # In this gauge the two sides' overlap matrices are alike.
    logs = {node: (before.logs[node] - behind.log(node)) / 2 for node in nodes}
    bases = (
        SideBasis(OtherSide(before), Pieces.of(ranks, rights), logs),
        SideBasis(behind, Pieces.of(ranks, lefts), {node: -log for node, log in logs.items()}),
    )
    schmidt = {node: kept[node].values for node in nodes}
    holders = holders_of(small, {n: len(v) for n, v in schmidt.items()}, ranks.size, behind)
    tensors: dict[Edge, Floats] = {}
    for j, orbital in enumerate(small.orbitals):
        made = Pieces.of(ranks, _tensors(run, chain, j, orbital, *bases))
        tensors |= made.fetch(ranks, ((edge, holders[edge.target]) for edge in orbital.edges))
        run.checkpoint.poll()
    signs = {node: kept[node].signs for node in nodes} if behind.mirror else None
    compressed = CompressedChain(
        small, chain.blocks, chain.geometry, schmidt, holders, tensors, signs
    )
    return CellCompression(compressed, chain, cut_away, *bases, swept.cells)


def _images(node: Node, behind: OtherSide) -> set[Node]:
    """A node and its mirror image, which share everything."""
    return {node, behind.key(node)}


def _split(run: Run, chain: Chain, swept: Swept, nodes: list[Node]) -> dict[Node, _Split]:
    """This rank's share of one bond's decompositions."""
    before, behind, costs = swept.before, swept.behind, {}
    for node in nodes:
        if behind.key(node) not in costs:
            widths = before.width(node), behind.width(node)
            costs[node] = widths[0] * widths[1] * (chain.dimension(node) + _SVD_COST * min(widths))
    shared = SharedJobs(run.ranks, costs)
    ours = shared.fetch(before.pieces, lambda node: [node])
    theirs = shared.fetch(behind.factors.pieces, behind.keys)

    def work(node: Node) -> _Split:
        overlaps = behind.columns(node, theirs, float).T @ ours[node].astype(float, copy=False)
        if behind.mirror and behind.key(node) == node:
            values, vectors = np.linalg.eigh(overlaps)
            order = np.argsort(-np.abs(values))
            vectors, signs = vectors[:, order], np.where(values[order] < 0, -1.0, 1.0)
            return _Split(vectors * signs, np.abs(values[order]), vectors, signs)
        try:
            left, values, right = np.linalg.svd(overlaps, full_matrices=False)
        except np.linalg.LinAlgError:  # divide and conquer fails on rare matrices
            left, values, right = scipy.linalg.svd(overlaps, False, lapack_driver="gesvd")
        return _Split(left, values, right.T)

    return shared.run(work)


def _above_cutoff(
    ranks: Ranks, chain: Chain, swept: Swept, bond: int, splits: dict[Node, _Split]
) -> tuple[dict[Node, _Kept], Floats]:
    """What a bond and its image keep, and all of the bond's weights."""
    before, behind = swept.before, swept.behind
    found: dict[Node, _Kept] = {}
    for part in ranks.collect({n: (split.values, split.signs) for n, split in splits.items()}):
        for node, (values, signs) in part.items():
            own = _Kept(values, np.ones(len(values)) if signs is None else signs)
            found |= dict.fromkeys(_images(node, behind), own)
    logs = {node: before.logs[node] + behind.log(node) for node in sorted(found)}
    with np.errstate(divide="ignore"):
        log_values = {node: np.log(found[node].values) + log for node, log in logs.items()}
    on_bond = np.concatenate([log_values[n] for n in chain.graph.nodes(bond) if n in found])
    log_norm = np.logaddexp.reduce(2 * on_bond) / 2
    # The root stays whatever the cutoff, so that there is always a state.
    roots = {n for edge in chain.graph.root_path for n in _images(edge.source, behind)}
    kept = {}
    for node in logs:
        values = np.exp(log_values[node] - log_norm)
        if count := max(np.count_nonzero(values**2 > swept.cutoff), node in roots):
            kept[node] = _Kept(values[:count], found[node].signs[:count])
    return kept, np.exp(2 * (on_bond - log_norm))


def _add_mixing(
    node: Node,
    split: _Split,
    kept: Mapping[Node, _Kept],
    behind: OtherSide,
    rights: dict[Node, Floats],
    lefts: dict[Node, Floats],
) -> None:
    """V/√S and U/√S. In the mirror image they change places."""
    if node not in kept:
        return
    count = len(kept[node].values)
    roots = np.sqrt(split.values[:count])
    rights[node], lefts[node] = split.right[:, :count] / roots, split.left[:, :count] / roots
    if behind.mirror and (image := behind.key(node)) != node:
        alike = behind.mirror.mirror_signs(node)[0] == behind.mirror.mirror_signs(image)[0]
        rights[image], lefts[image] = lefts[node], rights[node] if alike else -rights[node]


def tensor_cost(edge: Edge, widths: Mapping[Node, int]) -> float:
    """The multiply-adds of T·X·Tᵀ, for a symmetric X."""
    rows, columns = widths[edge.target], widths[edge.source]
    return rows * columns * (columns + 0.6 * rows)


def holders_of(
    graph: Graph, widths: dict[Node, int], ranks: int, behind: OtherSide | None = None
) -> dict[Node, int]:
    """Balance the work of each orbital. A node and its image must have one holder."""
    costs = dict.fromkeys(widths, 0.0)
    for edge in (edge for orbital in graph.orbitals for edge in orbital.edges):
        costs[edge.target] += tensor_cost(edge, widths)
    holders: dict[Node, int] = {} if graph.periodic else {graph.root_node(0): 0}
    for orbital in graph.orbitals:
        images = (_images(node, behind) if behind else {node} for node in orbital.targets)
        groups = sorted({tuple(sorted(own)) for own in images})
        groups = [group for group in groups if group[0] not in holders]
        owners = assign([sum(costs[node] for node in group) for group in groups], ranks)
        holders |= {node: owner for group, owner in zip(groups, owners) for node in group}
    return holders


def _tensors(
    run: Run, chain: Chain, j: int, orbital: Orbital, before: SideBasis, behind: SideBasis
) -> dict[Edge, Floats]:
    """This rank's share of the tensors of orbital j."""
    sizes, costs = chain.blocks.sizes, {}
    for edge in orbital.edges:
        rows, columns = behind.side.width(edge.target), before.side.width(edge.source)
        kernel = 2 * sizes.cost(edge.block) * TILE * panel_count(columns) if edge.block else 0
        costs[edge] = kernel + rows * columns * (chain.dimension(edge.target) + rows + columns)
    shared = SharedJobs(run.ranks, costs)
    sources = shared.fetch(before.side.factors.pieces, lambda edge: [edge.source])
    rights = shared.fetch(before.mixing, lambda edge: [edge.source])
    targets = shared.fetch(behind.side.factors.pieces, lambda edge: behind.side.keys(edge.target))
    lefts = shared.fetch(behind.mixing, lambda edge: [edge.target])
    log_weights = dict(zip(orbital.edges, chain.log_weights(j, orbital)))

    def work(edge: Edge) -> Floats:
        columns = before.side.columns(edge.source, sources, float)
        if edge.block:
            columns = chain.blocks.multiply(edge.block, False, columns, run)
        block = behind.side.columns(edge.target, targets, float).T @ columns
        tensor: Floats = lefts[edge.target].T @ block @ rights[edge.source]
        tensor *= exp(log_weights[edge] + before.logs[edge.source] + behind.logs[edge.target])
        return tensor

    return shared.run(work)
