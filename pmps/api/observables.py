"""Densities, correlations, expectation values and energies."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from pmps.api.call import checking_arguments
from pmps.api.observable_measurements import (
    DensityProfile,
    InteractionEnergy,
    OperatorProduct,
    PairCorrelations,
)
from pmps.api.operator_arguments import COULOMB, find_hamiltonian
from pmps.api.pinned.density import DensityNearQuasiholes
from pmps.api.pinned.observables import EnergyWithQuasiholes, ProductNearQuasiholes
from pmps.api.pinned.pipeline import compute_pinned
from pmps.api.pipeline import DEFAULT_TOLERANCE, compute
from pmps.api.single_mode import DEFAULT_DISPERSION_TOLERANCE, SingleMode
from pmps.api.system import System, has_quasiholes, is_torus
from pmps.api.torus.measurements import TorusDensity, TorusEnergy, compute_on_torus
from pmps.results.correlations import Correlations
from pmps.results.density import Density
from pmps.results.dispersion import Dispersion


def density(system: System, *, tolerance: float = DEFAULT_TOLERANCE) -> Density:
    """The occupations of a droplet or of the unit cell, and the density in real space.

    With pinned quasiholes it is a `QuasiholeDensity`, which has their shapes too.
    """
    if has_quasiholes(system):
        return compute_pinned(system, DensityNearQuasiholes, tolerance)
    if is_torus(system):
        return compute_on_torus(system, TorusDensity, tolerance)
    return compute(system, DensityProfile, tolerance)


def correlations(
    system: System, *, distance: int | None = None, tolerance: float = DEFAULT_TOLERANCE
) -> Correlations:
    """⟨n_i n_j⟩, g(r), the propagator and S(k). `distance` limits j − i on an infinite system."""
    return compute(system, PairCorrelations, tolerance, distance=distance)


def expectation(
    system: System,
    operators: Sequence[tuple[Any, ...]],
    *,
    tolerance: float = DEFAULT_TOLERANCE,
    with_error: bool = False,
) -> Any:
    """⟨product⟩ of operators such as ("create", 3), ("annihilate", 4) and ("number", 0).

    It is a float, or `with_error` an `Estimate`. With pinned quasiholes, a product that moves
    particles is complex.
    """
    if has_quasiholes(system):
        result = compute_pinned(system, ProductNearQuasiholes, tolerance, operators=operators)
    else:
        result = compute(system, OperatorProduct, tolerance, operators=operators)
    if with_error:
        return result
    return result.value if result.imag is None else complex(result)


def energy(
    system: System,
    interaction: str | Mapping[int, float] | Iterable[float] = COULOMB,
    *,
    landau_level: int = 0,
    thickness: float = 0.0,
    gate_distance: float | None = None,
    layer_distance: float = 0.0,
    interlayer: Mapping[int, float] | Iterable[float] | None = None,
    tolerance: float = DEFAULT_TOLERANCE,
    with_error: bool = False,
) -> Any:
    """The energy per particle, for "coulomb" or for pseudopotentials such as {1: 1.0, 3: 0.2}.

    A list or an array holds V_0, V_1, …, or in two columns m and V_m. The energy is a float, or
    `with_error` an `Estimate`. For quasiholes on the infinite cylinder, it is the whole energy
    that they add.
    """
    with checking_arguments("energy", system):
        found = find_hamiltonian(
            interaction, landau_level, thickness, gate_distance, layer_distance, interlayer
        )
    if has_quasiholes(system):
        result = compute_pinned(system, EnergyWithQuasiholes, tolerance, hamiltonian=found)
    elif is_torus(system):
        result = compute_on_torus(
            system, TorusEnergy, tolerance, InteractionEnergy, hamiltonian=found
        )
    else:
        result = compute(system, InteractionEnergy, tolerance, hamiltonian=found)
    return result if with_error else result.value


def dispersion(
    system: System,
    interaction: str | Mapping[int, float] | Iterable[float] = COULOMB,
    *,
    landau_level: int = 0,
    thickness: float = 0.0,
    gate_distance: float | None = None,
    layer_distance: float = 0.0,
    interlayer: Mapping[int, float] | Iterable[float] | None = None,
    tolerance: float = DEFAULT_DISPERSION_TOLERANCE,
) -> Dispersion:
    """The energy of a density wave above the state, on the infinite cylinder or on the sphere."""
    with checking_arguments("dispersion", system):
        found = find_hamiltonian(
            interaction, landau_level, thickness, gate_distance, layer_distance, interlayer
        )
    return compute(system, SingleMode, tolerance, hamiltonian=found)
