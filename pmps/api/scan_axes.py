"""What a scan runs over: the values of each argument, their combinations, and their columns."""

from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from itertools import product
from math import prod
from typing import Any

from pmps.api.series import axis
from pmps.api.system import System
from pmps.arguments import fraction, several, whole_number
from pmps.constants import MOST_SCAN_POINTS
from pmps.declarations import Declared, declared
from pmps.errors import InputError
from pmps.flag_values import fraction_range
from pmps.naming import named

Axes = dict[str, list[Any]]
"""Each argument's values. The last argument changes fastest."""

Setting = dict[str, Any]
"""One point's value of each."""

# These change fastest, since neighbours have the most in common; a command's own do still more.
_INNERMOST = ("cutoff", "p_max", "particles", "perimeter", "quasiholes")


def numeric_arguments(kind: type) -> dict[str, Declared]:
    """Those that a scan of this command can run over, from the slowest to the fastest."""
    of_system = {own.name: own for own in declared(System)}
    outer = [name for name, own in of_system.items() if own.parse_range and name not in _INNERMOST]
    own = {own.name: own for own in declared(kind) if own.parse_range and own.name != "tolerance"}
    return {name: of_system[name] for name in (*outer, *_INNERMOST)} | own


def checked_axes(kind: Any, over: Mapping[str, Any]) -> Axes:
    """Numbers come out distinct and ascending, but cutoffs from the coarsest to the finest."""
    known = numeric_arguments(kind)
    for name in over:
        if name not in known:
            raise InputError(
                f"a scan of {kind.name} can't run over {name!r}; take any of {', '.join(known)}"
            )
    axes = {name: _values(own, over[name]) for name, own in known.items() if name in over}
    if prod(map(len, axes.values())) > MOST_SCAN_POINTS:
        raise InputError(f"a scan may have at most {MOST_SCAN_POINTS:,} points; take larger steps")
    return axes


def _values(own: Declared, values: Any) -> list[Any]:
    what, check = named(own.name), own.argument.check
    if own.name == "quasiholes":
        listed = several(what, values, MOST_SCAN_POINTS)
        places = list(dict.fromkeys(check(what, each) for each in listed))
        if len({tuple(pin[:-2] for pin in each) for each in places}) != 1 or not places[0]:
            raise InputError(
                f"a scan over {what} moves them, so each point needs the same number and types; "
                "give a list such as [[(0, 0), (d, 0)] for d in range(2, 9)]"
            )
        return places
    if own.name == "p_max":  # and not "auto"
        return list(axis(lambda _, level: whole_number(what, level, 0))(what, values))
    found: list[Any] = axis(fraction if own.parse_range is fraction_range else check)(what, values)
    return found[::-1] if own.name == "cutoff" else found


def settings(axes: Axes) -> Iterator[Setting]:
    """All combinations, in the order in which they are measured."""
    return (dict(zip(axes, values)) for values in product(*axes.values()))


def columns(points: Sequence[Setting]) -> dict[str, list[float]]:
    """Each argument at each point. Of the quasiholes, the coordinates that change."""
    found = {}
    for name, first in points[0].items():
        if name != "quasiholes":
            found[name] = [float(point[name]) for point in points]
            continue
        for index, (place, letter) in product(range(len(first)), ((-2, "x"), (-1, "y"))):
            if len(set(values := [point[name][index][place] for point in points])) > 1:
                found[f"quasihole_{index + 1}_{letter}"] = values
    return found


def recorded(name: str, values: Sequence[Any]) -> list[Any]:
    """An argument's values, as a result's parameters have them."""
    plain = float if name == "sz" else str
    return [plain(value) if isinstance(value, Fraction) else value for value in values]


def in_common(values: Sequence[Any]) -> Any:
    """What several points' parameters share. What differs is None."""
    first = values[0]
    if all(value == first for value in values):
        return first
    if all(isinstance(value, dict) for value in values):
        keys = dict.fromkeys(key for value in values for key in value)
        return {key: in_common([value.get(key) for value in values]) for key in keys}
    is_alike = all(isinstance(value, list) and len(value) == len(first) for value in values)
    if is_alike and not any(isinstance(entry, str) for entry in first):
        return [in_common(entries) for entries in zip(*values)]
    return None
