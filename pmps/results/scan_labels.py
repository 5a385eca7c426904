"""What a scan's tables and plots call the arguments that it runs over."""

from collections.abc import Mapping
from fractions import Fraction
from typing import Any

SIZES = ("perimeter", "particles")
TRUNCATIONS = ("cutoff", "p_max")

_SYMBOLS = {"perimeter": "L", "particles": "N", "p_max": "P_max", "na": "N_A", "sz": "S_z"}
_LENGTHS = ("perimeter", "thickness", "separation", "gate_distance", "layer_distance")
_ON_THE_SPHERE = {"x": "θ", "y": "φ"}


def label(name: str, parameters: Mapping[str, Any]) -> str:
    """A short one, for a column or a legend."""
    match name.split("_"):
        case ["quasihole", number, letter]:
            letter = _ON_THE_SPHERE[letter] if parameters["geometry"] == "sphere" else letter
            return f"{letter} of quasihole {number}"
    return _SYMBOLS.get(name, name.replace("_", " "))


def axis_label(name: str, parameters: Mapping[str, Any]) -> str:
    """The same with its meaning and its unit."""
    short = label(name, parameters)
    is_length = name in _LENGTHS or short.startswith(("x of", "y of"))
    unit = " / ℓ" if is_length else " / π" if name == "angle" else ""
    return (f"{name} {short}" if name in SIZES else short) + unit


def written(name: str, value: float) -> str:
    """An argument's value."""
    return str(Fraction(value).limit_denominator(10**5)) if name == "filling" else f"{value:.9g}"


def setting_of(values: Mapping[str, float], parameters: Mapping[str, Any]) -> str:
    """Such as 'thickness = 2, P_max = 8'."""
    return ", ".join(
        f"{label(name, parameters)} = {written(name, value)}" for name, value in values.items()
    )
