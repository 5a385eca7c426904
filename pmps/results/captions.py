"""The lines that every kind of result has: what was asked, and how the run went."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

from pmps.io.tables import Table
from pmps.parallel.resources import format_bytes

TITLES = {
    "oes": "Orbital entanglement spectrum",
    "rses": "Real-space entanglement spectrum",
    "pes": "Particle entanglement spectrum",
    "amplitudes": "Amplitudes",
    "transfer": "Transfer-matrix spectrum",
    "density": "Density",
    "correlations": "Correlations",
    "energy": "Energy",
    "dispersion": "Single-mode dispersion",
    "topology": "Topological data",
    "overlap": "Overlap",
    "expectation": "Expectation value",
    "braid": "Exchange of quasiholes",
    "info": "Sectors and sizes",
}
_CHOICES = {
    "bra": "bra {}",
    "charge_difference": "charge difference {}",
    "momentum_difference": "momentum difference {}",
    "spin_difference": "spin difference {}",
    "all_families": "all families",
    "cut": "cut before orbital {:g}",
    "window": "window {}",
    "na": "N_A = {}",
    "tolerance": "tolerance {:g}",
}
_LONGEST_ROOT = 48


def _one(parameters: Mapping[str, Any], key: str) -> Any:
    """A scan has a list, or None, for what changes from point to point. That isn't described."""
    value = parameters.get(key)
    if isinstance(value, list):
        return value[0] if len(value) == 1 else None
    return value


def describe_system(parameters: Mapping[str, Any]) -> str:
    """The state and the system, in a line."""
    one, is_finite = partial(_one, parameters), parameters["particles"] is not None
    parts = [parameters["state"] + (f" at filling {one('filling')}" if one("filling") else "")]
    if is_finite:
        kind = f"{one('particles') or ''} {parameters['statistics'] or 'particles'}"
        parts.append(f"{kind.strip()} on the {parameters['geometry']}")
    if one("sz"):
        parts.append(f"S_z = {one('sz'):g}")
    # Several superconformal sectors share a root.
    has_sector = parameters["geometry"] == "torus" or parameters["state"].startswith("superconf")
    if parameters["sector"] and (has_sector or not is_finite):
        parts.append(f"sector {parameters['sector']}")
    if parameters["root"] and not (is_finite and "quasiholes" in parameters):
        parts.append(f"root {_shortened(parameters['root'])}")
    if one("perimeter"):
        parts.append(f"L = {one('perimeter'):g}")
    if one("aspect_ratio"):
        parts.append(f"aspect ratio {one('aspect_ratio'):.4g}")
    if one("angle") not in (None, 0.5):
        parts.append(f"angle {one('angle'):g}π")
    if one("flux"):
        parts.append(f"flux {one('flux'):g}")
    if isinstance(one("p_max"), int):
        parts.append(f"P_max = {one('p_max')}")
    if one("cutoff"):
        parts.append(f"cutoff {one('cutoff'):g}")
    return ", ".join([*parts, *_describe_quasiholes(parameters)])


def _shortened(root: str) -> str:
    """Its ends, where edge modes show."""
    return root if len(root) <= _LONGEST_ROOT else f"{root[:16]}…{root[-24:]}"


def describe_request(parameters: Mapping[str, Any]) -> list[str]:
    """The lines under the title of a report or a plot: the system, and what was asked of it."""
    lines = [describe_system(parameters)]
    if other := parameters.get("other"):
        lines.append(f"with {describe_system(other)}")
    if "interaction" in parameters:
        lines.append(describe_interaction(parameters))
    if operators := parameters.get("operators"):
        shown = (f"{name}({', '.join(map(str, place))})" for name, *place in operators)
        lines.append(f"of {' '.join(shown)}")
    if choices := ", ".join(_described(parameters, _CHOICES)):
        lines.append(choices)
    if subtracted := parameters.get("less"):
        lines += ["less that of", *describe_request(subtracted)]
    return lines


def _described(parameters: Mapping[str, Any], texts: Mapping[str, str]) -> list[str]:
    values = {key: _one(parameters, key) for key in texts}
    return [texts[key].format(value) for key, value in values.items() if value is not None]


