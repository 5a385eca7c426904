"""Opening a saved result, of whichever kind."""

import csv
from os import PathLike

from pmps.arguments import file_path
from pmps.errors import InputError
from pmps.io.record_files import read_file
from pmps.io.records import Record, check_header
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


def _kind(record: Record) -> type[Result]:
    check_header(record)
    return KINDS[record["kind"]]


def load(path: str | PathLike[str]) -> Result:
    """Read a result that was saved as HDF5, CSV or JSON."""
    path = file_path("path", path)
    name = repr(str(path))
    try:
        with path.open("rb") as file:
            start = file.read(64)
    except OSError as error:
        raise InputError(f"{name} can't be read ({error.strerror}); check the path") from None
    try:
        record = read_file(path, start, lambda json: document_to_record(_kind(json), json))
        return from_record(_kind(record), record)
    except InputError:
        raise
    except (OSError, ValueError, LookupError, TypeError, AttributeError, RuntimeError, csv.Error):
        raise InputError(
            f"{name} is no pmps result file, or is damaged; give a .h5, .csv or .json file that "
            f"pmps wrote with {either('save', '-o')}"
        ) from None
