"""A system with quasiholes, resolved: their types, points, fusion channel and arrangement."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from itertools import accumulate, combinations, pairwise
from math import ceil, inf
from typing import Any, Self

from pmps.api.model import DEFAULT_P_MAX, Model, state_and_sz
from pmps.api.surfaces import check_shape, droplet_surface
from pmps.api.system import System
from pmps.cft.intertwiners import FieldOf
from pmps.errors import InputError
from pmps.mps.bonds import Bonds
from pmps.mps.charts import Chart, chart_of
from pmps.mps.geometry import ORBITAL_REACH, Cylinder, Sphere
from pmps.mps.sizes import HIGHEST_LEVEL, Sizes
from pmps.naming import named
from pmps.pinned.arrangement import Arrangement, Pin, Segment, in_order, segments_and_clusters
from pmps.pinned.droplets import PinnedDroplet
from pmps.pinned.graph import PinnedGraph
from pmps.states.droplet_lookup import densest_droplet, find_droplet
from pmps.states.lookup import default_sector, sector_named
from pmps.states.quasiholes import (
    Path,
    QuasiholeType,
    channel_names,
    choose_channel,
    fusion_of,
)
from pmps.states.species import ONE
from pmps.states.state import Sector, State

_MOST_PARTICLES, _MOST_PATHS_NAMED = 1000, 64
_SAME_POINT = 1e-6
# Between two clusters of a droplet, levels are added until the series' terms are e^−this.
_SERIES_LOG, _MOST_SERIES_LEVELS, _QUICK_STATES = 25.0, 7, 1000


@dataclass(frozen=True, eq=False)
class PinnedModel(Model):
    """`pins` are in the user's order, and `path` is the channel. `place` is what lies to the left.

    It may also be a plain state, without pins, for an overlap with one that has them.
    """

    pins: tuple[Pin, ...] = ()
    path: Path = ()

    @classmethod
    def _resolve(cls, system: System) -> Self:
        check_shape(system)
        if system.cutoff and system.particles is None:
            raise InputError(
                "a quasihole draws on states that the ground state's cutoff removes; drop "
                f"{named('cutoff')}, and take {named('p_max', 'auto')}"
            )
        if not system.quasiholes:
            model = super()._resolve(system)
            return replace(model, path=(FieldOf(model.family, 0),))
        state, sz = state_and_sz(system)
        kinds = [fusion_of(state).type_named(*own[:-2] or [None]) for own in system.quasiholes]
        if system.particles is None and system.geometry in (None, "cylinder"):
            model = super()._resolve(replace(system, state=state, quasiholes=(), channel=None))
        else:
            droplet = _droplet(state, system, kinds, sz)
            surface, notes = droplet_surface(system, droplet)
            model = cls(state, droplet, surface, DEFAULT_P_MAX, notes=tuple(notes))
            if isinstance(surface, Sphere) and not surface.has_real_space:
                raise InputError(f"a sphere of one orbital has no size; raise {named('particles')}")
        points = (model.chart.point(*own[-2:]) for own in system.quasiholes)
        model = model.with_pins(list(map(Pin, kinds, points)), system.channel)
        return model._with_droplet_levels(system.p_max) if model.droplet else model

    def with_pins(self, pins: Sequence[Pin], channel: str | None = None) -> Self:
        """The same with other quasiholes, of the same total flux if it is a droplet."""
        for first, second in combinations(pins, 2):
            together = self.chart.distance(first.point, second.point) < _SAME_POINT
            if together and not (first.kind.abelian or second.kind.abelian):
                raise InputError(
                    f"two non-Abelian quasiholes lie on the point {first.point.real:g},"
                    f"{first.point.imag:g}, where their channels have no limit in common; move "
                    "one, or pin the type that they fuse to"
                )
        paths = replace(self, pins=tuple(pins)).paths
        return replace(self, pins=tuple(pins), path=paths[choose_channel(paths, channel)])

    def _with_droplet_levels(self, asked: int | str | None) -> Self:
        assert isinstance(self.place, PinnedDroplet)
        bonds = [cluster.bond for cluster in self._arranged(narrow=False).clusters]
        model = replace(self, place=replace(self.place, first_bond=bonds[0], last_bond=bonds[-1]))
        if not isinstance(asked, int):
            return model.at(model._default_p_max)
        if asked < model.lowest_p_max:
            raise InputError(
                f"this droplet's edge state has level {model.lowest_p_max}, so {named('p_max')} "
                "must be at least that"
            )
        return model.at(min(asked, model.exact_p_max if model.exact_p_max is not None else asked))

    @cached_property
    def chart(self) -> Chart:
        """The coordinates on the surface."""
        return chart_of(self.geometry, self.droplet.orbitals if self.droplet else None)

    @cached_property
    def paths(self) -> list[Path]:
        """All channels. A droplet's must end on the field of its left edge."""
        kinds = [pin.kind for pin in in_order(self.pins, self.chart)]
        paths = fusion_of(self.state).paths(FieldOf(self.family, 0), kinds)
        if self.droplet and self.pins and self.state.species == 1:
            return [path for path in paths if path[-1].after(self.droplet.particles) == path[0]]
        return paths

    @property
    def channel(self) -> str:
        """The name of the path."""
        return channel_names(self.paths)[self.paths.index(self.path)]

    def _arranged(self, narrow: bool) -> Arrangement:
        place, droplet, graph = self.place.field, self.droplet, self.state.graph(self.place.family)
        first = sum(ONE[graph.root_species(own)] for own in range(place))
        segment = Segment(self.path[0], self.place.charge - place * self.state.q, graph.spin(0))
        parts: tuple[Any, Any] = (segment,), ()
        if self.pins:
            pins = in_order(self.pins, self.chart)
            parts = segments_and_clusters(pins, self.path, segment, self.chart, narrow)
        if not droplet:
            return Arrangement(self.state, *parts, first)
        level = droplet.last_level if isinstance(droplet, PinnedDroplet) else droplet.edge_level
        last = first + sum(droplet.contents)
        return Arrangement(self.state, *parts, first, droplet.orbitals, last, level)

    @cached_property
    def arrangement(self) -> Arrangement:
        """Where the quasiholes enter the chain."""
        return self._arranged(narrow=not self.droplet or self.p_max < self.droplet.exact_level)

    @property
    def _whole_p_max(self) -> int:
        """For a droplet: the level at which the series between its clusters have converged too."""
        assert self.droplet
        tau, clusters = self.geometry.tau, self._arranged(narrow=False).clusters
        gaps = (
            b.logs[0].real - a.logs[-1].real + tau * (b.bond - a.bond)
            for a, b in pairwise(clusters)
        )
        more = min(ceil(_SERIES_LOG / min(gaps, default=inf)), _MOST_SERIES_LEVELS)
        return self.droplet.exact_level + more

    @property
    def _default_p_max(self) -> int:
        """The same, unless the added levels are too large to be quick."""
        assert self.droplet
        p_max, highest = self.droplet.exact_level, min(self._whole_p_max, HIGHEST_LEVEL)
        sizes = Sizes(self.family, highest)
        states = list(accumulate(sizes.dimension(0, level) for level in range(highest + 1)))
        while p_max < highest and states[p_max + 1] <= _QUICK_STATES:
            p_max += 1
        return p_max

    @property
    def exact_p_max(self) -> int | None:
        exact = self.droplet and self._whole_p_max == self.droplet.exact_level
        return self._whole_p_max if exact else None

    @property
    def truncated(self) -> bool:
        return self.exact_p_max is None or self.p_max < self.exact_p_max

    @property
    def is_its_root(self) -> bool:
        return not self.pins and super().is_its_root

    @property
    def lowest_p_max(self) -> int:
        if isinstance(self.place, PinnedDroplet):
            return max(self.place.edge_level, self.place.last_level)
        return super().lowest_p_max

    @property
    def origin(self) -> int:
        return 0

    def ground(self, end: int) -> Model:
        """The infinite cylinder to the left, 0, or to the right, −1."""
        sector = self.state.cell(self.arrangement.family(end))[0]
        return Model(self.state, sector, self.surface, self.p_max)

    @cached_property
    def pinned_graph(self) -> PinnedGraph:
        """The trimmed graph, with the quasiholes."""
        families = list(map(self.arrangement.family, range(len(self.arrangement.segments))))
        bonds = {own: Bonds(self.state, own, self.p_max, self.bonds.ceiling) for own in families}
        segments = [bonds[family] for family in families]
        if self.droplet:
            squeezed = None if self.pins else self.graph.squeezed
            return PinnedGraph(self.arrangement, segments, squeezed=squeezed)
        assert isinstance(self.geometry, Cylinder)
        cells = self.ground(0).graph, self.ground(-1).graph
        # Further away, a quasihole leaves no weight on nodes that the ground state lacks.
        margin = ceil(ORBITAL_REACH / self.geometry.spacing)
        return PinnedGraph(self.arrangement, segments, cells, margin)

    @property
    def name(self) -> str:
        """The quasiholes' places count from the root's cut."""
        return f"{self.chain_name} from the root {self.state.written(self.place.contents)}:"

    def parameters(self) -> dict[str, Any]:
        if not self.pins:
            return super().parameters()
        return super().parameters() | {
            "quasiholes": [
                {"type": pin.kind.name, "position": [pin.point.real, pin.point.imag]}
                for pin in self.pins
            ],
            "channel": self.channel,
            "channels": channel_names(self.paths)[:_MOST_PATHS_NAMED],
        }


