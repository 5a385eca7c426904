"""Checks users' arguments, and turns them into plain Python values.

NumPy's scalars and arrays are welcome at the door, and go no further. So whatever a result records
of its request can be saved, and compared between ranks. `what` names the argument in a message.
"""

import math
import os
import re
from collections.abc import Iterable, Sequence
from decimal import Decimal
from fractions import Fraction
from itertools import islice
from numbers import Rational, Real
from pathlib import Path
from typing import Any

import numpy as np

from pmps.errors import InputError

_FRACTION = re.compile(r"[+-]?([0-9]{1,18}(/0*[1-9][0-9]{0,17})?|[0-9]{0,9}\.[0-9]{1,18})")
_SHORT = re.compile(r"-?[0-9]+\.[0-9]{1,4}")
# Each is the largest denominator, and the relative distance allowed. Two fractions within one
# limit lie much further apart than that; the second suits single precision.
_NEAR_FRACTIONS = ((10**5, 1e-14), (500, 1e-7))


def plain(value: Any) -> Any:
    """A NumPy scalar, or an array without axes, as the Python value that it holds."""
    if isinstance(value, np.generic | np.ndarray) and value.ndim == 0:
        return float(value) if value.dtype.kind == "f" else value.item()
    return value


def _is_finite_number(value: Any) -> bool:
    if not isinstance(value, Real | Decimal):
        return False
    return isinstance(value, Rational) or math.isfinite(value)


def _bounds(lowest: float, highest: float, style: str) -> str:
    if math.isinf(highest):
        return "" if math.isinf(lowest) else f" of at least {lowest:{style}}"
    return f" from {lowest:{style}} to {highest:{style}}"


def whole_number(
    what: str, value: Any, lowest: float = -math.inf, highest: float = math.inf
) -> int:
    """The value as an int. A float will do if it is whole, as those of `np.linspace` are."""
    value = plain(value)
    whole = _is_finite_number(value) and not isinstance(value, bool) and value == int(value)
    if not whole or not lowest <= int(value) <= highest:
        bounds = _bounds(lowest, highest, "")
        raise InputError(f"{what} must be a whole number{bounds}, not {value!r}")
    return int(value)


def real_number(
    what: str, value: Any, lowest: float = -math.inf, highest: float = math.inf
) -> float:
    """The value as a finite float."""
    value = plain(value)
    if not _is_finite_number(value) or not lowest <= value <= highest or abs(value) > 1e308:
        bounds = _bounds(lowest, highest, "g")
        raise InputError(f"{what} must be a finite number{bounds}, not {value!r}")
    return float(value)


def fraction(what: str, value: Any) -> Fraction:
    """7/10, '7/10' or '0.7', exactly. A float such as 1/3 is the fraction that it rounds."""
    written, value = re.sub(r"\s*/\s*", "/", str(value).strip().replace("−", "-")), plain(value)
    if _is_finite_number(value) and isinstance(value, Rational):
        return Fraction(int(value.numerator), int(value.denominator))
    # A float with few digits, such as 0.2, means those digits, whatever its precision.
    if isinstance(value, float) and math.isfinite(value) and not _SHORT.fullmatch(written):
        for denominator, distance in _NEAR_FRACTIONS:
            near = Fraction(value).limit_denominator(denominator)
            if abs(near - value) <= distance * abs(value):
                return near
    if not _FRACTION.fullmatch(written):
        raise InputError(f"{what} {str(value)!r} is no fraction: write it as p/q, such as 2/5")
    return Fraction(written)


def switch(what: str, value: Any) -> bool:
    """The value as a bool."""
    if np.ndim(value):
        raise InputError(f"{what} must be True or False, not {value!r}")
    return bool(value)


def text(what: str, value: Any) -> str:
    """The value as a str. A whole number stands for its digits, as in sector=1."""
    value = plain(value)
    if _is_finite_number(value) and value == int(value):
        return str(int(value))
    if not isinstance(value, str):
        raise InputError(f"{what} must be a name, in quotes, not {value!r}")
    return value


def one_of(what: str, value: Any, choices: Sequence[str]) -> str:
    """The choice that the value names."""
    value = plain(value)
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{what} must be one of {', '.join(choices)}, not {value!r}")
    return choices[choices.index(value)]


def file_path(what: str, value: Any) -> Path:
    """The value as a path."""
    value = plain(value)
    if not isinstance(value, str | bytes | os.PathLike) or "\0" in os.fsdecode(value):
        raise InputError(f"{what} must be the name of a file, not {value!r}")
    return Path(os.fsdecode(value))


def several(what: str, values: Any, most: int) -> list[Any]:
    """The items of a list, an array or a generator; a single value is a list of one."""
    values = plain(values)
    if isinstance(values, str | bytes) or not isinstance(values, Iterable):
        return [values]
    items = [plain(item) for item in islice(values, most + 1)]
    if len(items) > most:
        raise InputError(f"{what} may have at most {most:,} entries")
    return items


def instance_of(what: str, value: Any, kind: type) -> Any:
    """The value, if it is of one of pmps's classes."""
    if not isinstance(value, kind):
        raise InputError(f"{what} must be a pmps.{kind.__name__}, not {value!r:.80}")
    return value
