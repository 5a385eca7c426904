"""All neutral matrices that some arrangements need, in one basis."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from pmps.arrays import Floats
from pmps.cft.family import Family, MatrixElements, elements_from_arrays, elements_to_arrays
from pmps.cft.intertwiners import FieldOf
from pmps.cft.locality import LocalField, lowest_telling_level, make_local, period_of
from pmps.errors import ComputationError
from pmps.linalg.kernel import Kernel
from pmps.mps.blocks import LARGEST_NEUTRAL_RESIDUAL, Blocks
from pmps.mps.sizes import Sizes
from pmps.naming import named
from pmps.parallel.ranks import Ranks
from pmps.parallel.waves import WaveJob, run_wave
from pmps.pinned.arrangement import Arrangement
from pmps.states.exchange import checked_elements
from pmps.states.quasiholes import fusion_of, intertwiners_of
from pmps.states.state import State

# The series within a cluster gets as many levels as are quick to build.
_MOST_SERIES_STATES, _MOST_SERIES_BYTES, _HIGHEST_SERIES_LEVEL = 900, 8e6, 24
_LEVELS_FOR_LOW_STATES, _HIGHEST_ASKED_LEVEL = 14, 30


class FusionStep(NamedTuple):
    """A quasihole's field, from one field to another."""

    ket: FieldOf
    quasihole: FieldOf
    bra: FieldOf


@dataclass(frozen=True)
class Inventory:
    """The families and links of some arrangements, and the level up to which they are built."""

    state: State
    families: tuple[Family, ...]
    links: tuple[FusionStep, ...]
    level: int

    @classmethod
    def of(
        cls, arrangements: Iterable[Arrangement], ceiling: int, series_level: int = 0
    ) -> "Inventory":
        """For chains that reach the level `ceiling`. A series that doesn't end gets at least
        `series_level`.
        """
        state = (arrangements := list(arrangements))[0].state
        clusters = [cluster for own in arrangements for cluster in own.clusters]
        used = {field.family for cluster in clusters for field in cluster.path}
        used |= {own.segments[0].field.family for own in arrangements}
        links = dict.fromkeys(
            FusionStep(cluster.path[i], cluster.kinds[i].field, cluster.path[i + 1])
            for cluster in clusters
            for i in cluster.neutral_steps()
        )
        level = ceiling
        if links:
            level = max(level, lowest_telling_level(FieldOf(state.families[0], 0).after(1).weight))
        if any(len(cluster.neutral_steps()) > 1 for cluster in clusters):
            level = max(level, ceiling + 2)
            useful = min(2 * ceiling + _LEVELS_FOR_LOW_STATES, _HIGHEST_SERIES_LEVEL)
            while level < useful and _is_quick(used, level + 1):
                level += 1
            # The series of a lone pair has one channel, and ends.
            if state.families[0] is not clusters[0].path[0].family or len(links) > 2:
                level = max(level, min(series_level, _HIGHEST_ASKED_LEVEL))
        return cls(state, tuple(own for own in state.families if own in used), tuple(links), level)

    @property
    def name(self) -> str:
        """Tells it from others of the same state."""
        families = " ".join(family.fields[0].name for family in self.families)
        links = ", ".join(" ".join(field.name for field in link) for link in self.links)
        return f"families {families} with the quasiholes [{links}] to level {self.level}"

    def construction_bytes(self) -> float:
        """About the memory of `build`."""
        matrices = (
            sum(len(own.fields) for own in self.families) + 5 * len(self.links) * self.state.cluster
        )
        own = 8.0 * matrices * _states(self.families, self.level) ** 2
        return own + 3 * sum(family.construction_bytes(self.level) for family in self.families)

    def build(self, world: Ranks) -> dict[str, Floats]:
        """Each family's Ψ and each link's matrices, by name. Collective."""
        level, rules = self.level, intertwiners_of(self.state)
        elements = {own: checked_elements(self.state, own, level, world) for own in self.families}
        powers = {kind.field: kind.power for kind in fusion_of(self.state).types}
        cost = float(_states(self.families, level)) ** 3

        def psi_of(family: Family) -> list[Floats]:
            return list(elements[family].psi)

        candidates: dict[FusionStep, list[list[Floats]]] = {link: [] for link in self.links}
        jobs = []
        for (ket, quasihole, bra), found in candidates.items():
            assert rules
            for n in range(period_of(ket, bra)):
                finish = rules.candidates(
                    ket.after(n), quasihole, bra.after(n), level, psi_of, world
                )
                jobs.append(WaveJob(cost, finish, found.append))
        run_wave(world, jobs)
        fields: list[LocalField] = []
        works = (
            partial(make_local, ket, bra, powers[quasihole], level, psi_of, parts)
            for (ket, quasihole, bra), parts in candidates.items()
        )
        run_wave(world, [WaveJob(cost, work, fields.append) for work in works])
        for (ket, quasihole, bra), field in zip(self.links, fields):
            if not field.residual <= LARGEST_NEUTRAL_RESIDUAL:
                raise ComputationError(
                    f"the quasihole {quasihole.name}, from {ket.name} to {bra.name}, isn't local "
                    f"with the electron: it is off by {field.residual:.1e} at level "
                    f"{self.level}. Lower {named('p_max')}, or check your own theory's fields"
                )
        parts = [elements_to_arrays(elements[family]) for family in self.families]
        parts += map(_field_to_arrays, fields)
        return {f"{i}_{name}": array for i, own in enumerate(parts) for name, array in own.items()}


