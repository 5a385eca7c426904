"""Records as HDF5, CSV and JSON files; docs/files.md describes them."""

import csv
import io
import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pmps.io.records import Record, pack, unpack

_CSV_MARK = "# pmps result: "
_CSV_READERS: dict[str, Callable[[str], Any]] = {
    "f": float,
    "i": int,
    "c": complex,
    "b": lambda text: text == "True",
    "U": lambda text: text.removeprefix("'"),
}
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def _write_group(group: Any, record: Record) -> None:
    import h5py

    for name, value in record.items():
        if name == "runs":
            for position, run in enumerate(value):
                _write_group(group.create_group(f"runs/{position}"), run)
        elif isinstance(value, np.ndarray):
            text = value.dtype.kind == "U"
            data = value.astype(h5py.string_dtype()) if text else value
            group.create_dataset(name, data=data, fletcher32=value.size > 0 and not text)
        elif isinstance(value, str | int | float):
            group.attrs[name] = value
        elif value is not None:
            group.attrs[name] = json.dumps(value)


def _read_group(group: Any) -> Record:
    record = {k: v.item() if isinstance(v, np.generic) else v for k, v in group.attrs.items()}
    record |= {name: json.loads(record[name]) for name in ("parameters", "run", "warnings")}
    for name, item in group.items():
        if name == "runs":
            record[name] = [_read_group(item[str(position)]) for position in range(len(item))]
        else:
            record[name] = item.asstr()[()].astype(str) if item.dtype.kind == "O" else item[()]
    return record


def write_hdf5(record: Record, path: Path) -> None:
    """Arrays become datasets, and all else attributes."""
    import h5py

    # HDF5 doesn't recover from a full disk, so it writes to memory.
    with h5py.File(image := io.BytesIO(), "w") as file:
        _write_group(file, record)
    path.write_bytes(image.getbuffer())


def _cell(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    if (
        isinstance(value, str)
        and value[:1] in "=+-@'\t\r"
        and not value[1:].replace("/", "", 1).isdigit()
    ):
        return "'" + value
    return str(value).strip("()") if isinstance(value, complex) else value


def write_csv(record: Record, table: Sequence[str], path: Path) -> None:
    """The fields in `table` become columns, and all else goes into the first line."""
    record = dict(record)
    names = [name for name in table if record[name] is not None]
    if not np.size(record[names[0]]):
        names = ["occupations"]
    columns = {name: np.atleast_1d(record.pop(name)) for name in names}
    record["columns"] = {name: column.dtype.kind for name, column in columns.items()}
    with path.open("w", newline="", encoding="utf-8") as file:
        file.write(_CSV_MARK + json.dumps(record, default=pack) + "\n")
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(columns)
        writer.writerows(map(_cell, row) for row in zip(*(c.tolist() for c in columns.values())))


def _read_csv(text: str) -> Record:
    first, _, table = text.partition("\n")
    record: Record = json.loads(first.removeprefix(_CSV_MARK), object_hook=unpack)
    rows = list(csv.DictReader(table.splitlines(keepends=True)))
    for name, kind in record["columns"].items():
        record[name] = np.array([_CSV_READERS[kind](row[name]) for row in rows])
    return record


def write_json(document: Record, path: Path) -> None:
    """What `--json` prints."""
    path.write_text(json.dumps(document, allow_nan=False) + "\n")


def read_file(path: Path, start: bytes, record_from: Callable[[Record], Record]) -> Record:
    """The record in a file that starts so. `record_from` turns a JSON document into one."""
    if start.startswith(_HDF5_SIGNATURE):
        import h5py

        with h5py.File(path, "r") as group:
            return _read_group(group)
    encoding = json.detect_encoding(start)
    opening = start.decode(encoding, "ignore").lstrip()
    if opening.startswith(_CSV_MARK):
        return _read_csv(path.read_text(encoding).lstrip())
    if opening.startswith("{"):
        return record_from(json.loads(path.read_bytes()))
    raise ValueError("no known format")
