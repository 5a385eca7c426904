"""The catalogue, its sectors and roots, trimming, and what users may type."""

from fractions import Fraction as F

import pytest
from hypothesis import given
from hypothesis import strategies as st

import pmps
from pmps.mps.bonds import Bonds
from pmps.mps.graph import cell_graph
from pmps.states.lookup import default_sector, find_sector, find_state
from pmps.states.patterns import format_pattern, parse_pattern


def rotations(cell):
    return {cell[i:] + cell[:i] for i in range(len(cell))}


def roots(state, family):
    return {format_pattern(sector.root) for sector in state.cell(family)}


@pytest.mark.parametrize("m", [0, 1, 2, 3])
def test_the_numbers_of_sectors(m):
    def count(name, q):
        return len(find_state(name, 1 / q).sectors)

    assert count("laughlin", F(2 + m)) == 2 + m
    for r in (2, 3, 5, 6, 8):
        assert count(f"jack:r={r}", q := F(r, 2) + m) == (r + 1) * q
    for k in (2, 3, 4, 5):
        assert count(f"read-rezayi:k={k}", q := F(2, k) + m) == k * (k + 1) * q / 2
    for p, pp in ((3, 5), (3, 7), (5, 7)):
        assert (
            count(f"superconformal:p={p},pp={pp}", q := F(3 + m)) == 3 * q * (p - 1) * (pp - 1) / 4
        )
    # The paper's formula for type B leaves out q of the sectors that it goes on to list. That the
    # list is right shows in SM(2,8), which is the r=6 Jack with its 7q sectors.
    for p, pp in ((2, 8), (4, 6)):
        formula = 3 * q * ((p - 1) * (pp - 1) + 1) / 4
        assert count(f"superconformal:p={p},pp={pp}", q) == formula + q
    assert count("superconformal:p=2,pp=8", q) == count("jack:r=6", q)


@pytest.mark.parametrize("m", [1, 3])
def test_the_papers_thin_torus_limits(m):
    for r in (2, 3, 5):
        state = find_state(f"jack:r={r}", 1 / (F(r, 2) + m))
        for n in range((r + 1) // 2):
            assert roots(state, n) == rotations(
                "0" * (r - n + m - 1) + "1" + "0" * (n + m - 1) + "1"
            )
    state, short = find_state("read-rezayi", 1 / (F(2, 3) + m)), "1" + "0" * (m - 1)
    assert roots(state, 0) == rotations("0" * (m + 1) + short * 2 + "1")
    assert roots(state, 1) == rotations("0" * m + "1" + "0" * m + short + "1")


def test_the_papers_bosonic_roots():
    assert [roots(find_state("mr", "1"), f) for f in (0, 1)] == [{"20", "02"}, {"1"}]
    assert [roots(find_state("gaffnian", "2/3"), f) for f in (0, 1)] == [
        rotations("200"),
        rotations("110"),
    ]


def test_default_and_named_cuts():
    for name, root in {"laughlin": "010", "mr": "0110", "rr": "01110", "gaffnian": "01100"}.items():
        assert format_pattern(default_sector(find_state(name)).root) == root
    for name, root in {"ψ": "1001", "sigma": "01", "σ+1": "10", "vacuum": "0110"}.items():
        assert format_pattern(find_sector(find_state("mr"), None, name).root) == root


@pytest.mark.parametrize("q", [3, 5])
def test_laughlins_trimming_is_the_papers_closed_form(q):
    kept = {
        (n.charge, n.level)
        for o in cell_graph(Bonds(find_state("laughlin", F(1, q)), 0, 9)).orbitals
        for n in o.sources
    }

    def rise(n):
        steps = n // (q - 1)
        return steps * (2 * n - (q - 1) * steps - (q - 1)) // 2

    # The appendix counts N from the end of the root's range 0 … q−1, and not from its middle.
    assert kept == {
        (x, p) for x in range(-40, 41) for p in range(10) if p + rise(x + (q - 1) // 2) <= 9
    }


def test_moore_reads_trimming_against_all_paths():
    """A node is kept if some configuration, root to root, passes it within P_max."""
    p_max, weights = 4, (0, F(1, 2))

    def moves(field, x, level):
        yield field, x - 1, level
        after = level + weights[field] - weights[1 - field] - x - F(1, 2)
        if 0 <= after <= p_max:
            yield 1 - field, x + 1, after

    def spread(node):
        seen = layer = {node}
        for _ in range(40):
            layer = {new for old in layer for new in moves(*old) if new[1] > -12} - seen
            seen = seen | layer
        return seen

    brute = {node for node in spread((0, 0, 0)) if (0, 0, 0) in spread(node)}
    graph = cell_graph(Bonds(find_state("mr"), 0, p_max))
    assert {tuple(node) for orbital in graph.orbitals for node in orbital.sources} == brute

    # The paper's closed forms. That of the identity holds, with N = x + 1; that of ψ for no origin.
    def rise(field, n):
        if field == 0:
            return n * (n - n % 2) - (n + 1 - n % 2) ** 2 // 2
        return n * (n - (1 + n) % 2) + -((n - (1 + n) % 2) ** 2) // 2

    def matches(field, origin):
        nodes = ((field, x, p) for x in range(-12, 13) for p in range(p_max + 1))
        formula = {node for node in nodes if node[2] + rise(field, node[1] + origin) <= p_max}
        return formula == {node for node in brute if node[0] == field}

    assert matches(0, 1) and not any(matches(1, origin) for origin in range(-4, 5))


def test_sizes_of_the_design_table():
    for state, root, p_max, dimension, block in (
        ("mr", None, 10, 3637, 196),
        ("mr", "01", 15, 19892, 1472),
        ("rr", None, 13, 30032, 1287),
    ):
        info = pmps.info(pmps.System(state, root=root, p_max=p_max))
        assert (info.bond_dimension, info.largest_block) == (dimension, block)
        assert info.full_dimension > dimension


@given(
    st.lists(st.integers(0, 9), min_size=1, max_size=30),
    st.sampled_from(["", " ", ",", ", ", "\t"]),
    st.sampled_from(["", " ", "\n"]),
)
def test_patterns_however_typed(pattern, separator, padding):
    assert parse_pattern(padding + separator.join(map(str, pattern)) + padding) == tuple(pattern)


@given(st.lists(st.integers(0, 40), min_size=1, max_size=8))
def test_patterns_round_trip(pattern):
    assert parse_pattern(format_pattern(pattern)) == parse_pattern(pattern) == tuple(pattern)


@given(st.text(max_size=12))
def test_any_text_is_read_or_refused(text):
    for read in (
        parse_pattern,
        find_state,
        lambda t: find_state(f"jack:r={t}"),
        lambda t: find_state("mr", t),
    ):
        try:
            assert read(text)
        except pmps.InputError as error:
            assert "\n" not in str(error)


@given(
    st.sampled_from(["mr", "pfaffian", "moore read", "moore_read", "mooreread", "jack:r=2"]),
    st.randoms(),
)
def test_state_names_however_typed(name, random):
    assert find_state("".join(random.choice((c, c.upper())) for c in name)).name == "moore-read"


def test_a_theory_must_give_a_polynomial():
    family = pmps.MinimalModel(3, 4).simple_current_family((1, 1), ("1", "psi"))
    with pytest.raises(pmps.InputError, match="no polynomial"):
        pmps.State("odd", F(2, 5), [family])