def _listed(potentials: Mapping[str, float]) -> str:
    shown = [f"V_{m} = {value:g}" for m, value in potentials.items() if value]
    return (", ".join(shown[:6]) or "all 0") + ", …" * (len(shown) > 6)


def describe_interaction(parameters: Mapping[str, Any]) -> str:
    """The interaction, in a line."""
    if (potentials := parameters["interaction"]) != "coulomb":
        between = parameters.get("interlayer")
        return f"pseudopotentials {_listed(potentials)}" + (
            f"; between the species {_listed(between)}" if between else ""
        )
    shapes = {
        "thickness": "thickness {:g} ℓ",
        "gate_distance": "a gate {:g} ℓ away",
        "layer_distance": "layers {:g} ℓ apart",
    }
    level = _one(parameters, "landau_level") if "landau_level" in parameters else 0
    name = "Coulomb interaction" + ("" if level is None else f" in the Landau level {level}")
    return ", ".join([name, *_described(parameters, shapes)])


def _describe_quasiholes(parameters: Mapping[str, Any]) -> Iterator[str]:
    if "quasihole_type" in parameters:
        yield f"{_one(parameters, 'count') or ''} quasiholes {parameters['quasihole_type']}".strip()
        if isinstance(parameters["separation"], int | float):
            yield f"D = {parameters['separation']:g}"
    if "quasiholes" not in parameters:
        return
    pins = (
        f"{own['type']}@" + ",".join("…" if at is None else f"{at:g}" for at in own["position"])
        for own in parameters["quasiholes"]
    )
    yield f"quasihole{'s' * (len(parameters['quasiholes']) > 1)} {' '.join(pins)}"
    others = [name for name in parameters["channels"] or () if name != parameters["channel"]]
    if others and parameters["channel"]:
        shown = "; ".join(others[:3]) + "; …" * (len(others) > 3)
        yield f"channel {parameters['channel']} (the other{'s' * (len(others) > 1)}: {shown})"


def describe_run(run: Mapping[str, Any]) -> Iterator[str | Table]:
    """The solver, the kernel, and each rank's time and memory."""
    if "kernel" not in run:  # a rung or a difference has no run of its own
        return
    verdict = ["NOT CONVERGED."] * bool(run.get("too_small"))
    if better := run.get("better_p_max"):
        error = run["better_error"]
        gain = f"should bring the error near {error:.0e}" if error else "is exact"
        cutoff = f" with the cutoff {run['better_cutoff']:g}" if "better_cutoff" in run else ""
        verdict.append(f"P_max = {better}{cutoff} {gain}.")
    if verdict:
        yield " ".join(verdict)
    if run.get("states_kept"):
        swept = f", after sweeping {run['cells_swept']} unit cells" if "cells_swept" in run else ""
        yield (
            f"kept {run['states_kept']:,} states on a bond, at most {run['largest_block']:,} in a "
            f"block{swept}"
        )
    if run.get("method"):
        cells = f", {run['unit_cells']} unit cells" if run["unit_cells"] else ""
        yield f"solver: {run['solver']}, {run['method']}{cells}; residual {run['residual']:.1e}"
    if run.get("solver_reason"):
        yield f"pmps's own solver did the work, since {run['solver_reason']}"
    if run.get("neutral_residual"):
        yield f"neutral matrix elements: residual {run['neutral_residual']:.1e}"
    shared = len(run["ranks"]) > 1 and "neutral_share" in run["ranks"][0]
    cores = f"{len(run['ranks'])} × {run['threads']} (ranks × threads)"
    yield f"{run['kernel']}; {cores}; {run['seconds']:.2f} s"
    rows = (
        (
            rank,
            format_bytes(row["peak_memory_bytes"]),
            f"{row['seconds_computing']:.2f} s",
            f"{row['seconds_waiting']:.2f} s",
            *([f"{row['neutral_share']:.0%}"] if shared else []),
        )
        for rank, row in enumerate(run["ranks"])
    )
    titles = "rank", "peak memory", "computing", "waiting", *["neutral elements"] * shared
    yield Table(titles, rows)
