"""Densities, correlations, expectation values, energies and overlaps."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from math import ceil
from typing import Any

import numpy as np

from pmps.api.model import Model
from pmps.api.run import Run, announce, fixed_model, log, running
from pmps.api.system import System, one_of, real_number, whole_number
from pmps.errors import InputError
from pmps.measure import energy as energies
from pmps.measure import expectations, real_space
from pmps.measure.lengths import Crossing, droplet_overlap, overlap_per_orbital
from pmps.measure.results import Correlations, Density
from pmps.mps.electrons import FloatElectrons
from pmps.mps.geometry import Cylinder
from pmps.states.state import Sector
from pmps.transfer.cost import Demand
from pmps.transfer.halves import FiniteHalves, Halves, InfiniteHalves

# Correlations of a gapped state have fallen by e^{-20} at 1.5 ℓ correlation length.
_DEFAULT_RANGE = 30.0
_CHANGES = {"create": (1,), "annihilate": (-1,), "number": (1, -1)}
_FARTHEST = 100_000


def every_orbital(layers: int) -> Callable[[Model], Demand]:
    """The demand of keeping this many overlap matrices for every orbital."""
    return lambda model: Demand(layers=layers * len(model.graph.orbitals) + 4)


@contextmanager
def measuring(
    system: System, model: Model, layers_per_orbital: int = 2
) -> Iterator[tuple[Run, Halves]]:
    """A run for a measurement that keeps some overlap matrices for every orbital."""
    with running(
        system, model.identity() | ({"p_max": system.p_max} if model.droplet else {})
    ) as run:
        run.admit(model, every_orbital(layers_per_orbital))
        yield run, run.halves(model)


def _warn(run: Run, model: Model) -> None:
    for warning in (*model.notes, *run.truncation_warnings(model)):
        log.warning("%s", warning)


def density(system: System) -> Density:
    """The occupations of a droplet or of the unit cell, and the density in real space."""
    model = fixed_model(system)
    with measuring(system, model) as (run, halves):
        orbitals = range(model.origin, model.origin + len(model.place.root))
        occupations = expectations.occupations(halves, orbitals)
        profile = real_space.density_profile(
            model.geometry, occupations, not model.droplet, model.truncated
        )
        return announce(run.finish(profile, model, "density"))


def _gaps(model: Model, distance: int | None) -> int:
    """How many orbitals apart the pair table reaches."""
    if model.droplet:
        if distance is not None:
            raise InputError(
                "--distance is for the infinite cylinder; a droplet gets all distances"
            )
        return model.droplet.orbitals - 1
    if distance is not None:
        return whole_number("--distance", distance, 1, _FARTHEST)
    assert isinstance(model.geometry, Cylinder)
    return max(ceil(_DEFAULT_RANGE / model.geometry.spacing), 2 * len(model.place.root))


def correlations(system: System, *, distance: int | None = None) -> Correlations:
    """⟨n_i n_j⟩, g(r), the propagator and S(k). `distance` limits j − i on an infinite system."""
    model = fixed_model(system)
    gaps = _gaps(model, distance)
    # The curves need the whole range, however few of the ⟨n_i n_j⟩ are asked for.
    reach = max(gaps, _gaps(model, None))
    with measuring(system, model, 4) as (run, halves):
        hops = real_space.hops_needed(
            model.geometry, model.droplet.orbitals if model.droplet else None
        )
        table = expectations.pair_table(halves, model.origin, hops, reach)
        curves = real_space.correlation_curves(model.geometry, table, model.truncated)
        curves = replace(
            curves, occupation_correlations=curves.occupation_correlations[:, : gaps + 1]
        )
        return announce(run.finish(curves, model, "correlations", distance=gaps))


def expectation(system: System, operators: Sequence[tuple[str, int]]) -> float:
    """⟨product⟩ of operators such as ("create", 3), ("annihilate", 4) and ("number", 0)."""
    model, product = fixed_model(system), []
    bounds = (0, model.droplet.orbitals - 1) if model.droplet else (-_FARTHEST, _FARTHEST)
    for operator in operators:
        if not isinstance(operator, tuple | list) or len(operator) != 2:
            raise InputError(f'{operator!r} is no operator; write pairs such as ("create", 3)')
        one_of("an operator", operator[0], tuple(_CHANGES))
        orbital = model.origin + whole_number("an orbital of this system", operator[1], *bounds)
        product += [(change, orbital) for change in _CHANGES[operator[0]]]
    with measuring(system, model, 0) as (run, halves):
        value = expectations.expectation(halves, product) if product else 1.0
        _warn(run, model)
    return value


def energy(system: System, interaction: str | Mapping[int, float] = "coulomb") -> float:
    """The energy per particle, for "coulomb" or for pseudopotentials such as {1: 1.0, 3: 0.2}."""
    model = fixed_model(system)
    geometry, gaps = model.geometry, _gaps(model, None)
    if not real_space.has_real_space(geometry):
        raise InputError(
            "an energy needs normalised orbitals; take the cylinder, the sphere or the disk"
        )
    potentials = None
    if isinstance(interaction, Mapping) and interaction:
        potentials = {
            whole_number("a pseudopotential's m", m, 0, 500): real_number(f"V_{m}", value, -1e300)
            for m, value in interaction.items()
        }
    elif not isinstance(interaction, str) or interaction.lower() != "coulomb":
        raise InputError(
            f'the interaction is "coulomb" or a mapping such as {{1: 1.0}}, not {interaction!r}'
        )
    hops = gaps // 2
    if isinstance(geometry, Cylinder) and potentials:
        reach = energies.pair_range(geometry, max(potentials))
        hops, gaps = (
            (min(hops, reach // 2), min(gaps, reach)) if model.droplet else (reach // 2, reach)
        )
    elif isinstance(geometry, Cylinder):
        hops = real_space.hops_needed(geometry, model.droplet.orbitals if model.droplet else None)
    with measuring(system, model, 4) as (run, halves):
        table = expectations.pair_table(halves, model.origin, hops, gaps)
        _warn(run, model)
    if potentials:
        return energies.pseudopotential_energy(geometry, table, potentials)
    return energies.coulomb_energy(geometry, table)


def _comparable(model: Model) -> dict[str, Any]:
    shared = {
        key: model.parameters()[key]
        for key in ("filling", "statistics", "geometry", "perimeter", "particles")
    }
    return shared | {"number of orbitals": model.droplet.orbitals if model.droplet else None}


def overlap(first: System, second: System) -> float:
    """⟨first|second⟩ of two droplets, or for infinite cylinders its modulus per orbital."""
    models = fixed_model(first), fixed_model(second)
    ours, theirs = map(_comparable, models)
    for key in ours:
        if ours[key] != theirs[key]:
            raise InputError(
                f"the two states differ in their {key}: {ours[key]} and {theirs[key]}. An overlap "
                "needs the same filling, particles and orbitals; pad a root with zeros if need be"
            )
    # Both sides run on the first one's engine, and a checkpoint can speak for one state only.
    plain = replace(first, options=replace(first.options, checkpoint=None))
    with running(plain, {}) as run:
        sides = []
        for model in models:
            run.admit(model, lambda m: Demand(layers=4, eigenvalues=0 if m.droplet else 1))
            sides.append(run.new_halves(model, run.blocks(model)))
        (ket, bra), (here, there) = sides, (model.place for model in models)
        if isinstance(ket, InfiniteHalves) and isinstance(bra, InfiniteHalves):
            assert isinstance(here, Sector) and isinstance(there, Sector)
            value = overlap_per_orbital(Crossing(ket, bra, here, there))
        else:
            assert isinstance(ket, FiniteHalves) and isinstance(bra, FiniteHalves)
            value = (
                droplet_overlap(ket, bra) * _root_sign(models[0], ket) * _root_sign(models[1], bra)
            )
        for model in models:
            _warn(run, model)
    return value


def _root_sign(model: Model, halves: FiniteHalves) -> float:
    """Each droplet's sign is fixed by a positive amplitude of its root."""
    assert model.droplet
    electrons, psi = (
        FloatElectrons(model.droplet, halves.chain.blocks),
        halves.chain.blocks.elements.psi,
    )
    links = [psi[model.droplet.field_after(i)][0, 0] for i in range(model.droplet.particles)]
    state = electrons.state(model.droplet.levels(model.droplet.positions))
    return float(np.sign(halves.edge @ state) * np.prod(np.sign(links)))
