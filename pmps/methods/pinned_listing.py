"""A droplet with pinned quasiholes, configuration by configuration."""

from dataclasses import replace
from functools import cached_property
from math import exp
from typing import Any

import numpy as np

from pmps.errors import TooFewStatesError
from pmps.listing import memory
from pmps.listing.fluxes import count_with_fluxes, with_fluxes
from pmps.listing.memory import Work
from pmps.listing.operators import distance
from pmps.listing.pinned import list_state, patterns_and_amplitudes
from pmps.listing.pinned_sizes import PinnedSizes
from pmps.listing.spectra import SchmidtBlock
from pmps.listing.wave_function import MIXED, FockSpace, WaveFunction
from pmps.measure.spectrum import Weights, spectrum_of
from pmps.measure.truncation import EXACT, Truncation
from pmps.methods.cost import Cost, Machine
from pmps.methods.listed import ListedKet, Listing
from pmps.methods.listing import DropletListing
from pmps.methods.model import Model
from pmps.methods.needs import Needs
from pmps.methods.quasihole_ket import SharedBasis
from pmps.methods.quasiholes import QuasiholeSweeps
from pmps.methods.verdict import Headline, Verdict
from pmps.naming import named
from pmps.pinned.chain import PinnedChain
from pmps.results.amplitudes import Amplitudes
from pmps.results.canonical_form import Label, SpinLabel
from pmps.results.quasihole_spectrum import DEEPEST_XI, without_momenta
from pmps.results.spectrum import Spectrum
from pmps.run import Run
from pmps.states.droplet import Droplet

_LEAST_REMAINDER = 1e-12  # less is rounding
_LEVELS_COMPARED, _LOWER_LISTS = 2, 4


class PinnedListing(Listing):
    """Whole fluxes multiply the `plain` droplet. Any others go through the chain of `sweeps`."""

    def __init__(self, model: Model, needs: Needs) -> None:
        super().__init__(model, needs)
        assert model.finite
        self.droplet: Droplet = model.finite
        self.space = FockSpace.of(self.droplet, MIXED)

    @cached_property
    def sweeps(self) -> QuasiholeSweeps:
        """The MPS of the same model."""
        if self.above:
            return self.above.sweeps.rung(self.depth)
        return QuasiholeSweeps(self.model, Needs())

    @cached_property
    def plain(self) -> DropletListing | None:
        """The droplet without the quasiholes, if they are only factors and nothing is truncated."""
        model, own = self.model, self.droplet
        if model.p_max < own.exact_level or not all(p.kind.is_vertex_operator for p in model.pins):
            return None
        bare = Droplet(own.state, own.family, own.field, own.contents)
        levels = bare.exact_level, None, bare.edge_level, bare.exact_level
        plain = Model(model.state, bare, model.surface, *levels, remembered=model.remembered)
        return DropletListing(plain, Needs())

    @cached_property
    def halves(self) -> PinnedSizes:
        """Their sizes."""
        return PinnedSizes(self.sweeps.graph)

    @property
    def _fluxes(self) -> int:
        return sum(sum(pin.kind.zeros[: self.space.species]) for pin in self.model.pins)

    @cached_property
    def count(self) -> float:
        if self.plain and self.space.species == 1:
            return count_with_fluxes(self.plain.droplet, self._fluxes)
        return self.halves.count

    def own_cost(self, machine: Machine) -> Cost:
        # The graph of a large droplet is slow to build, so its plain one is priced first.
        if self.plain and (least := self.plain.own_cost(machine)).memory > machine.memory:
            return replace(least, lower_bound=True)
        if not self.plain and (neutral := self._neutral_work().bytes) > machine.memory:
            return Cost(memory=neutral, lower_bound=True)
        try:
            return super().own_cost(machine)
        except TooFewStatesError:  # which the run reports
            return Cost(memory=memory.PROGRAM_BYTES)

    def _neutral_work(self) -> Work:
        neutral = memory.neutral_work(self.droplet, self.sizes)
        return neutral._replace(
            bytes=max(neutral.bytes, self.sweeps.inventory.construction_bytes())
        )

    def listing_work(self, machine: Machine) -> Work:
        if self.plain:
            first = self.plain.listing_work(machine)
            second = memory.fluxes_work(self.space, self.count, self._fluxes)
            return Work(max(first.bytes, second.bytes), first.flops + second.flops)
        series = sum(len(own.neutral_steps()) > 1 for own in self.sweeps.arrangement.clusters)
        lower, neutral = _LOWER_LISTS * self.model.truncated, self._neutral_work()
        lists = (1 + lower + bool(series)) * memory.list_bytes(self.space, self.count)
        return Work(
            self.halves.bytes + neutral.bytes + lists,
            (1 + series) * (1 + lower / 2) * (self.halves.flops + 2e4 * self.count) + neutral.flops,
        )

    def refusal(self, objection: str) -> str:
        cures = [named("na")] * bool(self.needs.particles) + [named("particles")]
        cures += [named("p_max")] * self.needs.amplitudes
        what = (
            "spectrum, which no momentum parts into blocks," if self.needs.splits_orbitals else ""
        )
        return (
            f"with quasiholes, this droplet's whole {what or 'list'} needs {objection}. Lower "
            f"{' or '.join(cures)}"
        )

    def listed(self, run: Run) -> ListedKet:
        return ListedFluxes(self, run) if self.plain else ListedChain(self, run)


