"""How often pmps's error bars cover the true error, and by how much they exceed it.

    python scripts/error_coverage.py [--systems 400] [--seed 0] [--effort 1] [--gamma]

Each seeded system is a state, a sector, a surface and a command, and may have quasiholes. Its
reference is exact, or comes from the highest P_max that --effort allows. Up to four coarser
truncations are judged against it, with or without a cutoff. A case counts if the reference's own
bar is a tenth of the true error or of the bar, or less. One whose error pmps calls unknown doesn't.

--gamma judges γ against theory instead, on all evenly spaced windows of perimeters that a scan
accepts.
"""

import argparse
import logging
import random
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from math import log, sqrt
from multiprocessing import get_context
from typing import Any, NamedTuple

import numpy as np
from tabulate import tabulate

import pmps
from pmps.api.resolve import model_of
from pmps.errors import TooFewStatesError
from pmps.measure.area_law import FitRange, fit_area_law
from pmps.measure.spectrum_errors import STILL, levels_by_block
from pmps.measure.truncation import level_that_loses
from pmps.methods.base import RUNG_DEPTHS
from pmps.methods.infinite import FixedPoints
from pmps.methods.needs import Needs
from pmps.results.base import judged_values, movements, truncation_errors
from pmps.results.spectrum import blocks_of_levels
from pmps.states.lookup import find_state

STATES = [
    *(("laughlin", filling) for filling in ("1", "1/2", "1/3", "1/3", "1/4", "1/5", "1/7")),
    *(("moore-read", filling) for filling in ("1/2", "1/2", "1", "1/4")),
    *(("gaffnian", filling) for filling in ("2/5", "2/3")),
    *((f"jack:r={r}", None) for r in (5, 8, 11)),
    ("jack:r=6", "1/3"),
    *(("read-rezayi", filling) for filling in ("3/5", "3/2")),
    ("read-rezayi:k=4", None),
    *((f"superconformal:{model}", None) for model in ("p=3,pp=5", "p=3,pp=7", "c=1/3")),
    ("superconformal:p=4,pp=6", "1/3"),
]
TWO_SPECIES = [(f"halperin:m={m},n={n}", None) for m, n in ((3, 1), (3, 2), (2, 1))]
TORUS_STATES = [
    *(("laughlin", "1/3", particles) for particles in (3, 4, 5)),
    *(("laughlin", "1/2", particles) for particles in (4, 5, 6)),
    *(("moore-read", filling, 6) for filling in ("1/2", "1")),
    ("gaffnian", "2/5", 4),
    ("halperin:m=2,n=1", None, 4),
]
PINNED_STATES = [
    *(("laughlin", filling) for filling in ("1/2", "1/3", "1/3", "1/5")),
    *(("moore-read", filling) for filling in ("1/2", "1/2", "1")),
    ("gaffnian", "2/5"),
    ("read-rezayi", "3/5"),
]
# The state, its sector, its widest perimeter, and γ = ln(D/d).
TOPOLOGICAL = [
    ("laughlin", "1/3", "1", 20, log(sqrt(3))),
    ("laughlin", "1/2", "1", 17, log(sqrt(2))),
    ("laughlin", "1/5", "1", 20, log(sqrt(5))),
    ("laughlin", "1", "1", 14, 0.0),
    ("moore-read", "1/2", "1", 16, log(sqrt(8))),
    ("moore-read", "1/2", "sigma", 16, log(2)),
    ("moore-read", "1", "1", 12, log(2)),
]
SMALLEST_TRUE_ERROR = 1e-9
LOWEST_LEVEL = max(RUNG_DEPTHS)
LEVELS = "levels called reliable"
# These bars are mostly from a window or a path's steps, which the reference shares.
_TRUNCATION_ALONE = ("quasihole", "exchange phase", "added energy")
_ONE_THREAD = pmps.Options(threads=1)

Call = Callable[[pmps.System], Any]
Draw = tuple[pmps.System, Call, float]
"""A system, a command, and the size of the largest block that its reference may have."""


class Case(NamedTuple):
    """Of an array with an error for each entry: the worst entry, and the median `excess`."""

    quantity: str
    true_error: float
    estimate: float
    where: str
    excess: float = np.nan


