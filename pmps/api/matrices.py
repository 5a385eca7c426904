"""The MPS itself: in canonical form, and as sparse matrices."""

from dataclasses import replace
from functools import partial
from os import PathLike
from typing import Any

from pmps.api.call import checking_arguments, checkpointing, open_run
from pmps.api.model import Model
from pmps.api.observables import keeping_on_every_orbital
from pmps.api.planning import admit
from pmps.api.solving import basis_of, solve
from pmps.api.system import System
from pmps.arguments import file_path
from pmps.io.atomic import check_writable
from pmps.mps.chain import Chain
from pmps.results.canonical_form import CanonicalForm
from pmps.transfer import canonical
from pmps.transfer.cost import Plan


def _canonical_plan(model: Model, plan: Plan) -> Plan:
    """Every rank gets two gauges for each node, and a block for each edge."""
    squares = {
        orbital: sum(model.sizes.dimension(n.field, n.level) ** 2 for n in orbital.sources)
        for orbital in set(plan.graph.orbitals)
    }
    own = 8 * 4 * sum(squares[orbital] for orbital in plan.graph.orbitals)
    return replace(keeping_on_every_orbital(2, plan), own_bytes=own)


def canonical_form(system: System) -> CanonicalForm:
    """The MPS in right-canonical form: a whole droplet, or the unit cell that starts at the cut."""
    with open_run("canonical_form", system, {}) as run:
        model = Model.fixed(system)
        with checkpointing(run, system.options, model.identity()):
            admit(run, model, _canonical_plan)
            return canonical.canonical_form(solve(run, model), model.origin)


def operators(system: System, *, save: str | PathLike[str] | None = None) -> list[Any]:
    """C⁰, C¹, … of the infinite cylinder: PETSc MPIAIJ matrices with SLEPc, and else SciPy's.

    `save` writes them, one after another, to a file in PETSc's binary format.
    """
    from pmps.transfer.assembled import assemble_matrices

    with checking_arguments("operators", system):
        path = None if save is None else file_path("save", save)
    with open_run("operators", system, {"save": path}) as run:
        model = Model.fixed(system)
        model.infinite_sector("pmps.operators")
        if path is not None:
            run.ranks.on_root(partial(check_writable, path))
        with checkpointing(run, system.options, model.identity()):
            admit(
                run, model, lambda _, plan: replace(plan, factored=False, matrices=True, layers=40)
            )
            chain = Chain(model.graph, basis_of(run, model).blocks, model.geometry)
            matrices = assemble_matrices(run, chain)
        if path is not None:
            run.solver.save(matrices, str(path))
        return matrices
