"""Two-body interactions, in units of e²/εℓ and of the magnetic length.

Each gives V(q), times the form factors of two particles: the interaction between guiding centres.
On the sphere and the disk it gives its pseudopotentials V_m, which mean H = Σ_m V_m Σ_pairs P_m,
with P_m the projector on the relative angular momentum m.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field
from functools import cached_property
from math import ceil, hypot, pi, sqrt
from typing import Any

import numpy as np
from scipy.special import erf, erfc, erfcx, eval_laguerre, j0, roots_legendre, zeta

from pmps.arrays import Floats
from pmps.errors import InputError
from pmps.measure.multipoles import sphere_pseudopotentials
from pmps.mps.geometry import ORBITAL_REACH, Disk, Geometry, Sphere
from pmps.mps.torus import Torus
from pmps.naming import named

_WELL_NODES, _FARTHEST_IMAGE, _TAIL_IMAGES = 48, 400.0, 20_000
_LAST_GAUSSIAN = 6.5


def gauss_nodes(count: int, stop: float) -> tuple[Floats, Floats]:
    """The nodes and the weights for an integral from 0."""
    nodes, weights = roots_legendre(count)
    return stop / 2 * (nodes + 1), stop / 2 * weights


def _laguerre_functions(highest: int, x: Floats) -> Iterator[Floats]:
    """L_m(x)·e^{−x/2} for m = 0, 1, …, scaled on the way, since each factor may overflow."""
    earlier, current, logs = np.zeros_like(x), np.ones_like(x), -x / 2
    for m in range(highest + 1):
        yield current * np.exp(logs)
        earlier, current = current, ((2 * m + 1 - x) * current - m * earlier) / (m + 1)
        scale = np.maximum(np.abs(current), 1.0)
        earlier, current, logs = earlier / scale, current / scale, logs + np.log(scale)


class Interaction(ABC):
    """What the energies need of one."""

    @property
    @abstractmethod
    def reach(self) -> float:
        """The q beyond which `projected` is lost in rounding."""

    @property
    @abstractmethod
    def strength(self) -> float:
        """The scale of the energy of two close particles."""

    @abstractmethod
    def projected(self, q: Floats) -> Floats:
        """V(q) with the form factors. At q = 0, a background may cancel it."""

    @abstractmethod
    def pseudopotentials(self, geometry: Geometry) -> Mapping[int, float]:
        """On a surface where they say all."""

    @abstractmethod
    def parameters(self) -> dict[str, Any]:
        """What a result records of it."""

    def check_fits(self, geometry: Geometry) -> None:  # noqa: B027  (most fit any surface)
        """Refuse a surface that doesn't have it."""

    def background_energy(self, geometry: Geometry, particles: float) -> float:
        """What a neutralising background adds for each particle, beside the pseudopotentials."""
        return 0.0

    def madelung_energy(self, torus: Torus) -> float:
        """That of a particle with its own images and their background."""
        return 0.0


@dataclass(frozen=True)
class Pseudopotentials(Interaction):
    """V(q) = 4π·Σ_m V_m·L_m(q²)."""

    values: Mapping[int, float]

    @property
    def reach(self) -> float:
        return sqrt(4 * max(self.values) + 2) + ORBITAL_REACH + 1

    @property
    def strength(self) -> float:
        return hypot(*self.values.values())

    def projected(self, q: Floats) -> Floats:
        functions = enumerate(_laguerre_functions(max(self.values), q**2))
        return 4 * pi * sum((self.values.get(m, 0.0) * own for m, own in functions), 0 * q)

    def pseudopotentials(self, geometry: Geometry) -> Mapping[int, float]:
        return self.values

    def parameters(self) -> dict[str, Any]:
        return {"interaction": {str(m): value for m, value in self.values.items()}}


