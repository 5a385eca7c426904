"""What a measurement will ask of its state, so that a method can be chosen and priced first."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from math import inf
from typing import NamedTuple

from pmps.measure.one_body import HopRange
from pmps.measure.pair_table import PairRange
from pmps.methods.model import Model


class Line(NamedTuple):
    """A real-space cut so many orbitals in, which splits the orbitals within `reach` of it."""

    position: float
    reach: int


@dataclass(frozen=True, kw_only=True)
class Needs:
    """Each field stands for one method of `Ket`, and most measurements set one or two.

    Orbitals count from a finite state's first, and on the infinite cylinder from the cut.
    """

    span: range | None = None
    """`expectation_values` of so many `products`, within these orbitals."""
    products: int = 1
    hops: HopRange | None = None
    """`one_body`."""
    pairs: PairRange | None = None
    """`pair_table` or `energy`."""
    cut: int | None = None
    """`orbital_spectrum`."""
    line: Line | None = None
    """`real_space_spectrum`."""
    particles: int | None = None
    """`particle_spectrum` of so many; on the infinite cylinder, 0."""
    mixture: bool = False
    """`particle_spectrum` is that of the projector on the span of the state and its partners."""
    method: str = "auto"
    """For those two spectra: "mps", "listing", or the list if it fits."""
    amplitudes: bool = False
    """`amplitudes`, or with the modes of a `configuration`, `amplitude`. They may be `exact`."""
    configuration: tuple[int, ...] | None = None
    exact: bool = False
    partners: Mapping[Hashable, Model] = field(default_factory=dict)
    """The other states that it reads, as `Ket.partners`; the dearest first."""
    overlaps: float = 0
    """The number of sweeps for their overlaps."""
    eigenvalues: int = 0
    """So many of the transfer matrix's, in each block. None has levels above `lower_p_max`."""
    lower_p_max: float = inf
    tensors: str | None = None
    """The MPS itself, "canonical" or "sparse"."""
    own_bytes: float = 0.0
    """What the measurement holds itself, on every rank."""
    tolerance: float = 0.0
    """The error that is asked of the result, if P_max is "auto"."""

    @property
    def splits_orbitals(self) -> bool:
        """Whether both parts of its cut have a share of each orbital."""
        return self.line is not None or self.particles is not None
