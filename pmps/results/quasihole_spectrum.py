"""An orbital entanglement spectrum near quasiholes, whose levels have a charge and no momentum."""

from collections.abc import Iterator
from dataclasses import dataclass
from dataclasses import field as default
from typing import Any

import numpy as np

from pmps.arrays import Ints, Strings
from pmps.errors import InputError
from pmps.io.records import Record, as_columns, as_rows
from pmps.io.tables import Table
from pmps.results.spectrum import Spectrum

_BLOCK_KEYS = ("charge", "floor", "truncation_floor")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class QuasiholeSpectrum(Spectrum):
    """A block is a whole charge. The arrays of momenta, fields and characters are empty."""

    kind = "quasihole spectrum"
    _csv_columns = ("xi", "charge", "spin")
    _diagham_ending = None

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

    def _report(self, charge: int) -> Iterator[str | Table]:
        yield self._entropy_table()
        assert self.block_truncation_floor is not None
        limits, rows = dict(zip(self.block_charge, self.block_truncation_floor)), []
        for own, (weight, entropy) in self.by_charge().items():
            levels = self.xi[self.charge == own]
            counts = len(levels), np.count_nonzero(levels < limits[own])
            rows.append((own, f"{weight:.6e}", f"{entropy:.9f}", f"{levels[0]:.9f}", *counts))
        yield Table(("charge", "weight", "entropy", "lowest ξ", "levels", "reliable"), rows)

    def _draw(self, axes: Any, charge: int) -> None:
        from matplotlib.ticker import MaxNLocator

        assert self.block_truncation_floor is not None
        limit = self.block_truncation_floor.min()
        for shown, colour, label in (
            (self.xi < limit, "C0", "reliable"),
            (self.xi >= limit, "0.75", "not converged"),
        ):
            if shown.any():
                ends = self.charge[shown] - 0.35, self.charge[shown] + 0.35
                axes.hlines(self.xi[shown], *ends, colors=colour, linewidth=0.6, label=label)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        axes.set(xlabel="charge", ylabel="ξ")
        axes.legend(loc="upper left")

    def _document(self) -> Record:
        spin = ("spin",) * (self.spin is not None)
        return self._entropy_document() | {
            "blocks": as_rows(**{key: getattr(self, f"block_{key}") for key in _BLOCK_KEYS + spin}),
            "levels": as_rows(**{key: getattr(self, key) for key in ("xi", "charge", *spin)}),
        }

    @classmethod
    def _record_from(cls, document: Record) -> Record:
        spin = ("spin",) * ("spin" in document["levels"][0])
        blocks = as_columns(
            document["blocks"], **{f"block_{key}": key for key in _BLOCK_KEYS + spin}
        )
        return document | as_columns(document["levels"], "xi", "charge", *spin) | blocks
