"""The entanglement spectra."""

from pmps.api.bipartitions import OrbitalCut, ParticleCut, RealSpaceCut
from pmps.api.pipeline import compute
from pmps.api.system import System
from pmps.arguments import real_number
from pmps.naming import named
from pmps.results.spectrum import Spectrum

DEFAULT_TOLERANCE = 1e-6


def check_tolerance(tolerance: float) -> float:
    """Rounding allows no less than this."""
    return real_number(named("tolerance"), tolerance, 1e-10)


def oes(
    system: System, *, cut: int | None = None, tolerance: float = DEFAULT_TOLERANCE
) -> Spectrum:
    """The orbital entanglement spectrum. A droplet is cut after `cut` orbitals, by default half."""
    return compute(system, OrbitalCut(cut=cut), check_tolerance(tolerance))


def rses(
    system: System,
    *,
    cut: int | None = None,
    window: int | None = None,
    method: str = "auto",
    tolerance: float = DEFAULT_TOLERANCE,
) -> Spectrum:
    """The real-space entanglement spectrum. `window` orbitals on each side of the cut are split."""
    measurement = RealSpaceCut(cut=cut, window=window, method=method)
    return compute(system, measurement, check_tolerance(tolerance))


def pes(system: System, *, na: int | None = None, method: str = "auto") -> Spectrum:
    """The particle entanglement spectrum of `na` particles, by default half."""
    return compute(system, ParticleCut(na=na, method=method))
