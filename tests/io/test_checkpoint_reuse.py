"""A checkpoint never gives another request's numbers: a changed request is computed or refused."""

import json
import logging
import shutil
import signal
from dataclasses import replace

import frozen
import interface
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from paths import DATA

import pmps
from pmps import Options, System
from pmps.compression import sweeps
from pmps.io.file_checkpoint import FileCheckpoint

INFINITE = (
    "--root 001",
    "--sector 1+1",
    "--perimeter 4.5",
    "--pmax 3",
    "--filling 1/5",
    "--cutoff 1e-3",
)
DROPLET = "--geometry disk", "--particles 4", "--pmax 1", "--root 10010001", "--aspect-ratio 2"
PINNED = "--root 001", "--sector 1+1", "--quasihole 1,1", "--pmax 1"
AUTO = "--tolerance 1e-1", "--tolerance 1e-7", "--root 001"
COULOMB = (
    "--landau-level 1",
    "--thickness 1",
    "--gate-distance 2",
    "--interaction 1:1",
    "--interaction 5:1",
)
THIN, SMALL = "laughlin --perimeter 4 --pmax 2", "laughlin --particles 3"
RISING = "laughlin --perimeter 5 --pmax auto --tolerance 1e-3"
LAYERS = "halperin:m=3,n=1 --particles 4"

# Each request, with the flags that change it. A repeated flag overrides the first.
REQUESTS = {
    f"oes {THIN}": (*INFINITE, "--particles 3"),
    f"oes {SMALL}": (*DROPLET, "--cut 2"),
    f"oes {RISING}": AUTO,
    f"oes {THIN} --quasihole 0,0": PINNED,
    f"rses {THIN}": (*INFINITE, "--window 1"),
    f"rses {THIN} --cutoff 1e-8": (*INFINITE, "--window 1"),
    f"rses {SMALL} --method mps --pmax 3": (*DROPLET, "--cut 3", "--window 1", "--method listing"),
    f"pes {THIN}": INFINITE,
    f"pes {SMALL} --method mps": (*DROPLET, "--na 2"),
    "pes laughlin --geometry torus --particles 3": (
        "--angle 0.4",
        "--flux 0.3",
        "--aspect-ratio 2",
        "--all-sectors",
    ),
    f"amplitudes {SMALL}": (*DROPLET, "--exact", "--configuration 0110001"),
    f"density {SMALL}": DROPLET,
    f"density {THIN} --quasihole 0,0": PINNED,
    "density mr --particles 4 --quasihole 0.5,0 --quasihole 1,0 --quasihole 2,0 --quasihole 2.5,0 --pmax 2": (
        "--channel psi", "--sector psi"
    ),
    f"correlations {THIN}": (*INFINITE, "--distance 40"),
    f"energy {THIN}": (*INFINITE, *COULOMB, "--dispersion"),
    f"energy {RISING}": (*AUTO, "--interaction 3:100"),
    f"energy {THIN} --quasihole 0,0 --interaction 1:1": (*PINNED, "--interaction 3:1"),
    f"energy {LAYERS}": ("--sz 1", "--layer-distance 1", "--interaction 1:1 --interlayer 0:1"),
    "transfer mr --perimeter 5 --pmax 2": (
        "--sector psi", "--bra sigma", "--eigenvalues 2", "--all-families", "--momentum-difference 1",
        "--charge-difference 1",
    ),
    "transfer halperin:m=3,n=1 --perimeter 5 --pmax 1": ("--spin-difference 1",),
    f"braid {THIN} --separation 1.5": (*INFINITE, "--separation 2", "--quasiholes 4", "--quasihole-type 1+2"),
    "braid mr --perimeter 4 --pmax 1 --separation 1.5": ("--channel psi", "--sector psi"),
    "topology laughlin --perimeter 10:14:2 --tolerance 0.5": ("--tolerance 0.1", "--pmax 3", "--perimeter 10:14:1"),
    f"scan oes {RISING} --perimeter 4:5:1": (*AUTO, "--perimeter 4:6:1"),
    f"scan rses {THIN} --perimeter 4:5:1": ("--root 001", "--window 1", "--pmax 1:2", "--tolerance 1"),
    f"scan transfer {THIN} --perimeter 4:5:1": ("--root 001", "--eigenvalues 2", "--cutoff 1e-3"),
    f"scan braid {THIN} --separation 1:2:1": ("--root 001", "--separation 1:3:1"),
    "scan braid laughlin --perimeter 4 --separation 1 --pmax auto --tolerance 5e-3": (
        "--tolerance 2e-2", "--root 001"
    ),
}  # fmt: skip
CHANGES = [(request, change) for request, changes in REQUESTS.items() for change in changes]


def outcome(cli, command):
    """The exit code, and the numbers."""
    code, out, _ = cli(f"{command} --json")
    found = frozen.digest(json.loads(out or "{}"))
    return code, {path: own for path, own in found.items() if "/run/" not in path}


def assert_fresh_or_refused(cli, command):
    code, found = outcome(cli, f"{command} --checkpoint c")
    if code != 2:
        fresh_code, fresh = outcome(cli, command)
        assert code == fresh_code
        assert found == {path: frozen.close(values) for path, values in fresh.items()}
    return code


