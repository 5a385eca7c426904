"""Limits on cores and memory, and the partition of the work."""

import json
import os
from pathlib import Path

import psutil
import pytest
from commands import SMALL

from pmps.mps.bonds import Bonds
from pmps.mps.graph import cell_graph
from pmps.mps.sizes import Sizes
from pmps.parallel import launch, resources
from pmps.parallel.ranks import Ranks
from pmps.states.lookup import find_state
from pmps.transfer.cost import cell_work


def lay_out(root, files):
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)


def test_the_tightest_cgroup_limit_counts(tmp_path):
    files = {
        "job/memory.max": "4000\n",
        "job/step/memory.max": "max\n",
        "job/step/cpu.max": "350000 100000\n",
        "cpu.max": "max 100000",
    }
    lay_out(
        tmp_path,
        {"proc/self/cgroup": "0::/job/step\n"}
        | {f"sys/fs/cgroup/{k}": v for k, v in files.items()},
    )
    assert (resources.cgroup_memory(tmp_path), resources.cgroup_cores(tmp_path)) == (4000, 3)
    lay_out(
        tmp_path,
        {"proc/self/cgroup": "4:memory:/a\n", "sys/fs/cgroup/memory/a/memory.limit_in_bytes": "77"},
    )
    assert (resources.cgroup_memory(tmp_path), resources.cgroup_cores(tmp_path)) == (77, None)
    quotas = {"cpu.cfs_quota_us": "-1", "a/cpu.cfs_quota_us": "250000"}
    quotas |= {f"{group}cpu.cfs_period_us": "100000" for group in ("", "a/")}
    files = {f"sys/fs/cgroup/cpu,cpuacct/{name}": text for name, text in quotas.items()}
    lay_out(tmp_path, {"proc/self/cgroup": "3:cpu,cpuacct:/a\n"} | files)
    assert resources.cgroup_cores(tmp_path) == 2


@pytest.mark.parametrize(
    "odd",
    [
        {"proc/self/cgroup": "\nnonsense\n1:cpu\n2:memory:relative\n0::/job\n"},
        {"sys/fs/cgroup/job/cpu.max": "", "sys/fs/cgroup/job/memory.max": ""},
        {"sys/fs/cgroup/job/cpu.max": "100000", "sys/fs/cgroup/job/memory.max": "-1"},
        {"sys/fs/cgroup/job/cpu.max": "100000 0", "sys/fs/cgroup/job/memory.max": "0"},
        {"sys/fs/cgroup/job/cpu.max/folder": "", "sys/fs/cgroup/job/memory.max/folder": ""},
        {
            "proc/self/cgroup": "1:cpu:/job\n0::/job\n",
            "sys/fs/cgroup/cpu/job/cpu.cfs_quota_us": "100000",
            "sys/fs/cgroup/cpu/cpu.cfs_period_us": "100000",
        },
    ],
)
def test_an_odd_cgroup_file_leaves_the_other_limits(tmp_path, odd):
    sound = {"sys/fs/cgroup/cpu.max": "300000 100000", "sys/fs/cgroup/memory.max": "4000"}
    lay_out(tmp_path, {"proc/self/cgroup": "0::/job\n"} | sound | odd)
    assert (resources.cgroup_memory(tmp_path), resources.cgroup_cores(tmp_path)) == (4000, 3)


def test_the_peak_memory_is_in_bytes_with_or_without_the_kernels_record(tmp_path):
    lay_out(tmp_path, {"proc/self/status": "Name:\tpmps\nVmHWM:\t      12 kB\n"})
    assert resources.peak_memory(tmp_path) == 12 * 1024
    for status in ("VmRSS:\t12 kB\n", "VmHWM:\n", "VmHWM:\t0 kB\n"):
        lay_out(tmp_path, {"proc/self/status": status})
        now = psutil.Process().memory_info().rss
        assert now / 2 < resources.peak_memory(tmp_path) < psutil.virtual_memory().total


