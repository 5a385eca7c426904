"""The three ways of cutting a system in two: their arguments, their needs and their measurement."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from pmps.api.listed import listed_state
from pmps.api.measurement import Headline, Measurement
from pmps.api.model import DEFAULT_P_MAX, Model
from pmps.api.pipeline import finish
from pmps.api.system import normalise
from pmps.api.verdict import with_verdict
from pmps.arguments import one_of, whole_number
from pmps.compression.environments import CompressedEnvironments
from pmps.compression.widths import REAL_SPACE_STRETCH
from pmps.errors import InputError, TooLargeError
from pmps.listing import spectra as listed
from pmps.listing.coefficients import WaveFunction
from pmps.listing.configurations import count_configurations
from pmps.listing.memory import configuration_bytes
from pmps.measure import entanglement
from pmps.measure.cutoff_spectra import compressed_orbital_spectrum, compressed_real_space_spectrum
from pmps.measure.particle_cut import particle_spectrum, particle_window
from pmps.measure.spectrum_errors import level_weights, root_weight_beyond, with_errors
from pmps.measure.truncation import Truncation
from pmps.measure.window import Window
from pmps.mps.sizes import HIGHEST_LEVEL
from pmps.naming import named
from pmps.parallel.blas import blas_limit
from pmps.results.spectrum import Spectrum
from pmps.run import Run
from pmps.states.patterns import format_pattern, pattern_of
from pmps.transfer.cost import Plan
from pmps.transfer.environments import Environments

_WIDEST_WINDOW = 500
_NOTICEABLE_ERROR, _NEGLIGIBLE_ENTROPY = 1e-2, 1e-16
# Up to this block size, the particle cut of a droplet is exact by default.
_QUICK_BLOCK = 400
_METHODS = ("auto", "mps", "listing")


def _bond(model: Model, cut: int | None) -> int:
    """The bond of the cut. The infinite cylinder's is named by its root."""
    if not model.droplet:
        if cut is not None:
            raise InputError(
                f"{named('cut')} is for droplets; on the infinite cylinder, {named('root')} names "
                "the cut"
            )
        return model.origin
    orbitals = model.droplet.orbitals
    if orbitals < 2:
        raise InputError("a droplet of one orbital can't be cut; take more particles")
    if cut is None:
        return orbitals // 2
    return whole_number(
        f"{named('cut')}, the number of the droplet's {orbitals} orbitals in A,",
        cut,
        1,
        orbitals - 1,
    )


def _root_particles(model: Model, bond: int) -> dict[str, Any]:
    return {"root_na": sum(model.droplet.root[:bond])} | _densest(model) if model.droplet else {}


def _densest(model: Model) -> dict[str, Any]:
    """The pattern from which a droplet's momenta count."""
    assert model.droplet
    positions = model.droplet.densest
    return {"densest": format_pattern(pattern_of(positions, positions[-1] + 1))}


class Cut(Measurement[Spectrum]):
    """Any of the three."""

    def headline(self, result: Spectrum) -> Headline | None:
        error = result.entropy_error
        if error is None:
            return None
        return Headline("the entropy", error, _NOTICEABLE_ERROR, cutoff_power=1.0)


@dataclass(frozen=True, kw_only=True)
class OrbitalCut(Cut):
    """Between two orbitals."""

    command = "oes"
    cut: int | None = None

    def __post_init__(self) -> None:
        normalise(self, cut=whole_number)

    def parameters(self, model: Model) -> dict[str, Any]:
        bond = _bond(model, self.cut)
        own = {"cut": bond if model.droplet else None, "method": "mps"}
        return own | _root_particles(model, bond)

    def measure(self, model: Model, environments: Environments) -> tuple[Spectrum, Truncation]:
        bond = _bond(model, self.cut)
        if isinstance(environments, CompressedEnvironments):
            spectrum = compressed_orbital_spectrum(environments, bond)
        else:
            spectrum = entanglement.orbital_spectrum(environments, bond, model.truncated)
        truncation = model.truncation(environments)
        return with_errors(spectrum, truncation, model.geometry.tau), truncation


