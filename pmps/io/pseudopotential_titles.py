"""What the titles of a table of pseudopotentials say about its columns."""

import re
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

from pmps.io.text_rows import DECORATION, SEPARATORS, TextRow, number_in, split

# In each pair, the first pattern is the surer one.
M_TITLES = ("ms?", r"l|m(rel|values?|index)|rel(ative)?m|.*momentum[ml]?")
V_TITLES = (
    r"v[mls]?|(haldane)?(pseudo)?potentials?(vm?)?",
    r"(?!.*err)(v(?!ar|er).*|.*potential.*)",
)
_NO_VALUES = re.compile(r"|unnamed\d+|index|level0|rows?|.*err.*|sigma|std|notes?|comments?")
_UNIT = re.compile(r"(?<=[\w}])[ ]*(\([^()]*(\([^()]*\)[^()]*)*\)|\[[^][]*\])")


class Titles(NamedTuple):
    """The names of the columns, and the line that they are on."""

    line: int
    names: list[str]
    separator: str = " "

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

    def candidates(self, patterns: tuple[str, ...], rows: list[TextRow]) -> list[int]:
        """The columns that fit, or else those of numbers that are left, or else pandas' index."""
        known = self.matching(M_TITLES) + self.matching(V_TITLES)
        left = [i for i in range(len(self.names)) if i not in known]
        left = [i for i in left if any(number_in(row.cell(i)) is not None for row in rows)]
        likely = [i for i in left if not _NO_VALUES.fullmatch(bare(self.names[i]))]
        indices = [i for i in left if re.fullmatch(r"|index|unnamed0", bare(self.names[i]))]
        return self.matching(patterns) or likely or indices[-1:]


def bare(title: str) -> str:
    """Its letters and digits, without a unit: '$V_m$ (meV)' is 'vm'."""
    title = _UNIT.sub("", unicodedata.normalize("NFKC", title))
    return re.sub(r"[\W_]", "", title.lower())


def readings(line: int, raw: str) -> Iterator[Titles]:
    """The titles that a line or a comment may hold."""
    text = re.sub(r"^[\s#%!/\ufeff]*((columns?|fields)\s*[:=])?", "", raw, flags=re.IGNORECASE)
    text = _UNIT.sub("", text).strip()
    # Titles of several words stand apart by several spaces.
    for version in (re.sub(r" {2,}", "\t", text), text, text.partition("#")[0]):
        for separator in SEPARATORS:
            yield Titles(line, split(version, separator), separator)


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
        for _, names, separator in readings(line, raw):
            if len(names) == width - 1 and separator == "\t" and raw.endswith("\t"):
                names.append("")  # the last column has no title
            if len(names) == width - 1 and not is_comment and leaves_out_the_index(raw, first):
                # pandas prints the index's name on a line of its own.
                names.insert(0, raw_lines[line].strip() if first.line == line + 2 else "")
            titles, words = Titles(line, names, separator), [bare(own) for own in names]
            # Words in a line can't name a column that is empty.
            is_spaced = separator == " " and width == len(first.cells)
            fits = len(names) == (len(first.filled) if is_spaced else width)
            is_delimited = separator == first.separator != " " and not is_comment
            starts_with_both = sorted(words[:2]) in (["m", "v"], ["m", "vm"])
            if titles.name_both and (fits or (width > 1 and (starts_with_both or is_delimited))):
                return titles
            names_one = titles.matching(M_TITLES) or titles.matching(V_TITLES)
            is_candidate = fits and names_one and line == above[0][0]
            if is_candidate and (is_delimited or not _may_be_prose(words)):
                partial = partial or titles
    return partial


def _may_be_prose(words: list[str]) -> bool:
    """Words such as 'Coulomb potential' or 'V values' name no columns."""
    is_short = all(len(own) <= 2 for own in words)
    return not (len(words) == 1 or is_short or "m" in words or words[-1] in ("v", "vm"))
