"""One number with its error: an energy, an overlap or an expectation value."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from pmps.io.records import Record
from pmps.io.tables import Table, with_error
from pmps.results.base import Result


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Estimate(Result):
    """One number with its error: an energy, an overlap or an expectation value.

    ``float(estimate)`` and ``complex(estimate)`` give the number.

    Attributes
    ----------
    value : float
        The number, or its real part.
    imag : float or None
        A complex number's imaginary part.
    error : float
        Its estimated distance from the untruncated state's.
    parameters, run, warnings
        What was asked, how the run went, and what it warned of.

    Examples
    --------
    >>> pmps.energy(pmps.System("laughlin", particles=3), with_error=True).error
    0.0
    """

    kind = "estimate"
    _csv_columns = ("value", "error")

    value: float
    error: float
    imag: float | None = None

    def __post_init__(self) -> None:
        for name in ("value", "error"):  # and not NumPy's scalars
            object.__setattr__(self, name, float(getattr(self, name)))

    def __float__(self) -> float:
        return self.value

    def __complex__(self) -> complex:
        return complex(self.value, self.imag or 0.0)

    def _quantity(self) -> str:
        match self.parameters:
            case {"interaction": "coulomb", "quasiholes": _, "particles": None}:
                return "Coulomb energy that the quasiholes add, in e²/εℓ"
            case {"interaction": _, "quasiholes": _, "particles": None}:
                return "pseudopotential energy that the quasiholes add"
            case {"other": {"quasiholes": _}} | {"other": _, "quasiholes": _}:
                return "modulus of the overlap"
            case {"other": _, "geometry": "torus"}:
                return "modulus of the overlap"
            case {"interaction": "coulomb"}:
                return "Coulomb energy per particle, in e²/εℓ"
            case {"interaction": _}:
                return "pseudopotential energy per particle"
            case {"command": "overlap", "particles": None}:
                return "overlap per orbital"
        return str(self.parameters["command"])

    def _report(self, charge: int) -> Iterator[str | Table]:
        value = f"{self.value:.12f}" + ("" if self.imag is None else f" {self.imag:+.12f}i")
        yield Table((), [(self._quantity(), with_error(value, self.error))])

    def _draw(self, axes: Any, charge: int) -> None:
        p_max = self.parameters["p_max"]
        axes.errorbar([p_max], [self.value], [self.error], fmt="o", capsize=4)
        axes.set(xlabel="truncation level P_max", xticks=[p_max], ylabel=self._quantity())
        axes.ticklabel_format(axis="y", useOffset=False)

    def _document(self) -> Record:
        name = self.parameters["command"]
        imag = {} if self.imag is None else {"imag": self.imag}
        return {name: self.value, f"{name}_error": self.error} | imag

    @classmethod
    def _record_from(cls, document: Record) -> Record:
        name = document["parameters"]["command"]
        return document | {"value": document[name], "error": document[f"{name}_error"]}

    @classmethod
    def _from_record(cls, record: Record) -> Self:
        numbers = {name: float(np.asarray(record[name]).item()) for name in cls._csv_columns}
        return super()._from_record(record | numbers)
