"""The overlap of two states, of which one or both have quasiholes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import sqrt
from typing import Any

import numpy as np

from pmps.api.measurement import Headline
from pmps.api.model import Model
from pmps.api.pinned.model import PinnedModel
from pmps.api.pinned.pipeline import Effort, PinnedMeasurement, carry_out
from pmps.api.pinned.solving import Workshop, truncation_of
from pmps.api.planning import admit
from pmps.api.remembered import Remembered
from pmps.api.system import System
from pmps.errors import InputError
from pmps.measure.truncation import Truncation
from pmps.naming import named
from pmps.pinned.environments import enclosing, overlap
from pmps.pinned.sides import Amount
from pmps.results.estimate import Estimate
from pmps.run import Run
from pmps.states.lookup import find_state
from pmps.states.state import fingerprint

_NOTICEABLE_ERROR = 1e-3
# What one state has lost may weigh more in the other, so the error has a lower power.
_FACTOR, _POWER = 0.2, 0.9


@dataclass(frozen=True)
class OverlapOfQuasiholes(PinnedMeasurement[Estimate]):
    """The modulus, since each state's phase is a convention."""

    command = "overlap"
    other: PinnedModel

    def parameters(self, model: Model) -> dict[str, Any]:
        assert isinstance(model, PinnedModel)
        model.check_comparable(self.other)
        keys = "state", "root", "sector", "p_max"
        ours, theirs = model.parameters(), self._other(model).parameters()
        if not model.droplet and (differing := [key for key in keys if ours[key] != theirs[key]]):
            raise InputError(
                "infinite cylinders with quasiholes have an overlap only if they agree far from "
                f"them; give both the same {named(differing[0])}"
            )
        return {"other": theirs}

    def _other(self, model: PinnedModel) -> PinnedModel:
        """If its P_max is "auto", it rises with the first one's."""
        other = self.other
        if other.asked_p_max != "auto" or model.asked_p_max != "auto":
            return other
        return replace(other, p_max=max(model.p_max, other.lowest_p_max), remembered=Remembered())

    def models(self, model: PinnedModel) -> Sequence[PinnedModel]:
        # Droplets may be of different theories, and need no common basis.
        return [model] if model.droplet else [model, self._other(model)]

    def effort(self, model: PinnedModel) -> Effort:
        ends = enclosing([own.pinned_graph for own in (model, self._other(model))])
        return Effort(mixed_sides=4, mixed_steps=3 * (ends[1] - ends[0]))

    def measure(self, model: PinnedModel, workshop: Workshop) -> tuple[Estimate, Truncation]:
        run, other = workshop.run, self._other(model)
        if not model.droplet and model.arrangement.segments[-1] != other.arrangement.segments[-1]:
            warning = "the states lie in different sectors to the right, so they are orthogonal"
            return Estimate(value=0.0, error=0.0, warnings=(warning,)), Truncation(np.ones(1))
        admit(run, other, replace(self, other=model).plan, takes_cutoff=False)
        workshops = workshop, Workshop(run, [other]) if model.droplet else workshop
        chains, truncations = [], []
        for own, shop in zip((model, other), workshops):
            environments = shop.environments(own)
            chains.append(environments.chain)
            truncations.append(truncation_of(own, environments).over_whole(own.cells))
            del environments
        far, ends = workshop.far(model), enclosing([chain.graph for chain in chains])
        first, second = (overlap(chain, chain, far, ends) for chain in chains)
        norm = Amount(sqrt(abs(first.value) * abs(second.value)), (first.log + second.log) / 2)
        value = abs(overlap(chains[0], chains[1], far, ends).over(norm))
        error = min(sum(own.error(_FACTOR, _POWER) for own in truncations), 1.0)
        worse = max(truncations, key=lambda own: own.lost)
        return Estimate(value=value, error=error, warnings=other.notes), worse

    def headline(self, result: Estimate) -> Headline:
        return Headline("the overlap", result.error, _NOTICEABLE_ERROR)


def pinned_overlap(run: Run, first: System, second: System, tolerance: float) -> Estimate:
    """Collective."""
    model = PinnedModel.of(first)
    if model.droplet is None and _same_theory(first, second):
        second = replace(second, state=model.state)  # one object, so that both share its fields
    measurement = OverlapOfQuasiholes(PinnedModel.of(second))
    measurement.parameters(model)
    return carry_out(run, model, measurement, tolerance)


def _same_theory(first: System, second: System) -> bool:
    ours, theirs = (find_state(own.state, own.filling) for own in (first, second))
    return fingerprint(ours) == fingerprint(theirs)
