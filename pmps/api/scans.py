"""Scans over perimeters and P_max, or over a braid's separation."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, cast

from pmps.api.bipartitions import OrbitalCut, RealSpaceCut
from pmps.api.braids import scan_braids
from pmps.api.call import checking_arguments, checkpointing, open_run
from pmps.api.measurement import Measurement
from pmps.api.model import Model
from pmps.api.pinned.exchange import Exchange, check_separation
from pmps.api.pipeline import announce
from pmps.api.planning import admit
from pmps.api.scan_summary import (
    PointResult,
    collect,
    value_and_error,
    with_area_law,
    with_memory_warning,
    with_warning,
)
from pmps.api.scanner import Scanner, scan_axis
from pmps.api.system import System, check_perimeter, check_tolerance
from pmps.api.transfer_matrix import Difference, EigenvalueSearch
from pmps.arguments import one_of, whole_number
from pmps.constants import MOST_SCAN_POINTS
from pmps.errors import InputError
from pmps.io.records import Record
from pmps.measure.area_law import FitRange
from pmps.mps.geometry import Cylinder
from pmps.naming import either
from pmps.results.base import from_record
from pmps.results.loading import KINDS
from pmps.results.scan import Scan
from pmps.transfer.cost import Plan

DEFAULT_SCAN_TOLERANCE = 1e-3


def _exchanges(
    system: System, separations: Iterable[float] | None, quasihole_type: str | None
) -> list[Exchange]:
    distances = scan_axis(
        "separations", () if separations is None else separations, check_separation
    )
    return [
        Exchange(separation=distance, quasihole_type=quasihole_type, channel=system.channel)
        for distance in distances or ()
    ]


def _restored(saved: Record) -> PointResult | None:
    """An earlier release's point has no error, and is computed again."""
    point = cast(PointResult, from_record(KINDS[saved["kind"]], saved))
    return None if value_and_error(point)[1] is None else point


