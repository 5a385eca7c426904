"""Correlations of occupations, and their curves in real and in momentum space."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from pmps.arrays import Floats
from pmps.io.tables import Table, decimals, measured, with_error
from pmps.results.base import Result
from pmps.results.drawing import MARKERS, bars, curve, legend, with_panel_below
from pmps.results.rungs import furthest, most_on_an_orbital, steepness_of_occupations


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Correlations(Result):
    """Two-body correlations, from `correlations`.

    Attributes
    ----------
    occupations, occupation_correlations : array
        ⟨n_i⟩ and ⟨n_i n_j⟩. On the infinite cylinder, i runs over the unit cell, and the column is
        j − i.
    distance, pair_correlation, propagator : array
        g(r) and ⟨ψ†(0) ψ(r)⟩, along the axis, a meridian or a radius.
    wavenumber, structure_factor : array
        S(k) = ⟨δρ_k δρ_−k⟩ / N. On the sphere, k·radius is the multipole's order.
    guiding_centre_structure_factor : array or None
        ŝ(k), the same for the projected density. In the plane, S = 1 + e^{−k²/2}·(ŝ − 1).
    wavevector : array or None
        On the torus, a row (k_x, k_y) of its reciprocal lattice for each `wavenumber`.
    pair_correlation_map : array or None
        On the torus, g on an even grid: by row along the second side, and by column along the
        perimeter, with both ends.
    k4_coefficient, k6_coefficient : float or None
        Those of k⁴ and k⁶ in ŝ, on the infinite cylinder.
    occupations_by_species, occupation_correlations_by_species : array or None
        With two species, the same with up and down as the first one or two axes.
    pair_correlation_by_species, structure_factor_by_species : array or None
        Likewise, but up-down and down-up both hold the mean of the two orders. Each g tends to 1,
        and the four S add up to the whole.
    occupations_error, occupation_correlations_error, pair_correlation_error : float or None
        Each holds for every entry of its arrays.
    propagator_error, structure_factor_error, guiding_centre_structure_factor_error : float or None
        Likewise.
    pair_correlation_map_error : float or None
        Likewise.
    k4_coefficient_error, k6_coefficient_error : float or None
        They don't cover the effect of the finite perimeter.
    truncated : bool
        Whether the state is approximate.
    parameters, run, warnings, rungs
        What was asked, how the run went, what it warned of, and any results at lower truncations.

    Examples
    --------
    >>> found = pmps.correlations(pmps.System("laughlin", perimeter=10, p_max=7))
    >>> round(found.k4_coefficient, 2)
    0.25
    """

    kind = "correlations"
    _csv_columns = ("distance", "pair_correlation", "propagator")

    occupations: Floats
    occupation_correlations: Floats
    distance: Floats
    pair_correlation: Floats
    propagator: Floats
    wavenumber: Floats
    structure_factor: Floats
    truncated: bool
    occupations_error: float | None = None
    occupation_correlations_error: float | None = None
    pair_correlation_error: float | None = None
    propagator_error: float | None = None
    structure_factor_error: float | None = None
    guiding_centre_structure_factor: Floats | None = None
    guiding_centre_structure_factor_error: float | None = None
    k4_coefficient: float | None = None
    k4_coefficient_error: float | None = None
    k6_coefficient: float | None = None
    k6_coefficient_error: float | None = None
    occupations_by_species: Floats | None = None
    occupation_correlations_by_species: Floats | None = None
    pair_correlation_by_species: Floats | None = None
    structure_factor_by_species: Floats | None = None
    wavevector: Floats | None = None
    pair_correlation_map: Floats | None = None
    pair_correlation_map_error: float | None = None

    def _steepness(self) -> dict[str, Any]:
        names = "occupations_error", "occupation_correlations_error", "propagator_error"
        return dict.fromkeys(names, steepness_of_occupations(self.parameters))

    def _widest_errors(self) -> dict[str, float]:
        most = most_on_an_orbital(self.parameters)
        widest = {
            "occupations_error": furthest(self.occupations, most),
            "propagator_error": most / np.pi,
        }
        if self.parameters["statistics"] == "bosons":  # whose occupations may fluctuate widely
            return widest
        products = furthest(self.occupation_correlations, most**2)
        return widest | {"occupation_correlations_error": products}

    def _column(self, name: str, values: Floats, usual: int = 9) -> list[str]:
        shown = decimals(getattr(self, f"{name}_error"), usual)
        return [f"{value:z.{shown}f}" for value in values]

    def _report(self, charge: int) -> Iterator[str | Table]:
        first = self.occupation_correlations[0][:16]
        yield Table(
            ("j", with_error("⟨n_0 n_j⟩", self.occupation_correlations_error)),
            enumerate(self._column("occupation_correlations", first, 12)),
        )
        if len(self.distance):
            pairs = self._by_pair(self.pair_correlation_by_species)
            columns = [
                [f"{r:.3f}" for r in self.distance],
                self._column("pair_correlation", self.pair_correlation),
                self._column("propagator", self.propagator),
                *(self._column("pair_correlation", own) for own in pairs.values()),
            ]
            rows = list(zip(*columns))
            yield Table(
                (
                    "distance",
                    with_error("g(r)", self.pair_correlation_error),
                    with_error("propagator", self.propagator_error),
                    *(f"g, {name}" for name in pairs),
                ),
                rows[::20],
            )
            yield from self._structure_factors()

    @staticmethod
    def _by_pair(curves: Floats | None) -> dict[str, Floats]:
        pairs = {"up-up": (0, 0), "up-down": (0, 1), "down-down": (1, 1)}
        return {} if curves is None else {name: curves[pair] for name, pair in pairs.items()}

    def _structure_factors(self) -> Iterator[str | Table]:
        names = {
            "structure_factor": "S(k)",
            "guiding_centre_structure_factor": "guiding centres' ŝ(k)",
        }
        columns = {
            with_error(title, getattr(self, f"{name}_error")): self._column(name, values)
            for name, title in names.items()
            if (values := getattr(self, name)) is not None
        }
        waves = {"k": self.wavenumber}
        if self.wavevector is not None:
            waves |= zip(("k_x", "k_y"), self.wavevector.T)
        rows = list(zip(*([f"{k:z.3f}" for k in own] for own in waves.values()), *columns.values()))
        yield Table((*waves, *columns), rows[:: max(len(rows) // 10, 1)])
        if self.k4_coefficient is not None and self.k6_coefficient is not None:
            k4 = measured(self.k4_coefficient, self.k4_coefficient_error, 7)
            k6 = measured(self.k6_coefficient, self.k6_coefficient_error, 7)
            yield Table(("ŝ at small k", "coefficient"), [("k⁴", k4), ("k⁶", k6)])

    def _draw_waves(
        self, axes: Any, values: Floats, error: float | None, number: int, label: str
    ) -> None:
        """A lattice's points have all directions, so no curve joins them."""
        if self.wavevector is None:
            curve(axes, self.wavenumber, values, error, number, label)
        else:
            style = {"fmt": MARKERS[number], "markersize": 3, "label": label}
            axes.errorbar(self.wavenumber, values, bars(error), **style)

    def _draw(self, axes: Any) -> None:
        if not len(self.distance):
            axes.figure.colorbar(
                axes.imshow(self.occupation_correlations), label=r"$\langle n_i n_j\rangle$"
            )
            axes.set(xlabel="orbital j", ylabel="orbital i")
            return
        upper, lower = with_panel_below(axes)
        pairs = {"all": self.pair_correlation} | self._by_pair(self.pair_correlation_by_species)
        for number, (name, values) in enumerate(pairs.items()):
            curve(upper, self.distance, values, self.pair_correlation_error, number, name)
        upper.set(xlabel="distance r / ℓ", ylabel="pair correlation g(r)")
        if len(pairs) > 1:
            legend(upper)
        self._draw_waves(lower, self.structure_factor, self.structure_factor_error, 0, "S(k)")
        if (guiding := self.guiding_centre_structure_factor) is not None:
            error = self.guiding_centre_structure_factor_error
            self._draw_waves(lower, guiding, error, 1, "guiding centres, ŝ(k)")
        lower.set(xlabel="wavenumber k ℓ", ylabel="structure factor")
        legend(lower)
