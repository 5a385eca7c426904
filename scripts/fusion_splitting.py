"""Draw docs/gallery/splitting.png: the energy between Moore-Read's two fusion channels.

    python scripts/fusion_splitting.py

Two σ's lie on the axis of the infinite cylinder, with the Coulomb interaction of the first excited
Landau level. Each bar is that of the difference itself, from the two channels' rungs.
"""

from pathlib import Path

from matplotlib.figure import Figure
from tabulate import tabulate

import pmps
from pmps.parallel.launch import launched_rank

PICTURE = Path(__file__).parent.parent / "docs/gallery/splitting.png"
PERIMETER, P_MAX, CUTOFF = 15, 8, 1e-8
DISTANCES = (1, 2, 3, 4, 5, 6, 7, 8, 10)


def energies(channel: str) -> tuple[pmps.Estimate, ...]:
    system = pmps.System(
        "moore-read", perimeter=PERIMETER, p_max=P_MAX, cutoff=CUTOFF, channel=channel
    )
    pairs = [[(0, 0), (distance, 0)] for distance in DISTANCES]
    return pmps.scan("energy", system, over={"quasiholes": pairs}, landau_level=1).runs


def picture(values: list[float], errors: list[float]) -> Figure:
    figure = Figure(layout="constrained")
    axes = figure.add_subplot(xlabel="distance / ℓ", ylabel="E(ψ) − E(1), in e²/εℓ")
    axes.axhline(0, color="0.6", linewidth=1)
    axes.errorbar(DISTANCES, values, errors, fmt="o-", capsize=3, markersize=4)
    axes.set_title(
        "Two σ's of Moore-Read, Coulomb in Landau level 1\n"
        f"L = {PERIMETER}, P_max = {P_MAX}, cutoff {CUTOFF:g}"
    )
    return figure


def main() -> None:
    splittings = [psi - one for psi, one in zip(energies("psi"), energies("1"))]
    values, errors = [own.value for own in splittings], [own.error or 0.0 for own in splittings]
    if not launched_rank():
        print(tabulate(zip(DISTANCES, values, errors), ("distance", "splitting", "error")))
        picture(values, errors).savefig(PICTURE, dpi=100)


if __name__ == "__main__":
    main()
