"""What is to be computed on, and how. Both are plain values, checked as they are made."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields
from fractions import Fraction
from functools import partial
from itertools import chain
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Self

from pmps.api.quasihole_arguments import check_channel, check_quasiholes
from pmps.arguments import (
    file_path,
    fraction,
    instance_of,
    one_of,
    plain,
    real_number,
    several,
    switch,
    text,
    whole_number,
)
from pmps.constants import EXAMPLE_STATES, SMALLEST_CUTOFF
from pmps.declarations import Argument, Check, documented, normalise
from pmps.errors import InputError
from pmps.flag_values import level_or_auto, real, size, whole
from pmps.linalg.kernel import KERNELS
from pmps.mps.geometry import GEOMETRIES
from pmps.parallel.communicators import check_communicator, portable
from pmps.states.patterns import LONGEST_PATTERN, parse_pattern
from pmps.states.species import format_contents, has_letters, parse_letters
from pmps.states.state import State

_FLATTEST_ANGLE = 0.01

check_perimeter: Check = partial(real_number, lowest=0.5, highest=1e4)


def _words(what: str, options: Any) -> tuple[str, ...]:
    """'-eps_ncv 30', ['-eps_ncv', 30] or {'-eps_ncv': 30}."""
    if isinstance(options := plain(options), str):
        return tuple(options.split())
    if isinstance(options, Mapping):
        options = chain.from_iterable(options.items())
    return tuple(str(word) for word in several(what, options, 1000) if word is not None)


def _path(what: str, path: Any) -> str | PathLike[str] | None:
    if path is False:
        return None
    checked = file_path(what, path)
    return plain(path) if isinstance(plain(path), str) else checked


def _hours(what: str, hours: Any) -> float:
    return math.inf if str(hours) == "inf" else real_number(what, hours, 0)


@documented
@dataclass(frozen=True, kw_only=True)
class Options:
    """How a system's calls are carried out. None of it changes a value.

    Examples
    --------
    >>> options = pmps.Options(threads=1, memory_bytes=2e9)
    >>> pmps.oes(pmps.System("laughlin", particles=4, options=options)).run["threads"]
    1
    """

    operator: Annotated[
        str,
        Argument(
            'How the transfer matrix is applied: in "blocks", or for a small P_max "assembled" as '
            "a sparse matrix.",
            partial(one_of, choices=("blocks", "assembled")),
            "FORM",
        ),
    ] = "blocks"
    solver: Annotated[
        str,
        Argument(
            '"scipy" or "slepc". By default, SLEPc under mpirun; one process takes pmps\'s own '
            "solver, and SciPy's for small problems.",
            partial(one_of, choices=("auto", "scipy", "slepc")),
            "NAME",
        ),
    ] = "auto"
    slepc_options: Annotated[
        Sequence[str], Argument('SLEPc\'s own options, such as "-eps_monitor".', _words)
    ] = ()
    kernel: Annotated[
        str,
        Argument(
            'What applies the MPS\'s blocks: "dense", "portable", "avx2" or "avx512". By default, '
            "the fastest that this machine runs.",
            partial(one_of, choices=KERNELS),
            "NAME",
        ),
    ] = "auto"
    threads: Annotated[
        int | None,
        Argument(
            "Those of each rank. By default, its share of the cores.",
            partial(whole_number, lowest=1, highest=4096),
            "N",
            whole,
        ),
    ] = None
    memory_bytes: Annotated[
        int | None,
        Argument(
            "The limit over all ranks. By default, what the machine or the job allows.",
            lambda what, count: int(real_number(what, count, 1)),
            "16GB",
            size,
        ),
    ] = None
    checkpoint: Annotated[
        str | PathLike[str] | None,
        Argument(
            "A file in which the run keeps its progress, and from which it resumes.",
            _path,
            "PATH",
            Path,
        ),
    ] = None
    checkpoint_every: Annotated[
        float,
        Argument(
            "The seconds between two checkpoints.", partial(real_number, lowest=0), "SECONDS", real
        ),
    ] = 1800.0
    max_hours: Annotated[
        float, Argument("A run that would take longer is refused.", _hours, "HOURS", real)
    ] = 48.0
    skip_rungs: Annotated[
        bool,
        Argument(
            "Save the time of the lower truncations. Most errors are then unknown.",
            switch,
            "",
        ),
    ] = False
    comm: Annotated[
        Any, Argument("The mpi4py communicator of the ranks that take part. By default, all.")
    ] = field(default=None, compare=False)

    def __post_init__(self) -> None:
        normalise(self)
        check_communicator(self.comm)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"comm": portable(self.comm)}

    def __setstate__(self, state: Mapping[str, Any]) -> None:
        _restore(self, state)

    # A copy stays in this process, so it keeps the communicator that a pickle can't hold.
    def __copy__(self) -> Self:
        return self

    def __deepcopy__(self, _: object) -> Self:
        return self


def _state(what: str, state: Any) -> str | State:
    if not isinstance(state := plain(state), str | State):
        raise InputError(
            f"{what} must be a name such as 'laughlin', or a pmps.State, not {state!r}"
        )
    return state


def _text_or(check: Check) -> Check:
    """Text is kept as it was written, and read when the system is used."""
    return lambda what, value: plain(value) if isinstance(plain(value), str) else check(what, value)


def _root(_: str, root: Any) -> str | Sequence[int]:
    root = several("a pattern", root, LONGEST_PATTERN) if isinstance(root, Iterable) else root
    return format_contents(parse_letters(root), 2) if has_letters(root) else parse_pattern(root)


def _p_max(what: str, value: Any) -> int | str:
    return "auto" if str(value) == "auto" else whole_number(what, value, 0)


def _cutoff(what: str, value: Any) -> float:
    cutoff = real_number(what, value)
    if not 0 < cutoff < 1:
        raise InputError(
            f"{what} is a Schmidt weight, so it must lie between 0 and 1, such as 1e-10, and not "
            f"{cutoff:g}. Drop it to keep all states"
        )
    if cutoff < SMALLEST_CUTOFF:
        raise InputError(
            f"{what} is below what rounding allows: the weights add up to 1, and one of "
            f"{cutoff:g} is lost in that sum. Take at least {SMALLEST_CUTOFF:g}, or drop it"
        )
    return cutoff


def _angle(what: str, value: Any) -> float:
    angle = real_number(what, value)
    if not _FLATTEST_ANGLE <= angle <= 1 - _FLATTEST_ANGLE:
        raise InputError(
            f"{what} is the angle between the torus's sides in units of π, so 0.5 is a rectangle, "
            f"and 0 and 1 are degenerate. Take one from {_FLATTEST_ANGLE} to "
            f"{1 - _FLATTEST_ANGLE}, not {angle:g}"
        )
    return angle


def _options(what: str, options: Any) -> Options:
    return Options() if options is None else instance_of(what, options, Options)


@documented
@dataclass(frozen=True)
class System:
    """A model state on a surface: what every measurement takes.

    By default the surface is the infinite cylinder. With `particles` it is a finite droplet, or the
    torus. Lengths are in magnetic lengths.

    Notes
    -----
    pmps remembers a system's fixed point as long as the object lives, so a second measurement on it
    doesn't solve again. A copy or a pickle holds the arguments alone.

    Examples
    --------
    >>> system = pmps.System("moore-read", perimeter=10, p_max=6)
    >>> round(pmps.oes(system).entropy, 3)
    1.131
    """

    state: Annotated[
        str | State, Argument(f"A name such as {EXAMPLE_STATES}.", _state, "STATE", common=True)
    ]
    _: KW_ONLY
    filling: Annotated[
        str | Fraction | None,
        Argument(
            "Such as 1/5. It decides between fermions and bosons. By default, the state's usual "
            "fermionic one.",
            _text_or(fraction),
            "p/q",
        ),
    ] = None
    root: Annotated[
        str | Sequence[int] | None,
        Argument(
            'The root pattern, such as "0110": on the infinite cylinder the unit cell that starts '
            "at the cut, and for a droplet the whole.",
            _text_or(_root),
            "PATTERN",
        ),
    ] = None
    sector: Annotated[
        str | None,
        Argument("The topological sector, as info names it. By default, the vacuum.", text, "NAME"),
    ] = None
    perimeter: Annotated[
        float | None,
        Argument(
            "That of the cylinder or the torus, in magnetic lengths.",
            check_perimeter,
            "L",
            real,
            common=True,
        ),
    ] = None
    p_max: Annotated[
        int | str | None,
        Argument(
            'The truncation: the highest level on a bond, or "auto" to raise it until the '
            "result has converged. By default 10 on the infinite cylinder, but auto for topology; "
            "a droplet takes the cheapest method that is right to 1e-8.",
            _p_max,
            "P",
            level_or_auto,
            common=True,
        ),
    ] = None
    particles: Annotated[
        int | None,
        Argument(
            "Their number, which makes the state finite.",
            partial(whole_number, lowest=1),
            "N",
            whole,
            common=True,
        ),
    ] = None
    geometry: Annotated[
        str | None,
        Argument(
            '"cylinder", "sphere", "disk", "annulus" or "torus". By default the cylinder if there '
            "is a `perimeter`, and else the sphere, or for amplitudes the annulus.",
            partial(one_of, choices=GEOMETRIES),
            "NAME",
            str.lower,
            common=True,
        ),
    ] = None
    cutoff: Annotated[
        float | None,
        Argument(
            "Keep only the Schmidt states of a weight above this, such as 1e-10. It makes a large "
            "`p_max` affordable.",
            _cutoff,
            "W",
            real,
        ),
    ] = None
    quasiholes: Annotated[
        Sequence[Any],
        Argument(
            "Where quasiholes are pinned: each at x, y, or on the sphere at θ, φ. A type may come "
            "first; by default it is the elementary one.",
            check_quasiholes,
            "[TYPE@]X,Y",
            repeats=True,
        ),
    ] = ()
    channel: Annotated[
        str | None, Argument("What non-Abelian quasiholes fuse to.", check_channel, "NAME")
    ] = None
    aspect_ratio: Annotated[
        float | None,
        Argument(
            "In place of `perimeter`: the torus's other side over its perimeter, by default 1, or "
            "a cylinder droplet's perimeter over its length.",
            partial(real_number, lowest=1e-3, highest=1e3),
            "R",
            real,
        ),
    ] = None
    angle: Annotated[
        float | None,
        Argument("That between the torus's sides, over π. By default 0.5.", _angle, "A", real),
    ] = None
    flux: Annotated[
        float | None,
        Argument(
            "The flux quanta through the torus.",
            partial(real_number, lowest=-1e3, highest=1e3),
            "F",
            real,
        ),
    ] = None
    sz: Annotated[
        str | float | Fraction | None,
        Argument(
            "(N_up − N_down)/2 of a finite state of two species. By default, the ground state's.",
            fraction,
            "S_Z",
        ),
    ] = None
    options: Annotated[
        Options, Argument("How the calls run: threads, memory, checkpoints and so on.", _options)
    ] = field(default_factory=Options)

    def __post_init__(self) -> None:
        normalise(self)

    def __setstate__(self, state: Mapping[str, Any]) -> None:
        _restore(self, state)


def _restore(value: Any, state: Mapping[str, Any]) -> None:
    """An earlier release's pickle has other fields, and values that aren't normalised."""
    value.__init__(**{own.name: state[own.name] for own in fields(value) if own.name in state})
