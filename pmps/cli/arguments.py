"""The command line's grammar. It imports nothing heavy, so that --help answers at once."""

import argparse
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from pmps.cli.values import (
    interaction,
    p_max,
    p_max_range,
    real,
    real_range,
    renyi_orders,
    size,
    whole,
)
from pmps.constants import EXAMPLE_STATES
from pmps.errors import InputError
from pmps.version import VERSION

_PETSC_OPTION = re.compile(r"-(eps|st|bv|ds|rg|ksp|pc|mat|vec)_\w+")
_NEGATIVE = re.compile(r"-(\.?\d|inf|nan)", re.IGNORECASE)
_CONVERGING = ("oes", "rses", "transfer", "density", "correlations", "energy", "overlap")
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
        "oes, rses or transfer over perimeters and P_max, or braid over separations",
        "scan rses laughlin --perimeter 10:14:1 --pmax 12",
    ),
    "info": ("sectors, bond dimensions and memory", "info moore-read --pmax 20 --ranks 16"),
    "doctor": ("check the installation", "doctor"),
    "plot": ("redraw a result file", "plot result.h5 --plot result.png"),
    "job": (
        "write a SLURM script for a command",
        "job --name mr20 -o job.sh oes moore-read --perimeter 25 --pmax 20",
    ),
}


class HelpWanted(Exception):
    """The user asked for this text, and for no command to run."""


class _Version(argparse.Action):
    def __call__(self, *_: Any, **__: Any) -> NoReturn:
        raise HelpWanted(f"pmps {VERSION}")


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(
            allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter, **settings
        )

    def print_help(self, file: Any = None) -> None:
        raise HelpWanted(self.format_help().rstrip())

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see '{self.prog} --help'")


def _add_system(parser: _Parser, ranges: bool) -> None:
    add = parser.add_argument_group("the system").add_argument
    add("state", metavar="STATE", help=EXAMPLE_STATES)
    add(
        "--filling",
        metavar="p/q",
        help="decides between bosons and fermions (default: the usual fermionic one)",
    )
    add(
        "--root",
        metavar="PATTERN",
        help="the unit cell that starts at the cut; for a droplet, the whole pattern",
    )
    add("--sector", metavar="NAME", help="a sector's name, as 'pmps info' lists them")
    if ranges:
        add("--perimeter", type=real_range, metavar="RANGE", help="such as 14:22:2, ends included")
        add(
            "--pmax",
            type=p_max_range,
            metavar="RANGE",
            help="such as 10:14:2, or auto (default: 10)",
        )
    else:
        add("--perimeter", type=real, metavar="L", help="of the cylinder, in magnetic lengths")
        add(
            "--pmax",
            type=p_max,
            metavar="P",
            help=(
                "truncation level, or auto to meet --tolerance (default: 10; for a droplet, exact)"
            ),
        )
    add(
        "--cutoff",
        type=real,
        metavar="W",
        help="keep only the Schmidt states of weight above W, such as 1e-10; for a large P_max",
    )
    add("--particles", type=whole, metavar="N", help="a finite droplet of N particles")
    add(
        "--geometry",
        type=str.lower,
        metavar="NAME",
        help="cylinder, sphere, disk, annulus or torus",
    )
    add(
        "--aspect-ratio",
        type=real,
        metavar="R",
        help="in place of --perimeter: the torus's other side over its perimeter (default: 1), or "
        "a cylinder droplet's perimeter over its length",
    )
    add("--angle", type=real, metavar="A", help="between the torus's sides, over π (default: 0.5)")
    add("--flux", type=real, metavar="F", help="through the torus, in flux quanta (default: 0)")
    add("--sz", metavar="S_Z", help="of a droplet of two species (default: the ground state's)")
    add("--root-file", type=Path, metavar="FILE", help="a droplet's root, from a DiagHam file")
    add(
        "--quasihole",
        action="append",
        metavar="[TYPE@]X,Y",
        help="pin a quasihole there, by default the elementary one; on the sphere, at θ,φ. It may "
        "be repeated",
    )
    add("--channel", metavar="NAME", help="what the quasiholes fuse to (default: see the output)")


