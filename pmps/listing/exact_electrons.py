"""The electrons in rational arithmetic."""

from functools import cache, partial

import numpy as np
from flint import fmpq, fmpq_mat

from pmps.cft.exact_boson import vertex_block
from pmps.cft.family import ExactField, ExactIdentity, RationalMatrix
from pmps.cft.spin_family import SpinFamily
from pmps.cft.verma import pivot_columns, rational, rational_matrix
from pmps.errors import InputError
from pmps.listing.electrons import Electrons, bosonic_parent, edge_conditions
from pmps.naming import named
from pmps.states.droplet import Droplet


def _to_flint(array: np.ndarray) -> RationalMatrix:
    return fmpq_mat(*array.shape, array.ravel().tolist())


def _to_array(matrix: RationalMatrix) -> np.ndarray:
    array = np.empty(matrix.nrows() * matrix.ncols(), object)
    array[:] = matrix.entries()
    return array.reshape(matrix.nrows(), matrix.ncols())


class ExactElectrons(Electrons):
    """On arrays of flint's rationals."""

    one = fmpq(1)

    def __init__(self, droplet: Droplet, field: ExactField | None = None) -> None:
        super().__init__(droplet)
        self._family = family = droplet.state.families[droplet.family]
        # A family of two species gives each block of Ψ itself.
        field = ExactIdentity() if isinstance(family, SpinFamily) else field
        self.field = field or family.exact_field(droplet.field, droplet.particles)
        # Steps repeat with the cycle, unless the field carries charge or spin of its own.
        repeats = not self.field.boson_charge and droplet.state.species == 1
        self._cycle = len(family.fields) if repeats else droplet.particles + 1
        q = droplet.state.q - self.field.boson_charge
        self._vertex = cache(lambda after, before: vertex_block(q, after, before))
        self._psi = cache(lambda *where: _to_array(self.field.block(*where)))
        self._block = cache(self._build_block)

    def _build_block(self, step: int, before: int, after: int) -> RationalMatrix:
        graph, (field, (old, new), species) = self.droplet.graph, self.key(step, before, after)
        old, new = old - graph.lowest(field), new - graph.lowest(graph.after(field, species))
        sources, targets = list(range(old + 1)), list(range(new + 1))
        if isinstance(self._family, SpinFamily):
            psi = partial(self._family.exact_psi, graph.spin(field), species)
        else:
            psi = partial(self._psi, step)
            sources = [n for n in sources if self.field.dimension(step, n)]
            targets = [n for n in targets if self.field.dimension(step + 1, n)]
        parts = [
            [np.kron(psi(i, j), self._vertex(new - i, old - j)) for j in sources] for i in targets
        ]
        return _to_flint(np.block(parts))

    def apply(
        self, placed: int, before: int, after: int, columns: np.ndarray, transposed: bool = False
    ) -> np.ndarray:
        block = self._block(placed % self._cycle, before, after)
        return _to_array((block.transpose() if transposed else block) * _to_flint(columns))

    def products(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        return _to_array(_to_flint(left.T) * _to_flint(right))

    def excited_edge(self) -> np.ndarray:
        parent, alpha = bosonic_parent(self.droplet) or (self.droplet, None)
        if not parent.state.jack:
            raise InputError(
                f"the excited roots of {parent.state.describe()} name no rational state; drop "
                f"{named('exact')}, or take the densest root of a sector"
            )
        solver = ExactElectrons(parent, self.field)
        conditions = edge_conditions(parent, alpha).items()
        rows = [[*solver.state(levels), rational(value)] for levels, value in conditions]
        edge = np.full(len(rows[0]) - 1, fmpq(0))
        for row, pivot in zip(*pivot_columns(rational_matrix(rows, len(rows[0])))):
            edge[pivot] = row[-1]
        return edge
