"""Matplotlib's figures: axes to draw on, and picture files."""

import os
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from pmps.errors import InputError
from pmps.io.atomic import check_writable, replacing
from pmps.log import log
from pmps.parallel.locks import ForkSafeLock

PICTURE_ENDINGS = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg")
_importing = ForkSafeLock()


def check_picture(path: Path) -> None:
    """Refuse a picture file of an unknown format, or one that can't be written."""
    if path.suffix.lower() not in PICTURE_ENDINGS:
        raise InputError(
            f"the ending of {str(path)!r} is no picture format; take {', '.join(PICTURE_ENDINGS)}"
        )
    check_writable(path)


def _import_matplotlib() -> None:
    """A notebook's MPLBACKEND may name a backend that only the notebook's own Python has."""
    with _importing:
        backend = None if "matplotlib" in sys.modules else os.environ.pop("MPLBACKEND", None)
        try:
            import matplotlib
        finally:
            if backend is not None:
                os.environ["MPLBACKEND"] = backend
        if backend:
            with suppress(ValueError):
                matplotlib.rcParams["backend"] = backend


def new_axes() -> Any:
    """The axes of a new figure of pyplot's, which a notebook or `pyplot.show` displays."""
    _import_matplotlib()
    from matplotlib import pyplot

    try:
        return pyplot.subplots(layout="constrained")[1]
    except ImportError as error:
        log.warning("Matplotlib's backend doesn't load (%s); figures can only be saved", error)
        pyplot.switch_backend("agg")
        return pyplot.subplots(layout="constrained")[1]


def split_axes(axes: Any, rows: int, columns: int) -> list[Any]:
    """Panels within these axes, which keep only their title."""
    axes.set_axis_off()
    gap_x, gap_y = 0.15 * (columns > 1), 0.15 * (rows > 1)
    width, height = (1 - gap_x * (columns - 1)) / columns, (1 - gap_y * (rows - 1)) / rows
    return [
        axes.inset_axes([column * (width + gap_x), row * (height + gap_y), width, height])
        for row in reversed(range(rows))
        for column in range(columns)
    ]


def save_picture(draw: Callable[[Any], object], path: Path) -> None:
    """Write what `draw(axes)` draws. That needs no display, and none of the user's backend."""
    _import_matplotlib()
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.4, 4.8))
    FigureCanvasAgg(figure)
    # Fixed margins: a layout engine would draw the figure twice.
    figure.subplots_adjust(left=0.12, right=0.97, bottom=0.11, top=0.86)
    draw(figure.add_subplot())
    with replacing(path) as draft:
        figure.savefig(draft, format=path.suffix.lower()[1:], dpi=150)
