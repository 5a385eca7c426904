"""The threads of one call. They run code that releases the GIL: the kernel, BLAS and LAPACK."""

from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from typing import TypeVar

from pmps.parallel.blas import limit_openmp

Item = TypeVar("Item")
Value = TypeVar("Value")

_SHORTEST_SPLIT = 50_000


class Threads:
    """A fixed number of threads, of which the caller is one. The others start when needed."""

    def __init__(self, count: int) -> None:
        self.count = count
        self._pool = ThreadPoolExecutor(max(count - 1, 1), "pmps", initializer=limit_openmp)

    def close(self) -> None:
        """End the other threads, so that none is left when the process forks."""
        self._pool.shutdown()

    def map(self, work: Callable[[Item], Value], items: Iterable[Item]) -> list[Value]:
        """`work` on each of at most `count` items, all at once."""
        first, *others = items
        futures = [self._pool.submit(copy_context().run, work, item) for item in others]
        try:
            own = work(first)
        finally:
            # The others write into the caller's arrays, so they must end before it goes on.
            theirs = [future.result() for future in futures]
        return [own, *theirs]

    def queue(self, work: Callable[[Item], None], items: Iterable[Item]) -> None:
        """`work` on any number of items, each taken by the next free thread."""
        waiting = deque(items)

        def serve(_: int) -> None:
            try:
                while True:
                    try:
                        item = waiting.popleft()
                    except IndexError:
                        return
                    work(item)
            finally:
                waiting.clear()  # after an error or Ctrl-C, the others start nothing new

        self.map(serve, range(self.count))

    def split(self, work: Callable[[slice], Value], length: int) -> list[Value]:
        """`work` on consecutive parts of range(length), one for each thread where that pays."""
        parts = self.count if length >= _SHORTEST_SPLIT else 1
        return self.map(
            work, (slice(length * i // parts, length * (i + 1) // parts) for i in range(parts))
        )
