"""The leading eigenvalues of the transfer operator in one sector.

A sector is a ket and a bra layer with equal charge and a fixed difference of L₀. With unequal
charges, every electron changes the difference of the levels the same way; the truncated operator
is then nilpotent, and there is nothing to solve.

A Krylov space holds one vector of each eigenspace only. So what was found is projected out, and
the search repeats from a new start until it finds nothing more that is large enough.
"""

from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.linalg

from pmps.arrays import Complexes, Floats
from pmps.errors import ConvergenceError
from pmps.linalg.eigen import Apply
from pmps.linalg.tiles import BlockMatrix, Layout
from pmps.log import log
from pmps.mps.bonds import Bonds, Node
from pmps.naming import named
from pmps.run import Run
from pmps.transfer.cell import Cell
from pmps.transfer.operator import Transfer
from pmps.transfer.step import Pair, pair_shapes

TOLERANCE = 1e-11
_SCOUTING_TOLERANCE = 1e-6
_ROUNDING = 1e-14  # relative to the sector's largest eigenvalue
_MOST_ROUNDS = 20
_ALWAYS_DENSE = 400
LARGEST_DENSE = 5000


class Eigenvalue(NamedTuple):
    """An eigenvalue of the unit cell, with its absolute residual and error.

    One that can't be told from zero is 0. `jordan` says that it lacks eigenvectors.
    """

    value: complex
    residual: float
    error: float
    multiplicity: int = 1
    jordan: bool = False


ZERO = Eigenvalue(value=0j, residual=0.0, error=0.0)


def _quantum_numbers(bonds: Bonds, node: Node) -> tuple[Fraction, Fraction]:
    return Fraction(node.charge, bonds.unit), bonds.fields[node.field].weight + node.level


def pairs_by_difference(
    transfer: Transfer, bond: int
) -> dict[tuple[Fraction, Fraction], list[Pair]]:
    """All pairs of nodes on a bond, by the ket's charge and momentum less the bra's."""
    ket, bra = transfer.ket.graph, transfer.bra.graph
    bras = [(b, *_quantum_numbers(bra.bonds, b)) for b in bra.nodes(bond + transfer.offset)]
    groups: dict[tuple[Fraction, Fraction], list[Pair]] = {}
    for a in ket.nodes(bond):
        charge, momentum = _quantum_numbers(ket.bonds, a)
        for b, other_charge, other_momentum in bras:
            groups.setdefault((charge - other_charge, momentum - other_momentum), []).append((a, b))
    return groups


