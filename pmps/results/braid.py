"""An exchange of two quasiholes."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from pmps.arrays import Complexes, Floats, Strings
from pmps.io.records import Record
from pmps.io.tables import Table, decimals, measured, with_error
from pmps.results.base import Result, keyed
from pmps.results.drawing import bars, ink
from pmps.results.rungs import steepness_of_occupations

_MATRICES = ("overlap_matrix", "braid_matrices")


def _matrix_table(names: Strings, matrix: Complexes, error: float | None) -> Table:
    form = f"z.{decimals(error, 5)}f"
    rows = (
        (name, *(f"{z.real:{form}} {z.imag:+{form}}i" for z in row))
        for name, row in zip(names, matrix)
    )
    return Table(("", *names), rows)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Braid(Result):
    """An exchange of quasiholes, from `braid`. Phases are in units of π.

    Attributes
    ----------
    channel : array of str
        The fusion channels.
    phase, error : array
        Each channel's measured phase, and its error.
    predicted_phase : array
        The CFT's, which holds for quasiholes that are far apart.
    overlap_matrix, overlap_matrix_error
        With four quasiholes, the overlaps of the normalised channels; else None.
    braid_matrices, braid_matrices_error
        With four quasiholes, the exchange of the first and second, and of the second and third;
        else None.
    parameters, run, warnings, rungs
        What was asked, how the run went, what it warned of, and any results at lower truncations.

    Examples
    --------
    >>> found = pmps.braid(pmps.System("laughlin", perimeter=8, p_max=4), separation=4)
    >>> found.predicted_phase.round(4).tolist()
    [0.3333]
    """

    kind = "braid"
    _csv_columns = ("channel", "phase", "error", "predicted_phase")
    _tables: ClassVar = {
        "channels": {"name": "channel"} | keyed("phase", "error", "predicted_phase")
    }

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
        return self._rows("channels")

    def _judged(self) -> dict[str, Any]:
        return super()._judged() | {"error": self.phase}

    def _movements(self, rung: Self) -> dict[str, Any]:
        return super()._movements(rung) | {"error": np.abs((self.phase - rung.phase + 1) % 2 - 1)}

    def _steepness(self) -> dict[str, Any]:
        """A phase counts the charge that the path encloses."""
        return {"error": steepness_of_occupations(self.parameters)}

    def _widest_errors(self) -> dict[str, float]:
        return {"error": 1.0, "overlap_matrix_error": 1.0, "braid_matrices_error": 2.0}

    def _report(self, charge: int) -> Iterator[str | Table]:
        phases = (measured(p, error, 6) for p, error in zip(self.phase, self.error))
        yield Table(
            ("channel", "phase / π, measured", "CFT's prediction, far apart"),
            zip(self.channel, phases, (f"{phase:z.6f}" for phase in self.predicted_phase)),
        )
        if self.overlap_matrix is None or self.braid_matrices is None:
            return
        yield with_error("Overlaps of the channels, each", self.overlap_matrix_error)
        yield _matrix_table(self.channel, self.overlap_matrix, self.overlap_matrix_error)
        for first, matrix in enumerate(self.braid_matrices, 1):
            title = f"Exchange of the quasiholes {first} and {first + 1}, each entry"
            yield with_error(title, self.braid_matrices_error)
            yield _matrix_table(self.channel, matrix, self.braid_matrices_error)

    def _draw(self, axes: Any) -> None:
        places = np.arange(len(self.channel))
        label = "CFT's prediction, far apart"
        axes.hlines(self.predicted_phase, places - 0.3, places + 0.3, [ink(0.6)], ":", label=label)
        axes.errorbar(places, self.phase, bars(self.error), fmt="o", capsize=4, label="measured")
        axes.set_xticks(places, self.channel, parse_math=False)
        axes.set(
            xlabel="fusion channel", ylabel="exchange phase / π", xlim=(-0.7, places[-1] + 0.7)
        )
        axes.legend()

    def _document(self) -> Record:
        document: Record = {}
        for name in _MATRICES if self.overlap_matrix is not None else ():
            matrix = getattr(self, name)
            document[name] = {"real": matrix.real.tolist(), "imag": matrix.imag.tolist()}
            document[f"{name}_error"] = getattr(self, f"{name}_error")
        return document

    @classmethod
    def _record_from(cls, document: Record) -> Record:
        record = super()._record_from(document)
        for name in _MATRICES:
            if parts := document.get(name):
                record[name] = np.array(parts["real"]) + 1j * np.array(parts["imag"])
        return record
