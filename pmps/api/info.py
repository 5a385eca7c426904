"""A state's sectors and a run's size, without building a block."""

from dataclasses import replace

import numpy as np

from pmps.api.model import HIGHEST_LEVEL, Model
from pmps.api.run import Run, fixed_model, plain_demand
from pmps.api.system import System, whole_number
from pmps.measure.results import Info
from pmps.states.patterns import format_pattern
from pmps.transfer.cost import cell_plan


def _layers(model: Model) -> list[list[int]]:
    """The nodes' dimensions on each bond."""
    bonds = range(len(model.graph.orbitals))
    return [[model.sizes.dimension(n.field, n.level) for n in model.graph.nodes(j)] for j in bonds]


def _full_dimension(model: Model) -> int:
    """Every level of every field at every charge between the extremes that trimming keeps."""
    nodes = {node for orbital in set(model.graph.orbitals) for node in orbital.sources}
    low, high = min(node.charge for node in nodes), max(node.charge for node in nodes)
    total = 0
    for field, charge in {node.field: node.charge for node in nodes}.items():
        charges = (high - charge) // model.bonds.unit + (charge - low) // model.bonds.unit + 1
        total += charges * sum(model.sizes.dimension(field, n) for n in range(model.p_max + 1))
    return total


def info(system: System, *, ranks: int | None = None) -> Info:
    """The sectors, the bond dimensions, and the memory of `oes` over `ranks`, by default ours."""
    model, run = fixed_model(system), Run(system)
    machine = run.machine
    if ranks is not None:
        ranks = whole_number("--ranks", ranks, 1, 1_000_000)
        machine = replace(
            machine,
            ranks=ranks,
            slepc=machine.slepc or ranks > 1,
            threads=system.options.threads or 1,
        )
    if model.bonds.ceiling > HIGHEST_LEVEL:
        run.admit(model)  # always refuses, and says what would fit
    dimensions: list[int] = []
    for family in range(len(model.state.families)):
        cell = Model(model.state, model.state.cell(family)[0], None, model.p_max)
        dimensions += map(sum, _layers(cell))
    layers = _layers(model)
    return Info(
        parameters={"command": "info"} | model.parameters(),
        sector=np.array([sector.name for sector in model.state.sectors]),
        root=np.array([format_pattern(sector.root) for sector in model.state.sectors]),
        sector_dimension=np.array(dimensions),
        bond_dimension=max(map(sum, layers)) if model.droplet else sum(map(sum, layers)),
        full_dimension=_full_dimension(model),
        largest_block=max(map(max, layers)),
        unknowns=(max if model.droplet else min)(
            sum(size**2 for size in layer) for layer in layers
        ),
        memory_bytes=int(machine.ranks * model.memory(machine, plain_demand)),
        ranks=machine.ranks,
        flops_per_cell=float(cell_plan(model.graph, model.sizes, 1).total_flops),
    )
