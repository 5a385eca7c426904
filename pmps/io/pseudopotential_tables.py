"""Tables of m and V_m, as people, NumPy, pandas, R and spreadsheets write them."""

import re
from collections.abc import Sequence
from itertools import pairwise

from pmps.errors import InputError
from pmps.io.pseudopotential_titles import (
    M_TITLES,
    V_TITLES,
    Titles,
    bare,
    find_titles,
    is_of_another_term,
    leaves_out_the_index,
    may_hold_values,
    readings,
)
from pmps.io.text_rows import TextRow, number_in, read_text_rows
from pmps.log import log

_LABEL = re.compile(r"v_?[{(\[]?([0-9]{1,9})[})\]]?", re.IGNORECASE)
_THOUSANDS = re.compile(r"[+−-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_SPREADSHEET_ERROR = re.compile(r"#N/A|#NAME\?|#(DIV/0|VALUE|REF|NUM|NULL)!")
_OTHER_BODIES = re.compile(r"(one|three|four|[134n])[ _-]?body", re.IGNORECASE)
_HAS_A_VALUE = re.compile(r"^[^=]*[\s,;]-?[0-9]+\.[0-9]+\W*$")
_MOST_LINES = 20_000
_ADD_TITLES = "Put the titles m and V above the columns that hold them"


def read_table(raw_lines: list[str], name: str) -> dict[int, float]:
    """V_m by m, from the lines of the file with this name."""
    if len(raw_lines) > _MOST_LINES:
        raise InputError(
            f"{name} has more than {_MOST_LINES:,} lines, so it is no table of pseudopotentials; "
            "check the path"
        )
    return _Table(raw_lines, name).read()


def _m_in(cell: str) -> int | None:
    """From a whole number, or a label such as V_3."""
    number = float(label[1]) if (label := _LABEL.fullmatch(cell)) else number_in(cell)
    return None if number is None or number < 0 or number % 1 else int(number)


def _are_ms(cells: Sequence[str]) -> bool:
    ms = {_m_in(cell) for cell in cells}
    return None not in ms and len(ms) == len(cells)


def _ascend(cells: Sequence[str]) -> bool:
    return _are_ms(cells) and list(cells) == sorted(cells, key=lambda cell: _m_in(cell) or 0)


def _count_from(start: int, cells: Sequence[str]) -> bool:
    return list(cells) == [str(start + i) for i in range(len(cells))]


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
        if len(row.filled) == row.numbers > 1:
            break
        if not row.numbers and any(own.name_both for _, own in readings(row.line, row.text)):
            below = rows[index + 1 :]
            for start, first in enumerate(below):
                if _starts_with_a_number(first) or first.numbers:
                    return below[start:]
            return []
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
    def __init__(self, raw_lines: list[str], name: str) -> None:
        self.raw_lines, self.name = raw_lines, name
        self.all_rows = read_text_rows(raw_lines)

    def fault(self, line: int, message: str) -> InputError:
        return InputError(f"{self.name}, line {line}: {message}")

    def warn(self, line: int, message: str) -> None:
        log.warning("%s, line %d: %s", self.name, line, message)

    def read(self) -> dict[int, float]:
        for line, raw in enumerate(self.raw_lines, 1):
            if error := _SPREADSHEET_ERROR.match(raw.lstrip()):  # it would pass for a comment
                raise self.fault(line, f"{error[0]!r} is no number; correct that cell")
        if across := self._labelled_across():
            return self._potentials(across, 0, 1)
        if not (rows := _without_preamble(self.all_rows)):
            raise InputError(
                f"{self.name} holds no pseudopotentials; it needs a table with m and V_m in each "
                "row, or a line such as 'Pseudopotentials = 0 1 0 0.2'"
            )
        if all(row.separator == "," and '"' not in row.text for row in rows if row.numbers > 1):
            rows = self._with_decimal_commas(rows)
        self._warn_of_preamble(rows[0])
        if titles := find_titles(self.raw_lines, rows[0], len(rows[0].cells)):
            return self._titled(rows, titles)
        return self._untitled(rows)

    def _warn_of_preamble(self, first: TextRow) -> None:
        """What is skipped may be a mistyped row, or may say that these are other potentials."""
        for line, raw in enumerate(self.raw_lines[: first.line - 1], 1):
            if _OTHER_BODIES.search(raw):
                self.warn(line, "the table was read as two-body potentials, despite this line")
        above = self._row_above(first)
        if above and len(above.cells) == len(first.cells) and _HAS_A_VALUE.search(above.text):
            self.warn(above.line, f"{above.text[:40]!r} was skipped as a title")

    def _labelled_across(self) -> list[TextRow] | None:
        """A row 'm 1 3' and a row 'V 1.5 0.25'."""
        if len(self.all_rows) < 2:
            return None
        upper, lower = self.all_rows[-2:]
        if any(map(_starts_with_a_number, self.all_rows[:-2])):
            return None
        heads = Titles(upper.line, [upper.cells[0], lower.cells[0]])
        if heads.name_both and upper.numbers and lower.numbers:
            ms, values = (upper, lower) if heads.matching(M_TITLES) == [0] else (lower, upper)
            return self._transposed(ms.cells[1:], values.cells[1:], lower)
        return None

    def _transposed(self, ms: list[str], values: list[str], row: TextRow) -> list[TextRow]:
        if len(ms) != len(values):
            raise self.fault(
                row.line, f"there are {len(ms)} values of m and {len(values)} of V_m; give both"
            )
        return [row._replace(cells=[m, value]) for m, value in zip(ms, values) if m or value]

    def _with_decimal_commas(self, rows: list[TextRow]) -> list[TextRow]:
        """In 1,5 the comma parts m from V_m, unless the table can only have one column."""
        texts = [row.text.rstrip(",;") for row in rows]
        if not any("," in text for text in texts) or None in map(number_in, texts):
            return rows
        if any(row.numbers > 2 for row in rows):
            return rows
        titles = find_titles(self.raw_lines, rows[0], 2)
        if titles and all(titles.names):
            return rows
        alone = find_titles(self.raw_lines, rows[0], 1)
        has_one_title = bool(alone and alone.matching(V_TITLES[:1]))
        ms = [row.cells[0] for row in rows]
        if _are_ms(ms) and all(row.numbers == 2 for row in rows):
            if has_one_title or not _ascend(ms):
                self.warn(
                    rows[0].line,
                    f"{rows[0].text!r} was read as m and V_m. If it is one number, write it with a "
                    "decimal point. The titles 'm,V' above it end this warning",
                )
            return rows
        if has_one_title:
            return [row._replace(cells=[text]) for row, text in zip(rows, texts)]
        if rows[0].cells[0]:
            row = next(row for row in rows if "," in row.text)
            raise self.fault(
                row.line,
                f"{row.text[:40]!r} may be m and V_m, or a number with a decimal comma. Give each "
                "row a new m and its V_m, or put the title V above a single column",
            )
        return rows

    def _titled(self, rows: list[TextRow], titles: Titles) -> dict[int, float]:
        if others := [own for own in titles.names if is_of_another_term(own)]:
            raise self.fault(
                titles.line,
                f"pmps takes two-body pseudopotentials alone, and would miss {others[0]!r}. Remove "
                "that column",
            )
        labelled = [i for i, own in enumerate(titles.names) if _LABEL.fullmatch(own)]
        if len(rows) == 1 and labelled and not titles.matching(M_TITLES):
            pairs = ([titles.names[i], rows[0].cell(i)] for i in labelled)
            return self._potentials([rows[0]._replace(cells=pair) for pair in pairs], 0, 1)
        if len(titles.names) == 1 and titles.matching(V_TITLES):
            return self._column(rows, titles)
        m, value = self._columns_named(rows, titles)
        rows = [self._under(titles, row, max(m, value)) for row in rows]
        if not bare(titles.names[m]):
            self._refuse_row_names(rows, m)
        return self._potentials(rows, m, value)

    def _columns_named(self, rows: list[TextRow], titles: Titles) -> tuple[int, int]:
        """That of m and that of V_m. One that has no known title is the column that is left."""
        ms, values = titles.matching(M_TITLES), titles.matching(V_TITLES)
        left = [i for i in range(len(titles.names)) if i not in ms + values]
        left = [i for i in left if any(number_in(row.cell(i)) is not None for row in rows)]
        likely = [i for i in left if may_hold_values(titles.names[i])]
        indices = [i for i in left if re.fullmatch(r"|index|unnamed0", bare(titles.names[i]))]
        ms, values = ms or likely or indices[-1:], values or likely or indices[-1:]
        for what, found in (("m", ms), ("V_m", values)):
            if len(found) != 1:
                shown = " and ".join(repr(titles.names[i][:40]) for i in found[:4])
                cause = f"each of the columns {shown} may hold" if found else "no column holds"
                raise self.fault(titles.line, f"{cause} {what}. {_ADD_TITLES}, and above no other")
        return ms[0], values[0]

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

    def _refuse_row_names(self, rows: list[TextRow], column: int) -> None:
        """R counts its rows from 1, and quotes those numbers."""
        if rows[0].text.startswith('"') and _count_from(1, [row.cell(column) for row in rows]):
            raise self.fault(
                rows[0].line,
                "the column 1, 2, … has no title, so it may hold m or the numbers of the rows. "
                "Give it the title m, or remove it if the values are V_0, V_1, …",
            )

    def _untitled(self, rows: list[TextRow]) -> dict[int, float]:
        """A table without titles, with unknown ones, or with pandas' 0, 1, …."""
        if len(rows) == 1 and len(rows[0].filled) > 2:
            return self._row(rows[0])
        if _is_numbered_above_an_index(rows):
            return self._with_index(rows[1:], len(rows[0].filled))
        width = max(len(row.cells) for row in rows)
        used = [i for i in range(width) if any(row.cell(i) for row in rows)]
        rows = [row._replace(cells=[row.cell(i) for i in used]) for row in rows]
        first = rows[0]
        if len(used) == 1:
            return self._column(rows, None)
        if _runs_across(rows):
            return self._potentials(self._transposed(first.cells, rows[1].cells, rows[1]), 0, 1)
        if len(used) > 2:
            return self._too_wide(rows)
        if self._has_blank_first_title(first):
            self._refuse_row_names(rows, 0)
        elif first.cells == ["0", "1"] and not self._has_two_titles(first):
            rows = self._without_pandas_titles(rows)
        return self._potentials(rows, 0, 1)

    def _row_above(self, first: TextRow) -> TextRow | None:
        return next((row for row in reversed(self.all_rows) if row.line < first.line), None)

    def _has_blank_first_title(self, first: TextRow) -> bool:
        above = self._row_above(first)
        return above is not None and (not above.cells[0] or len(above.cells) < len(first.cells))

    def _has_two_titles(self, first: TextRow) -> bool:
        above = self._row_above(first)
        return above is not None and len(above.filled) == 2 and above.separator == first.separator

    def _without_pandas_titles(self, rows: list[TextRow]) -> list[TextRow]:
        """The row 0, 1 is V_0 = 1, or what pandas calls two columns that have no names."""
        ms = [row.cells[0] for row in rows[1:]]
        if len(ms) > 1 and (0 in map(_m_in, ms) or not any(m.isdigit() for m in ms)):
            return rows[1:]
        other = "the titles that pandas gives to unnamed columns" if ms else "V_0 = 0 and V_1 = 1"
        cure = "replace it by 'm,V'" if ms else "write 'Pseudopotentials = 0 1'"
        self.warn(
            rows[0].line,
            f"{rows[0].text!r} was read as V_0 = 1. If it holds {other}, {cure}. If not, the "
            "titles m and V above it end this warning",
        )
        return rows

    def _with_index(self, rows: list[TextRow], columns: int) -> dict[int, float]:
        """Rows of pandas' index and so many unnamed columns."""
        if columns == 1:
            return self._potentials(rows, 0, 1)
        if len(rows) == 1 and columns > 2:
            return self._row(rows[0]._replace(cells=rows[0].cells[1:]))
        # A single row of two floats may also be V_0 and V_1.
        has_ms = len(rows) > 1 or rows[0].cells[1].isdigit()
        if columns == 2 and has_ms and _count_from(0, [row.cells[0] for row in rows]):
            return self._potentials(rows, 1, 2)
        return self._too_wide(rows)

    def _too_wide(self, rows: list[TextRow]) -> dict[int, float]:
        """Only columns of words may be left out unasked."""
        row = max(rows, key=lambda own: own.numbers)
        if any(number_in(cell) is not None for own in rows for cell in own.cells[2:]):
            raise self.fault(
                row.line,
                f"{row.text[:40]!r} has more than two columns, and no titles say which are m and "
                f"V_m. {_ADD_TITLES}, and part them by semicolons if the numbers have decimal "
                "commas",
            )
        return self._potentials(rows, 0, 1)

    def _row(self, row: TextRow) -> dict[int, float]:
        """V_0, V_1, … side by side."""
        above = self._row_above(row)
        if above and not above.numbers and len(above.cells) == len(row.cells):
            return self._too_wide([row])
        values = row.cells[: max(i for i, cell in enumerate(row.cells) if cell) + 1]
        ms = [str(m) for m in range(len(values))]
        return self._potentials(self._transposed(ms, values, row), 0, 1)

    def _column(self, rows: list[TextRow], titles: Titles | None) -> dict[int, float]:
        """V_0, V_1, … below each other."""
        if wide := next((row for row in rows if len(row.filled) > 1), None):
            raise self.fault(
                wide.line,
                f"{wide.text[:40]!r} is not one number, as the first row is. Give every row m and "
                "V_m, or every row V_m alone",
            )
        self._refuse_gaps(rows, titles)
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
        if is_uniform and values[0] == "0" and not (titles or self._row_above(rows[0])):
            raise self.fault(
                rows[0].line,
                "'0' may be V_0, or the title that pandas gives to an unnamed column. Write 0.0 "
                "if it is V_0, and V if it is a title",
            )
        numbered = (row._replace(cells=[str(m), row.filled[0]]) for m, row in enumerate(rows))
        return self._potentials(list(numbered), 0, 1)

    def _refuse_gaps(self, rows: list[TextRow], titles: Titles | None) -> None:
        start = titles.line if titles and titles.line in (r.line for r in self.all_rows) else None
        lines = [*([start] if start else []), *(row.line for row in rows)]
        steps = {lower - upper for upper, lower in pairwise(lines)}
        is_double_spaced = steps == {2} and len(lines) > 3
        for line, raw in enumerate(self.raw_lines[: lines[-1]], 1):
            text = raw.strip(" \t,;")
            if text == '""' or (line > lines[0] and not (text or is_double_spaced)):
                raise self.fault(
                    line,
                    "this empty row may be a missing value, which would shift every later V_m. "
                    "Write the value there, or remove the row",
                )

    def _potentials(
        self, rows: list[TextRow], m_column: int, value_column: int
    ) -> dict[int, float]:
        potentials: dict[int, float] = {}
        for row in rows:
            m, cell = _m_in(row.cell(m_column)), row.cell(value_column)
            if m is None or m in potentials:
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
        self._refuse_thousands(rows, value_column)
        return potentials

    def _refuse_thousands(self, rows: list[TextRow], column: int) -> None:
        """1,250 has a decimal comma between semicolons, or if another number shows that."""
        commas = [row for row in rows if "," in row.cell(column)]
        is_sure = any(
            row.separator == ";" or not _THOUSANDS.fullmatch(row.cell(column)) for row in commas
        )
        for row in rows if commas else []:
            if _THOUSANDS.fullmatch(cell := row.cell(column)) and ("." in cell) == is_sure:
                raise self.fault(
                    row.line,
                    f"{cell!r} may have a decimal mark or a separator of thousands. Write all "
                    "numbers with a decimal point, and without such separators",
                )


def _runs_across(rows: list[TextRow]) -> bool:
    """Whether a row of m lies above one of V_m. Three columns may also be m, V_m and an error."""
    if len(rows) != 2 or (width := len(rows[0].cells)) < 3 or not _ascend(rows[0].cells):
        return False
    return width > 3 or not _are_ms([row.cells[0] for row in rows])


def _is_numbered_above_an_index(rows: list[TextRow]) -> bool:
    """Whether the first row is pandas' titles 0, 1, …, with none above the index."""
    first = rows[0]
    if len(rows) < 2 or not _count_from(0, first.filled) or not rows[1].cells[0]:
        return False
    is_indented = not first.cells[0] or leaves_out_the_index(first.raw, rows[1])
    return is_indented and len(rows[1].filled) == len(first.filled) + 1
