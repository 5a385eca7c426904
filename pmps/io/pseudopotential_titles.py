"""What the titles of a table of pseudopotentials say about its columns."""

import re
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

from pmps.io.text_rows import DECORATION, TextRow, splittings

# In each pair, the first pattern is the surer one.
M_TITLES = ("ms?", r"l|m(rel|values?|index)|rel(ative)?m|.*momentum[ml]?")
V_TITLES = (
    r"v[mls]?|(haldane)?(pseudo)?potentials?(vm?)?",
    r"(?!.*err)(v(?!ar|er).*|.*potential.*)",
)
_NO_VALUES = re.compile(r"|unnamed\d+|index|level0|rows?|.*err.*|sigma|std|notes?|comments?")
_OTHER_TERMS = re.compile(r"(one|three|four|five|[13-9])body")
_UNIT = re.compile(r"(?<=[\w}])[ ]*(\([^()]*(\([^()]*\)[^()]*)*\)|\[[^][]*\])")


class Titles(NamedTuple):
    """The names of the columns, and the line that they are on."""

    line: int
    names: list[str]

    def matching(self, patterns: tuple[str, ...]) -> list[int]:
        """The columns that fit the first pattern that any of them fits."""
        for pattern in patterns:
            if found := [i for i, own in enumerate(self.names) if re.fullmatch(pattern, bare(own))]:
                return found
        return []

    @property
    def name_both(self) -> bool:
        """Whether there is a column of m, and one of V_m."""
        ms, values = self.matching(M_TITLES), self.matching(V_TITLES)
        return bool(ms and values and ms != values)

    @property
    def name_either(self) -> bool:
        """Whether there is one of the two."""
        return bool(self.matching(M_TITLES) or self.matching(V_TITLES))


def bare(title: str) -> str:
    """Its letters and digits, without a unit: '$V_m$ (meV)' is 'vm'."""
    title = _UNIT.sub("", unicodedata.normalize("NFKC", title))
    return re.sub(r"[\W_]", "", title.lower())


def may_hold_values(title: str) -> bool:
    """False for row numbers, errors and notes."""
    return not _NO_VALUES.fullmatch(bare(title))


def is_of_another_term(title: str) -> bool:
    """True for one-body and three-body potentials."""
    return bool(_OTHER_TERMS.search(bare(title)))


def readings(line: int, raw: str) -> Iterator[tuple[str, Titles]]:
    """The titles that a line or a comment may hold, each with its separator."""
    text = re.sub(r"^[\s#%!/\ufeff]*((columns?|fields)\s*[:=])?", "", raw, flags=re.IGNORECASE)
    text = _UNIT.sub("", text).strip()
    # Titles of several words stand apart by several spaces.
    for version in (re.sub(r" {2,}", "\t", text), text, text.partition("#")[0]):
        for separator, names in splittings(version):
            yield separator, Titles(line, names)


def leaves_out_the_index(raw_titles: str, first: TextRow) -> bool:
    """pandas leaves the place above its index blank, and R quotes its row names."""
    first_cell = re.match(r"\s*\S*", first.raw.expandtabs())
    assert first_cell
    is_blank = raw_titles.expandtabs()[: first_cell.end()].isspace()
    return is_blank or (raw_titles.startswith('"') and first.text.startswith('"'))


def find_titles(raw_lines: list[str], first: TextRow, width: int) -> Titles | None:
    """The nearest line above the first row that names m or V_m, and isn't prose."""
    numbered = enumerate(raw_lines[: first.line - 1], 1)
    above = [(line, raw) for line, raw in numbered if not DECORATION.fullmatch(raw.lstrip("#"))]
    # Comments come last, so that they can't overrule a row of titles.
    above.sort(key=lambda own: (own[1].lstrip().startswith("#"), -own[0]))
    partial = None
    for line, raw in above:
        is_comment = raw.lstrip().startswith("#")
        for separator, titles in readings(line, raw):
            if len(titles.names) == width - 1 and separator == "\t" and raw.endswith("\t"):
                titles = Titles(line, [*titles.names, ""])  # the last column has no title
            if len(titles.names) == width - 1 and not is_comment:
                titles = _with_index(titles, raw_lines, first)
            # Words in a line can't name a column that is empty.
            is_spaced = separator == " " and width == len(first.cells)
            fits = len(titles.names) == (len(first.filled) if is_spaced else width)
            is_delimited = separator == first.separator != " " and not is_comment
            if titles.name_both and (
                fits or (width > 1 and _start_with_m_and_v(titles)) or (width > 1 and is_delimited)
            ):
                return titles
            is_candidate = fits and titles.name_either and line == above[0][0]
            if is_candidate and (is_delimited or not _may_be_prose(titles)):
                partial = partial or titles
    return partial


def _with_index(titles: Titles, raw_lines: list[str], first: TextRow) -> Titles:
    if not leaves_out_the_index(raw_lines[titles.line - 1], first):
        return titles
    # pandas prints the index's name on a line of its own.
    index = raw_lines[titles.line].strip() if first.line == titles.line + 2 else ""
    return Titles(titles.line, [index, *titles.names])


def _start_with_m_and_v(titles: Titles) -> bool:
    return sorted(map(bare, titles.names[:2])) in (["m", "v"], ["m", "vm"])


def _may_be_prose(titles: Titles) -> bool:
    """Words such as 'Coulomb potential' or 'V values' name no columns."""
    names = [bare(own) for own in titles.names]
    is_short = all(len(own) <= 2 for own in names)
    return not (len(names) == 1 or is_short or "m" in names or names[-1] in ("v", "vm"))