def _label(result: Any, field: str) -> str:
    parameters, name = result.parameters, field.removesuffix("_error").replace("_", " ")
    if isinstance(result, pmps.Spectrum):
        return f"entropy, {parameters['command']}"
    if isinstance(result, pmps.Dispersion):
        return "dispersion" if name == "energy" else name
    if field != "error":
        return name
    if parameters["command"] != "energy":
        return "exchange phase" if isinstance(result, pmps.Braid) else parameters["command"]
    if "quasiholes" in parameters and not parameters["particles"]:
        return "added energy"
    return "Coulomb energy" if parameters["interaction"] == "coulomb" else "pseudopotential energy"


def _bar(result: Any, field: str) -> Any:
    if not _label(result, field).startswith(_TRUNCATION_ALONE):
        return getattr(result, field)
    return SMALLEST_TRUE_ERROR + (
        truncation_errors(result, result.rungs)[field] if result.rungs else 0.0
    )


def comparisons(result: Any, reference: Any) -> Iterator[tuple[str, Any, Any, Any]]:
    """For all that has an error: its name, its true error, its bar, and the reference's."""
    if isinstance(result, pmps.Amplitudes):
        listed = result.as_dict()
        true = np.linalg.norm([listed.get(k, 0) - own for k, own in reference.as_dict().items()])
        yield "amplitudes", true, result.amplitude_error, reference.amplitude_error
        return
    for field, true in movements(result, reference).items():
        bar, truth_bar = _bar(result, field), _bar(reference, field)
        if np.shape(bar) != np.shape(truth_bar):
            truth_bar = np.max(truth_bar)
        yield _label(result, field), true, bar, truth_bar
    if isinstance(result, pmps.Spectrum) and judged_values(result):
        for name, order in {"1/2": 0.5, "2": 2, "∞": np.inf}.items():
            true = abs(result.renyi(order) - reference.renyi(order))
            yield f"Rényi {name}", true, result.renyi_error(order), reference.renyi_error(order)
        ours, theirs = (own.by_charge() for own in (result, reference))
        bars, truth_bars = result.by_charge_error(), reference.by_charge_error()
        charges = sorted(ours.keys() & theirs.keys())
        for column, name in enumerate(("a charge's weight", "a charge's entropy")):
            columns = (
                np.array([own[charge][column] for charge in charges])
                for own in (ours, theirs, bars, truth_bars)
            )
            yield name, np.abs(next(columns) - next(columns)), next(columns), next(columns)


def cases_of(result: Any, reference: Any, where: str = "") -> Iterator[Case]:
    """Those that the reference is good enough for."""
    if "errors_unknown" in {*result.run, *reference.run}:
        return
    for name, *parts in comparisons(result, reference):
        true, bar, truth_bar = np.broadcast_arrays(*map(np.atleast_1d, parts))
        counts = np.isfinite(true + bar) & (bar > 0) & (10 * truth_bar <= np.maximum(true, bar))
        if counts.any():
            true, bar = true[counts], bar[counts]
            worst, seen = np.argmax(true / bar), true > SMALLEST_TRUE_ERROR
            excess = np.median(bar[seen] / true[seen]) if seen.any() else np.nan
            yield Case(name, true[worst], bar[worst], where, excess)
    if isinstance(result, pmps.Spectrum):
        yield from level_cases(result, reference, where)


def level_cases(ours: pmps.Spectrum, theirs: pmps.Spectrum, where: str) -> Iterator[Case]:
    """The largest shift among the levels that are called reliable, and that rounding spares."""
    assert ours.block_truncation_floor is not None
    limits = np.minimum(ours.block_truncation_floor, ours.block_floor - 3)
    owners, truths, shifts = blocks_of_levels(ours), levels_by_block(theirs), []
    for block, (key, levels) in enumerate(levels_by_block(ours).items()):
        truth = truths.get(key, np.zeros(0))
        shared = min(np.count_nonzero(ours.xi[owners == block] < limits[block]), len(truth))
        shifts += list(levels[:shared] - truth[:shared])
    if shifts:
        yield Case(LEVELS, float(np.abs(shifts).max()), STILL, where)


