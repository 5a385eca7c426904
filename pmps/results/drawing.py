"""What all plots share. Colours and sizes come from the user's Matplotlib style.

Curves also differ in their dashes or markers, so that they can be told apart in grey.
"""

import textwrap
from typing import Any

import numpy as np

from pmps.arrays import Floats

DASHES = ("-", "--", "-.", ":")
MARKERS = "os^vDP"
_NARROW_INCHES, _LETTERS_BY_INCH_AND_POINT, _FEW_POINTS = 4.0, 135, 40


def ink(opacity: float = 1.0) -> tuple[float, ...]:
    """The colour of text."""
    from matplotlib import colors, rcParams

    return colors.to_rgba(rcParams["text.color"], opacity)


def bars(error: Any) -> Any:
    """An error that isn't known gets no bar."""
    return None if error is None else np.where(np.isfinite(error), error, np.nan)


def curve(
    axes: Any, x: Floats, y: Floats, error: Any, number: int = 0, label: str | None = None
) -> None:
    """The curve of this number, in a band of its error."""
    (line,) = axes.plot(x, y, DASHES[number % len(DASHES)], label=label)
    if len(x) < _FEW_POINTS:
        line.set_marker(MARKERS[number % len(MARKERS)])
    if (error := bars(error)) is not None:
        axes.fill_between(x, y - error, y + error, color=line.get_color(), alpha=0.25, linewidth=0)


def legend(axes: Any, **settings: Any) -> None:
    """One whose labels stay text, since they may be a user's names."""
    for label in axes.legend(fontsize="small", **settings).get_texts():
        label.set_parse_math(False)


def _grid(axes: Any, columns: int, heights: list[float]) -> Any:
    """Places for subplots within these axes; None if those are no subplot themselves."""
    whole = axes.get_subplotspec()
    gaps = {} if axes.figure.get_layout_engine() else {"hspace": 0.45, "wspace": 0.4}
    return whole and whole.subgridspec(len(heights), columns, height_ratios=heights, **gaps)


def panels(axes: Any, rows: int, columns: int) -> list[Any]:
    """New axes within these, which shrink to a strip that holds the title."""
    axes.set_axis_off()
    if grid := _grid(axes, columns, [1e-3] + [1.0] * rows):
        axes.set_subplotspec(grid[0, :])
        return [
            axes.figure.add_subplot(grid[cell]) for cell in range(columns, columns * (rows + 1))
        ]
    width, height = 1.15 / columns, 1.15 / rows
    return [
        axes.inset_axes([column * width, row * height, width - 0.15, height - 0.15])
        for row in reversed(range(rows))
        for column in range(columns)
    ]


def with_panel_below(axes: Any) -> tuple[Any, Any]:
    """These axes in the upper half of their place, and new ones in the lower half."""
    if not (cells := _grid(axes, 1, [1.0, 1.0])):
        upper, lower = panels(axes, 2, 1)
        return upper, lower
    axes.set_subplotspec(cells[0])
    return axes, axes.figure.add_subplot(cells[1])


def write_title(axes: Any, paragraphs: list[str], inches: float) -> None:
    """One that fits this width, in small letters if it is narrow."""
    from matplotlib.font_manager import FontProperties

    font = FontProperties(size="medium" if inches > _NARROW_INCHES else "x-small")
    letters = max(int(inches * _LETTERS_BY_INCH_AND_POINT / font.get_size_in_points()), 20)
    lines = (textwrap.fill(own.replace(" = ", "\xa0=\xa0"), letters) for own in paragraphs)
    axes.set_title("\n".join(lines), fontsize=font.get_size_in_points(), parse_math=False)
