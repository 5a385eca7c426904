"""Locks that a forked child can use, even if another thread of its parent held them."""

import os
import threading
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from weakref import WeakSet, WeakValueDictionary


class ForkSafeLock:
    """A re-entrant lock, which a forked child finds free."""

    def __init__(self) -> None:
        self.reset()
        _every_lock.add(self)

    def reset(self) -> None:
        """Forget the holder."""
        self._lock = threading.RLock()

    @contextmanager
    def if_free(self, seconds: float) -> Iterator[bool]:
        """Hold the lock if it is free within this time, and say whether it was."""
        lock = self._lock
        taken = lock.acquire(timeout=seconds)
        try:
            yield taken
        finally:
            if taken:
                lock.release()

    def __enter__(self) -> None:
        self._lock.acquire()

    def __exit__(self, *_: object) -> None:
        self._lock.release()


class LockTable:
    """A lock for each key, kept as long as somebody has it."""

    def __init__(self) -> None:
        self._locks: WeakValueDictionary[Hashable, ForkSafeLock] = WeakValueDictionary()
        self._guard = ForkSafeLock()

    def __getitem__(self, key: Hashable) -> ForkSafeLock:
        with self._guard:
            return self._locks.setdefault(key, ForkSafeLock())


_every_lock: WeakSet[ForkSafeLock] = WeakSet()


def _free_all() -> None:
    for lock in _every_lock:
        lock.reset()


os.register_at_fork(after_in_child=_free_all)
