"""The checkpoint that is kept in a file, and serves any number of ranks."""

import os
import time
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from itertools import count
from math import inf
from pathlib import Path
from typing import Any

import numpy as np

from pmps.arrays import Floats
from pmps.constants import WORK_BY_WRITING
from pmps.errors import ComputationError, Interrupted
from pmps.io.checkpoint import Arrays, Checkpoint
from pmps.io.checkpoint_archive import CheckpointArchive, Entries
from pmps.linalg.tiles import BlockMatrix, Layout
from pmps.log import log
from pmps.naming import either, named
from pmps.parallel.pieces import Pieces
from pmps.parallel.ranks import Ranks
from pmps.parallel.signals import StopRequest

_SECONDS_BETWEEN_LOOKS = 0.1

_Contents = tuple[Mapping[str, Any], Iterable[str], Iterable[Floats]]
"""An entry's values, the names of its arrays, and those arrays."""


def _block_name(pair: Any) -> str:
    """A saved matrix has diagonal blocks only, so one node of the pair names each."""
    node, _ = pair
    return "_".join(map(str, node))


def _upper_triangle(block: Floats) -> Floats:
    return np.concatenate([np.zeros(0), *(row[i:] for i, row in enumerate(block))])


def _symmetric(triangle: Floats, size: int) -> Floats:
    block, start = np.empty((size, size)), 0
    for i in range(size):
        block[i, i:] = block[i:, i] = triangle[start : start + size - i]
        start += size - i
    return block


