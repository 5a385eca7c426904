"""The cores and memory that a rank may use, given cgroups, SLURM and the ranks beside it.

Sandboxes leave out or garble parts of /proc and /sys. A limit that can't be read is no limit.
"""

import os
import re
import resource
import socket
import sys
from collections.abc import Iterator
from contextlib import suppress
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
# What psutil and sysconf raise for a fact that is missing or odd.
_UNKNOWN = (psutil.Error, OSError, LookupError, ValueError)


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
    limits = (_physical_memory(), cgroup_memory(), slurm)
    return min((limit for limit in limits if limit), default=sys.maxsize)


def _physical_memory() -> int | None:
    with suppress(*_UNKNOWN):
        return int(psutil.virtual_memory().total)
    with suppress(*_UNKNOWN):
        return max(os.sysconf("SC_PHYS_PAGES"), 0) * os.sysconf("SC_PAGE_SIZE")
    return None


def cgroup_memory(root: Path = Path("/")) -> int | None:
    """The tightest memory limit on this process's control groups, version 1 or 2."""
    texts = [_read(group / "memory.max") for group in _cgroups(root, "")]
    texts += [_read(group / "memory.limit_in_bytes") for group in _cgroups(root, "memory")]
    return min((int(text) for text in texts if _is_positive(text)), default=None)


def cgroup_cores(root: Path = Path("/")) -> int | None:
    """The tightest CPU quota on this process's control groups, version 1 or 2, in whole cores."""
    shares = [_read(group / "cpu.max").split() for group in _cgroups(root, "")]
    shares += [
        [_read(group / "cpu.cfs_quota_us"), _read(group / "cpu.cfs_period_us")]
        for group in _cgroups(root, "cpu")
    ]
    limited = (share for share in shares if len(share) == 2 and all(map(_is_positive, share)))
    return min((max(int(quota) // int(period), 1) for quota, period in limited), default=None)


def _cgroups(root: Path, controller: str) -> Iterator[Path]:
    """The folders of our group and of each group above it: a limit may sit on any of them."""
    memberships = re.findall(r"^\d+:([^:\n]*):/(.*)$", _read(root / "proc/self/cgroup"), re.M)
    for controllers, group in memberships:
        if controller in controllers.split(","):
            # Version 1 mounts some controllers together, as in cpu,cpuacct.
            for mount in {controllers, controller}:
                for folder in (Path(group), *Path(group).parents):
                    yield root / "sys/fs/cgroup" / mount / folder


def _read(file: Path) -> str:
    """The text of one of the kernel's files, which is empty if that can't be read."""
    try:
        return file.read_text(errors="surrogateescape").strip()
    except OSError:
        return ""


def _is_positive(text: str) -> bool:
    return text.isdecimal() and int(text) > 0


def _own_cores() -> set[int]:
    if hasattr(os, "sched_getaffinity"):
        with suppress(OSError):
            return os.sched_getaffinity(0)
    return set(range(os.cpu_count() or 1))


def _address_space_left() -> int:
    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    if limit == resource.RLIM_INFINITY:
        return sys.maxsize
    with suppress(*_UNKNOWN):
        usage = psutil.Process().memory_info()
        return int(limit - usage.vms + usage.rss)
    return limit


def peak_memory(root: Path = Path("/")) -> int:
    """This process's largest resident size so far, in bytes."""
    # Linux's ru_maxrss comes second, since it counts the process that started us, up to its exec.
    if found := re.search(r"^VmHWM:\s*([1-9]\d*) kB", _read(root / "proc/self/status"), re.M):
        return 1024 * int(found[1])
    unit = 1 if sys.platform == "darwin" else 1024
    return unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def format_bytes(count: float) -> str:
    """A size for people to read, such as '1.2 GB'."""
    for unit in ("B", "kB", "MB", "GB", "TB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:.3g} PB"
