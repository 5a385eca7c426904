"""The rows of a table of numbers, whose separator and decimal mark nobody has named."""

import csv
import math
import re
from typing import NamedTuple

from pmps.io.diagham_text import content_lines

# Of two that fit a line equally well, the earlier is taken: a comma may be a decimal one.
SEPARATORS = "\t;|, &:"
_NUMBER = re.compile(r"[+-]?([0-9]+([.,][0-9]*)?|\.[0-9]+)([ed][+-]?[0-9]+)?")
# Empty rows, rules, Excel's line that names the separator, and what pandas prints below a table.
DECORATION = re.compile(
    r"[\s,;|:\"=+_-]*|\"?sep=\W*|(Name: .*)?dtype: \w+|\[\d+ rows x \d+ columns\]"
)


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

    @property
    def is_numeric(self) -> bool:
        """Whether it holds several numbers, and nothing else."""
        return len(self.filled) == self.numbers > 1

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


def _rows(raw_lines: list[str], separators: str) -> list[TextRow]:
    rows = []
    for line, text in content_lines(raw_lines):
        if not DECORATION.fullmatch(text):
            raw = raw_lines[line - 1]
            ways = (TextRow(line, split(text, own), own, text, raw) for own in separators)
            rows.append(max(ways, key=_fit))
    return rows


def _fit(row: TextRow) -> tuple[bool, int, bool]:
    return row.is_numeric, min(row.numbers, 2), len(row.cells) > 1


def read_text_rows(raw_lines: list[str]) -> list[TextRow]:
    """Each line is split by itself, since tables that are typed by hand mix their separators."""
    rows = _rows(raw_lines, SEPARATORS)
    has_decimal_commas = any(
        row.is_numeric and row.separator != "," and "," in "".join(row.cells) for row in rows
    )
    return _rows(raw_lines, SEPARATORS.replace(",", "")) if has_decimal_commas else rows
