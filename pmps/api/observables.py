"""Densities, correlations, expectation values and energies."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import ceil
from typing import Any

from pmps.api.measurement import Measurement
from pmps.api.model import Model
from pmps.api.operator_arguments import CHANGES, COULOMB, check_interaction, check_operators
from pmps.api.pipeline import compute
from pmps.api.system import System, normalise
from pmps.arguments import whole_number
from pmps.errors import InputError
from pmps.measure import energy as energies
from pmps.measure import expectations
from pmps.measure.density import density_profile
from pmps.measure.pair_correlation import correlation_curves
from pmps.mps.geometry import Cylinder
from pmps.naming import named
from pmps.results.correlations import Correlations
from pmps.results.density import Density
from pmps.results.estimate import Estimate
from pmps.transfer.cost import Plan
from pmps.transfer.environments import Environments

# Correlations of a gapped state have fallen by e^{-20} at 1.5 ℓ correlation length.
_DEFAULT_RANGE = 30.0
_FARTHEST = 100_000


def keeping_on_every_orbital(layers: int, plan: Plan) -> Plan:
    """The plan of a measurement that keeps this many overlap matrices for every orbital."""
    return replace(plan, layers=layers * len(plan.graph.orbitals) + 4)


def _default_gaps(model: Model) -> int:
    """How many orbitals apart the pair table reaches."""
    if model.droplet:
        return model.droplet.orbitals - 1
    assert isinstance(model.geometry, Cylinder)
    return max(ceil(_DEFAULT_RANGE / model.geometry.spacing), 2 * len(model.place.root))


def _longest_hop(model: Model) -> int:
    return model.geometry.longest_hop(model.droplet.orbitals if model.droplet else None)


@dataclass(frozen=True)
class DensityProfile(Measurement[Density]):
    """⟨n_j⟩, and the density along the surface's line."""

    command = "density"

    def plan(self, model: Model, plan: Plan) -> Plan:
        return keeping_on_every_orbital(2, plan)

    def measure(self, model: Model, environments: Environments) -> Density:
        orbitals = range(model.origin, model.origin + len(model.place.root))
        occupations = expectations.occupations(environments, orbitals)
        return density_profile(model.geometry, occupations, not model.droplet, model.truncated)


@dataclass(frozen=True, kw_only=True)
class PairCorrelations(Measurement[Correlations]):
    """All two-body correlations."""

    command = "correlations"
    distance: int | None = None

    def __post_init__(self) -> None:
        normalise(self, distance=partial(whole_number, lowest=1, highest=_FARTHEST))

    def parameters(self, model: Model) -> dict[str, Any]:
        if model.droplet and self.distance is not None:
            raise InputError(
                f"{named('distance')} is for the infinite cylinder; a droplet gets all distances"
            )
        return {"distance": self.distance or _default_gaps(model)}

    def plan(self, model: Model, plan: Plan) -> Plan:
        return keeping_on_every_orbital(4, plan)

    def measure(self, model: Model, environments: Environments) -> Correlations:
        gaps = self.distance or _default_gaps(model)
        # The curves need the whole range, however few of the ⟨n_i n_j⟩ are asked for.
        reach = max(gaps, _default_gaps(model))
        table = expectations.pair_table(environments, model.origin, _longest_hop(model), reach)
        curves = correlation_curves(model.geometry, table, model.truncated)
        return replace(
            curves, occupation_correlations=curves.occupation_correlations[:, : gaps + 1]
        )


@dataclass(frozen=True, kw_only=True)
class OperatorProduct(Measurement[Estimate]):
    """The expectation value of a product of operators on orbitals."""

    command = "expectation"
    operators: Sequence[tuple[str, int]]

    def __post_init__(self) -> None:
        normalise(self, operators=check_operators)

    def parameters(self, model: Model) -> dict[str, Any]:
        bounds = (0, model.droplet.orbitals - 1) if model.droplet else (-_FARTHEST, _FARTHEST)
        for _, orbital in self.operators:
            whole_number("an orbital of this system", orbital, *bounds)
        return {"operators": [list(operator) for operator in self.operators]}

    def plan(self, model: Model, plan: Plan) -> Plan:
        return keeping_on_every_orbital(0, plan)

    def measure(self, model: Model, environments: Environments) -> Estimate:
        product = [
            (change, model.origin + orbital)
            for name, orbital in self.operators
            for change in CHANGES[name]
        ]
        return Estimate(value=expectations.expectation(environments, product) if product else 1.0)


@dataclass(frozen=True, kw_only=True)
class InteractionEnergy(Measurement[Estimate]):
    """The energy per particle."""

    command = "energy"
    interaction: Any = COULOMB

    def __post_init__(self) -> None:
        normalise(self, interaction=check_interaction)

    @property
    def _potentials(self) -> dict[int, float] | None:
        return None if self.interaction == COULOMB else self.interaction

    def parameters(self, model: Model) -> dict[str, Any]:
        if not model.geometry.has_real_space:
            raise InputError(
                "an energy needs normalised orbitals; take the cylinder, the sphere or the disk"
            )
        potentials = self._potentials
        return {
            "interaction": {str(m): v for m, v in potentials.items()} if potentials else COULOMB
        }

    def plan(self, model: Model, plan: Plan) -> Plan:
        return keeping_on_every_orbital(4, plan)

    def _table_size(self, model: Model) -> tuple[int, int]:
        """The longest hop and the widest gap that the interaction sees."""
        geometry, gaps = model.geometry, _default_gaps(model)
        if not isinstance(geometry, Cylinder):
            return gaps // 2, gaps
        if not self._potentials:
            return _longest_hop(model), gaps
        reach = geometry.pair_range(max(self._potentials))
        reach = min(gaps, reach) if model.droplet else reach
        return reach // 2, reach

    def measure(self, model: Model, environments: Environments) -> Estimate:
        table = expectations.pair_table(environments, model.origin, *self._table_size(model))
        if potentials := self._potentials:
            return Estimate(
                value=energies.pseudopotential_energy(model.geometry, table, potentials)
            )
        return Estimate(value=energies.coulomb_energy(model.geometry, table))


def density(system: System) -> Density:
    """The occupations of a droplet or of the unit cell, and the density in real space."""
    return compute(system, DensityProfile)


def correlations(system: System, *, distance: int | None = None) -> Correlations:
    """⟨n_i n_j⟩, g(r), the propagator and S(k). `distance` limits j − i on an infinite system."""
    return compute(system, PairCorrelations, distance=distance)


def expectation(system: System, operators: Sequence[tuple[str, int]]) -> float:
    """⟨product⟩ of operators such as ("create", 3), ("annihilate", 4) and ("number", 0)."""
    return compute(system, OperatorProduct, operators=operators).value


def energy(
    system: System, interaction: str | Mapping[int, float] | Iterable[float] = COULOMB
) -> float:
    """The energy per particle, for "coulomb" or for pseudopotentials such as {1: 1.0, 3: 0.2}.

    A list or an array holds V_0, V_1, …, or in two columns m and V_m.
    """
    return compute(system, InteractionEnergy, interaction=interaction).value
