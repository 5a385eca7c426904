"""Exchanges at several separations."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import cycle
from typing import Any, ClassVar

import numpy as np

from pmps.arrays import Floats, Strings
from pmps.io.records import Record, json_value
from pmps.io.tables import Table, measured
from pmps.results.base import Result, keyed, to_document
from pmps.results.braid import Braid
from pmps.results.drawing import MARKERS, bars, ink, legend

_FITS = keyed("decay_length", "decay_length_error", prefix="channel_")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class BraidScan(Result):
    """Exchanges at several separations, from `scan`.

    Its `separation`, `phase` and `error` are arrays over the runs.

    Attributes
    ----------
    runs : tuple of Braid
        By ascending separation.
    channel_decay_length, channel_decay_length_error : array
        The length over which each channel's phase approaches the CFT's; NaN where it can't be
        fitted.
    finished : bool
        False for a scan that was stopped.
    parameters, run, warnings, rungs
        What was asked, how the run went, what it warned of, and any results at lower truncations.

    Examples
    --------
    >>> system = pmps.System("laughlin", perimeter=8, p_max=4)
    >>> pmps.scan("braid", system, separations=[2, 3]).separation.tolist()
    [2.0, 3.0]
    """

    kind = "braid scan"
    _csv_columns = ("separation", "channel", "phase", "error", "predicted_phase")
    _tables: ClassVar = {"channels": {"name": "_channel"} | _FITS}
    _may_be_nan = tuple(_FITS.values())

    runs: tuple[Braid, ...]
    finished: bool
    channel_decay_length: Floats
    channel_decay_length_error: Floats

    @property
    def separation(self) -> Floats:
        """Each run's."""
        return np.array([run.parameters["separation"] for run in self.runs])

    @property
    def phase(self) -> Floats:
        """Over π, with a row for each run and a column for each channel."""
        return np.array([run.phase for run in self.runs])

    @property
    def error(self) -> Floats:
        """That of each phase."""
        return np.array([run.error for run in self.runs])

    @property
    def decay_length(self) -> float | None:
        """That of the channel whose fit has the smallest relative error."""
        return self._of_best_fit(self.channel_decay_length)

    @property
    def decay_length_error(self) -> float | None:
        """The error of that."""
        return self._of_best_fit(self.channel_decay_length_error)

    def _of_best_fit(self, values: Floats) -> float | None:
        errors = self.channel_decay_length_error / self.channel_decay_length
        return None if np.isnan(errors).all() else float(values[np.nanargmin(errors)])

    @property
    def _channel(self) -> Strings:
        return self.runs[0].channel

    def _report(self, charge: int) -> Iterator[str | Table]:
        first = self.runs[0]
        rows = [
            [f"{distance:g}", *(measured(p, e, 6) for p, e in zip(run.phase, run.error))]
            for distance, run in zip(self.separation, self.runs)
        ]
        fits = zip(self.channel_decay_length, self.channel_decay_length_error)
        rows += [
            ["CFT's prediction", *(f"{phase:z.6f}" for phase in first.predicted_phase)],
            ["decay length / ℓ", *("" if np.isnan(v) else f"{v:.2f} ± {e:.2f}" for v, e in fits)],
        ]
        yield Table(("separation / ℓ", *(f"phase / π in {name}" for name in first.channel)), rows)

    def _draw(self, axes: Any) -> None:
        first = self.runs[0]
        for index, (name, marker) in enumerate(zip(first.channel, cycle(MARKERS))):
            length, predicted = self.channel_decay_length[index], first.predicted_phase[index]
            label = f"channel {name}" + (
                "" if np.isnan(length) else f", decay length {length:.2g} ℓ"
            )
            # Phases are defined modulo 2π, so the turn nearest to the prediction is shown.
            points = axes.errorbar(
                self.separation,
                self.phase[:, index],
                bars(self.error[:, index]),
                fmt=f"{marker}-",
                capsize=3,
                label=label,
            )
            axes.axhline(predicted, color=points[0].get_color(), linestyle=":")
        axes.plot([], [], ":", color=ink(0.6), label="CFT's prediction")
        axes.set(xlabel="separation / ℓ", ylabel="exchange phase / π")
        legend(axes)

    def _document(self) -> Record:
        runs = [
            {"separation": run.parameters["separation"]} | to_document(run) for run in self.runs
        ]
        return {
            "runs": runs,
            "finished": self.finished,
            "decay_length": json_value(self.decay_length),
            "decay_length_error": json_value(self.decay_length_error),
        }

    def _record(self) -> Record:
        """The table's columns are for other readers; pmps takes the runs."""
        columns = {
            name: np.concatenate([getattr(run, name) for run in self.runs])
            for name in Braid._csv_columns
        }
        columns["separation"] = np.repeat(self.separation, len(self._channel))
        return super()._record() | columns
