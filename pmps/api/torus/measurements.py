"""What can be measured on a listed torus, and the way down for such a call."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from math import pi
from typing import Any

import numpy as np

from pmps.api.bipartitions import OrbitalCut, ParticleCut
from pmps.api.call import checking_arguments, open_run
from pmps.api.measurement import Goal, Headline
from pmps.api.model import Model
from pmps.api.observable_measurements import DensityProfile, InteractionEnergy
from pmps.api.pipeline import announce, finish
from pmps.api.system import System, check_tolerance
from pmps.api.torus.listed import CONVERGED, ListedTorus, list_torus, listing_bytes
from pmps.api.torus.model import TorusModel
from pmps.errors import InputError, TooLargeError
from pmps.listing.coefficients import grouping_signs
from pmps.listing.configurations import as_patterns
from pmps.listing.spectra import BYTES_PER_ENTRY, row_numbers
from pmps.listing.torus import spectra
from pmps.listing.torus.configurations import count_configurations
from pmps.listing.torus.energy import energy_per_particle
from pmps.measure.density import density_profile
from pmps.naming import named
from pmps.parallel.blas import blas_limit
from pmps.results.amplitudes import Amplitudes
from pmps.results.base import SomeResult
from pmps.results.density import Density
from pmps.results.estimate import Estimate
from pmps.results.spectrum import Spectrum
from pmps.run import Run

_NOTICEABLE_ERROR = 1e-3


class TorusMeasurement(Goal[SomeResult]):
    """One that is read from the listed state."""

    def own_bytes(self, model: TorusModel) -> float:
        """The memory that it takes beside the list."""
        return 0.0

    @abstractmethod
    def measure(self, run: Run, listed: ListedTorus) -> SomeResult:
        """The result with its errors. Collective."""


@dataclass(frozen=True)
class TorusAmplitudes(TorusMeasurement[Amplitudes]):
    """Those of the Fock states."""

    command = "amplitudes"

    def parameters(self, model: Model) -> dict[str, Any]:
        return {"exact": False}

    def measure(self, run: Run, listed: ListedTorus) -> Amplitudes:
        state = listed.state
        return Amplitudes(
            configuration=as_patterns(state.configurations, state.droplet),
            amplitude=state.amplitudes * grouping_signs(state.droplet, state.configurations),
            truncated=listed.error > 0,
            amplitude_error=listed.error,
        )

    def headline(self, result: Amplitudes) -> Headline:
        return Headline("an amplitude", result.amplitude_error or 0.0, _NOTICEABLE_ERROR)


@dataclass(frozen=True)
class TorusDensity(TorusMeasurement[Density]):
    """The occupations, and the density along the axis, averaged round the perimeter."""

    command = "density"

    def measure(self, run: Run, listed: ListedTorus) -> Density:
        state, torus = listed.state, listed.model.surface
        weights = np.exp(2 * state.logs)
        species = state.droplet.state.species
        counts = [
            np.bincount(own, weights, species * torus.orbitals) for own in state.configurations.T
        ]
        occupations = np.sum(counts, axis=0).reshape(-1, species).T
        # A state's error moves a mean by at most twice as many standard deviations.
        error = listed.error * (
            species if listed.model.state.fermionic else state.droplet.particles
        )
        return replace(
            density_profile(torus, occupations, True, error > 0),
            occupations_error=error,
            density_error=error / (2 * pi),
        )

    def headline(self, result: Density) -> Headline:
        return DensityProfile().headline(result)


@dataclass(frozen=True)
class TorusEnergy(TorusMeasurement[Estimate]):
    """The energy per particle."""

    command = "energy"
    plain: InteractionEnergy

    def parameters(self, model: Model) -> dict[str, Any]:
        return self.plain.parameters(model)

    def measure(self, run: Run, listed: ListedTorus) -> Estimate:
        interaction, model = self.plain.hamiltonian, listed.model
        value = run.ranks.on_root(
            lambda: energy_per_particle(listed.state, model.surface, interaction)
        )
        scale = interaction.strength * max(1.0, float(model.state.filling))
        return Estimate(value=value, error=2 * listed.error * scale)

    def headline(self, result: Estimate) -> Headline:
        return self.plain.headline(result)


@dataclass(frozen=True)
class TorusCut(TorusMeasurement[Spectrum]):
    """The orbital or the particle spectrum."""

    plain: OrbitalCut | ParticleCut

    @property
    def command(self) -> str:  # type: ignore[override]
        return self.plain.command

    def parameters(self, model: Model) -> dict[str, Any]:
        if isinstance(self.plain, ParticleCut) and self.plain.method == "mps":
            raise InputError(f"the torus is always listed; drop {named('method')}")
        return self.plain.parameters(model) | {"method": "listing"}

    def own_bytes(self, model: TorusModel) -> float:
        na = self.parameters(model).get("na")
        if na is None:
            return BYTES_PER_ENTRY * count_configurations(model.place)
        return spectra.particle_spectrum_bytes(model.place, na)

    def measure(self, run: Run, listed: ListedTorus) -> Spectrum:
        own, state, error = self.parameters(listed.model), listed.state, listed.error
        with blas_limit.widened(run.threads.count):
            if "na" in own:
                return run.ranks.on_root(lambda: spectra.particle_spectrum(state, own["na"], error))
            return run.ranks.on_root(lambda: spectra.orbital_spectrum(state, own["cut"], error))

    def headline(self, result: Spectrum) -> Headline | None:
        return self.plain.headline(result)


@dataclass(frozen=True)
class TorusOverlap(TorusMeasurement[Estimate]):
    """The modulus, since each state's phase is a convention."""

    command = "overlap"
    other: TorusModel
    tolerance: float

    def parameters(self, model: Model) -> dict[str, Any]:
        model.check_comparable(self.other)
        return {}

    def own_bytes(self, model: TorusModel) -> float:
        return listing_bytes(self.other)

    def measure(self, run: Run, listed: ListedTorus) -> Estimate:
        other = list_torus(run, self.other, _amplitude_tolerance(self.other, self.tolerance))
        bra, ket = listed.state, other.state
        numbers = (row_numbers(own.configurations, 2 * bra.droplet.orbitals) for own in (bra, ket))
        _, in_bra, in_ket = np.intersect1d(next(numbers), next(numbers), return_indices=True)
        apart = listed.model.place.momentum != other.model.place.momentum
        return Estimate(
            parameters={"other": other.model.parameters()},
            run={"converged": False} if other.shortfall else {},
            warnings=(*other.model.notes, *filter(None, [other.shortfall])),
            value=float(abs(np.vdot(bra.amplitudes[in_bra], ket.amplitudes[in_ket]))),
            error=0.0 if apart else min(listed.error + other.error, 1.0),
        )

    def headline(self, result: Estimate) -> Headline:
        return Headline("the overlap", result.error, _NOTICEABLE_ERROR)


