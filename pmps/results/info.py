"""A state's sectors, and the size of a run."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import ceil
from typing import Any, ClassVar

import numpy as np

from pmps.arrays import Ints, Strings
from pmps.io.records import Record, as_columns
from pmps.io.tables import Table
from pmps.parallel.resources import format_bytes
from pmps.results.base import Result

_MOST_PARTNERS, _MOST_NAMES = 6, 45
_QUASIHOLE_FIELDS = ("quasihole_type", "quasihole_charge", "quasihole_fusion")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Info(Result):
    """A state's sectors and quasiholes, and what a run would take, from `info`.

    Attributes
    ----------
    sector, root, sector_dimension : array
        Each sector's name, its unit cell, and the number of states on its bond.
    quasihole_type, quasihole_charge, quasihole_fusion : array or None
        Each type's name, the electrons that it lacks, and what it fuses to with each type.
    bond_dimension : int
        The states that are used: on all bonds of the unit cell, or on a droplet's widest bond.
    full_dimension : int
        The same before trimming, which removes the states that lie on no path.
    largest_block : int
        The most states of one charge and one level.
    unknowns : int
        The entries of the fixed point.
    states_kept : int or None
        With a cutoff, the states that a bond is expected to keep.
    memory_bytes, ranks : int
        The memory of `oes`, summed over so many ranks.
    flops_per_cell : float
        The arithmetic of applying the transfer matrix once.
    parameters, run, warnings, rungs
        What was asked, how the run went, what it warned of, and any results at lower truncations.

    Examples
    --------
    >>> len(pmps.info(pmps.System("moore-read")).sector)
    6
    """

    kind = "info"
    _csv_columns = ("sector", "root", "sector_dimension")
    _tables: ClassVar = {
        "sectors": {"name": "sector", "root": "root", "bond_dimension": "sector_dimension"}
    }

    sector: Strings
    root: Strings
    sector_dimension: Ints
    bond_dimension: int
    full_dimension: int
    largest_block: int
    unknowns: int
    memory_bytes: int
    ranks: int
    flops_per_cell: float
    states_kept: int | None = None
    quasihole_type: Strings | None = None
    quasihole_charge: Strings | None = None
    quasihole_fusion: Strings | None = None

    @property
    def quasihole_types(self) -> list[dict[str, Any]]:
        """Each one's `name`, its `charge` as a fraction, and its `fusion` with each type."""
        if self.quasihole_type is None or self.quasihole_charge is None:
            return []
        assert self.quasihole_fusion is not None
        names = self.quasihole_type.tolist()
        rules = ([outcome.split() for outcome in row] for row in self.quasihole_fusion.tolist())
        return [
            {"name": name, "charge": charge, "fusion": dict(zip(names, outcomes))}
            for name, charge, outcomes in zip(names, self.quasihole_charge.tolist(), rules)
        ]

    def _report(self, charge: int) -> Iterator[str | Table]:
        dimensions = (f"{dimension:,}" for dimension in self.sector_dimension)
        yield Table(("sector", "root", "bond dimension"), zip(self.sector, self.root, dimensions))
        if types := self.quasihole_types:
            yield self._quasihole_table(types)
        kept = [("kept on a bond", f"about {self.states_kept:,}")] if self.states_kept else []
        ranks = "in one process" if self.ranks == 1 else f"over {self.ranks} ranks"
        yield Table(
            (),
            [
                ("sectors", len(self.sector)),
                ("bond dimension, full", f"{self.full_dimension:,}"),
                ("bond dimension, trimmed", f"{self.bond_dimension:,}"),
                ("largest block", f"{self.largest_block:,}"),
                ("unknowns of an overlap matrix", f"{self.unknowns:,}"),
                *kept,
                ("memory for oes", f"{format_bytes(self.memory_bytes)} {ranks}"),
            ],
        )

    def _quasihole_table(self, types: list[dict[str, Any]]) -> Table:
        """A large theory's table has the fusion with the elementary quasihole alone."""
        partners = [own["name"] for own in types[: 1 if len(types) > _MOST_PARTNERS else None]]
        rows = (
            (own["name"], own["charge"], *(" + ".join(own["fusion"][name]) for name in partners))
            for own in types
        )
        return Table(("quasihole", "charge", *(f"× {name}" for name in partners)), rows)

    def _draw(self, axes: Any) -> None:
        places = np.arange(len(self.sector))
        axes.barh(places, self.sector_dimension)
        # A large theory has more sectors than the axis has room for names.
        named = places[:: ceil(len(places) / _MOST_NAMES)]
        names = [f"{self.sector[i]}  ({self.root[i]})" for i in named]
        axes.set_yticks(
            named, names, parse_math=False, fontsize="medium" if len(named) < 20 else "xx-small"
        )
        axes.set(
            xlabel="states on the sector's bond",
            ylabel="sector (root)",
            ylim=(len(places) - 0.4, -0.6),
        )

    def _document(self) -> Record:
        types = {"quasihole_types": self.quasihole_types}
        return self._own_fields(without=_QUASIHOLE_FIELDS) | types

    @classmethod
    def _record_from(cls, document: Record) -> Record:
        record = super()._record_from(document)
        if types := document.get("quasihole_types"):
            record |= as_columns(types, quasihole_type="name", quasihole_charge="charge")
            rules = [list(map(" ".join, own["fusion"].values())) for own in types]
            record["quasihole_fusion"] = np.array(rules)
        return record
