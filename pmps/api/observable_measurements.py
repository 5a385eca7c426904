"""How densities, correlations, expectation values and energies are planned and measured."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain, product
from math import ceil
from typing import Any

import numpy as np

from pmps.api.measurement import Headline, Measurement
from pmps.api.model import Model
from pmps.api.operator_arguments import CHANGES, check_operators
from pmps.api.system import normalise
from pmps.arguments import whole_number
from pmps.errors import InputError
from pmps.measure import energy as energies
from pmps.measure import expectations
from pmps.measure.density import density_profile, profile_bytes
from pmps.measure.expectations import Operator
from pmps.measure.interactions import Coulomb, Hamiltonian
from pmps.measure.observable_errors import (
    correlations_with_errors,
    density_with_errors,
    energy_error,
    expectation_error,
    sum_rule_residual,
    with_small_k_terms,
)
from pmps.measure.pair_correlation import correlation_curves, curves_bytes
from pmps.measure.pair_sweeps import pair_table
from pmps.measure.pair_table import PairTable, Reach, channels
from pmps.measure.truncation import CUTOFF_POWER_OF_HOPS, Truncation
from pmps.mps.geometry import Cylinder
from pmps.naming import named
from pmps.results.base import SomeResult
from pmps.results.correlations import Correlations
from pmps.results.density import Density
from pmps.results.estimate import Estimate
from pmps.states.species import SPECIES
from pmps.transfer.cost import Plan
from pmps.transfer.environments import Environments

# In magnetic lengths: how far sums over distance run at least, and at most.
_USUAL_RANGE, _LONGEST_RANGE = 30.0, 1500.0
FARTHEST, _MOST_SUMS = 100_000, 8
NOTICEABLE_ERROR, NOTICEABLE_ENERGY = 5e-3, 1e-3


def keeping_on_every_orbital(layers: int, plan: Plan) -> Plan:
    """The plan of a measurement that keeps this many overlap matrices for every orbital."""
    return replace(plan, layers=layers * len(plan.graph.orbitals) + 4)


def usual_gaps(model: Model) -> int:
    """How many orbitals apart the pair table reaches, at least."""
    if model.droplet:
        return model.droplet.orbitals - 1
    assert isinstance(model.geometry, Cylinder)
    return max(ceil(_USUAL_RANGE / model.geometry.spacing), 2 * len(model.place.root))


def table_reach(model: Model, hop: int, gap: int, until_decayed: bool) -> Reach:
    """Between its two halves, a hop shifts the level by its length, so P_max limits it.

    That fails if two particles can share an orbital, since then no bond need lie between them.
    """
    if model.state.fermionic and model.state.species == 1:
        hop = min(hop, model.p_max)
    if model.droplet or not until_decayed:
        return Reach(hop, gap)
    return Reach(hop, gap, ceil(usual_gaps(model) * _LONGEST_RANGE / _USUAL_RANGE))


def _curves_hop(model: Model) -> int:
    return model.geometry.longest_hop(model.droplet.orbitals if model.droplet else None)


def with_pair_table(plan: Plan, reach: Reach, more_bytes: float) -> Plan:
    """Each entry of the table takes a step. An infinite row may decay, and end, after a few."""
    rows, periodic = len(plan.graph.orbitals) * (reach.hop + 1), plan.graph.periodic
    rows *= len(channels(plan.graph.bonds.state.species))
    steps = rows * (reach.hop + (min(reach.gap, 30) if periodic else reach.gap / 4))
    table = 2 * 8 * rows * (reach.gap + 1)
    return replace(keeping_on_every_orbital(4, plan), steps=steps, own_bytes=table + more_bytes)


def checked(result: SomeResult, table: PairTable) -> SomeResult:
    """The result of a table that runs over all distances, with its sum rule and its remainder."""
    warnings: tuple[str, ...] = ()
    if table.remainder > NOTICEABLE_ENERGY:
        warnings = (
            f"correlations haven't decayed within {table.values.shape[2]:,} orbitals, so sums over "
            f"distance may be off by {table.remainder:.1e}; the state is nearly a crystal here",
        )
    facts = {
        "sum_rule_residual": sum_rule_residual(table),
        "orbitals_summed": table.values.shape[2],
    }
    return replace(result, run=facts, warnings=warnings)


@dataclass(frozen=True)
class DensityProfile(Measurement[Density]):
    """⟨n_j⟩, and the density along the surface's line."""

    command = "density"

    def plan(self, model: Model, plan: Plan) -> Plan:
        curve = profile_bytes(model.geometry, len(model.place.root), not model.droplet)
        return replace(keeping_on_every_orbital(2, plan), own_bytes=curve)

    def measure(self, model: Model, environments: Environments) -> tuple[Density, Truncation]:
        orbitals = range(model.origin, model.origin + len(model.place.root))
        occupations = expectations.occupations(environments, orbitals)
        profile = density_profile(model.geometry, occupations, not model.droplet, model.truncated)
        truncation = model.truncation(environments)
        return density_with_errors(profile, truncation), truncation

    def headline(self, result: Density) -> Headline:
        return Headline("an occupation", result.occupations_error or 0.0, NOTICEABLE_ERROR)


