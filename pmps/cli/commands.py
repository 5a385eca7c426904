"""The commands that compute something, and `plot`."""

import json
from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from typing import Any

import pmps
from pmps.api.system import Options, System, real_number
from pmps.errors import InputError, PmpsError
from pmps.io.documents import to_document
from pmps.io.files import check_output, load
from pmps.io.plots import check_picture, save_picture
from pmps.io.text import render
from pmps.measure.results import Amplitudes, Result, Scan
from pmps.parallel.world import current_world

Emit = Callable[[str], None]

_KINDS = {"oes": "spectrum", "rses": "spectrum", "pes": "spectrum"}
_OWN_FLAGS = (
    "cut", "tolerance", "method", "window", "na", "exact", "eigenvalues", "bra",
    "charge_difference", "momentum_difference", "distance", "ranks",
)  # fmt: skip


def system_of(arguments: Namespace) -> System:
    """The system that the flags describe; for a scan, at its largest perimeter and P_max."""
    root, particles = arguments.root, arguments.particles
    if arguments.root_file is not None:
        if root is not None:
            raise InputError("give only one of --root and --root-file")
        root = current_world().on_root(lambda: pmps.read_root_file(arguments.root_file))
        particles = sum(root) if particles is None else particles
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
        options=options,
    )


def _check_paths(arguments: Namespace) -> None:
    if arguments.output:
        check_output(arguments.output, _KINDS.get(arguments.command, arguments.command))
    if arguments.plot:
        check_picture(arguments.plot)
    named = (arguments.output, arguments.plot, arguments.checkpoint, arguments.root_file)
    paths = [path.resolve() for path in named if path]
    if len(set(paths)) < len(paths):
        raise InputError(
            "two of -o, --plot, --checkpoint and --root-file name one file; give each its own"
        )


def _one_amplitude(arguments: Namespace, system: System, emit: Emit) -> int:
    if arguments.output or arguments.plot:
        raise InputError("--configuration gives one number; drop -o and --plot")
    value = pmps.amplitude(system, arguments.configuration, exact=arguments.exact)
    shown = str(value) if isinstance(value, Fraction) else value
    emit(
        json.dumps({"amplitudes": {arguments.configuration: shown}})
        if arguments.json
        else str(shown)
    )
    return 0


def _scan(
    arguments: Namespace, system: System, flags: dict[str, Any], show: Callable[[Result], None]
) -> Scan:
    so_far: list[Scan] = []

    def keep(scan: Scan) -> None:
        so_far[:] = [scan]
        if arguments.output and not scan.finished:
            scan.save(arguments.output)

    try:
        return pmps.scan(
            arguments.scanned,
            system,
            perimeters=arguments.perimeter,
            p_maxes=arguments.pmax,
            on_point=keep,
            **flags,
        )
    except (PmpsError, KeyboardInterrupt):
        for scan in so_far:
            show(scan)
        raise


def compute(arguments: Namespace, emit: Emit) -> int:
    """Run a command that has a result; print it, save it and draw it."""
    world, system, charge = current_world(), system_of(arguments), getattr(arguments, "charge", 0)
    world.on_root(lambda: _check_paths(arguments))
    flags = {name: v for name in _OWN_FLAGS if (v := getattr(arguments, name, None)) is not None}
    orders = [
        real_number("a Rényi order", order, 1e-3) for order in getattr(arguments, "renyi", ())
    ]

    def show(result: Result) -> None:
        if world.rank == 0:
            every_row = isinstance(result, Scan) or not (
                isinstance(result, Amplitudes) and arguments.output
            )
            emit(
                json.dumps(to_document(result), allow_nan=False)
                if arguments.json
                else render(result, False, charge, every_row)
            )

    result: Result
    if getattr(arguments, "configuration", None) is not None:
        return _one_amplitude(arguments, system, emit)
    if arguments.command == "scan":
        result = _scan(arguments, system, flags, show)
    else:
        name = "transfer_matrix" if arguments.command == "transfer" else arguments.command
        result = getattr(pmps, name)(system, **flags)
    if orders:
        result = replace(result, parameters={**result.parameters, "renyi": orders})
    # Whichever of the three outputs fails, the others still keep the result.
    try:
        try:
            if arguments.output:
                result.save(arguments.output)
        finally:
            if arguments.plot:
                world.on_root(lambda: save_picture(result, arguments.plot, charge))
    finally:
        show(result)
    return int(result.run.get("converged") is False)


def plot(arguments: Namespace, emit: Emit) -> int:
    """Redraw a result file."""
    picture = arguments.plot or arguments.file.parent / f"{arguments.file.stem}.png"

    def draw() -> None:
        result = load(arguments.file)
        check_picture(picture)
        save_picture(result, picture, arguments.charge)

    current_world().on_root(draw)
    emit(f"wrote {picture}")
    return 0
