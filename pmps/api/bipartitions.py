"""The three ways of cutting a system in two: their arguments, their needs and their measurement."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from pmps.api.amplitudes import listed_state
from pmps.api.measurement import Measurement
from pmps.api.model import DEFAULT_P_MAX, Model
from pmps.api.pipeline import finish
from pmps.api.system import normalise
from pmps.arguments import one_of, whole_number
from pmps.errors import InputError, TooLargeError
from pmps.listing import spectra as listed
from pmps.listing.coefficients import WaveFunction
from pmps.listing.configurations import count_configurations
from pmps.listing.memory import configuration_bytes
from pmps.measure import entanglement
from pmps.measure.entanglement import Window
from pmps.naming import named
from pmps.parallel.blas import blas_limit
from pmps.results.spectrum import Spectrum
from pmps.run import Run
from pmps.transfer.cost import Plan
from pmps.transfer.environments import Environments

_WIDEST_WINDOW = 500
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
    return {"root_na": sum(model.droplet.root[:bond])} if model.droplet else {}


@dataclass(frozen=True, kw_only=True)
class OrbitalCut(Measurement[Spectrum]):
    """Between two orbitals."""

    command = "oes"
    cut: int | None = None

    def __post_init__(self) -> None:
        normalise(self, cut=whole_number)

    def parameters(self, model: Model) -> dict[str, Any]:
        bond = _bond(model, self.cut)
        own = {"cut": bond if model.droplet else None, "method": "mps"}
        return own | _root_particles(model, bond)

    def measure(self, model: Model, environments: Environments) -> Spectrum:
        return entanglement.orbital_spectrum(environments, _bond(model, self.cut), model.truncated)


@dataclass(frozen=True, kw_only=True)
class SplittingCut(Measurement[Spectrum]):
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

    def measure(self, model: Model, environments: Environments) -> Spectrum:
        window, cut = self._split_orbitals(model), self._position(model)
        spectrum = entanglement.real_space_spectrum(environments, window, cut)
        warning = f"the spectrum is truncated to the momenta up to {model.p_max}"
        return replace(spectrum, warnings=(warning,) if model.droplet else ())

    def _listed(self, model: Model, state: WaveFunction) -> Spectrum:
        cut = self._position(model)
        shares = model.geometry.shares(np.arange(state.droplet.orbitals), cut)
        return listed.listed_real_space_spectrum(state, shares, int(cut), model.truncated)


@dataclass(frozen=True, kw_only=True)
class ParticleCut(SplittingCut):
    """Between `na` particles and the others; by default half of them."""

    command = "pes"
    na: int | None = None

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
            return entanglement.particle_window(model.graph, model.origin, 0)
        na, positions = self._in_a(model), model.droplet.positions
        bond = (positions[na - 1] + positions[na] + 1) // 2
        return entanglement.particle_window(model.graph, bond, na - sum(model.droplet.root[:bond]))

    def parameters(self, model: Model) -> dict[str, Any]:
        if model.droplet:
            return dict.fromkeys(("na", "root_na"), self._in_a(model)) | super().parameters(model)
        if self.na is not None:
            raise InputError(
                f"{named('na')} is for droplets; on the infinite cylinder, {named('root')} names "
                "the sector"
            )
        return {"na": None} | super().parameters(model)

    def measure(self, model: Model, environments: Environments) -> Spectrum:
        split = (model.droplet.particles, self._in_a(model)) if model.droplet else None
        found = entanglement.particle_spectrum(environments, self._split_orbitals(model), split)
        warning = (
            f"the spectrum is truncated to the momenta up to {model.p_max}, so its entropy is that "
            "of these levels alone, and not the particle entropy"
        )
        return replace(
            found, charge=0 * found.charge, block_charge=0 * found.block_charge, warnings=(warning,)
        )

    def _listed(self, model: Model, state: WaveFunction) -> Spectrum:
        return listed.listed_particle_spectrum(state, self._in_a(model), model.truncated)
