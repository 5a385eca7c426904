"""How many columns the sweeps will keep on each node, foreseen before any block exists.

A node's entanglement energies are taken to be log-normal, about a centre that rises with its level
and charge. The constants are a fit to the sweeps of 29 systems of nine states, with L from 12 to 40
and cutoffs from 1e-6 to 1e-13. Where a node has over 100 columns, the sum of their squares was
within a factor 1.5. The real widths are checked against the memory as they grow.
"""

from collections.abc import Collection
from math import erfc, log, sqrt
from typing import NamedTuple

from pmps.compression.crossing import MARGIN
from pmps.mps.bonds import Bonds, Node
from pmps.mps.sizes import Sizes
from pmps.states.state import shift

_USUAL_XI, _USUAL_PERIMETER = 23.0, 20.0
# A real-space cut has about the states of an orbital cut that is this much longer.
REAL_SPACE_STRETCH = 1.6


class _Fit(NamedTuple):
    """The centre's terms, with the powers of its level term; and the two scales in ln ξ."""

    by_dimension: float
    by_charge: float
    by_level: float
    level_power: float
    perimeter_power: float
    dipole_power: float
    cutoff_power: float
    spread: float


_FERMIONS = _Fit(1.67, 43.5, 32.0, 1.09, -0.92, -0.52, 0.65, 0.18)
_BOSONS = _Fit(0.0, 23.1, 35.5, 0.86, 0.25, 0.0, 0.21, 0.16)


def expected_widths(
    bonds: Bonds, nodes: Collection[Node], sizes: Sizes, perimeter: float, cutoff: float
) -> dict[Node, int]:
    """For each node of a unit cell, or of a stretch of bonds."""
    state, energy = bonds.state, bonds.energy
    fit = _FERMIONS if state.fermionic else _BOSONS
    dipole = max(float((shift(state) - 1) / state.q), 0.1)
    lowest, widths = min(map(energy, nodes)), {}
    by_level = fit.by_level * (perimeter / _USUAL_PERIMETER) ** fit.perimeter_power
    for node in nodes:
        dimension = sizes.dimension(node.field, node.level)
        centre = (
            1
            + fit.by_dimension * log(dimension)
            + fit.by_charge * max(energy(node) - node.level - lowest, 0.0) / perimeter
            + by_level * dipole**fit.dipole_power * (node.level / perimeter) ** fit.level_power
        )
        height = log(centre / _USUAL_XI) - fit.cutoff_power * log(-log(cutoff) / _USUAL_XI)
        share = erfc(height / fit.spread / sqrt(2)) / 2
        widths[node] = min(dimension, MARGIN + round(share * dimension))
    return widths
