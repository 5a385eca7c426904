"""An entanglement spectrum with quasiholes, whose levels have a charge and no momentum."""

from collections.abc import Iterator
from dataclasses import dataclass
from dataclasses import field as default
from typing import Any, ClassVar

import numpy as np

from pmps.arrays import Floats, Ints, Strings
from pmps.errors import InputError
from pmps.io.tables import Table
from pmps.naming import named
from pmps.results.base import keyed
from pmps.results.level_plot import Column, View, draw_levels
from pmps.results.spectrum import Spectrum, blocks_of_levels

# Within a cluster, terms cancel to about 1e-12 of the amplitude.
DEEPEST_XI = 50.0


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class QuasiholeSpectrum(Spectrum):
    """An entanglement spectrum with pinned quasiholes, from `oes`, `rses` or `pes`.

    It is a `Spectrum` whose blocks are whole charges, since the quasiholes mix the momenta. So it
    has no `counting`.

    Attributes
    ----------
    momentum, field, block_momentum, block_character : array
        These are empty.

    Examples
    --------
    >>> system = pmps.System("laughlin", particles=3, geometry="disk", quasiholes=[(1, 0)])
    >>> pmps.oes(system).momentum.size
    0
    """

    kind = "quasihole spectrum"
    _csv_columns = ("xi", "charge", "spin")
    _diagham_endings = ()
    _tables: ClassVar = {
        "blocks": keyed("charge", "floor", "truncation_floor", "spin", prefix="block_"),
        "levels": keyed(*_csv_columns),
    }

    momentum: Ints = default(default_factory=lambda: np.zeros(0, int))
    field: Strings = default(default_factory=lambda: np.zeros(0, str))
    block_momentum: Ints = default(default_factory=lambda: np.zeros(0, int))
    block_character: Ints = default(default_factory=lambda: np.zeros(0, int))

    def counting(self, charge: int = 0, spin: float | None = None) -> list[int]:
        raise InputError(
            "pinned quasiholes mix the momenta, so the levels have no counting; drop them, or "
            "name an unpinned quasihole by a droplet's root"
        )

    def _check_charge(self, charge: int) -> None:
        """All charges are shown together."""

    def _heading(self, charge: int) -> str:
        return self._title()

    def _limits(self) -> Floats:
        """Each level's truncation floor."""
        assert self.block_truncation_floor is not None
        return self.block_truncation_floor[blocks_of_levels(self)]

    def _report(self, charge: int) -> Iterator[str | Table]:
        yield self._entropy_table()
        reliable, rows = self.xi < self._limits(), []
        for own, cells in self._charge_cells().items():
            levels = self.xi[here := self.charge == own]
            rows.append((own, *cells, f"{levels[0]:.9f}", len(levels), reliable[here].sum()))
        yield Table(("charge", "weight", "entropy", "lowest ξ", "levels", "reliable"), rows)

    def _draw_view(self, axes: Any, charge: int, view: View) -> None:
        if view.momentum_max is not None:
            raise InputError(
                f"with quasiholes, levels have no momentum; drop {named('momentum_max')}"
            )
        limits, columns = self._limits(), []
        for own in np.unique(self.charge).tolist():
            here = self.charge == own
            columns.append(Column(own, 0.0, self.xi[here], None, limits[here].min(), np.inf))
        draw_levels(axes, columns, view.xi_max)
        axes.set_xlabel("particles in A, less the root's")


def without_momenta(spectrum: Spectrum) -> QuasiholeSpectrum:
    """That of blocks which are whole charges. A truncated one has no reliable level yet."""
    return QuasiholeSpectrum(
        xi=spectrum.xi,
        charge=spectrum.charge,
        spin=spectrum.spin,
        block_spin=spectrum.block_spin,
        block_charge=spectrum.block_charge,
        block_floor=spectrum.block_floor,
        block_truncation_floor=np.full(
            len(spectrum.block_charge), 0.0 if spectrum.truncated else np.inf
        ),
        truncated=spectrum.truncated,
    )
