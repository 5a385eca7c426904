"""From the weights of each charge and momentum to an entanglement spectrum."""

from collections.abc import Callable, Mapping, Sequence
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from pmps.arrays import Floats
from pmps.mps.bonds import Node
from pmps.parallel.ranks import assign
from pmps.results.canonical_form import AnyLabel
from pmps.results.spectrum import Spectrum
from pmps.run import Run
from pmps.transfer.mirror import Image
from pmps.transfer.norms import lost_in_rounding
from pmps.transfer.overlap_matrix import OverlapMatrix
from pmps.transfer.schmidt import factorise, mirrored_weights, resolved_weights

_LARGEST_BLOCK_LEFT_TO_RANK_0 = 200
_COST_EXPONENT = 2.5  # below 3, since the larger a block, the more its rank falls short
_HIGHEST_FLOOR = 1e-6


class Weights(NamedTuple):
    """One block's Schmidt weights and their floor, both times e^log.

    So is `bound`, the product of the two overlap matrices' norms. Far below it, weights cancel.
    """

    label: AnyLabel
    character: int
    values: Floats
    floor: float
    log: float
    bound: float = 0.0


class _Block(NamedTuple):
    """Where a node of one environment meets one of the other."""

    size: int
    left: Node
    right: Node
    label: AnyLabel
    log: float
    bound: float


def _blocks(
    before: OverlapMatrix, behind: OverlapMatrix, meeting: Sequence[tuple[Node, Node, AnyLabel]]
) -> list[_Block]:
    """Those that aren't zero, the largest first."""
    present, blocks = (before.norms > 0, behind.norms > 0), []
    for left, right, label in meeting:
        i, j = before.layout.index[left, left], behind.layout.index[right, right]
        if present[0][i] and present[1][j]:
            size, log = before.layout.shapes[left, left].rows, before.logs[i] + behind.logs[j]
            bound = float(before.norms[i] * behind.norms[j])
            blocks.append(_Block(size, left, right, label, float(log), bound))
    return sorted(blocks, key=lambda block: -block.size)


def split_weights(
    run: Run,
    before: OverlapMatrix,
    behind: OverlapMatrix,
    meeting: Sequence[tuple[Node, Node, AnyLabel]],
    images: Mapping[Node, Image] | None = None,
) -> list[Weights]:
    """The weights where each node of `before` meets one of `behind`. Collective.

    Rank 0 takes the small blocks. The large ones, which would otherwise take much of a run, are
    shared out over all ranks and threads. Mirror `images` have the same weights.
    """
    ranks, images = run.ranks, images or {}
    alike: dict[Node, list[_Block]] = {}
    for block in _blocks(before, behind, meeting):
        partner = images[block.left].partner if block.left in images else block.left
        alike.setdefault(min(block.left, partner), []).append(block)

    sizes = [block.size for block, *_ in alike.values()]
    costs = [size**_COST_EXPONENT for size in sizes if size > _LARGEST_BLOCK_LEFT_TO_RANK_0]
    owners = assign(costs, ranks.size) + [0] * (len(sizes) - len(costs))
    jobs = []
    for blocks, rank in zip(alike.values(), owners):
        left, right = blocks[0].left, blocks[0].right
        matrices = [before.matrix.fetch((left, left), rank)]
        if left not in images or images[left].partner != left:
            matrices.append(behind.matrix.fetch((right, right), rank))
        if rank == ranks.rank:
            jobs.append((blocks, matrices))

    found: list[Weights] = []

    def solve(job: tuple[Sequence[_Block], Sequence[Callable[[], Floats]]]) -> None:
        blocks, matrices = job
        if not run.checkpoint.signalled():
            factors = [factorise(assemble()) for assemble in matrices]
            if len(blocks) > 1:  # partners differ in this order only, and this one resolves more
                factors.sort(key=lambda factor: len(factor.rows))
            if len(factors) == 1:
                weights = mirrored_weights(factors[0], images[blocks[0].left].signs)
            else:
                weights = resolved_weights(*factors)
            found.extend([Weights(b.label, b.size, *weights, b.log, b.bound) for b in blocks])

    run.threads.queue(solve, jobs)
    run.checkpoint.poll()
    return sorted(
        (weights for part in ranks.collect(found) for weights in part), key=attrgetter("label")
    )


def spectrum_of(
    blocks: Sequence[Weights],
    truncated: bool,
    log_norm: float | None = None,
    partial: bool = False,
    deepest: float = np.inf,
) -> Spectrum:
    """The spectrum, normalised by its own sum unless the log of the true norm is given.

    A high floor would spoil the entropy, and is an error unless the spectrum is `partial` anyway.
    No floor lies above the ξ `deepest`, and no level but the lowest.
    """
    logs = np.concatenate([np.zeros(0), *(np.log(block.values) + block.log for block in blocks)])
    floors = np.array([np.log(block.floor) + block.log for block in blocks])
    total = float(np.logaddexp.reduce(logs))
    if not np.isfinite(total) or (not partial and floors.max() - total > np.log(_HIGHEST_FLOOR)):
        raise lost_in_rounding("the overlap matrices aren't positive")
    log_norm = total if log_norm is None else log_norm
    kept = max(np.count_nonzero(log_norm - logs < deepest), 1)
    order = np.argsort(-logs, kind="stable")[:kept]
    counts = [len(block.values) for block in blocks]
    charges, momenta, fields, *spins = map(np.array, zip(*(block.label for block in blocks)))
    return Spectrum(
        xi=log_norm - logs[order],
        charge=np.repeat(charges, counts)[order],
        momentum=np.repeat(momenta, counts)[order],
        field=np.repeat(fields, counts)[order],
        spin=np.repeat(spins[0], counts)[order] if spins else None,
        block_spin=spins[0] if spins else None,
        block_charge=charges,
        block_momentum=momenta,
        block_character=np.array([min(block.character, 2**62) for block in blocks]),
        block_floor=np.minimum(log_norm - floors, deepest),
        truncated=truncated,
    )