def check_reuse(cli, folder, monkeypatch, request, change, writes):
    """The first run ends after so many writes, if it has that many."""

    def save(self, *arguments, real=FileCheckpoint.save):
        if next(left, None) == 0:
            signal.raise_signal(signal.SIGUSR1)
        real(self, *arguments)

    for file in folder.glob("c*"):
        file.unlink()
    left = reversed(range(writes))
    with monkeypatch.context() as patch:
        patch.setattr(FileCheckpoint, "save", save)
        assert cli(f"{request} --checkpoint c --checkpoint-every 0")[0] in (0, 75)
    assert_fresh_or_refused(cli, f"{request} {change}")


@settings(max_examples=12, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.sampled_from(CHANGES), st.integers(1, 30))
def test_a_stopped_run_and_one_changed_argument(cli, tmp_path, monkeypatch, case, writes):
    check_reuse(cli, tmp_path, monkeypatch, *case, writes)


@pytest.mark.slow
@pytest.mark.parametrize(("command", "change"), CHANGES)
def test_a_finished_run_and_each_changed_argument(cli, tmp_path, monkeypatch, command, change):
    check_reuse(cli, tmp_path, monkeypatch, command, change, writes=0)


def test_every_argument_that_enters_a_result_is_changed():
    shown = (
        "-h --help --json -o --output --plot --quiet --charge --xi-max --momentum-max --lz --renyi"
        " --convergence"
    )
    how = "--operator --solver --kernel --threads --memory --max-hours --checkpoint --checkpoint-every"
    how += " --skip-rungs"
    other_spellings = "--root-file --interaction-file --pseudopotentials --count"
    passive = f"{shown} {how} {other_spellings}".split()
    commands = {request.split()[0] for request in REQUESTS}
    offered = {words[-1] for flag in interface.flags() if (words := flag.split())[1] in commands}
    offered = {flag for flag in offered if not flag.startswith("--other-")}  # an overlap keeps none
    assert offered - set(passive) <= {word for _, change in CHANGES for word in change.split()}


@pytest.mark.slow
def test_a_braid_that_was_stopped_on_a_finer_path(cli, tmp_path, monkeypatch):
    request = "scan braid laughlin --perimeter 5 --separation 2 --pmax auto --tolerance 1e-3"
    for writes in (4, 40, 70):
        check_reuse(cli, tmp_path, monkeypatch, request, "--tolerance 2e-2", writes)


def test_numbers_from_a_cutoff_that_ran_out_of_memory(tmp_path, monkeypatch):
    system = System("laughlin", perimeter=9, p_max=7, cutoff=1e-10)
    kept = replace(system, options=Options(checkpoint=tmp_path / "c"))
    with monkeypatch.context() as patch:
        run = sweeps.CellSweeps.run
        patch.setattr(sweeps.CellSweeps, "run", lambda self, fits: run(self, lambda *_: False))
        coarse = pmps.energy(kept, {3: 1.0}, with_error=True)
    assert coarse.run["converged"] is False
    right = pmps.energy(system, {3: 1.0})
    assert abs(pmps.energy(kept, {3: 1.0}) - right) < 1e-3 * abs(coarse.value - right)


def test_another_theory_of_the_same_name(tmp_path):
    def system(slip):
        class Edited(pmps.Family):
            fields, dimensions = ising.fields, staticmethod(ising.dimensions)

            def matrix_elements(self, level, world):
                psi = [own.copy() for own in ising.matrix_elements(level, world).psi]
                psi[0][1:] *= slip
                return pmps.MatrixElements(psi)

        state, options = pmps.State("mine", "1/2", [Edited()]), Options(checkpoint=tmp_path / "c")
        return System(state, perimeter=6, p_max=2, options=options)

    ising = pmps.MinimalModel(3, 4).simple_current_family((1, 1), "ab")
    first = pmps.oes(system(0.9)).entropy
    assert pmps.oes(system(0.9)).entropy == pytest.approx(first, abs=1e-12)
    with pytest.raises(pmps.InputError, match="theory is"):
        pmps.oes(system(1.0))


@pytest.mark.parametrize(
    ("name", "change", "repeats"),
    [
        ("cutoff", "", False),
        ("quasihole", "", False),
        ("quasihole", "--root 001", False),
        ("scan", "", False),
        ("scan", "--tolerance 1e-8", True),
    ],
)
@pytest.mark.sampled
def test_the_latest_releases_checkpoints(cli, tmp_path, caplog, name, change, repeats):
    shutil.copy(DATA / f"1adec2f/{name}.checkpoint", tmp_path / "c")
    command = f"{interface.CHECKPOINTED[name]} {change}"
    with caplog.at_level(logging.INFO, "pmps"):
        assert cli(f"{command} --checkpoint c")[0] == 0
    assert "resuming from c" in caplog.text
    assert ("building the matrix elements" in caplog.text and name == "scan") == repeats
    assert name != "quasihole" or "solving for" not in caplog.text
    resumed, fresh = (
        json.loads(cli(f"{command} --json {own}")[1]) for own in ("--checkpoint c", "")
    )
    resumed, fresh = (frozen.values_of(frozen.digest(own)) for own in (resumed, fresh))
    # A finished point is taken as it is, without rungs.
    assert resumed == {path: frozen.close(fresh[path]) for path in resumed}
