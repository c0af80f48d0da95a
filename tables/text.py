"""Turns a text file of any encoding, compression and line ending into chunks of UTF-8 lines."""

import codecs
import importlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import BinaryIO, NamedTuple

from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.mechanisms.limits import MAX_LINE_BYTES
from ldp_kmeans.tables.encoding import detect_encoding
from ldp_kmeans.tables.files import File

CHUNK_BYTES = MAX_LINE_BYTES  # no larger, so that a line that is too long always spans two reads
SAMPLE_BYTES = 256 << 10
_SAMPLE_LINES = 30  # of a table so wide that SAMPLE_BYTES holds fewer
_COMPRESSIONS = {b"\x1f\x8b": "gzip", b"BZh": "bz2", b"\xfd7zXZ": "lzma"}


class Chunk(NamedTuple):
    data: bytes  # whole lines, each ending in \n
    first_line: int


@dataclass(frozen=True)
class TextFile:
    file: File
    encoding: str

    def chunks(self, size: int | None = None) -> Iterator[Chunk]:
        """Invalid bytes pass through: they matter only in a cell that is used."""
        line, partial = 1, b""
        for data in self._with_unix_line_ends(size or CHUNK_BYTES):
            first_end = data.find(b"\n")
            if len(partial) + (len(data) if first_end < 0 else first_end) > MAX_LINE_BYTES:
                raise InputError(
                    f"{self.file}, line {line}: longer than the limit of {MAX_LINE_BYTES >> 20} MiB"
                )
            if first_end < 0:
                partial += data
                continue
            end = data.rfind(b"\n") + 1
            yield Chunk(partial + memoryview(data)[:end], line)
            line, partial = line + data.count(b"\n"), data[end:]
        if partial:
            yield Chunk(partial + b"\n", line)

    def _with_unix_line_ends(self, size: int) -> Iterator[bytes]:
        ended_in_return = False
        for position, data in enumerate(self._as_utf8(size)):
            if position == 0:
                data = data.removeprefix(codecs.BOM_UTF8)
            if ended_in_return:
                data = data.removeprefix(b"\n")
            ended_in_return = data.endswith(b"\r")
            yield data.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in data else data

    def _as_utf8(self, size: int) -> Iterator[bytes]:
        with _decompressed(self.file) as stream:
            reads = iter(lambda: stream.read(size), b"")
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


def sample_text(file: File, encoding: str | None, wanted: Sequence[str]) -> tuple[TextFile, bytes]:
    """The file with its encoding settled, and its first lines."""
    if encoding is None:
        with _decompressed(file) as stream:
            encoding = detect_encoding(stream.read(SAMPLE_BYTES), wanted)
    text = TextFile(file, encoding)
    sample = b""
    for chunk in text.chunks(SAMPLE_BYTES):
        if not sample and _is_binary(chunk.data):
            raise InputError(f"{file}: not a table in a known format; see --format and --encoding")
        sample += chunk.data
        if len(sample) > 2 * MAX_LINE_BYTES or sample.strip().count(b"\n") >= _SAMPLE_LINES:
            break
    if len(sample) > 2 * MAX_LINE_BYTES and not sample.strip():
        raise InputError(f"{file}: starts with megabytes of blank lines")
    return text, sample


def _is_binary(data: bytes) -> bool:
    """Text may have a stray NUL in a cell, but not in its first line, and few control codes."""
    controls = sum(map(data.count, range(9)))
    return b"\0" in data.partition(b"\n")[0] or controls > 4 + len(data) // 100


@contextmanager
def _decompressed(file: File) -> Iterator[BinaryIO]:
    with file.open() as stream:
        start = stream.read(8)
        stream.seek(0)
        for signature, module in _COMPRESSIONS.items():
            if start.startswith(signature):
                with importlib.import_module(module).open(stream) as decompressed:
                    yield decompressed
                return
        yield stream
