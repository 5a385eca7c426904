"""The surfaces and their orbitals, in units of the magnetic length.

Orbital j is N_j·z^j times a weight. A normalised state thus has a factor 1/N_j for each particle.
On the cylinder the MPS gets that from e^{−τL₀} instead, which is the same on every orbital.
"""

from dataclasses import dataclass
from math import lgamma, log, pi

import numpy as np

from pmps.arrays import Floats, Ints
from pmps.errors import InputError

GEOMETRIES = ("cylinder", "sphere", "disk", "annulus")


class Geometry:
    """The thin annulus, whose orbitals are left unnormalised, and the base of the others."""

    name = "annulus"
    tau = 0.0

    def log_weight(self, orbital: int) -> float:
        """ln(1/N_j), up to a term linear in j, which no state of fixed momentum can see."""
        return 0.0

    def shares(self, orbitals: Ints, cut: float) -> tuple[Floats, Floats]:
        """The probability that each orbital lies before, and behind, a line `cut` orbitals in."""
        raise InputError(
            "the annulus has unnormalised orbitals and no real space; take --geometry cylinder, "
            "sphere or disk"
        )


@dataclass(frozen=True)
class Cylinder(Geometry):
    """Orbital j is a Gaussian ring at x = j·2π/L."""

    perimeter: float
    name = "cylinder"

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


@dataclass(frozen=True)
class Sphere(Geometry):
    """Orbital 0 is at the north pole; there is one orbital more than flux quanta."""

    orbitals: int
    name = "sphere"

    @property
    def radius(self) -> float:
        """√(N_φ/2)."""
        return float(np.sqrt((self.orbitals - 1) / 2))

    def log_weight(self, orbital: int) -> float:
        middle = 2 * lgamma((self.orbitals + 1) / 2)
        return (lgamma(orbital + 1) + lgamma(self.orbitals - orbital) - middle) / 2

    def shares(self, orbitals: Ints, cut: float) -> tuple[Floats, Floats]:
        from scipy.special import betainc

        north, south, area = orbitals + 1, self.orbitals - orbitals, cut / self.orbitals
        return betainc(north, south, area), betainc(south, north, 1 - area)


@dataclass(frozen=True)
class Disk(Geometry):
    """Orbital j is a ring of radius √(2j)."""

    orbitals: int
    name = "disk"

    def log_weight(self, orbital: int) -> float:
        # The linear term makes the weights level at the droplet's middle, and so the logs small.
        middle = self.orbitals / 2
        return (lgamma(orbital + 1) - lgamma(middle + 1) - (orbital - middle) * log(middle)) / 2

    def shares(self, orbitals: Ints, cut: float) -> tuple[Floats, Floats]:
        from scipy.special import gammainc, gammaincc

        return gammainc(orbitals + 1, cut), gammaincc(orbitals + 1, cut)
