"""Signals that ask a run to write its checkpoint and stop."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_SIGNALS = (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT)


class StopRequest:
    """A signal handler that only takes note, so that the run can stop where all ranks agree."""

    pending = False

    def __call__(self, *_: object) -> None:
        self.pending = True


@contextmanager
def listening_for_stop() -> Iterator[StopRequest]:
    """Within the block, the signals only make the request pending.

    An enclosing block's request is shared. Python gives signals to the main thread alone.
    """
    if threading.current_thread() is not threading.main_thread():
        yield StopRequest()
    elif isinstance(enclosing := signal.getsignal(signal.SIGUSR1), StopRequest):
        yield enclosing
    else:
        request = StopRequest()
        earlier = {number: signal.signal(number, request) for number in _SIGNALS}
        try:
            yield request
        finally:
            for number, handler in earlier.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)
