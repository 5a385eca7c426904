"""Where every call begins: its request is checked, and then measured, summed up or answered."""

import inspect
from collections.abc import Callable
from dataclasses import fields, replace
from math import ceil
from typing import Any, ParamSpec

from pmps.api.call import checking_arguments, checkpointing, described, open_run
from pmps.api.command import Command, Measurement, Series
from pmps.api.convergence import measure
from pmps.api.foresight import foreseen
from pmps.api.series import run_series
from pmps.api.system import System
from pmps.declarations import documented
from pmps.log import log
from pmps.methods.base import Method
from pmps.methods.cost import Machine
from pmps.methods.model import Model
from pmps.naming import named
from pmps.results.base import SomeResult

Arguments = ParamSpec("Arguments")

_STEPS_BEFORE_THE_LAST = 1.0  # of "auto", in units of that last one
_WITH_RUNGS = 1.35  # a run's time, over that of its own state
_MOST_PRICED = 48  # of a series' points, since each price builds a graph
_MARGIN = 30.0  # on its tolerance, since a job that is sized too tightly stops short


def checked_model(command: Command[Any]) -> Model:
    """The command's model. What can't work is refused here, and what has no effect is noted."""
    notes = command.notes()
    model = command.model()
    command.parameters(model)
    if isinstance(command, Measurement):
        model.geometry  # noqa: B018  (refuses a cylinder without a perimeter)
    model = replace(model, notes=tuple(dict.fromkeys((*notes, *model.notes))))
    for note in model.notes:
        log.warning("%s", note)
    return model


def compute(command: Command[SomeResult]) -> SomeResult:
    """Carry out a command, and log its warnings. Collective."""
    system: System = getattr(command, command.subject)
    with open_run(command.name, system, _plain_arguments(command)) as run:
        model = checked_model(command)
        run.ranks.on_root(command.check_files)
        with checkpointing(run, system, command.identity(model)):
            if isinstance(command, Measurement):
                result = measure(run, model, command)
            elif isinstance(command, Series):
                result = run_series(run, model, command, system.options)
            else:
                result = command.answer(run, model)
            unsaved = f"this run had nothing to save, so {named('checkpoint')} is ignored"
            found = [*result.warnings, *([unsaved] if run.checkpoint.is_unused else [])]
        warnings = [own for own in dict.fromkeys(found) if own not in model.notes]
        for warning in warnings:
            log.warning("%s", warning)
        return replace(result, warnings=(*model.notes, *warnings))


def workload(command: Command[Any], machine: Machine) -> list[tuple[Method, float]]:
    """For each point that `compute` would measure: its dearest method, and how often that runs.

    In a long series, the dearer end of a stretch of points stands for each of them.
    """
    model = checked_model(command)
    assert isinstance(command, Series | Measurement)
    points = command.points(model) if isinstance(command, Series) else [(command, model)]
    found, length = list[tuple[Method, float]](), ceil(len(points) / _MOST_PRICED)
    for start in range(0, len(points), length):
        stretch = points[start : start + length]
        ends = stretch[:: len(stretch) - 1 or 1]
        method, *others = (foreseen(own, what, machine, _MARGIN) for what, own in ends)
        if others:
            method = max(method, *others, key=lambda own: own.cost(machine).flops)
        steps = 1 + _STEPS_BEFORE_THE_LAST * (stretch[-1][1].asked_p_max == "auto")
        found += [(method, steps * _WITH_RUNGS)] * len(stretch)
    return found


def _plain_arguments(command: Command[Any]) -> dict[str, object]:
    """What all ranks must agree on, besides the system that it runs with."""
    plain: dict[str, object] = {}
    for name in (own.name for own in fields(command)):
        value = getattr(command, name)
        if isinstance(value, System) and name != command.subject:
            plain |= {f"{name}.{key}": own for key, own in described(value).items()}
        elif name not in (command.subject, "on_point", "with_error"):
            plain[name] = value
    return plain


def public(kind: Callable[Arguments, Command[Any]], name: str = "") -> Callable[Arguments, Any]:
    """A command's class as a function, with its arguments and its docstring."""
    declaring: Any = documented(kind)  # type: ignore[type-var]
    signature = inspect.signature(declaring)

    def function(*positional: Arguments.args, **keywords: Arguments.kwargs) -> Any:
        try:
            system = signature.bind(*positional, **keywords).arguments[declaring.subject]
        except TypeError as error:
            raise TypeError(f"{function.__name__}() {error}") from None
        with checking_arguments(declaring.name, system):
            command = kind(*positional, **keywords)
        return command.returned(compute(command))

    function.__name__ = function.__qualname__ = name or declaring.name
    function.__module__, function.__doc__ = declaring.__module__, declaring.__doc__
    vars(function).update(__signature__=signature, command=kind)
    return function
