"""The infinite cylinder, whose environments are the fixed points of its transfer operator."""

from functools import cached_property
from typing import Any

from pmps.log import log
from pmps.measure.overlaps import overlap_per_orbital
from pmps.measure.transfer_spectrum import MixedTransfer
from pmps.measure.truncation import weight_lost_at
from pmps.methods.base import RUNG_DEPTHS
from pmps.methods.chain import ChainKet, ChainMethod
from pmps.methods.cost import Machine
from pmps.methods.model import Model
from pmps.methods.needs import Needs
from pmps.methods.remembered import Basis
from pmps.mps.chain import Chain
from pmps.mps.graph import Graph, cell_graph
from pmps.parallel.resources import format_bytes
from pmps.run import Run
from pmps.states.state import Sector
from pmps.transfer.environments import InfiniteEnvironments
from pmps.transfer.fixed_point import TOLERANCE, FixedPoint, find_fixed_point, vector_bytes

_SHARE_OF_LOST, _LOOSEST = 1e-3, 1e-6
_UNSOLVED = dict.fromkeys(("solver", "solver_reason", "method")) | dict.fromkeys(
    ("unit_cells", "seconds_solving", "seconds_applying", "residual"), 0
)


class FixedPoints(ChainMethod):
    """With every state up to P_max."""

    def __init__(self, model: Model, needs: Needs) -> None:
        super().__init__(model, needs)
        assert isinstance(model.place, Sector)
        self.sector, self.origin = model.place, model.place.cut

    @cached_property
    def graph(self) -> Graph:
        return cell_graph(self.bonds)

    def prepare(self, run: Run) -> "InfiniteKet":
        return InfiniteKet(self, run)

    def solve(self, run: Run) -> InfiniteEnvironments:
        return self.solve_chain(run, self.chain(run), self.basis(run))

    def solve_chain(self, run: Run, chain: Chain, basis: Basis[Any]) -> InfiniteEnvironments:
        """The environments of a chain, whose fixed points the `basis` remembers. Collective."""

        def fixed_point(backward: bool) -> FixedPoint:
            name = self.fixed_point_name(backward)

            def solve(guess: FixedPoint | None) -> FixedPoint:
                guess = guess or basis.found(self.rung(RUNG_DEPTHS[0]).fixed_point_name(backward))
                lean = self._lean_reason(run)
                return find_fixed_point(run, chain, backward, name, guess, lean, self.tolerance)

            return basis.solution(name, solve, role=(self.sector.family, backward, self.depth))

        return InfiniteEnvironments(run, chain, self.chain_name, fixed_point)

    def fixed_point_name(self, backward: bool) -> str:
        """That of its entry in a checkpoint."""
        rough = f" to {self.tolerance:g}" * (self.tolerance > TOLERANCE)
        return f"{self.chain_name} {'left' if backward else 'right'} fixed point{rough}"

    @property
    def tolerance(self) -> float:
        """The fixed point's. A spectrum's rung need only be good to well below what it lacks.

        Sums over distance and eigenvalues would never settle on so rough a one.
        """
        model = self.model
        if not self.above or self.needs.cut is None:
            return TOLERANCE
        lost = weight_lost_at(model.p_max, model.state, model.geometry.girth(None))
        return min(max(_SHARE_OF_LOST * lost, model.cutoff or 0.0, TOLERANCE), _LOOSEST)

    def _lean_reason(self, run: Run) -> str | None:
        """Why SLEPc can't find the fixed point, if it is the run's solver and can't."""
        if not run.solver.uses_petsc or run.assembled:
            return None
        plan, reason = self.bare_plan(Machine.of(run)), None
        cost = self.priced(plan)
        if not run.solver.can_count(length := vector_bytes(self.graph, self.sizes) // 8):
            reason = f"vectors of {length:,} numbers are too long for this PETSc's 32-bit indices"
        elif cost.slepc_memory and cost.memory + cost.slepc_memory > run.memory_limit:
            needed, limit = map(format_bytes, (cost.memory + cost.slepc_memory, run.memory_limit))
            reason = f"SLEPc would need {needed} on a rank, and {limit} is available"
        if reason and run.solver.options:
            log.warning("the -eps_… options don't reach the fixed point's solve: %s", reason)
        return reason


class InfiniteKet(ChainKet):
    """Its overlap with another is the factor by which that falls with each orbital."""

    method: FixedPoints

    def summary(self) -> dict[str, Any]:
        """A value that vanishes by symmetry takes no solve."""
        return _UNSOLVED | super().summary()

    def _overlap(self, other: "InfiniteKet") -> float:
        sectors = self.method.sector, other.method.sector
        return overlap_per_orbital(MixedTransfer(self.environments, other.environments, *sectors))