class FileCheckpoint(Checkpoint):
    """Matrices pass through rank 0 a block at a time, so the file doesn't depend on the ranks."""

    def __init__(
        self,
        path: Path,
        interval: float,
        parameters: Mapping[str, Any],
        ranks: Ranks,
        stop_request: StopRequest,
    ) -> None:
        self._stop_request = stop_request
        self._path, self._interval, self._ranks = path, interval, ranks
        # Creating this file acts as a signal does, and needs no launcher to hand it on.
        self._stop_file, self._last_look = path.with_name(f"{path.name}.stop"), -inf
        self._pins: dict[str, dict[str, Floats]] = {}
        self._stopping = self._sparing = False
        self.seconds_writing = self._last_duration = 0.0

        def open_file() -> Entries:
            self._file = CheckpointArchive(path, parameters)
            try:
                return self._file.open()
            except BaseException:
                self._file.close()
                raise

        self._entries = ranks.on_root(open_file)
        self._folders = count(1 + max((e["folder"] for e in self._entries.values()), default=-1))
        self._is_on_disk = bool(self._entries)
        self._last_write = time.monotonic()

    def close(self) -> None:
        """Release the file. Not collective."""
        if self._ranks.rank == 0:
            self._file.close()
            with suppress(OSError):
                self._stop_file.unlink()

    @property
    def is_unused(self) -> bool:
        return not self._entries

    def recall(self, name: str) -> dict[str, Any] | None:
        return self._entries[name]["values"] if name in self._entries else None

    def load(self, name: str, layout: Layout) -> BlockMatrix:
        entry, matrix = self._entries[name], BlockMatrix.zeros(layout)
        if sorted(entry["arrays"]) != sorted(map(_block_name, layout.shapes)):
            raise ComputationError(
                f"{self._path} holds another bond space; name another {named('checkpoint')}"
            )

        def read(key: Hashable) -> Floats:
            triangle = self._file.read(entry["folder"], _block_name(key))
            return _symmetric(triangle, layout.shapes[key].rows)

        for key in layout.shapes:
            matrix.scatter(key, partial(read, key))
        return matrix

    def load_pieces(self, name: str) -> Pieces[str]:
        entry, ranks = self._entries[name], self._ranks
        own: dict[str, Floats] = {}
        for position, key in enumerate(entry["arrays"]):
            read = {key: self._file.read(entry["folder"], key)} if ranks.rank == 0 else {}
            own |= Pieces({}, {key: 0}, read).fetch(ranks, [(key, position % ranks.size)])
        return Pieces.of(ranks, own)

    def _gathered(self, arrays: Arrays | None) -> tuple[Iterable[str], Iterable[Floats]]:
        """Their names, and each in turn on rank 0. Going through them is collective."""
        if arrays is None:
            return (), ()
        if isinstance(arrays, BlockMatrix):
            keys = arrays.layout.shapes
            return map(_block_name, keys), (_upper_triangle(arrays.gather(key)) for key in keys)
        return arrays.shapes, (
            arrays.fetch(self._ranks, [(key, 0)]).get(key, np.zeros(0)) for key in arrays.shapes
        )

    def pin(self, name: str, make: Callable[[], dict[str, Floats]]) -> dict[str, Floats]:
        if entry := self._entries.get(name):
            folder, names = entry["folder"], entry["arrays"]
            return self._ranks.on_root(lambda: {n: self._file.read(folder, n) for n in names})
        if name not in self._pins:
            self._pins[name] = make()
        return self._pins[name]

    def due(self) -> bool:
        signalled = self.signalled() if self._ranks.rank == 0 else self._stop_request.pending
        late = time.monotonic() - self._last_write >= self._interval
        signals, lates = self._ranks.sum(np.array([signalled, late], float))
        self._stopping = bool(signals)
        return bool(signals or lates)

    def stopping(self) -> bool:
        return self._stopping

    def signalled(self) -> bool:
        if time.monotonic() - self._last_look > _SECONDS_BETWEEN_LOOKS:
            self._last_look = time.monotonic()
            if os.path.exists(self._stop_file):
                self._stop_request.pending = True
        return self._stop_request.pending

    def poll(self) -> None:
        if self.due() and self._stopping:
            if not self._is_on_disk:
                self.save("started", {})
            self._stop(None)

    def forget(self, prefix: str) -> None:
        self._entries = {k: v for k, v in self._entries.items() if not k.startswith(prefix)}

    def save(self, name: str, values: Mapping[str, Any], arrays: Arrays | None = None) -> None:
        if not self._is_too_soon():
            self._write({name: (values, *self._gathered(arrays))})
        elif not arrays:  # which took less time to find than they would to write
            self._entries[name], self._is_on_disk = self._entry(values, ()), False

    def _entry(self, values: Mapping[str, Any], names: Iterable[str]) -> dict[str, Any]:
        return {"values": dict(values), "folder": next(self._folders), "arrays": list(names)}

    @contextmanager
    def sparingly(self) -> Iterator[None]:
        self._sparing = True
        try:
            yield
        finally:
            self._sparing = False
        if self._entries and not self._is_on_disk:
            self._write({})

    def _is_too_soon(self) -> bool:
        if not self._sparing or self.due():
            return False
        rested = time.monotonic() - self._last_write > WORK_BY_WRITING * self._last_duration
        return not self._ranks.any(rested)

    def _write(self, contents: dict[str, _Contents]) -> None:
        began, entries = time.monotonic(), dict(self._entries)
        contents = {pin: ({}, own, own.values()) for pin, own in self._pins.items()} | contents
        for name, (values, names, _) in contents.items():
            entries[name] = self._entry(values, names)

        def new_arrays() -> Iterator[tuple[int, str, Floats]]:
            for name, (_, _, arrays) in contents.items():
                for key, array in zip(entries[name]["arrays"], arrays):
                    yield entries[name]["folder"], key, array

        def write() -> None:
            new = new_arrays()
            try:
                if self._ranks.rank == 0:
                    self._file.write(entries, new)
            finally:
                # Gathering is collective, so all ranks go through it, whatever the disk says.
                for _ in new:
                    pass

        failure = None
        try:
            self._ranks.each(write)
            self._entries, self._pins, self._is_on_disk = entries, {}, True
            log.debug("checkpoint written")
        except ComputationError as error:
            failure = error
            log.warning("no checkpoint was written, and any earlier one stands: %s", error)
        self._last_write = time.monotonic()
        self._last_duration = self._last_write - began
        self.seconds_writing += self._last_duration
        if self.due() and self._stopping:
            self._stop(failure)

    def _stop(self, failure: ComputationError | None) -> None:
        self._stop_request.pending = False
        if failure:
            raise ComputationError(f"stopped by a signal, without a new checkpoint: {failure}")
        raise Interrupted(
            f"stopped by a signal; the checkpoint is {self._path}. "
            f"{either('Make the same call', 'Run the same command')} to resume"
        )
