"""The particle cut's weights by graded vectors, which no cancellation spoils; see linalg/graded.py.

It takes several times as long as overlap matrices, and every rank holds all vectors.
"""

from math import log

import numpy as np

from pmps.linalg.graded import Graded, SingularValues, join, singular_values
from pmps.log import log as logger
from pmps.measure.spectrum import Weights
from pmps.measure.window import Window
from pmps.mps.bonds import Edge, Node
from pmps.mps.chain import Chain
from pmps.transfer.environments import TiledEnvironments
from pmps.transfer.overlap_matrix import OverlapMatrix
from pmps.transfer.schmidt import factorise

# Rounding leaves up to 1e-13 of an exact zero. True values come near that only at high levels.
_ZERO, _CLEAR_GAP = 1e-11, 30.0
# A level's relative error is 2·error/√weight. A floor's promise holds for any that exceeds this.
_NEGLIGIBLE_ERROR = 1e-9

Vectors = dict[Node, Graded]


def graded_bytes(chain: Chain, window: Window) -> float:
    """Two square matrices for each node, on four bonds."""
    orbitals = (orbital for part in window.orbitals for orbital in part)
    return 8.0 * 8 * max(sum(chain.dimension(n) ** 2 for n in own.targets) for own in orbitals)


def _as_vectors(side: OverlapMatrix) -> Vectors:
    """On every rank. Collective."""
    vectors = {}
    for pair, scale in zip(side.layout.shapes, side.logs):
        rows = factorise(side.matrix.everywhere(pair).copy()).rows
        if len(rows):
            vectors[pair[0]] = Graded.of(rows.T, scale / 2)
    return vectors


def _cross(
    environments: TiledEnvironments, window: Window, backward: bool, vectors: Vectors, zero: float
) -> Vectors:
    """Take part A forwards across the window, or part B backwards. Ranks share out the nodes."""
    chain, run = environments.chain, environments.run
    steps = list(zip(range(window.start, window.stop), window.orbitals[backward]))

    def moved(edge: Edge, log_weight: float) -> Graded:
        part = vectors[edge.target if backward else edge.source]
        if edge.block:
            part = part._replace(basis=chain.blocks.multiply(edge.block, backward, part.basis, run))
        return part._replace(log=part.log + log_weight)

    def joined(node: Node) -> Graded | None:
        return join([moved(*arrival) for arrival in arrivals[node]], zero)

    for done, (j, orbital) in enumerate(steps[::-1] if backward else steps):
        logger.debug("part %s: orbital %d of %d", "AB"[backward], done + 1, len(steps))
        arrivals: dict[Node, list[tuple[Edge, float]]] = {}
        for edge, log_weight in zip(orbital.edges, chain.log_weights(j, orbital)):
            near, far = (edge.target, edge.source) if backward else (edge.source, edge.target)
            if near in vectors:
                arrivals.setdefault(far, []).append((edge, log_weight))
        busy = [node for node, own in arrivals.items() if any(edge.block for edge, _ in own)]
        found = run.ranks.share({node: chain.dimension(node) ** 3 for node in busy}, joined)
        passing = {node: moved(*own[0]) for node, own in arrivals.items() if node not in found}
        vectors = passing | {node: part for node, part in found.items() if part}
        run.checkpoint.poll()
    return vectors


def _schmidt_values(
    environments: TiledEnvironments, window: Window, ends: tuple[Vectors, Vectors], zero: float
) -> dict[Node, SingularValues]:
    part_a = _cross(environments, window, False, ends[0], zero)
    part_b = _cross(environments, window, True, ends[1], zero)
    nodes = sorted(node for node in part_b if window.partner(node) in part_a)
    return environments.run.ranks.share(
        {node: environments.chain.dimension(node) ** 3 for node in nodes},
        lambda node: singular_values(part_a[window.partner(node)], part_b[node], zero),
    )


def _widened(found: SingularValues, coarser: SingularValues | None) -> SingularValues:
    """The error is at least what a coarser notion of zero changes."""
    other = np.zeros(len(found.values))
    if coarser:
        shared = coarser.values[: len(other)]
        other[: len(shared)] = shared * np.exp(min(coarser.log - found.log, 300))
    return found._replace(error=max(found.error, 3 * np.abs(found.values - other).max()))


def graded_weights(
    environments: TiledEnvironments, window: Window, ends: tuple[OverlapMatrix, OverlapMatrix]
) -> list[Weights]:
    """From R before the window and L behind it."""
    chain, vectors = environments.chain, (_as_vectors(ends[0]), _as_vectors(ends[1]))
    found = _schmidt_values(environments, window, vectors, _ZERO)
    if min(values.faintest for values in found.values()) < _CLEAR_GAP * _ZERO:
        coarser = _schmidt_values(environments, window, vectors, _CLEAR_GAP * _ZERO)
        found = {node: _widened(values, coarser.get(node)) for node, values in found.items()}
    blocks = []
    for (node, own), empty in zip(found.items(), window.log_empty_crossing(chain, list(found))):
        if (unit := max(own.values[0], own.error)) > 0:
            values, error = own.values / unit, own.error / unit
            floor = 20 * error * min(1.0, 2 * error / _NEGLIGIBLE_ERROR)
            weights = values[values**2 > floor] ** 2
            scale = 2 * (own.log + log(unit) - empty)
            blocks.append(Weights(window.label(node), chain.dimension(node), weights, floor, scale))
    return blocks
