"""The topological entanglement entropy γ of non-Abelian states, beside the theory's ln(D/d).

    python scripts/topological_entropy.py moore-read-1 moore-read-sigma [--plot gamma.png]

Each case is a scan of the real-space entropy with P_max = "auto", so pmps picks the method. At
these perimeters the corrections to the area law are still large, but they are one damped wave:

    S = α·L − γ + e^{−L/ξ}·(a·cos kL + b·sin kL).

The fit is that of `pmps scan rses`, but it takes every perimeter, and the plot shows the wave.
"""

import argparse
import logging
import time
from math import log, sqrt
from typing import NamedTuple

import numpy as np
from tabulate import tabulate

import pmps
from pmps.measure.area_law import DampedWave, gamma_with_error
from pmps.parallel.launch import launched_rank

GOLDEN_RATIO = (1 + sqrt(5)) / 2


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


def plot(found: dict[str, tuple[pmps.Scan, DampedWave]], path: str) -> None:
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
