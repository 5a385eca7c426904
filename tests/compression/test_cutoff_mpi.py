"""The cutoff on real ranks, with PETSc and SLEPc."""

import json

import pytest
from commands import wait_for
from conftest import Shell

pytestmark = pytest.mark.mpi

EVERYTHING = """
    import json, numpy as np, pmps
    from pmps.parallel.launch import launched_rank

    def system(name, perimeter, p_max, **more):
        return pmps.System(name, perimeter=perimeter, p_max=p_max, cutoff=1e-12, **more)

    large, small = system("moore-read", 20, 13), system("gaffnian", 8, 5, filling="2/3")
    values = {
        "entropy": pmps.oes(large).entropy,
        "levels": pmps.oes(large).xi[:20],
        "no mirror": pmps.oes(system("read-rezayi:k=4", 12, 5)).entropy,
        "one state": pmps.oes(system("laughlin", 9, 0)).entropy,
        "rses": pmps.rses(system("moore-read", 8, 7)).entropy,
        "transfer": np.abs(pmps.transfer_matrix(system("moore-read", 14, 7)).eigenvalue[:3]),
        "density": pmps.density(small).occupations,
        "energy": pmps.energy(system("laughlin", 6, 5), "coulomb"),
        "canonical": pmps.canonical_form(small).compress(1e-6).discarded,
    }
    run = dict(pmps.oes(large).run)
    if launched_rank() == 0:
        values = {name: np.asarray(value).tolist() for name, value in values.items()}
        print(json.dumps({"run": run, "values": values}))
"""


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    return json.loads(Shell(tmp_path_factory.mktemp("serial")).script(EVERYTHING, 0).stdout)


@pytest.mark.parametrize("ranks", [2, 3])
def test_ranks_agree_with_one_process(shell, serial, ranks):
    done = shell.script(EVERYTHING, ranks)
    assert done.returncode == 0, done.stderr
    found = json.loads(done.stdout)
    assert found["run"]["solver"] == "SLEPc" and found["run"]["residual"] < 1e-10
    for name, expected in serial["values"].items():
        assert found["values"][name] == pytest.approx(expected, abs=1e-8), name


def test_ranks_hold_their_own_share_and_hand_out_petsc_matrices(shell):
    done = shell.script(
        """
        from dataclasses import replace
        import numpy as np, pmps
        from pmps.api.call import open_run
        from pmps.api.resolve import model_of
        from pmps.methods.needs import Needs
        from pmps.methods.cutoff import CompressedFixedPoints

        system = pmps.System("moore-read", perimeter=18, p_max=20, cutoff=1e-9)
        with open_run("test", system, {}) as run:
            method = CompressedFixedPoints(model_of(system), Needs())
            held = run.ranks.collect(method.solve(run).compression.own_bytes)
        assert max(held) < 0.45 * sum(held), held
        alone = pmps.operators(replace(system, options=pmps.Options(comm="self", solver="scipy")))
        for shared, own in zip(pmps.operators(system), alone, strict=True):
            assert shared.getType() == "mpiaij" and shared.getSize() == own.shape
            assert np.isclose(shared.norm(), np.linalg.norm(own.data), rtol=1e-3)
        """,
        3,
    )
    assert done.returncode == 0, done.stderr


def test_sweeps_resume_on_other_ranks(shell):
    command = "oes moore-read --perimeter 25 --pmax 13 --cutoff 1e-12 --checkpoint c"
    with shell.start(command, 2) as process:
        wait_for(process, "finding the states")
        (shell.folder / "c.stop").touch()
        process.communicate()
    assert process.returncode == 75
    done = shell.run(f"{command} --json", 3)
    assert "resuming" in done.stderr
    assert json.loads(done.stdout)["entropy"] == pytest.approx(4.379088605650, abs=3e-7)


ROWS = """
    import json, numpy as np, pmps
    from dataclasses import replace
    from pmps.parallel.launch import launched_rank

    droplet = pmps.System("moore-read", particles=8, p_max=7, cutoff=1e-7)
    pair = [(0, 1), (1, 2), (6, 0)]
    pinned = pmps.System("read-rezayi", perimeter=8, p_max=3, cutoff=1e-8, quasiholes=pair)
    pinned = replace(pinned, options=pmps.Options(skip_rungs=True, threads=2))
    hop = [("create", 0), ("annihilate", 2)]
    values = {
        "droplet": pmps.oes(droplet).xi[:10],
        "its error": pmps.density(droplet).occupations_error,
        "its cut": pmps.rses(replace(droplet, particles=4, p_max=2), method="mps").entropy,
        "quasiholes": pmps.oes(pinned).xi[:6],
        "their hop": [(own := pmps.expectation(pinned, hop)).real, own.imag],
        "all states": pmps.oes(replace(pinned, cutoff=None)).xi[:6],
    }
    if launched_rank() == 0:
        print(json.dumps({name: np.asarray(value).tolist() for name, value in values.items()}))
"""


def test_droplets_and_quasiholes_agree_on_three_ranks(shell):
    alone, shared = (shell.script(ROWS, ranks) for ranks in (0, 3))
    assert shared.returncode == 0, shared.stderr
    for name, expected in json.loads(alone.stdout).items():
        assert json.loads(shared.stdout)[name] == pytest.approx(expected, abs=1e-7), name


def test_ranks_share_a_quasihole_s_matrix_elements(shell):
    done = shell.script(
        """
        import pmps
        options = pmps.Options(skip_rungs=True)
        system = pmps.System("moore-read", perimeter=5, p_max=6, quasiholes=[(0, 0)], options=options)
        shares = [own["neutral_share"] for own in pmps.oes(system).run["ranks"]]
        assert max(shares) < 0.7, shares
        """,
        2,
    )
    assert done.returncode == 0, done.stderr
