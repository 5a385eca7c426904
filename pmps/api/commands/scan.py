"""Any measurement, repeated over ranges of its system's numbers and of its own.

The commands and their arguments come from their declarations, so a new one needs no line here.
"""

import pkgutil
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field, make_dataclass, replace
from functools import cached_property, partial
from importlib import import_module
from typing import Annotated, Any, NamedTuple

from pmps.api import commands, scan_axes, scan_summary
from pmps.api.command import Measurement, Point, Series, Subject, check_tolerance
from pmps.api.commands.braid import check_separation
from pmps.api.public import public
from pmps.api.scan_axes import Axes, Setting, in_common
from pmps.api.series import axis, overridden
from pmps.api.system import System, check_perimeter
from pmps.arguments import plain, whole_number
from pmps.declarations import Argument, Declared, Default, declared, given
from pmps.errors import InputError
from pmps.flag_values import real
from pmps.methods.model import Model
from pmps.naming import either, named
from pmps.results.quantities import has_quantities
from pmps.results.scan import Scan

_DEFAULT_TOLERANCE = Default(1e-3)
_SHORTHANDS = {"perimeters": "perimeter", "p_maxes": "p_max", "separations": "separation"}
_OF_SYSTEM = {own.name for own in declared(System)}


def _all_commands() -> dict[str, Any]:
    """The classes behind the public functions in this package, by their names."""
    names = (f"{commands.__name__}.{own.name}" for own in pkgutil.iter_modules(commands.__path__))
    modules = (import_module(name) for name in sorted(names) if name != __name__)
    functions = (own for module in modules for own in vars(module).values() if callable(own))
    return {own.command.name: own.command for own in functions if "command" in dir(own)}


_COMMANDS = _all_commands()
SCANNED = {
    name: kind
    for name, kind in _COMMANDS.items()
    if issubclass(kind, Measurement) and has_quantities(kind.gives)
}
"""Those that measure a number."""


def check_command(command: Any) -> str:
    """The name of one that can be scanned."""
    name, choices = plain(command), ", ".join(SCANNED)
    if not isinstance(name, str) or name not in (*_COMMANDS, "scan", "doctor", "plot", "job"):
        raise InputError(f"the scan's command must be one of {choices}, not {name!r}")
    if name == "scan" or issubclass(_COMMANDS.get(name, object), Series):
        raise InputError(f"{name} already runs over ranges; call it by itself")
    if name not in SCANNED:
        raise InputError(f"{name} measures no one number that a scan could follow; take {choices}")
    return name


def _arguments_of(kind: Any) -> dict[str, Declared]:
    """Those that a scan hands on to its command."""
    set_by_scan = kind.subject, "tolerance", "with_error"
    return {own.name: own for own in declared(kind) if own.name not in set_by_scan}


_HANDED_ON = {name: own for kind in SCANNED.values() for name, own in _arguments_of(kind).items()}


def _function(what: str, value: Any) -> Any:
    if not callable(value):
        raise InputError(f"{what} must be a function, not {value!r}")
    return value


def _mapping(what: str, value: Any) -> Any:
    if not isinstance(value, Mapping):
        raise InputError(
            f'{what} must map arguments to their values, as {{"particles": [4, 6]}} does, not '
            f"{value!r:.80}"
        )
    return value


class _Plan(NamedTuple):
    settings: list[Setting]
    points: list[Point]
    parameters: list[dict[str, Any]]
    notes: list[str]


