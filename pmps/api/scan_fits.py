"""Which limit a scan over perimeters or particles has, if any, and the fit that finds it."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from math import ceil, pi
from typing import Any, NamedTuple

import numpy as np

from pmps.arrays import Floats, Ints
from pmps.measure import extrapolation as forms
from pmps.measure.area_law import FEWEST_POINTS, FitRange, fit_area_law, gamma_with_error
from pmps.measure.extrapolation import density_correction, extrapolate
from pmps.methods.model import Model
from pmps.naming import named
from pmps.results.scan import Scan
from pmps.results.scan_labels import SIZES, TRUNCATIONS, setting_of
from pmps.states import invariants
from pmps.states.state import State, shift

_CURVE_POINTS, _FAR_BEYOND = 48, 1000.0
_GAMMA = "topological entropy γ"
_LIMITS = {
    "energy": "energy per particle",
    "dispersion": "lowest energy of a wave",
    "transfer": "correlation length",
    "correlations": "coefficient of k⁴",
}


class NoFit(Exception):
    """Why a curve has none."""


class _Curve(NamedTuple):
    """Points of ascending size, with all other arguments alike. `warn` takes a scan's warning."""

    scan: Scan
    points: Ints
    sizes: Floats
    models: list[Model]
    warn: Callable[[str], None]

    @property
    def needs(self) -> FitRange:
        return FitRange(sum(self.models[0].state.gaps(0)))

    @property
    def is_coulomb(self) -> bool:
        return bool(self.scan.parameters.get("interaction") == "coulomb")


class _Fit(NamedTuple):
    quantity: str
    value: float
    error: float
    form: str
    points: Ints
    sizes: Floats
    values: Floats
    slope: float | None = None


def listed(values: Floats | Sequence[int]) -> str:
    """With commas."""
    return ", ".join(f"{value:g}" for value in values)


def finest_points(scan: Scan) -> list[int]:
    """Of each system's points, that with the finest truncation, which comes last."""
    columns = [own for name, own in scan.over.items() if name not in TRUNCATIONS]
    last = {tuple(own[index] for own in columns): index for index in range(len(scan.runs))}
    return sorted(last.values())


def with_fits(scan: Scan, models: Sequence[Model]) -> Scan:
    """One for each curve over the size, from its converged points."""
    over, parameters = scan.over, scan.parameters
    size = "particles" if models[0].finite else "perimeter"
    if size not in over:
        has_size = any(name in over for name in SIZES)
        reason = f"at a fixed {named('particles')}, the perimeter only changes the shape"
        return replace(scan, not_extrapolated=reason if has_size else None)
    others = [
        name for name, own in over.items() if name not in (size, *TRUNCATIONS) and np.ptp(own)
    ]
    curves, fits, slopes = defaultdict(list), list[dict[str, Any]](), []
    warnings, reasons = list[str](), defaultdict(list)
    for index in finest_points(scan):
        curves[tuple(float(over[name][index]) for name in others)].append(index)
    for setting, indices in curves.items():
        at, points = dict(zip(others, setting)), np.array(indices)
        where, said = f"at {setting_of(at, parameters)}: " * bool(at), list[str]()
        try:
            fit = _fit(
                _Curve(scan, points, over[size][points], [models[i] for i in indices], said.append)
            )
        except NoFit as reason:
            reasons[str(reason)].append(where)
        else:
            slopes.append(fit.slope)
            fits.append(
                {"quantity": fit.quantity, "value": fit.value, "error": fit.error}
                | {"over": size, "at": at, "form": fit.form, "points": fit.points.tolist()}
                | {"curve": np.column_stack([fit.sizes, fit.values]).tolist()}
            )
        warnings += [where + text for text in said]
    texts = [
        text if len(own) == len(curves) else "".join(own) + text for text, own in reasons.items()
    ]
    scan = replace(
        scan,
        extrapolations=tuple(fits),
        not_extrapolated="; ".join(texts) or None,
        warnings=tuple(warnings),
    )
    if scan.extrapolated is None or slopes[0] is None:
        return scan
    gamma, error = scan.extrapolated, scan.extrapolated_error
    return replace(
        scan, slope=slopes[0], topological_entropy=gamma, topological_entropy_error=error
    )


def _fit(curve: _Curve) -> _Fit:
    model, command = curve.models[0], curve.scan.parameters["command"]
    if command not in (*_LIMITS, "oes", "rses"):
        raise NoFit(f"pmps knows no law by which the number that {command} gives nears a limit")
    if model.pins:
        raise NoFit("pinned quasiholes add corrections of their own, for which pmps has no form")
    if command == "rses" and not model.finite:
        return _real_space_gamma(curve)
    if _is_gapless(model.state):
        raise NoFit("this theory isn't unitary, so the state is gapless, and the number may drift")
    return _on_spheres(curve, command) if model.finite else _round_cylinders(curve, command)


def _is_gapless(state: State) -> bool:
    weights = [field.weight for family in state.families for field in family.fields]
    return min(weights) < 0 or (invariants.central_charge(state) or 1) < 1


def _round_cylinders(curve: _Curve, command: str) -> _Fit:
    scan, needs = curve.scan, curve.needs
    good = scan.converged[curve.points] & (curve.sizes >= needs.thinnest)
    points, lengths = curve.points[good], curve.sizes[good]
    form, text = forms.SETTLING, "a constant"
    if command == "oes":
        form, text = forms.AREA_LAW, "α·L − γ + c/L"
    elif curve.is_coulomb:
        form, text = forms.WITH_IMAGES, "a + b/L³"
    limit = extrapolate(form, lengths, scan.value[points], scan.error[points], needs.span)
    if limit is None:
        raise NoFit(
            f"corrections oscillate in L, so the fit needs {form.fewest} converged perimeters from "
            f"{ceil(10 * needs.thinnest) / 10} up, spread over {ceil(10 * needs.span) / 10} or more"
        )
    used, first = points[limit.used], lengths[limit.used[0]]
    if command == "oes":
        at, slope = np.linspace(first, lengths[-1], _CURVE_POINTS), float(limit.coefficients[0])
        return _Fit(_GAMMA, -limit.value, limit.error, text, used, at, limit.curve(at), slope)
    at, name = _towards_infinity(first), f"{_LIMITS[command]} for L → ∞"
    return _Fit(name, limit.value, limit.error, text, used, at, limit.curve(at))


