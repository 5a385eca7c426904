"""The entanglement spectra: the three ways of cutting a system in two."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, Any

import numpy as np

from pmps.api.command import Converging, OfSystem
from pmps.api.public import public
from pmps.arguments import one_of, switch, whole_number
from pmps.declarations import Argument
from pmps.errors import InputError
from pmps.flag_values import whole
from pmps.measure.entanglement import real_space_reach
from pmps.measure.other_errors import entropy_of_shares, entropy_of_weight, least_error
from pmps.measure.truncation import Truncation
from pmps.methods.base import Ket
from pmps.methods.chain import ChainKet
from pmps.methods.model import Model
from pmps.methods.needs import Line, Needs
from pmps.methods.verdict import Headline
from pmps.naming import named
from pmps.results.base import Result, judged_values
from pmps.results.quasihole_spectrum import QuasiholeSpectrum
from pmps.results.spectrum import Spectrum
from pmps.states.patterns import format_pattern, pattern_of
from pmps.states.ring import Ring, ground_states

_WIDEST_WINDOW = 500
_NOTICEABLE_ERROR, _NEGLIGIBLE_ENTROPY = 1e-2, 1e-16

Cut = Annotated[
    int | None,
    Argument(
        "The number of a finite state's orbitals in A. By default, half.",
        whole_number,
        "ORBITALS",
        whole,
    ),
]
WindowReach = Annotated[
    int | None,
    Argument(
        "How many orbitals on each side of the line are split between the parts. By default, all "
        "that reach across it.",
        partial(whole_number, lowest=0, highest=_WIDEST_WINDOW),
        "ORBITALS",
        whole,
    ),
]
MethodName = Annotated[
    str,
    Argument(
        '"listing" writes out a small droplet, and gives the whole spectrum; "mps" gives the '
        "momenta up to P_max. By default, the first if it fits in memory.",
        partial(one_of, choices=("auto", "mps", "listing")),
        "NAME",
    ),
]


def _orbitals_in_a(model: Model, cut: int | None) -> int:
    """The infinite cylinder's cut is named by its root."""
    if not (orbitals := model.orbitals):
        if cut is not None:
            raise InputError(
                f"{named('cut')} is for droplets; on the infinite cylinder, {named('root')} names "
                "the cut"
            )
        return 0
    if orbitals < 2:
        raise InputError("a droplet of one orbital can't be cut; take more particles")
    what = f"{named('cut')}, the number of the droplet's {orbitals} orbitals in A,"
    return orbitals // 2 if cut is None else whole_number(what, cut, 1, orbitals - 1)


def _origins(model: Model, in_a: int) -> dict[str, Any]:
    """What a finite state's charges and momenta count from, if its root has so many in A."""
    if not model.finite:
        return {}
    densest = model.finite.densest
    return {"root_na": in_a, "densest": format_pattern(pattern_of(densest, densest[-1] + 1))}


def _check_method(model: Model, method: str) -> None:
    if method == "listing" and not model.finite:
        raise InputError(
            f"only a droplet can be listed; give {named('particles')}, or drop {named('method')}"
        )
    if method == "mps" and model.geometry.name == "torus":
        raise InputError(f"the torus is always listed; drop {named('method')}")
    if method == "mps" and model.pins:
        raise InputError(
            f"the MPS goes by momenta here, which quasiholes mix; drop {named('method')}"
        )


class _EntropyHeadline:
    gives: Any = Spectrum
    cutoff_power: Any = 1.0

    @property
    def result_kind(self: Any) -> type[Result]:
        return QuasiholeSpectrum if self.system.quasiholes else Spectrum

    def headline(self, result: Spectrum) -> Headline | None:
        if not judged_values(result):
            return None
        return Headline("the entropy", result.entropy_error, _NOTICEABLE_ERROR)


def _with_method(spectrum: Spectrum, ket: Ket) -> Spectrum:
    return replace(spectrum, parameters={**spectrum.parameters, "method": ket.method.form})


