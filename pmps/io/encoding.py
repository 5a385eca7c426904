"""Text that isn't UTF-8: reading such a file, and spelling out what an output can't show."""

import codecs
import unicodedata

_SYMBOLS = {
    "−": "-", "–": "-", "…": "...", "×": "x", "·": "*", "±": "+-", "≤": "<=", "≥": ">=", "∞": "inf",
    "⟨": "<", "⟩": ">", "√": "sqrt", "→": "->", "λ": "lambda",
}  # fmt: skip


def printable(text: str, encoding: str | None) -> str:
    """The text, with ξ as xi and so on, as far as the encoding lacks those characters."""
    if text.isascii() or encoding is None:
        return text
    lines = text.split("\n")
    if len(lines) > 1:  # most of a long table's are ASCII
        return "\n".join(printable(line, encoding) for line in lines)
    return "".join(_character(character, encoding) for character in text)


def _character(character: str, encoding: str) -> str:
    if character.encode(encoding, "ignore") != "".encode(encoding):
        return character
    if character in _SYMBOLS:
        return _SYMBOLS[character]
    *kind, name = unicodedata.name(character, "?").split()
    if kind[:1] == ["GREEK"]:
        return name.capitalize() if "CAPITAL" in kind else name.lower()
    bare = unicodedata.normalize("NFKD", character).encode("ascii", "ignore")
    return (bare or character.encode("ascii", "backslashreplace")).decode()


def decode(data: bytes) -> str:
    """A text file as people save it. One that is no Unicode is taken for Latin-1."""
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
