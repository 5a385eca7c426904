"""What is left of each configuration when particles are taken out of it.

Any matrix of reduced densities is the Gram matrix of such remainders. The configurations are sorted
by their keys, so each removal's keys come sorted too, and matching them is only a merge.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pmps.arrays import Floats, Ints, Numbers
from pmps.listing.wave_function import FockSpace

_ROWS_AT_ONCE = 2**15

Modes = tuple[int, ...]


class Matched(NamedTuple):
    """For each removal, the configurations that allow it; and for all those in turn, the number of
    the remainder, and the `order` in which these numbers ascend."""

    sources: Sequence[Ints]
    remainders: Ints
    order: Ints


class Removals:
    """`order` sorts the given configurations, and all other arrays are in that order.

    `counts[mode]` are the occupations, and `before[mode]` the particles in all lower modes.
    """

    def __init__(self, space: FockSpace, configurations: Ints) -> None:
        self.space, keys = space, space.keys(configurations)
        self.order = np.argsort(keys)
        self.keys, self.counts = keys[self.order], space.counts(configurations[self.order])
        self.before = np.cumsum(self.counts, axis=0, dtype=self.counts.dtype) - self.counts

    def pairs_by_total(self, period: int | None = None) -> dict[int, list[Modes]]:
        """All ascending pairs of modes, by the sum of their orbitals, modulo any `period`."""
        space, groups = self.space, dict[int, list[Modes]]()
        for first in range(space.modes):
            for second in range(first + space.fermionic, space.modes):
                total = first // space.species + second // space.species
                groups.setdefault(total % period if period else total, []).append((first, second))
        return groups

    def matched(self, removals: Sequence[Modes]) -> Matched:
        """Each removal is some ascending modes."""
        sources, keys = [], []
        for modes in removals:
            enough = [self.counts[mode] >= modes.count(mode) for mode in set(modes)]
            sources.append(np.flatnonzero(np.logical_and.reduce(enough)))
            keys.append(self.keys[sources[-1]] - self.space.mode_keys[list(modes)].sum())
        order = np.argsort(joined := np.concatenate(keys), kind="stable")
        joined, remainders = joined[order], np.zeros(len(order), np.int32)
        remainders[order[1:]] = np.cumsum(joined[1:] != joined[:-1], dtype=np.int32)
        return Matched(sources, remainders, order)

    def _factors(self, modes: Modes, sources: Ints) -> Floats:
        """The matrix elements of annihilating these modes, the lowest first."""
        factors = np.ones(len(sources))
        for gone, mode in enumerate(modes):
            if self.space.fermionic:
                factors *= 1.0 - 2.0 * ((self.before[mode][sources] + gone) & 1)
            else:
                factors *= np.sqrt(self.counts[mode][sources] - float(modes[:gone].count(mode)))
        return factors

    def gram(self, amplitudes: Numbers, removals: Sequence[Modes]) -> Numbers:
        """[g, h] = ⟨(c_g)† c_h⟩, where c_g annihilates a removal's modes, the lowest first."""
        sources, remainders, order = self.matched(removals)
        parts = [amplitudes[own] * self._factors(g, own) for g, own in zip(removals, sources)]
        rows, values = remainders[order], np.concatenate(parts)[order]
        columns = np.repeat(np.arange(len(removals), dtype=np.int32), list(map(len, parts)))[order]
        gram = np.zeros((len(removals),) * 2, amplitudes.dtype)
        count = int(rows.max(initial=-1)) + 1
        for first in range(0, count, _ROWS_AT_ONCE):
            here = slice(*np.searchsorted(rows, np.array([first, first + _ROWS_AT_ONCE], np.int32)))
            dense = np.zeros((min(_ROWS_AT_ONCE, count - first), len(removals)), values.dtype)
            dense[rows[here] - first, columns[here]] = values[here]
            gram += dense.conj().T @ dense
        return gram
