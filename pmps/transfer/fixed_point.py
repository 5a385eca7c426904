"""The fixed point of the transfer operator on the infinite cylinder.

The solve runs on the smallest layer. A lower P_max, whose nodes are some of ours, gives the start
and the preconditioner. Where that fails, or finds a vector that isn't positive and so can't be
the leading one, Krylov-Schur (in SciPy, Arnoldi) takes over.
"""

import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from pmps.arrays import Floats
from pmps.errors import ConvergenceError
from pmps.linalg.davidson import davidson, lean_solve
from pmps.linalg.eigen import DAVIDSON, LEAN, SCIPY, Eigenproblem, Preconditioner
from pmps.linalg.gmres import deflated_gmres
from pmps.linalg.tiles import TILE_BYTES, BlockMatrix, Layout, Shape
from pmps.log import log
from pmps.mps.bonds import Bonds, Node
from pmps.mps.chain import Chain
from pmps.mps.compressed import CompressedChain
from pmps.mps.graph import Graph, cell_graph
from pmps.mps.sizes import Sizes
from pmps.naming import named
from pmps.run import Run, Shapes
from pmps.transfer.cell import Cell
from pmps.transfer.operator import Transfer
from pmps.transfer.overlap_matrix import diagonal_layout

TOLERANCE = 1e-11
COARSENING = 5
GMRES_STEPS = 6
_COARSE_TOLERANCE = 1e-4
_FEWEST_TILES_TO_PRECONDITION = 200
_MOST_PRECONDITIONED_CELLS = 80
_MOST_CELLS = 3000
_GAIN_BETWEEN_CHECKPOINTS = 100
_NEGATIVITY_BY_TOLERANCE = 1e3


@dataclass(frozen=True)
class FixedPoint:
    """An eigenvector on one bond, with a positive trace, and how it was found.

    `tiles` is this rank's part. It is read-only, and tied to no call, so that calls can share it.
    """

    shapes: Shapes
    tiles: Floats
    bond: int
    method: str
    cells: int
    solver: str
    solver_reason: str | None = None
    seconds: float = 0.0
    seconds_applying: float = 0.0
    tolerance: float = TOLERANCE

    @classmethod
    def of(cls, matrix: BlockMatrix, **facts: Any) -> "FixedPoint":
        """Takes the matrix's tiles over."""
        matrix.data.flags.writeable = False
        return cls(tuple(matrix.layout.shapes.items()), matrix.data, **facts)

    def matrix(self, run: Run) -> BlockMatrix:
        """The eigenvector, on a call's ranks."""
        return BlockMatrix(run.layout(self.shapes), self.tiles)


def layer_bytes(sizes: Sizes, nodes: Iterable[Node], symmetric: bool = True) -> int:
    """The size of an overlap matrix on these nodes, over all ranks."""
    dimensions = (sizes.dimension(node.field, node.level) for node in nodes)
    return TILE_BYTES * sum(Shape(size, size, symmetric).tiles for size in dimensions)


def smallest_layer(graph: Graph, sizes: Sizes) -> int:
    """The bond on which the solver's vectors are shortest."""
    return min(range(len(graph.orbitals)), key=lambda bond: layer_bytes(sizes, graph.nodes(bond)))


def vector_bytes(graph: Graph, sizes: Sizes) -> int:
    """The size of those vectors, with their tiles' padding."""
    return min(layer_bytes(sizes, orbital.sources) for orbital in graph.orbitals)


def coarse_graph(graph: Graph, sizes: Sizes) -> Graph | None:
    """The graph a few levels down, if this one is large enough to gain by it."""
    bonds, tiles = graph.bonds, vector_bytes(graph, sizes) // TILE_BYTES
    if bonds.p_max <= COARSENING or tiles < _FEWEST_TILES_TO_PRECONDITION:
        return None
    return cell_graph(Bonds(bonds.state, bonds.family, bonds.p_max - COARSENING))


def diagonal_cell(run: Run, chain: Chain, bond: int, backward: bool) -> Cell:
    """The unit cell's operator on ordinary overlap matrices."""

    def layout(j: int) -> Layout:
        return diagonal_layout(run, chain, chain.graph.nodes(j))

    return Cell(Transfer(run, chain, chain), layout, bond, backward)


