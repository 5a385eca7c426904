"""The MPS itself: in canonical form, and as sparse matrices."""

from dataclasses import replace
from functools import partial
from os import PathLike
from typing import Any

from pmps.api.call import checking_arguments, checkpointing, open_run
from pmps.api.model import Model
from pmps.api.observable_measurements import keeping_on_every_orbital
from pmps.api.planning import admit
from pmps.api.solving import basis_of, cutoff_shortfall, solve
from pmps.api.system import System
from pmps.arguments import file_path
from pmps.errors import ComputationError
from pmps.io.atomic import check_writable
from pmps.mps.chain import Chain
from pmps.results.canonical_form import CanonicalForm
from pmps.run import Run
from pmps.transfer import canonical
from pmps.transfer.cost import Plan
from pmps.transfer.environments import Environments


def _canonical_plan(model: Model, plan: Plan) -> Plan:
    """Every rank gets two gauges for each node, and a block for each edge."""
    squares = {o: sum(plan.states(n) ** 2 for n in o.sources) for o in set(plan.graph.orbitals)}
    own = 8 * 4 * sum(squares[orbital] for orbital in plan.graph.orbitals)
    return replace(keeping_on_every_orbital(2, plan), own_bytes=own)


def _operators_plan(_: Model, plan: Plan) -> Plan:
    if plan.cutoff:  # the entries pass through three sparse forms
        return replace(plan, matrices=True, layers=24 * len(plan.graph.orbitals))
    return replace(plan, factored=False, matrices=True, layers=40)


def _solved(run: Run, model: Model) -> Environments:
    """These results have no warnings, so a cutoff that wasn't reached is an error."""
    environments = solve(run, model)
    if shortfall := cutoff_shortfall(model, environments):
        raise ComputationError(shortfall)
    return environments


def canonical_form(system: System) -> CanonicalForm:
    """The MPS in right-canonical form: a whole droplet, or the unit cell that starts at the cut."""
    with open_run("canonical_form", system, {}) as run:
        model = Model.fixed(system)
        with checkpointing(run, system.options, model.identity()):
            admit(run, model, _canonical_plan)
            environments = _solved(run, model)
            form = canonical.canonical_form(environments, model.origin)
        if not model.cutoff:
            return form
        lost = min(model.truncation(environments).lost_to_cutoff, 1.0)
        return replace(form, discarded=(lost,) * len(form.discarded))


def operators(system: System, *, save: str | PathLike[str] | None = None) -> list[Any]:
    """C⁰, C¹, … of the infinite cylinder: PETSc MPIAIJ matrices with SLEPc, and else SciPy's.

    With a cutoff, they act on the states above it. `save` writes them, one after another, to a
    file in PETSc's binary format.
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
            admit(run, model, _operators_plan)
            if model.cutoff:
                chain = _solved(run, model).chain
            else:
                chain = Chain(model.graph, basis_of(run, model).blocks, model.geometry)
            matrices = assemble_matrices(run, chain)
        if path is not None:
            run.solver.save(matrices, str(path))
        return matrices
