"""Real ranks, PETSc and SLEPc. Nothing here is skipped: without them, these tests fail."""

import json
import os
import re
import signal
import time

import psutil
import pytest
from commands import ENTROPY, LONG, LONG_ENTROPY, wait_for
from paths import SUPPORT
from solves import dense_leading_value, small_system

import pmps

pytestmark = pytest.mark.mpi

EVERYTHING = """
    import json, numpy as np, pmps
    from pmps import Options, System
    from pmps.parallel.launch import launched_rank

    large = System("moore-read", perimeter=25, p_max=12)
    small = System("gaffnian", filling="2/3", perimeter=9, p_max=4)
    droplet = System("moore-read", root="110011001010001", particles=7, geometry="disk")
    assembled = System("read-rezayi:k=4", perimeter=12, p_max=3, options=Options(operator="assembled"))
    values = {
        "large": pmps.oes(large).xi[:30],
        "entropy": pmps.oes(large).entropy,
        "dense": pmps.oes(System("gaffnian", perimeter=18, p_max=9, options=Options(kernel="dense"))).entropy,
        "blocks": pmps.oes(System("read-rezayi:k=4", perimeter=12, p_max=3)).entropy,
        "assembled": pmps.oes(assembled).entropy,
        "one block": pmps.oes(System("laughlin", perimeter=9, p_max=0)).entropy,
        "one block, assembled": pmps.oes(System("laughlin", filling="1", perimeter=9, p_max=0, options=assembled.options)).entropy,
        "thin": pmps.oes(System("moore-read", perimeter=2, p_max=11)).xi[:4] / 100,
        "rses": pmps.rses(System("moore-read", perimeter=8, p_max=8)).entropy,
        "pes": [pmps.pes(small).entropy, pmps.pes(droplet).entropy],
        "graded": pmps.pes(System("laughlin", particles=6, perimeter=7.5), method="mps").xi[:40],
        "error": pmps.oes(large).entropy_error,
        "droplet": pmps.oes(droplet).entropy,
        "amplitudes": pmps.amplitudes(droplet).amplitude,
        "transfer": np.abs(pmps.transfer_matrix(System("moore-read", perimeter=16, p_max=8)).eigenvalue),
        "dense transfer": np.abs(pmps.transfer_matrix(System("laughlin", perimeter=9, p_max=4)).eigenvalue),
        "density": pmps.density(small).occupations,
        "correlations": pmps.correlations(System("laughlin", perimeter=5, p_max=4)).pair_correlation,
        "hop": pmps.expectation(large, [("create", 0), ("create", 3), ("annihilate", 2), ("annihilate", 1)]),
        "overlap": pmps.overlap(*(System(s, particles=4) for s in ("jack:r=6", "superconformal:c=1"))),
        "scan": pmps.scan("oes", System("laughlin"), perimeters=[8, 9], p_maxes=[3, 4]).value,
        "canonical": pmps.canonical_form(small).compress(1e-8).discarded,
    }
    solver = pmps.oes(large).run["solver"]
    if launched_rank() == 0:
        print(json.dumps({"solver": solver, "values": {k: np.asarray(v).tolist() for k, v in values.items()}}))
"""


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    from conftest import Shell

    return json.loads(Shell(tmp_path_factory.mktemp("serial")).script(EVERYTHING, 0).stdout)


@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_one_script_gives_the_same_numbers_on_any_ranks(shell, serial, ranks):
    done = shell.script(EVERYTHING, ranks)
    assert done.returncode == 0, done.stderr
    found = json.loads(done.stdout)
    assert (serial["solver"], found["solver"]) == ("pmps", "SLEPc")
    for name, expected in serial["values"].items():
        assert found["values"][name] == pytest.approx(expected, abs=1e-10), name
    assert found["values"]["assembled"] == pytest.approx(found["values"]["blocks"], abs=1e-10)


