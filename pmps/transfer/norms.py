"""The squared norm Tr(R·L) is the same on every bond, so its spread measures the rounding."""

from collections.abc import Collection
from math import expm1, inf, isfinite

from pmps.errors import ComputationError
from pmps.naming import named

UNNOTICED, INTOLERABLE = 1e-11, 1e-6
"""A relative fault below the first is no part of an error, and one above the second is fatal."""


def lost_in_rounding(symptom: str) -> ComputationError:
    """The error for a result that breaks what must be true of it."""
    return ComputationError(
        f"{symptom}, so there is no result. Large terms cancel in this state, and their rounding "
        f"outweighs it. Take a larger {named('perimeter')} or a lower {named('p_max')}, and keep "
        "any quasiholes inside the droplet"
    )


def norm_spread(log_norms: Collection[float]) -> float:
    """The relative spread of some bonds' norms, given by their logs; −inf if not positive."""
    if not all(map(isfinite, log_norms)):
        raise lost_in_rounding("the state's norm isn't positive")
    gap = max(log_norms, default=0.0) - min(log_norms, default=0.0)
    if (spread := expm1(gap) if gap < 100 else inf) > INTOLERABLE:
        raise lost_in_rounding(f"the state's norm differs by {spread:.1e} from bond to bond")
    return spread if spread > UNNOTICED else 0.0
