"""The results: frozen dataclasses of arrays.

How a result is shown, drawn and saved is no business of this layer. pmps.io supplies those three
by registering them with the hooks below.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from functools import singledispatch
from os import PathLike
from typing import Any, ClassVar

import numpy as np

from pmps.arrays import Complexes, Floats, Ints
from pmps.errors import InputError

Strings = np.ndarray
Flags = np.ndarray


@singledispatch
def show(result: object, html: bool) -> str:
    """Hook: the result as a table."""
    raise NotImplementedError


@singledispatch
def draw(result: object, axes: Any, charge: int) -> Any:
    """Hook: draw the result."""
    raise NotImplementedError


@singledispatch
def write(result: object, path: str | PathLike[str]) -> None:
    """Hook: save the result."""
    raise NotImplementedError


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result:
    """What all results have: what was asked, how the run went, and its warnings."""

    kind: ClassVar[str]
    parameters: Mapping[str, Any] = field(default_factory=dict)
    run: Mapping[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    def plot(self, ax: Any = None, *, charge: int = 0) -> Any:
        """Draw on a Matplotlib axis, or on a new one, and return it. `charge` is for spectra."""
        return draw(self, ax, charge)

    def save(self, path: str | PathLike[str]) -> None:
        """Write a file, in the format that its ending names. Under MPI, call it on all ranks."""
        write(self, path)

    def __repr__(self) -> str:
        return show(self, False)

    def _repr_html_(self) -> str:
        return show(self, True)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Spectrum(Result):
    """Entanglement energies ξ = −ln(weight), ascending, with their quantum numbers.

    The `block_…` arrays have an entry for each charge and momentum: the number of CFT states, and
    the ξ above which levels are lost in rounding.
    """

    kind = "spectrum"
    xi: Floats
    charge: Ints
    momentum: Ints
    field: Strings
    block_charge: Ints
    block_momentum: Ints
    block_character: Ints
    block_floor: Floats
    truncated: bool
    entropy_error: float | None = None

    @property
    def weights(self) -> Floats:
        """e^{−ξ}, normalised over the levels that are here."""
        weights = np.exp(self.xi[0] - self.xi)
        return weights / weights.sum()

    @property
    def entropy(self) -> float:
        """The von Neumann entropy."""
        return self.renyi(1)

    @property
    def floor(self) -> float:
        """The ξ up to which every level is resolved, in all blocks."""
        return float(self.block_floor.min())

    def renyi(self, order: float) -> float:
        """The Rényi entropy ln Σ weightⁿ / (1 − n), for an order 0 < n ≤ ∞."""
        if not order > 0:
            raise InputError(f"a Rényi entropy needs an order above 0, not {order}")
        return _renyi(self.xi, order)

    def by_charge(self) -> dict[int, tuple[float, float]]:
        """For each charge: its probability, and the entropy within it."""
        weights, charges = self.weights, np.unique(self.charge).tolist()
        return {
            c: (float(weights[self.charge == c].sum()), _renyi(self.xi[self.charge == c], 1))
            for c in charges
        }

    def counting(self, charge: int = 0) -> list[int]:
        """The number of resolved levels at momentum 0, 1, … of one charge."""
        top = self.block_momentum[self.block_charge == charge].max(initial=-1)
        return np.bincount(self.momentum[self.charge == charge], minlength=top + 1).tolist()


def _renyi(xi: Floats, order: float) -> float:
    excess = xi - xi[0]
    log_norm = float(np.log1p(np.exp(-excess[1:]).sum()))
    if order == 1:
        return float(np.exp(-excess - log_norm) @ excess) + log_norm
    if np.isinf(order):
        return log_norm
    return (float(np.log1p(np.exp(-order * excess[1:]).sum())) - order * log_norm) / (
        1 - order
    ) + 0.0


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Amplitudes(Result):
    """The nonzero coefficients of a droplet, the root's first.

    `rational` holds them as text, such as '-5/3', if they were computed exactly.
    """

    kind = "amplitudes"
    configuration: Strings
    amplitude: Floats
    rational: Strings | None = None
    truncated: bool

    def as_dict(self) -> dict[str, float | Fraction]:
        """The coefficients by occupation pattern; Fractions if they are exact."""
        values = self.amplitude.tolist() if self.rational is None else map(Fraction, self.rational)
        return dict(zip(self.configuration.tolist(), values))


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class TransferSpectrum(Result):
    """Eigenvalues for one orbital, relative to the leading one, by descending modulus.

    `length` is each one's correlation length, which is infinite for the leading one. `residual`
    and `error` refer to the eigenvalue of the unit cell, which is `eigenvalue ** period`.
    """

    kind = "transfer"
    eigenvalue: Complexes
    length: Floats
    ket: Strings
    bra: Strings
    charge_difference: Floats
    momentum_difference: Floats
    residual: Floats
    error: Floats
    multiplicity: Ints
    jordan: Flags
    period: int
    longest: int | None = None

    @property
    def correlation_length(self) -> float:
        """The longest correlation length, which is entry `longest`, in magnetic lengths."""
        return 0.0 if self.longest is None else float(self.length[self.longest])


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Density(Result):
    """⟨n_j⟩, and the density along a line; that is empty on the annulus."""

    kind = "density"
    occupations: Floats
    position: Floats
    density: Floats
    truncated: bool


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Correlations(Result):
    """⟨n_i n_j⟩, and the curves: two against `distance`, and S against `wavenumber`.

    On the infinite cylinder, i runs over the unit cell and the column is j − i.
    """

    kind = "correlations"
    occupations: Floats
    occupation_correlations: Floats
    distance: Floats
    pair_correlation: Floats
    propagator: Floats
    wavenumber: Floats
    structure_factor: Floats
    truncated: bool


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Scan(Result):
    """Runs over perimeters and P_max. `value` is each one's entropy or correlation length.

    For `rses`, the runs at the highest P_max have an `error`, and those that are `converged` enter
    the fit S = slope·L − topological_entropy. Elsewhere the error is NaN.
    """

    kind = "scan"
    runs: tuple[Spectrum | TransferSpectrum, ...]
    perimeter: Floats
    p_max: Ints
    value: Floats
    error: Floats
    converged: Flags
    finished: bool
    topological_entropy: float | None = None
    topological_entropy_error: float | None = None
    slope: float | None = None


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Info(Result):
    """A state's sectors, and what a run would take. Dimensions count states on a bond."""

    kind = "info"
    sector: Strings
    root: Strings
    sector_dimension: Ints
    bond_dimension: int
    full_dimension: int
    largest_block: int
    unknowns: int
    memory_bytes: int
    ranks: int
    flops_per_cell: float
