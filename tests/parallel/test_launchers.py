"""Which environments make a process an MPI rank, and what MPI and PETSc may then do to it."""

import json
import os
import subprocess

import pytest
from commands import SMALL

from pmps.errors import InputError
from pmps.parallel.launch import find_launch

STEP = "SLURM_STEP_NUM_TASKS=4 SLURM_PROCID=2"


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ("", None),
        (
            "OMPI_COMM_WORLD_SIZE=3 OMPI_COMM_WORLD_RANK=1 PMIX_RANK=1",
            ("OMPI_COMM_WORLD_SIZE=3", 1, 3),
        ),
        ("PMIX_RANK=1 PMIX_NAMESPACE=prterun-a@1", ("PMIX_RANK=1", 1, None)),
        ("PMI_ID=1 PMI_PORT=a:1", ("PMI_ID=1", 1, None)),
        ("PALS_RANKID=5", ("PALS_RANKID=5", 5, None)),
        (STEP, ("SLURM_STEP_NUM_TASKS=4", 2, 4)),
        (f"{STEP} PMI_SIZE=9 PMI_RANK=7 MPI_LOCALNRANKS=3", ("PMI_SIZE=9", 7, 9)),
        ("SLURM_STEP_NUM_TASKS=1 PMI_SIZE=1 PMI_RANK=0", None),
        ("SLURM_STEP_NUM_TASKS=1 PMIX_RANK=0 PMIX_NAMESPACE=slurm.pmix.7.0", None),
        (f"{STEP} PMPS_MPI=0", None),
        ("PMPS_MPI=1", ("PMPS_MPI=1", None, None)),
    ],
)
def test_launchers_are_recognised(monkeypatch, variables, expected):
    monkeypatch.setattr("os.environ", dict(word.split("=") for word in variables.split()))
    assert find_launch() == expected


def test_a_mistyped_switch_is_refused(monkeypatch, cli):
    monkeypatch.setenv("PMPS_MPI", "off")
    with pytest.raises(InputError, match="PMPS_MPI must be 0"):
        find_launch()
    assert cli(f"oes {SMALL}")[0] == 2


def test_a_leftover_rank_silences_nothing(shell):
    version, run = (
        shell.run(c, env=os.environ | {"PALS_RANKID": "1"}) for c in ("--version", f"oes {SMALL}")
    )
    assert version.stdout.startswith("pmps ")
    assert run.returncode == 2 and "PALS_RANKID=1" in run.stderr and "PMPS_MPI=0" in run.stderr


def test_windows_is_told_at_import(shell):
    assert "WSL" in shell.script("import sys; sys.platform = 'win32'; import pmps").stderr


@pytest.mark.mpi
def test_a_launcher_that_gives_no_size(shell):
    hydra = "HYDRA" in subprocess.check_output(["mpirun", "--version"], text=True)
    # Without its two variables, Open MPI's mpirun looks like prterun.
    how = ["-pmi-port"] if hydra else ["env", "-uOMPI_COMM_WORLD_SIZE", "-uOMPI_COMM_WORLD_RANK"]
    words = ["mpirun", "-n", "2", *how, *shell.words(f"oes {SMALL} --json")]
    assert len(json.loads(subprocess.check_output(words, timeout=60))["run"]["ranks"]) == 2


@pytest.mark.mpi
def test_the_switch_under_a_real_launcher(shell):
    command = f"oes {SMALL} --json"
    forced, alone = (shell.run(command, 2, env=os.environ | {"PMPS_MPI": on}) for on in "10")
    assert len(json.loads(forced.stdout)["run"]["ranks"]) == 2
    assert alone.stdout.count('"SciPy"') == 2


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("call", "level"),
    [
        ("main()", "FUNNELED"),
        ("pmps.oes(pmps.System('laughlin', perimeter=5, p_max=2))", "SERIALIZED"),
    ],
)
def test_mpi_is_asked_for_no_more_threading_than_needed(shell, call, level):
    script = f"""
        import pmps
        from pmps.cli.main import main
        {call}
        from mpi4py import MPI
        assert MPI.Query_thread() == MPI.THREAD_{level}
    """
    done = shell.script(script, 2, f"oes {SMALL}")
    assert done.returncode == 0, done.stderr


@pytest.mark.mpi
def test_json_stays_one_document_when_libraries_talk(shell):
    script = """
        import ctypes, sys
        from pmps.cli.main import main

        class Noisy:
            def find_spec(self, name, *_):
                if name == "mpi4py.MPI":
                    ctypes.CDLL(None).printf(b"UCX WARN")  # stays in C's buffer until the end

        sys.meta_path.insert(0, Noisy())
        sys.exit(main())
    """
    variables = os.environ | {"PETSC_OPTIONS": "-log_view"}
    variables.pop("PYTHONUNBUFFERED", None)
    done = shell.script(script, 2, f"oes {SMALL} --json", env=variables)
    assert json.loads(done.stdout)["run"]["solver"] == "SLEPc"
    assert "UCX WARN" in done.stderr and "EPSSolve" in done.stderr
