"""Documents as JSON files."""

import json
from pathlib import Path
from typing import Any

from pmps.io.records import Record, Unreadable


def write_json(document: Record, path: Path) -> None:
    """What `--json` prints."""
    path.write_text(json.dumps(document, allow_nan=False) + "\n")


def _whole_if_possible(text: str) -> float:
    number = float(text)
    return int(number) if number.is_integer() and abs(number) < 2**63 else number


def read_json(text: str) -> Any:
    """Some programs write every 1 as 1.0. The format's version tells whether one has."""
    try:
        document = json.loads(text)
    except json.JSONDecodeError as error:
        raise Unreadable(
            f"is damaged: line {error.lineno}, column {error.colno} is no valid JSON "
            f"({error.msg}); copy it again, or recompute it"
        ) from None
    if isinstance(document, dict) and isinstance(document.get("format_version"), float):
        return json.loads(text, parse_float=_whole_if_possible)
    return document
