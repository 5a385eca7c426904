"""An entanglement spectrum."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from pmps.arguments import fraction, real_number, whole_number
from pmps.arrays import Flags, Floats, Ints, Strings
from pmps.errors import InputError
from pmps.io import diagham
from pmps.io.records import Record, as_columns, as_rows, json_value
from pmps.io.tables import Table, with_error
from pmps.naming import named
from pmps.results.base import NO_DIAGHAM_FILE_OF_TWO_SPECIES, Result

_VERDICTS = ("truncation_floor", "complete")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Spectrum(Result):
    """Entanglement energies ξ = −ln(weight), ascending, with their quantum numbers.

    The `block_…` arrays have an entry for each charge and momentum. `block_character` is its number
    of CFT states. Above `block_floor`, levels are lost in rounding, and above
    `block_truncation_floor` the truncation makes them unreliable. `block_complete` says that all
    levels are there. Those two and `entropy_error` are None in results that don't have them.

    With two species, each level and each block also has its `spin`, the S_z of part A.
    """

    kind = "spectrum"
    _csv_columns: ClassVar[tuple[str, ...]] = ("xi", "charge", "momentum", "field", "spin")
    _diagham_ending: ClassVar[str | None] = ".ent"

    xi: Floats
    charge: Ints
    momentum: Ints
    field: Strings
    block_charge: Ints
    block_momentum: Ints
    block_character: Ints
    block_floor: Floats
    truncated: bool
    entropy_error: float | None = None
    block_truncation_floor: Floats | None = None
    block_complete: Flags | None = None
    spin: Floats | None = None
    block_spin: Floats | None = None

    @property
    def weights(self) -> Floats:
        """e^{−ξ}, normalised over the levels that are here."""
        weights = np.exp(self.xi[0] - self.xi)
        return weights / weights.sum()

    @property
    def entropy(self) -> float:
        """The von Neumann entropy."""
        return self.renyi(1)

    @property
    def floor(self) -> float:
        """The ξ up to which every level is resolved, in all blocks."""
        return float(self.block_floor.min())

    def renyi(self, order: float) -> float:
        """The Rényi entropy ln Σ weightⁿ / (1 − n), for an order 0 ≤ n ≤ ∞.

        At order 0 it is the log of the number of levels that are resolved.
        """
        return _renyi(self.xi, _checked_order(order))

    def renyi_error(self, order: float) -> float | None:
        """The estimated distance of `renyi(order)` from the untruncated value.

        Orders below 1 weigh the lost levels more, and order 0 counts them, of which a truncated
        state has any number: its error is infinite.
        """
        order, error = _checked_order(order), self.entropy_error
        if not error or order >= 1:
            return error
        return float(max(error, error**order) / order) if order else np.inf

    def by_charge(self) -> dict[int, tuple[float, float]]:
        """For each charge: its probability, and the entropy within it."""
        weights, charges = self.weights, np.unique(self.charge).tolist()
        return {
            c: (float(weights[self.charge == c].sum()), _renyi(self.xi[self.charge == c], 1))
            for c in charges
        }

    def counting(self, charge: int = 0, spin: float | None = None) -> list[int]:
        """The number of resolved levels at momentum 0, 1, …, of one charge and one or all spins."""
        charge = whole_number(named("charge"), charge)
        chosen = self.charge == charge
        if spin is not None:
            if self.spin is None:
                raise InputError("this state has one species, so its levels have no spin; drop it")
            chosen &= np.isclose(self.spin, float(fraction("spin", spin)))
        top = self.block_momentum[self.block_charge == charge].max(initial=-1)
        return np.bincount(self.momentum[chosen], minlength=top + 1).tolist()

    def _entropy_table(self) -> Table:
        partial = self.parameters["command"] == "pes" and self.parameters["method"] == "mps"
        name = "entropy of these levels alone" if partial else "entropy"
        facts = [(name, with_error(f"{self.entropy:.12f}", self.entropy_error))]
        for order in self._orders():
            value = with_error(f"{self.renyi(order):.12f}", self.renyi_error(order))
            facts.append((f"Rényi entropy, n = {order:g}", value))
        floor = f"ξ = {self.floor:.1f} (weight {np.exp(-max(self.floor, -700)):.0e})"
        facts += [
            ("levels resolved", f"{len(self.xi):,}"),
            ("floor", f"{floor} in the worst block"),
        ]
        return Table((), facts)

    def _report(self, charge: int) -> Iterator[str | Table]:
        yield self._entropy_table()
        if charge in self.block_charge:
            yield f"Level counting at charge {charge}:"
            yield self._counting_table(charge)
        if len(sectors := self.by_charge()) > 1:
            shown = ((c, f"{w:.6e}", f"{s:.9f}") for c, (w, s) in sectors.items())
            yield Table(("charge", "weight", "entropy"), shown)

    def _orders(self) -> list[float]:
        """JSON has no infinity, so the parameters hold that order as text."""
        return [float(order) for order in self.parameters.get("renyi", [2])]

    def _check_charge(self, charge: int) -> None:
        if charge not in self.charge:
            charges = ", ".join(map(str, np.unique(self.charge)))
            raise InputError(
                f"the spectrum has no level of charge {charge}; take {named('charge')} from "
                f"{charges}"
            )

    def _counting_table(self, charge: int) -> Table:
        most = "dimension" if self.parameters["geometry"] == "torus" else "CFT character"
        titles, owners = ["momentum", "levels", most, "lowest ξ", "floor ξ"], blocks_of_levels(self)
        rows: list[list[Any]] = []
        if self.block_spin is not None:
            titles.insert(1, "S_z")
        for block in np.flatnonzero(self.block_charge == charge):
            levels, row = self.xi[owners == block], [self.block_momentum[block]]
            row += [] if self.block_spin is None else [f"{self.block_spin[block]:zg}"]
            row += [
                len(levels),
                self.block_character[block],
                f"{levels[0]:.9f}" if len(levels) else "",
            ]
            row.append(f"{self.block_floor[block]:.1f}")
            if self.block_truncation_floor is not None and self.block_complete is not None:
                limit = self.block_truncation_floor[block]
                reliable = np.count_nonzero(levels < limit)
                some = f"{reliable}, below ξ = {limit:.1f}"
                row.append(some if reliable < len(levels) else "all" if reliable else "")
                row.append("complete" if self.block_complete[block] else "incomplete")
            rows.append(row)
        return Table(titles + ["reliable", "counting"] * (self.block_complete is not None), rows)

    def _heading(self, charge: int) -> str:
        several = len(set(self.block_charge.tolist())) > 1
        return super()._heading(charge) + (f", charge {charge}" if several else "")

    def _draw(self, axes: Any, charge: int) -> None:
        from matplotlib.ticker import MaxNLocator

        self._check_charge(charge)
        here, blocks = self.charge == charge, self.block_charge == charge
        momenta, xi = self.momentum[here], self.xi[here]
        left, right = momenta - 0.35, momenta + 0.35
        axes.hlines(xi, left, right, colors="tab:red", linewidth=0.8)
        low, high = xi.min(), xi.max()
        margin = 0.08 * max(high - low, 1.0)
        span, floors = self.block_momentum[blocks], self.block_floor[blocks]
        complete = (
            np.bincount(blocks_of_levels(self), minlength=len(blocks)) == self.block_character
        )[blocks]
        floors = np.where(complete, np.inf, floors).clip(max=high + margin)
        if floors.min() < high + margin:
            axes.bar(
                span,
                high + margin - floors,
                1,
                floors,
                color="0.88",
                label="unresolved",
            )
            axes.legend(loc="upper left", fontsize=8)
        for momentum, count in enumerate(self.counting(charge)):
            if count:
                place = momentum, xi[momenta == momentum].min() - 0.15 * margin
                axes.text(
                    *place,
                    count,
                    color="tab:blue",
                    ha="center",
                    va="top",
                    fontsize=8 if len(span) < 25 else 5,
                    rotation=90 * (count > 99),
                )
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        axes.set(xlabel="momentum", ylabel="ξ", ylim=(low - margin, high + margin))

    def _entropy_document(self) -> Record:
        return {
            "entropy": self.entropy,
            "entropy_error": self.entropy_error,
            "renyi": {f"{order:g}": self.renyi(order) for order in self._orders()},
            "renyi_error": {
                f"{order:g}": json_value(self.renyi_error(order)) for order in self._orders()
            },
            "floor": self.floor,
            "truncated": self.truncated,
            "charges": [
                {"charge": charge, "weight": weight, "entropy": entropy}
                for charge, (weight, entropy) in self.by_charge().items()
            ],
        }

    def _document(self) -> Record:
        verdicts = {
            key: getattr(self, f"block_{key}")
            for key in _VERDICTS
            if self.block_complete is not None
        }
        return self._entropy_document() | {
            "counting": as_rows(
                charge=self.block_charge,
                momentum=self.block_momentum,
                levels=np.bincount(blocks_of_levels(self), minlength=len(self.block_charge)),
                character=self.block_character,
                floor=self.block_floor,
                **verdicts,
                **({} if self.block_spin is None else {"spin": self.block_spin}),
            ),
            "levels": as_rows(
                xi=self.xi,
                charge=self.charge,
                momentum=self.momentum,
                field=self.field,
                **({} if self.spin is None else {"spin": self.spin}),
            ),
        }

    @classmethod
    def _record_from(cls, document: Record) -> Record:
        keys = "charge", "momentum", "character", "floor", "spin", *_VERDICTS
        blocks = {f"block_{key}": key for key in keys if key in document["counting"][0]}
        return (
            document
            | as_columns(document["levels"], *document["levels"][0].keys() & set(cls._csv_columns))
            | as_columns(document["counting"], **blocks)
        )

    def _write_diagham(self, path: Path) -> None:
        """The columns of DiagHam's MPS program for the same cut."""
        if self.spin is not None:
            raise InputError(NO_DIAGHAM_FILE_OF_TWO_SPECIES)
        parameters, weight = self.parameters, np.exp(-self.xi)
        order = np.lexsort((self.xi, self.momentum, self.charge))
        finite, orbital = parameters["particles"] is not None, parameters["command"] == "oes"
        zeros, number = np.zeros(len(weight), int), self.charge + parameters.get("root_na", 0)
        columns: dict[str, np.ndarray]
        if finite:
            columns = {"l_a": zeros + parameters["cut"], "Na": number} if orbital else {"N": number}
            columns |= {"Lz": self.momentum, "lambda": weight}
        elif orbital:
            columns = {"la": zeros, "na": number, "lz": self.momentum, "shifted_lz": self.momentum}
            columns |= {"lambda": weight, "-log(lambda)": self.xi}
        else:
            field = [parameters["fields"].index(name) for name in self.field]
            columns = {"x": np.array(field), "Q": number, "P": self.momentum}
            columns |= {"lambda": weight, "-ln(lambda)": self.xi}
        diagham.write_spectrum({name: column[order] for name, column in columns.items()}, path)


