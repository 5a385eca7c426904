"""Pseudopotential files: DiagHam's line `Pseudopotentials = V_0 V_1 …`, or a table of m and V_m."""

import re
from os import PathLike

from pmps.arguments import file_path
from pmps.errors import InputError
from pmps.io.diagham_text import TextLine, content_lines, key_values, read_lines
from pmps.io.pseudopotential_tables import read_table
from pmps.io.text_rows import number_in

_KEY = "pseudopotentials"
_ANY_INTERACTION = re.compile(r".*(potential|body).*|weights|v_?[0-9]+")
_EXAMPLE = "Pseudopotentials = 0 1 0 0.2"


def _words(line: TextLine) -> list[str]:
    """A comma parts numbers only before a space, since 0,5 may be one number or two."""
    return re.split(r"\s*;\s*|,\s+|\s+", line.text.rstrip(";, "))


def _numbers(line: TextLine, name: str) -> list[float]:
    if re.search(r"\t *\t", line.text):
        raise InputError(
            f"{name}, line {line.number}: two tabs in a row may be a spreadsheet's empty cell, "
            "which would shift every later V_m. Write a 0 there, or remove a tab"
        )
    numbers = []
    for word in _words(line):
        if "," in word or (number := number_in(word)) is None:
            raise InputError(
                f"{name}, line {line.number}: {word[:40]!r} is no finite number. Write numbers "
                f"with a decimal point and with spaces between them, as in '{_EXAMPLE}'"
            )
        numbers.append(number)
    return numbers


def _adds_a_term(key: str, entries: dict[str, TextLine]) -> bool:
    """NbrNBody only says how many bodies the Weights go up to."""
    if key == "nbrnbody" and ("weights" in entries or entries[key].text == "2"):
        return False
    return any(number_in(word) != 0 for word in _words(entries[key]) if word)


def _from_keys(lines: list[TextLine], name: str) -> dict[int, float]:
    entries = key_values(lines, name, _ANY_INTERACTION)
    for key, line in entries.items():
        if key != _KEY and (_KEY not in entries or _adds_a_term(key, entries)):
            term = "the n-body term of " * (key in ("nbrnbody", "weights"))
            raise InputError(
                f"{name}, line {line.number}: pmps takes two-body pseudopotentials on one line, "
                f"and would miss {term}{key!r}. Remove that line, and keep one such as '{_EXAMPLE}'"
            )
    if _KEY not in entries or not entries[_KEY].text:
        where = f"{name}, line {entries[_KEY].number}," if entries else name
        raise InputError(f"{where} holds no pseudopotentials; it needs a line such as '{_EXAMPLE}'")
    return dict(enumerate(_numbers(entries[_KEY], name)))


def _has_keys(lines: list[TextLine]) -> bool:
    """A table's title may have an equals sign too, as in 'N = 12'."""
    keys = (match[1] for line in lines if (match := re.match(r"(\w+)\s*=", line.text.lower())))
    return all("=" in line.text for line in lines) or any(map(_ANY_INTERACTION.fullmatch, keys))


def read_pseudopotential_file(path: str | PathLike[str]) -> dict[int, float]:
    """Read two-body pseudopotentials from a file. One that holds any other potential is refused.

    Parameters
    ----------
    path : path
        A file with DiagHam's line ``Pseudopotentials = V_0 V_1 …``, or a table of m and V_m
        as NumPy, pandas, R or a spreadsheet writes it.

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
    name, raw_lines = repr(str(path)), read_lines(path, "pseudopotential file")
    lines = list(content_lines(raw_lines))
    return _from_keys(lines, name) if _has_keys(lines) else read_table(raw_lines, name)