def test_the_headline(shell):
    document = shell.json("oes moore-read --perimeter 25 --pmax 15 --plot oes.png -o oes.h5", 2)
    assert document["entropy"] == pytest.approx(4.384413462303, abs=1e-9)
    assert (document["run"]["solver"], document["run"]["method"]) == (
        "SLEPc",
        "preconditioned Davidson",
    )
    assert sorted(path.name for path in shell.folder.iterdir()) == ["oes.h5", "oes.png"]


def test_slepc_runs_the_whole_descent(shell):
    command = "oes moore-read --perimeter 25 --pmax 13"
    done, plain = shell.run(f"{command} --json -eps_monitor", 2), shell.json(command, 2)
    watched = json.loads(done.stdout)
    residuals = [float(text) for text in re.findall(r"EPS nconv=0.*\((\S+)\)$", done.stderr, re.M)]
    assert residuals[0] > 1e-2 and residuals[-1] < 1e-6
    assert watched["entropy"] == LONG_ENTROPY
    # Krylov-Schur needs more than 30.
    assert watched["run"]["unit_cells"] == plain["run"]["unit_cells"] < 28


@pytest.mark.parametrize(
    "option",
    ["-eps_ncv 9", "-eps_nev 2", "-eps_type gd", "-eps_type jd", "-eps_gd_minv 4", "-bv_type vecs"],
)
def test_an_option_keeps_the_preconditioned_solve(shell, option):
    document = shell.json(f"oes moore-read --perimeter 25 --pmax 12 {option}", 2)
    assert document["entropy"] == pytest.approx(
        shell.json("oes mr --perimeter 25 --pmax 12")["entropy"], abs=1e-9
    )
    named = option.split()[1] if "eps_type" in option else "preconditioned Davidson"
    assert document["run"]["method"] == named


@pytest.mark.parametrize("source", ["variable", "options file", ".petscrc", "script"])
def test_petscs_own_options_act_as_flags_do(shell, source):
    option = "-EPS_type arnoldi"
    (shell.folder / (".petscrc" if source == ".petscrc" else "options")).write_text(f"{option}\n")
    variable = {"variable": option, "options file": "-options_file options"}.get(source, "")
    script = f"""
        import json, pmps
        from pmps.parallel.launch import launched_rank
        from pmps.parallel.petsc import find_debian_packages
        if {source == "script"}:
            find_debian_packages()
            import petsc4py
            petsc4py.init(["script", *{option.split()}])
            from petsc4py import PETSc

        def solve(flags):
            options = pmps.Options(slepc_options=flags)
            result = pmps.oes(pmps.System("mr", perimeter=25, p_max=10, options=options))
            return result.run["method"], result.run["unit_cells"], result.entropy

        found = [solve(flags) for flags in ("", "-eps_type gd", "", "-eps_type arnoldi")]
        if launched_rank() == 0:
            print(json.dumps(found))
    """
    done = shell.script(script, 2, env=os.environ | {"PETSC_OPTIONS": variable})
    assert done.returncode == 0, done.stderr
    methods, cells, entropies = zip(*json.loads(done.stdout))
    assert methods == ("arnoldi", "gd", "arnoldi", "arnoldi")
    assert cells[0] == cells[2] == cells[3] and entropies == (ENTROPY,) * 4


def test_options_from_the_environment_get_room_and_blame(shell):
    command = "oes moore-read --perimeter 25 --pmax 10 --json"
    roomy, wrong = (
        shell.run(command, 2, env=os.environ | {"PETSC_OPTIONS": options})
        for options in ("-eps_gd_minv 4", "-eps_type nonsense")
    )
    assert roomy.returncode == 0, roomy.stderr
    assert json.loads(roomy.stdout)["run"]["method"] == "preconditioned Davidson"
    assert wrong.returncode == 2 and "PETSC_OPTIONS" in wrong.stderr


