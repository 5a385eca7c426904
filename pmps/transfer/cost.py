"""What a run will need, worked out from the graph before any block exists."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from math import prod

import numpy as np

from pmps.cft.characters import partition_counts
from pmps.linalg.eigen import KRYLOV_BASIS, davidson_basis
from pmps.linalg.tiles import TILE, TILE_BYTES, Shape, panel_count, panel_owners
from pmps.mps.bonds import Node
from pmps.mps.graph import Graph, Orbital
from pmps.mps.sizes import Sizes
from pmps.transfer.fixed_point import coarse_graph, layer_bytes, vector_bytes

# Python with NumPy, SciPy, and HDF5 loaded, and what MPI and PETSc add.
IDLE_BYTES, _PETSC_BYTES = 95e6, 40e6
_SLEPC_VECTORS = 21  # its basis of four with their images, its work space, and our start
_USUAL_CELLS, _USUAL_SWEEPS = 15, 2  # for a fixed point, and over a droplet


@dataclass(frozen=True, kw_only=True)
class Plan:
    """What a run will hold, and on what.

    `layers` is the number of overlap matrices kept at once, besides the solve's or the sweep's.
    `extra` are orbitals that it crosses besides the graph's. `eigenvalues` is the number asked of
    the transfer operator. With `factored`, the kernel applies blocks without forming them.
    `own_bytes` is what each rank holds besides, and `steps` the orbitals that the measurement
    crosses at least. `theory_bytes` builds the neutral matrix elements.
    With `lean`, our own Davidson stands in for SLEPc's. `matrices` are built as sparse ones.

    With a `cutoff`, compression/cost.py takes over. `widths` then are the columns of each node's
    factors, which one or both `sides` have, and `window_widths` those on a real-space cut.
    """

    graph: Graph
    sizes: Sizes
    ranks: int = 1
    threads: int = 1
    slepc: bool = False
    lean: bool = False
    factored: bool = True
    assembled: bool = False
    matrices: bool = False
    layers: float = 2
    extra: tuple[Orbital, ...] = ()
    eigenvalues: int = 0
    own_bytes: float = 0.0
    steps: float = 0.0
    theory_bytes: float = 0.0
    cutoff: float | None = None
    widths: Mapping[Node, int] = field(default_factory=dict)
    window_widths: Mapping[Node, int] = field(default_factory=dict)
    sides: int = 1

    def states(self, node: Node) -> int:
        """The rows of a node's overlap matrix."""
        return self.widths[node] if self.widths else self.sizes.dimension(node.field, node.level)


def _product_bytes(sizes: Sizes, orbital: Orbital) -> int:
    shapes = (sizes.shape(edge.block) for edge in orbital.edges if edge.block)
    return TILE_BYTES * sum(Shape(*shape, False).tiles for shape in shapes)


def memory_per_rank(plan: Plan) -> float:
    """The peak of the most loaded rank, in bytes."""
    graph, sizes = plan.graph, plan.sizes
    orbitals = {*graph.orbitals, *plan.extra}
    layer = max(layer_bytes(sizes, n) for o in orbitals for n in (o.sources, o.targets))
    scratch = max(_product_bytes(sizes, orbital) for orbital in orbitals) * (2 - 1 / plan.ranks)
    largest = max(sizes.dimension(n.field, n.level) for o in orbitals for n in o.sources)
    # Panels don't divide evenly: the most loaded rank has about half a panel more.
    share = min(1 / plan.ranks + (plan.ranks > 1) * 0.5 / panel_count(largest), 1.0)
    # The level weights are read on about a unit cell's bonds, whose matrices are kept until then.
    phases = [(max(plan.layers, graph.bonds.cell) + 2) * layer + scratch]
    if graph.periodic:
        vector = vector_bytes(graph, sizes)
        if coarse_graph(graph, sizes) is None:
            held = KRYLOV_BASIS + 8.0
        elif plan.slepc and not plan.lean:
            held = _SLEPC_VECTORS + davidson_basis(vector, plan.factored) * (2 - plan.factored)
        elif plan.factored:  # the compiled kernel, whose basis is in single precision
            held = davidson_basis(vector, single=True) + 2.5
        else:
            held = 2 * davidson_basis(vector) + 3.0
        phases = [held * vector + 2 * layer + scratch, phases[0] + 2 * vector]
    if plan.eigenvalues:
        vector = max(layer_bytes(sizes, orbital.sources, False) for orbital in orbitals)
        phases.append((5 * plan.eigenvalues + KRYLOV_BASIS + 14) * vector + scratch)
    spectra = (plan.layers + 3 - 2 / plan.ranks) * layer * share
    spectra += 8 * 4.5 * plan.threads * largest**2
    own = max(max(phases) * share, spectra) + plan.own_bytes
    return resting_bytes(plan) + max(own, plan.theory_bytes)


