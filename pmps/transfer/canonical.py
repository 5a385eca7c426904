"""The canonical form, which keeps charge, momentum and field, and compression by Schmidt weight.

With R = UᵀU, L = VᵀV and U·Vᵀ = W·S·Zᵀ on each node, the right-canonical matrices are
(ZᵀV)' · C^m · (UᵀW/S). Everything is gathered, so every rank holds the whole result.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pmps.arrays import Floats
from pmps.errors import InputError
from pmps.mps.bonds import Node
from pmps.mps.graph import Graph
from pmps.transfer.environment import Environment, Scalar, contract
from pmps.transfer.halves import Halves
from pmps.transfer.schmidt import factorise, worst_floor


class Label(NamedTuple):
    """The particles left of a bond beyond the root's, the level, and the neutral field."""

    charge: int
    momentum: int
    field: str


def label_of(graph: Graph, bond: int, node: Node) -> Label:
    """A node's quantum numbers."""
    charge = (node.charge - graph.root_node(bond).charge) // graph.bonds.electron
    return Label(charge, node.level, graph.bonds.fields[node.field].name)


@dataclass(frozen=True, eq=False)
class CanonicalForm:
    """A right-canonical MPS: Σ_m B^m (B^m)ᵀ = 1, read from left to right.

    `schmidt[j][label]` holds the Schmidt values on the bond before orbital j, and
    `tensors[j][m, left, right]` a block of B^m. An infinite MPS holds one unit cell, whose last
    bond is its first. `discarded[j]` is the weight that compression has taken from bond j.
    """

    schmidt: tuple[Mapping[Label, Floats], ...]
    tensors: tuple[Mapping[tuple[int, Label, Label], Floats], ...]
    root: tuple[int, ...]
    infinite: bool
    fermionic: bool
    discarded: tuple[float, ...]

    @property
    def bond_dimensions(self) -> tuple[int, ...]:
        """The number of Schmidt values on each bond."""
        return tuple(sum(map(len, bond.values())) for bond in self.schmidt)

    def compress(self, cutoff: float = 0.0, max_dimension: int | None = None) -> "CanonicalForm":
        """Keep the weights above `cutoff`, and at most `max_dimension` of them on a bond.

        The result is canonical up to the weight discarded. Its Schmidt values are renormalised.
        """
        if not 0 <= cutoff < 1 or (max_dimension is not None and max_dimension < 1):
            raise InputError("compress needs 0 ≤ cutoff < 1 and max_dimension ≥ 1")
        schmidt, discarded = [], []
        for bond, earlier in zip(self.schmidt, self.discarded):
            weights = np.concatenate(list(bond.values())) ** 2
            order = np.argsort(-weights, kind="stable")
            count = max(min(np.count_nonzero(weights > cutoff), max_dimension or len(order)), 1)
            owners = np.repeat(np.arange(len(bond)), [len(values) for values in bond.values()])
            counts = np.bincount(owners[order[:count]], minlength=len(bond))
            norm = np.sqrt(weights[order[:count]].sum())
            schmidt.append({k: v[:n] / norm for (k, v), n in zip(bond.items(), counts) if n})
            discarded.append(earlier + (1 - earlier) * float(weights[order[count:]].sum()))
        tensors = [
            {
                (m, a, b): block[: len(left[a]), : len(right[b])]
                for (m, a, b), block in tensor.items()
                if a in left and b in right
            }
            for tensor, left, right in zip(self.tensors, schmidt, schmidt[1:])
        ]
        return CanonicalForm(
            tuple(schmidt),
            tuple(tensors),
            self.root,
            self.infinite,
            self.fermionic,
            tuple(discarded),
        )


class _Gauge(NamedTuple):
    values: Floats
    into: Floats
    out_of: Floats


def _gauges(before: Environment, behind: Environment, norm: Scalar) -> dict[Node, _Gauge]:
    world, gauges = before.layout.world, {}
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

        if len((gauge := world.on_root(decompose)).values):
            gauges[key[0]] = gauge
    return gauges


def canonical_form(halves: Halves, start: int) -> CanonicalForm:
    """The whole droplet, or the unit cell that starts at bond `start`."""
    chain, graph = halves.chain, halves.chain.graph
    bonds = range(start, start + len(graph.orbitals) + 1)
    before, behind = halves.at(bonds, bonds)
    norm = contract(before[0], behind[0])
    distinct = len(bonds) - graph.periodic
    gauges = [_gauges(*sides, norm) for sides in zip(before[:distinct], behind)]
    gauges += gauges[:1] * graph.periodic
    tensors = []
    for i, j in enumerate(bonds[:-1]):
        tensor = {}
        for edge, log_weight in zip(graph.orbital(j).edges, chain.log_weights(j)):
            if edge.source in gauges[i] and edge.target in gauges[i + 1]:
                columns = gauges[i][edge.source].out_of
                if edge.block:
                    columns = chain.blocks.kernel.multiply(
                        chain.blocks.block(edge.block, False), columns
                    )
                old, new = (
                    side.logs[side.layout.index[node, node]]
                    for side, node in ((behind[i], edge.source), (behind[i + 1], edge.target))
                )
                block = (
                    np.exp(log_weight + (new - old) / 2) * gauges[i + 1][edge.target].into @ columns
                )
                labels = label_of(graph, j, edge.source), label_of(graph, j + 1, edge.target)
                tensor[edge.occupation, *labels] = block.T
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
