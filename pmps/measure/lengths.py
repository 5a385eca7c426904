"""Transfer-matrix spectra, correlation lengths, and overlaps between two states."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from pmps.errors import ConvergenceError, InputError
from pmps.measure.results import TransferSpectrum
from pmps.parallel.tiles import BlockMatrix
from pmps.states.state import Sector
from pmps.transfer.cell import period
from pmps.transfer.eigenvalues import Channel, Eigenvalue, pairs_by_difference
from pmps.transfer.environment import Environment, Scalar, Transfer, contract
from pmps.transfer.halves import FiniteHalves, InfiniteHalves
from pmps.transfer.step import pair_shapes

log = logging.getLogger("pmps")

DEFAULT_COUNT = 4
_LEADING_MISMATCH = 1e-7


@dataclass(frozen=True)
class Crossing:
    """A sector of the transfer matrix: the ket's and the bra's, and the differences on the cut."""

    ket: InfiniteHalves
    bra: InfiniteHalves
    ket_sector: Sector
    bra_sector: Sector
    charge: Fraction = Fraction(0)
    momentum: Fraction = Fraction(0)

    @property
    def transfer(self) -> Transfer:
        """The operator."""
        offset = self.bra_sector.cut - self.ket_sector.cut
        return Transfer(self.ket.engine, self.ket.chain, self.bra.chain, offset)

    def sizes(self) -> dict[tuple[Fraction, Fraction], int]:
        """The dimension at every difference of charge, in electrons, and of momentum."""
        ket, bra, q = self.ket.chain, self.bra.chain, self.ket.chain.graph.bonds.state.q
        return {
            (charge / q, momentum): sum(ket.dimension(a) * bra.dimension(b) for a, b in pairs)
            for (charge, momentum), pairs in pairs_by_difference(
                self.transfer, self.ket_sector.cut
            ).items()
        }

    def describe(self) -> str:
        """For messages."""
        return (
            f"{self.ket_sector.name}×{self.bra_sector.name} at charge difference {self.charge} and "
            f"momentum difference {self.momentum}"
        )

    def log_norm(self) -> float:
        """ln √(λ_ket·λ_bra) over the cell that they share."""
        per_orbital = sum(side.leading_log() / side.period for side in (self.ket, self.bra))
        return per_orbital / 2 * period(self.transfer)


def choose_crossings(
    candidates: Sequence[Crossing], charge: Fraction | None, momentum: Fraction | None, named: bool
) -> list[Crossing]:
    """Give each pair of sectors the differences asked for, or else the smallest that it has.

    Unless the bra was `named`, pairs without such differences are left out.
    """
    chosen, offered = [], set()
    for crossing in candidates:
        present = crossing.sizes()
        nearest = min((c for c, _ in present), key=lambda c: (abs(c), -c)) if named else 0
        momenta = [p for c, p in present if c == (nearest if charge is None else charge)]
        offered |= set(present)
        if momentum is None:
            momenta = [p for p in momenta if abs(p) == min(map(abs, momenta))]
            # Within one family, opposite differences are each other's mirror image.
            momenta = [max(momenta)] if momenta and crossing.ket is crossing.bra else momenta
        for p in sorted(momenta) if momentum is None else [momentum] * (momentum in momenta):
            c = Fraction(nearest if charge is None else charge)
            chosen.append(
                Crossing(crossing.ket, crossing.bra, crossing.ket_sector, crossing.bra_sector, c, p)
            )
    if not chosen:
        same = sorted({p for c, p in offered if c == (charge or 0)}, key=abs)[:9]
        charges = sorted({c for c, _ in offered}, key=abs)[:9]
        kind, values = ("momentum", same) if same else ("charge", charges)
        raise InputError(
            f"the transfer matrix has no such sector at this P_max. The smallest {kind} "
            f"differences that it has are {', '.join(map(str, sorted(values)))}"
        )
    return chosen


def _eigenvalues(crossing: Crossing, count: int) -> list[Eigenvalue]:
    """A sector's eigenvalues, from the checkpoint if it has them."""
    if crossing.charge:
        return [Eigenvalue(0j, 0.0, 0.0, 1, False)] * count
    journal, name = (
        crossing.ket.engine.journal,
        f"{crossing.ket.name} {crossing.describe()} {count}",
    )
    if saved := journal.recall(name):
        return [Eigenvalue(complex(*row[:2]), *row[2:]) for row in saved["eigenvalues"]]
    log.info("finding the eigenvalues of %s", crossing.describe())
    found = Channel(crossing.transfer, crossing.momentum).leading(count, crossing.ket_sector.cut)
    journal.save(name, {"eigenvalues": [[e.value.real, e.value.imag, *e[1:]] for e in found]})
    return found


