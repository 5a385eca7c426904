"""The rows of a table of numbers, whose separator and decimal mark nobody has named."""

import csv
import math
import re
from collections.abc import Iterator
from typing import NamedTuple

from pmps.io.diagham_text import content_lines

# Of two that fit a line equally well, the earlier is taken: a comma may be a decimal one.
_SEPARATORS = "\t;|, &:"
_NUMBER = re.compile(r"[+-]?([0-9]+([.,][0-9]*)?|\.[0-9]+)([ed][+-]?[0-9]+)?")
_NAMED_SEPARATOR = re.compile(r"\"?sep=([^\w\"]?)\"?[,;\s]*", re.IGNORECASE)
# Empty rows, rules, and what pandas prints below a Series or a frame.
DECORATION = re.compile(r"[\s,;|:\"=+_-]*|(Name: .*)?dtype: \w+|\[\d+ rows x \d+ columns\]")


class TextRow(NamedTuple):
    """A line's cells. `text` is the line without its comment, and `raw` is all of it."""

    line: int
    cells: list[str]
    separator: str
    text: str
    raw: str

    @property
    def filled(self) -> list[str]:
        """The cells that aren't empty."""
        return [cell for cell in self.cells if cell]

    @property
    def numbers(self) -> int:
        """How many cells are numbers."""
        return sum(number_in(cell) is not None for cell in self.cells)

    def cell(self, column: int) -> str:
        """It is empty beyond the row's end."""
        return self.cells[column] if column < len(self.cells) else ""


def number_in(cell: str) -> float | None:
    """None unless it is finite. It may have a decimal comma, or Fortran's exponent."""
    text = cell.lower().replace("−", "-")
    if not _NUMBER.fullmatch(text):
        return None
    number = float(text.replace("d", "e").replace(",", "."))
    return number if math.isfinite(number) else None


def split(text: str, separator: str) -> list[str]:
    """The cells without their quotes. Any run of blanks is one space."""
    text = re.sub(r"\s+" if separator == " " else r"[^\S\t]", " ", text.strip())
    try:
        cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [text]
    return [cell.strip().rstrip(",; ") for cell in cells]


def splittings(text: str) -> Iterator[tuple[str, list[str]]]:
    """Each usual separator, with the cells that it gives."""
    return ((separator, split(text, separator)) for separator in _SEPARATORS)


def _fit(row: TextRow) -> tuple[bool, int, bool]:
    return len(row.filled) == row.numbers > 1, min(row.numbers, 2), len(row.cells) > 1


def read_text_rows(raw_lines: list[str]) -> list[TextRow]:
    """Each line is split by itself, since tables that are typed by hand mix their separators."""
    lines, separators = list(content_lines(raw_lines)), _SEPARATORS
    if lines and (named := _NAMED_SEPARATOR.fullmatch(lines[0].text)):
        lines, separators = lines[1:], named[1] + separators
    lines = [line for line in lines if not DECORATION.fullmatch(line.text)]

    def rows_split_at(choices: str) -> Iterator[TextRow]:
        for number, text in lines:
            raw = raw_lines[number - 1]
            yield max(
                (TextRow(number, split(text, own), own, text, raw) for own in choices), key=_fit
            )

    rows = list(rows_split_at(separators))
    if any(map(_has_bare_decimal_comma, rows)):
        return list(rows_split_at(separators.replace(",", "")))
    return rows


def _has_bare_decimal_comma(row: TextRow) -> bool:
    return (
        row.separator != ","
        and len(row.filled) == row.numbers > 1
        and any("," in cell for cell in row.cells)
    )
