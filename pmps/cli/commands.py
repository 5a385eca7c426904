"""The commands that compute something, and `plot`."""

import json
import math
from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Any

import pmps
from pmps.api.system import Options, System
from pmps.arguments import real_number
from pmps.cli.output import Output
from pmps.errors import InputError, PmpsError
from pmps.io.pictures import check_picture, save_picture
from pmps.parallel.ranks import Ranks
from pmps.results.amplitudes import NO_VECTOR_OF_QUASIHOLES, Amplitudes
from pmps.results.base import (
    NO_DIAGHAM_FILE_OF_TWO_SPECIES,
    Result,
    check_charge,
    check_output,
    to_document,
    to_text,
)
from pmps.results.braid_scan import BraidScan
from pmps.results.level_plot import View
from pmps.results.loading import KINDS, load
from pmps.results.quasihole_spectrum import QuasiholeSpectrum
from pmps.results.scan import Scan
from pmps.results.spectrum import Spectrum, check_spectrum_ending
from pmps.states.lookup import find_state
from pmps.states.patterns import Pattern

_KINDS = {"oes": "spectrum", "rses": "spectrum", "pes": "spectrum"} | dict.fromkeys(
    ("energy", "overlap"), "estimate"
)
_OWN_FLAGS = (
    "cut", "tolerance", "method", "window", "na", "exact", "eigenvalues", "bra",
    "charge_difference", "momentum_difference", "all_families", "distance", "ranks", "interaction",
    "separation", "separations", "count", "quasihole_type", "landau_level", "thickness",
    "gate_distance", "layer_distance", "interlayer", "spin_difference",
)  # fmt: skip


def _root(
    pattern: str | None, file: Path | None, flag: str, arguments: Namespace, ranks: Ranks
) -> tuple[str | Pattern | None, int | None]:
    """The root, and the number of particles, which a root file gives too."""
    if file is None:
        return pattern, arguments.particles
    if pattern is not None:
        raise InputError(f"give only one of --{flag} and --{flag}-file")
    root = ranks.on_root(lambda: pmps.read_root_file(file))
    return root, sum(root) if arguments.particles is None else arguments.particles


def _other_system(arguments: Namespace, ranks: Ranks, first: System) -> System:
    """The second state of an overlap. Its own root or sector replaces both of the first's."""
    if arguments.checkpoint:
        raise InputError(
            "a checkpoint speaks for one state, so overlap keeps none; drop --checkpoint"
        )
    root, particles = _root(
        arguments.other_root, arguments.other_root_file, "other-root", arguments, ranks
    )
    other = replace(first, state=arguments.other or first.state)
    if root is not None or arguments.other_sector is not None:
        other = replace(
            other, root=root, sector=arguments.other_sector, particles=particles or first.particles
        )
    if arguments.other_quasihole:
        none = [word.lower() for word in arguments.other_quasihole] == ["none"]
        other = replace(other, quasiholes=() if none else arguments.other_quasihole)
    if arguments.other_channel is not None or not other.quasiholes:
        other = replace(other, channel=arguments.other_channel)
    return other if arguments.other_pmax is None else replace(other, p_max=arguments.other_pmax)


def system_of(arguments: Namespace, ranks: Ranks) -> System:
    """The system that the flags describe; for a scan, at its largest perimeter and P_max."""
    root, particles = _root(arguments.root, arguments.root_file, "root", arguments, ranks)
    every = arguments.checkpoint_every
    if every is not None and arguments.checkpoint is None:
        raise InputError("--checkpoint-every needs a file to write; add --checkpoint PATH")
    options = Options(
        operator=arguments.operator,
        solver=arguments.solver,
        slepc_options=arguments.slepc_options,
        kernel=arguments.kernel,
        threads=arguments.threads,
        memory_bytes=arguments.memory,
        max_hours=Options.max_hours if arguments.max_hours is None else arguments.max_hours,
        checkpoint=arguments.checkpoint,
        checkpoint_every=Options.checkpoint_every if every is None else every,
    )
    perimeter, p_max = (
        max(v) if isinstance(v, list) else v for v in (arguments.perimeter, arguments.pmax)
    )
    return System(
        arguments.state,
        filling=arguments.filling,
        root=root,
        sector=arguments.sector,
        perimeter=perimeter,
        p_max=p_max,
        particles=particles,
        geometry=arguments.geometry,
        cutoff=arguments.cutoff,
        quasiholes=arguments.quasihole,
        channel=arguments.channel,
        aspect_ratio=arguments.aspect_ratio,
        angle=arguments.angle,
        flux=arguments.flux,
        sz=arguments.sz,
        options=options,
    )


def _check_paths(arguments: Namespace) -> None:
    if arguments.output:
        command = "dispersion" if getattr(arguments, "dispersion", False) else arguments.command
        kind = KINDS[_KINDS.get(command, command)]
        ending = arguments.output.suffix.lower()
        if arguments.quasihole and kind is Amplitudes and ending in (".vec", ".txt"):
            raise InputError(NO_VECTOR_OF_QUASIHOLES)
        for_diagham = ending in (".vec", ".txt", ".ent", ".rsent", ".parent")
        if for_diagham and find_state(arguments.state, arguments.filling).species > 1:
            raise InputError(NO_DIAGHAM_FILE_OF_TWO_SPECIES)
        pinned = arguments.quasihole and arguments.command == "oes"
        check_output(arguments.output, QuasiholeSpectrum if pinned else kind)
        check_spectrum_ending(
            ending, command, arguments.particles or arguments.root_file or arguments.root
        )
    if arguments.plot:
        check_picture(arguments.plot)
        View.checked(**_view(arguments))
    named = (arguments.output, arguments.plot, arguments.checkpoint, arguments.root_file)
    read = getattr(arguments, "interaction_file", None), getattr(arguments, "other_root_file", None)
    paths = [path.resolve() for path in (*named, *set(read) - set(named[-1:])) if path]
    if len(set(paths)) < len(paths):
        raise InputError(
            "two of -o, --plot, --checkpoint and the input files name one file; give each its own"
        )


