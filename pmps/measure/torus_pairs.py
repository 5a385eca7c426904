"""Pairs on the torus, where every sum over wave vectors runs over the reciprocal lattice.

Its point (t, s) is q_y = 2π·t/L and q_x = 2π·s/length − q_y·cot θ. With R the guiding centres,

    G(q) = Σ_{i≠j} ⟨e^{iq·(R_i − R_j)}⟩
         = Σ_{a,b} e^{2πi·s·(a − b + t)/N_φ}·⟨c†_{a+t} c†_{b−t} c_b c_a⟩,

which repeats with N_φ in both t and s. An orbital that passes the seam takes the flux's phase.
"""

from dataclasses import dataclass
from functools import cached_property
from math import ceil, pi
from typing import NamedTuple, Self

import numpy as np

from pmps.arrays import Complexes, Floats, Ints, Numbers
from pmps.measure.interactions import Interaction
from pmps.measure.pair_table import PairTable, Reach, table_of
from pmps.mps.torus import Torus

# The orbitals' form factor, e^{−q²/2}, is rounding from here on.
_FORM_REACH = 9.0


class Lattice(NamedTuple):
    """Some points of the reciprocal lattice."""

    t: Ints
    s: Ints
    q_x: Floats
    q_y: Floats

    @classmethod
    def within(cls, torus: Torus, reach: float) -> Self:
        """All up to this |q|, by ascending |q|."""
        step = 2 * pi / torus.length
        hops, steps = (ceil(reach / own) + 1 for own in (torus.spacing, step))
        t, s = (own.ravel() for own in np.mgrid[-hops : hops + 1, -steps : steps + 1])
        q_y = t * torus.spacing
        s = s + np.rint(q_y * torus.slant / step).astype(int)
        q_x = s * step - q_y * torus.slant
        order = np.argsort(lengths := np.hypot(q_x, q_y).round(9), kind="stable")
        return cls(*(own[order[lengths[order] <= reach]] for own in (t, s, q_x, q_y)))

    def half(self) -> "Lattice":
        """One of each q and −q."""
        kept = np.where(self.t, self.t > 0, self.s >= 0)
        return Lattice(self.t[kept], self.s[kept], self.q_x[kept], self.q_y[kept])

    @property
    def q(self) -> Floats:
        """Their lengths."""
        lengths: Floats = np.hypot(self.q_x, self.q_y)
        return lengths


@dataclass(frozen=True, kw_only=True)
class TorusTable(PairTable):
    """As a `PairTable` it holds the pairs that stay on their orbitals. All that move are in

    swaps[α, β, t, d] = Σ ⟨c†_{a+t,α} c†_{b−t,β} c_{bβ} c_{aα}⟩, over a − b + t = d modulo N_φ.
    """

    torus: Torus
    swaps: Complexes

    @classmethod
    def of(cls, torus: Torus, matrices: Numbers, by_species: Floats, fermionic: bool) -> Self:
        """From the `matrices` of `table_of`, with orbitals modulo N_φ."""
        count = torus.orbitals
        t, d, a = np.ogrid[:count, :count, :count]
        b = (a + t - d) % count
        twist = np.exp(-2j * pi * torus.flux * ((a + t) // count + (b - t) // count))
        terms = matrices[(a + b) % count, :, :, (a + t) % count, a]
        resting = table_of(matrices, by_species, fermionic, Reach(0, count - 1))
        swaps = np.einsum("tda,tdaxy->xytd", twist, terms)
        return cls(resting.by_channel, by_species, False, fermionic, torus=torus, swaps=swaps)

    @cached_property
    def _weighted_swaps(self) -> Complexes:
        return np.tensordot(self.weights, self.swaps)

    def _pair_waves(self, lattice: Lattice) -> Floats:
        """G(q)."""
        count = self.torus.orbitals
        waves = count * np.fft.ifft(self._weighted_swaps, axis=1).real
        return waves[lattice.t % count, lattice.s % count]

    def _terms(self, interaction: Interaction) -> Floats:
        """[t, d]: the parts of ⟨H⟩/N, where H = (1/2A)·Σ_q V(q)·e^{−q²/2}·G(q)."""
        count, lattice = self.torus.orbitals, Lattice.within(self.torus, interaction.reach)
        folded = np.zeros((count, count))
        np.add.at(folded, (lattice.t % count, lattice.s % count), interaction.projected(lattice.q))
        elements = np.fft.ifft(folded, axis=1) / (4 * pi)
        terms: Floats = (elements * self._weighted_swaps).real / self.occupations.sum()
        return terms

    def energy(self, interaction: Interaction) -> float:
        """⟨H⟩/N, with each particle's energy in the field of its images and their background."""
        images = self.own_share and self.own_share * interaction.madelung_energy(self.torus)
        return float(self._terms(interaction).sum() + images)

    def oscillator_strength(self, interaction: Interaction, orders: Ints) -> Floats:
        """The f of guiding_centres.py, for the waves ρ = Σ_j e^{2πi·order·j/N_φ}·n_j."""
        count = self.torus.orbitals
        changes = np.sin(pi * np.outer(orders, np.arange(count)) / count) ** 2
        strength: Floats = -8 * np.einsum("kt,td,kd->k", changes, self._terms(interaction), changes)
        return strength

    def guiding_centre_structure_factor(self, lattice: Lattice) -> Floats:
        """ŝ. The mean density has waves only where the momentum changes by a multiple of N_φ."""
        count = self.torus.orbitals
        waves = np.fft.fft(self.by_species).T[lattice.s % count]
        bragg = (waves @ self.weights * waves.conj()).real.sum(axis=1) * (lattice.t % count == 0)
        connected = (self._pair_waves(lattice) - bragg) / self.occupations.sum()
        factor: Floats = self.own_share + connected
        return factor

    def pair_correlation(self, x: Floats, y: Floats) -> Floats:
        """g at some displacements, averaged over the first particle's position."""
        lattice = Lattice.within(self.torus, _FORM_REACH)
        waves = np.exp(-(lattice.q**2) / 2) * self._pair_waves(lattice)
        sums = np.cos(x[..., None] * lattice.q_x + y[..., None] * lattice.q_y) @ waves
        pair: Floats = sums / self.occupations.sum() ** 2 / (self.pair_share or 1.0)
        return pair