@dataclass(frozen=True, kw_only=True)
class PairCorrelations(Measurement[Correlations]):
    """All two-body correlations."""

    command = "correlations"
    distance: int | None = None

    def __post_init__(self) -> None:
        normalise(self, distance=partial(whole_number, lowest=1, highest=FARTHEST))

    def parameters(self, model: Model) -> dict[str, Any]:
        if model.droplet and self.distance is not None:
            raise InputError(
                f"{named('distance')} is for the infinite cylinder; a droplet gets all distances"
            )
        return {"distance": self.distance or usual_gaps(model)}

    def _reach(self, model: Model) -> Reach:
        # The curves need the whole range, however few of the ⟨n_i n_j⟩ are asked for.
        return table_reach(
            model, _curves_hop(model), max(self.distance or 0, usual_gaps(model)), True
        )

    def plan(self, model: Model, plan: Plan) -> Plan:
        reach, orbitals = self._reach(model), len(model.place.root)
        curves = curves_bytes(model.geometry, orbitals, reach.gap + 1, not model.droplet)
        return with_pair_table(plan, reach, curves)

    def measure(self, model: Model, environments: Environments) -> tuple[Correlations, Truncation]:
        table = pair_table(environments, model.origin, self._reach(model))
        curves = correlation_curves(model.geometry, table, model.truncated)
        shown = curves.occupation_correlations[:, : self.parameters(model)["distance"] + 1]
        curves = checked(replace(curves, occupation_correlations=shown), table)
        truncation = model.truncation(environments)
        if table.periodic and isinstance(model.geometry, Cylinder):
            curves = with_small_k_terms(curves, model.geometry, table, truncation)
        return correlations_with_errors(curves, table, truncation), truncation

    def headline(self, result: Correlations) -> Headline:
        errors = {
            "⟨n n⟩": result.occupation_correlations_error or 0.0,
            "g(r)": result.pair_correlation_error or 0.0,
            "S(k)": result.structure_factor_error or 0.0,
        }
        worst = max(errors, key=errors.__getitem__)
        return Headline(worst, errors[worst], NOTICEABLE_ERROR, CUTOFF_POWER_OF_HOPS)