def scan(
    command: str,
    system: System,
    *,
    perimeters: Iterable[float] | None = None,
    p_maxes: Iterable[int] | None = None,
    tolerance: float = DEFAULT_SCAN_TOLERANCE,
    window: int | None = None,
    eigenvalues: int | None = None,
    bra: str | None = None,
    charge_difference: Difference = None,
    momentum_difference: Difference = None,
    all_families: bool = False,
    spin_difference: Difference = None,
    separations: Iterable[float] | None = None,
    quasihole_type: str | None = None,
    on_point: Callable[[Any], None] | None = None,
) -> Any:
    """Repeat a measurement on infinite cylinders of several perimeters and truncations.

    A scan of "rses" also fits the area law, which gives the topological entanglement entropy.

    Parameters
    ----------
    command : {"oes", "rses", "transfer", "braid"}
        What to measure.
    system : System
        An infinite cylinder.
    perimeters, p_maxes : iterable, optional
        Every pair of them is one point. The defaults are the system's own.
    tolerance : float
        A point is converged, and enters the fit, if its error is below this. With ``p_max="auto"``,
        each point gets there by itself.
    window : int, optional
        As for `rses`.
    eigenvalues, bra, all_families : optional
        As for `transfer_matrix`.
    charge_difference, momentum_difference, spin_difference : optional
        Likewise.
    separations, quasihole_type : optional
        For "braid", which runs at each separation on the system's own cylinder.
    on_point : callable, optional
        It gets the scan so far after each point.

    Returns
    -------
    Scan
        For "braid", a `BraidScan`.

    Examples
    --------
    >>> found = pmps.scan("oes", pmps.System("laughlin", p_max=6), perimeters=[8, 10])
    >>> found.value.round(2).tolist()
    [0.62, 0.9]
    """
    with checking_arguments("scan", system):
        command = one_of("the scan's command", command, ("oes", "rses", "transfer", "braid"))
        tolerance = check_tolerance(tolerance)
        if on_point is not None and not callable(on_point):
            raise InputError(f"on_point must be a function, not {on_point!r}")
        real_space = RealSpaceCut(window=window)
        search = EigenvalueSearch(
            eigenvalues=eigenvalues,
            bra=bra,
            charge_difference=charge_difference,
            momentum_difference=momentum_difference,
            all_families=all_families,
            spin_difference=spin_difference,
        )
        foreign = [
            command != "transfer" and search != EigenvalueSearch(),
            command != "rses" and window is not None,
            command != "braid" and (separations is not None or quasihole_type is not None),
            command == "braid" and (perimeters is not None or p_maxes is not None),
        ]
        if any(foreign):
            raise InputError(
                f"a scan of {command} doesn't take the options of another command; drop them"
            )
        lengths = scan_axis("perimeters", perimeters, check_perimeter)
        levels = scan_axis("p_maxes", p_maxes, lambda what, value: whole_number(what, value, 0))
        exchanges = _exchanges(system, separations, quasihole_type) if command == "braid" else []
    if exchanges:
        return scan_braids(system, exchanges, tolerance, on_point)
    choices: tuple[Measurement[Any], ...] = OrbitalCut(), real_space, search
    measurement = next(choice for choice in choices if choice.command == command)
    arguments = vars(measurement) | {
        "perimeters": lengths,
        "p_maxes": levels,
        "tolerance": tolerance,
    }
    with open_run("scan", system, {"command": command} | arguments) as run:
        base = Model.of(system)
        base = replace(base, asked_p_max=levels[-1]) if levels else base
        base.infinite_sector("a scan")
        if lengths is None and system.perimeter is None:
            example = either("perimeters=[8, 10, 12]", "--perimeter 8:14:2")
            raise InputError(f"a scan needs at least one perimeter; give some, as in {example}")
        lengths, levels = lengths or [system.perimeter], levels or [base.p_max]
        if len(lengths) * len(levels) > MOST_SCAN_POINTS:
            raise InputError(
                f"a scan may have at most {MOST_SCAN_POINTS:,} points; take larger steps"
            )
        models = [
            replace(base, p_max=p_max, surface=Cylinder(size))
            for p_max in levels
            for size in lengths
        ]
        parameters = _parameters(models[-1], measurement, lengths, levels)
        with checkpointing(run, system, parameters):
            if base.asked_p_max != "auto":
                admit(
                    run,
                    models[-1],
                    lambda model, plan: _times(len(lengths), measurement.plan(model, plan)),
                    measurement.takes_cutoff,
                )
            scanner, points = Scanner(run, measurement, tolerance, _restored), []
            for model in models:
                # A copy, so that the point's graph is freed after it.
                points.append(scanner.point(replace(model), models[-1]))
                # Every rank sums up, whether or not it has an `on_point` of its own.
                summary, finished = run.summary(), len(points) == len(models)
                if on_point or finished:
                    result = replace(
                        _judged(collect(points, tolerance, finished), model, command, tolerance),
                        parameters=parameters | {"tolerance": tolerance},
                        run=_run_facts(points) | summary,
                    )
                    if on_point:
                        on_point(result)
        return announce(result)


def _parameters(
    top: Model, measurement: Measurement[Any], lengths: list[float], levels: list[int]
) -> dict[str, Any]:
    """What the scan records, and its checkpoint must agree on."""
    own = measurement.parameters(top) | {"command": measurement.command, "perimeter": lengths}
    own["p_max"] = "auto" if top.asked_p_max == "auto" else levels
    own.pop("method", None)
    if isinstance(measurement, RealSpaceCut):
        own["window"] = measurement.window
    return top.parameters() | own


def _times(points: int, plan: Plan) -> Plan:
    return replace(plan, repeats=points)


def _judged(scan: Scan, base: Model, command: str, tolerance: float) -> Scan:
    if command != "rses":
        scan = with_warning(scan, base)
    elif scan.finished:
        scan = with_area_law(scan, tolerance, FitRange(sum(base.state.gaps(0))))
    return with_memory_warning(scan, base)


def _run_facts(points: list[PointResult]) -> dict[str, Any]:
    """The last point's solve. Its advice would be mistaken for the whole scan's."""
    advice = ("better_p_max", "better_cutoff", "better_error", "too_small", "converged")
    facts = {key: value for key, value in points[-1].run.items() if key not in advice}
    reached = [point.run["converged"] for point in points if "converged" in point.run]
    return facts | ({"converged": all(reached)} if reached else {})
