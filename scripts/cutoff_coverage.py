"""Values with a cutoff on droplets and round quasiholes, against those of the same without one.

    python scripts/cutoff_coverage.py FIRST_SEED CASES

Both runs have one P_max, so the distance is the cutoff's. Most droplets are exact at theirs, and
the infinite cylinders are thin, so most of the error is the cutoff's too.
"""

import logging
import random
import sys
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from tabulate import tabulate

import pmps
from pmps import Options, System

# The arguments of each state, and its particles in a droplet without quasiholes and with them.
_STATES: list[tuple[dict[str, Any], int, int]] = [
    ({"state": "laughlin"}, 7, 5),
    ({"state": "laughlin", "filling": "1/2"}, 7, 5),
    ({"state": "moore-read"}, 8, 6),
    ({"state": "moore-read", "filling": "1"}, 8, 4),
    ({"state": "read-rezayi"}, 9, 6),
    ({"state": "gaffnian"}, 6, 4),
    ({"state": "halperin:m=2,n=1"}, 6, 4),
]
_CUTOFFS = (1e-4, 1e-6, 1e-8, 1e-12)


def _hop(system: System, **_: Any) -> Any:
    species = ["up"] * str(system.state).startswith("halperin")
    moves = [("create", 1), ("annihilate", 3)]
    moves += [] if system.quasiholes else [("create", 6), ("annihilate", 4)]
    return pmps.expectation(system, [(*own, *species) for own in moves], with_error=True)


def _overlap(system: System, **_: Any) -> Any:
    moved = [(x + 0.3, y + 0.2) for x, y in system.quasiholes]
    other = {"quasiholes": moved} if moved else {"geometry": "cylinder", "perimeter": 9}
    return pmps.overlap(system, replace(system, **other), with_error=True)


# The measurement, and the names of its value and its error.
_QUANTITIES: dict[str, tuple[Callable[..., Any], str, str]] = {
    "orbital entropy": (pmps.oes, "entropy", "entropy_error"),
    "occupations": (pmps.density, "occupations", "occupations_error"),
    "density": (pmps.density, "density", "density_error"),
    "hop": (_hop, "value", "error"),
    "overlap": (_overlap, "value", "error"),
    "energy": (lambda own: pmps.energy(own, with_error=True), "value", "error"),
    "g(r)": (pmps.correlations, "pair_correlation", "pair_correlation_error"),
    "real-space entropy": (pmps.rses, "entropy", "entropy_error"),
}


class Case(NamedTuple):
    """The system has its cutoff."""

    quantity: str
    system: System


class Comparison(NamedTuple):
    """The distance from the value without the cutoff, and the error that was given."""

    case: Case
    cutoff: float
    distance: float
    error: float


def draw_case(seed: int) -> Case:
    """A third each are plain droplets, droplets with quasiholes, and infinite with quasiholes."""
    draw = random.Random(seed)
    arguments, plain, pinned = draw.choice(_STATES)
    kind, quantities = seed % 3, list(_QUANTITIES)
    own: dict[str, Any] = arguments | {"cutoff": draw.choice(_CUTOFFS)}
    if kind < 2:
        own |= {"particles": (plain, pinned)[kind]}
        own |= draw.choice([{"geometry": "sphere"}, {"geometry": "disk"}, {"perimeter": 9}])
    else:
        own |= {"perimeter": round(draw.uniform(4.5, 6.5), 1), "p_max": 4}
    if kind:
        pairs = arguments["state"] in ("moore-read", "gaffnian")
        count = 3 if arguments["state"] == "read-rezayi" else 2 if pairs else 1
        count = draw.choice([1, 2]) if kind == 2 else count
        reach = 5.0 if "perimeter" in own else 2.0
        own["quasiholes"] = [(draw.uniform(0.5, reach), draw.uniform(0, 4)) for _ in range(count)]
    return Case(draw.choice(quantities[: (8, 6, 5)[kind]]), System(**own))


def compare(case: Case) -> Comparison:
    """The real-space cut of an MPS is exact at no P_max, so both runs take the same."""
    measure, name, error = _QUANTITIES[case.quantity]
    system, more = case.system, {}
    if measure is pmps.rses:
        system, more = replace(system, p_max=7), {"method": "mps"}
    whole = measure(replace(system, cutoff=None, options=Options(skip_rungs=True)), **more)
    found = measure(system, **more)
    distance = float(np.max(np.abs(getattr(found, name) - getattr(whole, name))))
    return Comparison(case, system.cutoff or 0.0, distance, getattr(found, error))


def main(first: int, count: int) -> None:
    logging.getLogger("pmps").setLevel(logging.ERROR)
    found = defaultdict(list)
    for seed in range(first, first + count):
        own = compare(draw_case(seed))
        found[own.case.quantity].append(own)
        if own.distance > own.error:
            print(seed, own, file=sys.stderr, flush=True)
    rows = [
        [
            quantity,
            len(cases),
            sum(own.distance <= own.error for own in cases),
            f"{max(own.distance / own.error for own in cases):.2f}",
            f"{max((own.distance for own in cases if own.cutoff == 1e-12), default=np.nan):.0e}",
        ]
        for quantity, cases in sorted(found.items())
    ]
    titles = ["quantity", "cases", "covered", "worst distance / error", "worst distance at 1e-12"]
    print(tabulate(rows, titles, "github", disable_numparse=True))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
