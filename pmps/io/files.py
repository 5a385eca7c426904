"""Result files. The ending of the name picks the format; docs/files.md describes them."""

import csv
import io
import json
from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from pmps.errors import InputError
from pmps.io import diagham
from pmps.io.atomic import check_writable, replacing
from pmps.io.documents import EIGENVALUE_KEYS, from_document, to_document
from pmps.io.records import Record, from_record, pack, to_record, unpack
from pmps.measure.results import Result
from pmps.parallel.world import current_world

_CSV_MARK = "# pmps result: "
_CSV_COLUMNS = {
    "spectrum": ("xi", "charge", "momentum", "field"),
    "amplitudes": ("configuration", "amplitude", "rational"),
    "transfer": ("eigenvalue", "length", *EIGENVALUE_KEYS),
    "density": ("position", "density"),
    "correlations": ("distance", "pair_correlation", "propagator"),
    "scan": ("perimeter", "p_max", "value", "error", "converged"),
    "info": ("sector", "root", "sector_dimension"),
}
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


def _write_hdf5(result: Result, path: Path) -> None:
    import h5py

    record = to_record(result)
    # For readers who open the file themselves: the headline number, which pmps derives.
    record |= {
        k: getattr(result, k) for k in ("entropy", "correlation_length") if hasattr(result, k)
    }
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


def _write_csv(result: Result, path: Path) -> None:
    record = to_record(result)
    names = [name for name in _CSV_COLUMNS[result.kind] if record[name] is not None]
    if not len(record[names[0]]):
        names = ["occupations"]
    columns = {name: record.pop(name) for name in names}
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


def _write_json(result: Result, path: Path) -> None:
    path.write_text(json.dumps(to_document(result), allow_nan=False) + "\n")


_WRITERS: dict[str, tuple[Callable[[Any, Path], None], str | None]] = {
    ".h5": (_write_hdf5, None),
    ".hdf5": (_write_hdf5, None),
    ".csv": (_write_csv, None),
    ".json": (_write_json, None),
    ".ent": (diagham.write_spectrum, "spectrum"),
    ".vec": (diagham.write_vector, "amplitudes"),
}


def check_output(path: Path, kind: str) -> None:
    """Refuse a file that can't hold this kind of result, or can't be written."""
    endings = [ending for ending, (_, only) in _WRITERS.items() if only in (None, kind)]
    if path.suffix.lower() not in endings:
        raise InputError(
            f"the ending of {str(path)!r} names no format for this; take {', '.join(endings)}"
        )
    check_writable(path)


def save_result(result: Result, path: str | PathLike[str]) -> None:
    """Write a result, on rank 0. Collective."""

    def write() -> None:
        check_output(Path(path), result.kind)
        with replacing(Path(path)) as draft:
            _WRITERS[Path(path).suffix.lower()][0](result, draft)

    current_world().on_root(write)


def load(path: str | PathLike[str]) -> Result:
    """Read a result that was saved as HDF5, CSV or JSON."""
    name = repr(str(path))
    try:
        with open(path, "rb") as file:
            start = file.read(64)
    except OSError as error:
        raise InputError(f"{name} can't be read ({error.strerror}); check the path") from None
    try:
        if start.startswith(_HDF5_SIGNATURE):
            import h5py

            with h5py.File(path, "r") as group:
                return from_record(_read_group(group))
        encoding = json.detect_encoding(start)
        opening = start.decode(encoding, "ignore").lstrip()
        if opening.startswith(_CSV_MARK):
            return from_record(_read_csv(Path(path).read_text(encoding).lstrip()))
        if opening.startswith("{"):
            return from_document(json.loads(Path(path).read_bytes()))
    except InputError:
        raise
    except (OSError, ValueError, LookupError, TypeError, AttributeError, RuntimeError, csv.Error):
        pass
    raise InputError(
        f"{name} is no pmps result file, or is damaged; give a .h5, .csv or .json file that pmps "
        "wrote with -o"
    )
