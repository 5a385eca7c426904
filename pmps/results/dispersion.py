"""The single-mode dispersion."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from pmps.arrays import Floats
from pmps.io.records import Record
from pmps.io.tables import Table, with_error
from pmps.results.base import Result
from pmps.results.drawing import curve


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Dispersion(Result):
    """The single-mode dispersion, from `dispersion`.

    Attributes
    ----------
    wavenumber : array
        k, in 1/ℓ. On the sphere it is l / radius, for the multipoles of order l ≥ 2 that don't
        vanish.
    energy, energy_error : array
        That of each wave above the state.
    guiding_centre_structure_factor : array
        Each wave's squared norm for one particle.
    parameters, run, warnings
        What was asked, how the run went, and what it warned of.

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

    @property
    def minimum(self) -> tuple[float, float, float]:
        """The wavenumber, the energy and the error of the lowest point: the magnetoroton."""
        i = np.argmin(self.energy)
        return float(self.wavenumber[i]), float(self.energy[i]), float(self.energy_error[i])

    def _report(self, charge: int) -> Iterator[str | Table]:
        columns = (
            self.wavenumber,
            self.energy,
            self.energy_error,
            self.guiding_centre_structure_factor,
        )
        rows = [
            (f"{k:.3f}", with_error(f"{energy:.9f}", error), f"{factor:.9f}")
            for k, energy, error, factor in zip(*columns)
        ]
        yield Table(("k", "energy", "ŝ(k)"), rows[:: 1 if self.parameters["particles"] else 4])
        k, energy, error = self.minimum
        yield f"lowest: {with_error(f'{energy:.9f}', error)} at k = {k:.3f}\n"

    def _draw(self, axes: Any, charge: int) -> None:
        k, energy, error = self.wavenumber, self.energy, self.energy_error
        if self.parameters["particles"]:
            axes.errorbar(k, energy, error, fmt="o", capsize=2)
        else:
            curve(axes, k, energy, error)
        unit = "(e²/εℓ)" if self.parameters["interaction"] == "coulomb" else "the unit of $V_m$"
        axes.set(xlabel="wavenumber k ℓ", ylabel=f"single-mode energy / {unit}")
        axes.set_xlim(left=0)
        axes.set_ylim(min(0, 1.1 * energy.min()), max(0, 1.1 * energy.max()) or None)

    def _document(self) -> Record:
        minimum = dict(zip(("wavenumber", "energy", "energy_error"), self.minimum))
        return self._own_fields() | {"minimum": minimum}
