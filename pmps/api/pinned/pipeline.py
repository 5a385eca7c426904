"""The way down with quasiholes. It has the steps of api/pipeline.py, and shares most of them."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from pmps.api.call import checking_arguments, checkpointing, open_run
from pmps.api.convergence import Judged, converge
from pmps.api.measurement import Goal, Headline
from pmps.api.model import Model
from pmps.api.pinned.model import PinnedModel
from pmps.api.pinned.solving import Workshop, needs_of
from pmps.api.pipeline import announce, finish
from pmps.api.planning import admit
from pmps.api.system import System, check_tolerance
from pmps.api.verdict import with_verdict
from pmps.errors import TooFewStatesError
from pmps.measure.truncation import Truncation
from pmps.naming import named
from pmps.pinned.cost import sweep_sizes
from pmps.results.base import SomeResult
from pmps.run import Run
from pmps.transfer.cost import Plan


class Effort(NamedTuple):
    """The sides that a measurement holds at once, and the orbitals that it crosses.

    Each is *mixed* in the levels, or *diagonal*. `other_bytes` are on every rank.
    """

    mixed_sides: float = 0
    diagonal_sides: float = 0
    mixed_steps: float = 0
    diagonal_steps: float = 0
    other_bytes: float = 0


@dataclass(frozen=True)
class PinnedMeasurement(Goal[SomeResult]):
    """One on a state with quasiholes, or on several such states."""

    @property
    def takes_cutoff(self) -> bool:
        return False

    def models(self, model: PinnedModel) -> Sequence[PinnedModel]:
        """All that it builds in one basis. The first is the dearest."""
        return [model]

    def effort(self, model: PinnedModel) -> Effort:
        """What it takes besides the environments."""
        return Effort()

    def plan(self, model: Model, plan: Plan) -> Plan:
        assert isinstance(model, PinnedModel)
        models = self.models(model)
        try:
            graph, effort = models[0].pinned_graph, self.effort(model)
        except TooFewStatesError:
            return plan
        sizes, between = sweep_sizes(graph, plan.ranks, plan.threads), graph.last - graph.first
        core = graph.stop - graph.start
        own_bytes = sizes.fixed + effort.other_bytes
        own_bytes += (between + 5 + effort.mixed_sides) * sizes.mixed
        own_bytes += (core + effort.diagonal_sides) * sizes.diagonal
        steps = (2 * between + effort.mixed_steps) * sizes.mixing + 2 * core + effort.diagonal_steps
        needs = needs_of(models)
        if not model.droplet:  # the plan's solve is that of the larger family
            larger = max(map(models[0].ground, (0, -1)), key=lambda own: own.sizes.fitting[0][-1])
            plan = replace(plan, graph=larger.graph, sizes=larger.sizes)
        return replace(
            plan, own_bytes=own_bytes, steps=steps, theory_bytes=needs.construction_bytes()
        )

    @abstractmethod
    def measure(self, model: PinnedModel, workshop: Workshop) -> tuple[SomeResult, Truncation]:
        """The result with its errors, and the truncation from which they follow."""


def compute_pinned(
    system: System, kind: type[PinnedMeasurement[SomeResult]], tolerance: float, **arguments: Any
) -> SomeResult:
    """Carry out a public call."""
    with checking_arguments(kind.command, system):
        tolerance, measurement = check_tolerance(tolerance), kind(**arguments)
    with open_run(kind.command, system, vars(measurement) | {"tolerance": tolerance}) as run:
        model = PinnedModel.of(system)
        measurement.parameters(model)  # refuses bad arguments before any work
        with checkpointing(run, system, model.identity()):
            return announce(carry_out(run, model, measurement, tolerance))


def _with_series_verdict(result: SomeResult, headline: Headline | None, level: int) -> SomeResult:
    """For a result whose error is mostly from the series within clusters."""
    if not headline or headline.error <= headline.noticeable:
        return result
    warning = (
        f"the series between quasiholes on nearly one ring ends at level {level}, so "
        f"{headline.name} may be off by {headline.error:.1e}. Move them apart along the axis or "
        f"the radius, or turn them on the sphere; a {named('p_max')} above {level} gains little"
    )
    return replace(result, warnings=(warning, *result.warnings))


def carry_out(
    run: Run, model: PinnedModel, measurement: PinnedMeasurement[SomeResult], tolerance: float
) -> SomeResult:
    """The result at the P_max that was asked for, or at the one that meets the tolerance."""

    def evaluate(step: Model) -> Judged[SomeResult]:
        assert isinstance(step, PinnedModel)
        admit(run, step, measurement.plan, takes_cutoff=False)
        workshop = Workshop(run, measurement.models(step))
        result, truncation = measurement.measure(step, workshop)
        headline = measurement.headline(result)
        if truncation.doubt > truncation.lost:
            result = _with_series_verdict(result, headline, workshop.level)
            headline = None
        result = with_verdict(result, headline, step, truncation)
        result = replace(
            result,
            parameters={**measurement.parameters(step), **result.parameters},
            run={**workshop.summary(), **result.run},
        )
        return Judged(finish(run, step, measurement.command, result), truncation)

    if model.asked_p_max != "auto":
        return evaluate(model).result
    return converge(run, model.at(model.lowest_p_max), measurement, tolerance, evaluate)
