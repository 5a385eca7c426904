"""The single-mode dispersion."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from pmps.arrays import Floats
from pmps.io.records import Record, json_value
from pmps.io.tables import Table, decimals, measured, with_error
from pmps.results.base import Result
from pmps.results.drawing import bars, curve
from pmps.results.rungs import matched_distance

_NEIGHBOURS = 6  # on each side, of a point on the cylinder's curve


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Dispersion(Result):
    """The single-mode dispersion, from `dispersion`.

    Attributes
    ----------
    wavenumber : array
        k, in 1/ℓ. On the sphere it is l / radius, for the multipoles of order l ≥ 2 that don't
        vanish. On the torus it is 2π·n / length, along the axis, for n up to half the orbitals.
    energy, energy_error : array
        That of each wave above the state.
    guiding_centre_structure_factor : array
        Each wave's squared norm for one particle.
    guiding_centre_structure_factor_error : float or None
        It holds for every entry.
    parameters, run, warnings, rungs
        What was asked, how the run went, what it warned of, and any results at lower truncations.

    Examples
    --------
    >>> len(pmps.dispersion(pmps.System("laughlin", particles=3), {1: 1.0}).energy)
    4
    """

    kind = "dispersion"
    _csv_columns = ("wavenumber", "energy", "energy_error", "guiding_centre_structure_factor")

    wavenumber: Floats
    energy: Floats
    energy_error: Floats
    guiding_centre_structure_factor: Floats
    guiding_centre_structure_factor_error: float | None = None

    @property
    def minimum(self) -> tuple[float, float, float]:
        """The wavenumber, the energy and the error of the lowest point: the magnetoroton."""
        i = np.argmin(self.energy)
        return float(self.wavenumber[i]), float(self.energy[i]), float(self.energy_error[i])

    def _movements(self, rung: Self) -> dict[str, Any]:
        """A rung may lack high multipoles. A curve's movement has zeros, which say nothing."""
        energy, factor = (
            matched_distance(
                self.wavenumber, getattr(self, name), rung.wavenumber, getattr(rung, name)
            )
            for name in ("energy", "guiding_centre_structure_factor")
        )
        reach = 1 if self.parameters["particles"] else _NEIGHBOURS
        nearby = [
            np.fmax.reduce(energy[max(i - reach, 0) : i + reach + 1]) for i in range(len(energy))
        ]
        return {
            "energy_error": np.where(np.isnan(energy), np.nan, nearby),
            "guiding_centre_structure_factor_error": np.fmax.reduce(factor),
        }

    def _report(self, charge: int) -> Iterator[str | Table]:
        columns = (
            self.wavenumber,
            self.energy,
            self.energy_error,
            self.guiding_centre_structure_factor,
        )
        shown = decimals(self.guiding_centre_structure_factor_error, 9)
        rows = [
            (f"{k:.3f}", measured(energy, error, 9), f"{factor:.{shown}f}")
            for k, energy, error, factor in zip(*columns)
        ]
        titles = "k", "energy", with_error("ŝ(k)", self.guiding_centre_structure_factor_error)
        yield Table(titles, rows[:: 1 if self.parameters["particles"] else 4])
        k, energy, error = self.minimum
        yield f"lowest: {measured(energy, error, 9)} at k = {k:.3f}\n"

    def _draw(self, axes: Any) -> None:
        k, energy, error = self.wavenumber, self.energy, self.energy_error
        if self.parameters["particles"]:
            axes.errorbar(k, energy, bars(error), fmt="o", capsize=2)
        else:
            curve(axes, k, energy, error)
        unit = "(e²/εℓ)" if self.parameters["interaction"] == "coulomb" else "the unit of $V_m$"
        axes.set(xlabel="wavenumber k ℓ", ylabel=f"single-mode energy / {unit}")
        axes.set_xlim(left=0)
        axes.set_ylim(min(0, 1.1 * energy.min()), max(0, 1.1 * energy.max()) or None)

    def _document(self) -> Record:
        minimum = dict(zip(("wavenumber", "energy", "energy_error"), json_value(self.minimum)))
        return self._own_fields() | {"minimum": minimum}
