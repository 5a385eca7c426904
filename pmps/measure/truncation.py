"""The weight that a truncation has lost, from that of the highest levels that are left.

P_max removes the configurations that pass a higher level on some bond. Their weight is estimated
from that of the two highest levels; two, since for paired states every other level adds little. A
cutoff adds to this *lost weight*, by a part that is estimated from the states just above it.

It scales the errors that results/rungs.py finds, and tells which settings would do better.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from math import ceil, exp, log, log10, pi

import numpy as np

from pmps.arrays import Floats
from pmps.constants import SMALLEST_CUTOFF
from pmps.states.state import State, shift
from pmps.transfer.cut_away import CutAway

# With more lost than this, how a number has moved says nothing of how it will.
_ALL_LOST = 1.0
# A torus lacks whole configurations, whose weight counts, and terms of others, whose norm does.
_POWER_OF_NORM = 1.5
_FASTEST_DECAY, _SLOWEST_DECAY = 1e-3, 0.5
# The weight that a cutoff loses, over that just above it; and the worth of that seen below it.
_CUTOFF_FACTOR, _BELOW_FACTOR = 3.0, 3.0
# An operator that spans a cut reaches states of less weight than it draws from, so an observable's
# error goes with a lower power of that weight. For far hops, it is nearly the lost amplitude.
CUTOFF_POWER, CUTOFF_POWER_OF_HOPS = 0.75, 0.55
_MANY_NEAR_CUTOFF = 30.0  # their weight over the cutoff, for about ten states
_GAIN_BY_DECADE = 6.5  # less than 10, since ever more states lie near the cutoff


def mean_level(state: State, girth: float, real_space: bool = False) -> float:
    """The untruncated state's mean level on a long cut: ν(S − 1)·L²/16π², with S the shift.

    On a real-space cut, S takes the place of S − 1.
    """
    return float((shift(state) - 1 + real_space) / state.q) * girth**2 / (16 * pi**2)


def _usual_levels(state: State, girth: float) -> tuple[float, float]:
    """The P_max that loses about all the weight, and the levels over which the loss falls by e.

    The constants are a fit to ten states with L from 5 to 25, which it meets within three levels.
    """
    return 2.9 + 1.27 * mean_level(state, girth), 0.056 * (girth / (2 * pi)) ** 2


def level_that_loses(weight: float, state: State, girth: float) -> int:
    """About the P_max that loses this weight on a cut, foreseen before any run."""
    first, decay_length = _usual_levels(state, girth)
    return round(first - decay_length * log(weight))


def weight_lost_at(p_max: int, state: State, girth: float) -> float:
    """The inverse."""
    first, decay_length = _usual_levels(state, girth)
    return exp(min(first - p_max, 0.0) / decay_length)


@dataclass(frozen=True)
class Truncation:
    """`tail[P]` is the weight of the levels from P up, on the bond where that is largest.

    `top` is the weight of the two highest levels, and `decay` its ratio to that of the two below.
    Both are 0 for an exact state. `cells` is the number of unit cells whose losses add up.
    `least_lost` is a weight that is known to be lost in another way. `remainder` is a share of the
    amplitude, and not of the weight: what the series between close quasiholes may lack.
    `sparseness` is near 1 where so few states lie near the cutoff that rungs may show none like
    those just below it, and else near 0. A state that `mixes_levels` has quasiholes.
    `rounding` is the relative spread of the norm, which even an exact state may have. The torus
    has no bonds to tell all that, but a `state_error`: the norm of what its list lacks.
    """

    tail: Floats
    top: float = 0.0
    decay: float = 0.0
    mean_level: float = 0.0
    exact: bool = True
    cells: float = 1.0
    least_lost: float = 0.0
    cutoff: float | None = None
    lost_to_cutoff: float = 0.0
    sparseness: float = 0.0
    mixes_levels: bool = False
    remainder: float = 0.0
    rounding: float = 0.0
    state_error: float | None = None

    @classmethod
    def of(cls, level_weights: Iterable[Floats], mean_level: float, exact: bool) -> "Truncation":
        """From the probability of each level, on some bonds."""
        weights = np.array(list(level_weights))
        tail = np.cumsum(weights[:, ::-1], axis=1)[:, ::-1].max(axis=0)
        if exact:
            return cls(tail, mean_level=mean_level)
        top, below = (float(weights[:, part].sum(axis=1).max()) for part in np.s_[-2:, -4:-2])
        return cls(tail, top, top / below if top < below else 1.0, mean_level, exact=False)

    def with_cutoff(self, cut_away: CutAway | None) -> "Truncation":
        """A state that is cut on one bond is missed on its neighbours too."""
        if cut_away is None:
            return self
        seen = cut_away.near + _BELOW_FACTOR * cut_away.below + cut_away.cutoff
        lost = _CUTOFF_FACTOR * seen * self._length
        sparseness = 1 / (1 + (cut_away.near / cut_away.cutoff / _MANY_NEAR_CUTOFF) ** 3)
        return replace(
            self, cutoff=cut_away.cutoff, lost_to_cutoff=lost, sparseness=sparseness, exact=False
        )

    @property
    def unseen_amplitude(self) -> float:
        """That of a state just below the cutoff, as far as the rungs may miss it."""
        return float(self.sparseness * (self.cutoff or 0.0) ** 0.5)

    @property
    def _length(self) -> float:
        """A long cut has many bonds within a correlation length."""
        return max(1.0, self.mean_level / 3)

    @property
    def p_max(self) -> int:
        """The highest level."""
        return len(self.tail) - 1

    @property
    def lost_to_levels(self) -> float:
        """The part of `lost` that is due to P_max.

        Nearby bonds hold each other's highest levels down, so on a long cut the same `top` stands
        for more.
        """
        by_levels = 4 * self.top * (1 + self.top) * self.decay**0.3 * self._length
        return float(max(by_levels, self.least_lost) * self.cells)

    @property
    def lost(self) -> float:
        """The weight that a bond's neighbourhood has lost. Above 1 it only says "far too much"."""
        return self.lost_to_levels + self.lost_to_cutoff

    def over_whole(self, cells: float) -> "Truncation":
        """For a quantity that feels the loss on every bond of a droplet, such as its norm."""
        cells = max(cells, 1.0)
        return replace(self, cells=cells, lost_to_cutoff=self.lost_to_cutoff * cells / self.cells)

    def lowered(self, levels: int) -> "Truncation":
        """For a quantity that pairs each level with one this much higher."""
        if not levels:
            return self
        near_the_top = float(self.tail[max(self.p_max - 1 - levels, 0)])
        return replace(self, least_lost=4 * (self.lost + near_the_top))

    def beside(self, other: "Truncation") -> "Truncation":
        """For a quantity of two states: the one that matters more."""
        worse = max(self, other, key=lambda own: (not own.exact, own.shortfall))
        return replace(worse, rounding=self.rounding + other.rounding)

    @property
    def shortfall(self) -> float:
        """All that the state lacks, in one number by which it is compared with its rungs."""
        return self.lost + self.remainder + (self.state_error or 0.0) ** _POWER_OF_NORM

    @property
    def says_nothing(self) -> bool:
        """Whether so much is lost that no error can be told."""
        return self.lost / self.cells > _ALL_LOST or (self.state_error or 0.0) > _ALL_LOST

    def entropy_error(self) -> float:
        """That of an orbital cut, which needs no rungs.

        Each lost state had a weight below `top`, or below the cutoff, which bounds its ξ.
        """
        heaviest = min(self.top, 1.0) or 1.0
        by_cutoff = self.lost_to_cutoff * (1 - log(self.cutoff or 1.0))
        return self.lost_to_levels * (1 - log(heaviest)) + by_cutoff

    def amplitude_error(self) -> float:
        """The norm of what a list of amplitudes lacks, which needs no rungs either."""
        return min(self.lost**0.5 + 4 * self.remainder + (self.state_error or 0.0), 2.0)

    def to_gain(self, factor: float, cutoff_power: float = 1.0) -> tuple[int, float | None]:
        """About how many more levels, and which cutoff, make an error smaller by this factor."""
        if not self.cutoff:
            return self._levels_to_gain(factor), None
        felt = self.lost_to_cutoff**cutoff_power
        allowed = (self.lost_to_levels + felt) / factor / 2
        by_levels, by_cutoff = self.lost_to_levels / allowed, felt / allowed
        levels = self._levels_to_gain(by_levels) if by_levels > 1 else 0
        if by_cutoff <= 1:
            return levels, self.cutoff
        digits = ceil(log(by_cutoff) / log(_GAIN_BY_DECADE) / cutoff_power - log10(self.cutoff))
        return levels, max(float(f"1e-{digits}"), SMALLEST_CUTOFF)

    def is_mostly_cutoff(self, cutoff_power: float, margin: float = 1.0) -> bool:
        """Whether the cutoff's part of an error is more than `margin` times that of P_max."""
        return bool(self.lost_to_cutoff**cutoff_power > margin * self.lost_to_levels)

    def _levels_to_gain(self, factor: float) -> int:
        """About how many more levels make the error smaller by this factor."""
        decay = min(max(self.decay, _FASTEST_DECAY), _SLOWEST_DECAY)
        # The weights fall ever faster, but not before the level has passed its mean.
        start = max(ceil(2 * self.mean_level) - self.p_max, 0) if self.top > 0.05 else 0
        return start + ceil(2 * log(factor) / -log(decay))


EXACT = Truncation(np.ones(1))
"""That of a number which no truncation changes."""
