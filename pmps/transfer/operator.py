"""The transfer operator E = Σ_m C^m ⊗ C^m of a ket and a bra, one orbital at a time."""

from collections.abc import Callable
from functools import lru_cache, partial
from math import lcm
from typing import NamedTuple

import numpy as np

from pmps.arrays import Floats, Ints
from pmps.linalg.tiles import BlockMatrix
from pmps.mps.chain import Chain
from pmps.mps.graph import Orbital
from pmps.run import Run
from pmps.transfer.overlap_matrix import OverlapMatrix
from pmps.transfer.step import OrbitalBlocks, Step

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
        self._step: Callable[..., Step] = lru_cache(_STEPS_KEPT)(partial(Step, run))

    @property
    def period(self) -> int:
        """The orbitals after which ket and bra both repeat."""
        return lcm(len(self.ket.graph.orbitals), len(self.bra.graph.orbitals))

    def advance(
        self,
        environment: OverlapMatrix,
        j: int,
        backward: bool = False,
        operator: Local | None = None,
        orbital: Orbital | None = None,
    ) -> OverlapMatrix:
        """Move across orbital j, with an operator on it. `orbital` stands in for the graph's."""
        ket = OrbitalBlocks(self.ket, orbital or self.ket.graph.orbital(j))
        bra = OrbitalBlocks(self.bra, orbital or self.bra.graph.orbital(j + self.offset))
        shift = operator.shift if operator else 0
        step = self._step(environment.layout, ket, bra, backward, shift)
        logs = self.ket.log_weights(j, orbital)[step.ket_edges]
        logs = logs + self.bra.log_weights(j + self.offset, orbital)[step.bra_edges]
        factors = np.ones(len(logs))
        if operator:
            factors = factors * operator.factor(ket.orbital.contents[step.ket_edges])
        with np.errstate(divide="ignore"):
            sizes = logs + np.log(np.abs(factors)) + environment.log_norms[step.sources]
        peaks = np.full(len(step.target.shapes), -np.inf)
        np.maximum.at(peaks, step.targets, sizes)
        peaks[np.isinf(peaks)] = 0.0
        norms = environment.norms[step.sources]
        scales = np.sign(factors) * np.exp(sizes - peaks[step.targets]) / np.where(norms, norms, 1)
        result = BlockMatrix(step.target, np.empty(step.target.size))
        step.apply(environment.matrix.data, result.data, scales)
        moved = OverlapMatrix(result, peaks)
        keys = list(step.target.shapes)
        for block in np.flatnonzero((moved.norms > 0) & (moved.norms < _CANCELLED)):
            result.tiles[step.target.span(keys[block])] = moved.norms[block] = 0
        return moved
