"""What all results share. A kind of result supplies the methods that start with an underscore.

A result has two plain forms. Its *record* maps each field to its array or value, and is what HDF5
and CSV files hold. Its *document* is what `--json` prints: rows of named values, and derived ones.
"""

import dataclasses
import sys
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import cycle
from operator import attrgetter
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
from pmps.io.records import NESTED, Record, as_columns, as_rows, header, json_value
from pmps.io.tables import Table, lay_out
from pmps.naming import named
from pmps.results.captions import TITLES, describe_request, describe_run
from pmps.results.drawing import MARKERS, legend, write_title
from pmps.results.rungs import distance, error_from_rungs, label_cutoff

NO_DIAGHAM_FILE_OF_TWO_SPECIES = (
    "pmps writes DiagHam's formats for one species only; save as .h5, .csv or .json"
)

_HDF5_ENDINGS = (".h5", ".hdf5")
# For readers who open an HDF5 file themselves: the headline numbers, which pmps derives.
_DERIVED = ("entropy", "correlation_length")

_KINDS: dict[str, type["Result"]] = {}


def keyed(*keys: str, prefix: str = "") -> dict[str, str]:
    """The columns of a table whose attributes are named as their keys, after a prefix."""
    return {key: prefix + key for key in keys}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result:
    """What all results have: what was asked, how the run went, and its warnings.

    Its `rungs` are the same result at lower truncations, from which its errors follow.
    """

    kind: ClassVar[str]
    _csv_columns: ClassVar[tuple[str, ...]]
    _diagham_endings: ClassVar[tuple[str, ...]] = ()
    # The document's lists of rows. Each maps a row's keys to the attributes that are its columns.
    _tables: ClassVar[Mapping[str, Mapping[str, str]]] = {}
    _may_be_nan: ClassVar[tuple[str, ...]] = ()  # in any other column, null is infinite

    parameters: Mapping[str, Any] = field(default_factory=dict)
    run: Mapping[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    rungs: tuple[Self, ...] = ()

    def __init_subclass__(cls) -> None:
        if "kind" in vars(cls):
            _KINDS.setdefault(cls.kind, cls)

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
        whole_number(named("charge"), charge)
        return self._titled(ax, self._draw, self._title())

    def plot_convergence(self, ax: Any = None) -> Any:
        """Draw the main number on the rungs, or for arrays how far they have moved since each.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        if not self.rungs:
            raise InputError(
                "this result has no rungs to draw. An exact one needs none, a scan's belong to its "
                f"runs, and {named('skip_rungs', True)} leaves them out"
            )
        return self._titled(ax, self._draw_convergence, self._title())

    def _draw_convergence(self, axes: Any) -> None:
        levels = [rung.parameters["p_max"] for rung in self.rungs]
        moved = [self._movements(rung) for rung in self.rungs]
        for name, marker in zip(moved[0], cycle(MARKERS)):
            sizes = [np.nanmax(own[name], initial=0.0) for own in moved]
            label = name.removesuffix("_error").replace("_", " ")
            axes.semilogy(levels, sizes, marker, label=label)
        axes.set(
            xlabel="the rung's P_max", xticks=levels, ylabel="largest distance from the result"
        )
        for rung, *point in zip(self.rungs, levels, sizes):
            label_cutoff(axes, rung, point)
        axes.margins(x=0.3)
        legend(axes)

    def _judged(self) -> dict[str, Any]:
        """The values that each error field is for. By default, `x_error` is for `x`."""
        names = (own.name for own in dataclasses.fields(self) if own.name.endswith("_error"))
        values = {name: getattr(self, name.removesuffix("_error"), None) for name in names}
        return {name: own for name, own in values.items() if own is not None}

    def _movements(self, rung: Self) -> dict[str, Any]:
        """How far those have moved since a rung: by entry, if the error is an array too."""
        on_rung, moved = rung._judged(), dict[str, Any]()
        for name, values in self._judged().items():
            own = distance(values, on_rung.get(name))
            if np.ndim(getattr(self, name)):
                moved[name] = own
                continue
            moved[name] = np.max(own, initial=0.0)
            by_species = name.removesuffix("_error") + "_by_species"
            if (parts := getattr(self, by_species, None)) is not None:
                moved[name] = distance(parts, getattr(rung, by_species)).max(initial=moved[name])
        return moved

    def _steepness(self) -> dict[str, Any]:
        """For the errors whose numbers converge faster or more slowly than most; see rungs.py."""
        return {}

    def _widest_errors(self) -> dict[str, float]:
        """For the errors whose numbers have a range, the furthest that they could be off."""
        return {}

    def _titled(self, ax: Any, draw: Callable[[Any], None], heading: str) -> Any:
        axes = new_axes() if ax is None else ax
        whole_width = axes.get_window_extent().width / axes.figure.dpi
        draw(axes)
        write_title(axes, [heading, *describe_request(self.parameters)], whole_width)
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
                write_csv(self._record(), self._csv_titles(), draft)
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
        title = TITLES.get(command, command.capitalize())
        return f"{title}: scan" if hasattr(self, "runs") else title

    def _csv_titles(self) -> Sequence[str]:
        """The entries of its record that are the columns of a CSV file."""
        return self._csv_columns

    def _check_charge(self, charge: int) -> None:
        """Only spectra are shown one charge at a time."""

    def _report(self, charge: int) -> Iterator[str | Table]:
        """The lines and tables that show the result."""
        raise NotImplementedError

    def _draw(self, axes: Any) -> None:
        raise NotImplementedError

    def _write_diagham(self, path: Path, ending: str) -> None:
        raise NotImplementedError

    def _rows(self, table: str) -> list[Record]:
        """One of its `_tables`, without the columns that are None."""
        columns = {key: attrgetter(name)(self) for key, name in self._tables[table].items()}
        return as_rows(**{key: own for key, own in columns.items() if own is not None})

    def _own_fields(self, without: Collection[str] = ()) -> Record:
        """Those that are in no table."""
        left_out = {*without, *(own.name for own in dataclasses.fields(Result))}
        left_out.update(name for columns in self._tables.values() for name in columns.values())
        names = (own.name for own in dataclasses.fields(self) if own.name not in left_out)
        return {name: json_value(getattr(self, name)) for name in names}

    def _document(self) -> Record:
        """The document's own keys, besides its tables."""
        return self._own_fields()

    @classmethod
    def _record_from(cls, document: Record) -> Record:
        """The record that a whole document stands for."""
        record = dict(document)
        for name in {own.name for own in dataclasses.fields(cls)} - {"warnings", *NESTED}:
            if isinstance(document.get(name), list):
                record[name] = np.array(document[name], float)
                if name.endswith("_error"):
                    record[name][np.isnan(record[name])] = np.inf
        for table, columns in cls._tables.items():
            rows = document[table]
            for key, name in columns.items() if rows else ():
                is_optional = getattr(cls, name, dataclasses.MISSING) is None
                if key in rows[0] or not is_optional:
                    record |= as_columns(rows, **{name: key})
        for name in cls._may_be_nan:
            record[name] = np.where(np.isinf(record[name]), np.nan, record[name])
        return record

    def _record(self) -> Record:
        values = {own.name: getattr(self, own.name) for own in dataclasses.fields(self)}
        for name in values.keys() & NESTED:
            values[name] = [result._record() for result in values[name]]
        return header(self.kind) | values


def _unknown_errors(values: Record) -> Record:
    """JSON has null for an infinite error, as well as for one that was never looked for."""
    run = values.get("run", {})
    judged = () if run.get("errors_unknown") == "rungs skipped" else run.get("other_errors", ())
    return {name: np.inf for name in judged if values.get(name) is None}


def _as_declared(value: Any, declared: Any) -> Any:
    """Other programs write 1 for 1.0, or the other way round."""
    kinds = [declared, *get_args(declared)]
    if isinstance(value, np.ndarray) and float in kinds:  # a table of one row
        return float(value.item())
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


def judged_values(result: Result) -> dict[str, Any]:
    """The numbers and arrays that have errors, by the names of those."""
    return result._judged()


def movements(result: Result, rung: Result) -> dict[str, Any]:
    """How far each has moved since a rung."""
    return result._movements(rung)


def truncation_errors(result: Result, rungs: Sequence[Result]) -> dict[str, Floats]:
    """What those movements say of each error."""
    moved, steepness = [result._movements(rung) for rung in rungs], result._steepness()
    return {
        name: error_from_rungs([own[name] for own in moved], rungs, steepness.get(name, 1.0))
        for name in result._judged()
    }


def widest_errors(result: Result) -> dict[str, float]:
    """How far those that have a range could be off at most."""
    return result._widest_errors()


def check_charge(result: Result, charge: int) -> None:
    """Refuse to show a charge that the result doesn't have."""
    result._check_charge(charge)


def to_document(result: Result) -> Record:
    """What `--json` prints."""
    common = {"parameters": result.parameters, "run": result.run, "warnings": list(result.warnings)}
    own = result._document() | {table: result._rows(table) for table in result._tables}
    errors = {key: json_value(value) for key, value in own.items() if key.endswith("_error")}
    rungs = {"rungs": list(map(to_document, result.rungs))} if result.rungs else {}
    return header(result.kind) | common | own | errors | rungs


def kind_of(plain: Record) -> type[Result]:
    """The class that a record or a document names."""
    return _KINDS[plain["kind"]]


def _nested(plain: Record, read: Callable[[Any, Record], Any]) -> Record:
    """The results within a record or a document, each read as the kind that it names."""
    return {
        name: tuple(read(kind_of(own), own) for own in plain[name])
        for name in plain.keys() & NESTED
    }


def document_to_record(kind: type[Result], document: Record) -> Record:
    """The record of the result whose document this is."""
    return kind._record_from(document) | _nested(document, document_to_record)


def to_record(result: Result) -> Record:
    """The header and all fields."""
    return result._record()


def from_record(kind: type[SomeResult], record: Record) -> SomeResult:
    """The inverse of `to_record`."""
    values = {
        own.name: _as_declared(record[own.name], own.type)
        for own in dataclasses.fields(kind)
        if own.name in record or own.default is own.default_factory is dataclasses.MISSING
    }
    values["warnings"] = tuple(values.get("warnings", ()))
    return kind(**values | _nested(values, from_record) | _unknown_errors(values))


def check_output(path: Path, kind: type[Result]) -> None:
    """Refuse a file that can't hold this kind of result, or can't be written."""
    endings = [*_HDF5_ENDINGS, ".csv", ".json", *kind._diagham_endings]
    if path.suffix.lower() not in endings:
        raise InputError(
            f"the ending of {str(path)!r} names no format for this; take {', '.join(endings)}"
        )
    check_writable(path)
