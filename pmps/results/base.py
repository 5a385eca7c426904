"""What all results share. A kind of result supplies the methods that start with an underscore.

A result has two plain forms. Its *record* maps each field to its array or value, and is what HDF5
and CSV files hold. Its *document* is what `--json` prints: rows of named values, and derived ones.
"""

import dataclasses
import sys
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, ClassVar, Self, TypeVar, get_args

import numpy as np

from pmps.arguments import file_path, whole_number
from pmps.arrays import Floats, Ints
from pmps.errors import InputError
from pmps.io.atomic import check_writable, replacing
from pmps.io.csv_files import write_csv
from pmps.io.hdf5 import write_hdf5
from pmps.io.json_files import write_json
from pmps.io.pictures import new_axes
from pmps.io.records import Record, header, json_value
from pmps.io.tables import Table, lay_out
from pmps.naming import named
from pmps.results.captions import TITLES, describe_request, describe_run
from pmps.results.drawing import write_title

NO_DIAGHAM_FILE_OF_TWO_SPECIES = (
    "pmps writes DiagHam's formats for one species only; save as .h5, .csv or .json"
)

_HDF5_ENDINGS = (".h5", ".hdf5")
# For readers who open an HDF5 file themselves: the headline numbers, which pmps derives.
_DERIVED = ("entropy", "correlation_length")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result:
    """What all results have: what was asked, how the run went, and its warnings."""

    kind: ClassVar[str]
    _csv_columns: ClassVar[tuple[str, ...]]
    _diagham_endings: ClassVar[tuple[str, ...]] = ()

    parameters: Mapping[str, Any] = field(default_factory=dict)
    run: Mapping[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    def plot(self, ax: Any = None, *, charge: int = 0) -> Any:
        """Draw the result, in the current Matplotlib style.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.
        charge : int
            For entanglement spectra alone.

        Returns
        -------
        matplotlib.axes.Axes
        """
        charge = whole_number(named("charge"), charge)
        return self._titled(ax, partial(self._draw, charge=charge), charge)

    def _titled(self, ax: Any, draw: Callable[[Any], None], charge: int) -> Any:
        axes = new_axes() if ax is None else ax
        whole_width = axes.get_window_extent().width / axes.figure.dpi
        draw(axes)
        write_title(axes, [self._heading(charge), *describe_request(self.parameters)], whole_width)
        return axes

    def save(self, path: str | PathLike[str]) -> None:
        """Write the result to a file. Under MPI, call it on any one rank, or on all.

        Parameters
        ----------
        path : path
            Its ending names the format. `load` reads .h5, .csv and .json back. Spectra and
            amplitudes also have DiagHam's formats.
        """
        path = file_path("path", path)
        check_output(path, type(self))
        ending = path.suffix.lower()
        with replacing(path) as draft:
            if ending in _HDF5_ENDINGS:
                derived = {name: getattr(self, name) for name in _DERIVED if hasattr(self, name)}
                write_hdf5(self._record() | derived, draft)
            elif ending == ".csv":
                write_csv(self._record(), self._csv_columns, draft)
            elif ending == ".json":
                write_json(to_document(self), draft)
            else:
                self._write_diagham(draft, ending)

    def __repr__(self) -> str:
        return to_text(self, encoding=getattr(sys.stdout, "encoding", None))

    def _repr_html_(self) -> str:
        return to_text(self, html=True)

    def _title(self) -> str:
        command: str = self.parameters.get("command", self.kind)
        return TITLES.get(command, command.capitalize())

    def _heading(self, charge: int) -> str:
        """The first line of the plot's title."""
        return self._title()

    def _check_charge(self, charge: int) -> None:
        """Only spectra are shown one charge at a time."""

    def _report(self, charge: int) -> Iterator[str | Table]:
        """The lines and tables that show the result."""
        raise NotImplementedError

    def _draw(self, axes: Any, charge: int) -> None:
        raise NotImplementedError

    def _write_diagham(self, path: Path, ending: str) -> None:
        raise NotImplementedError

    def _own_fields(self, without: Collection[str] = ()) -> Record:
        common = [common.name for common in dataclasses.fields(Result)]
        names = (own.name for own in dataclasses.fields(self) if own.name not in common)
        return {name: json_value(getattr(self, name)) for name in names if name not in without}

    def _document(self) -> Record:
        """The document's own keys."""
        return self._own_fields()

    @classmethod
    def _record_from(cls, document: Record) -> Record:
        """The record that a whole document stands for."""
        curves = (key for key, v in document.items() if isinstance(v, list) and key != "warnings")
        return document | {key: np.array(document[key], float) for key in curves}

    def _record(self) -> Record:
        values = {own.name: getattr(self, own.name) for own in dataclasses.fields(self)}
        return header(self.kind) | values

    @classmethod
    def _from_record(cls, record: Record) -> Self:
        values = {
            own.name: _as_declared(record[own.name], own.type)
            for own in dataclasses.fields(cls)
            if own.name in record or own.default is own.default_factory is dataclasses.MISSING
        }
        values["warnings"] = tuple(values.get("warnings", ()))
        return cls(**values)


def _as_declared(value: Any, declared: Any) -> Any:
    """Other programs write 1 for 1.0, or the other way round."""
    kinds = [declared, *get_args(declared)]
    if isinstance(value, np.ndarray) and value.dtype.kind in "if":
        return value.astype(
            int if Ints in kinds else float if Floats in kinds else value.dtype, copy=False
        )
    if type(value) in (int, float):
        return float(value) if float in kinds else int(value) if int in kinds else value
    return value


SomeResult = TypeVar("SomeResult", bound=Result)


def to_text(
    result: Result,
    *,
    html: bool = False,
    charge: int = 0,
    every_row: bool = False,
    encoding: str | None = None,
) -> str:
    """The whole report, in characters that the `encoding` has."""
    caption = result._title(), *describe_request(result.parameters)
    parts = [*caption, *result._report(charge), *describe_run(result.run)]
    return lay_out(parts, html, every_row, encoding)


def check_charge(result: Result, charge: int) -> None:
    """Refuse to show a charge that the result doesn't have."""
    result._check_charge(charge)


def to_document(result: Result) -> Record:
    """What `--json` prints."""
    common = {"parameters": result.parameters, "run": result.run, "warnings": list(result.warnings)}
    return header(result.kind) | common | result._document()


def document_to_record(kind: type[Result], document: Record) -> Record:
    """The record of the result whose document this is."""
    return kind._record_from(document)


def to_record(result: Result) -> Record:
    """The header and all fields."""
    return result._record()


def from_record(kind: type[SomeResult], record: Record) -> SomeResult:
    """The inverse of `to_record`."""
    return kind._from_record(record)


def check_output(path: Path, kind: type[Result]) -> None:
    """Refuse a file that can't hold this kind of result, or can't be written."""
    endings = [*_HDF5_ENDINGS, ".csv", ".json", *kind._diagham_endings]
    if path.suffix.lower() not in endings:
        raise InputError(
            f"the ending of {str(path)!r} names no format for this; take {', '.join(endings)}"
        )
    check_writable(path)
