"""Writing a file so that it is either complete or untouched."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pmps.errors import ComputationError, InputError


def _beside(path: Path) -> Path:
    return path.with_name(f".pmps-{secrets.token_hex(6)}.partial")


def check_writable(path: Path) -> None:
    """Refuse a path that can't be written, before any work is spent on it."""
    try:
        target = path.resolve()
        if target.exists() and not target.is_file():
            raise InputError(f"{str(path)!r} is a folder or a device; name a file")
        if target.exists() and not os.access(target, os.W_OK):
            raise InputError(f"{str(path)!r} is read-only; name another file")
        probe = _beside(target)
        probe.touch(exist_ok=False)
        probe.unlink()
    except (OSError, RuntimeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(
            f"{str(path)!r} can't be written ({cause}); name a file in a folder that exists and "
            "that you may write to"
        ) from None


@contextmanager
def replacing(path: Path, draft: Path | None = None) -> Iterator[Path]:
    """A path to write, which takes the place of `path` if the block ends well."""
    target = path.resolve()
    draft = draft or _beside(target)
    try:
        yield draft
        with draft.open("rb") as file:
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        raise ComputationError(
            f"writing {str(path)!r} failed ({cause}); free some space, or name another file"
        ) from None
    finally:
        draft.unlink(missing_ok=True)
