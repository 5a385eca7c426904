"""Operators and interactions as users write them, turned into plain values."""

from collections.abc import Iterable, Set
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from pmps.arguments import one_of, plain, real_number, several, whole_number
from pmps.errors import InputError
from pmps.measure.interactions import Coulomb, Hamiltonian, Pseudopotentials
from pmps.naming import named
from pmps.states.species import SPECIES

COULOMB = "coulomb"
CHANGES = {"create": (1,), "annihilate": (-1,), "number": (1, -1)}
"""What each operator does to an orbital's occupation, from left to right."""

_MOST_OPERATORS = 100_000
_HIGHEST_PSEUDOPOTENTIAL, _HIGHEST_LANDAU_LEVEL = 500, 30
_THICKEST, _FARTHEST_GATE = 20.0, 100.0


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
        name, orbital = (
            one_of("an operator", name, tuple(CHANGES)),
            whole_number("an orbital", orbital),
        )
        checked.append((name, orbital, *(one_of("a species", own, SPECIES) for own in species)))
    return tuple(checked)


def find_hamiltonian(
    interaction: Any,
    landau_level: int,
    thickness: float,
    gate_distance: float | None,
    layer_distance: float,
    interlayer: Any,
) -> Hamiltonian:
    """From the arguments of `pmps.energy`."""
    potentials = _potentials(named("interaction"), interaction)
    between = None if interlayer is None else _potentials(named("interlayer"), interlayer)
    coulomb = _coulomb(landau_level, thickness, gate_distance, layer_distance)
    if between is not None and COULOMB in (potentials, between):
        raise InputError(
            f"{named('interlayer')} takes pseudopotentials, beside those of "
            f"{named('interaction')}; for the Coulomb interaction, give {named('layer_distance')}"
        )
    if isinstance(potentials, str):
        within = replace(coulomb, layer_distance=0.0)
        return Hamiltonian(within, None if within == coulomb else coulomb)
    if shaping := [name for name, value in asdict(coulomb).items() if value]:
        raise InputError(
            f"{named(shaping[0])} shapes the Coulomb interaction, and pseudopotentials already "
            "hold all that; drop one or the other"
        )
    return Hamiltonian(
        Pseudopotentials(potentials),
        Pseudopotentials(between) if isinstance(between, dict) else None,
    )


def _coulomb(
    landau_level: int, thickness: float, gate_distance: float | None, layer_distance: float
) -> Coulomb:
    thickness = real_number(named("thickness"), thickness, 0, _THICKEST)
    if gate_distance is not None:
        what = f"{named('gate_distance')}, which counts from the layer's middle,"
        gate_distance = real_number(what, gate_distance, max(thickness / 2, 0.01), _FARTHEST_GATE)
    if layer_distance := real_number(named("layer_distance"), layer_distance, 0, _FARTHEST_GATE):
        if gate_distance is not None:
            raise InputError(
                f"a gate would screen two layers differently; drop {named('gate_distance')}"
            )
        if layer_distance < thickness:
            raise InputError(
                f"{named('layer_distance')} counts between the layers' middles, so these would "
                f"overlap; take at least the {named('thickness')}"
            )
    level = whole_number(named("landau_level"), landau_level, 0, _HIGHEST_LANDAU_LEVEL)
    return Coulomb(level, thickness, gate_distance, layer_distance)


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