def resting_bytes(plan: Plan) -> float:
    """What every rank holds throughout: the libraries and the blocks."""
    return IDLE_BYTES + plan.slepc * _PETSC_BYTES + _block_bytes(plan)


def held_bytes(plan: Plan) -> float:
    """What a rank keeps of a solved state: its blocks, and its fixed points."""
    vectors = 2 * vector_bytes(plan.graph, plan.sizes) / plan.ranks if plan.graph.periodic else 0.0
    return _block_bytes(plan) + vectors


def largest_index(plan: Plan) -> int:
    """What PETSc must count up to, besides the fixed point: a vector, or one rank's entries."""
    orbitals, sizes, counts = set(plan.graph.orbitals), plan.sizes, [0]
    if plan.eigenvalues:
        counts += [layer_bytes(sizes, orbital.sources, False) // 8 for orbital in orbitals]
    if plan.matrices or plan.assembled:
        keys = (edge.block for orbital in orbitals for edge in orbital.edges if edge.block)
        entries = sum(prod(sizes.shape(key)) ** (2 if plan.assembled else 1) for key in keys)
        # Rows are shared out evenly, and some are much fuller than others.
        counts.append(min(entries, 4 * entries // plan.ranks))
    return max(counts)


def _orbital_flops(sizes: Sizes, orbital: Orbital) -> float:
    keys = (edge.block for edge in orbital.edges if edge.block)
    return sum(1.5 * sizes.multiply_adds(key) * sum(sizes.shape(key)) for key in keys)


def orbitals_crossed(plan: Plan) -> float:
    """Those of the solve and of the measurement, whose steps are mostly unsymmetric."""
    passes = _USUAL_CELLS if plan.graph.periodic else _USUAL_SWEEPS
    return len(plan.graph.orbitals) * passes + 2 * plan.steps


def flops(plan: Plan) -> float:
    """About the arithmetic of the whole run."""
    sizes, counts = plan.sizes, Counter(plan.graph.orbitals)
    mean = sum(n * _orbital_flops(sizes, own) for own, n in counts.items()) / counts.total()
    window = sum(_orbital_flops(sizes, orbital) for orbital in plan.extra)
    return mean * orbitals_crossed(plan) + window


def _block_bytes(plan: Plan) -> float:
    """The neutral matrices, the boson's tables, the kernel's work arrays and the dense blocks."""
    sizes, orbitals = plan.sizes, {*plan.graph.orbitals, *plan.extra}
    keys = [edge.block for orbital in orbitals for edge in orbital.edges if edge.block]
    neutral = 8 * 6 * sum(map(prod, sizes.psi_shapes()))
    tables = sum(partition_counts(sizes.level)) * (40 * sizes.level + 1500)
    top = max(sizes.dimension(own, sizes.level) for own in range(len(sizes.neutral)))
    work = plan.threads * 10 * TILE * 8 * top
    formed = {key for key in keys if not plan.factored or sizes.is_dense(key)}
    dense = 8 * 2 * sum(prod(sizes.shape(key)) for key in formed)
    dense += 0 if plan.factored else 8 * 4 * top**2
    entries = sum(prod(sizes.shape(key)) ** 2 for key in keys) if plan.assembled else 0
    return neutral + tables + work + dense + 48 * entries / plan.ranks


@dataclass(frozen=True)
class CellWork:
    """The work of one unit cell under the real partition.

    `flops` and `bytes_sent` are the most loaded rank's. `balance` is the mean work over the time
    that the ranks take when they wait for each other after every pass.
    """

    flops: float
    total_flops: float
    bytes_sent: float
    balance: float


def cell_work(graph: Graph, sizes: Sizes, ranks: int) -> CellWork:
    """Count what each rank does in `ProductPlan`'s passes, without building their tables."""
    (work, flops, sent), waited = np.zeros((3, ranks)), 0.0
    for orbital in graph.orbitals:
        passes = np.zeros((2, ranks))
        for edge in orbital.edges:
            if edge.block:
                rows, columns = sizes.shape(edge.block)
                makers, takers = panel_owners(columns, ranks), panel_owners(rows, ranks)
                made = np.bincount(makers, minlength=ranks)
                # The second pass annihilates in full, but stops at the diagonal after that.
                depth = np.arange(1, len(takers) + 1) / len(takers)
                panels = np.array([made, np.bincount(takers, (1 + 2 * depth) / 3, ranks)])
                passes += sizes.cost(edge.block) * panels
                flops += 2 * TILE * sizes.multiply_adds(edge.block) * panels.sum(axis=0)
                leaving = len(takers) - np.bincount(takers, minlength=ranks)
                sent += TILE_BYTES * made * (leaving + (len(makers) - made) / 2)
        work += passes.sum(axis=0)
        waited += passes.max(axis=1).sum()
    return CellWork(
        flops=flops.max(),
        total_flops=flops.sum(),
        bytes_sent=sent.max(),
        balance=work.mean() / waited if waited else 1.0,
    )
