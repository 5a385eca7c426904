"""The one way down for a measurement: request → plan → solve → measure → result."""

from dataclasses import replace
from typing import Any

from pmps.api.call import checking_arguments, checkpointing, open_run
from pmps.api.checks import checked_result
from pmps.api.convergence import Judged, converge
from pmps.api.measurement import Measurement
from pmps.api.model import Model
from pmps.api.planning import admit
from pmps.api.solving import cutoff_shortfall, solve
from pmps.api.system import System, check_tolerance
from pmps.api.verdict import with_verdict
from pmps.log import log
from pmps.results.base import SomeResult
from pmps.run import Run
from pmps.transfer.environments import Environments

DEFAULT_TOLERANCE = 1e-6


def compute(
    system: System,
    kind: type[Measurement[SomeResult]],
    tolerance: float = DEFAULT_TOLERANCE,
    **arguments: Any,
) -> SomeResult:
    """Carry out a public call. The `tolerance` is for a system whose P_max is "auto"."""
    with checking_arguments(kind.command, system):
        tolerance, measurement = check_tolerance(tolerance), kind(**arguments)
    with open_run(kind.command, system, vars(measurement) | {"tolerance": tolerance}) as run:
        model = Model.of(system)
        measurement.parameters(model)  # refuses bad arguments before any work
        with checkpointing(run, system, model.identity()):
            return announce(carry_out(run, model, measurement, tolerance))


def carry_out(
    run: Run, model: Model, measurement: Measurement[SomeResult], tolerance: float
) -> SomeResult:
    """The result at the P_max that was asked for, or at the one that meets the tolerance."""
    if (result := measurement.without_solving(run, model)) is not None:
        return result
    model = measurement.adapt(model)
    if model.asked_p_max != "auto":
        return evaluate(run, model, measurement).result
    measurement.check_auto()
    model = model.at(model.lowest_p_max)
    return converge(
        run, model, measurement, tolerance, lambda step: evaluate(run, step, measurement)
    )


def evaluate(run: Run, model: Model, measurement: Measurement[SomeResult]) -> Judged[SomeResult]:
    """Plan, solve and measure one model."""
    admit(run, model, measurement.plan, measurement.takes_cutoff)
    return measured(model, measurement, solve(run, model))


def measured(
    model: Model, measurement: Measurement[SomeResult], environments: Environments
) -> Judged[SomeResult]:
    """The finished result of a model that is solved."""
    result, truncation = measurement.measure(model, environments)
    if shortfall := cutoff_shortfall(model, environments):
        assert environments.cut_away
        model = model.with_cutoff(environments.cut_away.cutoff)
        warnings = (f"{shortfall}, which this result has", *result.warnings)
        result = replace(result, warnings=warnings, run={**result.run, "converged": False})
    result = with_verdict(result, measurement.headline(result), model, truncation)
    solve_facts = {"neutral_residual": environments.chain.blocks.elements.residual}
    result = replace(
        result,
        parameters={**measurement.parameters(model), **result.parameters},
        run={**solve_facts, **environments.summary(), **result.run},
    )
    return Judged(finish(environments.run, model, measurement.command, result), truncation)


def finish(run: Run, model: Model, command: str, result: SomeResult) -> SomeResult:
    """The result with the model's parameters and notes, and the run's summary. Collective."""
    result = checked_result(model, command, result)
    return replace(
        result,
        parameters={"command": command, **model.parameters(), **result.parameters},
        run={**run.summary(), "neutral_residual": model.remembered.neutral_residual, **result.run},
        warnings=(*model.notes, *result.warnings),
    )


def announce(result: SomeResult) -> SomeResult:
    """Log a result's warnings."""
    for warning in result.warnings:
        log.warning("%s", warning)
    return result
