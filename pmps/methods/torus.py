"""A state on the torus, which is listed whole. Each amplitude is a series in the level."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import compress
from math import pi

import numpy as np

from pmps.errors import TooLargeError
from pmps.listing.coefficients import WaveFunction
from pmps.listing.memory import configuration_bytes
from pmps.listing.operators import overlap_of
from pmps.listing.spectra import BYTES_PER_ENTRY
from pmps.listing.torus import spectra
from pmps.listing.torus.configurations import count_configurations
from pmps.listing.torus.energy import energy_per_particle
from pmps.listing.torus.traces import JOB_BYTES, TraceSeries
from pmps.log import log
from pmps.measure.interactions import Hamiltonian
from pmps.measure.pair_table import PairRange
from pmps.measure.truncation import EXACT, Truncation, level_that_loses
from pmps.methods.base import Method, rung_depths
from pmps.methods.cost import Cost, Machine
from pmps.methods.listing import ListedKet, listed_amplitudes
from pmps.methods.model import Model
from pmps.methods.needs import Needs
from pmps.methods.remembered import Remembered
from pmps.methods.verdict import Headline, Verdict
from pmps.mps.bonds import Bonds
from pmps.mps.torus import Torus
from pmps.naming import named
from pmps.results.amplitudes import Amplitudes
from pmps.results.estimate import Estimate
from pmps.results.spectrum import Spectrum
from pmps.run import Run
from pmps.states.ring import Ring

FIRST_LEVEL = 4

# The norm that the state may lack, unless P_max or a tolerance is given.
_CONVERGED = 1e-9
_LEAPS, _HIGHEST_PEAK = range(1, 5), 6.0


class TorusListing(Method):
    """P_max limits the level after every particle, for bosons too. A `series` may have begun."""

    form, rises = "listing", False
    series: TraceSeries | None = None

    def __init__(self, model: Model, needs: Needs) -> None:
        super().__init__(model, needs)
        assert isinstance(model.place, Ring) and isinstance(model.surface, Torus)
        self.ring, self.torus = model.place, model.surface
        self.is_fixed = isinstance(model.asked_p_max, int)
        # An entropy's or an energy's error is up to ten times the amplitudes'.
        asked = model.asked_p_max == "auto"
        self.tolerance = max(needs.tolerance, _CONVERGED) / 10 if asked else _CONVERGED

    @cached_property
    def bonds(self) -> Bonds:
        return Bonds(self.model.state, self.ring.family, self.model.p_max, self.model.p_max)

    @cached_property
    def count(self) -> float:
        """That of the configurations."""
        return count_configurations(self.ring)

    @property
    def is_hopeless(self) -> bool:
        """A trace's terms peak on the level where the states' growth meets their weights' decay."""
        peak = (pi / (self.torus.tau * self.torus.orbitals)) ** 2 / 6
        return peak > _HIGHEST_PEAK and self.count > 1 and not self.is_fixed

    def own_cost(self, machine: Machine) -> Cost:
        if self.is_hopeless:
            return Cost(memory=np.inf)
        model, sizes = self.model, self.sizes
        if self.series:
            multiply_adds, largest = self.series.effort(sizes)
        else:
            multiply_adds, largest = TraceSeries.rough_effort(self.ring, self.count, sizes)
        neutral = 48 * len(model.family.fields) * max(own[-1] for own in sizes.fitting) ** 2
        summing = neutral + model.family.construction_bytes(model.p_max)
        summing += machine.threads * max(min(JOB_BYTES, multiply_adds), 48 * largest)
        measuring = self.needs.own_bytes + BYTES_PER_ENTRY * self.count * bool(self.needs.cut)
        if self.needs.particles:
            measuring += spectra.particle_spectrum_bytes(self.ring, self.needs.particles)
        return Cost(
            memory=configuration_bytes(self.ring, self.count) + max(summing, measuring),
            held=self.count * (2 * self.ring.particles + 24),
            flops=2 * multiply_adds,
        )

    def refusal(self, objection: str) -> str:
        if self.is_hopeless:
            return (
                f"this torus is {self.torus.length:.3g} long and {self.torus.perimeter:.3g} round, "
                "so it needs more levels than any memory holds. Describe it with a shorter side as "
                f"the perimeter: raise {named('aspect_ratio')}, or take an {named('angle')} nearer "
                "to 0.5"
            )
        cures = [named("p_max")] * self.is_fixed + [named("na")] * bool(self.needs.particles)
        return (
            f"listing this torus's {self.count:.3g} configurations to P_max = {self.model.p_max} "
            f"needs {objection}. Lower {' or '.join([*cures, named('particles')])}, or take the "
            "infinite cylinder"
        )

    def _at(self, p_max: int, series: TraceSeries | None = None) -> "TorusListing":
        step = TorusListing(replace(self.model, p_max=p_max, remembered=Remembered()), self.needs)
        step.series = series
        return step

    def foreseen(self) -> "TorusListing":
        if self.is_fixed or self.is_hopeless or self.count == 1:
            return self
        return self._at(level_that_loses(self.tolerance**2, self.model.state, self.torus.perimeter))

    def prepare(self, run: Run) -> "TorusKet":
        ket = self._summed(run)
        ket.partners = {key: own.prepare(run) for key, own in self.partners.items()}
        return ket

    def _summed(self, run: Run) -> "TorusKet":
        """Add the series' terms, up to the model's own P_max or else to the tolerance."""
        series, machine = TraceSeries(run, self.ring, self.torus), Machine.of(run)
        step = self._at(self.model.p_max, series)
        if objection := step.own_cost(machine).objection(machine):
            raise TooLargeError(step.refusal(objection))
        while True:
            series.extend(p_max := step.model.p_max, step.basis(run).blocks)
            error = series.error_at(p_max)
            log.info("torus: at P_max = %d the state lacks about %.1e", p_max, error)
            if self.is_fixed or error <= self.tolerance:
                return TorusKet(self, run, step.model, series, None)
            if series.is_spent:
                obstacle = "its terms cancel, and rounding leaves no more"
                return TorusKet(self, run, step.model, series, obstacle)
            reached = step.model
            for leap in range(self._levels_to_add(series), 0, -1):
                step = self._at(p_max + leap, series)
                if not (objection := step.cost(machine).objection(machine)):
                    break
            else:
                return TorusKet(
                    self, run, reached, series, f"P_max = {p_max + 1} needs {objection}"
                )

    def _levels_to_add(self, series: TraceSeries) -> int:
        """As many as should meet the tolerance."""
        enough = (series.error_at(series.p_max + n) <= self.tolerance for n in _LEAPS)
        return next(compress(_LEAPS, enough), _LEAPS[-1])


