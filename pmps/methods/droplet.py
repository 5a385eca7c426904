"""A droplet's MPS, swept in from its two edges."""

from dataclasses import replace
from functools import cached_property

from pmps.arrays import Floats
from pmps.listing.electrons import FloatElectrons
from pmps.measure.overlaps import droplet_overlap
from pmps.methods.chain import ChainKet, ChainMethod
from pmps.methods.cost import Machine
from pmps.methods.model import DEFAULT_P_MAX, Model
from pmps.methods.needs import Needs
from pmps.mps.bonds import Bonds
from pmps.mps.geometry import Geometry
from pmps.mps.graph import Graph, droplet_bonds, droplet_graph
from pmps.mps.sizes import HIGHEST_LEVEL, Sizes
from pmps.run import Run
from pmps.states.droplet import Droplet
from pmps.transfer.cost import Plan
from pmps.transfer.environments import DropletEnvironments, telling_bonds

# Up to this block size, the particle cut of a droplet is exact by default.
_QUICK_BLOCK = 400


class DropletSweeps(ChainMethod):
    """The parts of a cut that splits the orbitals reach higher levels than the whole state does."""

    def __init__(self, model: Model, needs: Needs) -> None:
        assert model.finite
        self.droplet: Droplet = model.finite
        if needs.splits_orbitals and model.asked_p_max is None:
            model = model.at(self._default_split_p_max(model, needs))
        super().__init__(model, needs)

    def _default_split_p_max(self, model: Model, needs: Needs) -> int:
        usual, exact = DEFAULT_P_MAX + model.lowest_p_max, self.droplet.exact_level
        could_be_exact = needs.particles and usual < exact <= HIGHEST_LEVEL
        is_quick = could_be_exact and Sizes(model.family, exact).dimension(0, exact) <= _QUICK_BLOCK
        return exact if is_quick else usual

    @property
    def exact_p_max(self) -> int | None:
        return None if self.needs.splits_orbitals else self.model.exact_p_max

    @cached_property
    def bonds(self) -> Bonds:
        return droplet_bonds(self.droplet, self.model.p_max, self.needs.splits_orbitals)

    @cached_property
    def graph(self) -> Graph:
        return droplet_graph(self.bonds, self.droplet)

    def plan(self, machine: Machine) -> Plan:
        """The sweep from the right leaves a matrix on each bond whose level weights are read."""
        plan, middle = super().plan(machine), self.droplet.orbitals // 2
        bond = middle if self.needs.cut is None else self.needs.cut
        watched = telling_bonds(self.graph, self.model.surface or Geometry(), bond)
        return replace(plan, layers=max(plan.layers, len(watched) + 2))

    def edge(self, run: Run) -> Floats:
        """The right edge state. Collective."""
        return run.ranks.on_root(FloatElectrons(self.droplet, self.basis(run).blocks, run).edge)

    def solve(self, run: Run) -> DropletEnvironments:
        name = self.chain_name + " squeezed:" * bool(self.droplet.edge_level)
        return DropletEnvironments(run, self.chain(run), name, self.edge(run))

    def prepare(self, run: Run) -> "DropletKet":
        return DropletKet(self, run)


class DropletKet(ChainKet):
    """Its sign is fixed by a positive amplitude of its root."""

    method: DropletSweeps

    def _sign(self) -> float:
        electrons = FloatElectrons(self.method.droplet, self.environments.chain.blocks, self.run)
        return electrons.root_sign(self.method.edge(self.run))

    def _overlap(self, other: "DropletKet") -> float:
        return droplet_overlap(self.environments, other.environments) * self._sign() * other._sign()
