"""Two species of particles, up and down, as the general case of one.

An orbital's *content* is one whole number, ups + ONE_DOWN·downs, so contents add and subtract as
the particles do. A particle's *mode* is species·j + s, for the orbital j and the species s. With
one species, a content is the occupation and a mode is the orbital.

A pattern writes an orbital as 0, u, d or X (both). If any holds more, commas part the orbitals, and
each has a letter for every particle: 0,uud,X.
"""

import re
from collections.abc import Iterable, Sequence
from typing import Any

from pmps.arguments import plain, several
from pmps.errors import InputError
from pmps.states.patterns import LONGEST_PATTERN, Pattern, format_pattern, parse_pattern

SPECIES = ("up", "down")
ONE_DOWN = 1 << 20
ONE = (1, ONE_DOWN)
"""The content of one particle of each species."""

_ORBITAL = re.compile("0|x|[ud]{1,99}")


def downs_in(content: Any) -> Any:
    """The particles of the second species in a content, or in an array. Either may be negative."""
    return (content + ONE_DOWN // 2) // ONE_DOWN


def by_species(content: Any) -> tuple[Any, Any]:
    """The ups and the downs."""
    downs = downs_in(content)
    return content - ONE_DOWN * downs, downs


def particles_in(content: Any) -> Any:
    """Those of both species."""
    return content - (ONE_DOWN - 1) * downs_in(content)


def content_of(particles: Any, downs: Any) -> Any:
    """That of so many particles in all."""
    return particles + (ONE_DOWN - 1) * downs


def has_letters(pattern: Any) -> bool:
    """Whether a user's pattern is one of two species."""
    items = several("a pattern", pattern, LONGEST_PATTERN)
    return any(isinstance(item, str) and re.search("[udx]", item.lower()) for item in items)


def parse_letters(pattern: str | Sequence[Any]) -> Pattern:
    """The contents of a pattern of two species."""
    if not isinstance(pattern := plain(pattern), str):
        pattern = ",".join(map(str, several("a pattern", pattern, LONGEST_PATTERN))) + ","
    text = pattern.strip().lower()
    parts = re.split(r"\s*,\s*|\s+", text.removesuffix(",")) if re.search(r"[,\s]", text) else text
    if not 0 < len(parts) <= LONGEST_PATTERN or not all(map(_ORBITAL.fullmatch, parts)):
        raise InputError(
            f"{pattern[:60]!r} is no pattern of two species: write each orbital as 0, u, d or X "
            "(both), as in 0ud0. For more bosons on an orbital, part them by commas: 0,uud,X"
        )
    words = (part.replace("x", "ud") for part in parts)
    return tuple(word.count("u") + ONE_DOWN * word.count("d") for word in words)


def parse_any(pattern: str | Sequence[Any]) -> Pattern:
    """The contents of a pattern of either kind."""
    return parse_letters(pattern) if has_letters(pattern) else parse_pattern(pattern)


def count_particles(pattern: str | Sequence[Any]) -> int:
    """Those in a user's pattern of either kind."""
    return int(particles_in(sum(parse_any(pattern))))


def format_contents(contents: Iterable[int], species: int) -> str:
    """A pattern as text."""
    if species == 1:
        return format_pattern(contents)
    words = ["u" * ups + "d" * downs or "0" for ups, downs in map(by_species, contents)]
    words = ["X" if word == "ud" else word for word in words]
    if all(len(word) == 1 for word in words):
        return "".join(words)
    return ",".join(words) + "," * (len(words) == 1)


def modes_of(contents: Pattern, species: int) -> tuple[int, ...]:
    """Each particle's mode, ascending."""
    return tuple(
        species * j + s
        for j, content in enumerate(contents)
        for s, count in enumerate(by_species(content))
        for _ in range(count)
    )


def contents_of(modes: Iterable[int], orbitals: int, species: int) -> Pattern:
    """The inverse of `modes_of`."""
    contents = [0] * orbitals
    for mode in modes:
        contents[mode // species] += ONE[mode % species]
    return tuple(contents)
