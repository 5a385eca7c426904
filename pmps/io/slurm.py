"""SLURM job scripts. Users' text is quoted, for sbatch in its lines and for bash in the others."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass

from pmps.errors import InputError

_WARNING_SECONDS = 300
# No launcher's flag is understood by all, but each ignores the others' variables.
_SETTINGS = """\
# SLURM has confined the job already. Bound more tightly, ranks may not start or use their threads.
export OMPI_MCA_hwloc_base_binding_policy=none PRTE_MCA_hwloc_default_binding_policy=none
# Only srun needs this. Under mpiexec, it would confine each further node to one task's cores.
unset SRUN_CPUS_PER_TASK
for word in "${launcher[@]}"; do
    case ${word##*/} in
        srun) export SRUN_CPUS_PER_TASK=${SLURM_CPUS_PER_TASK:-1} ;;
        mpiexec* | mpirun*) break ;;
    esac
done
"""
_START = """\
stamp() { stat -c '%i %y' -- "$checkpoint" 2>/dev/null; }
before=$(stamp) deadline=
rm -f -- "$checkpoint.stop"
# At SLURM's warning, this file asks pmps to write its checkpoint and exit with 75.
trap 'touch -- "$checkpoint.stop"; deadline=$((SECONDS + patience))' USR1
"""
_REQUEUE = """\
running=$! status=75
overdue() { [ -n "$deadline" ] && [ "$SECONDS" -ge "$deadline" ]; }
# A step that can't be interrupted, such as a long diagonalisation, is given up.
while kill -0 "$running" 2>/dev/null && ! overdue; do sleep 0.2; done
kill -0 "$running" 2>/dev/null || { wait "$running"; status=$?; }
if [ "$status" -eq 75 ] && [ "$(stamp)" != "$before" ]; then
    scontrol requeue "$SLURM_JOB_ID"
elif [ "$status" -eq 75 ]; then
    echo "not requeued: the checkpoint didn't advance, so ask for a longer wall time" >&2
    wait
fi
exit "$status"
"""


@dataclass(frozen=True)
class Job:
    """What a job asks SLURM for. `requeue` is for a command that keeps the `checkpoint`."""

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
    launcher: Sequence[str] = ("mpiexec",)
    checkpoint: str = ""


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


def job_script(job: Job, remarks: Sequence[str] = ()) -> str:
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
    ranks = job.nodes * job.ranks_per_node
    settings, command = "", " ".join(map(shell_word, job.command))
    if ranks > 1:
        settings = f"launcher=({' '.join(map(shell_word, job.launcher))})\n{_SETTINGS}"
        command = f'"${{launcher[@]}}" -n {ranks} {command}'
    comments = [f"# {remark}" for remark in remarks]
    if not job.requeue:
        return "\n".join([*lines, "", *comments, settings + command, ""])
    warning = min(_WARNING_SECONDS, job.minutes * 15)
    lines += [
        f"#SBATCH --signal=B:USR1@{warning}",
        "#SBATCH --requeue",
        "#SBATCH --open-mode=append",
        "",
        *comments,
        f"checkpoint={shell_word(job.checkpoint)} patience={warning * 3 // 4}",
    ]
    return "\n".join(lines) + f"\n{settings}{_START}{command} &\n{_REQUEUE}"
