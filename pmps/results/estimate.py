"""One number with its error: an energy, an overlap or an expectation value."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from operator import ne
from typing import Any

from pmps.io.records import Record
from pmps.io.tables import Table, decimals, with_error
from pmps.results.base import Result
from pmps.results.rungs import draw_course, error_from_rungs, furthest


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Estimate(Result):
    """One number with its error: an energy, an overlap or an expectation value.

    ``float(estimate)`` and ``complex(estimate)`` give the number. The difference of two estimates
    is one too. Its error comes from their rungs, so what both lack alike cancels.

    Attributes
    ----------
    value : float
        The number, or its real part.
    imag : float or None
        A complex number's imaginary part.
    error : float or None
        Its estimated distance from the untruncated state's; None if the rungs were skipped.
    parameters, run, warnings, rungs
        What was asked, how the run went, what it warned of, and any results at lower truncations.

    Examples
    --------
    >>> pmps.energy(pmps.System("laughlin", particles=3), with_error=True).error
    0.0
    """

    kind = "estimate"
    _csv_columns = ("value", "error")

    value: float
    error: float | None = None
    imag: float | None = None

    def __post_init__(self) -> None:
        for name in ("value", "error"):  # and not NumPy's scalars
            if (own := getattr(self, name)) is not None:
                object.__setattr__(self, name, float(own))

    def __float__(self) -> float:
        return self.value

    def __complex__(self) -> complex:
        return complex(self.value, self.imag or 0.0)

    def __sub__(self, other: "Estimate") -> "Estimate":
        if not isinstance(other, Estimate):
            return NotImplemented
        difference = self._less(other)
        if self.error is None or other.error is None:
            return difference
        truncations = [list(map(_truncation, own.rungs)) for own in (self, other)]
        is_judged = self.rungs and "errors_unknown" not in {*self.run, *other.run}
        if not is_judged or _truncation(self) != _truncation(other) or ne(*truncations):
            return replace(difference, error=self.error + other.error)
        rungs = tuple(
            replace(a._less(b), run={"gain": max(a.run["gain"], b.run["gain"])})
            for a, b in zip(self.rungs, other.rungs)
        )
        others = sum(own.run["other_errors"]["error"] for own in (self, other))
        moved = (abs(complex(difference) - complex(own)) for own in rungs)
        error = others + float(error_from_rungs(moved, rungs))
        return replace(
            difference, error=error, rungs=rungs, run={"other_errors": {"error": others}}
        )

    def _less(self, other: "Estimate") -> "Estimate":
        value, is_real = complex(self) - complex(other), self.imag is None is other.imag
        return Estimate(
            value=value.real,
            imag=None if is_real else value.imag,
            parameters={**self.parameters, "command": "difference", "less": other.parameters},
        )

    def _judged(self) -> dict[str, Any]:
        return {"error": complex(self)}

    def _widest_errors(self) -> dict[str, float]:
        if self.parameters["command"] != "overlap":
            return {}
        is_signed = self._quantity() == "overlap"
        return {"error": 1 + abs(self.value) if is_signed else furthest(self.value, 1.0)}

    def _quantity(self) -> str:
        match self.parameters:
            case {"command": "difference"}:
                return "difference"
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
        shown = decimals(self.error, 12)
        value = f"{self.value:.{shown}f}" + (
            "" if self.imag is None else f" {self.imag:+.{shown}f}i"
        )
        yield Table((), [(self._quantity(), with_error(value, self.error))])

    def _draw(self, axes: Any) -> None:
        results = self, *self.rungs
        draw_course(axes, results, [own.value for own in results], self.error)
        axes.set_ylabel(self._quantity())

    def _draw_convergence(self, axes: Any) -> None:
        self._draw(axes)

    def _document(self) -> Record:
        name = self.parameters["command"]
        imag = {} if self.imag is None else {"imag": self.imag}
        return {name: self.value, f"{name}_error": self.error} | imag

    @classmethod
    def _record_from(cls, document: Record) -> Record:
        name = document["parameters"]["command"]
        return document | {"value": document[name], "error": document[f"{name}_error"]}


def _truncation(estimate: Estimate) -> tuple[int, bool]:
    return estimate.parameters["p_max"], "cutoff" in estimate.parameters
