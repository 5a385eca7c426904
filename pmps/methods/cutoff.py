"""A chain with only the Schmidt states above a cutoff; see compression/."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import starmap
from typing import Any, Self

from pmps.compression import cost as factors
from pmps.compression.droplet import CompressedDropletEnvironments, compress_droplet
from pmps.compression.environments import Compressed, CompressedEnvironments, compressed_by
from pmps.compression.projection import Compression, project
from pmps.compression.sweeps import CellSweeps
from pmps.compression.widths import REAL_SPACE_STRETCH, expected_widths
from pmps.constants import SMALLEST_CUTOFF
from pmps.log import log
from pmps.measure.cutoff_spectra import compressed_orbital_spectrum, compressed_real_space_spectrum
from pmps.measure.truncation import CUTOFF_POWER_OF_HOPS, Truncation
from pmps.measure.window import Window
from pmps.methods.base import Method, rung_depths
from pmps.methods.chain import ChainKet, ChainMethod
from pmps.methods.cost import Cost, Machine
from pmps.methods.droplet import DropletKet, DropletSweeps
from pmps.methods.infinite import FixedPoints, InfiniteKet
from pmps.methods.model import Model
from pmps.methods.needs import Needs
from pmps.methods.remembered import Basis
from pmps.mps.bonds import Node
from pmps.mps.chain import Chain
from pmps.mps.sizes import HIGHEST_LEVEL
from pmps.naming import named
from pmps.parallel.resources import format_bytes
from pmps.results.spectrum import Spectrum
from pmps.run import Run
from pmps.transfer.cost import CellWork, Plan
from pmps.transfer.cut_away import CutAway
from pmps.transfer.fixed_point import FixedPoint, find_fixed_point

_LONGEST_MIRRORED_CYCLE = 3
_COARSER = (10.0, 100.0)  # the rungs' cutoffs, over the result's
_NEGLIGIBLE = 0.1  # the cutoff's part of an error, over that of P_max
# The weight that a cutoff W is expected to lose, over W times the columns on a bond.
_LOST_BY_COLUMN = 6.0
_CUTOFFS = [float(f"1e-{digits}") for digits in range(6, 17)]


def outgrown(model: Model, run: Run, reached: float) -> str:
    """What to say of sweeps that had to stop at a coarser cutoff."""
    return (
        f"the states above the cutoff {model.cutoff:g} outgrew the "
        f"{format_bytes(run.memory_limit)} of memory on a rank. Go on with more memory or nodes, "
        f"or take {named('cutoff', reached)}"
    )


def rungs_with_cutoff(
    method: Method, truncation: Callable[[], Truncation]
) -> Iterator[tuple[int, float]]:
    """Each one's depth, and how much coarser its cutoff is.

    Where the cutoff matters, a last one has the same levels, and so tests it alone.
    """
    depths = rung_depths(method.model.p_max) or [0]
    yield from zip(depths, _COARSER)
    is_tested = method.rung(depths[-1]).model.p_max == method.model.p_max
    if not is_tested and truncation().is_mostly_cutoff(CUTOFF_POWER_OF_HOPS, margin=_NEGLIGIBLE):
        yield 0, _COARSER[-1]


class Compressing(ChainMethod):
    """Sweeps find those states, and the small MPS that they give is solved like any other.

    A rung takes no sweeps, since its `source` is a part of the compression above it.
    """

    source: Compressed | None = None

    def widths(self, cutoff: float, stretch: float = 1.0) -> dict[Node, int]:
        """The columns that a cutoff should leave on each node, on a cut stretched so much."""
        length = stretch * self.model.usual_cut
        nodes = {node for own in set(self.graph.orbitals) for node in (*own.sources, *own.targets)}
        return expected_widths(self.bonds, nodes, self.sizes, length, cutoff)

    def bare_plan(self, machine: Machine) -> Plan:
        cutoff = self.model.cutoff or 0.0
        return replace(super().bare_plan(machine), cutoff=cutoff, widths=self.widths(cutoff))

    def plan(self, machine: Machine) -> Plan:
        plan = super().plan(machine)
        if not (self.needs.line and plan.cutoff):
            return plan
        return replace(plan, window_widths=self.widths(plan.cutoff, REAL_SPACE_STRETCH))

    def priced(self, plan: Plan) -> Cost:
        return Cost(
            memory=factors.memory_per_rank(plan),
            held=factors.held_bytes(plan),
            flops=factors.flops(plan),
            steps=plan.steps,
            largest_index=factors.largest_index(plan),
        )

    def cell_work(self, machine: Machine) -> CellWork:
        return factors.cell_work(self.bare_plan(machine))

    def sharing(self, machine: Machine) -> tuple[float, float]:
        # Threads share the nodes as ranks do, so they run out of nodes alike.
        speedup, _ = super().sharing(replace(machine, ranks=machine.cores, threads=1))
        return speedup, super().sharing(machine)[1]

    def compressed(
        self, run: Run, basis: Basis[Any], compress: Callable[[], Compression]
    ) -> Compressed:
        """Its `source`, the compression that the `basis` remembers, or a new one. Collective."""

        def sweep(_: object) -> Compressed:
            log.info("finding the states above the cutoff %g", self.model.cutoff)
            return compressed_by(run, compress)

        return self.source or basis.solution(f"{self.chain_name} compression", sweep)

    def _own(self, basis: Basis[Any]) -> Basis[Any]:
        """A scan's next point has other states, so nothing is kept for it."""
        is_scan = self.model.remembered.scan_p_max is not None
        return Basis(basis.blocks, stamp="") if is_scan else basis


