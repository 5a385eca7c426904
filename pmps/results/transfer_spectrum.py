"""The transfer matrix's leading eigenvalues."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from pmps.arrays import Complexes, Flags, Floats, Ints, Strings
from pmps.io.records import Record, json_value
from pmps.io.tables import Table, decimals, measured
from pmps.naming import named
from pmps.results.base import Result, keyed
from pmps.results.drawing import bars, ink, legend
from pmps.results.rungs import draw_course

_STEEPNESS_OF_LONGEST, _STEEPNESS_OF_SHORTER = 0.8, 0.6
_LENGTH_COLUMNS = {"correlation_length": "length", "correlation_length_error": "length_error"}
_EIGENVALUE_KEYS = (
    "ket",
    "bra",
    "charge_difference",
    "momentum_difference",
    "residual",
    "error",
    "multiplicity",
    "jordan",
    "spin_difference",
)
_VALUE_COLUMNS = keyed("real", "imag", prefix="eigenvalue.") | {"modulus": "_modulus"}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class TransferSpectrum(Result):
    """The transfer matrix's eigenvalues by descending modulus, from `transfer_matrix`.

    Attributes
    ----------
    eigenvalue : array
        For one orbital, and relative to the leading one. One that is below rounding is 0.
    length : array
        Each one's correlation length, in magnetic lengths. The leading one's is infinite.
    ket, bra : array
        The sectors in which each was found.
    charge_difference, momentum_difference, spin_difference : array
        The ket's less the bra's. The last is None for one species.
    residual, error : array
        Those of the unit cell's eigenvalue, which is ``eigenvalue ** period``.
    multiplicity, jordan : array
        How often each occurs, and whether it forms a Jordan block.
    period : int
        The orbitals of the unit cell.
    longest : int or None
        The index of the longest finite length, which is `correlation_length`.
    correlation_length_error : float or None
        Its error, which covers the truncation too.
    length_error : array or None
        The same for each length.
    parameters, run, warnings, rungs
        What was asked, how the run went, what it warned of, and any results at lower truncations.

    Examples
    --------
    >>> found = pmps.transfer_matrix(pmps.System("laughlin", perimeter=8, p_max=6))
    >>> complex(found.eigenvalue[0]), found.period
    ((1+0j), 3)
    """

    kind = "transfer"
    _csv_columns = ("eigenvalue", "length", *_EIGENVALUE_KEYS, "length_error")
    _tables: ClassVar = {"eigenvalues": _VALUE_COLUMNS | _LENGTH_COLUMNS | keyed(*_EIGENVALUE_KEYS)}

    eigenvalue: Complexes
    length: Floats
    ket: Strings
    bra: Strings
    charge_difference: Floats
    momentum_difference: Floats
    residual: Floats
    error: Floats
    multiplicity: Ints
    jordan: Flags
    period: int
    longest: int | None = None
    correlation_length_error: float | None = None
    spin_difference: Floats | None = None
    length_error: Floats | None = None

    @property
    def correlation_length(self) -> float:
        """The longest correlation length, which is entry `longest`, in magnetic lengths."""
        return 0.0 if self.longest is None else float(self.length[self.longest])

    @property
    def _modulus(self) -> Floats:
        return np.abs(self.eigenvalue)

    def _judged(self) -> dict[str, Any]:
        finite = np.where(np.isinf(self.length), 0.0, self.length)
        return {"correlation_length_error": self.correlation_length, "length_error": finite}

    def _movements(self, rung: Self) -> dict[str, Any]:
        """A length that a rung lacks has grown from 0."""
        earlier = dict(zip(rung._places(), rung._judged()["length_error"]))
        on_rung = np.array([earlier.get(place, 0.0) for place in self._places()])
        moved = np.abs(self._judged()["length_error"] - on_rung)
        return super()._movements(rung) | {"length_error": moved}

    def _steepness(self) -> dict[str, Any]:
        """A decaying mode lives on higher levels than the state does, and the more the faster."""
        is_longest = np.isclose(self.length, self.correlation_length)
        by_length = np.where(is_longest, _STEEPNESS_OF_LONGEST, _STEEPNESS_OF_SHORTER)
        return {"correlation_length_error": _STEEPNESS_OF_LONGEST, "length_error": by_length}

    def _places(self) -> list[tuple[Any, ...]]:
        """Each eigenvalue's block, and how many larger ones that has."""
        differences = zip(self.charge_difference, self.momentum_difference)
        blocks = [(self._sector(i), *own) for i, own in enumerate(differences)]
        return [(*block, blocks[:i].count(block)) for i, block in enumerate(blocks)]

    def _draw_convergence(self, axes: Any) -> None:
        results = self, *self.rungs
        lengths = [own.correlation_length for own in results]
        draw_course(axes, results, lengths, self.correlation_length_error)
        axes.set_ylabel("correlation length / ℓ")

    def _sector(self, i: int) -> str:
        spin = "" if self.spin_difference is None else f" (ΔS_z = {self.spin_difference[i]:.3g})"
        return f"{self.ket[i]}×{self.bra[i]}{spin}"

    def _report(self, charge: int) -> Iterator[str | Table]:
        length = measured(self.correlation_length, self.correlation_length_error, 8)
        if (i := self.longest) is not None and self.eigenvalue[i]:
            length += (
                f", in {self._sector(i)} at momentum difference {self.momentum_difference[i]:.4g}"
            )
        yield f"\ncorrelation length {length}"
        searched = dict.fromkeys(map(self._sector, range(len(self.ket))))
        yield f"It is the longest in the sectors {', '.join(searched)}."
        if left_out := self.parameters.get("families_left_out"):
            yield (
                f"Sectors that involve the family of {' or '.join(left_out)} may have a longer "
                f"one; {named('all_families', True)} searches them too."
            )
        rows = map(self._row, range(len(self.eigenvalue)))
        yield Table(
            (
                "sector",
                "Δcharge",
                "Δmomentum",
                "|λ|",
                "phase/π",
                "length",
                "residual",
                "multiplicity",
            ),
            rows,
        )

    def _row(self, i: int) -> tuple[str, ...]:
        sector = (
            self._sector(i),
            f"{self.charge_difference[i]:.4g}",
            f"{self.momentum_difference[i]:.4g}",
        )
        if not (value := self.eigenvalue[i]) and self.error[i]:
            return (
                *sector,
                f"< {self.error[i] ** (1 / self.period):.1e}",
                "",
                "below rounding",
                "",
                "",
            )
        length = self.length[i]
        error = None if self.length_error is None or np.isinf(length) else self.length_error[i]
        shown = decimals(self._error_of_modulus(i, error), 10)
        return (
            *sector,
            f"{abs(value):.{shown}f}",
            f"{np.angle(value) / np.pi:+z.{min(shown, 6)}f}",
            measured(length, error, 6),
            f"{self.residual[i]:.0e}",
            f"{self.multiplicity[i]}{' (Jordan)' if self.jordan[i] else ''}",
        )

    def _error_of_modulus(self, i: int, of_length: float | None) -> float:
        """From |λ| = e^{−spacing/ξ}."""
        if not (of_length and (modulus := abs(self.eigenvalue[i]))):
            return 0.0
        return float(modulus * abs(np.log(modulus)) * of_length / self.length[i])

    def _draw(self, axes: Any) -> None:
        names = [
            self._sector(i).replace(" (", "\n").rstrip(")")
            + f"\nΔP = {p:.3g}"
            + (f", ΔQ = {q:.3g}" if q else "")
            for i, (q, p) in enumerate(zip(self.charge_difference, self.momentum_difference))
        ]
        columns = list(dict.fromkeys(names))
        x, moduli = np.array([columns.index(name) for name in names]), self._modulus
        axes.hlines(moduli, x - 0.25, x + 0.25, colors="C0")
        if (i := self.longest) is not None and moduli[i]:
            error = self.correlation_length_error
            bar = self._error_of_modulus(i, error)
            label = f"longest length: {measured(self.correlation_length, error, 4)} ℓ"
            axes.errorbar(x[i], moduli[i], bars(bar), fmt="o", color=ink(), capsize=3, label=label)
            legend(axes, loc="upper right")
        size = "small" if len(columns) < 7 else "xx-small"
        axes.set_xticks(
            range(len(columns)),
            columns,
            parse_math=False,
            fontsize=size,
            rotation=90 * (len(columns) > 10),
        )
        axes.set(xlabel="ket × bra sector", ylabel="|λ| for one orbital")
        axes.set(xlim=(-0.6, len(columns) - 0.4), ylim=(0, 1.12))

    def _document(self) -> Record:
        length = {"correlation_length": json_value(self.correlation_length)}
        return length | self._own_fields(without=["eigenvalue"])

    @classmethod
    def _record_from(cls, document: Record) -> Record:
        values = [complex(row["real"], row["imag"]) for row in document["eigenvalues"]]
        return super()._record_from(document) | {"eigenvalue": np.array(values)}
