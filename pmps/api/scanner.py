"""One measurement on many infinite cylinders, each of which starts from the one before."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any, Generic

from pmps.api.convergence import converge
from pmps.api.measurement import Measurement
from pmps.api.model import Model
from pmps.api.pipeline import evaluate, measured
from pmps.api.remembered import Remembered
from pmps.api.solving import basis_of, solve_from
from pmps.api.system import Check
from pmps.arguments import several
from pmps.constants import MOST_SCAN_POINTS
from pmps.errors import InputError
from pmps.io.records import Record
from pmps.log import log
from pmps.naming import named
from pmps.results.base import SomeResult, to_record
from pmps.run import Run
from pmps.transfer.fixed_point import FixedPoint


def scan_axis(name: str, values: Iterable[Any] | None, check: Check) -> list[Any] | None:
    """The distinct values, ascending."""
    if values is None:
        return None
    given = several(named(name), values, MOST_SCAN_POINTS)
    if not given:
        raise InputError(f"{named(name)} is empty; a scan needs at least one value")
    return sorted({check(named(name), value) for value in given})


class Scanner(Generic[SomeResult]):
    """Solves the points in turn, and keeps them in the checkpoint.

    `restore` turns a point's record back into its result, or into None if it won't do.
    """

    def __init__(
        self,
        run: Run,
        measurement: Measurement[SomeResult],
        tolerance: float,
        restore: Callable[[Record], SomeResult | None],
    ) -> None:
        self._restore = restore
        self._run, self._measurement, self._tolerance = run, measurement, tolerance
        self._guesses: dict[bool, FixedPoint] = {}
        self._reached: dict[str, Any] = {"p_max": 0}

    def point(self, model: Model, top: Model) -> SomeResult:
        """One point. All share the blocks of `top`, unless each finds its own P_max."""
        run, auto = self._run, model.asked_p_max == "auto"
        name = f"point {'auto ' * auto}{model.chain_name}"
        if (saved := run.checkpoint.recall(name)) and (result := self._still_good(saved, auto)):
            self._go_on_from(model, result)
            return result
        log.info(
            "scan: L = %g, P_max = %s",
            model.parameters()["perimeter"],
            "auto" if auto else model.p_max,
        )
        if auto:
            step = partial(evaluate, run, measurement=self._measurement)
            # Perimeters ascend, and a wider one hardly needs a lower level.
            result = converge(
                run, replace(model, **self._reached), self._measurement, self._tolerance, step
            )
            self._go_on_from(model, result)
            run.checkpoint.forget(replace(model, **self._reached).chain_name)
        else:
            environments = solve_from(run, model, basis_of(run, top).blocks, self._guesses)
            self._guesses = dict(environments.fixed_points)
            # What a point solves besides, such as another family, is of no use to the next one.
            result = measured(
                replace(model, remembered=Remembered()), self._measurement, environments
            ).result
            run.checkpoint.forget(model.chain_name)
        run.checkpoint.save(name, to_record(result) | {"tolerance": self._tolerance})
        return result

    def _still_good(self, saved: Record, auto: bool) -> SomeResult | None:
        """A saved point, unless it fell short or was converged to another tolerance."""
        result = self._restore(saved)
        if result is None or result.run.get("converged") is False:
            return None
        if not auto:
            return result
        if "tolerance" in saved:
            return result if saved["tolerance"] == self._tolerance else None
        headline = self._measurement.headline(result)  # an earlier release noted no tolerance
        return result if headline and headline.error <= self._tolerance else None

    def _go_on_from(self, model: Model, result: SomeResult) -> None:
        cutoff = model.asked_cutoff or result.parameters.get("cutoff")
        self._reached = {"p_max": result.parameters["p_max"], "cutoff": cutoff}
