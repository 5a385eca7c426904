"""The transfer matrix's spectrum."""

from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from typing import Any, cast

from pmps.api.measurement import Headline, Measurement
from pmps.api.model import Model
from pmps.api.pipeline import DEFAULT_TOLERANCE, compute
from pmps.api.planning import admit
from pmps.api.solving import solve
from pmps.api.system import System, normalise
from pmps.arguments import fraction, switch, text, whole_number
from pmps.errors import InputError
from pmps.measure.transfer_spectrum import (
    DEFAULT_COUNT,
    TransferSector,
    choose_sectors,
    felt_by_length,
    length_error,
    transfer_spectrum,
)
from pmps.measure.truncation import Truncation
from pmps.naming import named
from pmps.results.transfer_spectrum import TransferSpectrum
from pmps.states.lookup import sector_named
from pmps.states.state import Sector
from pmps.transfer.cost import Plan
from pmps.transfer.eigenvalues import LARGEST_DENSE
from pmps.transfer.environments import Environments, InfiniteEnvironments

_NOTICEABLE_SHARE = 0.02

Difference = str | int | float | Fraction | None


@dataclass(frozen=True, kw_only=True)
class EigenvalueSearch(Measurement[TransferSpectrum]):
    """Which eigenvalues are wanted. The differences are Fractions once they are checked."""

    command = "transfer"
    eigenvalues: int | None = None
    bra: str | None = None
    charge_difference: Any = None
    momentum_difference: Any = None
    all_families: bool = False
    spin_difference: Any = None

    def __post_init__(self) -> None:
        normalise(
            self,
            eigenvalues=partial(whole_number, lowest=1),
            bra=text,
            charge_difference=fraction,
            momentum_difference=fraction,
            all_families=switch,
            spin_difference=fraction,
        )
        if self.all_families and self.bra is not None:
            raise InputError(f"give only one of {named('bra')} and {named('all_families')}")

    @property
    def takes_cutoff(self) -> bool:
        return abs(self.momentum_difference or 0) < 1

    def parameters(self, model: Model) -> dict[str, Any]:
        model.infinite_sector("the transfer matrix")
        if model.cutoff and not self.takes_cutoff:
            raise InputError(
                "modes with a momentum difference of 1 or more live on states that a cutoff "
                f"removes; drop {named('cutoff')}"
            )
        if self.spin_difference is not None:
            model.check_two_species(named("spin_difference"))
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

    def plan(self, model: Model, plan: Plan) -> Plan:
        largest = max(sum(plan.states(n) ** 2 for n in o.sources) for o in model.graph.orbitals)
        count = self.eigenvalues or DEFAULT_COUNT
        # More than a sector has is refused later, as such.
        count = count if count <= largest else 1
        dense = (
            8 * 10 * min(largest, LARGEST_DENSE) ** 2
            if count >= min(largest, LARGEST_DENSE) // 20
            else 0
        )
        return replace(
            plan, eigenvalues=count, own_bytes=dense, steps=30 * count * len(plan.graph.orbitals)
        )

    def _pairs(self, model: Model) -> list[tuple[Sector, Sector]]:
        """The kets' and the bras' sectors. Within a family, half of the shifts mirror the rest."""
        own, state = model.infinite_sector("the transfer matrix"), model.state
        if self.bra is not None:
            return [(own, sector_named(state, self.bra))]
        kets = [own]
        if self.all_families:
            others = (
                family.fields[0].name for f, family in enumerate(state.families) if f != own.family
            )
            kets += [sector_named(state, name) for name in others]
        pairs = []
        for position, ket in enumerate(kets):
            cell = state.cell(ket.family)
            pairs += [(ket, cell[(ket.cut + n) % len(cell)]) for n in range(len(cell) // 2 + 1)]
            pairs += [
                (ket, bra) for later in kets[position + 1 :] for bra in state.cell(later.family)
            ]
        return pairs

    def measure(
        self, model: Model, environments: Environments
    ) -> tuple[TransferSpectrum, Truncation]:
        assert isinstance(environments, InfiniteEnvironments)
        run, solved, pairs = (
            environments.run,
            {model.place.family: environments},
            self._pairs(model),
        )
        for sector in (sector for pair in pairs for sector in pair):
            if sector.family not in solved:
                admit(run, other := replace(model, place=sector), self.plan)
                solved[sector.family] = cast(InfiniteEnvironments, solve(run, other))
        candidates = [TransferSector(solved[a.family], solved[b.family], a, b) for a, b in pairs]
        if self.spin_difference is None:
            candidates = [channel for own in candidates for channel in own.spin_channels()]
            candidates = [own for own in candidates if self.bra or not own.has_unequal_layers]
        else:
            candidates = [replace(own, spin=self.spin_difference) for own in candidates]
        sectors = choose_sectors(
            candidates,
            self.charge_difference,
            self.momentum_difference,
            self.bra is not None,
        )
        spectrum = transfer_spectrum(sectors, self.eigenvalues)
        truncation = max(
            (model.truncation(side) for side in solved.values()),
            key=lambda own: own.lost,
        )
        truncation = truncation.lowered(int(abs(self.momentum_difference or 0)))
        truncation = felt_by_length(truncation, spectrum, sectors)
        families = enumerate(model.state.families)
        left_out = [family.fields[0].name for f, family in families if f not in solved]
        warnings = []
        error = length_error(spectrum, model.geometry.tau**0.5, truncation)
        if all(sector.is_nilpotent for sector in sectors):
            error, where = 0.0, " in each layer" * (not sectors[0].charge)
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
            correlation_length_error=error,
            parameters={"families_left_out": left_out},
            warnings=tuple(warnings),
        ), truncation

    def headline(self, result: TransferSpectrum) -> Headline:
        noticeable = _NOTICEABLE_SHARE * max(result.correlation_length, 1.0)
        error = result.correlation_length_error or 0.0
        # Both truncations enter with the same power.
        return Headline("the correlation length", error, noticeable, cutoff_power=1.0)


def transfer_matrix(
    system: System,
    *,
    eigenvalues: int | None = None,
    bra: str | None = None,
    charge_difference: Difference = None,
    momentum_difference: Difference = None,
    all_families: bool = False,
    spin_difference: Difference = None,
    tolerance: float = DEFAULT_TOLERANCE,
) -> TransferSpectrum:
    """The transfer matrix's leading eigenvalues, and the longest correlation length.

    The transfer matrix moves the overlap of a ket and a bra along the cylinder. An eigenvalue λ for
    one orbital means a correlation length of (2π/L) / ln(1/|λ|). The ket is in the system's sector.

    Parameters
    ----------
    system : System
        An infinite cylinder.
    eigenvalues : int, optional
        How many to find in each sector. The default is 4.
    bra : str, optional
        The bra's sector. By default, all sectors of equal charge that the ket's unit cell runs
        through.
    charge_difference, momentum_difference : number or str, optional
        The ket's less the bra's. The defaults are the smallest.
    all_families : bool
        Let the ket and the bra run over all unit cells too.
    spin_difference : number or str, optional
        With two species, the ket's S_z less the bra's. The default is the smallest, and one spin
        flip.
    tolerance : float
        If the system has ``p_max="auto"``, P_max rises until the error of the correlation length is
        below this.

    Returns
    -------
    TransferSpectrum

    Examples
    --------
    >>> system = pmps.System("laughlin", perimeter=10, p_max=7)
    >>> round(pmps.transfer_matrix(system).correlation_length, 2)
    1.22
    """
    return compute(
        system,
        EigenvalueSearch,
        tolerance,
        all_families=all_families,
        spin_difference=spin_difference,
        eigenvalues=eigenvalues,
        bra=bra,
        charge_difference=charge_difference,
        momentum_difference=momentum_difference,
    )
