"""The density near pinned quasiholes, and their shapes."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np

from pmps.arrays import Floats, Ints, Strings
from pmps.io.tables import Table, measured
from pmps.results.base import keyed
from pmps.results.density import Density
from pmps.results.drawing import curve, legend, panels
from pmps.results.rungs import distance

_NUMBERS = ("charge", "spin", "radius")
_KEYS = ("type", "position", *(name + end for name in _NUMBERS for end in ("", "_error")))
_COLUMNS = keyed(*_KEYS, prefix="quasihole_") | keyed("radial_distance", "radial_density")
_empty = partial(np.zeros, 0)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class QuasiholeDensity(Density):
    """The density near pinned quasiholes, from `density`.

    It has all attributes of a `Density`, whose `density` is here the mean over each ring.
    Quasiholes that lie too close to be told apart count as one. The annulus has occupations alone.

    Attributes
    ----------
    orbitals : array
        The index of each entry of `occupations`.
    map_x, map_y, density_map : array
        ``density_map[i, j]`` is the density at the point (``map_x[i]``, ``map_y[j]``).
    quasihole_type, quasihole_position : array
        A row for each quasihole.
    quasihole_charge, quasihole_charge_error : array
        The electrons that each one lacks. A sum rule fixes this, however small P_max is.
    quasihole_spin, quasihole_spin_error : array
        ∫ (r²/2 − 1)·δρ d²r. On the cylinder, that assumes a round quasihole. For a lone one on the
        sphere it is a sum rule, with the predicted shift in the bulk's density.
    quasihole_radius, quasihole_radius_error : array
        The root mean square of r under |δρ|.
    radial_distance, radial_density : array
        The mean density on circles round each one.

    Examples
    --------
    >>> system = pmps.System("laughlin", perimeter=8, p_max=5, quasiholes=[(0, 0)])
    >>> pmps.density(system).quasihole_charge.round(3).tolist()
    [0.333]
    """

    kind = "quasihole density"
    _tables: ClassVar = {"quasiholes": _COLUMNS}

    orbitals: Ints
    map_x: Floats = field(default_factory=_empty)
    map_y: Floats = field(default_factory=_empty)
    density_map: Floats = field(default_factory=_empty)
    quasihole_type: Strings = field(default_factory=lambda: np.zeros(0, str))
    quasihole_position: Floats = field(default_factory=_empty)
    quasihole_charge: Floats = field(default_factory=_empty)
    quasihole_charge_error: Floats = field(default_factory=_empty)
    quasihole_spin: Floats = field(default_factory=_empty)
    quasihole_spin_error: Floats = field(default_factory=_empty)
    quasihole_radius: Floats = field(default_factory=_empty)
    quasihole_radius_error: Floats = field(default_factory=_empty)
    radial_distance: Floats = field(default_factory=_empty)
    radial_density: Floats = field(default_factory=_empty)

    @property
    def quasiholes(self) -> list[dict[str, Any]]:
        """Each one's row of those arrays, under the keys that it has in JSON."""
        return self._rows("quasiholes")

    def _movements(self, rung: Self) -> dict[str, Any]:
        moved = super()._movements(rung)
        of_map = distance(self.density_map, rung.density_map).max(initial=moved["density_error"])
        return moved | {"density_error": of_map}

    def _report(self, charge: int) -> Iterator[str | Table]:
        yield self._occupation_table(self.orbitals)
        rows = [
            (
                own["type"],
                "{:.4g},{:.4g}".format(*own["position"]),
                *(measured(own[name], own[f"{name}_error"], 6) for name in _NUMBERS),
            )
            for own in self.quasiholes
        ]
        if rows:
            yield Table(("quasihole", "at", "charge", "spin", "radius / ℓ"), rows)

    def _draw(self, axes: Any) -> None:
        if not self.density_map.size:
            super()._draw(axes)
            return
        chart, profiles = panels(axes, 1, 2)
        self._draw_map(chart)
        error = 2 * np.pi * (self.density_error or 0.0)
        for index, own in enumerate(self.quasiholes):
            label = "{} at {:.3g},{:.3g}".format(own["type"], *own["position"])
            values = 2 * np.pi * self.radial_density[index]
            curve(profiles, self.radial_distance[index], values, error, index, label)
        profiles.set(xlabel="distance from the centre / ℓ", ylabel="mean density × 2πℓ²")
        profiles.set_ylim(bottom=0)
        profiles.set_box_aspect(1)
        legend(profiles, loc="lower right")

    def _draw_map(self, axes: Any) -> None:
        values = 2 * np.pi * self.density_map.T
        mesh = axes.pcolormesh(self.map_x, self.map_y, values, vmin=0, rasterized=True)
        if self.parameters["geometry"] == "sphere":
            axes.set(xlabel="θ / rad", ylabel="φ / rad")
        else:
            axes.set(xlabel="x / ℓ", ylabel="y / ℓ")
        # A thin cylinder, or a long droplet, would be a mere strip.
        axes.set_box_aspect(np.clip(np.ptp(self.map_y) / np.ptp(self.map_x), 0.35, 1.0))
        axes.locator_params(nbins=5, steps=[1, 2, 5, 10])
        bar = axes.inset_axes((0.0, 1.04, 1.0, 0.05))
        axes.figure.colorbar(mesh, cax=bar, location="top", label="density × 2πℓ²")
