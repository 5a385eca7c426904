"""Results as tables, for terminals and for notebooks."""

import html as markup
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from tabulate import tabulate

from pmps.measure.results import (
    Amplitudes,
    Correlations,
    Density,
    Info,
    Result,
    Scan,
    Spectrum,
    TransferSpectrum,
)
from pmps.parallel.resources import format_bytes

_TITLES = {
    "oes": "Orbital entanglement spectrum",
    "rses": "Real-space entanglement spectrum",
    "pes": "Particle entanglement spectrum",
    "amplitudes": "Amplitudes",
    "transfer": "Transfer-matrix spectrum",
    "density": "Density",
    "correlations": "Correlations",
    "info": "Sectors and sizes",
}
_MOST_ROWS = 60


class Table(NamedTuple):
    """Rows under their column titles, which may be left out."""

    titles: Sequence[str]
    rows: Iterable[Sequence[Any]]


def title(result: Result) -> str:
    """What the result is."""
    name = _TITLES.get(result.parameters.get("command", ""), result.kind)
    return f"{name}: scan" if isinstance(result, Scan) else name


def describe_system(parameters: Mapping[str, Any]) -> str:
    """The state and the system, in a line."""
    parts = [f"{parameters['state']} at filling {parameters['filling']}"]
    if parameters["particles"]:
        parts.append(
            f"{parameters['particles']} {parameters['statistics']} on the {parameters['geometry']}"
        )
    else:
        parts.append(f"sector {parameters['sector']}")
    if len(parameters["root"]) <= 32:
        parts.append(f"root {parameters['root']}")
    if isinstance(parameters["perimeter"], float):
        parts.append(f"L = {parameters['perimeter']:g}")
    if isinstance(parameters["p_max"], int):
        parts.append(f"P_max = {parameters['p_max']}")
    return ", ".join(parts)


def render(result: Result, html: bool, charge: int = 0, every_row: bool = False) -> str:
    """The whole report. Long tables are cut short unless `every_row` is set."""
    parts: list[str | Table] = [title(result), describe_system(result.parameters)]
    parts += [*_body(result, charge), *_run_summary(result.run)]
    pieces = []
    for part in parts:
        if isinstance(part, str):
            pieces.append(f"<p>{markup.escape(part)}</p>" if html else part)
            continue
        rows = list(part.rows)
        if len(rows) > _MOST_ROWS and not every_row:
            rows[_MOST_ROWS:] = [[f"… {len(rows) - _MOST_ROWS:,} more"]]
        style = "html" if html else "simple" if part.titles else "plain"
        table = tabulate(rows, part.titles, style, disable_numparse=True)
        pieces.append(str(table) if html else f"\n{table}\n")
    return "\n".join(pieces).replace("\n\n\n", "\n\n").rstrip()


def _body(result: Result, charge: int) -> Iterator[str | Table]:
    match result:
        case Spectrum():
            yield from _spectrum(result, charge)
        case Amplitudes():
            exact = result.rational
            values = (f"{value:.15g}" for value in result.amplitude) if exact is None else exact
            yield Table(("configuration", "amplitude"), zip(result.configuration, values))
        case TransferSpectrum():
            yield from _transfer(result)
        case Density():
            yield Table(
                ("orbital", "occupation"), enumerate(f"{n:.12f}" for n in result.occupations)
            )
        case Correlations():
            yield from _correlations(result)
        case Scan():
            yield from _scan(result)
        case Info():
            yield from _info(result)


def _spectrum(result: Spectrum, charge: int) -> Iterator[str | Table]:
    partial = result.parameters["command"] == "pes" and result.truncated
    error = "" if result.entropy_error is None else f" ± {result.entropy_error:.1e}"
    facts = [
        ("entropy of these levels alone" if partial else "entropy", f"{result.entropy:.12f}{error}")
    ]
    for order in result.parameters.get("renyi", [2]):
        facts.append((f"Rényi entropy, n = {order:g}", f"{result.renyi(order):.12f}"))
    floor = f"ξ = {result.floor:.1f} (weight {np.exp(-result.floor):.0e}) in the worst block"
    yield Table((), [*facts, ("levels resolved", f"{len(result.xi):,}"), ("floor", floor)])
    here, counting = result.block_charge == charge, result.counting(charge)
    yield f"Level counting at charge {charge}:"
    rows = []
    for momentum, character, top in zip(
        result.block_momentum[here], result.block_character[here], result.block_floor[here]
    ):
        levels = result.xi[(result.charge == charge) & (result.momentum == momentum)]
        lowest = f"{levels[0]:.9f}" if len(levels) else ""
        rows.append((momentum, counting[momentum], character, lowest, f"{top:.1f}"))
    yield Table(("momentum", "levels", "CFT character", "lowest ξ", "floor ξ"), rows)
    if len(sectors := result.by_charge()) > 1:
        shown = ((c, f"{w:.6e}", f"{s:.9f}") for c, (w, s) in sectors.items())
        yield Table(("charge", "weight", "entropy"), shown)


