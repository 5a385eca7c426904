"""Moving an environment over many orbitals, so that a checkpoint can resume the move."""

from collections.abc import Callable

import numpy as np

from pmps.log import log
from pmps.mps.bonds import Node
from pmps.transfer.operator import Transfer
from pmps.transfer.overlap_matrix import OverlapMatrix, diagonal_layout


def sweep(
    transfer: Transfer,
    name: str,
    start: OverlapMatrix,
    bonds: range,
    move: Callable[[OverlapMatrix, int], OverlapMatrix],
    nodes: Callable[[int], tuple[Node, ...]],
) -> OverlapMatrix:
    """From the first of `bonds` to the last. `move(environment, j)` crosses orbital j."""
    checkpoint, environment, done = transfer.run.checkpoint, start, 0
    if saved := checkpoint.recall(name):
        done = saved["done"]
        layout = diagonal_layout(transfer.run, transfer.ket, nodes(bonds[done]))
        environment = OverlapMatrix(checkpoint.load(name, layout), np.array(saved["logs"]))
    for position in range(done + 1, len(bonds)):
        environment = move(environment, min(bonds[position - 1], bonds[position]))
        log.debug("sweeping: orbital %d of %d", position, len(bonds) - 1)
        if checkpoint.due() or position == len(bonds) - 1:
            values = {"done": position, "logs": environment.logs.tolist()}
            checkpoint.save(name, values, environment.matrix)
    return environment
