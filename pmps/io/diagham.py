"""DiagHam's files: root configurations in, state vectors and entanglement spectra out."""

import re
from collections.abc import Iterable, Mapping
from functools import cache
from os import PathLike
from pathlib import Path

import numpy as np

from pmps.arguments import file_path
from pmps.errors import InputError, TooLargeError
from pmps.io.diagham_text import content_lines, key_values, read_lines
from pmps.states.patterns import Pattern, parse_pattern, positions_of

LARGEST_VECTOR = 250_000_000
_KEYS = "NbrParticles", "LzMax", "ReferenceState"


def read_root_file(path: str | PathLike[str]) -> Pattern:
    """Read a root pattern from DiagHam's reference file.

    Parameters
    ----------
    path : path
        A file with the lines NbrParticles, LzMax and ReferenceState, which must agree.

    Returns
    -------
    tuple of int
        The occupations, for the `root` of a `System`.

    Examples
    --------
    >>> _ = Path("root.dat").write_text("NbrParticles=2 \\nLzMax=3 \\nReferenceState=1 0 0 1")
    >>> pmps.read_root_file("root.dat")
    (1, 0, 0, 1)
    """
    path = file_path("path", path)
    name, lines = repr(str(path)), content_lines(read_lines(path, "root file"))
    entries = key_values(lines, name, re.compile("|".join(_KEYS).lower()))
    if missing := [key for key in _KEYS if key.lower() not in entries]:
        raise InputError(
            f"{name} has no line for {' or '.join(missing)}. A root file has three lines, such as "
            "NbrParticles=3, LzMax=6 and ReferenceState=1 0 0 1 0 0 1"
        )
    line, text = entries["referencestate"]
    try:
        pattern = parse_pattern(text)
    except InputError as error:
        raise InputError(f"{name}, line {line}: {error}") from None
    for key, actual in (("NbrParticles", sum(pattern)), ("LzMax", len(pattern) - 1)):
        number, text = entries[key.lower()]
        if not re.fullmatch(r"\+?[0-9]{1,9}", text) or int(text) != actual:
            raise InputError(
                f"{name}, line {number}: {key} is {text[:40]!r}, but the ReferenceState on line "
                f"{line} has {sum(pattern)} particles on {len(pattern)} orbitals, so it should be "
                f"{actual}; correct one of them"
            )
    return pattern


def write_vector(
    root: Pattern,
    fermionic: bool,
    on_torus: bool,
    patterns: Iterable[Pattern],
    amplitudes: np.ndarray,
    path: Path,
) -> None:
    """The dimension as a 32-bit integer, then a double for each state of the root's momentum.

    States are in descending order of their descending lists of orbitals. On the torus, momentum
    counts modulo the orbitals, and a complex amplitude is two doubles.
    """

    @cache
    def count(particles: int, total: int, top: int) -> int:
        """The states of this many particles and this total on the orbitals up to `top`."""
        if on_torus:
            if total >= len(root) or total < 0:
                return count(particles, total % len(root), top)
            if particles == 0:
                return int(total == 0)
            return sum(count(particles - 1, total - j, j - fermionic) for j in range(top + 1))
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
    vector = np.zeros(int(dimension), "<c16" if np.iscomplexobj(amplitudes) else "<f8")
    for pattern, amplitude in zip(patterns, amplitudes):
        index, total, top = 0, momentum, len(root) - 1
        for left, j in reversed(list(enumerate(positions_of(pattern), 1))):
            index += count(left, total, top) - count(left, total, j)
            total, top = total - j, j - fermionic
        vector[index] = amplitude
    with path.open("wb") as file:
        file.write(len(vector).to_bytes(4, "little"))
        file.write(vector.data)


def write_text_vector(
    amplitudes: Iterable[tuple[Pattern, float | complex | str]], fermionic: bool, path: Path
) -> None:
    """A line for each amplitude, with its descending orbitals. Bosons on orbital 0 are left out."""
    lines = []
    for orbitals, value in sorted((positions_of(own)[::-1], value) for own, value in amplitudes)[
        ::-1
    ]:
        number = f"({value.real!r},{value.imag!r})" if isinstance(value, complex) else value
        lines.append(f"{number} [{','.join(str(j) for j in orbitals if j or fermionic)}]")
    path.write_text("\n".join([*lines, "# pmps vector, format 1"]) + "\n")


def write_spectrum(columns: Mapping[str, np.ndarray], path: Path) -> None:
    """A line of titles, a row for each level, and the format version."""
    rows = zip(*(column.tolist() for column in columns.values()))
    lines = ["# " + " ".join(columns), *(" ".join(map(repr, row)) for row in rows)]
    path.write_text("\n".join([*lines, "# pmps spectrum, format 1"]) + "\n")
