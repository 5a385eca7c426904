"""The transfer matrix's leading eigenvalues."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from pmps.arrays import Complexes, Flags, Floats, Ints, Strings
from pmps.io.records import Record, as_columns, as_rows, json_value
from pmps.io.tables import Table
from pmps.results.base import Result

_EIGENVALUE_KEYS = (
    "ket",
    "bra",
    "charge_difference",
    "momentum_difference",
    "residual",
    "error",
    "multiplicity",
    "jordan",
)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class TransferSpectrum(Result):
    """Eigenvalues for one orbital, relative to the leading one, by descending modulus.

    `length` is each one's correlation length, which is infinite for the leading one. `residual`
    and `error` refer to the eigenvalue of the unit cell, which is `eigenvalue ** period`.
    """

    kind = "transfer"
    _csv_columns = ("eigenvalue", "length", *_EIGENVALUE_KEYS)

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

    @property
    def correlation_length(self) -> float:
        """The longest correlation length, which is entry `longest`, in magnetic lengths."""
        return 0.0 if self.longest is None else float(self.length[self.longest])

    def _report(self, charge: int) -> Iterator[str | Table]:
        if (i := self.longest) is not None:
            yield (
                f"\ncorrelation length {self.correlation_length:.8f}, in {self.ket[i]}×"
                f"{self.bra[i]} at momentum difference {self.momentum_difference[i]:.4g}"
            )
        rows = (
            (
                f"{self.ket[i]}×{self.bra[i]}",
                f"{self.charge_difference[i]:.4g}",
                f"{self.momentum_difference[i]:.4g}",
                f"{abs(value):.10f}",
                f"{np.angle(value) / np.pi:+.6f}",
                f"{self.length[i]:.6f}",
                f"{self.residual[i]:.0e}",
                f"{self.multiplicity[i]}{' (Jordan)' if self.jordan[i] else ''}",
            )
            for i, value in enumerate(self.eigenvalue)
        )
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

    def _draw(self, axes: Any, charge: int) -> None:
        sectors = zip(self.ket, self.bra, self.charge_difference, self.momentum_difference)
        names = [
            f"{a}×{b}\nΔP = {p:.3g}" + (f", ΔQ = {q:.3g}" if q else "") for a, b, q, p in sectors
        ]
        columns = list(dict.fromkeys(names))
        x, moduli = np.array([columns.index(name) for name in names]), np.abs(self.eigenvalue)
        axes.hlines(moduli, x - 0.25, x + 0.25, colors="tab:red")
        if (i := self.longest) is not None:
            axes.text(
                x[i] + 0.27,
                moduli[i],
                f"ξ = {self.correlation_length:.4f}",
                va="center",
                fontsize=8,
            )
        axes.set_xticks(range(len(columns)), columns, parse_math=False)
        axes.set(ylabel="|λ| for one orbital", xlim=(-0.6, len(columns) - 0.3))

    def _document(self) -> Record:
        rows = as_rows(
            real=self.eigenvalue.real,
            imag=self.eigenvalue.imag,
            modulus=np.abs(self.eigenvalue),
            correlation_length=self.length,
            **{name: getattr(self, name) for name in _EIGENVALUE_KEYS},
        )
        return {
            "correlation_length": json_value(self.correlation_length),
            "longest": self.longest,
            "period": self.period,
            "eigenvalues": rows,
        }

    @classmethod
    def _record_from(cls, document: Record) -> Record:
        rows = document["eigenvalues"]
        values = np.array([complex(row["real"], row["imag"]) for row in rows])
        columns = as_columns(rows, *_EIGENVALUE_KEYS, length="correlation_length")
        return document | columns | {"eigenvalue": values}
