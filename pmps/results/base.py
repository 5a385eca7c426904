"""What all results share. A kind of result supplies the methods that start with an underscore.

A result has two plain forms. Its *record* maps each field to its array or value, and is what HDF5
and CSV files hold. Its *document* is what `--json` prints: rows of named values, and derived ones.
"""

import dataclasses
import sys
import textwrap
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any, ClassVar, Self, TypeVar

import numpy as np

from pmps.arguments import file_path, whole_number
from pmps.errors import InputError
from pmps.io import record_files
from pmps.io.atomic import check_writable, replacing
from pmps.io.pictures import new_axes
from pmps.io.records import Record, header, json_value
from pmps.io.tables import Table, lay_out
from pmps.naming import named
from pmps.results.captions import TITLES, describe_run, describe_system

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
    _diagham_ending: ClassVar[str | None] = None

    parameters: Mapping[str, Any] = field(default_factory=dict)
    run: Mapping[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    def plot(self, ax: Any = None, *, charge: int = 0) -> Any:
        """Draw on a Matplotlib axis, or on a new one, and return it. `charge` is for spectra."""
        charge = whole_number(named("charge"), charge)
        axes = new_axes() if ax is None else ax
        self._draw(axes, charge)
        system = textwrap.fill(describe_system(self.parameters).replace(" = ", "\xa0=\xa0"), 72)
        axes.set_title(f"{self._heading(charge)}\n{system}", fontsize=9, parse_math=False)
        return axes

    def save(self, path: str | PathLike[str]) -> None:
        """Write a file, in the format that its ending names.

        Under MPI it waits for no other rank: call it on any one, or on all.
        """
        path = file_path("path", path)
        check_output(path, type(self))
        ending = path.suffix.lower()
        with replacing(path) as draft:
            if ending in _HDF5_ENDINGS:
                derived = {name: getattr(self, name) for name in _DERIVED if hasattr(self, name)}
                record_files.write_hdf5(self._record() | derived, draft)
            elif ending == ".csv":
                record_files.write_csv(self._record(), self._csv_columns, draft)
            elif ending == ".json":
                record_files.write_json(to_document(self), draft)
            else:
                self._write_diagham(draft)

    def __repr__(self) -> str:
        return to_text(self, encoding=getattr(sys.stdout, "encoding", None))

    def _repr_html_(self) -> str:
        return to_text(self, html=True)

    def _title(self) -> str:
        return TITLES.get(self.parameters.get("command", ""), self.kind)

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

    def _write_diagham(self, path: Path) -> None:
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
        names = (own.name for own in dataclasses.fields(cls))
        values = {name: record[name] for name in names if name in record}
        values["warnings"] = tuple(values.get("warnings", ()))
        return cls(**values)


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
    caption = result._title(), describe_system(result.parameters)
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
    endings = [*_HDF5_ENDINGS, ".csv", ".json", *filter(None, [kind._diagham_ending])]
    if path.suffix.lower() not in endings:
        raise InputError(
            f"the ending of {str(path)!r} names no format for this; take {', '.join(endings)}"
        )
    check_writable(path)
