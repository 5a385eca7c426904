"""A state's topological data, from the orbital cuts of cylinders of several perimeters."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from math import pi
from typing import Any

import numpy as np

from pmps.api.call import checking_arguments, checkpointing, open_run
from pmps.api.family_cuts import CutMeans, FamilyCuts
from pmps.api.model import Model
from pmps.api.pipeline import announce
from pmps.api.planning import admit
from pmps.api.scanner import Scanner, scan_axis
from pmps.api.system import System, check_perimeter, check_tolerance
from pmps.errors import InputError
from pmps.measure.area_law import FitRange
from pmps.measure.topological_data import CutData, Settled, perimeters_to_add
from pmps.mps.geometry import Cylinder
from pmps.naming import either, named
from pmps.results.base import from_record
from pmps.results.topology import Topology
from pmps.run import Run
from pmps.states import invariants
from pmps.states.species import by_species
from pmps.states.state import State, shift

DEFAULT_TOPOLOGY_TOLERANCE = 1e-4


def topology(
    system: System, perimeters: Iterable[float], *, tolerance: float = DEFAULT_TOPOLOGY_TOLERANCE
) -> Topology:
    """Measure the shift, the central charge, and each sector's spin and quantum dimension.

    They follow from the entropies and the mean momenta of orbital cuts, at several perimeters.

    Parameters
    ----------
    system : System
        An infinite cylinder, without a root or a sector.
    perimeters : iterable of float
        At least three. They must span about five magnetic lengths, and reach 13 to 17, depending on
        the state.
    tolerance : float
        Unless the system has a number as its `p_max`, that rises until each cut's error is below
        this.

    Returns
    -------
    Topology

    Examples
    --------
    >>> found = pmps.topology(pmps.System("laughlin"), [10, 12, 14])
    >>> round(found.shift, 1), round(found.central_charge, 1)
    (3.0, 1.0)
    """
    with checking_arguments("topology", system):
        tolerance = check_tolerance(tolerance)
        lengths = scan_axis("perimeters", perimeters, check_perimeter) or []
        if system.root is not None or system.sector is not None:
            raise InputError(
                f"topology measures every sector; drop {named('root')} and {named('sector')}"
            )
    with open_run("topology", system, {"perimeters": lengths, "tolerance": tolerance}) as run:
        base = Model.of(system)
        base.infinite_sector("topology")
        base = replace(base, asked_p_max="auto" if system.p_max is None else system.p_max)
        _check_perimeters(base.state, lengths)
        parameters = base.parameters() | {"command": "topology", "root": "", "sector": ""}
        parameters |= {"perimeter": lengths, "p_max": base.asked_p_max, "tolerance": tolerance}
        del parameters["fields"]
        with checkpointing(run, system, parameters):
            families = range(len(base.state.families))
            points = [_measure_family(run, base, family, lengths, tolerance) for family in families]
        result = _summed_up(base.state, lengths, points)
        facts, warnings = _verdict(points, lengths)
        return announce(
            replace(
                result,
                parameters=parameters,
                run=facts | run.summary(),
                warnings=(*warnings, *result.warnings),
            )
        )


def _check_perimeters(state: State, lengths: list[float]) -> None:
    needs = FitRange(sum(state.gaps(0)))
    if missing := perimeters_to_add(np.array(lengths), needs):
        raise InputError(
            "too few perimeters for a fit: corrections oscillate in L, over about "
            f"{needs.span:.1f} magnetic lengths for this state, and a thin cylinder is a crystal. "
            f"Add L = {', '.join(map(str, missing))} to {either('perimeters', '--perimeter')}"
        )


def _measure_family(
    run: Run, base: Model, family: int, lengths: list[float], tolerance: float
) -> list[CutMeans]:
    place, measurement = base.state.cell(family)[0], FamilyCuts()
    models = [replace(base, place=place, surface=Cylinder(length)) for length in lengths]
    if base.asked_p_max != "auto":
        admit(run, models[-1], lambda _, plan: replace(plan, repeats=len(lengths)))
    scanner = Scanner(run, measurement, tolerance, partial(from_record, CutMeans))
    return [scanner.point(replace(model), models[-1]) for model in models]


def _verdict(
    points: Sequence[Sequence[CutMeans]], lengths: list[float]
) -> tuple[dict[str, Any], list[str]]:
    """The warnings of the widest cylinder that has any."""
    for length, at_length in reversed(list(zip(lengths, zip(*points)))):
        worst = max(at_length, key=lambda point: (bool(point.warnings), point.error))
        if worst.warnings:
            facts = {key: worst.run[key] for key in ("too_small", "converged") if key in worst.run}
            return facts, [f"at L = {length:g}, {warning}" for warning in worst.warnings]
    return {}, []


def _summed_up(
    state: State, lengths: list[float], points: Sequence[Sequence[CutMeans]]
) -> Topology:
    by_length = list(zip(*points))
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
        warnings=_doubts(state, is_whole),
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


def _doubts(state: State, shift_is_whole: bool) -> tuple[str, ...]:
    doubts = []
    if not shift_is_whole:
        doubts.append(
            "the shift isn't pinned to a whole number, so its error enters the central charge's; "
            "add wider perimeters"
        )
    weights = [field.weight for family in state.families for field in family.fields]
    if min(weights) < 0 or (invariants.central_charge(state) or 1) < 1:
        doubts.append(
            "this theory isn't unitary, so the state is gapless: the values may drift with L "
            "beyond their errors, and need not be the CFT's"
        )
    return tuple(doubts)


def _by_sector(name: str, settled: Settled, state: State, predict: Any) -> dict[str, Any]:
    return {
        name: settled.value,
        f"{name}_error": settled.error,
        f"{name}_course": settled.course,
        f"predicted_{name}": np.array([predict(state, sector) for sector in state.sectors], float),
    }
