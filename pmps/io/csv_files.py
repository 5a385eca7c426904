"""Records as CSV files: one comment line, the columns' titles, and the main table.

In format 2, the first line holds the whole record, compressed and in letters and digits alone, so
that no program takes it apart. The table is for other readers. Spreadsheets round its numbers and
drop its leading zeros, so pmps only checks that it still shows the same result.

In format 1, the first line holds JSON, and the table is the only copy of its columns.
"""

import base64
import csv
import json
import re
import zlib
from collections.abc import Sequence
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from pmps.io.csv_cells import Row, read_rows, shows, value_of, written
from pmps.io.records import NotOurs, Record, Unreadable, pack, unpack

CSV_FORMAT = 2
_MARK = re.compile(r"#\W{1,3}pmps\W{1,3}result(?: format ([0-9]+))?", re.IGNORECASE)
_PIECE = re.compile(r"pmps_([0-9]+)_([a-z2-7]+)", re.IGNORECASE)
_LONGEST_CELL = 30_000  # Excel's hold 32,767 characters
_KIND_NAMES = {"f": "number", "c": "complex number", "i": "whole number", "b": "True or False"}
_ANOTHER_COPY = "load the file as pmps wrote it, or undo that change"


def write_csv(record: Record, table: Sequence[str], path: Path) -> None:
    """The fields in `table` become its columns."""
    names = [name for name in table if record[name] is not None]
    if not np.size(record[names[0]]):
        names = ["occupations"]
    packed = zlib.compress(json.dumps(record | {"columns": names}, default=pack).encode(), 3)
    letters = base64.b32encode(packed).decode().rstrip("=").lower()
    starts = range(0, len(letters), _LONGEST_CELL)
    first = [f"pmps_{i}_{letters[start : start + _LONGEST_CELL]}" for i, start in enumerate(starts)]
    first[0] = f"# pmps result format {CSV_FORMAT} {first[0]}"
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        # Programs take the number of columns from the first line.
        writer.writerows([first + [""] * (len(names) - len(first)), names])
        columns = (np.atleast_1d(record[name]).tolist() for name in names)
        writer.writerows(map(written, row) for row in zip(*columns))


def read_csv(text: str) -> Record:
    """The record in a file of either format."""
    text = re.sub(r"\r\n?", "\n", text)
    if not (mark := _MARK.search(text)):
        raise NotOurs(
            "it has no line that starts with '# pmps result'. A program that skips comments, as "
            "pandas may, drops that line, and with it most of the result"
        )
    line, start = text.count("\n", 0, mark.start()) + 1, text.rfind("\n", 0, mark.start()) + 1
    first, _, table = text[start:].partition("\n")
    if mark[1] is None:
        return _read_format_1(first, table, line)
    if int(mark[1]) > CSV_FORMAT:
        raise Unreadable(
            f"has the CSV format {mark[1]}, and this pmps reads up to {CSV_FORMAT}; upgrade pmps"
        )
    letters = "".join(own for _, own in sorted((int(i), own) for i, own in _PIECE.findall(first)))
    try:
        packed = base64.b32decode(letters + "=" * (-len(letters) % 8), casefold=True)
        record: Record = json.loads(zlib.decompress(packed), object_hook=unpack)
    except (ValueError, zlib.error):
        raise Unreadable(
            f"is damaged: the result's copy on line {line} was cut short or changed; "
            f"{_ANOTHER_COPY}"
        ) from None
    _check_table(record, read_rows(table, record["columns"], line), line)
    return record


def _check_table(record: Record, rows: Sequence[Row], first_line: int) -> None:
    columns = {name: np.atleast_1d(record[name]) for name in record["columns"]}
    kinds = [column.dtype.kind for column in columns.values()]
    saved = list(zip(*(column.tolist() for column in columns.values())))
    for (line, cells), values in zip(rows, saved):
        for name, cell, value, kind in zip(columns, cells, values, kinds):
            if not shows(cell, value, kind):
                raise Unreadable(
                    f"was edited or sorted: on line {line}, {name} is {cell[:40]!r}, and pmps "
                    f"wrote {value!r:.40}; {_ANOTHER_COPY}"
                )
    if len(rows) != len(saved):
        where = (
            f"the extra ones start on line {rows[len(saved)].line}"
            if len(rows) > len(saved)
            else f"it ends on line {rows[-1].line if rows else first_line + 1}"
        )
        raise Unreadable(
            f"has {len(rows):,} rows, and pmps wrote {len(saved):,}: {where}; {_ANOTHER_COPY}"
        )


def _json_in(first: str, line: int) -> Record:
    """A program that has read the line as cells may have quoted them, or parted them otherwise."""
    csv.field_size_limit(max(csv.field_size_limit(), len(first)))
    as_cells = (",".join(next(csv.reader([first], delimiter=own))) for own in ",;\t")
    decoder = json.JSONDecoder(object_hook=unpack)
    for text in (first, *as_cells):
        try:
            record: Record = decoder.raw_decode(text, text.index("{"))[0]
            return record
        except ValueError:
            continue
    raise Unreadable(
        f"has lost the JSON on line {line}, as happens in a spreadsheet. Load the file as pmps "
        "wrote it, and save it again: the new layout survives that"
    )


def _read_format_1(first: str, table: str, first_line: int) -> Record:
    record = _json_in(first, first_line)
    rows = read_rows(table, list(record["columns"]), first_line)
    if not rows:
        raise Unreadable(f"is damaged: its table ends on line {first_line + 1}; {_ANOTHER_COPY}")
    for column, (name, kind) in enumerate(record["columns"].items()):
        record[name] = np.array(
            [_cell(record, name, kind, row.cells[column], row.line) for row in rows]
        )
    return record


def _cell(record: Record, name: str, kind: str, cell: str, line: int) -> Any:
    """Nothing else holds a format 1 table, so text that a spreadsheet has changed is refused."""
    try:
        value = value_of(cell, kind)
        if not cell and name != "error":
            raise ValueError(cell)
    except ValueError:
        raise Unreadable(
            f"has {cell[:40]!r} as {name} on line {line}, which is no "
            f"{_KIND_NAMES.get(kind, 'name')}; {_ANOTHER_COPY}"
        ) from None
    if kind == "U" and not _is_plausible(record["parameters"], name, value):
        raise Unreadable(
            f"has {cell[:40]!r} as {name} on line {line}: a spreadsheet has taken it for a number "
            f"or a date. Import that column as text, or {_ANOTHER_COPY}"
        )
    return value


def _is_plausible(parameters: Record, name: str, value: str) -> bool:
    if name in ("configuration", "root"):
        # A sector's unit cell may be a part of the system's, and a pattern with commas stays text.
        if not value.isdecimal():
            return bool(re.fullmatch(r"[0-9udX,]+", value))
        if name == "configuration":
            root = parameters["root"]
            return len(value) == len(root.rstrip(",").split(",") if "," in root else root)
        return Fraction(sum(map(int, value)), len(value)) == Fraction(parameters["filling"])
    if name in ("sector", "ket", "bra") and re.fullmatch("-?[0-9]+", value):
        return value == "1"  # any other is the sum of a name such as 1+1
    if name == "rational":
        return bool(re.fullmatch(r"-?[0-9]+(/[0-9]+)?", value))
    return not re.fullmatch(r"[0-9]+([-/.][0-9]+){2}.*|[0-9]+-[A-Za-z]{3}", value)
