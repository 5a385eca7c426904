"""The canonical form of an MPS, from its environments.

With R = UᵀU, L = VᵀV and U·Vᵀ = W·S·Zᵀ on each node, the right-canonical matrices are
(ZᵀV)' · C^m · (UᵀW/S). Everything is gathered, so every rank holds the whole result.
"""

from typing import NamedTuple

import numpy as np

from pmps.arrays import Floats
from pmps.mps.bonds import Node
from pmps.mps.graph import Graph
from pmps.results.canonical_form import AnyLabel, CanonicalForm, Label, SpinLabel
from pmps.states.species import by_species
from pmps.transfer.environments import TiledEnvironments
from pmps.transfer.overlap_matrix import OverlapMatrix, Scalar, contract
from pmps.transfer.schmidt import factorise, worst_floor


def label_of(graph: Graph, bond: int, node: Node) -> AnyLabel:
    """A node's quantum numbers."""
    bonds, root = graph.bonds, graph.root_node(bond)
    label = Label(
        (node.charge - root.charge) // bonds.electron, node.level, bonds.field_of(node).name
    )
    if bonds.state.species == 1:
        return label
    gained = bonds.graph.spin(node.field) - bonds.graph.spin(root.field)
    flips = (gained - label.charge * sum(bonds.graph.steps) / 2) / bonds.graph.flip
    return SpinLabel(*label, graph.root_spin(bond) + flips)


class _Gauge(NamedTuple):
    values: Floats
    into: Floats
    out_of: Floats


def _gauges(before: OverlapMatrix, behind: OverlapMatrix, norm: Scalar) -> dict[Node, _Gauge]:
    ranks, gauges = before.layout.ranks, {}
    for position, key in enumerate(before.layout.shapes):
        matrices = before.matrix.gather(key), behind.matrix.gather(key)
        log_scale = before.logs[position] + behind.logs[position] - norm.log

        def decompose(matrices: tuple[Floats, Floats] = matrices, log: float = log_scale) -> _Gauge:
            left, right = map(factorise, matrices)
            w, values, z = np.linalg.svd(left.rows @ right.rows.T, full_matrices=False)
            scaled = values * np.exp(log / 2) / np.sqrt(norm.value)
            kept = (values**2 > worst_floor(left, right)) & (scaled > 1e-140)
            out_of = left.rows.T @ w[:, kept] / values[kept]
            return _Gauge(scaled[kept], z[kept] @ right.rows, out_of)

        if len((gauge := ranks.on_root(decompose)).values):
            gauges[key[0]] = gauge
    return gauges


def canonical_form(environments: TiledEnvironments, start: int) -> CanonicalForm:
    """The whole droplet, or the unit cell that starts at bond `start`."""
    chain, graph = environments.chain, environments.chain.graph
    bonds = range(start, start + len(graph.orbitals) + 1)
    before, behind = environments.at(bonds, bonds)
    norm = contract(before[0], behind[0])
    distinct = len(bonds) - graph.periodic
    gauges = [_gauges(*sides, norm) for sides in zip(before[:distinct], behind)]
    gauges += gauges[:1] * graph.periodic
    tensors = []
    for i, j in enumerate(bonds[:-1]):
        tensor = {}
        for edge, log_weight in zip(graph.orbital(j).edges, chain.log_weights(j)):
            if edge.source in gauges[i] and edge.target in gauges[i + 1]:
                columns = chain.applied(edge, gauges[i][edge.source].out_of, environments.run)
                old, new = (
                    side.logs[side.layout.index[node, node]]
                    for side, node in ((behind[i], edge.source), (behind[i + 1], edge.target))
                )
                block = (
                    np.exp(log_weight + (new - old) / 2) * gauges[i + 1][edge.target].into @ columns
                )
                labels = label_of(graph, j, edge.source), label_of(graph, j + 1, edge.target)
                occupation = (
                    by_species(edge.content) if graph.bonds.state.species > 1 else edge.content
                )
                tensor[occupation, *labels] = block.T
        tensors.append(tensor)
    schmidt = [
        {label_of(graph, j, node): gauge.values for node, gauge in bond.items()}
        for j, bond in zip(bonds, gauges)
    ]
    root = tuple(graph.root_edge(j).occupation for j in bonds[:-1])
    fermionic = graph.bonds.state.fermionic
    return CanonicalForm(
        tuple(schmidt), tuple(tensors), root, graph.periodic, fermionic, (0.0,) * len(bonds)
    )
