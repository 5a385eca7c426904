"""What a cutoff has taken from a state, as far as the weights around it tell."""

from typing import NamedTuple

from pmps.arrays import Floats


class CutAway(NamedTuple):
    """`near` is the weight of the states within a decade above the cutoff, and `below` that of the
    states that were seen below it. Each is the largest over some bonds.
    """

    cutoff: float
    near: float = 0.0
    below: float = 0.0

    def including(self, weights: Floats) -> "CutAway":
        """With one more bond, which has these Schmidt weights."""
        kept = weights > self.cutoff
        near, below = weights[kept & (weights <= 10 * self.cutoff)].sum(), weights[~kept].sum()
        return CutAway(self.cutoff, max(self.near, float(near)), max(self.below, float(below)))
