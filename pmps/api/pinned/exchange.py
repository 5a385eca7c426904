"""Two neighbours in a row of quasiholes change places, on a circle through both."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import product
from math import ceil, pi, sqrt
from typing import Any

import numpy as np

from pmps.api.measurement import Headline
from pmps.api.model import Model
from pmps.api.pinned.model import PinnedModel
from pmps.api.pinned.pipeline import Effort, PinnedMeasurement
from pmps.api.pinned.solving import Workshop, truncation_of
from pmps.api.system import normalise
from pmps.arguments import real_number, text, whole_number
from pmps.arrays import Complexes
from pmps.errors import InputError
from pmps.log import log
from pmps.measure.pinned.holonomy import exchange_matrix
from pmps.measure.truncation import Truncation
from pmps.naming import either, named
from pmps.pinned.arrangement import Pin
from pmps.pinned.environments import enclosing, overlap
from pmps.results.braid import Braid
from pmps.states.quasiholes import (
    Path,
    QuasiholeType,
    channel_names,
    choose_channel,
    fusion_of,
)

check_separation = partial(real_number, lowest=0.01, highest=500)

_FEWEST_STEPS, _MOST_STEPS, _LONGEST_STEP, _ERROR_OF_USUAL_STEPS = 8, 400, 2.0, 0.02
_NOTICEABLE_ERROR = 0.05
# The errors of a phase over π, and of an overlap, for a unit of lost weight.
_PHASE_BY_LOST, _OVERLAP_BY_LOST = 1.0, 0.5


@dataclass(frozen=True, kw_only=True)
class Exchange(PinnedMeasurement[Braid]):
    """The quasiholes stand on the axis, `separation` apart. Its model has none of its own.

    With a `tolerance`, the path has enough steps for that.
    """

    command = "braid"
    separation: float
    count: int = 2
    quasihole_type: str | None = None
    channel: str | None = None
    tolerance: float | None = None

    def __post_init__(self) -> None:
        normalise(self, separation=check_separation, quasihole_type=text)
        what = either("count", "--quasiholes")
        object.__setattr__(self, "count", whole_number(what, self.count))
        if self.count not in (2, 4):
            raise InputError(f"{what} must be 2 or 4, not {self.count}")
        if self.count == 4 and self.channel is not None:
            raise InputError(
                f"braids of four quasiholes mix their channels; drop {named('channel')}"
            )

    def parameters(self, model: Model) -> dict[str, Any]:
        assert isinstance(model, PinnedModel)
        model.infinite_sector("a braid")
        if model.place.family:
            raise InputError(
                "to the left of a braid must lie a sector of the vacuum's family, or its channels "
                f"would mix; drop {named('root')} and {named('sector')}"
            )
        if self.separation >= (perimeter := model.geometry.girth(None)):
            raise InputError(
                f"a loop of diameter {self.separation:g} doesn't fit round a cylinder of perimeter "
                f"{perimeter:g}; take {named('perimeter', 2 * self.separation)}, or a smaller "
                f"{named('separation')}"
            )
        self._blocks(model)
        own = {"separation": self.separation, "count": self.count, "steps": self._steps}
        return own | {"quasihole_type": self._kind(model).name}

    @property
    def _steps(self) -> int:
        usual = max(_FEWEST_STEPS, pi * self.separation / 2 / _LONGEST_STEP)
        finer = sqrt(max(_ERROR_OF_USUAL_STEPS / (self.tolerance or 1.0), 1.0))
        return 2 * ceil(min(usual * finer, _MOST_STEPS) / 2)

    def _kind(self, model: PinnedModel) -> QuasiholeType:
        return fusion_of(model.state).type_named(self.quasihole_type)

    def _at(self, model: PinnedModel, pair: int, step: int) -> PinnedModel:
        """With the quasiholes `pair` and `pair` + 1 turned by some steps."""
        points = self.separation * (np.arange(self.count) - (self.count - 1) / 2) + 0j
        centre, turn = points[pair : pair + 2].mean(), np.exp(1j * pi * step / self._steps)
        points[pair : pair + 2] = centre + (points[pair : pair + 2] - centre) * turn
        return model.with_pins([Pin(self._kind(model), complex(point)) for point in points])

    def _blocks(self, model: PinnedModel) -> list[list[Path]]:
        """The paths, in sets that an exchange doesn't leave.

        Four quasiholes get the first total that is Abelian, if there is one.
        """
        paths = self._at(model, 0, 0).paths
        if self.count == 2:
            chosen = paths if self.channel is None else [paths[choose_channel(paths, self.channel)]]
            return [[path] for path in chosen]
        total = min(paths, key=lambda path: path[-1].family is not path[0].family)[-1]
        return [[path for path in paths if path[-1] == total]]

    @property
    def _pairs(self) -> range:
        """The last pair of four is the first one's mirror image."""
        return range(self.count // 2)

    def models(self, model: PinnedModel) -> Sequence[PinnedModel]:
        paths = [path for block in self._blocks(model) for path in block]
        steps = [1, 0, *range(2, self._steps)]
        places = (self._at(model, pair, step) for pair, step in product(self._pairs, steps))
        return [replace(place, path=path) for place in places for path in paths]

    def effort(self, model: PinnedModel) -> Effort:
        graph = self._at(model, 0, 0).pinned_graph
        entries = sum(len(block) ** 2 for block in self._blocks(model)) * len(self._pairs)
        sweeps = entries * self._steps * (1.5 if self.count == 2 else 2.5) + 6
        return Effort(mixed_sides=2, mixed_steps=sweeps * (graph.last - graph.first + 10))

    def _matrix(
        self, model: PinnedModel, workshop: Workshop, pair: int, paths: Sequence[Path]
    ) -> tuple[Complexes, float, Complexes]:
        """An exchange's matrix, its error from the steps, and the overlaps before it."""
        places = [self._at(model, pair, step) for step in range(self._steps)]
        states = [[replace(place, path=path) for path in paths] for place in places]
        far, checkpoint = workshop.far(states[0][0]), workshop.run.checkpoint
        ends = enclosing([state.pinned_graph for own in states for state in own])
        name = f"{model.name} pair {pair} to {paths[0][-1].name} of {self!r}"
        known = dict(checkpoint.recall(name) or {})
        scales: dict[tuple[int, int], float] = {}

        @cache
        def overlaps(first: int, second: int) -> Complexes:
            if (key := f"{first} {second}") not in known:
                log.info("braid: overlaps of the steps %d and %d of %d", first, second, self._steps)
                bras, kets = (map(workshop.chain, states[step]) for step in (first, second))
                found = [overlap(ket, bra, far, ends) for bra, ket in product(bras, kets)]
                known[key] = np.array(found, complex).reshape(len(paths), len(paths), 2)
                if checkpoint.due():
                    checkpoint.save(name, known)
            values, logs = known[key][..., 0], known[key][..., 1].real
            if len(paths) == 1:
                return values
            # Each state's scale is that of its norm, which is always asked for first.
            if first == second:
                scales.update({(first, a): logs[a, a] / 2 for a in range(len(paths))})
            rows, columns = (
                [scales[step, a] for a in range(len(paths))] for step in (first, second)
            )
            scaled: Complexes = values * np.exp(logs - np.add.outer(rows, columns))
            return scaled

        mixing, charge = len(paths) > 1, float(self._kind(model).charge)
        if mixing:
            for step in range(self._steps):
                overlaps(step, step)
        matrix, error = exchange_matrix(overlaps, self._steps, self.separation, charge, mixing)
        gram = overlaps(0, 0) if mixing else np.ones((1, 1), complex)
        checkpoint.save(name, known)
        norms = np.sqrt(gram.diagonal().real)
        return matrix, error, gram / np.outer(norms, norms)

    def _truncation(
        self, model: PinnedModel, workshop: Workshop, paths: Sequence[Path]
    ) -> Truncation:
        """The worst of those along the axis and across it."""
        places = (self._at(model, self._pairs[-1], step) for step in (0, self._steps // 2))
        states = (replace(place, path=path) for place in places for path in paths)
        found = (truncation_of(state, workshop.environments(state)) for state in states)
        return max(found, key=lambda own: own.lost)

    def _prediction(self, model: PinnedModel, path: Path) -> float:
        """The CFT's phase over π for the first two quasiholes."""
        phase = fusion_of(model.state).exchange_phase(self._kind(model), path[2])
        return float(1 - (1 - phase) % 2)

    def measure(self, model: PinnedModel, workshop: Workshop) -> tuple[Braid, Truncation]:
        blocks = self._blocks(model)
        paths = [path for block in blocks for path in block]
        truncation = self._truncation(model, workshop, paths)
        by_levels = truncation.error(_PHASE_BY_LOST)
        found = [
            [self._matrix(model, workshop, pair, own) for own in blocks] for pair in self._pairs
        ]
        phases = np.concatenate([np.angle(matrix.diagonal()) for matrix, *_ in found[0]]) / pi
        errors = np.concatenate([np.full(len(matrix), error) for matrix, error, _ in found[0]]) / pi
        names = channel_names(paths) if self.count == 4 else [path[-1].name for path in paths]
        predicted = np.array([self._prediction(model, path) for path in paths])
        result = Braid(
            channel=np.array(names),
            phase=predicted + (phases - predicted + 1) % 2 - 1,  # the nearest branch
            error=np.minimum(errors + by_levels, 1.0),
            predicted_phase=predicted,
            warnings=self._warnings(model),
        )
        if self.count == 2:
            return result, truncation
        matrices, step_errors, grams = zip(*(own for (own,) in found))
        return replace(
            result,
            overlap_matrix=grams[0],
            overlap_matrix_error=min(truncation.error(_OVERLAP_BY_LOST), 1.0),
            braid_matrices=np.array(matrices),
            braid_matrices_error=min(max(step_errors) + pi * by_levels, 2.0),
        ), truncation

    def _warnings(self, model: PinnedModel) -> tuple[str, ...]:
        if (other_way := model.geometry.girth(None) - self.separation) >= 0.75 * self.separation:
            return ()
        return (
            f"round the back of the cylinder the quasiholes come within {other_way:g} of each "
            f"other, which the phase feels; take {named('perimeter', 2 * self.separation)}",
        )

    def headline(self, result: Braid) -> Headline:
        return Headline("a phase over π", float(result.error.max()), _NOTICEABLE_ERROR)
