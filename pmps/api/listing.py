"""A droplet's amplitudes."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np

from pmps.api.model import HIGHEST_LEVEL, Model
from pmps.api.run import Run, announce, fixed_model, running
from pmps.api.system import System
from pmps.arrays import Ints
from pmps.errors import ComputationError, InputError, TooLargeError
from pmps.measure.amplitudes import (
    WaveFunction,
    coefficient,
    coefficients,
    levels_of,
    listing_bytes,
    log_normalisations,
)
from pmps.measure.results import Amplitudes
from pmps.mps.configurations import count_configurations, list_configurations
from pmps.mps.electrons import Electrons, FloatElectrons
from pmps.parallel.resources import format_bytes
from pmps.states.droplet import Droplet
from pmps.states.patterns import format_pattern, parse_pattern, positions_of

_EXACT_BYTES_PER_NUMBER = 100


def _droplet_model(system: System, exact: bool) -> tuple[Model, Droplet]:
    """Amplitudes are always of a droplet, and in unnormalised orbitals unless told otherwise."""
    if system.particles is None and system.root is None:
        raise InputError("amplitudes are those of a finite droplet; give --particles or --root")
    geometry = system.geometry or ("annulus" if system.perimeter is None else "cylinder")
    if exact and geometry != "annulus":
        raise InputError(
            f"amplitudes on the {geometry} aren't rational; with --exact, take --geometry annulus"
        )
    particles = system.particles or sum(parse_pattern(system.root or ""))
    model = fixed_model(replace(system, geometry=geometry, particles=particles or 1))
    assert model.droplet
    return model, model.droplet


def listing_bytes_at_least(model: Model, count: float) -> float:
    """The memory of the configurations themselves, up to their text."""
    assert model.droplet
    if model.bonds.ceiling > HIGHEST_LEVEL:
        return np.inf
    return 1e8 + count * (40 * model.droplet.particles + 10 * model.droplet.orbitals + 250)


def _electrons(run: Run, model: Model, droplet: Droplet, exact: bool) -> Electrons:
    if not exact:
        return FloatElectrons(droplet, run.blocks(model))
    from pmps.mps.exact import ExactElectrons

    return ExactElectrons(droplet)


def _exact_block_bytes(model: Model, levels: Ints) -> int:
    """Exact blocks are all formed: one for each pair of levels that some electron joins."""
    pairs = np.unique(levels[:, :-1] * (HIGHEST_LEVEL + 1) + levels[:, 1:]).tolist()
    sizes = [model.sizes.dimension(0, level) for level in range(model.sizes.level + 1)]
    entries = (sizes[a] * sizes[b] for a, b in (divmod(pair, HIGHEST_LEVEL + 1) for pair in pairs))
    return _EXACT_BYTES_PER_NUMBER * len(model.bonds.fields) * sum(entries)


def _list(run: Run, model: Model, droplet: Droplet, exact: bool) -> tuple[Ints, np.ndarray]:
    """The configurations with a nonzero coefficient, and those coefficients."""
    count, complete = count_configurations(droplet, model.bonds)
    needed = listing_bytes_at_least(model, count)
    if needed <= run.memory_limit:
        configurations = list_configurations(droplet, model.bonds)
        needed += (10 if exact else 1) * listing_bytes(
            droplet, configurations, model.sizes.dimension
        )
        needed += _exact_block_bytes(model, levels_of(droplet, configurations)) if exact else 0
    if needed > run.memory_limit:
        size = (
            f"at least {format_bytes(needed)}"
            if needed < 1e18
            else "more memory than any machine has"
        )
        raise TooLargeError(
            f"listing {'' if complete else 'more than '}{count:.3g} configurations needs {size}, "
            f"and {format_bytes(run.memory_limit)} is available. Lower --particles or --pmax, or "
            "ask for a single amplitude with --configuration, which is pmps.amplitude() in Python"
        )
    electrons = _electrons(run, model, droplet, exact)
    values = run.world.on_root(lambda: _portable(coefficients(electrons, configurations)))
    nonzero = values != 0
    return configurations[nonzero], values[nonzero]


def _portable(values: np.ndarray) -> np.ndarray:
    """flint's rationals as Python's."""
    if values.dtype != object:
        return values
    return np.array([Fraction(int(value.p), int(value.q)) for value in values], object)


def listed_state(run: Run, model: Model) -> WaveFunction:
    """The normalised state of a droplet."""
    assert model.droplet
    return WaveFunction.of(model.geometry, model.droplet, *_list(run, model, model.droplet, False))


def _patterns(configurations: Ints, orbitals: int) -> np.ndarray:
    occupations = np.zeros((len(configurations), orbitals), np.uint16)
    for column in configurations.T:
        occupations[np.arange(len(column)), column] += 1
    if occupations.max() > 9:
        return np.array([format_pattern(row) for row in occupations.tolist()])
    return (occupations + ord("0")).astype(np.uint32).view(f"U{orbitals}")[:, 0]


def amplitudes(system: System, *, exact: bool = False) -> Amplitudes:
    """All coefficients of a droplet: of monomials on the annulus, and of Fock states elsewhere."""
    model, droplet = _droplet_model(system, exact)
    with running(system, model.identity() | {"p_max": system.p_max}) as run:
        geometry = model.geometry
        configurations, values = _list(run, model, droplet, exact)
        numbers = values.astype(float)
        if geometry.name != "annulus":
            numbers = WaveFunction.of(geometry, droplet, configurations, numbers).amplitudes
        result = Amplitudes(
            configuration=_patterns(configurations, droplet.orbitals),
            amplitude=numbers,
            rational=values.astype(str) if exact else None,
            truncated=model.truncated,
        )
        return announce(run.finish(result, model, "amplitudes", exact=exact))


def amplitude(
    system: System, configuration: str | Sequence[int], *, exact: bool = False
) -> float | Fraction:
    """One configuration's amplitude over the root's, in time linear in the orbitals."""
    model, droplet = _droplet_model(system, exact)
    pattern, zero = parse_pattern(configuration), Fraction(0) if exact else 0.0
    if (len(pattern), sum(pattern)) != (droplet.orbitals, droplet.particles):
        raise InputError(
            f"the configuration has {sum(pattern)} particles on {len(pattern)} orbitals, but the "
            f"droplet has {droplet.particles} on {droplet.orbitals}; give the whole pattern"
        )
    if droplet.state.fermionic and max(pattern) > 1:
        raise InputError("these particles are fermions, so an orbital holds at most one")
    positions = positions_of(pattern)
    levels, floors = droplet.levels(positions), droplet.levels(droplet.positions)
    on_bonds = [level for level, a, b in zip(levels[1:], positions, positions[1:]) if a < b]
    squeezed = levels[-1] == floors[-1] and all(a >= b for a, b in zip(levels, floors))
    if not squeezed or max(on_bonds, default=0) > model.p_max:
        return zero
    with running(system, model.identity() | {"p_max": system.p_max}) as run:
        model = replace(model, p_max=max(levels), ceiling=max(levels))
        if max(levels) > HIGHEST_LEVEL or _single_bytes(model, exact) > run.memory_limit:
            raise TooLargeError(
                f"this configuration passes through level {max(levels)}, whose bond states don't "
                "fit in memory; take one that is closer to the root"
            )
        value = coefficient(_electrons(run, model, droplet, exact), positions)
    if exact:
        return Fraction(int(value.p), int(value.q))
    if model.geometry.name != "annulus" and value:
        with np.errstate(over="ignore"):
            value *= np.exp(log_normalisations(model.geometry, droplet, np.array([positions]))[0])
    if not np.isfinite(value):
        raise ComputationError("this amplitude is beyond the range of floats; take exact=True")
    return float(value)


def _single_bytes(model: Model, exact: bool) -> float:
    top = model.sizes.dimension(0, model.sizes.level)
    return (
        _EXACT_BYTES_PER_NUMBER * 4 * top**2
        if exact
        else 2e4 * top + 48 * model.sizes.fitting[0][-1] ** 2
    )
