"""Operators and interactions as users write them, turned into plain values."""

from collections.abc import Iterable, Set
from typing import Any

import numpy as np

from pmps.arguments import one_of, plain, real_number, several, whole_number
from pmps.errors import InputError
from pmps.states.species import SPECIES

COULOMB = "coulomb"
CHANGES = {"create": (1,), "annihilate": (-1,), "number": (1, -1)}
"""What each operator does to an orbital's occupation, from left to right."""

_MOST_OPERATORS = 100_000
_HIGHEST_PSEUDOPOTENTIAL = 500


def check_operators(what: str, operators: Any) -> tuple[tuple[Any, ...], ...]:
    """Each is a name and an orbital, and perhaps a species."""
    checked = []
    for operator in several(what, operators, _MOST_OPERATORS):
        parts = several("an operator", operator, _MOST_OPERATORS)
        if len(parts) not in (2, 3):
            raise InputError(
                f'{operator!r} is no operator; {what} is a list of pairs such as [("create", 3)]'
            )
        name, orbital, *species = parts
        if isinstance(operator, np.ndarray) and str(orbital).removeprefix("-").isdecimal():
            orbital = int(orbital)  # an array of such pairs holds text alone
        name = one_of("an operator", name, tuple(CHANGES))
        orbital = whole_number("an orbital", orbital)
        checked.append((name, orbital, *(one_of("a species", own, SPECIES) for own in species)))
    return tuple(checked)


def check_potentials(what: str, interaction: Any) -> str | dict[int, float]:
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
