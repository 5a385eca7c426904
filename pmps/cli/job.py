"""`pmps job`: a SLURM script for a command, sized by the same estimate as `info`."""

import json
import shlex
import sys
from argparse import Namespace
from collections.abc import Iterable
from dataclasses import asdict, replace
from math import ceil

from tabulate import tabulate

from pmps.api.job_cost import Cost, job_cost, pinned_job_cost
from pmps.api.pinned.exchange import Exchange
from pmps.api.system import System
from pmps.arguments import whole_number
from pmps.cli.arguments import parse
from pmps.cli.commands import system_of
from pmps.cli.output import Output
from pmps.errors import InputError
from pmps.io.atomic import check_writable, replacing
from pmps.io.slurm import Job, job_script
from pmps.parallel.ranks import Ranks
from pmps.parallel.resources import MEBIBYTE, format_bytes
from pmps.states.lookup import find_state

_MOST_RANKS = 4096
_COMFORTABLE_SECONDS = 3600
# Twice the ranks are worth asking for only if they bring the time below this share.
_WORTHWHILE = 0.75
_MEMORY_MARGIN = 1.15
_LAUNCHER_BYTES = 100e6


def _launcher_words(text: str) -> list[str]:
    try:
        words = shlex.split(text)
    except ValueError:
        words = []
    if not words:
        raise InputError(f"--launcher must be a command such as 'srun --mpi=pmix', not {text!r}")
    return words


def _choose(layouts: Iterable[Job | None]) -> tuple[Job | None, list[Job]]:
    """Of ever larger layouts, the last that pays; and those that fit, up to one beyond it."""
    chosen, offers = None, []
    for offer in filter(None, layouts):
        if offer == chosen:  # a few ranks were rounded up to one on each node
            continue
        offers.append(offer)
        if chosen and (
            chosen.minutes * 60 <= _COMFORTABLE_SECONDS
            or offer.minutes > _WORTHWHILE * chosen.minutes
        ):
            break
        chosen = offer
    return chosen, offers


def _terms(offer: Job) -> dict[str, float]:
    return {
        "ranks": offer.nodes * offer.ranks_per_node,
        "nodes": offer.nodes,
        "minutes": offer.minutes,
        "node_hours": round(offer.nodes * offer.minutes / 60, 1),
    }


def _trade_table(trade: list[dict[str, float]]) -> list[str]:
    rows = [[*list(row.values())[:-1], "chosen" if row["chosen"] else ""] for row in trade]
    table = tabulate(rows, ("ranks", "nodes", "minutes", "node hours", ""), "plain")
    return ["Estimates; pmps job's --ranks takes another row.", *table.splitlines()]


def _cost_and_points(inner: Namespace, system: System) -> tuple[Cost, int]:
    """The cost of the command's dearest point, and the number of points."""
    command = getattr(inner, "scanned", inner.command)
    if command == "braid":
        separations = inner.separations if inner.command == "scan" else [inner.separation]
        exchange = Exchange(
            separation=max(separations),
            count=getattr(inner, "count", 2),
            quasihole_type=inner.quasihole_type,
            channel=system.channel,
        )
        return pinned_job_cost(system, command, exchange), len(separations)
    if system.quasiholes and inner.command != "scan":
        return pinned_job_cost(system, command, None), 1
    if command == "topology":
        return job_cost(system, command), len(inner.perimeter or [0]) * len(
            find_state(system.state, system.filling).families
        )
    points = len(inner.perimeter or [0]) * len(inner.pmax or [0]) if inner.command == "scan" else 1
    return job_cost(system, command), points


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
    cost, points = _cost_and_points(inner, system)

    launcher = _launcher_words(arguments.launcher)

    def layout(ranks: int, lean: bool) -> Job | None:
        def room(count: int) -> int:
            """The ranks that fit on a node, if there are this many in all."""
            spare = arguments.memory_per_node - _LAUNCHER_BYTES
            needed = _MEMORY_MARGIN * cost(count, threads, lean)[0]
            return min(arguments.cores_per_node // threads, int(spare // needed))

        nodes = arguments.nodes or ceil(ranks / max(room(ranks), 1))
        per_node = ceil(ranks / nodes)
        if per_node > room(nodes * per_node):
            return None
        memory, seconds = cost(nodes * per_node, threads, lean)
        memory *= _MEMORY_MARGIN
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
            launcher=launcher,
            checkpoint=str(inner.checkpoint or ""),
        )

    choices = (
        [arguments.ranks] if arguments.ranks else [2**n for n in range(_MOST_RANKS.bit_length())]
    )
    # The lean solver is the last resort, for where SLEPc's vectors fit nowhere.
    chosen, offers = _choose(layout(count, False) for count in choices)
    if chosen is None:
        chosen, offers = _choose(layout(count, True) for count in choices)
    if chosen is None:
        raise InputError(
            f"this run needs {format_bytes(cost(choices[-1], threads, True)[0])} on each of "
            f"{choices[-1]} ranks, which doesn't fit nodes of {arguments.cores_per_node} cores and "
            f"{format_bytes(arguments.memory_per_node)}. Raise --ranks, --nodes or "
            "--memory-per-node, or lower --pmax"
        )
    trade = [_terms(offer) | {"chosen": offer is chosen} for offer in offers]
    chosen = replace(chosen, minutes=arguments.minutes or chosen.minutes)
    table = _trade_table(trade) if len(trade) > 1 else []
    script = job_script(chosen, remarks=table)
    if arguments.output:
        check_writable(arguments.output)
        with replacing(arguments.output) as draft:
            draft.write_text(script, encoding="utf-8")
    if arguments.json:
        out.say(json.dumps(asdict(chosen) | {"script": script, "trade": trade}))
    elif arguments.output:
        out.say("\n".join([*table, f"wrote {arguments.output}; submit it with sbatch"]))
    else:
        out.say(script.rstrip("\n"))
    return 0
