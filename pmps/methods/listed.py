"""What all listed states share: every measurement, and its cost.

A subclass brings the list, what that lacks, and the labels of its spectra's blocks. Nothing here
asks for a CFT.
"""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from copy import copy
from dataclasses import replace
from math import comb, log
from typing import Any, Self, TypeVar

import numpy as np

from pmps.arrays import Floats
from pmps.listing import memory, operators, spectra
from pmps.listing.coefficients import grouping_signs
from pmps.listing.configurations import as_patterns
from pmps.listing.memory import Work
from pmps.listing.spectra import SchmidtBlock
from pmps.listing.wave_function import MIXED, FockSpace, WaveFunction
from pmps.measure.expectations import Operator
from pmps.measure.one_body import HopRange, OneBodyMatrix
from pmps.measure.pair_table import PairRange, PairTable, table_of
from pmps.measure.torus_pairs import TorusTable
from pmps.measure.truncation import Truncation
from pmps.methods.base import RUNG_DEPTHS, Ket, Method
from pmps.methods.cost import Cost, Machine
from pmps.methods.model import Model
from pmps.methods.needs import Line, Needs
from pmps.methods.verdict import Headline, Verdict
from pmps.mps.torus import Torus
from pmps.naming import named
from pmps.parallel.blas import blas_limit
from pmps.results.amplitudes import Amplitudes
from pmps.results.estimate import Estimate
from pmps.results.spectrum import Spectrum
from pmps.run import Run

Found = TypeVar("Found")


class Listing(Method):
    """A list keeps all its amplitudes, so it drops its model's cutoff.

    Its partners are lists of any kind, which methods/choice.py gives it.
    """

    form, rises = "listing", False
    space: FockSpace

    def __init__(self, model: Model, needs: Needs) -> None:
        super().__init__(model.with_cutoff(None), needs)

    @property
    @abstractmethod
    def count(self) -> float:
        """That of the configurations, or a little more."""

    @abstractmethod
    def listing_work(self, machine: Machine) -> Work:
        """That of finding the amplitudes."""

    @abstractmethod
    def listed(self, run: Run) -> "ListedKet":
        """The state, without its partners."""

    def prepare(self, run: Run) -> "ListedKet":
        ket = self.listed(run)
        ket.partners = {key: own.listed(run) for key, own in self.partners.items()}
        return ket

    def rung(self, depth: int, coarser: float = 1.0) -> Self:
        """Alone, since its ket lowers each partner in that one's own way."""
        rung = type(self)(self._lowered(depth, coarser), replace(self.needs, partners={}))
        rung.above, rung.depth = self, depth
        return rung

    def sharing(self, machine: Machine) -> tuple[float, float]:
        return 1.0, 0.0

    @property
    def particles_in_a(self) -> Sequence[int]:
        """The numbers that its cut deals out."""
        if self.needs.line:
            return range(self.space.particles + 1)
        return [self.needs.particles] if self.needs.particles else []

    def _measuring_work(self) -> Iterator[Work]:
        space, count, needs, is_complex = self.space, self.count, self.needs, self.model.is_complex
        if needs.amplitudes and needs.configuration is None:
            yield memory.text_work(space, count)
        if needs.span is not None or needs.partners:
            yield memory.removals_work(space, count * (1 + len(needs.partners)), 0)
        if needs.hops and needs.hops.hop:
            yield memory.removals_work(space, count, 1)
        if needs.pairs:
            yield memory.removals_work(space, count, 2)
        if needs.cut is not None:
            yield memory.orbital_cut_work(space, count, is_complex)
        for in_a in self.particles_in_a:
            yield memory.dealt_work(space, count, in_a, 1 + len(needs.partners), is_complex)

    def own_cost(self, machine: Machine) -> Cost:
        """The stages take turns. Other ranks get the list through a copy."""
        held = memory.list_bytes(self.space, self.count)
        always = memory.PROGRAM_BYTES + self.needs.own_bytes + held * (1 + (machine.ranks > 1))
        stages = [memory.configurations_work(self.space, self.count), *self._measuring_work()]
        if (least := always + max(own.bytes for own in stages)) > machine.memory:
            return Cost(memory=least, lower_bound=True)
        stages[0] = self.listing_work(machine)
        return Cost(
            memory=always + max(own.bytes for own in stages),
            held=held,
            flops=sum(own.flops for own in stages),
        )


