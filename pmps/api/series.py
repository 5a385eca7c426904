"""The one loop over a series' points. Each starts from the one before, and is checkpointed."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from pmps.api.command import Measurement, Point, Series
from pmps.api.convergence import admit_early, converge, measure, request_name
from pmps.api.pipeline import method_for
from pmps.arguments import several
from pmps.constants import MOST_SCAN_POINTS
from pmps.declarations import Check
from pmps.errors import InputError
from pmps.log import log
from pmps.methods.cost import Machine
from pmps.methods.model import Model
from pmps.methods.remembered import Remembered
from pmps.naming import named
from pmps.results.base import SomeResult, from_record, to_record
from pmps.run import Run


def axis(check: Check) -> Check:
    """The check of an argument that a series runs over. It gives the distinct values, ascending."""

    def checked(what: str, values: Iterable[Any] | None) -> list[Any]:
        if not (listed := several(what, () if values is None else values, MOST_SCAN_POINTS)):
            raise InputError(f"{what} is empty; a scan needs at least one value")
        return sorted({check(what, value) for value in listed})

    return checked


def overridden(name: str, value: Any, values: Iterable[Any] | None) -> tuple[str, ...]:
    """A note if the system's own value of an argument isn't among those that a series runs over."""
    is_ignored = value is not None and values is not None and value not in values
    return (f"the system's own {named(name, value)} is ignored here",) if is_ignored else ()


def dearest(points: list[Point]) -> list[tuple[Point, int]]:
    """The last point of each sector, with the number of its points."""
    last = {model.place: (measurement, model) for measurement, model in points}
    counts = Counter(model.place for _, model in points)
    return [(point, counts[place]) for place, point in last.items()]


def run_series(run: Run, model: Model, series: Series[SomeResult]) -> SomeResult:
    """The summary of all points. Collective."""
    points, results = series.points(model), list[Any]()
    for (measurement, last), count in dearest(points):
        # The lower truncations of one cylinder add little to its highest.
        levels = len({own.p_max for _, own in points})
        admit_early(last, measurement, Machine.of(run), count // levels)
    remembered = Remembered(scan_p_max=max(own.p_max for _, own in points))
    listener = getattr(series, "on_point", None)
    with run.checkpoint.sparingly():
        for index, (measurement, point) in enumerate(points):
            log.info("scan: point %d of %d", index + 1, len(points))
            earlier = points[index - 1][1]
            is_wider = index and earlier.place == point.place and earlier.surface != point.surface
            point = replace(point, remembered=remembered)
            results.append(_point(run, point, measurement, results[-1] if is_wider else None))
            # Every rank sums up the run, whether or not it has a listener of its own.
            facts, finished = run.summary(), len(results) == len(points)
            if listener or finished:
                result = series.summary(model, results, finished)
                result = replace(result, run={**result.run, **facts})
            if listener:
                listener(result)
    return result


def _point(run: Run, model: Model, measurement: Measurement[Any], narrower: Any) -> Any:
    """One point's result. A wider cylinder hardly needs a lower level than a `narrower` one."""
    name = f"point {request_name(model, measurement)}" + " without rungs" * run.skips_rungs
    if (result := _recalled(run, model, measurement, name)) is not None:
        return result
    if narrower and model.asked_p_max == "auto":
        result = converge(run, _as_in(narrower, model), measurement)
    else:
        result = measure(run, model, measurement)
    if result.run.get("converged") is not False:  # else more memory may let it go on
        method = method_for(_as_in(result, model), measurement, Machine.of(run))
        run.checkpoint.forget(method.chain_name)
        run.checkpoint.save(name, to_record(result))
    return result


def _as_in(result: Any, model: Model) -> Model:
    """The model at a result's truncation."""
    cutoff = model.asked_cutoff or result.parameters.get("cutoff")
    return replace(model, p_max=result.parameters["p_max"], cutoff=cutoff)


def _recalled(run: Run, model: Model, measurement: Measurement[Any], name: str) -> Any:
    """Earlier releases named a point by its chain alone, so such a one must prove itself."""
    if saved := run.checkpoint.recall(name):
        return from_record(measurement.result_kind, saved)
    if measurement.name != "oes":  # the others' errors need rungs, which such a point lacks
        return None
    auto, chain = model.asked_p_max == "auto", method_for(model, measurement, Machine()).chain_name
    if not (saved := run.checkpoint.recall(f"point {'auto ' * auto}{chain}")):
        return None
    result = from_record(measurement.result_kind, saved)
    headline = measurement.headline(result)
    if not headline or headline.error is None or result.run.get("converged") is False:
        return None
    return None if auto and headline.error > measurement.allowed_error else result
