"""Results as plain records.

A record maps a result's field names to arrays and JSON values. Every file format stores records,
so a field that is added later needs a default, and a renamed one needs a migration here.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from pmps.errors import InputError
from pmps.measure import results
from pmps.measure.results import Amplitudes, Info, Result, Scan, Spectrum, TransferSpectrum
from pmps.version import VERSION

FORMAT = "pmps result"
FORMAT_VERSION = 1
KINDS: dict[str, type[Result]] = {
    kind.kind: kind
    for kind in (
        Spectrum,
        Amplitudes,
        TransferSpectrum,
        results.Density,
        results.Correlations,
        Scan,
        Info,
    )
}

Record = dict[str, Any]


def header(result: Result) -> Record:
    """What every file and document starts with."""
    return {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "version": VERSION,
        "kind": result.kind,
    }


def to_record(result: Result) -> Record:
    """The header and all fields; a scan's runs are records themselves."""
    record = header(result) | {f.name: getattr(result, f.name) for f in dataclasses.fields(result)}
    if isinstance(result, Scan):
        record["runs"] = [to_record(run) for run in result.runs]
    return record


def from_record(record: Mapping[str, Any]) -> Result:
    """The inverse of `to_record`."""
    if record["format"] != FORMAT:
        raise KeyError("format")
    if record["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"the file has format {record['format_version']}, from pmps {record.get('version')}, "
            f"and this pmps reads up to format {FORMAT_VERSION}; upgrade pmps"
        )
    kind = KINDS[record["kind"]]
    values = {f.name: record[f.name] for f in dataclasses.fields(kind) if f.name in record}
    values["warnings"] = tuple(values.get("warnings", ()))
    if kind is Scan:
        values["runs"] = tuple(map(from_record, record["runs"]))
    return kind(**values)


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
