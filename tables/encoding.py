"""Finds the encoding of a text file from its first bytes."""

import codecs
from collections.abc import Sequence

from ldp_kmeans.tables.evidence import fold

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_WIDE_ENCODINGS = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")
_WINDOWS_PAGES = ("cp1252", "cp1250", "cp1251", "cp932", "gb18030", "cp949", "cp950", "cp1253")


def detect_encoding(start: bytes, wanted: Sequence[str], earlier_page: str | None) -> str:
    """`wanted` column names, where they go beyond ASCII, tell code pages apart.

    The page that an earlier part was read in comes first, or one id could be spelt in two ways.
    """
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
    if 2 * sum(map(_is_mostly_utf8, lines)) > len(lines):
        return "utf-8"
    names = [fold(name) for name in wanted if not name.isascii()]
    return _code_page(b"\n".join(lines), names, earlier_page)


def _is_mostly_utf8(line: bytes) -> bool:
    beyond_ascii = [one for one in line.decode(errors="replace") if not one.isascii()]
    return 2 * beyond_ascii.count("\ufffd") < len(beyond_ascii)


def _reads_as_lines(start: bytes, encoding: str) -> bool:
    text = _decode(start, encoding) or ""
    return "\0" not in text and ("\n" in text or "\r" in text)


def _code_page(words: bytes, names: list[str], earlier_page: str | None) -> str:
    from charset_normalizer import from_bytes

    guesses = [match.encoding for match in from_bytes(words)]
    # A few accents fit many code pages; Windows-1252 is by far the likeliest of them.
    if not guesses or from_bytes(words, cp_isolation=["cp1252"]):
        guesses.insert(0, "cp1252")
    guesses = [earlier_page, *guesses] if earlier_page else guesses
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
