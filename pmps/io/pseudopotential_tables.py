"""Tables of m and V_m, as people, NumPy, pandas, R and spreadsheets write them.

The titles say which cells are m and V_m, or else the table's shape does. Every layout comes down
to a list of such pairs. What could be read in two ways gets a refusal or a warning.
"""

import re
from collections.abc import Iterable, Sequence
from itertools import dropwhile, zip_longest
from typing import NamedTuple

from pmps.errors import InputError
from pmps.io.pseudopotential_titles import (
    M_TITLES,
    V_TITLES,
    Titles,
    bare,
    find_titles,
    leaves_out_the_index,
    readings,
)
from pmps.io.text_rows import TextRow, number_in, read_text_rows
from pmps.log import log

_LABEL = re.compile(r"v_?[{(\[]?([0-9]{1,9})[})\]]?", re.IGNORECASE)
_THOUSANDS = re.compile(r"[+−-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_SPREADSHEET_ERROR = re.compile(r"#N/A|#NAME\?|#(DIV/0|VALUE|REF|NUM|NULL)!")
_OTHER_BODIES = re.compile(r"(one|three|four|five|[13-9]|\bn)[ _-]?body", re.IGNORECASE)
_HAS_A_VALUE = re.compile(r"^[^=]*[\s,;]-?[0-9]+\.[0-9]+\W*$")
_MOST_LINES = 20_000
_ADD_TITLES = "Put the titles m and V above the columns that hold them"


class _Pair(NamedTuple):
    """The cells of one m and its V_m, and the row to name if they are faulty."""

    row: TextRow
    m: str
    value: str


def read_table(raw_lines: list[str], name: str) -> dict[int, float]:
    """V_m by m, from the lines of the file with this name."""
    if len(raw_lines) > _MOST_LINES:
        raise InputError(
            f"{name} has more than {_MOST_LINES:,} lines, so it is no table of pseudopotentials; "
            "check the path"
        )
    return _Table(raw_lines, name).potentials()


def _m_in(cell: str) -> int | None:
    """From a whole number, or a label such as V_3."""
    number = float(label[1]) if (label := _LABEL.fullmatch(cell)) else number_in(cell)
    return None if number is None or number < 0 or number % 1 else int(number)


def _are_ms(cells: Sequence[str]) -> bool:
    ms = {_m_in(cell) for cell in cells}
    return None not in ms and len(ms) == len(cells)


def _ascend(cells: Sequence[str]) -> bool:
    return _are_ms(cells) and list(cells) == sorted(cells, key=lambda cell: _m_in(cell) or 0)


def _counting(start: int, cells: Sequence[object]) -> list[str]:
    return [str(start + i) for i in range(len(cells))]


def _across(row: TextRow, ms: Iterable[str], values: Iterable[str]) -> list[_Pair]:
    cells = zip_longest(ms, values, fillvalue="")
    return [_Pair(row, m, value) for m, value in cells if m or value]


def _starts_with_a_number(row: TextRow) -> bool:
    first = row.filled[0] if row.filled else ""
    return bool(
        number_in(first) is not None
        or (_LABEL.fullmatch(first) and row.numbers)
        or re.fullmatch(r"[+-]?(nan?|inf)", first, re.IGNORECASE)
    )


def _without_preamble(rows: list[TextRow]) -> list[TextRow]:
    """Titles and remarks end with the row that names both columns, or else at the first number."""
    for index, row in enumerate(rows):
        if row.is_numeric:
            break
        if not row.numbers and any(own.name_both for own in readings(row.line, row.text)):
            below = rows[index + 1 :]
            return list(dropwhile(lambda r: not (r.numbers or _starts_with_a_number(r)), below))
    start = next((i for i, row in enumerate(rows) if _starts_with_a_number(row)), len(rows))
    if 0 < start < len(rows) and _is_mistyped(rows[start - 1], rows[start], start == 1):
        start -= 1
    return rows[start:]


def _is_mistyped(row: TextRow, below: TextRow, is_first: bool) -> bool:
    """Whether it is more like a faulty row of numbers than like a title."""
    if len(row.cells) != len(below.cells):
        return False
    if len(row.cells) == 1:
        return bool(re.fullmatch(r"\W*\d.*|n/a|none|null", row.text, re.IGNORECASE))
    is_heading = is_first and row.text.lstrip("\"'")[:1].isalpha()
    return not is_heading and row.cells[-1] != "0" and number_in(row.cells[-1]) is not None


class _Table:
    """`above` is the last row before the numbers, if there is one."""

    def __init__(self, raw_lines: list[str], name: str) -> None:
        self.raw_lines, self.name = raw_lines, name
        self.all_rows = read_text_rows(raw_lines)
        self.rows = _without_preamble(self.all_rows)
        preamble = self.all_rows[: len(self.all_rows) - len(self.rows)]
        self.above = preamble[-1] if preamble else None

    def fault(self, line: int, message: str) -> InputError:
        return InputError(f"{self.name}, line {line}: {message}")

    def warn(self, line: int, message: str) -> None:
        log.warning("%s, line %d: %s", self.name, line, message)

    def potentials(self) -> dict[int, float]:
        for line, raw in enumerate(self.raw_lines, 1):
            if error := _SPREADSHEET_ERROR.match(raw.lstrip()):  # it would pass for a comment
                raise self.fault(line, f"{error[0]!r} is no number; correct that cell")
        potentials: dict[int, float] = {}
        for row, m_cell, cell in (pairs := self._pairs()):
            if (m := _m_in(m_cell)) is None or m in potentials:
                raise self.fault(
                    row.line,
                    f"a table's row holds a new whole number m and its V_m, and not "
                    f"{row.text[:40]!r}. Correct it, start a remark with #, or put the titles m "
                    "and V above the right columns",
                )
            if (value := number_in(cell)) is None:
                cause = f"{cell[:40]!r} is no finite number" if cell else f"V_{m} is missing"
                raise self.fault(row.line, f"{cause}. Write V_{m} as a number, such as 0 or 0.25")
            potentials[m] = value
        self._refuse_thousands(pairs)
        return potentials

    def _pairs(self) -> list[_Pair]:
        if len(self.rows) <= 2 <= len(self.all_rows):  # a row 'm 1 3' and a row 'V 1.5 0.25'?
            last = self.all_rows[-2:]
            heads = Titles(last[0].line, [row.cells[0] for row in last])
            if heads.name_both and all(row.numbers for row in last):
                ms, values = last if heads.matching(M_TITLES) == [0] else last[::-1]
                return _across(values, ms.cells[1:], values.cells[1:])
        if not self.rows:
            raise InputError(
                f"{self.name} holds no pseudopotentials; it needs a table with m and V_m in each "
                "row, or a line such as 'Pseudopotentials = 0 1 0 0.2'"
            )
        rows = self._with_decimal_commas(self.rows)
        self._warn_of_preamble(rows[0])
        if titles := find_titles(self.raw_lines, rows[0], len(rows[0].cells)):
            return self._titled(rows, titles)
        return self._untitled(self._without_pandas_titles(rows))

    def _warn_of_preamble(self, first: TextRow) -> None:
        """What is skipped may be a mistyped row, or may say that these are other potentials."""
        for line, raw in enumerate(self.raw_lines[: first.line - 1], 1):
            if _OTHER_BODIES.search(raw):
                self.warn(line, "the table was read as two-body potentials, despite this line")
        above = self.above
        if above and len(above.cells) == len(first.cells) and _HAS_A_VALUE.search(above.text):
            self.warn(above.line, f"{above.text[:40]!r} was skipped as a title")

    def _with_decimal_commas(self, rows: list[TextRow]) -> list[TextRow]:
        """In 1,5 the comma parts m from V_m, unless the table can only have one column."""
        texts = [row.text.rstrip(",;") for row in rows]
        doubtful = [row for row, text in zip(rows, texts) if "," in text]
        two, one = (find_titles(self.raw_lines, rows[0], width) for width in (2, 1))
        if not doubtful or None in map(number_in, texts) or (two and all(two.names)):
            return rows
        has_one_title = one and one.matching(V_TITLES[:1])
        ms = [row.cells[0] for row in rows]
        if doubtful == rows and _are_ms(ms):
            if has_one_title or not _ascend(ms):
                self.warn(
                    rows[0].line,
                    f"{rows[0].text!r} was read as m and V_m. If it is one number, write it with a "
                    "decimal point. The titles 'm,V' above it end this warning",
                )
            return rows
        if not has_one_title:
            raise self.fault(
                doubtful[0].line,
                f"{doubtful[0].text[:40]!r} may be m and V_m, or a number with a decimal comma. "
                "Give each row a new m and its V_m, or put the title V above a single column",
            )
        return [row._replace(cells=[text]) for row, text in zip(rows, texts)]

    def _titled(self, rows: list[TextRow], titles: Titles) -> list[_Pair]:
        if others := [own for own in titles.names if _OTHER_BODIES.search(bare(own))]:
            raise self.fault(
                titles.line,
                f"pmps takes two-body pseudopotentials alone, and would miss {others[0]!r}. Remove "
                "that column",
            )
        labelled = [i for i, own in enumerate(titles.names) if _LABEL.fullmatch(own)]
        if len(rows) == 1 and labelled and not titles.matching(M_TITLES):
            return [_Pair(rows[0], titles.names[i], rows[0].cell(i)) for i in labelled]
        if len(titles.names) == 1 and titles.matching(V_TITLES):
            return self._column(rows, is_titled=True)
        ms, values = titles.candidates(M_TITLES, rows), titles.candidates(V_TITLES, rows)
        for what, found in (("m", ms), ("V_m", values)):
            if len(found) != 1:
                shown = " and ".join(repr(titles.names[i][:40]) for i in found[:4])
                cause = f"each of the columns {shown} may hold" if found else "no column holds"
                raise self.fault(titles.line, f"{cause} {what}. {_ADD_TITLES}, and above no other")
        rows = [self._under(titles, row, max(ms + values)) for row in rows]
        return self._two_columns(
            rows, ms[0], values[0], is_m_titled=bool(bare(titles.names[ms[0]]))
        )

    def _under(self, titles: Titles, row: TextRow, last_read: int) -> TextRow:
        """The row, once it is sure which title each cell has."""
        missing = len(titles.names) - len(row.cells)
        if missing > 0 and row.separator == "\t" and "\t" in self.raw_lines[titles.line - 1]:
            tabs = len(row.raw) - len(row.raw.lstrip("\t"))
            return row._replace(cells=[""] * min(tabs, missing) + row.cells)
        spills = any(number_in(cell) is not None for cell in row.cells[len(titles.names) :])
        if spills or (missing and row.separator == " " and last_read > 1):
            raise self.fault(
                row.line,
                f"{row.text[:40]!r} doesn't fit the {len(titles.names)} titles on line "
                f"{titles.line}. Give each column a title and each row all its cells, and part "
                "them by semicolons if the numbers have decimal commas",
            )
        return row

    def _without_pandas_titles(self, rows: list[TextRow]) -> list[TextRow]:
        """pandas calls unnamed columns 0, 1, …. The row 0, 1 may also be V_0 = 1."""
        first, *below = rows
        if first.filled != _counting(0, first.filled):
            return rows
        is_longer = below and below[0].cells[0] and len(below[0].filled) == len(first.filled) + 1
        if is_longer and (not first.cells[0] or leaves_out_the_index(first.raw, below[0])):
            return below if len(first.filled) == 1 else self._without_index(below)
        above = self.above
        has_titles = above and above.separator == first.separator and len(above.filled) == 2
        if len(first.filled) != 2 or has_titles or (above and len(above.filled) == 1):
            return rows
        m = first.cells.index("0")
        ms = [row.cell(m) for row in below if row.filled == [row.cell(m), row.cell(m + 1)]]
        if len(ms) == len(below) > 1 and (0 in map(_m_in, ms) or not any(map(str.isdigit, ms))):
            return below
        other = (
            "the titles that pandas gives to unnamed columns" if below else "V_0 = 0 and V_1 = 1"
        )
        cure = "replace it by 'm,V'" if below else "write 'Pseudopotentials = 0 1'"
        self.warn(
            first.line,
            f"{first.text!r} was read as V_0 = 1. If it holds {other}, {cure}. If not, the "
            "titles m and V above it end this warning",
        )
        return rows

    def _without_index(self, rows: list[TextRow]) -> list[TextRow]:
        """Rows of pandas' index and several unnamed columns."""
        columns = len(rows[0].filled) - 1
        is_counted = [row.cells[0] for row in rows] == _counting(0, rows)
        # A single row of two floats may also be V_0 and V_1.
        has_ms = columns == 2 and is_counted and (len(rows) > 1 or rows[0].cell(1).isdigit())
        if not (has_ms or (len(rows) == 1 and columns > 2)):
            raise self._too_wide(rows[0])
        return [row._replace(cells=row.cells[1:]) for row in rows]

    def _untitled(self, rows: list[TextRow]) -> list[_Pair]:
        """A table without titles, or with unknown ones, is read by its shape."""
        first, above = rows[0], self.above
        width = max(len(row.cells) for row in rows)
        used = [i for i in range(width) if any(row.cell(i) for row in rows)]
        if len(used) == 1:
            return self._column(rows, is_titled=False)
        if len(rows) == 1 and len(used) > 2:
            if above and not above.numbers and len(above.cells) == len(first.cells):
                raise self._too_wide(first)
            values = first.cells[: used[-1] + 1]
            return _across(first, _counting(0, values), values)
        # Only columns of words may be left out unasked.
        if all(number_in(row.cell(i)) is None for row in rows for i in used[2:]):
            return self._two_columns(rows, used[0], used[1], is_m_titled=False)
        # Three columns may also be m, V_m and an error.
        may_run_down = len(used) == 3 and _are_ms([row.cell(used[0]) for row in rows])
        if len(rows) == 2 and _ascend(first.filled) and not may_run_down:
            return _across(rows[1], first.cells, rows[1].cells)
        raise self._too_wide(max(rows, key=lambda row: row.numbers))

    def _too_wide(self, row: TextRow) -> InputError:
        return self.fault(
            row.line,
            f"{row.text[:40]!r} has more than two columns, and no titles say which are m and V_m. "
            f"{_ADD_TITLES}, and part them by semicolons if the numbers have decimal commas",
        )

    def _two_columns(
        self, rows: list[TextRow], m: int, value: int, is_m_titled: bool
    ) -> list[_Pair]:
        """R counts its rows from 1, and quotes those numbers."""
        is_counted = [row.cell(m) for row in rows] == _counting(1, rows)
        if is_counted and rows[0].text.startswith('"') and not is_m_titled:
            raise self.fault(
                rows[0].line,
                "the column 1, 2, … has no title, so it may hold m or the numbers of the rows. "
                "Give it the title m, or remove it if the values are V_0, V_1, …",
            )
        return [_Pair(row, row.cell(m), row.cell(value)) for row in rows]

    def _column(self, rows: list[TextRow], is_titled: bool) -> list[_Pair]:
        """V_0, V_1, … below each other."""
        if wide := next((row for row in rows if len(row.filled) != 1), None):
            raise self.fault(
                wide.line,
                f"{wide.text[:40]!r} is not one number, as the first row is. Give every row m and "
                "V_m, or every row V_m alone",
            )
        top = self.above if is_titled and self.above else rows[0]
        for line, raw in enumerate(self.raw_lines[: rows[-1].line], 1):
            if (text := raw.strip(" \t,;")) == '""' or (line > top.line and not text):
                raise self.fault(
                    line,
                    "this empty row may be a missing value, which would shift every later V_m. "
                    "Write the value there, or remove the row",
                )
        values = [row.filled[0] for row in rows]
        two_titles = find_titles(self.raw_lines, rows[0], 2)
        has_empty_cells = all(row.text.endswith((",", ";")) for row in rows) and _ascend(values)
        if (two_titles and two_titles.name_both) or has_empty_cells:
            raise self.fault(
                rows[0].line,
                "the table seems to have two columns, but only one holds numbers. Fill in m and "
                "V_m, or keep one column of V_0, V_1, … with the title V",
            )
        # In one column, pandas writes all numbers with a point, or none.
        is_uniform = len({own.lstrip("-").isdigit() for own in values[1:]}) == 1
        if is_uniform and values[0] == "0" and not (is_titled or self.above):
            raise self.fault(
                rows[0].line,
                "'0' may be V_0, or the title that pandas gives to an unnamed column. Write 0.0 "
                "if it is V_0, and V if it is a title",
            )
        return list(map(_Pair, rows, _counting(0, rows), values))

    def _refuse_thousands(self, pairs: list[_Pair]) -> None:
        """1,250 has a decimal comma between semicolons, or if another number shows that."""
        commas = [pair for pair in pairs if "," in pair.value]
        is_sure = any(
            row.separator == ";" or not _THOUSANDS.fullmatch(cell) for row, _, cell in commas
        )
        for row, _, cell in pairs if commas else []:
            if _THOUSANDS.fullmatch(cell) and ("." in cell) == is_sure:
                raise self.fault(
                    row.line,
                    f"{cell!r} may have a decimal mark or a separator of thousands. Write all "
                    "numbers with a decimal point, and without such separators",
                )
