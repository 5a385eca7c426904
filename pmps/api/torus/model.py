"""A system on the torus, resolved."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

from pmps.api.model import Model, state_and_sz
from pmps.api.surfaces import check_shape, torus_surface
from pmps.api.system import System
from pmps.errors import InputError
from pmps.mps.bonds import Bonds
from pmps.mps.torus import Torus
from pmps.naming import named
from pmps.states.ring import Ring, find_ring


@dataclass(frozen=True, eq=False)
class TorusModel(Model):
    """P_max limits the level after every particle, for bosons too."""

    place: Ring
    surface: Torus

    @classmethod
    def _resolve(cls, system: System) -> Self:
        if system.quasiholes or system.channel is not None:
            check_shape(system)  # always refuses
        if system.options.checkpoint:
            raise InputError(
                f"a listing on the torus keeps no checkpoint; drop {named('checkpoint')}"
            )
        state, sz = state_and_sz(system)
        ring = find_ring(state, system.particles, system.root, system.sector, sz)
        notes = [f"the torus keeps all states, so {named('cutoff')} is ignored"]
        surface = torus_surface(system, ring.orbitals)
        return cls(state, ring, surface, 0, notes=tuple(notes if system.cutoff else ()))

    @property
    def exact_p_max(self) -> int | None:
        return None

    @cached_property
    def bonds(self) -> Bonds:
        return Bonds(self.state, self.place.family, self.p_max, self.p_max)

    def parameters(self) -> dict[str, Any]:
        return super().parameters() | {
            "sector": self.place.sector,
            "momentum": self.place.momentum,
            "aspect_ratio": self.surface.aspect_ratio,
            "angle": self.surface.angle,
            "flux": self.surface.flux,
        }
