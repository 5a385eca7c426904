"""Every `bash` and `python` block of the README and the manual runs, page by page, in order.

`sh` blocks install or need a cluster; .ci/run and the cluster tests carry those out.
"""

import re
import shutil
import subprocess
import sys

import pytest
from paths import TOP

import pmps

PAGES = [TOP / "README.md", *sorted(TOP.glob("docs/*.md"))]


def blocks(page, parallel):
    found = re.findall(r"^```(bash|python)\n(.*?)^```", page.read_text(), re.M | re.S)
    return [(language, code) for language, code in found if ("mpirun" in code) == parallel]


CASES = [
    pytest.param(
        page, parallel, id=page.stem + "-mpi" * parallel, marks=[pytest.mark.mpi] * parallel
    )
    for page in PAGES
    for parallel in (False, True)
    if blocks(page, parallel)
]


@pytest.mark.slow
@pytest.mark.parametrize(("page", "parallel"), CASES)
def test_the_examples_run(page, parallel, tmp_path):
    shutil.copytree(TOP / "scripts", tmp_path / "scripts")
    for language, program in (("bash", ["bash", "-e", "-c"]), ("python", [sys.executable, "-c"])):
        code = "".join(code for kind, code in blocks(page, parallel) if kind == language)
        launcher = ["mpirun", "-n", "2"] if parallel and language == "python" and code else []
        done = subprocess.run(
            [*launcher, *program, code], cwd=tmp_path, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        assert bool(done.stderr.count("is too small")) == ("# not converged" in code), done.stderr


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), (page.name, target)


def test_the_exported_names_are_the_documented_ones():
    manual = (TOP / "docs/api.md").read_text()
    for name in pmps.__all__:
        assert getattr(pmps, name) and re.search(rf"`(pmps\.)?{name}\b", manual), name
