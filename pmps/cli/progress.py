"""Progress on standard error: one changing line on a terminal, plain lines in a batch job."""

import logging
import shutil
import time

from pmps.cli.output import Output

_SECONDS_BETWEEN_BATCH_LINES = 10.0


class Progress(logging.Handler):
    """Shows pmps's log. Debug records are the small steps within a stage."""

    def __init__(self, errors: Output) -> None:
        super().__init__()
        self._errors = errors
        self._began = self._last = time.monotonic()

    def emit(self, record: logging.LogRecord) -> None:
        now, message = time.monotonic(), record.getMessage()
        line = f"[{now - self._began:7.1f} s] {message}"
        if record.levelno >= logging.WARNING:
            self.clear()
            label = "" if message.startswith("resuming") else "warning: "
            self._errors.say(f"pmps: {label}{message}")
        elif self._errors.is_terminal:
            width = shutil.get_terminal_size().columns - 1
            self._errors.write(f"\r\x1b[K{line[:width]}")
        elif record.levelno >= logging.INFO or now - self._last >= _SECONDS_BETWEEN_BATCH_LINES:
            self._last = now
            self._errors.say(line)

    def clear(self) -> None:
        """Remove the changing line."""
        if self._errors.is_terminal:
            self._errors.write("\r\x1b[K")
