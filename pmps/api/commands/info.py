"""A state's sectors and a run's size, without building a block."""

from dataclasses import KW_ONLY, dataclass, field, replace
from functools import partial
from math import inf
from typing import Annotated

import numpy as np

from pmps.api.command import Command, Subject
from pmps.api.commands.spectra import OrbitalCut
from pmps.api.foresight import foreseen
from pmps.api.public import public
from pmps.arguments import whole_number
from pmps.compression.cost import expected_states
from pmps.declarations import Argument
from pmps.flag_values import whole
from pmps.methods.chain import ChainMethod
from pmps.methods.choice import admit
from pmps.methods.cost import Machine
from pmps.methods.infinite import FixedPoints
from pmps.methods.model import Model
from pmps.methods.mps import mps_method
from pmps.methods.needs import Needs
from pmps.results.info import Info
from pmps.run import Run
from pmps.states.quasiholes import fusion_of
from pmps.states.ring import Ring


def _unit_cell(model: Model, family: int) -> ChainMethod:
    return FixedPoints(Model(model.state, model.state.cell(family)[0], None, model.p_max), Needs())


def _layers(chain: ChainMethod) -> list[list[int]]:
    """The nodes' dimensions on each bond."""
    bonds = range(len(chain.graph.orbitals))
    return [[chain.sizes.dimension(n.field, n.level) for n in chain.graph.nodes(j)] for j in bonds]


def _full_dimension(chain: ChainMethod) -> int:
    """Every level of every field at every charge between the extremes that trimming keeps."""
    nodes = {node for orbital in set(chain.graph.orbitals) for node in orbital.sources}
    low, high = min(node.charge for node in nodes), max(node.charge for node in nodes)
    total, levels = 0, range(chain.model.p_max + 1)
    for own, charge in {node.field: node.charge for node in nodes}.items():
        charges = (high - charge) // chain.bonds.unit + (charge - low) // chain.bonds.unit + 1
        total += charges * sum(chain.sizes.dimension(own, level) for level in levels)
    return total


@dataclass(frozen=True)
class Sizing(Command[Info]):
    """A state's sectors and quasiholes, and the size of a run of `oes`. It takes no time.

    The system needs a perimeter only with a cutoff, quasiholes or a P_max of "auto". For that, and
    on the torus, the sizes are those of the P_max at which the run should end.

    Returns
    -------
    Info

    Examples
    --------
    >>> pmps.info(pmps.System("laughlin")).root.tolist()
    ['100', '001', '010']
    """

    name, gives = "info", Info
    system: Subject = field(repr=False)
    _: KW_ONLY
    ranks: Annotated[
        int | None,
        Argument(
            "Estimate the memory for so many MPI ranks. By default, those of this run.",
            partial(whole_number, lowest=1, highest=1_000_000),
            "N",
            whole,
        ),
    ] = None

    def identity(self, model: Model) -> None:
        return None

    def answer(self, run: Run, model: Model) -> Info:
        here = Machine.of(run)
        machine, limit = replace(here, memory=inf), here.memory
        if self.ranks is not None:
            threads, slepc = self.system.options.threads or 1, here.slepc or self.ranks > 1
            machine, limit = replace(machine, ranks=self.ranks, threads=threads, slepc=slepc), inf
        method = foreseen(model, _AnyCut(self.system), machine)
        if (cost := method.cost(machine)).memory == inf:
            admit(method, here)  # refuses, and says what would fit
        guessed = f"P_max = {method.model.p_max} is where the run should end, give or take a few"
        is_guess = model.asked_p_max == "auto" or method.model.p_max != model.p_max
        model, fusion = method.model, fusion_of(model.state)
        chain = method if isinstance(method, ChainMethod) else _without_quasiholes(model)
        layers, is_droplet = _layers(chain), not chain.graph.periodic
        cells = (_unit_cell(model, family) for family in range(len(model.state.families)))
        rules = [
            [" ".join(own.name for own in fusion.products(a.field, b)) for b in fusion.types]
            for a in fusion.types
        ]
        unknowns = [sum(size**2 for size in layer) for layer in layers]
        return Info(
            parameters={"command": "info"} | model.parameters(),
            warnings=(guessed,) if is_guess else (),
            sector=np.array([sector.name for sector in model.state.sectors]),
            root=np.array([model.state.written(own.contents) for own in model.state.sectors]),
            sector_dimension=np.array([sum(layer) for cell in cells for layer in _layers(cell)]),
            bond_dimension=max(map(sum, layers)) if is_droplet else sum(map(sum, layers)),
            full_dimension=_full_dimension(chain),
            largest_block=max(map(max, layers)),
            unknowns=max(unknowns) if is_droplet else min(unknowns),
            memory_bytes=int(machine.ranks * cost.memory_within(limit)),
            ranks=machine.ranks,
            flops_per_cell=float(chain.cell_work(Machine()).total_flops),
            states_kept=expected_states(chain.bare_plan(machine)) if model.cutoff else None,
            quasihole_type=np.array([kind.name for kind in fusion.types]),
            quasihole_charge=np.array([str(kind.charge) for kind in fusion.types]),
            quasihole_fusion=np.array(rules),
        )


class _AnyCut(OrbitalCut):
    """Even a droplet of one orbital has sizes."""

    def needs(self, model: Model) -> Needs:
        return Needs(cut=(model.orbitals or 0) // 2)


def _without_quasiholes(model: Model) -> ChainMethod:
    """The plain chain whose bonds are most like the model's."""
    if isinstance(model.place, Ring):
        return _unit_cell(model, model.place.family)
    chain = mps_method(replace(model, pins=()), Needs())
    assert isinstance(chain, ChainMethod)
    return chain


info = public(Sizing)
