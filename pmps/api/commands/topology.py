"""A state's topological data, from the orbital cuts of cylinders of several perimeters."""

from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from math import pi
from typing import Annotated, Any

import numpy as np

from pmps.api.command import Converging, Point, Series, Subject, check_tolerance
from pmps.api.public import public
from pmps.api.series import axis, overridden
from pmps.api.system import System, check_perimeter
from pmps.arrays import Floats
from pmps.declarations import Argument, Default
from pmps.errors import InputError
from pmps.flag_values import real, real_range
from pmps.measure.area_law import FitRange
from pmps.measure.cut_momenta import momentum_above_root
from pmps.measure.topological_data import CutData, Settled, perimeters_to_add
from pmps.measure.truncation import Truncation
from pmps.methods.base import Ket
from pmps.methods.model import Model
from pmps.methods.needs import Needs
from pmps.methods.verdict import Headline
from pmps.mps.geometry import Cylinder
from pmps.naming import either
from pmps.results.base import Result
from pmps.results.topology import Topology
from pmps.states import invariants
from pmps.states.lookup import default_sector
from pmps.states.species import by_species
from pmps.states.state import State, shift

_DEFAULT_TOLERANCE, _NOTICEABLE_ERROR = Default(1e-4), 1e-2


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CutMeans(Result):
    """A step on the way to a `Topology`. `error` holds for every entry of both arrays."""

    kind = "cut means"

    entropy: Floats
    momentum: Floats
    error: float = 0.0

    def _judged(self) -> dict[str, Any]:
        return {"error": [self.entropy, self.momentum]}


@dataclass(frozen=True, kw_only=True)
class FamilyCuts(Converging[CutMeans]):
    """The entropy and the mean momentum on every cut of a unit cell, which share a fixed point."""

    name, gives, cutoff_power = "topology", CutMeans, 1.0

    def needs(self, model: Model) -> Needs:
        return Needs(cut=0)

    def measure(self, ket: Ket) -> tuple[CutMeans, Truncation]:
        model, means = ket.model, []
        offset = float(default_sector(model.state).charge)
        for sector in model.state.cell(model.place.family):
            spectrum = ket.orbital_spectrum(sector.cut)
            means.append((spectrum.entropy, momentum_above_root(spectrum, sector.root, offset)))
        entropy, momentum = np.array(means).T
        return CutMeans(entropy=entropy, momentum=momentum), ket.truncation

    def headline(self, result: CutMeans) -> Headline:
        return Headline("a mean momentum", result.error, _NOTICEABLE_ERROR)


@dataclass(frozen=True)
class TopologicalData(Series[Topology]):
    """Measure the shift, the central charge, and each sector's spin and quantum dimension.

    They follow from the entropies and the mean momenta of orbital cuts, at several perimeters. The
    system is an infinite cylinder, without a root or a sector.

    Returns
    -------
    Topology

    Examples
    --------
    >>> found = pmps.topology(pmps.System("laughlin"), [10, 12, 14])
    >>> round(found.shift, 1), round(found.central_charge, 1)
    (3.0, 1.0)
    """

    name, gives = "topology", Topology
    system: Subject = field(repr=False)
    perimeters: Annotated[
        Iterable[float],
        Argument(
            "At least three. They must span about five magnetic lengths, and reach 13 to 17, "
            "depending on the state.",
            axis(check_perimeter),
            "12:16:1",
            real_range,
        ),
    ]
    _: KW_ONLY
    tolerance: Annotated[
        float,
        Argument(
            "Unless `p_max` is a number, it rises until each cut's error is below this.",
            check_tolerance,
            "ERROR",
            real,
        ),
    ] = _DEFAULT_TOLERANCE

    def features(self, system: System) -> set[str]:
        return super().features(system) | ({"auto"} if system.p_max is None else set())

    def model(self) -> Model:
        asked = "auto" if self.system.p_max is None else self.system.p_max
        notes = overridden("perimeter", self.system.perimeter, self.perimeters)
        return replace(super().model(), asked_p_max=asked, notes=notes)

    def parameters(self, model: Model) -> dict[str, Any]:
        _check_perimeters(model.state, lengths := list(self.perimeters))
        own = model.parameters() | {"command": "topology", "root": "", "sector": ""}
        del own["fields"]
        tolerance = float(self.tolerance)
        return own | {"perimeter": lengths, "p_max": model.asked_p_max, "tolerance": tolerance}

    def points(self, model: Model) -> list[Point]:
        cuts = FamilyCuts(self.system, tolerance=self.tolerance)
        return [
            (cuts, replace(model, place=model.state.cell(family)[0], surface=Cylinder(length)))
            for family in range(len(model.state.families))
            for length in self.perimeters
        ]

    def summary(self, model: Model, results: list[Any], finished: bool) -> Topology:
        lengths = list(self.perimeters)
        by_length = [results[i :: len(lengths)] for i in range(len(lengths))]
        result = _summed_up(model.state, lengths, by_length)
        facts, warnings = _verdict(by_length, lengths)
        warned = (*warnings, *result.warnings)
        return replace(result, parameters=self.parameters(model), run=facts, warnings=warned)


