"""Measure pmps's speed and memory, and print Markdown tables for docs/performance.md.

A run's *cost* is its whole process's wall time times the DGEMM rate of two cores, measured just
before it. That makes it a ratio within one run, which holds on a noisy machine.

    python scripts/benchmark.py                      # the headline and the other targets
    python scripts/benchmark.py scaling growth
    python scripts/benchmark.py commands --release PATH/TO/ANOTHER/CHECKOUT
    python scripts/benchmark.py diagham --diagham PATH/TO/FQHE/src/Programs/FQHEOnSphere

Without mpirun, PETSc and SLEPc, the runs that ask for ranks use one process with as many threads.
"""

import argparse
import json
import os
import re
import statistics
import subprocess
import sys
import tempfile
import threading
import time
import timeit
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from tabulate import tabulate
from threadpoolctl import threadpool_limits

PMPS = (sys.executable, "-P", "-m", "pmps")
HEADLINE = "oes moore-read --perimeter 25 --pmax 15"
MINUTE = 60.0

Rows = Iterator[Sequence[Any]]


def gemm_rate(dtype: type = np.float64) -> float:
    """GFlop/s of two cores, the best of three products."""
    matrix: np.ndarray = np.ones((2000, 2000), dtype)
    product, times = np.empty_like(matrix), []
    with threadpool_limits(2):
        for _ in range(3):
            began = time.perf_counter()
            np.matmul(matrix, matrix, out=product)
            times.append(time.perf_counter() - began)
    time.sleep(0.3)  # BLAS's threads spin for a while
    return 2 * 2000**3 / 1e9 / min(times)


@dataclass(frozen=True)
class Measured:
    """One process, with all that it started. `peaks` are the Python processes', in bytes."""

    seconds: float
    rate: float
    peaks: list[int]
    output: str
    finished: bool

    @property
    def cost(self) -> int:
        return round(self.seconds * self.rate)

    @property
    def gigabytes(self) -> str:
        return f"{sum(self.peaks) / 1e9:.2f}"

    @property
    def document(self) -> Any:
        return json.loads(self.output)


def execute(command: Sequence[str], limit: float = np.inf, path: Path | None = None) -> Measured:
    """Run a command in an empty folder, for at most `limit` seconds, and watch its memory.

    Python looks for pmps in the `path` first.
    """
    settings = os.environ | ({"PYTHONPATH": str(path.resolve())} if path else {})
    rate = gemm_rate()
    peaks: dict[int, int] = {}
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as output:
        began = time.perf_counter()
        with tempfile.TemporaryFile("w+") as errors:
            process = subprocess.Popen(
                command, cwd=folder, stdout=output, stderr=errors, env=settings
            )
            launched = psutil.Process(process.pid)
            watched, waiter = [launched], threading.Thread(target=process.wait)
            waiter.start()
            while (code := process.returncode) is None and time.perf_counter() - began < limit:
                with suppress(psutil.Error, OSError, IndexError):
                    if command[0] == "mpirun" and len(peaks) < int(command[2]):
                        watched = launched.children()
                    for child in watched:
                        status = Path(f"/proc/{child.pid}/status").read_text()
                        peaks[child.pid] = 1024 * int(status.split("VmHWM:")[1].split()[0])
                # Each look stalls a rank, and so all of them: a long run gets few.
                waiter.join(max(0.02, (time.perf_counter() - began) / 50))
            seconds = time.perf_counter() - began
            if code is None:
                process.terminate()
                waiter.join()
            elif code and np.isinf(limit):
                errors.seek(0)
                sys.exit(f"{' '.join(command)} failed:\n{errors.read()}")
        output.seek(0)
        return Measured(
            seconds, rate, list(peaks.values()), output.read(), code == 0 and seconds < limit
        )


@cache
def has_mpi() -> bool:
    findings = json.loads(subprocess.check_output([*PMPS, "doctor", "--json"]))
    return not any(findings[name]["cure"] for name in ("SLEPc", "mpirun"))


