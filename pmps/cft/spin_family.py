"""A neutral theory with two electrons, up and down, and the graph of any family's fields.

Both electrons take a field to the next one of the family's cycle, but they change its *spin*, a
whole number, by different steps. So each place in the cycle has many fields, one for each spin. All
count their levels from the lowest of them, so that a truncation is one of L₀.

Fields are numbered place + cycle·k, where k = 0, 1, 2, … runs through the spins that lie 0, +1, −1,
+2, … flips from the root's. With one species, there is only k = 0.
"""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from pmps.arrays import Floats
from pmps.cft.family import Family, MatrixElements
from pmps.errors import InputError
from pmps.naming import named
from pmps.parallel.ranks import Ranks

UP, DOWN = 0, 1


class SpinField(NamedTuple):
    """A place in the family's `fields`, and a spin."""

    place: int
    spin: int


class SpinFamily(Family):
    """A `Family` for two species of particles. Subclass it to bring your own theory.

    Both electrons take a field to the next one of the cycle, and change a whole number, the *spin*,
    by their own steps. A subclass supplies the attributes, and `lowest_level`, `spin_dimensions`
    and `psi`.

    Attributes
    ----------
    fields : sequence of Field
        The cycle. Each weight is the lowest of any spin.
    steps : (int, int)
        What an up and a down electron add to the spin: a positive and a negative number.
    first_spin : int
        The spin of the lowest state of ``fields[0]``.
    independent : bool
        Set it if the state is a product of one state for each species. The transfer matrix is then
        nilpotent between unequal spins, and pmps doesn't take rounding for its eigenvalues.

    Examples
    --------
    The Haldane-Rezayi state is built on one. docs/architecture.md lists the members.

    >>> from pmps.cft.symplectic import SymplecticFamily
    >>> issubclass(SymplecticFamily, pmps.SpinFamily), SymplecticFamily.steps
    (True, (1, -1))
    """

    steps: tuple[int, int]
    first_spin = 0
    independent = False

    @abstractmethod
    def lowest_level(self, place: int, spin: int) -> int:
        """How far this spin's lowest state lies above the weight of `fields[place]`."""

    @abstractmethod
    def spin_dimensions(self, place: int, spin: int, depth: int) -> Sequence[int]:
        """The number of states of this spin on its own lowest level, and on `depth` more."""

    @abstractmethod
    def psi(self, place: int, spin: int, species: int, depths: tuple[int, int]) -> Floats:
        """Ψ(1) of the `species`, 0 or 1, from this spin's states to those of the field after.

        The columns reach `depths[0]` levels above their lowest, and the rows `depths[1]`. The two
        whole electrons must anticommute if they are fermions, and commute if they are bosons.
        """

    def conjugate(self, place: int, spin: int, depth: int) -> tuple[SpinField, Floats] | None:
        """Optional: the conjugate field, and the signs of `MatrixElements.mirror`."""
        return None

    def exact_psi(self, spin: int, species: int, target: int, source: int) -> np.ndarray:
        """Optional: a block of Ψ in flint's rationals, between two levels above the lowest."""
        raise InputError(
            f"this theory has no matrix elements in exact arithmetic; drop {named('exact')}"
        )

    def dimensions(self, field: int, level: int) -> list[int]:
        own = FieldGraph(self).labels(field)
        if (lowest := self.lowest_level(*own)) > level:
            return [0] * (level + 1)
        return [0] * lowest + list(self.spin_dimensions(*own, level - lowest))

    def matrix_elements(self, level: int, world: Ranks) -> MatrixElements:
        """Entry 2·field + species of `psi`. Ranks share them out."""
        graph = FieldGraph(self)
        fields = range(graph.count(level))

        def sizes(field: int, species: int) -> tuple[int, ...]:
            ends = graph.after(field, species), field
            return tuple(sum(self.dimensions(end, level)) for end in ends)

        def matrix(link: tuple[int, int]) -> Floats:
            field, species = link
            if not all(sizes(*link)):
                return np.zeros(sizes(*link))
            depths = level - graph.lowest(field), level - graph.lowest(graph.after(field, species))
            return np.asarray(self.psi(*graph.labels(field), species, depths))

        links = [(field, species) for field in fields for species in (UP, DOWN)]
        psi = world.share({link: np.prod(sizes(*link)) + 1.0 for link in links}, matrix)
        for (field, species), found in psi.items():
            if np.iscomplexobj(found) or found.shape != sizes(field, species):
                raise InputError(
                    f"psi must be real and of the shape {sizes(field, species)} for "
                    f"{graph.labels(field)} and species {species}, but it is {found.dtype} of the "
                    f"shape {found.shape}; correct psi or spin_dimensions"
                )
        images = [self.conjugate(*graph.labels(f), max(level - graph.lowest(f), 0)) for f in fields]
        mirror = [
            (graph.field(*image[0]), image[1][: sum(self.dimensions(field, level))])
            for field, image in enumerate(images)
            if image
        ]
        return MatrixElements([psi[link] for link in links], mirror or None)