def _transfer(result: TransferSpectrum) -> Iterator[str | Table]:
    if (i := result.longest) is not None:
        yield (
            f"\ncorrelation length {result.correlation_length:.8f}, in {result.ket[i]}×"
            f"{result.bra[i]} at momentum difference {result.momentum_difference[i]:.4g}"
        )
    rows = (
        (
            f"{result.ket[i]}×{result.bra[i]}",
            f"{result.charge_difference[i]:.4g}",
            f"{result.momentum_difference[i]:.4g}",
            f"{abs(value):.10f}",
            f"{np.angle(value) / np.pi:+.6f}",
            f"{result.length[i]:.6f}",
            f"{result.residual[i]:.0e}",
            f"{result.multiplicity[i]}{' (Jordan)' if result.jordan[i] else ''}",
        )
        for i, value in enumerate(result.eigenvalue)
    )
    yield Table(
        ("sector", "Δcharge", "Δmomentum", "|λ|", "phase/π", "length", "residual", "multiplicity"),
        rows,
    )


def _correlations(result: Correlations) -> Iterator[Table]:
    first = result.occupation_correlations[0][:16]
    yield Table(("j", "⟨n_0 n_j⟩"), enumerate(f"{value:.12f}" for value in first))
    if len(result.distance):
        curves = zip(result.distance, result.pair_correlation, result.propagator)
        rows = [(f"{r:.3f}", f"{g:.9f}", f"{p:.3e}") for r, g, p in curves]
        yield Table(("distance", "g(r)", "propagator"), rows[::20])
        factors = [
            (f"{k:.3f}", f"{s:.9f}") for k, s in zip(result.wavenumber, result.structure_factor)
        ]
        yield Table(("k", "S(k)"), factors[:: max(len(factors) // 10, 1)])


def _scan(result: Scan) -> Iterator[str | Table]:
    quantity = "correlation length" if result.parameters["command"] == "transfer" else "entropy"
    rows = (
        (f"{perimeter:g}", p_max, f"{value:.10f}")
        + (() if np.isnan(error) else (f"{error:.1e}", "yes" if converged else "no: not fitted"))
        for perimeter, p_max, value, error, converged in zip(
            result.perimeter, result.p_max, result.value, result.error, result.converged
        )
    )
    judged = not np.isnan(result.error).all()
    yield Table(("L", "P_max", quantity, "error", "converged")[: 5 if judged else 3], rows)
    if result.topological_entropy is not None:
        yield (
            f"S = {result.slope:.6f} L − γ, with the topological entropy "
            f"γ = {result.topological_entropy:.6f} ± {result.topological_entropy_error:.1e}\n"
        )


def _info(result: Info) -> Iterator[Table]:
    dimensions = (f"{dimension:,}" for dimension in result.sector_dimension)
    yield Table(("sector", "root", "bond dimension"), zip(result.sector, result.root, dimensions))
    ranks = "in one process" if result.ranks == 1 else f"over {result.ranks} ranks"
    yield Table(
        (),
        [
            ("sectors", len(result.sector)),
            ("bond dimension, full", f"{result.full_dimension:,}"),
            ("bond dimension, trimmed", f"{result.bond_dimension:,}"),
            ("largest block", f"{result.largest_block:,}"),
            ("unknowns of an overlap matrix", f"{result.unknowns:,}"),
            ("memory for oes", f"{format_bytes(result.memory_bytes)} {ranks}"),
        ],
    )


def _run_summary(run: Mapping[str, Any]) -> Iterator[str | Table]:
    if not run:
        return
    if run.get("method"):
        cells = f", {run['unit_cells']} unit cells" if run["unit_cells"] else ""
        yield f"solver: {run['solver']}, {run['method']}{cells}; residual {run['residual']:.1e}"
    if run.get("neutral_residual"):
        yield f"neutral matrix elements: residual {run['neutral_residual']:.1e}"
    cores = f"{len(run['ranks'])} × {run['threads']} (ranks × threads)"
    yield f"{run['kernel']}; {cores}; {run['seconds']:.2f} s"
    rows = (
        (
            rank,
            format_bytes(row["peak_memory_bytes"]),
            f"{row['seconds_computing']:.2f} s",
            f"{row['seconds_waiting']:.2f} s",
        )
        for rank, row in enumerate(run["ranks"])
    )
    yield Table(("rank", "peak memory", "computing", "waiting"), rows)