@pytest.mark.parametrize(
    ("name", "perimeter", "p_max"), [("gaffnian", 40, 10), ("mr", 50, 11), ("laughlin", 300, 14)]
)
def test_a_poor_start_does_not_stall_slepc(shell, name, perimeter, p_max):
    command = f"oes {name} --perimeter {perimeter} --pmax {p_max}"
    slepc, lean = shell.json(command, 2), shell.json(command)
    assert slepc["run"]["method"] == "preconditioned Davidson"
    assert slepc["run"]["unit_cells"] < 2 * lean["run"]["unit_cells"]
    assert slepc["entropy"] == pytest.approx(lean["entropy"], abs=1e-8)


LOWERED = """
    import json, logging, pmps
    from pmps.linalg import slepc_solver
    from pmps.parallel.launch import launched_rank
    slepc_solver._LARGEST_INT32 = {limit}
    system = pmps.System("mr", perimeter=25, p_max=13, options=pmps.Options(memory_bytes={memory}))
    spectrum = pmps.oes(system)
    try:
        length = pmps.transfer_matrix(pmps.System("mr", perimeter=16, p_max=8)).correlation_length
        pmps.transfer_matrix(system) if {limit} < 1e6 else None
    except pmps.TooLargeError as error:
        length = str(error)
    if launched_rank() == 0:
        print(json.dumps(spectrum.run | dict(entropy=spectrum.entropy, length=length, text=str(spectrum))))
"""


@pytest.mark.parametrize(
    ("limit", "memory", "reason"),
    [(2**31, 370e6, "is available"), (300_000, None, "32-bit indices"), (1_000_000, None, None)],
)
def test_the_lean_solver_takes_over_only_where_it_must(shell, limit, memory, reason):
    done = shell.script(LOWERED.format(limit=limit, memory=memory and int(memory)), 2)
    assert done.returncode == 0, done.stderr
    run = json.loads(done.stdout)
    assert run["entropy"] == LONG_ENTROPY and run["solver"] == ("pmps" if reason else "SLEPc")
    assert reason in run["text"] if reason else run["solver_reason"] is None
    if limit < 1e6:
        assert "--with-64-bit-indices" in run["length"] and "largest P_max" in run["length"]
    else:
        alone = pmps.transfer_matrix(pmps.System("mr", perimeter=16, p_max=8))
        assert run["length"] == pytest.approx(alone.correlation_length, abs=1e-8)


def test_no_message_is_longer_than_mpi_can_count(shell):
    done = shell.script(
        """
        import numpy as np
        from mpi4py import MPI
        from mpi4py.util import pkl5
        from pmps.parallel import messages
        from pmps.parallel.ranks import Ranks

        class Limited(MPI.Intracomm):
            def allgather(self, value):
                assert len(MPI.pickle.dumps(value)) < 1000
                return super().allgather(value)

        pkl5._bigmpi.blocksize = messages._LARGEST_IN_ONE_ROUND = 900
        ranks = Ranks(MPI.COMM_WORLD)
        ranks._messages = Limited(ranks._messages)
        make = lambda rank: [None, "x" * 5000, np.arange(7001.0)][rank]
        for value, rank in zip(ranks.collect(make(ranks.rank)), range(3), strict=True):
            assert np.array_equal(value, make(rank))
        for rank, part in enumerate(ranks.deal([np.full(999, 3 * ranks.rank + to) for to in range(3)])):
            assert (part == 3 * rank + ranks.rank).all()
    """,
        3,
    )
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    "state", ["read-rezayi --sector epsilon", "read-rezayi:k=4", "superconformal:c=1/3"]
)
def test_ranks_share_the_neutral_matrix_elements(shell, state):
    command = f"oes {state} --perimeter 9 --pmax 6"
    document = shell.json(command, 2)
    assert all(0.3 < rank["neutral_share"] < 0.7 for rank in document["run"]["ranks"])
    assert document["entropy"] == pytest.approx(shell.json(command)["entropy"], abs=1e-10)


