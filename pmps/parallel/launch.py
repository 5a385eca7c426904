"""How this process was started, read from the environment before anything heavy is imported."""

import os
import re
import sys
import time
from contextlib import suppress
from contextvars import ContextVar
from glob import glob
from typing import Any, NamedTuple

from pmps.errors import InputError

SWITCH = "PMPS_MPI"
# Each launcher's variables for the rank and the size. One that runs inside SLURM's step, or inside
# another's leftovers, comes first.
_LAUNCHERS = (
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("MV2_COMM_WORLD_RANK", "MV2_COMM_WORLD_SIZE"),
    ("PALS_RANKID", ""),
    ("PMI_ID", ""),
    ("PMIX_RANK", ""),
    ("PMI_RANK", "PMI_SIZE"),
    ("ALPS_APP_PE", ""),
)
_LOCAL_SIZE_VARIABLES = (
    "OMPI_COMM_WORLD_LOCAL_SIZE",
    "MPI_LOCALNRANKS",
    "MV2_COMM_WORLD_LOCAL_SIZE",
    "PALS_LOCAL_SIZE",
)
_RANK_PROCESS = "PMPS_RANK_PROCESS"
_THREAD_VARIABLES = ("PMPS_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_FABRIC_DEVICES = ("/sys/class/infiniband/*", "/sys/class/cxi/*")
_SECONDS_FOR_LAST_WORDS = 1.0

MPI_CURE = (
    "install mpi4py, petsc4py and slepc4py (pip install '.[mpi]' in the checkout, or see the "
    "README's section on MPI)"
)


_thread_level = ContextVar("thread level", default="serialized")


class Launch(NamedTuple):
    """The `evidence` that a launcher started this process, and as much as it tells."""

    evidence: str
    rank: int | None = None
    size: int | None = None


def integer_variable(*names: str) -> int | None:
    """The first of these environment variables that holds a whole number."""
    values = (os.environ.get(name, "") for name in names)
    return next((int(value) for value in values if value.isdecimal()), None)


def claim_rank() -> None:
    """Note that this process is the rank, for its children inherit the launcher's variables."""
    if find_launch():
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


def find_launch() -> Launch | None:
    """What the environment says of a launcher, be this process its rank or a rank's child."""
    switch = os.environ.get(SWITCH, "")
    if switch not in ("", "0", "1"):
        raise InputError(f"{SWITCH} must be 0 (never use MPI), 1 (always) or unset, not {switch!r}")
    if switch == "0":
        return None
    if switch == "1":  # the variables may be leftovers, so only MPI knows
        return Launch(f"{SWITCH}=1")
    return _launch_by_mpi() or _launch_by_srun()


def _quoted(name: str) -> str:
    return f"{name}={os.environ[name]}"


def _launch_by_mpi() -> Launch | None:
    for rank_name, size_name in _LAUNCHERS:
        rank, size = integer_variable(rank_name), integer_variable(size_name)
        if (rank, size) != (None, None) and not _set_by_srun(rank_name):
            return Launch(_quoted(rank_name if size is None else size_name), rank or 0, size)
    return None


def _set_by_srun(rank_name: str) -> bool:
    if rank_name == "PMIX_RANK":
        return os.environ.get("PMIX_NAMESPACE", "").startswith("slurm.")
    by_hydra = "MPI_LOCALNRANKS" in os.environ
    return rank_name == "PMI_RANK" and "SLURM_STEP_NUM_TASKS" in os.environ and not by_hydra


def _launch_by_srun() -> Launch | None:
    """A step of one task needs no MPI. Nor does a shell, or a job that was submitted from one."""
    tasks = integer_variable("SLURM_STEP_NUM_TASKS") or 1
    if tasks == 1 or _in_srun_shell() or _in_batch_script():
        return None
    rank = integer_variable("SLURM_PROCID", "PMI_RANK", "PMIX_RANK") or 0
    return Launch(_quoted("SLURM_STEP_NUM_TASKS"), rank, tasks)


def _in_srun_shell() -> bool:
    """A step that is started from that shell inherits the variable, but not the terminal."""
    if "SLURM_PTY_PORT" not in os.environ or integer_variable("SLURM_TASK_PID") == os.getpid():
        return False
    try:
        os.close(os.open("/dev/tty", os.O_RDONLY))
    except OSError:
        return False
    return True


def _in_batch_script() -> bool:
    """sbatch passes on the variables of the step that it ran in. SLURM's daemon isn't fooled."""
    import psutil

    with suppress(psutil.Error, OSError, LookupError, ValueError):
        daemon = psutil.Process(integer_variable("SLURM_TASK_PID")).parent()
        return daemon is not None and ".batch]" in " ".join(daemon.cmdline())
    return False


def own_launch() -> Launch | None:
    """The same if this very process is a rank."""
    return None if is_child_process() else find_launch()


def promise_one_thread() -> None:
    """Say that only this thread will call MPI. A script may call pmps from any."""
    _thread_level.set("funneled")


def start_mpi() -> Any:
    """mpi4py's module. Its default, THREAD_MULTIPLE, slows some networks and fails on others."""
    import mpi4py

    if "mpi4py.MPI" not in sys.modules and mpi4py.rc.thread_level == "multiple":
        mpi4py.rc.thread_level = _thread_level.get()
    from mpi4py import MPI

    return MPI


def launched_rank() -> int:
    """This process's rank, or 0 while that is in doubt: a rank without a size may be a leftover."""
    launch, mpi = own_launch(), sys.modules.get("mpi4py.MPI")
    if launch and launch.size:
        return launch.rank or 0
    running = launch and mpi and mpi.Is_initialized() and not mpi.Is_finalized()
    return int(mpi.COMM_WORLD.rank) if mpi and running else 0


def launched_neighbours() -> int:
    """The ranks that the launcher put on this node, whichever communicators they use."""
    if not own_launch():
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


def abort(communicator: Any, exit_code: int) -> None:
    """End all ranks. MPICH's launcher drops what it hasn't yet passed on, so give it time."""
    time.sleep(_SECONDS_FOR_LAST_WORDS)
    communicator.Abort(exit_code)
