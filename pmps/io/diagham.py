"""DiagHam's files: root configurations in, state vectors and entanglement spectra out."""

import codecs
import re
from collections.abc import Iterable, Mapping
from functools import cache
from os import PathLike
from pathlib import Path

import numpy as np

from pmps.arguments import file_path
from pmps.errors import InputError, TooLargeError
from pmps.states.patterns import Pattern, parse_pattern, positions_of

LARGEST_ROOT_FILE = 1_000_000
LARGEST_VECTOR = 250_000_000
_KEYS = {"nbrparticles": "NbrParticles", "lzmax": "LzMax", "referencestate": "ReferenceState"}


def _decode(data: bytes) -> str:
    """Only ASCII matters in a root file, so any code page will do for its comments."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return data.decode("utf-32", "replace")
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", "replace")
    if 3 * data.count(0) > len(data):
        big_end = data[::2].count(0) > data[1::2].count(0)
        return data.decode("utf-16-be" if big_end else "utf-16-le", "replace")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("latin-1")


def _entries(text: str, name: str) -> dict[str, tuple[int, str]]:
    """Each known key's line number and value. Other keys are for DiagHam's other programs."""
    entries: dict[str, tuple[int, str]] = {}
    pending = ""
    for number, raw in enumerate(re.split(r"\r\n|\r|\n", text + "\n"), 1):
        line = pending + raw.partition("#")[0].strip().strip("\ufeff\x1a")
        pending = line[:-1] + " " if line.endswith("\\") else ""
        if pending or not line:
            continue
        key, equals, value = (part.strip() for part in line.partition("="))
        if not equals:
            raise InputError(
                f"{name}, line {number}: {line[:40]!r} is no 'Key=value'. Start a comment with #, "
                "and end a line that goes on with \\"
            )
        known, value = _KEYS.get(key.lower()), " ".join(value.split())
        if known and entries.setdefault(known, (number, value))[1] != value:
            raise InputError(
                f"{name}, line {number}: {known} has another value on line {entries[known][0]}; "
                "keep one"
            )
    return entries


def read_root_file(path: str | PathLike[str]) -> Pattern:
    """The pattern in a DiagHam root file, checked against its NbrParticles and LzMax."""
    path = file_path("path", path)
    name = repr(str(path))
    try:
        with open(path, "rb") as file:
            data = file.read(LARGEST_ROOT_FILE + 1)
    except OSError as error:
        raise InputError(f"{name} can't be read ({error.strerror}); check the path") from None
    if len(data) > LARGEST_ROOT_FILE:
        raise InputError(f"{name} is larger than 1 MB, so it is no root file; check the path")
    entries = _entries(_decode(data), name)
    if missing := [key for key in _KEYS.values() if key not in entries]:
        raise InputError(
            f"{name} has no line for {' or '.join(missing)}. A root file has three lines, such as "
            "NbrParticles=3, LzMax=6 and ReferenceState=1 0 0 1 0 0 1"
        )
    line, text = entries["ReferenceState"]
    try:
        pattern = parse_pattern(text)
    except InputError as error:
        raise InputError(f"{name}, line {line}: {error}") from None
    for key, actual in (("NbrParticles", sum(pattern)), ("LzMax", len(pattern) - 1)):
        number, text = entries[key]
        if not re.fullmatch(r"\+?[0-9]{1,9}", text) or int(text) != actual:
            raise InputError(
                f"{name}, line {number}: {key} is {text[:40]!r}, but the ReferenceState on line "
                f"{line} has {sum(pattern)} particles on {len(pattern)} orbitals, so it should be "
                f"{actual}; correct one of them"
            )
    return pattern


def write_vector(
    root: Pattern, fermionic: bool, amplitudes: Iterable[tuple[Pattern, float]], path: Path
) -> None:
    """The dimension as a 32-bit integer, then a double for each state of the root's momentum.

    States are in descending order of their descending lists of orbitals.
    """

    @cache
    def count(particles: int, total: int, top: int) -> int:
        """The states of this many particles and this total on the orbitals up to `top`."""
        if particles == 0 or total < 0 or total > particles * top:
            return int(particles == total == 0)
        return sum(
            count(particles - 1, total - j, j - fermionic) for j in range(min(top, total) + 1)
        )

    particles, momentum = sum(root), sum(positions_of(root))
    dimension = count(particles, momentum, len(root) - 1) if particles <= 40 else np.inf
    if dimension > LARGEST_VECTOR:
        raise TooLargeError(
            f"DiagHam's basis for this droplet has more than {LARGEST_VECTOR:,} states; write the "
            "nonzero amplitudes to a .h5 or .csv file instead"
        )
    vector = np.zeros(int(dimension), "<f8")
    for pattern, amplitude in amplitudes:
        index, total, top = 0, momentum, len(root) - 1
        for left, j in reversed(list(enumerate(positions_of(pattern), 1))):
            index += count(left, total, top) - count(left, total, j)
            total, top = total - j, j - fermionic
        vector[index] = amplitude
    with path.open("wb") as file:
        file.write(len(vector).to_bytes(4, "little"))
        file.write(vector.data)


def write_spectrum(columns: Mapping[str, np.ndarray], path: Path) -> None:
    """A line of titles, a row for each level, and the format version."""
    rows = zip(*(column.tolist() for column in columns.values()))
    lines = ["# " + " ".join(columns), *(" ".join(map(repr, row)) for row in rows)]
    path.write_text("\n".join([*lines, "# pmps spectrum, format 1"]) + "\n")
