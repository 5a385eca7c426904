"""The threads of one rank. They run code that releases the GIL: the kernel, BLAS and LAPACK."""

from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Value = TypeVar("Value")

_SHORTEST_SPLIT = 50_000


@cache
def _pool(threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads)


@cache
def _blas() -> ThreadpoolController:
    # The controller sees only loaded libraries, and SciPy brings a BLAS of its own.
    import scipy.linalg  # noqa: F401

    return ThreadpoolController()


def blas_threads(count: int) -> AbstractContextManager[Any]:
    """Within the block, every BLAS in the process uses this many threads."""
    limiter: AbstractContextManager[Any] = _blas().limit(limits=count, user_api="blas")
    return limiter


class Team:
    """A fixed number of threads, of which the caller is one."""

    def __init__(self, threads: int) -> None:
        self.threads = threads

    def map(self, work: Callable[[Item], Value], items: Iterable[Item]) -> list[Value]:
        """`work` on each of at most `threads` items, all at once."""
        first, *others = items
        futures = [_pool(self.threads - 1).submit(work, item) for item in others]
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

        self.map(serve, range(self.threads))

    def split(self, work: Callable[[slice], Value], length: int) -> list[Value]:
        """`work` on consecutive parts of range(length), one for each thread where that pays."""
        parts = self.threads if length >= _SHORTEST_SPLIT else 1
        return self.map(
            work, (slice(length * i // parts, length * (i + 1) // parts) for i in range(parts))
        )
