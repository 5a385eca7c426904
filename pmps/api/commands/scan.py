"""Scans over perimeters and P_max, or over a braid's separation."""

from collections.abc import Callable, Iterable
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from functools import partial
from typing import Annotated, Any

from pmps.api import scan_summary
from pmps.api.command import Converging, Point, Series, Subject, check_tolerance
from pmps.api.commands import transfer
from pmps.api.commands.braid import Exchange, TypeName, check_separation
from pmps.api.commands.spectra import OrbitalCut, RealSpaceCut, WindowReach
from pmps.api.public import public
from pmps.api.series import axis, overridden
from pmps.api.system import System, check_perimeter
from pmps.arguments import one_of, whole_number
from pmps.constants import MOST_SCAN_POINTS
from pmps.declarations import Argument, Default, given
from pmps.errors import InputError
from pmps.flag_values import p_max_range, real, real_range
from pmps.measure.area_law import FitRange
from pmps.methods.model import Model
from pmps.mps.geometry import Cylinder
from pmps.naming import either, named
from pmps.results.scan import Scan

SCANNED: dict[str, Any] = {
    kind.name: kind for kind in (OrbitalCut, RealSpaceCut, transfer.EigenvalueSearch, Exchange)
}

_DEFAULT_TOLERANCE = Default(1e-3)
_ADVICE = ("better_p_max", "better_cutoff", "better_error", "too_small", "converged")
_OF_ONE_POINT = (*_ADVICE, "other_errors", "errors_unknown")


def arguments_for(command: str) -> set[str]:
    """Those of a scan that a command takes: its own, and what it is scanned over."""
    axes = ("separations",) if command == "braid" else ("perimeters", "p_maxes")
    return {"command", "on_point", *axes, *(own.name for own in fields(SCANNED[command]))}


def _function(what: str, value: Any) -> Any:
    if not callable(value):
        raise InputError(f"{what} must be a function, not {value!r}")
    return value


