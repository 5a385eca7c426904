"""From the weights of each charge and momentum to an entanglement spectrum."""

from collections.abc import Callable, Sequence
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from pmps.arrays import Floats
from pmps.errors import ComputationError
from pmps.measure.results import Spectrum
from pmps.mps.bonds import Node
from pmps.parallel.world import assign
from pmps.transfer.canonical import Label
from pmps.transfer.engine import Engine
from pmps.transfer.environment import Environment
from pmps.transfer.halves import Mirror
from pmps.transfer.schmidt import factorise, mirrored_weights, resolved_weights

_LARGEST_BLOCK_LEFT_TO_RANK_0 = 200
_COST_EXPONENT = 2.5  # below 3, since the larger a block, the more its rank falls short
_HIGHEST_FLOOR = 1e-6


class Weights(NamedTuple):
    """One block's Schmidt weights and their floor, both times e^log."""

    label: Label
    character: int
    values: Floats
    floor: float
    log: float


class _Block(NamedTuple):
    """Where a node of one environment meets one of the other."""

    size: int
    left: Node
    right: Node
    label: Label
    log: float


def _blocks(
    before: Environment, behind: Environment, meeting: Sequence[tuple[Node, Node, Label]]
) -> list[_Block]:
    """Those that aren't zero, the largest first."""
    present, blocks = (before.norms > 0, behind.norms > 0), []
    for left, right, label in meeting:
        i, j = before.layout.index[left, left], behind.layout.index[right, right]
        if present[0][i] and present[1][j]:
            size, log = before.layout.shapes[left, left].rows, before.logs[i] + behind.logs[j]
            blocks.append(_Block(size, left, right, label, float(log)))
    return sorted(blocks, key=lambda block: -block.size)


def split_weights(
    engine: Engine,
    before: Environment,
    behind: Environment,
    meeting: Sequence[tuple[Node, Node, Label]],
    mirror: Mirror | None = None,
) -> list[Weights]:
    """The weights where each node of `before` meets one of `behind`. Collective.

    Rank 0 takes the small blocks. The large ones, which would otherwise take much of a run, are
    shared out over all ranks and threads. Partners under the `mirror` have the same weights.
    """
    world, mirror = engine.world, mirror or {}
    alike: dict[Node, list[_Block]] = {}
    for block in _blocks(before, behind, meeting):
        partner = mirror[block.left][0] if block.left in mirror else block.left
        alike.setdefault(min(block.left, partner), []).append(block)

    sizes = [block.size for block, *_ in alike.values()]
    costs = [size**_COST_EXPONENT for size in sizes if size > _LARGEST_BLOCK_LEFT_TO_RANK_0]
    owners = assign(costs, world.size) + [0] * (len(sizes) - len(costs))
    jobs = []
    for blocks, rank in zip(alike.values(), owners):
        left, right = blocks[0].left, blocks[0].right
        matrices = [before.matrix.fetch((left, left), rank)]
        if left not in mirror or mirror[left][0] != left:
            matrices.append(behind.matrix.fetch((right, right), rank))
        if rank == world.rank:
            jobs.append((blocks, matrices))

    found: list[Weights] = []

    def solve(job: tuple[Sequence[_Block], Sequence[Callable[[], Floats]]]) -> None:
        blocks, matrices = job
        if not engine.journal.signalled():
            factors = [factorise(assemble()) for assemble in matrices]
            if len(blocks) > 1:  # partners differ in this order only, and this one resolves more
                factors.sort(key=lambda factor: len(factor.rows))
            if len(factors) == 1:
                weights = mirrored_weights(factors[0], mirror[blocks[0].left][1])
            else:
                weights = resolved_weights(*factors)
            found.extend([Weights(b.label, b.size, *weights, b.log) for b in blocks])

    engine.kernel.team.queue(solve, jobs)
    engine.journal.poll()
    return sorted(
        (weights for part in world.collect(found) for weights in part), key=attrgetter("label")
    )


def spectrum_of(
    blocks: Sequence[Weights], truncated: bool, log_norm: float | None = None, partial: bool = False
) -> Spectrum:
    """The spectrum, normalised by its own sum unless the log of the true norm is given.

    A high floor would spoil the entropy, and is an error unless the spectrum is `partial` anyway.
    """
    logs = np.concatenate([np.zeros(0), *(np.log(block.values) + block.log for block in blocks)])
    floors = np.array([np.log(block.floor) + block.log for block in blocks])
    total = float(np.logaddexp.reduce(logs))
    if not np.isfinite(total) or (not partial and floors.max() - total > np.log(_HIGHEST_FLOOR)):
        raise ComputationError(
            "the overlap matrices aren't positive beyond rounding, so there is no spectrum to "
            "report. Drop any -eps_… options, or lower --pmax or --perimeter"
        )
    log_norm = total if log_norm is None else log_norm
    order = np.argsort(-logs, kind="stable")
    counts = [len(block.values) for block in blocks]
    charges, momenta, fields = (np.array(column) for column in zip(*(b.label for b in blocks)))
    return Spectrum(
        xi=log_norm - logs[order],
        charge=np.repeat(charges, counts)[order],
        momentum=np.repeat(momenta, counts)[order],
        field=np.repeat(fields, counts)[order],
        block_charge=charges,
        block_momentum=momenta,
        block_character=np.array([min(block.character, 2**62) for block in blocks]),
        block_floor=log_norm - floors,
        truncated=truncated,
    )
