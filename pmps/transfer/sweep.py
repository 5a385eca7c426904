"""Moving an environment over many orbitals, so that a checkpoint can resume the move."""

import logging
from collections.abc import Callable

import numpy as np

from pmps.mps.bonds import Node
from pmps.transfer.environment import Environment, Transfer, diagonal_layout

log = logging.getLogger("pmps")


def sweep(
    transfer: Transfer,
    name: str,
    start: Environment,
    bonds: range,
    move: Callable[[Environment, int], Environment],
    nodes: Callable[[int], tuple[Node, ...]],
) -> Environment:
    """From the first of `bonds` to the last. `move(environment, j)` crosses orbital j."""
    journal, environment, done = transfer.engine.journal, start, 0
    if saved := journal.recall(name):
        done = saved["done"]
        layout = diagonal_layout(transfer.engine, transfer.ket, nodes(bonds[done]))
        environment = Environment(journal.load(name, layout), np.array(saved["logs"]))
    for position in range(done + 1, len(bonds)):
        environment = move(environment, min(bonds[position - 1], bonds[position]))
        log.debug("sweeping: orbital %d of %d", position, len(bonds) - 1)
        if journal.due() or position == len(bonds) - 1:
            values = {"done": position, "logs": environment.logs.tolist()}
            journal.save(name, values, environment.matrix)
    return environment
