"""Expectation values, energies and the orbital spectrum, with quasiholes.

Each has the arguments of the measurement without them, which it keeps as `plain`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pmps.api.bipartitions import OrbitalCut
from pmps.api.measurement import Headline
from pmps.api.model import Model
from pmps.api.observable_measurements import InteractionEnergy, OperatorProduct, checked
from pmps.api.pinned.model import PinnedModel
from pmps.api.pinned.pipeline import Effort, PinnedMeasurement
from pmps.api.pinned.solving import Workshop, truncation_of
from pmps.measure.energy import energy_bytes, energy_per_particle
from pmps.measure.expectations import Operator, keeps_particles, on_orbital
from pmps.measure.interactions import Hamiltonian
from pmps.measure.observable_errors import energy_error, expectation_error
from pmps.measure.pair_table import channels
from pmps.measure.pinned.excess_energy import ExcessEnergy
from pmps.measure.pinned.products import Pairs, expectation
from pmps.measure.pinned.spectrum import orbital_spectrum
from pmps.measure.truncation import Truncation
from pmps.mps.geometry import Cylinder
from pmps.results.estimate import Estimate
from pmps.results.spectrum import Spectrum

# An added energy's error for a unit of lost weight and a magnetic length between the quasiholes.
_ENERGY_BY_LENGTH, _OWN_LENGTH = 0.02, 10.0


@dataclass(frozen=True, kw_only=True)
class CutNearQuasiholes(PinnedMeasurement[Spectrum]):
    """The orbital spectrum. The infinite cylinder is cut at x = 0."""

    command = "oes"
    cut: int | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "cut", self.plain.cut)

    @property
    def plain(self) -> OrbitalCut:
        return OrbitalCut(cut=self.cut)

    def parameters(self, model: Model) -> dict[str, Any]:
        return self.plain.parameters(model)

    def effort(self, model: PinnedModel) -> Effort:
        bond = self.parameters(model)["cut"] or 0
        return Effort(mixed_sides=12, mixed_steps=abs(bond - model.pinned_graph.first) + 10)

    def measure(self, model: PinnedModel, workshop: Workshop) -> tuple[Spectrum, Truncation]:
        environments, parameters = workshop.environments(model), self.parameters(model)
        truncation = truncation_of(model, environments)
        bond, root_particles = parameters["cut"] or 0, parameters.get("root_na", 0)
        return orbital_spectrum(environments, bond, root_particles, truncation), truncation

    def headline(self, result: Spectrum) -> Headline | None:
        return self.plain.headline(result)


@dataclass(frozen=True, kw_only=True)
class ProductNearQuasiholes(PinnedMeasurement[Estimate]):
    """The expectation value of a product of operators, which needn't conserve momentum."""

    command = "expectation"
    operators: Sequence[tuple[Any, ...]]

    def __post_init__(self) -> None:
        object.__setattr__(self, "operators", self.plain.operators)

    @property
    def plain(self) -> OperatorProduct:
        return OperatorProduct(operators=self.operators)

    def parameters(self, model: Model) -> dict[str, Any]:
        return self.plain.parameters(model)

    def effort(self, model: PinnedModel) -> Effort:
        places = [model.pinned_graph.first, *(orbital for _, orbital, *_ in self.operators)]
        return Effort(mixed_sides=3, mixed_steps=3 * (max(places) - min(places)))

    def measure(self, model: PinnedModel, workshop: Workshop) -> tuple[Estimate, Truncation]:
        product, *_ = products = self.plain.products(model)
        if not product or not keeps_particles(product):
            return Estimate(value=float(not product), error=0.0), Truncation(np.ones(1))
        environments = workshop.environments(model)
        value, truncation = (
            sum(expectation(environments, own) for own in products),
            truncation_of(model, environments),
        )
        # Between its ends, the quasiholes may shift the level by the whole momentum.
        momentum = sum(change * orbital for change, orbital, _ in product)
        last = max(orbital for _, orbital, _ in product)
        balanced = (
            [*product, Operator(1, last + 1), Operator(-1, last + 1 + momentum)]
            if momentum
            else product
        )
        error = expectation_error(abs(value), balanced, truncation)
        moves = any(on_orbital(product, j, False).shift != 0 for _, j, _ in product)
        return Estimate(
            value=value.real, imag=value.imag if moves else None, error=error
        ), truncation

    def headline(self, result: Estimate) -> Headline:
        return self.plain.headline(result)


@dataclass(frozen=True, kw_only=True)
class EnergyWithQuasiholes(PinnedMeasurement[Estimate]):
    """A droplet's energy per particle, or all that the quasiholes add to the infinite cylinder."""

    command = "energy"
    hamiltonian: Hamiltonian = field(default_factory=Hamiltonian)

    @property
    def plain(self) -> InteractionEnergy:
        return InteractionEnergy(hamiltonian=self.hamiltonian)

    def parameters(self, model: Model) -> dict[str, Any]:
        return self.plain.parameters(model)

    def _excess(self, model: PinnedModel) -> ExcessEnergy:
        assert isinstance(model.geometry, Cylinder)
        places = np.array([pin.point.real for pin in model.pins])
        return ExcessEnergy(model.state, model.geometry, self.hamiltonian, places, model.p_max)

    def effort(self, model: PinnedModel) -> Effort:
        graph = model.pinned_graph
        if model.droplet:
            reach = self.plain.reach(model)
            count, gaps = model.droplet.orbitals, np.full(reach.hop + 1, reach.gap // 4 + 1)
        else:
            excess = self._excess(model)
            count, gaps = len(excess.rows), excess.gaps
        strings, between = (
            (int(gaps.sum()) + len(gaps) ** 2) * len(channels(model.state.species)),
            graph.last - graph.first + 1,
        )
        tables = 8.0 * 6 * count * len(gaps) * 4 * int(gaps.max())
        tables += energy_bytes(model.geometry, 4 * int(gaps.max()), self.hamiltonian)
        return Effort(3 * between, 6 * count, strings * (between + 2), strings * count, tables)

    def measure(self, model: PinnedModel, workshop: Workshop) -> tuple[Estimate, Truncation]:
        environments, hamiltonian = workshop.environments(model), self.hamiltonian
        is_coulomb = hamiltonian.is_coulomb
        truncation = truncation_of(model, environments)
        if not model.droplet:
            energy = self._excess(model).measure(environments)
            length = np.ptp([pin.point.real for pin in model.pins]) + _OWN_LENGTH
            scale = 1.0 if is_coulomb else 5 * hamiltonian.strength
            error = truncation.error(_ENERGY_BY_LENGTH * length * scale) + energy.remainder
            return Estimate(value=energy.value, error=error), truncation
        reach, orbitals = self.plain.reach(model), range(model.droplet.orbitals)
        table = Pairs(environments, orbitals).table(orbitals, np.full(reach.hop + 1, reach.gap))
        result = Estimate(
            value=energy_per_particle(model.geometry, table, hamiltonian),
            error=energy_error(table, hamiltonian, truncation),
        )
        if not isinstance(model.geometry, Cylinder):
            return checked(result, table), truncation
        warning = (
            "a cylinder droplet's background follows its mean density, so it screens the "
            "quasiholes along the axis; for their repulsion, take another geometry"
        )
        return replace(result, warnings=(warning,) * is_coulomb), truncation

    def headline(self, result: Estimate) -> Headline:
        return self.plain.headline(result)