@dataclass(frozen=True)
class Scanning(Series[Any]):
    """Repeat a measurement over ranges of numbers. Each combination of them is one point.

    Over perimeters or particles, it also extrapolates where that makes sense; for an entropy, that
    gives the topological one. Numbers of particles that the state can't have are left out, with a
    warning. The command's own arguments are given by their names.

    Returns
    -------
    Scan
        For "braid" over separations alone, a `BraidScan`.

    Examples
    --------
    >>> found = pmps.scan("oes", pmps.System("laughlin", p_max=6), perimeters=[8, 10])
    >>> found.value.round(2).tolist()
    [0.62, 0.9]
    >>> found = pmps.scan("energy", pmps.System("laughlin"), over={"particles": [3, 4]})
    >>> found.value.round(3).tolist()
    [-0.504, -0.475]
    """

    name, gives = "scan", Scan
    command: Annotated[
        str, Argument(f"One of {', '.join(SCANNED)}.", lambda _, value: check_command(value))
    ]
    system: Subject = field(repr=False)
    _: KW_ONLY
    over: Annotated[
        Mapping[str, Iterable[Any]] | None,
        Argument(
            "The values of any numeric arguments of the system or the command, by their names. "
            'Each value of "quasiholes" is a whole list of positions.',
            _mapping,
        ),
    ] = None
    perimeters: Annotated[
        Iterable[float] | None, Argument('Short for "perimeter" in `over`.', axis(check_perimeter))
    ] = None
    p_maxes: Annotated[
        Iterable[int] | None,
        Argument('Short for "p_max" in `over`.', axis(partial(whole_number, lowest=0))),
    ] = None
    separations: Annotated[
        Iterable[float] | None,
        Argument(
            'Short for "separation" in `over`. By default, all are on the largest one\'s cylinder.',
            axis(check_separation),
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
    on_point: Annotated[
        Callable[[Any], None] | None,
        Argument("It gets the scan so far after each point.", _function),
    ] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        own, fixed = _arguments_of(kind := SCANNED[self.command]), given(self) & {*_HANDED_ON}
        if fixed - {*own} or (self.separations and "separation" not in own):
            raise InputError(
                f"a scan of {self.command} doesn't take the options of another command; drop them"
            )
        over = dict(self.over or {})
        for plural, name in _SHORTHANDS.items():
            if name in over and getattr(self, plural):
                raise InputError(f"give {name} either in over or as {plural}; drop one of them")
        object.__setattr__(self, "over", scan_axes.checked_axes(kind, over) or None)
        for name in fixed & {*self._axes}:
            raise InputError(f"the scan runs over {name}, so it can't be fixed too; drop one")
        for name in own.keys() - fixed - {*self._axes}:
            if own[name].is_required:
                raise InputError(f"a scan of {self.command} needs {named(name)}; add that")

    @cached_property
    def _axes(self) -> Axes:
        short = {name: getattr(self, plural) for plural, name in _SHORTHANDS.items()}
        over = {name: values for name, values in short.items() if values} | dict(self.over or {})
        return scan_axes.checked_axes(SCANNED[self.command], over)

    @property
    def _is_over_separations(self) -> bool:
        return self.command == "braid" and self._axes.keys() <= {"separation"}

    def _measurement(self, setting: Setting, base: System) -> Measurement[Any]:
        kind = SCANNED[self.command]
        own = {name: getattr(self, name) for name in given(self) & {*_HANDED_ON}}
        own |= {name: value for name, value in setting.items() if name not in _OF_SYSTEM}
        changes = {name: value for name, value in setting.items() if name in _OF_SYSTEM}
        systems = {
            name: replace(other, **_shared(changes, self.system, other))
            for name, other in own.items()
            if isinstance(other, System)
        }
        systems[kind.subject] = replace(base, **changes)
        # To the command, a tolerance by itself would ask for "auto".
        if hasattr(kind, "tolerance") and any(each.p_max == "auto" for each in systems.values()):
            own["tolerance"] = float(self.tolerance)
        measurement: Measurement[Any] = kind(**own | systems)
        return measurement

    def _point_notes(self, measurement: Measurement[Any]) -> list[str]:
        judging = () if self._is_over_separations else ("judges_points",)
        return measurement.notes(self.name, *given(self) & {"tolerance"}, *judging)

    def _base(self) -> System:
        """The system that the points vary. Braids of all separations share one cylinder."""
        if "separation" not in self._axes or "perimeter" in self._axes or self.system.perimeter:
            return self.system
        *_, last = scan_axes.settings(self._axes)
        self._point_notes(widest := self._measurement(last, self.system))
        return replace(self.system, perimeter=widest.model().geometry.girth(None))

    @cached_property
    def _plan(self) -> _Plan:
        """Every point is checked here, before any work."""
        plan, base = _Plan([], [], [], []), self._base()
        with_state: dict[Any, System] = {}  # points share their blocks only if it is one object
        refused: list[tuple[Setting, InputError]] = []
        for setting in scan_axes.settings(self._axes):
            measurement = self._measurement(setting, with_state.get(setting.get("filling"), base))
            notes = self._point_notes(measurement)
            try:
                model = measurement.model()
            except InputError as error:
                refused.append((setting, error))
                continue
            if measurement.systems()[0] is getattr(measurement, measurement.subject):
                with_state.setdefault(setting.get("filling"), replace(base, state=model.state))
            plan.parameters.append(_parameters(measurement, model, setting))
            plan.settings.append(setting)
            plan.points.append((measurement, model))
            plan.notes.extend((*notes, *model.notes))
        plan.notes.extend(_left_out(refused, plan.settings))
        return plan

    def notes(self, *features: str) -> list[str]:
        notes = list(self._plan.notes)
        for name in sorted(self._axes.keys() & given(self.system) - {"quasiholes"}):
            values = self._axes[name]
            notes += overridden(name, getattr(self.system, name), [*values, *map(str, values)])
        if "quasiholes" in self._axes and self.system.quasiholes not in (
            (),
            *self._axes["quasiholes"],
        ):
            notes.append(f"the system's own {named('quasiholes')} are ignored here")
        return sorted(set(notes), key=notes.index)

    def model(self) -> Model:
        return self._plan.points[-1][1]

    def points(self, model: Model) -> list[Point]:
        return self._plan.points

    def parameters(self, model: Model) -> dict[str, Any]:
        return self._parameters

    @cached_property
    def _parameters(self) -> dict[str, Any]:
        """What all points share, and the values of what the scan runs over."""
        model, plan = self.model(), self._plan
        own: dict[str, Any] = in_common(plan.parameters) | {"command": self.command}
        if self._is_over_separations:
            del own["steps"]
            separations = [point["separation"] for point in plan.parameters]
            return own | {"separation": separations, "p_max": self.system.p_max or model.p_max}
        own |= {"window": getattr(self, "window", None)} if "window" in own else {}
        own |= {"aspect_ratio": ratio} if (ratio := self.system.aspect_ratio) else {}
        if not model.finite:
            own |= {"perimeter": [own["perimeter"]], "p_max": [own["p_max"]]}
        if model.finite or model.asked_p_max == "auto":
            own["p_max"] = model.asked_p_max
        for name in sorted(self._axes.keys() - {"quasiholes"}):
            values = list(dict.fromkeys(setting[name] for setting in plan.settings))
            own[name] = scan_axes.recorded(name, values)
        return dict(own)

    def identity(self, model: Model) -> dict[str, Any] | None:
        if self._plan.points[-1][0].identity(model) is None:
            return None
        own = self._parameters
        if "quasiholes" in self._axes:
            return own | {"positions": self._axes["quasiholes"]}
        if not self._is_over_separations:
            return own
        braid = {key: own[key] for key in ("command", "separation", "count", "quasihole_type")}
        return model.identity() | braid | {"channel": self.system.channel}

    @cached_property
    def _columns(self) -> dict[str, list[float]]:
        return scan_axes.columns(self._plan.settings)

    def summary(self, model: Model, results: list[Any], finished: bool) -> Any:
        if self._is_over_separations:
            return scan_summary.collect_braids(results, self._parameters, finished)
        parameters = self._parameters | {"tolerance": float(self.tolerance)}
        models = [own for _, own in self._plan.points]
        return scan_summary.collect(results, models, self._columns, parameters, finished)


def _shared(changes: Setting, first: System, other: System) -> Setting:
    """Those that a second state follows: where it agrees with the first, and has no quasiholes."""
    return {
        name: value
        for name, value in changes.items()
        if getattr(other, name) == getattr(first, name)
        and not (name == "quasiholes" and other.quasiholes)
    }


def _parameters(measurement: Measurement[Any], model: Model, setting: Setting) -> dict[str, Any]:
    if model.surface is None and not model.finite:
        example = either("perimeters=[8, 10, 12]", "--perimeter 8:14:2")
        raise InputError(
            f"a scan needs at least one perimeter, or {named('particles')}; give some, as in "
            f"{example}"
        )
    model.geometry  # noqa: B018  (refuses a droplet's cylinder without a perimeter)
    try:
        return model.parameters() | measurement.parameters(model)
    except InputError as error:
        where = ", ".join(named(*own) for own in setting.items() if own[0] != "quasiholes")
        raise type(error)(f"with {where}: {error}" if where else str(error)) from None


def _left_out(refused: list[tuple[Setting, InputError]], kept: list[Setting]) -> list[str]:
    """Notes on the numbers of particles that the state can't have. Any other fault is raised."""

    def rest(setting: Setting) -> tuple[Any, ...]:
        return tuple(own for own in setting.items() if own[0] != "particles")

    working, counts = set(map(rest, kept)), defaultdict(list)
    for setting, error in refused:
        if rest(setting) not in working:
            raise error
        counts[rest(setting)].append((setting["particles"], error))
    return [
        f"{named('particles')} {', '.join(str(count) for count, _ in own)}: left out, since "
        f"{own[0][1]}"
        for own in counts.values()
    ]


def _handed_on(own: Declared) -> tuple[str, Any, Any]:
    """A command's argument as a scan's field. Left out, it has the command's own default."""
    takers = ", ".join(name for name, kind in SCANNED.items() if own.name in _arguments_of(kind))
    argument = Argument(f"For {takers}. {own.argument.help}", own.argument.check)
    default = False if own.default is False else None
    return own.name, Annotated[own.annotation, argument], field(default=default, kw_only=True)


scan = public(
    make_dataclass(
        Scanning.__name__,
        [_handed_on(own) for own in _HANDED_ON.values()],
        bases=(Scanning,),
        namespace={"__doc__": Scanning.__doc__, "__module__": __name__},
        frozen=True,
    )
)
