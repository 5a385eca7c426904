"""Pseudopotential files: DiagHam's line `Pseudopotentials = V_0 V_1 …`, or a table of m and V_m."""

import math
import re
from os import PathLike

from pmps.arguments import file_path
from pmps.errors import InputError
from pmps.io.diagham_text import Line, key_values, read_lines

_KEY = "pseudopotentials"
_ANY_POTENTIAL = re.compile(r".*potential.*")
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([ed][+-]?[0-9]+)?")
_EXAMPLE = "Pseudopotentials = 0 1 0 0.2"


def _numbers(line: Line, name: str) -> list[float]:
    """A comma parts numbers only before a space, since 0,5 may be one number or two."""
    if re.search(r"\t *\t", line.text):
        raise InputError(
            f"{name}, line {line.number}: two tabs in a row may be a spreadsheet's empty cell, "
            "which would shift every later V_m. Write a 0 there, or remove a tab"
        )
    words = re.split(r"\s*;\s*|,\s+|\s+", line.text.replace("−", "-").lower().rstrip(";, "))
    for word in words:
        if not _NUMBER.fullmatch(word) or not math.isfinite(float(word.replace("d", "e"))):
            raise InputError(
                f"{name}, line {line.number}: {word[:40]!r} is no finite number. Write numbers "
                f"with a decimal point and with spaces between them, as in '{_EXAMPLE}'"
            )
    return [float(word.replace("d", "e")) for word in words]


def _from_table(lines: list[Line], name: str) -> dict[int, float]:
    potentials: dict[int, float] = {}
    has_titles = len(lines) > 1 and re.match(r"[\"']?[a-z]", lines[0].text.lower())
    for line in lines[bool(has_titles) :]:
        # In a row of two numbers, a comma after the first can only part them.
        m, *values = _numbers(
            line._replace(text=re.sub(r"^(\d+),(?=\S+$)", r"\1 ", line.text)), name
        )
        if len(values) != 1 or m < 0 or m % 1 or m in potentials:
            raise InputError(
                f"{name}, line {line.number}: a table's row holds a new whole number m and its "
                f"V_m, and not {line.text[:40]!r}. Correct it, or write one line '{_EXAMPLE}'"
            )
        potentials[int(m)] = values[0]
    return potentials


def read_pseudopotential_file(path: str | PathLike[str]) -> dict[int, float]:
    """Read two-body pseudopotentials from a file. One that holds any other potential is refused.

    Parameters
    ----------
    path : path
        A file with DiagHam's line ``Pseudopotentials = V_0 V_1 …``, or a table of m and V_m.

    Returns
    -------
    dict
        V_m by m, for the `interaction` of `energy`.

    Examples
    --------
    >>> _ = Path("v.dat").write_text("Pseudopotentials = 0 1")
    >>> pmps.read_pseudopotential_file("v.dat")
    {0: 0.0, 1: 1.0}
    """
    path = file_path("path", path)
    name, lines = repr(str(path)), read_lines(path, "pseudopotential file")
    if lines and not any("=" in line.text for line in lines):
        return _from_table(lines, name)
    entries = key_values(lines, name, _ANY_POTENTIAL)
    for key, line in entries.items():
        if key != _KEY and (_KEY not in entries or (line.text and any(_numbers(line, name)))):
            raise InputError(
                f"{name}, line {line.number}: pmps takes two-body pseudopotentials alone, and "
                f"would miss {key!r}. Remove that line, and keep one such as '{_EXAMPLE}'"
            )
    if _KEY not in entries or not entries[_KEY].text:
        where = f"{name}, line {entries[_KEY].number}," if entries else name
        raise InputError(f"{where} holds no pseudopotentials; it needs a line such as '{_EXAMPLE}'")
    return dict(enumerate(_numbers(entries[_KEY], name)))
