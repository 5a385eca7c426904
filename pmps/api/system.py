"""What is to be computed on, and how."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from fractions import Fraction
from numbers import Integral, Real
from os import PathLike
from typing import Any

from pmps.errors import InputError
from pmps.mps.geometry import GEOMETRIES
from pmps.mps.kernel import KERNELS
from pmps.states.state import State

THINNEST, WIDEST = 0.5, 1e4


def whole_number(name: str, value: Any, lowest: int, highest: float = math.inf) -> int:
    """The value as an int, if it is one within the bounds."""
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not lowest <= int(value) <= highest
    ):
        bounds = f"of at least {lowest}" if math.isinf(highest) else f"from {lowest} to {highest}"
        raise InputError(f"{name} must be a whole number {bounds}, not {value!r}")
    return int(value)


def real_number(name: str, value: Any, lowest: float, highest: float = math.inf) -> float:
    """The value as a float, if it is a finite one within the bounds."""
    if (
        not isinstance(value, Real)
        or not math.isfinite(value)
        or not lowest <= float(value) <= highest
    ):
        bounds = (
            f"of at least {lowest:g}" if math.isinf(highest) else f"from {lowest:g} to {highest:g}"
        )
        raise InputError(f"{name} must be a finite number {bounds}, not {value!r}")
    return float(value)


def one_of(name: str, value: Any, choices: Sequence[str]) -> None:
    """Refuse a value that isn't among the choices."""
    if value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r}")


@dataclass(frozen=True, kw_only=True)
class Options:
    """How a run is carried out. None of it changes a result; docs/api.md lists the fields."""

    operator: str = "blocks"
    solver: str = "auto"
    slepc_options: Sequence[str] = ()
    kernel: str = "auto"
    threads: int | None = None
    memory_bytes: int | None = None
    checkpoint: str | PathLike[str] | None = None
    checkpoint_every: float = 1800.0

    def __post_init__(self) -> None:
        one_of("--operator", self.operator, ("blocks", "assembled"))
        one_of("--solver", self.solver, ("auto", "scipy", "slepc"))
        one_of("--kernel", self.kernel, KERNELS)
        real_number("--checkpoint-every", self.checkpoint_every, 0)
        if self.threads is not None:
            whole_number("--threads", self.threads, 1, 4096)
        if self.memory_bytes is not None:
            real_number("--memory", self.memory_bytes, 1)
        if isinstance(self.slepc_options, str):
            object.__setattr__(self, "slepc_options", tuple(self.slepc_options.split()))


@dataclass(frozen=True, eq=False)
class System:
    """A model state on the infinite cylinder or, with `particles`, as a finite droplet.

    A system remembers its fixed point, so a second measurement on it doesn't solve again.
    """

    state: str | State
    _: KW_ONLY
    filling: str | Fraction | None = None
    root: str | Sequence[int] | None = None
    sector: str | None = None
    perimeter: float | None = None
    p_max: int | str | None = None
    particles: int | None = None
    geometry: str | None = None
    options: Options = field(default_factory=Options)
    _memory: dict[Any, Any] = field(default_factory=dict, init=False, repr=False)

    def __post_init__(self) -> None:
        checked: dict[str, float] = {}
        if self.perimeter is not None:
            checked["perimeter"] = real_number("--perimeter", self.perimeter, THINNEST, WIDEST)
        if self.p_max not in (None, "auto"):
            checked["p_max"] = whole_number("--pmax", self.p_max, 0)
        if self.particles is not None:
            checked["particles"] = whole_number("--particles", self.particles, 1)
        if self.geometry is not None:
            one_of("--geometry", self.geometry, GEOMETRIES)
        for name, value in checked.items():
            object.__setattr__(self, name, value)
