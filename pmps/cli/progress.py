"""Progress on standard error: one changing line on a terminal, plain lines in a batch job."""

import logging
import shutil
import sys
import time

_SECONDS_BETWEEN_BATCH_LINES = 10.0


class Progress(logging.Handler):
    """Shows pmps's log. Debug records are the small steps within a stage."""

    def __init__(self) -> None:
        super().__init__()
        self._terminal = sys.stderr.isatty()
        self._began = self._last = time.monotonic()

    def emit(self, record: logging.LogRecord) -> None:
        now, message = time.monotonic(), record.getMessage()
        line = f"[{now - self._began:7.1f} s] {message}"
        if record.levelno >= logging.WARNING:
            self.clear()
            label = "" if message.startswith("resuming") else "warning: "
            print(f"pmps: {label}{message}", file=sys.stderr, flush=True)
        elif self._terminal:
            width = shutil.get_terminal_size().columns - 1
            print(f"\r\x1b[K{line[:width]}", end="", file=sys.stderr, flush=True)
        elif record.levelno >= logging.INFO or now - self._last >= _SECONDS_BETWEEN_BATCH_LINES:
            self._last = now
            print(line, file=sys.stderr, flush=True)

    def clear(self) -> None:
        """Remove the changing line."""
        if self._terminal:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)
