"""`pmps job`: a SLURM script for a command, sized by the costs that the command itself goes by."""

import json
import shlex
import sys
from argparse import Namespace
from collections import Counter
from collections.abc import Iterable
from dataclasses import asdict, replace
from functools import cache, partial
from math import ceil, inf

from tabulate import tabulate

from pmps.api.call import check_solver
from pmps.api.public import workload
from pmps.api.small_points import Prices, may_work_alone, one_rank_of, rounds
from pmps.arguments import whole_number
from pmps.cli.arguments import parse
from pmps.cli.output import Output
from pmps.cli.requests import command_of
from pmps.errors import InputError
from pmps.io.atomic import check_writable, replacing
from pmps.io.slurm import Job, job_script
from pmps.linalg.kernel import choose_kernel
from pmps.methods.base import Method
from pmps.methods.choice import admit
from pmps.methods.cost import OLD_NODES, Cost, Machine
from pmps.parallel.ranks import Ranks
from pmps.parallel.resources import MEBIBYTE, format_bytes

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
    rows = [row | {"chosen": "chosen" if row["chosen"] else ""} for row in trade]
    titles = {"node_hours": "node hours", "chosen": ""}
    table = tabulate(rows, titles, "plain")
    return ["Estimates; pmps job's --ranks takes another row.", *table.splitlines()]


class _Work:
    """What a command will run, on any number of ranks of one kind of node."""

    def __init__(self, inner: Namespace, ranks: Ranks, node_bytes: float) -> None:
        command = command_of(inner, ranks)
        self.options = options = getattr(command, command.subject).options
        self._one_rank = Machine(
            threads=options.threads or 1,
            memory=node_bytes / _MEMORY_MARGIN,
            hours=options.max_hours,
            factored=choose_kernel(options.kernel).applies_factors,
            assembled=options.operator == "assembled",
        )
        self.threads, self._points = self._one_rank.threads, workload(command, self.machine(1))
        self._parts = [(method, times * n) for (method, times), n in Counter(self._points).items()]
        self.costs, self._rounds = cache(self._costs), cache(self._plan_rounds)

    def machine(self, ranks: int) -> Machine:
        """So many ranks, each with all the memory that it could get."""
        memory = min(self._one_rank.memory, (self.options.memory_bytes or inf) / ranks)
        slepc = ranks > 1 or self.options.solver == "slepc" or bool(self.options.slepc_options)
        return replace(self._one_rank, ranks=ranks, memory=memory, slepc=slepc)

    def _plan_rounds(self, ranks: int) -> list[list[tuple[Method, float]]]:
        """The points as the run would take them. In a round of several, each rank has its own."""
        if not may_work_alone(self.options):
            return [[point] for point in self._points]
        prices = cache(partial(Prices.of, machine=self.machine(ranks)))
        found = rounds((prices(method) for method, _ in self._points), ranks)
        return [self._points[own.start : own.stop] for own in found]

    def _costs(self, ranks: int) -> list[Cost]:
        """The parts run one after another, and the command admits each by itself."""
        machine, shared = self.machine(ranks), (own for own in self._rounds(ranks) if len(own) > 1)
        alone = {method for points in shared for method, _ in points}
        costs = [method.cost(machine).repeated(times) for method, times in self._parts]
        return costs + [method.cost(one_rank_of(machine)) for method in alone]

    def memory(self, ranks: int, lean: bool) -> float:
        """A rank's peak, with the lean solver or with SLEPc's."""
        return max(cost.memory + (0 if lean else cost.slepc_memory) for cost in self.costs(ranks))

    def seconds(self, ranks: int) -> float:
        """A wall time that should do."""
        prices = cache(partial(Prices.of, machine=self.machine(ranks)))
        return OLD_NODES * sum(
            max(
                times * (prices(method).alone if len(points) > 1 else prices(method).together)
                for method, times in points
            )
            for points in self._rounds(ranks)
        )

    def refuse(self, ranks: int) -> None:
        """As the command would, if so many ranks wouldn't do even with a node for each."""
        for method, times in self._parts:
            admit(method, self.machine(ranks), repeats=round(times))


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
    node_bytes = arguments.memory_per_node - _LAUNCHER_BYTES
    launcher = _launcher_words(arguments.launcher)
    work = _Work(inner, ranks, node_bytes)

    def layout(ranks: int, lean: bool) -> Job | None:
        def room(count: int) -> int:
            """The ranks that fit on a node, if there are this many in all."""
            if any(cost.objection(work.machine(count)) for cost in work.costs(count)):
                return 0
            by_memory = int(node_bytes // (_MEMORY_MARGIN * work.memory(count, lean)))
            return min(arguments.cores_per_node // work.threads, by_memory)

        nodes = arguments.nodes or ceil(ranks / max(room(ranks), 1))
        per_node = ceil(ranks / nodes)
        if per_node > room(nodes * per_node):
            return None
        memory = _MEMORY_MARGIN * work.memory(nodes * per_node, lean)
        return Job(
            command=[sys.executable, "-P", "-m", "pmps", *words],
            name=arguments.name,
            nodes=nodes,
            ranks_per_node=per_node,
            threads=work.threads,
            megabytes_per_node=ceil((per_node * memory + _LAUNCHER_BYTES) / MEBIBYTE),
            minutes=10 + ceil(work.seconds(nodes * per_node) / 60),
            requeue=inner.checkpoint is not None,
            account=arguments.account,
            partition=arguments.partition,
            launcher=launcher,
            checkpoint=str(inner.checkpoint or ""),
        )

    check_solver(work.options, arguments.ranks or arguments.nodes or 1)
    most = 1 if work.options.solver == "scipy" else _MOST_RANKS
    choices = [arguments.ranks] if arguments.ranks else [2**n for n in range(most.bit_length())]
    # The lean solver is the last resort, for where SLEPc's vectors fit nowhere.
    chosen, offers = _choose(layout(count, False) for count in choices)
    if chosen is None:
        chosen, offers = _choose(layout(count, True) for count in choices)
    if chosen is None:
        work.refuse(choices[-1])
        raise InputError(
            f"this run needs {format_bytes(work.memory(choices[-1], lean=True))} on each of "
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