def _states(families: Iterable[Family], level: int) -> int:
    """Of the largest field."""
    return max(sum(own.dimensions(f, level)) for own in families for f in range(len(own.fields)))


def _is_quick(families: Collection[Family], level: int) -> bool:
    construction = sum(family.construction_bytes(level) for family in families)
    return _states(families, level) <= _MOST_SERIES_STATES and construction <= _MOST_SERIES_BYTES


def _field_to_arrays(field: LocalField) -> dict[str, Floats]:
    matrices = {f"sigma{n}": matrix for n, matrix in enumerate(field.matrices)}
    return matrices | {"facts": np.array([field.gain, field.residual])}


def _field_from_arrays(arrays: Mapping[str, Floats]) -> LocalField:
    matrices = [arrays[f"sigma{n}"] for n in range(len(arrays) - 1)]
    return LocalField(matrices, *arrays["facts"].tolist())


def _up_to(elements: MatrixElements, sizes: Sizes) -> MatrixElements:
    """Without the levels that only the series within clusters need."""
    tops = [fitting[-1] for fitting in sizes.fitting]
    psi = [own[:rows, :top] for own, rows, top in zip(elements.psi, tops[1:] + tops[:1], tops)]
    mirror = [(image, signs[:top]) for (image, signs), top in zip(elements.mirror or (), tops)]
    return MatrixElements(psi, mirror or None, elements.residual)


class QuasiholeTheory:
    """What `inventory.build` gave: each family's blocks to the `ceiling`, and the links' fields."""

    def __init__(
        self, inventory: Inventory, arrays: Mapping[str, Floats], ceiling: int, kernel: Kernel
    ) -> None:
        parts: dict[int, dict[str, Floats]] = defaultdict(dict)
        for key, array in arrays.items():
            number, name = key.split("_")
            parts[int(number)][name] = array
        self.blocks: list[Blocks] = []
        for index, family in enumerate(inventory.families):
            sizes = Sizes(family, ceiling)
            elements = elements_from_arrays(parts[index])
            elements = _up_to(elements, sizes) if inventory.level > ceiling else elements
            self.blocks.append(Blocks(sizes, elements, float(inventory.state.q), kernel))
        self.fields = [_field_from_arrays(parts[i]) for i in range(len(self.blocks), len(parts))]
        residuals = [own.residual for own in self.blocks] + [own.residual for own in self.fields]
        self.residual = max(residuals)
