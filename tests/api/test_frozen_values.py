"""Every command gives the latest release's JSON keys and values, on every kind of system."""

import json
import re

import frozen
import pytest
from paths import DATA

VALUES = json.loads((DATA / "1adec2f/values.json").read_text())
COMMANDS = [command for command in VALUES if command not in frozen.PYTHON_CALLS]

# The release listed the rounding, 2e-17, of this zero: (z₁ − z₂)³ has no term of degree 2.
del VALUES["amplitudes laughlin --particles 2 --quasihole 0.5,0.5"]["/amplitudes/10100"]


# Every third is quick enough for each run of the tests.
@pytest.mark.parametrize(
    "command",
    [pytest.param(c, marks=[pytest.mark.slow] * bool(i % 3)) for i, c in enumerate(COMMANDS)],
)
def test_a_command(cli, command):
    code, out, errors = cli(f"{command} --json")
    assert code == 0, errors
    found, released = frozen.digest(json.loads(out)), VALUES[command]
    # Advice comes and goes with the size of the errors.
    assert {path for path in released if not re.search("better_|too_small", path)} <= set(found)
    released = frozen.values_of(released)
    if "auto" in command and found.get("/parameters/p_max") != released.get("/parameters/p_max"):
        # It stops where its errors allow, so the values agree only to its tolerance.
        code, out, errors = cli(f"{command} --pmax {released['/parameters/p_max'][0]} --json")
        found = frozen.digest(json.loads(out))
    assert {path: found[path] for path in released} == {
        path: frozen.close(values) for path, values in released.items()
    }


@pytest.mark.parametrize("name", frozen.PYTHON_CALLS)
def test_a_python_call(name):
    found, released = list(frozen.PYTHON_CALLS[name]()), list(VALUES[name])
    if name == "expectation":  # every third is an error
        del found[2::3], released[2::3]
    assert found == frozen.close(released)
