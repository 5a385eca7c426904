"""Which of MPI, PETSc and SLEPc load, and whether they suit pmps and each other.

Run as a module, it prints each finding as a line of JSON, since the next step may crash.
"""

import ctypes
import json
import sys
from collections.abc import Iterator
from importlib import import_module
from typing import Any

import numpy as np

from pmps.errors import InputError
from pmps.parallel.communicators import launched_communicator
from pmps.parallel.launch import start_mpi
from pmps.parallel.petsc import find_debian_packages, load_petsc, wrong_scalars
from pmps.parallel.ranks import Ranks


def _mpi_of(extension: Any) -> int | None:
    """The address of one MPI function, in the library that an extension module is linked to."""
    function = getattr(ctypes.CDLL(extension.__file__), "PMPI_Get_version", None)
    return function and ctypes.cast(function, ctypes.c_void_p).value


def _steps() -> Iterator[tuple[str, str]]:
    mpi = start_mpi()
    vendor, version = mpi.get_vendor()
    yield "MPI", f"{vendor} {'.'.join(map(str, version))}"
    try:
        launched_communicator()
    except InputError as error:
        yield "launch", str(error)
    find_debian_packages()
    # This loads PETSc without starting it, which on another MPI would crash.
    petsc = sys.modules.get("petsc4py.PETSc") or import_module("petsc4py.lib").ImportPETSc()
    yield "PETSc", ".".join(map(str, petsc.Sys.getVersion()))
    yield "numbers", str(np.dtype(petsc.ScalarType))
    yield "indices", f"{8 * np.dtype(petsc.IntType).itemsize}-bit"
    yield "SLEPc", import_module("slepc4py").__version__
    if fault := wrong_scalars(petsc):
        yield "wrong numbers", fault
    elif _mpi_of(mpi) not in (None, _mpi_of(petsc)):
        yield "other MPI", "another MPI" if _mpi_of(petsc) else "no MPI"
    else:
        yield "SLEPc", ".".join(map(str, load_petsc(Ranks())[1].Sys.getVersion()))


def probe() -> Iterator[tuple[str, str]]:
    """Names with what was found. The last is 'error', with why the rest is missing, or ''."""
    try:
        yield from _steps()
        yield "error", ""
    except (ImportError, RuntimeError, ValueError, OSError, InputError) as error:
        yield "error", str(error.__cause__ or error)


if __name__ == "__main__":
    for finding in probe():
        print(json.dumps(finding), flush=True)
