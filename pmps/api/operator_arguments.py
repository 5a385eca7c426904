"""Operators and interactions as users write them, turned into plain values."""

from collections.abc import Iterable, Set
from typing import Any

import numpy as np

from pmps.arguments import one_of, plain, real_number, several, whole_number
from pmps.errors import InputError
from pmps.measure.interactions import Coulomb, Interaction, Pseudopotentials
from pmps.naming import named

COULOMB = "coulomb"
CHANGES = {"create": (1,), "annihilate": (-1,), "number": (1, -1)}
"""What each operator does to an orbital's occupation, from left to right."""

_MOST_OPERATORS = 100_000
_HIGHEST_PSEUDOPOTENTIAL, _HIGHEST_LANDAU_LEVEL = 500, 30
_THICKEST, _FARTHEST_GATE = 20.0, 100.0


def check_operators(what: str, operators: Any) -> tuple[tuple[str, int], ...]:
    """Pairs of a name and an orbital."""
    checked = []
    for operator in several(what, operators, _MOST_OPERATORS):
        parts = several("an operator", operator, _MOST_OPERATORS)
        if len(parts) != 2:
            raise InputError(
                f'{operator!r} is no operator; {what} is a list of pairs such as [("create", 3)]'
            )
        name, orbital = parts
        if isinstance(operator, np.ndarray) and str(orbital).removeprefix("-").isdecimal():
            orbital = int(orbital)  # an array of such pairs holds text alone
        checked.append(
            (one_of("an operator", name, tuple(CHANGES)), whole_number("an orbital", orbital))
        )
    return tuple(checked)


def find_interaction(
    interaction: Any, landau_level: int, thickness: float, gate_distance: float | None
) -> Interaction:
    """From the arguments of `pmps.energy`."""
    potentials = _potentials(named("interaction"), interaction)
    thickness = real_number(named("thickness"), thickness, 0, _THICKEST)
    if gate_distance is not None:
        what = f"{named('gate_distance')}, which counts from the layer's middle,"
        gate_distance = real_number(what, gate_distance, max(thickness / 2, 0.01), _FARTHEST_GATE)
    level = whole_number(named("landau_level"), landau_level, 0, _HIGHEST_LANDAU_LEVEL)
    coulomb = Coulomb(level, thickness, gate_distance)
    if isinstance(potentials, str):
        return coulomb
    if coulomb != Coulomb():
        raise InputError(
            f"{named('landau_level')}, {named('thickness')} and {named('gate_distance')} shape the "
            "Coulomb interaction, and pseudopotentials already hold all that; drop one or the other"
        )
    return Pseudopotentials(potentials)


def _potentials(what: str, interaction: Any) -> str | dict[int, float]:
    """'coulomb', or the pseudopotentials by ascending m."""
    interaction = plain(interaction)
    if isinstance(interaction, str) and interaction.lower() == COULOMB:
        return COULOMB
    rows: list[Any] = []
    if hasattr(interaction, "items"):
        rows = list(interaction.items())
    elif isinstance(interaction, Iterable) and not isinstance(interaction, str | bytes | Set):
        rows = several(what, interaction, _HIGHEST_PSEUDOPOTENTIAL + 1)
        if not any(isinstance(row, Iterable) for row in rows):
            rows = list(enumerate(rows))
    pairs = [several(what, row, _HIGHEST_PSEUDOPOTENTIAL + 1) for row in rows]
    if not pairs or any(len(pair) != 2 for pair in pairs):
        raise InputError(
            f'{what} must be "coulomb", a list [V_0, V_1, …] or a mapping such as {{1: 1.0}}, not '
            f"{interaction!r:.80}"
        )
    potentials: dict[int, float] = {}
    for key, value in pairs:
        m = whole_number("a pseudopotential's m", key, 0, _HIGHEST_PSEUDOPOTENTIAL)
        if m in potentials:
            raise InputError(f"{what} gives V_{m} twice; keep one")
        potentials[m] = real_number(f"V_{m}", value)
    return dict(sorted(potentials.items()))
