"""A scan's points as one result, with their warnings, and the limits or decay length they give."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pmps.api.scan_axes import in_common
from pmps.api.scan_fits import finest_points, listed, with_fits
from pmps.measure import decay_length as decay
from pmps.methods.model import Model
from pmps.methods.verdict import advice
from pmps.naming import named
from pmps.results.base import Result
from pmps.results.braid import Braid
from pmps.results.braid_scan import BraidScan
from pmps.results.quantities import quantities
from pmps.results.scan import Scan
from pmps.results.scan_labels import TRUNCATIONS, label, setting_of

_ADVICE = ("better_p_max", "better_cutoff", "better_error", "too_small", "converged")
_OF_ONE_POINT = (*_ADVICE, "other_errors", "errors_unknown")
_MOST_WARNINGS, _MOST_PLACES = 6, 8


def _reached(points: Sequence[Result]) -> dict[str, bool]:
    reached = [own.run["converged"] for own in points if "converged" in own.run]
    return {"converged": all(reached)} if reached else {}


def collect(
    points: Sequence[Result],
    models: Sequence[Model],
    columns: Mapping[str, Sequence[float]],
    parameters: Mapping[str, Any],
    finished: bool,
) -> Scan:
    """The points so far. The `models` and the `columns` of arguments are those of all."""
    found = [{own.key: (own.value, own.error) for own in quantities(point)} for point in points]
    main = next(iter(found[0]))
    values, errors = np.array([own.get(main, (None, None)) for own in found], float).T
    parameters = {**parameters, "over": list(columns)}
    if "other" in points[0].parameters:
        other = in_common([point.parameters["other"] for point in points])
        parameters["other"] = other | {"particles": parameters["particles"]}
    # The last point's solve, without the advice that would be mistaken for the whole scan's.
    solve = {key: own for key, own in points[-1].run.items() if key not in _OF_ONE_POINT}
    scan = Scan(
        runs=tuple(points),
        perimeter=np.array([point.parameters["perimeter"] for point in points], float),
        p_max=np.array([point.parameters["p_max"] for point in points]),
        coordinates=np.array([own[: len(points)] for own in columns.values()]).T
        if columns
        else None,
        value=values,
        error=errors,
        converged=errors <= parameters["tolerance"],
        finished=finished,
        parameters=parameters,
        run=solve | _reached(points),
    )
    scan = with_fits(scan, models) if finished else scan
    # The area law's own warnings name the rough points.
    rough = () if scan.warnings else _too_coarse(scan, models[len(points) - 1])
    return replace(scan, warnings=(*_of_points(scan), *_regrouped(scan), *rough, *scan.warnings))


def _where(scan: Scan, indices: Sequence[int]) -> str:
    """Such as 'L = 8, 10', without the truncations."""
    over = {name: own[list(indices)] for name, own in scan.over.items() if name not in TRUNCATIONS}
    if not over:
        return "this system" if np.isnan(scan.perimeter[0]) else f"L = {scan.perimeter[0]:g}"
    if len(over) == 1:
        ((name, values),) = over.items()
        return f"{label(name, scan.parameters)} = {listed(np.unique(values))}"
    rows = dict.fromkeys(zip(*over.values()))
    places = [setting_of(dict(zip(over, row)), scan.parameters) for row in rows]
    return "; ".join(places[:_MOST_PLACES]) + "; …" * (len(places) > _MOST_PLACES)


def _too_coarse(scan: Scan, model: Model) -> Iterator[str]:
    """One warning for all systems whose finest truncation would get one."""
    if not (rough := [i for i in finest_points(scan) if scan.runs[i].run.get("too_small")]):
        return
    runs, wanted = [scan.runs[index].run for index in rough], {}
    for key, finest in (("better_p_max", max), ("better_cutoff", min)):
        if all(key in run for run in runs):
            wanted[key] = finest(run[key] for run in runs)
    cause = f"P_max = {scan.p_max[rough].max()} is too small"
    cause += ", or the cutoff too coarse," if model.cutoff else ""
    yield f"{cause} for {_where(scan, rough)}. {advice(wanted, model)}"


def _regrouped(scan: Scan) -> Iterator[str]:
    """A density reports close quasiholes as one, so its radius would jump without a word."""
    shown = (getattr(point, "quasihole_type", ()) for point in scan.runs)
    groups = [next(iter(own), "").count("×") for own in shown]
    if joined := [index for index, others in enumerate(groups) if others]:
        yield (
            f"at {_where(scan, joined)}, other quasiholes lie so close to the first that its "
            "radius, spin and charge are those of the whole group"
        )


def _of_points(scan: Scan) -> list[str]:
    """Their other warnings, each once."""
    places = defaultdict(list)
    for index, point in enumerate(scan.runs):
        for text in point.warnings[bool(point.run.get("too_small")) :]:  # that one comes first
            places[text].append(index)
    texts = [
        text if len(indices) == len(scan.runs) else f"at {_where(scan, indices)}: {text}"
        for text, indices in places.items()
    ]
    if (more := len(texts) - _MOST_WARNINGS) > 1:
        return [
            *texts[-_MOST_WARNINGS:],
            f"earlier points have {more} more warnings, in their runs",
        ]
    return texts


def collect_braids(
    points: Sequence[Braid], parameters: Mapping[str, Any], finished: bool
) -> BraidScan:
    """The points so far, with each channel's decay length."""
    separations = np.array([point.parameters["separation"] for point in points])
    phases, errors = (np.array([getattr(p, name) for p in points]) for name in ("phase", "error"))
    deviations = (phases - points[0].predicted_phase + 1) % 2 - 1
    fits = [decay.decay_length(separations, *own) for own in zip(deviations.T, errors.T)]
    lengths, length_errors = np.array([fit or (np.nan, np.nan) for fit in fits]).T
    warnings = [f"at {p.parameters['separation']:g}: {text}" for p in points for text in p.warnings]
    if finished and not all(fits):
        warnings.append(
            f"a decay length needs {decay.FEWEST_POINTS} separations at which the phase nears the "
            f"CFT's, and differs from it by more than its error; add smaller ones, or raise "
            f"{named('p_max')}"
        )
    return BraidScan(
        runs=tuple(points),
        finished=finished,
        channel_decay_length=lengths,
        channel_decay_length_error=length_errors,
        warnings=tuple(warnings),
        parameters=parameters,
        run=_reached(points),
    )