def _keys(*columns: np.ndarray | None) -> list[tuple[float, ...]]:
    return list(zip(*(column.tolist() for column in columns if column is not None)))


def block_keys(spectrum: Spectrum) -> list[tuple[float, ...]]:
    """Each block's charge and momentum, and its spin if it has one."""
    return _keys(spectrum.block_charge, spectrum.block_momentum, spectrum.block_spin)


def blocks_of_levels(spectrum: Spectrum) -> Ints:
    """Each level's block."""
    blocks = {key: index for index, key in enumerate(block_keys(spectrum))}
    return np.array(
        [blocks[key] for key in _keys(spectrum.charge, spectrum.momentum, spectrum.spin)], int
    )


def _checked_order(order: float) -> float:
    infinite = np.array_equal(order, np.inf)
    return np.inf if infinite else real_number("a Rényi entropy's order", order, 0)


def _renyi(xi: Floats, order: float) -> float:
    excess = xi - xi[0]
    log_norm = float(np.log1p(np.exp(-excess[1:]).sum()))
    if order == 1:
        return float(np.exp(-excess - log_norm) @ excess) + log_norm
    if np.isinf(order):
        return log_norm
    return (float(np.log1p(np.exp(-order * excess[1:]).sum())) - order * log_norm) / (
        1 - order
    ) + 0.0
