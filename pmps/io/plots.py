"""Figures of results."""

import textwrap
from pathlib import Path
from typing import Any

import numpy as np

from pmps.errors import InputError
from pmps.io.atomic import check_writable, replacing
from pmps.io.text import describe_system, title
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

PICTURE_ENDINGS = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg")


def check_picture(path: Path) -> None:
    """Refuse a picture file of an unknown format, or one that can't be written."""
    if path.suffix.lower() not in PICTURE_ENDINGS:
        raise InputError(
            f"the ending of {str(path)!r} is no picture format; take {', '.join(PICTURE_ENDINGS)}"
        )
    check_writable(path)


def save_picture(result: Result, path: Path, charge: int) -> None:
    """Draw a result into a file. It needs no display."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.4, 4.8))
    # Fixed margins: a layout engine would draw the figure twice.
    figure.subplots_adjust(left=0.12, right=0.97, bottom=0.11, top=0.86)
    draw_result(result, figure.add_subplot(), charge)
    with replacing(path) as draft:
        figure.savefig(draft, format=path.suffix.lower()[1:], dpi=150)


def draw_result(result: Result, axes: Any, charge: int) -> Any:
    """Draw on the axes, or on new ones, and return them."""
    if axes is None:
        from matplotlib import pyplot

        axes = pyplot.subplots(layout="constrained")[1]
    heading = title(result)
    match result:
        case Spectrum():
            _spectrum(result, axes, charge)
            heading += f", charge {charge}" if len(set(result.block_charge.tolist())) > 1 else ""
        case Amplitudes():
            sizes = np.sort(np.abs(result.amplitude))[::-1]
            axes.semilogy(np.arange(1, len(sizes) + 1), sizes, ".", markersize=3)
            axes.set(xlabel="configurations, largest first", ylabel="|amplitude|")
        case TransferSpectrum():
            _transfer(result, axes)
        case Density():
            _density(result, axes)
        case Correlations():
            _correlations(result, axes)
        case Scan():
            _scan(result, axes)
        case Info():
            axes.bar(np.arange(len(result.sector)), result.sector_dimension)
            axes.set_xticks(np.arange(len(result.sector)), result.sector, parse_math=False)
            axes.set(xlabel="sector", ylabel="bond dimension")
    system = textwrap.fill(describe_system(result.parameters).replace(" = ", "\xa0=\xa0"), 72)
    axes.set_title(f"{heading}\n{system}", fontsize=9, parse_math=False)
    return axes


def _spectrum(result: Spectrum, axes: Any, charge: int) -> None:
    from matplotlib.ticker import MaxNLocator

    here, blocks = result.charge == charge, result.block_charge == charge
    if not here.any():
        charges = ", ".join(map(str, np.unique(result.charge)))
        raise InputError(
            f"the spectrum has no level of charge {charge}; take --charge from {charges}"
        )
    momenta, xi = result.momentum[here], result.xi[here]
    left, right = momenta - 0.35, momenta + 0.35
    axes.hlines(xi, left, right, colors="tab:red", linewidth=0.8)
    low, high = xi.min(), xi.max()
    margin = 0.08 * max(high - low, 1.0)
    span, floors = result.block_momentum[blocks], result.block_floor[blocks]
    complete = np.array(result.counting(charge))[span] == result.block_character[blocks]
    floors = np.where(complete, np.inf, floors).clip(max=high + margin)
    if floors.min() < high + margin:
        axes.bar(
            span,
            high + margin - floors,
            1,
            floors,
            color="0.88",
            label="unresolved",
        )
        axes.legend(loc="upper left", fontsize=8)
    for momentum, count in enumerate(result.counting(charge)):
        if count:
            place = momentum, xi[momenta == momentum].min() - 0.15 * margin
            axes.text(
                *place,
                count,
                color="tab:blue",
                ha="center",
                va="top",
                fontsize=8 if len(span) < 25 else 5,
                rotation=90 * (count > 99),
            )
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.set(xlabel="momentum", ylabel="ξ", ylim=(low - margin, high + margin))


def _transfer(result: TransferSpectrum, axes: Any) -> None:
    sectors = zip(result.ket, result.bra, result.charge_difference, result.momentum_difference)
    names = [f"{a}×{b}\nΔP = {p:.3g}" + (f", ΔQ = {q:.3g}" if q else "") for a, b, q, p in sectors]
    columns = list(dict.fromkeys(names))
    x, moduli = np.array([columns.index(name) for name in names]), np.abs(result.eigenvalue)
    axes.hlines(moduli, x - 0.25, x + 0.25, colors="tab:red")
    if (i := result.longest) is not None:
        axes.text(
            x[i] + 0.27, moduli[i], f"ξ = {result.correlation_length:.4f}", va="center", fontsize=8
        )
    axes.set_xticks(range(len(columns)), columns, parse_math=False)
    axes.set(ylabel="|λ| for one orbital", xlim=(-0.6, len(columns) - 0.3))


def _line_name(result: Result) -> str:
    names = {"sphere": "distance from the north pole", "disk": "radius"}
    return names.get(result.parameters["geometry"], "position along the axis") + " / ℓ"


def _density(result: Density, axes: Any) -> None:
    if not len(result.position):
        axes.plot(result.occupations, "o-")
        axes.set(xlabel="orbital", ylabel="occupation")
        return
    axes.plot(result.position, 2 * np.pi * result.density)
    axes.set(xlabel=_line_name(result), ylabel="2π ℓ² × density")
    axes.set_ylim(0, 1.1 * 2 * np.pi * result.density.max())


def _correlations(result: Correlations, axes: Any) -> None:
    if not len(result.distance):
        axes.figure.colorbar(axes.imshow(result.occupation_correlations), label="⟨n_i n_j⟩")
        axes.set(xlabel="j", ylabel="i")
        return
    axes.plot(result.distance, result.pair_correlation, label="g(r)")
    axes.plot(result.wavenumber, result.structure_factor, "--", label="S(k)")
    axes.axhline(1, color="0.8", linewidth=0.8, zorder=0)
    axes.set(xlabel="r / ℓ,  or  k ℓ")
    axes.legend()


def _scan(result: Scan, axes: Any) -> None:
    lengths = result.parameters["command"] == "transfer"
    with np.errstate(divide="ignore"):
        x, y = (
            (1 / result.perimeter, 1 / result.value)
            if lengths
            else (result.perimeter, result.value)
        )
    for p_max in np.unique(result.p_max):
        axes.plot(
            x[result.p_max == p_max],
            y[result.p_max == p_max],
            "o-",
            markersize=4,
            label=f"P_max = {p_max}",
        )
    if (rejected := ~np.isnan(result.error) & ~result.converged).any():
        axes.plot(x[rejected], y[rejected], "kx", markersize=9, label="not converged")
    if result.topological_entropy is not None and result.slope is not None:
        ends, gamma = np.array([0, x.max()]), result.topological_entropy
        label = f"γ = {gamma:.4f} ± {result.topological_entropy_error:.2g}"
        axes.plot(ends, result.slope * ends - gamma, "k:", label=label)
    axes.set(xlabel="ℓ / L" if lengths else "L / ℓ", ylabel="ℓ / ξ" if lengths else "entropy S")
    axes.legend()
