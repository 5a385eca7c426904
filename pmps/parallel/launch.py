"""How this process was started, read from the environment before anything heavy is imported."""

import os
from glob import glob

_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE")
_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "SLURM_PROCID")
_THREAD_VARIABLES = ("PMPS_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_FABRIC_DEVICES = ("/sys/class/infiniband/*", "/sys/class/cxi/*")

MPI_CURE = (
    "install mpi4py, petsc4py and slepc4py (pip install '.[mpi]' in the checkout, or see the "
    "README's section on MPI), or run the command without mpirun"
)


def integer_variable(*names: str) -> int | None:
    """The first of these environment variables that holds a whole number."""
    values = (os.environ.get(name, "") for name in names)
    return next((int(value) for value in values if value.isdecimal()), None)


def launched_ranks() -> int | None:
    """The number of ranks that mpirun or srun started, or None for a plain process."""
    size = integer_variable(*_SIZE_VARIABLES)
    if size is not None:
        return size
    # One task under srun is an interactive shell or a serial step, which needs no MPI.
    tasks = integer_variable("SLURM_STEP_NUM_TASKS") or 1
    return tasks if tasks > 1 else None


def launched_rank() -> int:
    """This process's rank according to the launcher."""
    return (integer_variable(*_RANK_VARIABLES) or 0) if launched_ranks() else 0


def requested_threads() -> int | None:
    """The threads per rank that the user's environment asks for."""
    return integer_variable(*_THREAD_VARIABLES) or None


def start_blas_on_one_thread() -> None:
    """Keep BLAS from starting pools that would spin beside ours. Call before importing NumPy."""
    os.environ["PMPS_THREADS"] = str(requested_threads() or 0)
    os.environ["OPENBLAS_NUM_THREADS"] = "1"


def skip_absent_fabrics() -> None:
    """Spare Open MPI its search for network cards, 0.2 s, on a lone machine that has none."""
    size = integer_variable("OMPI_COMM_WORLD_SIZE")
    alone = size is not None and size == integer_variable("OMPI_COMM_WORLD_LOCAL_SIZE")
    chosen = any(name in os.environ for name in ("OMPI_MCA_mtl", "OMPI_MCA_pml", "SLURM_JOB_ID"))
    if alone and not chosen and not any(map(glob, _FABRIC_DEVICES)):
        os.environ.update(OMPI_MCA_mtl="^ofi,psm,psm2")
