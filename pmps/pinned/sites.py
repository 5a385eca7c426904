"""A chain with quasiholes as a row of sites, for the sweeps of compression/.

A cluster takes each level of an n to every other. Averaged over the cluster's angle, the ways
through different levels don't interfere, so they count side by side, as an orbital's occupations
do. That average is real and keeps the levels apart, and its states span the true one's.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from math import exp, inf, log
from typing import Any, NamedTuple

import numpy as np

from pmps.arrays import Floats, Numbers
from pmps.compression.crossing import Arrival, Crossed, Crossing, Tensors, arrivals_across
from pmps.compression.factors import NO_FACTORS, Factors, OtherSide
from pmps.compression.row import Link, Site
from pmps.mps.bonds import Node
from pmps.mps.chain import edge_log_weights
from pmps.parallel.pieces import SharedJobs
from pmps.pinned.chain import PinnedChain
from pmps.pinned.graph import Passage
from pmps.pinned.insertion import Insertion
from pmps.pinned.sides import places_of

_ROUNDING = 1e-14


class _Way(NamedTuple):
    """Through a cluster between two nodes. A complex one has a real and an `imaginary` part."""

    origin: Node
    node: Node
    imaginary: bool


def _real_parts(columns: Numbers) -> Iterator[tuple[bool, Floats, complex]]:
    """Real ones, with the phases by which they add up to these. A lone quasihole needs one."""
    if not np.iscomplexobj(columns):
        yield False, columns, 1.0
        return
    phase = complex(np.exp(0.5j * np.angle(np.sum(columns**2))))
    turned = columns / phase
    yield False, turned.real, phase
    if np.linalg.norm(turned.imag) > _ROUNDING * np.linalg.norm(turned.real):
        yield True, turned.imag, 1j * phase


class ClusterSite(NamedTuple):
    """A cluster on its bond."""

    chain: PinnedChain
    bond: int
    passage: Passage

    def cross(
        self, crossing: Crossing, near: Factors, opposite: Factors | None, log_threshold: float
    ) -> Crossed:
        cluster, crossing = self.passage.cluster, replace(crossing, sifts=True)
        crossed = self._cross(
            self.chain.insertions[cluster], crossing, near, opposite, log_threshold
        )
        if not (crossing.records and cluster in self.chain.remainders):
            return crossed
        weighing = replace(crossing, records=False)
        rest = self._cross(self.chain.remainders[cluster], weighing, near, opposite, inf)
        return crossed._replace(remainder=exp((rest.log_norm - crossed.log_norm) / 2))

    def _cross(
        self,
        insertion: Insertion,
        crossing: Crossing,
        near: Factors,
        opposite: Factors | None,
        log_threshold: float,
    ) -> Crossed:
        """One n after another, since all ways of one are large."""
        blocks = self.chain.blocks[self.passage.cluster + (not crossing.backward)]
        factors, other = NO_FACTORS, OtherSide(opposite or NO_FACTORS)
        log_weights: dict[Node, float] = {}
        tensors: Tensors = {}
        for electrons in self.passage.before:
            arrived, phases = self._ways(insertion, crossing, electrons, near, opposite)
            arrivals: dict[Node, list[Arrival]] = {}
            way: Any
            for way in arrived.logs:
                arrivals.setdefault(way.node, []).append(Arrival(way, None, 0.0))
            crossed = crossing.cross(blocks, arrived, arrivals, other, log_threshold)
            factors = factors.replacing((), crossed.factors)
            log_weights |= crossed.log_weights
            for (way, node), tensor in crossed.tensors.items():
                tensors[way.origin, node] = phases[way] * tensor + tensors.get(
                    (way.origin, node), 0
                )
        return Crossed(factors, log_weights, tensors)

    def _ways(
        self,
        insertion: Insertion,
        crossing: Crossing,
        electrons: int,
        near: Factors,
        opposite: Factors | None,
    ) -> tuple[Factors, dict[_Way, complex]]:
        """What arrives by each way of an n, and the ways' phases. Collective."""
        chain, (cluster, before, behind), ranks = self.chain, self.passage, crossing.run.ranks
        ends = [(cluster, before), (cluster + 1, behind)][:: -1 if crossing.backward else 1]
        origins, nodes = (
            [chain.graph.node(segment, self.bond, electrons, level) for level in levels[electrons]]
            for segment, levels in ends
        )
        nodes = [node for node in nodes if not opposite or opposite.width(node)]
        levels = [node.level for node in nodes]
        places = places_of(levels, partial(chain.dimension, ends[1][0], electrons))
        states = sum(place.stop - place.start for place in places.values())
        costs = {
            own: 1e3 * states * near.width(own) for own in origins if nodes and near.width(own)
        }
        shared = SharedJobs(ranks, costs)
        pieces = shared.fetch(near.pieces, lambda origin: [origin])
        phases: dict[_Way, complex] = {}

        def work(origin: Node) -> dict[Any, tuple[Floats, float]]:
            columns = pieces[origin].astype(float)
            moved, scale = insertion.apply(
                electrons, ([origin.level], levels), columns, crossing.backward
            )
            found = {}
            for node in nodes:
                for imaginary, part, phase in _real_parts(moved[places[node.level]]):
                    if (norm := float(np.linalg.norm(part))) > 1e-150:
                        phases[way := _Way(origin, node, imaginary)] = phase
                        piece: Floats = np.divide(part, norm).astype(crossing.dtype, copy=False)
                        found[way] = piece, near.logs[origin] + scale + log(norm)
            return found

        own = {way: piece for part in shared.run(work).values() for way, piece in part.items()}
        return Factors.of(ranks, own), {
            w: p for part in ranks.collect(phases) for w, p in part.items()
        }


def sites_of(chain: PinnedChain) -> list[Site]:
    """Those of its core, in order: on each bond the clusters, and then the orbital."""
    graph, sites = chain.graph, list[Site]()
    for j in range(graph.start, graph.stop + 1):
        sites += [ClusterSite(chain, j, passage) for passage in graph.passages(j)]
        if j < graph.stop:
            log_weights = edge_log_weights(chain.geometry, j, graph.orbital(j))
            arrivals = arrivals_across(graph.orbital(j), log_weights, False)
            sites.append(Link(chain.blocks[graph.segment(j + 1)], arrivals))
    return sites
