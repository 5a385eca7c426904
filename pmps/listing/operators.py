"""Overlaps of listed states, and what products of operators do to them."""

from collections.abc import Sequence

import numpy as np

from pmps.arrays import Ints, Numbers
from pmps.listing.coefficients import WaveFunction
from pmps.listing.spectra import row_numbers
from pmps.measure.expectations import Operator


def _product_with(bra: WaveFunction, configurations: Ints, amplitudes: Numbers) -> complex:
    modes = bra.droplet.state.species * bra.droplet.orbitals
    numbers = (row_numbers(own, modes) for own in (bra.configurations, configurations))
    _, in_bra, in_ket = np.intersect1d(next(numbers), next(numbers), return_indices=True)
    return complex(np.vdot(bra.amplitudes[in_bra], amplitudes[in_ket]))


def overlap_of(bra: WaveFunction, ket: WaveFunction) -> complex:
    """⟨bra|ket⟩."""
    return _product_with(bra, ket.configurations, ket.amplitudes)


def expectation_value(state: WaveFunction, product: Sequence[Operator]) -> complex:
    """⟨product⟩ of one that keeps the particles. Its rightmost operator acts first."""
    rows, amplitudes, kind = state.configurations, state.amplitudes, state.droplet.state
    for change, orbital, species in reversed(product):
        mode = kind.species * orbital + species
        present, before = (rows == mode).sum(axis=1), (rows < mode).sum(axis=1)
        factors = np.sqrt(present + (change > 0))
        if kind.fermionic:
            factors *= (present + change <= 1) * (-1.0) ** before
        if not (kept := factors != 0).any():
            return 0j
        rows, amplitudes = rows[kept], (factors * amplitudes)[kept]
        if change > 0:
            rows = np.sort(np.column_stack([rows, np.full(len(rows), mode, rows.dtype)]), axis=1)
        else:
            others = np.arange(rows.shape[1]) != before[kept, None]
            rows = rows[others].reshape(len(rows), -1)
    return _product_with(state, rows, amplitudes)
