"""The transfer matrix's blocks, their leading eigenvalues, and the correlation lengths."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from math import lcm
from typing import NamedTuple

import numpy as np

from pmps.arrays import Floats
from pmps.errors import ConvergenceError, TooFewStatesError
from pmps.linalg.ritz import ZERO, Eigenvalue
from pmps.log import log
from pmps.naming import named
from pmps.results.transfer_spectrum import TransferSpectrum
from pmps.states.state import Sector
from pmps.transfer.eigenvalues import MomentumBlock, pairs_by_difference, spin_differences
from pmps.transfer.environments import InfiniteEnvironments
from pmps.transfer.operator import Transfer

DEFAULT_COUNT = 4
_LEADING_MISMATCH = 1e-7


@dataclass(frozen=True)
class MixedTransfer:
    """A block of the transfer matrix: the ket's and the bra's sectors, and their differences."""

    ket: InfiniteEnvironments
    bra: InfiniteEnvironments
    ket_sector: Sector
    bra_sector: Sector
    charge: Fraction = Fraction(0)
    momentum: Fraction = Fraction(0)
    spin: Fraction = Fraction(0)

    @property
    def transfer(self) -> Transfer:
        """The operator."""
        offset = self.bra_sector.cut - self.ket_sector.cut
        return Transfer(self.ket.run, self.ket.chain, self.bra.chain, offset)

    @property
    def has_unequal_layers(self) -> bool:
        """Whether each species is a state of its own, whose charge differs in ket and bra."""
        sides = (side.chain.graph.bonds for side in (self.ket, self.bra))
        return bool(self.spin) and all(
            getattr(own.state.families[own.family], "independent", False) for own in sides
        )

    @property
    def is_nilpotent(self) -> bool:
        """If so, all eigenvalues are 0, and a solver would find only rounding."""
        return bool(self.charge) or self.has_unequal_layers

    def offered_spins(self) -> set[Fraction]:
        """The differences of spin at equal charges, or failing that at any."""
        return spin_differences(self.transfer, self.ket_sector.cut)

    def sizes(self) -> dict[tuple[Fraction, Fraction], int]:
        """At its spin, the dimension for each difference of charge, in electrons, and momentum."""
        ket, bra, q = self.ket.chain, self.bra.chain, self.ket.chain.graph.bonds.state.q
        return {
            (charge / q, momentum): sum(ket.dimension(a) * bra.dimension(b) for a, b in pairs)
            for (charge, momentum), pairs in pairs_by_difference(
                self.transfer, self.ket_sector.cut, self.spin
            ).items()
        }

    def describe(self) -> str:
        """For messages."""
        return (
            f"{self.ket_sector.name}×{self.bra_sector.name} at charge difference {self.charge} and "
            f"momentum difference {self.momentum}"
        ) + f" and spin difference {self.spin}" * bool(self.spin)

    def spin_channels(self) -> list["MixedTransfer"]:
        """The same at its smallest difference of spin. With itself, a sector has spin flips too."""
        offered = self.offered_spins() or {Fraction(0)}
        smallest = min(map(abs, offered))
        spins = [own for own in offered if abs(own) == smallest]
        spins = [max(spins)] if self.ket is self.bra else sorted(spins)
        if self.ket_sector == self.bra_sector and 1 in offered:
            spins.append(Fraction(1))
        return [replace(self, spin=own) for own in spins]

    def log_norm(self) -> float:
        """ln √(λ_ket·λ_bra) over the cell that they share."""
        per_orbital = sum(side.leading_log() / side.period for side in (self.ket, self.bra))
        return per_orbital / 2 * self.transfer.period


def choose_blocks(
    candidates: Sequence[MixedTransfer],
    charge: Fraction | None,
    momentum: Fraction | None,
    bra_given: bool,
) -> list[MixedTransfer]:
    """Give each pair of sectors the differences asked for, or else the smallest that it has.

    Unless the bra was given, pairs without such differences are left out.
    """
    chosen, offered = [], set()
    for block in candidates:
        if not (present := block.sizes()):
            continue
        nearest = min((c for c, _ in present), key=lambda c: (abs(c), -c)) if bra_given else 0
        momenta = [p for c, p in present if c == (nearest if charge is None else charge)]
        offered |= set(present)
        if momentum is None:
            momenta = [p for p in momenta if abs(p) == min(map(abs, momenta))]
            # Within one family, opposite differences are each other's mirror image.
            momenta = [max(momenta)] if momenta and block.ket is block.bra else momenta
        for p in sorted(momenta) if momentum is None else [momentum] * (momentum in momenta):
            c = Fraction(nearest if charge is None else charge)
            chosen.append(replace(block, charge=c, momentum=p))
    if not offered:
        spins = sorted({own for block in candidates for own in block.offered_spins()}, key=abs)
        raise TooFewStatesError(
            "the transfer matrix has no block of this spin at this P_max. The smallest spin "
            f"differences that it has are {', '.join(map(str, sorted(spins[:9])))}"
        )
    if not chosen:
        same = sorted({p for c, p in offered if c == (charge or 0)}, key=abs)[:9]
        charges = sorted({c for c, _ in offered}, key=abs)[:9]
        has_cutoff = any(block.ket.cut_away for block in candidates)
        kind, values = ("momentum", same) if same else ("charge", charges)
        raise TooFewStatesError(
            f"the transfer matrix has no such block at this P_max{' and cutoff' * has_cutoff}. "
            f"The smallest {kind} "
            f"differences that it has are {', '.join(map(str, sorted(values)))}"
        )
    return chosen


def _eigenvalues(block: MixedTransfer, count: int) -> list[Eigenvalue]:
    """A block's eigenvalues, from the checkpoint if it has them."""
    if block.is_nilpotent:
        return [ZERO] * count
    checkpoint = block.ket.run.checkpoint
    name = f"{block.ket.name} {block.describe()} {count}"
    if saved := checkpoint.recall(name):
        return [
            Eigenvalue(complex(real, imag), *rest) for real, imag, *rest in saved["eigenvalues"]
        ]
    log.info("finding the eigenvalues of %s", block.describe())
    found = MomentumBlock(block.transfer, block.momentum, block.spin).leading(
        count, block.ket_sector.cut
    )
    checkpoint.save(
        name, {"eigenvalues": [[value.real, value.imag, *rest] for value, *rest in found]}
    )
    return found


