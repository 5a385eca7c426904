"""The amplitudes on the torus: traces of the cylinder's matrices, once round.

A configuration's loop may be lifted by any number P of levels. With τ' = τ·(1 + i·cot θ), its
amplitude is

    (−1)^{(N−1)·n}·e^{2πi·flux·n}·Σ_P e^{τ'·(exponent − N_φ·P)}·Tr[V…V]_P / √(Π m_j!),

where n is the winding, and the sign is for fermions alone. P_max limits the level after every
particle. The terms are kept, so that a higher P_max computes only those that it adds.
"""

from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from functools import partial
from itertools import count
from math import ceil, pi

import numpy as np

from pmps.arrays import Flags, Floats, Ints, Numbers
from pmps.errors import ComputationError
from pmps.listing.coefficients import half_states
from pmps.listing.electrons import FloatElectrons
from pmps.listing.torus.configurations import list_configurations, loops_of
from pmps.listing.wave_function import FockSpace, WaveFunction, log_factorials
from pmps.mps.blocks import Blocks
from pmps.mps.sizes import Sizes
from pmps.mps.torus import Torus
from pmps.naming import named
from pmps.parallel.pieces import Pieces
from pmps.run import Run
from pmps.states.droplet import STATION
from pmps.states.ring import Ring

# Lifts end once two in a row add less than this share of the norm.
_NEGLIGIBLE = 1e-13
_ROUNDING, _EXACT_ZERO = 2e-12, 1e-12
# Over 1,300 sums, the next levels' traces were at most 17 times the last ones, and typically 1.4.
_GROWTH_OF_TRACES = 16.0
_NUMBERS_IN_A_JOB, JOB_BYTES = 8e6, 8 * 6 * 8e6
_JOBS_BETWEEN_LOOKS = 16  # at the checkpoint, for each thread


def _traces(electrons: FloatElectrons, levels: Ints) -> Floats:
    """Of loops that share their first and their middle level."""
    size = electrons.blocks.sizes.dimension(electrons.droplet.field, int(levels[0, 0]))
    sides = []
    for backward in (False, True):
        states, halves = half_states(electrons, levels, np.eye(size), backward)
        (middle,) = states.values()
        flat = middle.transpose(1, 0, 2).reshape(middle.shape[1], -1)
        sides.append((flat[halves], np.linalg.norm(flat, axis=1)[halves]))
    (left, left_sizes), (right, right_sizes) = sides
    traces: Floats = np.einsum("ij,ij->i", left, right)
    traces[np.abs(traces) < _EXACT_ZERO * left_sizes * right_sizes] = 0
    return traces


