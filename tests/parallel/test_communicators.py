"""Ranks that disagree, that work in groups or alone, and scripts that manage MPI themselves."""

import json
import subprocess

import pytest

import pmps

pytestmark = pytest.mark.mpi

PRELUDE = """
import copy, json, pickle, sys, time
from dataclasses import replace
from mpi4py import MPI
import pmps
from pmps import Options, System

everyone, rank = MPI.COMM_WORLD, MPI.COMM_WORLD.rank

def cylinder(perimeter=12, p_max=9, **options):
    return System("mr", perimeter=perimeter, p_max=p_max, options=Options(**options))

def report(value):
    values = everyone.gather(value)
    if rank == 0:
        print(json.dumps(values))
"""


def reports(shell, text, ranks):
    done = shell.script(text, ranks, prelude=PRELUDE)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def entropy(perimeter):
    return pytest.approx(
        pmps.oes(pmps.System("mr", perimeter=perimeter, p_max=9)).entropy, abs=1e-9
    )


def test_ranks_that_disagree_are_told_how(shell):
    differences = {
        "perimeter is 12.0 on rank 0 and 13.0 on rank 2": "pmps.oes(cylinder(12 + odd))",
        "p_max is": "pmps.info(cylinder(p_max=4 + odd))",
        "the call is oes on rank 0 and density": "(pmps.density if odd else pmps.oes)(cylinder())",
        "cut is": "pmps.oes(droplet, cut=3 + odd)",
        "na is": "pmps.pes(droplet, na=1 + odd)",
        "exact is": "pmps.amplitudes(System('mr', particles=4), exact=odd)",
        "configuration is": "pmps.amplitude(droplet, ['110011', '101101'][odd])",
        "operators is": "pmps.expectation(droplet, [('number', int(odd))])",
        "interaction is": "pmps.energy(droplet, [0, 1 + odd])",
        "second.geometry is": "pmps.overlap(droplet, replace(droplet, geometry=['sphere', 'disk'][odd]))",
        "perimeters is": "pmps.scan('oes', cylinder(), perimeters=[8, 9 + odd])",
        "5.0, 6.0, 9.0] on rank 0": "pmps.scan('oes', cylinder(), perimeters=[*(1 + n / 9 for n in range(20)), 5, 6, 9 + odd])",
        "perimeters must be": "pmps.scan('oes', cylinder(), perimeters=[None if odd else 9])",
        "cut must be": "pmps.oes(droplet, cut=0.5 if odd else 3)",
        "bra is": "pmps.transfer_matrix(cylinder(), bra=['1', 'psi'][odd])",
        "kernel is": "pmps.canonical_form(cylinder(kernel=['auto', 'dense'][odd]))",
        "checkpoint is": "pmps.operators(cylinder(checkpoint=f'{odd}.ckpt'))",
        "state is": "pmps.oes(replace(droplet, state=pmps.State('own', 1 / (2 + 2 * odd), [ising])))",
    }
    script = f"""
        odd, droplet, messages = rank == 2, System("mr", particles=4), []
        ising = pmps.MinimalModel(3, 4).simple_current_family((1, 1), "ab")
        for call in {list(differences.values())}:
            try:
                eval(call)
            except pmps.InputError as error:
                messages.append(str(error))
        report([messages, pmps.oes(cylinder(threads=1 + odd)).entropy])
    """
    for messages, afterwards in reports(shell, script, 3):
        assert len(messages) == len(differences) and afterwards == entropy(12)
        for difference, message in zip(differences, messages):
            assert difference in message and "COMM_SELF" in message


@pytest.mark.parametrize(
    ("flags", "difference"),
    [
        ("--perimeter 13", "--perimeter is 12.0 on rank 0 and 13.0 on rank 1"),
        ("--perimeter 12 -o a.h5", "--output is None on rank 0"),
        ("--perimeter twelve", "twelve"),
    ],
)
def test_command_lines_that_disagree(shell, flags, difference):
    first, second = (shell.words(f"oes mr {own}", 1) for own in ("--perimeter 12", flags))
    done = subprocess.run(
        [*first, ":", *second[1:]], cwd=shell.folder, capture_output=True, text=True, timeout=60
    )
    assert (done.returncode, done.stdout) == (2, "") and done.stderr.count(difference) == 1