class _ListedQuasiholes(ListedKet):
    """Its phase is a convention, and its spectra have no momenta."""

    method: PinnedListing

    @property
    def truncated(self) -> bool:
        return not self.truncation.exact

    def spectrum(self, blocks: list[SchmidtBlock], usual: int, log_norm: float) -> Spectrum:
        weights = []
        for particles, _, downs, values, floor, log in blocks:
            label, spin = Label(particles - usual, 0, ""), particles / 2 - downs
            full = label if self.model.state.species == 1 else SpinLabel(*label, spin)
            weights.append(Weights(full, len(values), values[values > floor], floor, log))
        return without_momenta(spectrum_of(weights, self.truncated, log_norm, deepest=DEEPEST_XI))

    def amplitudes(self) -> tuple[Amplitudes, Truncation]:
        truncation, on_annulus = self.truncation, self.model.geometry.name == "annulus"
        patterns, values = patterns_and_amplitudes(self.state, on_annulus)
        # On the annulus the error is still that of the normalised state, so it takes their scale.
        return Amplitudes(
            configuration=patterns,
            amplitude=values,
            truncated=self.truncated,
            amplitude_error=truncation.amplitude_error() * float(np.linalg.norm(values)),
        ), truncation


class ListedFluxes(_ListedQuasiholes):
    """It is exact."""

    def _multiplied(self) -> WaveFunction:
        assert self.method.plain
        plain, model = self.method.plain.listed(self.run).state, self.model
        return self.on_root(lambda: with_fluxes(plain, model.pins, model.chart))

    @property
    def state(self) -> WaveFunction:
        return self.once("state", self._multiplied)

    @property
    def truncation(self) -> Truncation:
        return EXACT


class ListedChain(_ListedQuasiholes):
    """Between two clusters a configuration has no one level, so what the top levels weigh is found
    from the lists without them. A ket shares those with its rungs, by their depth.
    """

    def __init__(
        self, method: PinnedListing, run: Run, lists: dict[int, "ListedChain"] | None = None
    ) -> None:
        super().__init__(method, run)
        self._lists = {} if lists is None else lists

    @property
    def _chain(self) -> PinnedChain:
        sweeps = self.method.sweeps
        return self.once("chain", lambda: SharedBasis(self.run, sweeps).chain(sweeps))

    def _list(self, replaced: int | None = None) -> WaveFunction:
        return list_state(self._chain, self.method.halves.middle, replaced)

    @property
    def _unnormalised(self) -> WaveFunction:
        self._chain  # noqa: B018  (all ranks build its basis)
        return self.once("list", lambda: self.on_root(self._list))

    @property
    def state(self) -> WaveFunction:
        return self._unnormalised.normalised()

    @property
    def precision(self) -> tuple[Any, ...]:
        return self.method.sweeps.precision

    def _below(self, depth: int) -> "ListedChain":
        depth += self.method.depth
        if depth not in self._lists:
            top = self.method.above or self.method
            self._lists[depth] = ListedChain(top.rung(depth), self.run, self._lists)
        return self._lists[depth]

    def lowered(self, depth: int) -> "ListedChain | None":
        return self._below(depth) if self.truncated else None

    def _top_weight(self) -> float:
        """That of the two highest levels. It is all, if nothing is left without them."""
        lower = self._below(_LEVELS_COMPARED)
        try:
            ours, theirs = self.state, lower.state
        except TooFewStatesError:
            return 1.0
        if lower.model.p_max == self.model.p_max:
            return 1.0
        return self.once("top", lambda: min(self.on_root(lambda: distance(ours, theirs)) ** 2, 1))

    def _truncation(self) -> Truncation:
        truncation, norm = EXACT, self._unnormalised.log_norm
        if self.model.truncated:
            top, below = self._top_weight(), self._below(_LEVELS_COMPARED)._top_weight()
            weights = np.zeros(self.model.p_max + 3)
            weights[[-3, -1]] = below, top
            truncation = self.level_truncation({0: weights[2 * (self.model.p_max > 1) :]})
        logs = self.on_root(lambda: [self._list(own).log_norm for own in self._chain.remainders])
        if (remainder := sum(exp(own - norm) for own in logs)) >= _LEAST_REMAINDER:
            return replace(truncation, exact=False, remainder=remainder)
        return truncation

    @property
    def truncation(self) -> Truncation:
        return self.once("truncation", self._truncation)

    def own_verdict(self, headline: Headline | None, truncation: Truncation) -> Verdict:
        """That of its MPS, which isn't swept for this."""
        return self.method.sweeps.prepare(self.run).verdict(headline, truncation)