@dataclass(frozen=True)
class MomentumBlock:
    """The part of the transfer operator with equal charges, and one difference of momentum."""

    transfer: Transfer
    momentum: Fraction

    def layout(self, bond: int) -> Layout:
        """The sector's pairs of nodes on a bond."""
        ket, bra = self.transfer.ket, self.transfer.bra
        bras = {
            _quantum_numbers(bra.graph.bonds, node): node
            for node in bra.graph.nodes(bond + self.transfer.offset)
        }
        pairs = []
        for node in ket.graph.nodes(bond):
            charge, momentum = _quantum_numbers(ket.graph.bonds, node)
            if partner := bras.get((charge, momentum - self.momentum)):
                pairs.append((node, partner))
        return self.transfer.run.layout(pair_shapes(pairs, ket, bra, False))

    def leading(self, count: int, bond: int) -> list[Eigenvalue]:
        """At least `count` eigenvalues by descending modulus; more, rather than split equal ones.

        `count` may be as large as the sector is on `bond`.
        """
        run = self.transfer.run
        # Every layer has the same nonzero eigenvalues, so the smallest will do.
        bonds = range(bond, bond + self.transfer.period)
        cell = Cell(
            self.transfer, self.layout, min(bonds, key=lambda j: self.layout(j).unknowns), False
        )
        size = cell.layout.unknowns
        found = None
        if size > _ALWAYS_DENSE and (size > LARGEST_DENSE or count < size // 20):
            found = _krylov(run, cell, count)
        if found is None:
            if size > LARGEST_DENSE:
                raise ConvergenceError(
                    f"the {count} leading eigenvalues didn't converge in the sector of momentum "
                    f"difference {self.momentum}. Ask for fewer {named('eigenvalues')}, or drop "
                    "any -eps_… options"
                )
            found = _dense(run, cell)
        run.workspace.release()
        found += [ZERO] * (count - len(found))
        cutoff = abs(found[count - 1].value) * (1 - 1e-9)
        return found[:count] + [extra for extra in found[count:] if 0 < cutoff <= abs(extra.value)]


def _entries(layout: Layout) -> Floats:
    """1 on the entries of the blocks, and 0 on their padding."""
    mask = BlockMatrix(layout, np.ones(layout.size))
    for key, shape in layout.shapes.items():
        mask.multiply_entries(key, np.ones(shape.rows), np.ones(shape.columns))
    return mask.data


def _dense(run: Run, cell: Cell) -> list[Eigenvalue]:
    if not cell.layout.unknowns:
        return []
    ranks, own = run.ranks, np.flatnonzero(_entries(cell.layout))
    first = sum(ranks.collect(len(own))[: ranks.rank])
    rows, image = np.empty((len(own), cell.layout.unknowns)), np.empty(cell.layout.size)
    for column in range(cell.layout.unknowns):
        unit = np.zeros(cell.layout.size)
        if 0 <= column - first < len(own):
            unit[own[column - first]] = 1
        cell.apply(unit, image)
        rows[:, column] = image[own]
    matrix = np.vstack(ranks.collect(rows))
    # SciPy casts the scale factors to integers too, which overflows for a thin cylinder.
    with np.errstate(invalid="ignore"):
        return ranks.on_root(lambda: analyse(scipy.linalg.matrix_balance(matrix)[0], None))


def _krylov(run: Run, cell: Cell, count: int) -> list[Eigenvalue] | None:
    vectors, mask = run.vectors, _entries(cell.layout)
    random = np.random.default_rng(run.ranks.rank)
    basis, images = np.zeros((2, 0, len(mask)))

    def deflated(source: Floats, result: Floats) -> None:
        cell.apply(source, result)
        log.debug("eigenvalues: %d unit cells", cell.applications)
        run.checkpoint.poll()
        if len(basis):
            vectors.combine(-vectors.overlaps(basis, result), basis, result, keep=1)

    def search(wanted: int, tolerance: float, start: Floats | None = None) -> list[Floats]:
        if start is None:
            start = np.empty(len(mask))
            deflated(mask * random.standard_normal(len(mask)), start)
        return run.solver.dominant(deflated, start, wanted, tolerance)

    new = search(count, TOLERANCE)
    for _ in range(_MOST_ROUNDS + count):
        if not new:
            break
        for vector in new:
            if vectors.orthonormalise(basis, vector)[1] > 1e-9:
                basis, images = np.vstack([basis, vector]), np.vstack([images, vector])
                cell.apply(basis[-1], images[-1])
        projected = run.ranks.sum(basis @ images.T)
        residuals = images - projected.T @ basis
        leak = run.ranks.sum(residuals @ residuals.T)
        del residuals
        new.clear()
        found = run.ranks.on_root(partial(analyse, projected, leak))
        rounding = _ROUNDING * max(abs(found[0].value), found[0].error)
        if len(found) < count and abs(found[-1].value) > rounding:
            new = search(count - len(found), TOLERANCE)
            continue
        scouts = search(1, _SCOUTING_TOLERANCE)
        if not scouts:
            return None
        last, rest = found[:count][-1], _largest_on(scouts, deflated, run)
        # Once the rest is as small as rounding, no search can tell more.
        if rest < max(abs(last.value) * (1 - 1e-3), rounding, 0 if last.value else last.error):
            if any(e.residual > 1e4 * TOLERANCE * abs(found[0].value) for e in found[:count]):
                return None
            resolved = [e for e in found if abs(e.value) >= rest]
            bound = max([rest, rounding, *(e.error for e in found[:count] if not e.value)])
            return resolved + [ZERO._replace(error=bound)] * (count - len(resolved))
        new = search(1, TOLERANCE, scouts[0])
    return None


def _largest_on(spanning: list[Floats], apply: Apply, run: Run) -> float:
    """The largest modulus of an operator's eigenvalues on a space that it maps to itself."""
    basis, images = np.array(spanning), np.empty((len(spanning), len(spanning[0])))
    for row, (vector, image) in enumerate(zip(basis, images)):
        run.vectors.orthonormalise(basis[:row], vector)
        apply(vector, image)
    return float(np.abs(np.linalg.eigvals(run.ranks.sum(basis @ images.T))).max())


def analyse(matrix: Floats, leak: Floats | None) -> list[Eigenvalue]:
    """The eigenvalues of the operator projected on an orthonormal basis, by descending modulus.

    `leak` is the Gram matrix of what the projection loses. Rounding splits a Jordan block into a
    ring of eigenvalues with large error bounds, whose mean is accurate: so eigenvalues that lie
    within each other's errors are one, with a multiplicity.
    """
    values, left, right = scipy.linalg.eig(matrix, left=True)
    residuals = np.linalg.norm(matrix @ right - right * values, axis=0)
    if leak is not None:
        residuals += np.sqrt(np.abs(np.einsum("ij,ij->j", right.conj(), leak @ right)))
    noise = np.maximum(residuals, np.finfo(float).eps * np.linalg.norm(matrix))
    errors = noise / np.maximum(np.abs(np.einsum("ij,ij->j", left.conj(), right)), 1e-100)
    found = []
    for members in _clusters(values, errors):
        mean, error = complex(values[members].mean()), float(errors[members].min())
        jordan = len(members) > 1 and np.linalg.svd(right[:, members], compute_uv=False)[-1] < 1e-4
        if len(members) > 1:
            error = float(np.abs(values[members] - mean).max() + noise[members].max())
        mean = 0j if abs(mean) <= error else complex(mean.real) if abs(mean.imag) <= error else mean
        residual = float(residuals[members].max())
        found += [Eigenvalue(mean, residual, error, len(members), bool(jordan))] * len(members)
    return sorted(found, key=lambda e: (-abs(e.value), -e.value.real, -e.value.imag))


def _clusters(values: Complexes, errors: Floats) -> list[np.ndarray]:
    from scipy.sparse import csgraph

    reach = 10 * errors + 1e-10 * np.abs(values)
    close = np.abs(values[:, None] - values) <= np.minimum(reach[:, None], reach)
    count, labels = csgraph.connected_components(close, directed=False)
    return [np.flatnonzero(labels == label) for label in range(count)]
