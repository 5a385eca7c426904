"""An MPS in canonical form, which keeps charge, momentum and field, and its compression."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pmps.arguments import plain, real_number, whole_number
from pmps.arrays import Floats
from pmps.errors import InputError


class Label(NamedTuple):
    """The particles left of a bond beyond the root's, the level, and the neutral field."""

    charge: int
    momentum: int
    field: str


class SpinLabel(NamedTuple):
    """The same for two species, with the S_z left of the bond."""

    charge: int
    momentum: int
    field: str
    spin: float


AnyLabel = Label | SpinLabel
Occupation = int | tuple[int, int]
"""An orbital's particles; with two species, its ups and its downs."""


@dataclass(frozen=True, eq=False)
class CanonicalForm:
    """A right-canonical MPS, from `canonical_form`: Σ_m B^m (B^m)ᵀ = 1, read from left to right.

    A bond's states are grouped by a *label*, which has a `charge`, a `momentum` and a `field`, as a
    spectrum's levels do. With two species it also has a `spin`, and m is the pair (ups, downs).

    Attributes
    ----------
    schmidt : tuple of mappings
        ``schmidt[j][label]`` holds the Schmidt values on the bond before orbital j.
    tensors : tuple of mappings
        ``tensors[j][m, left, right]`` is the block of B^m between two labels.
    root : tuple of int
        The root's occupations.
    infinite : bool
        If so, it holds one unit cell, whose last bond is its first.
    fermionic : bool
        The particles' statistics.
    discarded : tuple of float
        The weight that compression has taken from each bond.

    Examples
    --------
    >>> form = pmps.canonical_form(pmps.System("laughlin", perimeter=10, p_max=6))
    >>> form.compress(max_dimension=5).bond_dimensions
    (5, 5, 5, 5)
    """

    schmidt: tuple[Mapping[AnyLabel, Floats], ...]
    tensors: tuple[Mapping[tuple[Occupation, AnyLabel, AnyLabel], Floats], ...]
    root: tuple[int, ...]
    infinite: bool
    fermionic: bool
    discarded: tuple[float, ...]

    @property
    def bond_dimensions(self) -> tuple[int, ...]:
        """The number of Schmidt values on each bond."""
        return tuple(sum(map(len, bond.values())) for bond in self.schmidt)

    def compress(self, cutoff: float = 0.0, max_dimension: int | None = None) -> "CanonicalForm":
        """Keep the weights above `cutoff`, and at most `max_dimension` of them on a bond.

        The result is canonical up to the weight discarded. Its Schmidt values are renormalised.
        """
        if not 0 <= (cutoff := real_number("cutoff", cutoff)) < 1:
            raise InputError(f"cutoff must be at least 0 and below 1, not {cutoff}")
        if max_dimension is not None and plain(max_dimension) != np.inf:
            max_dimension = whole_number("max_dimension", max_dimension, 1)
        schmidt, discarded = [], []
        for bond, earlier in zip(self.schmidt, self.discarded):
            weights = np.concatenate(list(bond.values())) ** 2
            order = np.argsort(-weights, kind="stable")
            count = max(min(np.count_nonzero(weights > cutoff), max_dimension or len(order)), 1)
            owners = np.repeat(np.arange(len(bond)), [len(values) for values in bond.values()])
            counts = np.bincount(owners[order[:count]], minlength=len(bond))
            norm = np.sqrt(weights[order[:count]].sum())
            schmidt.append({k: v[:n] / norm for (k, v), n in zip(bond.items(), counts) if n})
            discarded.append(earlier + (1 - earlier) * float(weights[order[count:]].sum()))
        tensors = [
            {
                (m, a, b): block[: len(left[a]), : len(right[b])]
                for (m, a, b), block in tensor.items()
                if a in left and b in right
            }
            for tensor, left, right in zip(self.tensors, schmidt, schmidt[1:])
        ]
        return replace(
            self, schmidt=tuple(schmidt), tensors=tuple(tensors), discarded=tuple(discarded)
        )