class FieldGraph:
    """Where an electron takes each field of a family.

    A single species has the step 0, so its electron goes round the cycle, and every spin is 0.
    """

    def __init__(self, family: Family) -> None:
        self.cycle = len(family.fields)
        self.steps: tuple[int, ...] = (0,)
        self._lowest_level: Callable[[int, int], int] = lambda place, spin: 0
        self._root = [0] * (self.cycle + 1)
        if isinstance(family, SpinFamily):
            self.steps, self._lowest_level = tuple(family.steps), family.lowest_level
            self._root = _root_spins(family)
        self.species = len(self.steps)
        # What turning a particle from down to up adds to the spin.
        self.flip = self.steps[0] - self.steps[-1] or 1
        self.after: Callable[[int, int], int] = cache(self.after)  # type: ignore[method-assign]
        self.lowest: Callable[[int], int] = cache(self.lowest)  # type: ignore[method-assign]

    def after(self, field: int, species: int) -> int:
        """The field after one electron."""
        return self.moved(field, 1, species)

    def before(self, field: int, species: int) -> int:
        """The inverse of `after`."""
        return self.moved(field, -1, -species)

    def moved(self, field: int, particles: int, downs: int) -> int:
        """The field after so many particles, of which `downs` are of the second species."""
        gain = particles * self.steps[UP] - downs * self.flip
        return self.field(field + particles, self.spin(field) + gain)

    def field(self, place: int, spin: int) -> int:
        """The number of a place's field of this spin."""
        flips = (spin - self._root[place % self.cycle]) // self.flip
        return place % self.cycle + self.cycle * (2 * flips - 1 if flips > 0 else -2 * flips)

    def spin(self, field: int) -> int:
        """The inverse of `field`."""
        k, place = divmod(field, self.cycle)
        return self._root[place] + self.flip * ((k + 1) // 2 if k % 2 else -k // 2)

    def labels(self, field: int) -> SpinField:
        """A field's place and spin."""
        return SpinField(field % self.cycle, self.spin(field))

    def lowest(self, field: int) -> int:
        """The lowest level on which a field has a state."""
        return self._lowest_level(*self.labels(field))

    def count(self, level: int) -> int:
        """The fields from this number on have no state up to the level."""
        # Each further flip, up or down, adds two fields to every place.
        stop, width = self.cycle, 2 * self.cycle * (self.species - 1)
        while any(self.lowest(field) <= level for field in range(stop, stop + width)):
            stop += width
        return stop

    def root_species(self, place: int) -> int:
        """That of the root's electron which leaves this place."""
        place %= self.cycle
        return self.steps.index(self._root[place + 1] - self._root[place])


def _root_spins(family: SpinFamily) -> list[int]:
    """The root's spin on each place, and after a whole turn."""
    steps, cycle = tuple(family.steps), len(family.fields)
    if len(steps) != 2 or not steps[UP] > 0 > steps[DOWN]:
        raise InputError(
            f"a SpinFamily has two species, whose steps are a positive and a negative whole "
            f"number, such as (1, -1), and not {steps}"
        )
    # The root takes the electron that stays on the lowest level, and up if both do.
    root = [family.first_spin]
    for place in range(cycle):
        spins = (root[-1] + step for step in steps)
        lowest = [own for own in spins if not family.lowest_level((place + 1) % cycle, own)]
        root += lowest[:1] or [family.first_spin + 1]
    if root[-1] != family.first_spin:
        raise InputError(
            "the electrons of this SpinFamily don't come back to its first_spin after one turn "
            "through the lowest levels; check its fields, steps and lowest_level"
        )
    return root
