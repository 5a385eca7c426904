"""The overlap of two states."""

from dataclasses import dataclass, replace
from typing import Any

from pmps.api.call import checking_arguments, describe, open_run
from pmps.api.measurement import Headline, Measurement
from pmps.api.model import Model
from pmps.api.pinned.overlaps import pinned_overlap
from pmps.api.pipeline import DEFAULT_TOLERANCE, announce, carry_out
from pmps.api.planning import admit
from pmps.api.remembered import Remembered
from pmps.api.solving import solve
from pmps.api.system import System, check_tolerance, is_torus
from pmps.api.torus.measurements import TorusOverlap
from pmps.api.torus.measurements import carry_out as carry_out_on_torus
from pmps.api.torus.model import TorusModel
from pmps.arguments import instance_of
from pmps.errors import InputError
from pmps.listing.electrons import FloatElectrons
from pmps.measure.overlaps import droplet_overlap, overlap_error, overlap_per_orbital
from pmps.measure.transfer_spectrum import TransferSector
from pmps.measure.truncation import Truncation
from pmps.naming import named
from pmps.results.estimate import Estimate
from pmps.states.state import Sector
from pmps.transfer.cost import Plan
from pmps.transfer.environments import DropletEnvironments, Environments, InfiniteEnvironments

_NOTICEABLE_ERROR = 1e-3


def _root_sign(model: Model, environments: DropletEnvironments) -> float:
    """Each droplet's sign is fixed by a positive amplitude of its root."""
    assert model.droplet
    electrons = FloatElectrons(model.droplet, environments.chain.blocks, environments.run)
    return electrons.root_sign(environments.edge)


@dataclass(frozen=True)
class OverlapWith(Measurement[Estimate]):
    """The overlap with another model."""

    command = "overlap"
    other: Model

    @property
    def takes_cutoff(self) -> bool:
        return False  # the other state would need one too

    def parameters(self, model: Model) -> dict[str, Any]:
        model.check_comparable(self.other)
        if bool(model.asked_cutoff) != bool(self.other.asked_cutoff):
            raise InputError(f"give both states a {named('cutoff')}, or neither")
        return {"other": self._other(model).parameters()}

    def _other(self, model: Model) -> Model:
        """If its P_max is "auto", it rises with the first one's."""
        other = self.other
        if other.asked_p_max != "auto" or model.asked_p_max != "auto":
            return other
        p_max = max(model.p_max, other.lowest_p_max)
        return replace(other, p_max=p_max, remembered=Remembered())

    def headline(self, result: Estimate) -> Headline:
        return Headline("the overlap", result.error, _NOTICEABLE_ERROR, cutoff_power=0.5)

    def plan(self, model: Model, plan: Plan) -> Plan:
        return replace(plan, layers=4, eigenvalues=0 if model.droplet else 1)

    def measure(self, model: Model, environments: Environments) -> tuple[Estimate, Truncation]:
        other = self._other(model)
        admit(environments.run, other, self.plan, self.takes_cutoff)
        ket, bra = environments, solve(environments.run, other)
        if isinstance(ket, InfiniteEnvironments) and isinstance(bra, InfiniteEnvironments):
            assert isinstance(model.place, Sector) and isinstance(other.place, Sector)
            value = overlap_per_orbital(TransferSector(ket, bra, model.place, other.place))
        else:
            assert isinstance(ket, DropletEnvironments) and isinstance(bra, DropletEnvironments)
            value = droplet_overlap(ket, bra) * _root_sign(model, ket) * _root_sign(other, bra)
        ours, theirs = (
            own.truncation(side).over_whole(own.cells) for own, side in ((model, ket), (other, bra))
        )
        error = overlap_error(ours, theirs, None if model.droplet else value, model.bonds.cell)
        rises_too = other.asked_p_max == model.asked_p_max
        worse = theirs if rises_too and theirs.lost > ours.lost else ours
        warnings = other.notes
        if not rises_too and theirs.lost > ours.lost and error > _NOTICEABLE_ERROR:
            warnings += (
                f"most of the overlap's error is from the second state's P_max = {other.p_max}",
            )
        return Estimate(value=value, error=error, warnings=warnings), worse


def overlap(
    first: System, second: System, *, tolerance: float = DEFAULT_TOLERANCE, with_error: bool = False
) -> Any:
    """The overlap of two normalised states on the same orbitals.

    For droplets it is ⟨first|second⟩, where each root's amplitude is positive. For infinite
    cylinders it is the factor by which the modulus falls with each orbital. On the torus, and with
    pinned quasiholes, it is the modulus.

    Parameters
    ----------
    first, second : System
        The call runs with the first one's options. It keeps no checkpoint.
    tolerance : float
        If the system has ``p_max="auto"``, P_max rises until the error of the result is below this.
    with_error : bool
        Return an `Estimate`, which also has the error, the parameters and `save`.

    Returns
    -------
    float

    Examples
    --------
    >>> states = "moore-read", "read-rezayi:k=2"
    >>> round(pmps.overlap(*(pmps.System(name, particles=4) for name in states)), 9)
    1.0
    """
    with checking_arguments("overlap", first):
        other = describe(instance_of("second", second, System))
        tolerance = check_tolerance(tolerance)
    arguments = {f"second.{key}": other[key] for key in other} | {"tolerance": tolerance}
    with open_run("overlap", first, arguments) as run:
        if second.p_max == "auto" != first.p_max:
            first, second = (
                second,
                first,
            )  # the overlap is symmetric, and the first one's P_max rises
        if first.quasiholes or second.quasiholes:
            result = announce(pinned_overlap(run, first, second, tolerance))
        elif is_torus(first) and is_torus(second):
            on_torus = TorusOverlap(TorusModel.of(second), tolerance)
            result = announce(carry_out_on_torus(run, TorusModel.of(first), on_torus, tolerance))
        elif is_torus(first) or is_torus(second):
            raise InputError(f"only one state is on the torus; give both one {named('geometry')}")
        else:
            model, measurement = Model.of(first), OverlapWith(Model.of(second))
            measurement.parameters(model)
            result = announce(carry_out(run, model, measurement, tolerance))
    return result if with_error else result.value