class _Found(NamedTuple):
    """An eigenvalue, relative to the leading one, and where it was found."""

    block: MixedTransfer
    found: Eigenvalue
    leads: bool


def transfer_spectrum(blocks: Sequence[MixedTransfer], count: int | None) -> TransferSpectrum:
    """The `count` leading eigenvalues of each block; by default a few."""
    sizes = [block.sizes()[block.charge, block.momentum] for block in blocks]
    for block, size in zip(blocks, sizes):
        if count is not None and count > size:
            finer = f"lower {named('cutoff')}" if block.ket.cut_away else f"raise {named('p_max')}"
            raise TooFewStatesError(
                f"the block {block.describe()} holds only {size} eigenvalues; lower "
                f"{named('eigenvalues')}, or {finer}"
            )
    cell, rows = lcm(*(block.transfer.period for block in blocks)), []
    for block, size in zip(blocks, sizes):
        diagonal = block.ket_sector == block.bra_sector
        has_leading = diagonal and not (block.charge or block.momentum or block.spin)
        # The leading eigenvalue gives no length, so its block needs a second one.
        wanted = min(max(count or DEFAULT_COUNT, 1 + has_leading), size)
        for position, found in enumerate(_eigenvalues(block, wanted)):
            rows.append(_row(block, found, has_leading and not position, cell))
    rows.sort(key=lambda row: (not row.leads, -abs(row.found.value)))
    values = np.array([row.found.value for row in rows])
    has_spin = blocks[0].ket.chain.graph.bonds.state.species > 1
    return TransferSpectrum(
        eigenvalue=values,
        length=_lengths(np.abs(values), blocks[0].ket.chain.geometry.tau ** 0.5),
        ket=np.array([row.block.ket_sector.name for row in rows]),
        bra=np.array([row.block.bra_sector.name for row in rows]),
        charge_difference=np.array([float(row.block.charge) for row in rows]),
        momentum_difference=np.array([float(row.block.momentum) for row in rows]),
        spin_difference=np.array([float(row.block.spin) for row in rows]) if has_spin else None,
        residual=np.array([row.found.residual for row in rows]),
        error=np.array([row.found.error for row in rows]),
        multiplicity=np.array([row.found.multiplicity for row in rows]),
        jordan=np.array([row.found.jordan for row in rows]),
        period=cell,
        longest=next((i for i, row in enumerate(rows) if not row.leads), None),
    )


def _row(block: MixedTransfer, found: Eigenvalue, leads: bool, cell: int) -> _Found:
    """The eigenvalue for one orbital, with the residual and the error of its power `cell`."""
    scale, period = np.exp(-block.log_norm()), block.transfer.period
    value = found.value * scale
    if leads and abs(value - 1) > _LEADING_MISMATCH:
        raise ConvergenceError(
            f"the leading eigenvalue is off the fixed point's by {abs(value - 1):.1e}. Drop any "
            f"-eps_… options, or lower {named('p_max')}"
        )
    turns = cell // period
    growth = scale * turns * (abs(value) + found.error * scale) ** (turns - 1)
    value = 1 + 0j if leads else complex(np.complex128(value) ** (1 / period))
    scaled = found._replace(
        value=value, residual=found.residual * growth, error=found.error * growth
    )
    return _Found(block, scaled, leads)


def _lengths(moduli: Floats, spacing: float) -> Floats:
    with np.errstate(divide="ignore"):
        return spacing / np.abs(np.log(moduli))