def _towards_infinity(first: float) -> Floats:
    sizes: Floats = first / np.linspace(1, 1 / _FAR_BEYOND, _CURVE_POINTS)
    return sizes


def _on_spheres(curve: _Curve, command: str) -> _Fit:
    scan, state = curve.scan, curve.models[0].state
    if (surface := curve.models[0].geometry.name) != "sphere":
        cause = (
            "small tori depend on their shape"
            if surface == "torus"
            else "edges add their own terms"
        )
        raise NoFit(f"{cause}; scan the sphere, or the infinite cylinder's perimeter")
    if command not in ("energy", "rses"):
        raise NoFit(
            "on small spheres this number jumps from one N to the next; scan the infinite "
            "cylinder's perimeter"
        )
    filling, offset = float(state.filling), float(shift(state))
    fluxes = np.array([(own.orbitals or 0) - 1 for own in curve.models])
    if scan.parameters.get("sz") or not np.allclose(fluxes, curve.sizes / filling - offset):
        raise NoFit("these spheres hold quasiholes or a spin, which add corrections of their own")
    good = scan.converged[curve.points] & (fluxes > 0)
    points, counts = curve.points[good], curve.sizes[good]
    values, errors = scan.value[points], scan.error[points]

    def equator(particles: Floats) -> Floats:
        lengths: Floats = 2 * pi * np.sqrt((particles / filling - offset) / 2)
        return lengths

    def factor(particles: Floats) -> Floats:
        return density_correction(particles, filling, offset * curve.is_coulomb)

    if command == "rses":
        cuts = np.array([scan.runs[index].parameters["cut"] for index in curve.points])
        if (2 * cuts != fluxes + 1).any():
            raise NoFit(f"the area law is fitted on the equator; drop {named('cut')}")
        form = forms.AREA_LAW
        limit = extrapolate(form, equator(counts), values, errors)
    else:
        form = forms.IN_PARTICLES
        limit = extrapolate(form, counts, factor(counts) * values, factor(counts) * errors)
    if limit is None:
        raise NoFit(f"the fit needs {form.fewest} converged numbers of particles")
    used, first = points[limit.used], counts[limit.used[0]]
    if command == "rses":
        at, text = np.linspace(first, counts[-1], _CURVE_POINTS), "α·L − γ + c/L, on an equator L"
        fitted, slope = limit.curve(equator(at)), float(limit.coefficients[0])
        return _Fit(_GAMMA, -limit.value, limit.error, text, used, at, fitted, slope)
    at, name = _towards_infinity(first), f"{_LIMITS[command]} for N → ∞"
    text = "(a + b/N + c/N²) / √(ν·N_φ/N)" if curve.is_coulomb else "a + b/N + c/N²"
    return _Fit(name, limit.value, limit.error, text, used, at, limit.curve(at) / factor(at))


def _real_space_gamma(curve: _Curve) -> _Fit:
    """The damped wave where the points show it, and else a line."""
    points, scan = _wide_and_converged(curve), curve.scan
    data = scan.perimeter[points], scan.value[points], scan.error[points]
    at = np.linspace(data[0][0], data[0][-1], _CURVE_POINTS)
    if curve.needs.shows_wave(data[0]):
        wave, error = gamma_with_error(*data)
        text, slope = "α·L − γ + a damped wave", float(wave.slope)
        return _Fit(_GAMMA, float(wave.gamma), error, text, points, at, wave.entropy(at), slope)
    slope, gamma, error = fit_area_law(*data)
    return _Fit(_GAMMA, gamma, error, "α·L − γ", points, at, slope * at - gamma, slope)


def _wide_and_converged(curve: _Curve) -> Ints:
    """The points for the area law. The user hears of the others, and of what is missing."""
    scan, needs, lengths = curve.scan, curve.needs, curve.sizes
    thin, converged = lengths < needs.thinnest, scan.converged[curve.points]
    rough, good = ~thin & ~converged, ~thin & converged
    if thin.any():
        curve.warn(
            f"too thin for the area law, and left out of the fit: L = {listed(lengths[thin])}"
        )
    if rough.any():
        curve.warn(
            f"not converged to {scan.parameters['tolerance']:g} at P_max = "
            f"{scan.p_max[curve.points[rough]].max()}, and left out of the fit: L = "
            f"{listed(lengths[rough])}"
        )
    if not (missing := needs.missing(lengths[good])):
        return curve.points[good]
    new = [perimeter for perimeter in missing if perimeter not in lengths[rough]]
    cures = [f"add L = {listed(new)}"] * bool(new)
    finer = f"take a higher {named('p_max')}"
    finer += f" and a lower {named('cutoff')}" if "cutoff" in scan.runs[-1].parameters else ""
    cures += [f"{finer}, or {named('p_max', 'auto')}"] * bool(rough.any())
    curve.warn(
        f"no topological entropy: corrections to the area law oscillate in L, so the fit needs "
        f"{FEWEST_POINTS} converged perimeters from {needs.thinnest:.1f} up that span "
        f"{needs.span:.1f}. To get it, {', and '.join(cures)}"
    )
    raise NoFit("too few perimeters are wide enough and converged")