class TraceSeries:
    """A ring's amplitudes, summed up to `p_max`. All ranks hold all of it.

    It resumes from the checkpoint's entry `name`, which was on its way to the level `goal`.
    """

    def __init__(self, run: Run, ring: Ring, torus: Torus, name: str) -> None:
        self._run, self._ring, self._torus, self.p_max = run, ring, torus, -1
        self._configurations = list_configurations(ring)
        self._loops = loops = loops_of(ring, self._configurations)
        self._heights = (loops.stations % STATION if ring.downs else loops.stations).max(axis=1)
        self._log_factors = -log_factorials(self._configurations) / 2
        # A loop's amplitude counts in the norm once for each of its configurations.
        self._scales = np.sqrt(np.bincount(loops.loop, np.exp(2 * self._log_factors)))
        self._terms: list[Numbers] = []
        self._known: list[Flags] = []
        self._rate = torus.tau * (complex(1, torus.slant) if torus.slant else 1.0)
        self._name, self.goal = name, -1
        if saved := run.checkpoint.recall(self._name):
            parts = run.ranks.collect(dict(run.checkpoint.load_pieces(self._name).own))
            arrays = {key: array for part in parts for key, array in part.items()}
            self._terms = list(np.array(arrays["terms"]).view(type(self._rate)))
            self._known, self.goal = list(arrays["known"] > 0), saved["goal"]

    def _save(self) -> None:
        arrays = {"terms": np.array(self._terms).view(float), "known": np.array(self._known, float)}
        pieces = Pieces.of(self._run.ranks, arrays if self._run.ranks.rank == 0 else {})
        self._run.checkpoint.save(self._name, {"goal": self.goal}, pieces)

    def _norm(self, by_loop: Numbers) -> float:
        return float(np.linalg.norm(self._scales * by_loop))

    def extend(self, p_max: int, blocks: Blocks) -> None:
        """Add the terms up to a higher level. Collective."""
        self.goal, sizes = p_max, []
        for lift in count():
            if lift == len(self._terms):
                self._terms.append(np.zeros(len(self._heights), type(self._rate)))
                self._known.append(np.zeros(len(self._heights), bool))
            new = np.flatnonzero(~self._known[lift] & (self._heights + lift <= p_max))
            for loops, traces in self._lifted_traces(new, lift, blocks):
                exponents = self._loops.exponent[loops] - self._torus.orbitals * lift
                self._terms[lift][loops] = np.exp(self._rate * exponents) * traces
                self._known[lift][loops] = True
                if self._run.checkpoint.due():
                    self._save()
            sizes.append(self._norm(self._terms[lift]))
            spent = lift > 1 and max(sizes[-2:]) < _NEGLIGIBLE * max(sizes)
            if lift == p_max or (spent and lift == len(self._terms) - 1):
                break
        self.p_max = p_max
        self._save()

    def up_to(self, p_max: int) -> "TraceSeries":
        """The sum of its terms up to a lower level."""
        lower = copy(self)
        lower._terms = [
            own * (self._heights + lift <= p_max) for lift, own in enumerate(self._terms)
        ]
        lower.p_max = p_max
        return lower

    def _lifted_traces(
        self, chosen: Ints, lift: int, blocks: Blocks
    ) -> Iterator[tuple[Ints, Floats]]:
        """Ranks and threads share them, in jobs whose loops have many halves in common.

        Gives some of the loops at a time, with their traces.
        """
        loops, run, sizes = self._loops, self._run, blocks.sizes
        middles = loops.stations[chosen, self._ring.particles // 2]
        jobs: list[Ints] = []
        for field, middle in sorted(set(zip(loops.field[chosen].tolist(), middles.tolist()))):
            group = np.flatnonzero((loops.field[chosen] == field) & (middles == middle))
            numbers = self._numbers(chosen[group], lift, sizes).sum()
            jobs += np.array_split(group, min(ceil(numbers / _NUMBERS_IN_A_JOB), len(group)))
        traces = np.zeros(len(chosen))

        def work(job: Ints) -> None:
            stations = loops.stations[chosen[job]] + lift
            downs, levels = np.divmod(stations, STATION)
            # The trace runs over every spin that the loop's first place has.
            for field in range(loops.field[chosen[job[0]]], len(sizes.neutral), sizes.graph.cycle):
                ring = replace(self._ring, field=field)
                lowest = ring.lowest_levels()[np.arange(ring.particles + 1), downs]
                if (exists := (levels >= lowest).all(axis=1)).any():
                    traces[job[exists]] += _traces(
                        FloatElectrons(ring, blocks, run), stations[exists]
                    )

        at_once = _JOBS_BETWEEN_LOOKS * run.ranks.size * run.most_threads
        for first in range(0, len(jobs), at_once):
            batch = jobs[first : first + at_once]
            run.ranks.each(
                partial(run.threads.queue, work, batch[run.ranks.rank :: run.ranks.size])
            )
            done = np.concatenate(batch)
            yield chosen[done], run.ranks.sum(traces[done])

    def _numbers(self, chosen: Ints, lift: int, sizes: Sizes) -> Floats:
        """The size of each loop's largest half state."""
        fields = range(len(sizes.neutral))
        widths = [max(sizes.dimension(f, n) for f in fields) for n in range(sizes.level + 1)]
        numbers: Floats = widths[lift] * np.array(widths, float)[self._heights[chosen] + lift]
        return numbers

    def effort(self, sizes: Sizes) -> tuple[float, float]:
        """For the level of `sizes`, roughly: the multiply-adds, and one loop's largest array."""
        top, work, largest = sizes.level, 0.0, 0.0
        decay = self._torus.tau * self._torus.orbitals
        for lift in range(min(ceil(-1.3 * np.log(_NEGLIGIBLE) / decay) + 1, top) + 1):
            tops = self._heights + lift
            numbers = self._numbers(
                np.flatnonzero((tops > self.p_max) & (tops <= top)), lift, sizes
            )
            work, largest = work + numbers.sum(), max(largest, numbers.max(initial=0))
        return work * 20 * top, largest

    @staticmethod
    def rough_effort(ring: Ring, configurations: float, sizes: Sizes) -> tuple[float, float]:
        """The same before the loops are known. Few of them come near the top level."""
        top = sizes.level
        widest = max(sizes.dimension(field, top) for field in range(len(sizes.neutral)))
        return configurations / ring.particles * 20 * top * widest**0.8, widest

    def _added(self, level: int) -> float:
        """The norm of the terms that reach this level, and no higher."""
        reach = [self._heights + lift == level for lift in range(len(self._terms))]
        return self._norm((np.abs(self._terms) * reach).sum(axis=0))

    def _weight(self, level: int) -> float:
        """The same if all traces were 1, which is known for any level."""
        lifts = level - self._heights
        exponents = np.where(
            lifts < 0, -np.inf, self._loops.exponent - self._torus.orbitals * lifts
        )
        return self._norm(np.exp(self._torus.tau * exponents))

    def _rest(self, p_max: int) -> float:
        """The norm of the terms above a level, if their traces are like the last ones computed."""
        last = range(max(self.p_max - 2, 0), self.p_max + 1)
        trace = max(self._added(level) / (self._weight(level) or 1.0) for level in last)
        return _GROWTH_OF_TRACES * trace * sum(map(self._weight, range(p_max + 1, p_max + 5)))

    def error_at(self, p_max: int) -> float:
        """An estimate of the norm of what the normalised state lacks, at its P_max or a higher."""
        if len(self._configurations) == 1:
            return 0.0
        norm = self._norm(np.sum(self._terms, axis=0)) or 1e-300
        return min((self._rest(p_max) + self._rounding) / norm, 2.0)

    @property
    def _rounding(self) -> float:
        return _ROUNDING * self._norm(np.abs(self._terms).sum(axis=0))

    @property
    def is_spent(self) -> bool:
        """Whether higher levels would add less than rounding takes."""
        return self._rest(self.p_max) < self._rounding

    def state(self) -> WaveFunction:
        """Normalised, with the root's amplitude positive, and without those that are zero."""
        ring, torus, loops = self._ring, self._torus, self._loops
        by_loop: Numbers = (
            np.sum(self._terms, axis=0) if len(self._configurations) > 1 else np.ones(1)
        )
        if self._norm(by_loop) <= 100 * self._rounding:
            raise ComputationError(
                "this state's terms cancel on this torus, to within rounding; take another "
                f"{named('sector')}, or an {named('aspect_ratio')} nearer to 1"
            )
        values = by_loop[loops.loop] * np.exp(self._log_factors) / self._norm(by_loop)
        if ring.state.fermionic and ring.particles % 2 == 0:
            values *= 1 - 2 * (loops.winding % 2)
        if not torus.is_real:
            values = values * np.exp(2j * pi * torus.flux * loops.winding)
        kept = values != 0
        sizes = np.abs(values[kept])
        phases = values[kept] / sizes
        phases /= phases[0]
        phases[0] = 1
        space = FockSpace.of(ring, ring.orbitals)
        return WaveFunction(space, self._configurations[kept], phases, np.log(sizes))
