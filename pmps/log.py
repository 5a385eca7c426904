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


_is_quiet = ContextVar("is_quiet", default=False)
log.addFilter(lambda record: record.levelno > logging.INFO or not _is_quiet.get())


@contextmanager
def quietly() -> Iterator[None]:
    """Within the block, this thread's progress isn't logged. Warnings are."""
    token = _is_quiet.set(True)
    try:
        yield
    finally:
        _is_quiet.reset(token)