@dataclass(frozen=True)
class Coulomb(Interaction):
    """In a square well of the width `thickness`, whose centre is `gate_distance` from a metal.

    Either makes it a sum Σ w/√(r² + a²), over the heights a between a charge and another or its
    mirror image. With a `layer_distance`, it acts between two such wells.
    """

    landau_level: int = 0
    thickness: float = 0.0
    gate_distance: float | None = None
    layer_distance: float = 0.0

    @cached_property
    def layers(self) -> tuple[Floats, Floats]:
        """The heights a, and their weights w."""
        heights: Floats = np.zeros(1)
        weights: Floats = np.ones(1)
        if self.thickness:
            u, weights = gauss_nodes(_WELL_NODES, 1.0)
            # The distribution of |z − z′| for two particles in the lowest subband.
            weights *= (1 - u) * (2 + np.cos(2 * pi * u)) + 1.5 / pi * np.sin(2 * pi * u)
            heights = u * self.thickness
        if self.layer_distance:
            apart = np.abs(self.layer_distance + np.r_[heights, -heights])
            return apart, np.r_[weights, weights] / 2
        if self.gate_distance is None:
            return heights, weights
        images = 2 * self.gate_distance + np.r_[heights, -heights]
        return np.r_[heights, images], np.r_[weights, -weights / 2, -weights / 2]

    @property
    def reach(self) -> float:
        return sqrt(8 * self.landau_level + 4) + ORBITAL_REACH

    @property
    def longest_hop(self) -> float:
        """The distance beyond which pairs that hop don't count."""
        return self.reach - 2.0

    @property
    def strength(self) -> float:
        return 1.0

    def projected(self, q: Floats) -> Floats:
        screening = sum(weight * np.exp(-q * height) for height, weight in zip(*self.layers))
        form = eval_laguerre(self.landau_level, q**2 / 2) ** 2 * np.exp(-(q**2) / 2)
        values: Floats = 2 * pi * screening * form / np.where(q > 0, q, np.inf)
        return values

    def parameters(self) -> dict[str, Any]:
        return {"interaction": "coulomb"} | {key: own for key, own in asdict(self).items() if own}

    def check_fits(self, geometry: Geometry) -> None:
        if isinstance(geometry, Sphere) and geometry.orbitals <= 2 * self.landau_level + 1:
            raise InputError(
                f"on a sphere, the Landau level {self.landau_level} has more than "
                f"{2 * self.landau_level + 1} orbitals, and this droplet has {geometry.orbitals}; "
                f"raise {named('particles')}"
            )

    def _multipoles(self, sphere: Sphere) -> Floats:
        """v_k in V = Σ v_k·P_k(cos γ), for the chord distance."""
        strength = (sphere.orbitals - 1) / 2 - self.landau_level
        heights, weights = self.layers
        rates = 2 * np.arcsinh(heights / sqrt(strength) / 2)
        decays = np.exp(-np.outer(np.arange(sphere.orbitals) + 0.5, rates))
        multipoles: Floats = decays @ weights / sqrt(strength)
        return multipoles

    def pseudopotentials(self, geometry: Geometry) -> Mapping[int, float]:
        if isinstance(geometry, Sphere):
            values = sphere_pseudopotentials(self._multipoles(geometry), self.landau_level)
            return dict(enumerate(values.tolist()))
        assert isinstance(geometry, Disk)
        highest = 2 * geometry.orbitals - 2
        q, weights = gauss_nodes(300 + int(12 * self.reach * sqrt(highest)), self.reach)
        kernel = weights * q * self.projected(q) / (2 * pi)
        return {m: float(own @ kernel) for m, own in enumerate(_laguerre_functions(highest, q**2))}

    def background_energy(self, geometry: Geometry, particles: float) -> float:
        """The disk has none."""
        if isinstance(geometry, Sphere):
            return -particles * float(self._multipoles(geometry)[0]) / 2
        return 0.0

    def image_energy(self, perimeter: float) -> float:
        """That of a particle with its own images round a cylinder, less a point charge's."""
        (heights, weights), r = self.layers, perimeter * np.arange(1, _TAIL_IMAGES)[:, None]
        return float((1 / np.hypot(r, heights) - 1 / r).sum(axis=0) @ weights)

    def filled_level_energy(self, perimeter: float) -> float:
        """On a cylinder, with each particle's images: −W(0)/2 + Σ_{n>0} (V − W)(n·L).

        W is V between guiding centres. Far away, W − V = (level + ½)·∇²V.
        """
        (heights, weights), near = self.layers, ceil(_FARTHEST_IMAGE / perimeter)
        r = perimeter * np.arange(near + _TAIL_IMAGES + 1)[:, None]
        close, far = r[: near + 1], r[near + 1 :]
        total = float((1 / np.hypot(close[1:], heights) @ weights).sum())
        q, steps = gauss_nodes(64, width := self.reach / ceil(self.reach * close[-1, 0] / 100))
        for start in np.arange(0, self.reach - width / 2, width):
            rings = j0(close * (start + q)).sum(axis=0) - 0.5
            total -= rings @ (steps * (start + q) * self.projected(start + q)) / (2 * pi)
        tail = ((far**2 - 2 * heights**2) / np.hypot(far, heights) ** 5 @ weights).sum()
        tail += weights.sum() * zeta(3, len(r)) / perimeter**3
        return total - (self.landau_level + 0.5) * float(tail)

    def madelung_energy(self, torus: Torus) -> float:
        """Ewald's sums, for a charge at each height above the lattice."""
        area, (heights, weights) = torus.length * torus.perimeter, self.layers
        split = sqrt(pi / area)
        r = _lattice_lengths(torus, _LAST_GAUSSIAN / split)[:, None]
        # The reciprocal lattice is the same one, turned and scaled.
        q, apart, z = 2 * pi * r / area, np.hypot(r, heights), split * heights
        short = (erfc(split * apart) / apart).sum(axis=0)
        x = q / (2 * split)
        waves = erfcx(x + z) * np.exp(-(x**2) - z**2) + np.exp(-q * heights) * erfc(x - z)
        long = pi / area * (waves / q).sum(axis=0)
        own = np.where(z > 0, erf(z) / np.where(z > 0, heights, 1.0), 2 * split / sqrt(pi))
        uniform = 2 * pi / area * (np.exp(-(z**2)) / (split * sqrt(pi)) - heights * erfc(z))
        return float((short + long - own - uniform) @ weights / 2)


