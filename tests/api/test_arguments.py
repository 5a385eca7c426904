"""Ordinary Python arguments work wherever a plain one does, and errors name them."""

import json
import re
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pmps
from pmps import Options, System
from pmps.arguments import fraction
from pmps.results.base import to_document

WHOLE = [int, np.int64, np.uint8, np.int16, np.array, float, np.float32, Fraction]
REAL = [float, np.float64, np.float32, np.float16, np.longdouble, np.array, Fraction, Decimal]
FLAG = [bool, np.bool_, np.array, int]
TEXT = [str, np.str_, np.array]
RATIO = [str, Fraction, float, np.float64, np.float32, lambda v: np.array(float(v))]
ROW = [list, tuple, np.array, iter, lambda v: np.array(v, float), lambda v: np.array(v, np.uint8)]


def calls(whole, real, flag, text, ratio, row):
    """Every public argument, each passed through a function that gives it some type."""

    def system(**more):
        options = Options(
            threads=whole(1),
            memory_bytes=real(60000.0) if more.pop("tiny", False) else None,
            checkpoint_every=real(8.0),
            kernel=text("auto"),
            solver=text("auto"),
            operator=text("blocks"),
        )
        return System(text("laughlin"), filling=ratio(Fraction(1, 3)), options=options, **more)

    def cylinder():
        return system(perimeter=real(5.5), p_max=whole(3), root=row([0, 1, 0]), sector=whole(1))

    def droplet():
        return system(root=row([1, 0, 0, 1, 0, 0, 1]), particles=whole(3), geometry=text("sphere"))

    return {
        "oes": lambda: pmps.oes(droplet(), cut=whole(3), tolerance=real(0.125)),
        "auto": lambda: pmps.oes(system(perimeter=real(4.0), p_max=text("auto"))),
        "rses": lambda: pmps.rses(cylinder(), window=whole(3), method=text("mps")),
        "pes": lambda: pmps.pes(droplet(), na=whole(1), method=text("listing")),
        "amplitudes": lambda: pmps.amplitudes(system(root=row([1, 0, 0, 1])), exact=flag(True)),
        "amplitude": lambda: pmps.amplitude(
            system(root=row([1, 0, 0, 1])), row([0, 1, 1, 0]), exact=flag(False)
        ),
        "transfer": lambda: pmps.transfer_matrix(
            cylinder(),
            eigenvalues=whole(2),
            bra=whole(1),
            charge_difference=ratio(Fraction(0)),
            momentum_difference=ratio(Fraction(1)),
        ),
        "correlations": lambda: pmps.correlations(cylinder(), distance=whole(4)),
        "expectation": lambda: pmps.expectation(cylinder(), [(text("number"), whole(1))]),
        "energy": lambda: pmps.energy(droplet(), row([0, 0, 0, 2])),
        "scan": lambda: pmps.scan(
            text("rses"),
            cylinder(),
            perimeters=row([4, 5]),
            p_maxes=whole(2),
            window=whole(2),
            tolerance=real(0.125),
        ),
        "info": lambda: pmps.info(system(p_max=whole(3), tiny=True), ranks=whole(2)),
        "compress": lambda: (
            pmps.canonical_form(cylinder()).compress(real(2.0**-10), whole(3)).bond_dimensions
        ),
        "derived": lambda: [
            (spectrum := pmps.oes(cylinder())).renyi(real(0.5)),
            spectrum.counting(whole(1)),
        ],
    }


def as_saved(value, folder):
    if not hasattr(value, "save"):
        return json.dumps(value)
    for ending in ("h5", "csv", "json"):
        value.save(folder / f"a.{ending}")
    return re.sub(r'"run": \{.*?"warnings"', "", json.dumps(to_document(value)))


PLAIN = calls(int, float, bool, str, str, list)


@pytest.mark.slow
@pytest.mark.parametrize("name", PLAIN)
def test_any_type_gives_the_plain_result_and_can_be_saved(name, tmp_path):
    expected = as_saved(PLAIN[name](), tmp_path)

    @settings(max_examples=12)
    @given(st.tuples(*map(st.sampled_from, (WHOLE, REAL, FLAG, TEXT, RATIO, ROW))))
    def check(types):
        assert as_saved(calls(*types)[name](), tmp_path) == expected

    check()


@given(st.fractions(-50, 50, max_denominator=20_000))
def test_a_float_is_the_fraction_that_it_rounds(value):
    assert fraction("it", float(value)) == value


@pytest.mark.parametrize(
    "interaction",
    [
        [0, 0, 0, 0.25],
        np.array([0, 0, 0, 0.25]),
        {3.0: np.float32(0.25), 1: 0},
        dict(np.loadtxt(["1 0", "3 0.25"])),
        np.loadtxt(["1 0", "3 0.25"]),
        [(3, Fraction(1, 4))],
    ],
)
def test_pseudopotentials_in_any_form(interaction):
    """Two particles of Laughlin's state have the relative angular momentum 3."""
    assert pmps.energy(System("laughlin", particles=2), interaction) == pytest.approx(0.25 / 2)