@dataclass(frozen=True)
class Scanning(Series[Any]):
    """Repeat a measurement on infinite cylinders of several perimeters and truncations.

    Every pair of a perimeter and a P_max is one point. A scan of "rses" also fits the area law,
    which gives the topological entanglement entropy. One of "braid" runs over separations instead.

    Returns
    -------
    Scan
        For "braid", a `BraidScan`.

    Examples
    --------
    >>> found = pmps.scan("oes", pmps.System("laughlin", p_max=6), perimeters=[8, 10])
    >>> found.value.round(2).tolist()
    [0.62, 0.9]
    """

    name, gives = "scan", Scan
    command: Annotated[
        str,
        Argument(
            '"oes", "rses", "transfer" or "braid".',
            lambda _, value: one_of("the scan's command", value, tuple(SCANNED)),
        ),
    ]
    system: Subject = field(repr=False)
    _: KW_ONLY
    perimeters: Annotated[
        Iterable[float] | None,
        Argument("Those to run over.", axis(check_perimeter), "14:22:2", real_range),
    ] = None
    p_maxes: Annotated[
        Iterable[int] | None,
        Argument(
            "The truncations to run over. By default, the system's own.",
            axis(partial(whole_number, lowest=0)),
            "10:14:2|auto",
            p_max_range,
        ),
    ] = None
    tolerance: Annotated[
        float,
        Argument(
            'With `p_max` "auto", each point rises until its error is below this. Except for '
            "braids, it also tells which points are converged, and enter the fit.",
            check_tolerance,
            "ERROR",
            real,
        ),
    ] = _DEFAULT_TOLERANCE
    window: WindowReach = None
    eigenvalues: transfer.Eigenvalues = None
    bra: transfer.Bra = None
    charge_difference: transfer.ChargeDifference = None
    momentum_difference: transfer.MomentumDifference = None
    all_families: transfer.AllFamilies = False
    spin_difference: transfer.SpinDifference = None
    separations: Annotated[
        Iterable[float] | None,
        Argument(
            "A braid's diameters to run over, all on one cylinder.",
            axis(check_separation),
            "2:6:1",
            real_range,
        ),
    ] = None
    quasihole_type: TypeName = None
    on_point: Annotated[
        Callable[[Any], None] | None,
        Argument("It gets the scan so far after each point.", _function),
    ] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if given(self) - arguments_for(self.command):
            raise InputError(
                f"a scan of {self.command} doesn't take the options of another command; drop them"
            )
        if self.command == "braid" and self.separations is None:
            raise InputError(f"{named('separations')} is empty; a scan needs at least one value")

    def features(self, system: System) -> set[str]:
        judging = set() if self.separations else {"judges_points"}
        return super().features(system) | {self.command} | judging

    def _measurements(self) -> list[Converging[Any]]:
        """One, or one for each separation."""
        kind = SCANNED[self.command]
        own = {name: getattr(self, name) for name in given(self) & {f.name for f in fields(kind)}}
        own.pop("tolerance", None)
        own |= {"tolerance": float(self.tolerance)} if self.system.p_max == "auto" else {}
        if self.separations is None:
            return [kind(self.system, **own)]
        return [kind(self.system, **own, separation=distance) for distance in self.separations]

    def model(self) -> Model:
        model, system = self._measurements()[-1].model(), self.system
        notes = overridden("perimeter", system.perimeter, self.perimeters)
        notes += overridden("p_max", system.p_max, self.p_maxes)
        asked = max(self.p_maxes) if self.p_maxes else model.asked_p_max
        return replace(model, asked_p_max=asked, notes=notes)

    def _axes(self, model: Model) -> tuple[list[float], list[int]]:
        if not (self.perimeters or model.surface):
            example = either("perimeters=[8, 10, 12]", "--perimeter 8:14:2")
            raise InputError(f"a scan needs at least one perimeter; give some, as in {example}")
        lengths = list(self.perimeters or [model.geometry.girth(None)])
        levels = list(self.p_maxes or [model.p_max])
        if len(lengths) * len(levels) > MOST_SCAN_POINTS:
            raise InputError(
                f"a scan may have at most {MOST_SCAN_POINTS:,} points; take larger steps"
            )
        return lengths, levels

    def points(self, model: Model) -> list[Point]:
        lengths, levels = self._axes(model)
        return [
            (measurement, replace(model, p_max=p_max, surface=Cylinder(length)))
            for measurement in self._measurements()
            for p_max in levels
            for length in lengths
        ]

    def parameters(self, model: Model) -> dict[str, Any]:
        lengths, levels = self._axes(model)
        top = replace(model, p_max=levels[-1], surface=Cylinder(lengths[-1]))
        own = (
            top.parameters() | self._measurements()[-1].parameters(top) | {"command": self.command}
        )
        if self.separations:
            del own["steps"]
            return own | {"separation": self.separations, "p_max": self.system.p_max or top.p_max}
        own |= {"window": self.window} if "window" in own else {}
        return own | {
            "perimeter": lengths,
            "p_max": "auto" if model.asked_p_max == "auto" else levels,
        }

    def identity(self, model: Model) -> dict[str, Any]:
        own = self.parameters(model)
        if not self.separations:
            return own
        braid = {key: own[key] for key in ("command", "separation", "count", "quasihole_type")}
        return model.identity() | braid | {"channel": self.system.channel}

    def summary(self, model: Model, results: list[Any], finished: bool) -> Any:
        parameters, tolerance = self.parameters(model), float(self.tolerance)
        reached = [own.run["converged"] for own in results if "converged" in own.run]
        facts = {"converged": all(reached)} if reached else {}
        if self.separations:
            braids = scan_summary.collect_braids(results, finished)
            return replace(braids, parameters=parameters, run=facts)
        found = scan_summary.collect(results, tolerance, finished)
        widest = replace(model, surface=Cylinder(found.perimeter.max()))
        if self.command != "rses":
            found = scan_summary.with_warning(found, widest)
        elif finished:
            found = scan_summary.with_area_law(found, tolerance, FitRange(sum(model.state.gaps(0))))
        # The last point's solve, without the advice that would be mistaken for the whole scan's.
        solve = {key: own for key, own in results[-1].run.items() if key not in _OF_ONE_POINT}
        return replace(
            scan_summary.with_memory_warning(found, model),
            parameters=parameters | {"tolerance": tolerance},
            run=solve | facts,
        )


scan = public(Scanning)
