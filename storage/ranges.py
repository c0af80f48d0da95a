"""A seekable file over ranged requests, which fetches little more than is read."""

import errno
import io
import os
from collections.abc import Callable
from typing import Any

_LEAST, _MOST = 1 << 16, 1 << 23  # bytes of a request that reads ahead
# A reader that has gone straight on for n bytes is fetched n / 4 more, so that a scan takes few
# requests, and one that jumps about, as Parquet's does, wastes at most a quarter.
_AHEAD_DIVISOR = 4


class RangeReader(io.RawIOBase):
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

    def readinto(self, buffer: Any) -> int:
        part = self._take(len(buffer))
        buffer[: len(part)] = part
        return len(part)

    def readall(self) -> bytes:
        return b"".join(iter(lambda: bytes(self._take(self._size)), b""))

    def _take(self, most: int) -> memoryview:
        start, held_to = self._position, self._held_from + len(self._held)
        if start >= self._size:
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
