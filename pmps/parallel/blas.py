"""BLAS's thread count. It belongs to the whole process, so calls that overlap must share it."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

from pmps.parallel.locks import ForkSafeLock


@cache
def _libraries() -> ThreadpoolController:
    # The controller sees only loaded libraries, and SciPy brings a BLAS of its own.
    import scipy.linalg  # noqa: F401

    return ThreadpoolController()


def limit_openmp() -> AbstractContextManager[object]:
    """OpenMP counts threads for each calling thread apart, so each must set its own limit."""
    limit: AbstractContextManager[object] = _libraries().select(user_api="openmp").limit(limits=1)
    return limit


class _SharedLimit:
    """The first call to begin limits BLAS to one thread, and the last to end lifts that."""

    def __init__(self) -> None:
        self._lock, self._calls, self._restore = ForkSafeLock(), 0, ExitStack()

    @contextmanager
    def one_thread(self) -> Iterator[None]:
        """For a whole call, whose own threads share out the work."""
        with limit_openmp(), self._counted():
            yield

    @contextmanager
    def _counted(self) -> Iterator[None]:
        with self._lock:
            if not self._calls:
                self._restore.enter_context(_libraries().select(user_api="blas").limit(limits=1))
            self._calls += 1
        try:
            yield
        finally:
            with self._lock:
                self._calls -= 1
                if not self._calls:
                    self._restore.close()

    @contextmanager
    def widened(self, threads: int) -> Iterator[None]:
        """For a stretch of large products within a call, unless other calls need the cores."""
        with ExitStack() as restore:
            with self._lock:
                if self._calls == 1 and threads > 1:
                    restore.enter_context(
                        _libraries().select(user_api="blas").limit(limits=threads)
                    )
            yield


blas_limit = _SharedLimit()
