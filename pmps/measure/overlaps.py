"""Overlaps between two states."""

from math import sqrt

import numpy as np

from pmps.linalg.tiles import BlockMatrix
from pmps.measure.transfer_spectrum import MixedTransfer
from pmps.measure.truncation import ROUNDING, Truncation
from pmps.transfer.eigenvalues import MomentumBlock
from pmps.transfer.environments import DropletEnvironments
from pmps.transfer.operator import Transfer
from pmps.transfer.overlap_matrix import OverlapMatrix, Scalar, contract, normalised
from pmps.transfer.step import pair_shapes

_CUTOFF_GAIN = 4.0


def overlap_per_orbital(block: MixedTransfer) -> float:
    """The factor by which two infinite states' overlap falls with each orbital.

    The edges can take up any difference of momentum, so the best of the nearest few counts.
    """
    blocks = (
        MomentumBlock(block.transfer, momentum, channel.spin)
        for channel in block.spin_channels()
        if not channel.is_nilpotent
        for momentum in sorted((p for c, p in channel.sizes() if c == 0), key=abs)[:5]
    )
    best = max((abs(c.leading(1, block.ket_sector.cut)[0].value) for c in blocks), default=0.0)
    return float((best * np.exp(-block.log_norm())) ** (1 / block.transfer.period))


def droplet_overlap(ket: DropletEnvironments, bra: DropletEnvironments) -> float:
    """⟨bra|ket⟩ of two normalised droplets on the same orbitals."""
    return float(normalised(_sweep_across(ket, bra), _norm(ket), _norm(bra)))


def _norm(droplet: DropletEnvironments) -> Scalar:
    """Taken in the middle, where the level weights tell most."""
    filled = droplet.chain.graph.filled
    middle = (filled.start + filled.stop) // 2
    return contract(*droplet.around(middle, middle))


def _sweep_across(ket: DropletEnvironments, bra: DropletEnvironments) -> Scalar:
    run, length = ket.run, len(ket.chain.graph.orbitals)

    def edges(bond: int, block: np.ndarray) -> OverlapMatrix:
        pair = ket.chain.graph.root_node(bond), bra.chain.graph.root_node(bond)
        layout = run.layout(pair_shapes([pair], ket.chain, bra.chain, False))
        matrix = BlockMatrix.zeros(layout)
        matrix.fill(pair, block)
        return OverlapMatrix.of(matrix)

    side, transfer = edges(0, np.ones((1, 1))), Transfer(run, ket.chain, bra.chain)
    for j in range(length):
        side = transfer.advance(side, j)
    return contract(side, edges(length, np.outer(ket.edge, bra.edge)))


def overlap_error(ket: Truncation, bra: Truncation, per_orbital: float | None, cell: int) -> float:
    """What one state has lost meets the other's part on the same levels, which may be larger.

    `per_orbital` is the overlap of infinite states, which shares the loss among a `cell`'s
    orbitals. Two such states that are alike, and truncated alike, also lose alike.
    """
    by_rounding = ket.rounding_error + bra.rounding_error
    if ket.exact and bra.exact:
        return by_rounding
    met = sum(
        sqrt(own.lost * max(own.lost, other.cells * other.weight_from(own.p_max + 1)))
        for own, other in ((ket, bra), (bra, ket))
    )
    factor = 0.08 if per_orbital is None else 0.3 / cell
    if per_orbital is not None and ket.p_max == bra.p_max:
        factor *= 0.05 + sqrt(abs(1 - per_orbital))
    # A state that one of them has cut away may have any weight in the other.
    by_cutoff = _CUTOFF_GAIN * sqrt(ket.lost_to_cutoff + bra.lost_to_cutoff)
    return min(factor * (met + by_cutoff) + by_rounding + ROUNDING, 2.0)