@dataclass(frozen=True, kw_only=True)
class SplittingCut(Cut):
    """A cut that splits every orbital. A small droplet gets its whole spectrum by listing."""

    method: str = "auto"

    def __post_init__(self) -> None:
        normalise(self, method=partial(one_of, choices=_METHODS))

    @abstractmethod
    def _split_orbitals(self, model: Model) -> Window:
        """The orbitals that both parts cross."""

    @abstractmethod
    def _counts(self, model: Model) -> range:
        """The numbers of particles that A can hold."""

    @abstractmethod
    def _listed(self, model: Model, state: WaveFunction) -> Spectrum:
        """The spectrum, from the listed state."""

    def parameters(self, model: Model) -> dict[str, Any]:
        if self.method == "listing" and not model.droplet:
            raise InputError(
                f"only a droplet can be listed; give {named('particles')}, or drop "
                f"{named('method')}"
            )
        return {"method": "mps"}

    def plan(self, model: Model, plan: Plan) -> Plan:
        part_a, part_b = self._split_orbitals(model).orbitals
        return replace(plan, extra=(*part_a, *part_b))

    def without_solving(self, run: Run, model: Model) -> Spectrum | None:
        if not model.droplet or self.method == "mps" or (self.method == "auto" and model.truncated):
            return None
        count, _ = count_configurations(model.droplet, model.bonds)
        entries = max(listed.dealt_entries(model.droplet, count, n) for n in self._counts(model))
        needed = configuration_bytes(model.droplet, model.bonds, count)
        if needed + entries * listed.BYTES_PER_ENTRY > run.memory_limit:
            if self.method == "listing":
                raise TooLargeError(
                    f"this droplet's {count:.3g} configurations are too many for its whole "
                    f"spectrum; take {named('method', 'mps')} for the low momenta"
                )
            return None
        state = listed_state(run, model)
        with blas_limit.widened(run.threads.count):
            spectrum = run.ranks.on_root(lambda: self._listed(model, state))
        # Each configuration that is lost could have had any momentum, on either side.
        truncation = model.level_truncation(state.level_weights(model.p_max)).over_whole(
            model.cells
        )
        spectrum = with_errors(spectrum, replace(truncation, tail=np.ones(1)), model.geometry.tau)
        spectrum = with_verdict(spectrum, self.headline(spectrum), model, truncation)
        parameters = self.parameters(model) | {"method": "listing"}
        return finish(run, model, self.command, replace(spectrum, parameters=parameters))

    def adapt(self, model: Model) -> Model:
        if not model.droplet:
            return model
        asked, default = model.asked_p_max, DEFAULT_P_MAX + model.lowest_p_max
        return replace(model, p_max=asked if isinstance(asked, int) else default, split=True)


@dataclass(frozen=True, kw_only=True)
class RealSpaceCut(SplittingCut):
    """Along a line; by default the one that halves the orbitals."""

    command = "rses"
    cut: int | None = None
    window: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        window = partial(whole_number, lowest=0, highest=_WIDEST_WINDOW)
        normalise(self, cut=whole_number, window=window)
        if self.window is not None:
            if self.method == "listing":
                raise InputError(
                    f"a listed droplet has no window; drop {named('window')} or {named('method')}"
                )
            object.__setattr__(self, "method", "mps")

    def _position(self, model: Model) -> float:
        if model.droplet and self.cut is None:
            return model.droplet.orbitals / 2
        return _bond(model, self.cut)

    def _reach(self, model: Model) -> int:
        if self.window is not None:
            return self.window
        orbitals = model.droplet.orbitals if model.droplet else None
        reach = entanglement.real_space_reach(model.geometry, self._position(model), orbitals)
        if reach > _WIDEST_WINDOW:
            raise InputError(
                f"this cut splits {reach} orbitals on each side, and at most {_WIDEST_WINDOW} are "
                f"possible; lower {named('perimeter')} or {named('particles')}"
            )
        return reach

    def _split_orbitals(self, model: Model) -> Window:
        return Window.around(model.graph, int(self._position(model)), self._reach(model))

    def _counts(self, model: Model) -> range:
        assert model.droplet
        return range(model.droplet.particles + 1)

    def parameters(self, model: Model) -> dict[str, Any]:
        cut = self._position(model)
        own = {"cut": cut if model.droplet else None, "window": self._reach(model)}
        return own | _root_particles(model, int(cut)) | super().parameters(model)

    def plan(self, model: Model, plan: Plan) -> Plan:
        widths = model.widths(REAL_SPACE_STRETCH) if model.cutoff else None
        return replace(super().plan(model, plan), window_widths=widths)

    def measure(self, model: Model, environments: Environments) -> tuple[Spectrum, Truncation]:
        window, cut = self._split_orbitals(model), self._position(model)
        if isinstance(environments, CompressedEnvironments):
            spectrum, cut_away = compressed_real_space_spectrum(environments, window, cut)
        else:
            spectrum, cut_away = entanglement.real_space_spectrum(environments, window, cut), None
        truncation = model.level_truncation(
            environments.level_weights, level_weights(spectrum, model.p_max)
        ).with_cutoff(cut_away, real_space=True)
        shares = model.geometry.shares(np.arange(window.start, window.stop), cut)
        least_lost = 2 * root_weight_beyond(window, shares, model.p_max)
        truncation = replace(truncation, least_lost=least_lost, rounding=environments.rounding)
        spectrum = with_errors(spectrum, truncation, model.geometry.tau)
        outside = self._entropy_outside(model, window)
        error = truncation.entropy_error() + outside
        floors = spectrum.block_truncation_floor
        assert floors is not None
        if outside < _NEGLIGIBLE_ENTROPY:
            return replace(spectrum, entropy_error=error), truncation
        floors = np.minimum(floors, max(-np.log(outside), 0.0))
        warning = (
            f"the {named('window')} leaves out orbitals that may add {outside:.1e} to the entropy"
        )
        return replace(
            spectrum,
            entropy_error=error,
            block_truncation_floor=floors,
            warnings=(warning,) * (outside > _NOTICEABLE_ERROR),
        ), truncation

    def _entropy_outside(self, model: Model, window: Window) -> float:
        """What the orbitals that the window doesn't split could add, if each were uncorrelated."""
        if self.window is None:
            return 0.0
        whole = replace(self, window=None)._split_orbitals(model)
        outside = np.r_[whole.start : window.start, window.stop : whole.stop]
        shares = np.minimum(*model.geometry.shares(outside, self._position(model)))
        shares = shares[shares > 0]
        return 2 * max(model.place.root) * float(shares @ (1 - np.log(shares)))

    def _listed(self, model: Model, state: WaveFunction) -> Spectrum:
        cut = self._position(model)
        shares = model.geometry.shares(np.arange(state.droplet.orbitals), cut)
        return listed.listed_real_space_spectrum(state, shares, int(cut), model.truncated)


