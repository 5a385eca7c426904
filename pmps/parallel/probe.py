"""Which of MPI, PETSc and SLEPc load. Run as a module, it prints that as JSON."""

import json

from pmps.errors import InputError
from pmps.parallel.communicators import launched_communicator
from pmps.parallel.petsc import load_petsc
from pmps.parallel.ranks import Ranks


def probe() -> dict[str, str]:
    """Their versions by name, and under 'error' why the first missing one is."""
    found = {}
    try:
        from mpi4py import MPI

        vendor, version = MPI.get_vendor()
        found["MPI"] = f"{vendor} {'.'.join(map(str, version))}"
        petsc, slepc = load_petsc(Ranks())
        found["PETSc"] = ".".join(map(str, petsc.Sys.getVersion()))
        found["SLEPc"] = ".".join(map(str, slepc.Sys.getVersion()))
    except (ImportError, RuntimeError, InputError) as error:
        return found | {"error": str(error.__cause__ or error)}
    try:
        launched_communicator()
    except InputError as error:
        found["launch"] = str(error)
    return found


if __name__ == "__main__":
    print(json.dumps(probe()))
