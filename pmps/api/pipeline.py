"""The one way down for a measurement: request → plan → solve → measure → result."""

from dataclasses import replace
from typing import Any

from pmps.api.call import checking_arguments, checkpointing, open_run
from pmps.api.measurement import Measurement
from pmps.api.model import Model
from pmps.api.planning import admit
from pmps.api.remembered import Remembered
from pmps.api.solving import solve
from pmps.api.system import System, check_tolerance
from pmps.errors import TooLargeError
from pmps.log import log
from pmps.measure.extrapolation import LEVELS_COMPARED, truncation_error
from pmps.naming import named
from pmps.results.base import SomeResult
from pmps.results.spectrum import Spectrum
from pmps.run import Run
from pmps.transfer.environments import Environments

_HEAVIEST_TOP_LEVELS = 1e-3


def compute(system: System, kind: type[Measurement[SomeResult]], **arguments: Any) -> SomeResult:
    """Carry out a public call. With a `tolerance`, the system's P_max may be "auto"."""
    with checking_arguments(kind.command, system):
        tolerance = (
            check_tolerance(arguments.pop("tolerance")) if "tolerance" in arguments else None
        )
        measurement = kind(**arguments)
    arguments = vars(measurement) | {"tolerance": tolerance}
    with open_run(measurement.command, system, arguments) as run:
        model = Model.of(system) if tolerance else Model.fixed(system)
        measurement.parameters(model)  # refuses bad arguments before any work
        with checkpointing(run, system.options, model.identity()):
            result = measurement.without_solving(run, model)
            if result is None and tolerance and system.p_max == "auto":
                result = _converge(run, measurement.adapt(model), measurement, tolerance)
            elif result is None:
                result = evaluate(run, measurement.adapt(model), measurement)
        return announce(result)


def evaluate(run: Run, model: Model, measurement: Measurement[SomeResult]) -> SomeResult:
    """Plan, solve and measure one model."""
    admit(run, model, measurement.plan)
    return measured(model, measurement, solve(run, model))


def measured(
    model: Model, measurement: Measurement[SomeResult], environments: Environments
) -> SomeResult:
    """The finished result of a model that is solved."""
    result = measurement.measure(model, environments)
    result = replace(
        result,
        parameters={**measurement.parameters(model), **result.parameters},
        run={
            "neutral_residual": environments.chain.blocks.elements.residual,
            **environments.summary(),
        },
        warnings=(*_cylinder_warnings(model, environments), *result.warnings),
    )
    return finish(environments.run, model, measurement.command, result)


def finish(run: Run, model: Model, command: str, result: SomeResult) -> SomeResult:
    """The result with the model's parameters and warnings, and the run's summary. Collective."""
    warnings = model.notes
    if model.droplet and model.truncated:
        warnings += (
            f"the state is truncated at P_max = {model.p_max}; it is exact at "
            f"{model.droplet.exact_level}",
        )
    return replace(
        result,
        parameters={"command": command, **model.parameters(), **result.parameters},
        run={**run.summary(), "neutral_residual": model.remembered.neutral_residual, **result.run},
        warnings=(*warnings, *result.warnings),
    )


def announce(result: SomeResult) -> SomeResult:
    """Log a result's warnings."""
    for warning in result.warnings:
        log.warning("%s", warning)
    return result


def _cylinder_warnings(model: Model, environments: Environments) -> list[str]:
    weight = 0.0 if model.droplet else environments.top_weight
    # The filled level is its own root, so it has nothing to truncate.
    if weight > _HEAVIEST_TOP_LEVELS and not (model.state.fermionic and model.state.q == 1):
        return [
            f"P_max = {model.p_max} is too small for this perimeter: its two highest levels "
            f"carry a weight of {weight:.1e}, and results have errors of at least that order. "
            f"Raise {named('p_max')}, or lower {named('perimeter')}"
        ]
    return []


def _converge(run: Run, model: Model, cut: Measurement[Any], tolerance: float) -> Any:
    """Raise P_max until the entropy's estimated error is below the tolerance, or memory ends."""
    best: Spectrum | None = None
    resumed = run.checkpoint.recall("entropies") or {"entropies": []}
    entropies = resumed["entropies"][:-1]
    while True:
        step = replace(model, p_max=model.lowest_p_max + len(entropies), remembered=Remembered())
        try:
            best = evaluate(run, step, cut)
        except TooLargeError as error:
            if best is None:
                raise
            warning = f"the entropy is not converged to {tolerance:g}, since memory ends: {error}"
            return replace(
                best, warnings=(*best.warnings, warning), run={**best.run, "converged": False}
            )
        assert best is not None
        entropies.append(best.entropy)
        if step.p_max:
            run.checkpoint.forget(model.at(step.p_max - 1).name)
        run.checkpoint.save("entropies", {"entropies": list(entropies)})
        if not step.truncated and not step.split:
            best = replace(best, entropy_error=0.0)
        elif len(entropies) > LEVELS_COMPARED[0]:
            best = replace(
                best, entropy_error=truncation_error([entropies[-1 - n] for n in LEVELS_COMPARED])
            )
        if best.entropy_error is not None and best.entropy_error <= tolerance:
            return replace(best, run={**best.run, "converged": True})
