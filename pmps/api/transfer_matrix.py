"""The transfer matrix's spectrum."""

from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from typing import Any

from pmps.api.measurement import Measurement
from pmps.api.model import Model
from pmps.api.pipeline import compute
from pmps.api.planning import admit
from pmps.api.solving import solve
from pmps.api.system import System, normalise
from pmps.arguments import fraction, text, whole_number
from pmps.measure.transfer_spectrum import (
    DEFAULT_COUNT,
    TransferSector,
    choose_sectors,
    transfer_spectrum,
)
from pmps.results.transfer_spectrum import TransferSpectrum
from pmps.states.lookup import sector_named
from pmps.transfer.cost import Plan
from pmps.transfer.environments import Environments, InfiniteEnvironments

Difference = str | int | float | Fraction | None


@dataclass(frozen=True, kw_only=True)
class EigenvalueSearch(Measurement[TransferSpectrum]):
    """Which eigenvalues are wanted. The differences are Fractions once they are checked."""

    command = "transfer"
    eigenvalues: int | None = None
    bra: str | None = None
    charge_difference: Any = None
    momentum_difference: Any = None

    def __post_init__(self) -> None:
        normalise(
            self,
            eigenvalues=partial(whole_number, lowest=1),
            bra=text,
            charge_difference=fraction,
            momentum_difference=fraction,
        )

    def parameters(self, model: Model) -> dict[str, Any]:
        model.infinite_sector("the transfer matrix")
        charge, momentum = self.charge_difference, self.momentum_difference
        return {
            "eigenvalues": self.eigenvalues,
            "bra": None if self.bra is None else sector_named(model.state, self.bra).name,
            "charge_difference": None if charge is None else str(charge),
            "momentum_difference": None if momentum is None else str(momentum),
        }

    def plan(self, model: Model, plan: Plan) -> Plan:
        largest = max(
            sum(model.sizes.dimension(n.field, n.level) ** 2 for n in o.sources)
            for o in model.graph.orbitals
        )
        count = self.eigenvalues or DEFAULT_COUNT
        # More than a sector has is refused later, as such.
        return replace(plan, eigenvalues=count if count <= largest else 1)

    def _candidates(self, model: Model, ket: InfiniteEnvironments) -> list[TransferSector]:
        sector = model.infinite_sector("the transfer matrix")
        if self.bra is None:
            cell = model.state.cell(sector.family)
            others = [cell[(sector.cut + shift) % len(cell)] for shift in range(len(cell) // 2 + 1)]
            return [TransferSector(ket, ket, sector, other) for other in others]
        other = sector_named(model.state, self.bra)
        bra: Environments = ket
        if other.family != sector.family:
            bra_model = replace(model, place=other)
            admit(ket.run, bra_model, self.plan)
            bra = solve(ket.run, bra_model)
        assert isinstance(bra, InfiniteEnvironments)
        return [TransferSector(ket, bra, sector, other)]

    def measure(self, model: Model, environments: Environments) -> TransferSpectrum:
        assert isinstance(environments, InfiniteEnvironments)
        sectors = choose_sectors(
            self._candidates(model, environments),
            self.charge_difference,
            self.momentum_difference,
            self.bra is not None,
        )
        spectrum = transfer_spectrum(sectors, self.eigenvalues)
        if any(sector.charge for sector in sectors):
            note = (
                "with unequal charges the transfer matrix is nilpotent: all its eigenvalues are 0"
            )
            spectrum = replace(spectrum, warnings=(note,))
        return spectrum


def transfer_matrix(
    system: System,
    *,
    eigenvalues: int | None = None,
    bra: str | None = None,
    charge_difference: Difference = None,
    momentum_difference: Difference = None,
) -> TransferSpectrum:
    """The leading eigenvalues of the transfer matrix, and the longest correlation length.

    The ket is in the system's sector. By default the bra runs over the sectors of the same family
    that have equal charge, each at its smallest difference of momentum.
    """
    return compute(
        system,
        EigenvalueSearch,
        eigenvalues=eigenvalues,
        bra=bra,
        charge_difference=charge_difference,
        momentum_difference=momentum_difference,
    )
