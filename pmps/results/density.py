"""Occupations, and the density in real space."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from pmps.arrays import Floats
from pmps.io.tables import Table, with_error
from pmps.results.base import Result

_LINES = {"sphere": "distance from the north pole", "disk": "radius"}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Density(Result):
    """⟨n_j⟩, and the density along a line; that is empty on the annulus.

    Each `…_error` holds for every entry of its array.
    """

    kind = "density"
    _csv_columns = ("position", "density")

    occupations: Floats
    position: Floats
    density: Floats
    truncated: bool
    occupations_error: float | None = None
    density_error: float | None = None

    def _report(self, charge: int) -> Iterator[str | Table]:
        yield Table(
            ("orbital", "occupation"),
            enumerate(with_error(f"{n:.12f}", self.occupations_error) for n in self.occupations),
        )

    def _draw(self, axes: Any, charge: int) -> None:
        if not len(self.position):
            axes.plot(self.occupations, "o-")
            axes.set(xlabel="orbital", ylabel="occupation")
            return
        axes.plot(self.position, 2 * np.pi * self.density)
        line = _LINES.get(self.parameters["geometry"], "position along the axis")
        axes.set(xlabel=f"{line} / ℓ", ylabel="2π ℓ² × density")
        axes.set_ylim(0, 1.1 * 2 * np.pi * self.density.max())
