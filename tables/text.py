"""Turns a text file of any encoding, compression and line ending into chunks of UTF-8 lines."""

import codecs
import importlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import BinaryIO, NamedTuple

import numpy as np

from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.mechanisms.limits import MAX_LINE_BYTES
from ldp_kmeans.tables.encoding import detect_encoding
from ldp_kmeans.tables.files import File

CHUNK_BYTES = MAX_LINE_BYTES  # no larger, so that a line that is too long always spans two reads
SAMPLE_BYTES = 256 << 10
NEWLINE = ord("\n")
_MAX_SAMPLE_BYTES = 3 * MAX_LINE_BYTES  # more than any one row can fill
_COMPRESSIONS = {b"\x1f\x8b": "gzip", b"BZh": "bz2", b"\xfd7zXZ": "lzma"}


class Chunk(NamedTuple):
    data: bytes  # whole lines, each ending in \n
    first_line: int


@dataclass(frozen=True)
class TextFile:
    """All of a file, or its bytes from `start` to `stop`."""

    file: File
    encoding: str
    compression: str | None = None  # the module that reads it
    start: int = 0
    stop: int | None = None
    first_line: int = 1

    def chunks(self, size: int | None = None) -> Iterator[Chunk]:
        """Invalid bytes pass through: they matter only in a cell that is used."""
        line, partial = self.first_line, b""
        for data in self._with_unix_line_ends(size or CHUNK_BYTES):
            first_end = data.find(b"\n")
            if len(partial) + (len(data) if first_end < 0 else first_end) > MAX_LINE_BYTES:
                is_json = line == 1 and partial[:1] in (b"{", b"[")
                raise InputError(
                    f"{self.file}, line {line}: longer than the limit of {MAX_LINE_BYTES >> 20} MiB"
                    + "; JSON must be JSON Lines, with one row on each line" * is_json
                )
            if first_end < 0:
                partial += data
                continue
            end = data.rfind(b"\n") + 1
            yield Chunk(partial + memoryview(data)[:end], line)
            line += int(np.count_nonzero(np.frombuffer(data, np.uint8) == NEWLINE))
            partial = data[end:]
        if partial:
            yield Chunk(partial + b"\n", line)

    def _with_unix_line_ends(self, size: int) -> Iterator[bytes]:
        returns = b""  # whose \n may come with the next read
        for position, data in enumerate(self._as_utf8(size)):
            if position == 0 == self.start:
                data = data.removeprefix(codecs.BOM_UTF8)
            data = returns + data
            end = len(data) - min(2, len(data) - len(data.rstrip(b"\r")))
            returns = data[end:]
            yield unix_line_ends(data[:end])
        yield unix_line_ends(returns)

    def _as_utf8(self, size: int) -> Iterator[bytes]:
        with self.open() as stream:
            reads = iter(lambda: stream.read(size), b"")
            if self.stop is not None:
                stream.seek(self.start)
                starts = range(self.start, self.stop, size)
                reads = (stream.read(min(size, self.stop - start)) for start in starts)
            if codecs.lookup(self.encoding).name in ("utf-8", "utf-8-sig"):
                yield from reads
                return
            try:
                for text in codecs.iterdecode(reads, self.encoding, "surrogateescape"):
                    yield text.encode(errors="surrogateescape")
            except UnicodeError:
                raise InputError(
                    f"{self.file}: not valid {self.encoding}; it is cut short, or needs --encoding"
                ) from None

    @contextmanager
    def open(self) -> Iterator[BinaryIO]:
        with self.file.open() as stream:
            if self.compression is None:
                yield stream
            else:
                with importlib.import_module(self.compression).open(stream) as decompressed:
                    yield decompressed


class Sample:
    """The first lines of a file, as many as it takes."""

    def __init__(self, text: TextFile) -> None:
        self.text, self.data, self.is_whole = text, b"", False
        self._chunks = text.chunks(SAMPLE_BYTES)

    def grow(self) -> bool:
        """Doubles it. False if it can grow no more."""
        if self.is_whole or len(self.data) > _MAX_SAMPLE_BYTES:
            return False
        goal = min(2 * len(self.data), _MAX_SAMPLE_BYTES)
        for chunk in self._chunks:
            self.data += chunk.data
            if len(self.data) > goal:
                return True
        self.is_whole = True
        return True


def sample_text(
    file: File, encoding: str | None, wanted: Sequence[str], earlier_page: str | None
) -> Sample | None:
    """The start of a file, with its encoding settled. None if it is blank."""
    with file.open() as stream:
        start = stream.read(8)
    compression = next(
        (name for mark, name in _COMPRESSIONS.items() if start.startswith(mark)), None
    )
    if encoding is None:
        with TextFile(file, "", compression).open() as stream:
            encoding = detect_encoding(stream.read(SAMPLE_BYTES), wanted, earlier_page)
    sample = Sample(TextFile(file, encoding, compression))
    while not sample.data.strip():
        if not sample.grow():
            if sample.is_whole:
                return None
            raise InputError(f"{file}: starts with megabytes of blank lines")
    if _is_binary(sample.data):
        raise InputError(f"{file}: not a table in a known format; see --format and --encoding")
    return sample


def unix_line_ends(data: bytes) -> bytes:
    if b"\r" not in data:
        return data
    # Python's csv module ends lines with \r\r\n on Windows, unless it is told not to.
    return data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def _is_binary(data: bytes) -> bool:
    """Text may have a stray NUL in a cell, but not in its first line, and few control codes."""
    controls = sum(map(data.count, range(9)))
    return b"\0" in data.partition(b"\n")[0] or controls > 4 + len(data) // 100
