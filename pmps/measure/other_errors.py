"""The errors that aren't from P_max or the cutoff, and that a result's rungs therefore can't show.

They are from rounding, from the end of a sum over distances, and from a real-space cut's window.
Those of a braid's steps and of the window round a quasihole come with the values that they are for.
"""

from dataclasses import replace
from math import log
from typing import Any

import numpy as np

from pmps.arrays import Floats
from pmps.measure.pair_table import PairTable
from pmps.measure.truncation import Truncation
from pmps.results.base import SomeResult
from pmps.results.transfer_spectrum import TransferSpectrum
from pmps.transfer.norms import lost_in_rounding

NOTICEABLE_ERROR, NOTICEABLE_ENERGY = 5e-3, 1e-3

# What the solver's tolerance leaves in any result that isn't exact.
_SOLVER = 2e-11
_BY_SPREAD_OF_NORM, _SUM_RULE_ROUNDING = 10.0, 1e-6
_BY_NORM_LACKED = 0.02
# What sparse rungs may miss: the states just below the cutoff, which count with their weight; and
# far fainter columns that the sweeps drop, which are no Schmidt states and count with amplitude.
# Where the levels interfere, more of it does.
_UNSEEN_STATES, _FAINT_COLUMNS, _BY_INTERFERENCE = 6.0, 2e-3, 0.08
_THIN_MEAN_LEVEL, _POWER_FOR_LENGTHS = 0.6, 0.3


def _scale(values: Any) -> float:
    return float(np.abs(values).max(initial=1.0))


def least_error(values: Any, truncation: Truncation) -> float:
    """That of any number or array. Even an exact droplet has one if its norm varies.

    A torus's rungs lack whole configurations, which count with their weight. What its last terms
    lack may count with its amplitude.
    """
    spread = _BY_SPREAD_OF_NORM * truncation.rounding
    by_terms = _BY_NORM_LACKED * (truncation.state_error or 0.0)
    unseen = truncation.unseen_amplitude
    first_order = _BY_INTERFERENCE if truncation.mixes_levels else _FAINT_COLUMNS
    spread += _UNSEEN_STATES * unseen**2 + first_order * unseen
    return _scale(values) * (spread + (0.0 if truncation.exact else _SOLVER)) + by_terms


def entropy_of_shares(shares: Floats, most: int) -> float:
    """What orbitals of at `most` so many particles could add, with these shares across a cut."""
    shares = shares[shares > 0]
    return 2 * most * float(shares @ (1 - np.log(shares)))


def entropy_of_weight(weight: float) -> float:
    """What a weight adds that is known to be lost."""
    return weight * (1 - log(min(weight, 1.0) or 1.0))


def unseen_by_cutoff(truncation: Truncation, power: float) -> float:
    """A thin cylinder's states lie far apart, so all rungs may lack one just below the cutoff.

    This is that power of its weight.
    """
    thinness = 1 / (1 + (truncation.mean_level / _THIN_MEAN_LEVEL) ** 12)
    return float(3 * thinness * (truncation.cutoff or 0.0) ** power)


def length_errors(spectrum: TransferSpectrum, spacing: float, truncation: Truncation) -> Floats:
    """Those of the correlation lengths, from their eigenvalues' rounding.

    A mode that decays as fast as the amplitude that a cutoff loses may be missing on all rungs.
    """
    highest = np.abs(spectrum.eigenvalue) ** spectrum.period + spectrum.error
    highest = highest.clip(min(truncation.lost_to_cutoff, 0.5) ** 0.5, 1 - 1e-15)
    with np.errstate(divide="ignore"):
        longest = -spacing * spectrum.period / np.log(highest)
    errors = np.abs(longest - spectrum.length) + unseen_by_cutoff(truncation, _POWER_FOR_LENGTHS)
    return np.where(np.isinf(spectrum.length), 0.0, errors)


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
