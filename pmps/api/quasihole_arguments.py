"""Quasiholes as users write them, turned into plain values."""

from typing import Any

import numpy as np

from pmps.arguments import plain, real_number, several, text
from pmps.errors import InputError
from pmps.naming import either

MOST_QUASIHOLES = 12

Quasihole = tuple[float, float] | tuple[str, float, float]
"""A position, which a type may precede."""


def check_quasiholes(what: str, quasiholes: Any) -> tuple[Quasihole, ...]:
    """Each is (x, y), (type, x, y), x + iy, "x,y" or "type@x,y"."""
    given = [] if quasiholes is None else several(what, quasiholes, 10**6)
    if len(given) == 2 and all(isinstance(part, int | float) for part in given):
        raise InputError(
            f"{what} is a list of positions; for one, write [({given[0]}, {given[1]})]"
        )
    if len(given) > MOST_QUASIHOLES:
        raise InputError(
            f"at most {MOST_QUASIHOLES} quasiholes can be pinned, and {len(given)} are given; drop "
            "some, or join Abelian ones into a type such as 1+2"
        )
    return tuple(map(_quasihole, given))


def _quasihole(given: Any) -> Quasihole:
    if isinstance(given, str):
        kind, at, position = given.replace("−", "-").rpartition("@")
        parts: list[Any] = [kind] * bool(at) + position.split(",")
        written = len(parts) == 2 + bool(at)
    else:
        parts = [given.real, given.imag] if isinstance(given, complex) else several("", given, 99)
        written = isinstance(given, np.ndarray) and given.dtype.kind == "U"
        if len(parts) == 2 and np.ndim(parts[1]) == 1:
            parts[1:] = list(parts[1])
        elif len(parts) == 2 and isinstance(parts[0], str) and isinstance(parts[1], complex):
            parts[1:] = parts[1].real, parts[1].imag
    try:
        if len(parts) not in (2, 3) or (isinstance(given, str) and not written):
            raise ValueError
        x, y = (real_number("", float(part) if written else part) for part in parts[-2:])
    except ValueError:
        form = either('a list such as [(0, 1.5), ("sigma", 4, 0)]', "X,Y or TYPE@X,Y, as in 0,1.5")
        raise InputError(
            f"{given!r:.60} is no position of a quasihole, which is a pair of finite numbers; "
            f"write {form}"
        ) from None
    return (text("a quasihole's type", parts[0]).strip(), x, y) if len(parts) == 3 else (x, y)


def check_channel(what: str, channel: Any) -> str:
    """A name, or the names of several fields."""
    return ",".join(text(what, part) for part in several(what, plain(channel), MOST_QUASIHOLES))
