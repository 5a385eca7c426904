"""Results as plain records.

A record maps a result's field names to arrays and JSON values. Every file format stores records,
so a field that is added later needs a default, and a renamed one needs a migration.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pmps.errors import InputError
from pmps.version import VERSION

FORMAT = "pmps result"
FORMAT_VERSION = 1
NESTED = ("rungs", "runs")  # the fields that hold results

Record = dict[str, Any]


class Unreadable(Exception):
    """What is wrong with a file, as the rest of a sentence that starts with its name."""


class NotOurs(Exception):
    """Why a file is no result of pmps."""


def header(kind: str) -> Record:
    """What every file and document starts with."""
    return {"format": FORMAT, "format_version": FORMAT_VERSION, "version": VERSION, "kind": kind}


def check_header(record: Mapping[str, Any]) -> None:
    """Refuse a newer format, and what isn't ours at all."""
    if not isinstance(record, Mapping) or record.get("format") != FORMAT:
        raise NotOurs(f"it lacks the entry 'format': {FORMAT!r}")
    if record["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"the file has format {record['format_version']}, from pmps {record.get('version')}, "
            f"and this pmps reads up to format {FORMAT_VERSION}; upgrade pmps"
        )


def json_value(value: Any) -> Any:
    """JSON has no infinity and no NaN, so they become null."""
    if isinstance(value, np.ndarray):
        finite = value.dtype.kind != "f" or np.isfinite(value).all()
        return value.tolist() if finite else json_value(value.tolist())
    if isinstance(value, list | tuple):
        return [json_value(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def as_rows(**columns: np.ndarray) -> list[Record]:
    """Arrays of equal length as JSON objects, one for each entry."""
    return [dict(zip(columns, row)) for row in zip(*map(json_value, columns.values()))]


def as_columns(rows: Sequence[Record], *keys: str, **renamed: str) -> Record:
    """The inverse of `as_rows`, for some keys. Null is infinite."""
    return {
        name: np.array([np.inf if row[key] is None else row[key] for row in rows])
        for name, key in (dict(zip(keys, keys)) | renamed).items()
    }


def pack(value: Any) -> Any:
    """For `json.dumps(default=…)`: an array, such that `unpack` restores it exactly."""
    if np.iscomplexobj(value):
        return {"array": [value.real.tolist(), value.imag.tolist()], "type": "complex"}
    return {
        "array": value.tolist(),
        "type": {"U": "str", "b": "bool", "f": "float"}.get(value.dtype.kind, "int"),
    }


def unpack(mapping: dict[str, Any]) -> Any:
    """For `json.loads(object_hook=…)`."""
    if set(mapping) != {"array", "type"}:
        return mapping
    if mapping["type"] == "complex":
        return np.array(mapping["array"][0]) + 1j * np.array(mapping["array"][1])
    return np.array(mapping["array"], mapping["type"])
