"""A state on the torus, which is listed whole. Each amplitude is a series in the level."""

from dataclasses import replace
from functools import cached_property
from itertools import compress
from math import exp, inf

import numpy as np

from pmps.errors import ComputationError, TooLargeError
from pmps.listing import memory
from pmps.listing.coefficients import grouping_signs
from pmps.listing.memory import Work
from pmps.listing.operators import orthonormal
from pmps.listing.spectra import SchmidtBlock
from pmps.listing.torus.configurations import count_configurations
from pmps.listing.torus.traces import JOB_BYTES, TraceSeries
from pmps.listing.wave_function import FockSpace, WaveFunction
from pmps.log import log
from pmps.measure.spectrum import Weights, spectrum_of
from pmps.measure.spectrum_errors import with_verdicts
from pmps.measure.truncation import EXACT, Truncation, level_that_loses
from pmps.methods.cost import Cost, Machine
from pmps.methods.listed import ListedKet, Listing
from pmps.methods.listing import label_of
from pmps.methods.model import Model
from pmps.methods.needs import Needs
from pmps.methods.remembered import Remembered
from pmps.methods.verdict import Headline, Verdict
from pmps.mps.bonds import Bonds
from pmps.mps.sizes import Sizes
from pmps.mps.torus import Torus
from pmps.naming import named
from pmps.results.spectrum import Spectrum
from pmps.run import Run
from pmps.states.ring import Ring

FIRST_LEVEL = 4

# The norm that the state may lack, unless P_max or a tolerance is given.
_CONVERGED = 1e-9
_LEAPS = range(1, 5)
# Convergence takes about 1.4 times the level that the traces alone ask for. If that one has more
# states than this, the series takes hours. The boson alone has more above that level.
_WIDEST_TRACE, _WIDEST_LEVEL = 1200, 22
_HIGHEST_FLOOR = 1e-8
# A combination of ground states is zero if it is shorter than this many times their errors.
_DEPENDENT, _ROUNDING = 10.0, 1e-11


