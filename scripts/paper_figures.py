"""Recompute the figures of arXiv:1311.2936: three Moore-Read spectra, and the matrix dimensions.

python scripts/paper_figures.py [FOLDER] [--pmax 15]
"""

import argparse
from pathlib import Path

from matplotlib.figure import Figure

import pmps

SECTORS = {"1": "1", "psi": "ψ", "sigma": "σ"}
_HIGHEST_XI = 45
STATES = {"laughlin": "Laughlin 1/3", "moore-read": "Moore-Read", "read-rezayi": "Z₃ Read-Rezayi"}


def spectra(p_max: int) -> Figure:
    figure = Figure(figsize=(13, 4.4), layout="constrained")
    for axes, (sector, symbol) in zip(figure.subplots(1, 3, sharey=True), SECTORS.items()):
        spectrum = pmps.oes(pmps.System("moore-read", sector=sector, perimeter=25, p_max=p_max))
        shown = spectrum.block_charge == 0
        assert spectrum.block_complete is not None
        incomplete = spectrum.block_momentum[shown & ~spectrum.block_complete]
        spectrum.plot(axes, momentum_max=incomplete.min(initial=p_max + 1) - 1, xi_max=_HIGHEST_XI)
        axes.set_title(f"sector {symbol}, root {spectrum.parameters['root']}")
        print(f"{sector}: entropy {spectrum.entropy:.12f}, counting {spectrum.counting()}")
    figure.suptitle(f"Moore-Read on the infinite cylinder, L = 25, P_max = {p_max}")
    return figure


def dimensions(p_max: int) -> Figure:
    figure, levels = Figure(figsize=(13, 4.4), layout="constrained"), range(p_max + 1)
    for axes, (state, name) in zip(figure.subplots(1, 3, sharey=True), STATES.items()):
        sizes = [pmps.info(pmps.System(state, p_max=level)) for level in levels]
        vacuum = sizes[0].sector.tolist().index("1")
        curves = {
            "C, full": ("k-", [size.full_dimension for size in sizes]),
            "C, trimmed": ("C3--", [size.bond_dimension for size in sizes]),
            "C, one sector": ("C0-.", [size.sector_dimension[vacuum] for size in sizes]),
            "E, one sector's diagonal blocks": ("C0:", [size.unknowns for size in sizes]),
        }
        for label, (style, values) in curves.items():
            axes.semilogy(levels, values, style, label=label)
        axes.set(title=name, xlabel="truncation level P_max", xticks=levels[:: max(p_max // 5, 1)])
    figure.axes[0].set_ylabel("dimension")
    figure.axes[0].legend()
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folder", nargs="?", type=Path, default=Path("figures"))
    parser.add_argument("--pmax", type=int, default=15)
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    for draw in (spectra, dimensions):
        draw(options.pmax).savefig(options.folder / f"{draw.__name__}.png", dpi=110)


if __name__ == "__main__":
    main()
