"""The one loop over a series' points. Each starts from its neighbours, and is checkpointed."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

from pmps.api.command import Measurement, Point, Series
from pmps.api.convergence import converge, measure, request_name
from pmps.api.foresight import admit_early, foreseen
from pmps.api.pipeline import method_for
from pmps.api.small_points import Prices, may_work_alone, rounds, working_alone
from pmps.api.system import Options, System
from pmps.arguments import several
from pmps.constants import MOST_SCAN_POINTS
from pmps.declarations import Check
from pmps.errors import InputError, PmpsError
from pmps.io.scoped_checkpoint import ScopedCheckpoint
from pmps.log import log
from pmps.methods.choice import admit
from pmps.methods.cost import Machine
from pmps.methods.model import Model
from pmps.methods.remembered import Remembered
from pmps.naming import named
from pmps.results.base import SomeResult, from_record, kind_of, to_record
from pmps.run import Run
from pmps.states.state import State


def axis(check: Check) -> Check:
    """The check of an argument that a series runs over. It gives the distinct values, ascending."""

    def checked(what: str, values: Iterable[Any] | None) -> list[Any]:
        if not (listed := several(what, () if values is None else values, MOST_SCAN_POINTS)):
            raise InputError(f"{what} is empty; a scan needs at least one value")
        return sorted({check(what, value) for value in listed})

    return checked


def overridden(name: str, value: Any, values: Iterable[Any] | None) -> tuple[str, ...]:
    """A note if the system's own value of an argument isn't among those that a series runs over."""
    is_ignored = value is not None and values is not None and value not in values
    return (f"the system's own {named(name, value)} is ignored here",) if is_ignored else ()


def run_series(run: Run, model: Model, series: Series[SomeResult], options: Options) -> SomeResult:
    """The summary of all points. Collective."""
    points, listener = series.points(model), getattr(series, "on_point", None)
    _admit(points, Machine.of(run))
    with run.checkpoint.sparingly():
        for results in _Walk(run, points).steps(may_work_alone(options)):
            # Every rank sums up the run, whether or not it has a listener of its own.
            facts, finished = run.summary(), len(results) == len(points)
            if listener or finished:
                result = series.summary(model, results, finished)
                result = replace(result, run={**result.run, **facts})
            if listener:
                listener(result)
    return result


def _admit(points: list[Point], machine: Machine) -> None:
    """Refuse now, by the two ends of each sector or droplet, what would be refused much later."""
    by_place = defaultdict(list)
    for point in points:
        by_place[point[1].state, point[1].place].append(point)
    for own in reversed(by_place.values()):
        # The lower truncations of one system add little to its highest.
        repeats = len(own) // len({(model.p_max, model.cutoff) for _, model in own})
        for (measurement, model), times in zip(own[:: 1 - len(own) or 1], (repeats, 1)):
            method = method_for(model, measurement, machine)
            if model.asked_p_max == "auto" and not method.rises:  # it converges by itself
                admit(method, machine, repeats=times)
            else:
                admit_early(model, measurement, machine, times)


class _Neighbours:
    """What a point inherits from the one before: blocks, and an infinite cylinder's solutions."""

    def __init__(self) -> None:
        self._kin: Hashable = None
        self._remembered = Remembered()

    def lend(self, model: Model, top: int | None) -> Model:
        """The model with that. Infinite cylinders share their blocks up to the level `top`."""
        # A droplet's solutions are named without its particles, root, surface or quasiholes.
        is_uniform = not (model.finite or model.pins)
        kin = model.state, is_uniform, top if is_uniform else None
        if kin != self._kin:
            self._kin, self._remembered = kin, Remembered(top if is_uniform else None)
        elif not is_uniform:
            self._remembered = self._remembered.for_another()
        return replace(model, remembered=self._remembered)


class _Draft(NamedTuple):
    """A lone rank's result, if it got one, and the `start` that "auto" had."""

    start: Model | None = None
    result: Any = None

    def holds_for(self, start: Model | None) -> bool:
        """Whether one process would find the same, which starts from the point just before."""
        if self.result is None or self.result.run.get("converged") is False:
            return False
        ours, theirs = (
            (own.p_max, own.cutoff) if own else (0, None) for own in (self.start, start)
        )
        if ours == theirs:
            return True
        # Without a cutoff "auto" tries every level, so a lower start ends on the same one.
        reached = self.result.parameters
        is_exact = not (ours[1] or theirs[1] or "cutoff" in reached)
        return bool(is_exact and ours[0] <= theirs[0] <= reached["p_max"])


