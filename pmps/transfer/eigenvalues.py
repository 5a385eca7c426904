"""The leading eigenvalues of the transfer operator in one block.

A block is a ket and a bra layer with equal charge and a fixed difference of L₀. With unequal
charges, every electron changes the difference of the levels the same way; the truncated operator
is then nilpotent, and there is nothing to solve.
"""

from collections import defaultdict
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
import scipy.linalg

from pmps.errors import ConvergenceError
from pmps.linalg.ritz import ZERO, Eigenvalue, analyse
from pmps.linalg.tiles import Layout
from pmps.mps.bonds import Bonds, Node
from pmps.mps.compressed import CompressedChain
from pmps.mps.graph import cell_graph
from pmps.naming import named
from pmps.run import Run
from pmps.transfer.cell import Cell
from pmps.transfer.krylov import entry_mask, leading_eigenvalues, steep_eigenvalues
from pmps.transfer.operator import Transfer
from pmps.transfer.step import Pair, pair_shapes

_ALWAYS_DENSE = 400
LARGEST_DENSE = 5000
# A block with more unknowns than this is searched so many levels down first.
_LARGEST_WITHOUT_COARSE, _COARSENING = 100_000, 4
# Across a cell, each level costs e^(−τ·period). Beyond this exponent, that nears rounding.
_STEEP_DECAY = 25.0


def _quantum_numbers(bonds: Bonds, node: Node) -> tuple[Fraction, Fraction, Fraction]:
    """The charge, the momentum, and the spin in units of S_z."""
    spin = Fraction(bonds.graph.spin(node.field), bonds.graph.flip)
    return Fraction(node.charge, bonds.unit), bonds.field_of(node).weight + node.level, spin


def spin_differences(transfer: Transfer, bond: int) -> set[Fraction]:
    """The ket's spin less the bra's, on a bond: at equal charges, or failing that at any."""
    kets, bras = (
        {_quantum_numbers(chain.graph.bonds, node)[::2] for node in chain.graph.nodes(own)}
        for chain, own in ((transfer.ket, bond), (transfer.bra, bond + transfer.offset))
    )
    equal = {ours - theirs for charge, ours in kets for other, theirs in bras if charge == other}
    return equal or {ours - theirs for _, ours in kets for _, theirs in bras}


def pairs_by_difference(
    transfer: Transfer, bond: int, spin: Fraction
) -> dict[tuple[Fraction, Fraction], list[Pair]]:
    """A bond's pairs of one spin difference, by the ket's charge and momentum less the bra's."""
    ket, bra = transfer.ket.graph, transfer.bra.graph
    bras = defaultdict(list)
    for b in bra.nodes(bond + transfer.offset):
        charge, momentum, own_spin = _quantum_numbers(bra.bonds, b)
        bras[own_spin + spin].append((b, charge, momentum))
    groups: dict[tuple[Fraction, Fraction], list[Pair]] = {}
    for a in ket.nodes(bond):
        charge, momentum, own_spin = _quantum_numbers(ket.bonds, a)
        for b, other_charge, other_momentum in bras[own_spin]:
            groups.setdefault((charge - other_charge, momentum - other_momentum), []).append((a, b))
    return groups


@dataclass(frozen=True)
class MomentumBlock:
    """The part of the transfer operator with equal charges, and given other differences."""

    transfer: Transfer
    momentum: Fraction
    spin: Fraction = Fraction(0)

    def layout(self, bond: int) -> Layout:
        """The block's pairs of nodes on a bond."""
        ket, bra = self.transfer.ket, self.transfer.bra
        bras = {
            _quantum_numbers(bra.graph.bonds, node): node
            for node in bra.graph.nodes(bond + self.transfer.offset)
        }
        pairs = []
        for node in ket.graph.nodes(bond):
            charge, momentum, spin = _quantum_numbers(ket.graph.bonds, node)
            if partner := bras.get((charge, momentum - self.momentum, spin - self.spin)):
                pairs.append((node, partner))
        return self.transfer.run.layout(pair_shapes(pairs, ket, bra, False))

    def _coarse_cell(self, bond: int, count: int) -> Cell | None:
        """The same block a few levels down, if enough of it is left there."""
        lower = []
        for chain in (self.transfer.ket, self.transfer.bra):
            bonds = chain.graph.bonds
            if isinstance(chain, CompressedChain) or bonds.p_max <= _COARSENING:
                return None
            graph = cell_graph(Bonds(bonds.state, bonds.family, bonds.p_max - _COARSENING))
            lower.append(replace(chain, graph=graph))
        transfer = Transfer(self.transfer.run, lower[0], lower[1], self.transfer.offset)
        layout = replace(self, transfer=transfer).layout
        smallest = min(layout(j).unknowns for j in range(transfer.period))
        return Cell(transfer, layout, bond, False) if smallest > 200 * count else None

    def leading(self, count: int, bond: int) -> list[Eigenvalue]:
        """At least `count` eigenvalues by descending modulus; more, rather than split equal ones.

        `count` may be as large as the block is on `bond`.
        """
        run = self.transfer.run
        # Every layer has the same nonzero eigenvalues, so the smallest will do.
        bonds = range(bond, bond + self.transfer.period)
        bond = min(bonds, key=lambda j: self.layout(j).unknowns)
        cell = Cell(self.transfer, self.layout, bond, False)
        size = cell.layout.unknowns
        found = None
        if size > _ALWAYS_DENSE and (size > LARGEST_DENSE or count < size // 20):
            coarse = self._coarse_cell(bond, count) if size > _LARGEST_WITHOUT_COARSE else None
            if self.transfer.ket.geometry.tau * self.transfer.period > _STEEP_DECAY:
                found = steep_eigenvalues(run, cell, count)
            found = found or leading_eigenvalues(run, cell, count, coarse)
        if found is None:
            if size > LARGEST_DENSE:
                raise ConvergenceError(
                    f"the {count} leading eigenvalues didn't converge in the block of momentum "
                    f"difference {self.momentum}. Ask for fewer {named('eigenvalues')}, or drop "
                    "any -eps_… options"
                )
            found = _dense(run, cell)
        run.workspace.release()
        found += [ZERO] * (count - len(found))
        cutoff = abs(found[count - 1].value) * (1 - 1e-9)
        return found[:count] + [extra for extra in found[count:] if 0 < cutoff <= abs(extra.value)]


def _dense(run: Run, cell: Cell) -> list[Eigenvalue]:
    if not cell.layout.unknowns:
        return []
    ranks, own = run.ranks, np.flatnonzero(entry_mask(cell.layout))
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
