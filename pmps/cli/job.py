"""`pmps job`: a SLURM script for a command, sized by the same estimate as `info`."""

import json
import sys
from argparse import Namespace
from dataclasses import asdict, replace
from math import ceil

from pmps.api.job_cost import job_cost
from pmps.arguments import whole_number
from pmps.cli.arguments import parse
from pmps.cli.commands import system_of
from pmps.cli.output import Output
from pmps.errors import InputError
from pmps.io.atomic import check_writable, replacing
from pmps.io.slurm import Job, job_script
from pmps.parallel.ranks import Ranks
from pmps.parallel.resources import MEBIBYTE, format_bytes

_MOST_RANKS = 4096
_COMFORTABLE_SECONDS = 3600
_MEMORY_MARGIN = 1.15
_LAUNCHER_BYTES = 100e6


def job(arguments: Namespace, ranks: Ranks, out: Output) -> int:
    """Write the script."""
    words = list(arguments.words)
    for prefix in ("--", "pmps"):
        words = words[1:] if words[:1] == [prefix] else words
    if not words or words[0] in ("job", "plot", "doctor", "info"):
        raise InputError(
            "pmps job needs a command that computes something, after its own options: "
            "pmps job --name mr oes moore-read --perimeter 25 --pmax 20"
        )
    for flag in ("ranks", "nodes", "cores_per_node", "minutes"):
        if getattr(arguments, flag) is not None:
            whole_number(f"--{flag.replace('_', '-')}", getattr(arguments, flag), 1, 1_000_000)
    inner = parse(words)
    system, threads = system_of(inner, ranks), inner.threads or 1
    points = len(inner.perimeter or [0]) * len(inner.pmax or [0]) if inner.command == "scan" else 1
    cost = job_cost(system, getattr(inner, "scanned", inner.command))

    def layout(ranks: int) -> Job | None:
        memory, seconds = cost(ranks, threads)
        memory *= _MEMORY_MARGIN
        room = min(
            arguments.cores_per_node // threads,
            int((arguments.memory_per_node - _LAUNCHER_BYTES) // memory),
        )
        nodes = arguments.nodes or ceil(ranks / max(room, 1))
        per_node = ceil(ranks / nodes)
        if per_node > room:
            return None
        return Job(
            command=[sys.executable, "-P", "-m", "pmps", *words],
            name=arguments.name,
            nodes=nodes,
            ranks_per_node=per_node,
            threads=threads,
            megabytes_per_node=ceil((per_node * memory + _LAUNCHER_BYTES) / MEBIBYTE),
            minutes=10 + ceil(points * seconds / 60),
            requeue=inner.checkpoint is not None,
            account=arguments.account,
            partition=arguments.partition,
        )

    choices = (
        [arguments.ranks] if arguments.ranks else [2**n for n in range(_MOST_RANKS.bit_length())]
    )
    chosen = None
    for count in choices:
        chosen = layout(count) or chosen
        if chosen and chosen.minutes * 60 <= _COMFORTABLE_SECONDS:
            break
    if chosen is None:
        raise InputError(
            f"this run needs {format_bytes(cost(choices[-1], threads)[0])} on each of "
            f"{choices[-1]} ranks, which doesn't fit nodes of {arguments.cores_per_node} cores and "
            f"{format_bytes(arguments.memory_per_node)}. Raise --ranks, --nodes or "
            "--memory-per-node, or lower --pmax"
        )
    chosen = replace(chosen, minutes=arguments.minutes or chosen.minutes)
    script = job_script(chosen)
    if arguments.output:
        check_writable(arguments.output)
        with replacing(arguments.output) as draft:
            draft.write_text(script, encoding="utf-8")
    if arguments.json:
        out.say(json.dumps(asdict(chosen) | {"script": script}))
    else:
        out.say(
            f"wrote {arguments.output}; submit it with sbatch"
            if arguments.output
            else script.rstrip("\n")
        )
    return 0
