"""What a neutral theory hands to the rest of pmps.

Fusing again and again with the field Ψ takes a neutral field round a cycle: 1 → ψ → 1 in the
Ising model, or σ → σ. Such a cycle is a *family*. Each field stands for a graded space, whose
level n has conformal weight `weight + n`. A field's states are numbered by ascending level.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from pmps.arguments import fraction, text
from pmps.arrays import Floats
from pmps.errors import InputError
from pmps.naming import named
from pmps.parallel.ranks import Ranks

RationalMatrix = Any
"""flint's `fmpq_mat`, which only exact runs import."""


@dataclass(frozen=True)
class Field:
    """A neutral field of a `Family`.

    Parameters
    ----------
    name : str
        It names the sectors, and the levels of a spectrum.
    weight : Fraction or str
        The conformal weight of its lowest state.

    Examples
    --------
    >>> pmps.Field("psi", "1/2").weight
    Fraction(1, 2)
    """

    name: str
    weight: Fraction

    def __post_init__(self) -> None:
        object.__setattr__(self, "name", text("a field's name", self.name))
        object.__setattr__(self, "weight", fraction("a field's weight", self.weight))


@dataclass(frozen=True)
class MatrixElements:
    """The matrices of the neutral field Ψ(1) within a `Family`, up to some level.

    Parameters
    ----------
    psi : sequence of arrays
        ``psi[f]`` maps the coordinates of a state of field f to those in field f + 1, for all
        levels at once. In a non-unitary theory, the signs of the norms are thus folded in.
    mirror : sequence, optional
        ``mirror[f]`` is the conjugate field, and a sign J for each state, such that psi[f]ᵀ = ± J_f
        · psi[conjugate of f+1] · J_{f+1}. It saves the solve for the left fixed point.
    residual : float
        The largest relative error that you found in an identity which your construction didn't use.

    Examples
    --------
    >>> pmps.MatrixElements([np.ones((1, 1))]).residual
    0.0
    """

    psi: Sequence[Floats]
    mirror: Sequence[tuple[int, Floats]] | None = None
    residual: float = 0.0


class ExactField(ABC):
    """Ψ in some rational basis. Step s is the space after s fusions; levels count from its lowest.

    `boson_charge` is the part of the electron's q that this field carries itself.
    """

    boson_charge = Fraction(0)

    @abstractmethod
    def dimension(self, step: int, level: int) -> int:
        """The number of states on a level."""

    @abstractmethod
    def block(self, step: int, target: int, source: int) -> RationalMatrix:
        """Ψ as a map of coordinates from level `source` of a step to level `target` of the next."""


class ExactIdentity(ExactField):
    """Ψ = 1."""

    def dimension(self, step: int, level: int) -> int:
        return int(level == 0)

    def block(self, step: int, target: int, source: int) -> RationalMatrix:
        from flint import fmpq_mat

        return fmpq_mat([[1]])


class Family(ABC):
    """A cycle of neutral fields under fusion with Ψ. Subclass it to bring your own theory.

    In the Ising model, 1 → ψ → 1 is one family, and σ → σ another. A subclass supplies `fields`,
    `dimensions` and `matrix_elements`. For two species, subclass `SpinFamily` instead.

    Attributes
    ----------
    fields : sequence of Field
        The cycle, in the order of fusion.

    Examples
    --------
    >>> class Nothing(pmps.Family):
    ...     fields = [pmps.Field("1", 0)]
    ...
    ...     def dimensions(self, field, level):
    ...         return [1] + [0] * level
    ...
    ...     def matrix_elements(self, level, world):
    ...         return pmps.MatrixElements([np.ones((1, 1))])
    >>> system = pmps.System(pmps.State("my laughlin", "1/3", [Nothing()]), particles=2)
    >>> pmps.amplitudes(system).amplitude.round(9).tolist()
    [1.0, -3.0]
    """

    fields: Sequence[Field]

    @abstractmethod
    def dimensions(self, field: int, level: int) -> Sequence[int]:
        """The number of states of `fields[field]` at each level from 0 to `level`."""

    @abstractmethod
    def matrix_elements(self, level: int, world: Ranks) -> MatrixElements:
        """Ψ(1) between all states up to `level`. Under MPI, all ranks must get the same basis."""

    def construction_bytes(self, level: int) -> float:
        """The memory of `matrix_elements`, if it is far more than that of its result."""
        return 0.0

    def exact_field(self, first: int, steps: int) -> ExactField:
        """Ψ in rational arithmetic, for `steps` fusions that start from `fields[first]`."""
        raise InputError(
            f"this theory has no matrix elements in exact arithmetic; drop {named('exact')}"
        )


class TrivialFamily(Family):
    """No neutral theory at all, as in the Laughlin states: one state, and Ψ = 1."""

    fields = (Field("1", Fraction(0)),)
    central_charge = Fraction(0)

    def dimensions(self, field: int, level: int) -> list[int]:
        return [1] + [0] * level

    def matrix_elements(self, level: int, world: Ranks) -> MatrixElements:
        return MatrixElements([np.ones((1, 1))], [(0, np.ones(1))])

    def exact_field(self, first: int, steps: int) -> ExactField:
        return ExactIdentity()


def level_starts(dimensions: Sequence[int]) -> list[int]:
    """Where each level starts among a field's states, and where the last one ends."""
    return [0, *np.cumsum(dimensions).tolist()]


def elements_to_arrays(elements: MatrixElements) -> dict[str, Floats]:
    """For a checkpoint."""
    arrays = {f"psi{field}": np.array(psi, float) for field, psi in enumerate(elements.psi)}
    for field, (partner, signs) in enumerate(elements.mirror or ()):
        arrays[f"mirror{field}"] = np.append(float(partner), signs)
    return arrays | {"residual": np.array([elements.residual])}


def elements_from_arrays(arrays: Mapping[str, Floats]) -> MatrixElements:
    """The inverse of `elements_to_arrays`. The arrays become read-only."""
    for array in arrays.values():
        array.flags.writeable = False
    psi = [array for name, array in arrays.items() if name.startswith("psi")]
    mirror = [
        (int(array[0]), array[1:]) for name, array in arrays.items() if name.startswith("mirror")
    ]
    return MatrixElements(psi, mirror or None, float(arrays["residual"][0]))
