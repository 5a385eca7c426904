"""Scans over perimeters and P_max."""

import logging
from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from pmps.api.cuts import OrbitalCut, RealSpaceCut
from pmps.api.model import Model
from pmps.api.run import Run, announce, fixed_model, running
from pmps.api.spectra import by_mps
from pmps.api.system import THINNEST, WIDEST, System, one_of, real_number, whole_number
from pmps.api.transfer_matrix import Difference, Search, infinite_sector
from pmps.constants import MOST_SCAN_POINTS
from pmps.errors import InputError
from pmps.io.records import from_record, to_record
from pmps.measure.extrapolation import (
    FEWEST_POINTS,
    LEVELS_COMPARED,
    fit_area_law,
    truncation_error,
)
from pmps.measure.results import Scan, Spectrum, TransferSpectrum
from pmps.mps.geometry import Cylinder
from pmps.transfer.halves import Halves

log = logging.getLogger("pmps")

DEFAULT_SCAN_TOLERANCE = 1e-3

Points = dict[tuple[int, float], Spectrum | TransferSpectrum]


def _grid(name: str, values: Iterable[Any] | None, single: Any) -> list[Any]:
    grid = [single] if values is None else list(islice(values, MOST_SCAN_POINTS + 1))
    if not grid or grid == [None]:
        raise InputError(f"a scan needs at least one {name}; give a range such as --{name} 8:14:2")
    return grid


class _Scanner:
    """Solves the points in turn, on shared blocks, each from the solution before."""

    def __init__(
        self, run: Run, top: Model, measure: Callable[[Model, Halves], Spectrum | TransferSpectrum]
    ) -> None:
        self._run, self._top, self._measure = run, top, measure
        self._last: Halves | None = None
        self.points: Points = {}

    def solve(self, p_max: int, perimeter: float) -> None:
        if (p_max, perimeter) in self.points:
            return
        model = replace(self._top, p_max=p_max, surface=Cylinder(perimeter))
        journal, name = self._run.engine.journal, f"point {model.name}"
        if saved := journal.recall(name):
            point: Any = from_record(saved)
        else:
            log.info("scan: L = %g, P_max = %d", perimeter, p_max)
            self._last = self._run.new_halves(model, self._run.blocks(self._top), self._last)
            point = self._measure(model, self._last)
            journal.forget(model.name)
            journal.save(name, to_record(point))
        self.points[p_max, perimeter] = point


def _collect(points: Points, wanted: list[tuple[int, float]], tolerance: float | None) -> Scan:
    """The scan so far. With a tolerance, the points of the highest P_max are judged and fitted."""
    done, top = [key for key in wanted if key in points], wanted[-1][0]
    runs = [points[key] for key in done]
    values = {
        key: run.entropy if isinstance(run, Spectrum) else run.correlation_length
        for key, run in points.items()
    }
    errors = np.full(len(done), np.nan)
    for i, (p_max, perimeter) in enumerate(done):
        compared = [(top - lower, perimeter) for lower in LEVELS_COMPARED]
        if tolerance is not None and p_max == top and all(key in values for key in compared):
            errors[i] = truncation_error([values[key] for key in compared])
    scan = Scan(
        runs=tuple(runs),
        perimeter=np.array([key[1] for key in done]),
        p_max=np.array([key[0] for key in done]),
        value=np.array([values[key] for key in done]),
        error=errors,
        converged=errors <= (tolerance or 0),
        finished=len(done) == len(wanted),
    )
    if tolerance is None:
        rough = [
            f"{key[1]:g}"
            for key in done
            if key[0] == top and any("too small" in w for w in points[key].warnings)
        ]
        warning = f"P_max = {top} is too small for L = {', '.join(rough)}; raise --pmax"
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
            f"{good.sum()}. Raise --pmax, or scan more and smaller perimeters"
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
    one_of("the scan's command", command, ("oes", "rses", "transfer"))
    real_number("--tolerance", tolerance, 1e-10)
    base = fixed_model(system)
    infinite_sector(base, "a scan")
    lengths = sorted(
        {
            real_number("--perimeter", v, THINNEST, WIDEST)
            for v in _grid("perimeter", perimeters, system.perimeter)
        }
    )
    levels = sorted(
        {whole_number("--pmax", value, 0) for value in _grid("pmax", p_maxes, base.p_max)}
    )
    if len(lengths) * len(levels) > MOST_SCAN_POINTS:
        raise InputError(f"a scan may have at most {MOST_SCAN_POINTS:,} points; take larger steps")
    top = replace(base, p_max=levels[-1], surface=Cylinder(lengths[-1]))
    search = Search(eigenvalues, bra, charge_difference, momentum_difference)
    if (command != "transfer" and search != Search()) or (command != "rses" and window is not None):
        raise InputError(
            f"a scan of {command} doesn't take the options of another command; drop them"
        )
    cut = RealSpaceCut(reach=window) if command == "rses" else OrbitalCut()
    task = search if command == "transfer" else cut
    asked = task.parameters(top) | {"command": command, "perimeter": lengths, "p_max": levels}
    asked |= {"window": window} if command == "rses" else {}
    with running(system, top.parameters() | asked) as run:
        run.admit(top, task.demand)

        def measure(model: Model, halves: Halves) -> Spectrum | TransferSpectrum:
            return (
                search.measure(run, model, halves)
                if task is search
                else by_mps(run, model, cut, halves)
            )

        scanner, wanted = (
            _Scanner(run, top, measure),
            [(p, size) for p in levels for size in lengths],
        )
        for p_max, perimeter in wanted:
            judged = command == "rses" and p_max == top.p_max >= LEVELS_COMPARED[0]
            for lower in LEVELS_COMPARED if judged else (0,):
                scanner.solve(p_max - lower, perimeter)
            if on_point or (p_max, perimeter) == wanted[-1]:
                result = _collect(scanner.points, wanted, tolerance if command == "rses" else None)
                result = replace(
                    result,
                    parameters=top.parameters() | asked | {"tolerance": tolerance},
                    run=run.summary(),
                )
                if on_point:
                    on_point(result)
    return announce(result)