def _amplitude_tolerance(model: TorusModel, tolerance: float) -> float:
    """An entropy's or an energy's error is up to ten times the amplitudes'."""
    return max(tolerance / 10, CONVERGED / 10) if model.asked_p_max == "auto" else CONVERGED


def carry_out(
    run: Run, model: TorusModel, measurement: TorusMeasurement[SomeResult], tolerance: float
) -> SomeResult:
    """The finished result. Collective."""
    parameters = measurement.parameters(model)
    needed = listing_bytes(model) + measurement.own_bytes(model)
    if listing_bytes(model) <= run.memory_limit < needed:
        cure = f"{named('na')} or " * ("na" in parameters) + named("particles")
        raise TooLargeError(
            f"this torus's {count_configurations(model.place):.3g} configurations are too many "
            f"for {measurement.command} in the memory that is available; lower {cure}"
        )
    listed = list_torus(run, model, _amplitude_tolerance(model, tolerance))
    result = measurement.measure(run, listed)
    facts: dict[str, Any] = {"state_error": listed.error}
    headline, warnings = measurement.headline(result), [*result.warnings]
    if listed.shortfall:
        facts["converged"] = False
        warnings.append(listed.shortfall)
    elif headline and headline.error > headline.noticeable and model.asked_p_max != "auto":
        facts["too_small"] = True
        warnings.append(
            f"P_max = {listed.model.p_max} is too small: {headline.name} may be off by "
            f"{headline.error:.1e}. Drop {named('p_max')}, and it rises by itself"
        )
    result = replace(
        result,
        parameters=parameters | dict(result.parameters),
        run=facts | dict(result.run),
        warnings=tuple(warnings),
    )
    return finish(run, listed.model, measurement.command, result)


def compute_on_torus(
    system: System, kind: Any, tolerance: float, plain: Any = None, **arguments: Any
) -> Any:
    """Carry out a public call. A `plain` measurement checks the `arguments`, as on any surface."""
    with checking_arguments((plain or kind).command, system):
        tolerance = check_tolerance(tolerance)
        checked = vars(inner := plain(**arguments)) if plain else {}
        measurement = kind(inner) if plain else kind()
    with open_run(measurement.command, system, checked | {"tolerance": tolerance}) as run:
        return announce(carry_out(run, TorusModel.of(system), measurement, tolerance))
