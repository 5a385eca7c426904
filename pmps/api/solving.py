"""From a model to its environments: the blocks first, then the edge state or the fixed points."""

from functools import partial
from typing import Any

import numpy as np

from pmps.api.model import Model
from pmps.api.planning import fits_with, why_lean
from pmps.api.remembered import Basis
from pmps.cft.family import MatrixElements, elements_from_arrays, elements_to_arrays
from pmps.compression.environments import CompressedEnvironments, compress
from pmps.errors import InputError
from pmps.listing.electrons import FloatElectrons
from pmps.log import log
from pmps.mps.blocks import Blocks
from pmps.mps.chain import Chain
from pmps.naming import named
from pmps.parallel.resources import format_bytes
from pmps.run import Run
from pmps.states.exchange import checked_elements
from pmps.transfer.environments import DropletEnvironments, Environments, InfiniteEnvironments
from pmps.transfer.fixed_point import FixedPoint, find_fixed_point


def _check_one_basis(run: Run, elements: MatrixElements) -> None:
    """A user's own theory may have been built by each rank on its own, and differently."""
    if run.ranks.size > 1:
        probes = [np.cos(np.arange(len(psi))) @ psi for psi in elements.psi]
        first, *others = run.ranks.collect(np.concatenate(probes))
        scale = 1e-9 * np.abs(first).max()
        if any(own.shape != first.shape or np.abs(own - first).max() > scale for own in others):
            raise InputError(
                "the theory's matrix_elements differ from rank to rank; let it return "
                "world.on_root(function), so that all ranks get one basis"
            )


def basis_of(run: Run, model: Model) -> Basis[Blocks]:
    """The blocks of a model's family up to its level. Collective."""
    level = model.bonds.ceiling
    name = f"basis of family {model.place.family} to level {level}"

    def build() -> Blocks:
        log.info("building the matrix elements to level %d; %s", level, run.kernel.name)
        own = partial(checked_elements, model.state, model.family, level, run.ranks)
        elements = elements_from_arrays(run.checkpoint.pin(name, lambda: elements_to_arrays(own())))
        _check_one_basis(run, elements)
        return Blocks(model.sizes, elements, float(model.state.q), run.kernel)

    return model.remembered.basis((name, run.kernel.name), run.ranks, build)


def solve(run: Run, model: Model) -> Environments:
    """A model's environments. Its fixed points are remembered for later calls. Collective."""
    geometry, basis = model.geometry, basis_of(run, model)
    chain = Chain(model.graph, basis.blocks, geometry)
    if model.droplet:
        edge = run.ranks.on_root(FloatElectrons(model.droplet, basis.blocks, run).edge)
        return DropletEnvironments(run, chain, model.name, edge)
    if model.cutoff:
        return _solve_compressed(run, model, chain, basis)
    return solve_infinite(run, model, chain, basis)


def solve_infinite(run: Run, model: Model, chain: Chain, basis: Basis[Any]) -> InfiniteEnvironments:
    """The environments of an infinite chain, whose fixed points the `basis` remembers."""

    def fixed_point(backward: bool) -> FixedPoint:
        name = _fixed_point_name(model, backward)
        return basis.solution(
            name, lambda: find_fixed_point(run, chain, backward, name, None, why_lean(run, model))
        )

    return InfiniteEnvironments(run, chain, model.name, fixed_point)


def _solve_compressed(
    run: Run, model: Model, chain: Chain, basis: Basis[Blocks]
) -> CompressedEnvironments:
    assert model.cutoff
    fits = partial(fits_with, run, model)
    compressed = basis.solution(
        f"{model.chain_name} compression",
        partial(compress, run, chain, model.cutoff, model.chain_name, fits),
    )

    def fixed_point(backward: bool) -> FixedPoint:
        # A saved fixed point is of use only in the very basis in which it was found.
        name = f"{_fixed_point_name(model, backward)} of {compressed.checksum}"
        solve = partial(find_fixed_point, run, compressed.compression.chain, backward, name)
        return basis.solution(name, solve)

    # Where memory ends, the sweeps stop at a coarser cutoff than the model's.
    name = f"{model.name} reached {compressed.compression.cut_away.cutoff!r}:"
    return CompressedEnvironments(run, compressed, name, fixed_point)


def cutoff_shortfall(model: Model, environments: Environments) -> str | None:
    """What to say if the sweeps stopped at a coarser cutoff than the model's."""
    if not environments.cut_away or (reached := environments.cut_away.cutoff) == model.cutoff:
        return None
    return (
        f"the states above the cutoff {model.cutoff:g} outgrew the "
        f"{format_bytes(environments.run.memory_limit)} of memory on a rank. Go on with more "
        f"memory or nodes, or take {named('cutoff', reached)}"
    )


def solve_from(
    run: Run, model: Model, blocks: Blocks, guesses: dict[bool, FixedPoint]
) -> InfiniteEnvironments:
    """The same for one of many infinite cylinders, which aren't worth remembering.

    The blocks may reach a higher level. `guesses` are a similar cylinder's fixed points, and are
    used up.
    """
    chain = Chain(model.graph, blocks, model.geometry)
    if model.cutoff:
        return _solve_compressed(run, model, chain, Basis(blocks, stamp=""))

    def fixed_point(backward: bool) -> FixedPoint:
        name = _fixed_point_name(model, backward)
        guess = guesses.pop(backward, None)
        return find_fixed_point(run, chain, backward, name, guess, why_lean(run, model))

    return InfiniteEnvironments(run, chain, model.name, fixed_point)


def _fixed_point_name(model: Model, backward: bool) -> str:
    return f"{model.chain_name} {'left' if backward else 'right'} fixed point"
