"""A finite state's amplitudes: all of them, or one."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, Any

import numpy as np

from pmps.api.command import Bare, OfSystem
from pmps.api.public import public
from pmps.api.system import System
from pmps.arguments import several, switch
from pmps.declarations import Argument
from pmps.errors import InputError
from pmps.measure.truncation import Truncation
from pmps.methods.base import Ket
from pmps.methods.model import Model
from pmps.methods.needs import Needs
from pmps.methods.verdict import Headline
from pmps.naming import named
from pmps.results.amplitudes import Amplitudes
from pmps.results.base import SomeResult
from pmps.states.patterns import LONGEST_PATTERN
from pmps.states.species import count_particles, format_contents, has_letters, modes_of, parse_any

_NOTICEABLE_ERROR = 1e-2
_NOTICEABLE_IN_ONE = 1e-8  # which comes without an error


@dataclass(frozen=True, kw_only=True)
class _Listing(OfSystem[SomeResult]):
    has_rungs = False
    exact: Annotated[
        bool, Argument("Compute in rational arithmetic, on the annulus.", switch, "")
    ] = False

    def systems(self) -> list[System]:
        """A root alone means a droplet here, by default in unnormalised orbitals."""
        system = self.system
        if system.geometry == "torus" or (system.particles is None and system.root is None):
            return [system]
        has_perimeter = system.perimeter is not None or system.aspect_ratio is not None
        return [
            replace(
                system,
                geometry=system.geometry or ("cylinder" if has_perimeter else "annulus"),
                particles=system.particles or count_particles(system.root or "") or 1,
                p_max=None if system.p_max == "auto" else system.p_max,
            )
        ]

    def parameters(self, model: Model) -> dict[str, Any]:
        exact = named("exact", True)
        if self.exact and model.pins:
            raise InputError(f"with quasiholes, amplitudes aren't rational; drop {exact}")
        if self.exact and model.geometry.name != "annulus":
            raise InputError(
                f"amplitudes on the {model.geometry.name} aren't rational; with {exact}, take "
                f"{named('geometry', 'annulus')}"
            )
        return {"exact": self.exact}

    def identity(self, model: Model) -> dict[str, Any] | None:
        """Only the torus's series has steps to keep."""
        return model.identity() if model.geometry.name == "torus" else None


@dataclass(frozen=True, kw_only=True)
class AllAmplitudes(_Listing[Amplitudes]):
    """All nonzero amplitudes of a droplet, or of a state on the torus.

    On the annulus, which is the default here, they are the coefficients of the polynomial's
    monomials, and the root's is 1. On any other surface they are those of normalised Fock states,
    and the root's is positive.

    Returns
    -------
    Amplitudes

    Examples
    --------
    >>> pmps.amplitudes(pmps.System("laughlin", particles=2), exact=True).as_dict()
    {'1001': Fraction(1, 1), '0110': Fraction(-3, 1)}
    """

    name, gives = "amplitudes", Amplitudes

    def needs(self, model: Model) -> Needs:
        return Needs(amplitudes=True, exact=self.exact)

    def measure(self, ket: Ket) -> tuple[Amplitudes, Truncation | None]:
        return ket.amplitudes()

    def headline(self, result: Amplitudes) -> Headline | None:
        if result.amplitude_error is None:
            return None
        error = result.amplitude_error / float(np.linalg.norm(result.amplitude))
        return Headline("an amplitude", error, _NOTICEABLE_ERROR)


def _written(_: str, pattern: Any) -> str:
    if isinstance(pattern, Iterator):
        pattern = several("a pattern", pattern, LONGEST_PATTERN)
    return format_contents(parse_any(pattern), 1 + has_letters(pattern))


@dataclass(frozen=True)
class OneAmplitude(_Listing[Bare]):
    """One configuration's amplitude over the root's, even in a droplet far too large to list.

    Returns
    -------
    float or Fraction
        On a torus with a slant or a flux, it is complex.

    Examples
    --------
    >>> pmps.amplitude(pmps.System("laughlin", particles=50), "0110" + "001" * 48, exact=True)
    Fraction(-3, 1)
    """

    name, gives = "amplitude", Bare
    configuration: Annotated[
        str | Sequence[int], Argument("The occupation of every orbital.", _written)
    ]

    def _modes(self, model: Model) -> tuple[int, ...]:
        droplet = model.finite
        assert droplet
        pattern = model.state.read(self.configuration)
        modes = modes_of(pattern, model.state.species)
        if (len(pattern), len(modes)) != (droplet.orbitals, droplet.particles):
            raise InputError(
                f"the configuration has {len(modes)} particles on {len(pattern)} orbitals, but the "
                f"droplet has {droplet.particles} on {droplet.orbitals}; give the whole pattern"
            )
        if sum(pattern) != sum(droplet.contents):
            raise InputError(
                f"the configuration has another S_z than the droplet; set {named('sz')}"
            )
        if model.state.fermionic and len(set(modes)) < len(modes):
            raise InputError(
                "these particles are fermions, so an orbital holds at most one of a kind"
            )
        return modes

    def needs(self, model: Model) -> Needs:
        return Needs(amplitudes=True, configuration=self._modes(model), exact=self.exact)

    def measure(self, ket: Any) -> tuple[Bare, None]:
        value, model = ket.amplitude(), ket.model
        if model.geometry.name == "torus":
            if (error := ket.truncation.amplitude_error()) < _NOTICEABLE_IN_ONE:
                return Bare(value=value), None
            warning = f"at P_max = {model.p_max}, the normalised state may be off by {error:.1e}"
            return Bare(value=value, warnings=(warning,)), None
        holds = partial(ket.method.droplet.holds, self._modes(model))
        if holds(model.p_max) or not holds(model.exact_p_max):
            return Bare(value=value), None
        warning = f"P_max = {model.p_max} leaves this configuration out; drop {named('p_max')}"
        return Bare(value=value, warnings=(warning,)), None


amplitudes, amplitude = public(AllAmplitudes), public(OneAmplitude)
