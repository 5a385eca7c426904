"""Scans over perimeters and P_max."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pmps.api.bipartitions import OrbitalCut, RealSpaceCut
from pmps.api.call import checking_arguments, checkpointing, open_run
from pmps.api.measurement import Measurement
from pmps.api.model import Model
from pmps.api.pipeline import announce, measured
from pmps.api.planning import admit
from pmps.api.remembered import Remembered
from pmps.api.solving import basis_of, solve_from
from pmps.api.system import Check, System, check_perimeter, check_tolerance
from pmps.api.transfer_matrix import Difference, EigenvalueSearch
from pmps.arguments import one_of, several, whole_number
from pmps.constants import MOST_SCAN_POINTS
from pmps.errors import InputError
from pmps.log import log
from pmps.measure.extrapolation import (
    FEWEST_POINTS,
    LEVELS_COMPARED,
    fit_area_law,
    truncation_error,
)
from pmps.mps.geometry import Cylinder
from pmps.naming import either, named
from pmps.results.base import from_record, to_record
from pmps.results.loading import KINDS
from pmps.results.scan import Scan
from pmps.results.spectrum import Spectrum
from pmps.results.transfer_spectrum import TransferSpectrum
from pmps.run import Run
from pmps.transfer.fixed_point import FixedPoint

DEFAULT_SCAN_TOLERANCE = 1e-3


class _Point(NamedTuple):
    p_max: int
    perimeter: float


Points = dict[_Point, Spectrum | TransferSpectrum]


def _axis(name: str, values: Iterable[Any] | None, check: Check) -> list[Any] | None:
    """The distinct values, ascending."""
    if values is None:
        return None
    given = several(named(name), values, MOST_SCAN_POINTS)
    if not given:
        raise InputError(f"{named(name)} is empty; a scan needs at least one value")
    return sorted({check(named(name), value) for value in given})


class _Scanner:
    """Solves the points in turn, on shared blocks, each from the solution before."""

    def __init__(self, run: Run, top: Model, measurement: Measurement[Any]) -> None:
        self._run, self._top, self._measurement = run, top, measurement
        self._guesses: dict[bool, FixedPoint] = {}
        self.points: Points = {}

    def solve(self, point: _Point) -> None:
        if point in self.points:
            return
        run, model = (
            self._run,
            replace(self._top, p_max=point.p_max, surface=Cylinder(point.perimeter)),
        )
        name = f"point {model.name}"
        if saved := run.checkpoint.recall(name):
            result: Any = from_record(KINDS[saved["kind"]], saved)
        else:
            log.info("scan: L = %g, P_max = %d", point.perimeter, point.p_max)
            environments = solve_from(run, model, basis_of(run, self._top).blocks, self._guesses)
            self._guesses = dict(environments.fixed_points)
            # What a point solves besides, such as another family, is of no use to the next one.
            result = measured(
                replace(model, remembered=Remembered()), self._measurement, environments
            )
            run.checkpoint.forget(model.name)
            run.checkpoint.save(name, to_record(result))
        self.points[point] = result


def _collect(points: Points, wanted: list[_Point], tolerance: float | None) -> Scan:
    """The scan so far. With a tolerance, the points of the highest P_max are judged and fitted."""
    done, top = [key for key in wanted if key in points], wanted[-1].p_max
    runs = [points[key] for key in done]
    values = {
        key: run.entropy if isinstance(run, Spectrum) else run.correlation_length
        for key, run in points.items()
    }
    errors = np.full(len(done), np.nan)
    for i, (p_max, perimeter) in enumerate(done):
        compared = [_Point(top - lower, perimeter) for lower in LEVELS_COMPARED]
        if tolerance is not None and p_max == top and all(key in values for key in compared):
            errors[i] = truncation_error([values[key] for key in compared])
    scan = Scan(
        runs=tuple(runs),
        perimeter=np.array([key.perimeter for key in done]),
        p_max=np.array([key.p_max for key in done]),
        value=np.array([values[key] for key in done]),
        error=errors,
        converged=errors <= (tolerance or 0),
        finished=len(done) == len(wanted),
    )
    if tolerance is None:
        rough = [
            f"{key.perimeter:g}"
            for key in done
            if key.p_max == top and any("too small" in w for w in points[key].warnings)
        ]
        warning = f"P_max = {top} is too small for L = {', '.join(rough)}; raise {named('p_max')}"
        return replace(scan, warnings=(warning,) * bool(rough))
    return _fitted(scan, top, tolerance) if scan.finished else scan


def _fitted(scan: Scan, top: int, tolerance: float) -> Scan:
    good, warnings = scan.converged, []
    if len(left_out := scan.perimeter[(scan.p_max == top) & ~good]):
        warnings.append(
            f"not converged to {tolerance:g} at P_max = {top}, and left out of the fit: L = "
            + ", ".join(f"{perimeter:g}" for perimeter in left_out)
        )
    if good.sum() < FEWEST_POINTS:
        warnings.append(
            f"no topological entropy: the fit needs {FEWEST_POINTS} converged perimeters, and has "
            f"{good.sum()}. Raise {named('p_max')}, or scan more and smaller perimeters"
        )
        return replace(scan, warnings=tuple(warnings))
    law = fit_area_law(scan.perimeter[good], scan.value[good], scan.error[good])
    return replace(
        scan,
        warnings=tuple(warnings),
        slope=law.slope,
        topological_entropy=law.gamma,
        topological_entropy_error=law.error,
    )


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
    on_point: Callable[[Scan], None] | None = None,
) -> Scan:
    """Run "oes", "rses" or "transfer" on the infinite cylinder, at every perimeter and P_max.

    For "rses", the points whose truncation error is within `tolerance` give the topological
    entropy. `on_point` gets the scan so far after each point.
    """
    with checking_arguments("scan", system):
        command = one_of("the scan's command", command, ("oes", "rses", "transfer"))
        tolerance = check_tolerance(tolerance)
        if on_point is not None and not callable(on_point):
            raise InputError(f"on_point must be a function, not {on_point!r}")
        search = EigenvalueSearch(
            eigenvalues=eigenvalues,
            bra=bra,
            charge_difference=charge_difference,
            momentum_difference=momentum_difference,
        )
        if (command != "transfer" and search != EigenvalueSearch()) or (
            command != "rses" and window is not None
        ):
            raise InputError(
                f"a scan of {command} doesn't take the options of another command; drop them"
            )
        choices: tuple[Measurement[Any], ...] = OrbitalCut(), RealSpaceCut(window=window), search
        measurement = next(choice for choice in choices if choice.command == command)
        lengths = _axis("perimeters", perimeters, check_perimeter)
        levels = _axis("p_maxes", p_maxes, lambda what, value: whole_number(what, value, 0))
    arguments = vars(measurement) | {
        "perimeters": lengths,
        "p_maxes": levels,
        "tolerance": tolerance,
    }
    with open_run("scan", system, {"command": command} | arguments) as run:
        base = Model.fixed(system)
        base.infinite_sector("a scan")
        if lengths is None and system.perimeter is None:
            example = either("perimeters=[8, 10, 12]", "--perimeter 8:14:2")
            raise InputError(f"a scan needs at least one perimeter; give some, as in {example}")
        lengths, levels = lengths or [system.perimeter], levels or [base.p_max]
        if len(lengths) * len(levels) > MOST_SCAN_POINTS:
            raise InputError(
                f"a scan may have at most {MOST_SCAN_POINTS:,} points; take larger steps"
            )
        top = replace(base, p_max=levels[-1], surface=Cylinder(lengths[-1]))
        parameters = top.parameters() | measurement.parameters(top)
        parameters |= {"command": command, "perimeter": lengths, "p_max": levels}
        parameters |= {"window": vars(measurement)["window"]} if command == "rses" else {}
        parameters.pop("method", None)
        with checkpointing(run, system.options, parameters):
            admit(run, top, measurement.plan)
            scanner = _Scanner(run, top, measurement)
            wanted = [_Point(p_max, perimeter) for p_max in levels for perimeter in lengths]
            for point in wanted:
                judged = command == "rses" and point.p_max == top.p_max >= LEVELS_COMPARED[0]
                for lower in LEVELS_COMPARED if judged else (0,):
                    scanner.solve(point._replace(p_max=point.p_max - lower))
                # Every rank sums up, whether or not it has an `on_point` of its own.
                summary = run.summary() | {"neutral_residual": top.remembered.neutral_residual}
                if on_point or point == wanted[-1]:
                    result = replace(
                        _collect(scanner.points, wanted, tolerance if command == "rses" else None),
                        parameters=parameters | {"tolerance": tolerance},
                        run={**scanner.points[point].run, **summary},
                    )
                    if on_point:
                        on_point(result)
        return announce(result)
