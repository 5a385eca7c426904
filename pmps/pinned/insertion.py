"""A cluster of quasiholes as an operator on one bond: Π_a w_a^{L₀}·Q_a(1)·w_a^{−L₀}.

Up to a constant, that is creation · neutral matrix · annihilation, as an electron is. The bosons of
all quasiholes are normal-ordered together, which is exact.

Between two neutral fields, the sum over levels N is a series c(u) = Σ c_N·u^N in u = w_a/w_{a+1}.
It is singular at u = 1, like (1 − u)^α, where α = h_c − h_a − h_{a+1} for their fusion channel c.
So the series of c(u)/(1 − u)^γ is summed in its place. With one channel and γ = α, that is a
polynomial. With several, a γ below all α makes it converge quickly, as Euler's transformation does.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from itertools import pairwise
from math import floor, lcm, log
from typing import Any

import numpy as np

from pmps.arrays import Floats, Ints, Numbers
from pmps.cft.boson import LoweringExponential, fock
from pmps.cft.intertwiners import FieldOf
from pmps.cft.locality import LocalField
from pmps.cft.module import binomial_series
from pmps.mps.blocks import Blocks
from pmps.pinned.arrangement import Arrangement
from pmps.pinned.theory import FusionStep
from pmps.states.quasiholes import fusion_of

# The order of Euler's transformation, for each level and for each unit of |1 − u|; and at most.
_ORDER_BY_LEVEL, _HIGHEST_ORDER = 0.25, 0.35
_LEVELS_DROPPED = 2


class Insertion:
    """That of an arrangement's cluster `index`.

    `ends` are the blocks of the segments before and behind it, and `top` their P_max. The `fields`
    reach the `level`. With `remainder`, it estimates what the series still lack.
    """

    def __init__(
        self,
        arrangement: Arrangement,
        index: int,
        fields: Mapping[FusionStep, LocalField],
        level: int,
        ends: tuple[Blocks, Blocks],
        top: int,
        remainder: bool = False,
    ) -> None:
        self._arrangement, self._segments = arrangement, (index, index + 1)
        self._cluster, self._fusion = arrangement.clusters[index], fusion_of(arrangement.state)
        self._level, self._ends, self._top, self._remainder = level, ends, top, remainder
        path, kinds = self._cluster.path, self._cluster.kinds
        self._steps = self._cluster.neutral_steps()
        self._fields = [
            fields[FusionStep(path[i], kinds[i].field, path[i + 1])] for i in self._steps
        ]
        self._period = lcm(*(len(field.family.fields) for field in path))
        # Real numbers are several times faster, and do within a cluster that has one angle.
        self._logs = np.real_if_close(self._cluster.logs, tol=1e-300)
        self._centre = self._logs.real.mean() + np.real_if_close(1j * self._logs[0].imag, 1e-300)
        self._offsets = np.real_if_close(self._logs - self._centre, tol=1e-300)
        self._fluxes = np.array([float(kind.flux) for kind in kinds])
        strengths = self._fluxes / float(arrangement.state.q) ** 0.5
        self._lowering, self._raising = self._boson(strengths)
        self._neutral: Callable[[int], Numbers] = cache(self._neutral_matrix)

    def _boson(self, strengths: Floats) -> tuple[LoweringExponential, LoweringExponential]:
        """One boson's part: its annihilation, and the transpose of its creation."""
        powers = np.exp(np.outer(np.arange(1, self._top + 1), self._offsets))
        lowering, raising = -(1 / powers) @ strengths, powers @ strengths
        return LoweringExponential(lowering), LoweringExponential(raising)

    def _neutral_of(self, electrons: int) -> Numbers:
        return self._neutral(electrons % self._period)

    def _neutral_levels(self, field: FieldOf, level: int) -> Ints:
        return np.repeat(np.arange(level + 1), field.family.dimensions(field.position, level))

    def _neutral_matrix(self, electrons: int) -> Numbers:
        """For an n within the first period."""
        whole = self._summed(electrons, self._level)
        if not self._remainder:
            return whole
        # Near u = 1, the terms fall only like a power of N.
        closest = min(abs(1 - np.exp(a - b)) for a, b in pairwise(self._logs[self._steps]))
        slowness = 1 + self._level / (1 + self._level * closest)
        return slowness * (whole - self._summed(electrons, self._level - _LEVELS_DROPPED))

    def _summed(self, electrons: int, highest: int) -> Numbers:
        """The neutral fields' product, with the levels between them up to `highest`."""
        path = [field.after(electrons) for field in self._cluster.path]
        logs = self._offsets
        first, last = (self._neutral_levels(field, self._top) for field in (path[0], path[-1]))
        if not self._steps:
            return np.eye(len(first))
        product = np.diag(np.exp(-logs[self._steps[0]] * (first + float(path[0].weight))))
        for position, (i, field) in enumerate(zip(self._steps, self._fields), 1):
            turns, within = divmod(electrons, len(field.matrices))
            if position < len(self._steps):
                levels = self._neutral_levels(path[i + 1], highest)
                following = self._steps[position]
                exponent, kept = logs[i] - logs[following], self._filter(i, following, highest)
            else:
                levels, exponent, kept = last, logs[i], np.ones(self._top + 1)
            weights = kept[levels] * np.exp(exponent * (levels + float(path[i + 1].weight)))
            matrix = field.matrices[within][: len(levels), : len(product)]
            product = (field.gain**turns * weights)[:, None] * (matrix @ product)
        return product

    def _filter(self, first: int, second: int, highest: int) -> Numbers:
        """For each level N, the series of (1 − u)^{−γ} up to the order that N leaves over."""
        kinds, path, fusion = self._cluster.kinds, self._cluster.path, self._fusion
        channels = [
            kind.field
            for kind in fusion.types
            if kind.field in fusion.products(kinds[first].field, kinds[second])
            and path[second + 1] in fusion.products(path[first], kind)
        ]
        u = np.exp(self._offsets[first] - self._offsets[second])
        power = (
            min(c.weight for c in channels) - kinds[first].field.weight - kinds[second].field.weight
        )
        if len(channels) > 1:
            power -= floor(self._level * min(_ORDER_BY_LEVEL * abs(1 - u), _HIGHEST_ORDER))
        orders = np.arange(highest + 1)
        sums: Numbers = np.cumsum(binomial_series(-float(power), highest + 1) * u**orders)[::-1]
        return sums

    def _factor(self, electrons: int) -> complex:
        """The log of what doesn't depend on the levels, up to a constant."""
        turns, within = divmod(electrons, self._period)
        path = self._cluster.path
        rise = path[-1].after(within).weight - path[0].after(within).weight
        total = electrons * self._fluxes @ self._logs + self._centre * float(rise)
        for field in self._fields:
            total += turns * self._period // len(field.matrices) * log(abs(field.gain))
        return complex(total)

    def _sign(self, electrons: int) -> int:
        """An electron that passes a quasihole turns (z − w)^{s − a} into (w − z)^{s − a}."""
        flips = electrons * sum(int(kind.flux - kind.power) for kind in self._cluster.kinds)
        turns = electrons // self._period * self._period
        flips += sum(turns // len(own.matrices) for own in self._fields if own.gain < 0)
        return 1 - 2 * (flips % 2)

    def apply(
        self,
        electrons: int,
        levels: tuple[Sequence[int], Sequence[int]],
        columns: Numbers,
        backward: bool,
    ) -> tuple[Numbers, float]:
        """The operator, or `backward` its transpose, times columns; and the log of a scale.

        Their rows are the states of `levels[0]`, level after level, and the result's of
        `levels[1]`.
        """
        way = -1 if backward else 1
        fields = [self._arrangement.field(segment, electrons) for segment in self._segments]
        source, target = (
            _WorkSpace(blocks, field, own)
            for blocks, field, own in zip(self._ends[::way], fields[::way], levels)
        )
        lowering, raising = (self._lowering, self._raising)[::way]
        neutral = self._neutral_of(electrons)
        neutral = neutral.T if backward else neutral
        entering, leaving = -way * self._centre * source.levels, way * self._centre * target.levels
        # One level has one phase, which leaves real columns real.
        first, last = entering[entering.real.argmax()], leaving.real.max()
        factor = self._factor(electrons) + first + last
        entering = np.real_if_close(np.exp(entering - first), tol=1e-300)
        dtype = np.result_type(columns, neutral, lowering.dtype, entering)
        work = np.zeros((source.size, columns.shape[1]), dtype)
        work[source.rows] = entering[:, None] * columns
        source.apply_boson(lowering.up_to, work)
        result = np.zeros((target.size, columns.shape[1]), work.dtype)
        for level in range(min(source.top, target.top) + 1):
            old, new = source.with_boson_level(level), target.with_boson_level(level)
            if not (len(old) and len(new)):
                break
            product = neutral[: len(new), : len(old)] @ work[old].reshape(len(old), -1)
            result[new] = product.reshape(*new.shape, -1)
        target.apply_boson(lambda level: raising.up_to(level).T, result)
        phase = np.exp(1j * factor.imag) if np.iscomplexobj(self._logs) else 1
        scales = self._sign(electrons) * phase * np.exp(leaving - last)
        return scales[:, None] * result[target.rows], float(factor.real)


class _WorkSpace:
    """A field's states up to the highest of some levels: by neutral state, and then by partition.

    `rows` are the places of those levels' states, and `levels` each one's level.
    """

    def __init__(self, blocks: Blocks, field: int, levels: Sequence[int]) -> None:
        self.top = max(levels)
        self._counts = blocks.sizes.neutral[field][: self.top + 1]
        self._partitions = fock(self.top).starts
        lengths = np.repeat(self._partitions[:0:-1], self._counts)
        self._starts, self.size = np.cumsum(lengths) - lengths, int(lengths.sum())
        states = [blocks.states(field, level) for level in levels]
        self.rows = np.concatenate([self._starts[neutral] + boson for neutral, boson in states])
        self.levels = np.repeat(levels, [len(neutral) for neutral, _ in states])

    def apply_boson(self, matrix_up_to: Callable[[int], Any], work: Numbers) -> None:
        """In place. Each neutral state has the partitions that still fit."""
        start, columns = 0, work.shape[1]
        for level, count in enumerate(self._counts):
            length, matrix = self._partitions[self.top - level + 1], matrix_up_to(self.top - level)
            part = work[start : start + count * length].reshape(count, length, columns)
            if isinstance(matrix, np.ndarray):
                part[:] = matrix @ part
            elif count:
                product = matrix @ part.transpose(1, 0, 2).reshape(length, -1)
                part[:] = product.reshape(length, count, columns).transpose(1, 0, 2)
            start += count * length

    def with_boson_level(self, level: int) -> Ints:
        """The places of the states with this boson level, with a row for each neutral state."""
        fitting = self._starts[: sum(self._counts[: self.top - level + 1])]
        places: Ints = fitting[:, None] + np.arange(*self._partitions[level : level + 2])
        return places
