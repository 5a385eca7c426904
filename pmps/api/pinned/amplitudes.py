"""The amplitudes of a droplet with quasiholes."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import gammaln, logsumexp

from pmps.api.measurement import Headline
from pmps.api.model import Model
from pmps.api.pinned.model import PinnedModel
from pmps.api.pinned.pipeline import Effort, PinnedMeasurement
from pmps.api.pinned.solving import Workshop, truncation_of
from pmps.listing.configurations import as_text
from pmps.listing.pinned import count_halves, list_amplitudes
from pmps.measure.truncation import Truncation
from pmps.results.amplitudes import Amplitudes
from pmps.states.species import by_species

_NOTICEABLE_ERROR = 1e-2
_BYTES_BY_CONFIGURATION, _BYTES_BY_ORBITAL, _BYTES_BY_HALF_STATE = 150, 12, 50
# The leading amplitude is the first with this share of the largest, so that ties are harmless.
LEADING_SHARE = 0.9


@dataclass(frozen=True)
class AmplitudesWithQuasiholes(PinnedMeasurement[Amplitudes]):
    """The leading one is positive: 1 on the annulus, and elsewhere such that the norm is 1."""

    command = "amplitudes"

    def parameters(self, model: Model) -> dict[str, Any]:
        return {"exact": False}

    def effort(self, model: PinnedModel) -> Effort:
        graph = model.pinned_graph
        whole, halves = count_halves(graph)
        states = sum(model.sizes.dimension(0, level) for level in range(model.p_max + 1))
        listed = whole * (_BYTES_BY_CONFIGURATION + _BYTES_BY_ORBITAL * graph.stop)
        return Effort(other_bytes=listed + _BYTES_BY_HALF_STATE * halves * states)

    def measure(self, model: PinnedModel, workshop: Workshop) -> tuple[Amplitudes, Truncation]:
        environments = workshop.environments(model)
        chain, truncation = environments.chain, truncation_of(model, environments)
        contents, phases, logs = chain.run.ranks.on_root(lambda: list_amplitudes(chain))
        counts = ups, downs = by_species(contents)
        if model.state.fermionic:  # all up fermions go to one side
            phases = phases * (-1) ** (downs * np.cumsum(ups, axis=1)).sum(axis=1)
        if is_annulus := model.geometry.name == "annulus":
            logs = logs + gammaln(np.array(counts) + 1.0).sum(axis=(0, 2)) / 2
        # A small amplitude won't do to fix the phase, since truncation may remove or spoil it.
        leading = int(np.argmax(logs >= logs.max() + np.log(LEADING_SHARE)))
        logs = logs - (logs[leading] if is_annulus else logsumexp(2 * logs) / 2)
        amplitudes = phases / phases[leading] * np.exp(logs)
        amplitudes[leading] = amplitudes[leading].real
        truncation = truncation.over_whole(model.cells)
        # On the annulus the error is still that of the normalised state, so it takes their scale.
        error = min(truncation.error(1.0, power=0.5), 2.0) * float(np.linalg.norm(amplitudes))
        return Amplitudes(
            configuration=as_text(*counts[: model.state.species]),
            amplitude=amplitudes,
            truncated=not truncation.exact,
            amplitude_error=error,
        ), truncation

    def headline(self, result: Amplitudes) -> Headline:
        error = (result.amplitude_error or 0.0) / float(np.linalg.norm(result.amplitude))
        return Headline("an amplitude", error, _NOTICEABLE_ERROR)
