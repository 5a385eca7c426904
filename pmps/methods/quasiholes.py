"""A state with pinned quasiholes, on the infinite cylinder or in a droplet; see pinned/."""

from collections.abc import Callable, Collection
from dataclasses import replace
from functools import cache, cached_property
from math import ceil, log, sqrt
from typing import Any

import numpy as np

from pmps.compression import cost as factors
from pmps.compression.widths import expected_widths
from pmps.errors import TooFewStatesError
from pmps.measure.pair_table import channels
from pmps.methods.base import Method
from pmps.methods.chain import ChainMethod
from pmps.methods.cost import Cost, Machine
from pmps.methods.cutoff import CompressedDroplet, CompressedFixedPoints
from pmps.methods.droplet import DropletSweeps
from pmps.methods.infinite import FixedPoints
from pmps.methods.model import Model
from pmps.methods.needs import Needs
from pmps.methods.pinning import arrangement_of
from pmps.methods.quasihole_ket import SHARE_FOR_CHAINS, QuasiholeKet, SharedBasis
from pmps.mps.bonds import Bonds, Node
from pmps.mps.geometry import ORBITAL_REACH, Cylinder
from pmps.mps.sizes import Sizes
from pmps.pinned.arrangement import Arrangement
from pmps.pinned.cost import BYTES_PER_EDGE, Effort, compressed_bytes, row_balance, sweep_cost
from pmps.pinned.graph import PinnedGraph
from pmps.pinned.theory import Inventory
from pmps.run import Run
from pmps.transfer.cost import Plan

# A step here takes so many times the arithmetic of a plain one, and so much more bookkeeping.
_ARITHMETIC, _BOOKKEEPING = 2.0, 10.0
_LEAST_REACH = 4.0
_MORE_STATES = 1.3  # than the ground state keeps, as a mean over the core
# With a cutoff, the crossings of an orbital near quasiholes and of a cluster, in plain ones.
_NEAR_QUASIHOLES, _CLUSTER = 1.3, 25.0


