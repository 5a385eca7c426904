"""Job scripts, run by bash with stand-ins for SLURM's commands. test_cluster.py has a real one."""

import json
import os
import signal
import subprocess

import pytest
from commands import LONG, LONG_ENTROPY, SMALL, wait_for
from paths import TOP

from pmps.io import slurm
from pmps.io.slurm import Job, job_script

TEMPLATES = TOP / "job_templates"


@pytest.mark.parametrize(
    "text",
    [
        "a b",
        "it's",
        '"; touch bad; "',
        "$(touch bad)",
        "`touch bad`\\",
        "x\n#SBATCH --nodes=9\ntouch bad",
    ],
)
@pytest.mark.sampled
def test_users_text_stays_text_in_a_job(cli, tmp_path, text):
    name = text.replace("\n", " ")
    plain = cli(f"job oes {SMALL}")[1]
    assert (
        cli(["job", "--name", name, "-o", "job.sh", "oes", *SMALL.split(), "-o", f"{text}.h5"])[0]
        == 0
    )
    script = (tmp_path / "job.sh").read_text()
    assert len(script.splitlines()) == len(plain.splitlines())
    subprocess.run(["bash", "job.sh"], cwd=tmp_path, check=True, capture_output=True)
    assert sorted(os.listdir(tmp_path)) == sorted(["job.sh", f"{text}.h5"])
    assert cli(["job", "--account", "a\nb", "oes", *SMALL.split()])[0] == 2


def test_the_help_of_a_job_s_command(cli):
    assert cli("job oes --help") == cli("oes --help")


def test_a_job_is_sized_by_the_estimate(cli):
    job = json.loads(cli("job --json oes mr --perimeter 25 --pmax 24")[1])
    ranks = job["nodes"] * job["ranks_per_node"]
    needed = json.loads(cli(f"info mr --pmax 24 --ranks {ranks} --json")[1])["memory_bytes"]
    assert (
        job["nodes"] > 1
        and needed < job["nodes"] * job["megabytes_per_node"] * 2**20 < 1.3 * needed
    )


def test_a_job_stops_growing_where_ranks_stop_paying(cli):
    job = json.loads(cli("job --json oes mr --perimeter 25 --pmax 25")[1])
    *_, before, chosen, beyond = job["trade"]
    assert chosen["chosen"] and chosen["nodes"] == job["nodes"] <= 16
    assert (
        chosen["minutes"] < 0.75 * before["minutes"]
        and beyond["minutes"] > 0.75 * chosen["minutes"]
    )
    assert "node hours" in job["script"]


def test_a_job_is_costed_for_the_ranks_that_it_gets(cli):
    rounded, exact = (
        json.loads(cli(f"job --json --nodes 8 {ranks} oes mr --perimeter 25 --pmax 23")[1])
        for ranks in ("", "--ranks 8")
    )
    assert [row["ranks"] for row in rounded["trade"]][:2] == [8, 16]
    assert rounded["trade"][0]["minutes"] == exact["minutes"]


def test_the_launcher_is_the_users_choice(cli, tmp_path):
    words = ["job", "--ranks", "4", "--launcher", "srun --mpi=pmix '$(x)'", "oes", *SMALL.split()]
    with start_job(tmp_path, cli(words)[1], srun='echo "$@" >&2') as job:
        assert job.communicate(timeout=60)[1].startswith("--mpi=pmix $(x) -n 4 ")
    assert cli(["job", "--launcher", "'", "oes", *SMALL.split()])[0] == 2


def start_job(folder, script, **programs):
    for name, text in (programs | {"scontrol": 'echo "$@" > requeued'}).items():
        (folder / name).write_text(f"#!/bin/bash\n{text}\n")
        (folder / name).chmod(0o755)
    variables = {"PATH": f"{folder}:{os.environ['PATH']}", "SLURM_JOB_ID": "7", "SLURM_NTASKS": "2"}
    pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
    return subprocess.Popen(
        ["bash", "-c", script], cwd=folder, env=os.environ | variables, text=True, **pipes
    )