def test_slepc_ends_on_the_leading_eigenvector(shell):
    cases = [
        (name, sector, perimeter)
        for name, sector in (("laughlin", 0), ("moore-read", -1), ("gaffnian", 0), ("jack:r=5", 1))
        for perimeter in (2, 7, 18, 60)
    ]
    done = shell.script(
        f"""
        import json, sys
        sys.path.insert(0, {str(SUPPORT)!r})
        from solves import small_system, solve
        from pmps.transfer import fixed_point
        from pmps.parallel.launch import launched_rank
        fixed_point.COARSENING, fixed_point._FEWEST_TILES_TO_PRECONDITION = 2, 0
        found = [solve(small_system(*case, 4)) for case in {cases}]
        if launched_rank() == 0:
            print(json.dumps(found))
    """,
        2,
    )
    assert done.returncode == 0, done.stderr
    values, methods = zip(*json.loads(done.stdout))
    expected = [dense_leading_value(small_system(*case, 4)) for case in cases]
    assert values == pytest.approx(expected, rel=1e-8)
    assert methods.count("preconditioned Davidson") > len(cases) / 2


def test_slepc_on_the_thinnest_cylinders(shell):
    """Krylov-Schur breaks down there. The fixed point is the root alone, and ξ is L/π."""
    done = shell.script(
        """
        from math import pi
        import pmps
        for perimeter, p_max in ((0.5, 5), (0.8, 4), (1, 4)):
            system = pmps.System("mr", filling="1", perimeter=perimeter, p_max=p_max)
            found = pmps.transfer_matrix(system, all_families=True)
            assert abs(found.correlation_length * pi / perimeter - 1) < 1e-12
        for perimeter in (0.7, 0.8):
            system = pmps.System("laughlin", filling="1/4", perimeter=perimeter, p_max=8)
            assert pmps.oes(system).entropy < 1e-12
    """,
        2,
    )
    assert done.returncode == 0, done.stderr


def test_the_operators_are_distributed_and_can_be_saved(shell):
    done = shell.script(
        """
        import numpy as np, pmps
        system = pmps.System("laughlin", perimeter=9, p_max=4)
        matrices = pmps.operators(system, save="c.petsc")
        from petsc4py import PETSc
        viewer, size = PETSc.Viewer().createBinary("c.petsc"), pmps.info(system).bond_dimension
        for matrix in matrices:
            assert matrix.getType() == "mpiaij" and matrix.getLocalSize()[0] < matrix.getSize()[0] == size
            assert PETSc.Mat().load(viewer).norm() == matrix.norm()
        PETSc.Sys.Print([matrix.norm() for matrix in matrices])
    """,
        3,
    )
    assert done.returncode == 0, done.stderr
    import pmps

    ours = pmps.operators(pmps.System("laughlin", perimeter=9, p_max=4))
    assert json.loads(done.stdout) == pytest.approx(
        [(c.data**2).sum() ** 0.5 for c in ours], rel=1e-12
    )


def test_the_plan_on_paper_counts_the_bytes_that_are_sent(shell):
    done = shell.script(
        """
        import pmps
        from pmps.api.resolve import model_of
        from pmps.methods.needs import Needs
        from pmps.methods.infinite import FixedPoints
        from pmps.api.call import open_run
        from pmps.linalg.tiles import TILE_BYTES
        from pmps.transfer.cost import cell_work
        from pmps.transfer.fixed_point import diagonal_cell
        system = pmps.System("moore-read", perimeter=25, p_max=13)
        with open_run("test", system, {}) as run:
            method = FixedPoints(model_of(system), Needs())
            cell = diagonal_cell(run, method.chain(run), 0, False)
            sent = sum(int(exchange.send[0].sum()) for step in cell._steps for exchange in step.products._exchanges)
            ratio = TILE_BYTES * max(run.ranks.collect(sent)) / cell_work(method.graph, method.sizes, run.ranks.size).bytes_sent
            assert 0.95 < ratio < 1.05, ratio
            share = cell.layout.size / sum(run.ranks.collect(cell.layout.size))
            assert share < 1.2 / run.ranks.size
    """,
        4,
    )
    assert done.returncode == 0, done.stderr