class TorusListing(Listing):
    """P_max limits the level after every particle, for bosons too. A `series` may have begun."""

    series: TraceSeries | None = None

    def __init__(self, model: Model, needs: Needs) -> None:
        super().__init__(model, needs)
        assert isinstance(model.place, Ring) and isinstance(model.surface, Torus)
        self.ring, self.torus = model.place, model.surface
        self.space = FockSpace.of(self.ring, self.ring.orbitals)
        self.is_fixed = isinstance(model.asked_p_max, int)
        # An entropy's or an energy's error is up to ten times the amplitudes'.
        asked = model.asked_p_max == "auto"
        self.tolerance = max(needs.tolerance, _CONVERGED) / 10 if asked else _CONVERGED

    @cached_property
    def bonds(self) -> Bonds:
        return Bonds(self.model.state, self.ring.family, self.model.p_max, self.model.p_max)

    @cached_property
    def count(self) -> float:
        return count_configurations(self.ring)

    @cached_property
    def is_hopeless(self) -> bool:
        """A trace's terms go like a level's states times e^{−τ·N_φ·P}, and must get small."""
        torus = self.torus
        shortest = Torus.perimeter_for(torus.orbitals, *torus.upright())
        if self.is_fixed or self.count == 1 or shortest > 0.99 * torus.perimeter:
            return False
        sizes, decay = Sizes(self.model.family, _WIDEST_LEVEL), torus.tau * torus.orbitals
        widths = {level: sizes.dimension(0, level) for level in range(2, _WIDEST_LEVEL + 1)}
        return not any(
            states <= _WIDEST_TRACE and states * exp(-decay * level) < self.tolerance
            for level, states in widths.items()
        )

    def own_cost(self, machine: Machine) -> Cost:
        return Cost(memory=inf) if self.is_hopeless else super().own_cost(machine)

    def sharing(self, machine: Machine) -> tuple[float, float]:
        return machine.cores, 0.0

    def listing_work(self, machine: Machine) -> Work:
        model, sizes = self.model, self.sizes
        if self.series:
            multiply_adds, largest = self.series.effort(sizes)
        else:
            multiply_adds, largest = TraceSeries.rough_effort(self.ring, self.count, sizes)
        neutral = 48 * len(model.family.fields) * max(own[-1] for own in sizes.fitting) ** 2
        summing = neutral + model.family.construction_bytes(model.p_max)
        summing += machine.threads * max(min(JOB_BYTES, multiply_adds), 48 * largest)
        loops = memory.configurations_work(self.space, self.count).bytes
        return Work(loops + summing, 2 * multiply_adds)

    def refusal(self, objection: str) -> str:
        if self.is_hopeless:
            ratio, angle = self.torus.upright()
            shape = named("aspect_ratio", float(f"{ratio:.6g}"))
            if angle != 0.5 or self.torus.angle != 0.5:
                shape += f" and {named('angle', round(angle, 6))}"
            return (
                f"this torus is {self.torus.length:.3g} long and {self.torus.perimeter:.3g} round, "
                "so its traces need levels that are out of reach. The same torus with a shorter "
                f"side as the perimeter is far cheaper: take {shape}"
            )
        cures = [named("p_max")] * self.is_fixed + [named("na")] * bool(self.needs.particles)
        return (
            f"listing this torus's {self.count:.3g} configurations to P_max = {self.model.p_max} "
            f"needs {objection}. Lower {' or '.join([*cures, named('particles')])}, or take the "
            "infinite cylinder"
        )

    def _at(self, p_max: int, series: TraceSeries | None = None) -> "TorusListing":
        step = TorusListing(replace(self.model, p_max=p_max, remembered=Remembered()), self.needs)
        step.series, step.partners = series, self.partners
        return step

    def foreseen(self) -> "TorusListing":
        if self.is_fixed or self.is_hopeless or self.count == 1:
            return self
        return self._at(level_that_loses(self.tolerance**2, self.model.state, self.torus.perimeter))

    def listed(self, run: Run) -> "TorusKet":
        """Add the series' terms, up to the model's own P_max or else to the tolerance."""
        # One checkpoint may hold many tori: the sectors of a mixture, or the points of a scan.
        limit = self.model.p_max if self.is_fixed else None
        name = f"traces of {self.model.parameters() | {'p_max': limit}}"
        series, machine = TraceSeries(run, self.ring, self.torus, name), Machine.of(run)
        step = self._at(
            self.model.p_max if self.is_fixed else max(self.model.p_max, series.goal), series
        )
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
                if not (objection := step.own_cost(machine).objection(machine)):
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

    def lowered(self, depth: int) -> "TorusKet | None":
        """A partial sum of the same series."""
        if not self.truncated:
            return None
        p_max = max(self.model.p_max - depth, 0)
        return TorusKet(
            self.method, self.run, self.model.at(p_max), self._series.up_to(p_max), None
        )

    def own_verdict(self, headline: Headline | None, truncation: Truncation) -> Verdict:
        facts = {"state_error": self._error, "lost_weight": self._error**2}
        if not (self.method.is_fixed and headline and headline.is_noticeable(truncation)):
            return Verdict(facts)
        warning = (
            f"P_max = {self.model.p_max} is too small: {headline.in_words()}. "
            f"Drop {named('p_max')}, and it rises by itself"
        )
        return Verdict(facts | {"too_small": True}, warning)

    def spectrum(self, blocks: list[SchmidtBlock], usual: int, log_norm: float) -> Spectrum:
        """The state's error bounds that of every Schmidt value, so weights below its square go."""
        floor, weights = min(self._error**2, _HIGHEST_FLOOR) * exp(log_norm), []
        for own in blocks:
            values = own.values * exp(own.log)
            lowest = max(own.floor * exp(own.log), floor, 1e-300)
            label = label_of(self.method.ring, own, usual, own.momentum)
            weights.append(Weights(label, len(values), values[values > lowest], lowest, 0.0))
        spectrum = spectrum_of(weights, self.truncated, log_norm, partial=True)
        spectrum = with_verdicts(spectrum, EXACT, tau=0.0)
        if not self.truncated:
            return spectrum
        assert spectrum.block_complete is not None
        return replace(
            spectrum,
            block_truncation_floor=np.zeros(len(blocks)),
            block_complete=spectrum.block_complete & (self._error**2 < _HIGHEST_FLOOR),
        )

    def particle_spectrum(self, particles: int) -> tuple[Spectrum, Truncation]:
        if not self.method.needs.mixture:
            return super().particle_spectrum(particles)
        kets, mixture = [self, *self.partners.values()], self.with_partners({})
        error = max(own._error for own in kets)
        noise = min(_DEPENDENT * error + _ROUNDING, _HIGHEST_FLOOR**0.5)
        basis, gain = self.on_root(lambda: orthonormal([own.state for own in kets], noise))
        mixture._error = min(gain * error, 2.0)
        spectrum = mixture.mixture_spectrum(basis, particles)
        return replace(spectrum, parameters={"ground_states": len(basis)}), mixture.truncation

    def amplitude(self) -> float | complex:
        state, ring = self.state, self.method.ring
        wanted = np.array([ring.modes, self.method.needs.configuration or ()])
        root, value = (
            state.amplitudes[(state.configurations == own).all(axis=1)].sum() for own in wanted
        )
        if abs(root) <= self._error:
            raise ComputationError(
                "on this torus the root's amplitude is within the state's error of 0, so none can "
                "refer to it; list all the amplitudes"
            )
        ratio = value / root * grouping_signs(state.space, wanted)[1]
        return complex(ratio) if self.model.is_complex else float(ratio.real)
