"""A scan's picture: its number against one argument, with a curve for each value of the others."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np

from pmps.arrays import Floats
from pmps.io.tables import decimals
from pmps.results.drawing import DASHES, MARKERS, bars, ink, legend
from pmps.results.quantities import Quantity
from pmps.results.scan_labels import SIZES, TRUNCATIONS, axis_label, setting_of

_MOST_LABELS, _MOST_MARKED = 10, 60

Placing = Callable[[Floats, Floats, Any], tuple[Floats, Floats, Any]]
"""From arguments, values and errors to where they are drawn."""


def _abscissa(over: Mapping[str, Floats]) -> str:
    """A size if there is one, and a truncation only if nothing else changes."""

    def merit(name: str) -> tuple[Any, ...]:
        count = len(np.unique(over[name]))
        return count > 1, name not in TRUNCATIONS, name in SIZES and count > 2, count

    return max(over, key=merit)


def _curves(over: Mapping[str, Floats], across: str) -> dict[tuple[Any, ...], list[int]]:
    """The points of each, by the values of the other arguments that change."""
    others = [name for name, own in over.items() if name != across and np.ptp(own)]
    found = defaultdict(list)
    for index in np.argsort(over[across], kind="stable").tolist():
        found[tuple((name, over[name][index]) for name in others)].append(index)
    return found


def draw_scan(scan: Any, followed: Sequence[Quantity], axes: Any) -> None:
    """Against 1/size where a limit lies at 0; and 1/ξ, which stays finite in a gapless state."""
    over, parameters = scan.over or {"p_max": scan.p_max.astype(float)}, scan.parameters
    across, main = _abscissa(over), followed[0]
    fits = [fit for fit in scan.extrapolations if fit["over"] == across]
    is_length = main.key == "correlation_length" and across == "perimeter"
    is_inverse = is_length or (bool(fits) and main.key != "entropy")

    def placed(x: Floats, y: Floats, error: Any) -> tuple[Floats, Floats, Any]:
        with np.errstate(divide="ignore", invalid="ignore"):
            x = 1 / x if is_inverse else x
            return (x, 1 / y, error / y**2) if is_length else (x, y, error)

    drawn = [own for own in followed if own.curve] or [main]
    curves, found = list(product(_curves(over, across).items(), drawn)), scan.quantities
    colours: dict[int, Any] = {}
    for number, ((setting, points), quantity) in enumerate(curves):
        values, errors = (scan.value, scan.error) if quantity is main else found[quantity.key]
        x, y, error = placed(over[across][points], values[points], errors[points])
        name = ", ".join(filter(None, (quantity.curve, setting_of(dict(setting), parameters))))
        style = _style(number, len(curves), len(points), name, joined=not fits)
        colour = axes.errorbar(x, y, bars(error), capsize=3, **style)[0].get_color()
        colours |= dict.fromkeys(points, colour)
    _mark_doubts(scan, axes, *placed(over[across], scan.value, scan.error)[:2])
    for fit in fits:
        shown = len(fits) <= _MOST_LABELS / 2
        _draw_fit(fit, axes, placed, is_inverse, colours[fit["points"][-1]], shown, parameters)
    if scan.topological_entropy is not None and not scan.extrapolations:  # an earlier release's
        ends, gamma = np.array([0, scan.perimeter.max()]), scan.topological_entropy
        name = f"fit: γ = {_rounded(gamma, scan.topological_entropy_error)}"
        axes.plot(ends, scan.slope * ends - gamma, ":", color=ink(), label=name)
    _name_axes(axes, across, over[across], parameters, is_inverse)
    shared = "exchange phase / π" if parameters["command"] == "braid" else main.title
    title = "entanglement entropy S" if shared == "entropy" else shared.removesuffix(", real part")
    axes.set_ylabel("inverse correlation length ℓ / ξ" if is_length else title)
    if axes.get_legend_handles_labels()[0]:
        legend(axes)


def _style(number: int, curves: int, points: int, name: str, joined: bool) -> dict[str, Any]:
    """Many curves go through a colour map, and only the first and the last are named."""
    from matplotlib import colormaps

    style: dict[str, Any] = {
        "marker": MARKERS[number % len(MARKERS)] if points <= _MOST_MARKED else ".",
        "linestyle": DASHES[number % len(DASHES)] if joined else "none",
        "label": name or None,
    }
    if curves > _MOST_LABELS:
        style["color"] = colormaps["viridis"](0.9 * number / (curves - 1))
        style["label"] = name if number in (0, curves - 1) else None
    return style


def _mark_doubts(scan: Any, axes: Any, x: Floats, y: Floats) -> None:
    """A point without a bar would pass for exact."""
    unknown = ~np.isfinite(scan.error)
    for which, marker, name in (
        (~scan.converged & ~unknown, "x", "not converged"),
        (unknown, "o", "error unknown"),
    ):
        if which.any():
            style = {"color": ink(), "markersize": 12, "fillstyle": "none", "label": name}
            axes.plot(x[which], y[which], marker, **style)


def _rounded(value: float, error: float) -> str:
    shown = max(decimals(error, 6) - 1, 1)
    return f"{value:.{shown}f} ± {np.ceil(error * 10**shown) / 10**shown:.{shown}f}"


def _draw_fit(
    fit: Mapping[str, Any],
    axes: Any,
    placed: Placing,
    is_inverse: bool,
    colour: Any,
    is_named: bool,
    parameters: Mapping[str, Any],
) -> None:
    """The curve, and where it ends: the limit at 1/size = 0, or −γ at the size 0."""
    sizes, values = np.array(fit["curve"]).T
    x, y, _ = placed(sizes, values, 0.0)
    where = f"{setting_of(fit['at'], parameters)}: " if fit["at"] else ""
    symbol = (
        "γ = " if not is_inverse else "ξ → " if parameters["command"] == "transfer" else "limit "
    )
    name = f"{where}fit, {symbol}{_rounded(fit['value'], fit['error'])}" if is_named else None
    axes.plot(x, y, ":", color=colour, label=name)
    if not is_inverse and fit["over"] == "particles":  # γ is no intercept on this axis
        return
    size, value = (np.inf, fit["value"]) if is_inverse else (0.0, -fit["value"])
    end = placed(np.array([size]), np.array([value]), fit["error"])
    if not is_inverse:  # only a guide to the eye, where no cylinder obeys the law
        axes.plot([0, x[0]], [value, y[0]], ":", color=colour, alpha=0.3)
    axes.errorbar(*end, fmt="*", color=colour, capsize=3, markersize=9)


def _name_axes(
    axes: Any, across: str, values: Floats, parameters: Mapping[str, Any], is_inverse: bool
) -> None:
    from matplotlib.ticker import MaxNLocator

    if is_inverse:
        axes.set_xlabel("inverse perimeter ℓ / L" if across == "perimeter" else "1 / particles")
        return
    axes.set_xlabel(axis_label(across, parameters))
    if across == "cutoff":
        axes.set_xscale("log")
    elif (values == values.round()).all():
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
