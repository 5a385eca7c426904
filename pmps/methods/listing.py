"""A small droplet, configuration by configuration; and what all listed states share."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from pmps.arrays import Floats, Ints
from pmps.errors import ComputationError
from pmps.listing import coefficients, memory, spectra
from pmps.listing.coefficients import WaveFunction, grouping_signs
from pmps.listing.configurations import as_patterns, count_configurations, list_configurations
from pmps.listing.electrons import Electrons, FloatElectrons
from pmps.listing.operators import expectation_value
from pmps.measure.expectations import Operator
from pmps.measure.spectrum_errors import with_verdicts
from pmps.measure.truncation import Truncation
from pmps.methods.base import Ket, Method
from pmps.methods.cost import Cost, Machine
from pmps.methods.model import Model
from pmps.methods.needs import Line, Needs
from pmps.mps.bonds import Bonds
from pmps.mps.graph import droplet_bonds
from pmps.naming import either, named
from pmps.parallel.blas import blas_limit
from pmps.results.amplitudes import Amplitudes
from pmps.results.estimate import Estimate
from pmps.results.spectrum import Spectrum
from pmps.run import Run
from pmps.states.droplet import Droplet

Found = TypeVar("Found")


class ListedKet(Ket):
    """Every rank holds the whole list, and rank 0 measures it."""

    @property
    @abstractmethod
    def state(self) -> WaveFunction:
        """The list."""

    def _on_root(self, measure: Callable[[WaveFunction], Found]) -> Found:
        state = self.state
        with blas_limit.widened(self.run.threads.count):
            return self.run.ranks.on_root(lambda: measure(state))

    def expectation_values(self, products: Sequence[Sequence[Operator]]) -> list[complex]:
        return self._on_root(lambda state: [expectation_value(state, own) for own in products])

    def occupations(self, orbitals: range) -> Floats:
        return self.state.occupations()[:, orbitals]

    def orbital_spectrum(self, cut: int) -> Spectrum:
        raise NotImplementedError

    def overlap(self, other: Any) -> tuple[Estimate, Truncation]:
        raise NotImplementedError


class DropletListing(Method):
    """All its configurations, or a single one, which may pass any level between two bonds."""

    form, rises = "listing", False

    def __init__(self, model: Model, needs: Needs) -> None:
        assert model.finite
        self.droplet: Droplet = model.finite
        super().__init__(model, needs)

    @cached_property
    def bonds(self) -> Bonds:
        if (modes := self.needs.configuration) is None:
            return droplet_bonds(self.droplet, self.model.p_max)
        top = max(self.droplet.levels([mode // self.model.state.species for mode in modes]))
        top *= self.droplet.holds(modes, self.model.p_max)
        return Bonds(self.model.state, self.droplet.family, top, top)

    @cached_property
    def count(self) -> tuple[float, bool]:
        """That of the configurations, and whether it is all of them."""
        return count_configurations(self.droplet, self.bonds)

    def own_cost(self, machine: Machine) -> Cost:
        droplet, needs = self.droplet, self.needs
        if needs.configuration is not None:
            return Cost(memory=memory.single_coefficient_bytes(self.sizes, needs.exact))
        count, _ = self.count
        held = memory.configuration_bytes(droplet, count)
        in_a = range(droplet.particles + 1) if needs.line else filter(None, [needs.particles])
        entries = max((spectra.dealt_entries(droplet, count, own) for own in in_a), default=0.0)
        if (least := held + entries * spectra.BYTES_PER_ENTRY) > machine.memory:
            return Cost(memory=least, lower_bound=True)
        work, flops = memory.coefficient_cost(droplet, self.bonds, self.sizes, count, needs.exact)
        return Cost(memory=max(least, held + work), flops=flops + spectra.FLOPS_PER_ENTRY * entries)

    def sharing(self, machine: Machine) -> tuple[float, float]:
        return 1.0, 0.0

    def refusal(self, objection: str) -> str:
        if self.needs.configuration is not None:
            return (
                f"this configuration passes through level {self.bonds.ceiling}, which needs "
                f"{objection}; take one that is closer to the root"
            )
        count, complete = self.count
        listing = f"{'' if complete else 'more than '}{count:.3g} configurations"
        if self.needs.splits_orbitals:
            return (
                f"this droplet's {listing} are too many for its whole spectrum; take "
                f"{named('method', 'mps')} for the low momenta"
            )
        return (
            f"listing {listing} needs {objection}. Lower {named('particles')} or {named('p_max')}, "
            f"or ask for a single amplitude with {either('pmps.amplitude()', '--configuration')}"
        )

    def prepare(self, run: Run) -> "ListedDroplet":
        return ListedDroplet(self, run)


class ListedDroplet(ListedKet):
    """Its coefficients are those of unnormalised orbitals, and the root's is 1."""

    method: DropletListing
    _state: WaveFunction | None = None

    def _electrons(self) -> Electrons:
        droplet = self.method.droplet
        if not self.method.needs.exact:
            return FloatElectrons(droplet, self.method.basis(self.run).blocks, self.run)
        from pmps.listing.exact_electrons import ExactElectrons

        return ExactElectrons(droplet)

    def _coefficients(self) -> tuple[Ints, np.ndarray]:
        """The configurations with a nonzero one, and those."""
        rows, electrons = (
            list_configurations(self.method.droplet, self.method.bonds),
            self._electrons(),
        )
        values = self.run.ranks.on_root(
            lambda: _portable(coefficients.coefficients(electrons, rows))
        )
        nonzero = values != 0
        return rows[nonzero], values[nonzero]

    @property
    def state(self) -> WaveFunction:
        if self._state is None:
            geometry = self.model.geometry
            self._state = WaveFunction.of(geometry, self.method.droplet, *self._coefficients())
        return self._state

    @property
    def truncation(self) -> Truncation:
        weights = self.state.level_weights(self.model.p_max)
        return self.level_truncation(weights).over_whole(self.model.cells)

    def _whole_spectrum(
        self, measure: Callable[[WaveFunction], Spectrum]
    ) -> tuple[Spectrum, Truncation]:
        spectrum, truncation = self._on_root(measure), self.truncation
        return with_verdicts(spectrum, truncation, self.model.geometry.tau), truncation

    def real_space_spectrum(self, line: Line) -> tuple[Spectrum, Truncation]:
        shares = self.model.geometry.shares(np.arange(self.method.droplet.orbitals), line.position)
        centre, truncated = int(line.position), self.model.truncated
        return self._whole_spectrum(
            lambda state: spectra.listed_real_space_spectrum(state, shares, centre, truncated)
        )

    def particle_spectrum(self, particles: int) -> tuple[Spectrum, Truncation]:
        return self._whole_spectrum(
            lambda state: spectra.listed_particle_spectrum(state, particles, self.model.truncated)
        )

    def amplitudes(self) -> tuple[Amplitudes, Truncation | None]:
        model, droplet = self.model, self.method.droplet
        if model.geometry.name != "annulus":
            truncation = self.truncation
            error = truncation.amplitude_error()
            return listed_amplitudes(self.state, model.truncated, error), truncation
        rows, values = self._coefficients()
        values = np.where(grouping_signs(droplet, rows) > 0, values, -values)
        warning = (
            f"truncated: P_max = {model.p_max} leaves out configurations; {droplet.exact_level} "
            "has them all"
        )
        return Amplitudes(
            configuration=as_patterns(rows, droplet),
            amplitude=values.astype(float),
            rational=values.astype(str) if self.method.needs.exact else None,
            truncated=model.truncated,
            warnings=(warning,) if model.truncated else (),
        ), None

    def amplitude(self) -> float | Fraction:
        droplet, needs, geometry = self.method.droplet, self.method.needs, self.model.geometry
        modes = needs.configuration or ()
        if not droplet.holds(modes, self.model.p_max):
            return Fraction(0) if needs.exact else 0.0
        value = coefficients.coefficient(self._electrons(), modes)
        if needs.exact:
            return Fraction(int(value.p), int(value.q))
        if geometry.name != "annulus" and value:
            (log,) = coefficients.log_normalisations(geometry, droplet, np.array([modes]))
            with np.errstate(over="ignore"):
                value *= np.exp(log)
        if not np.isfinite(value):
            raise ComputationError(
                f"this amplitude is beyond the range of floats; take {named('exact', True)}"
            )
        return float(value)


def listed_amplitudes(state: WaveFunction, truncated: bool, error: float) -> Amplitudes:
    """Those of the Fock states, with all up fermions to the left."""
    return Amplitudes(
        configuration=as_patterns(state.configurations, state.droplet),
        amplitude=state.amplitudes * grouping_signs(state.droplet, state.configurations),
        truncated=truncated,
        amplitude_error=error,
    )


def _portable(values: np.ndarray) -> np.ndarray:
    """flint's rationals as Python's."""
    if values.dtype != object:
        return values
    return np.array([Fraction(int(value.p), int(value.q)) for value in values], object)
