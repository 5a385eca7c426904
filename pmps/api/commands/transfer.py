"""The transfer matrix's spectrum."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, Any

import numpy as np

from pmps.api.command import Converging
from pmps.api.public import public
from pmps.api.resolve import check_two_species
from pmps.arguments import fraction, switch, text, whole_number
from pmps.declarations import Argument
from pmps.errors import InputError
from pmps.flag_values import whole
from pmps.measure.other_errors import length_errors
from pmps.measure.transfer_spectrum import (
    DEFAULT_COUNT,
    MixedTransfer,
    choose_blocks,
    transfer_spectrum,
)
from pmps.measure.truncation import EXACT, Truncation
from pmps.methods.model import Model
from pmps.methods.needs import Needs
from pmps.methods.verdict import Headline
from pmps.naming import named
from pmps.results.transfer_spectrum import TransferSpectrum
from pmps.states.lookup import central_sector, sector_named
from pmps.states.state import Sector

_NOTICEABLE_SHARE = 0.02

Eigenvalues = Annotated[
    int | None,
    Argument(
        "How many to find in each block. By default 4.", partial(whole_number, lowest=1), "N", whole
    ),
]
Bra = Annotated[
    str | None,
    Argument(
        "The bra's sector. By default, all of equal charge that the ket's unit cell runs through.",
        text,
        "SECTOR",
    ),
]
ChargeDifference = Annotated[
    Any,
    Argument("The ket's less the bra's, in electrons. By default, the smallest.", fraction, "Q"),
]
MomentumDifference = Annotated[
    Any, Argument("The ket's less the bra's. By default, the smallest.", fraction, "P")
]
SpinDifference = Annotated[
    Any,
    Argument(
        "With two species: the ket's S_z less the bra's. By default the smallest, and one flip.",
        fraction,
        "S_Z",
    ),
]
AllFamilies = Annotated[
    bool, Argument("Let the ket and the bra run over all unit cells too.", switch, "")
]


@dataclass(frozen=True, kw_only=True)
class EigenvalueSearch(Converging[TransferSpectrum]):
    """The transfer matrix's leading eigenvalues, and the longest correlation length.

    The transfer matrix moves the overlap of a ket and a bra along the infinite cylinder. An
    eigenvalue λ for one orbital means a correlation length of (2π/L) / ln(1/|λ|). The ket is in the
    system's sector.

    Returns
    -------
    TransferSpectrum

    Examples
    --------
    >>> system = pmps.System("laughlin", perimeter=10, p_max=7)
    >>> round(pmps.transfer_matrix(system).correlation_length, 2)
    1.22
    """

    # Both truncations enter its error with the same power.
    name, gives, cutoff_power = "transfer", TransferSpectrum, 1.0
    eigenvalues: Eigenvalues = None
    bra: Bra = None
    charge_difference: ChargeDifference = None
    momentum_difference: MomentumDifference = None
    all_families: AllFamilies = False
    spin_difference: SpinDifference = None

    @property
    def may_choose_cutoff(self) -> bool:
        return abs(self.momentum_difference or 0) < 1

    def parameters(self, model: Model) -> dict[str, Any]:
        if self.all_families and self.bra is not None:
            raise InputError(f"give only one of {named('bra')} and {named('all_families')}")
        if model.cutoff and not self.may_choose_cutoff:
            raise InputError(
                "modes with a momentum difference of 1 or more live on states that a cutoff "
                f"removes; drop {named('cutoff')}"
            )
        if self.spin_difference is not None:
            check_two_species(model.state, named("spin_difference"))
        charge, momentum = self.charge_difference, self.momentum_difference
        parameters: dict[str, Any] = {
            "eigenvalues": self.eigenvalues,
            "bra": None if self.bra is None else sector_named(model.state, self.bra).name,
            "charge_difference": None if charge is None else str(charge),
            "momentum_difference": None if momentum is None else str(momentum),
        }
        if self.all_families:
            parameters["all_families"] = True
        if self.spin_difference is not None:
            parameters["spin_difference"] = str(self.spin_difference)
        return parameters

    def needs(self, model: Model) -> Needs:
        sectors = (sector for pair in self._pairs(model) for sector in pair)
        others = {own.family: own for own in sectors if own.family != model.place.family}
        return Needs(
            eigenvalues=self.eigenvalues or DEFAULT_COUNT,
            partners={family: replace(model, place=own) for family, own in others.items()},
        )

    def _pairs(self, model: Model) -> list[tuple[Sector, Sector]]:
        """The kets' and the bras' sectors. Within a family, half of the shifts mirror the rest."""
        own, state = model.place, model.state
        assert isinstance(own, Sector)
        if self.bra is not None:
            return [(own, sector_named(state, self.bra))]
        kets = [own]
        if self.all_families:
            others = (family for family in range(len(state.families)) if family != own.family)
            kets += [central_sector(state, family) for family in others]
        pairs = []
        for position, ket in enumerate(kets):
            cell = state.cell(ket.family)
            pairs += [(ket, cell[(ket.cut + n) % len(cell)]) for n in range(len(cell) // 2 + 1)]
            pairs += [
                (ket, bra) for later in kets[position + 1 :] for bra in state.cell(later.family)
            ]
        return pairs

    def measure(self, ket: Any) -> tuple[TransferSpectrum, Truncation]:
        model, pairs = ket.model, self._pairs(ket.model)
        kets = {model.place.family: ket} | ket.partners
        solved = {family: own.environments for family, own in kets.items()}
        candidates = [MixedTransfer(solved[a.family], solved[b.family], a, b) for a, b in pairs]
        if self.spin_difference is None:
            candidates = [channel for own in candidates for channel in own.spin_channels()]
            candidates = [own for own in candidates if self.bra or not own.has_unequal_layers]
        else:
            candidates = [replace(own, spin=self.spin_difference) for own in candidates]
        blocks = choose_blocks(
            candidates,
            self.charge_difference,
            self.momentum_difference,
            self.bra is not None,
        )
        spectrum = transfer_spectrum(blocks, self.eigenvalues)
        truncation = max((own.truncation for own in kets.values()), key=lambda own: own.lost)
        truncation = truncation.lowered(int(abs(self.momentum_difference or 0)))
        families = enumerate(model.state.families)
        left_out = [family.fields[0].name for f, family in families if f not in solved]
        warnings = []
        errors = length_errors(spectrum, model.geometry.tau**0.5, truncation)
        if all(block.is_nilpotent for block in blocks):
            errors, where = np.zeros_like(errors), "" if blocks[0].charge else " in each layer"
            truncation = EXACT
            warnings.append(
                f"with unequal charges{where} the transfer matrix is nilpotent: all its "
                "eigenvalues are 0"
            )
        elif spectrum.longest is not None and not spectrum.correlation_length:
            lost = "lost to the cutoff or to rounding" if model.cutoff else "below rounding"
            warnings.append(
                f"the decaying eigenvalues are all {lost}, so the correlation length is only known "
                "to be less than its error"
            )
        return replace(
            spectrum,
            length_error=errors,
            correlation_length_error=0.0 if spectrum.longest is None else errors[spectrum.longest],
            parameters={"families_left_out": left_out},
            warnings=tuple(warnings),
        ), truncation

    def headline(self, result: TransferSpectrum) -> Headline | None:
        noticeable = _NOTICEABLE_SHARE * max(result.correlation_length, 1.0)
        return Headline("the correlation length", result.correlation_length_error, noticeable)


transfer_matrix = public(EigenvalueSearch, "transfer_matrix")
