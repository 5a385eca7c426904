"""Correlations of occupations, and their curves in real and in momentum space."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from pmps.arrays import Floats
from pmps.io.tables import Table, with_error
from pmps.results.base import Result


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Correlations(Result):
    """⟨n_i n_j⟩, and the curves: two against `distance`, and S against `wavenumber`.

    On the infinite cylinder, i runs over the unit cell and the column is j − i. Each
    `…_error` holds for every entry of its array.

    The guiding centres' structure factor ŝ is per particle: S = 1 + e^{−k²/2}·(ŝ − 1). On the
    infinite cylinder, ŝ = k4_coefficient·k⁴ + k6_coefficient·k⁶ + ….

    With two species, those arrays are of all particles together. The `…_by_species` arrays have
    the species, up and down, as their first one or two axes, and share the errors.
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

    def _report(self, charge: int) -> Iterator[str | Table]:
        first = self.occupation_correlations[0][:16]
        yield Table(
            ("j", with_error("⟨n_0 n_j⟩", self.occupation_correlations_error)),
            enumerate(f"{value:.12f}" for value in first),
        )
        if len(self.distance):
            curves = zip(self.distance, self.pair_correlation, self.propagator)
            rows = [[f"{r:.3f}", f"{g:.9f}", f"{p:.3e}"] for r, g, p in curves]
            pairs = self._by_pair(self.pair_correlation_by_species)
            for curve in pairs.values():
                rows = [[*row, f"{g:.9f}"] for row, g in zip(rows, curve)]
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
        columns = {with_error("S(k)", self.structure_factor_error): self.structure_factor}
        if self.guiding_centre_structure_factor is not None:
            title = with_error("guiding centres' ŝ(k)", self.guiding_centre_structure_factor_error)
            columns[title] = self.guiding_centre_structure_factor
        rows = [
            (f"{k:.3f}", *(f"{value:.9f}" for value in values))
            for k, *values in zip(self.wavenumber, *columns.values())
        ]
        yield Table(("k", *columns), rows[:: max(len(rows) // 10, 1)])
        if self.k4_coefficient is not None:
            k4 = with_error(f"{self.k4_coefficient:.7f}", self.k4_coefficient_error)
            k6 = with_error(f"{self.k6_coefficient:.7f}", self.k6_coefficient_error)
            yield Table(("ŝ at small k", "coefficient"), [("k⁴", k4), ("k⁶", k6)])

    def _draw(self, axes: Any, charge: int) -> None:
        if not len(self.distance):
            axes.figure.colorbar(axes.imshow(self.occupation_correlations), label="⟨n_i n_j⟩")
            axes.set(xlabel="j", ylabel="i")
            return
        axes.plot(self.distance, self.pair_correlation, label="g(r)")
        axes.plot(self.wavenumber, self.structure_factor, "--", label="S(k)")
        axes.axhline(1, color="0.8", linewidth=0.8, zorder=0)
        axes.set(xlabel="r / ℓ,  or  k ℓ")
        axes.legend()