def _view(arguments: Namespace) -> dict[str, Any]:
    return {name: getattr(arguments, name, None) for name in View._fields}


def _drawing(result: Result, arguments: Namespace) -> Callable[[Any], object]:
    if isinstance(result, Spectrum):
        return partial(result.plot, charge=arguments.charge, **_view(arguments))
    if any(value not in (None, False) for value in _view(arguments).values()):
        raise InputError(
            "--xi-max, --momentum-max and --lz are for entanglement spectra; drop them"
        )
    return result.plot


def _one_amplitude(arguments: Namespace, system: System, out: Output) -> int:
    if arguments.output or arguments.plot:
        raise InputError("--configuration gives one number; drop -o and --plot")
    value = pmps.amplitude(system, arguments.configuration, exact=arguments.exact)
    shown = str(value) if isinstance(value, Fraction) else value
    out.say(
        json.dumps({"amplitudes": {arguments.configuration: shown}})
        if arguments.json
        else str(shown)
    )
    return 0


def _energy(arguments: Namespace, ranks: Ranks, system: System, flags: dict[str, Any]) -> Result:
    if path := arguments.interaction_file:
        if arguments.interaction is not None:
            raise InputError("give only one of --interaction and --interaction-file")
        flags = flags | {"interaction": ranks.on_root(lambda: pmps.read_pseudopotential_file(path))}
    if arguments.dispersion:
        return pmps.dispersion(system, **flags)
    result: Result = pmps.energy(system, with_error=True, **flags)
    return result


def _scan(
    arguments: Namespace,
    ranks: Ranks,
    system: System,
    flags: dict[str, Any],
    show: Callable[[Result], None],
) -> Result:
    so_far: list[Result] = []
    if arguments.scanned != "braid":
        levels = None if arguments.pmax == "auto" else arguments.pmax
        flags = flags | {"perimeters": arguments.perimeter, "p_maxes": levels}

    def keep(scan: Scan | BraidScan) -> None:
        so_far[:] = [scan]
        if arguments.output and not scan.finished:
            ranks.on_root(lambda: scan.save(arguments.output))

    try:
        result: Result = pmps.scan(arguments.scanned, system, on_point=keep, **flags)
        return result
    except (PmpsError, KeyboardInterrupt):
        for scan in so_far:
            show(scan)
        raise


def compute(arguments: Namespace, ranks: Ranks, out: Output) -> int:
    """Run a command that has a result; print it, save it and draw it."""
    system, charge = system_of(arguments, ranks), getattr(arguments, "charge", 0)
    ranks.on_root(lambda: _check_paths(arguments))
    flags = {name: v for name in _OWN_FLAGS if (v := getattr(arguments, name, None)) is not None}
    # JSON has no infinity.
    orders = [
        "inf" if order == math.inf else real_number("a Rényi order", order, 0)
        for order in getattr(arguments, "renyi", ())
    ]

    def show(result: Result) -> None:
        if ranks.rank == 0:
            every_row = isinstance(result, Scan) or not (
                isinstance(result, Amplitudes) and arguments.output
            )
            out.say(
                json.dumps(to_document(result), allow_nan=False)
                if arguments.json
                else to_text(result, charge=charge, every_row=every_row, encoding=out.encoding)
            )

    result: Result
    if getattr(arguments, "configuration", None) is not None:
        return _one_amplitude(arguments, system, out)
    if arguments.command == "scan":
        result = _scan(arguments, ranks, system, flags, show)
    elif arguments.command == "overlap":
        other = _other_system(arguments, ranks, system)
        result = pmps.overlap(system, other, with_error=True, **flags)
    elif arguments.command == "energy":
        result = _energy(arguments, ranks, system, flags)
    elif arguments.command == "topology":
        if isinstance(arguments.pmax, list) and len(arguments.pmax) > 1:
            raise InputError("topology takes one P_max for all perimeters; give a number, or auto")
        result = pmps.topology(system, arguments.perimeter or (), **flags)
    else:
        name = "transfer_matrix" if arguments.command == "transfer" else arguments.command
        result = getattr(pmps, name)(system, **flags)
    if orders:
        result = replace(result, parameters={**result.parameters, "renyi": orders})
    # Whichever of the three outputs fails, the others still keep the result.
    try:
        try:
            if arguments.output:
                ranks.on_root(lambda: result.save(arguments.output))
        finally:
            if arguments.plot:
                ranks.on_root(lambda: save_picture(_drawing(result, arguments), arguments.plot))
    finally:
        show(result)
    check_charge(result, charge)
    return int(result.run.get("converged") is False)


def plot(arguments: Namespace, ranks: Ranks, out: Output) -> int:
    """Redraw a result file."""
    picture = arguments.plot or arguments.file.parent / f"{arguments.file.stem}.png"

    def draw() -> None:
        result = load(arguments.file)
        check_picture(picture)
        save_picture(_drawing(result, arguments), picture)

    ranks.on_root(draw)
    out.say(f"wrote {picture}")
    return 0
