"""How many configurations and half states a droplet with quasiholes has, from its graph alone."""

from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from pmps.arrays import Floats
from pmps.mps.sizes import Sizes
from pmps.pinned.graph import PinnedGraph

_BYTES_BY_PRODUCT, _COPIES_OF_HALVES = 60, 2.0
_FLOPS_BY_NUMBER = 6e3
# The kernel's tables, for each state and each level that it goes to; and an insertion's arrays.
_BYTES_BY_LINK, _BYTES_INSERTING = 160, 2e8

_Ways = dict[tuple[int, frozenset[int]], float]
"""The number of halves, by their n and by the levels that they reach."""


def _through_clusters(graph: PinnedGraph, ways: _Ways, bond: int, backward: bool) -> _Ways:
    for passage in graph.passages(bond)[:: -1 if backward else 1]:
        passed: _Ways = defaultdict(float)
        for (n, _), count in ways.items():
            passed[n, frozenset((passage.before if backward else passage.behind)[n])] += count
        ways = passed
    return ways


def _across(graph: PinnedGraph, ways: _Ways, j: int, backward: bool) -> _Ways:
    moves = defaultdict[int, dict[int, dict[int, int]]](lambda: defaultdict(dict))
    for edge in graph.orbital(j).edges:
        near, far = (edge.target, edge.source) if backward else (edge.source, edge.target)
        n = graph.electrons(graph.segment(j + 1), j + backward, near)
        moves[n][-edge.content if backward else edge.content][near.level] = far.level
    following: _Ways = defaultdict(float)
    for (n, levels), count in ways.items():
        for change, targets in moves[n].items():
            if reached := frozenset(targets[own] for own in levels & targets.keys()):
                following[n + change, reached] += count
    return following


def _beginnings(graph: PinnedGraph) -> Iterator[_Ways]:
    """Before each bond's clusters, from the first bond on."""
    yield (ways := {(graph.arrangement.first_electrons, frozenset([0])): 1.0})
    for j in range(graph.stop):
        yield (ways := _across(graph, _through_clusters(graph, ways, j, False), j, False))


def _endings(graph: PinnedGraph) -> Iterator[_Ways]:
    """The same from the last bond back."""
    ways = {(graph.arrangement.last_electrons, frozenset([graph.arrangement.last_level])): 1.0}
    yield (ways := _through_clusters(graph, ways, graph.stop, True))
    for j in reversed(range(graph.stop)):
        yield (ways := _through_clusters(graph, _across(graph, ways, j, True), j, True))


class PinnedSizes:
    """`count` is that of the configurations, of which a few may cancel."""

    def __init__(self, graph: PinnedGraph) -> None:
        self._graph, self._left = graph, list(_beginnings(graph))
        self.count = sum(self._left[-1].values())

    @cached_property
    def _by_bond(self) -> tuple[Floats, Floats]:
        """The memory and the flops, if the halves meet there."""
        graph, sides = self._graph, (self._left, list(_endings(self._graph))[::-1])
        sizes = [Sizes(own.state.families[own.family], own.ceiling) for own in graph.bonds]
        numbers, products = np.zeros((2, graph.stop + 1)), np.zeros(graph.stop + 1)
        for bond in range(graph.stop + 1):
            segment, halves = graph.segment(bond), defaultdict[int, list[float]](lambda: [0, 0])
            for side, ways in enumerate(sides):
                for (n, levels), count in ways[bond].items():
                    field = graph.arrangement.field(segment, n)
                    states = sum(sizes[segment].dimension(field, level) for level in levels)
                    # A state is real until it meets a cluster.
                    has_met = bond <= graph.last if side else bond > graph.first
                    numbers[side, bond] += count * states * (1 + has_met)
                    halves[n][side] += count
            products[bond] = max(left * right for left, right in halves.values())
        left, right = numbers[0], numbers[1, ::-1]
        peaks = np.maximum.accumulate(left), np.maximum.accumulate(right)[::-1]
        held = np.maximum(_COPIES_OF_HALVES * peaks[0], left + _COPIES_OF_HALVES * peaks[1])
        work = np.cumsum(left) + np.cumsum(right)[::-1]
        top = graph.bonds[0].p_max
        links = (top + 1) * sum(sizes[0].dimension(0, level) for level in range(top + 1))
        others = _BYTES_BY_LINK * links + np.minimum(_BYTES_INSERTING, 24 * held)
        return 8 * held + _BYTES_BY_PRODUCT * products + others, _FLOPS_BY_NUMBER * work

    @property
    def middle(self) -> int:
        """The bond on which the halves take the least memory."""
        return int(np.argmin(self._by_bond[0]))

    @property
    def bytes(self) -> float:
        """That memory."""
        return float(self._by_bond[0][self.middle])

    @property
    def flops(self) -> float:
        """Their time."""
        return float(self._by_bond[1][self.middle])
