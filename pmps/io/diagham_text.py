"""DiagHam's input files, which hold lines of Key=value, as people and their editors save them."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from pmps.errors import InputError
from pmps.io.encoding import decode

LARGEST_FILE = 1_000_000


class TextLine(NamedTuple):
    """One without its comment. A line that was continued has the number of its last part."""

    number: int
    text: str


def read_lines(path: Path, what: str) -> list[str]:
    """All lines, with their comments and their indentation. `what` names the kind of file."""
    name = repr(str(path))
    try:
        with open(path, "rb") as file:
            data = file.read(LARGEST_FILE + 1)
    except OSError as error:
        raise InputError(f"{name} can't be read ({error.strerror}); check the path") from None
    if len(data) > LARGEST_FILE:
        raise InputError(f"{name} is larger than 1 MB, so it is no {what}; check the path")
    return re.split(r"\r\n|\r|\n", decode(data) + "\n")


def content_lines(raw_lines: list[str]) -> Iterator[TextLine]:
    """Those that hold more than a comment."""
    pending = ""
    for number, raw in enumerate(raw_lines, 1):
        line = pending + raw.partition("#")[0].strip().strip("\ufeff\x1a")
        pending = line[:-1] + " " if line.endswith("\\") else ""
        if line and not pending:
            yield TextLine(number, line)


def key_values(
    lines: Iterable[TextLine], name: str, wanted: re.Pattern[str]
) -> dict[str, TextLine]:
    """The values by their keys in lower case. Keys that aren't `wanted` are for other programs."""
    entries: dict[str, TextLine] = {}
    for number, line in lines:
        key, equals, value = (part.strip() for part in line.partition("="))
        if not equals:
            raise InputError(
                f"{name}, line {number}: {line[:40]!r} is no 'Key=value'. Start a comment with #, "
                "and end a line that goes on with \\"
            )
        entry = TextLine(number, value)
        if (
            wanted.fullmatch(key.lower())
            and entries.setdefault(key.lower(), entry).text.split() != value.split()
        ):
            raise InputError(
                f"{name}, line {number}: {key} has another value on line "
                f"{entries[key.lower()].number}; keep one"
            )
    return entries
