"""Two neighbours in a row of quasiholes change places, on a circle through both."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from math import ceil, pi, sqrt
from typing import Annotated, Any

import numpy as np

from pmps.api.command import Converging, Tolerance
from pmps.api.public import public
from pmps.api.resolve import model_of
from pmps.arguments import real_number, text, whole_number
from pmps.arrays import Complexes, Floats
from pmps.declarations import Argument, Default
from pmps.errors import InputError
from pmps.flag_values import real, whole
from pmps.log import log
from pmps.measure.holonomy import exchange_matrix
from pmps.measure.truncation import Truncation
from pmps.methods.model import Model
from pmps.methods.needs import Needs
from pmps.methods.pinning import with_pins
from pmps.methods.quasihole_ket import QuasiholeKet
from pmps.methods.verdict import Headline
from pmps.mps.geometry import Cylinder
from pmps.naming import either, named
from pmps.pinned.arrangement import Pin
from pmps.results.braid import Braid
from pmps.states.quasiholes import Path, QuasiholeType, channel_names, choose_channel, fusion_of

check_separation = partial(real_number, lowest=0.01, highest=500)

TypeName = Annotated[
    str | None,
    Argument(
        "That of the quasiholes, as info names it. By default, the elementary one.", text, "TYPE"
    ),
]

_DEFAULT_TOLERANCE, _THINNEST_DEFAULT = Default(0.02), 12.0
_FEWEST_STEPS, _MOST_STEPS, _LONGEST_STEP, _ERROR_OF_USUAL_STEPS = 8, 400, 2.0, 0.02
_NOTICEABLE_ERROR = 0.05


def _count(_: str, count: Any) -> int:
    what = either("count", "--count or --quasiholes")
    if (checked := whole_number(what, count)) not in (2, 4):
        raise InputError(f"{what} must be 2 or 4, not {checked}")
    return checked


@dataclass(frozen=True, kw_only=True)
class Exchange(Converging[Braid]):
    """Exchange two quasiholes counterclockwise, and measure the phase in each fusion channel.

    The phase comes from the overlaps of the states along the path, less the Aharonov-Bohm phase.
    That is not measured, but taken from the type's nominal charge. The system is an infinite
    cylinder without quasiholes, whose `channel` may pick one. Its perimeter is twice the
    separation by default, and at least 12.

    Returns
    -------
    Braid

    Examples
    --------
    >>> found = pmps.braid(pmps.System("laughlin", perimeter=10, p_max=5), separation=5)
    >>> round(float(found.phase[0]), 1)
    0.3
    """

    name, gives = "braid", Braid
    tolerance: Tolerance = _DEFAULT_TOLERANCE
    separation: Annotated[
        float,
        Argument(
            "The diameter of the quasiholes' circle, in magnetic lengths. By default the "
            "`perimeter` is twice that, and at least 12.",
            check_separation,
            "D",
            real,
        ),
    ]
    count: Annotated[
        int,
        Argument(
            "2, or 4 for the overlaps of the conformal blocks and the braid matrices too.",
            _count,
            "N",
            whole,
            aliases=("quasiholes",),
        ),
    ] = 2
    quasihole_type: TypeName = None

    def model(self) -> Model:
        """It has no quasiholes of its own. Its partners stand on the axis, `separation` apart."""
        system = self.system
        model = model_of(system if system.channel is None else replace(system, channel=None))
        usual = Cylinder(max(2 * self.separation, _THINNEST_DEFAULT))
        return replace(model, surface=model.surface or usual)

    def identity(self, model: Model) -> dict[str, Any]:
        return model.identity() | self.parameters(model) | {"channel": self.system.channel}

    def parameters(self, model: Model) -> dict[str, Any]:
        if self.count == 4 and self.system.channel is not None:
            raise InputError(
                f"braids of four quasiholes mix their channels; drop {named('channel')}"
            )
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
        allowed = self.tolerance if self.system.p_max == "auto" else 1.0
        finer = sqrt(max(_ERROR_OF_USUAL_STEPS / allowed, 1.0))
        return 2 * ceil(min(usual * finer, _MOST_STEPS) / 2)

    def _kind(self, model: Model) -> QuasiholeType:
        return fusion_of(model.state).type_named(self.quasihole_type)

    def _at(self, model: Model, pair: int, step: int) -> Model:
        """With the quasiholes `pair` and `pair` + 1 turned by some steps."""
        points = self.separation * (np.arange(self.count) - (self.count - 1) / 2) + 0j
        centre, turn = points[pair : pair + 2].mean(), np.exp(1j * pi * step / self._steps)
        points[pair : pair + 2] = centre + (points[pair : pair + 2] - centre) * turn
        return with_pins(model, [Pin(self._kind(model), complex(point)) for point in points])

    def _blocks(self, model: Model) -> list[list[Path]]:
        """The paths, in sets that an exchange doesn't leave.

        Four quasiholes get the first total that is Abelian, if there is one.
        """
        paths, channel = self._at(model, 0, 0).paths, self.system.channel
        if self.count == 2:
            chosen = paths if channel is None else [paths[choose_channel(paths, channel)]]
            return [[path] for path in chosen]
        total = min(paths, key=lambda path: path[-1].family is not path[0].family)[-1]
        return [[path for path in paths if path[-1] == total]]

    @property
    def _pairs(self) -> range:
        """The last pair of four is the first one's mirror image."""
        return range(self.count // 2)

    def needs(self, model: Model) -> Needs:
        """A partner for each pair, step and path. The first step is the dearest."""
        blocks, steps = self._blocks(model), [1, 0, *range(2, self._steps)]
        places = {key: self._at(model, *key) for key in product(self._pairs, steps)}
        paths = [path for block in blocks for path in block]
        entries = sum(len(block) ** 2 for block in blocks) * len(self._pairs)
        return Needs(
            partners={
                (*key, p): replace(own, path=p) for key, own in places.items() for p in paths
            },
            overlaps=entries * self._steps * (1.5 if self.count == 2 else 2.5) + 6,
        )

    def _matrix(
        self, ket: QuasiholeKet, pair: int, paths: Sequence[Path]
    ) -> tuple[Complexes, float, Complexes]:
        """An exchange's matrix, its error from the steps, and the overlaps before it."""
        model, checkpoint = ket.model, ket.run.checkpoint
        name = f"{ket.name} pair {pair} to {paths[0][-1].name} of {self!r}"
        saved = checkpoint.recall(name) or {}
        known = dict(saved)
        mixing, charge = len(paths) > 1, float(self._kind(model).charge)

        def products(first: int, second: int) -> tuple[Complexes, Floats]:
            """Those of the states at two steps, and the logs of their scales."""
            if (key := f"{first} {second}") not in known:
                log.info("braid: overlaps of the steps %d and %d of %d", first, second, self._steps)
                bras, kets = ([ket.partners[pair, at, p] for p in paths] for at in (first, second))
                found = [own.product_with(bra) for bra, own in product(bras, kets)]
                known[key] = np.array(found, complex).reshape(len(paths), len(paths), 2)
                if checkpoint.due():
                    checkpoint.save(name, known)
            return known[key][..., 0], known[key][..., 1].real

        def overlaps(first: int, second: int) -> Complexes:
            values, logs = products(first, second)
            if mixing:  # each state gets the scale of its norm
                rows, columns = (products(at, at)[1].diagonal() / 2 for at in (first, second))
                values = values * np.exp(logs - np.add.outer(rows, columns))
            return values

        matrix, error = exchange_matrix(overlaps, self._steps, self.separation, charge, mixing)
        gram = overlaps(0, 0) if mixing else np.ones((1, 1), complex)
        if len(known) > len(saved):
            checkpoint.save(name, known)
        norms = np.sqrt(gram.diagonal().real)
        return matrix, error, gram / np.outer(norms, norms)

    def _truncation(self, ket: QuasiholeKet, paths: Sequence[Path]) -> Truncation:
        """The worst of those along the axis and across it."""
        keys = product(self._pairs[-1:], (0, self._steps // 2), paths)
        found: list[Truncation] = [ket.partners[key].truncation for key in keys]
        return max(found, key=lambda own: own.lost)

    def _prediction(self, model: Model, path: Path) -> float:
        """The CFT's phase over π for the first two quasiholes."""
        phase = fusion_of(model.state).exchange_phase(self._kind(model), path[2])
        return float(1 - (1 - phase) % 2)

    def measure(self, ket: Any) -> tuple[Braid, Truncation]:
        model, blocks = ket.model, self._blocks(ket.model)
        paths = [path for block in blocks for path in block]
        truncation = self._truncation(ket, paths)
        found = [[self._matrix(ket, pair, own) for own in blocks] for pair in self._pairs]
        phases = np.concatenate([np.angle(matrix.diagonal()) for matrix, *_ in found[0]]) / pi
        errors = np.concatenate([np.full(len(matrix), error) for matrix, error, _ in found[0]]) / pi
        names = channel_names(paths) if self.count == 4 else [path[-1].name for path in paths]
        predicted = np.array([self._prediction(model, path) for path in paths])
        result = Braid(
            channel=np.array(names),
            phase=predicted + (phases - predicted + 1) % 2 - 1,  # the nearest branch
            error=errors,
            predicted_phase=predicted,
            warnings=self._warnings(model),
        )
        if self.count == 2:
            return result, truncation
        matrices, step_errors, grams = zip(*(own for (own,) in found))
        return replace(
            result,
            overlap_matrix=grams[0],
            braid_matrices=np.array(matrices),
            braid_matrices_error=max(step_errors),
        ), truncation

    def _warnings(self, model: Model) -> tuple[str, ...]:
        if (other_way := model.geometry.girth(None) - self.separation) >= 0.75 * self.separation:
            return ()
        return (
            f"round the back of the cylinder the quasiholes come within {other_way:g} of each "
            f"other, which the phase feels; take {named('perimeter', 2 * self.separation)}",
        )

    def headline(self, result: Braid) -> Headline:
        error = None if self.system.options.skip_rungs else float(result.error.max())
        return Headline("a phase over π", error, _NOTICEABLE_ERROR)


braid = public(Exchange)
