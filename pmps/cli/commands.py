"""Running a command that computes something, and `plot`: their results' printing and files."""

import json
import math
from argparse import Namespace
from collections.abc import Callable, Iterator
from dataclasses import replace
from fractions import Fraction
from functools import partial
from time import monotonic
from typing import Any

from pmps.api import public
from pmps.cli.output import Output
from pmps.cli.requests import command_of, view_of
from pmps.constants import WORK_BY_WRITING
from pmps.errors import InputError, PmpsError
from pmps.io.pictures import check_picture, save_picture
from pmps.log import log
from pmps.naming import flag_of
from pmps.parallel.ranks import Ranks
from pmps.results.amplitudes import Amplitudes
from pmps.results.base import Result, check_charge, to_document, to_text
from pmps.results.spectrum import Spectrum


def _drawing(result: Result, arguments: Namespace) -> Callable[[Any], object]:
    if getattr(arguments, "convergence", False):
        if flags := _view_flags(arguments):
            raise InputError(f"--convergence draws no levels; drop {flags[0]}")
        return result.plot_convergence
    if isinstance(result, Spectrum):
        return partial(result.plot, charge=arguments.charge or 0, **view_of(arguments))
    if _view_flags(arguments):
        raise InputError(
            "--xi-max, --momentum-max and --lz are for entanglement spectra; drop them"
        )
    return result.plot


def _view_flags(arguments: Namespace) -> list[str]:
    given = view_of(arguments).items()
    return [flag_of(name) for name, value in given if value is not None and value is not False]


def _idle_flags(arguments: Namespace) -> Iterator[str]:
    """Notes on the flags for an output that wasn't asked for."""
    if not arguments.plot:
        yield from (f"without --plot, {flag} is ignored" for flag in _view_flags(arguments))
        if getattr(arguments, "convergence", False):
            yield "without --plot, --convergence is ignored"
        if arguments.json and getattr(arguments, "charge", None) is not None:
            yield "--json has every charge, so --charge is ignored"


def _scan(command: Any, arguments: Namespace, ranks: Ranks, show: Callable[[Result], None]) -> Any:
    """One that stops early still leaves its points, on the screen and in its file."""
    latest: list[Result] = []
    next_writing = 0.0

    def save_if_due(scan: Result) -> None:
        nonlocal next_writing
        if (began := monotonic()) >= next_writing:
            scan.save(arguments.output)
            next_writing = monotonic() + WORK_BY_WRITING * (monotonic() - began)

    def keep(scan: Any) -> None:
        latest[:] = [scan]
        if arguments.output and not scan.finished:
            ranks.on_root(partial(save_if_due, scan))

    try:
        return public.compute(replace(command, on_point=keep))
    except (PmpsError, KeyboardInterrupt):
        for scan in latest:
            show(scan)
            if arguments.output and ranks.rank == 0:
                scan.save(arguments.output)
        raise


def compute(arguments: Namespace, ranks: Ranks, out: Output) -> int:
    """Run a command that has a result; print it, save it and draw it."""
    command, charge = command_of(arguments, ranks), getattr(arguments, "charge", None) or 0
    for note in (notes := tuple(_idle_flags(arguments))):
        log.warning("%s", note)

    def show(result: Result) -> None:
        if ranks.rank == 0:
            every_row = not (isinstance(result, Amplitudes) and arguments.output)
            out.say(
                json.dumps(to_document(result), allow_nan=False)
                if arguments.json
                else to_text(result, charge=charge, every_row=every_row, encoding=out.encoding)
            )

    scanning = command.name == "scan"
    result = _scan(command, arguments, ranks, show) if scanning else public.compute(command)
    if command.name == "amplitude":
        value = str(result.value) if isinstance(result.value, Fraction) else result.value
        plain = [value.real, value.imag] if isinstance(value, complex) else value
        document = {"amplitudes": {arguments.configuration: plain}}
        out.say(json.dumps(document) if arguments.json else str(value))
        return 0
    result = replace(result, warnings=(*notes, *result.warnings))
    if orders := getattr(arguments, "renyi", None):
        orders = ["inf" if order == math.inf else order for order in orders]  # JSON has no infinity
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
    from pmps.results.loading import load

    picture = arguments.plot or arguments.file.parent / f"{arguments.file.stem}.png"

    def draw() -> None:
        result = load(arguments.file)
        check_picture(picture)
        if arguments.charge is not None and not isinstance(result, Spectrum):
            log.warning("--charge is for entanglement spectra, and is ignored here")
        save_picture(_drawing(result, arguments), picture)

    ranks.on_root(draw)
    out.say(f"wrote {picture}")
    return 0
