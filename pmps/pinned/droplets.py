"""A droplet with quasiholes: its orbitals, and the level at which it is exact."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import accumulate

import numpy as np

from pmps.cft.intertwiners import FieldOf
from pmps.cft.spin_family import FieldGraph
from pmps.errors import InputError
from pmps.naming import named
from pmps.states.droplet import Droplet
from pmps.states.droplet_lookup import densest_droplet, find_droplet
from pmps.states.lookup import default_sector, sector_named
from pmps.states.quasiholes import QuasiholeType, fusion_of
from pmps.states.state import State

_MOST_PARTICLES = 1000


@dataclass(frozen=True)
class PinnedDroplet(Droplet):
    """Its root is the densest pattern, with the extra orbitals left empty at the end.

    The quasiholes lie on the bonds from `first_bond` to `last_bond`, and have the total `flux`. The
    right edge has the family and the field `last_field`, and the `last_level`.
    """

    last_field: tuple[int, int] = (0, 0)
    last_level: int = 0
    flux: Fraction = Fraction(0)
    first_bond: int = 0
    last_bond: int = 0

    @classmethod
    def of(cls, plain: Droplet, kinds: Sequence[QuasiholeType], last: FieldOf) -> "PinnedDroplet":
        """The densest droplet with these quasiholes, after which its right edge is `last`."""
        state, flux = plain.state, sum((kind.flux for kind in kinds), Fraction(0))
        family = state.families.index(last.family)
        graph = state.graph(family)
        spin = plain.graph.spin(plain.field_after(plain.particles, plain.downs))
        end = graph.field(last.position, spin + sum(kind.spin for kind in kinds))
        # The last electron comes from its field's lowest level, and goes to the edge's.
        emission = state.emission_charge(family, last.position - 1)
        usual = plain.charge + flux + (plain.particles - 1) * state.q - emission
        present = {mode % state.species for mode in plain.modes}
        highest = (
            int(usual)
            + graph.lowest(end)
            - min(graph.lowest(graph.before(end, s)) for s in present)
        )
        contents = plain.contents + (0,) * (highest + 1 - plain.orbitals)
        return cls(
            state,
            plain.family,
            plain.field,
            contents,
            (family, end),
            graph.lowest(end),
            flux,
        )

    @property
    def right_edge(self) -> tuple[FieldGraph, int]:
        family, field = self.last_field
        return self.state.graph(family), field

    def _highest_level(self, gap_at_cut: int) -> int:
        """Before a quasihole a level counts from the left edge, and behind one from the right."""
        state, (family, place) = self.state, self.last_field
        gaps, charge = state.gaps(family), self.charge + self.flux + (self.particles - 1) * state.q
        steps = (gaps[(place - 2 - i) % len(gaps)] for i in range(self.particles - 1))
        nearest = int(self.orbitals - 1 - charge + state.emission_charge(family, place - 1))
        left, (_, *others) = self.densest, accumulate(steps, initial=nearest)
        right = (nearest - self.last_level, *others)
        return max(
            self.edge_level,
            self.last_level,
            self._highest_from(left, right, self.last_bond, gap_at_cut),
            self._highest_from(right, left, self.orbitals - self.first_bond, gap_at_cut),
        )

    def _highest_from(
        self, near: tuple[int, ...], far: tuple[int, ...], last_bond: int, gap_at_cut: int
    ) -> int:
        """`near` and `far` are the densest patterns, each counted from its own edge.

        The particles before a bond crowd against it, as far as the others and the largest total
        momentum allow.
        """
        bonds, highest = np.arange(last_bond + 1), 0
        most = [0, *accumulate(self.orbitals - 1 - position for position in far)]
        for before, densest in enumerate(accumulate(near), 1):
            rest = self.particles - before
            crowded = before * (bonds - gap_at_cut) - self.spread(before)
            others = rest * bonds + self.spread(rest)
            sums = np.minimum(crowded, most[-1] - others)[others <= most[rest]]
            highest = max(highest, int(sums.max(initial=0)) - densest)
        return highest


def find_pinned_droplet(
    state: State,
    particles: int | None,
    sector: str | None,
    kinds: Sequence[QuasiholeType],
    sz: Fraction | None,
) -> PinnedDroplet:
    """The one on the fewest orbitals."""
    if particles is None or particles > _MOST_PARTICLES:
        raise InputError(
            f"a droplet with quasiholes needs {named('particles')}, and at most "
            f"{_MOST_PARTICLES:,}; for more, take the infinite cylinder"
        )
    if state.species > 1:
        plain = find_droplet(state, particles, None, sector, sz)
        start = FieldOf(state.families[plain.family], plain.field)
        ((*_, last),) = fusion_of(state).paths(start, kinds)
        return PinnedDroplet.of(plain, kinds, last.after(particles))
    edge = sector_named(state, sector) if sector else default_sector(state)
    start = FieldOf(state.families[edge.family], 0)
    ends = {path[-1] for path in fusion_of(state).paths(start, kinds)}

    def fuses(count: int) -> bool:
        return any(end.after(count) == start for end in ends)

    if not fuses(particles):
        near = range(max(particles - state.cluster + 1, 1), particles + state.cluster)
        fitting = " or ".join(str(count) for count in near if fuses(count))
        cure = f"take {named('particles')} {fitting}" if fitting else "add or drop a quasihole"
        raise InputError(
            f"the quasiholes {', '.join(kind.name for kind in kinds)} can't fuse with "
            f"{particles} particles: together they must give the identity, so {cure}"
        )
    plain = densest_droplet(state, edge.family, edge.field, particles, 0)
    return PinnedDroplet.of(plain, kinds, start.after(edge.field))