@dataclass(frozen=True)
class Hamiltonian:
    """The interaction `within` each species, and another `between` the two if it differs."""

    within: Interaction = field(default_factory=Coulomb)
    between: Interaction | None = None

    def terms(self, species: int) -> list[tuple[Floats | None, Interaction]]:
        """Each interaction, with the weights of the pairs of species on which it acts."""
        if self.between is None:
            return [(None, self.within)]
        return [(np.eye(species), self.within), (1 - np.eye(species), self.between)]

    @property
    def interactions(self) -> list[Interaction]:
        """One or both."""
        return [self.within] if self.between is None else [self.within, self.between]

    @property
    def strength(self) -> float:
        """The larger one's."""
        return max(own.strength for own in self.interactions)

    @property
    def is_coulomb(self) -> bool:
        """Either both are, or neither."""
        return isinstance(self.within, Coulomb)

    def parameters(self) -> dict[str, Any]:
        """What a result records of it."""
        if self.between is None or self.is_coulomb:
            return self.interactions[-1].parameters()
        return self.within.parameters() | {"interlayer": self.between.parameters()["interaction"]}


def _lattice_lengths(torus: Torus, longest: float) -> Floats:
    """Of all translations that join the torus to itself, up to at least this length."""
    across, along = (
        np.arange(-ceil(longest / side) - 1, ceil(longest / side) + 2)
        for side in (torus.perimeter, torus.length)
    )
    shifts = along * torus.length * torus.slant % torus.perimeter
    lengths = np.hypot(along * torus.length, across[:, None] * torus.perimeter + shifts).ravel()
    nonzero: Floats = lengths[lengths > 0]
    return nonzero
