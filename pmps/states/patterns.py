"""Occupation patterns such as 0110, and the particles' orbitals that they stand for."""

import re
from collections.abc import Iterable, Sequence

from pmps.arguments import plain, several
from pmps.errors import InputError

Pattern = tuple[int, ...]

LONGEST_PATTERN = 100_000


def _digits(occupation: object) -> str:
    """Arrays of occupations often hold floats or flags."""
    whole = isinstance(occupation, int | float) and occupation % 1 == 0
    return f"{occupation:z.0f}" if whole else str(occupation)


def parse_pattern(pattern: str | Sequence[int]) -> Pattern:
    """Read '0110', '0 1 1 0', '0,1,1,0' or a sequence. Occupations above 9 need separators."""
    if isinstance(pattern := plain(pattern), str):
        text = pattern.strip()
    elif isinstance(pattern, Iterable):
        occupations = several("a pattern", pattern, LONGEST_PATTERN)
        text = ",".join(map(_digits, occupations)) + ","
    else:
        # The number 110 could be the pattern 0110 too.
        raise InputError(f"{pattern!r} is no occupation pattern: put it in quotes, as '0110'")
    parts = re.split(r"\s*,\s*|\s+", text.removesuffix(",")) if re.search(r"[,\s]", text) else text
    # '011 011' could be six orbitals or two, so a leading zero in a number is refused.
    if not parts or not all(re.fullmatch(r"[0-9]|[1-9][0-9]{1,2}", part) for part in parts):
        shown = text if len(text) <= 60 else text[:57] + "..."
        raise InputError(
            f"{shown!r} is no occupation pattern: give one occupation for each orbital, as "
            "0110, '0 1 1 0' or 0,1,1,0"
        )
    if len(parts) > LONGEST_PATTERN:
        raise InputError(f"a pattern may have at most {LONGEST_PATTERN:,} orbitals")
    return tuple(map(int, parts))


def format_pattern(pattern: Iterable[int]) -> str:
    """The digits in a row, or with commas if an orbital holds more than nine particles."""
    digits = [str(occupation) for occupation in pattern]
    if all(len(digit) == 1 for digit in digits):
        return "".join(digits)
    return ",".join(digits) + ("," if len(digits) == 1 else "")


def positions_of(pattern: Pattern) -> tuple[int, ...]:
    """Each particle's orbital, ascending."""
    return tuple(orbital for orbital, occupation in enumerate(pattern) for _ in range(occupation))


def pattern_of(positions: Iterable[int], orbitals: int) -> Pattern:
    """The inverse of `positions_of`."""
    pattern = [0] * orbitals
    for position in positions:
        pattern[position] += 1
    return tuple(pattern)
