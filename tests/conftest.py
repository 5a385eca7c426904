import json
import os
import subprocess
import sys
import textwrap
from collections import Counter

import pytest
from hypothesis import settings

settings.register_profile("quick", max_examples=40, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")

# Open MPI refuses root and more ranks than cores unless told; other MPIs ignore these.
os.environ.update(
    OMPI_ALLOW_RUN_AS_ROOT="1",
    OMPI_ALLOW_RUN_AS_ROOT_CONFIRM="1",
    OMPI_MCA_rmaps_base_oversubscribe="1",
    OMPI_MCA_hwloc_base_binding_policy="none",
    OMPI_MCA_mpi_yield_when_idle="1",
    PRTE_MCA_rmaps_default_mapping_policy=":oversubscribe",
    MPLBACKEND="Agg",
    # Tests run side by side; those that are about threads ask for them.
    PMPS_THREADS="1",
    OPENBLAS_NUM_THREADS="1",
    PATH=os.path.dirname(sys.executable) + os.pathsep + os.environ["PATH"],
)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Of a `sampled` test, every third case is quick, and the others count as slow."""
    seen = Counter()
    for item in items:
        if item.get_closest_marker("sampled") and not item.get_closest_marker("slow"):
            if seen[item.function] % 3:
                item.add_marker(pytest.mark.slow)
            seen[item.function] += 1


class Shell:
    """Runs pmps as users do, in an empty folder."""

    def __init__(self, folder):
        self.folder = folder

    def words(self, command, ranks=0, program=("-m", "pmps")):
        launcher = ["mpirun", "-n", str(ranks)] if ranks else []
        arguments = command.split() if isinstance(command, str) else list(command)
        return [*launcher, sys.executable, *program, *arguments]

    def run(self, command, ranks=0, program=("-m", "pmps"), **options):
        words = self.words(command, ranks, program)
        return subprocess.run(
            words, cwd=self.folder, capture_output=True, text=True, timeout=120, **options
        )

    def script(self, text, ranks=0, arguments=(), prelude="", **options):
        (self.folder / "script.py").write_text(prelude + textwrap.dedent(text))
        return self.run(arguments, ranks, program=["script.py"], **options)

    def start(self, command, ranks=0):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        return subprocess.Popen(self.words(command, ranks), cwd=self.folder, text=True, **pipes)

    def json(self, command, ranks=0):
        done = self.run(f"{command} --json", ranks)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)


@pytest.fixture
def shell(tmp_path):
    return Shell(tmp_path)


@pytest.fixture
def run():
    """A call's resources, on two threads."""
    from pmps import Options, System
    from pmps.api.call import open_run

    with open_run("test", System("laughlin", options=Options(threads=2)), {}) as opened:
        yield opened


@pytest.fixture
def cli(tmp_path, monkeypatch, capfd):
    """The command line in this process, which is quicker: its exit code, output and errors."""
    from pmps.cli.main import main

    monkeypatch.chdir(tmp_path)
    for name in ("PMPS_THREADS", "OPENBLAS_NUM_THREADS"):
        monkeypatch.setenv(name, "1")
    monkeypatch.delenv("PMPS_TRACEBACK", raising=False)

    def run(command):
        code = main(command.split() if isinstance(command, str) else command)
        captured = capfd.readouterr()
        return code, captured.out, captured.err

    return run
