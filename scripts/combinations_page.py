"""Write docs/combinations.md from the table in pmps/api/combinations.py."""

from pathlib import Path
from typing import Any

from tabulate import tabulate

import pmps
from pmps.api.combinations import RULES, Rule, features_of, rules_for
from pmps.naming import naming_flags

PAGE = Path(__file__).parents[1] / "docs/combinations.md"

_INFINITE: dict[str, Any] = {"perimeter": 5, "p_max": 2}
KINDS: dict[str, dict[str, Any]] = {
    "infinite cylinder": _INFINITE,
    "with a cutoff": _INFINITE | {"cutoff": 1e-9},
    "with P_max auto": {"perimeter": 3, "p_max": "auto"},
    "with quasiholes": _INFINITE | {"quasiholes": [(0.5, 0)]},
    "with quasiholes and a cutoff": _INFINITE | {"quasiholes": [(0.5, 0)], "cutoff": 1e-9},
    "droplet": {"particles": 4, "geometry": "sphere"},
    "droplet with a cutoff": {"particles": 4, "geometry": "sphere", "cutoff": 1e-9},
    "droplet with quasiholes": {"particles": 2, "geometry": "sphere", "quasiholes": [(0.5, 0)]},
    "torus": {"particles": 2, "geometry": "torus"},
}
"""A small system of each kind."""

FUNCTIONS = {
    function.command.name: function
    for name in dir(pmps)
    if hasattr(function := getattr(pmps, name), "command")
}
"""The public functions, by their commands' names."""

_TEXT = """\
# What combines

Every state combines with everything here, whether of bosons or fermions, and of one species or two.
The first five columns are the infinite cylinder, and the droplet is on the sphere.
A number stands for the reason why pmps refuses, which it does before any work.

{table}

{reasons}

## Other refusals

{refusals}

## Flags without an effect

Unless refused above, these are accepted, and the result has a note on them. A command's
`--help` leaves out the flags that it never honours.

{notes}

`scripts/combinations_page.py` writes this page from the table that pmps itself goes by.
"""


def refusal(command: str, kind: str) -> Rule | None:
    """The reason why a command doesn't take a kind of system, if there is one."""
    features = features_of(pmps.System("laughlin", **KINDS[kind])) | {command}
    return next((rule for rule in rules_for(features) if not rule.noted), None)


def _sentence(rule: Rule) -> str:
    text = rule.message("this command")
    return f"{text[0].upper()}{text[1:]}."


def _item(rule: Rule) -> str:
    """Its text names the flags, but not the commands."""
    commands = [f"`{own}`" for own in rule.when.replace("|", " ").split() if own in FUNCTIONS]
    where = ", ".join(commands + ["on the command line"] * ("command_line" in rule.when))
    return f"- {where}{': ' * bool(where)}{_sentence(rule)}"


def page() -> str:
    """The whole text."""
    cells = {command: [refusal(command, kind) for kind in KINDS] for command in FUNCTIONS}
    shown = [rule for rule in RULES if any(rule in row for row in cells.values())]
    rows = [
        [f"`{command}`", *("✓" if rule is None else shown.index(rule) + 1 for rule in row)]
        for command, row in cells.items()
    ]
    others = [rule for rule in RULES if rule not in shown]
    with naming_flags():
        return _TEXT.format(
            table=tabulate(rows, ["command", *KINDS], "github", disable_numparse=True),
            reasons="\n".join(f"{i}. {_sentence(rule)}" for i, rule in enumerate(shown, 1)),
            refusals="\n".join(_item(rule) for rule in others if not rule.noted),
            notes="\n".join(_item(rule) for rule in others if rule.noted),
        )


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
