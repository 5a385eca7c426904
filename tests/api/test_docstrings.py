"""Every exported name documents its parameters or attributes, and has an example that runs."""

import dataclasses
import doctest
import inspect
import re
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

import pmps
from pmps.results.base import Result


def names_to_document(exported):
    if inspect.isfunction(exported):
        return list(inspect.signature(exported).parameters)
    if not dataclasses.is_dataclass(exported):
        return []
    inherited = issubclass(exported, Result) and Result not in exported.__bases__
    return [
        own.name
        for own in dataclasses.fields(exported)
        if not inherited or own.name in exported.__annotations__
    ]


@pytest.mark.parametrize("name", sorted(set(pmps.__all__) - {"__version__"}))
@pytest.mark.sampled
def test_the_docstring(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exported = getattr(pmps, name)
    text = inspect.getdoc(exported)
    headings = re.findall(r"^(\w[\w, ]*)(?: : .*)?\n    \S", text, re.M)
    assert set(names_to_document(exported)) <= set(", ".join(headings).split(", "))
    assert "Returns\n-------" in text or not inspect.isfunction(exported)
    names = {"pmps": pmps, "np": np, "Path": Path, "Fraction": Fraction}
    failed, attempted = doctest.DocTestRunner().run(
        doctest.DocTestParser().get_doctest(text, names, name, None, 0)
    )
    assert attempted and not failed
