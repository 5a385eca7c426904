"""The values of flags, read from their text."""

import argparse
import re
from collections.abc import Callable
from decimal import Decimal, InvalidOperation
from fractions import Fraction
from itertools import product
from math import inf, prod

from pmps.constants import MOST_SCAN_POINTS


def whole(text: str) -> int:
    """A whole number."""
    if not re.fullmatch(r"\s*[+-]?[0-9]{1,30}\s*", text):
        raise argparse.ArgumentTypeError(f"{text!r} is no whole number")
    return int(text)


def real(text: str) -> float:
    """A number."""
    try:
        return float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is no number; write it like 12.5") from None


def level_or_auto(text: str) -> int | str:
    """A level, or auto."""
    return "auto" if text.lower() == "auto" else whole(text)


def size(text: str) -> int:
    """Bytes, from 500M or 16GB."""
    match = re.fullmatch(r"([0-9]{1,15}\.?[0-9]*)\s*([kmgt])b?", text.strip().lower())
    if not match:
        raise argparse.ArgumentTypeError(f"{text!r} is no size; write it like 500MB or 16GB")
    return int(float(match[1]) * 1000 ** ("kmgt".index(match[2]) + 1))


def number_range(text: str) -> list[Decimal]:
    """14:22:2 with both ends, 14:22 in steps of 1, one value, or several with commas."""
    values: list[Decimal] = []
    for part in text.split(","):
        try:
            numbers = [Decimal(piece) for piece in part.split(":")]
        except InvalidOperation:
            numbers = []
        if not 1 <= len(numbers) <= 3 or not all(
            n.is_finite() and abs(n.adjusted()) < 30 for n in numbers
        ):
            raise argparse.ArgumentTypeError(
                f"{part!r} is no range of finite numbers; write it like 14:22:2"
            )
        start, stop, step = (
            (*numbers, Decimal(1))[:3] if len(numbers) > 1 else (numbers[0], numbers[0], Decimal(1))
        )
        if step <= 0 or stop < start:
            raise argparse.ArgumentTypeError(
                f"the range {part} is empty or runs backward; write it like 14:22:2"
            )
        count = int((stop - start) / step) + 1
        if len(values) + count > MOST_SCAN_POINTS:
            raise argparse.ArgumentTypeError(
                f"the range {text} has more than {MOST_SCAN_POINTS:,} points; take larger steps"
            )
        values += [start + i * step for i in range(count)]
    return values


def real_range(text: str) -> list[float]:
    """A `number_range` of floats."""
    return [float(value) for value in number_range(text)]


def renyi_orders(text: str) -> list[float]:
    """Ranges, and inf."""
    infinite = ("inf", "infinity", "∞")
    parts = text.lower().split(",")
    return [n for part in parts for n in ([inf] if part.strip() in infinite else real_range(part))]


def potentials_or_coulomb(text: str) -> str | list[float] | list[tuple[int, float]]:
    """coulomb, V_0,V_1,… or m:V_m,…."""
    if text.lower() == "coulomb":
        return text
    parts = [re.split("[:=]", part) for part in text.split(",")]
    try:
        if all(len(part) == 1 for part in parts):
            return [float(value) for (value,) in parts]
        return [(int(m.strip().lower().removeprefix("v")), float(value)) for m, value in parts]
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is no interaction; write coulomb, pseudopotentials such as 1:1.0,3:0.2, or "
            "all of them from V_0 on, such as 0,1.0,0,0.2"
        ) from None


def whole_range(text: str) -> list[int]:
    """A `number_range` of whole numbers."""
    return [whole(f"{value:f}") for value in number_range(text)]


def p_max_range(text: str) -> list[int] | list[str]:
    """A range of levels, or auto."""
    return ["auto"] if text.lower() == "auto" else whole_range(text)


def fraction_range(text: str) -> list[str]:
    """Ranges, and fractions such as 1/3 between the commas, which are checked later."""
    return [
        value
        for part in text.split(",")
        for value in ([str(Fraction(n)) for n in number_range(part)] if ":" in part else [part])
    ]


def arrangements(quasiholes: list[str]) -> list[list[str]]:
    """Every way to place quasiholes such as sigma@2:8:1,0, whose coordinates may be ranges."""
    ranges = []
    for text in quasiholes:
        kind, at, position = text.rpartition("@")
        ranges.append(
            [
                [f"{value:f}" for value in number_range(part)] if ":" in part else [part]
                for part in position.replace("−", "-").split(",")
            ]
        )
        ranges[-1][0] = [kind + at + value for value in ranges[-1][0]]
    if prod(len(own) for position in ranges for own in position) > MOST_SCAN_POINTS:
        raise argparse.ArgumentTypeError(
            f"the quasiholes have more than {MOST_SCAN_POINTS:,} positions; take larger steps"
        )
    places = (list(map(",".join, product(*position))) for position in ranges)
    return list(map(list, product(*places)))


RANGES: dict[object, Callable[[str], object]] = {
    whole: whole_range,
    real: real_range,
    level_or_auto: p_max_range,
}
"""For each reader of one number, that of a range of them."""
