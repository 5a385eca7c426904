"""The command line's grammar. Only the command that is asked for is imported, for its flags."""

import argparse
import re
from collections.abc import Collection, Sequence
from contextlib import redirect_stdout
from io import StringIO
from pathlib import Path
from typing import Any, NoReturn

from pmps.errors import InputError
from pmps.flag_values import size, whole
from pmps.version import VERSION

_PETSC_OPTION = re.compile(r"-(eps|st|bv|ds|rg|ksp|pc|mat|vec)_\w+")
_NEGATIVE = re.compile(r"-(\.?\d|inf|nan)", re.IGNORECASE)
_USAGE = "%(prog)s STATE [flags]"
COMMANDS = {
    "oes": (
        "orbital entanglement spectrum",
        "oes moore-read --perimeter 15 --pmax 8 --plot oes.png",
    ),
    "rses": ("real-space entanglement spectrum", "rses laughlin --perimeter 12 --pmax 10"),
    "pes": (
        "particle entanglement spectrum",
        "pes laughlin --particles 6 --geometry sphere --na 3",
    ),
    "amplitudes": ("all coefficients of a droplet", "amplitudes moore-read --particles 6 --exact"),
    "transfer": (
        "transfer-matrix spectrum and correlation length",
        "transfer moore-read --perimeter 14 --pmax 8",
    ),
    "density": (
        "occupations and density",
        "density laughlin --particles 8 --geometry disk --plot density.png",
    ),
    "correlations": (
        "⟨n n⟩, pair correlation, propagator, structure factor",
        "correlations laughlin --perimeter 10 --pmax 6",
    ),
    "energy": ("energy per particle", "energy laughlin --perimeter 12 --pmax 8"),
    "overlap": (
        "overlap of two states",
        "overlap jack:r=6 superconformal:c=1/3 --particles 4 --geometry sphere",
    ),
    "braid": (
        "exchange phases and braid matrices of quasiholes",
        "braid moore-read --separation 6 --pmax 6",
    ),
    "topology": (
        "shift, central charge, topological spins and quantum dimensions",
        "topology laughlin --perimeter 12:16:1",
    ),
    "scan": (
        "any measurement over ranges of its numbers, with an extrapolation in L or N",
        "scan energy laughlin --particles 3:7:1 --plot energy.png",
    ),
    "info": ("sectors, bond dimensions and memory", "info moore-read --pmax 20 --ranks 16"),
    "doctor": ("check the installation", "doctor"),
    "plot": ("redraw a result file", "plot result.h5 --plot result.png"),
    "job": (
        "write a SLURM script for a command",
        "job --name mr20 -o job.sh oes moore-read --perimeter 25 --pmax 20",
    ),
}
_RANGES = """\
A flag for a number takes a range such as 4:10:2, which includes both ends, or a list such as
1e-8,1e-10. A quasihole's coordinates take ranges, as in 2:8:1,0. Several give all combinations."""
_SCAN_EXAMPLES = {
    "braid": "--separation 2:6:1 --pmax 8",
    "pes": "--particles 6 --na 1:3",
    "overlap": "--particles 3 --geometry disk --quasihole 0:2:0.5,0 --other-quasihole 0,0",
}


class HelpWanted(Exception):
    """The user asked for this text, and for no command to run."""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(
            allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter, **settings
        )

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see '{self.prog} --help'")


def _add_job(parser: _Parser) -> None:
    add = parser.add_argument
    add("--name", "--job-name", default="pmps", help="the job's name")
    add("--account", help="the account to charge")
    add("--partition", help="the queue")
    add("--ranks", type=whole, metavar="N", help="default: as many as the memory needs, or pay")
    add("--nodes", type=whole, metavar="N", help="default: as few as hold the ranks")
    add("--cores-per-node", type=whole, default=32, metavar="N", help="default: 32")
    add("--memory-per-node", type=size, default=128 * 10**9, metavar="SIZE", help="default: 128GB")
    add(
        "--launcher",
        default="mpiexec",
        metavar="WORDS",
        help="such as 'srun --mpi=pmix' (default: mpiexec)",
    )
    add("--minutes", type=whole, metavar="N", help="the wall time (default: from the estimate)")
    add("-o", "--output", type=Path, metavar="FILE", help="default: standard output")
    add("--json", action="store_true", help="print the request and the script as JSON")
    add("words", nargs=argparse.REMAINDER, metavar="COMMAND", help="the pmps command to run")


