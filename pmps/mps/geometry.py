"""The surfaces and their orbitals, in units of the magnetic length.

Orbital j is N_j·z^j times a weight. A normalised state thus has a factor 1/N_j for each particle.
On the cylinder the MPS gets that from e^{−τL₀} instead, which is the same on every orbital.
"""

from dataclasses import dataclass
from math import ceil, lgamma, log, pi, sqrt

import numpy as np

from pmps.arrays import Floats, Ints
from pmps.errors import InputError
from pmps.naming import named

GEOMETRIES = ("cylinder", "sphere", "disk", "annulus", "torus")
# Two orbitals this far apart, in magnetic lengths, overlap by less than 1e-10.
ORBITAL_REACH = 7.0
_FELT_DISTANCE = 10.0  # a few correlation lengths
_MARGIN = 5.0  # how far beyond a droplet's edge its curves run


class Geometry:
    """The thin annulus, whose orbitals are left unnormalised, and the base of the others.

    Curves run along a *line*: the cylinder's axis, a meridian of the sphere, a radius of the disk.
    SciPy is imported late here, since the orbital spectrum needs none of its special functions.
    """

    name = "annulus"
    tau = 0.0

    @property
    def has_real_space(self) -> bool:
        """Whether the orbitals have a place, and so whether the methods about the line work."""
        return False

    def log_weight(self, orbital: int) -> float:
        """ln(1/N_j), up to a term linear in j, which no state of fixed momentum can see."""
        return 0.0

    def shares(self, orbitals: Ints, cut: float) -> tuple[Floats, Floats]:
        """The probability that each orbital lies before, and behind, a cut so many orbitals in."""
        raise InputError(
            "the annulus has unnormalised orbitals and no real space; set "
            f"{named('geometry')} to cylinder, sphere or disk"
        )

    def widest(self, filled: range, bond: int) -> int:
        """Of a droplet on these orbitals, the bond with the highest levels that `bond` can feel."""
        return (filled.start + filled.stop) // 2

    def girth(self, orbitals: int | None) -> float:
        """The length of the longest cut. The annulus's is a rough equivalent."""
        return 2.0 * (orbitals or 0)

    def orbital_values(self, orbitals: Ints, positions: Floats) -> Floats:
        """φ_j along the line, where it is real; a row for each position."""
        return np.exp(self._log_density(orbitals, positions[:, None]) / 2)

    def _log_density(self, j: Ints, x: Floats) -> Floats:
        raise NotImplementedError

    def extent(self, orbitals: int, periodic: bool) -> tuple[float, float]:
        """The stretch of the line that shows a whole droplet, or a unit cell."""
        raise NotImplementedError

    def area(self, orbitals: int) -> float:
        """The area that a droplet covers."""
        return 2 * pi * orbitals

    def longest_hop(self, orbitals: int | None) -> int:
        """How many orbitals a pair must hop for the curves; None is the infinite cylinder."""
        return 0

    def pair_states(self, total: int, highest: int) -> tuple[Ints, Floats]:
        """For two particles on the orbitals a and total − a: those a, and a row ⟨a|m⟩ for each
        relative angular momentum m up to `highest`."""
        raise NotImplementedError


def _eigenstates(diagonal: Floats, hopping: Floats, count: int) -> Floats:
    """The lowest eigenvectors of a tridiagonal matrix, as rows."""
    from scipy.linalg import eigh_tridiagonal

    if len(diagonal) == 1:
        return np.ones((1, 1))
    states: Floats = eigh_tridiagonal(diagonal, hopping[:-1])[1].T[:count]
    return states