def _add_braid(parser: _Parser, scanning: bool) -> None:
    add = parser.add_argument
    add(
        "--separation",
        dest="separations" if scanning else "separation",
        type=real_range if scanning else real,
        required=True,
        metavar="RANGE" if scanning else "D",
        help="the diameter of the quasiholes' circle, in magnetic lengths. The perimeter is twice "
        "that by default, and at least 12",
    )
    add("--quasihole-type", metavar="TYPE", help="as 'pmps info' lists them (default: the first)")
    if not scanning:
        add(
            "--quasiholes",
            "--count",
            dest="count",
            type=whole,
            default=2,
            metavar="N",
            help="2 (default), or 4 for the overlap matrix and the braid matrices",
        )
    default = "1e-3" if scanning else "0.02"
    add("--tolerance", type=real, metavar="ERROR", help=f"for --pmax auto (default: {default})")


def _add_output(parser: _Parser) -> None:
    add = parser.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print one JSON document")
    add(
        "-o",
        "--output",
        type=Path,
        metavar="FILE",
        help=".h5, .csv or .json; or DiagHam's .ent, .rsent, .parent, .vec and .txt",
    )
    add("--plot", type=Path, metavar="FILE", help=".png, .pdf or .svg")
    add("--quiet", action="store_true", help="no progress; warnings still show")


def _add_view(parser: _Parser) -> None:
    add = parser.add_argument_group("the part of a spectrum that is shown").add_argument
    add("--charge", type=whole, default=0, metavar="Q", help="the charge to tabulate and plot")
    add("--xi-max", type=real, metavar="XI", help="the highest entanglement energy to plot")
    add("--momentum-max", type=whole, metavar="P", help="the highest momentum to plot")
    add("--lz", action="store_true", help="plot a droplet on the sphere against L_z")


def _add_options(parser: _Parser) -> None:
    add = parser.add_argument_group(
        "how it runs", "SLEPc's own options, such as -eps_monitor, may follow."
    ).add_argument
    add(
        "--operator",
        default="blocks",
        metavar="FORM",
        help="blocks (default), or assembled for small P_max",
    )
    add(
        "--solver",
        default="auto",
        metavar="NAME",
        help="scipy or slepc (default: slepc under mpirun)",
    )
    add(
        "--kernel",
        default="auto",
        metavar="NAME",
        help="dense, portable, avx2 or avx512 (default: the fastest)",
    )
    add(
        "--threads", type=whole, metavar="N", help="for each rank (default: its share of the cores)"
    )
    add(
        "--memory",
        type=size,
        metavar="SIZE",
        help="over all ranks, such as 16GB (default: what is allowed)",
    )
    add(
        "--max-hours",
        type=real,
        default=None,
        metavar="HOURS",
        help="refuse a run that would take longer (default: 48)",
    )
    add(
        "--checkpoint",
        type=Path,
        metavar="PATH",
        help="keep the run in this file, and resume from it",
    )
    add("--checkpoint-every", type=real, metavar="SECONDS", help="default: 1800")


