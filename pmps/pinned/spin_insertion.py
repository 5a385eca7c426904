"""A cluster of quasiholes among two species, whose neutral part is at most a vertex operator.

Then there is no series to sum. A quasihole at w that the species s sees as (z − w)^{k_s} has the
factor Π_s (−w)^{k_s·n_s} on a bond with n_s electrons before it.
"""

from functools import cached_property
from math import prod

import numpy as np

from pmps.arrays import Numbers
from pmps.cft.spin_boson import SpinBosonFamily
from pmps.cft.spin_family import DOWN
from pmps.mps.blocks import Blocks
from pmps.pinned.arrangement import Arrangement
from pmps.pinned.insertion import Insertion
from pmps.states.species import by_species, downs_in


class SpinInsertion(Insertion):
    """That of an arrangement's cluster `index`."""

    def __init__(
        self, arrangement: Arrangement, index: int, ends: tuple[Blocks, Blocks], top: int
    ) -> None:
        super().__init__(arrangement, index, {}, top, ends, top)
        self._zeros = np.array([kind.zeros for kind in self._cluster.kinds])
        self._spins = np.array([kind.spin for kind in self._cluster.kinds])

    @cached_property
    def _spin_boson(self) -> Numbers:
        lowering, raising = self._boson(self._spins / self._arrangement.graphs[0].flip ** 0.5)
        product = raising.up_to(self._top).T @ lowering.up_to(self._top)
        return product if isinstance(product, np.ndarray) else np.asarray(product.toarray())

    def _neutral_of(self, electrons: int) -> Numbers:
        if self._spins.any():
            return self._spin_boson
        field = self._arrangement.field(self._segments[0], electrons)
        return np.eye(self._ends[0].sizes.fitting[field][self._top])

    def _factor(self, electrons: int) -> complex:
        """`apply` scales by the whole levels, of which the fields' lowest aren't the bosons'."""
        before, behind = (self._arrangement.lowest(own, electrons) for own in self._segments)
        return complex(
            self._logs @ self._zeros @ by_species(electrons) + self._centre * (before - behind)
        )

    def _sign(self, electrons: int) -> int:
        """The electrons behind it have the Klein factors of a shifted spin, which this undoes."""
        sign = 1 - 2 * int(self._zeros.sum(axis=0) @ by_species(electrons) % 2)
        downs, family = downs_in(electrons), self._cluster.path[0].family
        if not isinstance(family, SpinBosonFamily):
            return sign
        return sign * prod(
            family.klein_sign(self._arrangement.segments[own].spin + k * family.steps[DOWN], DOWN)
            for own in self._segments
            for k in range(min(downs, 0), max(downs, 0))
        )
