"""The table of what combines is true: each cell works or is refused, and no argument is ignored."""

import re
from dataclasses import replace

import combinations_page
import pytest
from combinations_page import FUNCTIONS, KINDS, refusal

import pmps
from pmps import Options, System
from pmps.api.combinations import RULES, features_of, rules_for
from pmps.declarations import declared
from pmps.methods.base import Method
from pmps.results.base import Result

ARGUMENTS = {
    "amplitude": lambda system: {
        "configuration": "100001" if system.geometry == "torus" else "1001001001"
    },
    "braid": lambda system: {"separation": 1.0, "tolerance": 0.3},
    "expectation": lambda system: {"operators": [("number", 0)], "with_error": True},
    "overlap": lambda system: {"second": system},
    "topology": lambda system: {"perimeters": [10, 12, 14], "tolerance": 0.1},
}


def call(command, system):
    arguments = ARGUMENTS.get(command, lambda _: {})(system)
    if "tolerance" in arguments and system.p_max != "auto":
        del arguments["tolerance"]
    return FUNCTIONS[command](*["oes"] * (command == "scan"), system, **arguments)


@pytest.mark.parametrize(
    "kind",
    [pytest.param(own, marks=[pytest.mark.slow] * own.endswith("and a cutoff")) for own in KINDS],
)
@pytest.mark.parametrize("command", FUNCTIONS)
def test_a_cell_works_or_is_refused_before_any_work(command, kind, monkeypatch):
    system = System("laughlin", **KINDS[kind])
    if (rule := refusal(command, kind)) is None:
        result = call(command, system)
        if isinstance(result, Result):
            assert result.parameters["state"] == "laughlin"
            assert len(result.parameters.get("quasiholes", ())) == len(system.quasiholes)
        else:
            assert command in ("amplitude", "canonical_form", "operators") or 0 < abs(result) < 1.01
        return
    monkeypatch.delattr(Method, "basis")
    with pytest.raises(pmps.InputError) as refused:
        call(command, system)
    assert str(refused.value) == rule.message(command)


# A value for each argument of a System that differs from all of KINDS'.
CHANGES = {
    "filling": "1/2",
    "sector": "1+1",
    "perimeter": 4.5,
    "p_max": 1,
    "particles": 3,
    "geometry": "disk",
    "cutoff": 1e-7,
    "quasiholes": [(0.7, 0.2)],
    "channel": "psi",
    "aspect_ratio": 1.3,
    "angle": 0.4,
    "flux": 0.25,
    "sz": 1,
    "root": "100",
}


def test_every_argument_of_a_system_has_a_change():
    assert {own.name for own in declared(System)} == {*CHANGES, "state", "options"}


@pytest.mark.parametrize("kind", [kind for kind in KINDS if "auto" not in kind])
@pytest.mark.parametrize("command", ["oes", "density", "amplitudes", "info"])
@pytest.mark.slow
def test_an_argument_is_honoured_refused_or_noted(command, kind):
    if refusal(command, kind):
        return
    usual = call(command, system := System("laughlin", **KINDS[kind]))
    for name, value in CHANGES.items():
        try:
            changed = call(command, replace(system, **{name: value}))
        except pmps.InputError:
            continue
        is_noted = any(name in own and "ignored" in own for own in changed.warnings)
        assert is_noted or changed.parameters != usual.parameters, name


@pytest.mark.parametrize(
    ("command", "note"),
    [
        ("pes laughlin --particles 4 --cutoff 1e-8", "--cutoff is ignored"),
        ("oes laughlin --particles 4 --geometry disk --perimeter 5", "--perimeter is ignored"),
        ("oes laughlin --particles 4 --solver scipy", "--solver"),
        ("oes laughlin --particles 4 --xi-max 9", "without --plot, --xi-max is ignored"),
        ("rses laughlin --particles 3 --checkpoint c", "--checkpoint is ignored"),
        ("info laughlin --max-hours 3", "--max-hours are ignored"),
        ("amplitudes laughlin --particles 3 --checkpoint c", "--checkpoint is ignored"),
    ],
)
def test_a_flag_without_effect_gets_a_note(cli, command, note):
    code, out, errors = cli(f"{command} --json")
    assert code == 0 and note in errors and note in out


def test_every_rule_speaks_of_features_that_exist():
    arguments = {own.name for holder in (System, Options) for own in declared(holder)}
    arguments |= {own.name for function in FUNCTIONS.values() for own in declared(function.command)}
    of_kinds = {name for own in KINDS.values() for name in features_of(System("laughlin", **own))}
    known = arguments | of_kinds | {*FUNCTIONS, "judges_points", "scipy", "untuned", "command_line"}
    for rule in RULES:
        assert set(re.split(r"[ |]", f"{rule.when} {rule.unless}".strip())) <= known, rule


def test_a_refusal_comes_before_a_note():
    assert not rules_for({"transfer", "finite", "torus", "cutoff"})[0].noted


@pytest.mark.parametrize(
    ("command", "shown", "hidden"),
    [
        ("transfer", "--cutoff --bra", "--particles --quasihole --angle --sz --root-file"),
        ("amplitudes", "--particles --exact --flux --checkpoint", "--cutoff --solver"),
        ("rses", "--particles --window --cutoff --quasihole", "--bra --na"),
        ("braid", "--separation --channel --cutoff", "--quasihole --particles"),
    ],
)
def test_help_shows_the_flags_that_count_with_the_common_ones_first(cli, command, shown, hidden):
    text = cli(f"{command} --help")[1]
    flags = set(re.findall(r"^  (?:-o \w+, )?(--[a-z-]+)", text, re.M))
    assert set(shown.split()) <= flags and not set(hidden.split()) & flags
    assert text.index("  --pmax") < text.index(f"for {command}:") < text.index("  --threads")


def test_the_manual_s_page_is_that_of_the_table():
    assert combinations_page.PAGE.read_text(encoding="utf-8") == combinations_page.page()


def test_an_amplitude_that_p_max_leaves_out_is_no_plain_zero(cli):
    command = "amplitudes laughlin --particles 3 --pmax 0 --configuration"
    assert "leaves this configuration out" in cli(f"{command} 0011100")[2]
    assert "warning" not in cli(f"{command} 1001001")[2] + cli(f"{command} 1110000")[2]


def test_the_second_system_s_options_are_noted():
    first = System("laughlin", particles=3)
    found = pmps.overlap(first, replace(first, options=Options(threads=1)), with_error=True)
    assert found.warnings == ("the second system's options are ignored",)
