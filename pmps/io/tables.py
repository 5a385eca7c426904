"""Lines and tables, laid out for a terminal or for a notebook."""

import html as markup
from collections.abc import Iterable, Sequence
from itertools import islice
from math import floor, inf, log10
from typing import Any, NamedTuple

from pmps.io.encoding import printable

_MOST_ROWS = 60
_MOST_DECIMALS, _DECIMALS_IF_UNKNOWN = 14, 6
_MOST_TABULATED = 10_000  # tabulate holds several copies of each cell


class Table(NamedTuple):
    """Rows under their column titles, which may be left out."""

    titles: Sequence[str]
    rows: Iterable[Sequence[Any]]


def with_error(text: str, error: float | None) -> str:
    """A number or a title, followed by its error where that has been looked for."""
    if error is None:
        return text
    return f"{text} ± {error:.1e}".replace("± inf", "± unknown") if error else f"{text} (exact)"


def decimals(error: float | None, usual: int) -> int:
    """Those that an error supports, and two more. Without one, the `usual` number."""
    if not error:
        return usual
    if error == inf:
        return min(usual, _DECIMALS_IF_UNKNOWN)
    return min(floor(-log10(min(error, 1.0))) + 2, _MOST_DECIMALS)


def measured(value: float, error: float | None, usual: int = 12) -> str:
    """A number with its error."""
    return with_error(f"{value:z.{decimals(error, usual)}f}", error)


def lay_out(parts: Iterable[str | Table], html: bool, every_row: bool, encoding: str | None) -> str:
    """Long tables are cut short unless `every_row` is set. The text fits the `encoding`."""
    from tabulate import tabulate

    def fitted(cells: Iterable[Any]) -> list[str]:
        return [printable(str(cell), encoding) for cell in cells]

    pieces = []
    for part in parts:
        if isinstance(part, str):
            pieces.append(f"<p>{markup.escape(part)}</p>" if html else printable(part, encoding))
            continue
        remaining = iter(part.rows)
        rows = list(islice(remaining, _MOST_TABULATED if every_row else _MOST_ROWS))
        if not every_row and (more := sum(1 for _ in remaining)):
            rows.append([f"… {more:,} more"])
        style = "html" if html else "simple" if part.titles else "plain"
        table = tabulate(map(fitted, rows), fitted(part.titles), style, disable_numparse=True)
        # The further rows of a long list have the widths of these, and are plain ASCII.
        further = "".join("\n" + "  ".join(map(str, row)) for row in remaining)
        pieces.append(str(table) if html else f"\n{table}{further}\n")
    return "\n".join(pieces).replace("\n\n\n", "\n\n").rstrip()
