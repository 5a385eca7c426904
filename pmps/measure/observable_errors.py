"""The errors of densities, correlations, expectation values and energies.

Each is the lost weight times the quantity's scale, plus what a sum over distances has left out.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from math import hypot, pi
from typing import Any

import numpy as np

from pmps.arrays import Floats
from pmps.measure.expectations import Operator, momentum_of
from pmps.measure.guiding_centres import small_k_coefficient
from pmps.measure.interactions import Coulomb, Hamiltonian, Interaction, Pseudopotentials
from pmps.measure.pair_table import PairTable
from pmps.measure.truncation import CUTOFF_POWER, CUTOFF_POWER_OF_HOPS, Truncation
from pmps.mps.geometry import Cylinder
from pmps.results.base import SomeResult
from pmps.results.correlations import Correlations
from pmps.transfer.norms import lost_in_rounding

NOTICEABLE_ERROR, NOTICEABLE_ENERGY = 5e-3, 1e-3

_SUM_RULE_ROUNDING = 1e-6
_LAST_SHORT_POTENTIAL = 9
_GUIDING_FACTOR, _SMALL_K_FACTORS = 2.0, {4: 5.0, 6: 5.0}


def _scale(values: Floats) -> float:
    return float(np.abs(values).max(initial=1.0))


def occupation_error(occupations: Floats, truncation: Truncation, most: int = 1) -> float:
    """That of any of them, if an orbital holds at `most` so many particles."""
    return truncation.error(0.3 * _scale(occupations), spread=most)


def correlations_with_errors(
    curves: Correlations, table: PairTable, truncation: Truncation
) -> Correlations:
    """A sharp peak of S(k) comes from many distances, and so gathers their errors."""
    error = occupation_error(curves.occupations, truncation)
    pairs = truncation.error(0.4 * _scale(curves.occupation_correlations))
    structure = truncation.error(0.5 * _scale(curves.structure_factor) ** 2)
    species = len(table.by_species)
    return replace(
        curves,
        occupations_error=error,
        occupation_correlations_error=pairs,
        pair_correlation_error=truncation.error(
            0.5 * species * _scale(curves.pair_correlation), cutoff_power=CUTOFF_POWER_OF_HOPS
        ),
        propagator_error=error / (2 * pi),
        structure_factor_error=structure + table.remainder,
        guiding_centre_structure_factor_error=guiding_centre_error(
            curves.guiding_centre_structure_factor, table, truncation
        ),
    )


def guiding_centre_error(factor: Floats | None, table: PairTable, truncation: Truncation) -> float:
    """That of ŝ, at any k."""
    scale = 1.0 if factor is None else _scale(factor) ** 2
    return truncation.error(_GUIDING_FACTOR * scale) + table.remainder


def small_k_error(value: float, power: int, truncation: Truncation) -> float:
    """The coefficient of k^power in ŝ weighs a lost configuration by a power of its size."""
    return truncation.error(_SMALL_K_FACTORS[power] * max(1.0, abs(value)))


def with_small_k_terms(
    curves: Correlations, geometry: Cylinder, table: PairTable, truncation: Truncation
) -> Correlations:
    """The infinite cylinder's result with the two leading coefficients of ŝ."""
    terms: dict[str, Any] = {}
    for power in _SMALL_K_FACTORS:
        value, rest = small_k_coefficient(geometry, table, power)
        terms[f"k{power}_coefficient"] = value
        terms[f"k{power}_coefficient_error"] = small_k_error(value, power, truncation) + rest
    return replace(curves, **terms)


def energy_error(table: PairTable, hamiltonian: Hamiltonian, truncation: Truncation) -> float:
    """That of the energy per particle."""
    return sum(_interaction_error(table, own, truncation) for own in hamiltonian.interactions)


def _interaction_error(table: PairTable, interaction: Interaction, truncation: Truncation) -> float:
    """Pairs of a high relative momentum, or in a high Landau level, hop far.

    They then join very different levels, so their error goes with a lower power of the lost weight.
    """
    density = max(1.0, float(table.occupations.mean()))
    if isinstance(interaction, Pseudopotentials):
        far = hypot(*(v for m, v in interaction.values.items() if m > _LAST_SHORT_POTENTIAL))
        error = truncation.error(0.1 * interaction.strength * density)
    else:
        assert isinstance(interaction, Coulomb)
        far = 0.1 * (interaction.landau_level > 1)
        error = truncation.error(0.04 * density) + table.remainder
    return error + truncation.error(0.1 * far * density, 0.75, CUTOFF_POWER_OF_HOPS)


def expectation_error(
    value: float, operators: Sequence[Operator], truncation: Truncation, most: int
) -> float:
    """A product that moves particles joins configurations of different levels.

    It loses the pairs whose higher one is lost, and the lower one may weigh far more than that. An
    orbital holds at `most` so many particles.
    """
    if momentum := momentum_of(operators):  # quasiholes may then shift the level by as much
        last = max(own.orbital for own in operators)
        operators = [*operators, Operator(1, last + 1), Operator(-1, last + 1 + momentum)]
    orbitals = sorted({orbital for _, orbital, _ in operators})
    charge = shift = widest = 0
    for here, following in pairwise(orbitals):
        charge += sum(change for change, orbital, _ in operators if orbital == here)
        shift += charge * (following - here)
        widest = max(widest, abs(shift))
    lower = truncation.weight_from(truncation.p_max + 1 - widest)
    # A high power of an occupation lives on rare configurations.
    power = max(Counter(orbital for _, orbital, _ in operators).values()) // 2
    scale = 0.4 * max(1.0, abs(value)) * 2 ** max(power - 2, 0)
    cutoff_power = CUTOFF_POWER_OF_HOPS if widest else CUTOFF_POWER
    spread = 2 * float(most) ** min(len(operators) / 2, 100)
    by_hops = scale * float(np.sqrt(truncation.lost * lower) - truncation.lost)
    return truncation.error(scale, cutoff_power=cutoff_power, spread=spread) + by_hops


def with_sum_rule(result: SomeResult, table: PairTable) -> SomeResult:
    """The result of a table that runs over all distances, with its sum rule and its remainder."""
    summed = table.values.shape[2]
    warning = (
        f"correlations haven't decayed within {summed:,} orbitals, so sums over distance may be "
        f"off by {table.remainder:.1e}; the state is nearly a crystal here"
    )
    facts = {"sum_rule_residual": _sum_rule_residual(table), "orbitals_summed": summed}
    warnings = (warning,) if table.remainder > NOTICEABLE_ENERGY else ()
    return replace(result, run=facts, warnings=warnings)


def _sum_rule_residual(table: PairTable) -> float:
    """How far the table is from conserving the particle number: Σ_j ⟨δn_i δn_j⟩ = 0 for each i.

    Truncation keeps that rule, so only the end of the table and rounding can break it.
    """
    count, gaps = len(table.occupations), table.values.shape[2]
    worst = 0.0
    for i, own in enumerate(table.occupations):
        j = np.arange(i + 1 - gaps, i + gaps) if table.periodic else np.arange(count)
        worst = max(worst, abs((table(i, j, j) - table.uncorrelated(i, j)).sum() + own))
    residual = worst / float(table.occupations.mean())
    if residual > _SUM_RULE_ROUNDING * _scale(table.occupations) + 10 * count * table.remainder:
        raise lost_in_rounding(
            f"the correlations break the sum rule of the particle number by {residual:.1e}"
        )
    return residual
