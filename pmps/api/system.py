"""What is to be computed on, and how. Both are plain values, checked as they are made."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields
from fractions import Fraction
from functools import partial
from itertools import chain
from os import PathLike
from typing import Any, Self

from pmps.api.quasihole_arguments import check_channel, check_quasiholes
from pmps.arguments import (
    file_path,
    fraction,
    instance_of,
    one_of,
    plain,
    real_number,
    several,
    text,
    whole_number,
)
from pmps.constants import SMALLEST_CUTOFF
from pmps.errors import InputError
from pmps.linalg.kernel import KERNELS
from pmps.mps.geometry import GEOMETRIES
from pmps.naming import named
from pmps.parallel.communicators import check_communicator, portable
from pmps.states.patterns import LONGEST_PATTERN, parse_pattern
from pmps.states.species import format_contents, has_letters, parse_letters
from pmps.states.state import State

Check = Callable[[str, Any], Any]
"""Takes an argument's name for messages and its value, and gives the plain value."""

_FLATTEST_ANGLE = 0.01

check_perimeter: Check = partial(real_number, lowest=0.5, highest=1e4)


def check_tolerance(tolerance: float) -> float:
    """Rounding allows no less than this."""
    return real_number(named("tolerance"), tolerance, 1e-10)


def normalise(frozen: Any, **checks: Check) -> None:
    """Replace some fields of a frozen dataclass by their checked values. None may be a default."""
    defaults = {own.name: own.default for own in fields(frozen)}
    for name, check in checks.items():
        if (value := getattr(frozen, name)) is not None or defaults[name] is not None:
            object.__setattr__(frozen, name, check(named(name), value))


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


@dataclass(frozen=True, kw_only=True)
class Options:
    """How a system's calls are carried out. None of it changes a result.

    Parameters
    ----------
    operator : {"blocks", "assembled"}
        How the transfer matrix is applied. "assembled" forms it as a sparse matrix, for a small
        P_max.
    solver : {"auto", "scipy", "slepc"}
        The default is SLEPc under ``mpirun``, and else SciPy.
    slepc_options : str, sequence or mapping
        SLEPc's own options, such as "-eps_monitor".
    kernel : {"auto", "dense", "portable", "avx2", "avx512"}
        The code that applies the MPS's blocks. The default is the fastest that this machine runs.
    threads : int, optional
        Those of each rank. The default is its share of the cores.
    memory_bytes : int, optional
        The limit over all ranks. The default is what the machine or the job allows.
    checkpoint : path, optional
        A file in which the run keeps its progress, and from which it resumes.
    checkpoint_every : float
        The seconds between two checkpoints.
    max_hours : float
        A run that would take longer is refused.
    comm : mpi4py.MPI.Comm, optional
        The ranks that take part. The default is all.

    Examples
    --------
    >>> options = pmps.Options(threads=1, memory_bytes=2e9)
    >>> pmps.oes(pmps.System("laughlin", particles=4, options=options)).run["threads"]
    1
    """

    operator: str = "blocks"
    solver: str = "auto"
    slepc_options: Sequence[str] = ()
    kernel: str = "auto"
    threads: int | None = None
    memory_bytes: int | None = None
    checkpoint: str | PathLike[str] | None = None
    checkpoint_every: float = 1800.0
    max_hours: float = 48.0
    comm: Any = field(default=None, compare=False)

    def __post_init__(self) -> None:
        normalise(
            self,
            operator=partial(one_of, choices=("blocks", "assembled")),
            solver=partial(one_of, choices=("auto", "scipy", "slepc")),
            slepc_options=_words,
            kernel=partial(one_of, choices=KERNELS),
            threads=partial(whole_number, lowest=1, highest=4096),
            memory_bytes=lambda what, size: int(real_number(what, size, 1)),
            checkpoint=_path,
            max_hours=lambda what, h: math.inf if str(h) == "inf" else real_number(what, h, 0),
            checkpoint_every=partial(real_number, lowest=0),
        )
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


