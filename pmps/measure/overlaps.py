"""Overlaps between two states."""

import numpy as np

from pmps.linalg.tiles import BlockMatrix
from pmps.measure.transfer_spectrum import MixedTransfer
from pmps.transfer.eigenvalues import MomentumBlock
from pmps.transfer.environments import DropletEnvironments
from pmps.transfer.operator import Transfer
from pmps.transfer.overlap_matrix import OverlapMatrix, Scalar, contract, normalised
from pmps.transfer.step import pair_shapes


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
