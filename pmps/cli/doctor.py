"""`pmps doctor`: what is installed, and the cure for what is missing or mismatched."""

import json
import platform
import shutil
import subprocess
import sys
from argparse import Namespace
from collections.abc import Iterator
from typing import NamedTuple

import numpy
import scipy.linalg
from tabulate import tabulate
from threadpoolctl import threadpool_info

from pmps.cli.output import Output
from pmps.linalg.kernel_library import instruction_sets, why_no_kernel
from pmps.parallel.launch import MPI_CURE, own_launch
from pmps.parallel.probe import probe
from pmps.parallel.ranks import Ranks
from pmps.parallel.resources import allocation, format_bytes
from pmps.version import VERSION


class Finding(NamedTuple):
    """One part of the installation. The cure is None where all is well."""

    name: str
    found: str
    cure: str | None = None


def _output(*command: str) -> str:
    try:
        return subprocess.run(command, capture_output=True, text=True, timeout=60).stdout
    except (OSError, subprocess.TimeoutExpired):
        return ""


def _parallel_libraries() -> dict[str, str]:
    """A broken MPI can abort the process that loads it, so a child tries, unless we are a rank."""
    if own_launch():
        return dict(probe())
    lines = _output(sys.executable, "-P", "-m", "pmps.parallel.probe").splitlines()
    found = dict(json.loads(line) for line in lines if line.startswith('["'))
    return {"error": "loading them crashes Python"} | found


def _petsc_findings(libraries: dict[str, str]) -> Iterator[Finding]:
    if "numbers" in libraries:
        yield Finding("PETSc's numbers", libraries["numbers"], libraries.get("wrong numbers"))
        limit = "; beyond 2³¹ unknowns, pmps's own solver takes over"
        yield Finding(
            "PETSc's indices", libraries["indices"] + limit * ("32" in libraries["indices"])
        )
    if "other MPI" in libraries:
        cure = f"build or install PETSc, SLEPc and mpi4py on one MPI, such as {libraries['MPI']}"
        yield Finding("PETSc's MPI", f"built on {libraries['other MPI']}, unlike mpi4py", cure)
    elif libraries.get("error") and "SLEPc" in libraries:
        yield Finding("PETSc's start", "fails", f"{libraries['error']}; {MPI_CURE}")


def parallel_findings(libraries: dict[str, str], launcher: str | None) -> Iterator[Finding]:
    """Judge what `probe` found, and what the launcher says of itself; None if there is none."""
    cure = f"only needed for runs on several ranks ({libraries.get('error')}): {MPI_CURE}"
    for name in ("MPI", "PETSc", "SLEPc"):
        yield (
            Finding(name, libraries[name])
            if name in libraries
            else Finding(name, "not found", cure)
        )
    yield from _petsc_findings(libraries)
    releases = {
        tuple(libraries[name].split(".")[:2]) for name in ("PETSc", "SLEPc") if name in libraries
    }
    if len(releases) > 1 or any(tuple(map(int, release)) < (3, 18) for release in releases):
        yield Finding(
            "versions", "mismatched", "install PETSc and SLEPc of one release, 3.18 or newer"
        )
    if "launch" in libraries:
        yield Finding("launch", "broken", libraries["launch"])
    elif launch := own_launch():
        yield Finding("launch", f"an MPI rank, by {launch.evidence}")
    if launcher is None:
        yield Finding(
            "mpirun",
            "not found",
            "only needed for several ranks: load your MPI's module, or install openmpi-bin",
        )
        return
    mismatched = "MPI" in libraries and any(
        name in launcher for name in ("Open MPI", "OpenRTE")
    ) != libraries["MPI"].startswith("Open MPI")
    cure = f"mpi4py was built for {libraries.get('MPI')}; put that MPI's mpirun first on the PATH"
    yield Finding("mpirun", launcher, cure if mismatched else None)


def _findings() -> Iterator[Finding]:
    yield Finding("pmps", f"{VERSION} on Python {platform.python_version()}")
    yield Finding("NumPy, SciPy", f"{numpy.__version__}, {scipy.__version__}")
    pools = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
    names = dict.fromkeys(
        f"{p['internal_api']} {p['version']} ({p.get('architecture', 'any')})" for p in pools
    )
    cure = "if NumPy's BLAS isn't a tuned one, install NumPy and SciPy from their wheels"
    yield Finding("BLAS", ", ".join(names) or "not recognised", None if pools else cure)
    if kernels := instruction_sets():
        yield Finding("kernel", f"compiled ({kernels[-1]})")
    else:
        cure = f"large P_max runs several times slower: {why_no_kernel()}"
        yield Finding("kernel", "not built; dense blocks are used", cure)
    share = allocation(Ranks())
    yield Finding("resources", f"{share.threads} threads, {format_bytes(share.memory_bytes)}")
    mpirun = shutil.which("mpirun")
    banner = mpirun and (_output(mpirun, "--version").strip() or mpirun).splitlines()[0]
    yield from parallel_findings(_parallel_libraries(), banner)


def doctor(arguments: Namespace, out: Output) -> int:
    """Print the findings. What is missing is optional, so the exit code is 0."""
    findings = list(_findings())
    if arguments.json:
        out.say(
            json.dumps(
                {
                    finding.name: {"found": finding.found, "cure": finding.cure}
                    for finding in findings
                }
            )
        )
        return 0
    out.say(
        tabulate([finding[:2] for finding in findings], tablefmt="plain", disable_numparse=True)
    )
    for cure in dict.fromkeys(finding.cure for finding in findings if finding.cure):
        out.say(f"\n{', '.join(f.name for f in findings if f.cure == cure)}: {cure}")
    return 0
