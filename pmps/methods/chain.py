"""What the methods share whose MPS has one momentum, and so real overlap matrices in tiles."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from math import prod
from typing import Any

import numpy as np

from pmps.measure import entanglement
from pmps.measure.expectations import Operator, expectation_values
from pmps.measure.pair_sweeps import pair_table
from pmps.measure.pair_table import PairRange, PairTable, channels
from pmps.measure.particle_cut import particle_spectrum, particle_window
from pmps.measure.spectrum_errors import level_weights, root_weight_beyond, with_verdicts
from pmps.measure.truncation import Truncation
from pmps.measure.window import Window
from pmps.methods.base import Ket, Method
from pmps.methods.cost import Cost, Machine
from pmps.methods.needs import Line
from pmps.mps.chain import Chain
from pmps.mps.graph import Graph
from pmps.results.estimate import Estimate
from pmps.results.spectrum import Spectrum
from pmps.run import Run
from pmps.transfer import cost as tiles
from pmps.transfer.cost import CellWork, Plan
from pmps.transfer.cut_away import CutAway
from pmps.transfer.eigenvalues import LARGEST_DENSE
from pmps.transfer.environments import TiledEnvironments

# A row of the pair table on the infinite cylinder may decay, and end, after so many orbitals.
_SHORTEST_ROW = 30
_CELLS_BY_EIGENVALUE = 30


class ChainMethod(Method):
    """`origin` is the graph's bond before what users call orbital 0."""

    origin = 0

    @cached_property
    @abstractmethod
    def graph(self) -> Graph:
        """The trimmed graph."""

    @abstractmethod
    def solve(self, run: Run) -> TiledEnvironments:
        """The environments. Collective."""

    def chain(self, run: Run) -> Chain:
        """The MPS. Collective."""
        return Chain(self.graph, self.basis(run).blocks, self.model.geometry)

    @cached_property
    def window(self) -> Window:
        """The orbitals that the measurement's cut splits."""
        if line := self.needs.line:
            return Window.around(self.graph, self.origin + int(line.position), line.reach)
        if not (root := self.model.finite):
            return particle_window(self.graph, self.origin, 0)
        in_a = self.needs.particles or 0
        bond = (root.positions[in_a - 1] + root.positions[in_a] + 1) // 2
        return particle_window(self.graph, bond, in_a - sum(root.root[:bond]))

    def bare_plan(self, machine: Machine) -> Plan:
        """That of the solve alone."""
        return Plan(
            graph=self.graph,
            sizes=self.sizes,
            ranks=machine.ranks,
            threads=machine.threads,
            slepc=machine.slepc,
            factored=machine.factored,
            assembled=machine.assembled,
            theory_bytes=self.model.family.construction_bytes(self.bonds.ceiling),
        )

    def plan(self, machine: Machine) -> Plan:
        """That with all the measurement's needs."""
        plan, needs, length = self.bare_plan(machine), self.needs, len(self.graph.orbitals)
        layers: list[float] = [plan.layers]
        steps, own_bytes = 0.0, needs.own_bytes
        unknowns = {
            o: sum(plan.states(n) ** 2 for n in o.sources) for o in set(plan.graph.orbitals)
        }
        # One matrix on every bond, in units of the largest.
        sweep = sum(map(unknowns.__getitem__, plan.graph.orbitals)) / max(unknowns.values())
        if needs.span is not None:
            layers.append(2 * min(needs.products - 1, len(needs.span)) + 4)
            steps += needs.products * len(needs.span)
        if needs.hops or needs.tensors == "canonical":
            layers.append(2 * sweep + 4)
        if needs.pairs:
            hop, gap, _ = needs.pairs.reach
            rows = length * (hop + 1) * len(channels(self.model.state.species))
            layers.append(4 * sweep + 4)
            steps += rows * (hop + (min(gap, _SHORTEST_ROW) if self.graph.periodic else gap / 4))
            own_bytes += 2 * 8 * rows * (gap + 1)
        if needs.splits_orbitals:
            plan = replace(plan, extra=(*self.window.orbitals[0], *self.window.orbitals[1]))
        if needs.overlaps:
            layers.append(4)
        if needs.eigenvalues and self.model.p_max <= needs.lower_p_max + 2:
            # More than a block has is refused later, as such.
            count = needs.eigenvalues if needs.eigenvalues <= max(unknowns.values()) else 1
            dense = min(max(unknowns.values()), LARGEST_DENSE)
            plan = replace(plan, eigenvalues=count)
            steps += _CELLS_BY_EIGENVALUE * count * length
            own_bytes += 8 * 10 * dense**2 * (count >= dense // 20)
        if needs.tensors == "canonical":  # two gauges for each node, and a block for each edge
            own_bytes += 8 * 4 * sum(unknowns[orbital] for orbital in plan.graph.orbitals)
        if needs.tensors == "sparse":  # the entries pass through three sparse forms
            plan = replace(plan, matrices=True, factored=plan.factored and bool(plan.cutoff))
            layers.append(24 * length if plan.cutoff else 40)
        return replace(plan, layers=max(layers), steps=steps, own_bytes=own_bytes)

    def own_cost(self, machine: Machine) -> Cost:
        if (least := self.least_bytes()) > machine.memory:
            return Cost(memory=least, lower_bound=True)
        return self.priced(self.plan(machine))

    def least_bytes(self) -> float:
        """What a rank holds in any case: the neutral matrices, and one whole block of the top."""
        top = self.sizes.dimension(0, self.model.p_max) * (not self.model.cutoff)
        return 8.0 * (6 * sum(map(prod, self.sizes.psi_shapes())) + top**2)

    def priced(self, plan: Plan) -> Cost:
        """The cost of a plan."""
        memory = tiles.memory_per_rank(replace(plan, lean=True))
        has_spectrum = self.needs.cut is not None or self.needs.splits_orbitals
        return Cost(
            memory=memory,
            slepc_memory=max(tiles.memory_per_rank(plan) - memory, 0.0) if plan.slepc else 0.0,
            held=tiles.held_bytes(plan),
            flops=tiles.flops(plan),
            lone_flops=has_spectrum * self.sizes.dimension(0, self.model.p_max) ** 3 / 2,
            steps=tiles.orbitals_crossed(plan),
            largest_index=tiles.largest_index(plan),
        )

    def cell_work(self, machine: Machine) -> CellWork:
        """That of one unit cell, or of one sweep over a droplet."""
        return tiles.cell_work(self.graph, self.sizes, machine.ranks)

    def sharing(self, machine: Machine) -> tuple[float, float]:
        work = self.cell_work(machine)
        return machine.cores * work.balance, work.bytes_sent / (work.total_flops or 1.0)


class ChainKet(Ket):
    """Its environments are found when they are first asked for."""

    method: ChainMethod

    def __init__(self, method: ChainMethod, run: Run) -> None:
        super().__init__(method, run)
        self._environments: TiledEnvironments | None = None
        self.partners = {key: own.prepare(run) for key, own in method.partners.items()}

    @property
    def environments(self) -> Any:
        """Those of its method's kind."""
        if self._environments is None:
            self._environments = self.method.solve(self.run)
        return self._environments

    @property
    def chain(self) -> Chain:
        """The MPS."""
        return self.method.chain(self.run)

    @property
    def truncation(self) -> Truncation:
        environments = self.environments
        environments.weigh_levels()
        found = self.level_truncation(environments.level_weights)
        if self.model.finite or not found.exact:  # a filled level has nothing to cut
            found = found.with_cutoff(environments.cut_away)
        return replace(found, rounding=environments.rounding)

    def rungs(self) -> Iterator[Ket]:
        self.method.basis(self.run)  # which they share, and whose building is no part of theirs
        return super().rungs()

    def summary(self) -> dict[str, Any]:
        return super().summary() | (self._environments.summary() if self._environments else {})

    def expectation_values(self, products: Sequence[Sequence[Operator]]) -> list[complex]:
        origin = self.method.origin
        moved = [[own._replace(orbital=origin + own.orbital) for own in p] for p in products]
        return expectation_values(self.environments, moved)

    def pair_table(self, pairs: PairRange) -> PairTable:
        return pair_table(self.environments, pairs.moved(self.method.origin))

    def orbital_spectrum(self, cut: int) -> Spectrum:
        spectrum = self._orbital_levels(self.method.origin + cut)
        return with_verdicts(spectrum, self.truncation, self.model.geometry.tau)

    def _orbital_levels(self, bond: int) -> Spectrum:
        return entanglement.orbital_spectrum(self.environments, bond, self.model.truncated)

    def real_space_spectrum(self, line: Line) -> tuple[Spectrum, Truncation]:
        model, window, cut = self.model, self.method.window, self.method.origin + line.position
        spectrum, cut_away = self._real_space_levels(window, cut)
        shares = model.geometry.shares(np.arange(window.start, window.stop), cut)
        truncation = self.level_truncation(
            self.environments.level_weights, level_weights(spectrum, model.p_max)
        )
        truncation = replace(
            truncation.with_cutoff(cut_away),
            least_lost=2 * root_weight_beyond(window, shares, model.p_max),
            rounding=self.environments.rounding,
        )
        return with_verdicts(spectrum, truncation, model.geometry.tau), truncation

    def _real_space_levels(self, window: Window, cut: float) -> tuple[Spectrum, CutAway | None]:
        return entanglement.real_space_spectrum(self.environments, window, cut), None

    def particle_spectrum(self, particles: int) -> tuple[Spectrum, Truncation]:
        split = (self.model.finite.particles, particles) if self.model.finite else None
        found = particle_spectrum(self.environments, self.method.window, split)
        truncation = self.truncation.over_whole(self.model.cells)
        found = with_verdicts(found, truncation, self.model.geometry.tau)
        warning = (
            f"the spectrum is truncated to the momenta up to {found.momentum.max()}, so its "
            "entropy is that of these levels alone, and not the particle entropy"
        )
        return replace(
            found,
            charge=0 * found.charge,
            block_charge=0 * found.block_charge,
            warnings=(warning, *found.warnings),
        ), truncation

    @abstractmethod
    def _overlap(self, other: Any) -> float:
        """Its value."""

    def overlap(self, other: "ChainKet") -> tuple[Estimate, Truncation]:
        value = self._overlap(other)
        ours, theirs = (own.truncation.over_whole(own.model.cells) for own in (self, other))
        return Estimate(value=value), ours.beside(theirs)
