"""How often pmps's error estimates cover the true error, and by how much they exceed it.

    python scripts/error_coverage.py [--systems 400] [--seed 0] [--effort 1] [--no-gamma]
                                     [--cutoff | --quasiholes]

Each seeded system is a state, a sector, a geometry and a command. Its reference is exact, or comes
from the highest P_max that --effort allows. Up to three lower P_max are judged against it, among
those whose estimate is at least 20 times the reference's own. γ is judged against theory, on all
evenly spaced windows of perimeters that a scan accepts.

With --cutoff, all systems are infinite cylinders, and the runs that are judged have a cutoff.
With --quasiholes, all have pinned quasiholes or are braids.
"""

import argparse
import logging
import random
from collections import defaultdict
from collections.abc import Callable, Iterator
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
from pmps.methods.infinite import FixedPoints
from pmps.methods.needs import Needs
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
LEVEL_SHIFT = 0.1


class Case(NamedTuple):
    quantity: str
    true_error: float
    estimate: float
    where: str


Quantities = dict[str, tuple[Any, float]]
"""By name, a value or an array of them, and its estimated error."""


def _of_spectrum(spectrum: pmps.Spectrum) -> Quantities:
    orders = {"entropy": 1, "Rényi 1/2": 0.5, "Rényi 2": 2, "Rényi ∞": np.inf}
    return {
        f"{spectrum.parameters['command']}: {name}": (spectrum.renyi(n), error)
        for name, n in orders.items()
        if (error := spectrum.renyi_error(n)) is not None
    }


def quantities(result: Any) -> Quantities:
    """Everything in a result that has an error."""
    if isinstance(result, pmps.Spectrum):
        return _of_spectrum(result)
    if isinstance(result, pmps.Estimate):
        coulomb = " (Coulomb)" * (result.parameters.get("interaction") == "coulomb")
        return {result.parameters["command"] + coulomb: (complex(result), result.error)}
    if isinstance(result, pmps.Braid):
        return {"exchange phase": (np.exp(1j * np.pi * result.phase) / np.pi, result.error.max())}
    names = ["occupations", "density", "occupation_correlations", "pair_correlation"]
    names += ["structure_factor", "correlation_length"]
    names += ["quasihole_charge", "quasihole_spin", "quasihole_radius"]
    found = {
        name: (getattr(result, name), np.max(error))
        for name in names
        if (error := getattr(result, f"{name}_error", None)) is not None
    }
    if isinstance(result, pmps.QuasiholeDensity):
        found["density"] = result.density_map, result.density_error
    return found


def level_cases(ours: pmps.Spectrum, theirs: pmps.Spectrum, where: str) -> Iterator[Case]:
    """The largest shift among the levels that are called reliable."""
    assert ours.block_truncation_floor is not None
    shifts = []
    limits = np.minimum(ours.block_truncation_floor, ours.block_floor - 3)
    for charge, momentum, limit in zip(ours.block_charge, ours.block_momentum, limits):
        own, other = (s.xi[(s.charge == charge) & (s.momentum == momentum)] for s in (ours, theirs))
        resolved = theirs.block_floor[
            (theirs.block_charge == charge) & (theirs.block_momentum == momentum)
        ]
        shared = min(
            np.count_nonzero(own < limit),
            np.count_nonzero(other < resolved.min(initial=np.inf) - 3),
        )
        shifts += list(own[:shared] - other[:shared])
    if shifts:
        # On the infinite cylinder, a particle spectrum is known up to a constant.
        relative = ours.parameters["command"] == "pes" and not ours.parameters["particles"]
        worst = np.abs(np.array(shifts) - relative * shifts[0]).max()
        yield Case("levels called reliable", float(worst), LEVEL_SHIFT, where)


def _overlap(system: pmps.System) -> pmps.Estimate:
    """With the same state on a higher level, or with another one of the same filling and root."""
    family = system.state in ("jack:r=6", "superconformal:c=1/3") and system.sector == "1"
    other = replace(system, state="superconformal:c=-4", filling=None) if family else system
    if family:
        other = replace(other, filling=system.filling)
    elif system.particles and system.p_max is not None:
        other = replace(system, p_max=int(system.p_max) + 2)
    result: pmps.Estimate = pmps.overlap(system, other, with_error=True)
    return result


def _hop(system: pmps.System, first: int, length: int) -> Any:
    ends = first, first + 2 * length + 1
    product = [("create", j) for j in ends]
    product += [("annihilate", j) for j in (ends[1] - length, ends[0] + length)]
    return pmps.expectation(system, product, with_error=True)


