"""Finds where the records of a CSV file start and end.

Arrow splits records into cells, but it knows no line numbers, and it takes a quote that is never
closed to hold the rest of the file.
"""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.mechanisms.limits import MAX_LINE_BYTES
from ldp_kmeans.tables.text import Chunk, TextFile

_NEWLINE, _QUOTE = b'\n"'


@dataclass(frozen=True)
class Records:
    """Whole records, none of them blank."""

    data: bytes
    delimiter: str
    starts: np.ndarray
    ends: np.ndarray  # just past each closing newline
    lines: np.ndarray  # where each starts in the file
    is_standard: bool  # every quote is where RFC 4180 puts it

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, which: slice | np.ndarray) -> "Records":
        spans = self.starts[which], self.ends[which], self.lines[which]
        return Records(self.data, self.delimiter, *spans, self.is_standard)

    def joined(self) -> bytes:
        """The records' text without whatever lay between them."""
        gaps = np.flatnonzero(self.starts[1:] != self.ends[:-1])
        runs = zip(self.starts[np.append(0, gaps + 1)], self.ends[np.append(gaps, -1)])
        return b"".join([self.data[start:end] for start, end in runs])

    def cells(self) -> Iterator[list[str]]:
        """Slower than Arrow, but takes rows of unequal length and spaces before a quote."""
        csv.field_size_limit(max(csv.field_size_limit(), 2 * MAX_LINE_BYTES))
        spans = zip(self.starts.tolist(), self.ends.tolist())
        texts = (self.data[start:end].decode(errors="surrogateescape") for start, end in spans)
        return csv.reader(texts, delimiter=self.delimiter, skipinitialspace=True)


def read_records(text: TextFile, delimiter: str, first_line: int) -> Iterator[Records]:
    rest = Chunk(b"", 1)
    for chunk in text.chunks():
        whole = Chunk(rest.data + chunk.data, rest.first_line)
        records, rest = split_records(whole, delimiter)
        if records := records[int(np.searchsorted(records.lines, first_line)) :]:
            yield records
        if len(rest.data) > MAX_LINE_BYTES:
            break
    if rest.data:
        raise InputError(f"{text.file}, line {rest.first_line}: a quote is not closed properly")


def split_records(chunk: Chunk, delimiter: str) -> tuple[Records, Chunk]:
    """The chunk's whole records, and what is left from a quote that it does not close."""
    data = np.frombuffer(chunk.data, np.uint8)
    line_ends = ends = np.flatnonzero(data == _NEWLINE) + 1
    is_standard = True
    if _QUOTE in chunk.data:
        quotes = np.flatnonzero(data == _QUOTE)
        # The chunk ends in a newline, so index -1 serves for a quote at its very start.
        outside = np.append(data[quotes[::2] - 1], data[quotes[1::2] + 1])
        is_standard = bool(_byte_set(f'{delimiter}"\n')[outside].all())
        if is_standard:
            ends = line_ends[np.searchsorted(quotes, line_ends) % 2 == 0]
        else:
            ends = _ends_despite_stray_quotes(chunk.data, delimiter)
    bounds = np.append(0, ends)
    no_quoted_breaks = len(ends) == len(line_ends)
    skipped = (
        np.arange(len(bounds)) if no_quoted_breaks else line_ends.searchsorted(bounds, "right")
    )
    lines = chunk.first_line + skipped
    records = Records(chunk.data, delimiter, bounds[:-1], ends, lines[:-1], is_standard)
    return _without_blanks(records, data), Chunk(chunk.data[bounds[-1] :], int(lines[-1]))


def _ends_despite_stray_quotes(data: bytes, delimiter: str) -> np.ndarray:
    plain = f"[^{re.escape(delimiter)}\n]*+"
    # Text after a closing quote is allowed on one line only. Over several, the likelier story is
    # two unrelated quotes with whole rows between them.
    spaces = "" if delimiter == " " else " *+"
    cell = f'(?> *+"(?:[^"\n]++|"")*+"{plain}| *+"(?:[^"]++|"")*+"{spaces}|(?! *+"){plain})'
    record = re.compile(f"{cell}(?:{re.escape(delimiter)}{cell})*+\n".encode())
    ends = [0]
    while match := record.match(data, ends[-1]):
        ends.append(match.end())
    return np.array(ends[1:], np.intp)


def _without_blanks(records: Records, data: np.ndarray) -> Records:
    filler = f"{records.delimiter} \t\n"
    is_filler = _byte_set(filler)
    keep = records.ends - records.starts > 1
    suspects = np.flatnonzero(keep & is_filler[data[records.starts]])
    for row in suspects[is_filler[data[records.ends[suspects] - 2]]]:
        keep[row] = (
            records.data[records.starts[row] : records.ends[row]].strip(filler.encode()) != b""
        )
    return records if keep.all() else records[keep]


def _byte_set(characters: str) -> np.ndarray:
    table = np.zeros(256, bool)
    table[list(characters.encode())] = True
    return table
