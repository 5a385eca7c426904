"""The transfer operator E = Σ_m C^m ⊗ C^m of a ket and a bra, one orbital at a time."""

from collections.abc import Callable
from functools import lru_cache, partial
from math import lcm
from typing import NamedTuple

import numpy as np

from pmps.arrays import Floats, Ints
from pmps.linalg.tiles import BlockMatrix, Layout
from pmps.mps.chain import Chain
from pmps.mps.graph import Orbital
from pmps.run import Run
from pmps.transfer.overlap_matrix import OverlapMatrix
from pmps.transfer.step import Step

# A block this much smaller than what went into it is what rounding left of an exact zero.
_CANCELLED = 1e-13
_STEPS_KEPT = 256


class Local(NamedTuple):
    """An operator on one orbital: it takes the content m to m + shift, times factor(m)."""

    shift: int
    factor: Callable[[Ints], Floats]


class Transfer:
    """The bra's orbital j + `offset` meets the ket's orbital j."""

    def __init__(self, run: Run, ket: Chain, bra: Chain, offset: int = 0) -> None:
        self.run, self.ket, self.bra, self.offset = run, ket, bra, offset
        self._step: Callable[..., Step] = lru_cache(_STEPS_KEPT)(partial(Step, run, ket, bra))

    @property
    def period(self) -> int:
        """The orbitals after which ket and bra both repeat."""
        return lcm(len(self.ket.graph.orbitals), len(self.bra.graph.orbitals))

    def step(
        self,
        source: Layout,
        target: Layout | None,
        j: int,
        backward: bool,
        shift: int = 0,
        orbital: Orbital | None = None,
    ) -> tuple[Step, Floats]:
        """The step across orbital j, and the log of each of its terms' weight. Collective."""
        ket, bra, k = self.ket, self.bra, j + self.offset
        orbitals = orbital or ket.graph.orbital(j), orbital or bra.graph.orbital(k)
        step = self._step(orbitals, source, target, backward, shift)
        logs = ket.log_weights(j, orbital)[step.ket_edges]
        return step, logs + bra.log_weights(k, orbital)[step.bra_edges]

    def advance(
        self,
        environment: OverlapMatrix,
        j: int,
        backward: bool = False,
        operator: Local | None = None,
        orbital: Orbital | None = None,
    ) -> OverlapMatrix:
        """Move across orbital j, with an operator on it. `orbital` stands in for the graph's."""
        shift = operator.shift if operator else 0
        step, logs = self.step(environment.layout, None, j, backward, shift, orbital)
        factors = np.ones(len(logs))
        if operator:
            factors = factors * operator.factor(step.contents)
        with np.errstate(divide="ignore"):
            sizes = logs + np.log(np.abs(factors)) + environment.log_norms[step.sources]
        peaks = np.full(len(step.target.shapes), -np.inf)
        np.maximum.at(peaks, step.targets, sizes)
        peaks[np.isinf(peaks)] = 0.0
        norms = environment.norms[step.sources]
        scales = np.sign(factors) * np.exp(sizes - peaks[step.targets]) / np.where(norms, norms, 1)
        result = BlockMatrix(step.target, np.empty(step.target.size))
        step.products.apply(environment.matrix.data, result.data, scales)
        moved = OverlapMatrix(result, peaks)
        keys = list(step.target.shapes)
        for block in np.flatnonzero((moved.norms > 0) & (moved.norms < _CANCELLED)):
            result.tiles[step.target.span(keys[block])] = moved.norms[block] = 0
        return moved
