"""The length over which a measured value approaches its limit."""

import numpy as np

from pmps.arrays import Floats

FEWEST_POINTS = 3


def decay_length(
    distances: Floats, deviations: Floats, errors: Floats
) -> tuple[float, float] | None:
    """λ of |deviation| ∝ e^{−distance/λ}, and its error; None if the points don't tell.

    The deviation oscillates, so the fit takes its envelope: the points that no later one exceeds.
    Those within their errors of zero are left out.
    """
    sizes = np.where(np.abs(deviations) > errors, np.abs(deviations), 0.0)
    envelope = (sizes > 0) & (sizes >= np.maximum.accumulate(sizes[::-1])[::-1])
    if envelope.sum() < FEWEST_POINTS:
        return None
    x, logs = distances[envelope] - distances[envelope].mean(), np.log(sizes[envelope])
    weights = x / (x @ x)
    rate = -float(weights @ logs)
    if rate <= 0:
        return None
    scatter = np.linalg.norm(logs - logs.mean() + rate * x) / np.sqrt((len(x) - 2) * (x @ x))
    rate_error = (
        2 * scatter + np.abs(weights) @ (errors / np.abs(deviations).clip(1e-300))[envelope]
    )
    return 1 / rate, float(rate_error / rate**2)
