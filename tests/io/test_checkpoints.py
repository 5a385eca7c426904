"""Checkpoints, with real processes where it matters."""

import json
import logging
import random
import resource
import shutil
import signal
import time
import zipfile
from dataclasses import replace

import pytest
from commands import ENTROPY, LONG, LONG_ENTROPY, RUN, wait_for
from paths import DATA

import pmps
from pmps import Options, System
from pmps.io.file_checkpoint import FileCheckpoint


def resume(cli, command=RUN):
    code, out, errors = cli(f"{command} --json")
    assert code == 0, errors
    return json.loads(out)["entropy"], errors


@pytest.mark.slow
def test_20_kills_at_random_moments(shell, cli):
    command, moments = f"{RUN} --checkpoint-every 0", random.Random(0)
    with shell.start(command) as process:
        wait_for(process, "solving")
        began = time.monotonic()
        wait_for(process, "computing the spectrum")
        duration = time.monotonic() - began
        process.communicate()
    resumed = 0
    for _ in range(20):
        for file in shell.folder.glob("run.ckpt*"):
            file.unlink()
        with shell.start(command) as process:
            wait_for(process, "solving")
            time.sleep(moments.uniform(0, duration))
            process.kill()
        entropy, errors = resume(cli)
        assert entropy == ENTROPY and "damaged" not in errors
        resumed += "resuming from run.ckpt" in errors
    assert resumed


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGUSR1, signal.SIGINT])
def test_a_signal_writes_a_checkpoint(shell, cli, number):
    with shell.start(LONG) as process:
        wait_for(process, "solving")
        process.send_signal(number)
        out, errors = process.communicate()
    assert (process.returncode, out) == (75, "") and "Traceback" not in errors
    entropy, errors = resume(cli, LONG)
    assert entropy == LONG_ENTROPY and "resuming from run.ckpt" in errors


@pytest.mark.slow
@pytest.mark.parametrize(
    ("measure", "system"),
    [
        (lambda s: pmps.rses(s).xi[:20], System("laughlin", perimeter=7, p_max=4)),
        (lambda s: pmps.oes(s).xi[:20], System("gaffnian", particles=8, p_max=5)),
        (lambda s: pmps.oes(s).xi[:20], System("rr:k=4", perimeter=14, p_max=4)),
        (
            lambda s: pmps.oes(s, tolerance=1e-3).xi[:5],
            System("laughlin", perimeter=7, p_max="auto"),
        ),
        (lambda s: pmps.transfer_matrix(s).eigenvalue, System("mr", perimeter=9, p_max=3)),
        (lambda s: pmps.correlations(s).pair_correlation, System("laughlin", perimeter=4, p_max=2)),
        (lambda s: pmps.scan("oes", s, perimeters=[6, 7, 8]).value, System("mr", p_max=4)),
        (lambda s: pmps.oes(s).entropy, System("mr", perimeter=9, p_max=5, cutoff=1e-11)),
        (lambda s: pmps.oes(s).entropy, System("rr:k=4", perimeter=6, p_max=2, cutoff=1e-7)),
        (lambda s: pmps.rses(s).entropy, System("laughlin", perimeter=4, p_max=4, cutoff=1e-8)),
        (
            lambda s: pmps.density(s).density_map,
            System("mr", perimeter=6, p_max=2, quasiholes=["0,1"]),
        ),
        (lambda s: pmps.oes(s).xi, System("mr", particles=4, geometry="disk", cutoff=1e-4)),
        (
            lambda s: pmps.oes(s).entropy,
            System("laughlin", perimeter=3, p_max=1, cutoff=1e-4, quasiholes=["0,1", "1,2"]),
        ),
        (pmps.energy, System("mr", particles=2, quasiholes=["0,1", "1,1"])),
        (lambda s: pmps.braid(s, separation=2).phase, System("laughlin", perimeter=5, p_max=2)),
        (
            lambda s: pmps.scan("braid", s, separations=[1, 2]).phase,
            System("laughlin", perimeter=4, p_max=1),
        ),
    ],
)
def test_every_long_command_resumes_after_many_stops(tmp_path, monkeypatch, measure, system):
    def stop_at_every_other_write(self, *arguments, real=FileCheckpoint.save):
        writes.append(arguments[0])
        if len(writes) % 2:
            signal.raise_signal(signal.SIGUSR1)
        real(self, *arguments)

    expected, writes, stops = measure(system), [], 0
    monkeypatch.setattr(FileCheckpoint, "save", stop_at_every_other_write)
    kept = replace(system, options=Options(checkpoint=tmp_path / "c", checkpoint_every=0))
    while stops < 200:
        try:
            found = measure(kept)
            break
        except pmps.Interrupted:
            stops += 1
    assert 0 < stops < 200 and found == pytest.approx(expected, abs=1e-8)


