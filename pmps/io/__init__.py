"""Result files, checkpoints, DiagHam's formats, tables and plots."""

from os import PathLike
from typing import Any

from pmps.measure.results import Result, draw, show, write


@show.register
def _show(result: Result, html: bool) -> str:
    from pmps.io.text import render

    return render(result, html)


@draw.register
def _draw(result: Result, axes: Any, charge: int) -> Any:
    from pmps.io.plots import draw_result

    return draw_result(result, axes, charge)


@write.register
def _write(result: Result, path: str | PathLike[str]) -> None:
    from pmps.io.files import save_result

    save_result(result, path)