class TorusKet(ListedKet):
    """Its momentum is conserved only modulo the orbitals, and its phase is a convention."""

    method: TorusListing

    def __init__(
        self,
        method: TorusListing,
        run: Run,
        model: Model,
        series: TraceSeries,
        obstacle: str | None,
    ) -> None:
        super().__init__(method, run)
        self.model, self._series, self._error = model, series, series.error_at(series.p_max)
        self._state = series.state()
        if obstacle:
            self.shortfall = f"the state is not converged to {method.tolerance:g}, since {obstacle}"

    @property
    def state(self) -> WaveFunction:
        return self._state

    @property
    def truncation(self) -> Truncation:
        return Truncation(np.ones(1), exact=not self._error, state_error=self._error)

    @property
    def truncated(self) -> bool:
        return self._error > 0

    def rungs(self) -> Iterator["TorusKet"]:
        """Partial sums of the same series."""
        for depth in rung_depths(self.model.p_max) if self.truncated else ():
            rung = self._partial_sum(depth)
            rung.partners = {key: own._partial_sum(depth) for key, own in self.partners.items()}
            yield rung

    def _partial_sum(self, depth: int) -> "TorusKet":
        p_max = max(self.model.p_max - depth, 0)
        return TorusKet(
            self.method, self.run, self.model.at(p_max), self._series.up_to(p_max), None
        )

    def verdict(self, headline: Headline | None, truncation: Truncation) -> Verdict:
        facts = {"state_error": self._error, "lost_weight": self._error**2}
        worst = max((self, *self.partners.values()), key=lambda own: own._error)
        if not (worst.method.is_fixed and headline and headline.is_noticeable(truncation)):
            return Verdict(facts)
        warning = (
            f"P_max = {worst.model.p_max} is too small: {headline.in_words()}. "
            f"Drop {named('p_max')}, and it rises by itself"
        )
        return Verdict(facts | {"too_small": True}, warning)

    def orbital_spectrum(self, cut: int) -> Spectrum:
        return self._on_root(lambda state: spectra.orbital_spectrum(state, cut, self._error))

    def particle_spectrum(self, particles: int) -> tuple[Spectrum, Truncation]:
        found = self._on_root(lambda own: spectra.particle_spectrum(own, particles, self._error))
        return found, self.truncation

    def energy(self, hamiltonian: Hamiltonian, pairs: PairRange) -> Estimate:
        value = self._on_root(lambda own: energy_per_particle(own, self.method.torus, hamiltonian))
        return Estimate(value=value)

    def amplitudes(self) -> tuple[Amplitudes, Truncation]:
        return listed_amplitudes(self.state, self.truncated, self._error), self.truncation

    def overlap(self, other: "TorusKet") -> tuple[Estimate, Truncation]:
        if self.method.ring.momentum != other.method.ring.momentum:
            return Estimate(value=0.0), EXACT
        value = abs(overlap_of(self.state, other.state))
        return Estimate(value=value), self.truncation.beside(other.truncation)
