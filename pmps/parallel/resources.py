"""The cores and memory that a rank may use, given cgroups, SLURM and the ranks beside it."""

import os
import resource
import socket
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import psutil

from pmps.parallel.launch import (
    integer_variable,
    launched_neighbours,
    own_launch,
    requested_threads,
)
from pmps.parallel.ranks import Ranks

MEBIBYTE = 2**20


@dataclass(frozen=True)
class Allocation:
    """What one rank may use."""

    threads: int
    memory_bytes: int


def allocation(ranks: Ranks) -> Allocation:
    """Split each node's cores and memory evenly over the ranks on it. Collective."""
    host, cores = socket.gethostname(), _own_cores()
    ours = [theirs for where, theirs in ranks.collect((host, cores)) if where == host]
    neighbours, node_cores = len(ours), len(set().union(*ours))
    launch = own_launch()
    if launch and ranks.size != launch.size and launched_neighbours() > neighbours:
        # The node also has ranks of other communicators, whose cores we can't ask for.
        neighbours, node_cores = launched_neighbours(), os.cpu_count() or 1
    limits = (cgroup_cores(), integer_variable("SLURM_CPUS_ON_NODE"))
    node_cores = min(limit for limit in (node_cores, *limits) if limit)
    threads = min(len(cores), node_cores // neighbours)
    threads = min(threads, integer_variable("SLURM_CPUS_PER_TASK") or threads)
    memory = min(node_memory() // neighbours, _address_space_left())
    return Allocation(requested_threads() or max(threads, 1), min(ranks.collect(memory)))


def node_memory() -> int:
    """The bytes that all of this job's ranks on this node may use together."""
    per_node = integer_variable("SLURM_MEM_PER_NODE") or 0
    per_core = integer_variable("SLURM_MEM_PER_CPU") or 0
    slurm = MEBIBYTE * (per_node or per_core * (integer_variable("SLURM_CPUS_ON_NODE") or 1))
    return min(limit for limit in (psutil.virtual_memory().total, cgroup_memory(), slurm) if limit)


def cgroup_memory(root: Path = Path("/")) -> int | None:
    """The tightest memory limit on this process's control groups, version 1 or 2."""
    texts = (
        *_cgroup_values(root, "", "memory.max"),
        *_cgroup_values(root, "memory", "memory.limit_in_bytes"),
    )
    return min((int(text) for text in texts if text.isdecimal()), default=None)


def cgroup_cores(root: Path = Path("/")) -> int | None:
    """The tightest CPU quota on this process's control groups, version 1 or 2, in whole cores."""
    quotas = [text.split() for text in _cgroup_values(root, "", "cpu.max")]
    quotas += map(
        list, zip(*(_cgroup_values(root, "cpu", f"cpu.cfs_{n}_us") for n in ("quota", "period")))
    )
    return min(
        (max(int(quota) // int(period), 1) for quota, period in quotas if quota.isdecimal()),
        default=None,
    )


def _cgroup_values(root: Path, controller: str, name: str) -> Iterator[str]:
    """The file `name` of our group and of each group above it: a limit may sit on any of them."""
    membership = root / "proc/self/cgroup"
    for line in membership.read_text().splitlines() if membership.exists() else ():
        _, controllers, group = line.split(":", 2)
        if controller in controllers.split(","):
            # Version 1 mounts some controllers together, as in cpu,cpuacct.
            mounts = (root / "sys/fs/cgroup" / own for own in (controllers, controller))
            mount = next(filter(Path.exists, mounts), root)
            for folder in (Path(group), *Path(group).parents):
                file = mount / folder.relative_to("/") / name
                if os.access(file, os.R_OK):
                    yield file.read_text().strip()


def _own_cores() -> set[int]:
    if hasattr(os, "sched_getaffinity"):
        return os.sched_getaffinity(0)
    return set(range(os.cpu_count() or 1))


def _address_space_left() -> int:
    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    if limit == resource.RLIM_INFINITY:
        return sys.maxsize
    usage = psutil.Process().memory_info()
    return int(limit - usage.vms + usage.rss)


def peak_memory() -> int:
    """This process's largest resident size so far, in bytes."""
    status = Path("/proc/self/status")
    if status.exists():
        # Linux's ru_maxrss would count the process that started us, up to its exec.
        return 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def format_bytes(count: float) -> str:
    """A size for people to read, such as '1.2 GB'."""
    for unit in ("B", "kB", "MB", "GB", "TB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:.3g} PB"
