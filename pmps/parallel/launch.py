"""How this process was started, read from the environment before anything heavy is imported."""

import os
import re
import sys
from glob import glob

_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE")
_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "SLURM_PROCID")
_LOCAL_SIZE_VARIABLES = (
    "OMPI_COMM_WORLD_LOCAL_SIZE",
    "MPI_LOCALNRANKS",
    "MV2_COMM_WORLD_LOCAL_SIZE",
    "PALS_LOCAL_SIZE",
)
_RANK_PROCESS = "PMPS_RANK_PROCESS"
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


def claim_rank() -> None:
    """Note that this process is the rank, for its children inherit the launcher's variables."""
    if launcher_size():
        os.environ.setdefault(_RANK_PROCESS, str(os.getpid()))


def is_child_process() -> bool:
    """Whether a rank or a process pool started this process, which then must not use MPI."""
    if integer_variable(_RANK_PROCESS) not in (None, os.getpid()):
        return True
    pools = sys.modules.get("multiprocessing.process")
    if pools is None:
        return False
    # A spawned worker learns of its parent only after it has imported the main script.
    starting = getattr(pools.current_process(), "_inheriting", False)
    return starting or pools.parent_process() is not None


def launcher_size() -> int | None:
    """The number of ranks that the environment speaks of, if any."""
    size = integer_variable(*_SIZE_VARIABLES)
    if size is not None:
        return size
    # One task under srun is an interactive shell or a serial step, which needs no MPI.
    tasks = integer_variable("SLURM_STEP_NUM_TASKS") or 1
    return tasks if tasks > 1 else None


def launched_ranks() -> int | None:
    """The number of ranks that mpirun or srun started, or None for a process that isn't one."""
    return None if is_child_process() else launcher_size()


def launched_rank() -> int:
    """This process's rank according to the launcher."""
    return (integer_variable(*_RANK_VARIABLES) or 0) if launched_ranks() else 0


def launched_neighbours() -> int:
    """The ranks that the launcher put on this node, whichever communicators they use."""
    if not launched_ranks():
        return 1
    # SLURM lists each node's tasks like 4(x2),3, the fullest nodes first.
    slurm = re.match(r"[0-9]+", os.environ.get("SLURM_STEP_TASKS_PER_NODE", "1"))
    return integer_variable(*_LOCAL_SIZE_VARIABLES) or (int(slurm[0]) if slurm else 1)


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
