"""A droplet's amplitudes."""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from pmps.arrays import Numbers, Strings
from pmps.errors import InputError
from pmps.io import diagham
from pmps.io.records import Record
from pmps.io.tables import Table, decimals, with_error
from pmps.results.base import NO_DIAGHAM_FILE_OF_TWO_SPECIES, Result
from pmps.results.drawing import ink
from pmps.states.patterns import parse_pattern

NO_VECTOR_OF_QUASIHOLES = (
    "a vector of DiagHam's holds one momentum, and pinned quasiholes mix many; save as .h5, .csv "
    "or .json"
)


def _number(written: float | str | list[float]) -> complex:
    return complex(*written) if isinstance(written, list) else float(Fraction(written))


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Amplitudes(Result):
    """The nonzero amplitudes of a finite state, from `amplitudes`. The root comes first.

    With two species of fermions, all up operators stand to the left of all down ones. With pinned
    quasiholes, the highest momentum comes first.

    Attributes
    ----------
    configuration : array of str
        The occupation patterns.
    amplitude : array
        They are complex with quasiholes, and on a torus with a slant or a flux.
    rational : array of str or None
        If they were computed exactly, the same as text, such as "-5/3".
    truncated : bool
        Whether the state is approximate.
    amplitude_error : float or None
        The estimated norm of what the state lacks. It bounds the error of any amplitude, those left
        out too. On the annulus it is None, since the listed coefficients are exact.
    parameters, run, warnings, rungs
        What was asked, how the run went, what it warned of, and any results at lower truncations.

    Examples
    --------
    >>> pmps.amplitudes(pmps.System("laughlin", particles=2)).configuration.tolist()
    ['1001', '0110']
    """

    kind = "amplitudes"
    _csv_columns = ("configuration", "amplitude", "rational")
    _diagham_endings = (".vec", ".txt")

    configuration: Strings
    amplitude: Numbers
    rational: Strings | None = None
    truncated: bool
    amplitude_error: float | None = None

    def as_dict(self) -> dict[str, Any]:
        """The coefficients by occupation pattern; Fractions if they are exact."""
        values = self.amplitude.tolist() if self.rational is None else map(Fraction, self.rational)
        return dict(zip(self.configuration.tolist(), values))

    def _report(self, charge: int) -> Iterator[str | Table]:
        exact = self.rational
        shown = min(decimals(self.amplitude_error, 15) + 1, 15)
        values = (f"{value:.{shown}g}" for value in self.amplitude) if exact is None else exact
        yield Table(
            ("configuration", with_error("amplitude", self.amplitude_error)),
            zip(self.configuration, values),
        )

    def _draw(self, axes: Any) -> None:
        sizes = np.sort(np.abs(self.amplitude))[::-1]
        axes.semilogy(np.arange(1, len(sizes) + 1), sizes, ".", rasterized=len(sizes) > 5000)
        if self.amplitude_error:
            axes.axhline(
                self.amplitude_error, color=ink(0.6), linestyle="--", label="estimated error"
            )
            axes.legend()
        axes.set(xlabel="configuration, by falling amplitude", ylabel="modulus of the amplitude")

    def _document(self) -> Record:
        values = self.amplitude if self.rational is None else self.rational
        if np.iscomplexobj(values):
            values = np.column_stack([values.real, values.imag])
        amplitudes = dict(zip(self.configuration.tolist(), values.tolist()))
        return {
            "amplitudes": amplitudes,
            "truncated": self.truncated,
            "amplitude_error": self.amplitude_error,
        }

    @classmethod
    def _record_from(cls, document: Record) -> Record:
        # Some programs sort an object's keys.
        root, amplitudes = document["parameters"]["root"], document["amplitudes"]
        if root in amplitudes and "quasiholes" not in document["parameters"]:
            amplitudes = {root: amplitudes[root]} | amplitudes
        values = list(amplitudes.values())
        return document | {
            "configuration": np.array(list(amplitudes)),
            "amplitude": np.array([_number(value) for value in values]),
            "rational": np.array(values) if isinstance(values[0], str) else None,
        }

    def _write_diagham(self, path: Path, ending: str) -> None:
        parameters = self.parameters
        if "quasiholes" in parameters:
            raise InputError(NO_VECTOR_OF_QUASIHOLES)
        if "species" in parameters:
            raise InputError(NO_DIAGHAM_FILE_OF_TWO_SPECIES)
        patterns = map(parse_pattern, self.configuration.tolist())
        fermionic = parameters["statistics"] == "fermions"
        if ending == ".txt":
            values = self.amplitude if self.rational is None else self.rational
            diagham.write_text_vector(zip(patterns, values.tolist()), fermionic, path)
            return
        diagham.write_vector(
            root=parse_pattern(parameters["root"]),
            fermionic=fermionic,
            on_torus=parameters["geometry"] == "torus",
            patterns=patterns,
            amplitudes=self.amplitude,
            path=path,
        )
