"""A seekable file over ranged requests, which fetches little more than is read."""

import errno
import io
import os
from collections.abc import Callable

_LEAST, _MOST = 1 << 16, 1 << 23  # bytes of a request that reads ahead
# A reader that has gone straight on for n bytes is fetched n / 4 more, so that a scan takes few
# requests, and one that jumps about, as Parquet's does, wastes at most a quarter.
_AHEAD_DIVISOR = 4


class RangeReader(io.BufferedIOBase):
    """Not under io.BufferedReader, which makes one large read look like two in a row."""

    def __init__(self, size: int, fetch: Callable[[int, int], bytes]) -> None:
        self._size, self._fetch = size, fetch
        self._position = self._held_from = self._straight_from = 0
        self._held = b""

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        position = offset + (0, self._position, self._size)[whence]
        if position < 0:
            raise OSError(errno.EINVAL, os.strerror(errno.EINVAL))  # as a local file does
        self._position = position
        return position

    def read(self, size: int | None = -1) -> bytes:
        left, parts = self._size if size is None or size < 0 else size, []
        while left and (part := self._take(left)):
            parts.append(part)
            left -= len(part)
        return b"".join(parts)

    def read1(self, size: int = -1) -> bytes:
        return bytes(self._take(size if size >= 0 else _LEAST))

    def peek(self, size: int = 0) -> bytes:
        """Without it, `readline` would go byte by byte."""
        part = self.read1(io.DEFAULT_BUFFER_SIZE)
        self._position -= len(part)
        return part

    def _take(self, most: int) -> memoryview:
        start, held_to = self._position, self._held_from + len(self._held)
        if start >= self._size or not most:
            return memoryview(b"")
        if not self._held_from <= start < held_to:
            if start != held_to:
                self._straight_from = start
            ahead = min(max((start - self._straight_from) // _AHEAD_DIVISOR, _LEAST), _MOST)
            self._held = self._fetch(start, min(start + max(most, ahead), self._size))
            self._held_from = start
        part = memoryview(self._held)[start - self._held_from :][:most]
        self._position += len(part)
        return part