@pytest.mark.parametrize("source", ["written", "one_node.sh", "several_nodes.sh", "requeue.sh"])
@pytest.mark.parametrize(
    ("launcher", "inherited", "seen"),
    [
        ("mpiexec", None, "unset"),
        ("mpiexec", "5", "unset"),
        ("./mpiexec -launcher-exec /usr/bin/srun", None, "unset"),
        ("srun --mpi=pmix", None, "3"),
        ("./srun", "5", "3"),
        ("env A=b srun", None, "3"),
    ],
)
def test_only_srun_is_told_a_tasks_cores(monkeypatch, tmp_path, source, launcher, inherited, seen):
    """mpiexec starts one daemon on each node by srun, and its ranks share that task's cores."""
    if source == "written":
        sizes = {"nodes": 2, "ranks_per_node": 2, "threads": 3, "megabytes_per_node": 1}
        job = Job(["pmps"], "name", **sizes, minutes=1, requeue=False, launcher=launcher.split())
        script = job_script(job)
    else:
        script = (TEMPLATES / source).read_text().replace("=(mpiexec)", f"=({launcher})")
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "3")
    monkeypatch.delenv("SRUN_CPUS_PER_TASK", raising=False)
    if inherited:
        monkeypatch.setenv("SRUN_CPUS_PER_TASK", inherited)
    tell = 'echo "${SRUN_CPUS_PER_TASK-unset}" >&2'
    with start_job(tmp_path, script, mpiexec=tell, srun=tell) as started:
        assert started.communicate(timeout=60)[1] == f"{seen}\n"


def test_the_templates_share_their_shell_text_with_written_jobs():
    fixed = {
        template.name: template.read_text().split("# ---- to here ----\n\n")[1]
        for template in TEMPLATES.glob("*.sh")
    }
    launch = '"${launcher[@]}" -n "$SLURM_NTASKS" pmps "${run[@]}"'
    assert fixed["one_node.sh"] == f"{slurm._SETTINGS}{launch}\n"
    assert fixed["several_nodes.sh"].startswith(slurm._SETTINGS + launch)
    assert fixed["requeue.sh"] == (
        f'{slurm._SETTINGS}{slurm._START}{launch} --checkpoint "$checkpoint" &\n{slurm._REQUEUE}'
    )


@pytest.mark.parametrize("source", ["written", "template"])
@pytest.mark.slow
def test_a_launcher_that_a_signal_would_kill(cli, tmp_path, source):
    """Intel's mpirun is a shell script, which hands no signal on."""
    script = cli(f"job --ranks 2 {LONG}")[1]
    if source == "template":
        script = (
            (TEMPLATES / "requeue.sh")
            .read_text()
            .replace("pmax 15", "pmax 13")
            .replace("requeue.ckpt", "run.ckpt")
        )
    with start_job(tmp_path, script, mpiexec='shift 2; "$@"; exit $?') as job:
        wait_for(job, "solving")
        job.send_signal(signal.SIGUSR1)
        assert "stopped by a signal" in job.communicate(timeout=60)[1]
    assert job.returncode == 75 and (tmp_path / "requeued").read_text() == "requeue 7\n"
    assert json.loads(cli(f"{LONG} --json")[1])["entropy"] == LONG_ENTROPY


@pytest.mark.parametrize(
    ("work", "requeued", "status"),
    [
        ("touch c; echo busy >&2; until [ -e requeued ]; do sleep 0.1; done", True, 75),
        ("echo busy >&2; until [ -e c.stop ]; do sleep 0.1; done; exit 75", False, 75),
        ("touch c; echo busy >&2; until [ -e c.stop ]; do sleep 0.1; done", False, 0),
    ],
    ids=["never stops", "gains nothing", "finishes"],
)
@pytest.mark.sampled
def test_when_a_job_requeues(tmp_path, work, requeued, status):
    sizes = {"nodes": 1, "ranks_per_node": 1, "threads": 1, "megabytes_per_node": 1, "minutes": 1}
    script = job_script(Job(["work"], "name", **sizes, requeue=True, checkpoint="c"))
    with start_job(tmp_path, script.replace("patience=11", "patience=2"), work=work) as job:
        wait_for(job, "busy")
        job.send_signal(signal.SIGUSR1)
        job.communicate(timeout=60)
    assert (job.returncode, (tmp_path / "requeued").exists()) == (status, requeued)
