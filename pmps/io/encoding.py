"""Text for an output that isn't UTF-8: what it can't show is spelled out."""

import unicodedata

_SYMBOLS = {
    "−": "-", "–": "-", "…": "...", "×": "x", "·": "*", "±": "+-", "≤": "<=", "≥": ">=", "∞": "inf",
    "⟨": "<", "⟩": ">", "√": "sqrt", "→": "->", "λ": "lambda",
}  # fmt: skip


def printable(text: str, encoding: str | None) -> str:
    """The text, with ξ as xi and so on, as far as the encoding lacks those characters."""
    if text.isascii() or encoding is None:
        return text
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
