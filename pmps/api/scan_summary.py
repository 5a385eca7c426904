"""A scan's points as one result, with the topological entropy or decay length that they give."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pmps.arrays import Floats
from pmps.measure import decay_length as decay
from pmps.measure.area_law import FEWEST_POINTS, FitRange, fit_area_law
from pmps.methods.model import Model
from pmps.methods.verdict import advice
from pmps.naming import named
from pmps.results.braid import Braid
from pmps.results.braid_scan import BraidScan
from pmps.results.scan import Scan
from pmps.results.spectrum import Spectrum
from pmps.results.transfer_spectrum import TransferSpectrum

PointResult = Spectrum | TransferSpectrum


def value_and_error(point: PointResult) -> tuple[float, float | None]:
    """The entropy or the correlation length."""
    if isinstance(point, Spectrum):
        return point.entropy, point.entropy_error
    return point.correlation_length, point.correlation_length_error


def _listed(perimeters: Floats | Sequence[int]) -> str:
    return ", ".join(f"{perimeter:g}" for perimeter in perimeters)


def _final(scan: Scan) -> np.ndarray:
    """Which points have their perimeter's highest P_max. Those come last."""
    last = dict(zip(scan.perimeter.tolist(), range(len(scan.perimeter))))
    return np.isin(np.arange(len(scan.perimeter)), list(last.values()))


def collect(points: Sequence[PointResult], tolerance: float, finished: bool) -> Scan:
    """The points so far."""
    values, errors = np.array([value_and_error(point) for point in points], float).T
    return Scan(
        runs=tuple(points),
        perimeter=np.array([point.parameters["perimeter"] for point in points]),
        p_max=np.array([point.parameters["p_max"] for point in points]),
        value=values,
        error=errors,
        converged=errors <= tolerance,
        finished=finished,
    )


def with_warning(scan: Scan, model: Model) -> Scan:
    """One warning for all perimeters whose highest P_max would get one."""
    rough = _final(scan) & [bool(point.run.get("too_small")) for point in scan.runs]
    if not rough.any():
        return scan
    runs, wanted = [point.run for point, own in zip(scan.runs, rough) if own], {}
    for key, finest in (("better_p_max", max), ("better_cutoff", min)):
        if all(key in run for run in runs):
            wanted[key] = finest(run[key] for run in runs)
    cause = f"P_max = {scan.p_max[rough].max()} is too small"
    cause += ", or the cutoff too coarse," if model.cutoff else ""
    warning = f"{cause} for L = {_listed(scan.perimeter[rough])}. {advice(wanted, model)}"
    return replace(scan, warnings=(warning,))


def with_memory_warning(scan: Scan, model: Model) -> Scan:
    """One warning for all points that had to stop at a coarser cutoff than the scan's."""
    cutoffs = np.array([point.parameters.get("cutoff", 0.0) for point in scan.runs])
    if not model.asked_cutoff or not (short := cutoffs > model.asked_cutoff).any():
        return scan
    warning = (
        f"the states above the cutoff outgrew the memory at L = {_listed(scan.perimeter[short])}, "
        f"so those points have a coarser one; {named('cutoff', float(cutoffs.max()))} fits"
    )
    return replace(scan, warnings=(warning, *scan.warnings))


def with_area_law(scan: Scan, tolerance: float, needs: FitRange) -> Scan:
    """Fit each perimeter's best point, if it is converged and not too thin."""
    final, warnings = _final(scan), []
    thin = final & (scan.perimeter < needs.thinnest)
    rough, good = final & ~thin & ~scan.converged, final & ~thin & scan.converged
    if thin.any():
        warnings.append(
            "too thin for the area law, and left out of the fit: L = "
            f"{_listed(scan.perimeter[thin])}"
        )
    if rough.any():
        warnings.append(
            f"not converged to {tolerance:g} at P_max = {scan.p_max[rough].max()}, and left out of "
            f"the fit: L = {_listed(scan.perimeter[rough])}"
        )
    if missing := needs.missing(scan.perimeter[good]):
        new = [perimeter for perimeter in missing if perimeter not in scan.perimeter[rough]]
        cures = [f"add L = {_listed(new)}"] * bool(new)
        finer = f"take a higher {named('p_max')}"
        finer += f" and a lower {named('cutoff')}" if "cutoff" in scan.runs[-1].parameters else ""
        cures += [f"{finer}, or {named('p_max', 'auto')}"] * bool(rough.any())
        warnings.append(
            f"no topological entropy: corrections to the area law oscillate in L, so the fit needs "
            f"{FEWEST_POINTS} converged perimeters from {needs.thinnest:.1f} up that span "
            f"{needs.span:.1f}. To get it, {', and '.join(cures)}"
        )
        return replace(scan, warnings=tuple(warnings))
    law = fit_area_law(scan.perimeter[good], scan.value[good], scan.error[good])
    return replace(
        scan,
        warnings=tuple(warnings),
        slope=law.slope,
        topological_entropy=law.gamma,
        topological_entropy_error=law.error,
    )


def collect_braids(points: Sequence[Braid], finished: bool) -> BraidScan:
    """The points so far, with each channel's decay length."""
    separations = np.array([point.parameters["separation"] for point in points])
    phases, errors = (np.array([getattr(p, name) for p in points]) for name in ("phase", "error"))
    deviations = (phases - points[0].predicted_phase + 1) % 2 - 1
    fits = [decay.decay_length(separations, *own) for own in zip(deviations.T, errors.T)]
    lengths, length_errors = np.array([fit or (np.nan, np.nan) for fit in fits]).T
    warnings = [f"at {p.parameters['separation']:g}: {text}" for p in points for text in p.warnings]
    if finished and not all(fits):
        warnings.append(
            f"a decay length needs {decay.FEWEST_POINTS} separations at which the phase nears the "
            f"CFT's, and differs from it by more than its error; add smaller ones, or raise "
            f"{named('p_max')}"
        )
    return BraidScan(
        runs=tuple(points),
        finished=finished,
        channel_decay_length=lengths,
        channel_decay_length_error=length_errors,
        warnings=tuple(warnings),
    )