def test_each_rank_and_each_group_may_work_alone(shell):
    script = """
        def facts(system):
            result = pmps.oes(system)
            return [result.entropy, len(result.run["ranks"]), result.run["solver"]]

        # PETSc starts on one rank first, and the others must not wait for it later.
        first = facts(cylinder(9, comm=MPI.COMM_SELF)) if rank == 1 else None
        together = facts(cylinder(12))
        alone = facts(pickle.loads(pickle.dumps(cylinder(10 + rank, comm=MPI.COMM_SELF))))
        group = everyone.Split(rank % 2, -rank)
        system = copy.deepcopy(cylinder(10 + rank % 2, comm=group))
        matrix = pmps.operators(replace(system, p_max=3))[1]
        report([first, together, alone, facts(system), matrix.getComm().size])
    """
    for rank, (first, together, alone, grouped, size) in enumerate(reports(shell, script, 3)):
        assert first == ([entropy(9), 1, "SLEPc"] if rank == 1 else None)
        assert together == [entropy(12), 3, "SLEPc"] and alone == [entropy(10 + rank), 1, "SLEPc"]
        assert grouped == [entropy(10 + rank % 2), size, "SLEPc"] and size == 2 - rank % 2


def test_ranks_with_different_pasts_and_many_calls(shell):
    """MPICH has about 2,000 communicators, so each call must give its own back."""
    script = """
        used = cylinder()
        pmps.oes(used)
        value = pmps.oes(used if rank else copy.copy(used)).entropy
        for _ in range(1100):
            pmps.info(System("laughlin", p_max=0))
        report([value, pmps.oes(used).entropy])
    """
    assert reports(shell, script, 2) == [[entropy(12)] * 2] * 2


@pytest.mark.parametrize("comm", ["everyone", "everyone.Dup()"])
def test_threads_that_call_in_another_order_on_each_rank(shell, comm):
    script = f"""
        from concurrent.futures import ThreadPoolExecutor

        comms = [{comm} for _ in range(3)]

        def late(perimeter):
            time.sleep(0.05 * abs(perimeter - 10 - 2 * rank))
            return pmps.oes(cylinder(perimeter, comm=comms[perimeter - 10])).entropy

        with ThreadPoolExecutor(3) as pool:
            report(list(pool.map(late, [10, 11, 12])))
    """
    assert reports(shell, script, 2) == [[entropy(10), entropy(11), entropy(12)]] * 2


def test_a_rank_says_what_it_waits_for(shell):
    script = """
        from pmps.parallel import meeting
        meeting._SECONDS_BEFORE_NOTICE = 0.1
        everyone.barrier()
        time.sleep(0 if rank else 3)
        pmps.density(cylinder(p_max=0))
    """
    done = shell.script(script, 2, prelude=PRELUDE)
    assert done.returncode == 0 and "rank 1 of 2 has waited" in done.stderr
    assert "to call density too" in done.stderr and "COMM_SELF" in done.stderr


def test_saving_on_all_ranks_or_on_any_one(shell):
    script = """
        result = pmps.oes(cylinder())
        result.save("all.h5")
        if rank == 1:
            result.save("one.csv")
        report(pmps.load("all.h5").entropy)
    """
    assert reports(shell, script, 3) == [entropy(12)] * 3
    assert pmps.load(shell.folder / "one.csv").entropy == entropy(12)
    assert sorted(path.name for path in shell.folder.iterdir()) == [
        "all.h5",
        "one.csv",
        "script.py",
    ]


@pytest.mark.parametrize("options", ["None", "pmps.Options(comm=MPI.COMM_SELF)"])
def test_mpi4pys_pool(shell, options):
    (shell.folder / "farm.py").write_text(f"""
from mpi4py import MPI
from mpi4py.futures import MPIPoolExecutor
from concurrent.futures import ThreadPoolExecutor
import pmps

def in_a_thread(system):
    return ThreadPoolExecutor().submit(pmps.oes, system).result()

if __name__ == "__main__":
    systems = [pmps.System("mr", perimeter=size, p_max=9, options={options}) for size in (10, 11, 12)]
    with MPIPoolExecutor() as pool:
        print([result.entropy for result in (pmps.oes(systems[0]), pool.submit(pmps.oes, systems[1]).result(), *pool.map(in_a_thread, systems[2:]))])
""")
    done = shell.run("farm.py", 3, program=["-m", "mpi4py.futures"])
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout) == [entropy(10), entropy(11), entropy(12)]


@pytest.mark.parametrize("comm", ["COMM_WORLD", "COMM_SELF"])
def test_a_script_that_initialises_and_finalises_mpi(shell, comm):
    script = f"""
        import mpi4py
        mpi4py.rc.initialize = mpi4py.rc.finalize = False
        from mpi4py import MPI
        import pmps

        plain = pmps.System("mr", perimeter=12, p_max=9)
        before = pmps.oes(plain)
        MPI.Init()
        rank, options = MPI.COMM_WORLD.rank, pmps.Options(comm=MPI.{comm})
        during = pmps.oes(pmps.System("mr", perimeter=12, p_max=9, options=options))
        kept = pmps.operators(pmps.System("mr", perimeter=12, p_max=2, options=options))
        MPI.Finalize()
        during.save("during.json")
        if rank == 0:
            print([result.entropy for result in (before, pmps.load("during.json"), pmps.oes(plain))])
    """
    done = shell.script(script, 2)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout) == [entropy(12)] * 3
