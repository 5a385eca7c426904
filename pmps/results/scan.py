"""A scan over perimeters and P_max."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import cycle
from typing import Any

import numpy as np

from pmps.arrays import Flags, Floats, Ints
from pmps.io.records import Record, as_columns, as_rows
from pmps.io.tables import Table, decimals, measured
from pmps.results.base import Result, to_document
from pmps.results.drawing import MARKERS, ink, legend
from pmps.results.spectrum import Spectrum
from pmps.results.transfer_spectrum import TransferSpectrum


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Scan(Result):
    """Runs over perimeters and P_max, from `scan`.

    Attributes
    ----------
    runs : tuple
        Each point's `Spectrum` or `TransferSpectrum`.
    perimeter, p_max : array
        Those of each point.
    value, error : array
        Each point's entropy or correlation length, and its error.
    converged : array
        Whether that error is within the scan's tolerance.
    finished : bool
        False for a scan that was stopped.
    topological_entropy, topological_entropy_error, slope : float or None
        For "rses", the fit S = slope·L − topological_entropy. They are None if too few points are
        converged.
    parameters, run, warnings, rungs
        What was asked, how the run went, what it warned of, and any results at lower truncations.

    Examples
    --------
    >>> found = pmps.scan("oes", pmps.System("laughlin", perimeter=8), p_maxes=[4, 6])
    >>> found.p_max.tolist(), found.finished
    ([4, 6], True)
    """

    kind = "scan"
    _csv_columns = ("perimeter", "p_max", "value", "error", "converged")
    _kinds_of_runs = (Spectrum, TransferSpectrum)

    runs: tuple[Spectrum | TransferSpectrum, ...]
    perimeter: Floats
    p_max: Ints
    value: Floats
    error: Floats
    converged: Flags
    finished: bool
    topological_entropy: float | None = None
    topological_entropy_error: float | None = None
    slope: float | None = None

    def _report(self, charge: int) -> Iterator[str | Table]:
        quantity = "correlation length" if self.parameters["command"] == "transfer" else "entropy"
        rows = (
            (f"{perimeter:g}", p_max, f"{value:.{decimals(np.nan_to_num(error), 10)}f}")
            + (
                ()
                if np.isnan(error)
                else (f"{error:.1e}".replace("inf", "unknown"), "yes" if converged else "no")
            )
            for perimeter, p_max, value, error, converged in zip(
                self.perimeter, self.p_max, self.value, self.error, self.converged
            )
        )
        judged = not np.isnan(self.error).all()
        yield Table(("L", "P_max", quantity, "error", "converged")[: 5 if judged else 3], rows)
        if self.topological_entropy is not None:
            yield (
                f"S = {self.slope:.6f} L − γ, with the topological entropy "
                f"γ = {measured(self.topological_entropy, self.topological_entropy_error, 6)}\n"
            )

    def _draw(self, axes: Any) -> None:
        lengths = self.parameters["command"] == "transfer"
        with np.errstate(divide="ignore", invalid="ignore"):
            x, y = (1 / self.perimeter, 1 / self.value) if lengths else (self.perimeter, self.value)
            errors = np.nan_to_num(self.error * (y**2 if lengths else 1), posinf=0)
        levels = np.full(len(x), "auto") if self.parameters["p_max"] == "auto" else self.p_max
        for p_max, marker in zip(np.unique(levels), cycle(MARKERS)):
            here = levels == p_max
            axes.errorbar(
                x[here],
                y[here],
                errors[here],
                fmt=f"{marker}-",
                capsize=3,
                label=f"P_max = {p_max}",
            )
        if (rejected := ~np.isnan(self.error) & ~self.converged & (levels == levels[-1])).any():
            axes.plot(
                x[rejected], y[rejected], "x", color=ink(), markersize=11, label="not converged"
            )
        if self.topological_entropy is not None and self.slope is not None:
            ends, gamma = np.array([0, x.max()]), self.topological_entropy
            label = f"fit: γ = {gamma:.3f} ± {max(self.topological_entropy_error or 0.0, 1e-3):.3f}"
            axes.plot(ends, self.slope * ends - gamma, ":", color=ink(), label=label)
        if lengths:
            axes.set(xlabel="inverse perimeter ℓ / L", ylabel="inverse correlation length ℓ / ξ")
        else:
            axes.set(xlabel="perimeter L / ℓ", ylabel="entanglement entropy S")
        legend(axes)

    def _document(self) -> Record:
        points = as_rows(**{name: getattr(self, name) for name in self._csv_columns})
        for point, error in zip(points, self.error):
            point["converged"] = None if np.isnan(error) else point["converged"]
        runs = [point | to_document(run) for point, run in zip(points, self.runs)]
        return self._own_fields(without=("runs", *self._csv_columns)) | {"runs": runs}

    @classmethod
    def _record_from(cls, document: Record) -> Record:
        runs = document["runs"]
        value = "entropy" if "entropy" in runs[0] else "correlation_length"
        value = "value" if "value" in runs[0] else value  # which older files lack
        columns = as_columns(runs, "perimeter", "p_max", value=value)
        # An error that is null is infinite if it was judged, and else was never looked for.
        unknown = [np.nan if run["converged"] is None else np.inf for run in runs]
        errors = np.array([run["error"] for run in runs], float)
        columns["error"] = np.where(np.isnan(errors), unknown, errors)
        columns["converged"] = np.array([bool(run["converged"]) for run in runs])
        return document | columns
