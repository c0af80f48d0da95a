"""Finds where the records of a CSV file start and end.

Arrow splits records into cells, but it knows no line numbers, and it takes a quote that is never
closed to hold the rest of the file.
"""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np

from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.mechanisms.limits import MAX_LINE_BYTES
from ldp_kmeans.tables.text import NEWLINE, Chunk, TextFile, unix_line_ends

_QUOTE = ord('"')
_ESCAPED_QUOTE = b'\\"'  # as Spark writes it, where RFC 4180 has ""


@dataclass(frozen=True)
class Records:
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

    def blank_widths(self) -> np.ndarray:
        """The number of cells in each record that has only spaces and delimiters; else 0."""
        filler, data = _filler(self.delimiter), np.frombuffer(self.data, np.uint8)
        is_filler = _byte_set(filler)
        is_empty = self.ends - self.starts == 1
        widths = is_empty.astype(np.int32)
        suspects = np.flatnonzero(is_filler[data[self.starts]] & ~is_empty)
        for row in suspects[is_filler[data[self.ends[suspects] - 2]]]:
            record = self.data[self.starts[row] : self.ends[row]]
            if not record.strip(filler):
                widths[row] = record.count(self.delimiter.encode()) + 1
        return widths


def read_records(text: TextFile, delimiter: str) -> Iterator[Records]:
    rest = Chunk(b"", text.first_line)
    for chunk in text.chunks():
        whole = Chunk(rest.data + chunk.data, rest.first_line)
        records, rest = split_records(whole, delimiter, is_last=False)
        yield records
        if len(rest.data) > MAX_LINE_BYTES:
            break
    else:
        records, rest = split_records(rest, delimiter, is_last=True)
        yield records
    if rest.data:
        raise InputError(f"{text.file}, line {rest.first_line}: a quote is not closed properly")


def starts_record(delimiter: str, stream: BinaryIO, position: int) -> bool:
    """Whether the line there starts a record that is not blank, judged without the file's top.

    No record is longer than the limit, so one starts within that distance before. If each line in
    between is a whole record by itself, then so it goes on.
    """
    start = stream.seek(max(0, position - MAX_LINE_BYTES - 1))
    before = stream.read(position - start)
    if (
        not unix_line_ends(stream.readline(MAX_LINE_BYTES))
        .partition(b"\n")[0]
        .strip(_filler(delimiter))
    ):
        return False
    if _QUOTE not in before:
        return True
    lines = unix_line_ends(before).partition(b"\n")[2]
    records, _ = split_records(Chunk(lines, 1), delimiter, is_last=False)
    return 0 < len(records) == lines.count(b"\n")


def split_records(chunk: Chunk, delimiter: str, is_last: bool) -> tuple[Records, Chunk]:
    """The chunk's whole records, and what is left from a quote that it does not close."""
    text, data = chunk.data, np.frombuffer(chunk.data, np.uint8)
    line_ends = ends = np.flatnonzero(data == NEWLINE) + 1
    is_standard = True
    if _QUOTE in text:
        quotes = np.flatnonzero(data == _QUOTE)
        is_standard = _are_standard(data, quotes, delimiter)
        if is_standard and not (len(quotes) % 2 and _ESCAPED_QUOTE in text):
            ends = line_ends[np.searchsorted(quotes, line_ends) % 2 == 0]
        else:
            text, ends, is_standard = _with_odd_quotes(text, delimiter, is_last)
    bounds = np.append(0, ends)
    no_quoted_breaks = len(ends) == len(line_ends)
    skipped = (
        np.arange(len(bounds)) if no_quoted_breaks else line_ends.searchsorted(bounds, "right")
    )
    lines = chunk.first_line + skipped
    records = Records(text, delimiter, bounds[:-1], ends, lines[:-1], is_standard)
    return records, Chunk(text[bounds[-1] :], int(lines[-1]))


def _are_standard(data: np.ndarray, quotes: np.ndarray, delimiter: str) -> bool:
    # The chunk ends in a newline, so index -1 serves for a quote at its very start.
    outside = np.append(data[quotes[::2] - 1], data[quotes[1::2] + 1])
    return bool(_byte_set(f'{delimiter}"\n'.encode())[outside].all())


def _with_odd_quotes(data: bytes, delimiter: str, is_last: bool) -> tuple[bytes, np.ndarray, bool]:
    """Reads each record by the first dialect that fits it, so no row decides how others are read.

    Returns the text with Spark's escapes made standard, the ends, and whether all is standard now.
    """
    mark, spaces = re.escape(delimiter), "" if delimiter == " " else " *+"

    def record(cell: str, last: str = "") -> re.Pattern[bytes]:
        return re.compile(f"(?:{cell}{mark})*+(?:{cell}\n{last})".encode())

    def strict(inside: str) -> re.Pattern[bytes]:
        return record(f'(?>"{inside}"|[^"{mark}\n]*+)', f'|(?P<open>"{inside}\\Z)')

    standard, escaped = strict('(?:[^"]++|"")*+'), strict(r'(?:[^"\\]++|\\[\s\S])*+')
    # Text after a closing quote is allowed on one line only. Over several, the likelier story is
    # two unrelated quotes with whole rows between them.
    plain = f"[^{mark}\n]*+"
    stray = record(
        f'(?> *+"(?:[^"\n]++|"")*+"{plain}| *+"(?:[^"]++|"")*+"{spaces}|(?! *+"){plain})'
    )
    dialects = (standard, escaped, stray) if _ESCAPED_QUOTE in data else (standard, stray)

    def match_at(start: int) -> re.Match[bytes] | None:
        for dialect in dialects:
            if match := dialect.match(data, start):
                if match.lastgroup != "open":
                    return match
                if not is_last and len(data) - start <= MAX_LINE_BYTES:
                    break  # the next chunk may close it
        return None

    text, ends, is_standard = bytearray(data), [0], True
    while match := match_at(ends[-1]):
        if match.re is escaped:
            cells = match[0].split(b"\\\\")  # an escaped backslash escapes no quote
            same_length = b"\\\\".join(cell.replace(_ESCAPED_QUOTE, b'""') for cell in cells)
            text[match.start() : match.end()] = same_length
            is_standard &= bool(standard.fullmatch(same_length))
        is_standard &= match.re is not stray
        ends.append(match.end())
    return bytes(text), np.array(ends[1:], np.intp), is_standard


def _filler(delimiter: str) -> bytes:
    return f"{delimiter} \t\n".encode()


def _byte_set(characters: bytes) -> np.ndarray:
    table = np.zeros(256, bool)
    table[list(characters)] = True
    return table
