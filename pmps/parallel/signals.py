"""Signals that ask a run to write its checkpoint and stop."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_SIGNALS = (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT)


class StopRequests:
    """Notes a signal, so that the run can stop at a point where all ranks agree."""

    pending = False

    def _note(self, *_: object) -> None:
        self.pending = True

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Within the block, the signals only set `pending`."""
        numbers = _SIGNALS if threading.current_thread() is threading.main_thread() else ()
        earlier = {number: signal.signal(number, self._note) for number in numbers}
        try:
            yield
        finally:
            self.pending = False
            for number, handler in earlier.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)


stop_requests = StopRequests()
