"""A ground state on the torus: a sector's unit cell, repeated until it closes on itself."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from math import lcm

from pmps.cft.symplectic import SymplecticFamily
from pmps.errors import InputError
from pmps.naming import named
from pmps.states.droplet import Droplet
from pmps.states.droplet_lookup import downs_for
from pmps.states.lookup import central_sector, default_sector, find_sector, sectors_with_root
from pmps.states.species import downs_in, particles_in
from pmps.states.state import Sector, State

_MOST_PARTICLES = 100


@dataclass(frozen=True)
class Ring(Droplet):
    """`contents` is the whole pattern, and `field` the one before its first particle."""

    sector: str = ""

    @property
    def momentum(self) -> int:
        """The sum of the particles' orbitals, which is conserved modulo their number."""
        return sum(self.positions) % self.orbitals


def find_ring(
    state: State,
    particles: int | None,
    root: str | Sequence[int] | None,
    name: str | None,
    sz: Fraction | None = None,
) -> Ring:
    """`root` is a unit cell or the whole pattern. The default is the first sector that fits."""
    if isinstance(state.families[0], SymplecticFamily):
        raise InputError(
            f"on the torus, {state.name} needs the zero modes of its fermions, which pmps doesn't "
            f"have; take another {named('geometry')}"
        )
    if particles is None:
        if root is None:
            raise InputError(f"the torus holds a finite state; give {named('particles')}")
        particles = particles_in(sum(state.read(root)))
    if particles > _MOST_PARTICLES:
        raise InputError(
            f"a state on the torus is listed whole, which is out of reach for {particles} "
            f"particles; lower {named('particles')}, or take the infinite cylinder"
        )
    if root is None and name is None:
        centres = (central_sector(state, family) for family in range(len(state.families)))
        sectors = [default_sector(state), *centres]
    else:
        sectors = [_chosen(state, root, name)]
    sector = next((own for own in sectors if particles % sum(own.root) == 0), None)
    if sector is None:
        raise InputError(_no_fit(state, particles, sectors, root is not None or name is not None))
    pattern = (ring := _ring_of(state, sector, particles)).contents
    if sz is not None and downs_for(particles, sz) != downs_in(sum(pattern)):
        raise InputError(f"on the torus, the flux fixes both species' numbers; drop {named('sz')}")
    if root is not None and len(state.read(root)) not in (len(pattern), *_cells(sector, state)):
        raise InputError(
            f"the root {state.written(state.read(root))} is neither a unit cell nor the whole "
            f"pattern of {particles} particles, which has {len(pattern)} orbitals; correct it, or "
            f"drop {named('particles')}"
        )
    return ring


def ground_states(state: State, particles: int) -> list[Ring]:
    """One for each sector whose unit cell fits."""
    fitting = (own for own in state.sectors if particles % sum(own.root) == 0)
    return [_ring_of(state, own, particles) for own in fitting]


def _ring_of(state: State, sector: Sector, particles: int) -> Ring:
    pattern = sector.contents * (particles // sum(sector.root))
    return Ring(state, sector.family, sector.field, pattern, sector.name)


def _cells(sector: Sector, state: State) -> tuple[int, int]:
    """The lengths in which people write a unit cell: its own, and the vacuum's."""
    return len(sector.root), lcm(len(sector.root), sum(state.gaps(0)))


def _chosen(state: State, root: str | Sequence[int] | None, name: str | None) -> Sector:
    pattern = () if root is None else state.read(root)
    if pattern and not sectors_with_root(state, pattern):
        raise InputError(
            f"{state.written(pattern)} is the root of no ground state of {state.describe()} on "
            f"the torus. Give one of these unit cells, once or repeated: {state.list_sectors()}"
        )
    return find_sector(state, root, name)


def _no_fit(state: State, particles: int, sectors: Sequence[Sector], chosen: bool) -> str:
    sizes = {sum(sector.root) for sector in sectors}
    below = max(particles // size * size for size in sizes)
    above = min((particles // size + 1) * size for size in sizes)
    where = f" in the sector {sectors[0].name}" if chosen else ""
    others = [own.name for own in state.sectors if particles % sum(own.root) == 0]
    return (
        f"{particles} particles don't fill the torus with {state.describe()}{where}: the nearest "
        f"particle number is {f'{below} or ' if below else ''}{above}"
        + (f". Or take one of the sectors {', '.join(others)}" if others else "")
    )
