"""Closed pipes and terminals, old encodings and a notebook's variables lose no run."""

import os
import pty
import shlex
import signal
import subprocess

import pytest

import pmps

SMALL = "oes laughlin --perimeter 8 --pmax 5"
ENTROPY = pytest.approx(0.6150494843, abs=1e-9)


@pytest.mark.parametrize("streams", [">&-", "2>&-", "<&- >&- 2>&-", "2>/dev/full"])
@pytest.mark.sampled
def test_closed_streams(shell, streams):
    command = f"{shlex.join(shell.words(f'{SMALL} -o r.json'))} {streams}"
    assert subprocess.run(["bash", "-c", command], cwd=shell.folder).returncode == 0
    assert pmps.load(shell.folder / "r.json").entropy == ENTROPY


@pytest.mark.parametrize("command", [f"{SMALL} -o r.h5 --plot r.png", "--help", "oes nonsense"])
@pytest.mark.sampled
def test_a_reader_that_has_left_changes_no_exit_code(shell, command):
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run(shell.words(command), cwd=shell.folder, stdout=writer, stderr=writer)
    os.close(writer)
    assert done.returncode == (2 if "nonsense" in command else 0)
    assert len(os.listdir(shell.folder)) == 2 * ("-o" in command)


def test_a_closed_terminal(shell):
    ours, theirs = pty.openpty()
    words = shell.words("oes moore-read --perimeter 25 --pmax 13 -o r.h5")
    with subprocess.Popen(words, cwd=shell.folder, stdout=theirs, stderr=theirs) as process:
        os.close(theirs)
        os.read(ours, 10)
        os.close(ours)
        process.send_signal(signal.SIGHUP)
    assert process.returncode == 0
    assert pmps.load(shell.folder / "r.h5").entropy == pytest.approx(4.379088605650, abs=1e-9)


def test_a_result_that_does_not_fit_the_disk_is_an_error(shell):
    with open("/dev/full", "w") as full:
        words = shell.words(f"{SMALL} -o r.h5")
        done = subprocess.run(words, cwd=shell.folder, stdout=full, stderr=subprocess.PIPE)
    assert done.returncode == 1 and b"No space" in done.stderr
    assert pmps.load(shell.folder / "r.h5").entropy == ENTROPY


@pytest.mark.slow
@pytest.mark.parametrize("encoding", ["ascii", "latin-1", "cp1252", "shift_jis"])
def test_output_that_is_not_utf_8(shell, encoding):
    def output(*words):
        variables = os.environ | {"PYTHONIOENCODING": encoding}
        done = subprocess.run(*words, cwd=shell.folder, capture_output=True, env=variables)
        assert b"Traceback" not in done.stderr
        return (done.stdout + done.stderr).decode(encoding)

    script = "import pmps; print(pmps.oes(pmps.System('laughlin', perimeter=8, p_max=5)))"
    assert "<n n>" in output(shell.words("--help"))
    assert "for fermions" in output(shell.words("oes mr --filling 2/5"))
    for words in (shell.words(SMALL), shell.words([script], program=["-c"])):
        shown = output(words)
        assert "0.6150494" in shown and ("lowest xi" in shown or "lowest ξ" in shown)


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["module://of_another_python.inline", "inline", "nonsense"])
def test_a_backend_inherited_from_a_notebook(shell, backend):
    variables = os.environ | {"MPLBACKEND": backend}
    assert shell.run(f"{SMALL} --plot a.png", env=variables).returncode == 0
    script = "import pmps; pmps.info(pmps.System('mr')).plot().figure.savefig('b.png')"
    assert shell.script(script, env=variables).returncode == 0
    assert all((shell.folder / name).stat().st_size for name in ("a.png", "b.png"))
