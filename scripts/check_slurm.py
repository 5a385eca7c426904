"""Start a private SLURM of two nodes on loopback, submit every job template, and check the results.

It needs root, two cores, pmps with MPI, and Debian's slurmctld, slurmd, slurm-client and
slurm-wlm-basic-plugins. The daemons authenticate nobody, so they run in a network namespace of
their own, which has only the loopback device.
"""

import os
import pty
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pmps

TEMPLATES = Path(__file__).resolve().parent.parent / "job_templates"
NODES = ("node1", "node2")
PATIENCE = 90
AWKWARD_NAME = """it's "a" $(touch pwned) \\ #1"""
# The project's reference entropies, with the accuracy to which they are known.
EXPECTED = {
    "one_node.h5": (4.379088605650, 1e-9),
    "several_nodes.h5": (4.379088605650, 1e-9),
    "array_L8.h5": (1.0411273836, 1e-7),
    "array_L12.h5": (1.822098284, 1e-7),
    "requeue.h5": (4.384413462303, 1e-9),
    f"{AWKWARD_NAME}.h5": (4.379088605650, 1e-9),
}
CONFIGURATION = """\
ClusterName=pmps
SlurmctldHost={host}(127.0.0.1)
AuthType=auth/none
CredType=cred/none
# A requeued job waits until its credential has expired, by default for two minutes.
AuthInfo=cred_expire=5
ProctrackType=proctrack/linuxproc
TaskPlugin={task_plugin}
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_Core_Memory
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0,sched_interval=1
CommunicationParameters=NoAddrCache
SlurmUser=root
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool-%n
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd-%n.pid
SlurmctldLogFile={folder}/slurmctld.log
SlurmdLogFile={folder}/slurmd-%n.log
NodeName=node1 NodeHostname={host} NodeAddr=127.0.0.1 Port=16818 CPUs=2 RealMemory=4000
NodeName=node2 NodeHostname={host} NodeAddr=127.0.0.1 Port=16819 CPUs=2 RealMemory=4000
PartitionName=all Nodes=node1,node2 Default=YES
"""
TELL_CORES = f"""\
#!{sys.executable}
import os
with open(f"cores.{{os.environ['SLURMD_NODENAME']}}.{{os.getpid()}}", "w") as file:
    print(*os.sched_getaffinity(0), file=file)
"""


def output(*command: str | Path) -> str:
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout.strip()


def wait_until(condition: Callable[[], bool], what: str) -> None:
    deadline = time.monotonic() + PATIENCE
    while not condition():
        if time.monotonic() > deadline:
            logs = [*Path().glob("*.out"), *Path().glob("*.log")]
            sys.exit("\n".join([*(log.read_text()[-1500:] for log in logs), f"timed out: {what}"]))
        time.sleep(0.05)


@contextmanager
def cluster(folder: Path, task_plugin: str) -> Iterator[None]:
    """The controller and both nodes' daemons."""
    host = socket.gethostname().split(".")[0]
    configuration = CONFIGURATION.format(host=host, folder=folder, task_plugin=task_plugin)
    (folder / "slurm.conf").write_text(configuration)
    os.environ["SLURM_CONF"] = str(folder / "slurm.conf")
    with ExitStack() as cleanup:
        for command in (["slurmctld", "-D"], *(["slurmd", "-D", "-N", node] for node in NODES)):
            daemon = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
            cleanup.enter_context(daemon)
            cleanup.callback(daemon.terminate)
        cleanup.callback(subprocess.run, ["scancel", "--partition=all"])
        wait_until(
            lambda: output("sinfo", "-h", "-t", "idle", "-o", "%D") == "2", "the nodes start"
        )
        yield


def submit(script: Path) -> str:
    return output("sbatch", "--parsable", script)


def drain() -> None:
    wait_until(lambda: not output("squeue", "-h"), "the jobs end")


def stop_and_requeue(script: Path) -> None:
    """Send the wall time's warning early, and see the job queue again and resume."""
    job = submit(script)
    log = Path(f"slurm-{job}.out")
    wait_until(lambda: log.exists() and "solving" in log.read_text(), f"{script.name} starts")
    output("scancel", "--batch", "--signal=USR1", job)
    wait_until(lambda: output("squeue", "-h", "-j", job, "-o", "%T") == "PENDING", "it is requeued")
    drain()
    if "resuming from" not in log.read_text():
        sys.exit(f"{script.name} didn't resume:\n{log.read_text()}")