def _plain_start(chain: Chain, layout: Layout, bond: int) -> BlockMatrix:
    start = BlockMatrix.zeros(layout)
    if isinstance(chain, CompressedChain):
        for node in chain.graph.nodes(bond):
            start.fill((node, node), np.diag(chain.schmidt[node]))
    else:
        start.fill((chain.graph.root_node(bond),) * 2, np.ones((1, 1)))
    return start


def _start(
    run: Run, chain: Chain, fine: Layout, bond: int, backward: bool
) -> tuple[BlockMatrix, Preconditioner | None]:
    """A starting vector, and a preconditioner if the problem is large enough to want one.

    A compressed chain knows its fixed point roughly, and has no lower level within it.
    """
    if isinstance(chain, CompressedChain):
        # Davidson's steps may be in single precision, even where nothing preconditions them.
        unchanged = Preconditioner(np.zeros(0, int), lambda residual: residual)
        return _plain_start(chain, fine, bond), unchanged
    graph = coarse_graph(chain.graph, chain.blocks.sizes)
    if graph is None:
        return _plain_start(chain, fine, bond), None
    coarse = replace(chain, graph=graph)
    cell = diagonal_cell(run, coarse, bond, backward)
    start, precondition = _start(run, coarse, cell.layout, bond, backward)
    problem = Eigenproblem(
        apply=cell.apply,
        start=start.data,
        tolerance=_COARSE_TOLERANCE,
        most_applications=200,
        precondition=precondition,
    )
    null = davidson(problem, run.vectors).vector
    if null is None:
        return _plain_start(chain, fine, bond), None
    null /= run.vectors.norm(null)
    image = np.empty_like(null)
    cell.apply(null, image)
    value = float(run.vectors.overlaps(null[None], image)[0])

    def solve(residual: Floats) -> Floats:
        return deflated_gmres(cell.apply, value, null, residual, GMRES_STEPS, run.vectors)

    shared = fine.tiles_of(list(cell.layout.shapes))
    return BlockMatrix(cell.layout, null).moved_to(fine), Preconditioner(shared, solve)


def _smooth(run: Run, cell: Cell, vector: Floats) -> None:
    """A lower level leaves our top nodes empty; filling them first saves iterations."""
    rough = vector.astype(np.float32) if run.kernel.gains_by_single else vector
    cell.apply(rough, rough)
    run.vectors.copy(rough, vector)


def _make_positive(matrix: BlockMatrix, tolerance: float) -> bool:
    """Give the matrix a positive trace, and say whether all its diagonal tiles then are positive.

    The leading eigenvector is positive, and so is the left one, to which all others are orthogonal.
    """
    ranks = matrix.layout.ranks
    tiles = np.concatenate([matrix.diagonal_tiles(key) for key in matrix.layout.shapes])
    if ranks.any(not np.isfinite(tiles).all()):
        return False
    trace = ranks.sum(float(np.einsum("tii->", tiles)))
    if trace < 0:
        np.negative(matrix.data, out=matrix.data)
    lowest = np.linalg.eigvalsh(np.sign(trace) * tiles).min(initial=0.0)
    return trace != 0 and not ranks.any(lowest < -_NEGATIVITY_BY_TOLERANCE * tolerance * abs(trace))


class _Search:
    """One solve, with its pauses for checkpoints."""

    method = solver = ""
    residual, _goal, _paused = 1.0, 0.0, False

    def __init__(self, run: Run, cell: Cell, name: str, cells_before: int, lean: bool) -> None:
        self._leading = partial(lean_solve, vectors=run.vectors) if lean else run.solver.leading
        self.run, self.cell, self.name, self._cells_before = run, cell, name, cells_before

    @property
    def cells(self) -> int:
        return self._cells_before + self.cell.applications

    def _report(self, residual: float) -> None:
        self.residual = residual
        log.debug("solving: %d unit cells, residual %.1e", self.cells, residual)

    def _pause(self) -> bool:
        if not self._paused and self.run.checkpoint.due():
            self._paused = self.run.checkpoint.stopping() or self.residual < self._goal
        return self._paused

    def solve(
        self, start: Floats, precondition: Preconditioner | None, budget: int, tolerance: float
    ) -> BlockMatrix | None:
        """The converged vector, if there is one within the budget and it is positive."""
        checkpoint, limit = self.run.checkpoint, self.cells + budget
        tiles = sum(shape.tiles for shape in self.cell.layout.shapes.values())
        size, methods = TILE_BYTES * tiles, []
        while self.cells < limit:
            # Each pause restarts the solver, which must get somewhere in between.
            self._goal, self._paused = min(self.residual, 1.0) / _GAIN_BETWEEN_CHECKPOINTS, False
            problem = Eigenproblem(
                apply=self.cell.apply,
                start=start,
                tolerance=tolerance,
                most_applications=limit - self.cells,
                precondition=precondition,
                vector_bytes=size,
                pause=self._pause,
                report=self._report,
                single=self.run.kernel.gains_by_single,
            )
            answer = self._leading(problem)
            if answer.vector is None or not (answer.converged or self._paused):
                return None
            matrix = BlockMatrix(self.cell.layout, answer.vector)
            methods.append(answer.method)
            if answer.converged:
                self.method = ", then ".join(dict.fromkeys(methods))
                self.solver = answer.solver
                return matrix if _make_positive(matrix, tolerance) else None
            checkpoint.save(self.name, {"cells": self.cells, "method": None}, matrix)
            start = answer.vector
        return None


