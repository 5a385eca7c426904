"""One System under threads, in process pools, and as a copy: all give the serial values."""

import copy
import dataclasses
import gc
import logging
import pickle
import threading
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import pmps
from pmps import Options, System
from pmps.methods.remembered import remembered_for

CYLINDER_CALLS = [
    lambda s: pmps.oes(s).xi[:20],
    lambda s: pmps.rses(s, window=4).xi[:20],
    lambda s: pmps.pes(s).xi[:5],
    lambda s: pmps.density(s).occupations,
    lambda s: pmps.transfer_matrix(s, eigenvalues=2).correlation_length,
    lambda s: pmps.expectation(s, [("number", 0), ("number", 3)]),
    lambda s: pmps.expectation(s, [("number", 1), ("number", 7)]),
    lambda s: pmps.overlap(s, s),
    lambda s: pmps.scan("oes", s, perimeters=[5, 6]).value,
    lambda s: pmps.canonical_form(s).compress(1e-6).bond_dimensions,
    lambda s: [abs(matrix).sum() for matrix in pmps.operators(s)],
    lambda s: pmps.info(s).unknowns,
]
DROPLET_CALLS = [
    lambda s: pmps.oes(s).xi[:9],
    lambda s: pmps.rses(s).entropy,
    lambda s: pmps.pes(s, method="mps").xi[:3],
    lambda s: pmps.amplitudes(s).amplitude,
    lambda s: pmps.amplitude(s, "0110001001001"),
    lambda s: pmps.correlations(s).pair_correlation,
    lambda s: pmps.energy(s),
    lambda s: pmps.overlap(s, s),
]


@pytest.mark.slow
@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize(
    ("system", "calls"),
    [
        (System("moore-read", perimeter=7, p_max=7), CYLINDER_CALLS),
        (System("laughlin", particles=5, geometry="sphere"), DROPLET_CALLS),
    ],
    ids=["cylinder", "droplet"],
)
def test_every_call_gives_its_serial_value_under_threads(system, calls, threads):
    expected = [call(system) for call in calls]
    shared = dataclasses.replace(system, options=Options(threads=threads))
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda call: call(shared), calls * 2))
    for ours, theirs in zip(found, expected * 2):
        assert ours == pytest.approx(theirs, abs=1e-8)


@pytest.mark.parametrize("keeps_checkpoint", [False, True])
@pytest.mark.sampled
def test_threads_on_large_blocks_solve_once(caplog, tmp_path, keeps_checkpoint):
    def pair(system, gap):
        return pmps.expectation(system, [("number", 0), ("number", gap)])

    serial = System("moore-read", perimeter=12, p_max=9)
    expected = [pair(serial, gap) for gap in range(1, 9)]
    options = Options(checkpoint=tmp_path / "c" if keeps_checkpoint else None)
    shared = dataclasses.replace(serial, options=options)
    with caplog.at_level(logging.INFO, "pmps"), ThreadPoolExecutor(4) as pool:
        caplog.clear()
        found = list(pool.map(lambda gap: pair(shared, gap), range(1, 9)))
    assert found == pytest.approx(expected, abs=1e-9) and caplog.text.count("solving for") == 1


@pytest.mark.slow
def test_the_first_calls_of_a_process_may_come_from_threads(shell):
    script = """
        from concurrent.futures import ThreadPoolExecutor
        import pmps

        system = pmps.System("laughlin", perimeter=5, p_max=3)
        names = ["oes", "info", "transfer_matrix", "energy", "operators", "canonical_form"]
        list(ThreadPoolExecutor(6).map(lambda name: getattr(pmps, name)(system), names))
    """
    for _ in range(3):
        assert (done := shell.script(script)).returncode == 0, done.stderr


def test_calls_leave_the_process_as_they_found_it():
    system = System("moore-read", perimeter=12, p_max=9, options=Options(threads=2))
    pmps.info(system)
    with threadpool_limits(2):
        before = threadpool_info(), threading.active_count()
        with ThreadPoolExecutor(3) as pool:
            list(pool.map(pmps.oes, [system] * 6))
        assert (threadpool_info(), threading.active_count()) == before


def test_changing_a_result_changes_no_later_one():
    system = System("laughlin", perimeter=5, p_max=3)
    for measure in (pmps.oes, pmps.correlations, pmps.density, pmps.transfer_matrix):
        spoiled = measure(system)
        arrays = {k: v.copy() for k, v in vars(spoiled).items() if isinstance(v, np.ndarray)}
        for name in arrays:
            getattr(spoiled, name)[...] = 7
        for name, array in arrays.items():
            np.testing.assert_equal(getattr(measure(system), name), array)


def test_a_system_is_a_value():
    root = [0, 1, 0]
    system = System("laughlin", root=root, perimeter=8, p_max=5)
    unused, entropy = pickle.dumps(system), pmps.oes(system).entropy
    root[:] = 1, 0, 0
    assert pickle.dumps(system) == unused
    for same in (copy.copy(system), copy.deepcopy(system), pickle.loads(unused)):
        assert same == system and hash(same) == hash(system)
        assert pmps.oes(same).entropy == pytest.approx(entropy, abs=1e-12)
    assert dataclasses.replace(system, perimeter=9) != system


def test_what_is_remembered_goes_with_its_system():
    system = System("laughlin", perimeter=8, p_max=5)
    result, remembered = pmps.oes(system), weakref.ref(remembered_for(system))
    assert remembered() is not None
    del system
    gc.collect()
    assert remembered() is None and result.entropy > 0


POOLS = """
import json, multiprocessing, sys, joblib, pmps

def entropy(system):
    return pmps.oes(system).entropy

if __name__ == "__main__":
    options = pmps.Options(threads=2)
    systems = [pmps.System("mr", perimeter=size, p_max=9, options=options) for size in (10, 11)]
    found = {"parent": [entropy(system) for system in systems]}
    for method in ("fork", "spawn"):
        with multiprocessing.get_context(method).Pool(1) as pool:
            found[method] = pool.map_async(entropy, systems).get(60)
    results = joblib.Parallel(2)(joblib.delayed(pmps.oes)(system) for system in systems)
    found["joblib"] = [result.entropy for result in results]
    found["parent, again"] = [entropy(system) for system in systems]
    for name, values in found.items():
        assert all(abs(a - b) < 1e-10 for a, b in zip(values, found["parent"], strict=True)), name
    print("agreed")
"""


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [0, pytest.param(2, marks=pytest.mark.mpi)])
def test_pools_work_after_a_run_in_the_parent(shell, ranks):
    done = shell.script(POOLS, ranks)
    assert done.returncode == 0 and done.stdout.count("agreed") == max(ranks, 1), done.stderr