def transfer_spectrum(crossings: Sequence[Crossing], count: int | None) -> TransferSpectrum:
    """The `count` leading eigenvalues of each sector; by default a few."""
    sizes = [crossing.sizes()[crossing.charge, crossing.momentum] for crossing in crossings]
    for crossing, size in zip(crossings, sizes):
        if count is not None and count > size:
            raise InputError(
                f"the sector {crossing.describe()} holds only {size} eigenvalues; lower "
                "--eigenvalues, or raise --pmax"
            )
    ket = crossings[0].ket
    ket.note_truncation(*ket.around(0, 0))
    cell, rows = period(crossings[0].transfer), []
    for crossing, size in zip(crossings, sizes):
        diagonal = crossing.ket_sector == crossing.bra_sector
        has_leading = diagonal and not crossing.charge and not crossing.momentum
        # The leading eigenvalue gives no length, so its sector needs a second one.
        wanted = min(max(count or DEFAULT_COUNT, 1 + has_leading), size)
        scale = np.exp(-crossing.log_norm())
        for position, found in enumerate(_eigenvalues(crossing, wanted)):
            value, leads = found.value * scale, has_leading and not position
            if leads and abs(value - 1) > _LEADING_MISMATCH:
                raise ConvergenceError(
                    f"the leading eigenvalue is off the fixed point's by {abs(value - 1):.1e}. "
                    "Drop any -eps_… options, or lower --pmax"
                )
            rows.append((1 + 0j if leads else value, leads, crossing, found, scale))
    rows.sort(key=lambda row: (not row[1], -abs(row[0])))
    values = np.array([row[0] for row in rows]) ** (1 / cell)
    with np.errstate(divide="ignore"):
        lengths = ket.chain.geometry.tau**0.5 / np.abs(np.log(np.abs(values)))
    return TransferSpectrum(
        eigenvalue=values,
        length=lengths,
        ket=np.array([row[2].ket_sector.name for row in rows]),
        bra=np.array([row[2].bra_sector.name for row in rows]),
        charge_difference=np.array([float(row[2].charge) for row in rows]),
        momentum_difference=np.array([float(row[2].momentum) for row in rows]),
        residual=np.array([row[3].residual * row[4] for row in rows]),
        error=np.array([row[3].error * row[4] for row in rows]),
        multiplicity=np.array([row[3].multiplicity for row in rows]),
        jordan=np.array([row[3].jordan for row in rows]),
        period=cell,
        longest=next((i for i, row in enumerate(rows) if not row[1]), None),
    )


def overlap_per_orbital(crossing: Crossing) -> float:
    """The factor by which two infinite states' overlap falls with each orbital.

    The edges can take up any difference of momentum, so the best of the nearest few counts.
    """
    momenta = sorted((p for c, p in crossing.sizes() if c == 0), key=abs)[:5]
    channels = (Channel(crossing.transfer, momentum) for momentum in momenta)
    best = max((abs(c.leading(1, crossing.ket_sector.cut)[0].value) for c in channels), default=0.0)
    return float((best * np.exp(-crossing.log_norm())) ** (1 / period(crossing.transfer)))


def droplet_overlap(ket: FiniteHalves, bra: FiniteHalves) -> float:
    """⟨bra|ket⟩ of two normalised droplets on the same orbitals."""
    mixed, norms = _sweep_across(ket, bra), [_sweep_across(side, side) for side in (ket, bra)]
    mean = Scalar((norms[0].value * norms[1].value) ** 0.5, (norms[0].log + norms[1].log) / 2)
    return mixed.over(mean)


def _sweep_across(ket: FiniteHalves, bra: FiniteHalves) -> Scalar:
    engine, length = ket.engine, len(ket.chain.graph.orbitals)

    def edges(bond: int, block: np.ndarray) -> Environment:
        pair = ket.chain.graph.root_node(bond), bra.chain.graph.root_node(bond)
        layout = engine.layout(pair_shapes([pair], ket.chain.blocks, bra.chain.blocks, False))
        matrix = BlockMatrix.zeros(layout)
        matrix.fill(pair, block)
        return Environment.of(matrix)

    side = edges(0, np.ones((1, 1)))
    for j in range(length):
        side = Transfer(engine, ket.chain, bra.chain).advance(side, j)
    return contract(side, edges(length, np.outer(ket.edge, bra.edge)))
