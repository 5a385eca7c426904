"""An entanglement spectrum."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from pmps.arguments import fraction, real_number, whole_number
from pmps.arrays import Flags, Floats, Ints, Strings
from pmps.errors import InputError
from pmps.io import diagham
from pmps.io.records import Record, json_value
from pmps.io.tables import Table, decimals, measured, with_error
from pmps.naming import named
from pmps.results.base import NO_DIAGHAM_FILE_OF_TWO_SPECIES, Result, keyed
from pmps.results.level_plot import Column, View, draw_levels
from pmps.results.rungs import draw_course, error_from_rungs, furthest
from pmps.states.patterns import positions_of
from pmps.states.species import parse_any

_BLOCK_KEYS = ("charge", "momentum", "character", "floor", "truncation_floor", "complete", "spin")
_SHARE_OF_ONE_CHARGE = 0.05  # of the lost weight, which is a cautious estimate


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Spectrum(Result):
    """An entanglement spectrum, from `oes`, `rses` or `pes`.

    Its *levels* are sorted by ξ. The levels of one charge and one momentum, and of one spin, form a
    *block*.

    Attributes
    ----------
    xi : array
        Each level's entanglement energy, −ln of its Schmidt weight.
    charge : array
        The particles in part A, less those of the root.
    momentum : array
        A's momentum above that of the densest pattern with as many particles.
    field : array
        The name of the CFT's neutral field on the cut.
    spin : array or None
        With two species, A's S_z.
    block_charge, block_momentum, block_spin : array
        The same for each block.
    block_character : array
        The number of CFT states in each block.
    block_floor : array
        The ξ above which a block's levels are lost in rounding, or to the cutoff.
    block_truncation_floor : array
        The ξ above which a higher P_max may still move a block's levels by 0.1.
    block_complete : array
        Whether a block has all its levels.
    truncated : bool
        Whether the state is approximate.
    entropy_error : float or None
        The estimated error of `entropy`.
    parameters, run, warnings, rungs
        What was asked, how the run went, what it warned of, and any results at lower truncations.

    Examples
    --------
    >>> spectrum = pmps.oes(pmps.System("laughlin", particles=2))
    >>> spectrum.weights.round(6).tolist(), sorted(spectrum.momentum.tolist())
    ([0.5, 0.5], [0, 1])
    """

    kind = "spectrum"
    _csv_columns: ClassVar[tuple[str, ...]] = ("xi", "charge", "momentum", "field", "spin")
    _diagham_endings: ClassVar[tuple[str, ...]] = (".ent", ".rsent", ".parent")
    _tables: ClassVar = {
        "counting": keyed(*_BLOCK_KEYS, prefix="block_") | {"levels": "_block_levels"},
        "levels": keyed(*_csv_columns),
    }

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

    @property
    def lz(self) -> Floats:
        """On the sphere, each level's L_z of part A, where orbital j has j − N_φ/2."""
        check_lz(self.parameters)
        return self._from_the_middle(self.charge, self.momentum)

    def _from_the_middle(self, charge: Ints, momentum: Ints) -> Floats:
        """A's momentum, counted from the middle of the droplet's orbitals."""
        if "densest" not in self.parameters:
            raise InputError("this result doesn't record its densest pattern; compute it again")
        middle = (len(parse_any(self.parameters["root"])) - 1) / 2
        lowest = np.cumsum(
            [0, *(j - middle for j in positions_of(parse_any(self.parameters["densest"])))]
        )
        values: Floats = momentum + lowest[charge + self.parameters["root_na"]]
        return values

    def renyi(self, order: float) -> float:
        """The Rényi entropy ln Σ weightⁿ / (1 − n), for an order 0 ≤ n ≤ ∞.

        At order 0 it is the log of the number of levels that are resolved.
        """
        return _renyi(self.xi, _checked_order(order))

    def renyi_error(self, order: float) -> float | None:
        """The estimated distance of `renyi(order)` from the untruncated value.

        Order 0 counts the levels, of which a truncated state has any number: its error is infinite.
        """
        order, error = _checked_order(order), self.entropy_error
        if not error or order == 1:
            return error
        if not order:
            return np.inf
        if "other_errors" not in self.run:  # from a release without rungs
            return _at_order(error, order)
        moved = (abs(self.renyi(order) - rung.renyi(order)) for rung in self.rungs)
        return self._error(moved, order)

    def _error(self, moved: Iterable[float], order: float = 1.0) -> float | None:
        """That of a number which follows from the levels, and has moved so far since each rung.

        A Rényi entropy of an `order` below 1 feels that power of the weights.
        """
        other = _at_order(self.run["other_errors"]["entropy_error"], order)
        if unknown := self.run.get("errors_unknown"):
            return None if unknown == "rungs skipped" else np.inf
        if not self.rungs and not self.truncated:
            return other
        return other + float(error_from_rungs(moved, self.rungs, min(order, 1.0)))

    def by_charge_error(self) -> dict[int, tuple[float | None, float | None]]:
        """The errors of both numbers of `by_charge`."""
        found, on_rungs = self.by_charge(), [rung.by_charge() for rung in self.rungs]
        if "entropy_error" not in self.run.get("other_errors", ()):
            return dict.fromkeys(found, (None, None))
        unplaced, errors = _SHARE_OF_ONE_CHARGE * self.run.get("lost_weight", 0.0), {}
        for charge, (weight, entropy) in found.items():
            earlier = [own.get(charge, (0.0, np.nan)) for own in on_rungs]
            of_weight = self._error(abs(weight - own) for own, _ in earlier)
            of_entropy = self._error(abs(entropy - own) for _, own in earlier)
            if of_weight and of_entropy and unplaced:
                # A rare charge may have lost most of its weight, on every rung alike.
                share = min(unplaced / (weight or 1e-300), 1.0)
                is_new = not all(charge in own for own in on_rungs)
                of_weight = max(of_weight, unplaced if is_new else share * weight)
                of_entropy = max(of_entropy, share * (1 - np.log(share)) if share < 1 else np.inf)
            errors[charge] = of_weight and min(of_weight, furthest(weight, 1.0)), of_entropy
        return errors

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

    @property
    def _is_partial(self) -> bool:
        return (self.parameters["command"], self.parameters.get("method")) == ("pes", "mps")

    def _judged(self) -> dict[str, Any]:
        return {} if self._is_partial else super()._judged()

    def _draw_convergence(self, axes: Any) -> None:
        results = self, *self.rungs
        draw_course(axes, results, [own.entropy for own in results], self.entropy_error)
        axes.set_ylabel("entanglement entropy S")

    def _charge_cells(self) -> dict[int, tuple[str, str]]:
        """Each charge's weight and entropy, in text."""
        errors = self.by_charge_error()
        return {
            charge: (
                _weight_in_text(weight, errors[charge][0]),
                measured(entropy, errors[charge][1], 9),
            )
            for charge, (weight, entropy) in self.by_charge().items()
        }

    def _entropy_table(self) -> Table:
        name = "entropy of these levels alone" if self._is_partial else "entropy"
        facts = [(name, measured(self.entropy, self.entropy_error))]
        for order in self._orders():
            value = measured(self.renyi(order), self.renyi_error(order))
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
        if len(cells := self._charge_cells()) > 1:
            yield Table(("charge", "weight", "entropy"), [(c, *own) for c, own in cells.items()])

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
        on_rungs, keys = list(map(_lowest_levels, self.rungs)), block_keys(self)
        for block in np.flatnonzero(self.block_charge == charge):
            levels, row = self.xi[owners == block], [self.block_momentum[block]]
            row += [] if self.block_spin is None else [f"{self.block_spin[block]:zg}"]
            row += [len(levels), self.block_character[block], ""]
            if len(levels):
                moved = (abs(levels[0] - own.get(keys[block], np.nan)) for own in on_rungs)
                error = float(error_from_rungs(moved, self.rungs)) if self.rungs else None
                row[-1] = f"{levels[0]:.{decimals(error, 9)}f}"
            row.append(f"{self.block_floor[block]:.1f}")
            if self.block_truncation_floor is not None and self.block_complete is not None:
                limit = self.block_truncation_floor[block]
                reliable = np.count_nonzero(levels < limit)
                some = f"{reliable}, below ξ = {limit:.1f}" if reliable else "none"
                row.append(some if reliable < len(levels) else "all" if reliable else "")
                row.append("complete" if self.block_complete[block] else "incomplete")
            rows.append(row)
        return Table(titles + ["reliable", "counting"] * (self.block_complete is not None), rows)

    def _title(self) -> str:
        mixed = self.parameters.get("ground_states")
        return super()._title() + (f" of the mixture of all {mixed} ground states" if mixed else "")

    def _heading(self, charge: int) -> str:
        several = len(set(self.block_charge.tolist())) > 1
        return self._title() + (f", charge {charge}" if several else "")

    def plot(
        self,
        ax: Any = None,
        *,
        charge: int = 0,
        xi_max: float | None = None,
        momentum_max: int | None = None,
        lz: bool = False,
    ) -> Any:
        """Draw the levels of one charge against their momentum, with their counting.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.
        charge : int
            The particles in part A, less the root's.
        xi_max, momentum_max : optional
            The highest ξ and the highest momentum that are shown. A column's count includes the
            levels above `xi_max`.
        lz : bool
            Draw a droplet on the sphere against L_z.

        Returns
        -------
        matplotlib.axes.Axes
        """
        charge = whole_number(named("charge"), charge)
        view = View.checked(xi_max, momentum_max, lz)
        self._check_charge(charge)
        if view.lz:
            check_lz(self.parameters)
        return self._titled(
            ax, lambda axes: self._draw_view(axes, charge, view), self._heading(charge)
        )

    def _draw_view(self, axes: Any, charge: int, view: View) -> None:
        owners, shown = blocks_of_levels(self), self.block_charge == charge
        shown &= self.block_momentum <= (np.inf if view.momentum_max is None else view.momentum_max)
        places = (
            self._from_the_middle(self.block_charge, self.block_momentum)
            if view.lz
            else self.block_momentum
        )
        columns = []
        for block in np.flatnonzero(shown):
            xi, limits = self.xi[owners == block], self.block_truncation_floor
            complete = (
                len(xi) == self.block_character[block]
                if self.block_complete is None
                else self.block_complete[block]
            )
            columns.append(
                Column(
                    place=float(places[block]),
                    spin=0.0 if self.block_spin is None else float(self.block_spin[block]),
                    xi=xi,
                    complete=bool(complete),
                    reliable_below=np.inf if limits is None else limits[block],
                    floor=self.block_floor[block],
                )
            )
        draw_levels(axes, columns, view.xi_max)
        on_cylinder = self.parameters["geometry"] in ("cylinder", "torus")
        axes.set_xlabel(
            "$L_z$ / ħ" if view.lz else f"momentum P / {'(2πħ/L)' if on_cylinder else 'ħ'}"
        )

    def _document(self) -> Record:
        errors = {charge: json_value(own) for charge, own in self.by_charge_error().items()}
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
                | dict(zip(("weight_error", "entropy_error"), errors[charge]))
                for charge, (weight, entropy) in self.by_charge().items()
            ],
        }

    @property
    def _block_levels(self) -> Ints:
        return np.bincount(blocks_of_levels(self), minlength=len(self.block_charge))

    def _write_diagham(self, path: Path, ending: str) -> None:
        if self.spin is not None:
            raise InputError(NO_DIAGHAM_FILE_OF_TWO_SPECIES)
        check_spectrum_ending(ending, self.parameters["command"], self.parameters["particles"])
        order = np.lexsort((self.xi, self.momentum, self.charge))
        columns = self._diagham_columns(ending)
        diagham.write_spectrum({name: column[order] for name, column in columns.items()}, path)

    def _diagham_columns(self, ending: str) -> dict[str, np.ndarray]:
        """Those that docs/diagham.md lists."""
        parameters, weight = self.parameters, np.exp(-self.xi)
        finite, orbital = parameters["particles"] is not None, parameters["command"] == "oes"
        zeros, number = np.zeros(len(weight), int), self.charge + parameters.get("root_na", 0)
        if ending == ".parent" and parameters["geometry"] != "torus":
            twice = np.rint(2 * self._from_the_middle(self.charge, self.momentum)).astype(int)
            return {"N": number, "Lz": twice, "lambda": weight}
        if ending == ".parent":
            return {"N": number, "Ky": self.momentum, "lambda": weight}
        if finite and ending == ".ent":
            first = {"l_a": zeros + parameters["cut"], "Na": number} if orbital else {"N": number}
            return first | {"Lz": self.momentum, "lambda": weight}
        if orbital:
            first = {"la": zeros, "na": number, "lz": self.momentum, "shifted_lz": self.momentum}
            return first | {"lambda": weight, "-log(lambda)": self.xi}
        field = np.array([parameters["fields"].index(name) for name in self.field])
        return {
            "x": field,
            "Q": number,
            "P": self.momentum,
            "lambda": weight,
            "-ln(lambda)": self.xi,
        }