class _Walk:
    """Goes through the points in order. Its results don't depend on the number of ranks."""

    def __init__(self, run: Run, points: list[Point]) -> None:
        self._run, self._points, self._results = run, points, list[Any]()
        # If only the command's arguments change, one system remembers all that it has solved.
        systems = {(model.p_max, model.cutoff, model.surface) for _, model in points}
        self._top = max(p_max for p_max, *_ in systems) if len(systems) > 1 else None
        self._together, self._alone = _Neighbours(), _Neighbours()
        self._latest: dict[Hashable, tuple[Model, Any]] = {}

    def steps(self, may_share_out: bool) -> Iterator[list[Any]]:
        """The results so far, after each point. Collective."""
        ranks = self._run.ranks.size if may_share_out else 1
        prices = (self._prices(point) if ranks > 1 else Prices() for point in self._points)
        for indices in rounds(prices, ranks):
            last, count = indices[-1] + 1, len(self._points)
            if len(indices) > 1:
                log.info(
                    "scan: points %d to %d of %d, a rank for each", indices[0] + 1, last, count
                )
            else:
                log.info("scan: point %d of %d", last, count)
            found = {index: self._recalled(*self._points[index]) for index in indices}
            missing = [index for index in indices if found[index] is None]
            drafts = self._drafts(missing) if len(missing) > 1 else {}
            for index in indices:
                measurement, model = self._points[index]
                draft = drafts.get(index, _Draft())
                result = found[index] or self._finished(measurement, model, draft)
                self._latest[_line_of(measurement, model)] = model, result
                self._results.append(result)
                yield self._results

    def _prices(self, point: Point) -> Prices:
        (measurement, model), machine = point, Machine.of(self._run)
        return Prices.of(foreseen(model, measurement, machine), machine)

    def _start(self, measurement: Measurement[Any], model: Model) -> Model | None:
        """Where "auto" begins: a cylinder hardly needs a lower level than one that is no wider."""
        if model.finite or model.asked_p_max != "auto":
            return None
        earlier, result = self._latest.get(_line_of(measurement, model), (None, None))
        if earlier is None or earlier.geometry.girth(None) > model.geometry.girth(None):
            return None
        return _as_in(result, model)

    def _measured(self, run: Run, measurement: Measurement[Any], model: Model) -> Any:
        # What pmps remembers of a second state would otherwise last as long as the series.
        systems = {name: own for name, own in vars(measurement).items() if isinstance(own, System)}
        passing = replace(measurement, **{name: replace(own) for name, own in systems.items()})
        if start := self._start(measurement, model):
            return converge(run, start, passing)
        return measure(run, model, passing)

    def _drafts(self, indices: list[int]) -> dict[int, _Draft]:
        """Each point from one rank. One that fails there is left to all ranks."""

        def draft(index: int) -> Any:
            measurement, model = self._points[index]
            with working_alone(self._run) as alone, suppress(PmpsError):
                return self._measured(alone, measurement, self._alone.lend(model, model.p_max))
            return None

        starts = {index: self._start(*self._points[index]) for index in indices}
        drafts = self._run.ranks.share(dict.fromkeys(indices, 1.0), draft)
        return {index: _Draft(starts[index], drafts[index]) for index in indices}

    def _finished(self, measurement: Measurement[Any], model: Model, draft: _Draft) -> Any:
        """One point's result, which takes the place of its work in the checkpoint."""
        run, whole, name = self._run, self._run.checkpoint, self._name(measurement, model)
        of_state = self._prefix_of(model.state)
        of_point = "" if self._is_plain(model) else f"within {name}: "
        result = draft.result
        if not draft.holds_for(self._start(measurement, model)):
            run.checkpoint = ScopedCheckpoint(whole, of_point, of_state)
            try:
                result = self._measured(run, measurement, self._together.lend(model, self._top))
            finally:
                run.checkpoint = whole
        if result.run.get("converged") is not False:  # else more memory may let it go on
            reached = _as_in(result, model)
            whole.forget(of_point or method_for(reached, measurement, Machine.of(run)).chain_name)
            whole.save(name, to_record(result))
        return result

    def _prefix_of(self, state: State) -> str:
        is_first = state.filling == self._points[0][1].state.filling
        return "" if is_first else f"filling {state.filling}: "

    def _is_plain(self, model: Model) -> bool:
        """Whether the names of its chains tell it from all other points."""
        return not (model.finite or model.pins or self._prefix_of(model.state))

    def _name(self, measurement: Measurement[Any], model: Model) -> str:
        # Beyond a droplet's exact level, only the P_max that was asked for tells points apart.
        asked = f" for {model.asked_p_max}, {model.asked_cutoff}" if model.finite else ""
        rungs = " without rungs" * self._run.skips_rungs
        return f"point {request_name(model, measurement)}{asked}{rungs}"

    def _recalled(self, measurement: Measurement[Any], model: Model) -> Any:
        """Earlier releases named a point by its chain alone, so such a one must prove itself."""
        checkpoint = self._run.checkpoint
        if saved := checkpoint.recall(self._name(measurement, model)):
            return from_record(kind_of(saved), saved)
        # The other commands' errors need rungs, which such a point lacks.
        if measurement.name != "oes" or not self._is_plain(model):
            return None
        auto = model.asked_p_max == "auto"
        chain = method_for(model, measurement, Machine()).chain_name
        if not (saved := checkpoint.recall(f"point {'auto ' * auto}{chain}")):
            return None
        result = from_record(kind_of(saved), saved)
        headline = measurement.headline(result)
        if not headline or headline.error is None or result.run.get("converged") is False:
            return None
        return None if auto and headline.error > measurement.allowed_error else result


def _line_of(measurement: Measurement[Any], model: Model) -> Hashable:
    """The same for points that differ only in their surface, and in where their quasiholes are."""
    return repr(measurement), model.state, model.place, model.asked_cutoff


def _as_in(result: Any, model: Model) -> Model:
    """The model at a result's truncation."""
    cutoff = model.asked_cutoff or result.parameters.get("cutoff")
    return replace(model, p_max=result.parameters["p_max"], cutoff=cutoff)
