"""Records as HDF5 files: arrays become datasets, and all else attributes."""

import io
import json
from collections.abc import Callable, Mapping
from itertools import count, takewhile
from pathlib import Path
from typing import Any

import numpy as np

from pmps.io.records import NESTED, NotOurs, Record, Unreadable, header

SIGNATURE = b"\x89HDF\r\n\x1a\n"

Entries = Callable[[Record], Mapping[str, bool]]
"""From a group's header to the names of its entries, and whether each is an array."""


def _write_group(group: Any, record: Record) -> None:
    import h5py

    for name, value in record.items():
        if name in NESTED:
            for position, run in enumerate(value):
                _write_group(group.create_group(f"{name}/{position}"), run)
        elif isinstance(value, np.ndarray):
            text = value.dtype.kind == "U"
            data = value.astype(h5py.string_dtype()) if text else value
            group.create_dataset(name, data=data, fletcher32=value.size > 0 and not text)
        elif isinstance(value, str | int | float):
            group.attrs[name] = value
        elif value is not None:
            group.attrs[name] = json.dumps(value)


def write_hdf5(record: Record, path: Path) -> None:
    """The whole file at once."""
    import h5py

    # HDF5 doesn't recover from a full disk, so it writes to memory.
    with h5py.File(image := io.BytesIO(), "w") as file:
        _write_group(file, record)
    path.write_bytes(image.getbuffer())


def _plain(attribute: Any) -> Any:
    value = attribute.item() if isinstance(attribute, np.generic) else attribute
    return value.decode() if isinstance(value, bytes) else value


def _read_group(group: Any, entries: Entries) -> Record:
    record = {name: _plain(group.attrs[name]) for name in header("") if name in group.attrs}
    for name, is_array in entries(record).items():
        item = group.get(name)
        if name == "runs" or (name in NESTED and item is not None):
            positions = takewhile(group[name].__contains__, map(str, count()))
            record[name] = [_read_group(item[position], entries) for position in positions]
        elif is_array and hasattr(item, "dtype"):
            record[name] = item.asstr()[()].astype(str) if item.dtype.kind in "OS" else item[()]
        elif not is_array and name in group.attrs and name not in NESTED:
            record[name] = _plain(group.attrs[name])
    return record | {name: json.loads(record[name]) for name in ("parameters", "run", "warnings")}


def has_user_block(path: Path) -> bool:
    """Whether it is an HDF5 file that starts later, which may be at any power of two from 512."""
    with path.open("rb") as file:
        for power in range(9, path.stat().st_size.bit_length()):
            file.seek(2**power)
            if file.read(len(SIGNATURE)) == SIGNATURE:
                return True
    return False


def read_hdf5(path: Path, entries: Entries) -> Record:
    """The result's own entries. What a user has added to the file is left alone."""
    import h5py

    # Through a file object HDF5 takes no lock, which network file systems and other programs
    # refuse.
    try:
        with path.open("rb") as stream, h5py.File(stream, "r") as file:
            if "format" not in file.attrs:
                raise NotOurs("it is an HDF5 file without pmps's attributes")
            return _read_group(file, entries)
    except (OSError, RuntimeError, OverflowError) as error:
        raise Unreadable(
            f"is damaged, for HDF5 says: {error}; copy it again, or recompute it"
        ) from None
