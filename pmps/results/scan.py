"""One measurement at many points."""

import json
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pmps.arrays import Flags, Floats, Ints
from pmps.io.records import Record, as_columns, as_rows
from pmps.io.tables import Table, decimals, measured
from pmps.results.base import Result, to_document
from pmps.results.quantities import Quantity, quantities
from pmps.results.scan_labels import label, setting_of, written
from pmps.results.scan_plot import draw_scan


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Scan(Result):
    """One measurement at many points, from `scan`.

    Its `over` has each point's arguments, and its `quantities` all numbers that it follows.

    Attributes
    ----------
    runs : tuple
        Each point's whole result, such as a `Spectrum` or an `Estimate`.
    perimeter, p_max : array
        Those of each point. A surface without a perimeter has NaN.
    coordinates : array or None
        A row for each point, and a column for each name in ``parameters["over"]``.
    value, error : array
        Each point's main number, and its error: infinite if unknown, and NaN if not looked for. Of
        a complex number, `value` is the real part and `imag` the rest.
    converged : array
        Whether that error is within the scan's tolerance.
    finished : bool
        False for a scan that was stopped.
    extrapolations : tuple of dict
        One for each curve over perimeters or particles: its `quantity`, `value` and `error`, the
        other arguments that it is `at`, its `form`, the indices of its `points`, and the fitted
        `curve` as pairs of a size and a value. If there is just one, see `extrapolated`.
    not_extrapolated : str or None
        Why a curve over perimeters or particles has none.
    topological_entropy, topological_entropy_error, slope : float or None
        For one curve of entropies, the fit S = slope·L − topological_entropy + corrections. They
        are None if too few points are converged.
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

    runs: tuple[Any, ...]
    perimeter: Floats
    p_max: Ints
    value: Floats
    error: Floats
    converged: Flags
    finished: bool
    topological_entropy: float | None = None
    topological_entropy_error: float | None = None
    slope: float | None = None
    coordinates: Floats | None = None
    extrapolations: tuple[dict[str, Any], ...] = ()
    not_extrapolated: str | None = None

    def __post_init__(self) -> None:
        fits: Any = self.extrapolations  # which HDF5 holds as text
        fits = json.loads(fits) if isinstance(fits, str) else fits
        object.__setattr__(self, "extrapolations", tuple(fits))

    @property
    def over(self) -> dict[str, Floats]:
        """Each point's value of the arguments that the scan ran over, by their names."""
        if "over" not in self.parameters:  # from a release that had only these
            return {"p_max": self.p_max.astype(float), "perimeter": self.perimeter}
        columns = () if self.coordinates is None else self.coordinates.T
        return dict(zip(self.parameters["over"], columns))

    @property
    def quantities(self) -> dict[str, tuple[Floats, Floats]]:
        """The values and the errors of each number that it follows. `value` is the first."""
        found, by_point = {}, self._by_point
        for key in self._followed:
            lacking = (0.0 if key == "imag" else np.nan), np.nan
            rows = [own[key][2:4] if key in own else lacking for own in by_point]
            values, errors = np.array(rows, float).T
            found[key] = values, self.error if key == "imag" else errors
        return found

    @property
    def imag(self) -> Floats | None:
        """The imaginary parts, if any point's number is complex."""
        return self.quantities["imag"][0] if "imag" in self._followed else None

    @property
    def extrapolated(self) -> float | None:
        """The limit of a scan with one curve; for an entropy, the topological one."""
        return self.extrapolations[0]["value"] if self._has_one_fit else None

    @property
    def extrapolated_error(self) -> float | None:
        """The error of that."""
        return self.extrapolations[0]["error"] if self._has_one_fit else None

    @property
    def _has_one_fit(self) -> bool:
        return len(self.extrapolations) == 1 and not self.extrapolations[0]["at"]

    @property
    def _by_point(self) -> list[dict[str, Quantity]]:
        return [{own.key: own for own in quantities(run)} for run in self.runs]

    @property
    def _followed(self) -> dict[str, Quantity]:
        """One of each, for its titles; of a number that is complex somewhere, from such a point."""
        found: dict[str, Quantity] = {}
        for point in self._by_point:
            found = found | point if "imag" in point else found | (point | found)
        return found

    def _report(self, charge: int) -> Iterator[str | Table]:
        over, (main, *others) = self.over, self._followed.values()
        shown = {name: own for name, own in over.items() if name != "p_max"}
        if len(np.unique(self.perimeter)) > 1:
            shown["perimeter"] = self.perimeter
        columns = {
            label(name, self.parameters): [written(name, x) for x in own]
            for name, own in shown.items()
        }
        # A droplet's P_max ends where it is exact, whatever was asked.
        columns["P_max"] = [
            f"{used}" if used == asked else f"{asked:g} (used {used})"
            for used, asked in zip(self.p_max, over.get("p_max", self.p_max))
        ]
        errors = [None if np.isnan(error) else error for error in self.error]
        columns[main.title] = [f"{v:z.{decimals(e, 10)}f}" for v, e in zip(self.value, errors)]
        if any(error is not None for error in errors):
            columns["error"] = [_error_text(error) for error in errors]
            columns["converged"] = [
                "" if error is None else "yes" if converged else "no"
                for error, converged in zip(errors, self.converged)
            ]
        found = self.quantities
        for own in others:
            columns[own.title] = [
                "" if np.isnan(value) else measured(value, None if np.isnan(error) else error, 6)
                for value, error in zip(*found[own.key])
            ]
        yield Table(list(columns), zip(*columns.values()))
        yield from self._fit_lines()

    def _fit_lines(self) -> Iterator[str]:
        if self.topological_entropy is not None and not self.extrapolations:  # an earlier release's
            gamma = measured(self.topological_entropy, self.topological_entropy_error, 6)
            yield f"S = {self.slope:.6f} L − γ, with the topological entropy γ = {gamma}\n"
        for fit in self.extrapolations:
            where = f"at {setting_of(fit['at'], self.parameters)}: " if fit["at"] else ""
            yield f"{where}{fit['quantity']} = {measured(fit['value'], fit['error'], 10)}"
            yield f"  from {len(fit['points'])} points, fitted to {fit['form']}\n"
        if self.not_extrapolated:
            yield f"not extrapolated: {self.not_extrapolated}\n"

    def _draw(self, axes: Any) -> None:
        draw_scan(self, list(self._followed.values()), axes)

    def _further_columns(self) -> dict[str, Floats]:
        """For other readers of its files: the arguments, and the numbers besides `value`."""
        columns = {name: own for name, own in self.over.items() if name not in self._csv_columns}
        for key, (values, errors) in list(self.quantities.items())[1:]:
            name = re.sub(r"[\s/-]+", "_", key.lower())
            columns |= {name: values} | (
                {} if np.isnan(errors).all() else {f"{name}_error": errors}
            )
        return columns

    def _csv_titles(self) -> Sequence[str]:
        further, over = self._further_columns(), self.over
        usual = self._csv_columns[1:] if np.isnan(self.perimeter).all() else self._csv_columns
        return [*(n for n in further if n in over), *usual, *(n for n in further if n not in over)]

    def _record(self) -> Record:
        return super()._record() | self._further_columns()

    def _document(self) -> Record:
        points = as_rows(**{name: getattr(self, name) for name in self._csv_columns})
        for point, error in zip(points, self.error):
            point["converged"] = None if np.isnan(error) else point["converged"]
        for point, at in zip(points, as_rows(**self.over) if self.coordinates is not None else ()):
            point["at"] = at
        runs = [point | to_document(run) for point, run in zip(points, self.runs)]
        own = self._own_fields(without=("runs", "coordinates", *self._csv_columns))
        limit = {"extrapolated": self.extrapolated, "extrapolated_error": self.extrapolated_error}
        return own | limit | {"runs": runs}

    @classmethod
    def _record_from(cls, document: Record) -> Record:
        runs = document["runs"]
        value = "entropy" if "entropy" in runs[0] else "correlation_length"
        value = "value" if "value" in runs[0] else value  # which older files lack
        columns = as_columns(runs, "p_max")
        for name, key in (("perimeter", "perimeter"), ("value", value)):
            columns[name] = np.array([run[key] for run in runs], float)
        if names := document["parameters"].get("over"):
            columns["coordinates"] = np.array(
                [[run["at"][n] for n in names] for run in runs], float
            )
        # An error that is null is infinite if it was judged, and else was never looked for.
        unknown = [np.nan if run["converged"] is None else np.inf for run in runs]
        errors = np.array([run["error"] for run in runs], float)
        columns["error"] = np.where(np.isnan(errors), unknown, errors)
        columns["converged"] = np.array([bool(run["converged"]) for run in runs])
        return document | columns


def _error_text(error: float | None) -> str:
    return "" if error is None else f"{error:.1e}".replace("inf", "unknown") if error else "exact"
