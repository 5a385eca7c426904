"""Commands with known results, and waiting for one that runs."""

import pytest

SMALL = "laughlin --perimeter 8 --pmax 4"
RUN = "oes moore-read --perimeter 25 --pmax 10 --checkpoint run.ckpt"
ENTROPY = pytest.approx(4.311231249633, abs=1e-9)
LONG = "oes moore-read --perimeter 25 --pmax 13 --checkpoint run.ckpt"
LONG_ENTROPY = pytest.approx(4.379088605650, abs=1e-9)


def wait_for(process, text):
    assert any(text in line for line in process.stderr)
