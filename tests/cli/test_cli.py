"""The command line: its keys, its messages and its exit codes."""

import json
import os
import pty
import re
import subprocess

import pytest
from commands import SMALL

import pmps
from pmps.cli.arguments import COMMANDS
from pmps.cli.doctor import parallel_findings
from pmps.flag_values import number_range


@pytest.mark.parametrize(
    ("command", "keys"),
    [
        (f"oes {SMALL}", ["entropy", "levels"]),
        (f"rses {SMALL} --window 6", ["entropy", "levels"]),
        ("pes laughlin --particles 4 --geometry sphere --na 2", ["entropy", "levels"]),
        ("amplitudes laughlin --particles 3 --geometry annulus", ["amplitudes"]),
        (
            f"transfer {SMALL} --eigenvalues 3 --momentum-difference -1",
            ["eigenvalues", "correlation_length"],
        ),
        (f"density {SMALL}", ["occupations", "density"]),
        (f"correlations {SMALL}", ["occupations", "pair_correlation", "structure_factor"]),
        ("scan rses laughlin --perimeter 9:13:1 --pmax 10", ["runs", "topological_entropy"]),
        ("scan transfer laughlin --perimeter 6:8:2 --pmax 3:4", ["runs"]),
        (f"energy {SMALL}", ["energy", "energy_error"]),
        ("overlap mr --perimeter 9 --pmax 3 --other-pmax 5", ["overlap", "overlap_error"]),
        ("info mr", ["sectors", "bond_dimension", "memory_bytes"]),
    ],
)
@pytest.mark.slow
def test_json_keys_tables_and_plots(cli, tmp_path, command, keys):
    code, out, _ = cli(f"{command} --json -o r.h5")
    document = json.loads(out)
    assert code == 0 and all(document[key] for key in keys)
    for level in document.get("levels", ()):
        assert set(level) == {"xi", "charge", "momentum", "field"}
    assert cli(f"{command} --plot a.svg")[1].count("\n") > 5
    assert cli("plot r.h5")[0] == 0
    assert (tmp_path / "r.png").read_bytes().startswith(b"\x89PNG") and (
        tmp_path / "a.svg"
    ).exists()


def test_oes_prints_what_it_promises(cli):
    code, out, errors = cli("oes mr --perimeter 25 --pmax 4")
    assert code == 0 and "too small" in errors and "\r" not in errors
    assert all(word in out for word in ("entropy", "residual", "floor", "CFT character", "kernel"))


def test_a_charge_that_the_spectrum_lacks_loses_nothing(cli, tmp_path):
    code, out, errors = cli(f"oes {SMALL} --charge 7 --renyi 0,inf -o a.json")
    assert code == 2 and "from -1, 0, 1" in errors and "n = inf" in out
    assert json.loads((tmp_path / "a.json").read_text())["renyi_error"]["0"] is None


