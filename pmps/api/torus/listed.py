"""Listing a state on the torus, with as many levels as its amplitudes need."""

from dataclasses import dataclass, replace
from math import ceil, log, pi

from pmps.api.remembered import Remembered
from pmps.api.solving import basis_of
from pmps.api.torus.model import TorusModel
from pmps.errors import TooLargeError
from pmps.listing.coefficients import WaveFunction
from pmps.listing.torus.configurations import count_configurations
from pmps.listing.torus.traces import JOB_BYTES, TraceSeries
from pmps.log import log as logger
from pmps.mps.sizes import HIGHEST_LEVEL
from pmps.naming import named
from pmps.parallel.resources import format_bytes
from pmps.run import Run

CONVERGED = 1e-9
"""The norm that the state may lack, unless P_max or a tolerance is given."""

_FIRST_LEVEL, _LONGEST_LEAP = 4, 4
_HIGHEST_PEAK = 6.0
_FAST_FLOPS_PER_CORE = 2e10


@dataclass(frozen=True)
class ListedTorus:
    """`error` is the norm of what the state lacks. `shortfall` says why it isn't smaller."""

    model: TorusModel
    state: WaveFunction
    error: float
    shortfall: str | None = None


def listing_bytes(model: TorusModel) -> float:
    """The memory of the configurations, their loops and their text, on every rank."""
    ring = model.place
    return 1e8 + count_configurations(ring) * (30 * ring.particles + 10 * ring.orbitals + 250)


def _objection(run: Run, model: TorusModel, series: TraceSeries) -> str | None:
    """What the model's level needs and can't have."""
    if model.p_max > HIGHEST_LEVEL:
        return f"matrix elements beyond level {HIGHEST_LEVEL}, which no memory holds"
    multiply_adds, largest = series.effort(model.sizes)
    neutral = 48 * len(model.family.fields) * max(own[-1] for own in model.sizes.fitting) ** 2
    needed = listing_bytes(model) + neutral + model.family.construction_bytes(model.p_max)
    needed += run.most_threads * max(min(JOB_BYTES, multiply_adds), 48 * largest)
    if needed > run.memory_limit:
        return f"about {format_bytes(needed)} on a rank, of {format_bytes(run.memory_limit)}"
    hours = 2 * multiply_adds / (_FAST_FLOPS_PER_CORE * run.ranks.size * run.most_threads) / 3600
    if hours > run.hours_limit:
        return f"at least {hours:,.1f} hours, and {named('max_hours')} allows {run.hours_limit:g}"
    return None


def _extend(run: Run, model: TorusModel, series: TraceSeries) -> None:
    blocks = basis_of(run, replace(model, remembered=Remembered())).blocks
    series.extend(model.p_max, blocks)
    logger.info("torus: at P_max = %d the state lacks about %.1e", model.p_max, series.error)


def _refuse_hopeless(model: TorusModel) -> None:
    """A trace's terms peak on the level where the states' growth meets their weights' decay."""
    torus = model.surface
    peak = (pi / (torus.tau * torus.orbitals)) ** 2 / 6
    if peak > _HIGHEST_PEAK and count_configurations(model.place) > 1:
        raise TooLargeError(
            f"this torus is {torus.length:.3g} long and {torus.perimeter:.3g} round, so it needs "
            "more levels than any memory holds. Describe it with a shorter side as the perimeter: "
            f"raise {named('aspect_ratio')}, or take an {named('angle')} nearer to 0.5"
        )


def list_torus(run: Run, model: TorusModel, tolerance: float) -> ListedTorus:
    """At the model's own P_max if it has one, and else up to the tolerance. Collective."""
    if (needed := listing_bytes(model)) > run.memory_limit:
        raise TooLargeError(
            f"listing this torus's {count_configurations(model.place):.3g} configurations needs at "
            f"least {format_bytes(needed)} on every rank, and {format_bytes(run.memory_limit)} is "
            f"available. Lower {named('particles')}, or take the infinite cylinder"
        )
    if model.asked_p_max in (None, "auto"):
        _refuse_hopeless(model)
    series, asked = TraceSeries(run, model.place, model.surface), model.asked_p_max
    step = model.at(asked if isinstance(asked, int) else _FIRST_LEVEL)
    if cause := _objection(run, step, series):
        raise TooLargeError(
            f"P_max = {step.p_max} needs {cause}; lower {named('p_max')} or {named('particles')}"
        )
    _extend(run, step, series)
    shortfall = None
    while not isinstance(asked, int) and series.error > tolerance and not shortfall:
        leaps = range(_levels_to_add(series, tolerance), 0, -1)
        causes = {leap: _objection(run, step.at(step.p_max + leap), series) for leap in leaps}
        if series.is_spent:
            shortfall = "since its terms cancel, and rounding leaves no more"
        elif causes[1]:
            shortfall = f"since P_max = {step.p_max + 1} needs {causes[1]}"
        else:
            step = step.at(step.p_max + next(leap for leap in leaps if not causes[leap]))
            _extend(run, step, series)
    if shortfall:
        shortfall = f"the state is not converged to {tolerance:g}, {shortfall}"
    return ListedTorus(step, series.state(), series.error, shortfall)


def _levels_to_add(series: TraceSeries, tolerance: float) -> int:
    """Fewer than the present decay asks for, since it steepens."""
    needed = 2 * log(series.error / tolerance) / -log(min(max(series.decay, 1e-9), 0.9))
    return min(ceil(0.6 * needed), _LONGEST_LEAP)
