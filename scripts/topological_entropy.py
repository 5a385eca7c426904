"""The topological entanglement entropy γ of non-Abelian states, beside the theory's ln(D/d).

    python scripts/topological_entropy.py moore-read-1 moore-read-sigma [--plot gamma.png]

Each case is a scan of the real-space entropy with P_max = "auto", so pmps picks the method. At
these perimeters the corrections to the area law are still large, but they are one damped wave:

    S = α·L − γ + e^{−L/ξ}·(a·cos kL + b·sin kL).

All six numbers are fitted. The error of γ adds the points' errors with the worst signs, and twice
the most that γ moves when up to two points are dropped from the ends.
"""

import argparse
import logging
import time
from math import log, sqrt
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares
from tabulate import tabulate

import pmps
from pmps.arrays import Floats
from pmps.parallel.launch import launched_rank

GOLDEN_RATIO = (1 + sqrt(5)) / 2
FEWEST_POINTS = 8


class Case(NamedTuple):
    state: str
    filling: str
    sector: str
    perimeters: range
    tolerance: float
    theory: float


CASES = {
    "laughlin": Case("laughlin", "1/3", "1", range(11, 20), 1e-4, log(sqrt(3))),
    "moore-read-1": Case("moore-read", "1/2", "1", range(12, 21), 5e-4, log(sqrt(8))),
    "moore-read-sigma": Case("moore-read", "1/2", "sigma", range(12, 21), 5e-4, log(2)),
    "read-rezayi": Case(
        "read-rezayi", "3/5", "1", range(11, 20), 3e-3, log(5 * (1 + GOLDEN_RATIO**2)) / 2
    ),
}


class Fit(NamedTuple):
    """The wave is Re(amplitude·e^{rate·L}). `sensitivity` is γ's derivative by each entropy."""

    slope: float
    gamma: float
    amplitude: complex
    rate: complex
    sensitivity: Floats


def fit_damped_wave(perimeters: Floats, entropies: Floats) -> Fit:
    """Least squares. Only the decay and the wavenumber need a search."""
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
    return Fit(slope, gamma, amplitude, rate, np.linalg.pinv(derivatives)[1])


def gamma_with_error(perimeters: Floats, entropies: Floats, errors: Floats) -> tuple[Fit, float]:
    """The fit to all points, and the error of its γ."""
    if (count := len(perimeters)) < FEWEST_POINTS:
        raise ValueError(f"the fit needs {FEWEST_POINTS} perimeters, and has {count}")
    fit = fit_damped_wave(perimeters, entropies)
    windows = (slice(low, count - high) for low in range(3) for high in range(3 - low))
    moved = (fit_damped_wave(perimeters[own], entropies[own]).gamma - fit.gamma for own in windows)
    return fit, float(np.abs(fit.sensitivity) @ errors + 2 * max(map(abs, moved)))


def plot(found: dict[str, tuple[pmps.Scan, Fit]], path: str) -> None:
    """α·L − S, which swings about γ."""
    from matplotlib.figure import Figure

    figure = Figure(layout="constrained")
    axes = figure.subplots()
    for (name, (scan, fit)), marker in zip(found.items(), "os^v"):
        excess = fit.slope * scan.perimeter - scan.value
        points = axes.errorbar(scan.perimeter, excess, scan.error, fmt=marker, label=name)
        colour = points[0].get_color()
        lengths = np.linspace(scan.perimeter[0], scan.perimeter[-1], 200)
        wave = (fit.amplitude * np.exp(fit.rate * lengths)).real
        axes.plot(lengths, fit.gamma - wave, color=colour)
        axes.axhline(CASES[name].theory, color=colour, linestyle=":")
    axes.set(xlabel="perimeter L / ℓ", ylabel="α·L − S", title="solid: fit; dotted: theory's γ")
    figure.legend(loc="outside lower center", ncols=2)
    figure.savefig(path)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("cases", nargs="+", choices=list(CASES))
    parser.add_argument("--plot", metavar="FILE")
    parser.add_argument("--checkpoints", action="store_true", help="keep CASE.ckpt, to resume from")
    options = parser.parse_args()
    logging.basicConfig(format="%(asctime)s %(message)s", datefmt="%X", level=logging.WARNING)
    logging.getLogger("pmps").setLevel(logging.INFO)
    rows, found = [], {}
    for name in options.cases:
        case, began = CASES[name], time.monotonic()
        system = pmps.System(
            case.state,
            filling=case.filling,
            sector=case.sector,
            p_max="auto",
            options=pmps.Options(checkpoint=f"{name}.ckpt" if options.checkpoints else None),
        )
        scan = pmps.scan("rses", system, perimeters=case.perimeters, tolerance=case.tolerance)
        fit, error = gamma_with_error(scan.perimeter, scan.value, scan.error)
        found[name], last = (scan, fit), scan.runs[-1].parameters
        rows.append(
            (
                name,
                f"{case.perimeters[0]} to {case.perimeters[-1]}",
                f"{last['p_max']}, {last.get('cutoff', 'none')}",
                f"{(time.monotonic() - began) / 60:.1f}",
                f"{fit.gamma:.3f} ± {error:.3f}",
                f"{case.theory:.3f}",
            )
        )
    if not launched_rank():
        titles = "case", "L", "last P_max and cutoff", "minutes", "γ, measured", "theory"
        print(tabulate(rows, titles, "github", disable_numparse=True))
        if options.plot:
            plot(found, options.plot)


if __name__ == "__main__":
    main()