class ListedKet(Ket):
    """Every rank holds the whole list, and rank 0 measures it."""

    def __init__(self, method: Method, run: Run) -> None:
        super().__init__(method, run)
        self._found: dict[str, Any] = {}

    def once(self, name: str, find: Callable[[], Found]) -> Found:
        """What is found when it is first asked for. Copies of the ket share it."""
        if name not in self._found:
            self._found[name] = find()
        found: Found = self._found[name]
        return found

    @property
    @abstractmethod
    def state(self) -> WaveFunction:
        """The list. If it has one momentum, its first row is the root, which is positive."""

    @abstractmethod
    def spectrum(self, blocks: list[SchmidtBlock], usual: int, log_norm: float) -> Spectrum:
        """With labels and verdicts. Charges count from the `usual` number of particles in A."""

    def lowered(self, depth: int) -> "ListedKet | None":
        """Its rung so many levels down, unless it is exact."""
        return None

    def rungs(self) -> Iterator["ListedKet"]:
        kets = [self, *self.partners.values()]
        reached = [own.precision for own in kets]
        for depth in RUNG_DEPTHS:
            first, *others = lower = [own.lowered(depth) or own for own in kets]
            if reached != (reached := [own.precision for own in lower]):
                yield first.with_partners(dict(zip(self.partners, others)))

    @property
    def precision(self) -> tuple[Any, ...]:
        """All that a rung may lower."""
        return (self.model.p_max,)

    def with_partners(self, partners: dict[Any, "ListedKet"]) -> Self:
        """The same state, beside others."""
        ket = copy(self)
        ket.partners = partners
        return ket

    def verdict(self, headline: Headline | None, truncation: Truncation) -> Verdict:
        """That of the state which lacks most."""
        worst = max((self, *self.partners.values()), key=lambda own: own.truncation.shortfall)
        facts, warning = worst.own_verdict(headline, truncation)
        ignored = f"a list keeps all its amplitudes, so {named('cutoff')} is ignored"
        notes = [warning, self.model.asked_cutoff and ignored]
        return Verdict(facts, "; ".join(own for own in notes if own) or None)

    def own_verdict(self, headline: Headline | None, truncation: Truncation) -> Verdict:
        """That on what the list lacks."""
        return super().verdict(headline, truncation)

    def on_root(self, work: Callable[[], Found]) -> Found:
        """Rank 0 does it, with all its threads."""
        with blas_limit.widened(self.run.threads.count):
            return self.run.ranks.on_root(work)

    def expectation_values(self, products: Sequence[Sequence[Operator]]) -> list[complex]:
        state = self.state
        return self.on_root(lambda: list(operators.expectation_values(state, products)))

    def occupations(self, orbitals: range) -> Floats:
        return self.state.occupations()[:, orbitals]

    def one_body(self, hops: HopRange) -> list[OneBodyMatrix]:
        if (state := self.state).space.modulus != MIXED or not hops.hop:
            return super().one_body(hops)
        return self.on_root(lambda: list(operators.one_body_matrices(state, hops)))

    def pair_table(self, pairs: PairRange) -> PairTable:
        state, surface = self.state, self.model.geometry

        def measure() -> PairTable:
            matrices = operators.pair_matrices(state, isinstance(surface, Torus))
            if isinstance(surface, Torus):
                return TorusTable.of(surface, matrices, state.occupations(), state.space.fermionic)
            return table_of(matrices, state.occupations(), state.space.fermionic, pairs.reach)

        return self.on_root(measure)

    def cut_spectrum(
        self, blocks: Callable[[], Iterable[SchmidtBlock]], usual: int, norm: int = 1
    ) -> Spectrum:
        """Rank 0 finds the blocks, whose weights add up to the `norm`."""
        return self.spectrum(self.on_root(lambda: list(blocks())), usual, log(norm))

    def orbital_spectrum(self, cut: int) -> Spectrum:
        state, usual = self.state, sum(self.model.place.root[:cut])
        return self.cut_spectrum(lambda: spectra.orbital_blocks(state, cut), usual)

    def real_space_spectrum(self, line: Line) -> tuple[Spectrum, Truncation]:
        state, usual = self.state, sum(self.model.place.root[: int(line.position)])
        shares = self.model.geometry.shares(np.arange(state.space.orbitals), line.position)
        found = self.cut_spectrum(lambda: spectra.region_blocks(state, shares), usual)
        return found, self.truncation

    def particle_spectrum(self, particles: int) -> tuple[Spectrum, Truncation]:
        return self.mixture_spectrum([self.state], particles), self.truncation

    def mixture_spectrum(self, states: list[WaveFunction], particles: int) -> Spectrum:
        """The particle spectrum of some orthonormal states, which have equal weights."""
        norm = len(states) * comb(states[0].space.particles, particles)
        return self.cut_spectrum(
            lambda: spectra.particle_blocks(states, particles), particles, norm
        )

    def overlap(self, other: "ListedKet") -> tuple[Estimate, Truncation]:
        """It has a sign if both have a root that fixes theirs, and is else the modulus."""
        ours, theirs = self.state, other.state
        value = self.on_root(lambda: operators.overlap_of(ours, theirs))
        truncation = self.truncation.beside(other.truncation)
        if ours.space.modulus or theirs.space.modulus:
            return Estimate(value=abs(value)), truncation
        roots = np.array([ours.configurations[0], theirs.configurations[0]])
        return Estimate(value=value.real * int(grouping_signs(ours.space, roots)[1])), truncation

    def amplitudes(self) -> tuple[Amplitudes, Truncation | None]:
        """Those of the Fock states, with all up fermions to the left."""
        state, truncation = self.state, self.truncation
        return Amplitudes(
            configuration=as_patterns(state.configurations, state.space),
            amplitude=state.amplitudes * grouping_signs(state.space, state.configurations),
            truncated=self.truncated,
            amplitude_error=truncation.amplitude_error(),
        ), truncation