def check_lz(parameters: Mapping[str, Any]) -> None:
    """Refuse the L_z of a system that has none."""
    if parameters["geometry"] != "sphere" or "quasiholes" in parameters:
        raise InputError(
            f"only a droplet on the sphere, without quasiholes, has an L_z; drop {named('lz')}"
        )


def check_spectrum_ending(ending: str, command: str, particles: int | None) -> None:
    """Refuse one of DiagHam's endings that belongs to another cut."""
    if (ending == ".rsent" and command != "rses") or (
        ending == ".parent" and not (command == "pes" and particles)
    ):
        raise InputError(
            "a .rsent file is for rses, and a .parent file for a droplet's pes; take .ent here"
        )


def _keys(*columns: np.ndarray | None) -> list[tuple[float, ...]]:
    return list(zip(*(column.tolist() for column in columns if column is not None and len(column))))


def block_keys(spectrum: Spectrum) -> list[tuple[float, ...]]:
    """Each block's charge and momentum, and its spin if it has one."""
    return _keys(spectrum.block_charge, spectrum.block_momentum, spectrum.block_spin)


def blocks_of_levels(spectrum: Spectrum) -> Ints:
    """Each level's block."""
    blocks = {key: index for index, key in enumerate(block_keys(spectrum))}
    return np.array(
        [blocks[key] for key in _keys(spectrum.charge, spectrum.momentum, spectrum.spin)], int
    )


def _lowest_levels(spectrum: Spectrum) -> dict[tuple[float, ...], float]:
    keys = _keys(spectrum.charge, spectrum.momentum, spectrum.spin)
    return dict(zip(reversed(keys), spectrum.xi[::-1]))


def _weight_in_text(weight: float, error: float | None) -> str:
    shown = decimals(error and weight and error / 10 ** np.floor(np.log10(weight)), 6)
    return with_error(f"{weight:.{shown}e}", error)


def _at_order(error: float, order: float) -> float:
    """A Rényi entropy's error from the entropy's. Orders below 1 weigh lost levels more."""
    return error if order >= 1 else float(max(error, error**order) / order)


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
