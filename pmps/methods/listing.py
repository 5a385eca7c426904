"""A droplet without pinned quasiholes, configuration by configuration."""

from fractions import Fraction
from functools import cached_property
from math import inf

import numpy as np

from pmps.arrays import Ints
from pmps.errors import ComputationError
from pmps.listing import coefficients, memory
from pmps.listing.coefficients import grouping_signs
from pmps.listing.configurations import as_patterns, count_configurations, list_configurations
from pmps.listing.electrons import Electrons, FloatElectrons
from pmps.listing.jack import jack_coefficients, regular_coupling
from pmps.listing.memory import Work
from pmps.listing.spectra import SchmidtBlock
from pmps.listing.wave_function import FockSpace, WaveFunction
from pmps.measure.spectrum import Weights, spectrum_of
from pmps.measure.spectrum_errors import with_verdicts
from pmps.measure.truncation import EXACT, Truncation
from pmps.methods.cost import MODEST_BYTES, Cost, Machine
from pmps.methods.listed import ListedKet, Listing
from pmps.methods.model import Model
from pmps.methods.needs import Needs
from pmps.mps.bonds import Bonds
from pmps.mps.graph import droplet_bonds
from pmps.mps.sizes import Sizes
from pmps.naming import either, named
from pmps.results.amplitudes import Amplitudes
from pmps.results.canonical_form import AnyLabel, Label, SpinLabel
from pmps.results.spectrum import Spectrum
from pmps.run import Run
from pmps.states.droplet import Droplet

_QUICK_FLOPS = 2e10
# Beyond these, the MPS's low momenta are the better offer for a cut that splits the orbitals.
_MOST_ENTRIES, _LARGEST_MATRIX = 4e7, 3e7


