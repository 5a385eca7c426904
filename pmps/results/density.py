"""Occupations, and the density in real space."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from pmps.arrays import Floats
from pmps.io.tables import Table, with_error
from pmps.results.base import Result
from pmps.states.species import SPECIES

_LINES = {"sphere": "distance from the north pole", "disk": "radius"}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Density(Result):
    """⟨n_j⟩, and the density along a line; that is empty on the annulus.

    Each `…_error` holds for every entry of its array. With two species, the `…_by_species` arrays
    have a row for up and one for down, and share those errors.
    """

    kind = "density"
    _csv_columns = ("position", "density")

    occupations: Floats
    position: Floats
    density: Floats
    truncated: bool
    occupations_error: float | None = None
    density_error: float | None = None
    occupations_by_species: Floats | None = None
    density_by_species: Floats | None = None

    def _report(self, charge: int) -> Iterator[str | Table]:
        yield self._occupation_table(range(len(self.occupations)))

    def _occupation_table(self, orbitals: Iterable[int]) -> Table:
        parts = [] if self.occupations_by_species is None else list(self.occupations_by_species)
        rows = (
            (j, with_error(f"{total:.12f}", self.occupations_error), *(f"{n:.12f}" for n in own))
            for j, total, *own in zip(orbitals, self.occupations, *parts)
        )
        return Table(("orbital", "occupation", *SPECIES[: len(parts)]), rows)

    def _draw(self, axes: Any, charge: int) -> None:
        if not len(self.position):
            axes.plot(self.occupations, "o-")
            axes.set(xlabel="orbital", ylabel="occupation")
            return
        axes.plot(self.position, 2 * np.pi * self.density)
        line = _LINES.get(self.parameters["geometry"], "position along the axis")
        axes.set(xlabel=f"{line} / ℓ", ylabel="2π ℓ² × density")
        axes.set_ylim(0, 1.1 * 2 * np.pi * self.density.max())
