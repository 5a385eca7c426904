import json
from fractions import Fraction
from math import pi, sqrt

import numpy as np
import pytest

import pmps
from pmps import System


@pytest.mark.slow
@pytest.mark.parametrize(
    ("state", "filling", "perimeters", "shift", "central_charge", "spins", "dimensions"),
    [
        ("laughlin", "1/3", (12, 14, 16), 3, 1, [0, 1 / 6, 1 / 6], [1, 1, 1]),
        ("laughlin", "1/2", (9, 11, 13), 2, 1, [0, 1 / 4], [1, 1]),
        ("moore-read", "1", (9, 11, 13), 2, 1.5, [0, 3 / 16, 1 / 2], [1, sqrt(2), 1]),
        (
            "moore-read",
            "1/2",
            (14, 16, 18),
            3,
            1.5,
            [0, 1 / 8, 1 / 8, 1 / 4, 1 / 4, 1 / 2],
            [1, sqrt(2), sqrt(2), 1, 1, 1],
        ),
    ],
)
def test_the_bars_cover_the_exact_values(
    state, filling, perimeters, shift, central_charge, spins, dimensions
):
    found = pmps.topology(System(state, filling=filling), perimeters)
    order = np.argsort(found.spin)
    assert abs(found.shift - shift) <= found.shift_error < 0.3
    assert abs(found.central_charge - central_charge) <= found.central_charge_error < 0.6
    assert (
        abs(found.hall_viscosity - Fraction(filling) * shift / (8 * pi))
        <= found.hall_viscosity_error
    )
    assert (
        np.all(abs(found.spin[order] - spins) <= found.spin_error[order])
        and found.spin_error.max() < 0.1
    )
    assert np.all(
        abs(found.quantum_dimension[order] - dimensions) <= found.quantum_dimension_error[order]
    )
    assert (found.predicted_shift, found.predicted_central_charge) == (shift, central_charge)
    assert found.predicted_spin[order] == pytest.approx(spins)
    assert found.predicted_quantum_dimension[order] == pytest.approx(dimensions)


def test_the_values_are_measured():
    rough = pmps.topology(System("laughlin", p_max=3), (12, 14, 16))
    assert abs(rough.shift - 3) > 0.2 and "too small" in rough.warnings[0]
    assert abs(rough.shift - 3) < rough.shift_error


@pytest.mark.parametrize(
    "command",
    ["topology laughlin --perimeter 9:13:2", "energy laughlin --perimeter 8 --pmax 6 --dispersion"],
)
@pytest.mark.slow
def test_files_and_plots(cli, tmp_path, command):
    from pmps.results.base import to_document

    for name in ("a.h5", "a.csv", "a.json"):
        code, output, _ = cli(f"{command} --json -o {name} --checkpoint run.ckpt")
        assert code == 0 and json.loads(
            json.dumps(to_document(pmps.load(tmp_path / name)))
        ) == json.loads(output)
        assert cli(f"plot {name}")[0] == 0


def test_the_structure_factor_starts_with_the_shift():
    found = pmps.correlations(System("laughlin", perimeter=16, p_max=12))
    shift = pmps.topology(System("laughlin"), (12, 14, 16))
    assert (
        abs(8 * found.k4_coefficient + 1 - shift.shift)
        < 8 * found.k4_coefficient_error + shift.shift_error
        < 0.03
    )
    # Can, Laskin and Wiegmann's sum rule gives 5/48 at this filling.
    assert found.k6_coefficient == pytest.approx(5 / 48, abs=2e-3)
    k, factor = found.wavenumber[2], found.guiding_centre_structure_factor[2]
    assert factor == pytest.approx(
        found.k4_coefficient * k**4 + found.k6_coefficient * k**6, rel=1e-4
    )


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "required: --perimeter"),
        ("--perimeter 14,18", "too few perimeters"),
        ("--perimeter 4:8", "Add L = "),
        ("--perimeter 16:17:0.25", "Add L = "),
        ("--perimeter 10:14:2 --particles 4", "infinite cylinder"),
        ("--perimeter 10:14:2 --sector 1", "every sector"),
    ],
)
def test_bad_input(cli, flags, message):
    code, _, errors = cli(f"topology laughlin {flags}")
    assert code == 2 and message in errors


@pytest.mark.mpi
def test_ranks_agree(shell):
    command = "topology moore-read --filling 1 --perimeter 8:12:2 --pmax 8"
    assert shell.json(command, ranks=2)["central_charge"] == pytest.approx(
        shell.json(command)["central_charge"], abs=1e-7
    )