class QuasiholeSweeps(Method):
    """It serves a state without quasiholes too, whose partners have some."""

    @cached_property
    def arrangement(self) -> Arrangement:
        """Where the quasiholes enter the chain."""
        droplet = self.model.finite
        return arrangement_of(self.model, not droplet or self.model.p_max < droplet.exact_level)

    @cached_property
    def plain(self) -> list[ChainMethod]:
        """The infinite cylinders to the left and to the right, or the droplet's densest root."""
        model = self.model
        if model.finite:
            return [(CompressedDroplet if model.cutoff else DropletSweeps)(model, Needs())]
        sectors = (model.state.cell(self.arrangement.family(end))[0] for end in (0, -1))
        kind = CompressedFixedPoints if model.cutoff else FixedPoints
        grounds = (
            Model(model.state, own, model.surface, model.p_max, model.cutoff) for own in sectors
        )
        plain: list[ChainMethod] = [kind(ground, Needs()) for ground in grounds]
        for own, above in zip(plain, self.above.plain if self.above else ()):
            own.above, own.depth = above, self.depth
        return plain

    @property
    def _margin(self) -> int:
        """Further away, a quasihole leaves no weight on nodes that the ground state lacks."""
        assert isinstance(self.model.geometry, Cylinder)
        reach = ORBITAL_REACH
        if self.model.cutoff:  # an orbital's weight falls as a Gaussian
            reach = min(max(sqrt(-log(self.model.cutoff)), _LEAST_REACH), reach)
        return ceil(reach / self.model.geometry.spacing)

    @cached_property
    def graph(self) -> PinnedGraph:
        """The trimmed graph, with the quasiholes."""
        model, arrangement = self.model, self.arrangement
        families = list(map(arrangement.family, range(len(arrangement.segments))))
        bonds = {own: Bonds(model.state, own, model.p_max, self.bonds.ceiling) for own in families}
        segments = [bonds[family] for family in families]
        if model.finite:
            squeezed = None if model.pins else self.plain[0].graph.squeezed
            return PinnedGraph(arrangement, segments, squeezed=squeezed)
        cells = self.plain[0].graph, self.plain[-1].graph
        return PinnedGraph(arrangement, segments, cells, self._margin)

    @property
    def name(self) -> str:
        """Starts the names of its entries in a checkpoint. Places count from the root's cut."""
        root = self.model.state.written(self.model.place.contents)
        return f"{self.chain_name} from the root {root}:"

    @property
    def in_one_basis(self) -> list["QuasiholeSweeps"]:
        """Infinite partners meet the same fixed points. Droplets may be of different theories."""
        return [self] if self.model.finite else [self, *self.partners.values()]

    @cached_property
    def inventory(self) -> Inventory:
        """The neutral matrices of those. A P_max beyond a droplet's own extends their series."""
        asked, methods = self.model.asked_p_max, self.in_one_basis
        return Inventory.of(
            (own.arrangement for own in methods),
            max(own.bonds.ceiling for own in methods),
            asked if isinstance(asked, int) else 0,
        )

    @property
    def series_level(self) -> int:
        """That to which the series within its clusters are summed. A rung's end earlier."""
        if not self.above:
            return self.inventory.level
        return max(self.above.series_level - self.depth, self.bonds.ceiling)

    @property
    def precision(self) -> tuple[Any, ...]:
        methods = self, *self.partners.values()
        clusters = (cluster for own in methods for cluster in own.arrangement.clusters)
        has_series = any(len(cluster.neutral_steps()) > 1 for cluster in clusters)
        return *super().precision, has_series and self.series_level

    def prepare(self, run: Run) -> QuasiholeKet:
        basis = SharedBasis(run, self)
        ket = QuasiholeKet(self, run, basis)
        for key, own in self.partners.items():
            shared = own in self.in_one_basis
            ket.partners[key] = QuasiholeKet(own, run, basis) if shared else own.prepare(run)
        return ket

    def sharing(self, machine: Machine) -> tuple[float, float]:
        return machine.cores * row_balance(self.graph, self._states, machine.cores), 0.0

    def _cost_with_partners(self, machine: Machine) -> Cost:
        """The sweeps take turns, so the dearest partner tells all but the others' graphs."""
        partners = list(self.partners.values())
        if (least := self.plain[0].least_bytes()) > machine.memory:
            return Cost(memory=least, lower_bound=True)
        if self.model.cutoff and (least := self._least_with_cutoff(machine)) > machine.memory:
            return Cost(memory=least, lower_bound=True)
        graphs = self._graph_bytes() + sum(
            len(partners) * own._graph_bytes() for own in partners[:1]
        )
        if (least := graphs + self.needs.own_bytes) > machine.memory:
            return Cost(memory=least, lower_bound=True)
        costs = (own._cost_among(len(partners), machine) for own in (self, *partners[:1]))
        dearest = max(costs, key=lambda own: own.memory)
        return replace(dearest, memory=dearest.memory + graphs)

    def _least_with_cutoff(self, machine: Machine) -> float:
        """What a plain chain as long as the core would take, which needs no graph of that."""
        plain, longest = self.plain[0], max(own._length for own in (self, *self.partners.values()))
        plan = plain.bare_plan(machine)
        return plain.priced(plan).memory + factors.row_bytes(plan, longest) / machine.ranks

    @property
    def _length(self) -> int:
        """The core's orbitals."""
        places = [cluster.bond for cluster in self.arrangement.clusters] or [0]
        return self.model.orbitals or max(places) - min(places) + 2 * self._margin

    def _graph_bytes(self) -> float:
        """Round the quasiholes, each orbital has edges of its own."""
        edges = np.mean([len(orbital.edges) for orbital in self.plain[-1].graph.orbitals])
        return float(BYTES_PER_EDGE * self._length * edges)

    def own_cost(self, machine: Machine) -> Cost:
        return self._cost_among(1, machine)

    def _cost_among(self, chains: int, machine: Machine) -> Cost:
        """With a cutoff, so many `chains` like its own are compressed."""
        larger = max(self.plain, key=lambda own: own.sizes.fitting[0][-1])
        plan = larger.bare_plan(machine)
        try:
            graph, effort = self.graph, self._effort()
        except TooFewStatesError:  # which the run reports, or passes by
            return larger.priced(plan)
        own_bytes, steps = sweep_cost(graph, self._states, effort, machine.ranks, machine.threads)
        rows = self._rows(plan, max(chains, 1), machine) if self.model.cutoff else Cost(memory=0.0)
        cost = larger.priced(
            replace(
                plan,
                own_bytes=max(own_bytes, rows.memory) + rows.held + self.needs.own_bytes,
                steps=_ARITHMETIC * steps,
                theory_bytes=self.inventory.construction_bytes(),
            )
        )
        steps = _BOOKKEEPING * (effort.mixed_steps + effort.diagonal_steps)
        return replace(cost, steps=steps, flops=cost.flops + rows.flops)

    def _rows(self, plan: Plan, chains: int, machine: Machine) -> Cost:
        """That of their compression, from the `plan` of a plain chain."""
        graph = self.graph
        bonds, clusters = graph.stop - graph.start, len(graph.arrangement.clusters)
        tensors, crossing = compressed_bytes(graph, self._states, self._sizes_of)
        kept = min(chains * tensors, max(SHARE_FOR_CHAINS * machine.memory, 2 * tensors))
        return Cost(
            memory=(factors.row_bytes(plan, bonds) + tensors + crossing) / machine.ranks,
            held=kept,
            flops=chains * factors.row_flops(plan, _NEAR_QUASIHOLES * bonds + _CLUSTER * clusters),
        )

    def _states(self, segment: int, nodes: Collection[Node]) -> dict[Node, int]:
        """Those that a segment's nodes on one bond should have."""
        model, bonds = self.model, self.graph.bonds[segment]
        sizes = self._sizes_of(bonds.family)
        if not model.cutoff:
            return {node: sizes.dimension(node.field, node.level) for node in nodes}
        plain = expected_widths(bonds, nodes, sizes, model.usual_cut, model.cutoff)
        return {node: round(_MORE_STATES * own) for node, own in plain.items()}

    @cached_property
    def _sizes_of(self) -> Callable[[int], Sizes]:
        return cache(lambda family: Sizes(self.model.state.families[family], self.model.p_max))

    def _effort(self) -> Effort:
        """What the measurement adds to the sweeps that any needs."""
        needs, graph = self.needs, self.graph
        between = graph.last - graph.first + 1
        if needs.cut is not None:
            return Effort(mixed_sides=2, mixed_steps=abs(needs.cut - graph.first) + 10)
        if needs.hops:
            orbitals, hopping, hop = needs.hops
            return Effort(
                mixed_sides=sqrt(len(hopping)) + min(hop, self.model.p_max + 1),
                diagonal_sides=3 * hop,
                mixed_steps=len(hopping) + 2 * hop * (between + 2),
                diagonal_steps=4 * len(orbitals) + hop * len(hopping),
            )
        if pairs := needs.pairs:
            gaps = pairs.gaps or [pairs.reach.gap // 4 + 1] * (pairs.reach.hop + 1)
            strings = (sum(gaps) + len(gaps) ** 2) * len(channels(self.model.state.species))
            rows = len(pairs.rows)
            tables = 8.0 * 6 * rows * len(gaps) * 4 * max(gaps)
            return Effort(3 * between, 6 * rows, strings * (between + 2), strings * rows, tables)
        if needs.span is not None:
            way = max(needs.span.stop, graph.first) - min(needs.span.start, graph.first)
            kept = 2 * min(needs.products - 1, len(needs.span)) + 3
            return Effort(mixed_sides=kept, mixed_steps=(2 + needs.products) * way)
        way = self.model.orbitals or between + 9
        return Effort(mixed_sides=1, mixed_steps=needs.overlaps * way)
