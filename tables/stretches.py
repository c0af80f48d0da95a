"""Shares one large text file among workers, who agree on the cuts without talking.

Each owns a range of bytes, and moves both ends to the start of the next line. Where that line may
not start a row, there is no cut: the worker before reads on, and the one after has nothing to do.
"""

import codecs
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import BinaryIO, TypeVar

from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.mechanisms.limits import MAX_LINE_BYTES
from ldp_kmeans.tables.text import TextFile

PIECE_BYTES = 64 << 20
_BYTEWISE = ("utf-8", "ascii", "cp125", "iso8859")  # in these, a newline's byte is a newline

T = TypeVar("T")
StartsRow = Callable[[BinaryIO, int], bool]  # whether a line that starts there surely starts a row


@dataclass(frozen=True)
class Stretch:
    text: TextFile
    own: range | None = None  # None for the whole file

    def read(
        self, items_of: Callable[[TextFile], Iterator[T]], starts_row: StartsRow
    ) -> Iterator[T]:
        """What `items_of` finds in this stretch. Its errors name lines of the whole file."""
        text = self._between_cuts(starts_row)
        if text is None:
            return
        try:
            yield from items_of(text)
        except InputError:
            if text.start:  # lines are counted from the top only now that it matters
                above = replace(text, start=0, stop=text.start).chunks()
                lines = sum(chunk.data.count(b"\n") for chunk in above)
                for _ in items_of(replace(text, first_line=lines + 1)):
                    pass
            raise

    def _between_cuts(self, starts_row: StartsRow) -> TextFile | None:
        if self.own is None:
            return self.text
        size = self.text.file.size
        with self.text.open() as stream:

            def cut_near(position: int) -> int | None:
                stream.seek(position)
                line = stream.readline(MAX_LINE_BYTES)
                cut = position + len(line)
                return cut if line.endswith(b"\n") and starts_row(stream, cut) else None

            start = cut_near(self.own.start) if self.own.start else 0
            if start is None:
                return None
            later = map(cut_near, range(self.own.stop, size, len(self.own)))
            return replace(self.text, start=start, stop=next(filter(None, later), size))


def stretches_of(text: TextFile) -> list[Stretch]:
    size = text.file.size
    is_bytewise = codecs.lookup(text.encoding).name.startswith(_BYTEWISE)
    if size <= PIECE_BYTES or text.compression or not is_bytewise:
        return [Stretch(text)]
    return [
        Stretch(text, range(start, start + PIECE_BYTES)) for start in range(0, size, PIECE_BYTES)
    ]