def _words(arguments: str, ranks: int) -> list[str]:
    launcher, threads = [], ranks or 2
    if ranks and has_mpi():
        launcher, threads = ["mpirun", "-n", str(ranks)], 1
    return [*launcher, *PMPS, *arguments.split(), "--json", "--threads", str(threads)]


def _median(runs: Sequence[Measured]) -> Measured:
    return sorted(runs, key=lambda run: run.cost)[len(runs) // 2]


def pmps(arguments: str, ranks: int = 0, repeats: int = 1, limit: float = np.inf) -> Measured:
    """The median run on some ranks of one thread; with 0 ranks, one process of two threads."""
    return _median([execute(_words(arguments, ranks), limit) for _ in range(repeats)])


def _against(
    cases: Sequence[tuple[str, int, int, float]], repeats: int, release: Path | None
) -> Rows:
    """Each case has a cost and a memory as its targets. Runs of a `release` alternate with ours."""
    titles = ["command", "ranks", "seconds", "cost, GFlop", "target", "memory, GB", "target"]
    yield titles + (["time over the release's", "memory over its"] if release else [])
    for arguments, ranks, cost, memory in cases:
        paths = [None, release] if release else [None]
        rounds = [
            [execute(_words(arguments, ranks), path=p) for p in paths] for _ in range(repeats)
        ]
        run = _median([own[0] for own in rounds])
        where = ranks if ranks and has_mpi() else "threads"
        row: list[Any] = [f"`{arguments}`", where, f"{run.seconds:.1f}", run.cost, cost or ""]
        row += [run.gigabytes, memory or ""]
        if release:
            times = statistics.median(ours.seconds / theirs.seconds for ours, theirs in rounds)
            row += [f"{times:.2f}", f"{sum(run.peaks) / sum(rounds[0][1].peaks):.2f}"]
        yield row


def targets(options: argparse.Namespace) -> Rows:
    """Moore-Read at L = 25."""
    cases = [
        (HEADLINE, 2, 250, 1.2),
        (HEADLINE, 0, 0, 0),
        (f"{HEADLINE} --plot oes.png", 2, 1000, 2),
        (f"{HEADLINE} --root 01", 2, 900, 2),
        ("oes moore-read --perimeter 25 --pmax 17", 2, 850, 2),
        ("oes moore-read --perimeter 25 --pmax 17", 0, 0, 0),
    ]
    return _against(cases, options.repeats, options.release)


def largest(options: argparse.Namespace) -> Rows:
    """P_max = 20, which takes minutes and 12 GB."""
    return _against([("oes moore-read --perimeter 25 --pmax 20", 2, 12000, 12)], 1, options.release)


def commands(options: argparse.Namespace) -> Rows:
    """The other states and commands."""
    cases = [
        ("oes laughlin --perimeter 15 --pmax 6", 0, 0, 0),
        ("oes read-rezayi:k=4 --perimeter 18 --pmax 10", 2, 0, 0),
        ("oes gaffnian --perimeter 22 --pmax 14", 2, 0, 0),
        ("oes moore-read --filling 1 --perimeter 15 --pmax 12", 2, 0, 0),
        ("rses moore-read --perimeter 20 --pmax 12", 2, 2000, 2),
        ("transfer moore-read --perimeter 20 --pmax 12", 2, 3000, 2),
        ("transfer moore-read --perimeter 22 --pmax 14", 2, 1000, 1),
        ("oes laughlin --particles 50 --geometry sphere --pmax 14", 2, 1000, 0),
        ("amplitudes laughlin --particles 10", 0, 2000, 2),
    ]
    yield from _against(cases, options.repeats, options.release)
    from pmps.parallel.ranks import Ranks
    from pmps.states.lookup import find_state

    for name in ("superconformal:c=7/10", "superconformal:c=1/3"):
        family, rate, began = find_state(name).families[0], gemm_rate(), time.perf_counter()
        family.matrix_elements(14, Ranks())
        seconds = time.perf_counter() - began
        yield (
            f"matrix elements of `{name}` to level 14",
            "",
            f"{seconds:.2f}",
            round(seconds * rate),
            200,
            "",
            "",
        )


LARGE_CUTOFF = "oes moore-read --perimeter 30 --pmax 26 --cutoff 1e-11"


def cutoff(options: argparse.Namespace) -> Rows:
    """With a cutoff, in single runs that take a quarter of an hour in all."""
    cases = [
        ("oes moore-read --perimeter 25 --pmax 20 --cutoff 1e-12", 2, 1500, 1),
        (LARGE_CUTOFF, 2, 20000, 5),
        (LARGE_CUTOFF, 1, 0, 0),
        ("oes read-rezayi --perimeter 26 --pmax 22 --cutoff 1e-11", 2, 20000, 6),
    ]
    return _against(cases, 1, options.release)


def methods(options: argparse.Namespace) -> Rows:
    """`rses` and `transfer` with and without a cutoff, at similar errors, in single runs."""
    yield "command", "result", "its error", "cost, GFlop", "memory, GB"
    for command, key, truncations in (
        ("rses moore-read --perimeter 20", "entropy", ("18", "18 --cutoff 1e-10")),
        ("transfer moore-read --perimeter 20", "correlation_length", ("16", "18 --cutoff 1e-10")),
    ):
        for truncation in truncations:
            run = pmps(arguments := f"{command} --pmax {truncation}", 2)
            value, error = run.document[key], run.document[f"{key}_error"]
            yield f"`{arguments}`", f"{value:.6f}", f"{error:.1e}", run.cost, run.gigabytes


def quasiholes(options: argparse.Namespace) -> Rows:
    """Pinned quasiholes, in single runs."""
    pair = "oes moore-read --perimeter 14 --pmax 9 --quasihole 0,0 --quasihole"
    cases = [
        ("density moore-read --perimeter 20 --pmax 12 --quasihole 0,0", 2, 4000, 2.0),
        ("braid moore-read --perimeter 20 --pmax 10 --separation 10", 2, 6000, 0),
        *((f"{pair} {extent},0", 2, 0, 0) for extent in (20, 40, 80)),
    ]
    return _against(cases, 1, options.release)


def any_chain(options: argparse.Namespace) -> Rows:
    """The cutoff on a droplet and round a quasihole, in single runs."""
    sigma = "density moore-read --quasihole 0,0 --perimeter"
    cases = [
        ("oes moore-read --particles 24 --geometry sphere --pmax 24 --cutoff 1e-10", 2, 30000, 4.0),
        (f"{sigma} 22 --pmax 14 --cutoff 1e-10", 2, 4000, 2.0),
        (f"{sigma} 24 --pmax 18 --cutoff 1e-9", 2, 30000, 6.0),
    ]
    return _against(cases, 1, None)


def species(options: argparse.Namespace) -> Rows:
    """Two species."""
    return _against(
        [("oes halperin:m=3,n=2 --perimeter 20 --pmax 12", 2, 3000, 3)],
        options.repeats,
        options.release,
    )


def torus(options: argparse.Namespace) -> Rows:
    """All amplitudes on the square torus, and DiagHam's FQHETorusMPSCreateState beside them."""
    command = "amplitudes laughlin --geometry torus --particles"
    cases = [(f"{command} {n}", 0, cost, 0.0) for n, cost in ((6, 0), (8, 1000), (10, 20000))]
    yield from _against(cases, options.repeats, options.release)
    for particles, p_max in ((6, 8), (8, 6)) if options.diagham else ():
        program = options.diagham.resolve().parent / "FQHEOnTorus" / "FQHETorusMPSCreateState"
        flags = f"--nbr-fluxquanta {3 * particles} --p-truncation {p_max}"
        run = execute([str(program), *flags.split()], 2 * MINUTE)
        more = "" if run.finished else "over "
        yield (
            f"DiagHam, `{flags}`",
            1,
            f"{more}{run.seconds:.1f}",
            f"{more}{run.cost}",
            "",
            run.gigabytes,
            "",
        )


def scaling(options: argparse.Namespace) -> Rows:
    """Two ranks against one."""
    case = "oes read-rezayi --perimeter 22 --pmax 16"
    runs = [[pmps(case, ranks) for ranks in (1, 2)] for _ in range(options.repeats)]
    yield f"`{case}`", "1 rank, s", "2 ranks, s", "ratio", "target"
    parts: dict[str, tuple[Callable[[Measured], float], float]] = {
        "whole process": (lambda run: run.seconds, 1.6),
        "solve": (lambda run: run.document["run"]["seconds_solving"], 1.8),
    }
    for name, (seconds, target) in parts.items():
        one, two = (statistics.median(map(seconds, column)) for column in zip(*runs))
        yield name, f"{one:.1f}", f"{two:.1f}", f"{one / two:.2f}", target


_BUILD_NEUTRAL = """
import sys, time
from pmps import Options, System
from pmps.api.call import open_run
from pmps.states.lookup import find_state
name, (family, level, threads) = sys.argv[1], map(int, sys.argv[2:])
with open_run("benchmark", System(name, options=Options(threads=threads)), {}) as run:
    began = time.perf_counter()
    find_state(name).families[family].matrix_elements(level, run.ranks)
    run.ranks.on_root(lambda: print(time.perf_counter() - began))
"""


def neutral(options: argparse.Namespace) -> Rows:
    """The neutral matrix elements, on two ranks and on two threads against one."""

    def seconds(case: str, ranks: int, threads: int) -> float:
        launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
        command = [
            *launcher,
            sys.executable,
            "-P",
            "-c",
            _BUILD_NEUTRAL,
            *case.split(),
            str(threads),
        ]
        return statistics.median(execute(command).document for _ in range(options.repeats))

    yield "family", "1 rank, s", "2 ranks, s", "ratio", "target", "2 threads, s"
    cases = {
        "Read-Rezayi's ε to level 24": "read-rezayi 1 24",
        "Z₄'s vacuum to level 17": "read-rezayi:k=4 0 17",
    }
    for title, case in cases.items():
        one, two, threaded = seconds(case, 1, 1), seconds(case, 2, 1), seconds(case, 1, 2)
        yield title, f"{one:.1f}", f"{two:.1f}", f"{one / two:.2f}", 1.6, f"{threaded:.1f}"


def _kernel_rate(dtype: type) -> float:
    """GFlop/s of the headline's unit cell on two threads, the best of seven."""
    from pmps import Options, System, info
    from pmps.api.call import open_run
    from pmps.api.resolve import model_of
    from pmps.methods.infinite import FixedPoints
    from pmps.methods.needs import Needs
    from pmps.transfer.fixed_point import diagonal_cell, smallest_layer

    system = System("moore-read", perimeter=25, p_max=15, options=Options(threads=2))
    method = FixedPoints(model_of(system), Needs())
    with open_run("benchmark", system, {}) as run:
        layer = smallest_layer(method.graph, method.sizes)
        cell = diagonal_cell(run, method.chain(run), layer, False)
        source: np.ndarray = np.random.default_rng(0).random(cell.layout.size).astype(dtype)
        result = np.empty_like(source)
        seconds = min(timeit.repeat(lambda: cell.apply(source, result), number=1, repeat=7))
    return info(system).flops_per_cell / 1e9 / seconds


def limit(options: argparse.Namespace) -> Rows:
    """The headline against the machine's peak."""
    yield "measure", "value"
    for name, dtype in (("DGEMM", np.float64), ("SGEMM", np.float32)):
        peak, rate = gemm_rate(dtype), _kernel_rate(dtype)
        yield f"kernel in {dtype.__name__}", f"{rate:.0f} GFlop/s, {rate / peak:.0%} of {name}"
    for where, ranks in (("2 ranks", 2), ("threads", 0)):
        run = pmps(HEADLINE, ranks, options.repeats)
        facts = run.document["run"]
        outside = 1 - facts["seconds_applying"] / run.seconds
        yield f"run outside its {facts['unit_cells']} applications of E, {where}", f"{outside:.0%}"


def growth(options: argparse.Namespace) -> Rows:
    """Cost and memory against P_max, and against a droplet's length."""
    yield "command", "cost, GFlop", "memory, GB", "`info`'s estimate, GB"
    for p_max in range(10, 19, 2):
        case = f"moore-read --perimeter 25 --pmax {p_max}"
        run, estimate = pmps(f"oes {case}", 2), pmps(f"info {case}", 2).document["memory_bytes"]
        yield f"`oes {case}`", run.cost, run.gigabytes, f"{estimate / 1e9:.2f}"
    for particles in (50, 500):
        case = f"laughlin --particles {particles} --perimeter 20 --pmax 16"
        run, estimate = pmps(f"oes {case}"), pmps(f"info {case}").document["memory_bytes"]
        yield f"`oes {case}`, threads", run.cost, run.gigabytes, f"{estimate / 1e9:.2f}"


def memory(options: argparse.Namespace) -> Rows:
    """How memory divides by the ranks, and how good the estimate is."""
    case, alone = "moore-read --perimeter 25 --pmax 17", None
    yield (
        "ranks",
        "largest peak less idle, GB",
        "share of one rank's",
        "all peaks, GB",
        "estimate over that",
    )
    os.environ.setdefault("OMPI_MCA_rmaps_base_oversubscribe", "1")
    for ranks in (1, 2, 4):
        idle = pmps("oes laughlin --perimeter 5 --pmax 0", ranks).document["run"]["ranks"]
        run, estimate = (
            pmps(f"oes {case}", ranks),
            pmps(f"info {case}", ranks).document["memory_bytes"],
        )
        used = max(run.peaks) - max(rank["peak_memory_bytes"] for rank in idle)
        alone = alone or used
        yield (
            ranks,
            f"{used / 1e9:.2f}",
            f"{used / alone:.2f}",
            run.gigabytes,
            f"{estimate / sum(run.peaks):.2f}",
        )


ESTIMATED = (
    "oes moore-read --perimeter 25 --pmax 18",
    "rses moore-read --perimeter 20 --pmax 15",
    "transfer moore-read --perimeter 22 --pmax 15",
    "overlap moore-read --perimeter 20 --pmax 15",
    "overlap laughlin --perimeter 20 --pmax 4 --other-pmax 25",
    "oes laughlin --particles 24 --geometry sphere --pmax 26",
    "amplitudes laughlin --particles 12 --geometry sphere --pmax 10",
    "amplitudes laughlin --particles 10 --geometry disk --quasihole 1,0 --pmax 9",
    "pes laughlin --particles 10 --geometry sphere --na 3",
    "oes moore-read --perimeter 20 --pmax 14 --quasihole 0,0",
    "density moore-read --perimeter 20 --pmax 12 --quasihole 0,0",
    "oes moore-read --particles 24 --geometry sphere --pmax 24 --cutoff 1e-11",
    "density moore-read --perimeter 24 --pmax 18 --cutoff 1e-9 --quasihole 0,0",
)


def estimates(options: argparse.Namespace) -> Rows:
    """The memory that the check before a run goes by, against the peak of one process."""
    from pmps.api.public import workload
    from pmps.cli.arguments import parse
    from pmps.cli.requests import command_of
    from pmps.methods.cost import Machine
    from pmps.parallel.ranks import Ranks

    yield "command", "peak, GB", "estimate over that"
    for arguments in ESTIMATED:
        machine, command = Machine(threads=2), command_of(parse(arguments.split()), Ranks())
        estimate = max(method.cost(machine).memory for method, _ in workload(command, machine))
        run = pmps(arguments)
        yield f"`{arguments}`", run.gigabytes, f"{estimate / sum(run.peaks):.2f}"


def checkpoints(options: argparse.Namespace) -> Rows:
    """What checkpoints at the default interval cost."""
    run = pmps("oes moore-read --perimeter 25 --pmax 17 --checkpoint run.ckpt", 2, options.repeats)
    writing = run.document["run"]["seconds_checkpointing"]
    yield "seconds", "of which writing", "share"
    yield f"{run.seconds:.1f}", f"{writing:.2f}", f"{writing / run.seconds:.1%}"


def diagham(options: argparse.Namespace) -> Rows:
    """Side by side with DiagHam's FQHEMPSEMatrix, which finds the right fixed point alone."""
    flags = {
        "laughlin": "--fixed-qsector --ematrix-memory 8000",
        "moore-read": "--k-2 -S --processors 2 --sort-real --nbr-eigenstates 1",
    }
    common = "--trim-qsector --normalize-cylinder --cylinder-perimeter 25"
    common += " --diagonal-block --right-eigenstates"

    def theirs(state: str, p_max: int, seconds: float = 10 * MINUTE) -> Measured:
        words = f"{common} {flags[state]} --p-truncation {p_max} --show-itertime".split()
        return execute([str(options.diagham.resolve() / "FQHEMPSEMatrix"), *words], seconds)

    def ours(state: str, p_max: int, seconds: float = np.inf) -> Measured:
        return pmps(f"oes {state} --perimeter 25 --pmax {p_max}", limit=seconds)

    def reach(run: Callable[[str, int, float], Measured], state: str, guess: int) -> int:
        @cache
        def in_time(p_max: int) -> bool:
            return run(state, p_max, MINUTE).finished

        while not in_time(guess):
            guess -= 1
        while in_time(guess + 1):
            guess += 1
        return guess

    yield "case", "DiagHam", "pmps", "whole process", "solve alone"
    for state, p_max in (("laughlin", 12), ("moore-read", 8), ("moore-read", 9)):
        own = ours(state, p_max)
        if options.diagham is None:
            yield f"{state}, P_max = {p_max}", "not given", f"{own.seconds:.2f} s", "", ""
            continue
        other = theirs(state, p_max)
        if not other.finished:
            sys.exit(f"DiagHam failed on {state} at P_max = {p_max}")
        solving = sum(map(float, re.findall(r"iteration done in ([0-9.e+-]+)s", other.output)))
        ratios = other.seconds / own.seconds, solving / own.document["run"]["seconds_solving"]
        yield (
            f"{state}, P_max = {p_max}",
            f"{other.seconds:.1f} s",
            f"{own.seconds:.2f} s",
            *(f"{r:.0f}×" for r in ratios),
        )
    for state, their_start, our_start in (("laughlin", 13, 28), ("moore-read", 9, 18)):
        other_reach = reach(theirs, state, their_start) if options.diagham else "not given"
        yield (
            f"{state}, largest P_max in a minute",
            other_reach,
            reach(ours, state, our_start),
            "",
            "",
        )


GROUPS = {
    f.__name__: f
    for f in (
        targets,
        largest,
        commands,
        cutoff,
        methods,
        quasiholes,
        any_chain,
        species,
        torus,
        scaling,
        neutral,
        limit,
        growth,
        memory,
        estimates,
        checkpoints,
        diagham,
    )
}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument(
        "groups", nargs="*", default=["targets"], help=f"all, or some of: {', '.join(GROUPS)}"
    )
    parser.add_argument("--repeats", type=int, default=3, help="runs of which the median counts")
    parser.add_argument("--diagham", type=Path, help="the folder that holds FQHEMPSEMatrix")
    parser.add_argument("--release", type=Path, help="a built checkout to run side by side")
    options = parser.parse_args()
    names = list(GROUPS) if options.groups == ["all"] else options.groups
    if unknown := set(names) - set(GROUPS):
        parser.error(f"no group {', '.join(unknown)}; take {', '.join(GROUPS)}")
    print(f"DGEMM on two cores: {gemm_rate():.0f} GFlop/s")
    for name in names:
        titles, *rows = GROUPS[name](options)
        table = tabulate(rows, titles, "github", disable_numparse=True)
        print(
            f"\n{GROUPS[name].__doc__}\n\n{table}",
            flush=True,
        )


if __name__ == "__main__":
    main()