@dataclass(frozen=True, kw_only=True)
class OrbitalCut(_EntropyHeadline, Converging[Spectrum]):
    """The orbital entanglement spectrum: part A is the orbitals to the left of a cut.

    On the infinite cylinder, the system's root or its sector names the cut.

    Returns
    -------
    Spectrum
        With pinned quasiholes, a `QuasiholeSpectrum`.

    Examples
    --------
    >>> pmps.oes(pmps.System("laughlin", perimeter=12, p_max=7)).counting()[:5]
    [1, 1, 2, 3, 5]
    """

    name = "oes"
    cut: Cut = None

    def parameters(self, model: Model) -> dict[str, Any]:
        cut = _orbitals_in_a(model, self.cut)
        return {"cut": cut or None} | _origins(model, sum(model.place.root[:cut]))

    def needs(self, model: Model) -> Needs:
        return Needs(cut=_orbitals_in_a(model, self.cut))

    def measure(self, ket: Ket) -> tuple[Spectrum, Truncation]:
        spectrum = ket.orbital_spectrum(_orbitals_in_a(ket.model, self.cut))
        if self.finished_errors(ket):
            error = ket.truncation.entropy_error()
            error += least_error(spectrum.entropy, ket.truncation)
            spectrum = replace(spectrum, entropy_error=error)
        return _with_method(spectrum, ket), ket.truncation

    def finished_errors(self, ket: Ket) -> tuple[str, ...]:
        return ("entropy_error",) if isinstance(ket, ChainKet) else ()


@dataclass(frozen=True, kw_only=True)
class RealSpaceCut(_EntropyHeadline, Converging[Spectrum]):
    """The real-space entanglement spectrum: part A is the region on one side of a line.

    The line runs round the cylinder, along a latitude of the sphere, or round the disk's centre. On
    the torus, A is the strip between that line and the one before the first orbital.

    Returns
    -------
    Spectrum
        With pinned quasiholes, a `QuasiholeSpectrum`.

    Examples
    --------
    >>> round(pmps.rses(pmps.System("laughlin", particles=4)).entropy, 6)
    2.363894
    """

    name = "rses"
    cut: Cut = None
    window: WindowReach = None
    method: MethodName = "auto"

    def _line(self, model: Model, window: int | None) -> Line:
        halved = model.orbitals and self.cut is None
        position = (model.orbitals or 0) / 2 if halved else _orbitals_in_a(model, self.cut)
        if window is not None:
            return Line(position, window)
        if model.geometry.name == "torus":  # whose two lines split every orbital
            return Line(position, model.orbitals or 0)
        if (reach := real_space_reach(model.geometry, position, model.orbitals)) > _WIDEST_WINDOW:
            raise InputError(
                f"this cut splits {reach} orbitals on each side, and at most {_WIDEST_WINDOW} are "
                f"possible; lower {named('perimeter')} or {named('particles')}"
            )
        return Line(position, reach)

    def parameters(self, model: Model) -> dict[str, Any]:
        if self.window is not None and self.method == "listing":
            raise InputError(
                f"a listed droplet has no window; drop {named('window')} or {named('method')}"
            )
        if self.window is not None and (model.pins or model.geometry.name == "torus"):
            raise InputError(
                f"this state is listed whole, and so has no window; drop {named('window')}"
            )
        _check_method(model, self.method)
        position, reach = self._line(model, self.window)
        own = {"cut": position or None, "window": None if model.geometry.name == "torus" else reach}
        return own | _origins(model, sum(model.place.root[: int(position)]))

    def needs(self, model: Model) -> Needs:
        method = self.method if self.window is None else "mps"
        return Needs(line=self._line(model, self.window), method=method)

    def measure(self, ket: Ket) -> tuple[Spectrum, Truncation]:
        spectrum, truncation = ket.real_space_spectrum(self._line(ket.model, self.window))
        # On a thin cylinder the momenta come in steps, which the rungs may not reach across.
        by_steps = entropy_of_weight(truncation.least_lost)
        spectrum = replace(spectrum, entropy_error=by_steps)
        if (outside := self._entropy_outside(ket.model)) >= _NEGLIGIBLE_ENTROPY:
            warning = (
                f"the {named('window')} leaves out orbitals that may add {outside:.1e} to the "
                "entropy"
            )
            spectrum = replace(
                spectrum,
                entropy_error=by_steps + outside,
                run={"entropy_outside_window": outside},
                warnings=(warning,) if outside > _NOTICEABLE_ERROR else (),
            )
        return _with_method(spectrum, ket), truncation

    def _entropy_outside(self, model: Model) -> float:
        """What the orbitals that the window doesn't split could add, if each were uncorrelated."""
        if self.window is None:
            return 0.0
        position, reach = self._line(model, None)
        outside = int(position) + np.r_[-reach : -self.window, self.window : reach]
        if model.orbitals:
            outside = outside[(outside >= 0) & (outside < model.orbitals)]
        shares = np.minimum(*model.geometry.shares(outside, position))
        return entropy_of_shares(shares, max(model.place.root))


