"""The torus: a stretch of the cylinder whose two ends are joined, in units of the magnetic length.

One side is the cylinder's perimeter, along y. The other makes the angle θ = π·`angle` with it. With
the cylinder's orbitals χ_k, and k = j + m·N_φ, the torus has the orbitals

    φ_j = Σ_m e^{−iτ·cot θ·k²/2 + 2πi·flux·m}·χ_k.
"""

from dataclasses import dataclass
from math import pi, sin, sqrt, tan

from pmps.mps.geometry import Cylinder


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
