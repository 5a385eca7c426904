"""The torus: a stretch of the cylinder whose two ends are joined, in units of the magnetic length.

One side is the cylinder's perimeter, along y. The other makes the angle θ = π·`angle` with it. With
the cylinder's orbitals χ_k, and k = j + m·N_φ, the torus has the orbitals

    φ_j = Σ_m e^{−iτ·cot θ·k²/2 + 2πi·flux·m}·χ_k.
"""

from cmath import phase
from dataclasses import dataclass
from math import ceil, pi, sin, sqrt, tan

import numpy as np

from pmps.arrays import Floats, Ints
from pmps.mps.geometry import ORBITAL_REACH, Cylinder


@dataclass(frozen=True)
class Torus(Cylinder):
    """`flux` is in flux quanta, through the hole round which the second side runs."""

    orbitals: int
    angle: float = 0.5
    flux: float = 0.0
    name = "torus"

    @staticmethod
    def perimeter_for(orbitals: int, aspect_ratio: float, angle: float) -> float:
        """The aspect ratio is the second side over the perimeter."""
        return sqrt(2 * pi * orbitals / (aspect_ratio * sin(pi * angle)))

    @property
    def length(self) -> float:
        """Along the axis."""
        return self.orbitals * self.spacing

    @property
    def aspect_ratio(self) -> float:
        """The second side over the perimeter."""
        return self.length / sin(pi * self.angle) / self.perimeter

    @property
    def slant(self) -> float:
        """cot θ."""
        return tan(pi * (0.5 - self.angle))

    @property
    def is_real(self) -> bool:
        """Whether its states have real amplitudes."""
        return self.angle == 0.5 and self.flux % 1 == 0

    def shares(self, orbitals: Ints, cut: float) -> tuple[Floats, Floats]:
        """Those of the strip from x = 0 to the cut, and of the rest. Each has two edges."""
        from scipy.special import erfc

        turns = ceil(ORBITAL_REACH / self.length) + 1
        centres = orbitals[..., None] + 0.5 + self.orbitals * np.arange(-turns, turns + 1)

        def share(start: float, stop: float) -> Floats:
            # From the tails, which keep the digits of a small share.
            apart, half = np.abs(centres - (start + stop) / 2), (stop - start) / 2
            near, far = (erfc(self.spacing * (apart + own)) for own in (-half, half))
            total: Floats = (near - far).sum(axis=-1) / 2
            return total

        return share(0, cut), share(cut, self.orbitals)

    def upright(self) -> tuple[float, float]:
        """The aspect ratio and the angle of the same torus, with its shortest loop as perimeter."""
        side = complex(self.slant, 1) * self.length / self.perimeter
        while abs(side := side - round(side.real)) < 1 - 1e-9:
            side = -1 / side
        return abs(side), phase(side) / pi
