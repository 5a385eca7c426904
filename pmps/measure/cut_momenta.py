"""The mean momentum on one side of an orbital cut, from its Schmidt weights.

Momentum counts in units of 2π/L from a line near the cut. Orbital j, counted from the cut, has
j + ½ − `offset`, where the offset puts that line at the symmetric point of the vacuum's root.
"""

from collections.abc import Sequence
from itertools import count, islice

import numpy as np

from pmps.results.spectrum import Spectrum
from pmps.states.patterns import Pattern, positions_of


def _moved_across(root: Pattern, particles: int, offset: float) -> float:
    """What the root's side gains if its edge moves by so many particles, to either side."""
    direction, cell = (1, root) if particles >= 0 else (-1, root[::-1])
    distances = (turn * len(cell) + j + 0.5 for turn in count() for j in positions_of(cell))
    return sum(islice(distances, abs(particles))) - direction * abs(particles) * offset


def momentum_above_root(spectrum: Spectrum, root: Pattern, offset: float) -> float:
    """⟨K⟩ of the left side, less the root's. A level's momentum counts from the densest pattern."""
    charges, which = np.unique(spectrum.charge, return_inverse=True)
    densest = np.array([_moved_across(root, charge, offset) for charge in charges.tolist()])
    return float(spectrum.weights @ (spectrum.momentum + densest[which]))


def root_momentum(root: Sequence[int], offset: float) -> float:
    """K of the root's left side, without the part that grows with its length.

    Each particle of the unit cell gives a series, which Hurwitz's ζ function sums.
    """
    u = (len(root) - 0.5 - np.array(positions_of(tuple(root)))) / len(root)
    return float((len(root) * (u**2 - u + 1 / 6) / 2 - offset * (0.5 - u)).sum())
