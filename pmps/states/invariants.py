"""What the conformal field theory predicts for a state's topological data."""

from fractions import Fraction

import numpy as np

from pmps.cft.intertwiners import FieldOf
from pmps.cft.spin_boson import SpinBosonFamily
from pmps.states.lookup import default_sector
from pmps.states.quasiholes import fusion_of
from pmps.states.state import Sector, State


def central_charge(state: State) -> Fraction | None:
    """With the charge boson's 1. None if the theory doesn't give its own."""
    neutral = getattr(state.families[0], "central_charge", None)
    return 1 + Fraction(neutral) if isinstance(neutral, Fraction | int) else None


def topological_spin(state: State, sector: Sector) -> Fraction:
    """The whole conformal weight of a sector's primary, above the vacuum's."""
    charge = sector.charge - default_sector(state).charge
    return state.families[sector.family].fields[sector.field].weight + charge**2 / (2 * state.q)


def quantum_dimension(state: State, sector: Sector) -> float | None:
    """The largest eigenvalue of fusing with its field. None where the fusion rules aren't known."""
    if sector.family == 0 or isinstance(state.families[sector.family], SpinBosonFamily):
        return 1.0
    fusion, field = fusion_of(state), FieldOf(state.families[sector.family], 0)
    kind = next((own for own in fusion.types if own.field == field), None)
    if kind is None:
        return None
    products = [fusion.products(own, kind) for own in fusion.fields]
    matrix = np.array([[result in row for result in fusion.fields] for row in products], float)
    return float(np.abs(np.linalg.eigvals(matrix)).max())
