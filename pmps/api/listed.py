"""Listing a droplet's coefficients, if they fit in memory."""

from fractions import Fraction

import numpy as np

from pmps.api.model import Model
from pmps.api.solving import basis_of
from pmps.arrays import Ints
from pmps.errors import TooLargeError
from pmps.listing.coefficients import WaveFunction, coefficients
from pmps.listing.configurations import count_configurations, list_configurations
from pmps.listing.electrons import Electrons, FloatElectrons
from pmps.listing.memory import coefficient_bytes, configuration_bytes
from pmps.naming import either, named
from pmps.parallel.resources import format_bytes
from pmps.run import Run
from pmps.states.droplet import Droplet


def electrons_of(run: Run, model: Model, droplet: Droplet, exact: bool) -> Electrons:
    """In floats, or `exact` in rationals."""
    if not exact:
        return FloatElectrons(droplet, basis_of(run, model).blocks, run)
    from pmps.listing.exact_electrons import ExactElectrons, ExactSpinElectrons

    return (ExactElectrons if droplet.state.species == 1 else ExactSpinElectrons)(droplet)


def list_coefficients(
    run: Run, model: Model, droplet: Droplet, exact: bool
) -> tuple[Ints, np.ndarray]:
    """The configurations with a nonzero coefficient, and those coefficients."""
    count, complete = count_configurations(droplet, model.bonds)
    needed = configuration_bytes(droplet, model.bonds, count)
    if needed <= run.memory_limit:
        configurations = list_configurations(droplet, model.bonds)
        needed += coefficient_bytes(droplet, model.sizes, configurations, exact)
    if needed > run.memory_limit:
        size = (
            f"at least {format_bytes(needed)}"
            if needed < 1e18
            else "more memory than any machine has"
        )
        raise TooLargeError(
            f"listing {'' if complete else 'more than '}{count:.3g} configurations needs {size}, "
            f"and {format_bytes(run.memory_limit)} is available. Lower {named('particles')} or "
            f"{named('p_max')}, or ask for a single amplitude with "
            f"{either('pmps.amplitude()', '--configuration')}"
        )
    electrons = electrons_of(run, model, droplet, exact)
    values = run.ranks.on_root(lambda: _portable(coefficients(electrons, configurations)))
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
    return WaveFunction.of(
        model.geometry, model.droplet, *list_coefficients(run, model, model.droplet, False)
    )