def _overlap(system: pmps.System) -> pmps.Estimate:
    """With the same state on a higher level, or with another one of the same filling and root."""
    family = system.state in ("jack:r=6", "superconformal:c=1/3") and not system.particles
    other = replace(system, state="superconformal:c=-4", filling=None) if family else system
    if family:
        other = replace(other, filling=system.filling)
    elif system.particles and system.p_max is not None:
        other = replace(system, p_max=int(system.p_max) + 2)
    result: pmps.Estimate = pmps.overlap(system, other, with_error=True)
    return result


def _hop(system: pmps.System, first: int, length: int) -> Any:
    ends, species = (first, first + 2 * length + 1), ["up"] * ("halperin" in str(system.state))
    product = [("create", j, *species) for j in ends]
    product += [("annihilate", j, *species) for j in (ends[1] - length, ends[0] + length)]
    return pmps.expectation(system, product, with_error=True)


def _calls(dice: random.Random, system: pmps.System) -> dict[str, tuple[Call, float]]:
    """Each command, and the size of the largest block that its reference may have."""
    orbitals, is_finite = len(model_of(system).place.root), bool(system.particles)
    cut = dice.randrange(1, orbitals) if is_finite and dice.random() < 0.5 else None
    length = min(dice.choice([0, 1, 1, 2, 2, 3]), orbitals // 2 - 1 if is_finite else 3)
    first = dice.randrange(orbitals - 2 * length - 1 if is_finite else orbitals)
    potentials = {m: dice.random() for m in dice.sample(range(6), dice.randint(2, 4))}
    method = "auto" if system.geometry == "torus" else "mps"
    return {
        "oes": (partial(pmps.oes, cut=cut), 500),
        "rses": (partial(pmps.rses, method="mps"), 150),
        "pes": (partial(pmps.pes, method=method), 70),
        "whole pes": (partial(pmps.pes, method="listing", na=2), 70),
        "density": (pmps.density, 400),
        "correlations": (pmps.correlations, 80),
        "transfer": (pmps.transfer_matrix, 130),
        "coulomb": (partial(pmps.energy, with_error=True), 80),
        "pseudopotentials": (partial(pmps.energy, interaction=potentials, with_error=True), 100),
        "dispersion": (pmps.dispersion, 60),
        "expectation": (partial(_hop, first=first, length=length), 300),
        "overlap": (_overlap, 130),
        "amplitudes": (pmps.amplitudes, 500),
    }


def draw_plain(dice: random.Random, infinite: bool) -> Draw:
    """A cylinder or a droplet, of one species or two."""
    commands = ["oes", "rses", "density", "correlations", "correlations", "transfer", "transfer"]
    commands += ["coulomb", "pseudopotentials", "expectation", "overlap", "dispersion"]
    listed = ["whole pes", "amplitudes"]
    command = dice.choice(commands + ["pes", "whole pes", *listed] * (not infinite))
    name, filling = dice.choice(TWO_SPECIES if dice.random() < 0.12 else STATES[1:])
    if command == "overlap" and dice.random() < 0.5:
        name, filling = dice.choice([("jack:r=6", "1/4"), ("superconformal:c=1/3", "1/3")])
    state = find_state(name, filling)
    is_plain = command == "overlap" or state.species > 1
    sector = None if is_plain else dice.choice(state.sectors).name
    size: dict[str, Any] = {"perimeter": 10}
    may_be_finite = not infinite and command not in ("transfer", "dispersion")
    if command in listed or (may_be_finite and dice.random() < 0.4):
        geometry = dice.choice(["cylinder", "sphere", "disk"])
        cluster, most = 2 if state.species > 1 else state.cluster, 16 if command == "oes" else 8
        most = 6 if command in listed or state.species > 1 else most
        size = (size if geometry == "cylinder" else {}) | {"geometry": geometry}
        size["particles"] = cluster * dice.randint(-(-4 // cluster), max(2, most // cluster))
    system = pmps.System(name, filling=filling, sector=sector, **size, options=_ONE_THREAD)
    call, largest = _calls(dice, system)[command]
    return system, call, largest / (1 if state.fermionic else 3) / state.species**2


def draw_torus(dice: random.Random) -> Draw:
    """Its reference converges by itself."""
    name, filling, particles = dice.choice(TORUS_STATES)
    shape: dict[str, Any] = {
        "aspect_ratio": dice.uniform(0.5, 1.3),
        "angle": dice.choice([0.5, 0.4]),
    }
    system = pmps.System(
        name, filling=filling, particles=particles, geometry="torus", **shape, options=_ONE_THREAD
    )
    commands = "oes", "pes", "density", "coulomb", "pseudopotentials", "expectation", "amplitudes"
    return system, _calls(dice, system)[dice.choice(commands)][0], np.inf


def _moved_overlap(system: pmps.System) -> Any:
    moved = [(x + 0.3, y + 0.4) for x, y in system.quasiholes]
    return pmps.overlap(system, replace(system, quasiholes=moved), with_error=True)


def draw_pinned(dice: random.Random) -> Draw:
    """One to three elementary quasiholes."""
    commands = "density", "density", "density", "oes", "coulomb", "V", "hop", "overlap"
    command = dice.choice([*commands, "braid", "braid"])
    name, filling = dice.choice(PINNED_STATES)
    state, perimeter = find_state(name, filling), round(dice.uniform(7, 16), 1)
    size: dict[str, Any] = {"perimeter": perimeter}
    points = [(dice.uniform(-5, 5), dice.uniform(-8, 8)) for _ in range(dice.randint(1, 3))]
    if command != "braid" and dice.random() < 0.25:
        size = {"geometry": dice.choice(["sphere", "disk"]), "particles": 6}
        points = [(dice.uniform(0, 2.8), dice.uniform(-3, 3)) for _ in range(state.cluster)]
    quasiholes = [] if command == "braid" else points
    system = pmps.System(name, filling=filling, quasiholes=quasiholes, **size, options=_ONE_THREAD)
    hop = [("create", 0), ("annihilate", dice.randint(1, 2))]
    potentials = [dice.random() for _ in range(4)]
    calls: dict[str, tuple[Callable[[pmps.System], Any], float]] = {
        "density": (pmps.density, 100),
        "oes": (pmps.oes, 200),
        "coulomb": (partial(pmps.energy, with_error=True), 35),
        "V": (partial(pmps.energy, interaction=potentials, with_error=True), 35),
        "hop": (partial(pmps.expectation, operators=hop, with_error=True), 200),
        "overlap": (_moved_overlap, 200),
        "braid": (partial(pmps.braid, separation=perimeter * dice.uniform(0.2, 0.5)), 100),
    }
    call, largest = calls[command]
    return system, call, largest / (1 if state.fermionic else 2)


def _truncations(dice: random.Random, top: int, cutoff: bool) -> list[dict[str, Any]]:
    """Up to four that are coarser than the reference's P_max, `top`, with the finest first."""
    levels = range(LOWEST_LEVEL, top + 1 if cutoff else top - 1)
    if not cutoff:
        chosen = dice.sample(levels, min(len(levels), 4))
        return [{"p_max": p_max} for p_max in sorted(chosen, reverse=True)]
    # A cutoff matters only where P_max is high.
    chosen = sorted(dice.choices(levels, [p**8 for p in levels], k=3), reverse=True)
    digits = dice.sample(range(3, 13), 3)
    return [{"p_max": p_max, "cutoff": 10.0**-own} for p_max, own in zip(chosen, digits)]


def runs(seed: int, effort: float = 1.0, kind: str = "") -> Iterator[tuple[Any, Any, str]]:
    """One system's coarse results, each with the reference and with its description."""
    logging.getLogger("pmps").setLevel(logging.ERROR)
    dice = random.Random(seed)
    kind = kind or dice.choices(["plain", "cutoff", "quasiholes", "torus"], [55, 20, 15, 10])[0]
    if kind in ("plain", "cutoff"):
        system, call, largest = draw_plain(dice, infinite=kind == "cutoff")
    else:
        system, call, largest = draw_torus(dice) if kind == "torus" else draw_pinned(dice)
    top = None
    if kind != "torus":
        uniform = pmps.System(system.state, filling=system.filling, p_max=24)
        sizes = FixedPoints(model_of(uniform), Needs()).sizes
        top = max(p for p in range(25) if p < 7 or sizes.dimension(0, p) <= largest * effort)
    if top and system.perimeter and kind != "quasiholes":
        state = find_state(system.state, system.filling)
        widest = max(girth for girth in range(6, 30) if level_that_loses(1e-2, state, girth) <= top)
        system = replace(system, perimeter=round(widest * dice.triangular(0.35, 1, 1), 1))
    with suppress(TooFewStatesError):
        reference = call(replace(system, p_max=top))
        if "errors_unknown" in reference.run:
            return
        for truncation in _truncations(dice, reference.parameters["p_max"], kind == "cutoff"):
            with suppress(TooFewStatesError):
                where = f"seed {seed}, {kind}, {system.state}, {truncation}"
                yield call(replace(system, **truncation)), reference, where


def judge(seed: int, effort: float = 1.0, kind: str = "") -> list[Case]:
    """One system's cases."""
    return [case for run in runs(seed, effort, kind) for case in cases_of(*run)]


def gamma_cases(name: str, filling: str, sector: str, widest: int, gamma: float) -> list[Case]:
    """All windows of one scan in steps of ½."""
    logging.getLogger("pmps").setLevel(logging.ERROR)
    needs = FitRange(sum(find_state(name, filling).gaps(0)))
    system = pmps.System(name, filling=filling, sector=sector, p_max="auto", options=_ONE_THREAD)
    scan = pmps.scan(
        "rses", system, perimeters=np.arange(np.ceil(2 * needs.thinnest), 2 * widest + 1) / 2
    )
    cases, count = [], len(scan.perimeter)
    for first, last, step in np.ndindex(count, count, count):
        window = slice(first, last + 1, step + 1)
        whole = last > first and (last - first) % (step + 1) == 0
        if whole and not needs.missing(perimeters := scan.perimeter[window]):
            law = fit_area_law(perimeters, scan.value[window], scan.error[window])
            where = f"{name} {filling} {sector}, L = {perimeters.tolist()}"
            cases.append(
                Case(
                    "γ",
                    abs(law.gamma - gamma),
                    law.error,
                    where,
                    law.error / abs(law.gamma - gamma),
                )
            )
    return cases


class Statistics(NamedTuple):
    """`worst` is the largest true error over its bar. The others are bars over true errors."""

    cases: int
    covered: float
    worst: float
    median: float
    ninetieth_percentile: float


def statistics(cases: list[Case]) -> Statistics:
    """The excess counts only where the true error is above rounding."""
    true, bar, excess = np.array([(own.true_error, own.estimate, own.excess) for own in cases]).T
    excess = excess[~np.isnan(excess)]
    spread = np.percentile(excess, [50, 90]) if len(excess) else (np.nan, np.nan)
    return Statistics(len(cases), np.mean(true <= bar), (true / bar).max(), *spread)


def report(cases: list[Case]) -> str:
    """The table, and the cases that aren't covered."""
    groups = defaultdict(list)
    for case in sorted(cases):
        groups[case.quantity].append(case)
    groups["all but the levels"] = [case for case in cases if case.quantity != LEVELS]
    titles = "quantity", "cases", "covered", "worst true error / bar", "bar / true error: median"
    rows = [(name, *statistics(own)) for name, own in groups.items()]
    formats = "", "", ".1%", ".2f", ".0f", ".0f"
    missed = (
        f"not covered: {own.quantity}, {own.true_error:.1e} > {own.estimate:.1e}; {own.where}"
        for own in sorted(cases)
        if own.true_error > own.estimate
    )
    table = tabulate(rows, (*titles, "90th percentile"), "github", floatfmt=formats)
    return "\n".join([table, *missed])


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--systems", type=int, default=400)
    parser.add_argument("--seed", type=int, default=0, help="of the first system")
    parser.add_argument("--effort", type=float, default=1.0, help="scales the references' blocks")
    parser.add_argument("--gamma", action="store_true")
    options = parser.parse_args()
    seeds = range(options.seed, options.seed + options.systems)
    with get_context("spawn").Pool() as pool:
        if options.gamma:
            parts = pool.starmap(gamma_cases, TOPOLOGICAL, 1)
        else:
            parts = pool.map(partial(judge, effort=options.effort), seeds, 1)
    print(report([case for part in parts for case in part]))


if __name__ == "__main__":
    main()
