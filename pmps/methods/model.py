"""A system, resolved into plain data: its state, its root, its surface and its truncation."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

from pmps.cft.family import Family
from pmps.errors import InputError
from pmps.methods.remembered import Remembered
from pmps.mps.charts import Chart, chart_of
from pmps.mps.geometry import Geometry
from pmps.mps.torus import Torus
from pmps.naming import named
from pmps.pinned.arrangement import Pin
from pmps.states.droplet import Droplet
from pmps.states.quasiholes import Path, channel_names
from pmps.states.ring import Ring
from pmps.states.species import SPECIES
from pmps.states.state import Sector, State

DEFAULT_P_MAX = 10

_MOST_CHANNELS_NAMED, _SHARE_OF_LONGEST_CUT = 64, 0.88


@dataclass(frozen=True, eq=False)
class Model:
    """`place` is a sector of the infinite cylinder, a droplet, or a ring round the torus.

    From `lowest_p_max` on the MPS holds the edge states, and from `exact_p_max` on the whole state.
    `asked_p_max` is the system's own, which may be None or "auto". Likewise `asked_cutoff`, where
    "auto" may choose a `cutoff` by itself.

    The quasiholes' `pins` are in the user's order, and `path` is the channel that was chosen of
    their `paths`. `place` then is what lies to their left.
    """

    state: State
    place: Sector | Droplet
    surface: Geometry | None
    p_max: int
    cutoff: float | None = None
    lowest_p_max: int = 0
    exact_p_max: int | None = None
    asked_p_max: int | str | None = None
    asked_cutoff: float | None = None
    pins: tuple[Pin, ...] = ()
    path: Path = ()
    paths: tuple[Path, ...] = ()
    notes: tuple[str, ...] = ()
    remembered: Remembered = field(default_factory=Remembered)

    def at(self, p_max: int) -> Self:
        """The same at another truncation."""
        return replace(self, p_max=p_max)

    def with_cutoff(self, cutoff: float | None) -> Self:
        """The same with another cutoff, or with none."""
        return replace(self, cutoff=cutoff)

    @property
    def finite(self) -> Droplet | None:
        """The root of a droplet or of a state on the torus; None on the infinite cylinder."""
        return self.place if isinstance(self.place, Droplet) else None

    @property
    def is_droplet(self) -> bool:
        """Whether it is finite, and has two edges."""
        return bool(self.finite) and not isinstance(self.place, Ring)

    @property
    def usual_cut(self) -> float:
        """The perimeter of a cylinder with bonds like its own. A round droplet's cuts vary."""
        girth = self.geometry.girth(self.orbitals) or 1.0  # a sphere of one orbital has none
        return girth if self.geometry.tau else _SHARE_OF_LONGEST_CUT * girth

    @property
    def orbitals(self) -> int | None:
        """Their number, if it is finite."""
        return self.finite.orbitals if self.finite else None

    @property
    def family(self) -> Family:
        """The cycle of neutral fields that the bonds run through."""
        return self.state.families[self.place.family]

    @property
    def geometry(self) -> Geometry:
        """The surface. Only `info` can do without a perimeter."""
        if self.surface is None:
            raise InputError(
                "the cylinder needs its perimeter, in magnetic lengths: add "
                f"{named('perimeter', 15)}, say"
            )
        return self.surface

    @property
    def chart(self) -> Chart:
        """The coordinates on the surface."""
        return chart_of(self.geometry, self.orbitals)

    @property
    def truncated(self) -> bool:
        """Whether the MPS only approximates the state."""
        return self.lacks_levels or bool(self.cutoff)

    @property
    def lacks_levels(self) -> bool:
        """Whether P_max takes anything away."""
        return self.exact_p_max is None or self.p_max < self.exact_p_max

    @property
    def cells(self) -> float:
        """A finite state's length in unit cells; 1 for the infinite cylinder."""
        return len(self.place.root) / sum(self.state.gaps(self.place.family))

    @property
    def is_complex(self) -> bool:
        """Whether the state's amplitudes may be."""
        return bool(self.pins) or (isinstance(self.surface, Torus) and not self.surface.is_real)

    def can_absorb(self, momentum: int) -> bool:
        """Whether an operator that adds so much may have an expectation value."""
        on_torus = isinstance(self.place, Ring)
        return bool(self.pins) or not (momentum % len(self.place.root) if on_torus else momentum)

    def parameters(self) -> dict[str, Any]:
        """What a result records of the system."""
        fields, place = [own.name for own in self.family.fields], self.place
        own: dict[str, Any] = {
            "state": self.state.name,
            "filling": str(self.state.filling),
            "statistics": "fermions" if self.state.fermionic else "bosons",
            "geometry": self.surface.name if self.surface else "cylinder",
            "perimeter": getattr(self.surface, "perimeter", None),
            "particles": self.finite.particles if self.finite else None,
            "root": self.state.written(place.contents),
            "sector": place.name if isinstance(place, Sector) else fields[place.field],
            "fields": fields,
            "p_max": self.p_max,
        }
        if self.cutoff:
            own["cutoff"] = self.cutoff
        if self.state.species > 1:
            own["species"] = list(SPECIES)
            own["sz"] = self.finite.particles / 2 - self.finite.downs if self.finite else None
        if isinstance(place, Ring) and isinstance(torus := self.surface, Torus):
            own |= {"sector": place.sector, "momentum": place.momentum}
            own |= {"aspect_ratio": torus.aspect_ratio, "angle": torus.angle, "flux": torus.flux}
        if self.pins:
            channels = channel_names(self.paths)
            own["quasiholes"] = [
                {"type": kind.name, "position": [point.real, point.imag]}
                for kind, point in self.pins
            ]
            own["channel"] = channels[self.paths.index(self.path)]
            own["channels"] = channels[:_MOST_CHANNELS_NAMED]
        return own

    def identity(self) -> dict[str, Any]:
        """What a checkpoint must agree on. All cuts of one unit cell share their fixed point."""
        parameters = self.parameters()
        family = parameters.pop("fields")[0]
        del parameters["statistics"]
        if self.finite or self.asked_p_max == "auto":
            parameters["p_max"] = self.asked_p_max
        if self.finite or not self.asked_cutoff:
            parameters.pop("cutoff", None)
        return parameters | ({} if self.finite else {"root": None, "sector": family})
