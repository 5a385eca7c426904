"""What a run with a cutoff will need, from the number of columns on each node."""

from collections import Counter
from collections.abc import Mapping
from functools import cache

import numpy as np

from pmps.compression.crossing import arrivals_across, crossing_cost, pays_in_single
from pmps.compression.projection import tensor_cost
from pmps.compression.row import SCOUTS_KEPT, SMALLEST_CUTOFF_IN_SINGLE
from pmps.linalg.eigen import KRYLOV_BASIS
from pmps.mps.bonds import Node
from pmps.mps.graph import Orbital
from pmps.parallel.ranks import assign
from pmps.transfer.cost import IDLE_BYTES, CellWork, Plan, resting_bytes

Widths = Mapping[Node, int]

_KEPT = 0.85  # the share of a factor's columns that become states of the compressed chain
_SLEPC_VECTORS, _LEAN_VECTORS, _LAYERS_IN_A_STEP = 28, 11, 8
# A whole run's sweeps and projection, in unit cells at the last cutoff; and its solve's cells.
_CELLS_SWEPT, _CELLS_AT_ANY_CUTOFF, _CELLS_SOLVING = 6.0, 7, 22
# A window's sweeps, in crossings of the widest bond for each link; and the share of those bonds'
# bytes that it keeps on each link.
_WINDOW_CROSSINGS, _WINDOW_STORED = 0.25, 0.06
# A row's sweeps, in crossings at its cutoff and at none; and the share of the factors at its cutoff
# that its coarse ones take.
_ROW_CROSSINGS, _ROW_PASSES, _COARSE_SHARE = 1.4, 3.0, 0.4
_FLOPS_BY_MULTIPLY_ADD = 0.6  # in time: these are in single precision, and in large products


def _dimension(plan: Plan, node: Node) -> int:
    return plan.sizes.dimension(node.field, node.level)


def _number_bytes(plan: Plan) -> int:
    assert plan.cutoff
    largest = max(_dimension(plan, node) for node in plan.widths)
    return 4 if plan.factored and pays_in_single(largest, plan.cutoff) else 8


def _fine_bytes(plan: Plan) -> int:
    """Those of a number in a row's last sweep."""
    assert plan.cutoff
    return 8 if plan.cutoff < SMALLEST_CUTOFF_IN_SINGLE else _number_bytes(plan)


def _by_bond(plan: Plan, widths: Widths, power: int) -> list[float]:
    """Σ d·r for power 1, and Σ r² for power 2."""

    def total(orbital: Orbital) -> float:
        nodes = orbital.sources
        return sum(_dimension(plan, n) ** (2 - power) * widths.get(n, 0) ** power for n in nodes)

    return list(map(cache(total), plan.graph.orbitals))


def _tensor_numbers(plan: Plan) -> float:
    """Those of all orbitals, if every column were kept."""
    widths, counts = plan.widths, Counter(plan.graph.orbitals)
    return sum(
        count * widths.get(edge.source, 0) * widths.get(edge.target, 0)
        for orbital, count in counts.items()
        for edge in orbital.edges
    )


def _job_bytes(plan: Plan, widths: Widths) -> float:
    """What the threads hold while they work on the largest nodes."""
    jobs = sorted(24 * _dimension(plan, n) * r + 150 * r**2 for n, r in widths.items())
    return sum(jobs[-plan.threads :])


def _compression_bytes(plan: Plan) -> float:
    """The tensors, and a unit cell's bases, over all ranks."""
    widths = plan.widths
    factors, squares = _by_bond(plan, widths, 1), _by_bond(plan, widths, 2)
    tensors = 8 * _KEPT**2 * _tensor_numbers(plan)
    if not plan.graph.periodic:
        return tensors
    return tensors + plan.sides * (_number_bytes(plan) * sum(factors) + 8 * _KEPT * sum(squares))


def held_bytes(plan: Plan) -> float:
    """What a rank keeps of a solved state."""
    return resting_bytes(plan) - IDLE_BYTES + _compression_bytes(plan) / plan.ranks


def row_bytes(plan: Plan, bonds: int) -> float:
    """What the sweeps along so many bonds like the plan's hold besides the tensors."""
    assert plan.cutoff
    factors = _by_bond(plan, plan.widths, 1)
    stored = _COARSE_SHARE * _number_bytes(plan) * bonds * float(np.mean(factors))
    return stored + _fine_bytes(plan) * max(factors) * (2 + 2.5 * (1 - 1 / plan.ranks))


def row_flops(plan: Plan, bonds: float) -> float:
    """Their arithmetic."""
    widths, counts = plan.widths, Counter(plan.graph.orbitals)

    def mean(widths: Widths) -> float:
        costs = (n * sum(_crossing_costs(plan, widths, own).values()) for own, n in counts.items())
        return sum(costs) / counts.total()

    fine = _ROW_CROSSINGS * mean(widths) * _fine_bytes(plan) / 4
    return _FLOPS_BY_MULTIPLY_ADD * bonds * (fine + _ROW_PASSES * mean(dict.fromkeys(widths, 1)))