@dataclass(frozen=True)
class System:
    """A model state on a surface: what every measurement takes.

    By default the surface is the infinite cylinder. With `particles` it is a finite droplet, or the
    torus. Lengths are in magnetic lengths.

    Parameters
    ----------
    state : str or State
        A name such as "laughlin", "moore-read", "read-rezayi", "jack:r=5" or "halperin:m=3,n=1", or
        a theory of your own.
    filling : str or Fraction, optional
        Such as "1/5". It decides between fermions and bosons. The default is the state's usual
        fermionic one.
    root : str or sequence, optional
        The root pattern, such as "0110". On the infinite cylinder it is the unit cell that starts
        at the cut, and for a droplet the whole pattern.
    sector : str, optional
        The topological sector by its name, as `info` lists them. The default is the vacuum.
    perimeter : float, optional
        That of the cylinder or the torus.
    p_max : int or "auto", optional
        The truncation: the highest descendant level on a bond. The default is 10 on the infinite
        cylinder, and the exact state for a droplet. "auto" raises it until a call's `tolerance` is
        met.
    particles : int, optional
        The number of particles of a finite state.
    geometry : {"cylinder", "sphere", "disk", "annulus", "torus"}, optional
        The default is the cylinder if there is a perimeter, and else the sphere; for
        `amplitudes` it is then the annulus, whose orbitals aren't normalised.
    cutoff : float, optional
        Keep only the Schmidt states of a weight above this, such as 1e-10. It makes a large `p_max`
        affordable on the infinite cylinder.
    quasiholes : sequence, optional
        Pinned quasiholes, each as (x, y) or (type, x, y). On the sphere the place is (θ, φ).
    channel : str, optional
        What non-Abelian quasiholes fuse to.
    aspect_ratio : float, optional
        In place of `perimeter`: the torus's other side over its perimeter, or a cylinder droplet's
        perimeter over its length.
    angle : float, optional
        The angle between the torus's sides, in units of π. The default, 0.5, is a rectangle.
    flux : float, optional
        The flux quanta through the torus.
    sz : float or str, optional
        (N_up − N_down)/2 of a droplet of two species. The default is the ground state's.
    options : Options, optional
        How the calls run: threads, memory, checkpoints and so on.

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

    state: str | State
    _: KW_ONLY
    filling: str | Fraction | None = None
    root: str | Sequence[int] | None = None
    sector: str | None = None
    perimeter: float | None = None
    p_max: int | str | None = None
    particles: int | None = None
    geometry: str | None = None
    cutoff: float | None = None
    quasiholes: Sequence[Any] = ()
    channel: str | None = None
    aspect_ratio: float | None = None
    angle: float | None = None
    flux: float | None = None
    sz: str | float | Fraction | None = None
    options: Options = field(default_factory=Options)

    def __post_init__(self) -> None:
        normalise(
            self,
            state=_state,
            filling=_text_or(fraction),
            root=_text_or(_root),
            sector=text,
            perimeter=check_perimeter,
            p_max=_p_max,
            particles=partial(whole_number, lowest=1),
            geometry=partial(one_of, choices=GEOMETRIES),
            cutoff=_cutoff,
            quasiholes=check_quasiholes,
            channel=check_channel,
            aspect_ratio=partial(real_number, lowest=1e-3, highest=1e3),
            angle=_angle,
            sz=fraction,
            flux=partial(real_number, lowest=-1e3, highest=1e3),
            options=lambda what, given: (
                Options() if given is None else instance_of(what, given, Options)
            ),
        )

    def __setstate__(self, state: Mapping[str, Any]) -> None:
        _restore(self, state)


def _restore(value: Any, state: Mapping[str, Any]) -> None:
    """An earlier release's pickle has other fields, and values that aren't normalised."""
    value.__init__(**{own.name: state[own.name] for own in fields(value) if own.name in state})


def has_quasiholes(system: object) -> bool:
    """Whether a call's argument, which isn't checked yet, is a system with pinned quasiholes."""
    return isinstance(system, System) and bool(system.quasiholes)


def is_torus(system: object) -> bool:
    """The same for a system on the torus."""
    return isinstance(system, System) and system.geometry == "torus"