def test_slepcs_own_options(shell):
    base = "oes laughlin --perimeter 15 --pmax 6 --json"
    for options in (
        "-eps_type arnoldi -eps_monitor",
        "-eps_tol 1e-3",
        "--operator assembled -eps_ncv 30",
    ):
        done = shell.run(f"{base} {options}", 2)
        assert json.loads(done.stdout)["entropy"] == pytest.approx(1.72737911232, abs=1e-9)
        assert ("EPS nconv" in done.stderr) == ("monitor" in options)
    done = shell.run(f"{base} -eps_type nonsense", 2)
    assert done.returncode == 2 and "nonsense" in done.stderr and "Traceback" not in done.stderr


def test_a_spectral_transformation_on_the_assembled_operator(shell):
    options = "--operator assembled -st_type sinvert -eps_target 9 -eps_target_magnitude"
    document = shell.json(f"oes laughlin --perimeter 15 --pmax 6 {options}", 1)
    assert document["entropy"] == pytest.approx(1.72737911232, abs=1e-9)


@pytest.mark.parametrize(
    "command",
    ["oes mr --perimeter 25 --pmax 12", "oes mr --perimeter 25 --pmax 5 --operator assembled"],
)
def test_no_convergence_exits_1_without_a_spectrum(shell, command):
    done = shell.run(f"{command} -eps_max_it 1 -eps_ncv 6 -eps_mpd 6", 2)
    assert (done.returncode, done.stdout) == (1, "") and done.stderr.count("didn't converge") == 1


@pytest.mark.parametrize(
    "command",
    ["oes nonsense --perimeter 9", "oes mr --perimeter 9 -o nowhere/a.h5", "oes mr --pmax x"],
)
def test_bad_input_is_said_once(shell, command):
    done = shell.run(command, 3)
    assert (
        done.returncode == 2
        and done.stderr.count("pmps: error") == 1
        and "Traceback" not in done.stderr
    )


@pytest.mark.parametrize(
    "front", ["main(sys.argv[1:])", "pmps.oes(pmps.System('mr', perimeter=25, p_max=12))"]
)
def test_an_error_on_one_rank_ends_all(shell, front):
    done = shell.script(
        f"""
        import sys, pmps
        from pmps.cli.main import main
        from pmps.parallel.launch import launched_rank
        from pmps.transfer.cell import Cell
        def fail_inside_slepc(self, *vectors, real=Cell.apply):
            if launched_rank() == 1 and self.layout.unknowns > 1e5 and self.applications == 4:
                raise RuntimeError("planted")
            real(self, *vectors)
        Cell.apply = fail_inside_slepc
        sys.exit({front})
    """,
        3,
        "oes mr --perimeter 25 --pmax 12",
    )
    assert (done.returncode, done.stdout) == (1, "") and "planted" in done.stderr


@pytest.mark.parametrize(("stop", "ranks"), [("signal", 3), ("kill one rank", 0)])
def test_a_stopped_run_resumes_on_other_ranks(shell, stop, ranks):
    with shell.start(f"{LONG} --checkpoint-every 0", 2) as process:
        wait_for(process, "solving")
        rank = psutil.Process(process.pid).children(recursive=True)[-1]
        while not (shell.folder / "run.ckpt").exists():
            assert process.poll() is None
            time.sleep(0.005)
        rank.send_signal(signal.SIGUSR1 if stop == "signal" else signal.SIGKILL)
        assert process.communicate(timeout=60)[0].count("entropy") == 0
    assert process.returncode == 75 if stop == "signal" else process.returncode != 0
    done = shell.run(f"{LONG} --json", ranks)
    assert (
        json.loads(done.stdout)["entropy"] == LONG_ENTROPY
        and done.stderr.count("resuming from") == 1
    )


def test_doctor_finds_everything(shell):
    for ranks in (0, 2):
        assert not any(finding["cure"] for finding in shell.json("doctor", ranks).values())
