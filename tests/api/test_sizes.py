"""`job`, `info` and the check before a run ask one cost, which knows of the whole command."""

import json
import re

import numpy as np
import pytest
from inside import method_of

import pmps
from pmps import System
from pmps.listing.configurations import count_halves, list_configurations
from pmps.listing.pinned_sizes import PinnedSizes
from pmps.results.scan import Scan


def megabytes(cli, command):
    code, out, errors = cli(f"job --json --ranks 1 {command}")
    assert code == 0, errors
    return json.loads(out)["megabytes_per_node"]


def test_a_job_knows_the_size_of_a_list(cli):
    command = "amplitudes laughlin --particles 14 --geometry sphere --pmax 12"
    code, _, errors = cli(f"{command} --memory 4GB")
    least = 1e3 * float(re.search(r"([\d.]+) GB of memory", errors)[1])
    assert code == 2 and 30_000 < least < megabytes(cli, command) < 1.3 * least


def test_a_job_knows_both_states_of_an_overlap(cli):
    alone = megabytes(cli, "oes laughlin --perimeter 10 --pmax 26")
    assert megabytes(cli, "overlap laughlin --perimeter 10 --pmax 4 --other-pmax 26") >= 0.9 * alone


@pytest.mark.parametrize(
    "command", ["oes laughlin --pmax auto --perimeter {}", "topology laughlin --perimeter 10:{}:2"]
)
def test_a_job_that_converges_grows_with_its_perimeter(cli, command):
    assert megabytes(cli, command.format(36)) > 2 * megabytes(cli, command.format(16))


@pytest.mark.parametrize(
    "command",
    [
        "transfer laughlin --particles 4",
        "rses laughlin --perimeter 8 --quasihole 0,0",
        "oes laughlin --particles 4 --cut 99",
        "topology laughlin --perimeter 3:4:1",
        "oes laughlin --perimeter 6 --solver scipy -eps_ncv 5",
        "oes laughlin --perimeter 6 --renyi -1",
        "oes laughlin --perimeter 6 --lz --plot x.png",
        "energy laughlin --particles 3 --geometry disk --dispersion",
    ],
)
def test_a_job_is_refused_if_its_command_is(cli, command):
    (code, _, errors), (of_job, script, said) = cli(command), cli(f"job {command}")
    assert (code, of_job, script) == (2, 2, "") and said[:40] == errors[:40]


@pytest.mark.parametrize(
    "command",
    [
        "density laughlin --perimeter 10000 --pmax 4 --quasihole 0,0 --memory 3.5GB",
        "braid laughlin --separation 500 --pmax 3 --memory 3.5GB",
        "oes laughlin --perimeter 10000 --pmax auto",
        "topology laughlin --perimeter 1000:1010:2",
        "oes halperin:m=3,n=1 --perimeter 10 --pmax 40",
    ],
)
def test_a_run_that_is_too_large_is_refused_before_any_work(cli, command):
    code, _, errors = cli(command)
    assert code == 2 and "memory" in errors and "building" not in errors


def test_a_scan_s_file_is_written_as_seldom_as_writing_is_slow(cli, monkeypatch, tmp_path):
    clock, written, save = [0.0], [], Scan.save

    def slow_save(scan, path):
        written.append(len(scan.value))
        clock[0] += len(scan.value)
        save(scan, path)

    def one_more_second():
        clock[0] += 1
        return clock[0]

    monkeypatch.setattr(Scan, "save", slow_save)
    monkeypatch.setattr("pmps.cli.commands.monotonic", one_more_second)
    assert cli("scan oes laughlin --pmax 1 --perimeter 3.01:3.6:0.01 -o s.json")[0] == 0
    assert len(pmps.load(tmp_path / "s.json").value) == 60
    assert len(written) > 2 and sum(written) < 3 * 60


@pytest.mark.parametrize(
    "system",
    [
        System("laughlin", particles=7, p_max=6),
        System("moore-read", filling=1, particles=8),
        System("laughlin", particles=4, root="100100010001"),
    ],
)
def test_the_count_of_a_list_s_halves(system):
    method = method_of(system)
    rows, middle = list_configurations(method.droplet, method.bonds), method.droplet.particles // 2
    levels = method.droplet.stations(rows)[:, middle]
    counted = count_halves(method.droplet, method.bonds)
    for level in np.unique(levels):
        halves = np.split(rows[levels == level], [middle], axis=1)
        assert counted[level] == sum(len(np.unique(half, axis=0)) for half in halves)


def test_a_job_keeps_to_one_rank_for_scipy_and_shows_the_command_s_notes(cli):
    job = json.loads(cli("job --json oes mr --perimeter 25 --pmax 21 --solver scipy")[1])
    assert job["nodes"] == job["ranks_per_node"] == 1
    assert cli("job --ranks 2 oes mr --perimeter 9 --solver scipy")[0] == 2
    assert "--cutoff is ignored" in cli("job pes laughlin --particles 3 --cutoff 1e-3")[2]


@pytest.mark.parametrize(("particles", "p_max"), [(4, None), (5, 3)])
def test_the_count_of_a_list_with_quasiholes(particles, p_max):
    system = System(
        "laughlin", particles=particles, geometry="disk", quasiholes=[(1, 0.3)], p_max=p_max
    )
    counted = PinnedSizes(method_of(system).graph).count
    listed = len(pmps.amplitudes(system).amplitude)
    assert listed <= counted < 2 * listed  # some that the graph allows cancel


def test_a_long_list_is_printed_whole(cli):
    lines = cli("amplitudes laughlin --particles 9")[1].splitlines()
    listed = pmps.amplitudes(System("laughlin", particles=9)).as_dict()
    printed = dict(line.split() for line in lines if re.fullmatch(r"[01]{25} +\S+", line))
    assert {key: float(own) for key, own in printed.items()} == pytest.approx(listed, rel=1e-13)
