"""Linear algebra on distributed vectors, of which each rank holds its part as a NumPy array."""

from collections.abc import Iterator

import numpy as np

from pmps.arrays import Floats
from pmps.parallel.ranks import Ranks
from pmps.parallel.threads import Threads

_PIECE, _PIECE_OF_MANY_ROWS = 32768, 8192


def _pieces(part: slice, length: int = _PIECE) -> Iterator[slice]:
    """Short pieces stay in the cache, and need no temporary of a vector's size."""
    for start in range(part.start, part.stop, length):
        yield slice(start, min(start + length, part.stop))


class Vectors:
    """Sums and products, on all of a rank's threads."""

    def __init__(self, ranks: Ranks, threads: Threads) -> None:
        self.ranks, self.threads = ranks, threads

    def overlaps(self, basis: Floats, vector: Floats) -> Floats:
        """The product of each row of `basis` with the vector."""

        def work(part: slice) -> Floats:
            # A long sum in single precision would lose half of its digits.
            own = np.zeros(len(basis))
            for piece in _pieces(part):
                own += basis[:, piece] @ vector[piece]
            return own

        total: Floats = self.ranks.sum(sum(self.threads.split(work, len(vector))))
        return total

    def norm(self, vector: Floats) -> float:
        """The Euclidean norm."""
        return float(np.sqrt(self.overlaps(vector[None], vector)[0]))

    def copy(self, source: Floats, target: Floats) -> None:
        """target = source, in the target's precision."""
        self.threads.split(lambda part: np.copyto(target[part], source[part]), len(source))

    def combine(self, weights: Floats, basis: Floats, out: Floats, keep: float = 0.0) -> None:
        """out = keep·out + weights·basis. `out` may be rows of `basis` itself, or more precise."""
        weights = weights.astype(basis.dtype)

        def work(part: slice) -> None:
            for piece in _pieces(part, _PIECE if out.ndim == 1 else _PIECE_OF_MANY_ROWS):
                total, own = weights @ basis[:, piece], out[..., piece]
                if keep:
                    if keep != 1:
                        own *= keep
                    own += total
                else:
                    own[:] = total

        self.threads.split(work, basis.shape[1])

    def orthonormalise(self, basis: Floats, vector: Floats) -> tuple[Floats, float]:
        """Project the orthonormal rows out of `vector`; its old overlaps, and the norm left."""
        overlaps = np.zeros(len(basis))
        norm = 0.0
        for _ in range(2):
            found = self.overlaps(basis, vector)
            self.combine(-found, basis, vector, keep=1)
            overlaps += found
            norm = self.norm(vector)
            if norm > 0.05 * np.linalg.norm(found):  # little cancelled, so once is enough
                break
        if norm:
            self.threads.split(
                lambda part: np.divide(vector[part], norm, vector[part]), len(vector)
            )
        return overlaps, norm
