"""The flags of the commands that compute: their declared arguments', and the command line's own."""

import argparse
import re
from collections.abc import Callable
from dataclasses import MISSING
from pathlib import Path
from typing import Any

import pmps
from pmps.api.combinations import has_effect
from pmps.api.system import Options, System
from pmps.declarations import Declared, declared
from pmps.flag_values import level_or_auto, real, renyi_orders, whole
from pmps.naming import flag_of

Add = Callable[..., object]

_SPECTRA = ("oes", "rses", "pes")

SHAPE = ("geometry", "perimeter", "aspect_ratio", "angle", "flux")
"""The arguments of a surface, in which the two states of an overlap may differ."""


def command_class(name: str) -> Any:
    """That behind a command's public function."""
    return getattr(pmps, "transfer_matrix" if name == "transfer" else name).command


def _help(own: Declared) -> str:
    text = re.sub(r"`(\w+)`", lambda found: flag_of(found[1]), own.argument.help)
    text = text.replace('"', "").replace("%", "%%")
    if isinstance(own.default, int | float) and own.default:
        text += f" By default {own.default:g}."
    return text + " It may be repeated." * own.argument.repeats


def _add_declared(add: Add, own: Declared, shown: bool = True, ranges: bool = False) -> None:
    """A flag that isn't given stays None, so that the argument keeps its own default."""
    argument, names = own.argument, (flag_of(own.name), *(f"--{a}" for a in own.argument.aliases))
    settings: dict[str, Any] = {
        "dest": own.name,
        "help": _help(own) if shown else argparse.SUPPRESS,
    }
    if not argument.placeholder:
        add(*names, action="store_const", const=True, **settings)
        return
    settings |= {"metavar": argument.placeholder, "type": argument.parse}
    if ranges and own.parse_range:
        settings |= {"metavar": f"{argument.placeholder}…", "type": own.parse_range}
    action = "append" if argument.repeats else "store"
    add(*names, action=action, required=own.default is MISSING, **settings)


def add_flags(parser: argparse.ArgumentParser, name: str, scanning: bool = False) -> None:
    """All of a command's or its scan's. Those that it never honours are accepted, but not shown."""
    arguments = {own.name: own for own in declared(command_class(name))}
    if scanning:
        arguments |= {a.name: a for a in declared(command_class("scan")) if a.name == "tolerance"}
    own = [own for own in arguments.values() if own.argument.placeholder is not None]
    features = {name, "scan"} if scanning else {name}
    titles = "most used", f"for {name}", "more on the system", "output", "how it runs"
    groups = [parser.add_argument_group(title) for title in titles]
    common, particular, system, output, options = (group.add_argument for group in groups)
    if has_effect("slepc_options", features):
        groups[-1].description = "SLEPc's own options, such as -eps_monitor, may follow."
    axes = {flag_of(argument.name) for argument in own}  # which take the place of the system's
    for holder, add in ((System, system), (Options, options)):
        for argument in declared(holder):
            if argument.name == "state":
                common("state", metavar="STATE", help=_help(argument))
            elif argument.argument.placeholder is not None and flag_of(argument.name) not in axes:
                shown = has_effect(argument.name, features)
                group = common if argument.argument.common else add
                _add_declared(group, argument, shown, scanning and holder is System)
    for argument in own:
        _add_declared(particular, argument, ranges=scanning and argument.name != "tolerance")
    takes_droplets = has_effect("particles", features)
    root_file = "A droplet's root, from a DiagHam file." if takes_droplets else argparse.SUPPRESS
    system("--root-file", type=Path, metavar="FILE", help=root_file)
    _add_output(common, output, "scan" if scanning else name)
    if name in _SPECTRA and not scanning:
        add_view(output)
        orders = "Those of the Rényi entropies, such as 0,0.5,2,inf. By default 2."
        output("--renyi", type=renyi_orders, default=[2.0], metavar="ORDERS", help=orders)
    _add_particular(particular, name)


def _add_output(common: Add, add: Add, name: str) -> None:
    endings = ", ".join(command_class(name).gives._diagham_endings)
    formats = ".h5, .csv or .json" + (f"; or DiagHam's {endings}." if endings else ".")
    common("-o", "--output", type=Path, metavar="FILE", help=f"Save the result: as {formats}")
    common("--plot", type=Path, metavar="FILE", help="Draw it: as .png, .pdf or .svg.")
    if name not in ("scan", "topology") and has_effect("skip_rungs", {name}):
        add_convergence(add)
    add("--json", action="store_true", help="Print one JSON document.")
    add("--quiet", action="store_true", help="Show no progress; warnings still show.")


def add_convergence(add: Add) -> None:
    """The other picture of a result."""
    add("--convergence", action="store_true", help="Plot the result against its rungs instead.")


def add_view(add: Add) -> None:
    """The part of a spectrum that is shown."""
    add("--charge", type=whole, metavar="Q", help="The charge to tabulate and plot. By default 0.")
    add("--xi-max", type=real, metavar="XI", help="The highest entanglement energy to plot.")
    add("--momentum-max", type=whole, metavar="P", help="The highest momentum to plot.")
    add("--lz", action="store_true", help="Plot a droplet on the sphere against L_z.")


def _add_particular(add: Add, name: str) -> None:
    """Those that stand for no argument, but for a file, a second function or a second system."""
    if name == "amplitudes":
        add("--configuration", metavar="PATTERN", help="Only this one, relative to the root.")
    if name == "energy":
        table = "DiagHam's pseudopotential file, or a table of m and V_m."
        add("--interaction-file", type=Path, metavar="FILE", help=table)
        add("--dispersion", action="store_true", help="The single-mode (magnetoroton) dispersion.")
    if name == "overlap":
        second = "The second state; by default the same. It shares all flags but these."
        add("other", nargs="?", metavar="OTHER", help=second)
        add("--other-root", metavar="PATTERN", help="Its root.")
        add("--other-root-file", type=Path, metavar="FILE", help="Its root, from a DiagHam file.")
        add("--other-sector", metavar="NAME", help="Its sector.")
        add(
            "--other-quasihole",
            action="append",
            metavar="[TYPE@]X,Y",
            help="Its quasiholes, or none.",
        )
        add("--other-channel", metavar="NAME", help="Its quasiholes' channel.")
        add("--other-pmax", type=level_or_auto, metavar="P", help="Its truncation.")
        for own in (own for own in declared(System) if own.name in SHAPE):
            flag, parse = flag_of(own.name).replace("--", "--other-"), own.argument.parse
            text = f"Its {own.name.replace('_', ' ')}, if both are finite."
            add(flag, type=parse, metavar=own.argument.placeholder, help=text)
