"""The compiled kernel against dense blocks, and the tiled products against plain matrices."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from inside import method_of

import pmps
from pmps.api.call import open_run
from pmps.linalg.kernel import Block, choose_kernel, instruction_sets
from pmps.linalg.products import ProductPlan, Term
from pmps.linalg.tiles import TILE_AREA, BlockMatrix, Layout, Shape
from pmps.linalg.workspace import Workspace
from pmps.mps.blocks import Blocks
from pmps.mps.sizes import BlockKey, Sizes
from pmps.parallel.ranks import Ranks, assign
from pmps.parallel.threads import Threads
from pmps.states.lookup import find_state
from pmps.transfer.fixed_point import diagonal_cell

KERNELS = ("dense", *instruction_sets())


def blocks(name, filling, level, kernel):
    state = find_state(name, filling)
    family = state.families[0]
    elements = family.matrix_elements(level, Ranks())
    return Blocks(Sizes(family, level), elements, float(state.q), choose_kernel(kernel))


def test_the_kernel_was_built():
    assert "portable" in instruction_sets()


@pytest.mark.parametrize("kernel", instruction_sets())
@pytest.mark.parametrize(
    ("name", "filling", "levels", "error"),
    [
        ("laughlin", "1/3", (16, 13), 1e-12),
        ("laughlin", "1/5", (20, 20), 1e-10),
        ("gaffnian", None, (9, 11), 1e-12),
        ("read-rezayi", None, (10, 10), 1e-12),
        ("moore-read", "1", (13, 14, 13), 1e-12),
    ],
)
def test_factors_equal_the_closed_form(run, kernel, name, filling, levels, error):
    key, random = BlockKey(0, levels), np.random.default_rng(1)
    dense, compiled = (
        blocks(name, filling, max(levels), "dense").dense(key, run),
        blocks(name, filling, max(levels), kernel),
    )
    for transposed, matrix in ((False, dense), (True, dense.T)):
        block, columns = (
            compiled.block(key, transposed, run),
            random.standard_normal((matrix.shape[1], 21)),
        )
        assert block.matrix is None
        expected = matrix @ columns
        assert (
            np.abs(compiled.multiply(key, transposed, columns, run) - expected).max()
            < error * np.abs(expected).max()
        )


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("count", [1, 16, 37])
def test_a_product_fills_only_its_own_columns_of_a_wider_matrix(run, kernel, count):
    key = BlockKey(0, (11, 12))
    matrix = blocks("gaffnian", None, 12, "dense").dense(key, run)
    own = blocks("gaffnian", None, 12, kernel)
    columns = np.random.default_rng(2).standard_normal((matrix.shape[1], count)).astype(np.float32)
    wide = np.full((len(matrix), count + 5), 7, np.float32)
    own.kernel.multiply(own.block(key, False, run), columns, -0.5, wide[:, 3:-2])
    expected = -0.5 * matrix @ columns
    assert np.abs(wide[:, 3:-2] - expected).max() < 1e-4 * np.abs(expected).max()
    assert (wide[:, :3] == 7).all() and (wide[:, -2:] == 7).all()


sizes = st.integers(1, 70)


@pytest.mark.parametrize(("dtype", "error"), [(np.float64, 1e-10), (np.float32, 2e-3)])
@given(st.sampled_from(KERNELS), st.booleans(), sizes, sizes, sizes, sizes)
def test_a_sum_of_products(dtype, error, name, symmetric, a, b, c, d):
    b, d = (a, c) if symmetric else (b, d)
    random, kernel = np.random.default_rng(a), choose_kernel(name)
    x, y, left, right = (
        random.standard_normal(shape) for shape in ((a, b), (c, d), (c, a), (d, b))
    )
    if symmetric:
        x, y, right = x + x.T, y + y.T, left
    source = BlockMatrix.zeros(
        Layout({"x": Shape(a, b, symmetric), "y": Shape(c, d, symmetric)}, Ranks())
    )
    source.fill("x", x)
    source.fill("y", y)
    layout = Layout({"z": Shape(c, d, symmetric)}, Ranks())
    target = BlockMatrix(layout, np.full(layout.size, np.nan, dtype))
    plan = ProductPlan(
        source.layout,
        layout,
        [Term("x", "z", Block(left), Block(right)), Term("y", "z", None, None)],
    )
    scratch, scales = np.full(plan.scratch_tiles * TILE_AREA, np.nan, dtype), np.array([2.0, -3.0])
    tiles = source.data.astype(dtype)
    kernel.prepare(plan.first_pass, Workspace(Threads(1)))(tiles, scratch, scratch, scales)
    kernel.prepare(plan.second_pass, Workspace(Threads(1)))(tiles, scratch, target.data, scales)
    expected = 2 * left @ x @ right.T - 3 * y
    assert np.allclose(target.gather("z"), expected, atol=error)
    assert np.allclose(target.norms(), np.linalg.norm(expected))


@pytest.mark.parametrize("kernel", instruction_sets())
@pytest.mark.parametrize(("name", "p_max"), [("laughlin", 15), ("moore-read", 11)])
def test_a_unit_cell_in_single_precision(kernel, name, p_max):
    system = pmps.System(name, perimeter=20, p_max=p_max, options=pmps.Options(kernel=kernel))
    with open_run("test", system, {}) as run:
        cell = diagonal_cell(run, method_of(system).chain(run), 0, False)
        double = np.random.default_rng(1).standard_normal(cell.layout.size)
        single = double.astype(np.float32)
        for vector in (double, single):
            cell.apply(vector, vector)
    assert 1e-8 < np.linalg.norm(single - double) / np.linalg.norm(double) < 1e-5


@pytest.mark.parametrize(
    "system", [("moore-read", None, 11), ("gaffnian", "2/3", 6), ("read-rezayi:k=4", None, 6)]
)
@pytest.mark.sampled
def test_all_kernels_and_both_operators_give_one_spectrum(system):
    name, filling, p_max = system

    def spectrum(p_max, **options):
        return pmps.oes(
            pmps.System(
                name, filling=filling, perimeter=16, p_max=p_max, options=pmps.Options(**options)
            )
        )

    first, *others = (spectrum(p_max, kernel=kernel, threads=2) for kernel in KERNELS)
    assert first.run["kernel"] == "dense blocks"
    for other in others:
        assert other.entropy == pytest.approx(first.entropy, abs=1e-10)
        assert other.xi[:60] == pytest.approx(first.xi[:60], abs=1e-8)
    assert spectrum(4, operator="assembled").entropy == pytest.approx(
        spectrum(4).entropy, abs=1e-10
    )


@given(st.lists(st.integers(1, 1000), max_size=40), st.integers(1, 8))
def test_jobs_are_shared_by_cost(costs, ranks):
    loads = np.bincount(np.array(assign(costs, ranks), int), costs, ranks)
    assert loads.max() - loads.min() <= max(costs, default=0)
