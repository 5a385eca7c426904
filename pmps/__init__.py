"""Exact matrix product states of fractional quantum Hall model states; see docs/api.md.

    import pmps
    spectrum = pmps.oes(pmps.System("moore-read", perimeter=15, p_max=8))

The names load on first use, so that the command line can set up BLAS before NumPy starts it.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pmps.errors import (
    ComputationError,
    ConvergenceError,
    InputError,
    Interrupted,
    PmpsError,
    TooLargeError,
)
from pmps.version import VERSION as __version__

if TYPE_CHECKING:
    from pmps.api.info import info
    from pmps.api.listing import amplitude, amplitudes
    from pmps.api.observables import correlations, density, energy, expectation, overlap
    from pmps.api.scans import scan
    from pmps.api.spectra import oes, pes, rses
    from pmps.api.system import Options, System
    from pmps.api.transfer_matrix import canonical_form, operators, transfer_matrix
    from pmps.cft.family import Family, Field, MatrixElements
    from pmps.cft.virasoro import MinimalModel
    from pmps.io.diagham import read_root_file
    from pmps.io.files import load
    from pmps.io.tenpy import to_tenpy
    from pmps.measure.results import (
        Amplitudes,
        Correlations,
        Density,
        Info,
        Scan,
        Spectrum,
        TransferSpectrum,
    )
    from pmps.states.state import State
    from pmps.transfer.canonical import CanonicalForm

_HOMES = {
    "api.info": "info",
    "api.listing": "amplitude amplitudes",
    "api.observables": "correlations density energy expectation overlap",
    "api.scans": "scan",
    "api.spectra": "oes pes rses",
    "api.system": "Options System",
    "api.transfer_matrix": "canonical_form operators transfer_matrix",
    "cft.family": "Family Field MatrixElements",
    "cft.virasoro": "MinimalModel",
    "io.diagham": "read_root_file",
    "io.files": "load",
    "io.tenpy": "to_tenpy",
    "measure.results": "Amplitudes Correlations Density Info Scan Spectrum TransferSpectrum",
    "states.state": "State",
    "transfer.canonical": "CanonicalForm",
}

__all__ = [
    "Amplitudes", "CanonicalForm", "ComputationError", "ConvergenceError", "Correlations",
    "Density", "Family", "Field", "Info", "InputError", "Interrupted", "MatrixElements",
    "MinimalModel", "Options", "PmpsError", "Scan", "Spectrum", "State", "System", "TooLargeError",
    "TransferSpectrum", "__version__", "amplitude", "amplitudes", "canonical_form", "correlations",
    "density", "energy", "expectation", "info", "load", "oes", "operators", "overlap", "pes",
    "read_root_file", "rses", "scan", "to_tenpy", "transfer_matrix",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names.split():
            import_module("pmps.io")  # teaches the results to show, draw and save themselves
            return getattr(import_module(f"pmps.{home}"), name)
    raise AttributeError(f"module 'pmps' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
