"""Loading PETSc and SLEPc, late, so that a single process needs neither."""

import os
import sys
from functools import cache
from pathlib import Path
from typing import Any

from pmps.errors import InputError
from pmps.parallel.launch import MPI_CURE


def _find_debian_packages() -> None:
    """Debian's petsc4py and slepc4py import only once PETSC_DIR and SLEPC_DIR point at them."""
    for library in ("petsc", "slepc"):
        variable = f"{library.upper()}_DIR"
        default = f"/usr/lib/{library}/lib/python3/dist-packages"
        builds = sorted(Path(f"/usr/lib/{library}dir").glob("*/*-real"))
        # That default is on the path only for Debian's own Python, the one they are built for.
        if variable not in os.environ and default in sys.path and builds:
            os.environ[variable] = str(builds[-1])
            sys.path.append(str(builds[-1] / "lib/python3/dist-packages"))


@cache
def load_petsc() -> tuple[Any, Any]:
    """The modules PETSc and SLEPc, initialised."""
    _find_debian_packages()
    try:
        import petsc4py
        import slepc4py
        from mpi4py import MPI  # noqa: F401  (MPI must be up before PETSc)

        # PETSc's own handlers would turn the signals that ask for a checkpoint into a crash.
        petsc4py.init(["pmps", "-no_signal_handler"])
        slepc4py.init()
        from petsc4py import PETSc
        from slepc4py import SLEPc
    except (ImportError, RuntimeError, ValueError) as error:
        raise InputError(f"PETSc and SLEPc don't load ({error}); {MPI_CURE}") from error
    if PETSc.ScalarType.__name__ not in ("float64", "float"):
        raise InputError(
            f"this PETSc works in {PETSc.ScalarType.__name__}; point PETSC_DIR and SLEPC_DIR at "
            "builds for real numbers in double precision"
        )
    return PETSc, SLEPc
