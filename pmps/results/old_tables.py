"""Checks on a CSV file of format 1, whose table is the only copy of its columns.

They find a table that was sorted, cut short or edited, as far as the rest of the file can tell.
"""

from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from pmps.io.records import Record, Unreadable

_ROUNDED = 1e-6


def _faults(record: Record) -> Iterator[str]:
    parameters, columns = record["parameters"], record["columns"]
    rising = {name: record[name] for name in ("xi", "position", "distance") if name in columns}
    if "eigenvalue" in columns:
        rising["eigenvalue"] = -np.abs(record["eigenvalue"])
    for name, values in rising.items():
        if (np.diff(values) < -_ROUNDED).any():
            yield f"its {name} is out of order in row {np.argmax(np.diff(values) < -_ROUNDED) + 2}"
    if "xi" in columns:
        if parameters["command"] != "pes" and abs(np.exp(-record["xi"]).sum() - 1) > _ROUNDED:
            yield "its weights don't add up to 1"
        if not set(record["block_momentum"].tolist()) >= set(record["momentum"].tolist()):
            yield "it has a momentum that the spectrum lacks"
    if "runs" in record and "perimeter" in columns:
        points = [
            [run["parameters"][key] for key in ("perimeter", "p_max")] for run in record["runs"]
        ]
        found = np.column_stack([record["perimeter"], record["p_max"]])
        if len(found) != len(points) or not np.allclose(found, points):
            yield "its rows aren't the scan's points"
    if "configuration" in columns and "quasiholes" not in parameters:
        yield from _faults_of_amplitudes(record)
    if (
        "sector" in columns
        and parameters["sector"] not in ("", *record["sector"].tolist())
        and not parameters["particles"]
    ):
        yield f"it lacks the sector {parameters['sector']}"


def _faults_of_amplitudes(record: Record) -> Iterator[str]:
    amplitudes, parameters = record["amplitude"], record["parameters"]
    if record["configuration"][0] != parameters["root"]:
        yield "its first row isn't the root's"
    if parameters["geometry"] != "annulus" and abs(np.linalg.norm(amplitudes) - 1) > _ROUNDED:
        yield "its amplitudes aren't normalised"
    if "rational" in record["columns"]:
        exact = [float(Fraction(own)) for own in record["rational"]]
        if not (agree := np.isclose(amplitudes, exact, rtol=_ROUNDED)).all():
            yield f"amplitude and rational differ in row {np.argmin(agree) + 1}"


def check_old_table(record: Record) -> None:
    """Refuse one that can't be what pmps wrote."""
    for fault in _faults(record):
        raise Unreadable(
            f"was edited or sorted: {fault}; load the file as pmps wrote it, or undo that change"
        )