def draw(
    seed: int, infinite: bool = False
) -> tuple[pmps.System, Callable[[pmps.System], Any], float]:
    """A system, a command, and the size of the largest block that its reference may have."""
    dice = random.Random(seed)
    commands = ("oes", "oes", "rses", "rses", "pes", "density", "correlations", "transfer")
    command = dice.choice((*commands, "coulomb", "pseudopotentials", "expectation", "overlap"))
    command = "rses" if infinite and command == "pes" else command
    name, filling = dice.choice(STATES)
    if command == "overlap" and dice.random() < 0.5:
        name, filling = dice.choice([("jack:r=6", "1/4"), ("superconformal:c=1/3", "1/3")])
    state = find_state(name, filling)
    sector = "1" if command == "overlap" else dice.choice(state.sectors).name
    widest = 22 if command in ("oes", "density", "transfer") else 16
    size: dict[str, Any] = {"perimeter": round(dice.uniform(5, widest), 1)}
    if command != "transfer" and not infinite and dice.random() < 0.45:
        geometry = dice.choice(["cylinder", "sphere", "disk"])
        clusters = dice.randint(2, max(2, (16 if command == "oes" else 9) // state.cluster))
        size = (size if geometry == "cylinder" else {}) | {"geometry": geometry}
        size["particles"] = state.cluster * max(clusters, 4 // state.cluster)
    system = pmps.System(
        name, filling=filling, sector=sector, **size, options=pmps.Options(threads=1)
    )
    orbitals = len(model_of(system).place.root)
    cut = dice.randrange(1, orbitals) if system.particles and dice.random() < 0.5 else None
    length = dice.randint(0, min(4, orbitals // 2 - 1) if system.particles else 4)
    first = dice.randrange(orbitals - 2 * length - 1 if system.particles else orbitals)
    potentials = [dice.random() for _ in range(dice.randint(2, 8))]
    calls: dict[str, tuple[Callable[[pmps.System], Any], float]] = {
        "oes": (partial(pmps.oes, cut=cut), 500),
        "rses": (partial(pmps.rses, method="mps"), 200),
        "pes": (partial(pmps.pes, method="mps"), 70),
        "density": (pmps.density, 400),
        "correlations": (pmps.correlations, 100),
        "transfer": (pmps.transfer_matrix, 130),
        "coulomb": (partial(pmps.energy, with_error=True), 100),
        "pseudopotentials": (partial(pmps.energy, interaction=potentials, with_error=True), 100),
        "expectation": (partial(_hop, first=first, length=length), 300),
        "overlap": (_overlap, 130),
    }
    call, largest = calls[command]
    return system, call, largest / (1 if state.fermionic else 3)


def _moved_overlap(system: pmps.System) -> Any:
    moved = [(x + 0.3, y + 0.4) for x, y in system.quasiholes]
    return pmps.overlap(system, replace(system, quasiholes=moved), with_error=True)


def draw_pinned(seed: int) -> tuple[pmps.System, Callable[[pmps.System], Any], float]:
    """The same as `draw`, with one to three elementary quasiholes."""
    dice = random.Random(seed)
    commands = "density", "density", "density", "oes", "coulomb", "V", "hop", "overlap", "braid"
    command = dice.choice(commands)
    name, filling = dice.choice(PINNED_STATES)
    state, perimeter = find_state(name, filling), round(dice.uniform(7, 16), 1)
    size: dict[str, Any] = {"perimeter": perimeter}
    points = [(dice.uniform(-5, 5), dice.uniform(-8, 8)) for _ in range(dice.randint(1, 3))]
    if command != "braid" and dice.random() < 0.25:
        size = {"geometry": dice.choice(["sphere", "disk"]), "particles": 6}
        points = [(dice.uniform(0, 2.8), dice.uniform(-3, 3)) for _ in range(state.cluster)]
    quasiholes = [] if command == "braid" else points
    system = pmps.System(
        name, filling=filling, quasiholes=quasiholes, **size, options=pmps.Options(threads=1)
    )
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


def _truncations(seed: int, top: int, cutoff: bool) -> list[dict[str, Any]]:
    """Up to three that are coarser than the reference's P_max, `top`."""
    dice, levels = random.Random(seed), range(top + 1 if cutoff else top - 1)
    # Half of all levels are hopelessly low, and prove little: the high ones get more draws.
    weights = [(1 + p) ** (8 if cutoff else 1) for p in levels]
    chosen = dice.choices(levels, weights, k=3) if levels else []
    if not cutoff:
        return [{"p_max": p_max} for p_max in set(chosen)]
    digits = dice.sample(range(3, 13), 3)
    return [{"p_max": p_max, "cutoff": 10.0**-own} for p_max, own in zip(chosen, digits)]


def judge(seed: int, effort: float = 1.0, cutoff: bool = False, pinned: bool = False) -> list[Case]:
    """One system's cases."""
    logging.getLogger("pmps").setLevel(logging.ERROR)
    system, call, largest = draw_pinned(seed) if pinned else draw(seed, infinite=cutoff)
    uniform = model_of(replace(system, particles=None, geometry=None, quasiholes=(), p_max=30))
    sizes = FixedPoints(uniform, Needs()).sizes
    top = max(p for p in range(31) if p < 3 or sizes.dimension(0, p) <= largest * effort)
    reference = call(replace(system, p_max=top))
    truths, cases = quantities(reference), []
    for truncation in _truncations(seed, reference.parameters["p_max"], cutoff):
        try:
            result, where = call(replace(system, **truncation)), f"seed {seed}, {truncation}"
        except TooFewStatesError:
            continue
        for name, (value, estimate) in quantities(result).items():
            truth, truth_error = truths[name]
            # A shape's error has a part that is from its window, and the same at any P_max.
            if name.startswith("quasihole_") and estimate > 2 * truth_error:
                estimate, truth_error = estimate - truth_error, 0.0
            if estimate and estimate >= 20 * truth_error:
                cases.append(Case(name, float(np.abs(value - truth).max()), estimate, where))
        if isinstance(result, pmps.Spectrum) and not pinned:
            cases += level_cases(result, reference, where)
    return cases


def gamma_cases(name: str, filling: str, sector: str, widest: int, gamma: float) -> list[Case]:
    """All windows of one scan in steps of ½."""
    logging.getLogger("pmps").setLevel(logging.ERROR)
    needs = FitRange(sum(find_state(name, filling).gaps(0)))
    system = pmps.System(
        name, filling=filling, sector=sector, p_max="auto", options=pmps.Options(threads=1)
    )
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
            cases.append(Case("γ", abs(law.gamma - gamma), law.error, where))
    return cases


def statistics(cases: list[Case]) -> tuple[int, float, float, float]:
    """The count, the share covered, the worst true error over its estimate, the median excess."""
    true, estimate = np.array([(case.true_error, case.estimate) for case in cases]).T
    excess = (estimate / np.maximum(true, 1e-300))[true > SMALLEST_TRUE_ERROR]
    median = float(np.median(excess)) if len(excess) else np.nan
    return len(cases), float(np.mean(true <= estimate)), float((true / estimate).max()), median


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--systems", type=int, default=400)
    parser.add_argument("--seed", type=int, default=0, help="of the first system")
    parser.add_argument("--effort", type=float, default=1.0, help="scales the references' blocks")
    parser.add_argument("--no-gamma", action="store_true")
    parser.add_argument("--cutoff", action="store_true", help="judge runs with a cutoff, and no γ")
    parser.add_argument("--quasiholes", action="store_true", help="judge runs with them, and no γ")
    options = parser.parse_args()
    seeds = range(options.seed, options.seed + options.systems)
    with get_context("spawn").Pool() as pool:
        scans = [] if options.no_gamma or options.cutoff or options.quasiholes else TOPOLOGICAL
        parts = pool.starmap(gamma_cases, scans, 1)
        parts += pool.map(
            partial(judge, effort=options.effort, cutoff=options.cutoff, pinned=options.quasiholes),
            seeds,
            1,
        )
    groups = defaultdict(list)
    for case in sorted(case for part in parts for case in part):
        groups[case.quantity].append(case)
    apart = ("γ", "levels called reliable")
    groups["all but γ and levels"] = [
        case for k in list(groups) if k not in apart for case in groups[k]
    ]
    titles = (
        "quantity",
        "cases",
        "covered",
        "worst true error / estimate",
        "median estimate / true error",
    )
    rows = [(name, *statistics(cases)) for name, cases in groups.items()]
    print(tabulate(rows, titles, "github", floatfmt=("", "", ".1%", ".2f", ".0f")))
    for case in sorted(
        {case for part in parts for case in part if case.true_error > case.estimate}
    ):
        print(
            f"not covered: {case.quantity}, {case.true_error:.1e} > {case.estimate:.1e}; "
            f"{case.where}"
        )


if __name__ == "__main__":
    main()