def _droplet(
    state: State, system: System, kinds: Sequence[QuasiholeType], sz: Fraction | None
) -> PinnedDroplet:
    """The one on the fewest orbitals."""
    if system.root is not None:
        raise InputError(
            f"a droplet with quasiholes is a sum over many roots; drop {named('root')}, and give "
            f"{named('particles')}"
        )
    if system.particles is None or system.particles > _MOST_PARTICLES:
        raise InputError(
            f"a droplet with quasiholes needs {named('particles')}, and at most "
            f"{_MOST_PARTICLES:,}; for more, take the infinite cylinder"
        )
    if state.species > 1:
        plain = find_droplet(state, system.particles, None, system.sector, sz)
        start = FieldOf(state.families[plain.family], plain.field)
        ((*_, last),) = fusion_of(state).paths(start, kinds)
        return PinnedDroplet.of(plain, kinds, last.after(system.particles))
    edge: Sector = sector_named(state, system.sector) if system.sector else default_sector(state)
    start = FieldOf(state.families[edge.family], 0)
    ends = {path[-1] for path in fusion_of(state).paths(start, kinds)}

    def fuses(particles: int) -> bool:
        return any(end.after(particles) == start for end in ends)

    if not fuses(system.particles):
        near = range(max(system.particles - state.cluster + 1, 1), system.particles + state.cluster)
        fitting = " or ".join(str(particles) for particles in near if fuses(particles))
        cure = f"take {named('particles')} {fitting}" if fitting else "add or drop a quasihole"
        raise InputError(
            f"the quasiholes {', '.join(kind.name for kind in kinds)} can't fuse with "
            f"{system.particles} particles: together they must give the identity, so {cure}"
        )
    plain = densest_droplet(state, edge.family, edge.field, system.particles, 0)
    return PinnedDroplet.of(plain, kinds, start.after(edge.field))
