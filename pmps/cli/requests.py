"""From a command line's flags to the command that they ask for, and to the files that it needs."""

import math
from argparse import ArgumentTypeError, Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

import pmps
from pmps.api.combinations import features_of
from pmps.api.command import Command
from pmps.api.system import Options, System
from pmps.arguments import real_number
from pmps.cli.flags import SHAPE, command_class
from pmps.declarations import declared
from pmps.errors import InputError
from pmps.flag_values import arrangements
from pmps.io.pictures import check_picture
from pmps.parallel.ranks import Ranks
from pmps.results.amplitudes import NO_VECTOR_OF_QUASIHOLES, Amplitudes
from pmps.results.base import NO_DIAGHAM_FILE_OF_TWO_SPECIES, check_output
from pmps.results.level_plot import View
from pmps.results.spectrum import check_lz, check_spectrum_ending
from pmps.states.lookup import find_state


def _given(arguments: Namespace, holder: type) -> dict[str, Any]:
    """The values of those declared arguments that have a flag on this command line."""
    values = {own.name: getattr(arguments, own.name, None) for own in declared(holder)}
    return {name: value for name, value in values.items() if value is not None}


def _take_ranges(arguments: Namespace, kind: type) -> dict[str, Any]:
    """What a scan runs over, taken out of the arguments. A range of one value becomes that."""
    over: dict[str, Any] = {}
    for own in (*declared(System), *declared(kind)):
        values = getattr(arguments, own.name, None)
        if own.parse_range and isinstance(values, list):
            setattr(arguments, own.name, values[0] if len(values) == 1 else None)
            over |= {own.name: values} if len(values) > 1 else {}
    if arguments.quasiholes:
        try:
            arguments.quasiholes, *others = places = arrangements(arguments.quasiholes)
        except ArgumentTypeError as error:
            raise InputError(f"--quasihole: {error}") from None
        over |= {"quasiholes": places} if others else {}
    return over


def _with_root_file(system: System, file: Path | None, flag: str, ranks: Ranks) -> System:
    """The file gives the number of particles too."""
    if file is None:
        return system
    if system.root is not None:
        raise InputError(f"give only one of --{flag} and --{flag}-file")
    root = ranks.on_root(lambda: pmps.read_root_file(file))
    return replace(system, root=root, particles=system.particles or sum(root))


def _other_shape(arguments: Namespace) -> dict[str, Any]:
    """Its own surface replaces all of the first's shape, and its own size the first's size."""
    own = {name: getattr(arguments, f"other_{name}") for name in SHAPE}
    replaced = {name for name, value in own.items() if value is not None}
    if "geometry" in replaced:
        return own
    if replaced & (sizes := {"perimeter", "aspect_ratio"}):
        replaced |= sizes
    return {name: own[name] for name in replaced}


def _other_system(arguments: Namespace, ranks: Ranks, first: System) -> System:
    """The second state of an overlap. Its own root or sector replaces both of the first's."""
    other = replace(first, state=arguments.other or first.state)
    root, sector, file = arguments.other_root, arguments.other_sector, arguments.other_root_file
    if (root, sector, file) != (None, None, None):
        particles = arguments.particles if file else first.particles
        other = replace(other, root=root, sector=sector, particles=particles)
        other = _with_root_file(other, file, "other-root", ranks)
    other = replace(other, **_other_shape(arguments))
    if arguments.other_quasihole:
        none = [word.lower() for word in arguments.other_quasihole] == ["none"]
        other = replace(other, quasiholes=() if none else arguments.other_quasihole)
    if arguments.other_channel is not None or not other.quasiholes:
        other = replace(other, channel=arguments.other_channel)
    return other if arguments.other_pmax is None else replace(other, p_max=arguments.other_pmax)


def command_of(arguments: Namespace, ranks: Ranks) -> Command[Any]:
    """The command, whose files have been checked. Collective."""
    arguments, scanning = Namespace(**vars(arguments)), arguments.command == "scan"
    name = arguments.scanned if scanning else arguments.command
    name = "dispersion" if getattr(arguments, "dispersion", False) else name
    name = name if getattr(arguments, "configuration", None) is None else "amplitude"
    kind = command_class(name)
    over = _take_ranges(arguments, kind) if scanning else {}
    for order in set(getattr(arguments, "renyi", ())) - {math.inf}:
        real_number("a Rényi order", order, 0)
    system = System(**_given(arguments, System), options=Options(**_given(arguments, Options)))
    system = _with_root_file(system, arguments.root_file, "root", ranks)
    own = _given(arguments, kind)
    if name == "overlap":
        own["second"] = _other_system(arguments, ranks, system)
    if path := getattr(arguments, "interaction_file", None):
        if "interaction" in own:
            raise InputError("give only one of --interaction and --interaction-file")
        own["interaction"] = ranks.on_root(lambda: pmps.read_pseudopotential_file(path))
    command: Command[Any]
    if scanning:
        if "quasiholes" in over and not getattr(arguments, "other_quasihole", None):
            # Neither state of an overlap has its own, so the scan places both's.
            system = replace(system, quasiholes=())
            own |= {"second": replace(own["second"], quasiholes=())} if "second" in own else {}
        command = command_class("scan")(name, system, over=over, **own)
    else:
        command = kind(**own, **{kind.subject: system})
    ranks.on_root(lambda: _check_paths(arguments, command, system))
    return command


def view_of(arguments: Namespace) -> dict[str, Any]:
    """The part of a spectrum that is to be drawn."""
    return {name: getattr(arguments, name, None) for name in View._fields}


def _check_paths(arguments: Namespace, command: Command[Any], system: System) -> None:
    if command.name == "amplitude" and (arguments.output or arguments.plot):
        raise InputError("--configuration gives one number; drop -o and --plot")
    if arguments.output:
        kind, ending = command.result_kind, arguments.output.suffix.lower()
        if system.quasiholes and kind is Amplitudes and ending in (".vec", ".txt"):
            raise InputError(NO_VECTOR_OF_QUASIHOLES)
        for_diagham = ending in (".vec", ".txt", ".ent", ".rsent", ".parent")
        if for_diagham and find_state(system.state, system.filling).species > 1:
            raise InputError(NO_DIAGHAM_FILE_OF_TWO_SPECIES)
        check_output(arguments.output, kind)
        check_spectrum_ending(ending, command.name, "finite" in features_of(system))
    if arguments.plot:
        check_picture(arguments.plot)
        if View.checked(**view_of(arguments)).lz:
            check_lz(command.model().parameters())
    named = (arguments.output, arguments.plot, arguments.checkpoint, arguments.root_file)
    read = getattr(arguments, "interaction_file", None), getattr(arguments, "other_root_file", None)
    paths = [path.resolve() for path in (*named, *set(read) - set(named[-1:])) if path]
    if len(set(paths)) < len(paths):
        raise InputError(
            "two of -o, --plot, --checkpoint and the input files name one file; give each its own"
        )
