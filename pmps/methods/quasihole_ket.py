"""The measuring of a state with pinned quasiholes, whose overlap matrices mix the levels."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pmps.listing.electrons import FloatElectrons
from pmps.log import log
from pmps.measure.expectations import Operator, expectation_values, momentum_of
from pmps.measure.mixed_spectrum import orbital_spectrum
from pmps.measure.one_body import HopRange, OneBodyMatrix, one_body_matrix
from pmps.measure.pair_sweeps import pair_table
from pmps.measure.pair_table import PairRange, PairTable, Reach
from pmps.measure.truncation import EXACT, Truncation
from pmps.methods.base import Ket
from pmps.methods.cutoff import outgrown, rungs_with_cutoff
from pmps.methods.verdict import Headline, Verdict
from pmps.mps.chain import Chain
from pmps.naming import named
from pmps.pinned.chain import PinnedChain
from pmps.pinned.compressed import CompressedPinnedChain
from pmps.pinned.environments import Far, FarSide, PinnedEnvironments, enclosing, overlap
from pmps.pinned.insertion import Insertion
from pmps.pinned.spin_insertion import SpinInsertion
from pmps.pinned.theory import QuasiholeTheory
from pmps.pinned.transfer import DIAGONAL, EVERYTHING
from pmps.results.estimate import Estimate
from pmps.results.spectrum import Spectrum
from pmps.run import Run
from pmps.transfer.overlap_matrix import Scalar, normalised

_LEAST_REMAINDER = 1e-12  # less is rounding
SHARE_FOR_CHAINS = 0.3
"""Of the memory: what a braid's compressed chains may take, before some are found twice."""


class SharedBasis:
    """Builds the chains of some `QuasiholeSweeps` in one basis, with their common far ends."""

    def __init__(self, run: Run, first: Any) -> None:
        top = first.above or first
        self.run, self._methods, inventory = run, first.in_one_basis, top.inventory
        ceiling = max(own.bonds.ceiling for own in top.in_one_basis)
        name = f"basis to level {ceiling} of the {inventory.name}"

        def build() -> QuasiholeTheory:
            level = inventory.level
            log.info("building the matrix elements to level %d; %s", level, run.kernel.name)
            arrays = run.checkpoint.pin(name, lambda: inventory.build(run.ranks))
            return QuasiholeTheory(inventory, arrays, ceiling, run.kernel)

        self.level, self._far = first.series_level, dict[tuple[int, bool], FarSide]()
        self._basis = first.model.remembered.basis((name, run.kernel.name), run.ranks, build)
        self._blocks = dict(zip(inventory.families, self._basis.blocks.blocks))
        self._fields = dict(zip(inventory.links, self._basis.blocks.fields))
        self.kept: dict[str, int] = {}  # the most states of its compressed chains
        self._compressed: dict[Any, CompressedPinnedChain] = {}

    def chain(self, method: Any) -> PinnedChain:
        """One model's MPS. Collective."""
        if not method.model.cutoff:
            return self._exact(method)
        kept, room = self._compressed, SHARE_FOR_CHAINS * self.run.memory_limit
        kept[method] = chain = kept.pop(method, None) or self._compress(method)
        while len(kept) > 2 and sum(own.bytes for own in kept.values()) > room:
            del kept[next(iter(kept))]
        return chain

    def _compress(self, method: Any) -> CompressedPinnedChain:
        far: Any = self.far(method)
        grounds = far and (far[0].ground, far[1].ground)
        log.info("finding the states above the cutoff %g round the quasiholes", method.model.cutoff)
        # A braid's many chains are each quick beside the whole, and their overlaps are saved.
        name = f"{method.name} factors" if len(self._methods) == 1 else None
        if name and grounds:
            name += f" between {' and '.join(own.compressed.checksum for own in grounds)}"
        chain = CompressedPinnedChain(self._exact(method), grounds, method.model.cutoff, name)
        bonds = [list(map(len, values.values())) for values in chain.schmidt]
        sizes = {"states_kept": max(map(sum, bonds)), "largest_block": max(map(max, bonds))}
        self.kept = {key: max(own, self.kept.get(key, 0)) for key, own in sizes.items()}
        return chain

    def _exact(self, method: Any) -> PinnedChain:
        model, arrangement = method.model, method.arrangement
        blocks = [self._blocks[segment.field.family] for segment in arrangement.segments]

        def insertion(index: int, remainder: bool = False) -> Insertion:
            ends = blocks[index], blocks[index + 1]
            if model.state.species > 1:
                return SpinInsertion(arrangement, index, ends, model.p_max)
            return Insertion(
                arrangement, index, self._fields, self.level, ends, model.p_max, remainder
            )

        clusters = dict(enumerate(arrangement.clusters))
        remainders = {
            i: insertion(i, True) for i in clusters if len(clusters[i].neutral_steps()) > 1
        }
        edge = None
        if model.finite and not model.pins:
            edge = self.run.ranks.on_root(FloatElectrons(model.finite, blocks[0], self.run).edge)
        insertions = list(map(insertion, clusters))
        return PinnedChain(
            self.run, method.graph, model.geometry, blocks, insertions, remainders, edge
        )

    def far(self, method: Any) -> Far:
        """The fixed points beyond the quasiholes, if the cylinder is infinite. Collective."""
        if method.model.finite:
            return None
        return self._far_side(method.plain[0], False), self._far_side(method.plain[-1], True)

    def _far_side(self, ground: Any, backward: bool) -> FarSide:
        family, model = ground.sector.family, ground.model
        if (key := (family, backward)) not in self._far:
            if twin := self._far.get((family, not backward)):
                solved = twin.ground
            else:
                chain = Chain(ground.graph, self._blocks[model.family], model.geometry)
                solved = ground.solve_chain(self.run, chain, self._basis)
            self._far[key] = FarSide(solved, backward)
        return self._far[key]

    def ends(self) -> tuple[int, int]:
        """The two bonds that enclose all their quasiholes."""
        return enclosing([own.graph for own in self._methods])

    def summary(self) -> dict[str, Any]:
        """What a result records of the solve."""
        solves = [side.ground.summary() for side in self._far.values()]
        worst = max(solves, key=lambda facts: facts["residual"], default={})
        return worst | {"neutral_residual": self._basis.blocks.residual}