class CompressedFixedPoints(Compressing, FixedPoints):
    """On the infinite cylinder, the sweeps go round the unit cell."""

    def bare_plan(self, machine: Machine) -> Plan:
        # Only the blocks can tell whether there is a mirror. Longer cycles seldom have one.
        sides = 1 if len(self.bonds.fields) <= _LONGEST_MIRRORED_CYCLE else 2
        return replace(super().bare_plan(machine), sides=sides)

    def fits(self, machine: Machine, widths: Mapping[Node, int], sides: int) -> bool:
        """Whether the sweeps may go on, now that they have found so many states."""
        plan = replace(FixedPoints.bare_plan(self, machine), cutoff=self.model.cutoff)
        return factors.memory_per_rank(replace(plan, widths=widths, sides=sides)) <= machine.memory

    def solve_chain(self, run: Run, chain: Chain, basis: Basis[Any]) -> CompressedEnvironments:
        name, basis = self.chain_name, self._own(basis)

        def compress() -> Compression:
            sweeps = CellSweeps(run, chain, self.model.cutoff or 0.0, f"{name} factors")
            return project(run, chain, sweeps.run(partial(self.fits, Machine.of(run))))

        compressed = self.compressed(run, basis, compress)
        small = compressed.compression

        def fixed_point(backward: bool) -> FixedPoint:
            # A saved fixed point is of use only in the very basis in which it was found.
            own = f"{self.fixed_point_name(backward)} of {compressed.checksum}"
            solve = partial(find_fixed_point, run, small.chain, backward, own)
            return basis.solution(own, lambda _: solve(tolerance=self.tolerance))

        # Where memory ends, the sweeps stop at a coarser cutoff than the model's.
        reached = f"{name} reached {small.cut_away.cutoff!r}:"
        return CompressedEnvironments(run, compressed, reached, fixed_point)

    def prepare(self, run: Run) -> "CompressedInfiniteKet":
        return CompressedInfiniteKet(self, run)


class CompressedDroplet(Compressing, DropletSweeps):
    """In a droplet, they go from edge to edge."""

    def solve(self, run: Run) -> CompressedDropletEnvironments:
        chain, cutoff = self.chain(run), self.model.cutoff or 0.0

        def compress() -> Compression:
            name = f"{self.chain_name} factors"
            return compress_droplet(run, chain, self.edge(run), cutoff, name)

        compressed = self.compressed(run, self._own(self.basis(run)), compress)
        name = f"{self.chain_name} of {compressed.checksum}:"
        return CompressedDropletEnvironments(run, compressed, name)

    def prepare(self, run: Run) -> "CompressedDropletKet":
        return CompressedDropletKet(self, run)


class CompressedKet(ChainKet):
    """It is solved at once, since only that tells which cutoff it has."""

    def __init__(self, method: Compressing, run: Run) -> None:
        super().__init__(method, run)
        if (reached := self.environments.cut_away.cutoff) != self.model.cutoff:
            self.shortfall = f"{outgrown(self.model, run, reached)}, which this result has"
            self.model = self.model.with_cutoff(reached)

    def rungs(self) -> Iterator[Self]:
        return starmap(self._rung, rungs_with_cutoff(self.method, lambda: self.truncation))

    def _rung(self, depth: int, factor: float) -> Self:
        method: Any = self.method.rung(depth)
        for own, ket in zip((method, *method.partners.values()), (self, *self.partners.values())):
            whole = ket.environments.compressed
            own.source = whole._replace(compression=whole.compression.within(own.graph, factor))
        return type(self)(method, self.run)

    @property
    def chain(self) -> Chain:
        small: Chain = self.environments.chain
        return small

    def _orbital_levels(self, bond: int) -> Spectrum:
        return compressed_orbital_spectrum(self.environments, bond)

    def _real_space_levels(self, window: Window, cut: float) -> tuple[Spectrum, CutAway]:
        return compressed_real_space_spectrum(self.environments, window, cut)


class CompressedInfiniteKet(CompressedKet, InfiniteKet):
    """That of the infinite cylinder."""


class CompressedDropletKet(CompressedKet, DropletKet):
    """That of a droplet."""


def cutoff_that_loses(weight: float, model: Model) -> float:
    """The coarsest one that should lose no more than this."""
    method = (CompressedDroplet if model.finite else CompressedFixedPoints)(model, Needs())
    for cutoff in _CUTOFFS if method.bonds.ceiling <= HIGHEST_LEVEL else ():
        widths, orbitals = method.widths(cutoff), method.graph.orbitals
        by_bond = [sum(widths[node] for node in own.sources) for own in set(orbitals)]
        columns = max(by_bond) if model.finite else sum(by_bond) / len(by_bond)
        if _LOST_BY_COLUMN * columns * cutoff <= weight:
            return cutoff
    return SMALLEST_CUTOFF