def memory_per_rank(plan: Plan) -> float:
    """The peak of the most loaded rank, in bytes."""
    widths, ranks, number = plan.widths, plan.ranks, _number_bytes(plan)
    factors, squares = _by_bond(plan, widths, 1), _by_bond(plan, widths, 2)
    # The new bond, and the copies of the two that it is made from.
    in_passing = number * max(factors) * (1 + 2.5 * (1 - 1 / ranks)) + 16 * max(squares)
    layer = 4 * _KEPT**2 * max(squares)
    vectors = _SLEPC_VECTORS if plan.slepc else _LEAN_VECTORS
    if plan.eigenvalues:
        vectors = max(vectors, 2 * (5 * plan.eigenvalues + KRYLOV_BASIS + 14))
    solving = layer * (max(vectors, plan.layers + plan.graph.bonds.cell) + _LAYERS_IN_A_STEP)
    if not plan.graph.periodic:
        in_passing = row_bytes(plan, len(factors))
        solving = layer * (plan.layers + _LAYERS_IN_A_STEP)
    phases, jobs = [in_passing, solving], _job_bytes(plan, widths)
    if plan.window_widths:
        phases.append(_window_bytes(plan, plan.window_widths))
        jobs = _job_bytes(plan, plan.window_widths)
    # Freed memory isn't all given back, and nodes don't divide evenly.
    shared = _compression_bytes(plan) + max(phases) + 0.5 * min(phases)
    own = shared * (1.1 + 0.1 * np.log2(ranks)) / ranks + jobs + plan.own_bytes
    return float(resting_bytes(plan) + max(own, plan.theory_bytes))


def expected_states(plan: Plan) -> int:
    """The most states that a bond should keep."""
    columns = (sum(plan.widths[n] for n in own.sources) for own in plan.graph.orbitals)
    return round(_KEPT * max(columns))


def largest_index(plan: Plan) -> int:
    """What PETSc must count up to: a vector's length, or one rank's entries of the matrices."""
    squares = [int(_KEPT**2 * own) for own in _by_bond(plan, plan.widths, 2)]
    vector = max(squares) if plan.eigenvalues else max(squares) // 2
    return max(vector, 4 * sum(squares) // plan.ranks if plan.matrices else 0)


def _window_bytes(plan: Plan, widths: Widths) -> float:
    number = _fine_bytes(plan)
    scouts = SCOUTS_KEPT * sum(_dimension(plan, n) for own in plan.extra for n in own.targets)
    bond = max(_by_bond(plan, widths, 1))
    stored = _number_bytes(plan) * (scouts + _WINDOW_STORED * len(plan.extra) * bond)
    return stored + number * bond * (3 + 2 * (1 - 1 / plan.ranks))


def _crossing_costs(plan: Plan, widths: Widths, orbital: Orbital) -> dict[Node, float]:
    arrivals = arrivals_across(orbital, np.zeros(len(orbital.edges)), False)
    return {
        node: crossing_cost(plan.sizes, node, parts, widths.__getitem__, widths[node])
        for node, parts in arrivals.items()
    }


def cell_work(plan: Plan) -> CellWork:
    """One unit cell of the sweeps. Its flops count the decompositions at what they take in time.

    A rank is taken to fetch the share of its factors that a random holder would not have.
    """
    widths, ranks, waited = plan.widths, plan.ranks, 0.0
    work, fetched = np.zeros((2, ranks))
    for orbital, count in Counter(plan.graph.orbitals).items():
        costs = _crossing_costs(plan, widths, orbital)
        owners = dict(zip(costs, assign(list(costs.values()), ranks)))
        loads = count * np.bincount(list(owners.values()), list(costs.values()), ranks)
        work, waited = work + loads, waited + loads.max()
        needs = [*((edge.source, edge.target) for edge in orbital.edges), *zip(costs, costs)]
        for piece, node in needs:
            fetched[owners[node]] += count * _dimension(plan, piece) * widths[piece]
    return CellWork(
        flops=2 * plan.sides * work.max(),
        total_flops=2 * plan.sides * work.sum(),
        bytes_sent=plan.sides * _number_bytes(plan) * fetched.max() * (1 - 1 / ranks),
        balance=work.mean() / waited,
    )


def flops(plan: Plan) -> float:
    """About the arithmetic of the whole run."""
    widths, orbitals, number = plan.widths, plan.graph.orbitals, _number_bytes(plan)

    counts = Counter(orbitals)

    def cell(widths: Widths) -> float:
        return sum(n * sum(_crossing_costs(plan, widths, o).values()) for o, n in counts.items())

    least = cell(dict.fromkeys(widths, 1))
    transfer = (
        3 * _KEPT**3 * sum(n * tensor_cost(e, widths) for o, n in counts.items() for e in o.edges)
    )
    if plan.graph.periodic:
        sweeps = _CELLS_SWEPT * cell(widths) + _CELLS_AT_ANY_CUTOFF * least
        total = plan.sides * (sweeps * number / 4 + _CELLS_SOLVING * transfer)
    else:
        total = row_flops(plan, len(orbitals)) / _FLOPS_BY_MULTIPLY_ADD + 2 * transfer
    total += 2 * transfer * plan.steps / len(orbitals)
    if plan.window_widths:
        crossing = cell(plan.window_widths) / len(orbitals)
        total += _WINDOW_CROSSINGS * len(plan.extra) * crossing * number / 4
        nodes = sum(len(own.targets) for own in orbitals)
        scouted = sum(len(own.targets) for own in plan.extra) / nodes
        total += 1.5 * scouted * least
    return _FLOPS_BY_MULTIPLY_ADD * total
