"""Loading PETSc and SLEPc, late, so that a single process needs neither."""

import os
import sys
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from pmps.errors import InputError
from pmps.naming import named
from pmps.parallel.launch import MPI_CURE, find_launch, is_child_process, start_mpi
from pmps.parallel.ranks import Ranks


def find_debian_packages() -> None:
    """Debian's petsc4py and slepc4py import only once PETSC_DIR and SLEPC_DIR point at them."""
    for library in ("petsc", "slepc"):
        variable = f"{library.upper()}_DIR"
        default = f"/usr/lib/{library}/lib/python3/dist-packages"
        builds = sorted(Path(f"/usr/lib/{library}dir").glob("*/*-real"))
        # That default is on the path only for Debian's own Python, the one they are built for.
        if variable not in os.environ and default in sys.path and builds:
            os.environ[variable] = str(builds[-1])
            sys.path.append(str(builds[-1] / "lib/python3/dist-packages"))


def has_petsc() -> bool:
    """Whether petsc4py and slepc4py are installed."""
    find_debian_packages()
    return all(find_spec(name) for name in ("petsc4py", "slepc4py"))


def load_petsc(ranks: Ranks) -> tuple[Any, Any]:
    """The modules PETSc and SLEPc, initialised. Collective."""
    find_debian_packages()
    if is_child_process() and find_launch():
        raise InputError(
            f"a process that a rank started can't use PETSc; take {named('solver', 'scipy')}"
        )
    started_somewhere = ranks.any(
        "slepc4py.SLEPc" in sys.modules or "petsc4py.PETSc" in sys.modules
    )
    try:
        import petsc4py
        import slepc4py

        mpi = start_mpi()
        if not mpi.Is_initialized() or mpi.Is_finalized():
            raise InputError(
                "PETSc needs MPI, which isn't initialised or is finalised; call pmps between "
                f"MPI.Init and MPI.Finalize, or take {named('solver', 'scipy')}"
            )
        if "petsc4py.PETSc" not in sys.modules:
            # Starting is collective over PETSc's world, so that can be all ranks only if all are
            # here. Its objects may live on any communicator either way.
            everyone = ranks.size == mpi.COMM_WORLD.size and not started_somewhere
            # PETSc's own handlers would turn the signals that ask for a checkpoint into a crash.
            petsc4py.init(
                ["pmps", "-no_signal_handler"], comm=mpi.COMM_WORLD if everyone else mpi.COMM_SELF
            )
            _finalise_before_mpi(mpi)
        slepc4py.init()
        from petsc4py import PETSc
        from slepc4py import SLEPc
    except InputError:
        raise
    except (ImportError, RuntimeError, ValueError) as error:
        raise InputError(
            f"PETSc and SLEPc don't load ({error}); {MPI_CURE}, or run in one process"
        ) from error
    if fault := wrong_scalars(PETSc):
        raise InputError(fault)
    return PETSc, SLEPc


def wrong_scalars(petsc: Any) -> str | None:
    """What is wrong with this PETSc's numbers, if anything, and the cure."""
    if (kind := np.dtype(petsc.ScalarType)) == np.float64:
        return None
    return (
        f"this PETSc works in {kind}, and pmps needs real numbers in double precision. Point "
        "PETSC_DIR and SLEPC_DIR at such builds, or with conda install 'petsc=*=real*'"
    )


def _finalise_before_mpi(mpi: Any) -> None:
    """PETSc ends with the process, which is too late for a script that finalises MPI itself.

    MPI's finalisation begins by deleting the attributes of COMM_SELF.
    """

    def finalise(*_: object) -> None:
        for name in ("slepc4py.SLEPc", "petsc4py.PETSc"):
            if name in sys.modules:
                sys.modules[name]._finalize()

    mpi.COMM_SELF.Set_attr(mpi.Comm.Create_keyval(delete_fn=finalise), True)
