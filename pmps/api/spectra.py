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
    """The orbital entanglement spectrum: part A is the orbitals to the left of a cut.

    Parameters
    ----------
    system : System
        The state and its surface. On the infinite cylinder, its root or its sector names the cut.
    cut : int, optional
        The number of a finite state's orbitals in A. The default is half.
    tolerance : float
        If the system has ``p_max="auto"``, P_max rises until the error of the entropy is below
        this.

    Returns
    -------
    Spectrum
        With pinned quasiholes, a `QuasiholeSpectrum`.

    Examples
    --------
    >>> pmps.oes(pmps.System("laughlin", perimeter=12, p_max=7)).counting()[:5]
    [1, 1, 2, 3, 5]
    """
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
    """The real-space entanglement spectrum: part A is the region on one side of a line.

    The line runs round the cylinder, along a latitude of the sphere, or round the disk's centre.

    Parameters
    ----------
    system : System
        The state and its surface.
    cut : int, optional
        The line lies just before this orbital of a droplet. By default it halves the orbitals.
    window : int, optional
        How many orbitals on each side of the line are split between the parts. The default is all
        that reach across it.
    method : {"auto", "listing", "mps"}
        "listing" writes out a small droplet's wave function, and gives the whole spectrum. "mps"
        gives the momenta up to P_max. The default is the first if it fits in memory.
    tolerance : float
        If the system has ``p_max="auto"``, P_max rises until the error of the entropy is below
        this.

    Returns
    -------
    Spectrum

    Examples
    --------
    >>> round(pmps.rses(pmps.System("laughlin", particles=4)).entropy, 6)
    2.363894
    """
    return compute(system, RealSpaceCut, cut=cut, window=window, method=method, tolerance=tolerance)


def pes(system: System, *, na: int | None = None, method: str = "auto") -> Spectrum:
    """The particle entanglement spectrum: part A is some of the particles, wherever they are.

    Parameters
    ----------
    system : System
        The state and its surface.
    na : int, optional
        The number of a finite state's particles in A. The default is half.
    method : {"auto", "listing", "mps"}
        As for `rses`. From the MPS, the entropy is that of the listed levels alone.

    Returns
    -------
    Spectrum
        It has a level for each quasihole state of `na` particles.

    Examples
    --------
    >>> len(pmps.pes(pmps.System("laughlin", particles=4), na=2).xi)
    28
    """
    if is_torus(system):
        return compute_on_torus(
            system, TorusCut, DEFAULT_TOLERANCE, ParticleCut, na=na, method=method
        )
    return compute(system, ParticleCut, na=na, method=method)
