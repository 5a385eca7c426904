"""The cells of a table, as spreadsheets and other programs leave them."""

import csv
import io
import math
import re
from collections.abc import Iterator, Sequence
from decimal import Decimal
from typing import Any, NamedTuple

from pmps.io.records import Unreadable

_SEPARATORS = ";\t|,"  # the comma last, since a single column may have decimal commas
_TRUTHS = dict.fromkeys(("true", "1", "wahr", "vrai", "verdadero", "vero"), True) | dict.fromkeys(
    ("false", "0", "falsch", "faux", "falso"), False
)
# Sector names such as 1-1 and fractions such as 2/3 come back as dates or sums.
_TAKEN_FOR_A_FORMULA = re.compile(r"-?[0-9]+[-+/][0-9]+")


class Row(NamedTuple):
    """A line's number in the file, and its cells in the order of the titles."""

    line: int
    cells: list[str]


def written(value: Any) -> Any:
    """A value for a cell. A spreadsheet would run text that starts like a formula."""
    if isinstance(value, str) and value[:1] in "=+-@'\t\r":
        return value if value[1:].replace("/", "", 1).isdigit() else "'" + value
    return str(value).strip("()") if isinstance(value, complex) else value


def _rows(text: str, separator: str, skipped: int) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            if "".join(cells).strip(" " + _SEPARATORS) and not cells[0].startswith("#"):
                yield Row(skipped + reader.line_num, [cell.strip() for cell in cells])
    except csv.Error as error:
        raise Unreadable(f"has no table on line {skipped + reader.line_num}: {error}") from None


def _in_order(row: Row, found: Sequence[str], titles: Sequence[str]) -> Row:
    # A number that an unquoted decimal comma has split spills over like that.
    if any(
        re.fullmatch(r"-?[0-9]+(e[-+]?[0-9]+)?", cell.lower()) for cell in row.cells[len(found) :]
    ):
        raise Unreadable(
            f"has more numbers on line {row.line} than it has titles; give their column a title, "
            "or part the columns by semicolons if its numbers have decimal commas"
        )
    cells = dict(reversed(list(zip(found, row.cells))))  # of two equal titles, ours is the first
    return Row(row.line, [cells.get(title, "") for title in titles])


def read_rows(text: str, titles: Sequence[str], skipped: int) -> list[Row]:
    """Those under the titles, in any order and letter case. `skipped` lines came before."""
    line, missing = skipped + 1, list(titles)
    for separator in _SEPARATORS:
        rows = _rows(text, separator, skipped)
        try:
            first = next(rows)
        except (Unreadable, StopIteration):
            continue
        found = [re.sub(r"[\s-]+", "_", cell.lower()) for cell in first.cells]
        if not (absent := [own for own in titles if own not in found]):
            return [_in_order(row, found, titles) for row in rows]
        if len(absent) < len(missing):
            line, missing = first.line, absent
    raise Unreadable(
        f"has no column {missing[0]!r} on line {line}; keep the titles {', '.join(titles)} there"
    )


def _number_text(cell: str) -> str:
    return cell.replace("−", "-").replace(",", ".").replace(" ", "")


def value_of(cell: str, kind: str) -> Any:
    """A cell as a value of NumPy's `kind`. It raises a ValueError if it is none."""
    if kind == "U":
        return cell.removeprefix("'")
    if kind == "b":
        if cell.lower() not in _TRUTHS:
            raise ValueError(cell)
        return _TRUTHS[cell.lower()]
    if kind == "c":
        return complex(re.sub(r"i(?=\)?$)", "j", _number_text(cell)))
    number = float(_number_text(cell) or "nan")
    if kind == "i" and not number.is_integer():
        raise ValueError(cell)
    return int(number) if kind == "i" else number


def shows(cell: str, value: Any, kind: str) -> bool:
    """Whether a cell could be this value, after a spreadsheet has rounded it or read it its way."""
    if cell == str(written(value)):
        return True
    try:
        if kind == "U":
            same = cell.removeprefix("'").lower() == value.strip().lower()
            return (
                same
                or bool(_TAKEN_FOR_A_FORMULA.fullmatch(value) and cell)
                or shows(cell, float(value.replace(",", "")), "f")
            )
        found = value_of(cell, kind)
        if kind != "f" or not math.isfinite(found):
            return bool(found == value or (found != found and value != value))
        last_digit = 10.0 ** int(Decimal(_number_text(cell)).as_tuple().exponent)
        return bool(abs(found - value) <= max(0.51 * last_digit, 1e-13 * abs(value)))
    except ValueError:
        return False