@dataclass(frozen=True, kw_only=True)
class ParticleCut(_EntropyHeadline, OfSystem[Spectrum]):
    """The particle entanglement spectrum: part A is some of the particles, wherever they are.

    Returns
    -------
    Spectrum
        It has a level for each quasihole state of `na` particles. From the MPS, the entropy is that
        of the listed levels alone. With pinned quasiholes, it is a `QuasiholeSpectrum`.

    Examples
    --------
    >>> len(pmps.pes(pmps.System("laughlin", particles=4), na=2).xi)
    28
    """

    name = "pes"
    na: Annotated[
        int | None,
        Argument(
            "The number of a finite state's particles in A. By default, half.",
            whole_number,
            "N",
            whole,
        ),
    ] = None
    method: MethodName = "auto"
    all_sectors: Annotated[
        bool,
        Argument(
            "On the torus, take the mixture of all ground states: the projector on their span.",
            switch,
            "",
        ),
    ] = False

    def _other_sectors(self, model: Model) -> dict[Hashable, Model]:
        """The ground states that join the model's own in a mixture."""
        if not self.all_sectors:
            return {}
        flag, ring = named("all_sectors", True), model.place
        if not isinstance(ring, Ring):
            raise InputError(
                f"{flag} is for the torus; add {named('geometry', 'torus')}, or drop it"
            )
        if self.system.root is not None or self.system.sector is not None:
            raise InputError(
                f"{flag} takes every sector; drop {named('root')} and {named('sector')}"
            )
        others = (own for own in ground_states(model.state, ring.particles) if own != ring)
        return {own.sector: replace(model, place=own) for own in others}

    def _in_a(self, model: Model) -> int:
        if not model.finite:
            if self.na is not None:
                raise InputError(
                    f"{named('na')} is for droplets; on the infinite cylinder, {named('root')} "
                    "names the sector"
                )
            return 0
        if (particles := model.finite.particles) < 2:
            raise InputError("one particle can't be cut in two; take more particles")
        return whole_number(
            named("na"), particles // 2 if self.na is None else self.na, 1, particles - 1
        )

    def parameters(self, model: Model) -> dict[str, Any]:
        _check_method(model, self.method)
        if model.asked_p_max == "auto" and self.method == "mps":
            raise InputError(
                "the MPS gives the particle spectrum's low momenta, which have no entropy to "
                f"converge; give {named('p_max')} as the highest momentum that you want, plus a few"
            )
        self._other_sectors(model)
        own = {"na": self._in_a(model) or None} | (
            {"all_sectors": True} if self.all_sectors else {}
        )
        return own | _origins(model, self._in_a(model))

    def needs(self, model: Model) -> Needs:
        # Only the whole spectrum has an entropy that "auto" can mean.
        method = "listing" if model.asked_p_max == "auto" else self.method
        in_a, others = self._in_a(model), self._other_sectors(model)
        return Needs(particles=in_a, method=method, mixture=self.all_sectors, partners=others)

    def measure(self, ket: Ket) -> tuple[Spectrum, Truncation]:
        spectrum, truncation = ket.particle_spectrum(self._in_a(ket.model))
        return _with_method(spectrum, ket), truncation


oes, rses, pes = public(OrbitalCut), public(RealSpaceCut), public(ParticleCut)
