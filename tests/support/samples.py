"""A small result of each kind, and how to compare two."""

import dataclasses

import numpy as np

import pmps
from pmps import Options, System

NO_RUNGS = Options(skip_rungs=True)
"""For long tests that read no error."""

SMALL = System("laughlin", perimeter=7, p_max=3)
RESULTS = {
    "spectrum": lambda: pmps.oes(SMALL),
    "amplitudes": lambda: pmps.amplitudes(System("rr", particles=6), exact=True),
    "floats": lambda: pmps.amplitudes(System("laughlin", root="01001", geometry="disk")),
    "transfer": lambda: pmps.transfer_matrix(SMALL),
    "density": lambda: pmps.density(System("laughlin", particles=2, geometry="annulus")),
    "correlations": lambda: pmps.correlations(System("laughlin", particles=2, geometry="sphere")),
    "scan": lambda: pmps.scan("rses", System("laughlin", p_max=4), perimeters=[3, 3.5, 4]),
    "estimate": lambda: pmps.energy(SMALL, {1: 1.0}, with_error=True),
    "info": lambda: pmps.info(SMALL),
}


def assert_same(found, expected, tolerance=0):
    assert type(found) is type(expected)
    for field in dataclasses.fields(expected):
        ours, theirs = getattr(found, field.name), getattr(expected, field.name)
        if field.name in ("runs", "rungs"):
            assert len(ours) == len(theirs)
            for pair in zip(ours, theirs):
                assert_same(*pair, tolerance)
        elif isinstance(theirs, np.ndarray) and theirs.dtype.kind in "fc":
            np.testing.assert_allclose(ours, theirs, rtol=0, atol=tolerance)
        else:
            np.testing.assert_equal(ours, theirs)
