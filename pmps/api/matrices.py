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
    """The MPS itself, in right-canonical form, whole on every rank.

    Parameters
    ----------
    system : System
        A droplet gives all its orbitals, and the infinite cylinder the unit cell that starts at the
        cut.

    Returns
    -------
    CanonicalForm

    Examples
    --------
    >>> pmps.canonical_form(pmps.System("laughlin", particles=2)).bond_dimensions
    (1, 2, 2, 2, 1)
    """
    with open_run("canonical_form", system, {}) as run:
        model = Model.fixed(system)
        with checkpointing(run, system, model.identity()):
            admit(run, model, _canonical_plan)
            environments = _solved(run, model)
            form = canonical.canonical_form(environments, model.origin)
        if not model.cutoff:
            return form
        lost = min(model.truncation(environments).lost_to_cutoff, 1.0)
        return replace(form, discarded=(lost,) * len(form.discarded))


def operators(system: System, *, save: str | PathLike[str] | None = None) -> list[Any]:
    """The matrices C⁰, C¹, … of the infinite cylinder, for an orbital with 0, 1, … particles.

    They act on the states of all bonds of the unit cell together, and with a cutoff on those above
    it. With two species, the number of up particles runs fastest: for fermions, 0, u, d, X.

    Parameters
    ----------
    system : System
        An infinite cylinder.
    save : path, optional
        Also write them, one after another, in PETSc's binary format.

    Returns
    -------
    list
        Distributed PETSc matrices under ``mpirun``, and else SciPy's sparse ones.

    Examples
    --------
    >>> empty, full = pmps.operators(pmps.System("laughlin", perimeter=8, p_max=0))
    >>> full.shape
    (3, 3)
    """
    from pmps.transfer.assembled import assemble_matrices

    with checking_arguments("operators", system):
        path = None if save is None else file_path("save", save)
    with open_run("operators", system, {"save": path}) as run:
        model = Model.fixed(system)
        model.infinite_sector("pmps.operators")
        if path is not None:
            run.ranks.on_root(partial(check_writable, path))
        with checkpointing(run, system, model.identity()):
            admit(run, model, _operators_plan)
            if model.cutoff:
                chain = _solved(run, model).chain
            else:
                chain = Chain(model.graph, basis_of(run, model).blocks, model.geometry)
            matrices = assemble_matrices(run, chain)
        if path is not None:
            run.solver.save(matrices, str(path))
        return matrices
