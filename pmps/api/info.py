"""A state's sectors and a run's size, without building a block."""

from dataclasses import replace

import numpy as np

from pmps.api.call import checking_arguments, open_run
from pmps.api.model import Model
from pmps.api.pinned.model import PinnedModel
from pmps.api.pinned.observables import CutNearQuasiholes
from pmps.api.pipeline import announce
from pmps.api.planning import admit, cell_work, memory_per_rank, plan_solve
from pmps.api.system import System
from pmps.arguments import whole_number
from pmps.compression.cost import expected_states
from pmps.mps.sizes import HIGHEST_LEVEL
from pmps.naming import named
from pmps.results.info import Info
from pmps.states.quasiholes import fusion_of
from pmps.transfer.cost import Plan, with_solver_that_fits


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
    """A state's sectors and quasiholes, and the size of a run. It takes no time to speak of.

    Parameters
    ----------
    system : System
        The state and its surface. It needs a perimeter only with a cutoff.
    ranks : int, optional
        Estimate the memory for so many MPI ranks. The default is those of this run.

    Returns
    -------
    Info

    Examples
    --------
    >>> pmps.info(pmps.System("laughlin")).root.tolist()
    ['100', '001', '010']
    """
    with checking_arguments("info", system):
        ranks = None if ranks is None else whole_number(named("ranks"), ranks, 1, 1_000_000)
    with open_run("info", system, {"ranks": ranks}) as run:
        model = (PinnedModel if system.quasiholes else Model).fixed(system)
        if model.bonds.ceiling > HIGHEST_LEVEL:
            admit(run, model)  # always refuses, and says what would fit
        plan = plan_solve(run, model)
    if ranks is not None:
        threads = system.options.threads or 1
        plan = replace(plan, ranks=ranks, threads=threads, slepc=plan.slepc or ranks > 1)
    elif not plan.cutoff:
        plan = with_solver_that_fits(plan, run.memory_limit)
    if system.quasiholes:
        plan = CutNearQuasiholes().plan(model, plan)
    return announce(_sizes(model, plan))


def _sizes(model: Model, plan: Plan) -> Info:
    dimensions: list[int] = []
    for family in range(len(model.state.families)):
        cell = Model(model.state, model.state.cell(family)[0], None, model.p_max)
        dimensions += map(sum, _layers(cell))
    layers, fusion = _layers(model), fusion_of(model.state)
    rules = [
        [" ".join(field.name for field in fusion.products(a.field, b)) for b in fusion.types]
        for a in fusion.types
    ]
    return Info(
        parameters={"command": "info"} | model.parameters(),
        warnings=model.notes,
        sector=np.array([sector.name for sector in model.state.sectors]),
        root=np.array([model.state.written(sector.contents) for sector in model.state.sectors]),
        sector_dimension=np.array(dimensions),
        bond_dimension=max(map(sum, layers)) if model.droplet else sum(map(sum, layers)),
        full_dimension=_full_dimension(model),
        largest_block=max(map(max, layers)),
        unknowns=(max if model.droplet else min)(
            sum(size**2 for size in layer) for layer in layers
        ),
        memory_bytes=int(plan.ranks * memory_per_rank(plan)),
        ranks=plan.ranks,
        flops_per_cell=float(cell_work(replace(plan, ranks=1)).total_flops),
        states_kept=expected_states(plan) if plan.cutoff else None,
        quasihole_type=np.array([kind.name for kind in fusion.types]),
        quasihole_charge=np.array([str(kind.charge) for kind in fusion.types]),
        quasihole_fusion=np.array(rules),
    )