def test_operators_and_theories_from_arrays():
    system = System("mr", perimeter=7, p_max=3)
    pairs = [("number", -1), ("number", 2)]
    assert pmps.expectation(system, np.array(pairs)) == pmps.expectation(system, pairs)
    family = pmps.MinimalModel(*np.array([3, 4])).simple_current_family(np.ones(2), ("1", "psi"))
    own = System(pmps.State("own", 1 / 2, iter([family]), np.True_), perimeter=7, p_max=3)
    assert pmps.oes(own).entropy == pmps.oes(system).entropy
    assert pmps.Field("a", 2 / 3).weight == Fraction(2, 3)
    assert Options(slepc_options=["-eps_ncv", 30]) == Options(slepc_options={"-eps_ncv": 30})


def test_odd_arguments_that_a_release_took():
    system = System(
        "laughlin", filling=np.float16(0.2), particles=2, options=Options(checkpoint=False)
    )
    assert pmps.energy(system, {5: True}) == pytest.approx(1 / 2)
    assert pmps.amplitudes(system, exact="yes").rational is not None
    scan = pmps.scan("oes", System("mr", p_max=1), perimeters={6: "a", 7: "b"})
    assert scan.perimeter.tolist() == [6, 7]


SMALL = System("laughlin", perimeter=6, p_max=3)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: System("mr", p_max=-1), "p_max must"),
        (lambda: System("mr", p_max=2.5), "p_max must"),
        (lambda: System("mr", p_max=np.arange(3)), "p_max must"),
        (lambda: System("mr", perimeter=np.nan), "perimeter must"),
        (lambda: System("mr", perimeter="9"), "perimeter must"),
        (lambda: pmps.energy(SMALL, frozenset([3.0, 1.0])), "interaction must"),
        (lambda: pmps.oes(SMALL).renyi(np.ones(2)), "order must"),
        (lambda: System("mr", perimeter=10**400), "perimeter must"),
        (lambda: System("mr", root=110), "put it in quotes"),
        (lambda: System("mr", root=[0, 0.5]), "no occupation pattern"),
        (lambda: System("mr", root=np.eye(2)), "no occupation pattern"),
        (lambda: System("mr", sector=0.5), "sector must"),
        (lambda: System("mr", options={"threads": 1}), "options must be a pmps.Options"),
        (lambda: System(None), "state must"),
        (lambda: Options(memory_bytes="16GB"), "memory_bytes must"),
        (lambda: Options(checkpoint=3), "checkpoint must"),
        (lambda: Options(comm=3), "comm must"),
        (lambda: pmps.oes("laughlin"), "system must be a pmps.System"),
        (lambda: pmps.oes(System("mr")), "add perimeter=15"),
        (lambda: pmps.oes(System("mr", perimeter=9, filling=0.33)), "no state at filling"),
        (lambda: pmps.oes(System("mr", perimeter=9, p_max=99)), "Lower p_max"),
        (lambda: pmps.oes(SMALL, cut=2), "cut is for droplets"),
        (lambda: pmps.oes(SMALL).save(None), "path must"),
        (lambda: pmps.oes(SMALL).renyi("2"), "order must"),
        (lambda: pmps.amplitudes(System("mr", particles=4), exact=[1, 0]), "exact must"),
        (lambda: pmps.amplitudes(System("laughlin", particles=30)), r"pmps.amplitude\(\)"),
        (lambda: pmps.energy(SMALL, {1.5: 1}), "m must"),
        (lambda: pmps.energy(SMALL, [(1, 1), (1, 2)]), "V_1 twice"),
        (lambda: pmps.energy(SMALL, []), "interaction must"),
        (lambda: pmps.expectation(SMALL, ("number", 0)), "list of pairs"),
        (lambda: pmps.scan("oes", SMALL, p_maxes=[]), "p_maxes is empty"),
        (lambda: pmps.scan("oes", SMALL, on_point=1), "on_point must"),
        (lambda: pmps.overlap(SMALL, None), "second must"),
        (lambda: pmps.to_tenpy(SMALL), "form must"),
    ],
)
def test_an_error_in_python_names_the_python_argument(call, cause):
    with pytest.raises(pmps.InputError, match=cause) as caught:
        call()
    assert "--" not in str(caught.value)


def test_no_message_below_the_command_line_spells_out_a_flag():
    import ast
    from pathlib import Path

    top = Path(pmps.__file__).parent
    for path in top.rglob("*.py"):
        if "cli" in path.relative_to(top).parts or path.name in ("naming.py", "slurm.py"):
            continue
        tree = ast.parse(path.read_text(encoding="utf-8"))
        exempt = {
            id(inner)
            for node in ast.walk(tree)
            if (isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant))
            or (isinstance(node, ast.Call) and getattr(node.func, "id", "") == "either")
            for inner in ast.walk(node)
        }
        for node in ast.walk(tree):
            if isinstance(node, ast.Constant) and id(node) not in exempt:
                # pip, srun and PETSc's configure have flags too.
                ours = "--(?!no-cache-dir|mpi=|with-64-bit)[a-z]"
                assert not re.search(ours, str(node.value)), (path.name, node.value)
