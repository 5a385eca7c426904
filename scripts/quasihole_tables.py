"""The tables of docs/quasiholes.md: shapes, exchange phases and braid matrices, beside theory.

    python scripts/quasihole_tables.py shapes phases matrices

The phases "from the spins" are 2·J_a − J_c, for two quasiholes a that fuse to c. They share nothing
with those from the overlaps but the MPS. All three tables take about a quarter of an hour on one
core.
"""

import argparse
from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any

import numpy as np
from tabulate import tabulate

import pmps
from pmps.parallel.launch import launched_rank
from pmps.states.lookup import find_state
from pmps.states.quasiholes import fusion_of
from pmps.states.state import shift

Rows = Iterator[Sequence[Any]]

PERIMETER, SEPARATION = 20, 10
# Each state's P_max for shapes and for braids, and the types that two elementary quasiholes give.
STATES = {
    "laughlin": (14, 12, {"1": "1+1"}),
    "moore-read": (12, 10, {"1": "1", "psi": "psi"}),
    "read-rezayi": (12, 10, {"psi1": "psi1", "sigma1": "sigma1"}),
}
# The state, the separation, the perimeter and P_max.
ROWS_OF_FOUR = [
    *((state, 5, 12, 6) for state in ("moore-read", "read-rezayi", "gaffnian")),
    *((state, 8, 15, 7) for state in ("moore-read", "read-rezayi", "gaffnian")),
]


@cache
def shape(state: str, kind: str) -> dict[str, Any]:
    system = pmps.System(
        state, perimeter=PERIMETER, p_max=STATES[state][0], quasiholes=[(kind, 0, 0)]
    )
    result = pmps.density(system)
    assert isinstance(result, pmps.QuasiholeDensity)
    return result.quasiholes[0]


def elementary(state: str) -> str:
    return fusion_of(find_state(state)).types[0].name


def shapes() -> Rows:
    yield "state", "type", "charge", "theory", "spin", "theory", "radius"
    for name, (*_, fused) in STATES.items():
        state = find_state(name)
        for kind in map(fusion_of(state).type_named, (elementary(name), *fused.values())):
            own = shape(name, kind.name)
            charge, spin, radius = (
                f"{own[key]:z.{digits}f} ± {own[f'{key}_error']:.{digits}f}"
                for key, digits in (("charge", 5), ("spin", 4), ("radius", 1))
            )
            theory = (
                shift(state) * kind.charge / 2 - kind.field.weight - kind.flux * kind.charge / 2
            )
            yield name, kind.name, charge, kind.charge, spin, theory, radius


def phases() -> Rows:
    yield "state", "channel", "from the overlaps", "from the spins", "theory"
    for name, (_, p_max, fused) in STATES.items():
        braid = pmps.braid(
            pmps.System(name, perimeter=PERIMETER, p_max=p_max), separation=SEPARATION
        )
        for channel in braid.channels:
            single, pair = shape(name, elementary(name)), shape(name, fused[channel["name"]])
            error = 2 * single["spin_error"] + pair["spin_error"]
            yield (
                name,
                channel["name"],
                f"{channel['phase']:z.3f} ± {channel['error']:.3f}",
                f"{2 * single['spin'] - pair['spin']:z.3f} ± {error:.3f}",
                f"{channel['predicted_phase']:z.3f}",
            )


def matrices() -> Rows:
    """The moduli don't depend on the phases of the two blocks."""
    yield "state", "D", "L", "overlap of the blocks", "modulus of B₂'s diagonal", "braid relation"
    for name, separation, perimeter, p_max in ROWS_OF_FOUR:
        system = pmps.System(name, perimeter=perimeter, p_max=p_max)
        braid = pmps.braid(system, separation=separation, count=4)
        assert braid.overlap_matrix is not None and braid.braid_matrices is not None
        first, second = braid.braid_matrices
        mismatch = np.linalg.norm(first @ second @ first - second @ first @ second, 2)
        yield (
            name,
            separation,
            perimeter,
            f"{abs(braid.overlap_matrix[0, 1]):.4f} ± {braid.overlap_matrix_error:.4f}",
            f"{abs(second[0, 0]):.3f} ± {braid.braid_matrices_error:.3f}",
            f"{mismatch:.2f}",
        )


def main() -> None:
    tables = {table.__name__: table for table in (shapes, phases, matrices)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("tables", nargs="+", choices=list(tables))
    for name in parser.parse_args().tables:
        titles, *rows = tables[name]()
        if not launched_rank():
            print(tabulate(rows, titles, "github", disable_numparse=True), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
