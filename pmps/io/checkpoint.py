"""What a long computation tells its checkpoint. This base class keeps nothing.

Methods are collective unless they say otherwise. Entries have names, and hold a few JSON values
and maybe some arrays.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from pmps.arrays import Floats
from pmps.linalg.tiles import BlockMatrix, Layout
from pmps.parallel.pieces import Pieces

Arrays = BlockMatrix | Pieces[str]


class Checkpoint:
    """A computation's memory from one start of the program to the next."""

    seconds_writing = 0.0

    @property
    def is_unused(self) -> bool:
        """Whether a file was asked for, and nothing has gone into it."""
        return False

    def recall(self, name: str) -> dict[str, Any] | None:
        """The values saved under a name, if any."""
        return None

    def load(self, name: str, layout: Layout) -> BlockMatrix:
        """The matrix saved under a name for which `recall` found values."""
        raise KeyError(name)

    def load_pieces(self, name: str) -> Pieces[str]:
        """The same for an entry that was saved with pieces. They are spread over the ranks."""
        raise KeyError(name)

    def due(self) -> bool:
        """Whether the interval has passed, or a signal asks the run to stop."""
        return False

    def stopping(self) -> bool:
        """Whether the last `due` found a signal."""
        return False

    def signalled(self) -> bool:
        """Whether this rank has had a signal, so that the next `poll` stops. Not collective."""
        return False

    def save(self, name: str, values: Mapping[str, Any], arrays: Arrays | None = None) -> None:
        """Write an entry now. Raises `Interrupted` afterwards if the run is to stop."""

    @contextmanager
    def sparingly(self) -> Iterator[None]:
        """Within the block, saves that come faster than they can be written wait for a later one.

        Each write copies the whole file, so a long series of quick points would do little else.
        """
        yield

    def forget(self, prefix: str) -> None:
        """Drop, at the next write, the entries whose names start so."""

    def poll(self) -> None:
        """Stop here if a signal asks for it; for loops whose finished parts are already saved."""

    def pin(self, name: str, make: Callable[[], dict[str, Floats]]) -> dict[str, Floats]:
        """The arrays saved under a name, or else new ones, which later writes include."""
        return make()
