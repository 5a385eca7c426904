"""Opening a saved result, of whichever kind."""

from dataclasses import fields
from os import PathLike
from pathlib import Path
from typing import get_args

from pmps.arguments import file_path
from pmps.arrays import ARRAY_TYPES
from pmps.errors import InputError
from pmps.io.csv_files import read_csv
from pmps.io.encoding import decode
from pmps.io.hdf5 import SIGNATURE, has_user_block, read_hdf5
from pmps.io.json_files import read_json
from pmps.io.records import NotOurs, Record, Unreadable, check_header, header
from pmps.naming import either
from pmps.results.amplitudes import Amplitudes
from pmps.results.base import Result, document_to_record, from_record
from pmps.results.braid import Braid
from pmps.results.braid_scan import BraidScan
from pmps.results.correlations import Correlations
from pmps.results.density import Density
from pmps.results.dispersion import Dispersion
from pmps.results.estimate import Estimate
from pmps.results.info import Info
from pmps.results.old_tables import check_old_table
from pmps.results.quasihole_density import QuasiholeDensity
from pmps.results.quasihole_spectrum import QuasiholeSpectrum
from pmps.results.scan import Scan
from pmps.results.spectrum import Spectrum
from pmps.results.topology import Topology
from pmps.results.transfer_spectrum import TransferSpectrum

KINDS: dict[str, type[Result]] = {
    kind.kind: kind
    for kind in (
        Spectrum,
        Amplitudes,
        TransferSpectrum,
        Density,
        Correlations,
        Scan,
        Info,
        Estimate,
        QuasiholeDensity,
        QuasiholeSpectrum,
        Braid,
        BraidScan,
        Dispersion,
        Topology,
    )
}


_ONLY_WRITTEN = "DiagHam's formats hold too little to be read back"


def _kind(record: Record) -> type[Result]:
    check_header(record)
    if record["kind"] not in KINDS:
        raise Unreadable(
            f"holds a {record['kind']!r} from pmps {record.get('version')}, which this pmps "
            "doesn't know; upgrade pmps"
        )
    return KINDS[record["kind"]]


def _entries(attributes: Record) -> dict[str, bool]:
    """The names in an HDF5 group of this header, and whether each is an array."""
    return dict.fromkeys(header(""), False) | {
        own.name: any(kind in ARRAY_TYPES for kind in (own.type, *get_args(own.type)))
        for own in fields(_kind(attributes))
    }


def _read(path: Path) -> Record:
    with path.open("rb") as file:
        start = file.read(len(SIGNATURE))
    if start == SIGNATURE or has_user_block(path):
        return read_hdf5(path, _entries)
    if not start:
        raise NotOurs("it is empty")
    if start.startswith(b"PK"):
        raise NotOurs("it is a ZIP archive, such as a checkpoint or a spreadsheet's own format")
    if path.suffix.lower() in (".ent", ".rsent", ".parent", ".vec"):
        raise NotOurs(_ONLY_WRITTEN)
    text = decode(path.read_bytes())
    if text.rstrip().endswith("# pmps vector, format 1"):
        raise NotOurs(_ONLY_WRITTEN)
    if not text.lstrip().startswith(("{", "[")):
        record = read_csv(text)
        if isinstance(record["columns"], dict):
            check_old_table(record)
        return record
    document = read_json(text)
    return document_to_record(_kind(document), document)


def load(path: str | PathLike[str]) -> Result:
    """Open a result that any release of pmps has saved.

    Parameters
    ----------
    path : path
        An HDF5, CSV or JSON file. It may have passed through a spreadsheet or another program.

    Returns
    -------
    result
        Of the class that was saved, such as `Spectrum`.

    Examples
    --------
    >>> pmps.oes(pmps.System("laughlin", particles=4)).save("oes.h5")
    >>> pmps.load("oes.h5").parameters["particles"]
    4
    """
    path = file_path("path", path)
    name = repr(str(path))
    try:
        record = _read(path)
        return from_record(_kind(record), record)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{name} can't be read ({error.strerror}); check the path") from None
    except NotOurs as reason:
        raise InputError(
            f"{name} is no pmps result file: {reason}. Give a .h5, .csv or .json file that pmps "
            f"wrote with {either('save', '-o')}"
        ) from None
    except Unreadable as fault:
        raise InputError(f"{name} {fault}") from None
    except (LookupError, ValueError, TypeError, AttributeError) as error:
        cause = f"the entry {error} is missing" if isinstance(error, KeyError) else error
        raise InputError(f"{name} is damaged: {cause}; copy it again, or recompute it") from None
