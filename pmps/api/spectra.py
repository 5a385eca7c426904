"""The entanglement spectra."""

from pmps.api.bipartitions import OrbitalCut, ParticleCut, RealSpaceCut
from pmps.api.pinned.observables import CutNearQuasiholes
from pmps.api.pinned.pipeline import compute_pinned
from pmps.api.pipeline import DEFAULT_TOLERANCE, compute
from pmps.api.system import System, has_quasiholes, is_torus
from pmps.api.torus.measurements import TorusCut, compute_on_torus
from pmps.results.spectrum import Spectrum


def oes(
    system: System, *, cut: int | None = None, tolerance: float = DEFAULT_TOLERANCE
) -> Spectrum:
    """The orbital entanglement spectrum. A droplet is cut after `cut` orbitals, by default half."""
    if has_quasiholes(system):
        return compute_pinned(system, CutNearQuasiholes, tolerance, cut=cut)
    if is_torus(system):
        return compute_on_torus(system, TorusCut, tolerance, OrbitalCut, cut=cut)
    return compute(system, OrbitalCut, cut=cut, tolerance=tolerance)


def rses(
    system: System,
    *,
    cut: int | None = None,
    window: int | None = None,
    method: str = "auto",
    tolerance: float = DEFAULT_TOLERANCE,
) -> Spectrum:
    """The real-space entanglement spectrum. `window` orbitals on each side of the cut are split."""
    return compute(system, RealSpaceCut, cut=cut, window=window, method=method, tolerance=tolerance)


def pes(system: System, *, na: int | None = None, method: str = "auto") -> Spectrum:
    """The particle entanglement spectrum of `na` particles, by default half."""
    if is_torus(system):
        return compute_on_torus(
            system, TorusCut, DEFAULT_TOLERANCE, ParticleCut, na=na, method=method
        )
    return compute(system, ParticleCut, na=na, method=method)
