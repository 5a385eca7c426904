"""The mirror symmetry of an infinite chain: L = J·R·J, with J the charge conjugation.

Where a theory has it, one fixed point serves both sides, and opposite charges on a symmetric cut
have the same spectrum.
"""

from dataclasses import dataclass
from typing import NamedTuple

from pmps.arrays import Floats
from pmps.linalg.tiles import BlockMatrix
from pmps.mps.bonds import Node
from pmps.mps.chain import Chain
from pmps.run import Run
from pmps.transfer.overlap_matrix import OverlapMatrix, diagonal_layout


class Image(NamedTuple):
    """A node's partner on a bond that is its own mirror image, and J on the node's states."""

    partner: Node
    signs: Floats


@dataclass(frozen=True)
class Mirror:
    """Bond j and bond `axis` − j are each other's image."""

    chain: Chain
    axis: int

    @classmethod
    def of(cls, chain: Chain) -> "Mirror | None":
        """The chain's mirror, if it has one."""
        if not chain.has_mirror():
            return None
        image = {chain.conjugate(node) for node in chain.graph.nodes(0)}
        bonds = range(len(chain.graph.orbitals))
        return next((cls(chain, j) for j in bonds if set(chain.graph.nodes(j)) == image), None)

    def _undone_by_image(self, node: Node) -> bool:
        signs = self.chain.mirror_signs(node)
        return bool(abs(signs @ self.chain.mirror_signs(self.chain.conjugate(node))) == len(signs))

    def is_its_own_inverse(self) -> bool:
        """Whether J² = ±1 on every node, so that a node and its image share Schmidt states."""
        orbitals = self.chain.graph.orbitals
        return all(self._undone_by_image(node) for own in orbitals for node in own.sources)

    def images_on(self, bond: int) -> dict[Node, Image]:
        """The nodes whose L is known to be the image of an R on the same bond."""
        if (self.axis - 2 * bond) % len(self.chain.graph.orbitals):
            return {}
        return {
            node: Image(self.chain.conjugate(node), self.chain.mirror_signs(node))
            for node in self.chain.graph.nodes(bond)
            if self._undone_by_image(node)
        }

    def reflect(self, original: OverlapMatrix, run: Run) -> OverlapMatrix:
        """J·R·J."""
        sources = {self.chain.conjugate(node): node for node, _ in original.layout.shapes}
        layout = diagonal_layout(run, self.chain, tuple(sources))
        pairs = [(sources[node], sources[node]) for node, _ in layout.shapes]
        matrix = BlockMatrix(layout, original.matrix.tiles[original.layout.tiles_of(pairs)].ravel())
        for node in sources:
            signs = self.chain.mirror_signs(node)
            matrix.multiply_entries((node, node), signs, signs)
        return OverlapMatrix(matrix, original.logs[[original.layout.index[key] for key in pairs]])
