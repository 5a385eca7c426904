"""The one rule for a truncation's error: how far a number has moved since lower truncations.

Those are a result's *rungs*. With w the lost weight, and Q any number or array,

    error = 3 · (1 + 2w) · max over the rungs of |Q − Q(rung)| · min(1, w / w(rung))^power.

Convergence is a staircase, so one rung won't do. The power is below 1 since a hop links a kept
level to a lost one, and so feels an amplitude. A rung's `run` holds its *gain*, which is all of
that but the movement. scripts/error_coverage.py tests the rule.
"""

from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from pmps.arrays import Floats
from pmps.results.drawing import bars

_FACTOR = 3.0
# The lower rung only guards against a step of the staircase, and would else widen most bars.
_POWER, _POWER_OF_LOWER_RUNG = 0.55, 0.85
_OF_OCCUPATIONS = 1.3


def gain(lost: float, lost_on_rung: float, is_lower: bool) -> float:
    """That of a rung. While much is lost, a number has hardly begun to converge."""
    share = min(lost / (lost_on_rung or 1e-300), 1.0)
    power = _POWER_OF_LOWER_RUNG if is_lower else _POWER
    return float(_FACTOR * (1 + 2 * min(lost, 1.0)) * share**power)


def error_from_rungs(
    movements: Iterable[Floats | float], rungs: Sequence[Any], steepness: Floats | float = 1.0
) -> Floats:
    """From the movement since each rung, which is NaN where that lacks the number.

    It is infinite if no rung tells. The `steepness` multiplies the power, for a number that is
    known to converge faster or more slowly than most.
    """
    gains = (_FACTOR * (rung.run["gain"] / _FACTOR) ** steepness for rung in rungs)
    errors = [factor * np.asarray(own, float) for factor, own in zip(gains, movements)]
    worst: Floats = np.fmax.reduce(errors) if errors else np.array(np.nan)
    return np.where(np.isnan(worst), np.inf, worst)


def is_dilute(parameters: Mapping[str, Any]) -> bool:
    """Whether the particles lie so far apart that a step of the staircase may span all rungs."""
    return Fraction(parameters["filling"]) / len(parameters.get("species", [1])) < Fraction(1, 3)


def steepness_of_occupations(parameters: Mapping[str, Any]) -> float:
    """No hop enters them, so they feel the lost weight itself."""
    return 1.0 if is_dilute(parameters) else _OF_OCCUPATIONS


def distance(values: Any, on_rung: Any) -> Floats:
    """By entry; NaN throughout if the rung has other entries."""
    if np.shape(values) != np.shape(on_rung):
        return np.full(np.shape(values), np.nan)
    moved: Floats = np.abs(np.subtract(values, on_rung))
    return moved


def matched_distance(
    keys: Iterable[Any], values: Iterable[float], rung_keys: Iterable[Any], on_rung: Iterable[float]
) -> Floats:
    """The same for entries that are known by their keys."""
    known = dict(zip(rung_keys, on_rung))
    return np.array([abs(own - known.get(key, np.nan)) for key, own in zip(keys, values)], float)


def most_on_an_orbital(parameters: Mapping[str, Any]) -> float:
    """The highest mean occupation that a result's state could have."""
    if parameters["statistics"] == "fermions":
        return len(parameters.get("species", [1]))
    if parameters["particles"] is None and "quasiholes" not in parameters:
        return len(parameters["root"]) * float(Fraction(parameters["filling"]))
    return parameters["particles"] or np.inf


def furthest(values: Any, highest: float) -> float:
    """How far any of these could be from another value between 0 and the highest."""
    return float(max(np.max(values), highest - np.min(values)))


def label_cutoff(axes: Any, result: Any, point: Sequence[float]) -> None:
    """Write a result's or a rung's cutoff beside its point, if it has one."""
    if cutoff := result.parameters.get("cutoff"):
        axes.annotate(f"cutoff {cutoff:.0e}", point, (7, 0), textcoords="offset points", size=8)


def draw_course(axes: Any, results: Sequence[Any], values: Sequence[float], error: Any) -> None:
    """A number on the result, which comes first, and on its rungs."""
    levels = [own.parameters["p_max"] for own in results]
    if len(results) > 1:
        axes.plot(levels[1:], values[1:], "o", color="C0", fillstyle="none", label="rungs")
    axes.errorbar(
        levels[:1], values[:1], bars(error), fmt="o", color="C0", capsize=4, label="result"
    )
    for own, *point in zip(results, levels, values):
        label_cutoff(axes, own, point)
    axes.set(xlabel="truncation level P_max", xticks=sorted(set(levels)))
    axes.margins(x=0.25)
    axes.ticklabel_format(axis="y", useOffset=False)
    if len(results) > 1:
        axes.legend(fontsize="small")
