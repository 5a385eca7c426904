"""The picture of an entanglement spectrum: a column of levels for each momentum.

A crowded column is parted into lanes, which its levels take in turn, so that each stays a line of
its own. With two species, each spin has its own part of the column, and a multiplet lines up across
it.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pmps.arguments import real_number, switch, whole_number
from pmps.arrays import Floats, Ints
from pmps.errors import InputError
from pmps.naming import named
from pmps.results.drawing import ink

_COLUMN_WIDTH = 0.8
# Levels closer than this share of the axis would merge.
_RESOLVED, _MOST_LANES = 1 / 90, 8
_MOST_UPRIGHT_COUNTS, _MOST_COUNTS = 11, 40


class View(NamedTuple):
    """Which part of a spectrum is drawn, and against what."""

    xi_max: float | None
    momentum_max: int | None
    lz: bool

    @classmethod
    def checked(cls, xi_max: Any, momentum_max: Any, lz: Any) -> "View":
        """From a user's arguments."""
        return cls(
            None if xi_max is None else real_number(named("xi_max"), xi_max),
            None if momentum_max is None else whole_number(named("momentum_max"), momentum_max, 0),
            switch(named("lz"), lz),
        )


class Column(NamedTuple):
    """One block's ascending levels. `complete` is None where there is no counting."""

    place: float
    spin: float
    xi: Floats
    complete: bool | None
    reliable_below: float
    floor: float


def _lanes(xi: Floats, span: float, most: int) -> tuple[Ints, Ints]:
    """Each level's lane, and the lanes of its crowd: a run of levels that would merge."""
    reach = _RESOLVED * span
    starts = np.flatnonzero(np.diff(xi, prepend=-np.inf) > reach / 2)
    sizes = np.diff(starts, append=len(xi))
    room = 1 + (xi[starts + sizes - 1] - xi[starts]) // (reach / 1.5)
    lanes = np.repeat(np.ceil(sizes / room).astype(int).clip(max=most), sizes)
    return (np.arange(len(xi)) - np.repeat(starts, sizes)) % lanes, lanes


def _segments(column: Column, spins: Sequence[float], span: float) -> tuple[Floats, Floats]:
    """The two ends of each level's line."""
    share = _COLUMN_WIDTH / len(spins)
    lane, lanes = _lanes(column.xi, span, max(_MOST_LANES // len(spins), 1))
    left = column.place - _COLUMN_WIDTH / 2 + share * (spins.index(column.spin) + lane / lanes)
    gap = 0.12 * share / lanes * (lanes * len(spins) > 1)
    return left + gap, left + share / lanes - gap


def draw_levels(axes: Any, columns: Sequence[Column], xi_max: float | None) -> None:
    """The levels up to `xi_max`, each place's count, and where levels may hide."""
    from matplotlib import rcParams
    from matplotlib.ticker import MaxNLocator

    top = np.inf if xi_max is None else xi_max
    visible = [own._replace(xi=own.xi[own.xi <= top]) for own in columns if (own.xi <= top).any()]
    if not visible:
        raise InputError(
            f"no level lies in that range; raise {named('xi_max')} or {named('momentum_max')}"
        )
    low = min(own.xi[0] for own in visible)
    high = max(own.xi[-1] for own in visible) if xi_max is None else xi_max
    span, spins = max(high - low, 1.0), sorted({own.spin for own in visible})
    styles = {
        "reliable": (ink(), 0.6),
        "counting complete": (ink(), 0.6),
        "counting incomplete": ("C1", 1.2),
        "not converged": (ink(0.42), 0.5),
    }
    lines = defaultdict(list)
    for column in visible:
        rows = np.column_stack([column.xi, *_segments(column, spins, span)])
        kind = {None: "reliable", True: "counting complete", False: "counting incomplete"}[
            column.complete
        ]
        lines[kind].append(rows[column.xi < column.reliable_below])
        lines["not converged"].append(rows[column.xi >= column.reliable_below])
    for label, (colour, width) in styles.items():
        if len(rows := np.vstack([np.zeros((0, 3)), *lines[label]])):
            axes.hlines(
                *rows.T, colors=[colour], linewidth=width * rcParams["lines.linewidth"], label=label
            )
    ceiling = high + 0.05 * span * (xi_max is None)
    _draw_floors(axes, columns, ceiling, high)
    has_counts = _write_counts(axes, columns, top)
    places = [own.place for own in columns]
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.set(
        xlim=(min(places) - 0.7, max(places) + 0.7),
        ylim=(low - span * (0.05 + 0.07 * has_counts), ceiling),
    )
    axes.set_ylabel("entanglement energy ξ")
    order = f"each column: $S_z$ = {spins[0]:g} … {spins[-1]:g}" if len(spins) > 1 else None
    if order or axes.get_legend_handles_labels()[1] != ["counting complete"]:
        axes.legend(
            loc="upper left", fontsize="small", title=order, title_fontsize="small", framealpha=0.5
        )


def _draw_floors(axes: Any, columns: Sequence[Column], ceiling: float, high: float) -> None:
    floors: dict[float, float] = {}
    for column in columns:
        if column.complete is False and column.floor < high:
            floors[column.place] = min(column.floor, floors.get(column.place, np.inf))
    if floors:
        bottoms = np.array(list(floors.values()))
        style = {"fill": False, "hatch": "////", "edgecolor": ink(0.25), "linewidth": 0}
        axes.bar(list(floors), ceiling - bottoms, 1, bottoms, label="too weak to resolve", **style)


def _write_counts(axes: Any, columns: Sequence[Column], top: float) -> bool:
    """Under each place, the number of all its levels. An incomplete one is marked with ≥."""
    by_place = defaultdict(list)
    for column in columns:
        by_place[column.place].append(column)
    if len(by_place) > _MOST_COUNTS or columns[0].complete is None:
        return False
    for place, own in by_place.items():
        xi, complete = np.concatenate([part.xi for part in own]), all(part.complete for part in own)
        if (xi <= top).any():
            axes.annotate(
                f"{np.count_nonzero(xi <= top)} of "
                * bool((xi > top).any() and len(by_place) <= _MOST_UPRIGHT_COUNTS)
                + f"{'' if complete else '≥'}{len(xi)}",
                (place, xi.min()),
                (0, -3),
                textcoords="offset points",
                ha="center",
                va="top",
                color=ink() if complete else "C1",
                fontsize="small" if len(by_place) < 20 else "xx-small",
                rotation=90 * (len(by_place) > _MOST_UPRIGHT_COUNTS and len(xi) > 99),
            )
    return True
