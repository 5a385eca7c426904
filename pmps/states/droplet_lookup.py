"""From a particle number, a root, a sector or an S_z to the droplet that they name."""

from collections.abc import Iterator, Sequence
from fractions import Fraction

from pmps.cft.spin_family import DOWN, UP, FieldGraph
from pmps.errors import InputError
from pmps.naming import named
from pmps.states.droplet import Droplet, densest_positions
from pmps.states.lookup import default_sector, sector_named
from pmps.states.patterns import LONGEST_PATTERN, format_pattern, positions_of
from pmps.states.species import contents_of, modes_of
from pmps.states.state import Sector, State


def find_droplet(
    state: State,
    particles: int | None,
    root: str | Sequence[int] | None,
    sector: str | None,
    sz: Fraction | None = None,
) -> Droplet:
    """The droplet with this root, or else the densest one with this many particles."""
    chosen = None if sector is None else sector_named(state, sector)
    if root is None:
        return _of_particles(state, chosen, particles or 0, sz)
    pattern = state.read(root)
    count = len(modes_of(pattern, state.species))
    if not count:
        raise InputError("the root holds no particle; give a pattern such as 1001001")
    if particles not in (None, count):
        raise InputError(
            f"the root {state.written(pattern)} holds {count} particles, but "
            f"{named('particles')} is {particles}. With {named('particles')}, the root is the "
            "whole pattern"
        )
    edges = [edge for edge in _edges(state) if chosen is None or edge[0] == chosen.family]
    droplets = [Droplet(state, family, field, pattern) for family, field in edges]
    if state.species > 1:
        return _unexcited(droplets, sz)
    positions = positions_of(pattern)
    _check_exclusion(state, positions)
    fitting = [d for d in droplets if all(a >= b for a, b in zip(positions, d.densest))]
    if not fitting:
        raise InputError(
            f"the root {format_pattern(pattern)} is denser than the sector {sector} allows; leave "
            f"out {named('sector')}, or take another root"
        )
    # Without Jacks, edges of different families are different states: then the vacuum's is meant.
    return min(fitting, key=lambda d: (0 if state.jack else d.family, d.edge_level))


def _edges(state: State) -> Iterator[tuple[int, int]]:
    for family, own in enumerate(state.families):
        yield from ((family, field) for field in range(len(own.fields)))


def usual_edge(state: State) -> tuple[int, int]:
    """The family and the field of the ground state's left edge: all species start on orbital 0."""

    def starts_together(family: int, field: int) -> bool:
        graph = state.graph(family)
        return len({graph.lowest(graph.after(field, s)) for s in range(graph.species)}) == 1

    vacuum = default_sector(state)
    edges = [(vacuum.family, vacuum.field), *_edges(state)]
    return next((edge for edge in edges if starts_together(*edge)), edges[0])


def densest_droplet(state: State, family: int, field: int, particles: int, downs: int) -> Droplet:
    """Each particle in turn is the one that can take the lowest orbital."""
    graph, left, modes = state.graph(family), [particles - downs, downs], []
    here, level = field, 0
    for usual in densest_positions(state, family, field, 0, particles):
        available = (species for species in (UP, DOWN) if left[species])
        lowest, species = min((graph.lowest(graph.after(here, s)), s) for s in available)
        modes.append(state.species * (usual + lowest - level) + species)
        here, level, left[species] = graph.after(here, species), lowest, left[species] - 1
    start = modes[0] - modes[0] % state.species
    orbitals = (modes[-1] - start) // state.species + 1
    contents = contents_of((mode - start for mode in modes), orbitals, state.species)
    return Droplet(state, family, field, contents)


def _ground_downs(graph: FieldGraph, field: int, particles: int, whole_cells: bool) -> int | None:
    """The down particles of the densest droplet that closes on this many, if there is one.

    Unless it consists of `whole_cells`, both species must end on the same orbital.
    """
    downs = sum(graph.root_species(field + i) for i in range(particles))
    if whole_cells or graph.species == 1:
        return None if particles % graph.cycle else downs
    for own in (downs, downs + 1):
        end = graph.moved(field, particles, own)
        if (
            0 < own < particles
            and not graph.lowest(end)
            and len({graph.lowest(graph.before(end, s)) for s in (UP, DOWN)}) == 1
        ):
            return own
    return None


