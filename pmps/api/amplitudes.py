"""A droplet's amplitudes."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import accumulate

import numpy as np

from pmps.api.call import checking_arguments, checkpointing, open_run
from pmps.api.listed import electrons_of, list_coefficients
from pmps.api.measurement import Headline
from pmps.api.model import Model
from pmps.api.pinned.amplitudes import AmplitudesWithQuasiholes
from pmps.api.pinned.pipeline import compute_pinned
from pmps.api.pipeline import DEFAULT_TOLERANCE, announce, finish
from pmps.api.system import System, is_torus
from pmps.api.torus.measurements import TorusAmplitudes, compute_on_torus
from pmps.api.verdict import with_verdict
from pmps.arguments import several, switch
from pmps.errors import ComputationError, InputError, TooLargeError
from pmps.listing.coefficients import WaveFunction, coefficient, grouping_signs, log_normalisations
from pmps.listing.configurations import as_patterns
from pmps.listing.memory import single_coefficient_bytes
from pmps.mps.sizes import HIGHEST_LEVEL
from pmps.naming import either, named
from pmps.results.amplitudes import Amplitudes
from pmps.run import Run
from pmps.states.droplet import Droplet
from pmps.states.patterns import LONGEST_PATTERN, Pattern
from pmps.states.species import count_particles, format_contents, has_letters, modes_of, parse_any

_NOTICEABLE_ERROR = 1e-2


def _check_not_exact(geometry: str, exact: bool) -> None:
    if exact and geometry != "annulus":
        raise InputError(
            f"amplitudes on the {geometry} aren't rational; with {named('exact', True)}, take "
            f"{named('geometry', 'annulus')}"
        )


def _as_droplet(system: System, exact: bool) -> System:
    """Amplitudes are always of a droplet, and in unnormalised orbitals unless told otherwise."""
    if system.particles is None and system.root is None:
        raise InputError(
            f"amplitudes are those of a finite droplet; give {named('particles')} or "
            f"{named('root')}"
        )
    has_perimeter = system.perimeter is not None or system.aspect_ratio is not None
    geometry = system.geometry or ("cylinder" if has_perimeter else "annulus")
    _check_not_exact(geometry, exact)
    particles = system.particles or count_particles(system.root or "")
    return replace(system, geometry=geometry, particles=particles or 1)


def _droplet_model(system: System, exact: bool) -> tuple[Model, Droplet]:
    model = Model.of(_as_droplet(system, exact))
    assert model.droplet
    return model, model.droplet


def amplitudes(system: System, *, exact: bool = False) -> Amplitudes:
    """All nonzero amplitudes of a droplet, or of a state on the torus.

    On the annulus, which is the default here, they are the coefficients of the polynomial's
    monomials, and the root's is 1. On any other surface they are those of normalised Fock states,
    and the root's is positive.

    Parameters
    ----------
    system : System
        A finite one.
    exact : bool
        Compute in rational arithmetic, on the annulus.

    Returns
    -------
    Amplitudes

    Examples
    --------
    >>> pmps.amplitudes(pmps.System("laughlin", particles=2), exact=True).as_dict()
    {'1001': Fraction(1, 1), '0110': Fraction(-3, 1)}
    """
    with checking_arguments("amplitudes", system):
        exact = switch(named("exact"), exact)
        if is_torus(system):
            _check_not_exact("torus", exact)
        if system.quasiholes:
            if exact:
                raise InputError(
                    f"with quasiholes, amplitudes aren't rational; drop {named('exact', True)}"
                )
            system = _as_droplet(system, False)
    if system.quasiholes:
        whole = replace(system, p_max=None) if system.p_max == "auto" else system
        return compute_pinned(whole, AmplitudesWithQuasiholes, DEFAULT_TOLERANCE)
    if is_torus(system):
        return compute_on_torus(system, TorusAmplitudes, DEFAULT_TOLERANCE)
    with open_run("amplitudes", system, {"exact": exact}) as run:
        model, droplet = _droplet_model(system, exact)
        geometry = model.geometry
        with checkpointing(run, system, model.identity()):
            configurations, values = list_coefficients(run, model, droplet, exact)
        signs = grouping_signs(droplet, configurations)
        values = np.where(signs > 0, values, -values)
        result = Amplitudes(
            parameters={"exact": exact},
            configuration=as_patterns(configurations, droplet),
            amplitude=values.astype(float),
            rational=values.astype(str) if exact else None,
            truncated=model.truncated,
        )
        if geometry.name != "annulus":
            state = WaveFunction.of(geometry, droplet, configurations, result.amplitude)
            result = _normalised(result, model, state)
        elif model.truncated:
            warning = (
                f"truncated: P_max = {model.p_max} leaves out configurations; "
                f"{droplet.exact_level} has them all"
            )
            result = replace(result, warnings=(warning,))
        return announce(finish(run, model, "amplitudes", result))


def _normalised(result: Amplitudes, model: Model, state: WaveFunction) -> Amplitudes:
    truncation = model.level_truncation(state.level_weights(model.p_max)).over_whole(model.cells)
    error = min(truncation.error(1.0, power=0.5), 2.0)
    result = replace(result, amplitude=state.amplitudes, amplitude_error=error)
    return with_verdict(
        result, Headline("an amplitude", error, _NOTICEABLE_ERROR), model, truncation
    )


def amplitude(
    system: System, configuration: str | Sequence[int], *, exact: bool = False
) -> float | Fraction:
    """One configuration's amplitude over the root's, even in a droplet far too large to list.

    Parameters
    ----------
    system : System
        A droplet, by default on the annulus.
    configuration : str or sequence
        The occupation of every orbital.
    exact : bool
        Compute in rational arithmetic, on the annulus.

    Returns
    -------
    float or Fraction

    Examples
    --------
    >>> pmps.amplitude(pmps.System("laughlin", particles=50), "0110" + "001" * 48, exact=True)
    Fraction(-3, 1)
    """
    with checking_arguments("amplitude", system):
        if isinstance(configuration, Iterator):
            configuration = several("a pattern", configuration, LONGEST_PATTERN)
        written = format_contents(parse_any(configuration), 1 + has_letters(configuration))
        exact = switch(named("exact"), exact)
        if system.quasiholes:
            raise InputError(
                "a state with quasiholes has no root to which one amplitude could refer; "
                + either("call pmps.amplitudes", "drop --configuration")
            )
        if is_torus(system):
            raise InputError(
                "on the torus, the amplitudes are computed all at once; "
                + either("call pmps.amplitudes", "drop --configuration")
            )
    with open_run("amplitude", system, {"configuration": written, "exact": exact}) as run:
        model, droplet = _droplet_model(system, exact)
        with checkpointing(run, system, model.identity()):
            return _one_amplitude(run, model, droplet, model.state.read(written), exact)


def _one_amplitude(
    run: Run, model: Model, droplet: Droplet, pattern: Pattern, exact: bool
) -> float | Fraction:
    modes = modes_of(pattern, droplet.state.species)
    if (len(pattern), len(modes)) != (droplet.orbitals, droplet.particles):
        raise InputError(
            f"the configuration has {len(modes)} particles on {len(pattern)} orbitals, but the "
            f"droplet has {droplet.particles} on {droplet.orbitals}; give the whole pattern"
        )
    if sum(pattern) != sum(droplet.contents):
        raise InputError(f"the configuration has another S_z than the droplet; set {named('sz')}")
    if droplet.state.fermionic and len(set(modes)) < len(modes):
        raise InputError("these particles are fermions, so an orbital holds at most one of a kind")
    positions = [mode // droplet.state.species for mode in modes]
    levels, floors = droplet.levels(positions), droplet.levels(droplet.positions)
    on_bonds = [level for level, a, b in zip(levels[1:], positions, positions[1:]) if a < b]
    squeezed = levels[-1] == floors[-1] and all(a >= b for a, b in zip(levels, floors))
    if not squeezed or max(on_bonds, default=0) > model.p_max:
        return Fraction(0) if exact else 0.0
    top = max(levels)
    downs = accumulate((mode % droplet.state.species for mode in modes), initial=0)
    fields = (droplet.field_after(*counts) for counts in enumerate(downs))
    if any(level < droplet.graph.lowest(field) for level, field in zip(levels, fields)):
        return Fraction(0) if exact else 0.0
    model = replace(model, p_max=top, ceiling=top)
    if top > HIGHEST_LEVEL or single_coefficient_bytes(model.sizes, exact) > run.memory_limit:
        raise TooLargeError(
            f"this configuration passes through level {top}, whose bond states don't fit in "
            "memory; take one that is closer to the root"
        )
    value = coefficient(electrons_of(run, model, droplet, exact), modes)
    if exact:
        return Fraction(int(value.p), int(value.q))
    if model.geometry.name != "annulus" and value:
        with np.errstate(over="ignore"):
            value *= np.exp(log_normalisations(model.geometry, droplet, np.array([modes]))[0])
    if not np.isfinite(value):
        raise ComputationError(
            f"this amplitude is beyond the range of floats; take {named('exact', True)}"
        )
    return float(value)
