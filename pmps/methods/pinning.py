"""A model's quasiholes: their fusion channel, their place in the chain, and a droplet's levels."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate, combinations, pairwise
from math import ceil, inf
from typing import Any

from pmps.cft.intertwiners import FieldOf
from pmps.errors import InputError
from pmps.methods.model import Model
from pmps.mps.sizes import HIGHEST_LEVEL, Sizes
from pmps.pinned.arrangement import Arrangement, Pin, Segment, in_order, segments_and_clusters
from pmps.pinned.droplets import PinnedDroplet
from pmps.states.quasiholes import choose_channel, fusion_of
from pmps.states.species import ONE

_SAME_POINT = 1e-6
# Between two clusters of a droplet, levels are added until the series' terms are e^−this.
_SERIES_LOG, _MOST_SERIES_LEVELS, _QUICK_STATES = 25.0, 7, 1000


def with_pins(model: Model, pins: Sequence[Pin], channel: str | None = None) -> Model:
    """The same with these quasiholes. A droplet must have the orbitals for them."""
    chart = model.chart
    for first, second in combinations(pins, 2):
        together = chart.distance(first.point, second.point) < _SAME_POINT
        if together and not (first.kind.abelian or second.kind.abelian):
            raise InputError(
                f"two non-Abelian quasiholes lie on the point {first.point.real:g},"
                f"{first.point.imag:g}, where their channels have no limit in common; move one, or "
                "pin the type that they fuse to"
            )
    kinds = [pin.kind for pin in in_order(pins, chart)]
    paths = fusion_of(model.state).paths(FieldOf(model.family, 0), kinds)
    if model.finite and model.state.species == 1:  # it must end on the field of its left edge
        paths = [path for path in paths if path[-1].after(model.finite.particles) == path[0]]
    path = paths[choose_channel(paths, channel)]
    return replace(model, pins=tuple(pins), path=path, paths=tuple(paths))


def arrangement_of(model: Model, narrow: bool) -> Arrangement:
    """Where the quasiholes enter the chain, if there are any. See `segments_and_clusters`."""
    place, graph = model.place.field, model.state.graph(model.place.family)
    first = sum(ONE[graph.root_species(own)] for own in range(place))
    charge = model.place.charge - place * model.state.q
    segment = Segment(FieldOf(model.family, 0), charge, graph.spin(0))
    parts: tuple[Any, Any] = (segment,), ()
    if model.pins:
        pins = in_order(model.pins, model.chart)
        parts = segments_and_clusters(pins, model.path, segment, model.chart, narrow)
    if not (droplet := model.finite):
        return Arrangement(model.state, *parts, first)
    level = droplet.last_level if isinstance(droplet, PinnedDroplet) else droplet.edge_level
    last = first + sum(droplet.contents)
    return Arrangement(model.state, *parts, first, droplet.orbitals, last, level)


def with_droplet_levels(model: Model) -> Model:
    """A droplet with quasiholes, at its default P_max and with its lowest and its exact one.

    Between two clusters the sum over levels doesn't end. The default adds those that are quick.
    If one level more leaves less than rounding, as beside a quasihole at a pole, that is exact.
    """
    assert isinstance(model.place, PinnedDroplet)
    clusters, tau = arrangement_of(model, narrow=False).clusters, model.geometry.tau
    droplet = replace(model.place, first_bond=clusters[0].bond, last_bond=clusters[-1].bond)
    gaps = (
        b.logs[0].real - a.logs[-1].real + tau * (b.bond - a.bond) for a, b in pairwise(clusters)
    )
    more = min(ceil(_SERIES_LOG / min(gaps, default=inf)), _MOST_SERIES_LEVELS)
    p_max, highest = droplet.exact_level, min(droplet.exact_level + more, HIGHEST_LEVEL)
    sizes = Sizes(model.family, highest)
    states = list(accumulate(sizes.dimension(0, level) for level in range(highest + 1)))
    while p_max < highest and states[p_max + 1] <= _QUICK_STATES:
        p_max += 1
    return replace(
        model,
        place=droplet,
        p_max=p_max,
        lowest_p_max=max(droplet.edge_level, droplet.last_level),
        exact_p_max=droplet.exact_level + more if more <= 1 else None,
    )
