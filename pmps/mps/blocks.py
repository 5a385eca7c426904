"""The blocks of V₀^m between nodes. They depend on neither the charge nor the geometry.

A node's states are (neutral state, partition) of one total level, the neutral state running
slowest. One electron is creation · Ψ · annihilation. In factors, a panel is spread over a work
array of all (neutral state, partition) up to that level; the boson's row operations act on each
neutral state's segment of it, and Ψ on each partition's rows.
"""

from collections.abc import Callable, Iterable
from functools import cache, reduce
from math import prod

import numpy as np

from pmps.arrays import Floats, Ints
from pmps.cft.boson import fock, row_program, vertex_matrix
from pmps.cft.family import MatrixElements
from pmps.errors import ComputationError
from pmps.linalg.kernel import Block, BothPrecisions, Kernel, Stage, StageEnd
from pmps.mps.sizes import BlockKey, Link, Sizes
from pmps.naming import named
from pmps.run import Run

LARGEST_NEUTRAL_RESIDUAL = 1e-8


class Blocks:
    """Builds each block once, when it is first asked for.

    A block never changes once it is built, so calls may share this object. What they compute with
    comes from each call's own `run`.
    """

    def __init__(self, sizes: Sizes, elements: MatrixElements, q: float, kernel: Kernel) -> None:
        self.sizes, self.elements, self.kernel = sizes, elements, kernel
        self.residual, self._beta = elements.residual, q**0.5
        self._psi = [np.ascontiguousarray(psi, float) for psi in elements.psi]
        self._check()
        self._psi_table = cache(self._build_psi_table)
        self._row_table = cache(self._build_row_table)
        self._dense: dict[BlockKey, Floats] = {}
        self._prepared: set[BlockKey] = set()
        self.states: Callable[[int, int], tuple[Ints, Ints]] = cache(self._states)
        self.mirror: Callable[[int, int], tuple[int, Floats]] = cache(self._mirror)
        self._stage = cache(self._build_stage)
        self._blocks: dict[tuple[BlockKey, bool], Block] = {}

    def _check(self) -> None:
        shapes = self.sizes.psi_shapes()
        if [psi.shape for psi in self._psi] != shapes:
            raise ComputationError(
                f"the theory's matrices have the shapes {[psi.shape for psi in self._psi]}, but "
                f"its dimensions ask for {shapes}; correct its matrix_elements or its dimensions"
            )
        if not self.elements.residual <= LARGEST_NEUTRAL_RESIDUAL:
            raise ComputationError(
                f"the neutral matrix elements break their Ward identities by "
                f"{self.elements.residual:.1e} at level {self.sizes.level}; lower {named('p_max')}"
            )

    def _states(self, field: int, level: int) -> tuple[Ints, Ints]:
        """The neutral state and the partition of each of a node's states."""
        boson_levels, starts = self._boson_levels(field, level), fock(self.sizes.level).starts
        lengths = np.diff(starts)[boson_levels]
        neutral = np.repeat(np.arange(len(lengths)), lengths)
        offsets = starts[boson_levels] - (np.cumsum(lengths) - lengths)
        return neutral, np.arange(len(neutral)) + offsets[neutral]

    def _boson_levels(self, field: int, level: int) -> Ints:
        return np.repeat(np.arange(level, -1, -1), self.sizes.neutral[field][: level + 1])

    def _formed(self, key: BlockKey) -> bool:
        return not self.kernel.applies_factors or self.sizes.is_dense(key)

    def prepare(self, keys: Iterable[BlockKey], run: Run) -> None:
        """Share out the dense ones of these blocks over the ranks, by cost. Collective."""
        # One rank may have built a block on its own, so `_dense` can't say what all ranks have.
        missing = [key for key in dict.fromkeys(keys) if key not in self._prepared]
        costs = {key: prod(self.sizes.shape(key)) for key in missing if self._formed(key)}
        self._dense |= run.ranks.share(costs, lambda key: self.dense(key, run))
        self._prepared.update(missing)

    def dense(self, key: BlockKey, run: Run) -> Floats:
        """A block as a plain matrix."""
        if key in self._dense:
            return self._dense[key]
        steps = list(self.sizes.links(key))
        if len(steps) > 1 and self.kernel.applies_factors:
            # The levels between several bosons can be far larger than the block's two ends.
            factors = Block([self._stage(step, False) for step in steps])
            return self.kernel.multiply(factors, np.eye(factors.columns))
        return reduce(lambda first, then: then @ first, map(self._electron, steps))

    def _electron(self, link: Link) -> Floats:
        """Ψ ⊗ vertex operator between two nodes, from the closed form."""
        space = fock(self.sizes.level)
        sides = self.states(link.target, link.after), self.states(link.source, link.before)
        spans = [range(space.levels[mu[-1]], space.levels[mu[0]] + 1) for _, mu in sides]
        boson = np.ix_(*(mu - space.starts[span[0]] for (_, mu), span in zip(sides, spans)))
        neutral = np.ix_(*(states for states, _ in sides))
        return self._psi[link.psi][neutral] * vertex_matrix(self._beta, *spans)[boson]

    def block(self, key: BlockKey, transposed: bool, run: Run) -> Block:
        """A block or its transpose, in the form that the kernel applies."""
        if (key, transposed) in self._blocks:
            return self._blocks[key, transposed]
        if self._formed(key):
            matrix = self._dense.setdefault(key, self.dense(key, run))
            block = Block(matrix.T if transposed else matrix)
        else:
            stages = [self._stage(link, transposed) for link in self.sizes.links(key)]
            block = Block(stages[::-1] if transposed else stages)
        return self._blocks.setdefault((key, transposed), block)

    def multiply(self, key: BlockKey, transposed: bool, columns: Floats, run: Run) -> Floats:
        """A block, or its transpose, times some columns."""
        return self.kernel.multiply(self.block(key, transposed, run), columns)

    def _build_stage(self, link: Link, transposed: bool) -> Stage:
        """The transpose is the same operator from the other end, with Ψᵀ and −β."""
        starts = fock(self.sizes.level).starts
        ends = [(link.source, link.before, -self._beta), (link.target, link.after, self._beta)]
        levels = [self._boson_levels(end, level) for end, level, _ in ends]
        lengths = np.zeros(max(map(len, levels)) + 1, np.int64)
        for boson_levels in levels:
            used = lengths[1 : len(boson_levels) + 1]
            np.maximum(used, starts[boson_levels + 1], out=used)
        segment = np.cumsum(lengths)
        sides = []
        for (end, level, beta), boson_levels, is_target in zip(ends, levels, (False, True)):
            neutral, partition = self.states(end, level)
            fitting = np.zeros(max(link.before, link.after) + 1, np.int64)
            fitting[: level + 1] = self.sizes.fitting[end][level::-1]
            first_row = np.flatnonzero(np.diff(neutral, prepend=-1))
            term_start, terms = self._row_table(beta, is_target != transposed)
            sides.append(
                StageEnd(
                    level=boson_levels,
                    first_row=first_row,
                    work_row=segment[neutral] + partition,
                    fitting=fitting,
                    term_start=term_start,
                    terms=terms,
                )
            )
        source, target = sides[::-1] if transposed else sides
        return Stage(source, target, segment, starts, self._psi_table(link.psi, transposed))

    def _build_psi_table(self, psi: int, transposed: bool) -> BothPrecisions:
        return BothPrecisions.of(self._psi[psi].T if transposed else self._psi[psi])

    def _build_row_table(self, beta: float, creating: bool) -> tuple[Ints, BothPrecisions]:
        terms, starts = row_program(self.sizes.level, beta, creating)
        return starts, BothPrecisions.of(terms)

    def has_mirror(self) -> bool:
        """Whether the theory gives a charge conjugation, and it does turn Ψ into its transpose."""
        mirror = self.elements.mirror
        if mirror is None:
            return False
        graph = self.sizes.graph
        for index, psi in enumerate(self._psi):
            if not psi.size:
                continue
            field, species = divmod(index, graph.species)
            (_, signs), (conjugate, next_signs) = mirror[field], mirror[graph.after(field, species)]
            partner = graph.species * conjugate + species
            if self._psi[partner].shape != psi.T.shape:
                return False
            image = signs[:, None] * self._psi[partner] * next_signs
            error = min(np.abs(psi.T - image).max(), np.abs(psi.T + image).max())
            if error > LARGEST_NEUTRAL_RESIDUAL * np.abs(psi).max():
                return False
        return True

    def _mirror(self, field: int, level: int) -> tuple[int, Floats]:
        """The conjugate field, and the sign of each of a node's states under conjugation."""
        assert self.elements.mirror is not None
        partner, signs = self.elements.mirror[field]
        neutral, partition = self.states(field, level)
        return partner, signs[neutral] * fock(self.sizes.level).parities[partition]
