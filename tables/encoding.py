"""Finds the encoding of a text file from its first bytes."""

import codecs
from collections.abc import Sequence

from ldp_kmeans.tables.evidence import fold

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_WIDE_ENCODINGS = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")
_WINDOWS_PAGES = ("cp1252", "cp1250", "cp1251", "cp932", "gb18030", "cp949", "cp950", "cp1253")


def detect_encoding(start: bytes, wanted: Sequence[str]) -> str:
    """`wanted` column names, where they go beyond ASCII, tell code pages apart."""
    for encoding in _WIDE_ENCODINGS:
        if start.startswith("\ufeff".encode(encoding)):
            return encoding
    # In a wide encoding every digit and delimiter brings a NUL; one here and there is only dirt.
    if start.count(0) > len(start) // 10:
        return next((name for name in _WIDE_ENCODINGS if _reads_as_lines(start, name)), "utf-8")
    if start.startswith(codecs.BOM_UTF8) or _decode(start, "utf-8") is not None:
        return "utf-8"
    # The digits that fill a table say nothing of its encoding and would drown the rest.
    lines = [line for line in start.splitlines() if not line.isascii()][:200]
    # One row that is unlike the rest must not change how the header and the ids are read.
    if len(lines) == 2:
        lines = lines[:1]
    if 2 * sum(_decode(line + b"\n", "utf-8") is not None for line in lines) > len(lines):
        return "utf-8"
    return _code_page(b"\n".join(lines), [fold(name) for name in wanted if not name.isascii()])


def _reads_as_lines(start: bytes, encoding: str) -> bool:
    text = _decode(start, encoding) or ""
    return "\0" not in text and ("\n" in text or "\r" in text)


def _code_page(words: bytes, names: list[str]) -> str:
    from charset_normalizer import from_bytes

    guesses = [match.encoding for match in from_bytes(words)]
    # A few accents fit many code pages; Windows-1252 is by far the likeliest of them.
    if not guesses or from_bytes(words, cp_isolation=["cp1252"]):
        guesses.insert(0, "cp1252")
    guesses = [guess for guess in guesses if not guess.startswith("utf")] or ["cp1252"]
    for encoding in (*guesses, *_WINDOWS_PAGES):
        text = fold(_decode(words, encoding) or "")
        if all(name in text for name in names):
            return encoding
    return guesses[0]


def _decode(start: bytes, encoding: str) -> str | None:
    """Tolerates a last character that the sample cut in two."""
    try:
        return codecs.getincrementaldecoder(encoding)().decode(start)
    except UnicodeError:
        return None
