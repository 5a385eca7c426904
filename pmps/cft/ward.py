"""A Virasoro primary Ψ between two modules, from the Ward identity.

    ⟨a'|L_m Ψ(1)|a⟩ = (Δ' − Δ + m·h) ⟨a'|Ψ(1)|a⟩ + ⟨a'|Ψ(1) L_m|a⟩

It gives each block between two levels (i, j) from lower blocks, by peeling one mode off the higher
side. So one *shell* of blocks, max(i, j) = n, needs only lower shells, but for its corner (n, n).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import partial

import numpy as np

from pmps.arrays import Floats
from pmps.cft.algebra import Mode
from pmps.cft.module import Level, Module, relative_error
from pmps.parallel.waves import WaveJob

_HIGHEST_MODE = 3
_CHECKING = 1.5  # a block's check costs this many times the block


@dataclass(eq=False)
class Ward:
    """The blocks ⟨bra, level i|Ψ(1)|ket, level j⟩, with ⟨primary|Ψ(1)|primary⟩ = `factor`.

    `matrix` gets them as maps of coordinates, at `rows[i]` and `columns[j]`. `residual` is the
    worst error of the identities that weren't used.
    """

    bra: Module
    ket: Module
    psi_weight: Fraction
    matrix: Floats
    rows: Sequence[slice]
    columns: Sequence[slice]
    factor: float = 1.0

    def __post_init__(self) -> None:
        self.gap, self.h = float(self.bra.weight - self.ket.weight), float(self.psi_weight)
        self.blocks: dict[tuple[int, int], Floats] = {}
        self.residual = 0.0

    def side_jobs(self, n: int) -> list[WaveJob]:
        """A job for each block of a shell but the corner. The modules must have its level."""
        self.blocks = {at: b for at, b in self.blocks.items() if max(at) >= n - _HIGHEST_MODE}
        return [self._block_job(i, j) for i, j in self._shell(n) if i != j]

    def closing_jobs(self, n: int) -> list[WaveJob]:
        """After those: the corner, and the checks.

        Errors only grow with the level, so the two outer rims show the worst of them.
        """
        jobs = []
        for i, j in self._shell(n):
            on_rim = i == len(self.rows) - 1 or j == len(self.columns) - 1
            if i == j:
                jobs.append(self._block_job(i, j, check=on_rim))
            elif on_rim:
                check = partial(self._check, self.blocks[i, j], i, j)
                jobs.append(WaveJob(_CHECKING * self._cost(i, j), check, self._note))
        return jobs

    def _shell(self, n: int) -> list[tuple[int, int]]:
        shell = [(n, j) for j in range(n + 1)] + [(i, n) for i in range(n)]
        return [(i, j) for i, j in shell if i < len(self.rows) and j < len(self.columns)]

    def _cost(self, i: int, j: int) -> float:
        rows, columns = self._shape(i, j)
        return 2.0 * rows * columns * (rows + columns)

    def _shape(self, i: int, j: int) -> tuple[int, int]:
        return len(self.bra.signs(Level(2 * i))), len(self.ket.signs(Level(2 * j)))

    def _block_job(self, i: int, j: int, check: bool = False) -> WaveJob:
        def work() -> tuple[Floats, float]:
            block = self._peel(i, j)
            return block, self._check(block, i, j) if check else 0.0

        return WaveJob((1 + _CHECKING * check) * self._cost(i, j), work, partial(self._keep, i, j))

    def _check(self, block: Floats, i: int, j: int) -> float:
        return max(self._residual(block, i, j, m) for m in (1, 2))

    def _note(self, residual: float) -> None:
        self.residual = max(self.residual, residual)

    def _keep(self, i: int, j: int, result: tuple[Floats, float]) -> None:
        self.blocks[i, j], residual = result
        self._note(residual)
        signs = self.factor * self.bra.signs(Level(2 * i))[:, None]
        np.multiply(signs, self.blocks[i, j], out=self.matrix[self.rows[i], self.columns[j]])

    def _bra_terms(self, i: int, j: int, m: int) -> list[Floats]:
        """The terms of ⟨level i−m|L_m Ψ|level j⟩."""
        terms = [(self.gap + i - m - j + m * self.h) * self.blocks[i - m, j]]
        if j >= m:
            lowering = self.ket.matrix(Mode("L", 2 * m), Level(2 * j))
            terms.append(self.blocks[i - m, j - m] @ lowering)
        return terms

    def _ket_terms(self, i: int, j: int, m: int) -> list[Floats]:
        """The terms of ⟨level i|Ψ L₋ₘ|level j−m⟩."""
        terms = [(m * self.h - self.gap - i + j - m) * self.blocks[i, j - m]]
        if i >= m:
            lowering = self.bra.matrix(Mode("L", 2 * m), Level(2 * i))
            terms.append(lowering.T @ self.blocks[i - m, j - m])
        return terms

    def _peel(self, i: int, j: int) -> Floats:
        block = np.zeros(self._shape(i, j))
        if i == j == 0:
            return block + 1
        if block.size and i >= j:
            for raiser, part in self.bra.bases[Level(2 * i)].coefficients.items():
                block += part.T @ sum(self._bra_terms(i, j, -raiser.twice // 2))
        elif block.size:
            for raiser, part in self.ket.bases[Level(2 * j)].coefficients.items():
                block += sum(self._ket_terms(i, j, -raiser.twice // 2)) @ part
        return block

    def _residual(self, block: Floats, i: int, j: int, m: int) -> float:
        errors = [0.0]
        if i >= m:
            raising = self.bra.matrix(Mode("L", -2 * m), Level(2 * (i - m)))
            errors.append(relative_error(raising.T @ block, *self._bra_terms(i, j, m)))
        if j >= m:
            raising = self.ket.matrix(Mode("L", -2 * m), Level(2 * (j - m)))
            errors.append(relative_error(block @ raising, *self._ket_terms(i, j, m)))
        return max(errors)
