"""Braiding quasiholes, at one separation or at several."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from pmps.api.call import checking_arguments, checkpointing, open_run
from pmps.api.pinned.exchange import Exchange
from pmps.api.pinned.model import PinnedModel
from pmps.api.pinned.pipeline import carry_out
from pmps.api.pipeline import announce
from pmps.api.system import System, check_tolerance
from pmps.errors import InputError
from pmps.log import log
from pmps.measure.pinned.decay import FEWEST_POINTS, decay_length
from pmps.mps.geometry import Cylinder
from pmps.naming import named
from pmps.results.base import from_record, to_record
from pmps.results.braid import Braid
from pmps.results.braid_scan import BraidScan

DEFAULT_BRAID_TOLERANCE = 0.02
_THINNEST_DEFAULT = 12.0


def braid_model(system: System, separation: float) -> PinnedModel:
    """The cylinder for a braid. By default the way round it is no shorter than the separation."""
    if system.quasiholes:
        raise InputError(f"a braid places its own quasiholes; drop {named('quasiholes')}")
    model = PinnedModel.of(system if system.channel is None else replace(system, channel=None))
    if model.surface or model.droplet:
        return model
    return replace(model, surface=Cylinder(max(2 * separation, _THINNEST_DEFAULT)))


def braid(
    system: System,
    *,
    separation: float,
    count: int = 2,
    quasihole_type: str | None = None,
    tolerance: float = DEFAULT_BRAID_TOLERANCE,
) -> Braid:
    """Exchange two quasiholes counterclockwise, and measure the phase in each fusion channel.

    The phase comes from the overlaps of the states along the path, less the Aharonov-Bohm phase.
    That is not measured, but taken from the type's nominal charge.

    Parameters
    ----------
    system : System
        An infinite cylinder without quasiholes. Its perimeter is twice the separation by default,
        and at least 12. Its `channel` picks one channel.
    separation : float
        The diameter of the quasiholes' circle, in magnetic lengths.
    count : {2, 4}
        Four quasiholes also give the overlaps of the conformal blocks, and the braid matrices.
    quasihole_type : str, optional
        As `info` lists them. The default is the elementary one.
    tolerance : float
        If the system has ``p_max="auto"``, P_max rises until the error of each phase over π is
        below this.

    Returns
    -------
    Braid

    Examples
    --------
    >>> found = pmps.braid(pmps.System("laughlin", perimeter=10, p_max=5), separation=5)
    >>> round(float(found.phase[0]), 1)
    0.3
    """
    with checking_arguments("braid", system):
        tolerance = check_tolerance(tolerance)
        exchange = Exchange(
            separation=separation,
            count=count,
            quasihole_type=quasihole_type,
            channel=system.channel,
            tolerance=tolerance if system.p_max == "auto" else None,
        )
    with open_run("braid", system, vars(exchange) | {"tolerance": tolerance}) as run:
        model = braid_model(system, exchange.separation)
        identity = model.identity() | exchange.parameters(model) | {"channel": system.channel}
        with checkpointing(run, system.options, identity):
            return announce(carry_out(run, model, exchange, tolerance))


def scan_braids(
    system: System,
    exchanges: Sequence[Exchange],
    tolerance: float,
    on_point: Callable[[BraidScan], None] | None,
) -> BraidScan:
    """The exchanges, whose separations ascend, on one cylinder."""
    if system.p_max == "auto":
        exchanges = [replace(exchange, tolerance=tolerance) for exchange in exchanges]
    separations = [exchange.separation for exchange in exchanges]
    arguments = vars(exchanges[-1]) | {"separations": separations, "tolerance": tolerance}
    with open_run("scan", system, {"command": "braid"} | arguments) as run:
        model, points = braid_model(system, separations[-1]), []
        own = exchanges[-1].parameters(model) | {"command": "braid", "separation": separations}
        del own["steps"]
        with checkpointing(
            run, system.options, model.identity() | own | {"channel": system.channel}
        ):
            for exchange in exchanges:
                if saved := run.checkpoint.recall(name := f"braid at {exchange.separation!r}"):
                    points.append(from_record(Braid, saved))
                else:
                    log.info("scan: separation %g", exchange.separation)
                    points.append(carry_out(run, model, exchange, tolerance))
                    run.checkpoint.forget(model.at(points[-1].parameters["p_max"]).name)
                    run.checkpoint.save(name, to_record(points[-1]))
                reached = [point.run["converged"] for point in points if "converged" in point.run]
                result = replace(
                    _collected(points, finished=len(points) == len(exchanges)),
                    parameters=model.parameters() | own | {"p_max": system.p_max or model.p_max},
                    run=run.summary() | ({"converged": all(reached)} if reached else {}),
                )
                if on_point:
                    on_point(result)
        return announce(result)


def _collected(points: Sequence[Braid], finished: bool) -> BraidScan:
    """The points so far, with each channel's decay length."""
    separations = np.array([point.parameters["separation"] for point in points])
    phases, errors = (np.array([getattr(p, name) for p in points]) for name in ("phase", "error"))
    deviations = (phases - points[0].predicted_phase + 1) % 2 - 1
    fits = [decay_length(separations, *own) for own in zip(deviations.T, errors.T)]
    lengths, length_errors = np.array([fit or (np.nan, np.nan) for fit in fits]).T
    warnings = [f"at {p.parameters['separation']:g}: {text}" for p in points for text in p.warnings]
    if finished and not all(fits):
        warnings.append(
            f"a decay length needs {FEWEST_POINTS} separations at which the phase nears the "
            f"CFT's, and differs from it by more than its error; add smaller ones, or raise "
            f"{named('p_max')}"
        )
    return BraidScan(
        runs=tuple(points),
        finished=finished,
        channel_decay_length=lengths,
        channel_decay_length_error=length_errors,
        warnings=tuple(warnings),
    )
