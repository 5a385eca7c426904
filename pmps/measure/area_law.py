"""The topological entanglement entropy γ, from the area law S = slope·L − γ.

The corrections to that law oscillate in L and decay. A few neighbouring perimeters can therefore
lie on a perfect line with the wrong intercept, and so can those of a thin cylinder, whose state is
a crystal with S = 0. Both scales are near L₀, the perimeter at which the unit cell is square.

Enough points also tell the corrections, which are one damped wave.
"""

from dataclasses import dataclass
from itertools import chain, count
from math import ceil, floor, pi, sqrt
from typing import NamedTuple

import numpy as np

from pmps.arrays import Floats

FEWEST_POINTS, FEWEST_FOR_A_WAVE = 5, 8
# In units of L₀.
_THINNEST, _NARROWEST_SPAN = 2.0, 0.9
_SWING_FACTOR, _SPANS_OF_A_WAVE = 1.25, 1.3


class AreaLaw(NamedTuple):
    """S = slope·L − gamma, and the error of gamma."""

    slope: float
    gamma: float
    error: float


@dataclass(frozen=True)
class FitRange:
    """The perimeters that a fit needs, for a state whose unit cell has so many orbitals."""

    cell: int

    @property
    def thinnest(self) -> float:
        """Below it, the cylinder is too near its crystal."""
        return _THINNEST * sqrt(2 * pi * self.cell)

    @property
    def span(self) -> float:
        """About one oscillation."""
        return _NARROWEST_SPAN * sqrt(2 * pi * self.cell)

    def shows_wave(self, perimeters: Floats) -> bool:
        """Whether these ascending ones are many, wide and dense enough to fit the corrections."""
        if len(perimeters) < FEWEST_FOR_A_WAVE:
            return False
        is_wide = np.ptp(perimeters) >= _SPANS_OF_A_WAVE * self.span
        return bool(is_wide and np.diff(perimeters).max() <= self.span / 2)

    def missing(self, perimeters: Floats) -> list[int]:
        """Whole perimeters to add to these, as small as will do, since those are cheapest."""
        have, added = sorted(perimeters.tolist()), []
        lowest = ceil(self.thinnest)
        downward = range(floor(have[-1]), lowest - 1, -1) if have else range(0)
        upward = count(max(ceil(have[-1]), lowest) if have else lowest)
        for candidate in chain(downward, upward):
            if len(have) >= FEWEST_POINTS and have[-1] - have[0] >= self.span:
                break
            widens = not have or not have[0] <= candidate <= have[-1]
            if candidate not in have and (widens or len(have) < FEWEST_POINTS):
                have = sorted([*have, candidate])
                added.append(candidate)
        return sorted(added)


def fit_area_law(perimeters: Floats, entropies: Floats, errors: Floats) -> AreaLaw:
    """The least-squares line through ascending perimeters that span an oscillation.

    The error of γ adds the points' own errors, all with the worst signs, and how far the
    intercepts of neighbouring points swing about γ.
    """
    inverse = np.linalg.pinv(np.column_stack([perimeters, -np.ones(len(perimeters))]))
    slope, gamma = inverse @ entropies
    local = np.diff(entropies) / np.diff(perimeters) * perimeters[1:] - entropies[1:]
    error = np.abs(inverse[1]) @ errors + _SWING_FACTOR * np.abs(local - gamma).max()
    return AreaLaw(float(slope), float(gamma), float(error))


class DampedWave(NamedTuple):
    """The wave is Re(amplitude·e^{rate·L}). `sensitivity` is γ's derivative by each entropy."""

    slope: float
    gamma: float
    amplitude: complex
    rate: complex
    sensitivity: Floats

    def entropy(self, perimeters: Floats) -> Floats:
        """The fitted curve."""
        wave = self.amplitude * np.exp(self.rate * perimeters)
        fitted: Floats = self.slope * perimeters - self.gamma + wave.real
        return fitted


def fit_damped_wave(perimeters: Floats, entropies: Floats) -> DampedWave:
    """S = slope·L − γ + e^{−L/ξ}·(a·cos kL + b·sin kL). Only ξ and k need a search."""
    from scipy.optimize import least_squares

    distances = perimeters - perimeters[0]

    def terms(decay: float, wavenumber: float) -> Floats:
        wave = np.exp((1j * wavenumber - decay) * distances)
        return np.column_stack([perimeters, -np.ones(len(wave)), wave.real, wave.imag])

    def misfit(shape: Floats) -> Floats:
        columns = terms(*shape)
        left: Floats = entropies - columns @ np.linalg.lstsq(columns, entropies, rcond=None)[0]
        return left

    bounds = (0.05, 0.2), (2.0, np.pi / np.diff(perimeters).max())
    tries = (
        least_squares(misfit, (0.3, start), bounds=bounds, xtol=1e-12, gtol=1e-15)
        for start in np.linspace(bounds[0][1], bounds[1][1], 8)[1:-1]
    )
    decay, wavenumber = min(tries, key=lambda found: found.cost).x
    columns, rate = terms(decay, wavenumber), complex(-decay, wavenumber)
    slope, gamma, cosine, sine = np.linalg.lstsq(columns, entropies, rcond=None)[0]
    amplitude = complex(cosine, -sine) * np.exp(-rate * perimeters[0])
    # A change of the decay or the wavenumber adds the same wave, times the distance.
    derivatives = np.hstack([columns, distances[:, None] * columns[:, 2:]])
    return DampedWave(slope, gamma, amplitude, rate, np.linalg.pinv(derivatives)[1])


def gamma_with_error(
    perimeters: Floats, entropies: Floats, errors: Floats
) -> tuple[DampedWave, float]:
    """The fit to all points, and the error of its γ.

    That adds the points' errors with the worst signs, and twice the most that γ moves when up to
    two points are dropped from the ends.
    """
    if (count := len(perimeters)) < FEWEST_FOR_A_WAVE:
        raise ValueError(f"the fit needs {FEWEST_FOR_A_WAVE} perimeters, and has {count}")
    fit = fit_damped_wave(perimeters, entropies)
    windows = (slice(low, count - high) for low in range(3) for high in range(3 - low))
    moved = (fit_damped_wave(perimeters[own], entropies[own]).gamma - fit.gamma for own in windows)
    return fit, float(np.abs(fit.sensitivity) @ errors + 2 * max(map(abs, moved)))
