"""The three ways of cutting a system: their arguments, their memory and their measurement."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from pmps.api.model import Model
from pmps.api.system import whole_number
from pmps.errors import InputError
from pmps.measure import cuts, listed_cuts
from pmps.measure.amplitudes import WaveFunction
from pmps.measure.results import Spectrum
from pmps.transfer.cost import Demand
from pmps.transfer.halves import Halves

_WIDEST_WINDOW = 500


class Cut(ABC):
    """A way of cutting a system in two, at any P_max."""

    command: ClassVar[str]

    def demand(self, model: Model) -> Demand:
        """What it holds in memory."""
        return Demand()

    @abstractmethod
    def parameters(self, model: Model) -> dict[str, Any]:
        """What the result records of it."""

    @abstractmethod
    def measure(self, model: Model, halves: Halves) -> Spectrum:
        """The spectrum, from the MPS."""


def _bond(model: Model, cut: int | None) -> int:
    """The bond of the cut. The infinite cylinder's is named by its root."""
    if not model.droplet:
        if cut is not None:
            raise InputError(
                "--cut is for droplets; on the infinite cylinder, --root names the cut"
            )
        return model.origin
    orbitals = model.droplet.orbitals
    if orbitals < 2:
        raise InputError("a droplet of one orbital can't be cut; take more particles")
    if cut is None:
        return orbitals // 2
    return whole_number(
        f"--cut, the number of the droplet's {orbitals} orbitals in A,", cut, 1, orbitals - 1
    )


def _root_particles(model: Model, bond: int) -> dict[str, Any]:
    return {"root_na": sum(model.droplet.root[:bond])} if model.droplet else {}


@dataclass(frozen=True)
class OrbitalCut(Cut):
    """Between two orbitals."""

    command = "oes"
    cut: int | None = None

    def parameters(self, model: Model) -> dict[str, Any]:
        bond = _bond(model, self.cut)
        return {"cut": bond if model.droplet else None} | _root_particles(model, bond)

    def measure(self, model: Model, halves: Halves) -> Spectrum:
        return cuts.orbital_spectrum(halves, _bond(model, self.cut), model.truncated)


class SplittingCut(Cut):
    """A cut that splits every orbital. A small droplet gets its whole spectrum by listing."""

    @abstractmethod
    def window(self, model: Model) -> cuts.Window:
        """The orbitals that both parts cross."""

    @abstractmethod
    def counts(self, model: Model) -> range:
        """The numbers of particles that A can hold."""

    @abstractmethod
    def listed(self, model: Model, state: WaveFunction) -> Spectrum:
        """The spectrum, from the listed state."""

    def demand(self, model: Model) -> Demand:
        part_a, part_b = self.window(model).orbitals
        return Demand(layers=2, extra=(*part_a, *part_b))


@dataclass(frozen=True)
class RealSpaceCut(SplittingCut):
    """Along a line; by default the one that halves the orbitals."""

    command = "rses"
    cut: int | None = None
    reach: int | None = None

    def _position(self, model: Model) -> float:
        if model.droplet and self.cut is None:
            return model.droplet.orbitals / 2
        return _bond(model, self.cut)

    def _reach(self, model: Model) -> int:
        if self.reach is not None:
            return whole_number("--window", self.reach, 0, _WIDEST_WINDOW)
        orbitals = model.droplet.orbitals if model.droplet else None
        reach = cuts.real_space_reach(model.geometry, self._position(model), orbitals)
        if reach > _WIDEST_WINDOW:
            raise InputError(
                f"this cut splits {reach} orbitals on each side, and at most {_WIDEST_WINDOW} are "
                "possible; lower --perimeter or --particles"
            )
        return reach

    def window(self, model: Model) -> cuts.Window:
        return cuts.Window.around(model.graph, int(self._position(model)), self._reach(model))

    def counts(self, model: Model) -> range:
        assert model.droplet
        return range(model.droplet.particles + 1)

    def parameters(self, model: Model) -> dict[str, Any]:
        cut = self._position(model)
        own = {"cut": cut if model.droplet else None, "window": self._reach(model)}
        return own | _root_particles(model, int(cut))

    def measure(self, model: Model, halves: Halves) -> Spectrum:
        return cuts.real_space_spectrum(halves, self.window(model), self._position(model))

    def listed(self, model: Model, state: WaveFunction) -> Spectrum:
        cut = self._position(model)
        shares = model.geometry.shares(np.arange(state.droplet.orbitals), cut)
        return listed_cuts.listed_real_space_spectrum(state, shares, int(cut), model.truncated)


@dataclass(frozen=True)
class ParticleCut(SplittingCut):
    """Between `na` particles and the others; by default half of them."""

    command = "pes"
    na: int | None = None

    def counts(self, model: Model) -> range:
        assert model.droplet
        particles = model.droplet.particles
        if particles < 2:
            raise InputError("one particle can't be cut in two; take more particles")
        na = particles // 2 if self.na is None else whole_number("--na", self.na, 1, particles - 1)
        return range(na, na + 1)

    def window(self, model: Model) -> cuts.Window:
        if not model.droplet:
            return cuts.particle_window(model.graph, model.origin, 0)
        na, positions = self.counts(model)[0], model.droplet.positions
        bond = (positions[na - 1] + positions[na] + 1) // 2
        return cuts.particle_window(model.graph, bond, na - sum(model.droplet.root[:bond]))

    def parameters(self, model: Model) -> dict[str, Any]:
        if model.droplet:
            return dict.fromkeys(("na", "root_na"), self.counts(model)[0])
        if self.na is not None:
            raise InputError(
                "--na is for droplets; on the infinite cylinder, --root names the sector"
            )
        return {"na": None}

    def measure(self, model: Model, halves: Halves) -> Spectrum:
        split = (model.droplet.particles, self.counts(model)[0]) if model.droplet else None
        found = cuts.particle_spectrum(halves, self.window(model), split)
        warning = (
            f"the spectrum is truncated to the momenta up to {model.p_max}, so its entropy is that "
            "of these levels alone, and not the particle entropy"
        )
        return replace(
            found, charge=0 * found.charge, block_charge=0 * found.block_charge, warnings=(warning,)
        )

    def listed(self, model: Model, state: WaveFunction) -> Spectrum:
        return listed_cuts.listed_particle_spectrum(state, self.counts(model)[0], model.truncated)
