"""The entropy and the mean momentum on every orbital cut of one family's unit cell."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pmps.api.measurement import Headline, Measurement
from pmps.api.model import Model
from pmps.arrays import Floats
from pmps.compression.environments import CompressedEnvironments
from pmps.measure.cut_momenta import momentum_above_root
from pmps.measure.cutoff_spectra import compressed_orbital_spectrum
from pmps.measure.entanglement import orbital_spectrum
from pmps.measure.truncation import Truncation
from pmps.results.base import Result
from pmps.states.lookup import default_sector
from pmps.transfer.environments import Environments

_NOTICEABLE_ERROR = 1e-2
_LEVELS_IN_AN_ENTROPY = 12  # up to this P_max, a lost state's ξ is above its momentum


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CutMeans(Result):
    """A step on the way to a `Topology`. `error` holds for every entry of both arrays."""

    kind = "cut means"

    entropy: Floats
    momentum: Floats
    error: float


@dataclass(frozen=True)
class FamilyCuts(Measurement[CutMeans]):
    """All of them share one fixed point."""

    command = "topology"

    def measure(self, model: Model, environments: Environments) -> tuple[CutMeans, Truncation]:
        offset, means = float(default_sector(model.state).charge), list[Any]()
        for sector in model.state.cell(model.place.family):
            if isinstance(environments, CompressedEnvironments):
                spectrum = compressed_orbital_spectrum(environments, sector.cut)
            else:
                spectrum = orbital_spectrum(environments, sector.cut, True)
            means.append((spectrum.entropy, momentum_above_root(spectrum, sector.root, offset)))
        entropy, momentum = np.array(means).T
        truncation = model.truncation(environments)
        error = truncation.entropy_error() * max(1.0, model.p_max / _LEVELS_IN_AN_ENTROPY)
        return CutMeans(entropy=entropy, momentum=momentum, error=error), truncation

    def headline(self, result: CutMeans) -> Headline:
        return Headline("a mean momentum", result.error, _NOTICEABLE_ERROR, cutoff_power=1.0)
