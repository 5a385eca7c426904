"""Occupations, and the density in real space."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from pmps.arrays import Floats
from pmps.io.tables import Table, decimals, measured
from pmps.results.base import Result
from pmps.results.drawing import bars, curve, legend
from pmps.results.rungs import furthest, most_on_an_orbital, steepness_of_occupations
from pmps.states.species import SPECIES

_LINES = {"sphere": "distance from the north pole", "disk": "radius"}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Density(Result):
    """The occupations and the density, from `density`.

    Attributes
    ----------
    occupations : array
        ⟨n_j⟩ of a finite state's orbitals, or of the unit cell that starts at the cut.
    position, density : array
        The density in 1/ℓ², along the axis, a meridian or a radius. Both are empty on the annulus.
    occupations_by_species, density_by_species : array or None
        With two species, a row for up and one for down.
    occupations_error, density_error : float or None
        Each holds for every entry of its arrays.
    truncated : bool
        Whether the state is approximate.
    parameters, run, warnings, rungs
        What was asked, how the run went, what it warned of, and any results at lower truncations.

    Examples
    --------
    >>> found = pmps.density(pmps.System("laughlin", perimeter=10, p_max=6))
    >>> round(float(found.occupations.sum()), 9)
    1.0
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

    def _steepness(self) -> dict[str, Any]:
        return {"occupations_error": steepness_of_occupations(self.parameters)}

    def _widest_errors(self) -> dict[str, float]:
        most = most_on_an_orbital(self.parameters)
        # The orbitals' densities add up to 1/2π, and on the smallest sphere to 1/π.
        return {
            "occupations_error": furthest(self.occupations, most),
            "density_error": most / np.pi,
        }

    def _report(self, charge: int) -> Iterator[str | Table]:
        yield self._occupation_table(range(len(self.occupations)))

    def _occupation_table(self, orbitals: Iterable[int]) -> Table:
        parts = [] if self.occupations_by_species is None else list(self.occupations_by_species)
        shown = decimals(self.occupations_error, 12)
        rows = (
            (j, measured(total, self.occupations_error), *(f"{n:.{shown}f}" for n in own))
            for j, total, *own in zip(orbitals, self.occupations, *parts)
        )
        return Table(("orbital", "occupation", *SPECIES[: len(parts)]), rows)

    def _draw(self, axes: Any) -> None:
        if not len(self.position):
            orbitals = np.arange(len(self.occupations))
            axes.errorbar(orbitals, self.occupations, bars(self.occupations_error), fmt="o-")
            axes.set(xlabel="orbital j", ylabel=r"occupation $\langle n_j\rangle$")
            return
        parts = () if self.density_by_species is None else self.density_by_species
        error = 2 * np.pi * (self.density_error or 0.0)
        for number, (name, values) in enumerate([("all", self.density), *zip(SPECIES, parts)]):
            curve(axes, self.position, 2 * np.pi * values, error, number, name)
        if len(parts):
            legend(axes)
        line = _LINES.get(self.parameters["geometry"], "position along the axis")
        axes.set(xlabel=f"{line} / ℓ", ylabel="density × 2πℓ²")
        axes.set_ylim(0, 1.1 * 2 * np.pi * self.density.max())