def _add_scan(parser: _Parser, wanted: Collection[str]) -> None:
    from pmps.api.commands.scan import SCANNED
    from pmps.cli.flags import add_flags

    scans = parser.add_subparsers(dest="scanned", metavar="COMMAND", required=True)
    for name in (name for name in COMMANDS if name in SCANNED):
        axes = _SCAN_EXAMPLES.get(name, "--perimeter 6:8:1 --pmax 4:6:2")
        own = scans.add_parser(
            name,
            help=COMMANDS[name][0],
            description=_RANGES,
            epilog=f"example:\n  pmps scan {name} laughlin {axes}",
            usage=_USAGE,
        )
        if name in wanted:
            add_flags(own, name, scanning=True)


def _check_scanned(name: str) -> None:
    """Give the reason why a command can't be scanned, where argparse would only list the others."""
    from pmps.api.commands.scan import SCANNED, check_command

    if name in SCANNED and name not in COMMANDS:
        raise InputError(f"{name} has no command line; scan it in Python, with pmps.scan")
    if name in COMMANDS:
        check_command(name)


def _add_own(parser: _Parser, name: str, wanted: Collection[str]) -> None:
    if name == "doctor":
        parser.add_argument("--json", action="store_true", help="print one JSON document")
    elif name == "job":
        _add_job(parser)
    elif name == "scan":
        _add_scan(parser, wanted)
    else:
        from pmps.cli.flags import add_convergence, add_flags, add_view

        if name == "plot":
            add = parser.add_argument
            add("file", type=Path, metavar="FILE", help="A result file: .h5, .csv or .json.")
            add("--plot", "-o", type=Path, metavar="PICTURE", help="By default, FILE as .png.")
            add_view(add)
            add_convergence(add)
        else:
            parser.usage = _USAGE
            add_flags(parser, name)


def build_parser(wanted: Collection[str] = COMMANDS) -> _Parser:
    """All commands, and the flags of those that are `wanted`."""
    parser = _Parser(
        prog="pmps",
        description="Exact matrix product states of fractional quantum Hall model states.",
        epilog=f"example:\n  pmps {COMMANDS['oes'][1]}",
    )
    parser.add_argument(
        "--version", action="version", version=f"pmps {VERSION}", help="show the version and exit"
    )
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, (purpose, example) in COMMANDS.items():
        own = commands.add_parser(
            name, help=purpose, description=purpose, epilog=f"example:\n  pmps {example}"
        )
        if name in wanted:
            _add_own(own, name, wanted)
    return parser


def parse(words: Sequence[str]) -> argparse.Namespace:
    """The arguments, with SLEPc's options set apart in `slepc_options`."""
    ours: list[str] = []
    slepc: list[str] = []
    expecting_value = False
    for word in words:
        is_value = not word.startswith("-") or bool(_NEGATIVE.match(word))
        if words[0] == "job":
            ours.append(word)
        elif _PETSC_OPTION.fullmatch(word) or (expecting_value and is_value):
            slepc.append(word)
        elif word.startswith("-") and is_value and ours and re.fullmatch(r"--[a-z-]+", ours[-1]):
            ours[-1] += f"={word}"  # argparse would take -1/2 for a flag
        else:
            ours.append(word)
        expecting_value = bool(_PETSC_OPTION.fullmatch(word))
    if ours[:2] == ["scan", "dispersion"]:  # which by itself is a flag of energy
        ours[1:2] = ["energy", "--dispersion"]
    wanted = ours[: 2 if ours[:1] == ["scan"] else 1]
    if len(wanted) == 2:
        _check_scanned(wanted[1])
    parser = build_parser(wanted)
    try:
        with redirect_stdout(printed := StringIO()):
            arguments = parser.parse_args(ours)
    except SystemExit:  # after --help or --version
        raise HelpWanted(printed.getvalue().rstrip()) from None
    arguments.slepc_options = tuple(slepc)
    return arguments