def _saved_solver(run: Run, saved: Mapping[str, Any]) -> str:
    """Older checkpoints name no solver, or name SciPy for our Davidson, which SciPy lacks."""
    solver: str = saved.get("solver", run.solver.name)
    return LEAN if (solver, saved["method"]) == (SCIPY, DAVIDSON) else solver


def find_fixed_point(
    run: Run,
    chain: Chain,
    backward: bool,
    name: str,
    guess: FixedPoint | None = None,
    lean_reason: str | None = None,
    tolerance: float = TOLERANCE,
) -> FixedPoint:
    """Solve, or resume the solve saved under `name`. `guess` is a similar problem's solution.

    Given a `lean_reason`, our own Davidson stands in for the run's solver.
    """
    began = time.perf_counter()
    bond = smallest_layer(chain.graph, chain.blocks.sizes)
    layout = diagonal_layout(run, chain, chain.graph.nodes(bond))
    saved = run.checkpoint.recall(name)
    if saved and saved["method"]:
        matrix = run.checkpoint.load(name, layout)
        return FixedPoint.of(matrix, bond=bond, **saved | {"solver": _saved_solver(run, saved)})
    log.info("solving for the fixed point: %s unknowns", f"{layout.unknowns:,}")
    if run.assembled:
        from pmps.transfer.assembled import assembled_fixed_point

        found = assembled_fixed_point(run, chain, layout, bond, backward, tolerance)
        if found is None or not _make_positive(found, tolerance):
            raise ConvergenceError(
                "the solve on the assembled operator didn't converge to the leading eigenvector. "
                f"Drop any -eps_… options, or take {named('operator', 'blocks')}"
            )
        method, cells, applying = "assembled operator", 0, 0.0
        solver = run.solver.name
    else:
        cell = diagonal_cell(run, chain, bond, backward)
        start, precondition = _start(run, chain, layout, bond, backward)
        if saved:
            start = run.checkpoint.load(name, layout)
        elif guess and guess.bond == bond:
            start = guess.matrix(run).moved_to(layout)
        search = _Search(run, cell, name, saved["cells"] if saved else 0, bool(lean_reason))
        found = None
        if precondition:
            if not saved:
                _smooth(run, cell, start.data)
            found = search.solve(start.data, precondition, _MOST_PRECONDITIONED_CELLS, tolerance)
            if found is None:
                log.info("the preconditioned solve failed; falling back to a plain Krylov method")
                start = _plain_start(chain, layout, bond)
        if found is None:
            found = search.solve(start.data, None, _MOST_CELLS, tolerance)
        if found is None:
            raise ConvergenceError(
                f"the fixed point didn't converge to the leading eigenvector in {search.cells} "
                "unit cells. Drop or relax any -eps_… options, or try a smaller "
                f"{named('perimeter')}"
            )
        method, cells, applying = search.method, search.cells, cell.seconds
        solver = search.solver
    run.workspace.release()
    seconds = time.perf_counter() - began
    facts = {"cells": cells, "method": method, "solver": solver, "solver_reason": lean_reason}
    facts["tolerance"] = tolerance
    run.checkpoint.save(name, facts, found)
    return FixedPoint.of(found, bond=bond, seconds=seconds, seconds_applying=applying, **facts)