class QuasiholeKet(Ket):
    """Its phase is a convention. `name` sets its entries in the checkpoint apart."""

    method: Any

    def __init__(self, method: Any, run: Run, basis: SharedBasis) -> None:
        super().__init__(method, run)
        self._basis = basis
        self._kept: PinnedEnvironments | None = None
        self._truncation: Truncation | None = None
        self.name = method.name

    def _sweep(self) -> PinnedEnvironments:
        far = self._basis.far(self.method)
        log.info("sweeping across the quasiholes")
        found = PinnedEnvironments(self._basis.chain(self.method), far, self.name)
        self._truncation = replace(self._truncation_of(found), rounding=found.rounding)
        return found

    def _truncation_of(self, found: PinnedEnvironments | None) -> Truncation:
        """A compressed chain tells it without any environments."""
        chain, far = (
            found.chain if found else self._basis.chain(self.method),
            self._basis.far(self.method),
        )
        grounds = [side.ground for side in far or ()]
        weights = [own for ground in grounds for own in ground.level_weights.values()]
        cut_aways = [ground.cut_away for ground in grounds if ground.cut_away]
        reached = max((own.cutoff for own in cut_aways), default=0.0)
        if reached > (self.model.cutoff or 0.0):
            self.shortfall = outgrown(self.model, self.run, reached)
        if isinstance(chain, CompressedPinnedChain):
            weights, cut_aways = weights + chain.level_weights(), [*cut_aways, chain.cut_away]
        elif found:
            weights += found.level_weights
        truncation = self.level_truncation(dict(enumerate(np.array(weights))))
        truncation = replace(truncation, mixes_levels=bool(self.model.pins))
        truncation = max(
            map(truncation.with_cutoff, cut_aways), key=lambda own: own.lost, default=truncation
        )
        if (remainder := (found or chain).remainder) < _LEAST_REMAINDER:
            return truncation
        return replace(truncation, exact=False, remainder=remainder)

    @property
    def _environments(self) -> PinnedEnvironments:
        self._kept = self._kept or self._sweep()
        return self._kept

    @property
    def truncation(self) -> Truncation:
        """A state that only enters overlaps needn't keep its environments for this."""
        if self._truncation is None and self.model.cutoff:
            self._truncation = self._truncation_of(None)
        elif self._truncation is None:
            self._sweep()
        assert self._truncation
        return self._truncation

    def rungs(self) -> Iterator[Ket]:
        """With a cutoff, each has sweeps of its own, since its clusters' series may end earlier."""
        if not self.model.cutoff:
            return super().rungs()
        pinned = self if self.model.pins else next(iter(self.partners.values()))
        rungs = rungs_with_cutoff(self.method, lambda: pinned.truncation)
        return (self.method.rung(*own).prepare(self.run) for own in rungs)

    def verdict(self, headline: Headline | None, truncation: Truncation) -> Verdict:
        if truncation.remainder <= truncation.lost:
            return super().verdict(headline, truncation)
        facts, level = super().verdict(None, truncation).facts, self._basis.level
        if not (headline and headline.is_noticeable(truncation)):
            return Verdict(facts)
        return Verdict(
            facts,
            f"the series between quasiholes on nearly one ring ends at level {level}, so "
            f"{headline.in_words()}. Move them apart along the axis "
            f"or the radius, or turn them on the sphere; a {named('p_max')} above {level} gains "
            "little",
        )

    def summary(self) -> dict[str, Any]:
        return self._basis.summary() | self._basis.kept

    def expectation_values(self, products: Sequence[Sequence[Operator]]) -> list[complex]:
        band = EVERYTHING if any(map(momentum_of, products)) else DIAGONAL
        return expectation_values(self._environments.within(band), products)

    def one_body(self, hops: HopRange) -> list[OneBodyMatrix]:
        species = range(self.model.state.species)
        return [one_body_matrix(self._environments, hops, own) for own in species]

    def pair_table(self, pairs: PairRange) -> PairTable:
        return pair_table(self._environments.within(DIAGONAL), pairs)

    def ground_pair_tables(self, reach: Reach) -> list[PairTable]:
        """Those of the infinite cylinders far to the left and to the right."""
        tables = []
        for end, side in zip((0, -1), self._basis.far(self.method) or ()):
            cell = range(side.ground.period)
            pairs = PairRange(cell, cell, reach).moved(self.method.graph.cell_bond(end, 0))
            tables.append(pair_table(side.ground, pairs))
        return tables

    def orbital_spectrum(self, cut: int) -> Spectrum:
        usual = sum(self.model.finite.root[:cut]) if self.model.finite else 0
        return orbital_spectrum(self._environments, cut, usual, self.truncation)

    def product_with(self, bra: "QuasiholeKet") -> Scalar:
        """⟨bra|self⟩ without the norms, on a scale that it and its partners have in common."""
        chains = (own._basis.chain(own.method) for own in (self, bra))
        return overlap(next(chains), next(chains), self._basis.far(self.method), self._basis.ends())

    def overlap(self, other: "QuasiholeKet") -> tuple[Estimate, Truncation]:
        ours, theirs = (own.method.arrangement.segments[-1] for own in (self, other))
        if not self.model.finite and ours != theirs:
            warning = "the states lie in different sectors to the right, so they are orthogonal"
            return Estimate(value=0.0, error=0.0, warnings=(warning,)), EXACT
        first, second = (own.truncation.over_whole(own.model.cells) for own in (self, other))
        norms = self.product_with(self), other.product_with(other)
        value = abs(normalised(self.product_with(other), *norms))
        return Estimate(value=value), first.beside(second)
