"""The overlap of two states."""

from dataclasses import dataclass, replace
from typing import Any

from pmps.api.call import checking_arguments, describe, open_run
from pmps.api.measurement import Measurement
from pmps.api.model import Model
from pmps.api.pipeline import announce, evaluate
from pmps.api.planning import admit
from pmps.api.solving import solve
from pmps.api.system import System
from pmps.arguments import instance_of
from pmps.errors import InputError
from pmps.listing.electrons import FloatElectrons
from pmps.measure.overlaps import droplet_overlap, overlap_per_orbital
from pmps.measure.transfer_spectrum import TransferSector
from pmps.results.estimate import Estimate
from pmps.states.state import Sector
from pmps.transfer.cost import Plan
from pmps.transfer.environments import DropletEnvironments, Environments, InfiniteEnvironments


def _comparable(model: Model) -> dict[str, Any]:
    shared = {
        key: model.parameters()[key]
        for key in ("filling", "statistics", "geometry", "perimeter", "particles")
    }
    return shared | {"number of orbitals": model.droplet.orbitals if model.droplet else None}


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

    def parameters(self, model: Model) -> dict[str, Any]:
        ours, theirs = _comparable(model), _comparable(self.other)
        for key in ours:
            if ours[key] != theirs[key]:
                raise InputError(
                    f"the two states differ in their {key}: {ours[key]} and {theirs[key]}. An "
                    "overlap needs the same filling, particles and orbitals; pad a root with zeros "
                    "if need be"
                )
        return {"other": self.other.parameters()}

    def plan(self, model: Model, plan: Plan) -> Plan:
        return replace(plan, layers=4, eigenvalues=0 if model.droplet else 1)

    def measure(self, model: Model, environments: Environments) -> Estimate:
        ket, bra = environments, solve(environments.run, self.other)
        if isinstance(ket, InfiniteEnvironments) and isinstance(bra, InfiniteEnvironments):
            assert isinstance(model.place, Sector) and isinstance(self.other.place, Sector)
            value = overlap_per_orbital(TransferSector(ket, bra, model.place, self.other.place))
        else:
            assert isinstance(ket, DropletEnvironments) and isinstance(bra, DropletEnvironments)
            value = droplet_overlap(ket, bra) * _root_sign(model, ket) * _root_sign(self.other, bra)
        return Estimate(value=value, warnings=self.other.notes)


def overlap(first: System, second: System) -> float:
    """⟨first|second⟩ of two droplets, or for infinite cylinders its modulus per orbital.

    It runs with the first one's options, and keeps no checkpoint, which speaks for one state only.
    """
    instance_of("first", first, System)
    with checking_arguments("overlap", first):
        other = describe(instance_of("second", second, System))
    with open_run("overlap", first, {f"second.{key}": other[key] for key in other}) as run:
        model, measurement = Model.fixed(first), OverlapWith(Model.fixed(second))
        measurement.parameters(model)
        admit(run, measurement.other, measurement.plan)
        return announce(evaluate(run, model, measurement)).value
