"""The threads and the work vectors of one call. No other call ever writes to them."""

import numpy as np
from numpy.typing import DTypeLike

from pmps.arrays import Floats
from pmps.linalg.tiles import TILE_AREA
from pmps.parallel.threads import Threads


def aligned(size: int) -> Floats:
    """An uninitialised vector that starts on a cache line."""
    buffer = np.empty(size + 8)
    skip = -buffer.ctypes.data % 64 // 8
    return buffer[skip : skip + size]


class Workspace:
    """Named work vectors, which grow as needed and are kept from one product to the next."""

    def __init__(self, threads: Threads) -> None:
        self.threads = threads
        self._buffers: dict[str, Floats] = {}

    def buffer(self, name: str, size: int, dtype: DTypeLike = np.float64) -> Floats:
        """A work vector that the next caller with this name will overwrite, in either precision."""
        # Room for doubles costs nothing until it is used, and growing would leave holes behind.
        if name not in self._buffers or len(self._buffers[name]) < size:
            self._buffers.pop(name, None)
            self._buffers[name] = aligned(size)
        return self._buffers[name].view(dtype)[:size]

    def scratch(self, tiles: int, dtype: DTypeLike) -> Floats:
        """Room for the middle of a product, with one row for each tile."""
        return self.buffer("scratch", tiles * TILE_AREA, dtype).reshape(tiles, TILE_AREA)

    def release(self) -> None:
        """Free the work vectors."""
        self._buffers.clear()
