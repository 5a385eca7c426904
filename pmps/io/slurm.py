"""SLURM job scripts. Users' text is quoted, for sbatch in its lines and for bash in the others."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass

from pmps.errors import InputError, Interrupted

_WARNING_SECONDS = 300


@dataclass(frozen=True)
class Job:
    """What a job asks SLURM for. `requeue` is for a command that keeps a checkpoint."""

    command: Sequence[str]
    name: str
    nodes: int
    ranks_per_node: int
    threads: int
    megabytes_per_node: int
    minutes: int
    requeue: bool
    account: str | None = None
    partition: str | None = None


def shell_word(text: str) -> str:
    """One word for bash, on one line."""
    if text.isprintable():
        return shlex.quote(text)
    return "$'" + "".join(f"\\x{byte:02x}" for byte in text.encode(errors="surrogateescape")) + "'"


def _directive(option: str, value: str | int) -> str:
    text = str(value)
    if not text or not text.isprintable():
        raise InputError(
            f"the job's {option} {text!r} is empty or holds a line break or a control character, "
            "which an #SBATCH line can't; write it without"
        )
    if not all(character.isalnum() or character in "-_:@." for character in text):
        text = '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'
    return f"#SBATCH --{option}={text}"


def job_script(job: Job) -> str:
    """The script, to be submitted with sbatch from the folder in which it is to run."""
    options = {
        "job-name": job.name,
        "account": job.account,
        "partition": job.partition,
        "nodes": job.nodes,
        "ntasks-per-node": job.ranks_per_node,
        "cpus-per-task": job.threads,
        "mem": f"{job.megabytes_per_node}M",
        "time": f"{job.minutes // 60}:{job.minutes % 60:02d}:00",
    }
    lines = ["#!/bin/bash", *(_directive(k, v) for k, v in options.items() if v is not None)]
    command, ranks = " ".join(map(shell_word, job.command)), job.nodes * job.ranks_per_node
    if ranks > 1:
        command = f"mpirun -n {ranks} --bind-to {'none' if job.threads > 1 else 'core'} {command}"
    if not job.requeue:
        return "\n".join([*lines, "", command, ""])
    warning = min(_WARNING_SECONDS, job.minutes * 15)
    lines += [
        f"#SBATCH --signal=B:USR1@{warning}",
        "#SBATCH --requeue",
        "#SBATCH --open-mode=append",
    ]
    return "\n".join(lines) + (
        "\n\n# Before the wall time, pmps writes its checkpoint, and the job queues again.\n"
        f"{command} &\n"
        "run=$!\n"
        "trap 'kill -USR1 \"$run\"' USR1\n"
        'while wait "$run"; status=$?; kill -0 "$run" 2>/dev/null; do :; done\n'
        f'if [ "$status" -eq {Interrupted.exit_code} ]; then scontrol requeue "$SLURM_JOB_ID"; fi\n'
        'exit "$status"\n'
    )