def downs_for(particles: int, sz: Fraction) -> int:
    """The down particles of a droplet with this S_z."""
    downs = Fraction(particles, 2) - sz
    if downs.denominator != 1 or not 0 <= downs <= particles:
        kind = "half an odd number" if particles % 2 else "a whole number"
        raise InputError(
            f"{particles} particles can't have S_z = {sz}; {named('sz')} must be {kind} from "
            f"{Fraction(-particles, 2)} to {Fraction(particles, 2)}"
        )
    return int(downs)


def _of_particles(
    state: State, start: Sector | None, particles: int, sz: Fraction | None
) -> Droplet:
    family, field = (start.family, start.field) if start else usual_edge(state)
    if particles * state.q > LONGEST_PATTERN:
        raise InputError(
            f"a droplet may have at most {LONGEST_PATTERN:,} orbitals; leave out "
            f"{named('particles')} for the infinite cylinder"
        )
    graph = state.graph(family)

    def ground_downs(count: int) -> int | None:
        return _ground_downs(graph, field, count, bool(start)) if count > 0 else None

    downs = ground_downs(particles) if sz is None else downs_for(particles, sz)
    if downs is None:
        below = range(particles, particles - graph.cycle, -1)
        above = range(particles, particles + 2 * graph.cycle + 3)
        nearest = (
            next((str(n) for n in own if ground_downs(n) is not None), "") for own in (below, above)
        )
        own_way = named("root" if state.species == 1 else "sz")
        raise InputError(
            f"{state.describe()} has no densest droplet of {particles} particles in this sector: "
            f"the nearest particle number is {' or '.join(filter(None, nearest))}"
            + (f". Other numbers need their own {own_way}" if particles > 0 else "")
        )
    droplet = densest_droplet(state, family, field, particles, downs)
    if state.species > 1 and not _is_unexcited(droplet):
        raise InputError(
            f"no droplet of this sector has S_z = {sz}; drop {named('sector')} or {named('sz')}"
        )
    return droplet


def _is_unexcited(droplet: Droplet) -> bool:
    """Whether the root passes through the lowest state of each field, as the densest one does."""
    if droplet.root_levels != droplet.lowest_along(droplet.modes):
        return False
    shape = droplet.state, droplet.family, droplet.field
    densest = densest_droplet(*shape, droplet.particles, droplet.downs)
    return droplet.root_levels == densest.root_levels


def _unexcited(droplets: Sequence[Droplet], sz: Fraction | None) -> Droplet:
    """Of these left edges for one root of two species, the one that makes it a densest pattern."""
    state, first = droplets[0].state, droplets[0]
    if sz is not None and downs_for(first.particles, sz) != first.downs:
        raise InputError(f"the root has another S_z than {sz}; drop {named('sz')}")
    usual = usual_edge(state)
    for droplet in sorted(droplets, key=lambda own: (own.family, own.field) != usual):
        if _is_unexcited(droplet):
            return droplet
    example = state.written(densest_droplet(state, *usual, first.particles, first.downs).contents)
    raise InputError(
        f"{state.written(first.contents)} is no densest root of {state.name}, such as {example}. "
        f"With two species, a root doesn't name one excited state; take {named('quasiholes')}, or "
        f"drop {named('root')}"
    )


def _check_exclusion(state: State, positions: Sequence[int]) -> None:
    for most, width in ((1, state.closest), (state.cluster, int(state.cluster * state.q))):
        for first, last in zip(positions, positions[most:]):
            if last - first < width:
                where = (
                    f"orbital {first} holds"
                    if first == last
                    else f"orbitals {first} to {last} hold"
                )
                raise InputError(
                    f"the root breaks the exclusion rule of {state.describe()}: {where} "
                    f"{sum(first <= p <= last for p in positions)} particles (counting orbitals "
                    f"from 0), but {'an orbital' if width == 1 else f'any {width} in a row'} may "
                    f"hold at most {most}"
                )
