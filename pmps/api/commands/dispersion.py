"""The energy of a density wave, in the single-mode approximation."""

from dataclasses import dataclass
from math import ceil, pi
from typing import Any, cast

import numpy as np

from pmps.api.command import Tolerance
from pmps.api.commands.correlations import pairs_within, usual_gaps
from pmps.api.commands.energy import Interacting
from pmps.api.public import public
from pmps.declarations import Default
from pmps.errors import InputError, TooFewStatesError
from pmps.measure import guiding_centres
from pmps.measure.energy import parts_of
from pmps.measure.other_errors import unseen_by_cutoff, with_sum_rule
from pmps.measure.pair_table import PairRange
from pmps.measure.torus_pairs import TorusTable
from pmps.measure.truncation import CUTOFF_POWER_OF_HOPS, Truncation
from pmps.methods.base import Ket
from pmps.methods.model import Model
from pmps.methods.needs import Needs
from pmps.methods.verdict import Headline
from pmps.mps.geometry import Cylinder, Sphere
from pmps.mps.torus import Torus
from pmps.naming import named
from pmps.results.dispersion import Dispersion
from pmps.states.droplet_lookup import find_droplet

_DEFAULT_TOLERANCE = Default(1e-4)
_WAVENUMBERS = np.linspace(0.1, 4, 79)
_NOTICEABLE_ERROR = 1e-2
# The multipoles of order 0 and 1 are the particle number and the angular momentum.
_FIRST_MULTIPOLE = 2
_ROUNDING, _NO_WAVE = 1e-13, 1e-10


def _is_uniform_sphere(model: Model) -> bool:
    droplet = model.finite
    if not droplet or not isinstance(model.geometry, Sphere):
        return False
    try:
        return droplet == find_droplet(model.state, droplet.particles, None, None)
    except InputError:
        return False


@dataclass(frozen=True, kw_only=True)
class SingleMode(Interacting[Dispersion]):
    """The energy of a density wave above the state, in the single-mode approximation.

    The system is the infinite cylinder, the torus, or the ground state on the sphere.

    Returns
    -------
    Dispersion

    Examples
    --------
    >>> k, energy, error = pmps.dispersion(pmps.System("laughlin", particles=5)).minimum
    >>> round(energy, 3)
    0.095
    """

    name, gives = "dispersion", Dispersion
    tolerance: Tolerance = _DEFAULT_TOLERANCE

    def parameters(self, model: Model) -> dict[str, Any]:
        if model.finite and not (isinstance(model.geometry, Torus) or _is_uniform_sphere(model)):
            raise InputError(
                "a dispersion needs a uniform state: the infinite cylinder, the torus, or the "
                f"ground state on a sphere. Change {named('geometry')} or {named('root')}"
            )
        if model.state.fermionic and model.state.filling == model.state.species:
            raise InputError(
                f"a filled level has no density wave within itself; lower {named('filling')}"
            )
        return super().parameters(model)

    def pairs(self, model: Model) -> PairRange:
        """The interaction's own, but ŝ needs all distances."""
        hop, gap, _ = super().pairs(model).reach
        return pairs_within(model, hop, max(gap, usual_gaps(model)), True)

    def needs(self, model: Model) -> Needs:
        gap = (pairs := self.pairs(model)).reach.gap
        if isinstance(model.geometry, Cylinder):
            nodes = 300 + ceil(self.hamiltonian.within.reach * model.geometry.spacing * gap)
            return Needs(pairs=pairs, own_bytes=8.0 * 8 * nodes * gap)
        return Needs(pairs=pairs, own_bytes=8.0 * 3 * (gap + 5) ** 3)

    def measure(self, ket: Ket) -> tuple[Dispersion, Truncation]:
        geometry, table = ket.model.geometry, ket.pair_table(self.pairs(ket.model))
        truncation = ket.truncation
        parts = parts_of(table, self.hamiltonian)
        if isinstance(geometry, Sphere):
            # Order 0 and 1 vanish in any uniform state, and high ones may in a small one.
            factor = guiding_centres.sphere_structure_factor(table)
            order = np.flatnonzero(factor > _NO_WAVE)
            order = order[order >= _FIRST_MULTIPOLE]
            k, factor = order / geometry.radius, factor[order]
            terms = [guiding_centres.sphere_oscillator_strength(geometry, *p)[order] for p in parts]
        elif isinstance(geometry, Torus):
            # The waves repeat with N_φ, and mirror each other about its half.
            order = np.arange(1, geometry.orbitals // 2 + 1)
            k = 2 * pi * order / geometry.length
            factor = guiding_centres.cylinder_structure_factor(geometry, table, k)
            waves = np.flatnonzero(factor > _NO_WAVE)
            order, k, factor = order[waves], k[waves], factor[waves]
            terms = [cast(TorusTable, own).oscillator_strength(v, order) for own, v in parts]
        else:
            assert isinstance(geometry, Cylinder)
            # Waves on the orbitals repeat with k = L, and mirror each other about L/2.
            k = _WAVENUMBERS[geometry.perimeter / 2 >= _WAVENUMBERS]
            factor = guiding_centres.cylinder_structure_factor(geometry, table, k)
            terms = [guiding_centres.cylinder_oscillator_strength(geometry, *p, k) for p in parts]
        if not len(k):
            raise TooFewStatesError(
                f"this state has no density wave; raise {named('particles')} or {named('p_max')}"
            )
        of_factor = table.remainder + _ROUNDING * (not truncation.exact)
        unseen = unseen_by_cutoff(truncation, CUTOFF_POWER_OF_HOPS) * np.minimum(k**4, 1)
        of_strength = (8 * of_factor + unseen) * self.hamiltonian.strength
        factor = np.maximum(factor, _ROUNDING)
        energy = np.sum(terms, axis=0) / factor
        result = Dispersion(
            wavenumber=k,
            energy=energy,
            energy_error=(of_strength + np.abs(energy) * (of_factor + unseen)) / factor,
            guiding_centre_structure_factor=factor,
            guiding_centre_structure_factor_error=of_factor,
        )
        return with_sum_rule(result, table), truncation

    def headline(self, result: Dispersion) -> Headline:
        noticeable = _NOTICEABLE_ERROR * self.hamiltonian.strength
        error = None if result.guiding_centre_structure_factor_error is None else result.minimum[2]
        return Headline("the lowest energy", error, noticeable)


dispersion = public(SingleMode)