def test_exact_amplitudes_are_fractions(cli):
    assert (
        json.loads(cli("amplitudes rr --particles 6 --exact --json")[1])["amplitudes"]["11011011"]
        == "-5/3"
    )
    assert cli("amplitudes rr --particles 6 --exact --configuration 11011011")[1] == "-5/3\n"


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("oes moore-reed --perimeter 9", "Did you mean 'moore-read'"),
        ("oes mr --perimeter 9 --filling 1/7.5", "no fraction"),
        ("oes mr --perimeter 9 --filling 2/5", "1/2, 1/4"),
        ("oes mr --perimeter 9 --filling 0", "1/2, 1/4"),
        ("oes mr --perimeter 9 --root 0111", r"0110 \(1\)"),
        ("oes mr --perimeter 9 --sector tau", r"01 \(sigma\)"),
        ("oes mr --perimeter 9 --root 0110 --sector psi", "only one of"),
        ("oes jack:r=4 --perimeter 9", "no minimal model"),
        ("oes jack --perimeter 9", "parameters"),
        ("oes mr", "needs its perimeter"),
        ("oes mr --perimeter -3", "--perimeter must be a finite number"),
        ("oes mr --perimeter nan", "finite"),
        ("oes mr --perimeter inf", "finite"),
        ("oes mr --perimeter 9 --pmax -1", "at least 0"),
        ("oes mr --perimeter 9 --pmax 2.5", "no whole number"),
        ("oes mr --perimeter 9 --pmax 100000", r"largest P_max that fits is \d\d"),
        ("oes mr --perimeter 9 --pmax 16 --memory 400MB", r"needs about \d+ MB.*fits is 1[45]"),
        ("oes mr --perimeter 9 --pmax 14 --operator assembled", "--operator blocks"),
        ("oes laughlin --particles 50", "largest P_max that fits"),
        ("info mr --pmax 100000", "largest P_max that fits"),
        (f"oes {SMALL} -o nowhere/a.h5", "can't be written"),
        (f"oes {SMALL} --plot .", "no picture format"),
        (f"oes {SMALL} -o a.xls", r"\.h5"),
        (f"oes {SMALL} -o a.h5 --checkpoint a.h5", "one file"),
        (f"oes {SMALL} --checkpoint nowhere/a", "can't be written"),
        (f"oes {SMALL} --cut 3", "for droplets"),
        ("oes superconformal:p=3,pp=6 --perimeter 9", "no superconformal minimal model"),
        ("oes superconformal:p=4,pp=8 --perimeter 9", "no superconformal minimal model"),
        ("oes superconformal:c=0 --perimeter 9", "c=0"),
        ("oes superconformal:c=7/10 --perimeter 9 --root 0100", "choose one with --sector"),
        ("amplitudes laughlin --root 1001010", "orbitals 3 to 5"),
        ("amplitudes mr --particles 5", "4 or 6"),
        ("amplitudes mr --particles 6 --root 110011", "holds 4 particles"),
        ("amplitudes laughlin --particles 30", r"[\d.]+e\+\d+ configurations.*--configuration"),
        ("amplitudes laughlin --particles 3000", "more than"),
        ("amplitudes mr --particles 4 --geometry disk --exact", "annulus"),
        ("oes laughlin --particles 4 --cut 10", "from 1 to 9"),
        ("pes laughlin --particles 4 --na 4", "from 1 to 3"),
        ("rses laughlin --particles 4 --geometry annulus", "no real space"),
        ("scan oes laughlin --perimeter 14:10:2", "backward"),
        ("scan oes laughlin --perimeter 10:14:0", "empty"),
        ("scan oes laughlin --perimeter 1:20:0.001", "10,000"),
        ("scan oes laughlin --perimeter 1:1000 --pmax 0:20", "10,000"),
        ("plot missing.h5", "can't be read"),
        (f"transfer {SMALL} --bra psi", r"010 \(1\)"),
        (f"transfer {SMALL} --momentum-difference 1/2", "-1, 0, 1"),
        (f"transfer {SMALL} --eigenvalues 100000", "holds only"),
        ("transfer laughlin --particles 4", "infinite cylinder"),
        (f"pes {SMALL} --pmax auto", "no entropy to converge"),
        ("info mr --pmax auto", "give a number"),
        (f"energy {SMALL} --interaction yukawa", "no interaction"),
        (f"overlap {SMALL} --checkpoint a", "keeps none"),
        (f"transfer {SMALL} --bra 1 --all-families", "only one of"),
        ("job oes mr --perimeter 9 --pmax 100000", "fits"),
        ("spectrum mr", "invalid choice"),
    ],
)
@pytest.mark.sampled
def test_bad_input_gets_one_message_and_exit_2(cli, tmp_path, command, cause):
    code, out, errors = cli(command)
    assert (code, out) == (2, "")
    assert re.search(cause, errors.splitlines()[-1]) and errors.count("pmps: error") == 1
    assert not os.listdir(tmp_path)


def test_the_apis_bad_input():
    import pmps

    droplet = pmps.System("laughlin", particles=3)
    with pytest.raises(pmps.InputError, match="from 0 to 6"):
        pmps.expectation(droplet, [("number", 7)])
    with pytest.raises(pmps.InputError, match="particles: 3 and 4"):
        pmps.overlap(droplet, pmps.System("mr", particles=4))


def test_a_solve_that_fails_exits_1_without_a_spectrum(cli, monkeypatch, tmp_path):
    monkeypatch.setattr("pmps.transfer.fixed_point._MOST_CELLS", 1)
    code, out, errors = cli("oes mr --perimeter 40 --pmax 7 -o a.h5")
    assert (code, out) == (1, "") and "didn't converge" in errors and not os.listdir(tmp_path)


@pytest.mark.slow
def test_auto_stops_where_memory_ends_and_gives_what_it_has(cli):
    code, out, errors = cli("oes mr --perimeter 25 --pmax auto --memory 190MB --json")
    document = json.loads(out)
    assert code == 1 and "memory ends" in errors and document["entropy_error"] > 1e-6
    assert document["parameters"]["p_max"] > 8


def test_an_interrupted_scan_keeps_its_points(cli, monkeypatch, tmp_path):
    import pmps
    from pmps.api import series

    def until_the_third(run, model, *rest, real=series.measure):
        if model.geometry.perimeter == 8:
            raise KeyboardInterrupt
        return real(run, model, *rest)

    monkeypatch.setattr(series, "measure", until_the_third)
    code, out, _ = cli("scan oes laughlin --perimeter 6:9 --pmax 3 -o scan.csv --json")
    kept = pmps.load(tmp_path / "scan.csv")
    assert code == 130 and kept.perimeter.tolist() == [6, 7] and not kept.finished
    assert len(json.loads(out)["runs"]) == 2


def test_ranges_include_their_ends():
    assert [float(value) for value in number_range("0.1:0.4:0.1,7")] == [0.1, 0.2, 0.3, 0.4, 7]


