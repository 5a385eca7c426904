"""The logger `pmps`. Of the ranks that share a call, only the first speaks."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_speaking = ContextVar("speaking", default=True)

log = logging.getLogger("pmps")
log.addFilter(lambda _: _speaking.get())


@contextmanager
def speaking(allowed: bool) -> Iterator[None]:
    """Within the block, and in this thread alone, the log is on or off."""
    token = _speaking.set(allowed)
    try:
        yield
    finally:
        _speaking.reset(token)
