"""A droplet's wave function, electron by electron: ⟨edge| V … V |primary⟩ for given orbitals.

The result is the coefficient of a monomial or of a Slater determinant in unnormalised orbitals,
up to a factor that is the same for all configurations.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import pairwise
from typing import Any

import numpy as np

from pmps.arrays import Floats
from pmps.cft.boson import fock
from pmps.errors import ComputationError
from pmps.mps.blocks import Blocks
from pmps.mps.sizes import BlockKey
from pmps.naming import named
from pmps.run import Run
from pmps.states.droplet import STATION, Droplet
from pmps.states.jack import Jack
from pmps.states.patterns import pattern_of

# Rounding leaves about 1e-14 of an exact zero, relative to the vectors that went into it.
_NOISE = 1e-12


class Electrons(ABC):
    """Applies a droplet's electrons to columns of bond states, in floats or in exact numbers."""

    one: Any

    def __init__(self, droplet: Droplet) -> None:
        self.droplet = droplet

    @abstractmethod
    def apply(
        self, placed: int, before: int, after: int, columns: np.ndarray, transposed: bool = False
    ) -> np.ndarray:
        """The electron that follows `placed` others, between two stations, or its transpose."""

    @abstractmethod
    def products(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """leftᵀ · right, with what is zero exactly zero."""

    @abstractmethod
    def excited_edge(self) -> np.ndarray:
        """The right edge state, if it isn't a primary."""

    def key(self, placed: int, before: int, after: int) -> BlockKey:
        """That electron's block."""
        (downs, old), (more_downs, new) = divmod(before, STATION), divmod(after, STATION)
        return BlockKey(self.droplet.field_after(placed, downs), (old, new), more_downs - downs)

    def edge(self) -> np.ndarray:
        """The right edge state, as a row."""
        return self.excited_edge() if self.droplet.is_excited else np.array([self.one])

    def state(self, levels: Sequence[int]) -> np.ndarray:
        """The bond state after electrons that pass through these levels."""
        column = np.array([[self.one]])
        for placed, (before, after) in enumerate(pairwise(levels)):
            column = self.apply(placed, before, after, column)
        return column[:, 0]


def bosonic_parent(droplet: Droplet) -> tuple[Droplet, Fraction] | None:
    """The same droplet with the Jastrow factors divided out, and its Jack's α, if it is one."""
    state = droplet.state
    power = state.closest if state.cluster > 1 else state.closest % 2
    r = state.cluster * (state.q - power)
    if not state.jack or r < 2:
        return None
    positions = [position - power * i for i, position in enumerate(droplet.positions)]
    parent = replace(state, filling=1 / (state.q - power))
    root = pattern_of(positions, positions[-1] + 1)
    return Droplet(parent, droplet.family, droplet.field, root), -(state.cluster + 1) / (r - 1)


def edge_conditions(droplet: Droplet, alpha: Fraction | None) -> dict[tuple[int, ...], Fraction]:
    """The coefficients of the admissible patterns, which fix a zero mode, by their levels."""
    patterns = list(droplet.admissible_configurations())
    if alpha is None:
        return {droplet.levels(p): Fraction(p == droplet.positions) for p in patterns}
    jack = Jack(droplet.positions, alpha)
    return {droplet.levels(pattern): jack.coefficient(pattern) for pattern in patterns}


class FloatElectrons(Electrons):
    """By the blocks of the MPS."""

    one = 1.0

    def __init__(self, droplet: Droplet, blocks: Blocks, run: Run) -> None:
        super().__init__(droplet)
        self.blocks, self._run = blocks, run

    def apply(
        self, placed: int, before: int, after: int, columns: Floats, transposed: bool = False
    ) -> Floats:
        key = self.key(placed, before, after)
        moved = self.blocks.multiply(key, transposed, columns, self._run) / self._scale(placed)
        moved[:, _lengths(moved) < _NOISE * _lengths(columns)] = 0
        return moved

    def _scale(self, placed: int) -> float:
        """Each link of Ψ has its own scale, which would overflow over thousands of particles."""
        graph = self.droplet.graph
        place = (self.droplet.field + placed) % graph.cycle
        return float(
            self.blocks.elements.psi[graph.species * place + graph.root_species(place)][0, 0]
        )

    def products(self, left: Floats, right: Floats) -> Floats:
        products = left.T @ right
        products[np.abs(products) < _NOISE * np.outer(_lengths(left), _lengths(right))] = 0
        return products

    def excited_edge(self) -> Floats:
        droplet, blocks = self.droplet, self.blocks
        parent, alpha = bosonic_parent(droplet) or (droplet, None)
        q, parent_q = float(droplet.state.q), float(parent.state.q)
        solver = FloatElectrons(
            parent, Blocks(blocks.sizes, blocks.elements, parent_q, blocks.kernel), self._run
        )
        conditions = edge_conditions(parent, alpha)
        rows, values = [solver.state(levels) for levels in conditions], list(conditions.values())
        if alpha is None:
            rows += list(self._unsqueezed_states().T)
        wanted = np.zeros(len(rows))
        wanted[: len(values)] = values
        lengths = np.linalg.norm(rows, axis=1)
        lengths[lengths == 0] = 1
        matrix, wanted = np.array(rows) / lengths[:, None], wanted / lengths
        edge: Floats = np.linalg.lstsq(matrix, wanted, rcond=1e-12)[0]
        if not np.linalg.norm(matrix @ edge - wanted) <= 1e-9 * np.linalg.norm(wanted):
            raise ComputationError(
                f"{droplet.state.describe()} has no edge state with this root in this sector; "
                f"take another {named('root')} or {named('sector')}"
            )
        # A boson quantum multiplies the wave function by √q times a power sum.
        partition = blocks.states(droplet.field_after(droplet.particles), droplet.edge_level)[1]
        quanta = fock(blocks.sizes.level).quanta[partition].sum(axis=1)
        edge *= (parent_q / q) ** (quanta / 2)
        return edge

    def root_sign(self, edge: Floats) -> float:
        """The sign of the root's amplitude in the MPS that ends on this edge state."""
        droplet = self.droplet
        links = list(map(self._scale, range(droplet.particles)))
        state = self.state(droplet.stations(droplet.modes).tolist())
        swaps = sum(i * (mode % droplet.state.species) for i, mode in enumerate(droplet.modes))
        return float(
            np.sign(edge @ state)
            * np.prod(np.sign(links))
            * (-1) ** (swaps * droplet.state.fermionic)
        )

    def _unsqueezed_states(self) -> Floats:
        """A basis of the final states of configurations that the root doesn't dominate."""
        top, floors = self.droplet.edge_level, self.droplet.root_levels
        reached: dict[int, Floats] = {0: np.ones((1, 1))}
        dipped: dict[int, Floats] = {0: np.zeros((1, 0))}

        def advanced(spans: dict[int, Floats], placed: int) -> dict[int, Floats]:
            return {
                after: _span([self.apply(placed, level, after, s) for level, s in spans.items()])
                for after in range(top + 1)
            }

        for placed in range(self.droplet.particles):
            reached, dipped = advanced(reached, placed), advanced(dipped, placed)
            dipped |= {level: reached[level] for level in range(floors[placed + 1])}
        return dipped[top]


def _lengths(columns: Floats) -> Floats:
    lengths: Floats = np.sqrt(np.einsum("ij,ij->j", columns, columns))
    return lengths


def _span(parts: list[Floats]) -> Floats:
    """An orthonormal basis of the columns, which come from unit vectors."""
    columns = np.hstack(parts)
    if not columns.size:
        return columns
    basis, weights, _ = np.linalg.svd(columns, full_matrices=False)
    return basis[:, weights > 1e-9 * max(weights[0], 1.0)]
