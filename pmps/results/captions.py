"""The lines that every kind of result has: what was asked, and how the run went."""

from collections.abc import Iterator, Mapping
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


def describe_system(parameters: Mapping[str, Any]) -> str:
    """The state and the system, in a line."""
    parts = [f"{parameters['state']} at filling {parameters['filling']}"]
    if parameters["particles"]:
        parts.append(
            f"{parameters['particles']} {parameters['statistics']} on the {parameters['geometry']}"
        )
    if parameters.get("sz"):
        parts.append(f"S_z = {parameters['sz']:g}")
    if parameters["geometry"] == "torus" or (parameters["sector"] and not parameters["particles"]):
        parts.append(f"sector {parameters['sector']}")
    elif parameters["state"].startswith("superconformal") and parameters["sector"]:
        parts.append(f"sector {parameters['sector']}")  # several share a root
    if parameters["root"] and not (parameters["particles"] and "quasiholes" in parameters):
        parts.append(f"root {_shortened(parameters['root'])}")
    if isinstance(parameters["perimeter"], int | float):
        parts.append(f"L = {parameters['perimeter']:g}")
    if parameters["geometry"] == "torus":
        parts.append(f"aspect ratio {parameters['aspect_ratio']:.4g}")
        parts += [f"angle {parameters['angle']:g}π"] * (parameters["angle"] != 0.5)
        parts += [f"flux {parameters['flux']:g}"] * bool(parameters["flux"])
    if isinstance(parameters["p_max"], int):
        parts.append(f"P_max = {parameters['p_max']}")
    if parameters.get("cutoff"):
        parts.append(f"cutoff {parameters['cutoff']:g}")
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
    given = (key for key in _CHOICES if parameters.get(key) is not None)
    if choices := ", ".join(_CHOICES[key].format(parameters[key]) for key in given):
        lines.append(choices)
    if subtracted := parameters.get("less"):
        lines += ["less that of", *describe_request(subtracted)]
    return lines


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
    parts = [f"Coulomb interaction in the Landau level {parameters.get('landau_level', 0)}"]
    parts += [text.format(parameters[key]) for key, text in shapes.items() if key in parameters]
    return ", ".join(parts)


def _describe_quasiholes(parameters: Mapping[str, Any]) -> Iterator[str]:
    if "quasihole_type" in parameters:
        yield f"{parameters['count']} quasiholes {parameters['quasihole_type']}"
        if isinstance(parameters["separation"], int | float):
            yield f"D = {parameters['separation']:g}"
    if "quasiholes" not in parameters:
        return
    pins = (
        "{}@{:g},{:g}".format(own["type"], *own["position"]) for own in parameters["quasiholes"]
    )
    yield f"quasihole{'s' * (len(parameters['quasiholes']) > 1)} {' '.join(pins)}"
    others = [name for name in parameters["channels"] if name != parameters["channel"]]
    if others:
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
        yield (
            f"kept {run['states_kept']:,} states on a bond, at most {run['largest_block']:,} in a "
            f"block, after sweeping {run['cells_swept']} unit cells"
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
