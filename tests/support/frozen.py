"""Every command on every kind of system, so that a release's values can be stored and compared."""

import re

import numpy as np
import pytest

import pmps
from pmps import System

INFINITE = [
    "laughlin --perimeter 7 --pmax 4",
    "moore-read --sector sigma --perimeter 7 --pmax 2",
    "laughlin --filling 1/2 --perimeter 5 --pmax 3",
    "halperin:m=2,n=1 --perimeter 4 --pmax 1",
    "laughlin --perimeter 7 --pmax 5 --cutoff 1e-9",
    "laughlin --perimeter 4 --pmax auto",
]
DROPLETS = [
    "moore-read --particles 4",
    "laughlin --particles 4 --geometry disk --pmax 2",
    "laughlin --particles 3 --root 10010001 --perimeter 12",
    "halperin:m=3,n=2 --particles 4 --perimeter 7",
]
TORI = [
    "laughlin --particles 3 --geometry torus",
    "moore-read --filling 1 --particles 4 --geometry torus --angle 0.45 --flux 0.2 --pmax 6",
    "halperin:m=2,n=1 --particles 2 --geometry torus",
]
QUASIHOLES = [
    "laughlin --perimeter 5 --pmax 2 --quasihole 0.5,1",
    "moore-read --particles 2 --quasihole 0.4,0 --quasihole 2,1",
    "halperin:m=3,n=2 --particles 2 --geometry disk --quasihole up@1,0",
]
MEASUREMENTS = [
    "oes", "rses", "pes", "amplitudes", "transfer", "density", "correlations", "energy",
    "energy --interaction 0:0.5,1:1,3:0.2", "energy --dispersion", "overlap --other-pmax 2", "info",
]  # fmt: skip
OTHERS = [
    "amplitudes laughlin --particles 3 --exact",
    "amplitudes laughlin --particles 3 --configuration 0110001",
    "amplitudes laughlin --particles 2 --quasihole 0.5,0.5",
    "pes laughlin --particles 4 --method mps",
    "rses laughlin --particles 4 --perimeter 7 --method mps --pmax 6",
    "rses laughlin --perimeter 7 --pmax 4 --window 3",
    "oes laughlin --particles 4 --cut 3 --renyi 0.5,inf",
    "transfer moore-read --perimeter 7 --pmax 2 --all-families",
    "transfer halperin:m=3,n=1 --perimeter 5 --pmax 1 --spin-difference 1",
    "energy laughlin --particles 4 --landau-level 1 --thickness 1 --gate-distance 3",
    "energy halperin:m=3,n=1 --particles 4 --layer-distance 1",
    "energy halperin:m=3,n=1 --particles 4 --interaction 1:1 --interlayer 0:1,1:0.5",
    "overlap jack:r=6 superconformal:c=1/3 --particles 4",
    "overlap laughlin --perimeter 5 --pmax 2 --quasihole 0,0 --other-quasihole 0.5,0.5",
    "overlap laughlin --particles 3 --geometry torus --pmax auto",
    "oes laughlin --perimeter 4 --pmax auto --tolerance 1e-3 --quasihole 0,0",
    "braid laughlin --perimeter 5 --separation 2 --pmax 2",
    "braid moore-read --perimeter 5 --separation 2 --pmax 1 --quasiholes 4",
    "topology laughlin --perimeter 10:14:2 --pmax 5",
    "scan oes laughlin --perimeter 4:5:1 --pmax auto",
    "scan rses laughlin --perimeter 9:13:1 --pmax 4 --tolerance 1",
    "scan transfer laughlin --perimeter 5:6:1 --pmax 2:3 --cutoff 1e-9",
    "scan braid laughlin --perimeter 5 --separation 1:3:1 --pmax 1",
]

_SAMPLES = 5
# These depend on the machine, on rounding, or on the wording.
_UNSTEADY = ("/run/", "version", "warnings", "floor", "/counting/", "residual", "eigenvalues/error",
             "memory_bytes", "flops", "levels/charge", "levels/momentum", "levels/field", "levels/spin",
             "/charges/", "/blocks/", "multiplicity", "jordan", "k6_", "eigenvalues/imag", "eigenvalues/real",
             "eigenvalues/bra", "eigenvalues/ket", "eigenvalues/momentum", "eigenvalues/spin")  # fmt: skip
_ESTIMATES = re.compile("error|converged|better_|too_small|topological_entropy|slope|decay_length")


def values_of(found):
    """A release's errors were estimates, which needn't stay; nor need the fits that go by them."""
    return {path: own for path, own in found.items() if not _ESTIMATES.search(path)}


def commands():
    """Some of them are refused."""
    for measurement in MEASUREMENTS:
        name, *flags = measurement.split()
        for system in (*INFINITE, *DROPLETS, *TORI, *QUASIHOLES):
            yield " ".join([name, system, *flags])
    yield from OTHERS


def _leaves(document, path=""):
    if isinstance(document, dict):
        for key, value in document.items():
            yield from _leaves(value, f"{path}/{key}")
    elif isinstance(document, list) and document:
        for item in document:
            yield from _leaves(item, path)
    else:
        yield path, None if document == [] else document


def digest(document):
    """A few values under each of a JSON document's keys; of a spectrum, the lowest."""
    found = {}
    for path, value in _leaves(document):
        found.setdefault(path, []).append(value)
    for path, values in found.items():
        lowest = "/levels/" in path or "/eigenvalues/" in path
        step = 1 if lowest else len(values) // _SAMPLES + 1
        kept = (
            []
            if any(word in path for word in _UNSTEADY)
            else values[::step][: 2 if lowest else None]
        )
        found[path] = [float(f"{v:.11g}") if isinstance(v, float) else v for v in kept]
    return found


def close(values):
    return [pytest.approx(v, rel=1e-7, abs=2e-9) if isinstance(v, float) else v for v in values]


def _expectations():
    hop = [("create", 1), ("create", 2), ("annihilate", 3), ("annihilate", 0)]
    for own in (
        {"perimeter": 7, "p_max": 4},
        {"perimeter": 7, "p_max": 5, "cutoff": 1e-9},
        {"particles": 3},
        {"particles": 3, "quasiholes": ["1,1"]},
        {"perimeter": 5, "p_max": 2, "quasiholes": ["0.5,1"]},
    ):
        for product in (hop, [("number", 1)], [("create", 1), ("annihilate", 2)]):
            found = pmps.expectation(System("laughlin", **own), product, with_error=True)
            yield from (found.value, found.imag or 0.0, found.error)


def _matrices():
    for own in (
        {"particles": 3},
        {"perimeter": 7, "p_max": 3},
        {"perimeter": 7, "p_max": 3, "cutoff": 1e-4},
    ):
        system = System("laughlin", **own)
        form = pmps.canonical_form(system)
        yield max(values.max() for values in form.schmidt[2].values())
        yield form.discarded[0]
        if system.perimeter:
            yield np.abs(np.linalg.eigvals(sum(pmps.operators(system)).toarray())).max()


PYTHON_CALLS = {"expectation": _expectations, "matrices": _matrices}