@dataclass(frozen=True, kw_only=True)
class OperatorProduct(Measurement[Estimate]):
    """The expectation value of a product of operators on orbitals."""

    command = "expectation"
    operators: Sequence[tuple[Any, ...]]

    def __post_init__(self) -> None:
        normalise(self, operators=check_operators)

    def parameters(self, model: Model) -> dict[str, Any]:
        bounds = (0, model.droplet.orbitals - 1) if model.droplet else (-FARTHEST, FARTHEST)
        for name, orbital, *species in self.operators:
            whole_number("an orbital of this system", orbital, *bounds)
            if species:
                model.check_two_species("an operator's species")
            elif model.state.species > 1 and name != "number":
                raise InputError(
                    f'this state has two species; name one, as in ("{name}", {orbital}, "up")'
                )
        if model.state.species > 1 and sum(len(own) == 2 for own in self.operators) > _MOST_SUMS:
            raise InputError(
                f"at most {_MOST_SUMS} operators may sum over both species; name theirs"
            )
        return {"operators": [list(operator) for operator in self.operators]}

    def plan(self, model: Model, plan: Plan) -> Plan:
        orbitals = [orbital for _, orbital, *_ in self.operators] or [0]
        return replace(plan, layers=4, steps=max(orbitals) - min(orbitals))

    def products(self, model: Model) -> list[list[Operator]]:
        """The terms of its sum over species, as operators on the graph's orbitals."""
        choices = [
            [
                [Operator(change, model.origin + orbital, own) for change in CHANGES[name]]
                for own in (map(SPECIES.index, species) if species else range(model.state.species))
            ]
            for name, orbital, *species in self.operators
        ]
        return [list(chain.from_iterable(factors)) for factors in product(*choices)]

    def measure(self, model: Model, environments: Environments) -> tuple[Estimate, Truncation]:
        first, *_ = products = self.products(model)
        if not first or not expectations.conserves(first):
            return Estimate(value=float(not first), error=0.0), Truncation(np.ones(1))
        value = expectations.expectation(environments, products)
        truncation = model.truncation(environments)
        return Estimate(value=value, error=expectation_error(value, first, truncation)), truncation

    def headline(self, result: Estimate) -> Headline:
        return Headline("the expectation value", result.error, NOTICEABLE_ERROR)


@dataclass(frozen=True, kw_only=True)
class InteractionEnergy(Measurement[Estimate]):
    """The energy per particle."""

    command = "energy"
    hamiltonian: Hamiltonian = field(default_factory=Hamiltonian)

    def parameters(self, model: Model) -> dict[str, Any]:
        if not model.geometry.has_real_space:
            raise InputError(
                "an energy needs normalised orbitals; take the cylinder, the sphere or the disk"
            )
        if self.hamiltonian.between:
            model.check_two_species(
                named("layer_distance" if self.hamiltonian.is_coulomb else "interlayer")
            )
        self.hamiltonian.within.check_fits(model.geometry)
        return self.hamiltonian.parameters()

    def reach(self, model: Model) -> Reach:
        """The longest hop and the widest gap that the interaction sees."""
        geometry, gaps, interaction = model.geometry, usual_gaps(model), self.hamiltonian.within
        if not isinstance(geometry, Cylinder):
            return table_reach(model, gaps // 2, gaps, False)
        if isinstance(interaction, Coulomb):
            hop = ceil(interaction.longest_hop / geometry.spacing)
            return table_reach(model, min(hop, gaps // 2) if model.droplet else hop, gaps, True)
        highest = max(max(own.pseudopotentials(geometry)) for own in self.hamiltonian.interactions)
        reach = geometry.pair_range(highest)
        reach = min(gaps, reach) if model.droplet else reach
        return table_reach(model, reach // 2, reach, False)

    def plan(self, model: Model, plan: Plan) -> Plan:
        reach = self.reach(model)
        return with_pair_table(
            plan, reach, energies.energy_bytes(model.geometry, reach.gap, self.hamiltonian)
        )

    def measure(self, model: Model, environments: Environments) -> tuple[Estimate, Truncation]:
        table = pair_table(environments, model.origin, self.reach(model))
        truncation = model.truncation(environments)
        value = energies.energy_per_particle(model.geometry, table, self.hamiltonian)
        result = Estimate(value=value, error=energy_error(table, self.hamiltonian, truncation))
        short = isinstance(model.geometry, Cylinder) and not self.hamiltonian.is_coulomb
        return result if short else checked(result, table), truncation

    def headline(self, result: Estimate) -> Headline:
        return Headline("the energy", result.error, NOTICEABLE_ENERGY * self.hamiltonian.strength)