def _check_perimeters(state: State, lengths: list[float]) -> None:
    needs = FitRange(sum(state.gaps(0)))
    if missing := perimeters_to_add(np.array(lengths), needs):
        raise InputError(
            "too few perimeters for a fit: corrections oscillate in L, over about "
            f"{needs.span:.1f} magnetic lengths for this state, and a thin cylinder is a crystal. "
            f"Add L = {', '.join(map(str, missing))} to {either('perimeters', '--perimeter')}"
        )


def _verdict(
    by_length: Sequence[Sequence[CutMeans]], lengths: list[float]
) -> tuple[dict[str, Any], list[str]]:
    """The warnings of the widest cylinder that has any."""
    for length, at_length in reversed(list(zip(lengths, by_length))):
        worst = max(at_length, key=lambda point: (bool(point.warnings), point.error))
        if worst.warnings:
            facts = {key: worst.run[key] for key in ("too_small", "converged") if key in worst.run}
            return facts, [f"at L = {length:g}, {warning}" for warning in worst.warnings]
    return {}, []


def _summed_up(
    state: State, lengths: list[float], by_length: Sequence[Sequence[CutMeans]]
) -> Topology:
    data = CutData(
        state,
        perimeters=np.array(lengths),
        entropy=np.array([np.concatenate([own.entropy for own in row]) for row in by_length]),
        momentum=np.array([np.concatenate([own.momentum for own in row]) for row in by_length]),
        error=np.array([max(own.error for own in row) for row in by_length]),
    )
    measured, error = data.shift()
    # A species' shift is a whole number, so a mean that is known well enough is known exactly.
    ups, downs = by_species(sum(state.sectors[0].contents))
    steps = ups + downs if downs not in (0, ups) else 1
    nearest = round(steps * measured) / steps
    is_whole = abs(measured - nearest) <= error < 0.5 / steps
    central = data.central_charge(*((nearest, 0.0) if is_whole else (measured, error)))
    viscosity, predicted = float(state.filling) / (8 * pi), invariants.central_charge(state)
    return Topology(
        warnings=_cautions(state, is_whole),
        shift=measured,
        shift_error=error,
        predicted_shift=float(shift(state)),
        hall_viscosity=viscosity * measured,
        hall_viscosity_error=viscosity * error,
        predicted_hall_viscosity=viscosity * float(shift(state)),
        central_charge=float(central.value),
        central_charge_error=float(central.error),
        predicted_central_charge=None if predicted is None else float(predicted),
        central_charge_course=central.course,
        sector=np.array([sector.name for sector in state.sectors]),
        root=np.array([state.written(sector.contents) for sector in state.sectors]),
        perimeter=data.perimeters,
        p_max=np.array([max(own.parameters["p_max"] for own in row) for row in by_length]),
        momentum_course=data.vacuum_momentum(),
        **_by_sector("spin", data.spins(), state, invariants.topological_spin),
        **_by_sector(
            "quantum_dimension", data.quantum_dimensions(), state, invariants.quantum_dimension
        ),
    )


def _cautions(state: State, shift_is_whole: bool) -> tuple[str, ...]:
    cautions = []
    if not shift_is_whole:
        cautions.append(
            "the shift isn't pinned to a whole number, so its error enters the central charge's; "
            "add wider perimeters"
        )
    weights = [field.weight for family in state.families for field in family.fields]
    if min(weights) < 0 or (invariants.central_charge(state) or 1) < 1:
        cautions.append(
            "this theory isn't unitary, so the state is gapless: the values may drift with L "
            "beyond their errors, and need not be the CFT's"
        )
    return tuple(cautions)


def _by_sector(name: str, settled: Settled, state: State, predict: Any) -> dict[str, Any]:
    return {
        name: settled.value,
        f"{name}_error": settled.error,
        f"{name}_course": settled.course,
        f"predicted_{name}": np.array([predict(state, sector) for sector in state.sectors], float),
    }


topology = public(TopologicalData)
