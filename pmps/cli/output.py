"""Standard output and standard error. When their reader goes away, only the printing stops."""

import ctypes
import errno
import os
import select
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from pmps.errors import ComputationError
from pmps.io.encoding import printable

STDOUT, STDERR = 1, 2
_READER_GONE = (errno.EPIPE, errno.EIO, errno.EBADF, errno.ECONNRESET)


def _discard(descriptor: int) -> None:
    """Send to nowhere whatever is written there from now on, by us or by a library."""
    nowhere = os.open(os.devnull, os.O_RDWR)
    if nowhere != descriptor:
        os.dup2(nowhere, descriptor)
        os.close(nowhere)


def fill_closed_streams() -> None:
    """A stream that was closed at the start would pass its number, and its text, to a file."""
    for descriptor in (0, STDOUT, STDERR):
        try:
            os.fstat(descriptor)
        except OSError:
            _discard(descriptor)


class Output:
    """Text for one stream, in the characters that it can show.

    On any but standard error, a failure other than its reader's leaving is an error.
    """

    def __init__(self, descriptor: int, stream: object) -> None:
        self._descriptor = descriptor
        self.encoding: str = getattr(stream, "encoding", None) or "utf-8"
        self.is_terminal = os.isatty(descriptor)
        self.muted: Callable[[], bool] = lambda: False
        self.before_line: Callable[[], None] = lambda: None

    def say(self, line: str) -> None:
        """Write a line."""
        self.before_line()
        self.write(line + "\n")

    def write(self, text: str) -> None:
        """Write at once."""
        data = memoryview(
            b"" if self.muted() else printable(text, self.encoding).encode(self.encoding)
        )
        try:
            while data:
                try:
                    data = data[os.write(self._descriptor, data) :]
                except BlockingIOError:
                    select.select([], [self._descriptor], [])
        except OSError as error:
            _discard(self._descriptor)
            if self._descriptor != STDERR and error.errno not in _READER_GONE:
                raise ComputationError(
                    f"printing the result failed ({error.strerror}); free some space, or take -o"
                ) from None


def divert_late_output() -> None:
    """For the process's end, when PETSc prints its log."""
    with suppress(AttributeError, OSError, ValueError):
        sys.stdout.flush()
    os.dup2(STDERR, STDOUT)


@contextmanager
def result_output() -> Iterator[Output]:
    """Standard output for our result alone: what libraries print there goes to standard error."""
    with suppress(AttributeError, OSError):
        sys.stdout.flush()
    ours = os.dup(STDOUT)
    os.dup2(STDERR, STDOUT)
    try:
        yield Output(ours, sys.stdout)
    finally:
        for stream, descriptor in ((sys.stdout, STDOUT), (sys.stderr, STDERR)):
            try:
                if stream is not None:
                    stream.flush()
            except OSError:  # Python would try again as it exits, and report a failure
                _discard(descriptor)
                stream.flush()
        ctypes.CDLL(None).fflush(None)  # C's buffer may hold what MPI said as it started
        os.dup2(ours, STDOUT)
        os.close(ours)
