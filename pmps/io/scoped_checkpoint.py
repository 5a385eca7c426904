"""One point's view of a series' checkpoint.

An entry's name tells it only from the others of one system: droplets of four and of six particles
name their sweeps alike. So each point's names get a prefix.
"""

from collections.abc import Callable, Mapping
from typing import Any

from pmps.arrays import Floats
from pmps.io.checkpoint import Arrays, Checkpoint
from pmps.linalg.tiles import BlockMatrix, Layout
from pmps.parallel.pieces import Pieces


class ScopedCheckpoint(Checkpoint):
    """Pinned arrays are a state's matrix elements, which its points share: they have its prefix."""

    def __init__(self, whole: Checkpoint, of_point: str, of_state: str) -> None:
        self._whole, self._of_point, self._of_state = whole, of_point, of_state

    def recall(self, name: str) -> dict[str, Any] | None:
        return self._whole.recall(self._of_point + name)

    def load(self, name: str, layout: Layout) -> BlockMatrix:
        return self._whole.load(self._of_point + name, layout)

    def load_pieces(self, name: str) -> Pieces[str]:
        return self._whole.load_pieces(self._of_point + name)

    def save(self, name: str, values: Mapping[str, Any], arrays: Arrays | None = None) -> None:
        before = self._whole.seconds_writing
        self._whole.save(self._of_point + name, values, arrays)
        self.seconds_writing += self._whole.seconds_writing - before

    def forget(self, prefix: str) -> None:
        self._whole.forget(self._of_point + prefix)

    def pin(self, name: str, make: Callable[[], dict[str, Floats]]) -> dict[str, Floats]:
        return self._whole.pin(self._of_state + name, make)

    def due(self) -> bool:
        return self._whole.due()

    def stopping(self) -> bool:
        return self._whole.stopping()

    def signalled(self) -> bool:
        return self._whole.signalled()

    def poll(self) -> None:
        self._whole.poll()
