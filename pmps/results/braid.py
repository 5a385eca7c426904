"""An exchange of two quasiholes."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from pmps.arrays import Complexes, Floats, Strings
from pmps.io.records import Record, as_columns, as_rows
from pmps.io.tables import Table, with_error
from pmps.results.base import Result

_MATRICES = ("overlap_matrix", "braid_matrices")


def _matrix_table(names: Strings, matrix: Complexes) -> Table:
    rows = (
        (name, *(f"{z.real:z.5f} {z.imag:+z.5f}i" for z in row)) for name, row in zip(names, matrix)
    )
    return Table(("", *names), rows)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Braid(Result):
    """For each `channel`: the measured `phase` over π, its `error`, and the CFT's prediction.

    A phase is known modulo 2, and given within 1 of the prediction.

    The error is that of the measurement at this separation and perimeter, and not its distance from
    the limit. Four quasiholes also have the normalised `overlap_matrix` of the channels, and
    `braid_matrices[i]`, which exchanges the quasiholes i + 1 and i + 2. The phases are then those
    on the first one's diagonal.
    """

    kind = "braid"
    _csv_columns = ("channel", "phase", "error", "predicted_phase")

    channel: Strings
    phase: Floats
    error: Floats
    predicted_phase: Floats
    overlap_matrix: Complexes | None = None
    overlap_matrix_error: float | None = None
    braid_matrices: Complexes | None = None
    braid_matrices_error: float | None = None

    @property
    def channels(self) -> list[dict[str, Any]]:
        """Each one's `name`, `phase`, `error` and `predicted_phase`."""
        return as_rows(
            name=self.channel,
            phase=self.phase,
            error=self.error,
            predicted_phase=self.predicted_phase,
        )

    def _report(self, charge: int) -> Iterator[str | Table]:
        measured = (with_error(f"{p:z.6f}", error) for p, error in zip(self.phase, self.error))
        yield Table(
            ("channel", "phase / π, measured", "CFT's prediction, far apart"),
            zip(self.channel, measured, (f"{phase:z.6f}" for phase in self.predicted_phase)),
        )
        if self.overlap_matrix is None or self.braid_matrices is None:
            return
        yield with_error("Overlaps of the channels, each", self.overlap_matrix_error)
        yield _matrix_table(self.channel, self.overlap_matrix)
        for first, matrix in enumerate(self.braid_matrices, 1):
            title = f"Exchange of the quasiholes {first} and {first + 1}, each entry"
            yield with_error(title, self.braid_matrices_error)
            yield _matrix_table(self.channel, matrix)

    def _draw(self, axes: Any, charge: int) -> None:
        places = np.arange(len(self.channel))
        label = "CFT's prediction, far apart"
        axes.hlines(self.predicted_phase, places - 0.3, places + 0.3, "0.4", ":", label=label)
        axes.errorbar(places, self.phase, self.error, fmt="o", capsize=4, label="measured")
        axes.set_xticks(places, self.channel, parse_math=False)
        axes.set(
            xlabel="fusion channel", ylabel="exchange phase / π", xlim=(-0.7, places[-1] + 0.7)
        )
        axes.legend()

    def _document(self) -> Record:
        document: Record = {"channels": self.channels}
        for name in _MATRICES if self.overlap_matrix is not None else ():
            matrix = getattr(self, name)
            document[name] = {"real": matrix.real.tolist(), "imag": matrix.imag.tolist()}
            document[f"{name}_error"] = getattr(self, f"{name}_error")
        return document

    @classmethod
    def _record_from(cls, document: Record) -> Record:
        columns = as_columns(
            document["channels"], "phase", "error", "predicted_phase", channel="name"
        )
        for name in _MATRICES:
            if parts := document.get(name):
                columns[name] = np.array(parts["real"]) + 1j * np.array(parts["imag"])
        return document | columns
