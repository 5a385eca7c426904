"""Ranks deal out a scan's small points, and get what one process gets."""

import json

import pytest

import pmps

pytestmark = pytest.mark.mpi


def numbers(document):
    return [
        (own["at"], own["p_max"], pytest.approx(own["value"], abs=1e-9)) for own in document["runs"]
    ]


def ranks_on_points(document):
    return [len(own["run"]["ranks"]) for own in document["runs"]]


@pytest.mark.parametrize(
    "words",
    [
        "energy moore-read --particles 2:6 --thickness 0,1",
        "oes laughlin --perimeter 4:10 --pmax auto",
        "transfer laughlin --perimeter 7:12 --pmax auto --tolerance 1e-2",
        "oes laughlin --perimeter 6:7 --pmax 4 --cutoff 1e-4,1e-9",
        "density laughlin --particles 3 --geometry disk --quasihole 0:2:0.5,0",
        "energy laughlin --particles 3 --geometry torus --aspect-ratio 0.8:1.2:0.1",
    ],
)
def test_three_ranks_agree_with_one_process(shell, words):
    alone, dealt = (shell.json(f"scan {words}", ranks) for ranks in (0, 3))
    assert numbers(dealt) == numbers(alone) and dealt["warnings"] == alone["warnings"]
    assert 1 in ranks_on_points(dealt) and len(dealt["run"]["ranks"]) == 3


def test_all_ranks_work_on_a_large_point_and_with_slepc(shell):
    found = shell.json("scan oes moore-read --perimeter 14 --pmax 2,3,13", 2)
    assert ranks_on_points(found) == [1, 1, 2]
    assert ranks_on_points(
        shell.json("scan oes mr --perimeter 6:7 --pmax 2 --solver slepc", 2)
    ) == [2, 2]


def test_a_stopped_scan_keeps_its_file_and_resumes_on_other_ranks(shell):
    words = "scan energy laughlin --particles 2:5 --thickness 0:2 -o s.h5 --checkpoint c"
    script = f"""
        import os, signal, sys
        from pmps.cli.main import main
        from pmps.io.file_checkpoint import FileCheckpoint

        def save(self, name, *rest, real=FileCheckpoint.save):
            if "thickness=1" in name and "'particles': 4" in name:
                os.kill(os.getpid(), signal.SIGUSR1)
            real(self, name, *rest)

        FileCheckpoint.save = save
        sys.exit(main({words.split()}))
    """
    assert shell.script(script, 2).returncode == 75
    partial = pmps.load(shell.folder / "s.h5")
    assert not partial.finished and len(partial.runs) == 7
    done = shell.run(f"{words} --json", 3)
    resumed = json.loads(done.stdout)
    assert numbers(resumed) == numbers(shell.json(words.partition(" -o")[0]))
    assert resumed["runs"][6]["run"]["seconds"] == partial.runs[6].run["seconds"]