def check_shell_and_job_in_a_step() -> None:
    """A shell of several tasks is no MPI rank, and nor is a job that was submitted from it."""
    command = "pmps oes laughlin --perimeter 8 --pmax 5 --json -o"
    in_shell = f"{command} shell.json; sbatch --mem=1G -n1 --wrap '{command} submitted.json'"
    ours, terminal = pty.openpty()
    step = ["srun", "-n2", "--mem=1G", "--mpi=pmi2", "--pty", "bash", "-c", in_shell]
    subprocess.run(step, stdin=terminal, stdout=terminal, check=True, timeout=PATIENCE)
    os.close(ours)
    os.close(terminal)
    drain()
    for name in ("shell.json", "submitted.json"):
        if not Path(name).exists() or pmps.load(name).run["solver"] != "SciPy":
            sys.exit("\n".join([*(log.read_text() for log in Path().glob("*.out")), f"no {name}"]))


def check_that_ranks_have_their_cores() -> None:
    """With two ranks on each node, a stand-in for pmps tells which cores each rank may use."""
    stand_in = Path("stand-in/pmps").absolute()
    stand_in.parent.mkdir()
    stand_in.write_text(TELL_CORES)
    stand_in.chmod(0o755)
    # The submitting shell's SRUN_CPUS_PER_TASK reaches the job, and must do no harm either.
    variables = [f"PATH={stand_in.parent}{os.pathsep}{os.environ['PATH']}", "SRUN_CPUS_PER_TASK=1"]
    shape = ["--ntasks-per-node=2", "--cpus-per-task=1", "--output=cores.out"]
    output("env", *variables, "sbatch", *shape, TEMPLATES / "several_nodes.sh")
    drain()
    for node in NODES:
        ranks = [file.read_text().split() for file in Path().glob(f"cores.{node}.*")]
        if len(ranks) != 2 or len(set().union(*ranks)) < 2:
            log = Path("cores.out").read_text()
            sys.exit(f"{log}{node} should have two ranks on two cores, but they have {ranks}")
    print("the ranks on both nodes have their cores")


def check() -> None:
    check_shell_and_job_in_a_step()
    for template in sorted(TEMPLATES.glob("*.sh")):
        if "--requeue" in template.read_text():
            stop_and_requeue(template)
        else:
            submit(template)
            drain()
    command = ["oes", "mr", "--perimeter=25", "--pmax=13", "--checkpoint=c", f"-o{AWKWARD_NAME}.h5"]
    output("pmps", "job", "--name", AWKWARD_NAME, "--ranks=2", "-o", "written.sh", *command)
    stop_and_requeue(Path("written.sh"))
    if (
        AWKWARD_NAME not in output("squeue", "-h", "-t", "all", "-o", "%j")
        or Path("pwned").exists()
    ):
        sys.exit("the job's name didn't stay text")
    for name, (entropy, tolerance) in EXPECTED.items():
        if not Path(name).exists():
            sys.exit("\n".join([*(log.read_text() for log in Path().glob("*.out")), f"no {name}"]))
        result = pmps.load(name)
        if not isinstance(result, pmps.Spectrum) or abs(result.entropy - entropy) > tolerance:
            sys.exit(f"{name} is wrong:\n{result}")
        print(f"{name}: right, on {len(result.run['ranks'])} × {result.run['threads']}")


def main() -> None:
    if "--inside" not in sys.argv:
        sys.exit(subprocess.call(["unshare", "--net", sys.executable, __file__, "--inside"]))
    output("ip", "link", "set", "lo", "up")
    # With 127.0.0.1 alone, glibc takes IPv4 for unconfigured and resolves no address for SLURM.
    output("ip", "address", "add", "127.0.0.2/8", "dev", "lo")
    os.environ |= {
        "PATH": os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"], "/usr/sbin"]),
        "OMPI_ALLOW_RUN_AS_ROOT": "1",
        "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
        # Both nodes are one machine, which can only talk to itself over loopback.
        "OMPI_MCA_oob_tcp_if_include": "lo",
        "OMPI_MCA_btl_tcp_if_include": "lo",
        "OMPI_MCA_btl": "tcp,self",
        "OMPI_MCA_hwloc_base_binding_policy": "none",
    }
    # Both nodes share this machine's cores, so jobs that compute run faster unconfined.
    for task_plugin, checks in (
        ("task/affinity", check_that_ranks_have_their_cores),
        ("task/none", check),
    ):
        with tempfile.TemporaryDirectory() as folder:
            os.chdir(folder)
            with cluster(Path(folder), task_plugin):
                checks()


if __name__ == "__main__":
    main()
