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
    """The orbitals' occupations, and the density in real space.

    The density runs along the cylinder's axis, a meridian of the sphere, or a radius of the disk.
    The infinite cylinder gives one unit cell.

    Parameters
    ----------
    system : System
        The state and its surface.
    tolerance : float
        If the system has ``p_max="auto"``, P_max rises until the error of an occupation is below
        this.

    Returns
    -------
    Density
        With pinned quasiholes a `QuasiholeDensity`, which has a map and their shapes too.

    Examples
    --------
    >>> pmps.density(pmps.System("laughlin", particles=3)).occupations.round(4)[:2].tolist()
    [0.4286, 0.4286]
    """
    if has_quasiholes(system):
        return compute_pinned(system, DensityNearQuasiholes, tolerance)
    if is_torus(system):
        return compute_on_torus(system, TorusDensity, tolerance)
    return compute(system, DensityProfile, tolerance)


def correlations(
    system: System, *, distance: int | None = None, tolerance: float = DEFAULT_TOLERANCE
) -> Correlations:
    """⟨n_i n_j⟩, the pair correlation g(r), the propagator and the structure factors.

    Parameters
    ----------
    system : System
        The state and its surface.
    distance : int, optional
        The largest j − i that is listed on the infinite cylinder. The default is 30 magnetic
        lengths.
    tolerance : float
        If the system has ``p_max="auto"``, P_max rises until the error of every array is below
        this.

    Returns
    -------
    Correlations

    Examples
    --------
    >>> curves = pmps.correlations(pmps.System("laughlin", perimeter=8, p_max=5))
    >>> bool(abs(curves.pair_correlation[0]) < 1e-6)
    True
    """
    return compute(system, PairCorrelations, tolerance, distance=distance)


def expectation(
    system: System,
    operators: Sequence[tuple[Any, ...]],
    *,
    tolerance: float = DEFAULT_TOLERANCE,
    with_error: bool = False,
) -> Any:
    """The expectation value of a product of operators on orbitals.

    The rightmost acts first, and fermions carry their signs. Orbitals count from 0, on the infinite
    cylinder from the cut.

    Parameters
    ----------
    system : System
        The state and its surface.
    operators : sequence of tuples
        Each is ("create", j), ("annihilate", j) or ("number", j). With two species, add "up" or
        "down"; a "number" without one counts both.
    tolerance : float
        If the system has ``p_max="auto"``, P_max rises until the error of the result is below this.
    with_error : bool
        Return an `Estimate`, which also has the error, the parameters and `save`.

    Returns
    -------
    float
        With pinned quasiholes, a product that moves particles is complex.

    Examples
    --------
    >>> system = pmps.System("laughlin", particles=2)
    >>> round(pmps.expectation(system, [("number", 0), ("number", 3)]), 6)
    0.5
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
    """The energy per particle of a two-body interaction.

    A Coulomb energy is in e²/εℓ, and includes a neutralising background on all surfaces but the
    disk. For quasiholes on the infinite cylinder, the result is the whole energy that they add.

    Parameters
    ----------
    system : System
        The state and its surface.
    interaction : "coulomb", mapping or sequence
        Pseudopotentials are ``{m: V_m}``, ``[V_0, V_1, …]``, or rows of m and V_m. They stand for H
        = Σ_m V_m Σ_pairs P_m, where P_m projects on the relative angular momentum m.
    landau_level : int
        The level in which the Coulomb interaction acts; 0 is the lowest.
    thickness : float
        The width of a square well, in magnetic lengths.
    gate_distance : float, optional
        The distance from the layer's middle to a screening metal plane.
    layer_distance : float
        With two species: the distance between their layers, for the Coulomb interaction.
    interlayer : mapping or sequence, optional
        With two species: the pseudopotentials between them, if they differ from those within each.
    tolerance : float
        If the system has ``p_max="auto"``, P_max rises until the error of the result is below this.
    with_error : bool
        Return an `Estimate`, which also has the error, the parameters and `save`.

    Returns
    -------
    float

    Examples
    --------
    >>> round(pmps.energy(pmps.System("laughlin", particles=4)), 6)
    -0.474815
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
    """The energy of a density wave above the state, in the single-mode approximation.

    Parameters
    ----------
    system : System
        The infinite cylinder, or the ground state on the sphere.
    interaction : "coulomb", mapping or sequence
        Pseudopotentials are ``{m: V_m}``, ``[V_0, V_1, …]``, or rows of m and V_m. They stand for H
        = Σ_m V_m Σ_pairs P_m, where P_m projects on the relative angular momentum m.
    landau_level : int
        The level in which the Coulomb interaction acts; 0 is the lowest.
    thickness : float
        The width of a square well, in magnetic lengths.
    gate_distance : float, optional
        The distance from the layer's middle to a screening metal plane.
    layer_distance : float
        With two species: the distance between their layers, for the Coulomb interaction.
    interlayer : mapping or sequence, optional
        With two species: the pseudopotentials between them, if they differ from those within each.
    tolerance : float
        If the system has ``p_max="auto"``, P_max rises until the error of the lowest energy is
        below this.

    Returns
    -------
    Dispersion

    Examples
    --------
    >>> k, energy, error = pmps.dispersion(pmps.System("laughlin", particles=5)).minimum
    >>> round(energy, 3)
    0.095
    """
    with checking_arguments("dispersion", system):
        found = find_hamiltonian(
            interaction, landau_level, thickness, gate_distance, layer_distance, interlayer
        )
    return compute(system, SingleMode, tolerance, hamiltonian=found)