@pytest.mark.slow
@pytest.mark.parametrize("command", COMMANDS)
def test_help_shows_an_example_that_runs(cli, command):
    example = cli(f"{command} --help")[1].split("example:\n  pmps ")[1].strip()
    if command == "plot":
        cli(f"oes {SMALL} -o result.h5")
    code, _, errors = cli(example)
    assert example.startswith(command) and code == 0 and "too small" not in errors


def test_under_a_launcher_without_mpi_it_stops(shell, tmp_path):
    (tmp_path / "mpi4py.py").write_text("raise ImportError('not installed')")
    done = shell.run(f"oes {SMALL}", env=os.environ | {"PMI_SIZE": "2", "PMI_RANK": "0"})
    assert (done.returncode, done.stdout) == (2, "") and "pip install" in done.stderr
    assert "PMI_SIZE=2" in done.stderr and "PMPS_MPI=0" in done.stderr


def test_progress_on_a_terminal_is_one_changing_line(shell):
    ours, theirs = pty.openpty()
    subprocess.run(
        shell.words(f"oes {SMALL}"),
        cwd=shell.folder,
        stdout=subprocess.DEVNULL,
        stderr=theirs,
        check=True,
    )
    shown = os.read(ours, 10_000).decode()
    os.close(ours)
    os.close(theirs)
    assert shown.count("\r") > 2 and "\n" not in shown


def test_doctor_names_mismatches():
    def cures(libraries, launcher):
        return {finding.name for finding in parallel_findings(libraries, launcher) if finding.cure}

    good = {"MPI": "Open MPI 4.1.4", "PETSc": "3.18.5", "SLEPc": "3.18.2"}
    assert cures(good, "mpirun (Open MPI) 4.1.4") == set()
    assert cures(good | {"SLEPc": "3.20.0"}, "HYDRA build details:") == {"versions", "mpirun"}
    faults = {
        "numbers": "complex128",
        "indices": "64-bit",
        "wrong numbers": "…",
        "other MPI": "no MPI",
    }
    assert cures(good | faults, "Open MPI") == {"PETSc's numbers", "PETSc's MPI"}
    assert cures(good | {"error": "crashes"}, "Open MPI") == {"PETSc's start"}
    assert cures({"error": "no mpi4py"}, None) == {"MPI", "PETSc", "SLEPc", "mpirun"}


@pytest.mark.parametrize(
    ("command", "note"),
    [
        ("oes laughlin --particles 2 --geometry torus --cutoff 1e-8", "--cutoff is ignored"),
        ("pes laughlin --particles 3 --quasihole 1,0 --cutoff 1e-8", "--cutoff is ignored"),
        ("energy halperin:m=3,n=2 --particles 4 --quasihole up@0,0", "down particles have 1 more"),
        ("oes halperin:m=3,n=1 --particles 4 --sz -1", "up particles have 4 more"),
        ("oes mr --particles 2 --sector sigma --quasihole 1@1,0", "quasiholes on both poles"),
        ("energy laughlin --particles 3 --root 10010001 --perimeter 9", "no edge spectrum"),
        ("energy laughlin --particles 3 --perimeter 9", None),
        ("oes halperin:m=3,n=2 --particles 4 --quasihole up@1,0 --quasihole down@1,0", None),
    ],
)
def test_what_a_user_would_not_expect_gets_a_note(cli, command, note):
    code, out, errors = cli(f"{command} --json")
    warnings = json.loads(out)["warnings"]
    assert code == 0 and len(warnings) == bool(note)
    assert all(note in text and text in errors for text in warnings)


def test_auto_passes_the_levels_at_which_a_droplet_has_no_density_wave(cli):
    command = "energy laughlin --dispersion --particles 4 --json"
    exact, auto = (json.loads(cli(own)[1]) for own in (command, f"{command} --pmax auto"))
    assert auto["energy"] == pytest.approx(exact["energy"], abs=1e-10)


def test_the_second_state_of_an_overlap_may_have_its_own_shape(cli):
    torus = pmps.System("laughlin", particles=3, geometry="torus", aspect_ratio=1.5)
    command = "overlap laughlin --particles 3 --geometry torus --aspect-ratio 1.5 --json"
    found = json.loads(cli(f"{command} --other-perimeter 8 --other-flux 0.2")[1])["overlap"]
    other = pmps.System("laughlin", particles=3, geometry="torus", perimeter=8, flux=0.2)
    assert found == pytest.approx(pmps.overlap(torus, other)) and found < 0.999
    command = "overlap laughlin --particles 3 --perimeter 6 --other-geometry disk --json"
    document = json.loads(cli(command)[1])
    assert document["parameters"]["other"]["geometry"] == "disk" and not document["warnings"]


def test_a_complex_amplitude_in_json(cli):
    command = "amplitudes laughlin --particles 2 --geometry torus --angle 0.4 --json"
    expected = json.loads(cli(command)[1])["amplitudes"]
    root, other = list(expected)[:2]
    found = json.loads(cli(f"{command} --configuration {other}")[1])["amplitudes"][other]
    assert complex(*found) == pytest.approx(complex(*expected[other]) / complex(*expected[root]))
