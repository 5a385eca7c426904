"""The infinite cylinder with only the Schmidt states above a cutoff; see compression/."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from pmps.compression import cost as factors
from pmps.compression.environments import Compressed, CompressedEnvironments, compress
from pmps.compression.widths import REAL_SPACE_STRETCH, expected_widths
from pmps.constants import SMALLEST_CUTOFF
from pmps.measure.cutoff_spectra import compressed_orbital_spectrum, compressed_real_space_spectrum
from pmps.measure.truncation import CUTOFF_POWER_OF_HOPS
from pmps.measure.window import Window
from pmps.methods.base import rung_depths
from pmps.methods.cost import Cost, Machine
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


class CompressedFixedPoints(FixedPoints):
    """Sweeps find those states, and the small MPS that they give is solved like any other.

    A rung takes no sweeps, since its `source` is a part of the compression above it.
    """

    source: Compressed | None = None

    def widths(self, cutoff: float, stretch: float = 1.0) -> dict[Node, int]:
        """The columns that a cutoff should leave on each node, on a cut stretched so much."""
        length = stretch * self.model.geometry.girth(None)
        return expected_widths(self.graph, self.sizes, length, cutoff)

    def bare_plan(self, machine: Machine) -> Plan:
        cutoff = self.model.cutoff or 0.0
        # Only the blocks can tell whether there is a mirror. Longer cycles seldom have one.
        sides = 1 if len(self.bonds.fields) <= _LONGEST_MIRRORED_CYCLE else 2
        plan = super().bare_plan(machine)
        return replace(plan, cutoff=cutoff, widths=self.widths(cutoff), sides=sides)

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

    def fits(self, machine: Machine, widths: Mapping[Node, int], sides: int) -> bool:
        """Whether the sweeps may go on, now that they have found so many states."""
        plan = replace(super().bare_plan(machine), cutoff=self.model.cutoff)
        return factors.memory_per_rank(replace(plan, widths=widths, sides=sides)) <= machine.memory

    def solve(self, run: Run) -> CompressedEnvironments:
        chain, basis, name = self.chain(run), self.basis(run), self.chain_name
        if self.model.remembered.scan_p_max is not None:  # the next point has other states
            basis = Basis(basis.blocks, stamp="")
        fits = partial(self.fits, Machine.of(run))
        sweep = partial(compress, run, chain, self.model.cutoff or 0.0, name, fits)
        compressed = self.source or basis.solution(f"{name} compression", lambda _: sweep())
        small = compressed.compression

        def fixed_point(backward: bool) -> FixedPoint:
            # A saved fixed point is of use only in the very basis in which it was found.
            own = f"{self.fixed_point_name(backward)} of {compressed.checksum}"
            solve = partial(find_fixed_point, run, small.chain, backward, own)
            return basis.solution(own, lambda _: solve(tolerance=self.tolerance))

        # Where memory ends, the sweeps stop at a coarser cutoff than the model's.
        reached = f"{name} reached {small.cut_away.cutoff!r}:"
        return CompressedEnvironments(run, compressed, reached, fixed_point)

    def prepare(self, run: Run) -> "CompressedKet":
        return CompressedKet(self, run)


class CompressedKet(InfiniteKet):
    """It is solved at once, since only that tells which cutoff it has."""

    def __init__(self, method: CompressedFixedPoints, run: Run) -> None:
        super().__init__(method, run)
        if (reached := self.environments.cut_away.cutoff) != self.model.cutoff:
            self.shortfall = (
                f"the states above the cutoff {self.model.cutoff:g} outgrew the "
                f"{format_bytes(run.memory_limit)} of memory on a rank. Go on with more memory or "
                f"nodes, or take {named('cutoff', reached)}, which this result has"
            )
            self.model = self.model.with_cutoff(reached)

    def rungs(self) -> Iterator["CompressedKet"]:
        """Where the cutoff matters, a last one has the same levels, and so tests it alone."""
        for depth, factor in zip(rung_depths(self.model.p_max), _COARSER):
            yield self._rung(depth, factor)
        self.environments.leading_log()  # whose turn round the cell weighs the levels
        if self.truncation.is_mostly_cutoff(CUTOFF_POWER_OF_HOPS, margin=_NEGLIGIBLE):
            yield self._rung(0, _COARSER[-1])

    def _rung(self, depth: int, factor: float) -> "CompressedKet":
        method: Any = self.method.rung(depth)
        for own, ket in zip((method, *method.partners.values()), (self, *self.partners.values())):
            whole = ket.environments.compressed
            own.source = whole._replace(compression=whole.compression.within(own.graph, factor))
        return CompressedKet(method, self.run)

    @property
    def chain(self) -> Chain:
        small: Chain = self.environments.chain
        return small

    def _orbital_levels(self, bond: int) -> Spectrum:
        return compressed_orbital_spectrum(self.environments, bond)

    def _real_space_levels(self, window: Window, cut: float) -> tuple[Spectrum, CutAway]:
        return compressed_real_space_spectrum(self.environments, window, cut)


def cutoff_that_loses(weight: float, model: Model) -> float:
    """The coarsest one that should lose no more than this."""
    method = CompressedFixedPoints(model, Needs())
    for cutoff in _CUTOFFS if method.bonds.ceiling <= HIGHEST_LEVEL else ():
        columns = sum(method.widths(cutoff).values()) / len(method.graph.orbitals)
        if _LOST_BY_COLUMN * columns * cutoff <= weight:
            return cutoff
    return SMALLEST_CUTOFF