@dataclass(frozen=True, kw_only=True)
class ParticleCut(SplittingCut):
    """Between `na` particles and the others; by default half of them."""

    command = "pes"
    na: int | None = None

    @property
    def takes_cutoff(self) -> bool:
        return False

    def __post_init__(self) -> None:
        super().__post_init__()
        normalise(self, na=whole_number)

    def _in_a(self, model: Model) -> int:
        assert model.droplet
        particles = model.droplet.particles
        if particles < 2:
            raise InputError("one particle can't be cut in two; take more particles")
        if self.na is None:
            return particles // 2
        return whole_number(named("na"), self.na, 1, particles - 1)

    def _counts(self, model: Model) -> range:
        return range(self._in_a(model), self._in_a(model) + 1)

    def _split_orbitals(self, model: Model) -> Window:
        if not model.droplet:
            return particle_window(model.graph, model.origin, 0)
        na, positions = self._in_a(model), model.droplet.positions
        bond = (positions[na - 1] + positions[na] + 1) // 2
        return particle_window(model.graph, bond, na - sum(model.droplet.root[:bond]))

    def parameters(self, model: Model) -> dict[str, Any]:
        if model.droplet:
            return (
                dict.fromkeys(("na", "root_na"), self._in_a(model))
                | _densest(model)
                | super().parameters(model)
            )
        if model.cutoff:
            raise InputError(
                "the particle spectrum draws on states of any orbital weight, so it can't have a "
                f"cutoff; drop {named('cutoff')}, and take a P_max a few above the momenta you want"
            )
        if self.na is not None:
            raise InputError(
                f"{named('na')} is for droplets; on the infinite cylinder, {named('root')} names "
                "the sector"
            )
        return {"na": None} | super().parameters(model)

    def measure(self, model: Model, environments: Environments) -> tuple[Spectrum, Truncation]:
        split = (model.droplet.particles, self._in_a(model)) if model.droplet else None
        found = particle_spectrum(environments, self._split_orbitals(model), split)
        truncation = model.truncation(environments)
        whole = truncation.over_whole(model.cells)
        found = with_errors(found, whole, model.geometry.tau)
        warning = (
            f"the spectrum is truncated to the momenta up to {found.momentum.max()}, so its "
            "entropy is that of these levels alone, and not the particle entropy"
        )
        return replace(
            found,
            charge=0 * found.charge,
            block_charge=0 * found.block_charge,
            entropy_error=None,
            block_truncation_floor=truncation.particle_floors(found.block_momentum, whole.lost),
            warnings=(warning, *found.warnings),
        ), truncation

    def adapt(self, model: Model) -> Model:
        model, droplet = super().adapt(model), model.droplet
        if (
            droplet
            and model.asked_p_max is None
            and model.p_max < droplet.exact_level <= HIGHEST_LEVEL
        ):
            exact = model.at(droplet.exact_level)
            if exact.sizes.dimension(0, exact.p_max) <= _QUICK_BLOCK:
                return exact
        return model

    def check_auto(self) -> None:
        raise InputError(
            "the MPS gives the particle spectrum's low momenta, which have no entropy to converge; "
            f"give {named('p_max')} as the highest momentum that you want, plus a few"
        )

    def _listed(self, model: Model, state: WaveFunction) -> Spectrum:
        return listed.listed_particle_spectrum(state, self._in_a(model), model.truncated)
