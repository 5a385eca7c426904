"""Describes pmps's public interface as plain data, so that a release's can be stored and compared.

At a release, `python tests/support/interface.py tests/data/COMMIT` stores that description, the values of
frozen.py, two checkpoints, and a pickle and the files of each kind of result. Run it on NumPy 1, whose
pickles both NumPy 1 and NumPy 2 read.
"""

import argparse
import dataclasses
import inspect
import json
import pickle
import subprocess
import sys
from pathlib import Path

import frozen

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
    "job oes moore-read --perimeter 25 --pmax 22 --checkpoint c",
    "doctor",
]
CHECKPOINTED = {
    "cutoff": "oes moore-read --perimeter 9 --pmax 5 --cutoff 1e-9",
    "quasihole": "density laughlin --perimeter 5 --pmax 2 --quasihole 0,0 --root 100",
    "scan": "scan oes laughlin --perimeter 7:8:1 --pmax auto --tolerance 1e-1",
}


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
    thin = pmps.System("laughlin", perimeter=4, p_max=1)
    pinned = pmps.System("laughlin", particles=2, quasiholes=["1,1"])
    layers = pmps.System("halperin:m=3,n=1", particles=2)
    torus = pmps.System("laughlin", particles=2, geometry="torus", flux=0.2)
    # Every tenth point of the map will do, which keeps the files small.
    hole = pmps.density(pinned)
    coarse = {"map_x": hole.map_x[::10], "map_y": hole.map_y[::10]}
    return {
        "estimate": pmps.energy(system, with_error=True),
        "complex estimate": pmps.expectation(
            pinned, [("create", 1), ("annihilate", 2)], with_error=True
        ),
        "dispersion": pmps.dispersion(pmps.System("laughlin", particles=3)),
        "topology": pmps.topology(pmps.System("laughlin", p_max=4), [10, 12, 14]),
        "braid": pmps.braid(thin, separation=2),
        "braid of four": pmps.braid(dataclasses.replace(thin, state="mr"), separation=2, count=4),
        "braid scan": pmps.scan("braid", thin, separations=[1, 2]),
        "quasihole density": dataclasses.replace(
            hole, density_map=hole.density_map[::10, ::10], **coarse
        ),
        "quasihole spectrum": pmps.oes(pinned),
        "quasihole amplitudes": pmps.amplitudes(pinned),
        "torus amplitudes": pmps.amplitudes(torus),
        "torus spectrum": pmps.oes(torus),
        "cutoff spectrum": pmps.oes(dataclasses.replace(system, cutoff=1e-6)),
        "spectrum of two species": pmps.oes(layers),
        "canonical_form of two species": pmps.canonical_form(layers),
        "system with quasiholes": dataclasses.replace(pinned, options=pmps.Options(max_hours=1)),
        "system on the torus": torus,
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


def _write(path, mapping):
    lines = [
        f"{json.dumps(key)}: {json.dumps(value, separators=',:')}" for key, value in mapping.items()
    ]
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def _document(command):
    """None if the command is refused."""
    words = [sys.executable, "-P", "-m", "pmps", *with_json_flag(command).split()]
    done = subprocess.run(words, capture_output=True)
    return json.loads(done.stdout) if done.returncode == 0 else None


def store(folder):
    documents = {command: sorted(keys(_document(command))) for command in JSON_COMMANDS}
    _write(folder / "interface.json", {"names": names(), "flags": flags(), "json": documents})
    values = {c: frozen.digest(found) for c in frozen.commands() if (found := _document(c))}
    values |= {name: list(map(float, call())) for name, call in frozen.PYTHON_CALLS.items()}
    _write(folder / "values.json", values)
    for name, command in CHECKPOINTED.items():
        assert _document(f"{command} --checkpoint {folder / name}.checkpoint")
        (folder / f"{name}.checkpoint.previous").unlink(missing_ok=True)
    (folder / "samples.pickle").write_bytes(pickle.dumps(made := samples()))
    for name, result in made.items():
        for ending in ("h5", "json", "csv") if hasattr(result, "save") else ():
            result.save(folder / f"{name.replace(' ', '_')}.{ending}")


if __name__ == "__main__":
    store(Path(sys.argv[1]))
