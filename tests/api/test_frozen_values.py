"""Every command gives the latest release's JSON keys and values, on every kind of system."""

import json

import frozen
import pytest
from paths import DATA

VALUES = json.loads((DATA / "1adec2f/values.json").read_text())
COMMANDS = [command for command in VALUES if command not in frozen.PYTHON_CALLS]


# Every third is quick enough for each run of the tests.
@pytest.mark.parametrize(
    "command",
    [pytest.param(c, marks=[pytest.mark.slow] * bool(i % 3)) for i, c in enumerate(COMMANDS)],
)
def test_a_command(cli, command):
    code, out, errors = cli(f"{command} --json")
    assert code == 0, errors
    found, released = frozen.digest(json.loads(out)), VALUES[command]
    assert set(released) <= set(found)
    if released.get("/overlap") == [1.0]:  # its error has the square root of what rounding leaves
        assert found["/overlap_error"] == pytest.approx(released["/overlap_error"], abs=1e-8)
        released = {path: own for path, own in released.items() if path != "/overlap_error"}
    assert {path: found[path] for path in released} == {
        path: frozen.close(values) for path, values in released.items()
    }


@pytest.mark.parametrize("name", frozen.PYTHON_CALLS)
def test_a_python_call(name):
    assert list(frozen.PYTHON_CALLS[name]()) == frozen.close(VALUES[name])
