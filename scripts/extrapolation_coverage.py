"""How often a scan's extrapolation lies within its error of the true limit.

    python scripts/extrapolation_coverage.py

The rule was made on the fermionic Laughlin 1/3 and Moore-Read states, so it is judged on others.
Every stretch of a scan that has a fit is one case, in steps of one and of two. Where no theory
gives the limit, the widest cylinders do; then the cases are spheres, and cylinders 3 narrower.
"""

import logging
from collections import defaultdict
from collections.abc import Iterator
from math import inf, log
from typing import Any, NamedTuple

import numpy as np
from tabulate import tabulate

import pmps

_MARGIN = 3
_TOLERANCES = {"energy": 1e-5, "dispersion": 2e-4, "oes": 2e-4, "rses": 5e-4}


class Study(NamedTuple):
    """One number of one state, round cylinders and on spheres."""

    command: str
    state: tuple[str, str]
    perimeters: range
    particles: range = range(0)
    limit: float | None = None
    arguments: tuple[tuple[str, Any], ...] = ()


HALF, QUARTER, PAIRED = ("laughlin", "1/2"), ("laughlin", "1/4"), ("moore-read", "1")
STUDIES = [
    Study("energy", HALF, range(8, 19), range(3, 10)),
    Study("energy", HALF, range(8, 18), range(3, 9), arguments=(("gate_distance", 3),)),
    Study("energy", HALF, range(8, 18), range(3, 9), arguments=(("landau_level", 1),)),
    Study("energy", HALF, range(8, 18), range(3, 9), arguments=(("interaction", [0, 0, 1]),)),
    Study("energy", PAIRED, range(8, 16), range(4, 13, 2)),
    Study("dispersion", HALF, range(8, 19)),
    Study("transfer", HALF, range(8, 18)),
    Study("transfer", QUARTER, range(11, 24)),
    Study("transfer", PAIRED, range(8, 17)),
    Study("correlations", HALF, range(8, 15), limit=1 / 8),
    Study("correlations", PAIRED, range(8, 14), limit=1 / 8),
    Study("oes", HALF, range(8, 24), limit=log(2) / 2),
    Study("oes", QUARTER, range(11, 25), limit=log(2)),
    Study("oes", PAIRED, range(8, 17), limit=log(2)),
    Study("rses", HALF, range(8, 17), range(3, 10), log(2) / 2),
    Study("rses", QUARTER, range(11, 20), limit=log(2)),
]


def fits(study: Study, size: str, values: range) -> Iterator[dict[str, Any]]:
    """Those of all stretches, each with its `largest` size. The whole scan's comes first."""
    (state, filling), options = study.state, pmps.Options(threads=1)
    p_max = None if (size, study.command) == ("particles", "rses") else "auto"
    system = pmps.System(state, filling=filling, p_max=p_max, options=options)
    arguments = dict(study.arguments, tolerance=_TOLERANCES.get(study.command, 1e-3))
    runs, seen = pmps.scan(study.command, system, over={size: values}, **arguments).runs, set()
    for last in reversed(range(len(values))):
        for step, first in np.ndindex(2, last):
            chosen = range(last, first - 1, -1 - step)[::-1]
            over = {size: [values[index] for index in chosen]}
            part = vars(pmps.scan)["command"](study.command, system, over=over, **arguments)
            found = part.summary(part.model(), [runs[index] for index in chosen], True)
            for fit in found.extrapolations:
                if (used := tuple(chosen[index] for index in fit["points"])) not in seen:
                    seen.add(used)
                    yield fit | {"largest": values[last]}


def main() -> None:
    logging.getLogger("pmps").setLevel(logging.ERROR)
    shares = defaultdict(list)
    for study in STUDIES:
        found = list(fits(study, "perimeter", study.perimeters))
        limit = found[0]["value"] if study.limit is None else study.limit
        widest = inf if study.limit else found[0]["largest"] - _MARGIN
        found = [fit for fit in found if fit["largest"] <= widest]
        found += fits(study, "particles", study.particles) if study.particles else []
        own = [abs(fit["value"] - limit) / fit["error"] for fit in found]
        print(*study.state, study.command, *study.arguments, f"{limit:.6f}", np.round(own, 2))
        for fit, share in zip(found, own):
            shares[study.command, fit["form"]].append(share)
    rows = [
        (*key, len(own), sum(share <= 1 for share in own), np.median(own), max(own))
        for key, own in shares.items()
    ]
    titles = "command", "form", "cases", "within the error", "median distance / error", "largest"
    print(tabulate(rows, titles, "github", floatfmt=".2f"))


if __name__ == "__main__":
    main()
