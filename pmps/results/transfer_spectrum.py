"""The transfer matrix's leading eigenvalues."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from pmps.arrays import Complexes, Flags, Floats, Ints, Strings
from pmps.io.records import Record, json_value
from pmps.io.tables import Table, measured
from pmps.naming import named
from pmps.results.base import Result, keyed
from pmps.results.drawing import bars, ink, legend
from pmps.results.rungs import draw_course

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
        It covers the truncation too. The shorter lengths have none, and converge more slowly.
    parameters, run, warnings, rungs
        What was asked, how the run went, what it warned of, and any results at lower truncations.

    Examples
    --------
    >>> found = pmps.transfer_matrix(pmps.System("laughlin", perimeter=8, p_max=6))
    >>> complex(found.eigenvalue[0]), found.period
    ((1+0j), 3)
    """

    kind = "transfer"
    _csv_columns = ("eigenvalue", "length", *_EIGENVALUE_KEYS)
    _tables: ClassVar = {
        "eigenvalues": _VALUE_COLUMNS | {"correlation_length": "length"} | keyed(*_EIGENVALUE_KEYS)
    }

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

    @property
    def correlation_length(self) -> float:
        """The longest correlation length, which is entry `longest`, in magnetic lengths."""
        return 0.0 if self.longest is None else float(self.length[self.longest])

    @property
    def _modulus(self) -> Floats:
        return np.abs(self.eigenvalue)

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
        return (
            *sector,
            f"{abs(value):.10f}",
            f"{np.angle(value) / np.pi:+.6f}",
            f"{self.length[i]:.6f}",
            f"{self.residual[i]:.0e}",
            f"{self.multiplicity[i]}{' (Jordan)' if self.jordan[i] else ''}",
        )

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
            # |λ| = e^{−spacing/ξ}
            bar = moduli[i] * abs(np.log(moduli[i])) * (error or 0.0) / self.correlation_length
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