@dataclass(frozen=True)
class Cylinder(Geometry):
    """Orbital j is a Gaussian ring at x = (j + ½)·2π/L."""

    perimeter: float
    name = "cylinder"
    has_real_space = True

    @property
    def spacing(self) -> float:
        """The distance between orbitals."""
        return 2 * pi / self.perimeter

    def __post_init__(self) -> None:
        object.__setattr__(self, "tau", self.spacing**2)

    def shares(self, orbitals: Ints, cut: float) -> tuple[Floats, Floats]:
        from scipy.special import erfc

        distance = (orbitals + 0.5 - cut) * self.spacing
        return erfc(distance) / 2, erfc(-distance) / 2

    def widest(self, filled: range, bond: int) -> int:
        reach = ceil(_FELT_DISTANCE / self.spacing)
        return min(max(super().widest(filled, bond), bond - reach), bond + reach)

    def girth(self, orbitals: int | None) -> float:
        # A cylinder much wider than its droplet is long is the annulus.
        return min(self.perimeter, super().girth(orbitals)) if orbitals else self.perimeter

    def _log_density(self, j: Ints, x: Floats) -> Floats:
        return -((x - (j + 0.5) * self.spacing) ** 2) - log(self.perimeter * sqrt(pi))

    def extent(self, orbitals: int, periodic: bool) -> tuple[float, float]:
        margin = 0.0 if periodic else _MARGIN
        return -margin, orbitals * self.spacing + margin

    def longest_hop(self, orbitals: int | None) -> int:
        reach = ceil(ORBITAL_REACH / self.spacing)
        return reach if orbitals is None else min(reach, (orbitals - 1) // 2)

    def pair_range(self, highest: int) -> int:
        """The separation in orbitals beyond which pseudopotentials up to V_highest do nothing."""
        return ceil(sqrt(2) * (sqrt(2 * highest + 1) + ORBITAL_REACH) / self.spacing)

    def pair_states(self, total: int, highest: int) -> tuple[Ints, Floats]:
        reach, step = self.pair_range(highest) // 2 + 1, sqrt(2) * self.spacing
        a = np.arange(total // 2 - reach, total // 2 + reach + 2)
        x = step * (a - total / 2)
        hermite = [np.zeros_like(x), np.exp(-(x**2) / 2) / pi**0.25]
        for m in range(highest):
            hermite.append(sqrt(2 / (m + 1)) * x * hermite[-1] - sqrt(m / (m + 1)) * hermite[-2])
        return a, sqrt(step) * np.array(hermite[1:])


@dataclass(frozen=True)
class Sphere(Geometry):
    """Orbital 0 is at the north pole; there is one orbital more than flux quanta."""

    orbitals: int
    name = "sphere"

    @property
    def has_real_space(self) -> bool:
        """A sphere of one orbital has no size."""
        return self.orbitals > 1

    @property
    def radius(self) -> float:
        """√(N_φ/2)."""
        return sqrt((self.orbitals - 1) / 2)

    def log_weight(self, orbital: int) -> float:
        middle = 2 * lgamma((self.orbitals + 1) / 2)
        return (lgamma(orbital + 1) + lgamma(self.orbitals - orbital) - middle) / 2

    def shares(self, orbitals: Ints, cut: float) -> tuple[Floats, Floats]:
        from scipy.special import betainc

        north, south, area = orbitals + 1, self.orbitals - orbitals, cut / self.orbitals
        return betainc(north, south, area), betainc(south, north, 1 - area)

    def _log_density(self, j: Ints, x: Floats) -> Floats:
        from scipy.special import gammaln, xlogy

        flux, south = self.orbitals - 1, np.sin(x / self.radius / 2) ** 2
        norms = gammaln(flux + 2) - gammaln(j + 1) - gammaln(flux - j + 1) - log(2 * pi * flux)
        logs: Floats = norms + xlogy(j, south) + xlogy(flux - j, 1 - south)
        return logs

    def extent(self, orbitals: int, periodic: bool) -> tuple[float, float]:
        return 0.0, pi * self.radius

    def girth(self, orbitals: int | None) -> float:
        return 2 * pi * self.radius

    def area(self, orbitals: int) -> float:
        return 2 * pi * (orbitals - 1)

    def pair_states(self, total: int, highest: int) -> tuple[Ints, Floats]:
        flux = self.orbitals - 1
        a = np.arange(max(total - flux, 0), min(total, flux) + 1)
        b = total - a
        # −2 L₁·L₂, which grows with m.
        diagonal = -2.0 * (a - flux / 2) * (b - flux / 2)
        hopping = -np.sqrt((a + 1.0) * (flux - a) * b * (flux - b + 1))
        return a, _eigenstates(diagonal, hopping, highest + 1)


@dataclass(frozen=True)
class Disk(Geometry):
    """Orbital j is a ring of radius √(2j)."""

    orbitals: int
    name = "disk"
    has_real_space = True

    def log_weight(self, orbital: int) -> float:
        # The linear term makes the weights level at the droplet's middle, and so the logs small.
        middle = self.orbitals / 2
        return (lgamma(orbital + 1) - lgamma(middle + 1) - (orbital - middle) * log(middle)) / 2

    def shares(self, orbitals: Ints, cut: float) -> tuple[Floats, Floats]:
        from scipy.special import gammainc, gammaincc

        return gammainc(orbitals + 1, cut), gammaincc(orbitals + 1, cut)

    def _log_density(self, j: Ints, x: Floats) -> Floats:
        from scipy.special import gammaln, xlogy

        logs: Floats = xlogy(j, x**2 / 2) - x**2 / 2 - gammaln(j + 1) - log(2 * pi)
        return logs

    def extent(self, orbitals: int, periodic: bool) -> tuple[float, float]:
        return 0.0, sqrt(2 * orbitals) + _MARGIN

    def widest(self, filled: range, bond: int) -> int:
        # Levels rise outwards, and fall again within about two magnetic lengths of the edge.
        radius = min(sqrt(2 * bond) + _FELT_DISTANCE, sqrt(2 * filled.stop) - 1.5)
        return max(round(radius**2 / 2), super().widest(filled, bond))

    def girth(self, orbitals: int | None) -> float:
        return 2 * pi * sqrt(2 * self.orbitals)

    def longest_hop(self, orbitals: int | None) -> int:
        return (self.orbitals - 1) // 2

    def pair_states(self, total: int, highest: int) -> tuple[Ints, Floats]:
        a = np.arange(total + 1)
        return a, _eigenstates(np.zeros(len(a)), -np.sqrt((a + 1.0) * (total - a)), highest + 1)
