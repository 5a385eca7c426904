"""Draw the picture of docs/method.md, and those of docs/gallery.md by running its examples.

python scripts/manual_figures.py
"""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

DOCS = Path(__file__).parent.parent / "docs"
_ORBITALS = (1, 2, 3, 4)


def _box(axes: Any, x: float, y: float, label: str, shade: str = "#d6e6f4") -> None:
    style = {"boxstyle": "round,pad=0.45", "facecolor": shade}
    axes.text(x, y, label, ha="center", va="center", bbox=style)


def _line(axes: Any, xs: list[float], ys: list[float]) -> None:
    axes.plot(xs, ys, color="black", linewidth=1)


def _amplitude(axes: Any, y: float) -> None:
    axes.text(-0.4, y + 0.95, "An amplitude: one matrix for each orbital", weight="bold")
    _line(axes, [0, 5], [y, y])
    for x, occupation in zip(_ORBITALS, "1001"):
        _line(axes, [x, x], [y, y + 0.45])
        axes.text(x, y + 0.5, f"m = {occupation}", ha="center")
        _box(axes, x, y, f"$C^{occupation}$")
    _box(axes, 0, y, "in", "0.9")
    _box(axes, 5, y, "out", "0.9")
    arrow = {"arrowstyle": "->"}
    label = "a bond: the CFT's states up to the level P_max"
    axes.annotate(label, (2.5, y), (2.5, y - 0.6), ha="center", arrowprops=arrow)


def _observable(axes: Any) -> None:
    axes.text(-0.4, 1.5, "An observable on the infinite cylinder", weight="bold")
    _line(axes, [0, 5, 5, 0, 0], [0, 0, 1, 1, 0])
    for x in _ORBITALS:
        _line(axes, [x, x], [0, 1])
        for y in (0, 1):
            _box(axes, x, y, "$C^m$")
    for x in (1, 4):
        _box(axes, x, 0.5, "$n$", "#fbe0c4")
    _box(axes, 0, 0.5, r"$X_\mathrm{left}$", "0.9")
    _box(axes, 5, 0.5, r"$X_\mathrm{right}$", "0.9")
    axes.fill_between([1.65, 2.35], -0.3, 1.3, facecolor="none", edgecolor="black", linestyle="--")
    axes.text(2, -0.55, "the transfer matrix E", ha="center")
    for x in (0, 5):
        axes.text(x, -0.55, "fixed point", ha="center")


def method_picture() -> Figure:
    figure = Figure(figsize=(7, 4.8), layout="constrained")
    axes = figure.add_subplot(xlim=(-0.5, 5.5), ylim=(-0.7, 3.9))
    axes.set_axis_off()
    _amplitude(axes, 2.7)
    _observable(axes)
    return figure


def draw_gallery() -> None:
    """The examples write their figures into the folder in which they run."""
    (folder := DOCS / "gallery").mkdir(exist_ok=True)
    programs = {"bash": ["bash", "-e", "-c"], "python": [sys.executable, "-c"]}
    blocks = re.findall(r"^```(\w+)\n(.*?)^```", (DOCS / "gallery.md").read_text(), re.M | re.S)
    with tempfile.NamedTemporaryFile("w") as style:
        print("savefig.dpi: 100", file=style, flush=True)
        for language, code in blocks:
            environment = os.environ | {"MATPLOTLIBRC": style.name}
            subprocess.run([*programs[language], code], cwd=folder, env=environment, check=True)


if __name__ == "__main__":
    method_picture().savefig(DOCS / "method.png", dpi=100)
    draw_gallery()