def test_a_finished_fixed_point_serves_other_cuts_and_commands(tmp_path, caplog):
    system = System("mr", perimeter=12, p_max=5, options=Options(checkpoint=tmp_path / "c"))
    pmps.oes(system)
    caplog.clear()
    with caplog.at_level(logging.INFO, "pmps"):
        other = pmps.oes(replace(system, root="1001"))
        pmps.rses(system)
        pmps.density(system)
    assert "solving for" not in caplog.text and caplog.text.count("resuming from") == 3
    assert other.entropy == pytest.approx(
        pmps.oes(System("mr", root="1001", perimeter=12, p_max=5)).entropy, abs=1e-10
    )


def test_the_stored_checkpoint_of_format_1_resumes(cli, tmp_path):
    shutil.copy(DATA / "format1/checkpoint", tmp_path / "c")
    entropy, errors = resume(cli, "oes moore-read --perimeter 15 --pmax 6 --checkpoint c")
    assert entropy == pytest.approx(2.18213253832, abs=1e-9) and "solving" not in errors


@pytest.mark.parametrize("keep_previous", [True, False])
@pytest.mark.parametrize("damage", ["truncated", "corrupted"])
@pytest.mark.sampled
def test_a_damaged_checkpoint_is_named_and_passed_over(cli, tmp_path, damage, keep_previous):
    resume(cli, f"{RUN} --checkpoint-every 0")
    data = bytearray((tmp_path / "run.ckpt").read_bytes())
    data[len(data) * 9 // 10] ^= 1
    (tmp_path / "run.ckpt").write_bytes(data[: len(data) // 2] if damage == "truncated" else data)
    if not keep_previous:
        (tmp_path / "run.ckpt.previous").unlink()
    entropy, errors = resume(cli)
    assert entropy == ENTROPY and "run.ckpt is damaged" in errors
    assert ("resuming from" in errors) == keep_previous


def test_foreign_files_are_refused_and_left_untouched(cli, tmp_path):
    def refused(command, cause):
        before = path.read_bytes()
        code, _, errors = cli(command)
        assert code == 2 and cause in errors and path.read_bytes() == before

    path = tmp_path / "run.ckpt"
    resume(cli)
    refused(f"{RUN} --perimeter 24", "perimeter is 25.0 there and 24.0 here")
    refused(f"{RUN} --root 01", "sector is 1 there and sigma here")
    (tmp_path / "run.ckpt.previous").unlink()
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("pmps-checkpoint.json", '{"format_version": 2}')
    refused(RUN, "has format 2")
    path.write_text("my thesis")
    refused(RUN, "no pmps checkpoint")


def test_a_second_run_on_one_path_is_refused(shell, cli):
    with shell.start(f"{LONG} --json") as first:
        wait_for(first, "solving")
        first.send_signal(signal.SIGSTOP)
        code, _, errors = cli(LONG)
        first.send_signal(signal.SIGCONT)
        assert json.loads(first.communicate()[0])["entropy"] == LONG_ENTROPY
    assert code == 2 and "another run is using" in errors


def test_a_checkpoint_that_does_not_fit_costs_no_result(shell):
    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000))

    done = shell.run(f"{RUN} --checkpoint-every 0 --skip-rungs --json", preexec_fn=small_disk)
    assert (
        json.loads(done.stdout)["entropy"] == ENTROPY and "no checkpoint was written" in done.stderr
    )
    assert not list(shell.folder.iterdir())
