"""Describes pmps's public interface as plain data, so that a release's can be stored and compared.

At a release, `python tests/support/interface.py FOLDER` stores that description, and a pickle of each kind
of result. Run it on NumPy 1, whose pickles both NumPy 1 and NumPy 2 read.
"""

import argparse
import dataclasses
import inspect
import json
import pickle
import subprocess
import sys
from pathlib import Path

import pmps
from pmps.cli.arguments import build_parser

SMALL = "laughlin --perimeter 7 --pmax 3"
JSON_COMMANDS = [
    f"oes {SMALL}",
    f"rses {SMALL}",
    f"pes {SMALL}",
    "oes laughlin --perimeter 4 --pmax auto",
    "oes laughlin --particles 3",
    "rses laughlin --particles 3",
    "pes laughlin --particles 3",
    "amplitudes laughlin --particles 2",
    "amplitudes laughlin --particles 2 --configuration 0110",
    f"transfer {SMALL}",
    f"density {SMALL}",
    f"correlations {SMALL}",
    "scan rses laughlin --perimeter 3:4:0.5 --pmax 4",
    f"scan transfer {SMALL}",
    f"info {SMALL}",
    f"job oes {SMALL}",
    "doctor",
]


def parameters(function):
    """Each parameter's name, kind and default."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def describe_class(cls):
    members = {
        name: parameters(member) if inspect.isfunction(member) else None
        for name, member in inspect.getmembers(cls)
        if not name.startswith("_") and not hasattr(Exception, name)
    }
    fields = dataclasses.fields(cls) if dataclasses.is_dataclass(cls) else ()
    return {
        "parameters": parameters(cls) if fields else None,
        "fields": [field.name for field in fields if not field.name.startswith("_")],
        "members": members,
        "bases": [base.__name__ for base in cls.__mro__ if issubclass(base, Exception)],
    }


def names():
    exported = {name: getattr(pmps, name) for name in pmps.__all__}
    return {
        name: describe_class(value)
        if inspect.isclass(value)
        else {"parameters": parameters(value) if callable(value) else None}
        for name, value in exported.items()
    }


def flags(parser=None):
    """The flags of every command, such as 'pmps scan oes --pmax'."""
    parser, found = parser or build_parser(), []
    for action in parser._actions:
        found += [f"{parser.prog} {flag}" for flag in action.option_strings]
        if isinstance(action, argparse._SubParsersAction):
            found += [flag for command in action.choices.values() for flag in flags(command)]
    return found


def keys(document, path=""):
    """Every key of a JSON document, as a path such as '/levels/xi'."""
    if isinstance(document, list):
        return {key for item in document for key in keys(item, path)}
    if not isinstance(document, dict):
        return set()
    own = {f"{path}/{key}": value for key, value in document.items()}
    return set(own).union(*(keys(value, key) for key, value in own.items()))


def with_json_flag(command):
    return command.replace("job", "job --json") if "job" in command else f"{command} --json"


def samples():
    """One of each thing that users may have pickled."""
    system = pmps.System("laughlin", perimeter=7, p_max=3)
    return {
        "spectrum": pmps.oes(system),
        "amplitudes": pmps.amplitudes(pmps.System("laughlin", particles=3), exact=True),
        "transfer": pmps.transfer_matrix(system),
        "density": pmps.density(system),
        "correlations": pmps.correlations(pmps.System("laughlin", particles=3)),
        "scan": pmps.scan("rses", pmps.System("laughlin", p_max=4), perimeters=[3, 3.5, 4]),
        "info": pmps.info(system),
        "canonical_form": pmps.canonical_form(system),
        "system": pmps.System(
            pmps.State(
                "pairs", "1/2", [pmps.MinimalModel(3, 4).simple_current_family((1, 1), "ab")]
            ),
            root=[0, 1, 1, 0],
            perimeter=7,
            p_max=3,
            options=pmps.Options(slepc_options=[]),
        ),
    }


def store(folder):
    def document(command):
        words = [sys.executable, "-P", "-m", "pmps", *with_json_flag(command).split()]
        return json.loads(subprocess.check_output(words))

    description = {
        "names": names(),
        "flags": flags(),
        "json": {command: sorted(keys(document(command))) for command in JSON_COMMANDS},
    }
    lines = [f"{json.dumps(part)}: {json.dumps(value)}" for part, value in description.items()]
    (folder / "interface.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    (folder / "samples.pickle").write_bytes(pickle.dumps(samples()))


if __name__ == "__main__":
    store(Path(sys.argv[1]))
