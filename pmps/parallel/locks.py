"""Locks that a forked child can use, even if another thread of its parent held them."""

import os
import threading
from weakref import WeakSet


class ForkSafeLock:
    """A re-entrant lock, which a forked child finds free."""

    def __init__(self) -> None:
        self.reset()
        _every_lock.add(self)

    def reset(self) -> None:
        """Forget the holder."""
        self._lock = threading.RLock()

    def __enter__(self) -> None:
        self._lock.acquire()

    def __exit__(self, *_: object) -> None:
        self._lock.release()


_every_lock: WeakSet[ForkSafeLock] = WeakSet()


def _free_all() -> None:
    for lock in _every_lock:
        lock.reset()


os.register_at_fork(after_in_child=_free_all)
