"""From models with quasiholes to their chains and environments."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pmps.api.pinned.model import PinnedModel
from pmps.api.solving import solve_infinite
from pmps.listing.electrons import FloatElectrons
from pmps.log import log
from pmps.measure.truncation import Truncation
from pmps.mps.chain import Chain
from pmps.pinned.chain import PinnedChain
from pmps.pinned.environments import Far, FarSide, PinnedEnvironments
from pmps.pinned.insertion import Insertion
from pmps.pinned.spin_insertion import SpinInsertion
from pmps.pinned.theory import Needs, Theory
from pmps.run import Run
from pmps.states.quasiholes import fusion_of

_LEAST_DOUBT = 1e-12  # less is rounding


def needs_of(models: Sequence[PinnedModel]) -> Needs:
    """The neutral matrices of some models. A P_max beyond a droplet's own extends their series."""
    asked = models[0].asked_p_max
    return Needs.of(
        (model.arrangement for model in models),
        max(model.bonds.ceiling for model in models),
        asked if isinstance(asked, int) else 0,
    )


class Workshop:
    """Builds the chains of some models in one basis. They differ only in their quasiholes."""

    def __init__(self, run: Run, models: Sequence[PinnedModel]) -> None:
        self.run, ceiling = run, max(model.bonds.ceiling for model in models)
        needs = needs_of(models)
        name = f"basis to level {ceiling} of the {needs.name}"

        def build() -> Theory:
            log.info("building the matrix elements to level %d; %s", needs.level, run.kernel.name)
            arrays = run.checkpoint.pin(name, lambda: run.ranks.on_root(needs.build))
            return Theory(needs, arrays, ceiling, run.kernel)

        self._basis = models[0].remembered.basis((name, run.kernel.name), run.ranks, build)
        self._blocks = dict(zip(needs.families, self._basis.blocks.blocks))
        self._fields = dict(zip(needs.links, self._basis.blocks.fields))
        self.level, self._far = needs.level, dict[tuple[int, bool], FarSide]()

    def chain(self, model: PinnedModel) -> PinnedChain:
        """One model's MPS."""
        arrangement, fusion = model.arrangement, fusion_of(model.state)
        blocks = [self._blocks[segment.field.family] for segment in arrangement.segments]

        def insertion(index: int, doubt: bool = False) -> Insertion:
            cluster, ends = arrangement.clusters[index], (blocks[index], blocks[index + 1])
            if model.state.species > 1:
                return SpinInsertion(arrangement, index, ends, model.p_max)
            return Insertion(cluster, fusion, self._fields, self.level, ends, model.p_max, doubt)

        clusters = dict(enumerate(arrangement.clusters))
        doubts = {i: insertion(i, True) for i in clusters if len(clusters[i].neutral_steps()) > 1}
        edge = None
        if model.droplet and not model.pins:
            edge = self.run.ranks.on_root(FloatElectrons(model.droplet, blocks[0], self.run).edge)
        insertions = list(map(insertion, clusters))
        return PinnedChain(
            self.run, model.pinned_graph, model.geometry, blocks, insertions, doubts, edge
        )

    def far(self, model: PinnedModel) -> Far:
        """The fixed points beyond the quasiholes, if the cylinder is infinite. Collective."""
        return None if model.droplet else (self._far_side(model, 0), self._far_side(model, -1))

    def _far_side(self, model: PinnedModel, end: int) -> FarSide:
        ground, backward = model.ground(end), bool(end)
        if (key := (ground.place.family, backward)) not in self._far:
            chain = Chain(ground.graph, self._blocks[ground.family], ground.geometry)
            self._far[key] = FarSide(solve_infinite(self.run, ground, chain, self._basis), backward)
        return self._far[key]

    def environments(self, model: PinnedModel) -> PinnedEnvironments:
        """One model's. Collective."""
        far = self.far(model)
        log.info("sweeping across the quasiholes")
        return PinnedEnvironments(self.chain(model), far, model.name)

    def summary(self) -> dict[str, Any]:
        """What a result records of the solve."""
        solves = [side.ground.summary() for side in self._far.values()]
        worst = max(solves, key=lambda facts: facts["residual"], default={})
        return worst | {"neutral_residual": self._basis.blocks.residual}


def truncation_of(model: PinnedModel, environments: PinnedEnvironments) -> Truncation:
    """From the level weights near the quasiholes and far from them."""
    weights = list(environments.level_weights)
    for side in environments.far or ():
        weights += side.ground.level_weights.values()
    truncation = model.level_truncation(dict(enumerate(np.array(weights))))
    truncation = replace(truncation, rounding=environments.rounding)
    if environments.doubt < _LEAST_DOUBT:
        return truncation
    return replace(truncation, exact=False, doubt=environments.doubt)
