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
_SHARP_DPI = 200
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


def save_picture(draw: Callable[[Any], object], path: Path) -> None:
    """Write what `draw(axes)` draws. That needs no display, and none of the user's backend."""
    _import_matplotlib()
    from matplotlib import rcParams, rcParamsDefault
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    figure = Figure(layout="constrained")
    FigureCanvasAgg(figure)
    draw(figure.add_subplot())
    unset = all(rcParams[key] == rcParamsDefault[key] for key in ("savefig.dpi", "figure.dpi"))
    with replacing(path) as draft:
        figure.savefig(draft, format=path.suffix.lower()[1:], dpi=_SHARP_DPI if unset else None)