class DropletListing(Listing):
    """All its configurations, or a single one, which may pass any level between two bonds."""

    def __init__(self, model: Model, needs: Needs) -> None:
        super().__init__(model, needs)
        assert model.finite
        self.droplet: Droplet = model.finite
        self.space = FockSpace.of(self.droplet)

    @cached_property
    def bonds(self) -> Bonds:
        if (modes := self.needs.configuration) is None:
            return droplet_bonds(self.droplet, self.model.p_max)
        top = max(self.droplet.levels([mode // self.model.state.species for mode in modes]))
        top *= self.droplet.holds(modes, self.model.p_max)
        return Bonds(self.model.state, self.droplet.family, top, top)

    @cached_property
    def _counted(self) -> tuple[float, bool]:
        return count_configurations(self.droplet, self.bonds)

    @property
    def count(self) -> float:
        return self._counted[0]

    @cached_property
    def _routes(self) -> dict[Fraction | None, Work]:
        """The ways to the coefficients: by the MPS's blocks, or by a Jack's recursion, of its g."""
        droplet, count, exact = self.droplet, self.count, self.needs.exact
        routes: dict[Fraction | None, Work] = {
            None: memory.half_states_work(droplet, self.bonds, self.sizes, count, exact)
        }
        if not (exact or self.model.truncated) and (g := regular_coupling(droplet)) is not None:
            routes[g] = memory.jack_work(self.space, count)
        return routes

    @property
    def coupling(self) -> Fraction | None:
        """That of the recursion, if it is the better route: of modest memory, and then faster."""
        routes = self._routes
        return min(
            routes,
            key=lambda g: (max(routes[g].bytes, MODEST_BYTES), max(routes[g].flops, _QUICK_FLOPS)),
        )

    def listing_work(self, machine: Machine) -> Work:
        return self._routes[self.coupling]

    def own_cost(self, machine: Machine) -> Cost:
        if self.needs.configuration is not None:
            return Cost(memory=memory.single_coefficient_bytes(self.sizes, self.needs.exact))
        for in_a in self.particles_in_a:
            entries, rows, columns = memory.dealt_sizes(self.space, self.count, in_a)
            if entries > _MOST_ENTRIES or rows * columns > _LARGEST_MATRIX:
                return Cost(memory=inf, lower_bound=True)
        return super().own_cost(machine)

    def refusal(self, objection: str) -> str:
        if self.needs.configuration is not None:
            return (
                f"this configuration passes through level {self.bonds.ceiling}, which needs "
                f"{objection}; take one that is closer to the root"
            )
        count, complete = self._counted
        listing = f"{'' if complete else 'more than '}{count:.3g} configurations"
        if self.needs.splits_orbitals:
            return (
                f"this droplet's {listing} are too many for its whole spectrum; take "
                f"{named('method', 'mps')} for the low momenta"
            )
        single = either("pmps.amplitude()", "--configuration")
        return (
            f"listing {listing} needs {objection}. Lower {named('particles')} or {named('p_max')}"
            + f", or ask for a single amplitude with {single}" * self.needs.amplitudes
        )

    def listed(self, run: Run) -> "ListedDroplet":
        return ListedDroplet(self, run)


def label_of(droplet: Droplet, block: SchmidtBlock, usual: int, momentum: int) -> AnyLabel:
    """A block's, whose charge counts from the `usual` number of particles."""
    fields, count = droplet.state.families[droplet.family].fields, block.particles
    label = Label(count - usual, momentum, fields[(droplet.field + count) % len(fields)].name)
    return label if droplet.state.species == 1 else SpinLabel(*label, count / 2 - block.downs)


class ListedDroplet(ListedKet):
    """Its coefficients are those of unnormalised orbitals, and the root's is 1."""

    method: DropletListing

    def _electrons(self) -> Electrons:
        droplet = self.method.droplet
        if not self.method.needs.exact:
            return FloatElectrons(droplet, self.method.basis(self.run).blocks, self.run)
        from pmps.listing.exact_electrons import ExactElectrons

        return ExactElectrons(droplet)

    def _coefficients(self) -> tuple[Ints, np.ndarray]:
        """The configurations with a nonzero one, and those."""
        droplet, coupling = self.method.droplet, self.method.coupling
        electrons = self._electrons() if coupling is None else None

        def find() -> tuple[Ints, np.ndarray]:
            rows = list_configurations(droplet, self.method.bonds)
            if coupling is not None:
                values = jack_coefficients(droplet, rows, coupling)
            else:
                assert electrons
                values = _portable(coefficients.coefficients(electrons, rows))
            nonzero = values != 0
            return rows[nonzero], values[nonzero]

        return self.on_root(find)

    @property
    def state(self) -> WaveFunction:
        place = self.model.geometry, self.method.droplet
        return self.once("state", lambda: coefficients.wave_function(*place, *self._coefficients()))

    @property
    def truncation(self) -> Truncation:
        if not self.model.truncated:
            return EXACT
        arguments = self.method.droplet, self.state, self.model.p_max
        weights = self.once("levels", lambda: coefficients.level_weights(*arguments))
        return self.level_truncation(weights).over_whole(self.model.cells)

    def lowered(self, depth: int) -> "ListedDroplet | None":
        return self.method.rung(depth).listed(self.run) if self.truncated else None

    def spectrum(self, blocks: list[SchmidtBlock], usual: int, log_norm: float) -> Spectrum:
        """Momenta count from the densest pattern's, and so are the CFT's levels."""
        droplet, weights = self.method.droplet, []
        levels = [own.momentum - sum(droplet.densest[: own.particles]) for own in blocks]
        sizes = Sizes(self.model.family, max(levels))
        for own, level in zip(blocks, levels):
            character = sizes.dimension(droplet.field_after(own.particles, own.downs), level)
            label, values = label_of(droplet, own, usual, level), own.values[own.values > own.floor]
            weights.append(Weights(label, character, values, own.floor, own.log))
        spectrum = spectrum_of(weights, self.truncated, log_norm)
        return with_verdicts(spectrum, self.truncation, self.model.geometry.tau)

    def amplitudes(self) -> tuple[Amplitudes, Truncation | None]:
        model, droplet, space = self.model, self.method.droplet, self.method.space
        if model.geometry.name != "annulus":
            return super().amplitudes()
        rows, values = self._coefficients()
        values = np.where(grouping_signs(space, rows) > 0, values, -values)
        warning = (
            f"truncated: P_max = {model.p_max} leaves out configurations; {droplet.exact_level} "
            "has them all"
        )
        return Amplitudes(
            configuration=as_patterns(rows, space),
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


def _portable(values: np.ndarray) -> np.ndarray:
    """flint's rationals as Python's."""
    if values.dtype != object:
        return values
    return np.array([Fraction(int(value.p), int(value.q)) for value in values], object)