def _add_own(parser: _Parser, command: str, scanning: bool) -> None:
    add = parser.add_argument
    if command in ("oes", "rses", "pes") and not scanning:
        _add_view(parser)
        add(
            "--renyi",
            type=renyi_orders,
            default=[2.0],
            metavar="ORDERS",
            help="such as 0,0.5,2,inf (default: 2)",
        )
    if command in ("oes", "rses") and not scanning:
        add(
            "--cut",
            type=whole,
            metavar="ORBITALS",
            help="a droplet's orbitals in A (default: half)",
        )
    if command in _CONVERGING and not scanning:
        add("--tolerance", type=real, metavar="ERROR", help="for --pmax auto (default: 1e-6)")
    if command in ("rses", "pes") and not scanning:
        add(
            "--method",
            default="auto",
            metavar="NAME",
            help="listing (the whole spectrum) or mps (low momenta)",
        )
    if command == "rses":
        add(
            "--window",
            type=whole,
            metavar="ORBITALS",
            help="split on each side of the cut (default: enough)",
        )
    if scanning:
        add(
            "--tolerance",
            type=real,
            metavar="ERROR",
            help="for --pmax auto, and for a point to enter the fit (default: 1e-3)",
        )
    if command == "topology":
        add("--tolerance", type=real, metavar="ERROR", help="of each point (default: 1e-4)")
    if command == "pes":
        add("--na", type=whole, metavar="N", help="a droplet's particles in A (default: half)")
    if command == "amplitudes":
        add("--exact", action="store_true", help="rational coefficients, on the annulus")
        add("--configuration", metavar="PATTERN", help="only this one, relative to the root")
    if command == "transfer":
        add("--eigenvalues", type=whole, metavar="N", help="in each sector (default: 4)")
        add(
            "--bra",
            metavar="SECTOR",
            help="the bra's sector (default: all of equal charge in the family)",
        )
        add(
            "--spin-difference",
            metavar="S_Z",
            help="ket less bra, with two species (default: the smallest, and 1)",
        )
        add("--charge-difference", metavar="Q", help="ket less bra, in electrons")
        add("--momentum-difference", metavar="P", help="ket less bra (default: the smallest)")
        add(
            "--all-families",
            action="store_true",
            default=None,
            help="search the sectors of every family, and between families",
        )
    if command == "energy":
        add(
            "--interaction",
            "--pseudopotentials",
            type=interaction,
            metavar="V",
            help="coulomb (default), or pseudopotentials as m:V_m, such as 1:1.0,3:0.2",
        )
        add(
            "--interaction-file",
            type=Path,
            metavar="FILE",
            help="DiagHam's pseudopotential file, or a table of m and V_m",
        )
        add(
            "--landau-level",
            type=whole,
            metavar="N",
            help="of the Coulomb interaction (default: 0)",
        )
        add("--thickness", type=real, metavar="W", help="of a square well, in magnetic lengths")
        add(
            "--gate-distance",
            type=real,
            metavar="D",
            help="from the layer's middle to a metal gate",
        )
        add("--layer-distance", type=real, metavar="D", help="between the two species' layers")
        add(
            "--interlayer",
            type=interaction,
            metavar="V",
            help="pseudopotentials between two species, if they differ",
        )
        add("--dispersion", action="store_true", help="the single-mode (magnetoroton) dispersion")
    if command == "overlap":
        add(
            "other",
            nargs="?",
            metavar="OTHER",
            help=(
                "the second state (default: the same). It shares the first one's flags, but for "
                "these"
            ),
        )
        add("--other-root", metavar="PATTERN", help="its root")
        add("--other-root-file", type=Path, metavar="FILE", help="its root, from a DiagHam file")
        add("--other-sector", metavar="NAME", help="its sector")
        add(
            "--other-quasihole",
            action="append",
            metavar="[TYPE@]X,Y",
            help="its quasiholes, or none",
        )
        add("--other-channel", metavar="NAME", help="its quasiholes' channel")
        add("--other-pmax", type=p_max, metavar="P", help="its truncation level")
    if command == "correlations":
        add("--distance", type=whole, metavar="ORBITALS", help="of ⟨n n⟩ on the infinite cylinder")
    if command == "info":
        add("--ranks", type=whole, metavar="N", help="estimate the memory for N ranks")


def _add_physics(parser: _Parser, command: str, scanning: bool = False) -> None:
    _add_system(parser, ranges=command == "topology" or (scanning and command != "braid"))
    if command == "braid":
        _add_braid(parser, scanning)
    else:
        _add_own(parser, command, scanning)
    _add_output(parser)
    _add_options(parser)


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


def build_parser() -> _Parser:
    """All commands."""
    parser = _Parser(
        prog="pmps",
        description="Exact matrix product states of fractional quantum Hall model states.",
        epilog=f"example:\n  pmps {COMMANDS['oes'][1]}",
    )
    parser.add_argument(
        "--version",
        action=_Version,
        nargs=0,
        default=argparse.SUPPRESS,
        help="show the version and exit",
    )
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, (purpose, example) in COMMANDS.items():
        own = commands.add_parser(
            name, help=purpose, description=purpose, epilog=f"example:\n  pmps {example}"
        )
        if name == "scan":
            scans = own.add_subparsers(dest="scanned", metavar="COMMAND", required=True)
            for scanned in ("oes", "rses", "transfer", "braid"):
                axes = "--perimeter 10:14:2 --pmax 8:10"
                axes = "--separation 2:6:1 --pmax 8" if scanned == "braid" else axes
                epilog = f"example:\n  pmps scan {scanned} laughlin {axes}"
                _add_physics(
                    scans.add_parser(scanned, help=COMMANDS[scanned][0], epilog=epilog),
                    scanned,
                    True,
                )
        elif name == "doctor":
            own.add_argument("--json", action="store_true", help="print one JSON document")
        elif name == "plot":
            own.add_argument(
                "file", type=Path, metavar="FILE", help="a result file: .h5, .csv or .json"
            )
            own.add_argument(
                "--plot", "-o", type=Path, metavar="PICTURE", help="default: FILE as .png"
            )
            _add_view(own)
        elif name == "job":
            _add_job(own)
        else:
            _add_physics(own, name)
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
    arguments = build_parser().parse_args(ours)
    arguments.slepc_options = tuple(slepc)
    return arguments
