"""Results as the JSON documents that `--json` prints, and back."""

import dataclasses
import math
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import numpy as np

from pmps.io.records import Record, from_record, header, to_record
from pmps.measure.results import Amplitudes, Info, Result, Scan, Spectrum, TransferSpectrum

EIGENVALUE_KEYS = (
    "ket",
    "bra",
    "charge_difference",
    "momentum_difference",
    "residual",
    "error",
    "multiplicity",
    "jordan",
)


def _plain(value: Any) -> Any:
    """JSON has no infinity and no NaN, so they become null."""
    if isinstance(value, np.ndarray):
        finite = value.dtype.kind != "f" or np.isfinite(value).all()
        return value.tolist() if finite else _plain(value.tolist())
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _rows(**columns: np.ndarray) -> list[Record]:
    return [dict(zip(columns, row)) for row in zip(*map(_plain, columns.values()))]


def to_document(result: Result) -> Record:
    """What `--json` prints."""
    body: Record
    match result:
        case Spectrum():
            body = _spectrum_document(result)
        case Amplitudes():
            values = result.amplitude if result.rational is None else result.rational
            amplitudes = dict(zip(result.configuration.tolist(), values.tolist()))
            body = {"amplitudes": amplitudes, "truncated": result.truncated}
        case TransferSpectrum():
            body = _transfer_document(result)
        case Scan():
            body = _scan_document(result)
        case Info():
            sectors = _rows(
                name=result.sector, root=result.root, bond_dimension=result.sector_dimension
            )
            body = {"sectors": sectors} | _own_fields(
                result, skip=("sector", "root", "sector_dimension")
            )
        case _:
            body = _own_fields(result)
    common = {"parameters": result.parameters, "run": result.run, "warnings": list(result.warnings)}
    return header(result) | common | body


def _own_fields(result: Result, skip: tuple[str, ...] = ()) -> Record:
    skip += tuple(field.name for field in dataclasses.fields(Result))
    names = (field.name for field in dataclasses.fields(result) if field.name not in skip)
    return {name: _plain(getattr(result, name)) for name in names}


def _spectrum_document(result: Spectrum) -> Record:
    blocks = list(zip(result.block_charge.tolist(), result.block_momentum.tolist()))
    countings = {charge: result.counting(charge) for charge, _ in dict.fromkeys(blocks)}
    return {
        "entropy": result.entropy,
        "entropy_error": result.entropy_error,
        "renyi": {
            f"{order:g}": result.renyi(order) for order in result.parameters.get("renyi", [2])
        },
        "floor": result.floor,
        "truncated": result.truncated,
        "charges": [
            {"charge": charge, "weight": weight, "entropy": entropy}
            for charge, (weight, entropy) in result.by_charge().items()
        ],
        "counting": _rows(
            charge=result.block_charge,
            momentum=result.block_momentum,
            levels=np.array([countings[charge][momentum] for charge, momentum in blocks]),
            character=result.block_character,
            floor=result.block_floor,
        ),
        "levels": _rows(
            xi=result.xi, charge=result.charge, momentum=result.momentum, field=result.field
        ),
    }


def _transfer_document(result: TransferSpectrum) -> Record:
    rows = _rows(
        real=result.eigenvalue.real,
        imag=result.eigenvalue.imag,
        modulus=np.abs(result.eigenvalue),
        correlation_length=result.length,
        **{name: getattr(result, name) for name in EIGENVALUE_KEYS},
    )
    return {
        "correlation_length": _plain(result.correlation_length),
        "longest": result.longest,
        "period": result.period,
        "eigenvalues": rows,
    }


def _scan_document(result: Scan) -> Record:
    points = _rows(
        perimeter=result.perimeter,
        p_max=result.p_max,
        error=result.error,
        converged=result.converged,
    )
    for point in points:
        point["converged"] = None if point["error"] is None else point["converged"]
    runs = [point | to_document(run) for point, run in zip(points, result.runs)]
    return _own_fields(
        result, skip=("runs", "perimeter", "p_max", "value", "error", "converged")
    ) | {"runs": runs}


def from_document(document: Mapping[str, Any]) -> Result:
    """The inverse of `to_document`."""

    def columns(rows: str, **names: str) -> Record:
        return {
            name: np.array([np.inf if row[key] is None else row[key] for row in document[rows]])
            for name, key in names.items()
        }

    def same(*names: str) -> dict[str, str]:
        return dict(zip(names, names))

    record = dict(document)
    match document["kind"]:
        case "spectrum":
            record |= columns("levels", **same("xi", "charge", "momentum", "field"))
            names = ("charge", "momentum", "character", "floor")
            record |= columns("counting", **{f"block_{name}": name for name in names})
        case "amplitudes":
            values = list(document["amplitudes"].values())
            record["configuration"] = np.array(list(document["amplitudes"]))
            record["amplitude"] = np.array([float(Fraction(value)) for value in values])
            record["rational"] = np.array(values) if isinstance(values[0], str) else None
        case "transfer":
            record |= columns("eigenvalues", length="correlation_length", **same(*EIGENVALUE_KEYS))
            record["eigenvalue"] = np.array(
                [complex(e["real"], e["imag"]) for e in document["eigenvalues"]]
            )
        case "scan":
            record["runs"] = [to_record(from_document(run)) for run in document["runs"]]
            value = "correlation_length" if document["runs"][0]["kind"] == "transfer" else "entropy"
            record |= columns("runs", value=value, **same("perimeter", "p_max"))
            record["error"] = np.array([run["error"] for run in document["runs"]], float)
            record["converged"] = np.array([bool(run["converged"]) for run in document["runs"]])
        case "info":
            record |= columns(
                "sectors", sector="name", root="root", sector_dimension="bond_dimension"
            )
        case _:
            curves = (k for k, v in document.items() if isinstance(v, list) and k != "warnings")
            record |= {key: np.array(document[key], float) for key in curves}
    return from_record(record)
