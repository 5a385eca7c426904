"""How far a truncated result is from the untruncated one, from the weight of the highest levels.

P_max removes the configurations that pass a higher level on some bond. Their weight is estimated
from that of the two highest levels that are left; two, since for paired states every other level
adds little. Each error is that *lost weight* times a factor for the quantity. The factors are
empirical, and scripts/error_coverage.py measures how well they hold.

A cutoff adds to the lost weight. Its part is estimated from the states just above it.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from math import ceil, log, log10, pi

import numpy as np

from pmps.arrays import Flags, Floats, Ints
from pmps.constants import SMALLEST_CUTOFF
from pmps.states.state import State, shift
from pmps.transfer.cut_away import CutAway

# What the solver's tolerance leaves in any result that isn't exact.
ROUNDING = 2e-11
# A block is reliable this much deeper in ξ, if levels this rarely rise by its distance from P_max.
_DEPTH, _RARE_RISE = 30.0, 0.005
_MOVES_EVERY_LEVEL = 0.02
# From here on an observable says nothing, and a larger error would say no more.
_ALL_LOST = 30.0
_FASTEST_DECAY, _SLOWEST_DECAY = 1e-3, 0.5
# The weight that a cutoff loses over the weight near it, on an orbital and on a real-space cut.
_CUTOFF_FACTOR, _BELOW_FACTOR = (3.0, 3.0), 3.0
# An operator that spans a cut reaches states of less weight than it draws from, so an observable's
# error goes with a lower power of that weight. For far hops, it is nearly the lost amplitude.
CUTOFF_POWER, CUTOFF_POWER_OF_HOPS = 0.75, 0.55
_REMAINDER_FACTOR, _ROUNDING_FACTOR = 4.0, 10.0
_GAIN_BY_DECADE = 6.5  # less than 10, since ever more states lie near the cutoff


def mean_level(state: State, girth: float, real_space: bool = False) -> float:
    """The untruncated state's mean level on a long cut: ν(S − 1)·L²/16π², with S the shift.

    On a real-space cut, S takes the place of S − 1.
    """
    return float((shift(state) - 1 + real_space) / state.q) * girth**2 / (16 * pi**2)


def level_that_loses(weight: float, state: State, girth: float) -> int:
    """About the P_max that loses this weight on a cut, foreseen before any run.

    The levels' weights fall exponentially from a little above their mean. The constants are a fit
    to ten states with L from 5 to 25, which it meets to within three levels.
    """
    decay_length = 0.056 * (girth / (2 * pi)) ** 2
    return round(2.9 + 1.27 * mean_level(state, girth) - decay_length * log(weight))


@dataclass(frozen=True)
class Truncation:
    """`tail[P]` is the weight of the levels from P up, on the bond where that is largest.

    `top` is the weight of the two highest levels, and `decay` its ratio to that of the two below.
    Both are 0 for an exact state. `cells` is the number of unit cells whose losses add up.
    `least_lost` is a weight that is known to be lost in another way. `remainder` is a share of the
    amplitude, and not of the weight: what the series between close quasiholes may lack.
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
    remainder: float = 0.0
    rounding: float = 0.0
    state_error: float | None = None

    @classmethod
    def of(cls, level_weights: Iterable[Floats], mean_level: float, exact: bool) -> "Truncation":
        """From the probability of each level, on some bonds."""
        weights = np.array(list(level_weights))
        tail = np.cumsum(weights[:, ::-1], axis=1)[:, ::-1].max(axis=0)
        if exact:
            return cls(tail)
        top, below = (float(weights[:, part].sum(axis=1).max()) for part in np.s_[-2:, -4:-2])
        return cls(tail, top, top / below if top < below else 1.0, mean_level, exact=False)

    def with_cutoff(self, cut_away: CutAway | None, real_space: bool = False) -> "Truncation":
        """A state that is cut on one bond is missed on its neighbours too."""
        if cut_away is None or self.exact:
            return self
        seen = cut_away.near + _BELOW_FACTOR * cut_away.below + cut_away.cutoff
        lost = _CUTOFF_FACTOR[real_space] * seen * self._length
        return replace(self, cutoff=cut_away.cutoff, lost_to_cutoff=lost)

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
        return replace(self, cells=max(cells, 1.0))

    def lowered(self, levels: int) -> "Truncation":
        """For a quantity that pairs each level with one this much higher."""
        if not levels:
            return self
        return replace(self, least_lost=4 * self.weight_from(self.p_max - 1 - levels))

    @property
    def rounding_error(self) -> float:
        """That of a quantity of order 1."""
        return _ROUNDING_FACTOR * self.rounding

    def error(
        self,
        factor: float,
        power: float = 1.0,
        cutoff_power: float = CUTOFF_POWER,
        spread: float = 1.0,
    ) -> float:
        """factor · lost^power, with another power for the cutoff's part; no less than rounding.

        A `state_error` moves a mean by at most itself times the `spread` of the operator's values.
        """
        if self.state_error is not None:
            return spread * self.state_error
        by_rounding = self.rounding_error * max(factor, 1.0) if factor else 0.0
        if self.exact:
            return by_rounding
        by_levels = min(self.lost_to_levels, _ALL_LOST) ** power
        by_others = self.lost_to_cutoff**cutoff_power + _REMAINDER_FACTOR * self.remainder
        return float(factor * (by_levels + by_others + ROUNDING)) + by_rounding

    def entropy_error(self) -> float:
        """Each lost state had a weight below `top`, or below the cutoff, which bounds its ξ."""
        by_rounding = self.rounding_error * (1 - log(self.rounding or 1.0))
        if self.exact:
            return by_rounding
        heaviest = min(max(self.top, self.least_lost), 1.0) or 1.0
        by_cutoff = self.lost_to_cutoff * (1 - log(self.cutoff or 1.0))
        by_series = 3 * _REMAINDER_FACTOR * self.remainder
        by_levels = self.lost_to_levels * (1 - log(heaviest))
        return by_levels + by_cutoff + by_series + by_rounding + ROUNDING

    def weight_from(self, level: int) -> float:
        """The untruncated state's weight on this level and above, as far as it can be told."""
        return self.lost / self.cells + (
            float(self.tail[max(level, 0)]) if level <= self.p_max else 0.0
        )

    def floors(self, momenta: Ints, lowest_xi: Floats, complete: Flags) -> Floats:
        """For blocks of a spectrum, the ξ above which truncation may move levels by over 0.1.

        A level that outweighs all that is lost stays where it is. So does nearly all the rest of
        its block, unless that lies so near P_max that the neighbouring bonds often pass it, or
        unless a level is missing, which may belong anywhere among the others.
        """
        if not self.lost or self.lost > _MOVES_EVERY_LEVEL:
            return np.full(len(momenta), 0.0 if self.lost else np.inf)
        common = -log(self.lost)
        depth = min(_DEPTH, -log(self.lost_to_cutoff) - common) if self.cutoff else _DEPTH
        return common + depth * (self._far_from_p_max(momenta) & (lowest_xi < common) & complete)

    def _far_from_p_max(self, momenta: Ints) -> Flags:
        return self.tail[(self.p_max - momenta).clip(0)] < _RARE_RISE

    def particle_floors(self, momenta: Ints, lost_norm: float) -> Floats:
        """The same for a particle spectrum, whose blocks are all of similar weight.

        A droplet's levels also shift together, by the part of its norm that is lost.
        """
        steady = self._far_from_p_max(momenta) & (lost_norm < _MOVES_EVERY_LEVEL)
        return np.where(self.exact | steady, np.inf, 0.0)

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