@pytest.mark.parametrize("text", ["Name:\tpmps\n", None], ids=["garbled", "forbidden"])
def test_a_machine_that_tells_nothing_costs_no_result(cli, monkeypatch, tmp_path, text):
    def forbid(*_):
        raise PermissionError

    def read_text(path, *arguments, real=Path.read_text, **settings):
        if path.parts[1:2] in (("proc",), ("sys",)):
            return text or forbid()
        return real(path, *arguments, **settings)

    expected, memory = json.loads(cli(f"oes {SMALL} --json")[1]), psutil.virtual_memory().total
    if text:
        lay_out(tmp_path, {"proc/meminfo": "Other: 1 kB\n"})
    with monkeypatch.context() as sandbox:
        sandbox.setattr(Path, "read_text", read_text)
        sandbox.setattr(psutil, "PROCFS_PATH", str(tmp_path / "proc"), raising=False)
        sandbox.setattr(os, "sched_getaffinity", forbid, raising=False)
        sandbox.setattr(resources.resource, "getrlimit", lambda _: (2**50, 2**50))
        code, out, errors = cli(f"oes {SMALL} --json")
        assert memory / 2 < resources._physical_memory() < 2**50
    assert code == 0, errors
    assert json.loads(out)["entropy"] == expected["entropy"]


def test_each_thread_limits_openmp(shell):
    """An OpenMP build of BLAS asks its calling thread how many threads to start."""
    done = shell.script(
        """
        import ctypes, threading
        openmp = ctypes.CDLL("libgomp.so.1")
        from pmps import Options, System
        from pmps.api.call import open_run
        together = threading.Barrier(3)
        def count(_):
            together.wait()
            return openmp.omp_get_max_threads()
        with open_run("test", System("laughlin", options=Options(threads=3)), {}) as run:
            print(*run.threads.map(count, range(3)), end=" ")
        print(openmp.omp_get_max_threads())
        """,
        env=os.environ | {"OMP_NUM_THREADS": "5"},
    )
    assert done.stdout.split() == ["1", "1", "1", "5"], done.stderr


class Neighbours(Ranks):
    """Four ranks, of which the other three look like this one."""

    def collect(self, value):
        return [value] * 4


@pytest.mark.parametrize(
    ("variables", "threads", "mebibytes"),
    [
        ({"SLURM_MEM_PER_NODE": "400"}, 4, 100),
        ({"SLURM_MEM_PER_CPU": "50", "SLURM_CPUS_ON_NODE": "8"}, 2, 100),
        ({"SLURM_MEM_PER_NODE": "400", "SLURM_CPUS_PER_TASK": "3"}, 3, 100),
        ({"SLURM_MEM_PER_NODE": "400", "SLURM_CPUS_ON_NODE": "2"}, 1, 100),
        ({"SLURM_MEM_PER_NODE": "400", "OMP_NUM_THREADS": "9"}, 9, 100),
    ],
)
def test_ranks_share_their_nodes_allocation(monkeypatch, variables, threads, mebibytes):
    monkeypatch.setattr("os.environ", variables)
    monkeypatch.setattr(resources, "_own_cores", lambda: set(range(16)))
    monkeypatch.setattr(resources, "cgroup_cores", lambda: None)
    assert resources.allocation(Neighbours()) == resources.Allocation(threads, mebibytes * 2**20)


@pytest.mark.parametrize(
    ("variables", "card", "skipped"),
    [
        ({}, False, True),
        ({}, True, False),
        ({"OMPI_COMM_WORLD_SIZE": "4"}, False, False),
        ({"OMPI_MCA_pml": "cm"}, False, False),
        ({"SLURM_JOB_ID": "7"}, False, False),
    ],
)
def test_only_a_lone_machine_skips_the_fabrics(monkeypatch, tmp_path, variables, card, skipped):
    variables = {"OMPI_COMM_WORLD_SIZE": "2", "OMPI_COMM_WORLD_LOCAL_SIZE": "2"} | variables
    monkeypatch.setattr("os.environ", variables)
    monkeypatch.setattr(launch, "_FABRIC_DEVICES", [f"{tmp_path}/*"])
    lay_out(tmp_path, {"card": ""} if card else {})
    launch.skip_absent_fabrics()
    assert ("OMPI_MCA_mtl" in variables) == skipped


def test_the_work_balances_on_512_ranks():
    state = find_state("moore-read")
    assert (
        cell_work(cell_graph(Bonds(state, 0, 24)), Sizes(state.families[0], 24), 512).balance >= 0.8
    )
