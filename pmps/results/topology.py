"""A state's topological and geometric data."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import cycle
from typing import Any, ClassVar

import numpy as np

from pmps.arrays import Floats, Ints, Strings
from pmps.io.tables import Table, measured
from pmps.results.base import Result, keyed
from pmps.results.drawing import MARKERS, ink, legend, panels

_OF_SECTORS = (
    "spin", "spin_error", "predicted_spin",
    "quantum_dimension", "quantum_dimension_error", "predicted_quantum_dimension",
)  # fmt: skip


def _predicted(value: float | None) -> str:
    return "" if value is None or not np.isfinite(value) else f"{value:.6f}"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Topology(Result):
    """A state's topological and geometric data, from `topology`.

    Each error covers the truncation and the finite perimeter. A prediction that pmps doesn't know
    is None or NaN.

    Attributes
    ----------
    shift, shift_error, predicted_shift : float
        The shift on the sphere: measured, its error, and the CFT's.
    hall_viscosity, hall_viscosity_error, predicted_hall_viscosity : float
        In ħ/ℓ².
    central_charge, central_charge_error, predicted_central_charge : float
        That of the edge, with the charge mode's 1.
    sector, root : array
        Each sector's name and unit cell.
    spin, spin_error, predicted_spin : array
        Each sector's conformal weight, with the charge part.
    quantum_dimension, quantum_dimension_error, predicted_quantum_dimension : array
        Those of each sector.
    perimeter, p_max : array
        The cylinders that were solved.
    momentum_course, central_charge_course, spin_course, quantum_dimension_course : array
        The values at each perimeter.
    parameters, run, warnings, rungs
        What was asked, how the run went, what it warned of, and any results at lower truncations.

    Examples
    --------
    >>> found = pmps.topology(pmps.System("laughlin", filling="1/2"), [8, 10, 12])
    >>> found.spin.round(2).tolist()
    [0.25, 0.0]
    """

    kind = "topology"
    _csv_columns = ("sector", "root", *_OF_SECTORS)
    _tables: ClassVar = {"sectors": {"name": "sector"} | keyed("root", *_OF_SECTORS)}
    _may_be_nan = ("predicted_spin", "predicted_quantum_dimension")

    shift: float
    shift_error: float
    predicted_shift: float
    hall_viscosity: float
    hall_viscosity_error: float
    predicted_hall_viscosity: float
    central_charge: float
    central_charge_error: float
    predicted_central_charge: float | None = None
    sector: Strings
    root: Strings
    spin: Floats
    spin_error: Floats
    predicted_spin: Floats
    quantum_dimension: Floats
    quantum_dimension_error: Floats
    predicted_quantum_dimension: Floats
    perimeter: Floats
    p_max: Ints
    momentum_course: Floats
    central_charge_course: Floats
    spin_course: Floats
    quantum_dimension_course: Floats

    def _report(self, charge: int) -> Iterator[str | Table]:
        def cells(name: str, index: Any = ()) -> tuple[str, str]:
            keys = name, f"{name}_error", f"predicted_{name}"
            value, error, predicted = (np.array(getattr(self, key), float)[index] for key in keys)
            return measured(value, error or None, 6), _predicted(predicted)

        names = {
            "shift": "shift",
            "hall_viscosity": "Hall viscosity, in ħ/ℓ²",
            "central_charge": "central charge",
        }
        yield Table(("", "measured", "CFT"), [(names[key], *cells(key)) for key in names])
        yield Table(
            ("sector", "root", "spin", "CFT", "quantum dimension", "CFT"),
            [
                (name, root, *cells("spin", i), *cells("quantum_dimension", i))
                for i, (name, root) in enumerate(zip(self.sector, self.root))
            ],
        )
        points = (f"{length:g} ({p_max})" for length, p_max in zip(self.perimeter, self.p_max))
        yield f"from L (P_max) = {', '.join(points)}"

    def _draw(self, axes: Any) -> None:
        slope, central, spins, dimensions = panels(axes, 2, 2)
        squares = self.perimeter**2
        slope.plot(squares, self.momentum_course, "o", markersize=4)
        rate = self.hall_viscosity / self.shift * (self.shift - 1) / (2 * np.pi)
        ends = np.array([0, squares[-1]])
        line = self.momentum_course[-1] + rate * (ends - squares[-1])
        slope.plot(
            ends, line, color=ink(0.6), label=f"shift {self.shift:.3f} ± {self.shift_error:.1g}"
        )
        slope.set(xlabel="L² / ℓ²", ylabel="momentum / (2π/L)")
        legend(slope)
        self._draw_course(central, "central_charge", "central charge")
        self._draw_course(spins, "spin", "spins")
        self._draw_course(dimensions, "quantum_dimension", "quantum dimensions")
        central.plot([], [], ":", color=ink(0.6), label="CFT")
        legend(central)

    def _draw_course(self, axes: Any, name: str, label: str) -> None:
        """A curve for each sector, which ends on its error bar."""
        keys = f"{name}_error", f"predicted_{name}"
        errors, predicted = (np.array(getattr(self, key), float, ndmin=1) for key in keys)
        courses = getattr(self, f"{name}_course").reshape(len(self.perimeter), -1).T
        for course, error, marker in zip(courses, errors, cycle(MARKERS)):
            (line,) = axes.plot(self.perimeter, course, f"{marker}-", markersize=3, linewidth=1)
            axes.errorbar(self.perimeter[-1], course[-1], error, color=line.get_color(), capsize=3)
        for value in np.unique(predicted[np.isfinite(predicted)]):
            axes.axhline(value, color=ink(0.6), linestyle=":", linewidth=1)
        if len(courses) > 1:
            self._name_curves(axes, courses[:, -1], np.ptp(courses))
        axes.set(xlabel="perimeter L / ℓ", ylabel=label)

    def _name_curves(self, axes: Any, ends: Floats, span: float) -> None:
        """At their right ends. Curves that end together get the shortest of their names."""
        written: list[float] = []
        for name, end in sorted(zip(self.sector, ends), key=lambda own: len(own[0])):
            if all(abs(end - other) > 0.08 * span for other in written):
                written.append(end)
                place = {"xycoords": axes.get_yaxis_transform(), "va": "center"}
                axes.annotate(name, (1.02, end), fontsize="small", parse_math=False, **place)
